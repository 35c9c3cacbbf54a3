# Rscript tests/oracles/even_groups.R > tests/oracles/even_groups.json
# The sparsity of `summary.rq(se = "iid")` at both ends of the optimal set, for y and for -y.
suppressMessages(library(quantreg))
set.seed(1)
case <- function(groups, size, tau, weighted = FALSE) {
  g <- factor(rep(letters[1:groups], size))
  w <- if (weighted) as.numeric(g) else rep(1, length(g))
  y <- round(rnorm(length(g)) / w, 6)
  x <- model.matrix(~g) * w
  sparsity <- function(sign, step) {
    fit <- rq(I(sign * y * w) ~ 0 + x, tau = (if (sign > 0) tau else 1 - tau) + step)
    1 / suppressWarnings(summary(fit, se = "iid", covariance = TRUE))$scale
  }
  list(data = list(g = g, w = w, y = y), tau = tau, weighted = weighted,
       sparsities = unname(mapply(sparsity, c(1, 1, -1, -1), c(-1e-6, 1e-6))))
}
cases <- list(case(6, 8, 0.5), case(2, 10, 0.5), case(4, 12, 0.25), case(3, 10, 0.7, TRUE))
cat(jsonlite::toJSON(cases, digits = NA, auto_unbox = TRUE), "\n", sep = "")
