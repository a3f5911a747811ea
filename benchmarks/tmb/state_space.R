# Tape, fit and sdreport. The first round loads R's own code, and is not timed.
suppressMessages(library(TMB))
dyn.load(dynlib("state_space"))
job <- dget("job.R")

whole_fit <- function() {
  model <- MakeADFun(job$data, job$start, random = "u", DLL = "state_space", silent = TRUE)
  fit <- nlminb(model$par, model$fn, model$gr, scale = job$scale,
                lower = c(-Inf, 0, 0, 0, -1, 0), upper = c(Inf, 1, 1, 1, 1, Inf))
  # sdreport's own steps of 1e-3 are too long for the ridge of K and M. These cost the same.
  hessian <- optimHess(fit$par, model$fn, model$gr, control = list(ndeps = rep(1e-6, 6)))
  sdreport(model, fit$par, hessian)
}
report <- suppressWarnings(whole_fit())
seconds <- replicate(job$rounds, system.time(suppressWarnings(whole_fit()))[["elapsed"]])
writeBin(unname(c(median(seconds), report$value, report$sd)), "result.bin")
