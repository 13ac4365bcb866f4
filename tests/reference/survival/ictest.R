# Fay and Shaw's log-rank tests of the cosmesis data, with the permutation variance.
library(interval)
source("../write.R")

cosmesis <- read.csv("../../../python/latentrank/datasets/cosmesis.csv")
cosmesis$right[is.na(cosmesis$right)] <- Inf

pvalue <- function(scores) {
  with(cosmesis, ictest(left, right, treatment, scores = scores, method = "pclt"))$p.value
}

write_figures("ictest", "interval", list(
  sun = pvalue("logrank1"),
  finkelstein = pvalue("logrank2"),
  wilcoxon = pvalue("wmw")
))
