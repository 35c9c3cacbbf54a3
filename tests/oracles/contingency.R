# R's tests of tables of counts. Run from this folder.
library(jsonlite)
set.seed(11)
two_by_two <- list(c(3, 1, 1, 3), c(12, 3, 5, 9), c(0, 6, 7, 2), c(9, 0, 1, 4), c(2, 1480, 17, 2210), c(410, 380, 95, 620))
small <- lapply(two_by_two, function(cells) {
  x <- matrix(cells, 2)
  sides <- sapply(c("two.sided", "less", "greater"), simplify = FALSE, function(side) {
    test <- fisher.test(x, alternative = side, conf.level = 0.9)
    list(p = test$p.value, interval = unname(c(test$estimate, test$conf.int)))
  })
  suppressWarnings(list(counts = x, fisher = sides, yates = chisq.test(x)$p.value))
})
shapes <- list(c(2, 3, 14), c(3, 2, 300), c(2, 7, 150), c(3, 3, 25), c(3, 3, 160), c(3, 5, 45), c(4, 4, 50), c(5, 5, 30), c(2, 20, 70))
tables <- lapply(shapes, function(s) matrix(1 * rmultinom(1, s[3], rgamma(s[1] * s[2], 3)), s[1]))
satisfaction <- matrix(c(1, 2, 1, 0, 3, 3, 6, 1, 10, 10, 14, 9, 6, 7, 12, 11), 4)
large <- lapply(c(tables, list(satisfaction, diag(3) * 20 + 1)), function(x) {
  used <- x[rowSums(x) > 0, colSums(x) > 0]
  deviance <- loglin(used, list(1, 2), print = FALSE)
  list(
    counts = x,
    exact = fisher.test(used, workspace = 2e7)$p.value,
    chisq = suppressWarnings(chisq.test(used, correct = FALSE))$p.value,
    lr = pchisq(deviance$lrt, deviance$df, lower.tail = FALSE)
  )
})
binomial <- lapply(list(c(7, 20, 0.5), c(0, 12, 0.25), c(682, 925, 0.75), c(9, 9, 0.6)), function(b) {
  test <- binom.test(b[1], b[2], b[3])
  list(given = b, p = test$p.value, interval = unname(c(test$estimate, test$conf.int)))
})
write_json(list(small = small, large = large, binomial = binomial), "contingency.json", digits = NA, auto_unbox = TRUE)
