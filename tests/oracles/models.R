# Writes models.json: R's answers for fit, summary, anova, drop1 and compare. Run it in this folder.
suppressMessages({library(quantreg); library(car); library(jsonlite)})
set.seed(12)
n <- 47
d <- data.frame(a = sample(c("a1", "a2", "a3"), n, TRUE, c(.5, .3, .2)), b = sample(c("u", "v"), n, TRUE, c(.4, .6)),
                x = round(rnorm(n), 4), z = round(runif(n, 1, 5), 4), w = round(runif(n, .5, 3), 2))
d$y <- round(1 + (d$a == "a2") + .6 * d$x + .5 * (d$b == "v") * d$x + rt(n, 3), 6)
stopifnot(table(d$a, d$b) > 2)
d$twice <- 2 * d$x + 1
d$gap <- ifelse(d$a == "a3", "u", d$b)

terms_of <- function(table, df, f = "F value", p = "Pr(>F)") {
  keep <- !rownames(table) %in% c("Residuals", "(Intercept)", "<none>") & !is.na(table[[f]])
  list(term = I(rownames(table)[keep]), df = I(table[[df]][keep]), statistic = I(table[[f]][keep]), p_value = I(table[[p]][keep]))
}
formulas <- c("y ~ a * b", "y ~ x + a * b + z", "y ~ b * x + a", "y ~ a * b * x", "y ~ poly(z, 2) + b + offset(x)",
              "y ~ a / x", "y ~ 0 + a + x", "y ~ a * gap", "y ~ x + twice + b")
normal <- list()
for (text in formulas) for (weighted in c(FALSE, TRUE)) {
  d$used <- if (weighted) d$w else 1
  m <- lm(as.formula(text), d, weights = used)
  s <- coef(summary(m))
  case <- list(formula = text, weighted = weighted, names = names(coef(m)), estimate = unname(coef(m)), se = unname(s[, 2]),
               p_value = unname(s[, 4]), loglik = c(logLik(m)), aic = AIC(m), deviance = deviance(m),
               anova = terms_of(anova(m), "Df"), drop1 = terms_of(drop1(m, test = "F"), "Df"),
               type2 = terms_of(suppressMessages(Anova(m, type = 2)), "Df"))
  if (!anyNA(coef(m))) {
    old <- options(contrasts = c("contr.sum", "contr.poly"))
    case$type3 <- terms_of(Anova(lm(as.formula(text), d, weights = used), type = 3), "Df")
    options(old)
  }
  normal[[length(normal) + 1]] <- case
}

pairs <- list(c("y ~ 1", "y ~ a"), c("y ~ x", "y ~ x + b"), c("y ~ a + z", "y ~ a + z + b * x"), c("y ~ a", "y ~ a * x"),
              c("y ~ x + z + b", "y ~ x + z + b * a"))
laplace <- list()
for (pair in pairs) for (weighted in c(FALSE, TRUE)) {
  d$used <- if (weighted) d$w else 1
  fits <- lapply(pair, function(text) suppressWarnings(rq(as.formula(text), data = d, weights = used)))
  x0 <- model.matrix(as.formula(pair[1]), d)
  x1 <- model.matrix(as.formula(pair[2]), d)
  x1 <- x1[, !colnames(x1) %in% colnames(x0), drop = FALSE]
  ranks <- suppressWarnings(rq.test.rank(x0, x1, d$y, score = "wilcoxon"))
  if (weighted) {
    # Weighted rows are ranked together with their mirror images (docs/method.md), by quantreg's own process.
    x0 <- x0 * d$w
    process <- suppressWarnings(rq(c(d$y * d$w, -d$y * d$w) ~ rbind(x0, -x0), tau = -1))
    scores <- drop(matrix(ranks(process, score = "wilcoxon")$ranks, n) %*% c(.5, -.5))
    ranks$Tn <- 12 * sum(fitted(lm(scores ~ 0 + resid(lm(I(x1 * d$w) ~ 0 + x0))))^2) / ncol(x1)
    ranks$pvalue <- pf(ranks$Tn, ncol(x1), n - ncol(x0) - ncol(x1), lower.tail = FALSE)
  }
  case <- list(small = pair[1], large = pair[2], weighted = weighted, rank = c(ranks$Tn), rank_p = c(ranks$pvalue),
               loss = sapply(fits, function(m) sum(d$used * abs(resid(m)))))
  if (!weighted) case$rank_p <- suppressWarnings(anova(fits[[2]], fits[[1]], test = "rank", score = "wilcoxon"))$table$pvalue
  laplace[[length(laplace) + 1]] <- case
}

# NIST's certified one-way sets, as SciPy ships them; the folder is the script's argument.
folder <- commandArgs(TRUE)[1]
nist <- lapply(setNames(nm = list.files(folder, "dat$")), function(name) {
  set <- read.table(file.path(folder, name), skip = 60, col.names = c("g", "y"))
  suppressWarnings(anova(lm(y ~ factor(g), set)))[["F value"]][1]
})
d$used <- NULL
write_json(list(data = as.list(d), normal = normal, laplace = laplace, nist = nist), "models.json",
           digits = I(17), auto_unbox = TRUE, na = "null")
