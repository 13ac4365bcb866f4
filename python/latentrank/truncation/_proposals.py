"""Proposals for sequential importance sampling of restricted permutations (Chen and Liu 2007)."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .. import _core
from .._base.aliases import Array
from .._base.options import choice
from .._base.work import Work
from ..order._draws import Scores, raw_draws
from ..order._samplers import Source

Proposal: TypeAlias = Literal["auto", "sinkhorn", "sis1", "sis2", "kuznetsov"]
FilledBy: TypeAlias = Literal["auto", "rows", "columns"]
Ordering: TypeAlias = Literal["auto", "static", "dynamic"]

#: How the kernel weighs the columns when the order is dynamic.
_PREFERENCES = {
    "sinkhorn": _core.Preference.inverse_sum,
    "sis1": _core.Preference.bender,
    "sis2": _core.Preference.inverse_sum,
    "kuznetsov": _core.Preference.none,
}
_PILOT_DRAWS = 100
#: Past this, weights are too uneven for their spread to give the error of their mean.
MAX_CV2 = 8.0
#: Weights that all agree are no proof of an exact answer.
_LEAST_CV2 = 1e-6


def matching(allowed: Array) -> Array | None:
    """The column of each row in one allowed permutation, or None if there is none."""
    if allowed.diagonal().all():
        return np.arange(len(allowed))
    graph = sparse.csr_array(allowed)
    matched = np.asarray(_core.largest_matching(graph.indptr, graph.indices))
    return None if (matched < 0).any() else matched


def blocks_of(allowed: Array) -> tuple[Array, Array] | None:
    """The block of each row and each column, or None if no permutation is allowed.

    An entry lies in some allowed permutation exactly when its row and column share a block.
    """
    matched = matching(allowed)
    if matched is None:
        return None
    graph = sparse.csr_array(allowed if allowed.diagonal().all() else allowed[:, matched])
    _, row_blocks = csgraph.connected_components(graph, connection="strong")
    column_blocks = row_blocks[np.argsort(matched)]
    return row_blocks, column_blocks


def usable(matrix: Array) -> Array:
    """The matrix without the entries that no permutation uses. It must allow some."""
    blocks = blocks_of(matrix > 0)
    assert blocks is not None
    row_blocks, column_blocks = blocks
    return matrix * (row_blocks[:, None] == column_blocks)


def sinkhorn(matrix: Array, tolerance: float = 1e-3) -> Array:
    """The matrix made nearly doubly stochastic, without entries that no permutation uses."""
    dense = usable(matrix).astype(float, copy=False)
    dense /= dense.max(axis=1, keepdims=True)
    entries = np.count_nonzero(dense)
    fifth = 0.2 * dense.size
    is_large_and_sparse = fifth > 10_000 and entries < fifth
    operator = sparse.csr_array(dense) if is_large_and_sparse else dense
    rounds = int(np.clip(5e8 / entries, 50, 5_000))
    column_scales = np.ones(len(dense))
    for _ in range(rounds):
        row_scales = 1 / (operator @ column_scales)
        column_sums = (row_scales @ operator) * column_scales
        column_scales /= column_sums
        if np.abs(column_sums - 1).max() < tolerance:
            break
    dense *= row_scales[:, None]
    dense *= column_scales
    return dense


def _preferences(name: str, matrix: Array) -> Array:
    """Each row's preference among its columns, for rows filled from the top."""
    if name == "kuznetsov":
        return matrix
    counted = matrix if name == "sinkhorn" else (matrix > 0) * 1.0
    later = np.zeros_like(counted)  # Column sums over the rows still to come.
    if len(matrix) > 1:
        np.cumsum(counted[:0:-1], axis=0, out=later[-2::-1])
    if name == "sis1":
        rows_left = np.maximum(np.arange(len(matrix))[::-1, None], 1)
        return matrix * np.exp(-later / rows_left)
    return np.divide(matrix, later, out=np.zeros_like(later), where=later > 0)


def sequential(name: str, by: str, ordering: str, matrix: Array, scaled: Array) -> Source:
    """The sampler that fills rows, or columns, in the order of their rising sums."""
    if by == "columns":
        matrix, scaled = matrix.T, scaled.T
    allowed = matrix > 0
    rows = np.argsort(allowed.sum(axis=1), kind="stable")
    if by == "rows":
        columns = np.arange(len(matrix))
    else:
        # Columns that the same rows allow are put side by side, which shortens each row's span.
        barred_above = allowed.argmax(axis=0)
        barred_below = allowed[::-1].argmax(axis=0)
        columns = np.argsort(barred_above - barred_below, kind="stable")

    arranged = np.asarray(scaled[rows][:, columns], float)
    if ordering == "dynamic":  # The kernel applies the preference as it goes.
        preference = _PREFERENCES[name]
        weights = arranged
        largest = weights.max(keepdims=True)
    else:
        preference = None
        weights = _preferences(name, arranged)
        largest = weights.max(axis=1, keepdims=True)
    weights = weights / np.maximum(largest, 1e-300)
    # Every allowed entry must keep some chance in single precision.
    proposal = np.where(arranged > 0, np.maximum(weights, 1e-30), 0).astype(np.float32)

    entries = np.empty((0, 0)) if matrix.dtype == bool else matrix[rows][:, columns]
    transposed = by == "columns"
    native = _core.sequential_sampler(proposal, entries, rows, columns, transposed, preference)
    description = f"importance sampling by {by}, in {ordering} order"
    return Source(native, name, description, weighted=True)


class Weights(NamedTuple):
    """Importance weights. Their mean estimates a permanent."""

    draws: int
    log_mean: float
    relative_error: float
    #: Their squared coefficient of variation.
    cv2: float
    dead_ends: float

    @classmethod
    def of(cls, logs: Array) -> Self:
        if np.isinf(logs).all():
            return cls(len(logs), -np.inf, np.inf, np.inf, 1.0)
        weights = np.exp(logs - logs.max())
        cv2 = float(weights.var() / weights.mean() ** 2)
        log_mean = float(logs.max() + np.log(weights.mean()))
        relative_error = math.sqrt(max(cv2, _LEAST_CV2) / max(len(logs) - 1, 1))
        return cls(len(logs), log_mean, relative_error, cv2, float(np.isinf(logs).mean()))


def is_even_enough(cv2: float, draws: int) -> bool:
    """Whether "auto" may rely on so many draws with such weights."""
    return cv2 <= min(MAX_CV2, draws / 150)


def weigh(source: Source, n: int, draws: int, work: Work, label: str = "draws") -> Weights:
    blank = np.zeros(n)  # Only the weights matter, so there are no scores and no statistic.
    drawn = raw_draws(Scores(blank, source), Scores(blank), None, draws, work, label)
    return Weights.of(drawn["log_weights"])


@dataclass(frozen=True)
class Filling:
    """How a proposal fills the matrix."""

    by: FilledBy
    ordering: Ordering

    def __post_init__(self) -> None:
        choice("by", self.by, FilledBy)
        choice("ordering", self.ordering, Ordering)


def choose_proposal(
    matrix: Array, proposal: Proposal, filling: Filling, draws: int, work: Work
) -> Source | None:
    """The sampler asked for. A pilot run settles whatever is "auto".

    When the proposal is "auto", the search stops as soon as it has something good, or sees that it
    will find nothing. It gives None if the best is too uneven for so many `draws`.
    """
    names = ["sinkhorn", "sis2", "sis1"] if proposal == "auto" else [proposal]
    orderings = ["static", "dynamic"] if filling.ordering == "auto" else [filling.ordering]
    sides = ["columns", "rows"] if filling.by == "auto" else [filling.by]
    needs_pilot = "auto" in (proposal, filling.ordering, filling.by)
    good = 1 if np.count_nonzero(matrix) < 300_000 else 3  # Pilots cost more on large matrices.
    best = None
    lowest = np.inf
    for name in names:
        scaled = sinkhorn(matrix) if name == "sinkhorn" else matrix
        for ordering, side in product(orderings, sides):
            # Once one side is tried the other is too, unless the best is nearly perfect.
            if proposal == "auto" and lowest < (good if side == sides[0] else 0.005):
                break
            source = sequential(name, side, ordering, matrix, scaled)
            if not needs_pilot:
                return source
            cv2 = weigh(source, len(matrix), _PILOT_DRAWS, work, label="").cv2
            if best is None or cv2 < lowest:
                best = source
                lowest = cv2
        if lowest < good or lowest > 2 * MAX_CV2:
            break
    return best if proposal != "auto" or is_even_enough(lowest, draws) else None


def nested_counts(allowed: Array) -> tuple[Array, Array] | None:
    """If each row allows the first so many columns in some order: how many, and the order."""
    counts = allowed.sum(axis=1)
    columns = np.argsort(-allowed.sum(axis=0), kind="stable")
    staircase = np.arange(len(allowed)) < counts[:, None]
    if not np.array_equal(allowed[:, columns], staircase):
        return None
    return counts, columns
