# Write many_effects.json: TMB's standard errors and bias corrections for 126 random effects.
# Run it from this folder. The template is compiled in a temporary one.
library(TMB)
build <- Sys.getenv("BUILD", tempdir())
invisible(file.copy("many_effects.cpp", build))
compile(file.path(build, "many_effects.cpp"), flags = "-O0", framework = "TMBad")
dyn.load(dynlib(file.path(build, "many_effects")))

set.seed(3)
group <- sample(0:5, 120, TRUE)
y <- rpois(120, exp(1 + arima.sim(list(ar = 0.7), 120, sd = 0.5) + rnorm(6, 0, 0.5)[group + 1]))
starts <- list(level = 0, rho = 0, log_sd = 0, x = numeric(120), g = numeric(6))
model <- MakeADFun(list(y = y, group = group), starts, random = c("x", "g"), DLL = "many_effects",
                   silent = TRUE)
par <- nlminb(model$par, model$fn, model$gr)$par
hessian <- function() optimHess(par, model$fn, model$gr, control = list(ndeps = rep(1e-5, 3)))
for (step in 1:3) par <- par - solve(hessian(), c(model$gr(par)))
objective <- model$fn(par)
report <- sdreport(model, par, hessian(), bias.correct = TRUE)

answers <- list(y = y, group = group, objective = objective, parameters = par,
                effects = report$par.random, effects_se = sqrt(report$diag.cov.random),
                reported = report$value, reported_se = report$sd, corrected = report$unbiased$value)
numbers <- function(x) paste0("[", paste(sprintf("%.10g", x), collapse = ", "), "]")
entries <- paste0('"', names(answers), '": ', sapply(answers, numbers), collapse = ",\n")
writeLines(paste0("{", entries, "}"), "many_effects.json")
