# Rscript tests/oracles/glmm.R > tests/oracles/glmm.json
suppressMessages({library(lme4); library(glmmTMB); library(MASS); library(jsonlite)})
set.seed(21)

# Birds in nests, each measured at some of six sites.
d <- expand.grid(site = 1:6, bird = 1:20)[-sample(120, 12), ]
n <- nrow(d)
d <- within(d, {
  nest <- (bird + 1) %/% 2; arm <- nest %% 2; x <- round(rnorm(n), 2); o <- round(runif(n, -0.5, 0.5), 2)
  w <- sample(3, n, TRUE); reads <- sample(5:30, n, TRUE)
  eta <- 0.5 * arm + 0.3 * x + rnorm(10, 0, 0.6)[nest] + rnorm(20, 0, 0.5)[bird] + rnorm(6, 0, 0.4)[site] +
    rnorm(20, 0, 0.4)[bird] * x - 0.4
  hits <- rbinom(n, reads, plogis(eta)); yes <- rbinom(n, 1, plogis(2 * eta)); count <- rpois(n, exp(eta + 1.5 + o))
  share <- round(rbeta(n, 25 * plogis(eta), 25 * plogis(-eta)), 4)
  wide <- rbinom(n, reads, rbeta(n, 8 * plogis(eta), 8 * plogis(-eta)))
  clumped <- rnbinom(n, size = 3, mu = exp(eta + 2 + o)); row <- seq_len(n)
})
d$eta <- NULL

# glmmTMB's logLik is NA where a correlation is 1.
loglik <- function(m) if (inherits(m, "glmmTMB")) -m$fit$objective else c(logLik(m))

answers <- function(law, formula, weights, fit, coefs, covariance, variances, effects, precision) {
  full <- fit(formula)
  list(law = law, formula = formula, weights = weights, beta = unname(coefs(full)),
       se = unname(sqrt(diag(as.matrix(covariance(full))))), loglik = loglik(full),
       aic = 2 * (attr(logLik(full), "df") - loglik(full)),
       sd = sort(unname(unlist(lapply(variances(full), attr, "stddev")))), precision = precision(full),
       effects = effects(full)$bird[[1]],
       lrt = 2 * (loglik(full) - loglik(fit(sub("arm + ", "", formula, fixed = TRUE)))))
}
weights_of <- function(weighted) if (weighted) d$w else rep(1, n)

by_glmer <- function(law, formula, weighted = FALSE) {
  control <- glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9), tolPwrss = 1e-13)
  fit <- function(f) suppressMessages(do.call(glmer, list(as.formula(f), d, law, control, weights = weights_of(weighted))))
  answers(law, formula, weighted, fit, fixef, vcov, VarCorr, ranef, function(m) NULL)
}

by_tmb <- function(law, family, formula, weighted = FALSE, precision = sigma, ...) {
  fit <- function(f) do.call(glmmTMB, list(as.formula(f), d, family, weights = weights_of(weighted), ...))
  answers(law, formula, weighted, fit, function(m) fixef(m)$cond, function(m) vcov(m)$cond,
          function(m) VarCorr(m)$cond, function(m) ranef(m)$cond, precision)
}

terms <- c("(1 | nest) + (1 | bird)", "(1 | bird) + (1 | site)", "(x | bird)", "(x || bird) + (1 | nest) + (1 | site)")
with_terms <- function(left, terms) paste(left, terms, sep = " + ")
none <- function(m) NULL
mixed <- c(
  lapply(with_terms("cbind(hits, reads - hits) ~ arm + x", terms), by_glmer, law = "binomial"),
  lapply(with_terms("count ~ arm + x + offset(o)", terms), by_glmer, law = "poisson"),
  lapply(with_terms("share ~ arm + x", c("(1 | bird)", terms)), by_tmb, law = "beta", family = beta_family()),
  lapply(with_terms("cbind(wide, reads - wide) ~ arm + x", c("(1 | bird)", terms[1:3])), by_tmb,
         law = "betabinomial", family = betabinomial()),
  lapply(with_terms("clumped ~ arm + x + offset(o)", c("(1 | bird)", terms[1:3])), by_tmb,
         law = "negbin", family = nbinom2()),
  list(
    by_glmer("binomial", "yes ~ arm + x + (1 | bird) + (1 | site)"),
    by_glmer("poisson", "clumped ~ arm + x + (1 | bird) + (1 | row)"),
    by_glmer("poisson", "count ~ arm + x + (x | bird) + (x | site)", TRUE),
    by_tmb("binomial link=probit", binomial("probit"), "cbind(hits, reads - hits) ~ arm + x + (x | bird)", precision = none),
    by_tmb("binomial link=cloglog", binomial("cloglog"), "cbind(hits, reads - hits) ~ arm + x + (1 | bird) + (1 | site)",
           precision = none),
    by_tmb("negbin", nbinom2(), "clumped ~ arm + x + (1 | bird) + (1 | site)", TRUE),
    by_tmb("negbin theta=2", nbinom2(), "clumped ~ arm + x + (1 | bird)", precision = none,
           start = list(betad = log(2)), map = list(betad = factor(NA)))
  )
)

negbin <- function(formula, weighted) {
  fit <- function(f) do.call(glm.nb, list(as.formula(f), d, weights = weights_of(weighted), control = glm.control(1e-12, 100)))
  answers("negbin", formula, weighted, fit, coef, vcov, none, none, function(m) m$theta)
}
plain <- list(negbin("clumped ~ arm + x", FALSE), negbin("clumped ~ arm + x + offset(o)", TRUE))
cat(toJSON(list(data = as.list(d), mixed = mixed, plain = plain), digits = 10, auto_unbox = TRUE, null = "null"))
