"""The permutation nulls of statistics of concordance: Kendall's, and Gordon's subsequence."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import stats

from ... import _core
from ..._base.aliases import Array
from ._counts import product_law
from ._linear import LinearTest
from ._null import Continuous, Discrete, Null, NullShape, normal
from ._saddlepoint import SymmetricLaw, binned
from ._test import PermutationTest
from ._walk import SwapRule, Swaps

#: The most cells of the table of ranks that a walk keeps.
_MAX_CELLS = 1e6


class KendallTest(PermutationTest):
    """Concordant less discordant pairs. Both sides are ranks, which must rise with the strata."""

    on_ranks = True
    cost = 4

    def native(self) -> _core.Statistic:
        return _core.kendall_statistic(len(self.y))

    def centre(self) -> float:
        """Pairs from different strata are always concordant, and the others add 0 on average."""
        return (len(self.y) ** 2 - float(self.sizes @ self.sizes)) / 2

    @cached_property
    def _variance(self) -> float:
        """From the ordered pairs and triples that are not all tied in y, and in x."""
        n = self.sizes.astype(float)
        pairs = n * (n - 1)
        triples = pairs * (n - 2)
        untied_pairs = np.ones(len(n))
        untied_triples = np.ones(len(n))
        for side in (self.y, self.x):
            counts, strata = self.ties(side)
            t = counts.astype(float)
            untied_pairs *= pairs - np.bincount(strata, t * (t - 1))
            untied_triples *= triples - np.bincount(strata, t * (t - 1) * (t - 2))
        from_triples = untied_triples / (9 * np.maximum(triples, 1))
        from_pairs = untied_pairs / (2 * np.maximum(pairs, 1))
        return float((from_triples + from_pairs).sum())

    def is_constant(self) -> bool:
        return self._variance == 0

    def asymptotic(self) -> Null:
        return normal(self.centre(), self._variance, self._shape(step=0))

    def exact(self) -> Null | None:
        return self._untied_null() or super().exact()

    def laws(self, observed: float) -> Iterator[Null | None]:
        """By a recursion or a list; a linear statistic's, if it is one; or the saddlepoint."""
        yield self.exact()
        y, x = self._ranks_within(self.y), self._ranks_within(self.x)
        for two_valued, other in ((x, y), (y, x)):
            if two_valued.max() == 1:
                scores = self._net_scores(other) + self.centre() / two_valued.sum()
                yield from LinearTest.of(self, y=scores, x=two_valued).laws(observed)
                return
        yield self._saddlepoint()

    def swaps(self) -> Swaps | None:
        y, x = self._ranks_within(self.y), self._ranks_within(self.x)
        cells = (y.max() + 1) * (x.max() + 1)
        if cells * len(self.sizes) > _MAX_CELLS:
            return None
        of_y, of_x = (self.leverage(self._net_scores(side)) for side in (y, x))
        cost = 1.3 + (y.max() + 1) / 15 + cells / 500
        return Swaps(SwapRule.KENDALL, y, x, of_y, of_x, cost=cost)

    def _ranks_within(self, ranks: Array) -> Array:
        """From 0 in each stratum, and without gaps."""
        dense = stats.rankdata(self.strata * (ranks.max() + 1) + ranks, "dense") * 1.0
        return dense - np.minimum.reduceat(dense, self.blocks[:-1])[self.strata]

    def _net_scores(self, ranks: Array) -> Array:
        """The rows of its stratum below each row, less those above."""
        midranks = stats.rankdata(self.strata * (ranks.max() + 1) + ranks)
        return 2 * midranks - 1 - (self.blocks[:-1] + self.blocks[1:])[self.strata]

    def _shape(self, step: float) -> NullShape:
        """That of the nearest linear statistic. The law has lumps at least 2 apart."""
        y = self._net_scores(self.y) / self.sizes[self.strata]
        shape = LinearTest.of(self, y=y, x=self._net_scores(self.x)).shape()
        deviation = np.sqrt(self._variance)
        return shape._replace(lump=max(shape.lump, 2 / deviation) - step / deviation)

    def _untied_null(self) -> Null | None:
        """Without ties, each row adds an independent, uniform number of inversions."""
        n = len(self.y)
        choices = np.arange(1.0, n + 1) - self.blocks[self.strata]
        pairs = (choices - 1).sum()
        if 4 * n * pairs > self.budget:
            return None
        if any(len(self.ties(side)[0]) < n for side in (self.y, self.x)):
            return None
        values = self.centre() + 2 * np.arange(pairs + 1) - pairs
        # A uniform on k values has the generating function (1 - q^k) / (1 - q).
        return Discrete(values, product_law((int(k), 1) for k in choices if k > 1), "exact")

    def _saddlepoint(self) -> Null | None:
        """From the generating function without ties, less those of the inversions in each tie.

        That is exact if one side has no ties. Otherwise pairs tied on both sides are taken away
        twice. They are put back by scaling to the true variance, which holds while they are few.
        """
        y_ties, x_ties = (self.ties(side)[0] for side in (self.y, self.x))
        sizes = np.r_[self.sizes, y_ties, x_ties]
        signs = np.r_[np.ones(len(self.sizes)), -np.ones(len(y_ties) + len(x_ties))]
        # How many uniforms on k values there are, for k = 1, 2, and so on.
        counts = np.cumsum(np.bincount(sizes, signs)[::-1])[::-1][1:]
        k = np.arange(1.0, len(counts) + 1)
        share = counts @ (k**2 - 1) / 3 / self._variance
        if share < 0.9:
            return None
        parts = [binned(k[sign * counts > 0], sign * counts[sign * counts > 0]) for sign in (1, -1)]
        k = np.r_[1, parts[0][0], parts[1][0]]
        counts = np.r_[-counts.sum(), parts[0][1], -parts[1][1]] / share

        def generating(tilts: Array) -> Array:
            # A uniform on k values, 2 apart, has sinh(k t) / (k sinh(t)).
            value, slope, curvature = _log_sinhc(np.outer(tilts, k))
            return np.array([value, k * slope, k**2 * curvature]) @ counts

        n = len(self.y)
        is_doubly_tied = max(len(y_ties), len(x_ties)) < n
        step = 1.0 if is_doubly_tied else 2.0
        shape = self._shape(step)
        law = SymmetricLaw(generating, self.centre(), self._variance, step, shape.skew)

        def error(z: float) -> float:
            from_ties = abs(shape.skew) * (z**3 + 1) / 60 + (shape.skew * z**2) ** 2 / 8
            from_ties += abs(1 - share) * (z**4 + 1) * shape.kurtosis / 2
            return shape.kurtosis / 8 + shape.lump_error(z) + from_ties + law.error(z)

        return Continuous(law, "saddlepoint", step, np.exp(-self.log_count), error)


def _log_sinhc(u: Array) -> tuple[Array, Array, Array]:
    """The log of sinh(u) / u and two derivatives. Near 0 they are series, which lose no digits."""
    rest = -np.expm1(-2 * u)
    is_small = u < 0.03
    value = np.where(is_small, u**2 / 6 - u**4 / 180, u + np.log(rest / (2 * u)))
    slope = np.where(is_small, u / 3 - u**3 / 45, 2 / rest - 1 - 1 / u)
    curvature = np.where(is_small, 1 / 3 - u**2 / 15, 1 / u**2 - 4 * np.exp(-2 * u) / rest**2)
    return value, slope, curvature


class IncreasingTest(PermutationTest):
    """The length of the longest increasing subsequence."""

    on_ranks = True
    cost = KendallTest.cost

    def native(self) -> _core.Statistic:
        return _core.increasing_subsequence_statistic(len(self.y))
