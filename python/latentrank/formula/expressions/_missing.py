"""The operations that can be decided although an operand is missing."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.columns import series_of
from .._values import ColumnValue, Value, as_mask, either, marks
from ._operators import as_bits


def _filled(value: Value, rows: int) -> Array:
    """Booleans or whole numbers in every row, with 0 where the value is missing."""
    known = np.asarray(as_bits(value.without(value.missing)))
    filled = np.zeros(rows, known.dtype)
    filled[~as_mask(value.missing, rows)] = known
    return filled


def logic(
    function: Callable[..., Any], a: Value, b: Value, may_be_bits: bool, index: pd.Index, name: str
) -> ColumnValue:
    """`&` or `|`. As in R, false and anything is false, and true or anything is true."""
    rows = len(index)
    first, second = _filled(a, rows), _filled(b, rows)
    if not may_be_bits or bool in (first.dtype, second.dtype):
        # Beside a condition, every number but 0 is true.
        first, second = (
            values if values.dtype == bool else np.sign(abs(values)) for values in (first, second)
        )
    elif (
        isinstance(a, ColumnValue)
        and isinstance(b, ColumnValue)
        and not np.isin([first, second], (0, 1)).all()
    ):
        raise ValueError(
            "between columns of numbers other than 0 and 1, R's & and | differ from Python's; "
            "write comparisons, or np.bitwise_and or np.bitwise_or"
        )
    missing = as_mask(either(a.missing, b.missing), rows)
    if np.isin(first, (0, 1)).all() and np.isin(second, (0, 1)).all():
        decisive = function is operator.or_
        missing = missing & ~((first == decisive) & ~as_mask(a.missing, rows))
        missing = missing & ~((second == decisive) & ~as_mask(b.missing, rows))
    values = series_of(function(first, second), index, name)
    return ColumnValue(
        values, index, skipped=None, missing=marks(missing), undecided=marks(missing)
    )


def decided(condition: Value, index: pd.Index) -> pd.Series:
    """A condition in every row, false where it is missing."""
    return series_of(_filled(condition, len(index)) != 0, index, "condition")


def chosen(result: ColumnValue, condition: Value, if_true: Value, if_false: Value) -> ColumnValue:
    """The result of a choice, missing where its condition is or the value chosen is."""
    rows = len(result.index)
    is_true = _filled(condition, rows) != 0
    true_missing, false_missing = as_mask(if_true.missing, rows), as_mask(if_false.missing, rows)
    missing = either(
        result.missing, condition.missing, np.where(is_true, true_missing, false_missing)
    )

    # A condition on a column that is itself a choice, and missing, leaves that column's own gap.
    undecided = as_mask(condition.missing, rows) & ~true_missing & ~false_missing
    undecided |= np.where(
        is_true, as_mask(if_true.undecided, rows), as_mask(if_false.undecided, rows)
    )
    return replace(result, missing=marks(as_mask(missing, rows)), undecided=marks(undecided))
