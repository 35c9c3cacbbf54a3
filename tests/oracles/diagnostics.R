# Rscript tests/oracles/diagnostics.R > tests/oracles/diagnostics.json
# VIFs, Cook's distances and tests of curvature, on a simulated study.
suppressMessages({ library(car); library(lmerTest); library(quantreg) })
set.seed(4)
n <- 60
d <- data.frame(id = rep(sprintf("s%02d", 1:12), each = 5), g = sample(c("a", "b", "c"), n, TRUE), x = round(rnorm(n, 5), 2))
d$z <- round(d$x + (d$g == "b") + rnorm(n), 2)
d$w <- sample(1:4, n, TRUE)
d$y <- round(d$x + 0.2 * (d$x - 5)^2 + rep(rnorm(12), each = 5) + rnorm(n), 3)
d$k <- rpois(n, exp(0.3 * d$x))
d$s <- rbinom(n, 8, plogis(d$z - 5))

described <- function(m) {
  v <- suppressMessages(vif(m))
  list(vif = unname(if (is.matrix(v)) v[, 1] else v), cook = unname(cooks.distance(m)))
}
models <- list(
  "noise normal; fit y ~ g + x + z" = lm(y ~ g + x + z, d),
  "noise normal; fit y ~ g * x + poly(z, 2)" = lm(y ~ g * x + poly(z, 2), d),
  "noise normal; fit y ~ g + x + z weights=w" = lm(y ~ g + x + z, d, weights = w),
  "noise poisson; fit k ~ g + x + z" = glm(k ~ g + x + z, poisson, d, epsilon = 1e-14),
  "noise poisson dispersion=estimate; fit k ~ g + x" = glm(k ~ g + x, quasipoisson, d, epsilon = 1e-14),
  "noise binomial; fit cbind(s, 8 - s) ~ g + x + z" = glm(cbind(s, 8 - s) ~ g + x + z, binomial, d, epsilon = 1e-14)
)

distance <- function(shift, V) drop(shift %*% solve(as.matrix(V), shift)) / length(shift)
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
mixed <- lmer(y ~ g + x + z + (1 | id), d, control = tight)
by_subject <- sapply(unique(d$id), function(one) distance(fixef(mixed) - fixef(update(mixed, data = d[d$id != one, ])), vcov(mixed)))
median_fit <- rq(y ~ x + z, data = d)  # under Laplace's law with p = 1, V is the inverse of X'X
V <- solve(crossprod(model.matrix(~ x + z, d)))
by_row <- sapply(1:n, function(i) distance(coef(median_fit) - coef(rq(y ~ x + z, data = d[-i, ])), V))

invisible(capture.output(bends <- residualPlots(lm(y ~ x + z, d), plot = FALSE)))

cat(jsonlite::toJSON(list(
  data = as.list(d), models = lapply(models, described), anscombe = as.list(anscombe),
  mixed = list(vif = unname(vif(mixed)[, 1]), cook = unname(by_subject),
               curvature = anova(update(mixed, . ~ x + I(x^2) + (1 | id)))["I(x^2)", "Pr(>F)"]),
  median = by_row,
  curvature = unname(bends[1:2, 2]),
  tukey = anova(lm(k^2 ~ g + factor(w), d), lm(k^2 ~ g + factor(w) + I(fitted(lm(k^2 ~ g + factor(w), d))^2), d))[2, "Pr(>F)"]
), digits = NA, auto_unbox = TRUE), "\n")
