# The bases of ns() and poly(), learnt on six values and read at new ones.
library(splines)
source("write.R")

x <- c(1, 2, 4, 7, 11, 16)
write_figures("formula_bases", "splines", list(
  ns = predict(ns(x, df = 3), c(7, -2, 20)),
  poly = predict(poly(x, 3), 7)
))
