"""Grambsch and Therneau's (1994) score test, as R's ``cox.zph`` has it.

The coefficients gain c g(t), where g is one less the Kaplan-Meier curve just before t. Tied deaths
leave the risk set in *turns*, and each turn adds the covariance of those still in it.
"""

import numpy as np

from ..._base.aliases import Array
from ...order._keys import Keys
from .._expansion import Expansion
from ._cells import coverage
from ._partial import PartialLikelihood


def _failed_before(likelihood: PartialLikelihood, keys: Keys) -> Array:
    """By event time, with the strata pooled."""
    weights, died, count = likelihood.weights, likelihood.died, 2 * len(keys.times)
    first = keys.window[0] if keys.window else np.zeros_like(keys.low)
    at_risk = coverage(first, keys.low - ~died, count, weights)
    deaths = np.bincount(keys.low[died], weights[died], count)
    survival = np.cumprod(1 - deaths / np.where(deaths > 0, np.maximum(at_risk, deaths), 1))
    return 1 - survival[likelihood.key - 1]


def partial_drift(likelihood: PartialLikelihood, keys: Keys, z: Array, eta: Array) -> Expansion:
    died, weights, times = likelihood.died, likelihood.weights, len(likelihood.key)
    enter, end, own = likelihood.enter, likelihood.leave + died, likelihood.leave[died]
    risk = np.exp(eta)
    time = np.repeat(np.arange(times), likelihood.turns)
    first_turn = np.cumsum(likelihood.turns) - likelihood.turns
    gone = (np.arange(len(time)) - first_turn[time]) / likelihood.turns[time]
    deaths = (np.bincount(own, weights[died], times) / likelihood.turns)[time]

    def in_turn(values: Array) -> Array:
        """The sum over those at risk. It runs backwards, so that small late sums stay exact."""
        changes = np.bincount(end, values, times + 1) - np.bincount(enter, values, times + 1)
        at_risk = np.cumsum(changes[:0:-1])[::-1]
        return at_risk[time] - gone * np.bincount(own, values[died], times)[time]

    def while_at_risk(values: Array) -> Array:
        """By row: its risk times the sum over its turns."""
        running = np.r_[0, np.cumsum(np.bincount(time, values, times))]
        sums = running[end] - running[enter]
        sums[died] -= np.bincount(time, gone * values, times)[own]
        return risk * sums

    totals = in_turn(weights * risk)
    means = np.array([in_turn(weights * risk * column) / totals for column in z.T])
    trend = _failed_before(likelihood, keys)
    hazards = [trend[time] ** power * deaths / totals for power in range(3)]
    exposures = [while_at_risk(hazard) for hazard in hazards]
    blocks = [
        (z.T * (weights * exposure)) @ z - (means * (hazard * totals)) @ means.T
        for hazard, exposure in zip(hazards, exposures, strict=True)
    ]
    scores = []
    for power in (0, 1):
        for column, mean in zip(z.T, means, strict=True):
            score = while_at_risk(hazards[power] * mean) - exposures[power] * column
            at_death = (np.bincount(time, mean, times) / likelihood.turns)[own]
            score[died] += trend[own] ** power * (column[died] - at_death)
            scores.append(weights * score)
    both = Expansion(np.array(scores).T, np.block([blocks[:2], blocks[1:]]))
    return both.after(z.shape[1])
