"""The law of a sign, signed-rank or rank-sum statistic over rows that are all in random order.

That is the statistic's null, and it is also what tied rows add to the statistic.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._base.aliases import Array
from ..._base.work import Work
from ..._core import LimitError
from ._linear import LinearTest
from ._null import (
    Continuous,
    Null,
    NullShape,
    choose,
    counting_null,
    fair_coins,
    pearson_curve,
    typical_gap,
)
from ._saddlepoint import SymmetricLaw, binned

#: The most steps to spend on an exact law, and the most values that it may have.
_BUDGET = 5e8
_MAX_VALUES = 10_000_000
#: Up to this size of the smaller group, `product_law` keeps nine digits of every chance of U.
_MAX_SMALLER_GROUP = 150
#: The most steps of the recursion: before the saddlepoint is tried, and after it has failed.
_QUICK, _SLOW = 2e7, 4e8


@dataclass(frozen=True, eq=False)
class RandomCount:
    """A sum of independent counts, each symmetric about its middle."""

    #: The number of fair coins, each of which adds 1 or nothing.
    signs: int = 0
    #: The ranks 1, 2, ... up to this each add themselves or nothing.
    signed_ranks: int = 0
    #: A row (m, n) adds Mann and Whitney's U for shuffled groups of those sizes.
    shuffles: Array = field(default_factory=lambda: np.empty((0, 2), int))

    @property
    def greatest(self) -> int:
        rank_sum = self.signed_ranks * (self.signed_ranks + 1) // 2
        return self.signs + rank_sum + int(self.shuffles.prod(axis=1).sum())

    def law(self) -> Null:
        """Exact if that is affordable, and otherwise a curve, which states its error."""
        if self._is_affordable():
            return counting_null(self.chances())
        variance, fourth = self._cumulants()
        cumulants = np.array([self.greatest / 2, variance, 0.0, fourth])
        shape = NullShape(skew=0.0, kurtosis=-fourth / variance**2, lump=0.0)
        curve = pearson_curve(cumulants, shape, step=1.0, floor=0.0)
        if curve is None:
            raise LimitError(
                f"a handful of rows make {self.greatest:,} pairs with the others, which is past "
                "the limit of an exact law, and they are too few for a curve; "
                "take a sample of the larger group"
            )
        return curve

    def _is_affordable(self) -> bool:
        smaller = self.shuffles.min(axis=1)
        if self.greatest > _MAX_VALUES or (smaller > _MAX_SMALLER_GROUP).any():
            return False
        for_ranks = self.signed_ranks**3 / 4
        for_shuffles = smaller @ (5 * self.shuffles.prod(axis=1) + 10_000)
        for_adding = 30 * self.greatest * np.log2(max(len(smaller), 1))
        return bool(for_ranks + for_shuffles + for_adding <= _BUDGET)

    def chances(self) -> Array:
        """The chance of each count from 0 to the greatest."""
        parts = [fair_coins(self.signs), random_signs(np.arange(1, self.signed_ranks + 1))]
        # For U, this costs far less than a general permutation law if a group is small.
        for smaller, larger in np.sort(self.shuffles, axis=1):
            parts.append(product_law((larger + i, i) for i in range(1, smaller + 1)))
        return _summed(parts)

    def _cumulants(self) -> tuple[float, float]:
        """The second and the fourth. The third is 0."""
        ranks = np.arange(1.0, self.signed_ranks + 1)
        variance = (self.signs + np.sum(ranks**2)) / 4
        fourth = -(self.signs + np.sum(ranks**4)) / 8
        m, n = self.shuffles.T.astype(float)
        spread = m * n * (m + n + 1)
        variance += spread.sum() / 12
        fourth -= spread @ (m**2 + n**2 + m * n + m + n) / 120
        return float(variance), float(fourth)


def _summed(parts: list[Array]) -> Array:
    """The law of the sum of independent counts, by halves."""
    if len(parts) == 1:
        return parts[0]
    first, second = _summed(parts[::2]), _summed(parts[1::2])
    if len(first) * len(second) <= 5e7:
        return np.convolve(first, second)
    size = len(first) + len(second) - 1
    padded = 1 << size.bit_length()
    product = np.fft.rfft(first, padded) * np.fft.rfft(second, padded)
    return np.fft.irfft(product, padded)[:size].clip(0)


def product_law(factors: Iterable[tuple[int, int]]) -> Array:
    """The law whose generating function is the product of (1 - q^a) / (1 - q^b) over pairs (a, b).

    It is symmetric. Only the lower half is computed, where the terms cancel least.
    """
    chances = np.ones(1)
    for a, b in factors:
        size = len(chances) + a - b
        half = size // 2 + 1
        terms = np.zeros(half + -half % b)
        kept = min(len(chances), len(terms))
        terms[:kept] = chances[:kept]
        terms[a:] -= terms[:-a].copy()
        # To divide by 1 - q^b is to take running sums of every b-th term.
        sums = terms.reshape(-1, b).cumsum(axis=0).ravel()
        lower = sums[:half] * (b / a)
        chances = np.r_[lower, lower[: size - half][::-1]]
    return chances


def sign_null_at(ranks: Array, observed: float, work: Work) -> Null:
    """Chooses the null of the sum of those ranks or midranks that get a plus sign."""
    doubled = np.round(2 * ranks).astype(np.int64)
    unit = int(np.gcd.reduce(doubled)) or 1
    integers, step = doubled // unit, unit / 2

    def ladder(tried: list[Null]) -> Iterator[Null | None]:
        if (integers == 1).all():
            yield counting_null(fair_coins(len(ranks)), step)
        cost = len(ranks) * float(integers.sum()) / 2
        if cost > _QUICK:
            yield _saddlepoint(ranks, step)
        if cost <= _SLOW:
            yield counting_null(random_signs(integers), step)
        # Each rank has a stratum of two rows, and a random sign is a permutation of them.
        y = np.column_stack([np.zeros(len(ranks)), np.sort(ranks)]).ravel()
        rows = np.arange(len(y))
        pairs = LinearTest(y, rows % 2.0, rows // 2, "auto", work)
        yield from pairs.drawn_laws(observed, tried)

    return choose(ladder, observed)


def random_signs(scores: Array) -> Array:
    """The law of the sum of the integer scores that draw a plus sign."""
    law = np.zeros(int(scores.sum()) + 1)
    law[0] = 1
    end = 1
    for score in np.sort(scores).astype(int):
        law[:end] /= 2
        law[score : score + end] += law[:end].copy()
        end += score
    return law


def _saddlepoint(ranks: Array, step: float) -> Null:
    halves, counts = binned(*np.unique(ranks / 2, return_counts=True))

    def generating(tilts: Array) -> Array:
        angle = np.outer(tilts, halves)
        log_cosh = np.logaddexp(angle, -angle) - np.log(2)
        tanh = np.tanh(angle)
        return np.array([log_cosh, halves * tanh, halves**2 * np.exp(-2 * log_cosh)]) @ counts

    variance = counts @ halves**2
    law = SymmetricLaw(generating, ranks.sum() / 2, variance, step)
    signed = np.sort(np.r_[-ranks, ranks]) / 2
    gap = typical_gap(signed, np.zeros(len(signed), int))
    shape = NullShape(0.0, counts @ halves**4 / variance**2, max(gap - step, 0) / np.sqrt(variance))

    def error(z: float) -> float:
        return shape.kurtosis / 4 + shape.lump_error(z) + law.error(z)

    return Continuous(law, "saddlepoint", step, 0.5 ** len(ranks), error)
