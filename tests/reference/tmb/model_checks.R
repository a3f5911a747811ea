# Writes model_checks.json. Run it in a copy of this folder: Rscript model_checks.R
library(TMB)
if (!file.exists(dynlib("model_checks"))) compile("model_checks.cpp", flags = "-O0", framework = "TMBad")
dyn.load(dynlib("model_checks"))
set.seed(4)

years <- 10
data <- list(
  y = rep(1, 8 * years), kind = rep(0:7, years), year = rep(seq_len(years) - 1, each = 8),
  trials = rep(c(0, 0, 0, 12, 0, 0, 20, 20), years)
)
made <- function(data, parameters) {
  MakeADFun(data, parameters, random = "x", DLL = "model_checks", silent = TRUE)
}
with_draws <- function(drawn) modifyList(data, drawn[c("y", "trials")])
truth <- list(level = 1.8, log_sd = log(0.4), offset = -1.5, x = rep(1.2, years))
first <- made(data, truth)
data <- with_draws(first$simulate(first$env$par))
obj <- made(data, truth)
opt <- nlminb(obj$par, obj$fn, obj$gr, control = list(rel.tol = 1e-14, x.tol = 1e-12))
best <- obj$env$last.par.best

# Each datum of the later years is predicted from all before it.
predicted <- lapply(9:length(data$y), function(i) {
  kind <- data$kind[i]
  discrete <- !kind %in% c(0, 1, 5)
  more <- if (discrete) {
    list(discreteSupport = 0:(if (kind %in% c(2, 4)) 150 else data$trials[i]))
  } else {
    list(range = data$y[i] + c(-12, 6), splineApprox = FALSE)
  }
  found <- do.call(oneStepPredict, c(list(
    obj, "y", "keep", method = "oneStepGeneric", subset = i, conditional = seq_len(i - 1),
    discrete = discrete, trace = FALSE
  ), more))
  at <- if (discrete) found$px else 0
  c(found$Fx - at, at)
})

simulations <- lapply(1:12, function(i) {
  drawn <- obj$simulate(best)
  new <- made(with_draws(drawn), c(as.list(opt$par), list(x = drawn$x)))
  joint <- new$env$f(new$env$par, order = 1)[1:3]
  list(x = drawn$x, y = drawn$y, gradientJoint = joint, gradient = as.vector(new$gr(opt$par)))
})
tests <- summary(structure(simulations, par = opt$par, class = "checkConsistency"))

numbers <- function(x) paste0("[", paste(sprintf("%.10g", x), collapse = ", "), "]")
rows <- function(x) paste0("[\n", paste(sapply(x, numbers), collapse = ",\n"), "]")
each <- function(name) rows(lapply(simulations, `[[`, name))
fields <- list(
  y = numbers(data$y), estimates = numbers(opt$par), below_and_at = rows(predicted),
  simulated_x = each("x"), simulated_y = each("y"),
  joint = each("gradientJoint"), marginal = each("gradient"),
  p_values = numbers(c(tests$marginal$p.value, tests$joint$p.value)),
  bias = numbers(tests$marginal$bias)
)
lines <- paste0('"', names(fields), '": ', fields, collapse = ",\n")
writeLines(c("{", lines, "}"), "model_checks.json")
