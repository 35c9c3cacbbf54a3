# Simulates the two files of docs/study.md, and then analyses them with lmerTest and emmeans. Run from this folder.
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
fit <- lmer(meth ~ diet * visit + cpg + plate + (1 | bird / visit), d,
            control = lmerControl(optCtrl = list(xtol_abs = 1e-12, ftol_abs = 1e-12)))
grid <- emmeans(fit, ~ diet | visit, lmer.df = "satterthwaite")
write_json(list(
  describe = do.call(data.frame, aggregate(meth ~ visit + diet, d, function(y) c(mean = mean(y), sd = sd(y)))),
  anova = unname(anova(fit)[["Pr(>F)"]]),
  contrasts = as.data.frame(summary(contrast(grid, "trt.vs.ctrl"), adjust = "mvt"))
), "study.json", digits = NA, auto_unbox = TRUE)
