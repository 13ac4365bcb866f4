"""Numbers of linear extensions: exact from counting tables, or estimated by Markov chains."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .. import _core
from .._base.aliases import Array
from .._base.storage import Savable
from .._base.summary import scientific
from .._base.warnings import SamplingWarning, warn
from .._base.work import Work
from ._split import Kind, Piece, Split
from ._structure import Order, Structure

#: The most states in the counting table of an interval order, and of a general one.
MAX_INTERVAL_STATES = 30_000_000
MAX_UPSETS = 1_500_000
_MAX_MODULAR_STEPS = 2e9
#: From this height, Markov chains on a general order cost more than the largest table.
_TALL = 64
#: The most elements in a part whose count is estimated.
_MAX_ESTIMATED = 5_000
#: A part is counted exactly if its table has no more states than this for each element.
_STATES_AN_ELEMENT = 20
#: The largest error of a part's log count that can be relied on. What slow mixing leaves
#: uncorrected is about its square.
_MAX_ERROR = 0.5


@dataclass(frozen=True)
class CountEstimate(Savable):
    """An estimated number of linear extensions.

    Attributes
    ----------
    log_estimate : float
        The natural logarithm of the count.
    relative_error : float
        The standard error of `log_estimate`, and so roughly the count's relative error. It is 0
        if the order splits into parts that could all be counted exactly.
    converged : bool
        False if a warning was raised about the estimate.
    """

    log_estimate: float
    relative_error: float
    converged: bool = True

    def __repr__(self) -> str:
        size = scientific(self.log_estimate)
        if self.relative_error == 0:
            return f"<{size} extensions, exact>"
        doubt = "" if self.converged else ", not converged"
        return f"<{size} extensions, Monte Carlo, relative error {self.relative_error:.2g}{doubt}>"


def state_limit(order: Structure) -> int:
    return MAX_INTERVAL_STATES if order.closure is None else MAX_UPSETS


def is_tall(order: Structure) -> bool:
    """Whether the order may have long chains side by side, on which Markov chains are slow."""
    return order.closure is not None and order.native.height() >= _TALL


def counting_table(order: Structure, work: Work, share: float = 1.0) -> _core.CountingTable:
    """The table of exact counts, using at most `share` of the limit on its states."""
    limit = state_limit(order)
    build = _core.interval_table if order.closure is None else _core.upset_table
    try:
        with work.bar("counting") as progress:
            return build(order.native, limit * share, progress)
    except _core.StateLimitError:
        reached = f"{limit:,} states"
    except _core.BlockLimitError:
        reached = "1,024 elements in one block that is wider than 32 chains"
    raise _core.LimitError(
        f"exact counting is out of reach: this order is past the limit of {reached}. "
        "Poset.estimate_count() and sampler='auto' have no such limit"
    )


def _primes() -> Iterator[int]:
    """Primes below 2^32. For n = 3 mod 4, Miller-Rabin is one power; three bases suffice."""
    for n in range(2**32 - 1, 2**31, -4):
        if all(pow(base, n // 2, n) in (1, n - 1) for base in (2, 7, 61)):
            yield n


def count_extensions(order: Order, work: Work) -> int:
    """The exact count: the product of those of the parts, and of the ways to shuffle pieces."""
    split = Split.of(order)
    counts = [_count_part(shape, work) for shape in split.shapes]
    factors = [counts[shape] for shape in split.shape_at.values()]

    def shuffle(piece: Piece, inner: list[Piece], _: list[None]) -> None:
        # A tie's own orders are counted with the piece around it, which saves a long division.
        room = piece.size
        for each in sorted(inner, key=lambda each: each.kind != Kind.TIE):
            if piece.kind == Kind.PARALLEL:
                ways = math.perm if each.kind == Kind.TIE else math.comb
                factors.append(ways(room, each.size))
                room -= each.size
            elif each.kind == Kind.TIE:
                factors.append(math.factorial(each.size))

    split.fold([None] * len(counts), shuffle)
    if split.pieces[-1, 0] == Kind.TIE:
        return math.factorial(len(order))
    while len(factors) > 1:  # Multiplying in pairs keeps the big integers balanced.
        factors = [math.prod(factors[i : i + 2]) for i in range(0, len(factors), 2)]
    return math.prod(factors)


def _count_part(order: Structure, work: Work) -> int:
    """By the Chinese remainder theorem, from the count's residues."""
    table = counting_table(order, work)
    bits = table.log_count() / math.log(2)
    needed = int(bits / 31) + 2  # Each prime gives at least 31 bits.
    if needed * (table.states() + len(order)) > _MAX_MODULAR_STEPS:
        raise _core.LimitError(
            f"the count is {scientific(table.log_count())}; "
            f"finding all its digits is past the limit of {_MAX_MODULAR_STEPS:,.0f} steps"
        )
    count = 0
    modulus = 1
    for prime in work.each("counting", list(islice(_primes(), needed))):
        # Adding a multiple of the modulus keeps the earlier residues, and can meet this one.
        shortfall = table.count_modulo(prime) - count
        multiple = shortfall * pow(modulus, -1, prime) % prime
        count += modulus * multiple
        modulus *= prime
    return count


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


def log_count(order: Order, draws: int, work: Work) -> tuple[float, float]:
    """The log of the count and its error. What slow mixing leaves is in that, not in a warning."""
    value, error, worst = _estimate(order, draws, work)
    return value, math.hypot(error, worst**2)


def _estimate(order: Order, draws: int, work: Work) -> tuple[float, float, float]:
    """The log count, its error, and the largest error of a part. Chains run only where needed."""
    split = Split.of(order)
    logs = np.array([_from_table(shape, work) for shape in split.shapes])
    errors = np.zeros(len(logs))
    for shape in np.flatnonzero(np.isnan(logs)):
        logs[shape], errors[shape] = _from_chains(split.shapes[shape], draws, work)
    value = split.fold(logs.tolist(), _combine_logs)
    return value, float(np.linalg.norm(split.copies * errors)), float(errors.max(initial=0))


def _combine_logs(piece: Piece, inner: list[Piece], logs: list[float]) -> float:
    if piece.kind in (Kind.CHAIN, Kind.SERIES):
        return math.fsum(logs)
    shuffles = math.lgamma(piece.size + 1) - sum(math.lgamma(each.size + 1) for each in inner)
    return math.fsum(logs) + shuffles


def _from_table(part: Structure, work: Work) -> float:
    """The exact log count if its table is tiny, or in reach where chains are slow; else NaN."""
    share = _STATES_AN_ELEMENT * len(part) / state_limit(part)
    try:
        return counting_table(part, work, 1.0 if is_tall(part) else min(share, 1.0)).log_count()
    except _core.LimitError:
        if len(part) <= _MAX_ESTIMATED:
            return np.nan
    raise _core.LimitError(
        f"estimating the count is limited to {_MAX_ESTIMATED:,} elements in a part that "
        f"does not split, and this order has one of {len(part):,}"
    )


def _from_chains(part: Structure, draws: int, work: Work) -> tuple[float, float]:
    """The log of the product of the factors, each pooled over the chains, and its error.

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
    return float(np.log(pooled).sum()) + correction, error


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
