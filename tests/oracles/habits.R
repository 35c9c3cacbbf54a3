# R's own answers to the calls that lapdsl gives hints for. Run from this folder.
suppressMessages({library(survival); library(nlme); library(jsonlite)})
set.seed(7)
n <- 48
subject <- factor(sprintf("s%02d", rep(1:12, each = 4)))
group <- factor(rep(c("a", "b"), c(16, 32)))
dose <- factor(rep(c("low", "mid", "high"), 16))
x <- round(rnorm(n), 2)
y <- round(rnorm(12)[subject] + 0.4 * x + ifelse(group == "a", 3, 1) * rnorm(n), 1)
before <- round(rnorm(n, 10, 3), 2)
after <- round(before + rnorm(n, 0.3), 2)
cured <- rbinom(n, 1, plogis(x + 1.5 * rnorm(12)[subject]))
d <- data.frame(subject, group, dose, x, y, before, after, cured)
p <- list(
  wilcoxon = wilcox.test(y ~ group, d, exact = FALSE, correct = FALSE)$p.value,
  signed = wilcox.test(after, before, paired = TRUE, exact = FALSE)$p.value,
  mcnemar = mcnemar.test(before > 10, y > 0)$p.value
)
slope <- list(
  lme = fixef(lme(y ~ group, d, ~ 1 | subject))[[2]],
  clogit = coef(clogit(cured ~ x + strata(subject), d))[[1]],
  gls = coef(gls(y ~ group, d, weights = varIdent(form = ~ 1 | group)))[[2]]
)
write_json(list(data = as.list(d), p = p, slope = slope), "habits.json", digits = NA, auto_unbox = TRUE)
