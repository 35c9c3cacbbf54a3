# glmmTMB's t, beta and beta-binomial fits. Run in this folder: Rscript joint_laws.R
suppressMessages({library(glmmTMB); library(emmeans)})
options(warn = -1)
set.seed(15)

study <- function(n) {
  d <- data.frame(g = rep_len(c("a", "b", "c"), n), x = round(rnorm(n), 2), w = sample(1:4, n, TRUE), o = round(runif(n, -0.5, 0.5), 2))
  transform(d, effect = 0.5 * (g == "b") + 0.3 * x)
}
t_data <- function(n, df, scale = 1) transform(study(n), y = round(5 + scale * (effect + rt(n, df)), 5))
beta_data <- function(n, phi, base = 0) {
  d <- study(n); mu <- plogis(base + d$effect)
  transform(d, y = signif(rbeta(n, mu * phi, (1 - mu) * phi), 6))
}
count_data <- function(n, phi, trials, base = 0) {
  d <- transform(beta_data(n, phi, base), trials = sample(trials, n, TRUE))
  transform(d, y = rbinom(n, trials, y))
}

# A weight multiplies the beta law's precision, and divides the square of the t law's scale.
case <- function(law, d, df = NULL, weighted = FALSE, offset = FALSE) {
  left <- if (law == "betabinomial") "cbind(y, trials - y)" else "y"
  text <- function(terms) paste(left, "~", terms, if (offset) "+ offset(o)" else "")
  d$shift <- weighted * log(d$w) * if (law == "t") -0.5 else 1
  family <- switch(law, t = t_family(), beta = beta_family(), betabinomial = betabinomial())
  fit <- function(terms) {
    arguments <- list(as.formula(text(terms)), d, family, dispformula = ~ 1 + offset(shift))
    if (law == "t") arguments$start <- list(beta = unname(coef(lm(as.formula(text(terms)), d))), betad = log(mad(d$y)), psi = log(c(df, 5)[1]))
    if (law != "t") arguments$start <- with(fixef(do.call(glmmTMB, arguments)), list(beta = unname(cond), betad = unname(disp)))
    if (!is.null(df)) arguments$map <- list(psi = factor(NA))
    arguments$control <- glmmTMBControl(optimizer = optim, optArgs = list(method = "BFGS"), optCtrl = list(reltol = 1e-15, maxit = 5000))
    do.call(glmmTMB, arguments)
  }
  m <- fit("g + x"); s <- coef(summary(m))$cond
  tests <- rbind(anova(fit("x"), m)[2, ], anova(fit("g"), m)[2, ])
  out <- list(
    noise = paste0(law, if (!is.null(df)) paste0(" df=", df)), model = paste(text("g + x"), if (weighted) "weights=w" else ""),
    data = d[intersect(names(d), c("y", "trials", "g", "x", if (weighted) "w", if (offset) "o"))],
    estimate = unname(s[, 1]), se = unname(s[, 2]), p_value = unname(s[, 4]), scale = exp(unname(fixef(m)$disp)),
    loglik = c(logLik(m)), aic = AIC(m), lrt = tests$Chisq, lrt_p = tests$`Pr(>Chisq)`
  )
  if (law == "t") out$df <- unname(family_params(m))
  if (!offset) {
    means <- summary(emmeans(m, "g", type = "response"))
    out$means <- list(estimate = means[[2]], se = means$SE)
  }
  out
}

jsonlite::write_json(list(
  case("t", t_data(15, 4), 4), case("t", t_data(60, 2), 4), case("t", t_data(45, 1), 1), case("t", t_data(30, 10, 0.1), 10),
  case("t", t_data(40, 3), 3, weighted = TRUE), case("t", t_data(40, 3), 5, offset = TRUE),
  case("t", t_data(90, 3)), case("t", t_data(150, 5, 10)), case("t", t_data(60, 2), weighted = TRUE),
  case("beta", beta_data(12, 20)), case("beta", beta_data(60, 2)), case("beta", beta_data(45, 50, -3)),
  case("beta", beta_data(30, 3000, 2)), case("beta", beta_data(40, 10), weighted = TRUE), case("beta", beta_data(40, 10), offset = TRUE),
  case("betabinomial", count_data(12, 5, 20:40)), case("betabinomial", count_data(60, 1, 1:8)),
  case("betabinomial", count_data(45, 10, 5:50, -3)), case("betabinomial", count_data(30, 200, 1000:5000, 1)),
  case("betabinomial", count_data(40, 8, 10:30), offset = TRUE)
), "joint_laws.json", auto_unbox = TRUE, digits = I(10), dataframe = "columns")
