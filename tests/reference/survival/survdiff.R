# Log-rank statistics of right-censored times, as chi-squared.
library(survival)
source("../write.R")

chi_squared <- function(formula, data, rho = 0) survdiff(formula, data, rho = rho)$chisq
# survdiff takes neither a covariate nor delayed entry. This score test has its variance.
exact_score <- function(formula, data) coxph(formula, data, ties = "exact")$score

weighted <- coxph(
  Surv(time, status) ~ celltype, veteran,
  weights = 0.5 + age / 40, ties = "breslow", robust = TRUE
)
pair <- subset(veteran, celltype %in% c("adeno", "large"))

# A small group at 2.2 times the hazard, whose follow-up ends far sooner.
quantiles <- function(n) qexp((seq_len(n) - 0.5) / n)
unequal <- data.frame(
  time = c(quantiles(200), quantiles(40) / 2.2),
  end = rep(c(3, 0.2), c(200, 40))
)

write_figures("survdiff", "survival", list(
  "aml" = chi_squared(Surv(time, status) ~ x, aml),
  "aml, rho 1" = chi_squared(Surv(time, status) ~ x, aml, 1),
  "veteran, strata" = chi_squared(Surv(time, status) ~ celltype + strata(trt), veteran, 0.5),
  "rats" = chi_squared(Surv(time, status) ~ rx + strata(litter), rats),
  "veteran, trend" = exact_score(Surv(time, status) ~ karno, veteran),
  "heart" = exact_score(Surv(start, stop, event) ~ transplant, heart),
  "veteran, sampling weights" = drop(weighted$rscore),
  "veteran, adeno and large" = chi_squared(Surv(time, status) ~ celltype, pair),
  "unequal follow-up" = chi_squared(Surv(pmin(time, end), time <= end) ~ end, unequal)
))
