"""Chi-squared for the quadratic form in the groups' sums, with the next terms of its expansion.

With G(k) the tail of chi-squared on df + 2 k degrees of freedom, Edgeworth's series for the tail is
G(0), plus multiples of the second and third differences of G. The multiples come from the fourth
and third cumulants of the standardised sums.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ._linear import central_moments, power_sums
from ._null import Continuous, Null, chi_squared, typical_gap
from ._permutation import Permutations

#: The most steps that the third cumulants of all triples of groups may take.
_MAX_STEPS = 2e8


@dataclass(frozen=True)
class ChiSquaredSeries:
    df: int
    #: The multiples of the second and third differences; NaN if they are too costly.
    of_second: float
    of_third: float
    #: Their sizes before any terms cancel, from each group's own sum.
    second_size: float
    third_size: float
    #: About one over the fewest effective terms in any group's sum.
    kurtosis: float
    #: The distance between that sum's lumps, in standard deviations.
    lump: float

    @classmethod
    def of(
        cls, permutations: Permutations, counts: Array, inverse: Array, df: int
    ) -> ChiSquaredSeries:
        """`counts` is strata by groups, and `inverse` is that of the sums' covariance."""
        strata, n = permutations.strata, permutations.sizes.astype(float)
        deviations, _ = permutations.centred(permutations.y)
        y2, y3, y4 = power_sums(deviations, strata)
        shares = counts / n[:, None]

        spread = shares * (1 - shares)
        variances = y2 @ spread
        varies = variances > 1e-10 * variances.max()
        variances = np.where(varies, variances, np.inf)
        skews = y3 @ (spread * (1 - 2 * shares)) / variances**1.5
        kurtoses = y4 @ (spread * (1 - 3 * spread)) / variances**2
        # Drawing without replacement lightens the tails.
        kurtoses = np.maximum(kurtoses, 3 * (y2**2 / n) @ spread / variances**2)
        gap = typical_gap(permutations.sorted_within(deviations), strata)
        return cls(
            df,
            *_multiples((y2, y3, y4), n, shares, inverse),
            second_size=kurtoses.sum() / 8,
            third_size=(skews**2).sum() * 5 / 16,
            kurtosis=kurtoses.max(),
            lump=gap / np.sqrt(variances.min()),
        )

    def plain(self) -> Null:
        def error(z: float) -> float:
            return self._first_order(z) / 2 + self._from_lumps(z)

        return chi_squared(self.df, error)

    def corrected(self) -> Null:
        if np.isnan(self.of_third):
            return self.plain()

        def error(z: float) -> float:
            first = self._first_order(z)
            second = first * (2 * first + self.kurtosis * (1 + self._value(z))) / 60
            return second + self._from_lumps(z)

        description = f"chi-squared with {self.df} df, corrected by the third and fourth cumulants"
        return Continuous(self, description, error=error)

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


def _multiples(
    y_sums: tuple[Array, Array, Array], n: Array, shares: Array, inverse: Array
) -> tuple[float, float]:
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
