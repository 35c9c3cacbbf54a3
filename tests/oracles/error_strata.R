# aov's tables for balanced designs with Error(). Run in this folder: Rscript error_strata.R
set.seed(5)

# `g` differs between subjects, in unequal numbers, and `a` and `b` within them.
strata <- function(model, sd, copies = 1) {
  d <- expand.grid(copy = seq_len(copies), a = c("p", "q", "r"), b = c("u", "v"), s = paste0("s", 1:7))
  d$g <- factor(ifelse(as.integer(d$s) <= 3, "ctl", "trt"))
  d$y <- round(rnorm(7, 0, sd)[d$s] + 0.5 * (d$a == "q") + rnorm(nrow(d)), 2)
  tables <- lapply(summary(aov(as.formula(model), d)), `[[`, 1)
  rows <- do.call(rbind, lapply(unname(tables), function(t) {
    data.frame(term = trimws(rownames(t)), df = t$Df, change = t$`Sum Sq`, statistic = t$`F value`, p_value = t$`Pr(>F)`, df_denominator = t$Df[nrow(t)])
  }))
  list(model = model, data = d[-1], rows = rows[rows$term != "Residuals", ])
}

cases <- list()
for (sd in c(0, 0, 2)) cases <- c(cases, list(
  strata("y ~ a + Error(s)", sd), strata("y ~ g * a * b + Error(s)", sd), strata("y ~ g * a + Error(s / a)", sd),
  strata("y ~ a * b + Error(s / (a * b))", sd), strata("y ~ g * a * b + Error(s / (a * b))", sd, 2),
  strata("y ~ a * b + Error(s / a / b)", sd), strata("y ~ g * b + Error(s + a)", sd)
))
jsonlite::write_json(cases, "error_strata.json", auto_unbox = TRUE, digits = I(12), dataframe = "columns")
