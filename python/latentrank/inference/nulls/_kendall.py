"""The permutation null of Kendall's statistic, concordant less discordant pairs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from ... import _core
from ..._base.aliases import Array
from ._cumulant_law import SymmetricLaw, binned
from ._linear import linear_laws, linear_shape
from ._null import Continuous, Discrete, Null, NullShape, normal
from ._permutation import Permutations
from ._walk import SwapRule, Swaps, leverage

#: The cost of the statistic, relative to a linear one.
KENDALL_COST = 4
#: The most cells of the table of ranks that a walk keeps.
_MAX_CELLS = 1e6


def kendall_null(permutations: Permutations) -> Null:
    """The normal curve, the exact law or random permutations. Ranks must rise with the strata."""
    statistic = _core.kendall_statistic(len(permutations.y))
    mean, variance = _mean(permutations), _variance(permutations)
    if permutations.method == "asymptotic":
        return normal(mean, variance, _shape(permutations, variance, 0) if variance else None)
    null = _untied_null(permutations) or permutations.enumerated(statistic, KENDALL_COST)
    return null or permutations.simulated(statistic, KENDALL_COST)


def kendall_laws(permutations: Permutations, observed: float) -> Iterator[Null | None]:
    """By a recursion or a list; those of a linear statistic, if it is one; or the saddlepoint."""
    mean, variance = _mean(permutations), _variance(permutations)
    if variance == 0:
        yield Discrete(np.array([mean]), None, "exact")
    yield _untied_null(permutations)
    yield permutations.enumerated(_core.kendall_statistic(len(permutations.y)), KENDALL_COST)
    y, x = (_ranks_within(side, permutations) for side in (permutations.y, permutations.x))
    for two_valued, other in ((x, y), (y, x)):
        if two_valued.max() == 1:
            scores = _net_scores(other, permutations) + mean / two_valued.sum()
            yield from linear_laws(replace(permutations, y=scores, x=two_valued), observed)
            return
    yield _saddlepoint(permutations, mean, variance)


def kendall_swaps(permutations: Permutations) -> Swaps | None:
    y, x = (_ranks_within(side, permutations) for side in (permutations.y, permutations.x))
    cells = (y.max() + 1) * (x.max() + 1)
    if cells * len(permutations.sizes) > _MAX_CELLS:
        return None
    of_y, of_x = (leverage(_net_scores(side, permutations), permutations) for side in (y, x))
    cost = 1.3 + (y.max() + 1) / 15 + cells / 500
    first = permutations.blocks[permutations.strata]
    return Swaps(SwapRule.KENDALL, y, x, of_y, of_x, cost=cost, shifts=(first, first))


def _mean(permutations: Permutations) -> float:
    """Pairs from different strata are always concordant, and the others add 0 on average."""
    return (len(permutations.y) ** 2 - float(permutations.sizes @ permutations.sizes)) / 2


def _ranks_within(ranks: Array, permutations: Permutations) -> Array:
    """From 0 in each stratum, and without gaps."""
    dense = stats.rankdata(permutations.strata * (ranks.max() + 1) + ranks, "dense") * 1.0
    return dense - np.minimum.reduceat(dense, permutations.blocks[:-1])[permutations.strata]


def _net_scores(ranks: Array, permutations: Permutations) -> Array:
    """The rows of its stratum below each row, less those above."""
    midranks = stats.rankdata(permutations.strata * (ranks.max() + 1) + ranks)
    blocks = permutations.blocks
    return 2 * midranks - 1 - (blocks[:-1] + blocks[1:])[permutations.strata]


def _shape(permutations: Permutations, variance: float, step: float) -> NullShape:
    """That of the nearest linear statistic. The law has lumps at least 2 apart."""
    y, x = (_net_scores(side, permutations) for side in (permutations.y, permutations.x))
    shape = linear_shape(replace(permutations, y=y / permutations.sizes[permutations.strata], x=x))
    deviation = np.sqrt(variance)
    return shape._replace(lump=max(shape.lump, 2 / deviation) - step / deviation)


def _untied_null(permutations: Permutations) -> Null | None:
    """Without ties, each row adds a uniform number of inversions, independently of the others."""
    n = len(permutations.y)
    choices = np.arange(1.0, n + 1) - permutations.blocks[permutations.strata]
    pairs = (choices - 1).sum()
    if 4 * n * pairs > permutations.budget:
        return None
    if any(len(permutations.ties(side)[0]) < n for side in (permutations.y, permutations.x)):
        return None
    values = _mean(permutations) + 2 * np.arange(pairs + 1) - pairs
    return Discrete(values, _sum_of_uniforms(choices), "exact")


def _saddlepoint(permutations: Permutations, mean: float, variance: float) -> Null | None:
    """From the generating function without ties, less those of the inversions within each tie.

    That is exact if one side has no ties. Otherwise pairs tied on both sides are taken away twice.
    They are put back by scaling to the true variance, which holds while they are few.
    """
    y_ties, x_ties = (permutations.ties(side)[0] for side in (permutations.y, permutations.x))
    sizes = np.r_[permutations.sizes, y_ties, x_ties]
    signs = np.r_[np.ones(len(permutations.sizes)), -np.ones(len(y_ties) + len(x_ties))]
    # How many uniforms on k values there are, for k = 1, 2, and so on.
    counts = np.cumsum(np.bincount(sizes, signs)[::-1])[::-1][1:]
    k = np.arange(1.0, len(counts) + 1)
    share = counts @ (k**2 - 1) / 3 / variance
    if share < 0.9:
        return None
    parts = [binned(k[sign * counts > 0], sign * counts[sign * counts > 0]) for sign in (1, -1)]
    k = np.r_[1, parts[0][0], parts[1][0]]
    counts = np.r_[-counts.sum(), parts[0][1], -parts[1][1]] / share

    def generating(tilts: Array) -> Array:
        # A uniform on k values, 2 apart, has sinh(k t) / (k sinh(t)).
        value, slope, curvature = _log_sinhc(np.outer(tilts, k))
        return np.array([value, k * slope, k**2 * curvature]) @ counts

    n = len(permutations.y)
    is_doubly_tied = max(len(y_ties), len(x_ties)) < n
    step = 1.0 if is_doubly_tied else 2.0
    shape = _shape(permutations, variance, step)
    law = SymmetricLaw(generating, mean, variance, step, shape.skew)

    def error(z: float) -> float:
        from_ties = abs(shape.skew) * (z**3 + 1) / 60 + (shape.skew * z**2) ** 2 / 8
        from_ties += abs(1 - share) * (z**4 + 1) * shape.kurtosis / 2
        return shape.kurtosis / 8 + shape.lump_error(z) + from_ties + law.error(z)

    least_chance = max(np.exp(-permutations.log_count), 1e-300)
    return Continuous(law, "saddlepoint", step, least_chance, error)


def _log_sinhc(u: Array) -> tuple[Array, Array, Array]:
    """The log of sinh(u) / u and two derivatives. Near 0 they are series, which lose no digits."""
    rest = -np.expm1(-2 * u)
    is_small = u < 0.03
    value = np.where(is_small, u**2 / 6 - u**4 / 180, u + np.log(rest / (2 * u)))
    slope = np.where(is_small, u / 3 - u**3 / 45, 2 / rest - 1 - 1 / u)
    curvature = np.where(is_small, 1 / 3 - u**2 / 15, 1 / u**2 - 4 * np.exp(-2 * u) / rest**2)
    return value, slope, curvature


def _sum_of_uniforms(choices: Array) -> Array:
    """The law of a sum of independent uniforms, on 0, ..., k - 1 for each k in `choices`."""
    law = np.ones(1)
    for k in choices.astype(int):
        # Adding a uniform takes a moving average of k terms.
        sums = np.cumsum(np.r_[law, np.zeros(k - 1)])
        law = (sums - np.r_[np.zeros(k), sums[:-k]]) / k
        half = len(law) // 2
        law[len(law) - half :] = law[:half][::-1]  # The lower half is the accurate one.
    return law


def _variance(permutations: Permutations) -> float:
    """The variance, from the ordered pairs and triples that are not all tied in y, and in x."""
    n = permutations.sizes.astype(float)
    pairs = n * (n - 1)
    triples = pairs * (n - 2)
    untied_pairs = np.ones(len(n))
    untied_triples = np.ones(len(n))
    for side in (permutations.y, permutations.x):
        counts, strata = permutations.ties(side)
        t = counts.astype(float)
        untied_pairs *= pairs - np.bincount(strata, t * (t - 1))
        untied_triples *= triples - np.bincount(strata, t * (t - 1) * (t - 2))
    from_triples = untied_triples / (9 * np.maximum(triples, 1))
    from_pairs = untied_pairs / (2 * np.maximum(pairs, 1))
    return float((from_triples + from_pairs).sum())
