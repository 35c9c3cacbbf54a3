# R's own answers to the calls that lapdsl gives hints for. Run from this folder.
suppressMessages({library(lmerTest); library(survival); library(nlme); library(MASS); library(jsonlite)})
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
last <- function(table) tail(na.omit(table[[ncol(table)]]), 1)
p <- list(
  welch = t.test(y ~ group, d)$p.value,
  pooled = t.test(y ~ group, d, var.equal = TRUE)$p.value,
  paired = t.test(after, before, paired = TRUE)$p.value,
  oneway = oneway.test(y ~ group, d)$p.value,
  kruskal = kruskal.test(y ~ dose, d)$p.value,
  signed = wilcox.test(after, before, paired = TRUE, exact = FALSE)$p.value,
  cor = cor.test(x, y)$p.value,
  chisq = chisq.test(table(group, cured), correct = FALSE)$p.value,
  aov = last(summary(aov(y ~ group + x, d))[[1]]),
  error = last(summary(aov(y ~ group + Error(subject), d))[[1]][[1]]),
  lmer = last(anova(lmer(y ~ group + (1 | subject), d))),
  tukey = sort(unname(TukeyHSD(aov(y ~ dose, d))$dose[, "p adj"])),
  holm = sort(as.vector(pairwise.t.test(y, dose)$p.value))
)
slope <- list(
  lm = coef(lm(y ~ x, d))[[2]],
  glm = coef(glm(cured ~ x, binomial, d))[[2]],
  glmer = fixef(glmer(cured ~ x + (1 | subject), d, binomial, nAGQ = 25))[[2]],
  clogit = coef(clogit(cured ~ x + strata(subject), d))[[1]],
  gls = coef(gls(y ~ group, d, weights = varIdent(form = ~ 1 | group)))[[2]],
  rlm = coef(rlm(y ~ x, d, acc = 1e-12, maxit = 200))[[2]]
)
scores <- list(aic = AIC(lm(y ~ x, d)), bic = BIC(lm(y ~ x, d)))
write_json(list(data = as.list(d), p = p, slope = slope, scores = scores), "habits.json", digits = NA, auto_unbox = TRUE)
