# What R's survival gives for the tests in survival/regression.
library(survival)
source("../write.R")

TIES <- c(efron = "efron", breslow = "breslow")

# Fits, curves and residuals on the data sets that come with survival.

RESIDUALS <- c("martingale", "deviance", "score", "dfbeta", "schoenfeld")

# The sum of cos(k) times entry k, from 0 and row by row.
digest <- function(values) {
  values <- as.vector(t(values))
  sum(cos(seq_along(values) - 1) * values)
}

# The curve is that of the second row, read at `times`.
fitted_case <- function(data, formula, times, weights = "none") {
  # Schoenfeld residuals come stratum by stratum, so sort the levels as the tests' text columns do.
  frame <- rapply(get(data), as.character, "factor", how = "replace")
  i <- seq_len(nrow(frame)) - 1
  frame$w <- switch(weights, none = 1, whole = 1 + i %% 3, fractional = 0.3 + (i %% 7) / 4)
  lapply(TIES, function(ties) {
    fit <- do.call(coxph, list(formula, frame, weights = quote(w), ties = ties, model = TRUE))
    curve <- survfit(fit, frame[2, ], se.fit = FALSE)
    list(
      params = I(coef(fit)),
      bse = I(sqrt(diag(vcov(fit)))),
      llnull = fit$loglik[1],
      llf = fit$loglik[2],
      times = times,
      curve = summary(curve, times, extend = TRUE)$surv,
      digests = sapply(RESIDUALS, function(type) digest(residuals(fit, type)), simplify = FALSE)
    )
  })
}

fits <- list(
  aml = fitted_case("aml", Surv(time, status) ~ x, c(10, 30)),
  lung = fitted_case("lung", Surv(time, status == 2) ~ age + sex + wt.loss, c(100, 500)),
  veteran = fitted_case(
    "veteran", Surv(time, status) ~ trt + karno + strata(celltype) + offset(age / 100), c(30, 150)
  ),
  heart = fitted_case("heart", Surv(start, stop, event) ~ age + surgery + transplant, c(50, 700)),
  cgd = fitted_case(
    "cgd", Surv(tstart, tstop, status) ~ treat + age + strata(hos.cat) + cluster(id), c(100, 250)
  ),
  rats = fitted_case("rats", Surv(time, status) ~ rx + cluster(litter), c(70, 100), "whole"),
  retinopathy = fitted_case("retinopathy", Surv(futime, status) ~ trt + strata(id), c(20, 46)),
  "lung, weighted" = fitted_case(
    "lung", Surv(time, status == 2) ~ age + sex, c(100, 500), "fractional"
  ),
  "heart, weighted" = fitted_case(
    "heart", Surv(start, stop, event) ~ age + transplant + cluster(id), c(50, 700), "fractional"
  ),
  "veteran, frequencies" = fitted_case("veteran", Surv(time, status) ~ karno, c(30, 150), "whole")
)

# The test of proportionality, and the concordance. The rows are simulated: they were saved from
# sample() of test_checks.py.

rows <- read.csv("partly_exact.csv")

checked <- function(formula, ties) {
  fit <- coxph(as.formula(formula), rows, ties = ties, model = TRUE)
  list(
    formula = formula,
    ties = ties,
    statistics = cox.zph(fit)$table[, "chisq"],
    concordance = concordance(fit)$concordance
  )
}

checks <- list(
  factor = checked("Surv(time, event) ~ x1 + x5 + factor(g)", "efron"),
  breslow = checked("Surv(time, event) ~ x1 + x5", "breslow"),
  "late entry" = checked("Surv(entry, time, event) ~ x1 + x5 + strata(g)", "efron")
)

# The curve of one resident of Channing House, with its limits.

homes <- subset(read.csv("../../../python/latentrank/datasets/channing.csv"), age > ageentry)
k <- seq_len(nrow(homes)) - 1
homes <- transform(homes, year = ceiling(age / 12), entry = floor(ageentry / 12))
homes <- transform(homes, x = (k * 7) %% 11 / 5, w = 1 + k %% 3, o = k %% 4 / 10)
resident <- data.frame(x = 1.7, gender = 2, o = 0.3)

# A row for each time or share, of the estimate and its limits.
predicted <- function(formula, ties = "efron", weights = NULL) {
  fit <- do.call(coxph, list(formula, homes, weights = weights, ties = ties, model = TRUE))
  curve <- survfit(fit, resident, conf.type = "log-log")
  list(
    survival = with(summary(curve, c(75, 85, 95)), cbind(surv, lower, upper)),
    quantiles = sapply(quantile(curve, c(0.25, 0.5)), as.vector)
  )
}

predictions <- list(
  efron = predicted(Surv(year, death) ~ x + gender),
  breslow = predicted(Surv(year, death) ~ x + gender, "breslow"),
  "late entry" = predicted(Surv(entry, year, death) ~ x + strata(gender)),
  weighted = predicted(Surv(year, death) ~ x + gender + offset(o), weights = homes$w)
)

# The logs of her quantiles under accelerated failure times, and their errors.

log_quantiles <- function(distribution) {
  fit <- survreg(Surv(year, death) ~ x + gender, homes, dist = distribution)
  found <- predict(fit, resident, type = "uquantile", p = c(0.1, 0.5), se.fit = TRUE)
  list(logs = found$fit, errors = found$se.fit)
}

# Accelerated failure times on a mix of exact times and every kind of censoring.

accelerated <- function(distribution) {
  formula <- Surv(ifelse(left > 0, left, NA), right, type = "interval2") ~ x1 + x5
  fit <- survreg(formula, rows, dist = distribution)
  list(params = coef(fit), bse = sqrt(diag(vcov(fit)))[1:3], scale = fit$scale, llf = fit$loglik[2])
}

LAWS <- c("weibull", "lognormal", "loglogistic")

write_figures("regression", "survival", list(
  coxph = fits,
  cox.zph = checks,
  survfit = predictions,
  predict.survreg = sapply(LAWS, log_quantiles, simplify = FALSE),
  survreg = sapply(c(LAWS, "exponential"), accelerated, simplify = FALSE)
))
