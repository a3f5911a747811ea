# Tape, fit and sdreport of one example. The first argument names its template.
suppressMessages(library(TMB))
template <- commandArgs(TRUE)[1]
dyn.load(dynlib(template))
job <- dget("job.R")
random <- tail(names(job$start), job$random)

whole_fit <- function() {
  model <- MakeADFun(job$data, job$start, random = random, DLL = template, silent = TRUE)
  fit <- nlminb(model$par, model$fn, model$gr, lower = job$lower, upper = job$upper,
                control = list(eval.max = 1000, iter.max = 1000))
  sdreport(model, fit$par, getReportCovariance = FALSE)
}
timed <- function() sum(system.time(report <<- suppressWarnings(whole_fit()))[1:2])
# A short fit is repeated, and its first round, which loads R's own code, then counts for nothing.
seconds <- timed()
if (seconds < job$long) seconds <- replicate(job$rounds, timed())
errors <- sqrt(c(diag(report$cov.fixed), report$diag.cov.random))
writeBin(unname(c(median(seconds), report$par.fixed, report$par.random, errors)), "result.bin")
