# Rscript tests/oracles/tables.R > tests/oracles/tables.json
# Descriptives, functions of expressions, merge, reshape and aggregate, on a simulated study with gaps and ties.
set.seed(12)
n <- 60
d <- data.frame(bird = rep(sprintf("B%02d", 1:15), each = 4), visit = rep(1:2, each = 2), rep = 1:2,
                g = sample(c("ctl", "High", " low "), n, TRUE), x = round(rnorm(n), 1), k = rpois(n, 2))
for (j in 1:3) d[[paste0("CpG", j)]] <- replace(round(runif(n) + d$x / 5, 3), sample(n, 9), NA)
d$g <- trimws(d$g)
d$y <- round(1 + d$x + rnorm(n), 3)
sheet <- data.frame(bird = sprintf("B%02d", c(17, 13:1)), mass = round(rnorm(14, 20), 2))

figures <- function(v) {
  w <- v[!is.na(v)]
  q <- unname(quantile(w))
  list(n = length(w), missing = sum(is.na(v)), mean = mean(w), sd = sd(w), median = median(w), mad = mad(w),
       min = q[1], q1 = q[2], q3 = q[4], max = q[5])
}
described <- list()
for (v in c("CpG1", "CpG2", "k")) for (g in c("ctl", "High", "low")) for (visit in 1:2) {
  described[[length(described) + 1]] <-
    c(list(variable = v, g = g, visit = as.character(visit)), figures(d[d$g == g & d$visit == visit, v]))
}
values <- function(texts) sapply(texts, function(t) unname(eval(parse(text = t), d)), simplify = FALSE)
printed <- values(c(
  "mean(x)", "sd(x)", "var(x)", "median(x)", "mad(x)", "mad(x, center=0, constant=1)", "IQR(x)", "range(x)", "sum(k)",
  "length(x)", "mad(CpG1, na.rm=TRUE)", "quantile(CpG2, c(0.1, 0.33, 0.9), na.rm=TRUE)", "sum(x > 0)", "cov(x, y)",
  "cor(x, y)", "cor(x, k, method='spearman')", "cor(x, k, method='kendall')", "cor(x, y, method='kendall')",
  "cor(CpG1, CpG2, use='complete.obs')", "cor(CpG1, k, use='complete', method='spearman')", "asin(sqrt(0.3))",
  "rowMeans(cbind(CpG1, CpG2, CpG3))", "rowMeans(cbind(CpG1, CpG2), na.rm=TRUE)", "rowSums(cbind(CpG1, x))",
  "rowSums(cbind(CpG1, CpG2, CpG3), na.rm=TRUE)", "paste(bird, visit)", "paste(g, CpG1, x > 0, sep='_')",
  "paste0('v', visit)", "substr(bird, 2, 3)", "substr(g, 0, k)", "substr(g, nchar(g) - 1, 99)", "toupper(g)",
  "tolower(g)", "trimws(paste0(' ', g, '  '))"))
cpgs <- d[paste0("CpG", 1:3)]
long <- reshape(d, varying = names(cpgs), v.names = "meth", timevar = "cpg", times = names(cpgs), direction = "long")
averaged <- function(f) aggregate(meth ~ bird + cpg, long, f)
fit <- lm(CpG1 ~ x + g, d, weights = k + 1, na.action = na.exclude)
counts <- glm(k ~ x, poisson, d, control = list(epsilon = 1e-14))
cat(jsonlite::toJSON(list(
  data = as.list(d), sheet = sheet, described = described, printed = printed,
  counts = unclass(unname(table(factor(d$g, c("ctl", "High", "low")), d$k))),
  complete = unname(cor(cpgs, use = "complete.obs")), pairwise = unname(cor(cpgs, use = "pairwise.complete.obs")),
  merged = merge(d, sheet, all.x = TRUE)[c("bird", "visit", "rep", "mass")],
  long = data.frame(long[c("bird", "visit", "rep", "cpg", "meth")], row.names = NULL),
  mean = averaged(mean), median = averaged(median),
  residuals = unname(residuals(fit)), fitted = unname(fitted(fit)),
  poisson = list(fitted = unname(fitted(counts)), residuals = unname(residuals(counts, "response")))
), digits = NA, auto_unbox = TRUE, na = "null"), "\n", sep = "")
