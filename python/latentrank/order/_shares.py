"""Shares of a split order's extensions, exactly, from those of its parts.

Pieces side by side are shuffled together at random, whatever their own rankings. So an element's
rank among them all follows from its rank in its own piece by the negative hypergeometric law.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement, starmap
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from .._base.aliases import Array
from .._base.work import Work
from ._split import Kind, Piece, Split


class Shares(NamedTuple):
    """Of one piece: elements by ranks, and if it is wanted, elements by those that they precede."""

    ranks: Array
    precedence: Array | None = None


def whole_shares(split: Split, of_shapes: Sequence[Shares], precedence: bool, work: Work) -> Array:
    """The whole order's table of ranks, or else of `precedence`, by its own rows."""
    with work.bar("combining", len(split.rows)) as progress:

        def combine(piece: Piece, inner: list[Piece], shares: list[Shares]) -> Shares:
            if progress:
                progress(piece.end)
            ranks = [each.ranks for each in shares]
            if not precedence:
                return Shares(_ranks(piece, ranks))
            table = _precedence_across(piece, ranks)
            for each, within in zip(inner, shares, strict=True):
                own = slice(each.begin - piece.begin, each.end - piece.begin)
                table[own, own] = within.precedence
            return Shares(_ranks(piece, ranks), table)

        whole = split.fold(of_shapes, combine)
    if whole.precedence is None:
        return split.by_row(whole.ranks)
    return split.by_row(split.by_row(whole.precedence).T).T


def _others_below(size: int, others: int) -> Array:
    """Entry (r, j): the chance that j of the others are shuffled in below a piece's rank r."""
    log_factorial = special.gammaln(np.arange(size + others) + 1.0)
    own = np.arange(size)[:, None]
    below = np.arange(others + 1)
    log_ways_below = log_factorial[own + below] - log_factorial[own] - log_factorial[below]
    log_ways = log_ways_below + log_ways_below[::-1, ::-1]
    return special.softmax(log_ways, axis=1)


def _by_size(ranks: list[Array]) -> list[tuple[Array, Array]]:
    """For the pieces of each size: their rows among all, and their tables one under another."""
    sizes = np.array([len(table) for table in ranks])
    size_of_row = np.repeat(sizes, sizes)
    groups = []
    for size in np.unique(sizes):
        tables = [ranks[i] for i in np.flatnonzero(sizes == size)]
        stacked = tables[0] if len(tables) == 1 else np.vstack(tables)
        groups.append((np.flatnonzero(size_of_row == size), stacked))
    return groups


def _ranks(piece: Piece, inner: list[Array]) -> Array:
    n = piece.size
    if piece.kind == Kind.CHAIN:
        return np.eye(n)
    if piece.kind == Kind.TIE:
        return np.full((n, n), 1 / n)
    if piece.kind == Kind.SERIES:
        return linalg.block_diag(*inner)
    result = np.empty((n, n))
    for rows, table in _by_size(inner):
        size = table.shape[1]
        band = _others_below(size, n - size)
        columns = np.arange(size)[:, None] + np.arange(band.shape[1])
        starts = np.arange(size + 1) * band.shape[1]
        shift = sparse.csr_array((band.ravel(), columns.ravel(), starts), shape=(size, n))
        is_narrow = band.shape[1] < n / 30
        result[rows] = table @ (shift if is_narrow else shift.toarray())
    return result


def _precedence_across(piece: Piece, inner: list[Array]) -> Array:
    """A piece's table, but for pairs that lie in one of the pieces within it."""
    n = piece.size
    if piece.kind in (Kind.CHAIN, Kind.SERIES):
        return np.triu(np.ones((n, n)), 1)
    if piece.kind == Kind.TIE:
        return (1 - np.eye(n)) / 2
    result = np.empty((n, n))
    for (rows, table), (other_rows, other) in combinations_with_replacement(_by_size(inner), 2):
        size, other_size = table.shape[1], other.shape[1]
        # Rank r is below the other's rank s if at most s of the other's elements are below it.
        rank_below = _others_below(size, other_size).cumsum(axis=1)[:, :other_size]
        below = np.linalg.multi_dot([table, rank_below, other.T]).clip(0, 1)
        result[np.ix_(rows, other_rows)] = below
        result[np.ix_(other_rows, rows)] = 1 - below.T
    return result


def mean_ranks(split: Split, of_shapes: Sequence[Array]) -> Array:
    """Two rows: each element's expected rank and its error, from those two in each shape.

    An expected rank in the whole order is a linear function of that in any piece, so the function
    is passed down the tree.
    """
    result = np.zeros((2, len(split.rows)))
    enclosing: list[tuple[Piece, float, float]] = []
    for piece in starmap(Piece, split.pieces[::-1].tolist()):
        while enclosing and enclosing[-1][0].begin >= piece.end:
            enclosing.pop()
        outer, intercept, slope = enclosing[-1] if enclosing else (piece, 0.0, 1.0)
        if outer.kind == Kind.SERIES:
            intercept += slope * (piece.begin - outer.begin)
        else:
            slope *= (outer.size + 1) / (piece.size + 1)

        means, error = result[:, piece.begin : piece.end]
        if piece.kind == Kind.CHAIN:
            means[:] = intercept + slope * np.arange(1, piece.size + 1)
        elif piece.kind == Kind.TIE:
            means[:] = intercept + slope * (piece.size + 1) / 2
        elif piece.kind == Kind.PART:
            within, within_error = of_shapes[split.shape_at[piece.begin]]
            means[:] = intercept + slope * within
            error[:] = slope * within_error
        else:
            enclosing.append((piece, intercept, slope))
    return split.by_row(result.T).T
