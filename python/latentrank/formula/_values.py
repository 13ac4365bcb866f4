"""What part of an expression comes to: a constant, a column, or something between."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from .._base.aliases import Array
from .._base.columns import as_series, series_of, take_rows
from .._base.storage import Stored

#: The mask that marks no row, however many there are.
NO_ROWS: Any = np.False_


def either(masks: Iterable[Array]) -> Array:
    return reduce(np.logical_or, masks, NO_ROWS)


@dataclass(frozen=True)
class Coding(Stored):
    """What C() and its like say of a factor. None leaves the choice to the data or to patsy."""

    levels: list[Any] | None = None
    contrast: Any = None


@dataclass(frozen=True)
class Constant:
    """A value that does not run along the rows: a number, a function, a list of knots."""

    value: Any
    missing = NO_ROWS
    undecided = NO_ROWS

    def without(self, skipped: Array) -> Any:
        return self.value

    def with_gaps(self) -> Any:
        return self.value


@dataclass(frozen=True)
class ColumnValue:
    """A column, or a block of numbers with one row for each of the data's."""

    #: A series or a matrix, for the rows that were not `skipped`.
    data: Any
    #: The labels of all rows.
    index: pd.Index
    skipped: Array
    #: The rows that were skipped, or whose value is missing.
    missing: Array
    #: Those of them that are missing because a condition could not be decided.
    undecided: Array = NO_ROWS
    coding: Coding | None = None

    @classmethod
    def of(cls, data: Any, index: pd.Index, skipped: Array = NO_ROWS, **more: Any) -> Self:
        missing = pd.isna(data).any(axis=1) if data.ndim == 2 else pd.isna(data.array)
        if skipped.any():
            own, missing = missing, skipped.copy()
            missing[~skipped] = own
        return cls(data, index, skipped, missing, **more)

    @property
    def is_block(self) -> bool:
        return self.data.ndim == 2

    def at(self, rows: Array | slice, index: pd.Index) -> Any:
        """A copy of the values in `rows`, none of which is missing. `index` has their labels."""
        if self.skipped.any():
            rows = (np.cumsum(~self.skipped) - 1)[rows]
        return take_rows(self.data, rows, index)

    def without(self, skipped: Array) -> Any:
        """The values, less some rows, among which are all that are missing."""
        rows = np.flatnonzero(~skipped) if skipped.any() else slice(None)
        return self.at(rows, self.index[rows])

    def with_gaps(self) -> Any:
        """The values in all rows, with NaN or its like where they are missing."""
        if self.is_block and not self.skipped.any():  # A row may lack only some of its columns.
            return self.data.copy()
        present = self.without(self.missing)
        if not self.missing.any():
            return present
        places = np.where(self.missing, -1, np.cumsum(~self.missing) - 1)
        if self.is_block:
            return np.r_[present, np.full((1, present.shape[1]), np.nan)][places]
        if present.dtype.kind in "iub":  # pandas' own types have room for gaps, and lose nothing.
            present = present.convert_dtypes()
        spread = series_of(present.array.take(places, allow_fill=True), self.index, present.name)
        return spread if spread.dtype.kind == "b" else as_series(spread, present.name)


@dataclass(frozen=True)
class Pending:
    """An object made of columns that is not one itself, such as ``x.str`` or ``[a, b]``.

    It is made again for whichever rows its user needs.
    """

    make: Callable[..., Any]
    operands: list["Value"]
    missing: Array
    undecided: Array

    def without(self, skipped: Array) -> Any:
        return self.make(*(operand.without(skipped) for operand in self.operands))

    def with_gaps(self) -> Any:
        return self.make(*(operand.with_gaps() for operand in self.operands))


Value: TypeAlias = Constant | ColumnValue | Pending
#: Those of a call, by place or by name.
Arguments: TypeAlias = dict[Any, Any]
