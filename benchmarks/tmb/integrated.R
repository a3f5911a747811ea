# Fit the joint mode from job$start and run sdreport, on a tape that was made beforehand.
suppressMessages(library(TMB))
dyn.load(dynlib("integrated"))
job <- dget("job.R")

model <- MakeADFun(job$data, job$start, DLL = "integrated", silent = TRUE)
effects <- rep(Inf, length(job$start$u))
seconds <- system.time({
  fit <- suppressWarnings(nlminb(
    model$par, model$fn, model$gr, scale = job$scale,
    lower = c(job$lower, -effects), upper = c(job$upper, effects),
    control = list(eval.max = 1e4, iter.max = 1e4, rel.tol = 1e-12, sing.tol = 1e-14)
  ))
  # With sdreport's own steps for the Hessian, the SE of alpha2 would be 8% too small.
  hessian <- optimHess(fit$par, model$fn, model$gr, control = list(ndeps = 1e-2 / job$scale))
  report <- sdreport(model, fit$par, hessian, getReportCovariance = FALSE)
})[["elapsed"]]
writeBin(c(seconds, report$value, report$sd), "result.bin")
