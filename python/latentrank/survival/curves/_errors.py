"""Variances of a curve's levels, and of sums over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ... import _core
from ..._base.aliases import Array
from ..._base.work import Work
from ._curve import Curve, Quantity
from ._product_limit import KaplanMeier
from ._sample import Sample

#: Up to this many levels, each variance is solved for. More are interpolated where that is safe.
MOST_SOLVED = 300
#: No run of fewer levels is interpolated.
SHORTEST_RUN = 12
#: How far the figures at the two ends of a run may differ, as a share of the smaller.
AGREEMENT = 0.05


@dataclass(eq=False)
class CurveErrors:
    """Variances from the information, or under clusters and sampling weights from a sandwich."""

    sample: Sample
    curve: Curve
    work: Work

    @cached_property
    def table(self) -> KaplanMeier:
        return KaplanMeier(self.sample)

    @cached_property
    def _native(self) -> _core.Problem:
        return self.curve.likelihood.native()

    def variance(self, coefficients: Array) -> float:
        """That of the sum over the levels, each times its coefficient."""
        plain, influence = self.solve(coefficients)
        return plain if self.sample.units is None else self._sandwich(influence)

    def influence(self, what: Quantity, at: float) -> Array:
        """By row: its influence on a quantity, up to a positive factor."""
        curve = self.curve
        if what == "restricted-mean":
            return self.solve(curve.steps.durations(at, "right"))[1]
        time = np.array([at]) if what == "survival" else curve.quantile(np.array([at]), "right")
        return self.solve(curve.steps.only(curve.steps.levels(time)[0]))[1]

    def level_variances(self, levels: Array) -> Array:
        curve = self.curve
        if self.sample.right_censored:
            return np.r_[self.table.level_variances(), 0][self._table_levels[levels]]
        if curve.greenwood is not None and self.sample.units is None:
            return curve.greenwood[levels]
        found = np.full(len(levels), np.nan)
        if len(levels) > MOST_SOLVED:
            found = interpolate_runs(
                levels, curve.survival, self.sample.size, self._solved_variances
            )
        found[np.isnan(found)] = self._solved_variances(levels[np.isnan(found)])
        return found

    @cached_property
    def design_effects(self) -> tuple[Array, Array]:
        """Shares that have had the event, and the sandwich over the plain variance at each.

        A single level may rest on few rows, so each ratio is averaged with its neighbours. Towards
        the ends the data hold too few events to show the heavy rows, and Kish's effect is a floor.
        """
        if self.sample.units is None:
            return np.array([0.0, 1.0]), np.ones(2)
        kish = self.sample.weight_effect
        passed = 1 - self.curve.survival
        wanted = np.sin(np.linspace(0, np.pi / 2, 22)[1:-1]) ** 2
        levels = np.unique(np.searchsorted(passed, wanted).clip(max=len(passed) - 2))
        shares, ratios = [], []
        for level in levels[levels > 0]:
            plain, influence = self.solve(self.curve.steps.only(level))
            if plain > 0 and (sandwich := self._sandwich(influence)) > 1e-9 * kish * plain:
                shares.append(passed[level])
                ratios.append(sandwich / plain)
        if not ratios:  # Nothing shows how alike a unit's rows are, so take them to be the same.
            return np.array([0.0, 1.0]), np.full(2, self.sample.worst_effect)
        smooth = np.convolve(np.pad(ratios, 1, mode="edge"), np.full(3, 1 / 3), "valid")
        return np.r_[0, shares, 1], np.r_[max(smooth[0], kish), smooth, max(smooth[-1], kish)]

    @cached_property
    def _table_levels(self) -> Array:
        """By level of the curve: that of the risk table."""
        steps, times = self.curve.steps, self.sample.keys.left(self.table.event_keys)
        levels = np.r_[0, np.searchsorted(times, steps.right, "right")]
        levels[-1] += np.isinf(steps.right[-1]) and steps.left[-1] < np.inf
        return levels

    def solve(self, coefficients: Array) -> tuple[float, Array]:
        """For a sum over the levels: its plain variance, and by row its influence.

        They come from the observed information, with the support held fixed.
        """
        if self.sample.right_censored:
            count = len(self.table.survival)
            return self.table.solve(np.bincount(self._table_levels, coefficients, count)[:count])
        curve, likelihood = self.curve, self.curve.likelihood
        distribution = curve.solution.baseline
        # A level is (1 - F[node]) / (1 - F[origin]), and F[origin] is 0 unless there is a start.
        gradient = np.zeros(len(distribution))
        gradient[curve.nodes] = -coefficients
        gradient[curve.nodes[0]] += coefficients @ curve.survival
        gradient /= 1 - distribution[curve.nodes[0]]
        solved = _core.solve_information(self._native, distribution, gradient)

        chances = likelihood.chances
        chance = distribution[chances.high] - distribution[chances.low]
        influence = chances.power * (solved[chances.high] - solved[chances.low]) / chance
        rows = np.arange(len(likelihood.low))[chances.rows]
        return float(gradient @ solved), np.bincount(rows, influence)

    def _sandwich(self, influence: Array) -> float:
        assert self.sample.units is not None
        totals = np.bincount(self.sample.units, influence)
        return float(totals @ totals)

    def _solved_variances(self, levels: Array) -> Array:
        nodes, distribution = self.curve.nodes, self.curve.solution.baseline
        if self.sample.units is None and nodes[0] == 0:
            with self.work.bar("variances", len(levels)) as progress:
                return self._native.variances(distribution, nodes[levels], progress)
        sums = map(self.curve.steps.only, self.work.each("variances", levels))
        return np.array([self.variance(coefficients) for coefficients in sums])


def correlations(curves: Sequence[CurveErrors], what: Quantity, at: float) -> Array:
    """Between the estimates of each two curves, from the clusters that have rows in both."""
    influence = [errors.influence(what, at) for errors in curves]
    units = np.concatenate([errors.sample.units for errors in curves])
    curve = np.repeat(np.arange(len(curves)), [len(rows) for rows in influence])
    totals = sparse.csr_array((np.nan_to_num(np.concatenate(influence)), (curve, units)))
    covariance = (totals @ totals.T).toarray()
    scales = np.sqrt(covariance.diagonal()).clip(min=1e-150)
    return covariance / np.outer(scales, scales)


def interpolate_runs(
    levels: Array, survival: Array, size: float, measure: Callable[[Array], Array]
) -> Array:
    """A positive figure at each of `levels`, from the ends of its run; NaN where it has no run.

    It spares work where a curve falls by many steps, each far smaller than its uncertainty.
    A run spans three to eight standard errors of a proportion of `size` rows, and more of them as
    they shrink. It is halved until `measure` gives much the same at both its ends. Runs depend only
    on the curve, so the figure at one level does not depend on which others are asked for.
    """
    found = np.full(len(levels), np.nan)
    if len(survival) <= SHORTEST_RUN:
        return found
    angle = 2 * np.arcsin(np.sqrt((1 - survival).clip(0, 1)))
    span = np.clip(0.05, 3 / np.sqrt(size), 8 / np.sqrt(size))
    knots = np.r_[np.unique(np.floor(angle / span), return_index=True)[1], len(survival) - 1]
    run = np.searchsorted(knots[:-1], levels, "right") - 1
    first, last = knots[run], knots[run + 1]

    measured = np.full(len(survival), np.nan)
    pending = np.flatnonzero(last - first >= SHORTEST_RUN)
    while len(pending):
        a, b, level = first[pending], last[pending], levels[pending]
        ends = np.union1d(a, b)
        ends = ends[np.isnan(measured[ends])]
        measured[ends] = measure(ends)
        change = measured[b] - measured[a]
        smooth = np.abs(change) < AGREEMENT * np.minimum(measured[a], measured[b])
        smooth &= angle[b] - angle[a] < 1.5 * span
        along = (survival[a] - survival[level]) / np.maximum(survival[a] - survival[b], 1e-300)
        found[pending[smooth]] = (measured[a] + along * change)[smooth]

        middle = (a + b) // 2
        first[pending] = np.where(level >= middle, middle, a)
        last[pending] = np.where(level >= middle, b, middle)
        pending = pending[~smooth & (last[pending] - first[pending] >= SHORTEST_RUN)]
    return found
