# For each scenario: a tape, a fit from the warm start, and sdreport.
suppressMessages(library(TMB))
dyn.load(dynlib("wgharp"))
job <- dget("job.R")

data <- job$data
results <- vector("list", nrow(job$scenarios))
seconds <- system.time(for (row in seq_along(results)) {
  data$fecundity[] <- job$scenarios[row, 1]
  data$prior_mean[2] <- job$scenarios[row, 2]
  model <- MakeADFun(data, list(step = job$starts[row, ]), DLL = "wgharp", silent = TRUE)
  fit <- nlminb(model$par, model$fn, model$gr)
  hessian <- if (job$exact) model$he(fit$par)
  report <- sdreport(model, fit$par, hessian.fixed = hessian)
  results[[row]] <- c(report$value[1:4], report$sd[1:4])
})[["elapsed"]]

writeBin(c(seconds, unname(unlist(results))), "result.bin")
