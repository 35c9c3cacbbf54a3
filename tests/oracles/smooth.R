# KernSmooth's, stats' and mclust's answers for `smooth` and `mixture`. Run from this folder.
suppressMessages({library(KernSmooth); library(mclust); library(jsonlite)})
set.seed(11)
x <- c(0, 10, round(runif(148, 0, 10), 3))
y <- round(sin(x) + rnorm(150, sd = 0.2 + x / 20), 4)
z <- rnorm(200, rep(c(-2, 2), c(120, 80)))
at <- c(0, 1, 2.5, 5, 9, 10)
local <- function(degree) {
  fit <- locpoly(x, y, degree = degree, bandwidth = 0.6, gridsize = 10001, range.x = c(0, 10))
  approx(fit$x, fit$y, at)$y
}
low <- function(f) approx(lowess(x, y, f), xout = at, ties = mean)$y
dens <- bkde(z, bandwidth = 0.4, gridsize = 16001, range.x = c(-8, 8))

# Three genotypes at one methylation site, and two classes that overlap.
site <- round(rnorm(150, rep(c(0.08, 0.5, 0.9), c(70, 60, 20)), rep(c(0.02, 0.05, 0.03), c(70, 60, 20))), 4)
mix <- function(v, k, model) {
  fit <- Mclust(v, G = k, modelNames = model, verbose = FALSE, control = emControl(tol = c(1e-13, 1e-13)))
  p <- fit$parameters
  list(share = p$pro, mean = unname(p$mean), sd = rep_len(sqrt(p$variance$sigmasq), k), loglik = fit$loglik, bic = -fit$bic)
}
write_json(list(
  x = x, y = y, z = z, site = site, at = at, linear = local(1), constant = local(0), lowess = low(2 / 3), narrow = low(0.2),
  density = approx(dens$x, dens$y, c(-3, -2, 0, 2))$y, ucv = bw.ucv(z, nb = 100000, tol = 1e-5),
  genotypes = mix(site, 3, "V"), two = mix(z, 2, "V"), equal = mix(z, 2, "E")
), "smooth.json", digits = NA, auto_unbox = TRUE)
