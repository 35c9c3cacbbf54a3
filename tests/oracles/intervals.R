# Intervals and standard errors from base R, sandwich, quantreg, MASS, car and boot. Run in this folder: Rscript intervals.R
suppressMessages({library(sandwich); library(quantreg); library(MASS); library(boot)})
set.seed(4)
n <- 45
d <- data.frame(g = sample(c("a", "b", "c"), n, TRUE), x = round(runif(n, 1, 9), 3), w = round(runif(n, 0.5, 3), 1))
d$y <- round(2 + (d$g == "b") + 0.5 * d$x + rt(n, 4) * d$x / 4, 3)
d$count <- rpois(n, d$w * exp(0.5 * (d$g == "b") + 0.1 * d$x))
d$hits <- rbinom(n, 6, plogis(d$x / 4 - 1 + (d$g == "b")))
tight <- glm.control(1e-14, 100)
se <- function(v) unname(sqrt(diag(v)))

# The ends at which the deviance, with one coefficient held by an offset, has risen by the cut-off.
by_offset <- function(fit, j) {
  x <- model.matrix(fit)
  phi <- summary(fit)$dispersion
  cut <- if (phi == 1) qchisq(0.95, 1) else qf(0.95, 1, fit$df.residual)
  offset <- if (is.null(fit$offset)) 0 else fit$offset
  rise <- function(b) {
    held <- glm.fit(x[, -j], fit$y, fit$prior.weights, offset = offset + b * x[, j], family = fit$family, control = tight)
    (held$deviance - fit$deviance) / phi - cut
  }
  sapply(c(-4, 4), function(k) uniroot(rise, coef(fit)[j] + c(0, k) * se(vcov(fit))[j], tol = 1e-12)$root)
}

smooth <- function(script, fit) {
  ratio <- function(v) car::deltaMethod(coef(fit)[c("gb", "x")], "exp(gb / x) + x^2", v[c("gb", "x"), c("gb", "x")])
  left_out <- t(sapply(seq_len(n), function(i) coef(update(fit, data = d[-i, ]))))
  out <- list(
    script = script, sandwich = se(sandwich(fit)), jackknife = se(cov(left_out) * (n - 1)^2 / n),
    delta = unlist(ratio(vcov(fit))[1:2], use.names = FALSE), delta_sandwich = ratio(sandwich(fit))$SE
  )
  if (!inherits(fit, "glm")) return(c(out, list(wald = unname(confint(fit)), profile = unname(confint(fit)))))
  if (summary(fit)$dispersion == 1) out <- c(out, list(wald = unname(confint.default(fit)), spline = unname(suppressMessages(confint(fit)))))
  c(out, list(profile = t(sapply(1:4, by_offset, fit = fit))))
}
kernel <- function(script, ...) list(script = script, sandwich = unname(coef(summary(rq(y ~ x + I(x^2), data = d, ...), se = "ker"))[, 2]))
huber <- rlm(y ~ g + x, d, acc = 1e-13, maxit = 500)

# boot.ci on replicates and influence values that the test is given too.
ratio <- boot(d, function(d, i) c(mean(d$y[i]^2), var(d$y[i]^2) / n), R = 149)
ratio$t <- signif(ratio$t, 7)
influence <- d$y^2 - mean(d$y^2)
ci <- boot.ci(ratio, 0.9, L = influence, var.t0 = ratio$t0[2])

answers <- list(
  data = d,
  smooth = list(
    smooth("noise normal; fit y ~ g + x", lm(y ~ g + x, d)),
    smooth("noise normal; fit y ~ g + x + offset(w) weights=w", lm(y ~ g + x + offset(w), d, weights = w)),
    smooth("noise poisson; fit count ~ g + x + offset(log(w))", glm(count ~ g + x + offset(log(w)), poisson, d, control = tight)),
    smooth("noise poisson dispersion=estimate; fit count ~ g + x", glm(count ~ g + x, quasipoisson, d, control = tight)),
    smooth("noise binomial; fit cbind(hits, 6 - hits) ~ g + x", glm(cbind(hits, 6 - hits) ~ g + x, binomial, d, control = tight)),
    smooth("noise binomial link=probit; fit cbind(hits, 6 - hits) ~ g + x", glm(cbind(hits, 6 - hits) ~ g + x, binomial("probit"), d, control = tight))
  ),
  robust = list(
    kernel("noise laplace; fit y ~ x + I(x^2)"), kernel("noise laplace p=40; fit y ~ x + I(x^2)"),
    kernel("noise quantile tau=0.3; fit y ~ x + I(x^2)", tau = 0.3), kernel("noise quantile tau=0.95; fit y ~ x + I(x^2)", tau = 0.95),
    list(script = "noise huber; fit y ~ g + x", sandwich = se(sandwich(huber)))
  ),
  boot = list(
    t0 = ratio$t0, t = ratio$t, influence = influence,
    ends = list(normal = boot.ci(ratio, 0.9, "norm", index = 1)$normal[2:3], basic = ci$basic[4:5], student = ci$student[4:5], percentile = ci$percent[4:5], bca = ci$bca[4:5])
  )
)
writeLines(jsonlite::toJSON(answers, auto_unbox = TRUE, digits = I(11), dataframe = "columns"), "intervals.json")
