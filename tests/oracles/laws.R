# glm, MASS::rlm and quantreg::rq on real data. Run in this folder: Rscript laws.R
#
# The data stored with the answers come with R (GPL) and its MASS package (Venables and Ripley, GPL):
# warpbreaks (Tippett 1950), esoph (Breslow and Day 1980), InsectSprays (Beall 1942), menarche (Milicer and
# Szczotka 1966), Insurance (Baxter, Coutts and Ross 1980) and hills (Atkinson 1986).
suppressMessages({library(MASS); library(quantreg); library(emmeans)})
plain <- function(d) data.frame(lapply(d, function(x) if (is.factor(x)) letters[as.integer(x)] else x))
stored <- lapply(list(warpbreaks = warpbreaks, esoph = esoph, InsectSprays = InsectSprays, menarche = menarche,
                      Insurance = Insurance, hills = hills), plain)
bundled <- function(name) read.csv(sprintf("../../lapdsl/data/sets/%s.csv", name))
sets <- c(stored, sapply(c("engel", "stackloss", "penguins"), bundled, simplify = FALSE))
sets$penguins <- na.omit(sets$penguins)
sets$penguins$sex <- factor(sets$penguins$sex)

fitted_by <- function(fitter, set, formula, weights, ...) {
  d <- sets[[set]]
  w <- if (nzchar(weights)) list(weights = eval(str2lang(weights), d))
  do.call(fitter, c(list(as.formula(formula), data = d, ...), w))
}
case <- function(data, noise, formula, weights, ...) list(data = data, noise = noise, formula = formula, weights = weights, ...)

counts <- function(set, law, formula, link = NULL, quasi = FALSE, weights = "", by = NULL) {
  family <- do.call(paste0(if (quasi) "quasi", law), as.list(link))
  control <- list(epsilon = 1e-14, maxit = 99)
  fit <- function(...) suppressWarnings(fitted_by(glm, set, formula, weights, family = family, control = control, ...))
  m <- fit()
  for (again in 1:40) m <- fit(start = coef(m)) # scoring converges slowly under probit and cloglog
  s <- summary(m)
  a <- anova(m, test = if (quasi) "F" else "Chisq")[-1, ]
  d <- drop1(m, test = "LRT")[-1, ]
  p <- predict(m, sets[[set]][3, ], type = "response", se.fit = TRUE)
  e <- if (!is.null(by)) summary(emmeans(m, by, type = "response", data = sets[[set]]))
  case(set, paste(c(law, if (!is.null(link)) paste0("link=", link), if (quasi) "dispersion=estimate"), collapse = " "),
    formula, weights, estimate = I(s$coefficients[, 1]), se = I(s$coefficients[, 2]), p_value = I(s$coefficients[, 4]),
    deviance = m$deviance, aic = m$aic, dispersion = s$dispersion, anova_change = I(a$Deviance), anova_p = I(a[[ncol(a)]]),
    rao = I(anova(m, test = "Rao")$Rao[-1]), drop1_statistic = I(d[[ncol(d) - 1]]), drop1_aic = I(if (quasi) numeric() else d$AIC),
    third_row = c(p$fit, p$se.fit), by = by, means = e[[2]], means_se = e$SE)
}

huber <- function(set, formula, k = 1.345, weights = "") {
  m <- fitted_by(rlm, set, formula, weights, k = k, acc = 1e-14, maxit = 2000)
  s <- summary(m)$coefficients
  case(set, paste0("huber k=", k), formula, weights, estimate = s[, 1], se = s[, 2], scale = m$s)
}

# Each of these has one optimum only.
quantile <- function(set, formula, null, tau, weights = "") {
  fit <- function(f) fitted_by(rq, set, f, weights, tau = tau)
  m <- fit(formula)
  iid <- suppressWarnings(summary(m, se = "iid"))$coefficients
  r <- c(m$residuals) * if (nzchar(weights)) m$weights else 1 # R's own `rho` leaves the weights out
  score <- anova(m, fit(null), test = "rank", score = "tau")$table
  case(set, paste0("quantile tau=", tau), formula, weights, null = null, estimate = iid[, 1], se = iid[, 2], p_value = iid[, 4],
    nid = suppressWarnings(summary(m, se = "nid"))$coefficients[, 2], deviance = 2 * sum(r * (tau - (r < 0))),
    powell = summary(m, se = "ker")$coefficients[, 2], loglik = c(logLik(m)),
    aic = c(AIC(m)), score = score$Tn, score_p = score$pvalue)
}

# In small samples the line that gives the sparsity is often one of several that fit equally well.
set.seed(1)
sparsities <- lapply(seq(13, 51, 2), function(n) {
  y <- round(rt(n, 3), 6)
  tau <- sample(c(0.23, 0.5, 0.71), 1)
  list(y = y, tau = tau, sparsity = unname(1 / suppressWarnings(summary(rq(y ~ 1, tau = tau), se = "iid", covariance = TRUE))$scale))
})

links <- c("logit", "probit", "cloglog")
cases <- list(
  glm = c(
    lapply(links, function(l) counts("menarche", "binomial", "cbind(Menarche, Total - Menarche) ~ Age", l)),
    lapply(links, function(l) counts("esoph", "binomial", "cbind(ncases, ncontrols) ~ agegp + alcgp + tobgp", l, by = "alcgp")),
    lapply(links, function(l) counts("penguins", "binomial", "sex ~ bill_depth_mm + species", l, by = "species")),
    list(
      counts("menarche", "binomial", "Menarche / Total ~ Age + I(Age^2)", weights = "Total"),
      counts("penguins", "binomial", "body_mass_g > 4000 ~ island + flipper_length_mm"),
      counts("esoph", "binomial", "cbind(ncases, ncontrols) ~ agegp + tobgp", "probit", TRUE, by = "tobgp"),
      counts("warpbreaks", "poisson", "breaks ~ wool * tension"),
      counts("warpbreaks", "poisson", "breaks ~ wool + tension", quasi = TRUE, by = "tension"),
      counts("InsectSprays", "poisson", "count ~ spray", by = "spray"),
      counts("InsectSprays", "poisson", "count ~ spray", quasi = TRUE),
      counts("Insurance", "poisson", "Claims ~ District + Group + Age + offset(log(Holders))"),
      counts("Insurance", "poisson", "Claims / Holders ~ Group + Age", quasi = TRUE, weights = "Holders"),
      counts("esoph", "poisson", "ncases ~ alcgp + tobgp", weights = "ncontrols + 1")
    )
  ),
  rlm = list(
    huber("stackloss", "stack.loss ~ ."), huber("stackloss", "stack.loss ~ .", 0.8),
    huber("stackloss", "stack.loss ~ Air.Flow", 2, "Water.Temp"), huber("engel", "foodexp ~ income"),
    huber("engel", "foodexp ~ income", weights = "1 / income"), huber("hills", "time ~ dist + climb"),
    huber("penguins", "body_mass_g ~ species * sex + flipper_length_mm"), huber("warpbreaks", "breaks ~ wool * tension")
  ),
  rq = c(
    lapply(c(0.1, 0.25, 0.5, 0.75, 0.9), function(t) quantile("engel", "foodexp ~ income", "foodexp ~ 1", t)),
    lapply(c(0.3, 0.5, 0.8), function(t) quantile("engel", "log(foodexp) ~ log(income) + income", "log(foodexp) ~ income", t)),
    list(
      quantile("engel", "foodexp ~ income", "foodexp ~ 1", 0.6, "1000 / income"),
      quantile("stackloss", "stack.loss ~ .", "stack.loss ~ Air.Flow + Acid.Conc.", 0.5),
      quantile("hills", "time ~ dist + climb", "time ~ dist", 0.7),
      quantile("penguins", "body_mass_g ~ bill_length_mm + bill_depth_mm", "body_mass_g ~ bill_length_mm", 0.9)
    )
  )
)
jsonlite::write_json(c(list(data = stored, sparsities = sparsities), cases), "laws.json", dataframe = "columns", digits = 13, auto_unbox = TRUE, null = "null")
