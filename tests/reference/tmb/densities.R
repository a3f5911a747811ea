# Write densities.json: TMB's fit with GMRF, AR1, SEPARABLE, dtweedie and sparse data.
# Run it from this folder. The template is compiled in a temporary one.
library(TMB)
library(Matrix)
build <- Sys.getenv("BUILD", tempdir())
invisible(file.copy("densities.cpp", build))
compile(file.path(build, "densities.cpp"), flags = "-O0", framework = "TMBad")
dyn.load(dynlib(file.path(build, "densities")))

set.seed(14)
path <- function(n) crossprod(diff(diag(n)))
G <- kronecker(path(5), diag(4)) + kronecker(diag(5), path(4))
nodes <- 20; years <- 4; n <- 240
ar1 <- function(phi, n) phi^abs(outer(1:n, 1:n, "-"))
K <- 0.8^2 * diag(nodes) + G
field <- 2 * solve(K, matrix(rnorm(nodes * years), nodes)) %*% chol(ar1(0.6, years))
# Each catch lies between one node and the next, in one year.
left <- sample(nodes - 1, n, TRUE) + nodes * (sample(years, n, TRUE) - 1)
weight <- round(runif(n), 2)
sparse <- function(x) as(as(Matrix(x, sparse = TRUE), "generalMatrix"), "TsparseMatrix")
A <- sparse(sparseMatrix(c(1:n, 1:n), c(left, left + 1), x = c(weight, 1 - weight),
                         dims = c(n, nodes * years)))
gear <- sample(c("trawl", "net"), n, TRUE)
mean <- exp(ifelse(gear == "net", 0.2, 1) + as.vector(A %*% c(field)))
y <- signif(rgamma(n, rpois(n, sqrt(mean) / 0.6), scale = 0.6 * sqrt(mean)), 4)
series <- t(chol(ar1(0.5, 2))) %*% matrix(rnorm(60), 2) %*% chol(ar1(0.7, 30))
z <- round(series + rnorm(60, 0, 0.5), 2)

data <- list(y = y, gear = as.integer(factor(gear)) - 1L, A = A, M0 = sparse(diag(nodes)),
             M1 = sparse(G), M2 = sparse(G %*% G), z = z)
starts <- list(b = c(0, 0), kappa = 1, scale = 1, rho = 0.3, phi = 1, power = 1.4,
               persistence = 0.3, correlation = 0, field = 0 * field, series = 0 * z)
model <- MakeADFun(data, starts, random = c("field", "series"), DLL = "densities", silent = TRUE)
best <- nlminb(model$par, model$fn, model$gr, lower = c(-9, -9, 0.1, 0.1, -0.9, 0.1, 1.1, -0.9, -0.9),
               upper = c(9, 9, 9, 9, 0.95, 9, 1.9, 0.95, 0.95))$par
for (step in 1:2) best <- best - solve(optimHess(best, model$fn, model$gr), c(model$gr(best)))
objective <- c(model$fn(best))
report <- sdreport(model, best)

numbers <- function(x) paste0("[", paste(sprintf("%.12g", x), collapse = ", "), "]")
fields <- c(
  y = numbers(y), gear = paste0('["', paste(gear, collapse = '", "'), '"]'),
  left = numbers(left - 1), weight = numbers(weight), z = numbers(t(z)),
  objective = sprintf("%.12g", objective), estimates = numbers(best),
  errors = numbers(sqrt(diag(report$cov.fixed)))
)
writeLines(c("{", paste0(' "', names(fields), '": ', fields, collapse = ",\n"), "}"), "densities.json")
