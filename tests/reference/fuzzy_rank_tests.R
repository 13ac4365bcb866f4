# Geyer's fuzzy sign test, and his intervals from the sign, signed-rank and rank-sum tests.
library(fuzzyRankTests)
source("write.R")

# In whole tenths, so that ties are beyond doubt.
tenths <- c(-12, -7, 0, 0, 4, 9, 11, 11, 18, 25, 31, 44)
first <- c(1, 2, 3, 4, 4, 4, 5, 6, 7, 2)
second <- c(4, 5, 7, 7, 8, 9, 12, 15)

# The heights between knots run from minus to plus infinity.
steps <- function(interval, unit = 1) {
  finite <- is.finite(interval$knots)
  before <- if (finite[1]) 0
  after <- if (finite[length(finite)]) 0
  list(
    knots = I(interval$knots[finite] / unit),
    at_knots = I(interval$knot.values[finite]),
    between = I(c(before, interval$interval.values, after))
  )
}

signs <- fuzzy.sign.test(rep(c(-1, 0, 1), c(2, 4, 14)), alternative = "greater")

write_figures("fuzzy_rank_tests", "fuzzyRankTests", list(
  "sign test" = list(knots = signs$knots, cdf = signs$values),
  "sign" = steps(fuzzy.sign.ci(tenths), 10),
  "signed rank" = steps(fuzzy.signrank.ci(tenths), 10),
  "signed rank, greater" = steps(fuzzy.signrank.ci(tenths, "greater", conf.level = 0.9), 10),
  "rank sum" = steps(fuzzy.ranksum.ci(second, first)),
  "rank sum, less" = steps(fuzzy.ranksum.ci(second, first, "less", conf.level = 0.9))
))
