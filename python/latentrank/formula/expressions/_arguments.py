"""Hands columns to NumPy's, pandas' and patsy's functions so that a dtype never changes a value."""

import ast
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.columns import MIXED_ZONES, as_series
from .._values import ColumnValue, Constant, Pending, Value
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
#: These deal with missing values themselves, and so are shown them.
SEE_MISSING = {
    *("isna", "isnull", "isnan", "isnat", "notna", "notnull", "isfinite"),
    *("fillna", "nan_to_num", "combine_first", "replace", "ffill", "bfill", "interpolate"),
    *("fmax", "fmin", "nanmax", "nanmin", "nanmean", "nanmedian", "nansum"),
    *("len", "shift", "diff"),
}
#: Options that say what to do with missing values.
MISSING_OPTIONS = {"na", "fill_value", "skipna"}
#: Methods whose argument is a table to look values up in, and not a column.
LOOKUPS = {"map", "isin", "replace"}
#: These only pass values along. They are shown missing ones if the expression deals with any.
CARRY_MISSING = {"transform", "apply", "map", "agg", "array", "column_stack", "stack", "concat"}


def is_library(function: Any) -> bool:
    """Whether a function is NumPy's, pandas', patsy's, Python's or ours, and not the user's own."""
    module = getattr(function, "__module__", None) or type(function).__module__
    libraries = ("numpy", "scipy", "pandas", "patsy", "builtins", "latentrank")
    return module.partition(".")[0] in libraries and not isinstance(function, np.vectorize)


def prepared(word: str, operands: list[Value]) -> list[Value]:
    """The operands of a library's function or method `word`, in floats where they must be."""
    contents = list(_contents(operands))
    has_text = any(isinstance(content, str) for content in contents)
    beside_number = word in _BESIDE_NUMBERS and any(map(is_plain_number, contents))

    def must_convert(column: pd.Series) -> bool:
        if column.dtype.kind == "m":
            return beside_number or (word in _ROUNDINGS and not has_text)
        if column.dtype.kind in "iu":
            return word in _POWERS
        return word in _OF_NUMBERS and holds_numbers_as_text(column)

    return [_converted(operand, must_convert) for operand in operands]


def _contents(values: list[Value]) -> Iterator[Any]:
    """The columns and constants of which values are made."""
    for value in values:
        if isinstance(value, Pending):
            yield from _contents(value.operands)
        else:
            yield value.value if isinstance(value, Constant) else value.data


def _converted(value: Value, must_convert: Callable[[pd.Series], bool], depth: int = 0) -> Value:
    """An operand, or the column whose method it is. That of ``x.dt.round`` is too deep to count."""
    if isinstance(value, Pending) and depth == 0:
        parts = [_converted(part, must_convert, 1) for part in value.operands]
        return replace(value, operands=parts)
    if isinstance(value, ColumnValue) and not value.is_block and must_convert(value.data):
        column = as_floats(value.without(value.missing))
        return ColumnValue.of(column, value.index, value.missing, undecided=value.undecided)
    return value


def check_scale(node: ast.Call) -> None:
    """patsy's scale() takes other options than R's, and would pass over numbers without a word."""
    settings = [*node.args[1:], *(option.value for option in node.keywords if option.arg != "ddof")]
    is_plain = all(isinstance(getattr(setting, "value", None), bool) for setting in settings)
    if not is_plain or any(option.arg == "scale" for option in node.keywords):
        raise ValueError(
            "R's options of scale() are not honoured here; write center(x), or I((x - a) / b)"
        )


def refuse_mixed_zones(column: pd.Series) -> None:
    if str(getattr(column.dtype, "tz", None)) == str(MIXED_ZONES):
        raise ValueError(
            f"{column.name!r} has dates with several offsets, so it has no one local time; "
            "convert it first with pandas.to_datetime(column, utc=True).dt.tz_convert(zone)"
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
        return call(function, *in_days(values))


def on_one_scale(value: Value) -> Value:
    """For a numeric transform: a column in floats, and dates among its options in days."""
    if isinstance(value, Constant) and np.ndim(value.value) < 2:
        options = as_series(pd.Series(value.value), "option")
        if options.dtype.kind in "mM":
            return Constant(as_floats(options).to_numpy().reshape(np.shape(value.value))[()])
    return _converted(value, lambda _: True, depth=1)
