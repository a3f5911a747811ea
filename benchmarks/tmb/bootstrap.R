# Refit each row of job$draws on one tape, from the warm start in job$data$centre.
suppressMessages(library(TMB))
dyn.load(dynlib("wgharp"))
job <- dget("job.R")

model <- MakeADFun(job$data, list(step = c(0, 0, 0)), DLL = "wgharp", silent = TRUE)
hessian <- if (job$newton) model$he
estimates <- matrix(NA_real_, nrow(job$draws), 3)
seconds <- system.time(for (row in seq_len(nrow(job$draws))) {
  model$env$data$surveys <- job$draws[row, ]
  estimates[row, ] <- nlminb(model$par, model$fn, model$gr, hessian)$par
})[["elapsed"]]

estimates <- t(job$data$centre + job$data$axes %*% t(estimates))
estimates[, 1] <- exp(estimates[, 1])
writeBin(c(seconds, t(estimates)), "result.bin")
