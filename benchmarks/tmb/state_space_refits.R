# Refit each row of job$draws on one tape, from the base fit in job$start.
suppressMessages(library(TMB))
dyn.load(dynlib("state_space"))
job <- dget("job.R")

model <- MakeADFun(job$data, job$start, random = "u", DLL = "state_space", silent = TRUE,
                   intern = as.logical(job$intern))
invisible(model$fn(model$par))
base <- model$env$last.par.best
# The optimiser's coordinates are whitened by the base fit's covariance.
natural <- function(step) job$start$point + as.vector(job$axes %*% step)
objective <- function(step) model$fn(natural(step))
gradient <- function(step) as.vector(model$gr(natural(step)) %*% job$axes)
origin <- numeric(length(model$par))

# In R, each inner search starts from the best effects so far, at first the base fit's.
from_base <- function() {
  model$env$last.par.best <- base
  model$env$value.best <- Inf
}
by_nlminb <- function() {
  nlminb(origin, objective, gradient, control = list(rel.tol = job$tolerance))$par
}
# In these coordinates the base fit's Hessian is the identity, so BFGS can start from it and take
# whole steps. That needs fewer evaluations than nlminb, which is kept for when a step goes wrong.
by_bfgs <- function() {
  step <- origin
  inverse <- diag(length(step))
  objective(step)  # This finds the effects, which the gradient then uses.
  slope <- gradient(step)
  for (iteration in 1:30) {
    if (!all(is.finite(slope))) break
    move <- -as.vector(inverse %*% slope)
    step <- step + move
    if (-sum(move * slope) < job$tolerance) return(step)
    if (!is.finite(objective(step))) break
    change <- gradient(step) - slope
    slope <- slope + change
    turn <- diag(length(step)) - outer(move, change) / sum(move * change)
    inverse <- turn %*% inverse %*% t(turn) + outer(move, move) / sum(move * change)
  }
  from_base()
  by_nlminb()
}

refit <- if (job$bfgs) by_bfgs else by_nlminb
estimates <- matrix(NA_real_, nrow(job$draws), length(origin))
seconds <- system.time(for (row in seq_len(nrow(job$draws))) {
  model$env$data$surveys <- job$draws[row, ]
  from_base()
  estimates[row, ] <- tryCatch(natural(suppressWarnings(refit())), error = function(error) NA)
})[["elapsed"]]

estimates[, 1] <- exp(estimates[, 1])
writeBin(c(seconds, t(estimates)), "result.bin")
