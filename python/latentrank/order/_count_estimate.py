"""Estimates the number of linear extensions, running chains only on the parts that need them."""

import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.aliases import Array
from .._base.warnings import SamplingWarning, warn
from .._base.work import Work
from ._counting import CountEstimate, counting_table, is_tall, state_limit
from ._split import Kind, Order, Piece, Split
from ._structure import Structure

#: The most elements in a part whose count is estimated.
_MAX_ESTIMATED = 5_000
#: A part is counted exactly if its table has no more states than this for each element.
_STATES_AN_ELEMENT = 20
#: The largest error of a part's log count that can be relied on. What slow mixing leaves
#: uncorrected is about its square.
_MAX_ERROR = 0.5


class _LogCount(NamedTuple):
    value: float
    error: float = 0.0


def log_count(order: Order, draws: int, work: Work) -> tuple[float, float]:
    """The log of the count and its error. What slow mixing leaves is in that, not in a warning."""
    value, error, worst = _estimate(order, draws, work)
    return value, math.hypot(error, worst**2)


def _estimate(order: Order, draws: int, work: Work) -> tuple[float, float, float]:
    """The log count, its error, and the largest error of a part."""
    split = Split.of(order)
    exact = [_from_table(shape, work) for shape in split.shapes]
    for shape, found in zip(split.shapes, exact, strict=True):
        if found is None and len(shape) > _MAX_ESTIMATED:
            raise _core.LimitError(
                f"estimating the count is limited to {_MAX_ESTIMATED:,} elements in a part that "
                f"does not split, and this order has one of {len(shape):,}"
            )
    parts = [
        found or _from_chains(shape, draws, work)
        for shape, found in zip(split.shapes, exact, strict=True)
    ]
    value = split.fold([part.value for part in parts], _combine_logs)
    errors = split.copies * np.array([part.error for part in parts])
    worst = max((part.error for part in parts), default=0.0)
    return value, float(np.linalg.norm(errors)), worst


def estimate_count(order: Order, draws: int, work: Work) -> CountEstimate:
    value, error, worst = _estimate(order, draws, work)
    converged = worst <= _MAX_ERROR
    if not converged:
        enough = draws * 2 ** math.ceil(math.log2(2 * (worst / _MAX_ERROR) ** 2))
        warn(
            "the chains mix too slowly on this order, so the estimate and its error cannot be "
            f"trusted; use estimate_count(draws={enough:_})",
            SamplingWarning,
        )
    return CountEstimate(value, error, converged)


def _combine_logs(piece: Piece, inner: list[Piece], logs: list[float]) -> float:
    if piece.kind in (Kind.CHAIN, Kind.SERIES):
        return math.fsum(logs)
    shuffles = math.lgamma(piece.size + 1) - sum(math.lgamma(each.size + 1) for each in inner)
    return math.fsum(logs) + shuffles


def _from_table(part: Structure, work: Work) -> _LogCount | None:
    """The exact count, if its table is tiny, or if it is in reach and chains would be slow."""
    share = _STATES_AN_ELEMENT * len(part) / state_limit(part)
    try:
        table = counting_table(part, work, 1.0 if is_tall(part) else min(share, 1.0))
    except _core.LimitError:
        return None
    return _LogCount(table.log_count())


def _from_chains(part: Structure, draws: int, work: Work) -> _LogCount:
    """The product of the factors, each pooled over the chains.

    One chain's product is unbiased. Pooling each factor is far more precise, but loses the
    covariances of the factors, which are large where the chains mix slowly. They are added back.
    """
    sweeps = -(-draws // 32)  # The kernel runs 32 chains, in four tasks.
    with work.bar("estimating", 4 * len(part)) as progress:
        factors = _core.count_factors(part.native, sweeps, work.seed(), work.threads, progress)
    pooled = factors.mean(axis=1)
    deviations = factors / pooled[:, None] - 1
    covariances = _lagged_products(deviations)
    correction = float(covariances.mean())

    by_chain = deviations.sum(axis=0) + covariances
    chains = len(by_chain)
    variance = by_chain.var(ddof=3) / chains  # That of Student's law, as the spread is estimated.
    error = math.sqrt(variance + correction**2)  # The correction is only of first order.
    return _LogCount(float(np.log(pooled).sum()) + correction, error)


def _lagged_products(deviations: Array) -> Array:
    """By chain: the sum of products of each deviation with later ones, as far as they are alike.

    The lags are taken in bands that double in width, up to the last that stands out from noise.
    """
    n, chains = deviations.shape
    totals = np.cumsum(deviations, axis=0)
    places = np.arange(n)
    kept = np.zeros(chains)
    so_far = np.zeros(chains)
    for nearest in 2 ** np.arange(max(n - 1, 1).bit_length()):
        before_band = np.minimum(places + nearest - 1, n - 1)
        band_end = np.minimum(places + 2 * nearest - 1, n - 1)
        band = (deviations * (totals[band_end] - totals[before_band])).sum(axis=0)
        so_far = so_far + band
        if band.mean() > 2 * band.std(ddof=1) / math.sqrt(chains):
            kept = so_far
    return kept
