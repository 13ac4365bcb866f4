"""Score tests of effects that drift with time, under step baselines.

Under the full likelihood a row's link at time t gains z'c g(t), where g is the fitted chance of an
event by t at the mean covariates. Under the partial likelihood it is Grambsch and Therneau's (1994)
test, as R's ``cox.zph`` has it, with g one less the Kaplan-Meier curve just before t. Tied deaths
leave the risk set in *turns*, and each turn adds the covariance of those still in it.
"""

import numpy as np
from scipy import sparse

from ..._base.aliases import Array
from ...order._keys import Keys
from .._covariance import Expansion, by_row
from .._laws import Law
from .._maximise import Solution
from . import _nearly_tridiagonal
from ._cells import coverage
from ._likelihood import StepLikelihood
from ._partial import PartialLikelihood


def step_drift(
    likelihood: StepLikelihood, solution: Solution, z: Array, offset: Array | float
) -> Expansion:
    assert likelihood.law is not None
    law, count = Law(likelihood.law), len(z)
    rows, powers = np.arange(count), likelihood.weights
    nodes = np.array([likelihood.low, likelihood.high])
    values = solution.baseline
    if likelihood.scale == "hazard":
        assert likelihood.cells.window is not None
        with np.errstate(divide="ignore"):
            values = np.r_[np.log(values), np.inf]
        entries = likelihood.node[likelihood.cells.window[0]]
        nodes = np.c_[nodes, [entries, np.full(count, len(values) - 1)]]
        rows, powers = np.tile(rows, 2), np.r_[powers, -powers]
    eta, z = (z @ solution.beta + offset)[rows], z[rows]
    chances = law.between(*(values[nodes] + eta))
    low, high, edge = powers * np.array(chances.curvature())
    slopes = powers * chances.slopes()
    trend = -np.expm1(-law.cumulative_hazard(values))[nodes]

    # Nodes with no mass between them share one free value. The infinite ones are set aside as 0.
    is_free = np.isfinite(values)
    is_new = is_free & np.r_[True, values[1:] != values[:-1]]
    free = np.where(is_free, np.cumsum(is_new), 0)[nodes]
    size = int(is_new.sum()) + 1
    entries = np.r_[low + edge, high + edge, -edge, -edge]
    places = np.tile(free.ravel(), 2), np.r_[free.ravel(), free[::-1].ravel()]
    of_values = sparse.csr_array((entries, places), shape=(size, size))[1:, 1:]

    shapes = [np.ones_like(trend), trend]
    pushes = [powers * chances.pushed(shape) for shape in shapes]
    sums = [np.bincount(free.ravel(), (push * x).ravel(), size) for push in pushes for x in z.T]
    crossed = np.column_stack(sums)[1:]
    explained = _nearly_tridiagonal.solve(of_values, crossed)
    blocks = [[(z.T * (shape * push).sum(axis=0)) @ z for shape in shapes] for push in pushes]
    scores = np.hstack([(slopes * shape).sum(axis=0)[:, None] * z for shape in shapes])
    padded = np.vstack([np.zeros(explained.shape[1]), explained])
    for at_end, own in zip(slopes, free, strict=True):
        scores -= at_end[:, None] * padded[own]
    both = Expansion(by_row(scores, rows, count), np.block(blocks) - crossed.T @ explained)
    return both.after(z.shape[1])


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
