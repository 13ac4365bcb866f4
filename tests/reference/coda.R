# coda's run lengths and tests of stationarity, on the chains of tests/order/test_chains.py.
source("write.R")

# Driven by Park and Miller's generator, so that it is the same everywhere.
autoregression <- function(n, rho, drift = 0) {
  state <- 12345
  x <- 0
  values <- numeric(n)
  for (i in seq_len(n)) {
    state <- (state * 16807) %% 2147483647
    x <- rho * x + state / 2147483647 - 0.5
    values[i] <- 5 + x + drift * (i <= n %/% 6)
  }
  coda::mcmc(values)
}

diagnose <- function(...) {
  chain <- autoregression(...)
  run_length <- coda::raftery.diag(chain)$resmatrix
  stationarity <- coda::heidel.diag(chain)
  list(
    chain = c(...),
    "run length" = run_length[1, c("M", "N", "Nmin")],
    start = stationarity[1, "start"],
    stationarity = stationarity[1, c("pvalue", "mean", "halfwidth")]
  )
}

write_figures("coda", "coda", list(
  slow = diagnose(6000, 0.9),
  drifting = diagnose(6000, 0.5, 0.25),
  independent = diagnose(5003, 0)
))
