"""The null of a sum of ranks that draw their signs at random."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._base.aliases import Array
from ..._base.work import Work
from ._choice import choose
from ._cumulant_law import SymmetricLaw, binned
from ._forms import LINEAR
from ._null import Continuous, Null, NullShape, counting_null, fair_coins, typical_gap
from ._permutation import Permutations

#: The most steps of the recursion: before the saddlepoint is tried, and after it has failed.
_QUICK, _SLOW = 2e7, 4e8


def sign_null_at(ranks: Array, observed: float, work: Work) -> Null:
    """Chooses the null of the sum of those ranks or midranks that get a plus sign."""
    return choose(partial(_laws, ranks, observed, work), observed)


def _laws(ranks: Array, observed: float, work: Work, tried: list[Null]) -> Iterator[Null | None]:
    doubled = np.round(2 * ranks).astype(np.int64)
    unit = int(np.gcd.reduce(doubled)) or 1
    integers, step = doubled // unit, unit / 2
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
    pairs = Permutations(y, rows % 2.0, rows // 2, "auto", work)
    yield from LINEAR.drawn_laws(pairs, observed, tried)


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

    return Continuous(law, "saddlepoint", step, max(0.5 ** len(ranks), 1e-300), error)
