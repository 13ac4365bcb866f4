# What R's survival and icenReg give for the tests in survival/curves.
library(survival)
source("../write.R")

lung <- subset(survival::lung, !is.na(inst))
lung$w <- 0.5 + lung$age %% 7 / 4
lung$entry <- (lung$time * (lung$age %% 3)) %/% 4

# Under delayed entry the limits pass 0.75 and then rise again. These are the first times at which
# they pass, where quantile() reports later ones.
first_times <- function(fit, limit) {
  vapply(c(0.75, 0.5, 0.25), function(share) fit$time[which(limit <= share)[1]], 0)
}

# The limits at three times, then those of the quartiles, and the mean to 600 with its error.
curve_case <- function(...) {
  fit <- do.call(survfit, list(..., conf.type = "log-log"))
  read <- summary(fit, times = c(100, 365, 700), rmean = 600)
  list(
    limits = c(read$lower, read$upper),
    quartiles = c(first_times(fit, fit$lower), first_times(fit, fit$upper)),
    mean = read$table[c("rmean", "se(rmean)")]
  )
}

plain <- Surv(time, status) ~ 1
delayed <- Surv(entry, time, status) ~ 1
cases <- list(
  "plain" = curve_case(plain, lung),
  "weights" = curve_case(plain, lung, weights = lung$w),
  "clusters" = curve_case(plain, lung, cluster = lung$inst),
  "both, with entry" = curve_case(delayed, lung, weights = lung$w, cluster = lung$inst),
  "start" = curve_case(plain, lung, start.time = 50)
)

# Nobody is at risk from 56 to 58.
entry <- c(50, 51, 58, 59, 60, 61, 62, 60)
exit <- c(54, 56, 70, 72, 75, 80, 85, 66)
died <- c(1, 0, 1, 0, 1, 1, 0, 1)
gap <- summary(survfit(Surv(entry, exit, died) ~ 1, conf.type = "log-log"), times = 60)

cosmesis <- read.csv("../../../python/latentrank/datasets/cosmesis.csv")
ends <- cbind(cosmesis$left, ifelse(is.na(cosmesis$right), Inf, cosmesis$right))
npmle <- icenReg::ic_np(ends, B = c(0, 1))

write_figures("curves", c("survival", "icenReg"), list(
  lung = cases,
  "limits after a gap" = c(gap$lower, gap$upper),
  "cosmesis llf" = npmle$llk
))
