# Writes power.json: Rscript tests/oracles/power.R
suppressMessages({library(jsonlite); library(car)})
here <- dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE)))
engel <- read.csv(file.path(here, "../../lapdsl/data/sets/engel.csv"))
line <- lm(foodexp ~ income, engel)
far <- outlierTest(line, cutoff = 0.01)
means <- c(10, 11, 12.5)
out <- list(
  two = sapply(c(5, 20), function(n) power.t.test(n, delta = 1, sd = 1.2, strict = TRUE)$power),
  three = power.anova.test(3, n = 12, between.var = var(means), within.var = 4, sig.level = 0.01)$power,
  needed = power.t.test(delta = 1, sd = 2, power = 0.8, strict = TRUE)$n,
  shapiro = unname(unlist(shapiro.test(resid(line))[1:2])),
  hat = max(hatvalues(line)),
  outliers = as.integer(names(far$rstudent)),
  outlier_p = unname(outlierTest(lm(c(1.03, 2.2, 2.9, 2.05, 1.4, 2.5, 3.1, 9) ~ 1))$bonf.p),
  poisson_hat = max(hatvalues(glm(stack.loss ~ ., poisson, stackloss, control = list(epsilon = 1e-12)))),
  pearson = summary(glm(stack.loss ~ ., quasipoisson, stackloss, control = list(epsilon = 1e-12)))$dispersion
)
write_json(out, file.path(here, "power.json"), auto_unbox = TRUE, digits = 10)
