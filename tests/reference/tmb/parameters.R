# Write parameters.json: TMB's answers with maps, fixed random effects and REML.
# Run it from this folder. The template is compiled in a temporary one.
library(TMB)
build <- Sys.getenv("BUILD", tempdir())
invisible(file.copy("parameters.cpp", build))
compile(file.path(build, "parameters.cpp"), flags = "-O0", framework = "TMBad")
dyn.load(dynlib(file.path(build, "parameters")))

set.seed(14)
group <- rep(0:7, each = 5)
X <- cbind(1, matrix(round(rnorm(40 * 3), 2), 40))
y <- rpois(40, exp(X %*% c(1.5, 0.3, -0.2, 0.35) + rnorm(8, 0, 0.7)[group + 1]))
starts <- list(beta = c(1, 0.1, -0.2, 0.3), unused = numeric(0), log_sd = -0.5, u = (0:7) / 20)

answer <- function(map, random) {
  model <- MakeADFun(list(y = y, X = X, group = group), starts, lapply(map, factor),
                     random = random, DLL = "parameters", silent = TRUE)
  par <- model$par
  at_start <- model$fn(par)
  if (length(par)) {
    par <- nlminb(par, model$fn, model$gr)$par
    for (step in 1:3) par <- par - solve(optimHess(par, model$fn, model$gr), c(model$gr(par)))
  }
  objective <- model$fn(par)
  report <- sdreport(model, par)
  fixed <- summary(report, "fixed")
  list(at_start = at_start, objective = objective, aic = 2 * objective + 2 * length(par),
       estimate = report$value, se = report$sd, log_sd = fixed[rownames(fixed) == "log_sd", ])
}

beta_map <- c("a", "b", NA, "b")
answers <- list(
  data = list(y = y, X = t(X), group = group),
  maps = answer(list(beta = beta_map, u = c(5, 5, NA, 1, 2, 3, 4, 1)), "u"),
  fixed = answer(list(beta = beta_map, u = rep(NA, 8), log_sd = NA), NULL),
  reml = answer(list(beta = beta_map), c("u", "beta")),
  only_random = answer(list(beta = rep(NA, 4), log_sd = NA), "u")
)
numbers <- function(x) paste0("[", paste(sprintf("%.12g", x), collapse = ", "), "]")
object <- function(x, write, gap) {
  paste0("{", paste0('"', names(x), '": ', sapply(x, write), collapse = gap), "}")
}
writeLines(object(answers, function(x) object(x, numbers, ",\n  "), ",\n"), "parameters.json")
