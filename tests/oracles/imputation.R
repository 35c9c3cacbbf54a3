# mice's pooling of copies that are stored beside it. Run from this folder.
suppressMessages({library(mice); library(jsonlite)})
set.seed(3)
n <- 90
d <- data.frame(x = rnorm(n), g = factor(rep(c("a", "b", "c"), n / 3)))
d$y <- round(d$x + 0.4 * as.integer(d$g) + rnorm(n), 3)
d$x <- ifelse(runif(n) < plogis(d$y - 1.5), NA, round(d$x, 3))
d$g[sample(n, 10)] <- NA
copies <- mice(d, m = 8, printFlag = FALSE)
large <- with(copies, lm(y ~ x + g))
pooled <- pool(large)$pooled

write_json(list(
  copies = lapply(1:8, function(i) as.list(complete(copies, i))), data = as.list(d),
  estimate = pooled$estimate, se = sqrt(pooled$t), df = pooled$df, fmi = pooled$fmi,
  d1 = as.vector(D1(large, with(copies, lm(y ~ x)))$result),
  d2 = as.vector(D2(large, with(copies, lm(y ~ x)), use = "wald")$result),
  wald = sapply(large$analyses, function(fit) 2 * anova(fit)["g", "F value"])
), "imputation.json", digits = NA, auto_unbox = TRUE, na = "null")
