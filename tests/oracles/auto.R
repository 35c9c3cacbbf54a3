# The starting law, worked from docs/method.md with R's own tools: rq for c, optim for the fit, and sandwich for the
# covariance. Run in this folder: Rscript auto.R
suppressMessages({ library(quantreg); library(sandwich); library(jsonlite) })

bundled <- function(name) read.csv(file.path("../../lapdsl/data/sets", paste0(name, ".csv")), na.strings = c("", "NA"))

minimise <- function(X, y, c) {
  basis <- qr.Q(qr(X))
  rest <- function(b) drop(y / c - basis %*% b)
  found <- optim(
    drop(crossprod(basis, y / c)), function(b) sum(sqrt(1 + rest(b)^2)),
    function(b) -drop(crossprod(basis, rest(b) / sqrt(1 + rest(b)^2))),
    method = "BFGS", control = list(reltol = 1e-16, maxit = 10000)
  )
  list(beta = qr.coef(qr(X), c * basis %*% found$par), r = c * rest(found$par), deviance = 2 * c * (found$value - length(y)))
}

peak_width <- function(X, y) {
  n <- nrow(X); m <- ncol(X); v <- n - m
  squares <- lm(y ~ 0 + X); h <- hatvalues(squares)
  sizes <- abs(resid(rq(y ~ 0 + X)))
  G <- sigma(squares) * (n - 0.8 * m) / sum(sizes)
  sizes <- pmin(sizes, 6 * sort(sizes)[m + 1 + ceiling(0.75 * (v - 1))])
  u <- max(sum(sizes) / v, weighted.mean(sizes / (1 - h), h^2))
  u * min(4.3 * (sum(h^4) / m)^(1 / 6) + exp(10 * (1.27 - G)), 10)
}

case <- function(data, formula, weights = NULL) {
  frame <- model.frame(as.formula(formula), d <- bundled(data))
  root <- if (is.null(weights)) 1 else sqrt(eval(parse(text = weights), d)[as.integer(rownames(frame))])
  X <- root * model.matrix(as.formula(formula), frame)
  y <- root * (model.response(frame) - if (is.null(model.offset(frame))) 0 else model.offset(frame))
  c <- peak_width(X, y); fit <- minimise(X, y, c); r <- fit$r
  score <- r / sqrt(c^2 + r^2); slope <- c^2 / (c^2 + r^2)^1.5

  # One step of Newton's method is a weighted regression, whose sandwich is that of the fit.
  step <- lm(I(X %*% fit$beta + score / slope) ~ 0 + X, weights = slope)
  k <- hatvalues(step); shown <- score^2 / (1 - k)
  sizes <- sqrt(shown) - mean(sqrt(shown))
  glejser <- sum(fitted(lm(sizes ~ 0 + X))^2) / (ncol(X) - 1) / mean(sizes^2)
  pooling <- k^(4.4 - 3 / (1 + (glejser / 2.3)^4))
  others <- ((1 - k) * sum(score^2) + k * slope^2 * sum(pmin(abs(r), 8 * c)^2)) / sum(1 - k)
  V <- vcovHC(step, omega = (1 - pooling) * shown + pooling * others)

  last <- ncol(X)
  fall <- minimise(X[, -last, drop = FALSE], y, c)$deviance - fit$deviance
  list(
    data = data, formula = formula, weights = weights, c = c, estimate = drop(fit$beta), deviance = fit$deviance,
    se = sqrt(diag(V)), hc0 = sqrt(diag(sandwich(step))),
    d_gen = fall * summary(step)$cov.unscaled[last, last] / V[last, last]
  )
}

cases <- list(
  case("stackloss", "stack.loss ~ Air.Flow + Water.Temp + Acid.Conc."),
  case("engel", "foodexp ~ income"),
  case("engel", "foodexp ~ income", "1 / income"),
  case("engel", "log(foodexp) ~ offset(log(income)) + sqrt(income)"),
  case("penguins", "body_mass_g ~ species + bill_depth_mm + bill_length_mm")
)
writeLines(toJSON(lapply(cases, lapply, unname), digits = NA, auto_unbox = TRUE, null = "null", pretty = TRUE), "auto.json")
