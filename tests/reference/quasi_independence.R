# Pearson's chi-squared for quasi-independence, by Poisson regression on the jurors' 19 cells.
source("write.R")

cells <- read.csv("../../python/latentrank/datasets/jurors.csv")
fit <- glm(count ~ factor(condition) + factor(verdict), poisson, cells, epsilon = 1e-12)

write_figures("quasi_independence", "stats", list(jurors = sum(residuals(fit, "pearson")^2)))
