"""Finds the band in a shuffled matrix, and sums over it exactly if it is narrow."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from .. import _core
from .._base.aliases import Array
from ..order._samplers import Source

#: The most moves that a recursion may list. Each takes about ten bytes.
_MAX_MOVES = 25_000_000
_QUICK_MOVES_A_ROW = 10_000
#: The recursion is not begun if the bound on its moves is above this.
_HOPELESS_MOVES = 1e10
#: The most columns that may be open at once, and the width of a digit of a count.
_MAX_OPEN = 64
_DIGIT_BITS = 48
_SMOOTHING_ROUNDS = 30


@dataclass(frozen=True)
class Recursion:
    """An exact sum over the permutations, and a sampler of them."""

    log_permanent: float
    count: int | None
    source: Source


class Band:
    """A matrix whose rows are in an order that keeps few columns open at once.

    A column is open from the first row that allows it to the last.
    """

    def __init__(self, matrix: Array) -> None:
        """The matrix must allow some permutation."""
        entries = sparse.csr_array(matrix).astype(float)
        pattern = entries.sign()
        orders = [np.arange(len(matrix)), _order_along_band(pattern)]
        costs = [_log_moves(pattern[rows]) for rows in orders]
        #: The original place of each row.
        self.rows = orders[np.argmin(costs)]
        self.matrix = entries[self.rows]
        #: The log of a bound on the moves of the recursion. A sparse band needs far fewer.
        self.log_moves = min(costs)

    def recursion(self, *, counted: bool = False) -> Recursion | None:
        """None if the band is too wide. `counted` asks for the integer of a 0/1 matrix."""
        if self.log_moves > np.log(_HOPELESS_MOVES):
            return None
        parts = self.matrix.indptr, self.matrix.indices, self.matrix.data
        found = _core.band_recursion(*parts, self.rows, _MAX_MOVES, counted)
        if found is None:
            return None
        sampler, log_permanent, digits = found
        count = sum(int(digit) << (_DIGIT_BITS * place) for place, digit in enumerate(digits))
        source = Source(sampler, "recursion", "independent uniform draws along a narrow band")
        return Recursion(log_permanent, count if counted else None, source)


def quick_recursion(matrix: Array, *, counted: bool = False) -> Recursion | None:
    """The recursion, if it is sure to cost no more than a few thousand draws would."""
    if np.count_nonzero(matrix, axis=1).max() > _MAX_OPEN:
        return None
    band = Band(matrix)
    if band.log_moves > np.log(_QUICK_MOVES_A_ROW * len(matrix)):
        return None
    return band.recursion(counted=counted)


def _order_along_band(pattern: sparse.csr_array) -> Array:
    """The rows, part by connected part, each part from one of its ends to the other."""
    n = pattern.shape[0]
    graph = sparse.csr_array(sparse.bmat([[None, pattern], [pattern.T, None]]))
    graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    _, parts = csgraph.connected_components(graph, directed=False)
    parts = parts[:n]

    # The row farthest from any row is near an end, and the distance from it runs along the band.
    distances = np.zeros(n)
    for _ in range(2):
        farthest_first = np.lexsort((-distances, parts))
        _, first_of_part = np.unique(parts[farthest_first], return_index=True)
        ends = farthest_first[first_of_part]
        distances = csgraph.dijkstra(graph, indices=ends, unweighted=True, min_only=True)[:n]
    order = np.lexsort((distances, parts))

    # Distances are coarse. Moving each row to the mean place of its neighbours sorts out the ties.
    row_counts = pattern.sum(axis=1)
    column_counts = pattern.sum(axis=0)
    for _ in range(_SMOOTHING_ROUNDS):
        column_places = pattern.T @ np.argsort(order) / column_counts
        order = np.argsort(pattern @ column_places / row_counts, kind="stable")
    return order


def _log_moves(pattern: sparse.csr_array) -> float:
    """Before each row a known number of the open columns are taken, which bounds the states."""
    n = pattern.shape[0]
    by_column = pattern.tocsc()
    first_rows = np.minimum.reduceat(by_column.indices, by_column.indptr[:-1])
    last_rows = np.maximum.reduceat(by_column.indices, by_column.indptr[:-1])
    rows = np.arange(n)
    opened = np.searchsorted(np.sort(first_rows), rows)
    closed = np.searchsorted(np.sort(last_rows), rows)
    taken = rows - closed
    free = opened - rows
    log_states = -np.log(taken + free + 1) - special.betaln(taken + 1, free + 1)
    # About half of a row's columns are free.
    return float(special.logsumexp(log_states, b=pattern.sum(axis=1) / 2))
