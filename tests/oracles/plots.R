# Writes plots.json: R's LOWESS, bandwidth, partial residuals and confidence band. Run it in this folder.
library(jsonlite)
set.seed(5)
engel <- read.csv("../../lapdsl/data/sets/engel.csv")
stack <- read.csv("../../lapdsl/data/sets/stackloss.csv")

smooth <- function(x, y, f = 2 / 3, iter = 3) list(x = x, y = y, f = f, iter = iter, curve = lowess(x, y, f, iter)$y)
x <- round(runif(120, 0, 10), 2)
lowess_cases <- list(
  cars = smooth(cars$speed, cars$dist),
  narrow = smooth(cars$speed, cars$dist, f = 0.2),
  plain = smooth(cars$speed, cars$dist, iter = 0),
  outliers = smooth(x, round(sin(x) + rt(120, 1) / 5, 3), f = 0.3),
  two_groups = smooth(rep(1:2, c(9, 14)), round(rnorm(23), 3)),
  one_large_group = smooth(rep(1:3, c(2, 20, 3)), round(rnorm(25), 3)),
  three_points = smooth(c(1, 2, 4), c(1, 5, 2))
)

full <- lm(stack.loss ~ ., stack)
terms <- predict(full, type = "terms")
line <- lm(foodexp ~ log(income), engel)
ends <- data.frame(income = range(engel$income))
write_json(
  list(
    lowess = lowess_cases,
    bandwidth = bw.nrd0(cars$dist),
    partial_residuals = as.list(as.data.frame(residuals(full, "partial") + attr(terms, "constant"))),
    band = as.list(as.data.frame(predict(line, ends, interval = "confidence", level = 0.9))),
    residual_lowess = lowess(fitted(line), residuals(line))$y[seq(1, 235, 13)]
  ),
  "plots.json", digits = 12, auto_unbox = TRUE
)
