# glmnet's ridge and lasso, on a tall table and a wide one. Run from this folder.
suppressMessages({library(glmnet); library(jsonlite)})
glmnet.control(fdev = 0, devmax = 1, pmin = 1e-12)
set.seed(4)

study <- function(n, p) {
  x <- round((matrix(rnorm(n * p), n) + 0.7 * rnorm(n)) %*% diag(rep_len(c(1, 10, 0.1), p)) + 2, 3)
  colnames(x) <- paste0("x", 1:p)
  eta <- 0.9 * (x[, 1] - 2) - 0.07 * (x[, 2] - 2)
  d <- list(normal = round(5 * eta + 3 * rnorm(n), 3), binomial = rbinom(n, 1, plogis(2 * eta)),
            poisson = rpois(n, exp(1 + eta)), w = sample(1:4, n, TRUE), o = round(rnorm(n, 0, 0.3), 2),
            fold = sample(rep_len(1:6, n)))
  fits <- list()
  for (law in c("normal", "binomial", "poisson")) for (penalty in c("ridge", "lasso")) for (more in c(FALSE, TRUE)) {
    given <- list(x = x, y = d[[law]], family = sub("normal", "gaussian", law), alpha = as.numeric(penalty == "lasso"),
                  weights = if (more) d$w, offset = if (more) d$o, thresh = 1e-20, maxit = 1e8)
    own <- do.call(glmnet, modifyList(given, list(thresh = 1e-10)))$lambda
    lambda <- own[seq(5, 75, 10)]
    cv <- do.call(cv.glmnet, c(given, list(lambda = lambda, foldid = d$fold)))
    fits[[length(fits) + 1]] <- list(
      law = law, penalty = penalty, more = more, grid = own[c(1, 100)], lambda = lambda, error = cv$cvm, se = cv$cvsd,
      best = cv$lambda.min, simplest = cv$lambda.1se, beta = as.vector(coef(cv$glmnet.fit)[, 5]),
      predicted = as.vector(predict(cv$glmnet.fit, x[1:3, ], type = "response", newoffset = d$o[1:3])[, 5]))
  }
  list(data = c(d, as.list(as.data.frame(x))), fits = fits)
}

write_json(list(tall = study(60, 6), wide = study(36, 50)), "penalised.json", digits = I(10), auto_unbox = TRUE)
