"""Censored times: curves, log-rank tests, regression, pairs of times and competing causes."""
