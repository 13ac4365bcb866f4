"""The permutation null of a linear statistic, the sum of y * x."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ... import _core
from ..._base.aliases import Array
from ._null import (
    Bounded,
    Continuous,
    Discrete,
    Null,
    NullShape,
    normal,
    pearson_curve,
    typical_gap,
)
from ._permutation import Permutations
from ._saddlepoint import LinearLaw, SaddlepointError, has_large_strata, ripple
from ._table import ScoreTable, classes_of, count_distinct, counted_null, drawn_null
from ._walk import SwapRule, Swaps, leverage

#: Something of the second, third and fourth powers.
Powers = tuple[Array, Array, Array]

#: In standard deviations, the largest jump that one row may cause in a law that a curve follows.
_WIDEST_JUMP = 0.25
#: The most distinct values of the side that plays the groups of a table; more are binned.
_MAX_LEVELS = 32
_MAX_CLASSES = 4_096


def linear_null(permutations: Permutations) -> Null:
    """The normal curve, the exact law or random permutations, as the method says."""
    mean, variance = linear_cumulants(permutations)[:2]
    if variance == 0:
        return Discrete(np.array([mean]), None, "exact")
    if permutations.method == "asymptotic":
        return normal(mean, variance, linear_shape(permutations))
    null = None
    if permutations.method != "permutation":
        null = _exact_null(permutations, mean)[0] or _Sides.of(permutations, mean).counted()
    return null or permutations.simulated(_core.linear_statistic(len(permutations.y)))


def linear_laws(permutations: Permutations, observed: float) -> Iterator[Null | None]:
    """On a lattice or listed, a fitted curve, counted tables, and the double saddlepoint."""
    cumulants = linear_cumulants(permutations)
    mean, variance = cumulants[:2]
    if variance == 0:
        yield Discrete(cumulants[:1], None, "exact")
    if permutations.avoid_draws:
        sides = _Sides.of(permutations, mean)
        yield sides.counted()
    null, step = _exact_null(permutations, mean)
    yield null
    if not permutations.avoid_draws:
        yield _curve(permutations, cumulants, step)
        sides = _Sides.of(permutations, mean)
        yield sides.counted()
    yield sides.saddlepoint(variance, step, observed)
    if permutations.avoid_draws:
        yield _curve(permutations, cumulants, step)


def linear_tables(permutations: Permutations) -> Null | None:
    return _Sides.of(permutations, linear_cumulants(permutations)[0]).drawn()


def linear_swaps(permutations: Permutations) -> Swaps:
    y, x = permutations.y, permutations.x
    return Swaps(SwapRule.LINEAR, y, x, leverage(y, permutations), leverage(x, permutations))


def linear_shape(permutations: Permutations, step: float = 0.0) -> NullShape:
    """For a curve that allows for a lattice of this `step`."""
    _, variance, third, fourth = linear_cumulants(permutations)
    deviation = np.sqrt(variance)
    strata = permutations.strata
    y, x = (permutations.sorted_within(side) for side in (permutations.y, permutations.x))
    *_, y4 = power_sums(permutations.centred(y)[0], strata)
    *_, x4 = power_sums(permutations.centred(x)[0], strata)
    kurtosis = max(abs(fourth), y4 @ (x4 / permutations.sizes)) / variance**2
    lump = max(typical_gap(y, strata) * typical_gap(x, strata) - step, 0)
    within = np.diff(strata) == 0
    jump = (np.diff(y) * np.diff(x)[within].max())[within].max()
    return NullShape(third / deviation**3, kurtosis, lump / deviation, jump / deviation)


def _curve(permutations: Permutations, cumulants: Array, step: float) -> Null | None:
    shape = linear_shape(permutations, step)
    if shape.jump > _WIDEST_JUMP:
        return None
    return pearson_curve(cumulants, shape, step, floor=math.exp(-permutations.log_count))


def _exact_null(permutations: Permutations, mean: float) -> tuple[Null | None, float]:
    """The law by a recursion or a list, if affordable; and the step of its lattice, or 0."""
    y_lattice = _lattice(permutations.y)
    x_lattice = _lattice(permutations.x)
    step = y_lattice.step * x_lattice.step
    null = None
    if step:
        null = _lattice_null(permutations, y_lattice.integers, x_lattice.integers, step, mean)
    return null or permutations.enumerated(_core.linear_statistic(len(permutations.y))), step


@dataclass(frozen=True)
class _Sides:
    """The statistic as one of a table. The side with fewer distinct values plays the groups."""

    permutations: Permutations
    mean: float
    #: By individual: the other side's centred score, and the group. By group: its value.
    scores: Array
    groups: Array
    levels: Array
    is_binned: bool

    @classmethod
    def of(cls, permutations: Permutations, mean: float) -> _Sides:
        y, x = permutations.y, permutations.x
        y_count, x_count = count_distinct(y, _MAX_LEVELS), count_distinct(x, _MAX_LEVELS)
        if y_count < x_count and y_count <= _MAX_LEVELS:
            y, x = x, y
        is_binned = min(y_count, x_count) > _MAX_LEVELS
        if is_binned:
            x, _ = permutations.centred(x)
        groups = classes_of(x, _MAX_LEVELS)
        levels = np.bincount(groups, x) / np.bincount(groups)
        return cls(permutations, mean, permutations.centred(y)[0], groups, levels, is_binned)

    def _table(self, classes: Array) -> ScoreTable | None:
        return ScoreTable.of(self.scores, classes, self.groups, self.permutations.strata)

    def _statistic(self, sums: Array) -> Array:
        return self.mean + sums @ self.levels

    def counted(self) -> Null | None:
        if self.is_binned or count_distinct(self.scores, _MAX_CLASSES) > _MAX_CLASSES:
            return None
        table = self._table(classes_of(self.scores, _MAX_CLASSES))
        return counted_null(table, self._statistic, self.permutations.budget)

    def drawn(self) -> Null | None:
        if self.is_binned:
            return None
        table = self._table(classes_of(self.scores, 48))
        return drawn_null(table, self._statistic, self.permutations)

    def saddlepoint(self, variance: float, step: float, observed: float) -> Null | None:
        columns = len(self.levels) * len(self.permutations.sizes)
        table = self._table(classes_of(self.scores, max(2 * _MAX_CLASSES // columns, 64)))
        if table is None:
            return None
        table = table.informative()
        kept_variance = self.levels @ table.covariance() @ self.levels
        if kept_variance < 0.95 * variance or not has_large_strata(table):
            return None
        law = LinearLaw(table, self.levels, self.mean, variance, step)
        error = SaddlepointError(
            ripple=ripple(table, self.levels, step),
            kurtosis=table.kurtosis(self.levels),
            lost_variance=max(1 - kept_variance / variance, 0),
            fineness=(len(self.levels) > 2) / table.sizes.sum(),
        )
        least, greatest = (_extreme(self.permutations, sign) for sign in (-1, 1))
        ends, chances = zip(least, greatest, strict=True)
        curve = Continuous(law, "double saddlepoint", step, error=error)
        return Bounded(curve, ends, chances, observed)


def _extreme(permutations: Permutations, sign: int) -> tuple[float, float]:
    """The greatest value of the statistic, or with a sign of -1 the least; and its chance."""
    strata = permutations.strata
    y = permutations.sorted_within(permutations.y)
    x = sign * permutations.sorted_within(sign * permutations.x)
    new_stratum = np.diff(strata) != 0
    new_y = new_stratum | (np.diff(y) > 1e-12 * np.ptp(y))
    new_x = new_stratum | (np.diff(x) != 0)

    def log_orders(is_new: Array) -> float:
        runs = np.diff(np.flatnonzero(np.r_[True, is_new, True]))
        return special.gammaln(runs[runs > 1] + 1).sum()

    margins = log_orders(new_y) + log_orders(new_x) - log_orders(new_stratum)
    return float(y @ x), math.exp(margins - log_orders(new_y | new_x))


def linear_cumulants(permutations: Permutations) -> Array:
    """The first four cumulants. Strata are independent, so theirs add."""
    y_deviations, y_means = permutations.centred(permutations.y)
    x_deviations, x_means = permutations.centred(permutations.x)
    y_sums = power_sums(y_deviations, permutations.strata)
    x_sums = power_sums(x_deviations, permutations.strata)
    n = permutations.sizes.astype(float)
    second, third, fourth = central_moments(y_sums, x_sums, n)
    mean = n @ (y_means * x_means)
    fourth_cumulant = fourth - 3 * second**2
    return np.array([mean, second.sum(), third.sum(), fourth_cumulant.sum()])


def central_moments(y_sums: Powers, x_sums: Powers, n: Array) -> Powers:
    """By stratum, the second to fourth moments, from the power sums of each centred side."""
    y2, y3, y4 = y_sums
    x2, x3, x4 = x_sums
    # A power of the sum expands into terms in one to four distinct rows.
    one, two, three, four = (_chance_of_rows(n, count) for count in (1, 2, 3, 4))
    second = y2 * x2 * (one + two)
    third = y3 * x3 * (one + 3 * two + 4 * three)
    fourth = (
        y4 * x4 * (one + 4 * two)
        + 3 * (y2**2 - y4) * (x2**2 - x4) * two
        + 6 * (2 * y4 - y2**2) * (2 * x4 - x2**2) * three
        + 9 * (y2**2 - 2 * y4) * (x2**2 - 2 * x4) * four
    )
    return second, third, fourth


def power_sums(values: Array, strata: Array) -> Powers:
    """By stratum, the sums of the second, third and fourth powers."""
    squares = values * values
    second = np.bincount(strata, squares)
    third = np.bincount(strata, squares * values)
    fourth = np.bincount(strata, squares**2)
    return second, third, fourth


def _chance_of_rows(n: Array, count: int) -> Array:
    """One over the number of ordered choices of `count` rows from n; 0 if there are none."""
    smallest_factor = np.maximum(n - (count - 1), 1)
    choices = special.poch(smallest_factor, count)
    return np.where(n >= count, 1 / choices, 0)


class _Lattice(NamedTuple):
    """Values as `step` times `integers`, up to a shift. The step is 0 if there is no such form."""

    integers: Array
    step: float


def _lattice(values: Array) -> _Lattice:
    """Finds the common step by Euclid's algorithm, allowing for rounding."""
    shifted = values - values.min()
    top = shifted.max()
    noise = 1e-11 * top
    step = top
    while step * 4e6 > top:
        remainders = np.abs(shifted - step * np.round(shifted / step))
        if remainders.max() <= noise:
            integers = np.round(shifted / step).astype(np.int64)
            return _Lattice(integers, float(step))
        step = remainders[remainders > noise].min()
        steps_to_top = top / step
        if abs(steps_to_top - round(steps_to_top)) < 1e-3:
            step = top / round(steps_to_top)  # This keeps rounding errors from growing.
    return _Lattice(shifted, 0.0)


def _lattice_null(
    permutations: Permutations, y: Array, x: Array, step: float, mean: float
) -> Null | None:
    """For integer y and x, the convolution of the strata's laws; None if past the budget."""
    law = np.ones(1)
    spent = 0.0
    for start, stop in pairwise(permutations.blocks):
        part, cost = integer_null(y[start:stop], x[start:stop], permutations.budget - spent)
        if part is None:
            return None
        spent = spent + cost + 2e4 + len(part) * len(law)
        if spent > permutations.budget:
            return None
        law = np.convolve(law, np.trim_zeros(part))
    places = np.arange(len(law))
    values = mean + step * (places - places @ law)
    return Discrete(values, law, "exact")


def integer_null(a: Array, b: Array, budget: float) -> tuple[Array | None, float]:
    """The permutation law of the sum of a * b, or None if past `budget`; and its cost."""
    a = a - a.min()
    b = b - b.min()
    n = len(a)
    if a.max() <= 1 and b.max() <= 1 and budget >= n:
        overlaps = np.arange(min(a.sum(), b.sum()) + 1)
        return stats.hypergeom.pmf(overlaps, n, a.sum(), b.sum()), n

    # The kernel deals out one side's values, and its state is how many of each are left.
    # The side with fewer states is dealt.
    values, counts = np.unique(a, return_counts=True)
    scores = b
    b_values, b_counts = np.unique(b, return_counts=True)
    if _log_states(b_counts) < _log_states(counts):
        values, counts = b_values, b_counts
        scores = a

    # The sum is largest with both sides in the same order, and smallest with them opposed.
    rising = np.sort(b)
    swing = (rising - rising[::-1]).astype(float)
    span = float(np.sort(a) @ swing) + 1
    states = math.exp(min(_log_states(counts), 200))
    cost = states * len(values) * (span / 4 + 100)
    if cost > budget or float(scores.sum()) * values.max() >= 1e8:
        return None, cost
    return _core.linear_null(np.sort(scores), values, counts), cost


def _log_states(counts: Array) -> float:
    return np.log(counts + 1).sum()
