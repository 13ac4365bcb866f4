"""The permutation null of a linear statistic, the sum of y * x."""

import math
from functools import cached_property
from itertools import pairwise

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
from ._saddlepoint import LinearLaw, SaddlepointError
from ._table import MAX_CLASSES, TableTest, classes_of, count_distinct
from ._walk import SwapRule, Swaps

#: Something of the second, third and fourth powers.
Powers = tuple[Array, Array, Array]

#: In standard deviations, the largest jump that one row may cause in a law that a curve follows.
_WIDEST_JUMP = 0.25
#: The most distinct values of the side that plays the groups of a table; more are binned.
_MAX_LEVELS = 32


class LinearTest(TableTest):
    def native(self) -> _core.Statistic:
        return _core.linear_statistic(len(self.y))

    @cached_property
    def cumulants(self) -> Array:
        """The first four. Strata are independent, so theirs add."""
        y_deviations, y_means = self.centred(self.y)
        x_deviations, x_means = self.centred(self.x)
        y_sums = power_sums(y_deviations, self.strata)
        x_sums = power_sums(x_deviations, self.strata)
        n = self.sizes.astype(float)
        second, third, fourth = central_moments(y_sums, x_sums, n)
        mean = n @ (y_means * x_means)
        fourth_cumulant = fourth - 3 * second**2
        return np.array([mean, second.sum(), third.sum(), fourth_cumulant.sum()])

    def centre(self) -> float:
        return float(self.cumulants[0])

    def is_constant(self) -> bool:
        return self.cumulants[1] == 0

    def standardised(self) -> tuple[float, int]:
        return float((self.observed - self.centre()) / np.sqrt(self.cumulants[1])), 1

    def shape(self, step: float = 0.0) -> NullShape:
        """For a curve that allows for a lattice of this `step`."""
        _, variance, third, fourth = self.cumulants
        deviation = np.sqrt(variance)
        y, x = self.sorted_within(self.y), self.sorted_within(self.x)
        *_, y4 = power_sums(self.centred(y)[0], self.strata)
        *_, x4 = power_sums(self.centred(x)[0], self.strata)
        kurtosis = max(abs(fourth), y4 @ (x4 / self.sizes)) / variance**2
        lump = max(typical_gap(y, self.strata) * typical_gap(x, self.strata) - step, 0)
        within = np.diff(self.strata) == 0
        jump = (np.diff(y) * np.diff(x)[within].max())[within].max()
        return NullShape(third / deviation**3, kurtosis, lump / deviation, jump / deviation)

    def asymptotic(self) -> Null:
        return normal(self.centre(), self.cumulants[1], self.shape())

    def curve(self) -> Null | None:
        shape = self.shape(self._step)
        if shape.jump > _WIDEST_JUMP:
            return None
        return pearson_curve(self.cumulants, shape, self._step, floor=math.exp(-self.log_count))

    def swaps(self) -> Swaps:
        return Swaps(SwapRule.LINEAR, self.y, self.x, self.leverage(self.y), self.leverage(self.x))

    @cached_property
    def _side_steps(self) -> tuple[float, float]:
        return _lattice_step(self.y), _lattice_step(self.x)

    @property
    def _step(self) -> float:
        """That of the statistic's lattice, or 0."""
        return math.prod(self._side_steps)

    def listed(self) -> Null | None:
        return self._on_lattice() or super().listed()

    def _on_lattice(self) -> Null | None:
        """The convolution of the strata's laws; None if past the budget."""
        if not self._step:
            return None
        y_step, x_step = self._side_steps
        y = np.round((self.y - self.y.min()) / y_step).astype(np.int64)
        x = np.round((self.x - self.x.min()) / x_step).astype(np.int64)
        law = np.ones(1)
        spent = 0.0
        for start, stop in pairwise(self.blocks):
            part, cost = integer_null(y[start:stop], x[start:stop], self.budget - spent)
            if part is None:
                return None
            spent = spent + cost + 2e4 + len(part) * len(law)
            if spent > self.budget:
                return None
            law = np.convolve(law, np.trim_zeros(part))
        places = np.arange(len(law))
        return Discrete(self.centre() + self._step * (places - places @ law), law, "exact")

    @cached_property
    def _distinct(self) -> tuple[int, int]:
        return count_distinct(self.y, _MAX_LEVELS), count_distinct(self.x, _MAX_LEVELS)

    def has_groups(self) -> bool:
        return min(self._distinct) <= _MAX_LEVELS

    @cached_property
    def _roles(self) -> tuple[Array, Array]:
        """The side that plays the scores, and that with fewer distinct values, the groups."""
        y_count, x_count = self._distinct
        if not self.has_groups():
            return self.y, self.centred(self.x)[0]
        return (self.x, self.y) if y_count < x_count else (self.y, self.x)

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        scores, values = self._roles
        return self.centred(scores)[0], classes_of(values, _MAX_LEVELS)

    @cached_property
    def _levels(self) -> Array:
        """By group: its value."""
        _, values = self._roles
        _, groups = self.sides
        return np.bincount(groups, values) / np.bincount(groups)

    def of_sums(self, sums: Array) -> Array:
        return self.centre() + sums @ self._levels

    def saddlepoint(self, observed: float) -> Null | None:
        levels, step = self._levels, self._step
        mean, variance = self.cumulants[:2]
        table = self.table(max(2 * MAX_CLASSES // (len(levels) * len(self.sizes)), 64))
        if table is None:
            return None
        kept_share = levels @ table.covariance() @ levels / variance
        if not table.suits_saddlepoint(kept_share):
            return None
        law = LinearLaw(table, levels, mean, variance, step)
        error = SaddlepointError(table, levels[None], kept_share, step=step)
        ends, chances = zip(self._extreme(-1), self._extreme(1), strict=True)
        curve = Continuous(law, "double saddlepoint", step, error=error)
        return Bounded(curve, ends, chances, observed)

    def _extreme(self, sign: int) -> tuple[float, float]:
        """The greatest value of the statistic, or with a sign of -1 the least; and its chance."""
        y = self.sorted_within(self.y)
        x = sign * self.sorted_within(sign * self.x)
        new_stratum = np.diff(self.strata) != 0
        new_y = new_stratum | (np.diff(y) > 1e-12 * np.ptp(y))
        new_x = new_stratum | (np.diff(x) != 0)

        def log_orders(is_new: Array) -> float:
            runs = np.diff(np.flatnonzero(np.r_[True, is_new, True]))
            return special.gammaln(runs[runs > 1] + 1).sum()

        margins = log_orders(new_y) + log_orders(new_x) - log_orders(new_stratum)
        return float(y @ x), math.exp(margins - log_orders(new_y | new_x))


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


def _lattice_step(values: Array) -> float:
    """The common step of the values, or 0, by Euclid's algorithm, allowing for rounding."""
    shifted = values - values.min()
    top = shifted.max()
    noise = 1e-11 * top
    step = top
    while step * 4e6 > top:
        remainders = np.abs(shifted - step * np.round(shifted / step))
        if remainders.max() <= noise:
            return float(step)
        step = remainders[remainders > noise].min()
        steps_to_top = top / step
        if abs(steps_to_top - round(steps_to_top)) < 1e-3:
            step = top / round(steps_to_top)  # This keeps rounding errors from growing.
    return 0.0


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
