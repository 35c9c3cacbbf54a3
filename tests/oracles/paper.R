# A table 1 and models side by side, of the penguins. Run from this folder.
library(jsonlite)
d <- read.csv("../../lapdsl/data/sets/penguins.csv", stringsAsFactors = TRUE, na.strings = c("", "NA"))
numbers <- function(y, g) list(
  mean = tapply(y, g, mean, na.rm = TRUE), sd = tapply(y, g, sd, na.rm = TRUE),
  median = tapply(y, g, median, na.rm = TRUE), q1 = tapply(y, g, quantile, .25, na.rm = TRUE),
  q3 = tapply(y, g, quantile, .75, na.rm = TRUE), missing = tapply(is.na(y), g, sum), p = oneway.test(y ~ g)$p.value
)
few <- d[d$year == 2007 & d$species == "Adelie", ]
beside <- function(fit, ends = confint(fit)) list(
  estimate = unname(coef(fit)), lower = unname(ends[, 1]), upper = unname(ends[, 2]),
  p_value = unname(coef(summary(fit))[, 4]), n = nobs(fit)
)
write_json(list(
  mass = numbers(d$body_mass_g, d$species),
  two_groups = t.test(bill_depth_mm ~ sex, d)$p.value,
  sex = list(n = c(table(d$sex, d$species)), share = c(prop.table(table(d$sex, d$species), 2)),
             p = chisq.test(d$sex, d$species)$p.value),
  sparse = fisher.test(few$sex, few$island)$p.value,
  crude = beside(lm(body_mass_g ~ sex, d)),
  adjusted = beside(lm(body_mass_g ~ sex + species + flipper_length_mm, d, weights = bill_depth_mm)),
  logistic = beside(glm(sex ~ bill_depth_mm, binomial, d, control = list(epsilon = 1e-12)))
), "paper.json", digits = NA, auto_unbox = TRUE)
