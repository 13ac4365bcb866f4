# Figures from the data that the project does not distribute. LATENTRANK_REFERENCE names their
# folder.
library(icenReg)
library(MLEcens)
library(rstpm2)
source("../write.R")

read_data <- function(name) {
  read.csv(file.path(Sys.getenv("LATENTRANK_REFERENCE"), "data", paste0(name, ".csv")))
}

# The rectal trial

trial <- read_data("rectal_trial")

accelerated <- function(distribution) {
  formula <- Surv(ifelse(left > 0, left, NA), right, type = "interval2") ~ arm
  fit <- survreg(formula, trial, dist = distribution)
  list(arm = coef(fit)[2], bse = sqrt(vcov(fit)[2, 2]), scale = fit$scale, llf = fit$loglik[2])
}

LAWS <- c("weibull", "lognormal", "loglogistic", "exponential")
weibull <- ic_par(cbind(left, right) ~ arm, trial, model = "ph", dist = "weibull")

# Surv()'s codes are 0 for right-censored, 1 for exact, 2 for left-censored and 3 for an interval.
trial$code <- with(
  trial, ifelse(right == Inf, 0, ifelse(left == right, 1, ifelse(left == 0, 2, 3)))
)
trial$first <- with(trial, ifelse(left == 0, right, left))
spline <- stpm2(Surv(first, right, code, type = "interval") ~ arm, trial, df = 3)

rectal_trial <- list(
  survreg = sapply(LAWS, accelerated, simplify = FALSE),
  weibull = list(arm = coef(weibull)["arm"], llf = weibull$llk),
  spline = list(
    arm = coef(spline)["arm"],
    bse = sqrt(vcov(spline)["arm", "arm"]),
    "survival at 1000" = unlist(predict(spline, data.frame(arm = 0, first = 1000), se.fit = TRUE))
  )
)

# Pairs and causes. MLEcens takes finite boxes, and `closed` says which of their sides are so.

box_fit <- function(boxes, closed) {
  boxes <- pmin(as.matrix(boxes), 1e6)
  fit <- computeMLE(boxes, closed, tol = 1e-8)
  stopifnot(fit$conv == 1)
  list(llf = fit$llh, regions = length(fit$p))
}

# A cause is a point on the second axis, and a row without one spans them all.
menopause <- read_data("menopause")
causes <- with(menopause, cbind(ifelse(is.na(cause), 1, cause), ifelse(is.na(cause), 2, cause)))

write_figures("reference_data", c("survival", "icenReg", "rstpm2", "MLEcens"), list(
  rectal_trial = rectal_trial,
  actg181 = box_fit(read_data("actg181"), c(1, 1, 1, 1)),
  menopause = box_fit(cbind(menopause[c("left", "right")], causes), c(0, 1, 1, 1))
))
