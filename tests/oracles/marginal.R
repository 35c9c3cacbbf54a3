# emmeans and predict.lm on unbalanced data. Run in this folder: Rscript marginal.R
library(emmeans)
emm_options(msg.interaction = FALSE, msg.nesting = FALSE)
set.seed(8)
n <- 60
d <- data.frame(
  a = sample(c("ctl", "high", "low"), n, TRUE, c(4, 3, 3)), b = sample(c("f", "m"), n, TRUE, c(3, 2)),
  dose = sample(c(0, 5, 20, 100), n, TRUE), x = round(runif(n, 1, 9), 2), t = round(runif(n, 1, 4), 1),
  coded = rbinom(n, 1, 0.3), ok = runif(n) < 0.5, wt = round(runif(n, 0.5, 3), 1)
)
d$y <- round(2 + (d$a == "low") + 0.3 * d$x + rnorm(n), 2)
d$y[c(4, 9)] <- NA
d$twice <- 2 * d$x
d$gap <- ifelse(d$a == "high", "f", d$b) # leaves the cell high:m empty
d$animal <- paste0(d$a, ifelse(d$a == "ctl", seq_len(n) %% 4, seq_len(n) %% 2))
d$count <- rpois(n, d$t * exp(0.5 * (d$a == "low") + 0.1 * d$x))
d$alive <- rbinom(n, 1, plogis(d$x / 4 - 1 + (d$a == "low")))

# `model` is what follows `fit` in lapdsl: a formula, then perhaps weights=wt and contrasts=.
fitted_model <- function(model, law) {
  kind <- if (grepl("contrasts=", model)) sub(".*contrasts=", "", model) else "treatment"
  options(contrasts = rep(paste0("contr.", kind), 2))
  arguments <- list(as.formula(sub(" (weights|contrasts)=.*", "", model)), data = quote(d))
  if (grepl("weights=", model)) arguments$weights <- quote(wt)
  if (law == "normal") return(do.call("lm", arguments))
  do.call("glm", c(arguments, family = law, control = list(list(epsilon = 1e-14))))
}

means <- function(model, spec, adjust = NA, law = "normal", level = 0.95) {
  grid <- emmeans(fitted_model(model, law), as.formula(paste("~", spec)), type = if (law == "normal") "link" else "response")
  s <- if (is.na(adjust)) summary(grid, level = level) else summary(pairs(grid), infer = TRUE, adjust = adjust, level = level)
  limits <- attr(s, "clNames")
  estimate <- attr(s, "estName")
  out <- list(
    model = model, spec = spec, adjust = adjust, law = law, level = level,
    keys = lapply(s[seq_len(match(estimate, names(s)) - 1)], function(key) I(as.character(key))),
    estimate = I(s[[estimate]]), se = I(s$SE), lower = I(s[[limits[1]]]), upper = I(s[[limits[2]]])
  )
  if (!is.na(adjust)) out$p_value <- I(s$p.value)
  out
}

predictions <- function(model, typed, interval = "confidence", law = "normal") {
  fit <- fitted_model(model, law)
  new <- if (typed == "") list() else list(newdata = eval(str2lang(paste0("data.frame(", typed, ")"))))
  out <- list(model = model, typed = typed, interval = interval, law = law)
  if (law != "normal") {
    p <- do.call(predict, c(list(fit, se.fit = TRUE), new))
    inverse <- family(fit)$linkinv
    reach <- qnorm(0.975) * p$se.fit
    p <- list(fit = cbind(inverse(p$fit), inverse(p$fit - reach), inverse(p$fit + reach)), se.fit = p$se.fit * family(fit)$mu.eta(p$fit))
  } else {
    p <- suppressWarnings(do.call(predict, c(list(fit, se.fit = TRUE, interval = interval), new)))
  }
  c(out, lapply(list(estimate = p$fit[, 1], se = p$se.fit, lower = p$fit[, 2], upper = p$fit[, 3]), function(v) I(unname(v))))
}

codings <- paste0(" contrasts=", c("treatment", "sum", "helmert", "poly"))
answers <- list(
  data = as.list(d),
  means = c(
    lapply(paste0("y ~ a * b + factor(dose) + x", codings), means, "a"),
    lapply(paste0("y ~ a * x + b weights=wt", codings), means, "a", "holm"),
    list(
      means("y ~ a", "a", level = 0.9), means("y ~ a * b", "a * b"), means("y ~ a * b", "b:a"), means("y ~ a * b", "a | b"),
      means("y ~ 0 + a:b", "b"), means("y ~ a + factor(dose)", "dose"), means("y ~ a * coded + ok", "a"),
      means("y ~ a * coded", "coded"), means("y ~ a * ok", "ok"), means("y ~ a * log(x) + I(t^2)", "a"),
      means("y ~ a * poly(x, 2) + scale(t)", "a"), means("y ~ a + x + offset(log(t))", "a"),
      means("y ~ a + x + twice", "a"), means("y ~ a * gap", "a"), means("y ~ a * gap", "a * gap"),
      means("y ~ a + animal", "a"), means("y ~ a/animal + b", "a", "none"), means("y ~ a + animal + b", "b"), means("y ~ a/gap", "a"),
      means("y ~ a * b", "a", "tukey"), means("y ~ a * b", "a * b", "tukey"), means("y ~ a * b", "a | b", "tukey"),
      means("y ~ a * b", "b", "tukey"), means("y ~ a * b", "a | b", "holm"), means("y ~ factor(dose)", "dose", "bonferroni", level = 0.99),
      means("y ~ a + offset(log(t))", "a", "none"), means("y ~ a * gap", "a * gap", "holm"), means("y ~ a * gap", "a * gap", "tukey"),
      means("count ~ a + x + offset(log(t))", "a", law = "poisson"), means("count ~ a + b", "a", "holm", "poisson"),
      means("alive ~ a + b + x", "a", law = "binomial"), means("alive ~ a + x", "a", "tukey", "binomial")
    )
  ),
  predictions = c(
    lapply(paste0("y ~ a * x + b", codings), predictions, 'a=c("low", "ctl"), x=c(2, 11), b="m"', "prediction"),
    list(
      predictions("y ~ poly(x, 3) + scale(t)", "x=1:5, t=2"), predictions("y ~ factor(dose) * ok", "dose=c(100, 0), ok=TRUE"),
      predictions("y ~ x + offset(log(t))", "x=3, t=c(1, 7)", "prediction"), predictions("y ~ x + twice", "x=c(1, 2), twice=c(2, 4)"),
      predictions("y ~ a + x weights=wt", 'a="high", x=seq(0, 1, by=0.5)'), predictions("y ~ x weights=wt", "x=4", "prediction"),
      predictions("y ~ a + x + offset(t)", ""), predictions("y ~ a weights=wt", "", "prediction"),
      predictions("count ~ x + offset(log(t))", "x=c(2, 8), t=3", law = "poisson"),
      predictions("alive ~ a + x", 'a="low", x=c(0, 8)', law = "binomial")
    )
  )
)
writeLines(jsonlite::toJSON(answers, auto_unbox = TRUE, digits = I(13), na = "null"), "marginal.json")
