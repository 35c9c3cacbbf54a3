# R's model matrices, expression values, deparsing and collation. Run in this folder: Rscript formulas.R
# A matrix is stored as its names and t(probe) %*% X for three irregular vectors, which keeps the file small.
invisible(Sys.setlocale("LC_CTYPE", "C.UTF-8"))
icuSetCollate(locale = "en_US")
set.seed(3)
n <- 47
d <- data.frame(
  y = round(rexp(n) + 0.1, 3),
  a = sample(c("ctl", "Low", "high"), n, TRUE, c(5, 3, 2)),
  b = sample(c("f", "m"), n, TRUE, c(2, 1)),
  c = sample(c("s1", "s10", "s2", "S3", "s5"), n, TRUE),
  x = round(rnorm(n, 5, 1.5), 2),
  z = round(runif(n, 1, 9), 1),
  dose = sample(c(0, 2.5, 10, 1e5), n, TRUE),
  ok = runif(n) < 0.6,
  `body mass` = round(runif(n, 20, 40), 1),
  w = replace(round(rnorm(n), 2), c(3, 11, 12), NA),
  g = replace(sample(c("u", "v", "w"), n, TRUE), c(3, 20), NA),
  check.names = FALSE
)
probe <- cbind(sin(1:n), cos(sqrt(2) * 1:n), sqrt(1:n))

matrix_of <- function(formula, contrasts = "treatment") {
  old <- options(contrasts = rep(paste0("contr.", contrasts), 2))
  on.exit(options(old))
  frame <- model.frame(formula, d, drop.unused.levels = TRUE)
  x <- model.matrix(terms(frame), frame)
  used <- probe[as.integer(rownames(frame)), ]
  offset <- model.offset(frame)
  list(
    contrasts = contrasts, n = nrow(x), names = I(colnames(x)), assign = I(attr(x, "assign")),
    labels = I(attr(terms(frame), "term.labels")), probed = I(c(t(used) %*% x)),
    response = sum(used[, 1] * model.response(frame)), offset = if (is.null(offset)) NA else sum(used[, 1] * offset)
  )
}

right <- c(
  "1", "x", "a", "ok", "a + x", "x + a", "a * b", "b * a", "a:b", "a + a:b", "b + a:b", "a:b + a", "a * x", "x:a",
  "a + a:x", "x + a:x", "a * b * c", "a:b:c", "a + b + a:b:c", "a:b + a:c", "a:b + a:b:c", "x:a + a:b", "a:b:x + a:b",
  "a/b", "a/x", "a/b/c", "(a + b)/c", "a/(b + x)", "a + b %in% a", "b %in% a", "(b + x) %in% (a + ok)",
  "(a + b + x)^2", "(a + b + x + z)^2", "(a + b + x + z)^3", "(a + b)^5", "(a:b + x + z)^2", "(a + b + x)^2 - a:b",
  "a * b - a", "a * b * x - a:b:x", "a * b - b:a", "a * b - (a + b)", "(a + b) * (x + z)", "(a + b):(x + z)", "a * (b + x)",
  "x * z", "x:z + z:x", "a:a", "x^2", "0 + a", "a - 1", "-1 + a + b", "0 + x", "0 + x + a", "0 + a * b", "0 + a:b",
  "0 + a:x", "0 + x + a:x", "0 + x:a + b", "0 + a:x + b:z", "0 + a:b + c:x", "0 + x + z + x:a + z:b", "0 + ok", "0 + a/x",
  "0 + x + x:a:b", "0 + a:b + a:b:ok", "a - 1 + 1", "a - 0", "a + 0 - 0", "1 + a - (b - 1)", "(0 + a) * x", "(1 + a):x",
  "I(x*2)", "x + I(x^2)", "I(x/z) + I(x - z)", "I((x + 1)^2)", "I(-x)", "I(x %% 2)", "x %/% 2 + z", "log(x) + sqrt(z)", "log(z, 2):a",
  "log(z, base=10)", "I(x * 1e5) + I(z * 0.0001)", "factor(dose)", "factor(dose) * b", "as.factor(dose):x", "dose + factor(dose)",
  "poly(x, 2)", "poly(x, 1)", "poly(x, 5)", "poly(x, degree=3) * b", "poly(x, 2):poly(z, 2)", "a:poly(x, 2)",
  "poly(x, 3, raw=TRUE)", "poly(log(z), 2, raw=T)", "scale(x)", "scale(x) * a", "scale(x, scale=FALSE)",
  "scale(x, center=FALSE)", "scale(x, 2, 3)", "I(x - mean(x))", "scale(w) + x", "poly(x, 2) + w", "I(x - median(x)) + g",
  "ok * a", "ok:x", "(x > 5)", "I(x > 5) * b", "I(a == 'ctl')", "!ok", "I(a %in% c('ctl', 'Low'))", "I(x > 5 & !ok)", "is.na(w)",
  "ifelse(x > 5, 'hi', 'lo')", "x + offset(z)", "offset(log(z)) + a + offset(x)", "offset(z)", "`body mass` * b",
  "log(`body mass`)", "w * g", "g:b", "relevel(factor(a), ref='Low')", "relevel(factor(a), 3)",
  "factor(a, levels=c('Low', 'high', 'ctl'))", "factor(b, labels=c('F', 'M'))", "cut(x, c(0, 4, 6.25, Inf))",
  "cut(z, c(1, 3, 9), include.lowest=TRUE)", "interaction(a, b)", "as.numeric(ok)", "pmin(x, 5) + pmax(z, 3)",
  "cut(x, 3)", "cut(w, 4, right=FALSE)", "cut(x, quantile(x))", "cut(z, quantile(z, c(0, 0.3, 1)), include.lowest=TRUE)",
  "I(as.character(dose) == '10')",
  ".", ". - c - dose + w:g", "z:x + . + log(x)", "(. - c - a - dose - `body mass`)^2"
)
coded <- c("a", "c", "a * b", "a/c", "0 + c + a", "c * x", "ok * factor(dose)", "b:c + c")
formulas <- c(paste("y ~", right), "log(y) ~ .", "y/z ~ .", "I(y > 1) ~ a", "sqrt(y) + 1 ~ x")
matrices <- lapply(formulas, function(f) c(formula = f, matrix_of(as.formula(f))))
for (kind in c("sum", "helmert", "poly")) for (f in paste("y ~", coded)) {
  matrices <- c(matrices, list(c(formula = f, matrix_of(as.formula(f), kind))))
}

changes <- list(
  c("y ~ a * b", ". ~ . - a:b"), c("y ~ a * b", ". ~ . - a"), c("y ~ a + x", "~ . + z"), c("y ~ a + x", ". ~ . * b"),
  c("y ~ 0 + a + x", ". ~ . - x"), c("y ~ 0 + a", ". ~ . + 1"), c("y ~ a + offset(z)", ". ~ . + x"), c("y ~ a", "log(.) ~ ."),
  c("y ~ a + b + x", ". ~ .^2"), c("log(y) ~ a * x", "~ 1"), c("y ~ a * x", ". ~ b + ."), c("y ~ a + x", ". ~ . - 1"),
  c("y + 1 ~ a", ". * 2 ~ .")
)
updates <- lapply(changes, function(pair) {
  c(previous = pair[1], formula = pair[2], matrix_of(update(as.formula(pair[1]), as.formula(pair[2]))))
})

sources <- c(
  "x+z*2-1", "-x^2", "2^-w", "(x-z)/w", "x%%2", "-x%%2", "-x%/%2", "w^0", "ok+1", "-ok", "w>0", "w>0&ok", "w>0|ok", "!(w>0)", "!w",
  "g=='u'", "'u'!=g", "g%in%c('u','w')", "g%in%c('u',NA)", "w%in%c(NA,1)", "dose%in%0:10", "a==g", "ok==TRUE", "factor(dose)==10",
  "dose=='10'", "is.na(g)", "is.finite(1/dose)", "ifelse(w>0,x,-z)", "ifelse(ok,g,'none')", "ifelse(ok,NA,x)", "ifelse(ok,NA,g)",
  "ifelse(ok,w>0,FALSE)", "log(w)", "log(z,3)", "log2(z)+log10(z)+log1p(z)", "exp(w)+expm1(w)", "sqrt(w)", "abs(w)*sign(w)",
  "qlogis(z/10)", "plogis(w)", "asin(sqrt(z/10))", "floor(w)+ceiling(w)+trunc(w)", "round(z)", "round(x,1)", "round(y,2)",
  "round(x*100,-1)", "pmin(w,0,x-5)", "pmax(w,0,na.rm=TRUE)", "x-mean(x)", "w-median(w,na.rm=TRUE)", "x/sd(x)+var(z)",
  "x-min(x,z)+max(w,na.rm=TRUE)", "x/sum(ok)", "x>quantile(x,0.3)", "rank(z)", "scale(w)", "as.numeric(factor(a))",
  "as.integer(factor(dose))", "as.integer(w)", "as.numeric(as.character(factor(dose)))", "as.character(dose)",
  "cut(x,c(4,5,6),right=FALSE)", "cut(x,c(0,5,10),labels=c('lo','hi'))", "interaction(g,b)", "sin(pi*x)+cos(x)+tanh(w)",
  "`body mass`*1e-4+100000+123456.7"
)
expressions <- lapply(sources, function(text) {
  value <- suppressWarnings(eval(str2lang(text), d))
  list(text = text, deparsed = deparse1(str2lang(text)), value = if (is.numeric(value)) c(value) else as.character(value))
})

words <- c(
  "a", "B", "b", "A", "ab", "Ab", "aB", "a b", "a_b", "a-b", "a.b", "a1", "a10", "a2", "1a", "10a", "_x", "-x", "(x)", "<5", ">5",
  "+", "-", "+/+", "+/-", "-/-", "é", "e", "E", "f", "École", "ecole", "eçole", "Zebra", "ärger", "Arzt", "Größe", "Grosse", "Grot",
  "øl", "ol", "om", "α", "Β", "β", "µg", "wt", "WT", "Wt", "5%", "5 mg", "5mg", "#1", "è", "ê", "ë", "Æsir", "af", "ad", "я", "Б"
)
numbers <- c(0, 1, -2.5, 0.3, 0.1234567890123, 1e5, 123456, 1e-4, 0.001, 0.00012, 1e15, 1200000, 1e-300, 99999.5, 1e5 + 0.1, 110000)

writeLines(jsonlite::toJSON(
  list(
    data = as.list(d), matrices = matrices, updates = updates, expressions = expressions, sorted = sort(words),
    numbers = numbers, labels = as.character(numbers)
  ),
  auto_unbox = TRUE, digits = I(13), na = "null"
), "formulas.json", useBytes = TRUE)
