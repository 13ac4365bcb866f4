"""Variances of a curve's levels, and of sums over them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ... import _core
from ..._base.aliases import Array
from ..._base.work import Work
from ._curve import Curve
from ._product_limit import RiskTable
from ._runs import interpolate_runs
from ._sample import Sample

#: Up to this many levels, each variance is solved for. More are interpolated where that is safe.
MOST_SOLVED = 300


class SupportInformation:
    """The observed information about a curve, with its support held fixed."""

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.native = curve.likelihood.native()

    def solve(self, coefficients: Array) -> tuple[float, Array]:
        """For a sum over the levels: its variance, and by row its influence."""
        curve, likelihood = self.curve, self.curve.likelihood
        distribution = curve.solution.baseline
        # A level is (1 - F[node]) / (1 - F[origin]), and F[origin] is 0 unless there is a start.
        gradient = np.zeros(len(distribution))
        gradient[curve.nodes] = -coefficients
        gradient[curve.nodes[0]] += coefficients @ curve.survival
        gradient /= 1 - distribution[curve.nodes[0]]
        solved = _core.solve_information(self.native, distribution, gradient)

        chances = likelihood.chances
        chance = distribution[chances.high] - distribution[chances.low]
        influence = chances.power * (solved[chances.high] - solved[chances.low]) / chance
        rows = np.arange(len(likelihood.low))[chances.rows]
        return float(gradient @ solved), np.bincount(rows, influence)


class CurveErrors:
    """Variances from the information, or under clusters and sampling weights from a sandwich."""

    def __init__(self, sample: Sample, curve: Curve, work: Work) -> None:
        self.sample = sample
        self.curve = curve
        self.work = work

    @cached_property
    def risk_table(self) -> RiskTable:
        return RiskTable(self.sample)

    @cached_property
    def _information(self) -> SupportInformation:
        return SupportInformation(self.curve)

    @property
    def units(self) -> Array:
        """By row: its unit, for a sandwich."""
        assert self.sample.units is not None
        return self.sample.units

    def level(self, level: int) -> Array:
        """The coefficients of the sum that is one level alone."""
        return (np.arange(len(self.curve.survival)) == level).astype(float)

    def variance(self, coefficients: Array) -> float:
        """That of the sum over the levels, each times its coefficient."""
        plain, influence = self._solve(coefficients)
        return plain if self.sample.units is None else self._sandwich(influence)

    def influence(self, coefficients: Array) -> Array:
        """By row: its influence on such a sum."""
        return self._solve(coefficients)[1]

    def level_variances(self, levels: Array) -> Array:
        curve = self.curve
        if self.sample.right_censored:
            by_level = self.risk_table.level_variances()
            return np.r_[by_level, 0][self._table_levels[levels]]
        if curve.greenwood is not None and self.sample.units is None:
            return curve.greenwood[levels]
        found = np.full(len(levels), np.nan)
        if len(levels) > MOST_SOLVED:
            size = self.sample.weights.sum() / self.sample.weight_effect
            found = interpolate_runs(levels, curve.survival, size, self._solved_variances)
        found[np.isnan(found)] = self._solved_variances(levels[np.isnan(found)])
        return found

    def design_effects(self) -> tuple[Array, Array]:
        """Shares that have had the event, and the sandwich over the plain variance at each.

        A single level may rest on few rows, so each ratio is averaged with its neighbours. Towards
        the ends the data hold too few events to show the heavy rows, and Kish's effect is a floor.
        """
        kish = self.sample.weight_effect
        passed = 1 - self.curve.survival
        wanted = np.sin(np.linspace(0, np.pi / 2, 22)[1:-1]) ** 2
        levels = np.unique(np.searchsorted(passed, wanted).clip(max=len(passed) - 2))
        shares, ratios = [], []
        for level in levels[levels > 0]:
            plain, influence = self._solve(self.level(level))
            if plain > 0 and (sandwich := self._sandwich(influence)) > 1e-9 * kish * plain:
                shares.append(passed[level])
                ratios.append(sandwich / plain)
        if not ratios:  # Nothing shows how alike a unit's rows are, so take them to be the same.
            sizes = self.sample.unit_sizes
            return np.array([0.0, 1.0]), np.full(2, sizes @ sizes / sizes.sum())
        smooth = np.convolve(np.pad(ratios, 1, mode="edge"), np.full(3, 1 / 3), "valid")
        return np.r_[0, shares, 1], np.r_[max(smooth[0], kish), smooth, max(smooth[-1], kish)]

    @cached_property
    def _table_levels(self) -> Array:
        """By level of the curve: that of the risk table."""
        steps = self.curve.steps
        levels = np.r_[0, np.searchsorted(self.risk_table.times, steps.right, "right")]
        levels[-1] += np.isinf(steps.right[-1]) and steps.left[-1] < np.inf
        return levels

    def _solve(self, coefficients: Array) -> tuple[float, Array]:
        if not self.sample.right_censored:
            return self._information.solve(coefficients)
        by_table_level = np.bincount(self._table_levels, coefficients)
        return self.risk_table.variance(by_table_level), self.risk_table.influence(by_table_level)

    def _sandwich(self, influence: Array) -> float:
        totals = np.bincount(self.units, influence)
        return float(totals @ totals)

    def _solved_variances(self, levels: Array) -> Array:
        curve = self.curve
        variances = np.empty(len(levels))
        with self.work.bar("variances", len(levels)) as progress:
            if self.sample.units is None and curve.nodes[0] == 0:
                native = self._information.native
                return native.variances(curve.solution.baseline, curve.nodes[levels], progress)
            for done, level in enumerate(levels):
                variances[done] = self.variance(self.level(level))
                if progress:
                    progress(done + 1)
        return variances
