# Refit each row of job$draws on one tape, from the warm start in job$data$centre.
suppressMessages(library(TMB))
dyn.load(dynlib("wgharp"))
job <- dget("job.R")

model <- MakeADFun(job$data, list(step = c(0, 0, 0)), DLL = "wgharp", silent = TRUE)
control <- list(rel.tol = job$tolerance, sing.tol = job$tolerance)
hessian <- if (job$newton) model$he
# A bound slows nlminb, so it is given only to the replicates that need one.
natural <- function(step) job$data$centre + job$data$axes %*% step
bounded <- function() {
  back <- solve(job$data$axes)
  to_step <- function(theta) as.vector(back %*% (theta - job$data$centre))
  to_step(nlminb(job$data$centre, function(theta) model$fn(to_step(theta)),
                 function(theta) model$gr(to_step(theta)) %*% back,
                 function(theta) t(back) %*% model$he(to_step(theta)) %*% back,
                 lower = c(-Inf, 0, 0), upper = c(Inf, 1, 1), control = control)$par)
}
estimates <- matrix(NA_real_, nrow(job$draws), 3)
seconds <- system.time(for (row in seq_len(nrow(job$draws))) {
  model$env$data$surveys <- job$draws[row, ]
  step <- nlminb(model$par, model$fn, model$gr, hessian, control = control)$par
  estimates[row, ] <- if (min(natural(step)) < 0) bounded() else step
})[["elapsed"]]

estimates <- t(job$data$centre + job$data$axes %*% t(estimates))
estimates[, 1] <- exp(estimates[, 1])
writeBin(c(seconds, t(estimates)), "result.bin")
