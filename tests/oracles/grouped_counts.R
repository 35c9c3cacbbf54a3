# Rscript tests/oracles/grouped_counts.R > tests/oracles/grouped_counts.json
suppressMessages({library(lme4); library(survival); library(clubSandwich); library(jsonlite)})
set.seed(11)

study <- function(sizes) {
  g <- rep(seq_along(sizes), sizes)
  data.frame(g = g, between = g %% 2, within = round(rnorm(length(g)), 2), offset = 0, trials = 1)
}

mixed <- function(link, sizes, sd, base = 0, trials = 1, offset = FALSE) {
  d <- study(sizes)
  family <- if (link == "log") poisson() else binomial(link)
  if (offset) d$offset <- round(runif(nrow(d), -1, 1), 2)
  d$trials <- trials[sample.int(length(trials), nrow(d), TRUE)]
  mu <- family$linkinv(base + 0.5 * d$between + 0.4 * d$within + d$offset + rnorm(length(sizes), 0, sd)[d$g])
  d$count <- if (link == "log") rpois(nrow(d), mu) else rbinom(nrow(d), d$trials, mu)
  d$y <- if (link == "log") d$count else d$count / d$trials
  control <- glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9), tolPwrss = 1e-12)
  fit <- function(f) suppressMessages(glmer(f, d, family, control, nAGQ = 25, weights = trials, offset = offset))
  full <- fit(y ~ between + within + (1 | g))
  smaller <- list(fit(y ~ within + (1 | g)), fit(y ~ between + (1 | g)))
  list(link = link, data = d[names(d) != "y"], beta = unname(fixef(full)), se = unname(sqrt(diag(as.matrix(vcov(full))))),
       sd = unname(getME(full, "theta")), effects = ranef(full)$g[[1]],
       lrt = sapply(smaller, function(s) 2 * (c(logLik(full)) - c(logLik(s)))))
}

matched <- function(sizes, cases = NULL, offset = FALSE) {
  d <- study(sizes)
  d$exposed <- rbinom(nrow(d), 1, 0.5)
  if (offset) d$offset <- round(runif(nrow(d), -1, 1), 2)
  risk <- 0.7 * d$exposed + 0.5 * d$within + rlogis(nrow(d))
  d$y <- as.numeric(if (is.null(cases)) risk + rnorm(length(sizes))[d$g] > 0 else ave(-risk, d$g, FUN = rank) <= cases)
  tight <- coxph.control(eps = 1e-11, iter.max = 50)
  full <- clogit(y ~ within + exposed + offset(offset) + strata(g), d, method = "exact", control = tight)
  small <- clogit(y ~ within + offset(offset) + strata(g), d, method = "exact", control = tight)
  at_small <- clogit(y ~ within + exposed + offset(offset) + strata(g), d, method = "exact", init = c(coef(small), 0))
  list(data = d, beta = unname(coef(full)), se = unname(sqrt(diag(vcov(full)))), loglik = full$loglik,
       lrt = 2 * (full$loglik[2] - small$loglik[2]), score = at_small$score, score_of_all = full$score)
}

clustered <- function(sizes) {
  d <- study(sizes)
  d$arm <- d$g %% 3
  d$y <- round(rnorm(nrow(d)) + rnorm(length(sizes))[d$g], 2)
  fit <- lm(y ~ within + factor(arm), d)
  v <- vcovCR(fit, d$g, "CR2")
  joint <- lapply(list(3:4, 2:4), function(j) Wald_test(fit, constrain_zero(j), v, test = "HTZ"))
  d$scores <- quantreg::rq.fit.br(cbind(1, d$within), d$y, tau = 0.4)$dual
  ranks <- lm(scores ~ within + factor(arm), d)
  rank_f <- Wald_test(ranks, constrain_zero(3:4), vcovCR(ranks, d$g, "CR2"), test = "HTZ")$Fstat
  list(data = d[names(d) != "scores"], rank_f = rank_f, covariance = unname(as.matrix(v)), df = coef_test(fit, v)$df_Satt,
       joint_df = sapply(joint, `[[`, "df_denom"))
}

uneven <- function(groups, most) sample.int(most, groups, TRUE)
cat(toJSON(list(
  mixed = list(
    mixed("logit", rep(8, 12), 1), mixed("logit", uneven(25, 8), 1.2), mixed("logit", rep(2, 40), 1.5),
    mixed("logit", rep(4, 6), 0.7, trials = 5:30), mixed("logit", rep(1, 30), 0.8, trials = 10:40),
    mixed("logit", uneven(10, 6), 0.5, -1, 3:9, TRUE), mixed("logit", rep(5, 8), 0), mixed("logit", rep(3, 8), 0, 0, 8),
    mixed("probit", rep(6, 15), 0.7), mixed("probit", uneven(12, 5), 0.5, -0.5, 4:12), mixed("probit", rep(4, 8), 0),
    mixed("cloglog", rep(6, 15), 0.7, -1), mixed("cloglog", uneven(12, 5), 0.5, -1, 4:12, TRUE),
    mixed("log", rep(4, 10), 0.6, 1), mixed("log", uneven(20, 6), 1, -1, offset = TRUE), mixed("log", rep(1, 40), 0.7, 2),
    mixed("log", rep(3, 6), 0.3, 6), mixed("log", rep(4, 8), 0, 1), mixed("log", uneven(8, 7), 0, 0.5),
    mixed("log", uneven(12, 4), 0.6, 1, 1:3)
  ),
  matched = list(
    matched(rep(2, 40), 1), matched(rep(4, 20), 1), matched(rep(6, 12), 2), matched(uneven(20, 9)),
    matched(c(30, 40, 25)), matched(rep(5, 15), 4, TRUE)
  ),
  clustered = list(clustered(rep(4, 12)), clustered(uneven(15, 9)), clustered(c(40, uneven(8, 3))))
), digits = 10, dataframe = "columns", auto_unbox = TRUE), "\n")
