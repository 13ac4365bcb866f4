# The maxima that R's MLEcens finds, for the tests in survival/bivariate and survival/competing.
# pairs.csv and causes.csv hold pair_sample(n) and competing_sample(n) of benchmarks/workloads.py,
# with each time replaced by its rank. The likelihood depends on nothing else.
library(MLEcens)
source("../write.R")

maximum <- function(boxes) {
  fit <- computeMLE(boxes, B = c(0, 1), max.inner = 100, max.outer = 10000)
  stopifnot(fit$conv == 1)
  fit$llh
}

pair_boxes <- function(rows) as.matrix(rows[c("left1", "right1", "left2", "right2")]) + 0

# The cause is a second axis, and a row without an event spans both causes.
cause_boxes <- function(rows) {
  none <- is.na(rows$cause)
  cbind(rows$left, rows$right, ifelse(none, 0, rows$cause - 1), ifelse(none, 2, rows$cause))
}

by_size <- function(file, boxes) {
  data <- read.csv(file)
  lapply(split(data, data$n), function(rows) maximum(boxes(rows)))
}

write_figures("boxes", "MLEcens", list(
  "llf of pairs" = by_size("pairs.csv", pair_boxes),
  "llf of causes" = by_size("causes.csv", cause_boxes)
))
