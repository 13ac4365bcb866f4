"""The permutation null of a comparison of groups, whose codes are x."""

from functools import cached_property

import numpy as np
from scipy import special

from ... import _core
from ..._base.aliases import Array
from ._linear import Powers, central_moments, power_sums
from ._null import Continuous, Null, chi_squared, typical_gap
from ._saddlepoint import MAX_DIMENSIONS, QuadraticLaw, SaddlepointError
from ._table import TableTest, sums_covariance
from ._walk import SwapRule, Swaps

#: The most steps that the third cumulants of all triples of groups may take.
_MAX_STEPS = 2e8


def generalised_inverse(covariance: Array, scale: float) -> tuple[Array, int]:
    """The inverse, and the rank. Variances that are tiny beside `scale` count as 0."""
    eigenvalues, vectors = np.linalg.eigh(covariance)
    kept = eigenvalues > 1e-10 * max(eigenvalues[-1], scale)
    return (vectors[:, kept] / eigenvalues[kept]) @ vectors[:, kept].T, int(kept.sum())


class GroupTest(TableTest):
    """The quadratic form in the groups' sums of y, drawn without replacement from each stratum."""

    side = "greater"

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        return self.centred(self.y)[0], self.x.astype(int)

    @cached_property
    def inverse(self) -> tuple[Array, int]:
        """That of the sums' covariance, which is singular since their total is fixed; and df."""
        deviations, _ = self.sides
        variances = np.bincount(self.strata, deviations**2) / np.maximum(self.sizes - 1, 1)
        covariance = sums_covariance(variances, self.group_sizes)
        return generalised_inverse(covariance, (variances @ self.group_sizes).max())

    def native(self) -> _core.Statistic:
        _, means = self.centred(self.y)
        return _core.group_statistic(len(self.y), means @ self.group_sizes, self.inverse[0])

    def centre(self) -> float:
        return 0.0

    def is_constant(self) -> bool:
        _, df = self.inverse
        return df == 0

    def standardised(self) -> tuple[float, int]:
        return self.observed, self.inverse[1]

    def of_sums(self, sums: Array) -> Array:
        return ((sums @ self.inverse[0]) * sums).sum(axis=1)

    def asymptotic(self) -> Null:
        series = ChiSquaredSeries(self)
        return chi_squared(series.df, series.plain_error)

    def curve(self) -> Null:
        series = ChiSquaredSeries(self)
        if np.isnan(series.of_third):
            return chi_squared(series.df, series.plain_error)
        words = f"chi-squared with {series.df} df, corrected by the third and fourth cumulants"
        return Continuous(series, words, error=series.error)

    def saddlepoint(self, observed: float) -> Null | None:
        inverse, df = self.inverse
        if df > MAX_DIMENSIONS:
            return None
        table = self.table(64 if df <= 2 else 32)
        if table is None:
            return None
        kept_share = np.trace(table.covariance() @ inverse) / df
        if not table.suits_saddlepoint(kept_share):
            return None
        compared = np.eye(len(inverse))[table.sizes.any(axis=0)]
        law = QuadraticLaw.of(table, df)
        if law is None:
            return None
        error = SaddlepointError(table, compared, kept_share, df)
        return Continuous(law, "double saddlepoint", floor=np.exp(-self.log_count), error=error)

    def swaps(self) -> Swaps:
        deviations, codes = self.sides
        inverse, _ = self.inverse
        others = 1 - self.group_sizes[self.strata, codes] / self.sizes[self.strata]
        of_groups = others / np.sqrt(self.group_sizes.sum(axis=0))[codes]
        cost = 1 + len(inverse) / 30
        of_y = self.leverage(self.y)
        return Swaps(SwapRule.GROUPS, deviations, self.x, of_y, of_groups, inverse, cost)


class ChiSquaredSeries:
    """Chi-squared for the quadratic form, with the next terms of its expansion.

    With G(k) the tail of chi-squared on df + 2 k degrees of freedom, Edgeworth's series for the
    tail is G(0), plus multiples of the second and third differences of G. The multiples come from
    the fourth and third cumulants of the standardised sums.
    """

    def __init__(self, test: GroupTest) -> None:
        inverse, self.df = test.inverse
        deviations, _ = test.sides
        strata, n = test.strata, test.sizes.astype(float)
        y2, y3, y4 = power_sums(deviations, strata)
        shares = test.group_sizes / n[:, None]
        #: The multiples of the second and third differences; NaN if they are too costly.
        self.of_second, self.of_third = _multiples((y2, y3, y4), n, shares, inverse)

        spread = shares * (1 - shares)
        variances = y2 @ spread
        varies = variances > 1e-10 * variances.max()
        variances = np.where(varies, variances, np.inf)
        skews = y3 @ (spread * (1 - 2 * shares)) / variances**1.5
        kurtoses = y4 @ (spread * (1 - 3 * spread)) / variances**2
        # Drawing without replacement lightens the tails.
        kurtoses = np.maximum(kurtoses, 3 * (y2**2 / n) @ spread / variances**2)
        #: The multiples' sizes before any terms cancel, from each group's own sum.
        self.second_size = kurtoses.sum() / 8
        self.third_size = (skews**2).sum() * 5 / 16
        #: About one over the fewest effective terms in any group's sum.
        self.kurtosis = kurtoses.max()
        #: The distance between that sum's lumps, in standard deviations.
        self.lump = typical_gap(test.sorted_within(deviations), strata) / np.sqrt(variances.min())

    def plain_error(self, z: float) -> float:
        return self._first_order(z) / 2 + self._from_lumps(z)

    def error(self, z: float) -> float:
        first = self._first_order(z)
        second = first * (2 * first + self.kurtosis * (1 + self._value(z))) / 60
        return second + self._from_lumps(z)

    def sf(self, t: Array) -> Array:
        t = np.maximum(t, 0)
        second, third = self._differences(t)
        correction = np.clip(self.of_second * second + self.of_third * third, -3, 3)
        return np.minimum(special.chdtrc(self.df, t) * np.exp(correction), 1)

    def cdf(self, t: Array) -> Array:
        return 1 - self.sf(t)

    def _differences(self, t: Array | float) -> tuple[Array, Array]:
        """Relative to G(0)."""
        tails = np.array([special.chdtrc(self.df + 2 * k, t) for k in range(4)])
        ratios = np.maximum(tails, 1e-305) / np.maximum(tails[0], 1e-305)
        return np.diff(ratios, 2, axis=0)[0], np.diff(ratios, 3, axis=0)[0]

    def _value(self, z: float) -> float:
        return special.chdtri(self.df, special.ndtr(-z))

    def _first_order(self, z: float) -> float:
        # Each difference passes through 0, where the error does not.
        second, third = np.abs(self._differences(self._value(z))) + 2 / self.df
        return float(self.second_size * second + self.third_size * third)

    def _from_lumps(self, z: float) -> float:
        """A sphere cuts across lumps, and the more so the more dimensions it has."""
        return (z + 0.8) * self.lump ** (2 * self.df / (self.df + 1)) / 4


def _multiples(y_sums: Powers, n: Array, shares: Array, inverse: Array) -> tuple[float, float]:
    """A row in group g adds its score times e[g] - shares. `inverse` gives that vector's length."""
    strata, groups = shares.shape
    if (strata + groups) * groups**3 > _MAX_STEPS:
        return np.nan, np.nan
    pulled = shares @ inverse
    own = (pulled * shares).sum(axis=1)
    squares = np.diag(inverse) - 2 * pulled + own[:, None]
    # By stratum, the standardised scatter of those vectors.
    scatter = n[:, None, None] * shares[:, :, None] * (inverse - pulled[:, None, :])
    trace = np.einsum("sgg->s", scatter)
    of_square = np.einsum("sgh,shg->s", scatter, scatter)
    x2 = np.sqrt((trace**2 + 2 * of_square) / 3)
    x4 = n * (shares * squares**2).sum(axis=1)
    second, per_cube, fourth = central_moments(y_sums, (x2, np.ones(strata), x4), n)
    of_second = (fourth - 3 * second**2).sum() / 8

    # The third cumulants of the sums, by three groups.
    weighted = (per_cube * n)[:, None] * shares
    pairs = (weighted[:, :, None] * shares[:, None, :]).reshape(strata, -1)
    cumulants = 2 * (pairs.T @ shares).reshape(groups, groups, groups)
    crossed = weighted.T @ shares
    g = np.arange(groups)
    cumulants[g, g, :] -= crossed
    cumulants[g, :, g] -= crossed
    cumulants[:, g, g] -= crossed.T
    cumulants[g, g, g] += weighted.sum(axis=0)
    raised = np.einsum("ghk,ga,hb,kc->abc", cumulants, inverse, inverse, inverse, optimize=True)
    contracted = np.einsum("ghk,gh->k", cumulants, inverse)
    of_third = (3 * contracted @ inverse @ contracted + 2 * (raised * cumulants).sum()) / 24
    return float(of_second), float(of_third)
