"""The operations that can be decided although an operand is missing."""

import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.columns import series_of
from .._values import NO_ROWS, ColumnValue, Value
from ._operators import as_bits


def _filled(value: Value, rows: int) -> Array:
    """Booleans or whole numbers in every row, with 0 where the value is missing."""
    known = np.asarray(as_bits(value.without(value.missing)))
    filled = np.zeros(rows, known.dtype)
    filled[np.broadcast_to(~value.missing, rows)] = known
    return filled


def logic(
    function: Callable[..., Any], a: Value, b: Value, may_be_bits: bool, index: pd.Index, name: str
) -> ColumnValue:
    """`&` or `|`. As in R, false and anything is false, and true or anything is true."""
    first, second = _filled(a, len(index)), _filled(b, len(index))
    if not may_be_bits or bool in (first.dtype, second.dtype):
        # Beside a condition, every number but 0 is true.
        first, second = _as_condition(first), _as_condition(second)
    are_conditions = np.isin(first, (0, 1)).all() and np.isin(second, (0, 1)).all()
    if not are_conditions and isinstance(a, ColumnValue) and isinstance(b, ColumnValue):
        raise ValueError(
            "between columns of numbers other than 0 and 1, R's & and | differ from Python's; "
            "write comparisons, or np.bitwise_and or np.bitwise_or"
        )
    missing = np.broadcast_to(a.missing | b.missing, len(index))
    if are_conditions:
        decisive = function is operator.or_
        missing = missing & ((first != decisive) | a.missing) & ((second != decisive) | b.missing)
    values = series_of(function(first, second), index, name)
    return ColumnValue(values, index, NO_ROWS, missing, undecided=missing)


def _as_condition(values: Array) -> Array:
    return values if values.dtype == bool else np.sign(abs(values))


def decided(condition: Value, index: pd.Index) -> pd.Series:
    """A condition in every row, false where it is missing."""
    return series_of(_filled(condition, len(index)) != 0, index, "condition")


def chosen(result: ColumnValue, condition: Value, if_true: Value, if_false: Value) -> ColumnValue:
    """The result of a choice, missing where its condition is or the value chosen is."""
    is_true = _filled(condition, len(result.index)) != 0
    missing = condition.missing | np.where(is_true, if_true.missing, if_false.missing)

    # A condition on a column that is itself a choice, and missing, leaves that column's own gap.
    undecided = np.where(is_true, if_true.undecided, if_false.undecided)
    undecided |= condition.missing & ~if_true.missing & ~if_false.missing
    return replace(result, missing=result.missing | missing, undecided=undecided)
