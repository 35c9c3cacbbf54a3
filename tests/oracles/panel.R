# Many outcomes against many exposures, and comparisons of levels, by a loop over lm and lmer. Run from this folder.
suppressMessages({ library(jsonlite); library(lmerTest); library(emmeans); library(limma) })
set.seed(22)
n <- 60
d <- data.frame(
  subject = rep(sprintf("s%02d", 1:20), each = 3), age = round(runif(n, 20, 80)), sex = sample(c("f", "m"), n, TRUE),
  smoking = sample(c("current", "former", "never"), n, TRUE), bmi = round(rnorm(n, 26, 4), 1),
  dose = sample(c(5, 10, 20), n, TRUE), w = round(runif(n, 0.5, 2), 2), case = rbinom(n, 1, 0.5)
)
sites <- paste0("CpG", 1:4)
for (j in 1:4) d[[sites[j]]] <- round(50 + rnorm(20, 0, 3)[factor(d$subject)] + rnorm(n, 0, 2 + j) +
                                       (j < 3) * (5 * (d$smoking == "current") + 0.4 * d$bmi + 2 * d$case), 1)
d$age[5] <- NA; d$bmi[c(2, 17, 40)] <- NA; d$smoking[c(17, 33)] <- NA; d$CpG2[c(8, 40, 41)] <- NA

corrected <- function(rows) {
  rows <- do.call(rbind, rows)
  cbind(rows, fdr = p.adjust(rows$p_value, "BH"), holm = p.adjust(rows$p_value, "holm"),
        bonferroni = p.adjust(rows$p_value, "bonferroni"))
}
every <- function(responses, others, row) corrected(unlist(lapply(responses, function(y) lapply(others, row, y = y)), FALSE))
fitted <- function(y, terms, grouped, weighted) {
  d$used <- if (weighted) d$w else rep(1, n)
  formula <- reformulate(c(terms, if (grouped) "(1 | subject)"), y)
  if (grouped) do.call(lmer, list(formula, d, weights = d$used)) else do.call(lm, list(formula, d, weights = d$used))
}
exposures <- function(grouped, weighted) every(sites, c("smoking", "bmi", "log(dose)"), function(y, x) {
  fit <- fitted(y, c("age", "sex", x), grouped, weighted)
  table <- coef(summary(fit))
  own <- table[startsWith(rownames(table), x), , drop = FALSE]
  best <- which.max(abs(own[, 1]))
  margin <- own[best, 2] * qt(0.975, if (grouped) own[best, "df"] else fit$df.residual)
  data.frame(response = y, exposure = x, n = nobs(fit), term = rownames(own)[best], estimate = own[best, 1],
             se = own[best, 2], lower = own[best, 1] - margin, upper = own[best, 1] + margin,
             p_value = drop1(fit, test = "F")[x, "Pr(>F)"], row.names = NULL)
})
comparisons <- function(terms, factor, grouped, weighted, ...) every(sites, 1, function(y, x) {
  fit <- fitted(y, terms, grouped, weighted)
  means <- suppressMessages(emmeans(fit, factor, lmer.df = "satterthwaite"))
  found <- summary(contrast(means, ...), infer = TRUE, adjust = "none")
  data.frame(response = y, contrast = as.character(found$contrast), n = nobs(fit), estimate = found$estimate,
             se = found$SE, lower = found$lower.CL, upper = found$upper.CL, p_value = found$p.value)
})
logistic <- every("case", sites, function(y, x) {
  fit <- glm(reformulate(c("age", x), y), binomial, d[complete.cases(d[c("age", x)]), ], control = list(epsilon = 1e-12))
  data.frame(response = y, exposure = x, n = nobs(fit), estimate = coef(fit)[[x]], se = sqrt(vcov(fit)[x, x]),
             p_value = drop1(fit, test = "LRT")[x, "Pr(>Chi)"])
})

# A matrix, whose samples are the first 24 rows. limma is run for each exposure on the samples that have it.
values <- round(matrix(rnorm(50 * 24), 50) * sqrt(4 / rchisq(50, 4)), 2)
moderated <- lapply(c("sex", "bmi"), function(x) {
  rows <- which(complete.cases(d[1:24, c("age", x)]))
  found <- topTable(eBayes(lmFit(values[, rows], model.matrix(reformulate(c("age", x)), d[rows, ]))), 3, Inf,
                    sort.by = "none", confint = TRUE)
  data.frame(site = 1:50, exposure = x, n = length(rows), estimate = found$logFC, lower = found$CI.L, p_value = found$P.Value)
})
moderated <- corrected(moderated)
write_json(list(
  data = as.list(d), values = values, logistic = logistic,
  moderated = moderated[order(moderated$site), c("exposure", "n", "estimate", "lower", "p_value", "fdr")],
  plain = exposures(FALSE, FALSE), weighted = exposures(FALSE, TRUE), grouped = exposures(TRUE, TRUE),
  pairs = comparisons(c("age", "sex * smoking"), "smoking", FALSE, TRUE, "pairwise"),
  versus = comparisons(c("age", "factor(dose)"), "dose", TRUE, FALSE, "trt.vs.ctrl", ref = 2)
), "panel.json", digits = I(10), na = "null", auto_unbox = TRUE, rownames = FALSE)
