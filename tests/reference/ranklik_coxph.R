# Cox's model with strata, an offset, and clusters that cut across the strata.
library(survival)
source("write.R")

i <- 0:119
rows <- data.frame(
  t = (i * 37) %% 121 + 1, e = i %% 5 != 0, x = sin(i), z = cos(3 * i), s = i %% 2, c = i %/% 4
)
fit <- coxph(Surv(t, e) ~ x + strata(s) + offset(z / 2) + cluster(c), rows)
write_figures("ranklik_coxph", "survival", list(
  coef = coef(fit), "robust se" = sqrt(diag(vcov(fit))), loglik = fit$loglik
))
