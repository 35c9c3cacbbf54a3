# Simulates the two files of docs/study.md, and then makes each of its tables. Run from this folder.
suppressMessages({library(lmerTest); library(emmeans); library(jsonlite)})
set.seed(20)
birds <- data.frame(bird = sprintf("B%02d", 1:24), diet = rep(c("control", "folate", "restricted"), 8))
birds$sex <- rep(c("f", "m"), each = 3, length.out = 24)
birds$mass <- round(rnorm(24, 18, 1.2), 1)
samples <- expand.grid(visit = c("before", "later"), bird = birds$bird, stringsAsFactors = FALSE)[-30, 2:1]
samples$plate <- sample(rep(c("P1", "P2", "P3"), length.out = nrow(samples)))
own <- match(samples$bird, birds$bird)
level <- rnorm(24, 0, 4)[own] + rnorm(nrow(samples), 0, 1.5) + c(P1 = 0, P2 = 2, P3 = -1)[samples$plate] +
  (samples$visit == "later") * c(control = 0, folate = 6, restricted = -1)[birds$diet[own]]
truth <- outer(level, c(42, 55, 48, 61, 37), "+") + rnorm(5 * nrow(samples), 0, 1.2)
twice <- rep(seq_len(nrow(samples)), each = 2)
cells <- matrix(sprintf("%.1f%%", truth[twice, ] + rnorm(10 * nrow(samples), 0, 1)), ncol = 5)
cells[sample(length(cells), 14)] <- ""
cells[11:12, 4] <- ""
rows <- apply(cbind(samples[twice, ], cells), 1, paste, collapse = ",")
writeLines(c("Pyrosequencing export (simulated)", "", "bird,visit,plate,CpG1,CpG2,CpG3,CpG4,CpG5", rows), "../../docs/study/pyro.csv")
write.csv2(setNames(birds, c("ring", names(birds)[-1]))[sample(24), ], "../../docs/study/birds.csv", row.names = FALSE, quote = FALSE)

wide <- read.csv("../../docs/study/pyro.csv", skip = 2)
wide[4:8] <- lapply(wide[4:8], function(text) as.numeric(sub("%", "", text)))
wide <- merge(wide, read.csv2("../../docs/study/birds.csv"), by.x = "bird", by.y = "ring")
long <- reshape(wide, direction = "long", varying = 4:8, v.names = "meth", timevar = "cpg", times = names(wide)[4:8])
d <- aggregate(meth ~ bird + visit + cpg + plate + diet, long, mean)
tight <- lmerControl(optCtrl = list(xtol_abs = 1e-12, ftol_abs = 1e-12))
d$meth <- d$meth / 100
fit <- lmer(meth ~ diet * visit + cpg + plate + (1 | bird / visit), d, control = tight)

sites <- do.call(rbind, lapply(split(d, d$cpg), function(one) {
  own <- lmer(meth ~ diet * visit + plate + (1 | bird), one, control = tight)
  test <- anova(own)["diet:visit", ]
  effects <- coef(summary(own))[c("dietfolate:visitlater", "dietrestricted:visitlater"), ]
  top <- effects[which.max(abs(effects[, 1])), ]
  margin <- qt(.975, top[["df"]]) * top[[2]]
  data.frame(n = nobs(own), estimate = top[[1]], se = top[[2]], lower = top[[1]] - margin, upper = top[[1]] + margin,
             df = test$NumDF, statistic = test[["F value"]], p_value = test[["Pr(>F)"]])
}))
sites$fdr <- p.adjust(sites$p_value, "BH")

# emmeans rounds the df down for Dunnett's method, so the bivariate t is integrated here at the df themselves.
differences <- contrast(emmeans(fit, ~ diet | visit, lmer.df = "satterthwaite"), "trt.vs.ctrl")
contrasts <- as.data.frame(summary(differences, adjust = "none"))
for (i in 1:4) {
  family <- which(contrasts$visit == contrasts$visit[i])
  correlation <- cov2cor(vcov(differences)[family, family])
  df <- contrasts$df[i]
  inside <- function(t) integrate(Vectorize(function(u) {
    end <- t * sqrt(qchisq(u, df) / df)
    mvtnorm::pmvnorm(-c(end, end), c(end, end), corr = correlation)
  }), 0, 1, rel.tol = 1e-8)$value
  contrasts$p_value[i] <- 1 - inside(abs(contrasts$t.ratio[i]))
  contrasts$margin[i] <- contrasts$SE[i] * uniroot(function(t) inside(t) - .95, c(2, 3), tol = 1e-9)$root
}
tests <- anova(fit)
write_json(list(
  sex = list(n = c(table(birds$sex, birds$diet)), share = c(prop.table(table(birds$sex, birds$diet), 2)),
             p_value = fisher.test(birds$sex, birds$diet)$p.value),
  mass = list(mean = tapply(birds$mass, birds$diet, mean), sd = tapply(birds$mass, birds$diet, sd),
              p_value = oneway.test(mass ~ diet, birds)$p.value),
  scan = as.list(sites),
  fit = list(estimate = unname(fixef(fit)), se = unname(coef(summary(fit))[, 2])),
  anova = list(df = tests$NumDF, change = tests[["Sum Sq"]], df_denominator = tests$DenDF,
               statistic = tests[["F value"]], p_value = tests[["Pr(>F)"]]),
  means = with(contrasts, list(estimate = estimate, se = SE, df = df, lower = estimate - margin,
                               upper = estimate + margin, p_value = p_value))
), "study.json", digits = NA, auto_unbox = TRUE)
