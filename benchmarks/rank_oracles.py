"""Rank likelihoods and their maxima, computed without the package."""

from collections.abc import Callable

import numpy as np
from scipy import integrate, optimize, special, stats

ERRORS = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "extreme-value": stats.gumbel_l,
    "double-exponential": stats.laplace,
}

#: The log-likelihood of a linear predictor.
LogLikelihood = Callable[[np.ndarray], float]


def partial_likelihood(y: np.ndarray, seen: np.ndarray | None = None) -> LogLikelihood:
    """Cox's, which is the rank likelihood under extreme-value errors and right censoring."""
    falling = np.argsort(-y)
    events = np.ones(len(y), bool) if seen is None else seen[falling]

    def at(eta: np.ndarray) -> float:
        log_risks = -eta[falling]
        return float((log_risks - np.logaddexp.accumulate(log_risks))[events].sum())

    return at


def with_ties(y: np.ndarray) -> LogLikelihood:
    """Under extreme-value errors: each tie ends before any later row, which is one integral."""
    log_times = np.linspace(-15, 8, 461)

    def at(eta: np.ndarray) -> float:
        total = 0.0
        for level in np.unique(y)[:-1]:
            log_risks = -eta[y == level] - special.logsumexp(-eta[y > level])
            ended = np.log(-np.expm1(-np.exp(log_times + log_risks[:, None]))).sum(axis=0)
            total += special.logsumexp(ended + log_times - np.exp(log_times))
        return total

    return at


def on_a_grid(y: np.ndarray, errors: str) -> LogLikelihood:
    """For a complete ranking of up to about 100 rows, by the trapezoidal rule."""
    grid = np.sinh(np.linspace(-4, 4, 1_501))

    def at(eta: np.ndarray) -> float:
        centres = eta[np.argsort(y)] - np.median(eta)
        below, total = np.ones(len(grid)), 0.0
        for density in ERRORS[errors].pdf(grid - centres[:, None]):
            below = np.r_[0, np.cumsum(np.convolve(below * density, [0.5, 0.5], "valid") * steps)]
            total += np.log(below[-1])
            below /= below[-1]
        return total

    steps = np.diff(grid)
    return at


def over_down_sets(precedes: np.ndarray, errors: str) -> LogLikelihood:
    """For any order of about ten rows: the chance that each down-set is in order below a point."""
    grid = np.sinh(np.linspace(-4, 4, 601))
    n = len(precedes)
    needs = [sum(1 << int(i) for i in np.flatnonzero(column)) for column in precedes.T]

    def at(eta: np.ndarray) -> float:
        densities = ERRORS[errors].pdf(grid - (eta - np.median(eta))[:, None])
        layer = {0: np.ones(len(grid))}
        for _ in range(n):
            rates: dict[int, np.ndarray] = {}
            for placed, below in layer.items():
                for row in range(n):
                    if not placed >> row & 1 and needs[row] & placed == needs[row]:
                        grown = placed | 1 << row
                        rates[grown] = rates.get(grown, 0) + below * densities[row]
            chances = integrate.cumulative_trapezoid(list(rates.values()), grid, initial=0)
            layer = dict(zip(rates, chances, strict=True))
        return float(np.log(layer[2**n - 1][-1]))

    return at


def maximiser(likelihood: LogLikelihood, x: np.ndarray, prior: float | None = None) -> np.ndarray:
    """The posterior mode under a normal prior with this standard deviation, or a flat one."""
    x = x.reshape(len(x), -1)

    def loss(beta: np.ndarray) -> float:
        return -likelihood(x @ beta) + (beta @ beta / prior**2 / 2 if prior else 0)

    p = x.shape[1]
    bounds = [(-8, 8)] * p
    return optimize.minimize(loss, np.zeros(p), method="SLSQP", bounds=bounds, tol=1e-6).x
