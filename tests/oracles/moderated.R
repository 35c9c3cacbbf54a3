# Rscript tests/oracles/moderated.R > tests/oracles/moderated.json
suppressMessages({library(limma); library(jsonlite)})
set.seed(13)
n <- 12; k <- 60
s <- data.frame(sample = paste0("S", 1:n), cell = rep(c("a", "b", "c"), 4), age = round(runif(n, 20, 80)),
                w = round(runif(n, 0.5, 2), 1), subject = rep(paste0("p", 1:6), each = 2),
                time = rep(c("t0", "t1"), 6), arm = rep(c("x", "y"), each = 6))
y <- round(matrix(rnorm(k * n), k) * sqrt(4 / rchisq(k, 4)) + outer(1:k <= 8, 3 * (s$cell == "c")), 2)
gapped <- y; gapped[cbind(sample(k, 40, TRUE), sample(n, 40, TRUE))] <- NA
gapped[60, -c(1, 2, 3, 4)] <- NA  # no residual df, so the prior alone gives its variance
even <- round(y / apply(y, 1, sd), 2)  # variances so alike that the prior has endless df

one <- function(fit, j) {
  fit <- eBayes(fit); top <- topTable(fit, j, number = Inf, sort.by = "none", confint = TRUE)
  list(prior_df = min(fit$df.prior, 1e300), prior_variance = fit$s2.prior, estimate = top$logFC,
       se = top$logFC / top$t, lower = top$CI.L, upper = top$CI.R, p_value = top$P.Value, fdr = top$adj.P.Val)
}
several <- function(fit, j) {
  top <- topTable(eBayes(fit), j, number = Inf, sort.by = "none")
  list(statistic = top$F, p_value = top$P.Value)
}
case <- function(values, model, expected) list(values = values, model = model, expected = expected)
X <- model.matrix(~ age + cell, s)
# With missing values contrasts.fit is only approximate, so there the contrast is made a coefficient.
Xb <- model.matrix(~ age + relevel(factor(cell), "b"), s)
cases <- list(
  slope = case("y", "~ age + cell drop=age", one(lmFit(y, X), 2)),
  missing = case("gapped", "~ age + cell drop=age", one(lmFit(gapped, X), 2)),
  weights = case("gapped", "~ age + cell drop=age weights=w", one(lmFit(gapped, X, weights = s$w), 2)),
  even = case("even", "~ age + cell drop=age", one(lmFit(even, X), 2)),
  factor = case("y", "~ age + cell drop=cell", several(lmFit(y, X), 3:4)),
  contrast = case("y", '~ age + cell drop=cell contrast="(b + c)/2 - a"',
                  one(contrasts.fit(lmFit(y, X), c(0, 0, 0.5, 0.5)), 1)),
  contrast_missing = case("gapped", '~ age + cell drop=cell contrast="c - b"', one(lmFit(gapped, Xb), 4)),
  contrasts = case("y", '~ age + cell drop=cell contrast=["c - b", "a - b"]', several(lmFit(y, X), 3:4)),
  strata = case("y", "~ time strata=subject", one(lmFit(y, model.matrix(~ time + subject, s)), 2))
)
cat(toJSON(list(samples = as.list(s), y = y, gapped = gapped, even = even, cases = cases),
           digits = I(10), auto_unbox = TRUE, na = "null"), "\n")
