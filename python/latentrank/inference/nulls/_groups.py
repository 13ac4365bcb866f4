"""The permutation null of a comparison of groups, whose codes are x."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._base.aliases import Array
from ._chi_squared import ChiSquaredSeries
from ._null import Continuous, Discrete, Null
from ._permutation import Permutations
from ._saddlepoint import MAX_DIMENSIONS, QuadraticLaw, SaddlepointError, has_large_strata, ripple
from ._table import (
    ScoreTable,
    classes_of,
    count_distinct,
    counted_null,
    drawn_null,
    sums_covariance,
)
from ._walk import SwapRule, Swaps, leverage

_MAX_CLASSES = 4_096


def generalised_inverse(covariance: Array, scale: float) -> tuple[Array, int]:
    """The inverse, and the rank. Variances that are tiny beside `scale` count as 0."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    kept = eigenvalues > 1e-10 * max(eigenvalues[-1], scale)
    return (vectors[:, kept] / eigenvalues[kept]) @ vectors[:, kept].T, int(kept.sum())


@dataclass(frozen=True)
class _Sums:
    """The groups' sums of y, which are drawn without replacement from each stratum."""

    permutations: Permutations
    #: By individual: its group, and its y less the mean of its stratum.
    codes: Array
    deviations: Array
    #: Strata by groups.
    counts: Array
    expected: Array
    inverse: Array
    df: int

    @classmethod
    def of(cls, permutations: Permutations) -> _Sums:
        strata, sizes = permutations.strata, permutations.sizes
        codes = permutations.x.astype(int)
        groups = int(permutations.x.max()) + 1
        counts = np.bincount(strata * groups + codes, minlength=len(sizes) * groups)
        counts = counts.reshape(-1, groups)
        deviations, means = permutations.centred(permutations.y)
        variances = np.bincount(strata, deviations**2) / np.maximum(sizes - 1, 1)
        # The sums have a fixed total, so the covariance has only a generalised inverse.
        covariance = sums_covariance(variances, counts)
        inverse, df = generalised_inverse(covariance, (variances @ counts).max())
        return cls(permutations, codes, deviations, counts, means @ counts, inverse, df)

    def native(self) -> _core.Statistic:
        return _core.group_statistic(len(self.codes), self.expected, self.inverse)

    def _statistic(self, sums: Array) -> Array:
        return ((sums @ self.inverse) * sums).sum(axis=1)

    def _table(self, classes: int) -> ScoreTable | None:
        binned = classes_of(self.deviations, classes)
        return ScoreTable.of(self.deviations, binned, self.codes, self.permutations.strata)

    def expansion(self) -> ChiSquaredSeries:
        return ChiSquaredSeries.of(self.permutations, self.counts, self.inverse, self.df)

    def counted(self) -> Null | None:
        if count_distinct(self.deviations, _MAX_CLASSES) > _MAX_CLASSES:
            return None
        return counted_null(self._table(_MAX_CLASSES), self._statistic, self.permutations.budget)

    def drawn(self) -> Null | None:
        return drawn_null(self._table(48), self._statistic, self.permutations)

    def saddlepoint(self) -> Null | None:
        if self.df > MAX_DIMENSIONS:
            return None
        table = self._table(64 if self.df <= 2 else 32)
        if table is None:
            return None
        table = table.informative()
        kept_share = np.trace(table.covariance() @ self.inverse) / self.df
        if kept_share < 0.95 or not has_large_strata(table):
            return None
        compared = np.eye(len(self.inverse))[table.sizes.any(axis=0)]
        law = QuadraticLaw.of(table, self.df)
        if law is None:
            return None
        # A sphere cuts across the lumps of each group's sum, so it bears larger ones.
        lumps = max(ripple(table, group) for group in compared) / min(self.df, 2)
        kurtosis = max(table.kurtosis(group) for group in compared)
        error = SaddlepointError(lumps, kurtosis, max(1 - kept_share, 0), self.df)
        least_chance = max(np.exp(-self.permutations.log_count), 1e-300)
        return Continuous(law, "double saddlepoint", floor=least_chance, error=error)


def group_statistic(permutations: Permutations) -> tuple[_core.Statistic, int]:
    """The quadratic form in the sums of y by group, and its degrees of freedom."""
    sums = _Sums.of(permutations)
    return sums.native(), sums.df


def group_null(permutations: Permutations) -> Null:
    """Chi-squared, the exact law or random permutations, as the method says."""
    sums = _Sums.of(permutations)
    if sums.df == 0:
        return Discrete(np.zeros(1), None, "exact")
    if permutations.method == "asymptotic":
        return sums.expansion().plain()
    null = None
    if permutations.method != "permutation":
        null = permutations.enumerated(sums.native()) or sums.counted()
    return null or permutations.simulated(sums.native())


def group_laws(permutations: Permutations, observed: float) -> Iterator[Null | None]:
    """Listed, counted tables, chi-squared, and the double saddlepoint."""
    sums = _Sums.of(permutations)
    if sums.df == 0:
        yield Discrete(np.zeros(1), None, "exact")
    if permutations.avoid_draws:
        yield sums.counted()
    yield permutations.enumerated(sums.native())
    if permutations.avoid_draws:
        yield sums.saddlepoint()
        yield sums.expansion().corrected()
    else:
        yield sums.expansion().corrected()
        yield sums.counted()
        yield sums.saddlepoint()


def group_tables(permutations: Permutations) -> Null | None:
    return _Sums.of(permutations).drawn()


def group_swaps(permutations: Permutations) -> Swaps:
    sums = _Sums.of(permutations)
    strata, y = permutations.strata, permutations.y
    others = 1 - sums.counts[strata, sums.codes] / permutations.sizes[strata]
    of_groups = others / np.sqrt(sums.counts.sum(axis=0))[sums.codes]
    cost = 1 + len(sums.inverse) / 30
    of_y = leverage(y, permutations)
    sides = sums.deviations, permutations.x
    shifts = permutations.centred(y)[1][strata], 0.0
    return Swaps(SwapRule.GROUPS, *sides, of_y, of_groups, sums.inverse, cost, shifts)
