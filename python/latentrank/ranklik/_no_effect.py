"""The test that all coefficients are 0, by the permutation law of the scores in Q(0).

Q(0) is s'I⁻¹s for the score s. The information I changes with the ranking, which for a small
group under a skewed law takes Q(0) far from chi-squared. The permutation variance of s takes its
place here. That leaves a linear statistic, a comparison of groups, or a squared correlation.
"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from .. import _core
from .._base.aliases import Array
from .._base.work import Work
from ..inference._fuzzy_test import Crisp
from ..inference._latent import Side, latent_draws
from ..inference.nulls._groups import GroupTest
from ..inference.nulls._linear import LinearTest
from ..inference.nulls._null import Continuous, Null, choose, least_bound
from ..inference.nulls._permutation import PYTHON_COST, Permutations
from ..order._structure import Structure
from ._moments import Moments
from ._problem import Individuals


class DesignShape:
    """How far sums of scores times the design are from normal, by their higher moments."""

    def __init__(self, scores: Array, z: Array) -> None:
        n, p = z.shape
        squares = (scores - scores.mean()) ** 2
        variance = squares.mean()
        skewness = squares @ (scores - scores.mean()) / n / variance**1.5
        z_squares = z * z
        of_rows = 3 * np.mean(z_squares.sum(axis=1) ** 2) / (p * (p + 2))
        of_design = max(of_rows, np.einsum("ij,ij->j", z_squares, z_squares).max() / n)
        self._fourth = np.mean(squares**2) / variance**2 * of_design / n
        self._third = skewness**2 * (of_design - 1) / n  # Kurtosis less 1 bounds squared skewness.
        self._df = p

    def terms(self, z: float) -> float:
        """The size of the terms of Edgeworth's series, relative to the tail beyond this deviate."""
        square = stats.norm.isf(stats.norm.sf(z) / 2) ** 2
        even = 1 + square**2 / 24 + self._df * square / 12
        return float(self._fourth * even + self._third * square**3 / 72)

    def curve_error(self, z: float) -> float:
        return self.terms(z) / 2


def no_effect_test(
    individuals: Individuals, moments: Moments, direction: Array, work: Work
) -> Crisp:
    """`direction` is that of the score, along which Monte Carlo error in the scores matters."""
    order, z, strata, _ = individuals
    scores, error = _mean_scores(order, moments, z @ direction, work)
    if z.shape[1] == 1:
        linear = LinearTest(scores, z[:, 0], strata, "auto", work, avoid_draws=True)
        return Crisp(linear.observed, linear.null(linear.observed), "two-sided", error)
    if strata.any():
        observed, null = _within_strata(scores, z, strata, work)
    elif (groups := _groups(z)) is not None:
        test = GroupTest(scores, groups, strata, "auto", work, avoid_draws=True)
        observed, null = test.observed, test.null(test.observed)
    else:
        observed, null = _by_correlation(scores, z, work)
    # The statistic is a square, which has twice the relative error.
    error *= 2 * observed / (np.linalg.norm(scores @ z) or np.inf)
    return Crisp(observed, null, "greater", error)


def _mean_scores(order: Structure, moments: Moments, x: Array, work: Work) -> tuple[Array, float]:
    """Each row's score averaged over the extensions, and the error of their product with x."""
    if order.is_weak:  # The rows are in rank order.
        return order.average_over_classes(moments.scores), 0.0
    statistic = _core.linear_statistic(len(x))
    drawn = latent_draws(Side(moments.scores, order), Side(x), statistic, 4_000, "auto", work)
    return drawn.mean_y, drawn.layout.error(drawn.values[:, 0])


def _groups(z: Array) -> Array | None:
    """Each row's group, if the design does no more than give each group its own mean."""
    mixture = z @ np.sqrt(np.arange(2, z.shape[1] + 2))
    rising = np.sort(mixture)
    tops = rising[:-1][np.diff(rising) > 1e-9]
    return np.searchsorted(tops, mixture).astype(float) if len(tops) == z.shape[1] else None


def _by_correlation(scores: Array, z: Array, work: Work) -> tuple[float, Null]:
    """The share of the scores' variance that the design explains."""
    n, p = z.shape
    centred = scores - scores.mean()
    unit = centred / (np.sqrt(n) * np.linalg.norm(centred) or 1.0)
    curve = None
    if n > p + 1 and unit.any():
        law = stats.beta(p / 2, (n - 1 - p) / 2)
        curve = Continuous(law, "beta curve", error=DesignShape(scores, z).curve_error)
    return _by_squares(unit, z, np.zeros(n, int), curve, work)


def _within_strata(scores: Array, z: Array, strata: Array, work: Work) -> tuple[float, Null]:
    """The score against its variance when each stratum is permuted, as in Friedman's test."""
    sizes = np.bincount(strata)
    centred = scores - (np.bincount(strata, scores) / sizes)[strata]
    variances = (np.bincount(strata, centred**2) / np.maximum(sizes - 1, 1))[strata]
    values, vectors = np.linalg.eigh((z.T * variances) @ z)
    varies = values > 1e-12 * values[-1]
    standard = z @ (vectors[:, varies] / np.sqrt(values[varies]))
    curve = None
    used = variances > 0
    if varies.any():
        spread = np.sqrt(variances[used])
        design = standard[used] * (spread * np.sqrt(used.sum()))[:, None]
        error = DesignShape(centred[used] / spread, design).curve_error
        curve = Continuous(stats.chi2(varies.sum()), "chi-squared curve", error=error)
    return _by_squares(centred, standard, strata, curve, work)


def _by_squares(
    scores: Array, z: Array, strata: Array, curve: Null | None, work: Work
) -> tuple[float, Null]:
    """The squared length of ``scores @ z``, against its curve or else against permutations."""

    def squares(_: Array, rows: Array) -> Array:
        sums = scores[rows.astype(int)] @ z
        return np.array([sums @ sums])

    (observed,) = squares(scores, np.arange(len(z)))

    def ladder(tried: list[Null]) -> Iterator[Null]:
        if curve is not None:
            yield curve
        draws = int(np.clip(2e7 / len(z), 200, 20_000))
        if least_bound(tried, observed, "greater") > 3 / draws:
            permutations = Permutations.of_rows(strata, work, draws)
            yield permutations.general(_core.python_statistic(len(z), 1, squares), PYTHON_COST)

    return observed, choose(ladder, observed, "greater")
