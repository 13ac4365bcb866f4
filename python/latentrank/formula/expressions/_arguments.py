"""Hands columns to NumPy's, pandas' and patsy's functions so that a dtype never changes a value."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.columns import as_series
from .._values import ColumnValue, Constant, Marks, Pending, Value, marks
from ._operators import as_floats, holds_numbers_as_text, in_days, is_plain_number

#: Functions and methods, by name. In these, whole numbers could overflow.
_POWERS = {"power", "pow", "square", "multiply", "mul", "prod"}
#: These would take numbers held as text in the order of the alphabet.
_OF_NUMBERS = {
    *("min", "max", "mean", "median", "quantile", "std", "sum", "cumsum", "rank", "rankdata"),
    *("clip", "between", "lt", "le", "gt", "ge", "cut", "qcut", "round"),
}
#: These would take a plain number beside a duration as nanoseconds, or refuse it.
_BESIDE_NUMBERS = {
    *("where", "mask", "clip", "fillna", "replace", "isin", "between", "cut", "digitize"),
    *("minimum", "maximum", "fmin", "fmax", "eq", "ne", "lt", "le", "gt", "ge", "mod", "floordiv"),
}
#: These would round a duration to the nanosecond.
_ROUNDINGS = {"round", "around", "rint", "floor", "ceil"}


def prepared(word: str, operands: list[Value]) -> list[Value]:
    """The operands of a library's function or method `word`, in floats where they must be."""
    leaves = list(_leaves(operands))
    has_text = any(isinstance(leaf, Constant) and isinstance(leaf.value, str) for leaf in leaves)
    has_number = any(
        is_plain_number(getattr(leaf, "data", getattr(leaf, "value", None))) for leaf in leaves
    )
    in_plain_days = (word in _BESIDE_NUMBERS and has_number) or (
        word in _ROUNDINGS and not has_text
    )

    def must_convert(column: pd.Series) -> bool:
        if column.dtype.kind == "m":
            return in_plain_days
        if column.dtype.kind in "iu":
            return word in _POWERS
        return word in _OF_NUMBERS and holds_numbers_as_text(column)

    return [_converted(operand, must_convert) for operand in operands]


def _leaves(values: list[Value]) -> Iterator[Value]:
    for value in values:
        yield from _leaves(value.operands) if isinstance(value, Pending) else [value]


def _converted(value: Value, must_convert: Callable[[pd.Series], bool], depth: int = 0) -> Value:
    """An operand, or the column whose method it is. That of ``x.dt.round`` is too deep to count."""
    if isinstance(value, Pending) and depth == 0:
        return replace(
            value, operands=[_converted(part, must_convert, 1) for part in value.operands]
        )
    if isinstance(value, ColumnValue) and not value.is_block and must_convert(value.data):
        return _in_floats(value)
    return value


def _in_floats(cells: ColumnValue) -> ColumnValue:
    column = as_floats(cells.without(cells.missing))
    return ColumnValue.of(column, cells.index, cells.missing, undecided=cells.undecided)


def check_scale(node: ast.Call) -> None:
    """patsy's scale() takes other options than R's, and would pass over numbers without a word."""
    settings = [*node.args[1:], *(option.value for option in node.keywords if option.arg != "ddof")]
    is_plain = all(isinstance(getattr(setting, "value", None), bool) for setting in settings)
    if not is_plain or any(option.arg == "scale" for option in node.keywords):
        raise ValueError(
            "R's options of scale() are not honoured here; write center(x), or I((x - a) / b)"
        )


def numeric_call(call: Callable[..., Any], function: Any, *values: Any) -> Any:
    """NumPy's functions of numbers take them as doubles, from any dtype."""
    if isinstance(function, np.ufunc):
        kinds = {value.dtype.kind for value in values if isinstance(value, pd.Series)}
        is_logical = function.__name__.startswith(("logical", "bitwise", "invert"))
        if "O" in kinds or (kinds == {"b"} and not is_logical):
            values = tuple(map(as_floats, values))
    try:
        return call(function, *values)
    except TypeError:
        if not any(isinstance(v, pd.Series) and v.dtype.kind in "mMO" for v in values):
            raise
        return call(function, *in_days(list(values)))


def on_one_scale(value: Value) -> Value:
    """For a numeric transform: a column in floats, and dates among its options in days."""
    if isinstance(value, ColumnValue) and not value.is_block:
        return _in_floats(value)
    if (
        isinstance(value, Constant)
        and not isinstance(value.value, str)
        and np.ndim(value.value) < 2
    ):
        options = as_series(pd.Series(value.value), "option")
        if options.dtype.kind in "mM":
            return Constant(as_floats(options).to_numpy().reshape(np.shape(value.value))[()])
    return value


def infinite_rows(value: Value) -> Marks:
    if not isinstance(value, ColumnValue) or value.is_block:
        return None
    return marks(np.isinf(value.with_gaps().to_numpy()))


def infinite_again(result: ColumnValue, infinite: Any) -> ColumnValue:
    """Infinite values were kept from a transform. They stay infinite, to be refused if used."""
    values = result.with_gaps()
    values = values.copy()  # Under pandas 3 it may be read-only.
    values[infinite] = np.inf
    return ColumnValue.of(values, result.index)
