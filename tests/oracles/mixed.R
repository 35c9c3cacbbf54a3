# lmerTest, emmeans, nlme and t.test on simulated studies. Run in this folder: Rscript mixed.R
suppressMessages({library(lmerTest); library(emmeans); library(nlme)})
emm_options(msg.interaction = FALSE, msg.nesting = FALSE, lmer.df = "satterthwaite")
options(warn = -1)
set.seed(11)

# `a` differs between subjects, and `b` and `time` within them. Subjects lie in sites, and cross with items.
study <- function(subjects, rows, lost = 0, subject = 1, slope = 0, site = 0, item = 0, ratio = 1) {
  d <- expand.grid(visit = seq_len(rows), s = seq_len(subjects))
  n <- nrow(d); home <- (d$s - 1) %/% 3 + 1
  d <- data.frame(
    s = sprintf("s%02d", d$s), site = paste0("c", home), item = paste0("i", d$visit), time = d$visit - 1,
    a = c("p", "q", "r")[(d$s - 1) %% 3 + 1], b = c("u", "v", "w")[(d$visit - 1) %% min(3, rows) + 1],
    x = round(rnorm(n, 5), 1), wt = round(runif(n, 0.5, 3), 1),
    y = rnorm(subjects, 0, subject)[d$s] + rnorm(subjects, 0, slope)[d$s] * (d$visit - 1) +
      rnorm(max(home), 0, site)[home] + rnorm(rows, 0, item)[d$visit]
  )
  d$y <- round(10 + d$y + 0.7 * (d$a == "q") + 0.4 * (d$b == "v") + 0.3 * d$x + rnorm(n) * ifelse(d$a == "p", ratio, 1), 2)
  d[sort(sample(n, round(n * (1 - lost)))), ]
}

csv <- function(d, model) {
  used <- names(d)[vapply(names(d), function(name) grepl(paste0("\\b", name, "\\b"), model), NA)]
  paste(capture.output(write.csv(d[used], row.names = FALSE, quote = FALSE)), collapse = "\n")
}
columns <- function(...) lapply(list(...), function(values) I(unname(values)))

# bobyqa to its limit, from three starts: lme4's bounds can hold one search at a false minimum.
tight <- function(par, fn, lower, upper, control = list(), ...) {
  starts <- list(par, ifelse(lower == 0, 0.3, 0.2), ifelse(lower == 0, 0.6, -0.3))
  runs <- lapply(starts, function(start) minqa::bobyqa(start, fn, lower, upper, list(rhobeg = 0.1, rhoend = 1e-11, maxfun = 1e5)))
  best <- runs[[which.min(sapply(runs, `[[`, "fval"))]]
  zeroed <- ifelse(abs(best$par) < 1e-5, 0, best$par)
  list(par = zeroed, fval = fn(zeroed), conv = 0)
}
control <- lmerControl(optimizer = tight, calc.derivs = FALSE, restart_edge = FALSE, boundary.tol = 0, check.conv.singular = "ignore")

f_table <- function(t) columns(term = rownames(t), df = t$NumDF, df_denominator = t$DenDF, statistic = t$`F value`, p_value = t$`Pr(>F)`)
marginal <- function(m, factor, ...) {
  grid <- emmeans(m, factor, ...); s <- summary(grid); p <- summary(pairs(grid))
  list(
    factor = factor, means = columns(estimate = s$emmean, se = s$SE, df = s$df, lower = s$lower.CL),
    pairs = columns(estimate = p$estimate, se = p$SE, df = p$df, p_value = p$p.value)
  )
}

# `model` is what follows `fit` in lapdsl.
mixed <- function(model, d) {
  d <<- d
  arguments <- list(as.formula(sub(" weights=.*", "", model), globalenv()), data = quote(d), control = quote(control))
  if (grepl("weights=", model)) arguments$weights <- quote(wt)
  m <- do.call("lmer", arguments); ml <- do.call("lmer", c(arguments, REML = FALSE))
  s <- coef(summary(m)); v <- as.data.frame(VarCorr(m)); sds <- v[is.na(v$var2), ]
  ratios <- drop1(as(ml, "lmerMod"), test = "Chisq")[-1, ]
  out <- list(
    model = model, data = csv(d, model), singular = isSingular(m), reml = REMLcrit(m), ml = deviance(ml), aic = AIC(ml),
    summary = columns(term = rownames(s), estimate = s[, 1], se = s[, 2], df = s[, 3], p_value = s[, 5]),
    groups = columns(group = sub("[.][0-9]$", "", sds$grp), term = sds$var1, sd = sds$sdcor),
    covariances = I(v$vcov[!is.na(v$var2)]), effects = lapply(ranef(m), function(e) do.call(columns, c(list(level = rownames(e)), e))),
    residuals = I(unname(head(residuals(m, "pearson"), 5))),
    anova = lapply(1:3, function(type) f_table(anova(m, type = type))), drop1 = f_table(drop1(m)),
    ml_summary = columns(estimate = fixef(ml), se = coef(summary(ml))[, 2]),
    ml_drop1 = columns(term = rownames(ratios), df = ratios$npar, statistic = ratios$LRT, p_value = ratios$`Pr(Chi)`)
  )
  if (!grepl("[|][|]|/|0 [+]", model)) {
    r <- ranova(m, reduce.terms = FALSE)[-1, ]
    out$ranova <- columns(term = rownames(r), df = r$Df, statistic = r$LRT, p_value = r$`Pr(>Chisq)`)
  }
  factors <- intersect(c("a", "b"), all.vars(arguments[[1]]))
  if (!grepl("offset", model)) out$marginal <- lapply(factors, function(factor) marginal(m, factor))
  out
}

both <- function(model, ..., lost = 0.25) list(mixed(model, study(...)), mixed(model, study(..., lost = lost)))
designs <- c(
  both("y ~ a + (1 | s)", 6, 3), both("y ~ a * b + (1 | s)", 12, 3, lost = 0.15), both("y ~ a * b + x + (1 | s)", 9, 6),
  both("y ~ b + (1 | s)", 10, 2), both("y ~ a * x + b + (1 | s)", 15, 4, lost = 0.4),
  both("y ~ a + b + (1 | s)", 9, 4, subject = 0), both("y ~ a * b + (1 | s)", 6, 6, subject = 0),
  both("y ~ a + x + (1 | s)", 12, 4, subject = 30), both("y ~ a * b + (1 | s) weights=wt", 9, 6),
  both("y ~ a + b + offset(x) + (1 | s)", 9, 4), both("y ~ 0 + a + x + (1 | s)", 9, 4),
  both("y ~ a * time + (time | s)", 12, 5, slope = 0.6), both("y ~ a + time + (time | s)", 9, 5),
  both("y ~ a * time + (time || s)", 12, 5, slope = 0.6), both("y ~ time + b + (time || s)", 8, 5),
  both("y ~ a + time + (0 + time | s)", 9, 5, slope = 0.5, subject = 0), both("y ~ a + x + (x | s) weights=wt", 12, 6),
  both("y ~ time + x + (time + x | s)", 12, 7, slope = 0.5), both("y ~ a * b + (b | s)", 9, 9, lost = 0.1),
  both("y ~ a + b + (1 | site / s)", 15, 3, site = 1.5), both("y ~ a * b + (1 | site / s)", 12, 6, site = 0),
  both("y ~ a * b + (1 | s) + (1 | s:b)", 9, 6), both("y ~ a + time + (1 | site) + (time | s)", 15, 5, site = 2, slope = 0.5),
  both("y ~ a * b + (1 | s) + (1 | item)", 9, 9, item = 1), both("y ~ a + x + (1 | s) + (1 | item) weights=wt", 12, 5),
  both("y ~ x + (1 | s) + (x | item)", 16, 6, item = 1), both("y ~ a + b + (1 | site) + (1 | s) + (1 | item)", 12, 6, site = 1.5, item = 1)
)

welch <- lapply(list(c(2, 2, 1), c(3, 12, 5), c(10, 30, 3), c(30, 10, 3), c(8, 8, 1000), c(5, 7, 0)), function(size) {
  d <- data.frame(a = rep(c("p", "q"), size[1:2]), y = round(c(rnorm(size[1], 1, size[3]), rnorm(size[2])), 2))
  t <- t.test(y ~ a, d)
  list(data = csv(d, "y ~ a"), statistic = -unname(t$statistic), df = unname(t$parameter), p_value = t$p.value, interval = -rev(t$conf.int))
})

# nlme has no Satterthwaite df of its own, and emmeans' for it are rough, so these hold none.
unequal <- function(fixed, spread, d, random = NULL, method = "REML", weighted = FALSE) {
  variance <- varIdent(form = as.formula(paste("~ 1 |", spread)))
  if (weighted) variance <- varComb(variance, varFixed(~ I(1 / wt)))
  arguments <- list(as.formula(fixed), data = d, weights = variance, method = method)
  m <- if (is.null(random)) {
    do.call(gls, c(arguments, list(control = glsControl(opt = "optim", msTol = 1e-15, tolerance = 1e-12, msMaxIter = 1000))))
  } else {
    do.call(lme, c(arguments, list(random = as.formula(paste("~", random)), control = lmeControl(niterEM = 200, msMaxIter = 500))))
  }
  ratios <- coef(if (weighted) m$modelStruct$varStruct[[1]] else m$modelStruct$varStruct, unconstrained = FALSE, allCoef = TRUE)
  model <- paste0(fixed, if (!is.null(random)) paste0(" + (", random, ")"), " spread=", spread, if (weighted) " weights=wt", if (method == "ML") " method=ml")
  list(
    model = model, data = csv(d, model), deviance = -2 * c(logLik(m)), sd = I(unname(m$sigma * ratios[order(names(ratios))])),
    estimate = I(unname(coef(summary(m))[, 1])),
    # gls inflates its ML covariance by n/(n - p), and lme does not.
    se = I(unname(sqrt(diag(vcov(m)) * if (method == "ML" && is.null(random)) 1 - m$dims$p / m$dims$N else 1)))
  )
}
spread <- list(
  unequal("y ~ a", "a", study(9, 4, 0.3, 0, ratio = 3)), unequal("y ~ a * b + x", "a", study(9, 6, 0.2, 0, ratio = 3)),
  unequal("y ~ x + time", "b", study(9, 6, 0.2, 0)), unequal("y ~ a + x", "a", study(9, 5, 0.2, 0, ratio = 0.2), weighted = TRUE),
  unequal("y ~ a + x", "a", study(9, 5, 0.2, 0, ratio = 4), method = "ML"),
  unequal("y ~ a * b", "a", study(12, 6, 0, 2, ratio = 3), "1 | s"), unequal("y ~ a + x", "b", study(12, 6, 0.2, 2), "1 | s"),
  unequal("y ~ a + time", "a", study(15, 6, 0.2, 2, slope = 1, ratio = 2), "time | s"),
  unequal("y ~ a + b", "a", study(18, 4, 0.1, 2, site = 3, ratio = 2), "1 | site / s"),
  unequal("y ~ a + x", "a", study(12, 5, 0.2, 2, ratio = 3), "1 | s", "ML")
)

jsonlite::write_json(list(designs = designs, welch = welch, spread = spread), "mixed.json", auto_unbox = TRUE, digits = I(10))
