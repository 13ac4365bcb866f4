# Regressions of interval-censored times by icenReg and rstpm2, for the tests in
# survival/regression. The signs of icenReg's odds coefficients are reversed, to be ours.
library(icenReg)
library(rstpm2)
source("../write.R")

# The chance of an event by a time is p(the baseline's level then + the predictor).
LAWS <- list(
  ph = list(
    p = function(z) -expm1(-exp(z)),
    d = function(z) ifelse(z < Inf, exp(z - exp(z)), 0),
    q = function(p) log(-log1p(-p)),
    sign = 1
  ),
  po = list(p = plogis, d = dlogis, q = qlogis, sign = -1)
)

# icenReg has only bootstrap errors, which stray by a third on so few rows. These are from the
# observed information at its maximum, where each level of its baseline is a parameter.
information_errors <- function(fit, law, x, data) {
  has_mass <- fit$p_hat > 1e-10
  ends <- fit$T_bull_Intervals[2, has_mass]
  levels <- law$q(head(cumsum(fit$p_hat[has_mass]), -1))
  upper <- findInterval(data$right, ends)
  lower <- findInterval(data$left, ends) - (data$left == data$right)
  design <- function(step) cbind(scale(x, scale = FALSE), outer(step, seq_along(levels), "=="))
  score <- function(parameters) {
    predictor <- function(step) {
      ifelse(step == 0, -Inf, ifelse(step == length(ends), Inf, design(step) %*% parameters))
    }
    chance <- law$p(predictor(upper)) - law$p(predictor(lower))
    slopes <- design(upper) * law$d(predictor(upper)) - design(lower) * law$d(predictor(lower))
    colSums(slopes / chance)
  }
  maximum <- c(law$sign * coef(fit), levels)
  stopifnot(abs(score(maximum)) < 0.01)
  information <- -optimHess(maximum, NULL, score, control = list(ndeps = 0 * maximum + 1e-6))
  sqrt(diag(solve(information)))[seq_len(ncol(x))]
}

step_fits <- function(formula, data) {
  x <- model.matrix(formula, data)[, -1, drop = FALSE]
  fitted <- function(model) {
    fit <- ic_sp(formula, data, model = model)
    law <- LAWS[[model]]
    bse <- information_errors(fit, law, x, data)
    list(params = I(law$sign * coef(fit)), bse = I(bse), llf = fit$llk)
  }
  curve <- ic_np(as.matrix(data[c("left", "right")]))
  list(llnull = curve$llk, cox = fitted("ph"), odds = fitted("po"))
}

cosmesis <- read.csv("../../../python/latentrank/datasets/cosmesis.csv")

# Weibull times under four designs of inspection. The rows are written beside their figures.

simulated <- function(design, n = 200) {
  x <- round(rnorm(n), 2)
  z <- rbinom(n, 1, 0.5)
  time <- ceiling(300 * (rexp(n) / exp(0.5 * x - 0.5 * z))^(1 / 1.5)) / 100
  visits <- switch(design,
    current_status = matrix(runif(n, 0.1, 5)),
    t(replicate(n, cumsum(runif(6, 0.1, 1.5))))
  )
  visits <- if (design == "grid") ceiling(2 * visits) / 2 else round(visits, 2)
  left <- apply(ifelse(visits < time, visits, 0), 1, max)
  right <- apply(ifelse(visits >= time, visits, Inf), 1, min)
  is_exact <- design == "partly_exact" & is.finite(right) & runif(n) < 0.3
  data.frame(left = ifelse(is_exact, time, left), right = ifelse(is_exact, time, right), x, z)
}

design_figures <- function(design) {
  rows <- simulated(design)
  c(list(rows = rows), step_fits(cbind(left, right) ~ x + z, rows))
}

set.seed(1)
DESIGNS <- c("visits", "current_status", "grid", "partly_exact")
designs <- sapply(DESIGNS, design_figures, simplify = FALSE)

# Smooth baselines under proportional hazards.

rows <- read.csv("partly_exact.csv")
weibull <- ic_par(cbind(left, right) ~ x1 + x5, rows, model = "ph", dist = "weibull")

# Surv()'s codes are 0 for right-censored, 1 for exact, 2 for left-censored and 3 for an interval.
rows$code <- with(rows, ifelse(right == Inf, 0, ifelse(left == right, 1, ifelse(left == 0, 2, 3))))
rows$first <- with(rows, ifelse(left == 0, right, left))
ends <- with(subset(rows, right < Inf), range(first, right))
KNOTS <- c(1, 2.2)
spline <- stpm2(
  Surv(first, right, code, type = "interval") ~ x1 + x5, rows,
  smooth.formula = ~ nsx(log(first), knots = log(KNOTS), Boundary.knots = log(ends)),
  control = list(reltol.search = 1e-14, reltol.final = 1e-14)
)
new <- data.frame(x1 = 0.5, x5 = 1, first = c(0.5, 1.5, 3))

write_figures("interval_regression", c("icenReg", "rstpm2"), list(
  cosmesis = step_fits(cbind(left, right) ~ treatment, cosmesis),
  designs = designs,
  weibull = list(params = coef(weibull)[c("x1", "x5")], llf = weibull$llk),
  spline = list(
    knots = KNOTS,
    params = coef(spline)[c("x1", "x5")],
    bse = sqrt(diag(vcov(spline)))[c("x1", "x5")],
    times = new$first,
    survival = as.matrix(predict(spline, new, se.fit = TRUE))
  )
))
