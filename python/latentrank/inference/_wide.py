"""Designs of many columns: when one counts as wide, and how a sparse one is held."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from .._base.aliases import Array
from .._base.storage import Stored

#: A design is wide from so many columns and so many entries on.
WIDE_COLUMNS = 20
WIDE_ENTRIES = 100_000
_ROWS_AT_ONCE = 8192


def is_wide(shape: tuple[int, ...]) -> bool:
    """Whether products of the whole design are cheaper than a pass that takes it row by row."""
    rows, columns = shape
    return columns >= WIDE_COLUMNS and rows * columns >= WIDE_ENTRIES


@dataclass(frozen=True, eq=False)
class Factored(Stored):
    """The matrix ``entries @ loadings``, which is not multiplied out because `entries` is sparse.

    It multiplies and is indexed as an array is. Its product with a matrix on the right is factored
    too; all else gives an array.
    """

    entries: sparse.csr_array
    loadings: Array

    #: NumPy then leaves ``array @ factored`` to this class.
    __array_ufunc__ = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape[0], self.loadings.shape[1]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __matmul__(self, right: Array) -> Any:
        loadings = self.loadings @ right
        return self.entries @ loadings if right.ndim == 1 else Factored(self.entries, loadings)

    def __rmatmul__(self, left: Array) -> Array:
        return (self.entries.T @ left.T).T @ self.loadings

    def __getitem__(self, key: Array | tuple[slice, slice]) -> Array:
        """Some rows, by their numbers or a mask, or a block."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        is_every_row = isinstance(rows, slice) and rows == slice(None)
        entries = self.entries if is_every_row else self.entries[rows]
        return entries @ self.loadings[:, columns]


Matrix: TypeAlias = Array | Factored


def dense(z: Matrix) -> Array:
    return z[:, :] if isinstance(z, Factored) else z


def first_columns(z: Matrix, count: int) -> Matrix:
    return Factored(z.entries, z.loadings[:, :count]) if isinstance(z, Factored) else z[:, :count]


def combine_rows(combinations: sparse.sparray, z: Matrix) -> Matrix:
    """``combinations @ z``."""
    if isinstance(z, Factored):
        return Factored(sparse.csr_array(combinations @ z.entries), z.loadings)
    return combinations @ z


def members(groups: Array, weights: Array) -> sparse.csr_array:
    """A row for each group, with the weights of its members."""
    places = groups.astype(np.int32), np.arange(len(groups) + 1, dtype=np.int32)
    return sparse.csc_array((weights, *places)).tocsr()


def group_sums(values: Any, groups: Array) -> Any:
    """The sum of the rows of each group, of an array or of a sparse matrix."""
    return members(groups, np.ones(len(groups))) @ values


def less_group_means(z: Matrix, groups: Array, shares: Array) -> Matrix:
    """Each row less the mean of its group, in which the rows have these shares."""
    means = dense(combine_rows(members(groups, shares), z))
    if not isinstance(z, Factored):
        return z - means[groups]
    indicators = sparse.eye_array(len(means), format="csr")[groups]
    return Factored(sparse.hstack([z.entries, indicators], "csr"), np.vstack([z.loadings, -means]))


def largest_entry(z: Matrix) -> float:
    """The size of the largest entry, or for a factored matrix a bound on it."""
    if isinstance(z, Factored):
        return float((abs(z.entries) @ np.abs(z.loadings).max(axis=1)).max())
    return float(max(z.max(), -z.min()))


def cross_products(z: Matrix, weights: Array) -> Array:
    """``z.T @ diag(weights) @ z``, without a copy of z."""
    if isinstance(z, Factored):
        weighted = z.entries.copy()
        weighted.data *= np.repeat(weights, np.diff(weighted.indptr))
        return z.loadings.T @ ((z.entries.T @ weighted) @ z.loadings)

    # BLAS halves the work of a matrix times its own transpose, so each side takes the root.
    roots = np.sqrt(np.abs(weights))
    total = np.zeros((z.shape[1], z.shape[1]))
    for sign, chosen in ((1, ~(weights <= 0)), (-1, weights < 0)):
        all_rows = np.flatnonzero(chosen)
        for start in range(0, len(all_rows), _ROWS_AT_ONCE):
            rows = all_rows[start : start + _ROWS_AT_ONCE]
            is_run = rows[-1] - rows[0] < len(rows)  # A slice is much faster to read.
            block = z[rows[0] : rows[-1] + 1].copy("K") if is_run else z[rows]
            block *= roots[rows, None]
            total += sign * (block.T @ block)
    return total
