"""Convergence diagnostics for Markov chains. Traces have one row a chain."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._base.aliases import Array
from .._base.options import fraction, whole_number

#: Added to a rank's variance, so that a rare step aside by a nearly fixed element is no alarm.
_LEAST_VARIANCE = 0.02


def effective_size(trace: Array) -> float:
    if np.ptp(trace) == 0:
        return float(trace.size)
    if trace.shape[1] < 4:
        return float(len(trace))
    from arviz_stats.base import array_stats  # Slow to import, and only chains need it.

    return min(float(array_stats.ess(trace, method="mean")), float(trace.size))


def rhat(trace: Array) -> float:
    if np.ptp(trace) == 0:
        return 1.0
    if trace.shape[1] < 4 or len(trace) < 2:
        return np.nan
    from arviz_stats.base import array_stats

    with np.errstate(invalid="ignore", divide="ignore"):
        of_ranks = array_stats.rhat(trace)
        of_values = array_stats.rhat(trace, method="split")
        return float(np.fmax(of_ranks, of_values))


class Mixing(NamedTuple):
    """The worst R-hat and effective size of any element's rank, less what chance explains.

    A sum over all the elements can hide a slow few.
    """

    rhat: float
    ess: float
    #: The row that moves most slowly.
    slowest: int


def worst_mixing(sums: Array, chains: int, rounds: int) -> Mixing | None:
    """From the sums of the core's analysis of variance. None if the chains are too short for it."""
    if not sums.size or rounds < 16:
        return None
    ranks, squares, of_halves, of_eighths = sums
    draws = chains * rounds
    of_mean = ranks**2 / draws
    variance = (squares - of_mean) / (draws - 1) + _LEAST_VARIANCE

    def between(of_stretches: Array, stretches: int) -> Array:
        """The mean square between stretches. The largest of many is large by chance alone."""
        freedom = stretches - 1
        by_chance = special.chdtri(freedom, 1 / (len(ranks) + 1))
        return (of_stretches - of_mean) / max(by_chance, freedom)

    between_halves = between(of_halves, 2 * chains)
    between_eighths = between(of_eighths, 8 * chains)
    within_halves = (squares - of_halves) / (draws - 2 * chains) + _LEAST_VARIANCE
    worst_ratio = max((between_halves / within_halves).max(), 1.0)
    rhat = np.sqrt(1 + (worst_ratio - 1) / (rounds / 2))
    # The number of a chain's draws that are worth one independent draw.
    delay = np.maximum(between_halves, between_eighths) / variance
    return Mixing(float(rhat), draws / max(float(delay.max()), 1.0), int(delay.argmax()))


def autocorrelation(trace: Array, lags: int) -> Array:
    from statsmodels.tsa.stattools import acovf  # Slow to import, too.

    lags = min(whole_number("lags", lags), trace.shape[1] - 1)
    covariance = np.mean([acovf(chain, fft=False, nlag=lags) for chain in trace], axis=0)
    return covariance / (covariance[0] or 1.0)


def raftery_lewis(chain: Array, q: float, r: float, s: float) -> dict[str, float]:
    """Thins the indicator of a quantile until it is first-order Markov, and sizes that chain."""
    coverage = fraction("s", s)
    level = fraction("q", q)
    accuracy = fraction("r", r)
    z = special.ndtri((1 + coverage) / 2)
    minimum = math.ceil(level * (1 - q) * (z / accuracy) ** 2)  # For independent draws.
    if len(chain) < minimum:
        raise ValueError(
            f"this accuracy needs {minimum:,} draws in each chain, not {len(chain):,}; "
            "take more draws or raise r"
        )
    below = (chain <= np.quantile(chain, q)).astype(int)
    thinning = _first_order_thinning(below)
    kept = below[::thinning]

    # The thinned indicator is a chain on two states, which moves up and down with these chances.
    pairs = np.bincount(2 * kept[:-1] + kept[1:], minlength=4).reshape(2, 2)
    if not (pairs[0, 1] and pairs[1, 0]):
        raise ValueError(f"the chain does not cross its {q} quantile both ways; take more draws")
    up = pairs[0, 1] / pairs[0].sum()
    down = pairs[1, 0] / pairs[1].sum()

    # Its distance from equilibrium shrinks by `memory` at each step, and must fall to 0.001.
    memory = abs(1 - up - down)
    memory = min(max(memory, 1e-300), 1 - 1e-12)
    shrinkage = 0.001 * (up + down) / max(up, down)
    steps_to_settle = math.log(shrinkage) / math.log(memory)
    steps_to_estimate = (2 - up - down) * up * down * (z / r) ** 2 / (up + down) ** 3
    burn_in = thinning * math.ceil(steps_to_settle)
    total = burn_in + thinning * math.ceil(steps_to_estimate)
    return {"burn_in": burn_in, "total": total, "minimum": minimum, "dependence": total / minimum}


def _first_order_thinning(indicator: Array) -> int:
    """The least thinning at which BIC prefers a first-order chain to a second-order one."""
    for thinning in range(1, len(indicator) // 3):
        kept = indicator[::thinning]
        patterns = 4 * kept[:-2] + 2 * kept[1:-1] + kept[2:]
        triples = np.bincount(patterns, minlength=8).reshape(2, 2, 2)
        # In a first-order chain, the ends of a triple are independent given its middle.
        leading = triples.sum(axis=2, keepdims=True)
        trailing = triples.sum(axis=0, keepdims=True)
        middle = np.maximum(triples.sum(axis=(0, 2), keepdims=True), 1)
        fitted = leading * trailing / middle
        deviance = 2 * special.rel_entr(triples, fitted).sum()
        if deviance < 2 * math.log(len(kept) - 2):
            return thinning
    raise ValueError("no thinning makes this chain first-order; take more draws")


def _spectrum_at_zero(chain: Array) -> float:
    """From the Yule-Walker autoregression with the best AIC."""
    from statsmodels.tsa.stattools import acovf, levinson_durbin

    n = len(chain)
    highest_order = min(n - 2, int(10 * math.log10(n)))
    covariance = acovf(chain, fft=False, nlag=highest_order)
    if covariance[0] == 0:
        return 0.0
    # By order: the variance of the innovations, and a column of coefficients.
    *_, variances, coefficients = levinson_durbin(covariance, highest_order, isacov=True)
    variances[0] = covariance[0]
    aic = n * np.log(variances) + 2 * np.arange(highest_order + 1)
    order = aic.argmin()
    variance = variances[order] * n / (n - order - 1)
    return float(variance / (1 - coefficients[:, order].sum()) ** 2)


def _cramer_von_mises_cdf(x: float) -> float:
    """The limiting law, by the series of Anderson and Darling (1952)."""
    if x > 8:
        return 1.0
    k = np.arange(16)
    u = (4 * k + 1) ** 2 / (16 * x)
    terms = special.poch(k + 1, -0.5) * np.sqrt(4 * k + 1) * np.exp(-u) * special.kv(0.25, u)
    return float(terms.sum() / (math.pi**1.5 * math.sqrt(x)))


def heidelberger_welch(chain: Array, eps: float, alpha: float) -> dict[str, Any]:
    """Discards a tenth of the chain at a time, up to half, until the rest passes as stationary."""
    fraction("alpha", alpha)
    n = len(chain)
    second_half = chain[math.ceil(n / 2) - 1 :]
    spectrum = _spectrum_at_zero(second_half) if n >= 20 else 0.0
    if spectrum == 0:
        raise ValueError("the test needs chains of at least 20 draws that are not constant")
    for tenth in range(5):
        start = math.ceil(tenth * n / 10)
        kept = chain[start:]
        # If the chain is stationary, these sums behave like a Brownian bridge.
        bridge = np.cumsum(kept - kept.mean())
        statistic = bridge @ bridge / (len(kept) ** 2 * spectrum)
        pvalue = 1 - _cramer_von_mises_cdf(statistic)
        if pvalue > alpha:
            break
    passed = pvalue > alpha
    mean = halfwidth = np.nan
    if passed:
        mean = kept.mean()
        variance_of_mean = _spectrum_at_zero(kept) / len(kept)
        halfwidth = 1.96 * math.sqrt(variance_of_mean)
    return {
        "stationary": passed,
        "start": start if passed else np.nan,
        "pvalue": pvalue,
        "precise": bool(halfwidth <= eps * abs(mean)),
        "mean": mean,
        "halfwidth": halfwidth,
    }
