# Splines, add1, step, and emmeans' comparisons, on lm, glm and lmer fits. Run in this folder: Rscript questions.R
suppressMessages({library(emmeans); library(splines); library(lmerTest)})
emm_options(msg.interaction = FALSE, lmer.df = "satterthwaite")
set.seed(12)
n <- 96
d <- data.frame(
  g = sample(c("a", "b", "c", "ctrl"), n, TRUE, c(2, 3, 2, 4)), sex = sample(c("f", "m"), n, TRUE),
  dose = sample(c(0, 5, 20), n, TRUE), x = round(runif(n, 1, 9), 2), z = round(rnorm(n), 2), u = round(rnorm(n), 2),
  t = round(runif(n, 1, 4), 1), wt = round(runif(n, 0.5, 3), 1), id = sprintf("s%02d", sample(16, n, TRUE))
)
d$x <- d$x + 2 * (d$g == "a")
own <- rnorm(16)[as.integer(factor(d$id))]
d$y <- round(6 + (d$g == "b") + sin(d$x) + 0.2 * d$x * (d$g == "c") + 0.5 * d$z + 0.8 * own + rnorm(n), 2)
d$share <- round(plogis((d$y - 6) / 2), 3)
d$count <- rpois(n, d$t * exp(0.5 * (d$g == "b") + 0.1 * d$x))
d$alive <- rbinom(n, 1, plogis(d$x / 4 - 1 + (d$g == "b") + d$z))
logit <- qlogis

# `model` is what follows `fit` in lapdsl: a formula, then perhaps weights=wt.
fitted_model <- function(model, law = "normal") {
  arguments <- list(as.formula(sub(" weights=.*", "", model), globalenv()), data = quote(d))
  if (grepl("weights=", model)) arguments$weights <- quote(wt)
  if (grepl("|", model, fixed = TRUE)) {
    return(do.call("lmer", c(arguments, control = quote(lmerControl("bobyqa", optCtrl = list(rhoend = 1e-12))))))
  }
  if (law == "normal") return(do.call("lm", arguments))
  do.call("glm", c(arguments, family = law, control = list(list(epsilon = 1e-14))))
}
case <- function(model, law, ask, ...) {
  list(script = sprintf("noise %s; fit %s; %s", law, model, ask), columns = lapply(list(...), function(v) I(unname(v))))
}

# `question` takes the fit, and gives what emmeans makes of `ask`.
means <- function(model, ask, question, law = "normal", adjust = "none", tested = TRUE) {
  grid <- question(fitted_model(model, law))
  s <- summary(grid, infer = c(TRUE, tested), adjust = adjust)
  limits <- attr(s, "clNames")
  out <- case(model, law, paste("means", ask), estimate = s[[attr(s, "estName")]], se = s$SE, lower = s[[limits[1]]], upper = s[[limits[2]]])
  if (tested) out$columns[c("statistic", "p_value")] <- list(I(s[[ncol(s) - 1]]), I(s$p.value))
  out
}
plain <- function(...) means(..., tested = FALSE)

# emmeans' adjust = "mvt" is random, and right to 0.001. Miwa's method and quadrature over the scale give many digits.
dunnett <- function(model, ask, question, law = "normal") {
  grid <- question(fitted_model(model, law))
  s <- summary(grid, type = "link")
  r <- cov2cor(vcov(grid))
  inside <- function(c) mvtnorm::pmvnorm(rep(-c, nrow(r)), rep(c, nrow(r)), corr = r, algorithm = mvtnorm::Miwa(512))[1]
  tail <- function(t, df) {
    if (!is.finite(df)) return(1 - inside(t))
    integrate(function(v) sapply(v, function(w) (1 - inside(t * sqrt(w / df))) * dchisq(w, df)),
              qchisq(1e-12, df), qchisq(1 - 1e-12, df), rel.tol = 1e-8)$value
  }
  multiple <- sapply(unique(s$df), function(df) uniroot(function(t) tail(t, df) - 0.05, c(2, 4), tol = 1e-8)$root)
  margin <- s$SE * multiple[match(s$df, unique(s$df))]
  back <- if (law == "normal") identity else exp
  out <- case(model, law, paste("means", ask), estimate = back(s$estimate), lower = back(s$estimate - margin),
              upper = back(s$estimate + margin), p_value = mapply(tail, abs(s$estimate / s$SE), s$df))
  c(out, list(emmeans = I(summary(grid, adjust = "mvt")$p.value)))
}
versus <- function(fit, ...) contrast(emmeans(fit, "g", ...), "trt.vs.ctrl", ref = 4)
planned <- list(c(0.5, 0.5, 0, -1), c(1, -1, 0, 0))
two <- 'contrast=["(a + b)/2 - ctrl", "a - b"]'
mixed <- "y ~ g * x + sex + (1 | id)"

spline <- function(term, law = "normal", response = "y", rest = "") {
  model <- paste(response, "~", term, rest)
  fit <- fitted_model(model, law)
  new <- data.frame(x = c(-1, 1.5, 4, 8.25, 14), g = "b")
  typed <- paste("predict x=[-1, 1.5, 4, 8.25, 14]", if (startsWith(term, "g")) "g=b" else "")
  table <- coef(summary(fit))
  at <- if (rest == "") predict(fit, new, type = "response") else predict(fit, new, re.form = NA)
  list(case(model, law, "summary", term = rownames(table), estimate = table[, 1], se = table[, 2]), case(model, law, typed, estimate = at))
}

added <- function(model, scope, law = "normal") {
  fit <- fitted_model(model, law)
  table <- add1(fit, as.formula(scope), test = if (law == "normal") "F" else "LRT")
  case(model, law, paste("add1", scope), term = rownames(table)[-1], df = table$Df[-1], statistic = table[-1, ncol(table) - 1],
       p_value = table[-1, ncol(table)], aic = table$AIC[-1] - table$AIC[1] + AIC(fit))
}
added_mixed <- function(model, terms) {
  larger <- lapply(terms, function(term) fitted_model(paste(model, "+", term)))
  tests <- do.call(rbind, Map(function(fit, term) drop1(fit)[term, ], larger, terms))
  case(model, "normal", paste("add1 ~ . +", paste(terms, collapse = " + ")), term = terms, statistic = tests$`F value`,
       df_denominator = tests$DenDF, p_value = tests$`Pr(>F)`, aic = sapply(larger, function(fit) AIC(lme4::refitML(fit))))
}

stepped <- function(model, ask, law = "normal", k = 2, ...) {
  fit <- fitted_model(model, law)
  path <- stats::step(fit, trace = 0, k = k, ...)$anova
  moves <- as.character(path$Step)[-1]
  case(model, law, paste("step", ask), action = c("start", ifelse(startsWith(moves, "+"), "add", "drop")),
       term = c(NA, substring(moves, 3)), df_residual = path$`Resid. Df`, aic = path$AIC - path$AIC[1] + AIC(fit, k = k))
}
# R's step takes no lmer fit, so this follows the AIC of lme4's drop1.
stepped_mixed <- function(model) {
  fit <- lme4::lmer(as.formula(model), d, REML = FALSE)
  term <- NA
  aic <- AIC(fit)
  repeat {
    table <- drop1(fit)
    if ((best <- which.min(table$AIC)) == 1) break
    term <- c(term, rownames(table)[best])
    fit <- update(fit, paste(". ~ . -", rownames(table)[best]))
    aic <- c(aic, AIC(fit))
  }
  case(model, "normal", "step", term = term, aic = aic)
}

robust_wald <- function(model, law, terms) {
  fit <- fitted_model(model, law)
  v <- sandwich::sandwich(fit)
  table <- (if (law == "normal") car::Anova(fit, vcov. = v) else car::Anova(fit, vcov. = v, test.statistic = "Wald"))[terms, ]
  case(model, law, "drop1 test=wald se=sandwich", statistic = table[[2]], p_value = table[[3]])
}
ratios <- function(model, law) {
  fit <- fitted_model(model, law)
  ends <- exp(if (law == "normal") confint(fit) else confint.default(fit))
  case(model, law, "confint method=wald exp=true", estimate = exp(coef(fit)), lower = ends[, 1], upper = ends[, 2])
}
tested <- function(model, ask, hypothesis, law = "normal") {
  s <- summary(multcomp::glht(fitted_model(model, law), hypothesis))$test
  case(model, law, paste("estimate", ask), statistic = s$tstat, p_value = as.numeric(s$pvalues))
}
overall <- function(model, law = "normal") {
  fit <- fitted_model(model, law)
  s <- if (class(fit)[1] == "lm") summary(fit) else list()
  list(script = sprintf("noise %s; fit %s; summary", law, model), bic = BIC(fit), r2 = s$r.squared, adjusted = s$adj.r.squared, f = unname(s$fstatistic))
}
errors <- summary(ref_grid(fitted_model("y ~ g + x"), at = list(g = "b", x = c(2, 7)), vcov. = sandwich::sandwich), infer = TRUE)

answers <- list(
  data = as.list(d),
  tables = c(
    spline("ns(x, df = 3)"), spline("ns(x, 1)"), spline("g * ns(x, 2)"), spline("0 + ns(x, df = 5, intercept = TRUE)"),
    spline("ns(x, knots = c(6, 3), Boundary.knots = c(2, 8))"), spline("ns(log(x + 2), df = 4)"),
    suppressWarnings(c(
      spline("bs(x, df = 5)"), spline("bs(x)"), spline("bs(x, knots = 5, degree = 1)"), spline("0 + bs(x, df = 6, degree = 2, intercept = TRUE)"),
      spline("bs(x, df = 4)", "poisson", "count"), spline("g + ns(x, df = 4)", rest = "+ (1 | id)")
    )),
    list(
      plain("y ~ g * ns(x, df = 3)", "g", function(f) emmeans(f, "g")),
      plain("y ~ g + bs(x, df = 5)", "g x=4", function(f) emmeans(f, "g", at = list(x = 4))),
      plain("y ~ g * x", "g x=[2, 7]", function(f) emmeans(f, ~ g | x, at = list(x = c(2, 7)))),
      plain("y ~ g * sex", "g sex=f", function(f) emmeans(f, "g", at = list(sex = "f"))),
      plain("y ~ g * factor(dose)", "g dose=5", function(f) emmeans(f, "g", at = list(dose = 5))),
      plain("count ~ g + offset(log(t))", "g t=1", function(f) emmeans(f, "g", offset = log(1), type = "response"), "poisson"),
      plain("alive ~ g + x", "g scale=link", function(f) emmeans(f, "g"), "binomial"),
      plain(mixed, "g x=4", function(f) emmeans(f, "g", at = list(x = 4))),
      means("y ~ g * x", "g x=[2, 7] pairs=true", function(f) pairs(emmeans(f, ~ g | x, at = list(x = c(2, 7)))), adjust = "tukey"),
      means("y ~ g + ns(x, 3)", "x x=[2, 7] pairs=true", function(f) pairs(emmeans(f, "x", at = list(x = c(2, 7))))),
      means("y ~ g * sex", 'g | sex versus="ctrl" adjust=holm', function(f) versus(f, by = "sex"), adjust = "holm"),
      means("y ~ factor(dose)", "dose versus=0 adjust=none", function(f) contrast(emmeans(f, "dose"), "trt.vs.ctrl")),
      means("y ~ g + x weights=wt", paste("g", two), function(f) contrast(emmeans(f, "g"), planned)),
      means("y ~ g * sex", "g | sex contrast=[0.5, 0.5, 0, -1]", function(f) contrast(emmeans(f, ~ g | sex), planned[1])),
      means("y ~ g * sex", "g, sex contrast=[1, 0, 0, -1, -1, 0, 0, 1]", function(f) contrast(emmeans(f, ~ g * sex), list(c(1, 0, 0, -1, -1, 0, 0, 1)))),
      means("alive ~ g + x", paste("g adjust=bonferroni", two), function(f) contrast(emmeans(f, "g", type = "response"), planned), "binomial", "bonferroni"),
      means(mixed, paste("g", two), function(f) contrast(emmeans(f, "g"), planned)),
      means("y ~ g * x", "g slope=x", function(f) emtrends(f, "g", "x")),
      means("y ~ g * x + sex", "g slope=x pairs=true", function(f) pairs(emtrends(f, "g", "x")), adjust = "tukey"),
      means("y ~ g * ns(x, 3)", "g slope=x x=[3, 6]", function(f) emtrends(f, ~ g | x, "x", at = list(x = c(3, 6)), delta.var = 1e-7)),
      means("y ~ log(x) * z", "z slope=x z=[-1, 1]", function(f) emtrends(f, "z", "x", at = list(z = c(-1, 1)), delta.var = 1e-7)),
      means("count ~ g * x", "g slope=x pairs=true", function(f) pairs(emtrends(f, "g", "x")), "poisson", "tukey"),
      means(mixed, "g slope=x", function(f) emtrends(f, "g", "x")),
      plain("log(y) ~ g + x", "g scale=response", function(f) emmeans(f, "g", type = "response")),
      plain("log2(y) ~ g", "g scale=response", function(f) emmeans(f, "g", type = "response")),
      plain("log(y + 1) ~ g", "g scale=response", function(f) emmeans(f, "g", type = "response")),
      plain("sqrt(y) ~ g", "g scale=response", function(f) emmeans(f, "g", type = "response")),
      plain("logit(share) ~ g", "g scale=response", function(f) emmeans(f, "g", type = "response")),
      plain("asin(sqrt(share)) ~ g", "g scale=response", function(f) update(emmeans(f, "g"), tran = make.tran("asin.sqrt"), type = "response")),
      plain("log(y) ~ g + (1 | id)", "g scale=response", function(f) emmeans(f, "g", type = "response")),
      means("log10(y) ~ g", "g scale=response pairs=true", function(f) pairs(emmeans(f, "g", type = "response")), adjust = "tukey"),
      means("logit(share) ~ g", paste("g scale=response", two), function(f) contrast(emmeans(f, "g", type = "response"), planned)),
      means("sqrt(y) ~ g", "g scale=response pairs=true adjust=none", function(f) pairs(emmeans(f, "g"))),
      plain("y ~ g + x", "g se=sandwich", function(f) emmeans(f, "g", vcov. = sandwich::sandwich)),
      means("count ~ g + x", "g pairs=true se=sandwich", function(f) pairs(emmeans(f, "g", vcov. = sandwich::sandwich, type = "response")), "poisson", "tukey"),
      case("y ~ g + x", "normal", "predict g=b x=[2, 7] se=sandwich", se = errors$SE, lower = errors$lower.CL),
      robust_wald("y ~ g + x + z", "normal", 1:3), robust_wald("count ~ g + x", "poisson", 1:2),
      ratios("alive ~ g + x", "binomial"), ratios("log(y) ~ g", "normal"),
      tested("y ~ x + z", 'coef("z") null=1', "z = 1"), tested("y ~ x + z", 'coef("z") - 2 * coef("x")', "z - 2 * x = 0"),
      tested("alive ~ x + z", 'exp(coef("z")) null=exp(0.5)', "z = 0.5", "binomial"),
      added("y ~ x", "~ . + g + z + sex"), added("y ~ g + x + z weights=wt", "~ .^2"), added("y ~ 1", "~ g * ns(x, 3)"),
      added("alive ~ x", "~ . + g + z", "binomial"), added("count ~ g + offset(log(t))", "~ . + x + u", "poisson"),
      added_mixed("y ~ x + (1 | id)", c("g", "z")),
      stepped("y ~ g * x + sex * z + u + t", ""), stepped("y ~ g * x + sex * z + u + t weights=wt", "criterion=bic", k = log(n)),
      stepped("y ~ 1", "~ g * x + z + u + sex direction=forward", scope = ~ g * x + z + u + sex, direction = "forward"),
      stepped("y ~ u + t", "~ . + g * x + z", scope = ~ u + t + g * x + z),
      stepped("y ~ g + u + t + sex", "keep=[u, sex] k=4", k = 4, scope = list(lower = ~ u + sex), direction = "backward"),
      stepped("alive ~ g + x * z + u", "", "binomial"), stepped("count ~ z + offset(log(t))", "~ . + g + x + u", "poisson", scope = ~ z + g + x + u),
      stepped_mixed("y ~ g + x + z + u + sex + t + (1 | id)")
    )
  ),
  dunnett = list(
    dunnett("y ~ g", 'g versus="ctrl"', versus), dunnett("y ~ g * x", 'g versus="ctrl" x=9', function(f) versus(f, at = list(x = 9))),
    dunnett("y ~ g + x", 'g versus="ctrl" se=sandwich', function(f) versus(f, vcov. = sandwich::sandwich)),
    dunnett("y ~ g * x", 'g versus="ctrl" slope=x', function(f) contrast(emtrends(f, "g", "x"), "trt.vs.ctrl", ref = 4)),
    dunnett("count ~ g + z", 'g versus="ctrl"', versus, "poisson"), dunnett("y ~ g + x + (1 | id)", 'g versus="ctrl"', versus),
    dunnett("y ~ g + x", 'g adjust=dunnett contrast=["a - b", "b - c", "c - ctrl"]',
            function(f) contrast(emmeans(f, "g"), list(c(1, -1, 0, 0), c(0, 1, -1, 0), c(0, 0, 1, -1))))
  ),
  summaries = list(
    overall("y ~ g + x"), overall("y ~ g + x weights=wt"), overall("y ~ 0 + x + z"), overall("alive ~ x", "binomial"),
    overall("count ~ g", "poisson"), overall("y ~ g + (1 | id)")
  )
)
writeLines(jsonlite::toJSON(answers, auto_unbox = TRUE, digits = I(11), na = "null", null = "null"), "questions.json")
