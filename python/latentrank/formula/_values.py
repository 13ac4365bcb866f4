"""What part of an expression comes to: a constant, a column, or something between."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._base.aliases import Array
from .._base.columns import as_series, series_of
from .._base.storage import Stored

#: A mark for each row of the data, or None if no row is marked.
Marks: TypeAlias = Array | None


def marks(mask: Array) -> Marks:
    return mask if mask.any() else None


def either(*masks: Marks) -> Marks:
    marked = [mask for mask in masks if mask is not None]
    return reduce(np.logical_or, marked) if marked else None


def as_mask(mask: Marks, rows: int) -> Array:
    return np.zeros(rows, bool) if mask is None else mask


@dataclass(frozen=True)
class Coding(Stored):
    """What C() and its like say of a factor. None leaves the choice to the data or to patsy."""

    levels: list[Any] | None = None
    contrast: Any = None


@dataclass(frozen=True)
class Constant:
    """A value that does not run along the rows: a number, a function, a list of knots."""

    value: Any
    missing = None
    undecided = None

    def without(self, skipped: Marks) -> Any:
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
    skipped: Marks
    #: The rows that were skipped, or whose value is missing.
    missing: Marks
    #: Those of them that are missing because a condition could not be decided.
    undecided: Marks = None
    coding: Coding | None = None

    @classmethod
    def of(cls, data: Any, index: pd.Index, skipped: Marks = None, **more: Any) -> ColumnValue:
        absent = np.asarray(pd.isna(getattr(data, "array", data)))
        missing = marks(np.asarray(absent.any(axis=1)) if absent.ndim == 2 else absent)
        if skipped is not None:
            own, missing = missing, skipped.copy()
            if own is not None:
                missing[~skipped] = own
        return cls(data, index, skipped, missing, **more)

    @property
    def is_block(self) -> bool:
        return self.data.ndim == 2

    def at(self, rows: Array | slice, index: pd.Index) -> Any:
        """A copy of the values in `rows`, none of which is missing. `index` has their labels."""
        if self.skipped is not None:
            rows = (np.cumsum(~self.skipped) - 1)[rows]
        values = (self.data if self.is_block else self.data.array)[rows]
        if isinstance(rows, slice):
            values = values.copy()
        if self.is_block:
            return values
        column = series_of(values, index, self.data.name)
        # Without their gaps, objects may be plain booleans or numbers.
        narrows = column.dtype == object and len(column) and not isinstance(column.iloc[0], str)
        is_text = column.dtype == object and not narrows
        return as_series(column, column.name) if narrows or (is_text and self._mixed()) else column

    def _mixed(self) -> bool:
        return pd.api.types.infer_dtype(self.data) != "string"

    def without(self, skipped: Marks) -> Any:
        """The values, less some rows, among which are all that are missing."""
        rows = slice(None) if skipped is None else np.flatnonzero(~skipped)
        return self.at(rows, self.index[rows])

    def with_gaps(self) -> Any:
        """The values in all rows, with NaN or its like where they are missing."""
        if self.is_block and self.skipped is None:  # A row may be missing in only some columns.
            return self.data.copy()
        present = self.without(self.missing)
        if self.missing is None:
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
    operands: list[Value]
    missing: Marks
    undecided: Marks

    def without(self, skipped: Marks) -> Any:
        return self.make(*(operand.without(skipped) for operand in self.operands))

    def with_gaps(self) -> Any:
        return self.make(*(operand.with_gaps() for operand in self.operands))


Value: TypeAlias = Constant | ColumnValue | Pending
