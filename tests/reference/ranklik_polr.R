# The chances of three ordered levels at two new rows, by the law of the errors.
library(MASS)
source("write.R")

doses <- expand.grid(y = c("low", "mid", "high"), dose = c(0, 1, 3), site = c("a", "b"))
doses$n <- c(20, 9, 4, 14, 12, 7, 5, 11, 17, 25, 6, 2, 16, 10, 5, 9, 13, 12)
new <- data.frame(dose = c(0, 2.5), site = c("a", "b"))

chances <- function(link) {
  fit <- polr(y ~ dose + site, doses, weights = n, method = link, control = list(reltol = 1e-14))
  predict(fit, new, type = "probs")
}
links <- list(normal = "probit", logistic = "logistic", "extreme-value" = "cloglog")
write_figures("ranklik_polr", "MASS", lapply(links, chances))
