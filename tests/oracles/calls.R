# Runs calls/course.R, and stores each line's numbers under the kind and the key of lapdsl's result. Run from this folder.
set.seed(23)
d <- expand.grid(dose = c("high", "low", "mid"), subject = sprintf("s%02d", 1:20), stringsAsFactors = TRUE)
n <- nrow(d)
d$arm <- ifelse(as.integer(d$subject) <= 10, "a", "b")
d$block <- sample(1:4, n, replace = TRUE)
d$site <- replace(sample(c("north", "south", "west"), n, replace = TRUE, prob = 3:1), c(4, 9), NA)
d$x <- round(rnorm(n), 3)
d$y <- replace(round(0.6 * d$x + 0.8 * (d$dose == "mid") + ifelse(d$arm == "a", 0.7, 2) * rnorm(n), 2), c(2, 30, 31), NA)
d$before <- round(rnorm(n, 10, 2), 3)
d$after <- round(d$before + 0.6 + 2 * (d$dose == "high") + rnorm(n), 3)
d$score <- round(1.5 * rnorm(20)[d$subject] + 0.3 * d$x + 0.7 * (d$dose == "low") + rnorm(n), 2)
d$cured <- rbinom(n, 1, plogis(d$x + (d$arm == "b") - 0.5))
d$trials <- sample(8:20, n, replace = TRUE)
d$hits <- rbinom(n, d$trials, plogis(0.3 * d$x + rnorm(20)[d$subject]))
d$count <- rnbinom(n, mu = d$trials / 3, size = 3)
write.csv(d, "calls/trial.csv", row.names = FALSE, quote = FALSE)
rm(d, n)

want <- function(kind, ..., tolerance = 1e-6, sorted = FALSE) {
  values <- lapply(list(...), function(x) as.list(unname(if (sorted) sort(x) else as.vector(x[!is.na(x)]))))
  list(list(kind = kind, values = Filter(length, values), tolerance = tolerance, sorted = sorted))
}
coefficients_of <- function(table, tolerance = 1e-6) {
  tested <- grepl("^Pr", tail(colnames(table), 1))
  want("summary", estimate = table[, 1], se = table[, 2], p_value = if (tested) table[, ncol(table)], tolerance = tolerance)
}
of_test <- function(test, call) {
  ends <- c(test$conf.int)
  ends[is.infinite(ends)] <- NA
  if (grepl("t-test", test$method)) {
    kind <- if (grepl("Two Sample", test$method)) "means" else "confint"
    c(want("compare", p_value = test$p.value, statistic = test$statistic^2), want(kind, lower = ends[1], upper = ends[2]))
  } else if (grepl("correlation", test$method)) {
    c(want("compare", p_value = test$p.value), want("print", value = test$estimate))
  } else if (grepl("Shapiro", test$method)) {
    want("normality", p_value = test$p.value, statistic = test$statistic)
  } else if (grepl("One-way|Kruskal", test$method)) {
    want("compare", p_value = test$p.value, statistic = test$statistic)
  } else if (grepl("Fisher|Exact", test$method)) {
    rough <- want("table", estimate = test$estimate, lower = ends[1], upper = ends[2], tolerance = 1e-3)
    c(want("table", p_value = test$p.value), if (length(ends)) rough)
  } else {
    want("table", p_value = test$p.value, statistic = test$statistic)
  }
}
of_tables <- function(table, call) {
  last <- table[[grep("^Pr|^pvalue", names(table))]]
  kind <- if (grepl("^(drop1|add1)", call)) substr(call, 1, regexpr("\\(", call) - 1) else "anova"
  several <- grepl("^anova\\((lm\\(|\\w+, \\w+[,()])", call)
  if (grepl("III", call)) last <- last[-1]
  want(if (several) "compare" else kind, p_value = last, tolerance = if (grepl("\\([rhg]", call)) 1e-3 else 1e-6)
}
numbers_of <- function(value, call) {
  is <- function(...) inherits(value, c(...))
  starts <- function(pattern) grepl(paste0("^", pattern), call)
  if (starts("(library|d |d\\$|new|high|tea)")) return(list())
  if (is("htest")) return(of_test(value, call))
  if (is("pairwise.htest")) return(want("means", p_value = value$p.value))
  if (is("summary.aov")) return(of_tables(value[[1]], call))
  if (is("summary.aovlist")) return(want("anova", p_value = unlist(lapply(value, function(s) s[[1]][["Pr(>F)"]])), tolerance = 1e-4))
  if (is("anova")) return(of_tables(value, call))
  if (is("anova.rq")) return(of_tables(value$table, call))
  if (is("summary.lm", "summary.rq")) return(coefficients_of(coef(value)))
  if (is("summary.glm", "summary.merMod", "summary.rlm")) return(coefficients_of(coef(value), 1e-3))
  if (is("merMod")) return(want("fit", estimate = lme4::fixef(value), tolerance = 1e-3))
  if (is("lm", "rq")) {
    kind <- if (grepl("step\\(|^m1$", call)) "summary" else "fit"
    return(want(kind, estimate = coef(value), tolerance = if (is("rlm")) 1e-3 else 1e-6))
  }
  if (is("TukeyHSD")) {
    rows <- do.call(rbind, value)
    return(want("means", estimate = -rows[, 1], lower = -rows[, 3], p_value = rows[, 4], tolerance = 1e-4, sorted = TRUE))
  }
  if (is("emmGrid")) {
    table <- summary(value)
    estimate <- table[[which(names(table) == "SE") - 1]]
    lower <- unlist(table[grep("lower|LCL", names(table))])
    return(want("means", estimate = estimate, se = table$SE, lower = lower, p_value = table$p.value, tolerance = 1e-4))
  }
  if (is("VarCorr.merMod")) return(want("groups", sd = as.data.frame(value)$sdcor, tolerance = 1e-4))
  if (is("ranef.mer")) return(want("groups", estimate = value[[1]][[1]], tolerance = 1e-4))
  if (is("logLik")) return(want("summary", loglik = c(value)))
  if (starts("prop.table")) return(want("table", share.1 = c(value[, 2], 1)))
  if (is("table")) return(want("table", counts = t(value)))
  if (starts("aggregate")) return(want("describe", mean = value[[2]]))
  if (starts("tapply")) return(want("describe", sd = value))
  if (starts("[AB]IC") && is("data.frame")) return(do.call(want, c("compare", setNames(value[2], tolower(names(value)[2])))))
  if (starts("AIC")) return(want("summary", aic = value))
  if (starts("vif")) return(want("collinearity", statistic = max(value)))
  if (starts("(coef|fixef)")) return(want("summary", estimate = value, tolerance = 1e-5))
  if (starts("exp\\(coef")) return(want("confint", estimate = value))
  if (starts("(confint|exp)")) return(want("confint", lower = value[, ncol(value) - 1], upper = value[, ncol(value)], tolerance = 2e-3))
  if (starts("predict") && is.matrix(value)) return(want("predict", estimate = value[, 1], lower = value[, 2], upper = value[, 3]))
  if (starts("predict")) return(want("predict", estimate = value, tolerance = 1e-5))
  want("print", value = value)
}

here <- setwd("calls")
script <- parse("course.R", keep.source = TRUE)
answers <- Map(function(expression, place) {
  value <- suppressWarnings(suppressMessages(eval(expression, globalenv())))
  call <- as.character(place)[1]
  list(line = place[1], call = call, wanted = suppressMessages(numbers_of(value, call)))
}, script, attr(script, "srcref"))
setwd(here)
jsonlite::write_json(Filter(function(one) length(one$wanted), answers), "calls.json", digits = 11, auto_unbox = TRUE)
