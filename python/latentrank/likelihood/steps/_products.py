"""The products of a wide design, for which the kernel calls back: see ``wide_design.hpp``."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from ..._base.aliases import Array
from ...inference._wide import Matrix, combine_rows, cross_products, largest_entry


@dataclass(frozen=True)
class Products:
    """Of the design ``z[source]``, which is not formed.

    A trial step may overflow. The kernel sees that in the likelihood, so no product warns of it.
    """

    z: Matrix
    #: The row of z behind each row of the design; a slice if they are the same rows.
    source: Array | slice

    @property
    def rows(self) -> int:
        return len(self.z if isinstance(self.source, slice) else self.source)

    @property
    def columns(self) -> int:
        return self.z.shape[1]

    def widest(self) -> float:
        return largest_entry(self.z)

    def times(self, by_column: Array) -> Array:
        with np.errstate(all="ignore"):
            return (self.z @ by_column)[self.source]

    def after(self, left: Array) -> Array:
        """``left @ design``, for a vector or a matrix."""
        with np.errstate(all="ignore"):
            return self._gathered(left) @ self.z

    def cross_products(self, weights: Array) -> Array:
        with np.errstate(all="ignore"):
            return cross_products(self.z, self._gathered(weights))

    def some_columns(self, start: int, stop: int) -> Array:
        """Each as a row."""
        return self.z[:, start:stop][self.source].T

    def summed(
        self, sums: int, first: Array, first_weights: Array, second: Array, second_weights: Array
    ) -> Self:
        """Each row is added, with a weight, to the sums that `first` and `second` name."""
        targets = np.c_[first, second].ravel()
        weights = np.c_[first_weights, second_weights].ravel()
        starts = np.arange(0, len(targets) + 1, 2)
        scatter = sparse.csc_array((weights, targets, starts), shape=(sums, self.rows))
        if not isinstance(self.source, slice):
            places = np.arange(self.rows), self.source
            shape = self.rows, len(self.z)
            scatter = scatter @ sparse.csc_array((np.ones(self.rows), places), shape=shape)
        return replace(self, z=combine_rows(scatter, self.z), source=slice(None))

    def _gathered(self, values: Array) -> Array:
        """By row of z, along the last axis: the total over the rows that repeat it."""
        if isinstance(self.source, slice):
            return values
        totals = [np.bincount(self.source, row, len(self.z)) for row in np.atleast_2d(values)]
        return np.reshape(totals, (*values.shape[:-1], -1))
