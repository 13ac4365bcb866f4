"""Python's operators and the libraries' functions, made so that a dtype never changes a value.

They get complete columns, except `logic`, which may be decided despite a gap.
"""

import ast
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.columns import MIXED_ZONES, as_series, series_of
from ..._base.labels import plain_form
from ..._base.numbers import (
    common_unit,
    has_ordered_labels,
    numbers,
    parse_number,
    parse_truth,
    time_unit,
)
from ..._base.rows import listing, refuse_rows
from ..._base.warnings import DataWarning, warn
from .._values import NO_ROWS, ColumnValue, Constant, Pending, Value

OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.MatMult: operator.matmul,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.And: operator.and_,
    ast.Or: operator.or_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_CAN_OVERFLOW = (operator.add, operator.sub, operator.mul, operator.pow)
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


def _kind(value: Any) -> str:
    """NumPy's letter for the kind of a column or a constant. "O" stands for text and categories."""
    if isinstance(value, str):
        return "O"
    return value.dtype.kind if hasattr(value, "dtype") else np.asarray(value).dtype.kind


def _is_text(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype.kind == "O"


def holds_numbers_as_text(value: Any) -> bool:
    if not _is_text(value) or getattr(value.dtype, "ordered", False):
        return False
    return all(parse_number(label) is not None for label in value.dropna().unique())


def is_plain_number(value: Any) -> bool:
    """Whether a column, a constant or a list holds numbers. NaN alone may be a missing time."""
    if isinstance(value, pd.Series):
        return value.dtype.kind in "iuf"
    if isinstance(value, list | tuple | np.ndarray):
        return any(map(is_plain_number, value))
    is_number = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    return is_number and not pd.isna(value)


def _beside_number(a: Any, b: Any) -> tuple[Any, Any]:
    """A duration beside a plain number is in days. pandas might take nanoseconds."""
    if is_plain_number(a) and _kind(b) == "m":
        return a, as_floats(b)
    return (as_floats(a), b) if _kind(a) == "m" and is_plain_number(b) else (a, b)


def as_floats(value: Any) -> Any:
    """A column in floats, with dates and durations in days. Anything else is let be."""
    if isinstance(value, pd.Series):
        return series_of(numbers(value), value.index, value.name)
    return value


def in_days(values: Sequence[Any]) -> list[Any]:
    """Columns that share a unit, as floats. It is for functions that take only numbers."""
    timed = [v for v in values if isinstance(v, pd.Series) and time_unit(v) != "numbers"]
    common_unit(*timed)
    return [as_floats(value) for value in values]


def arithmetic(function: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    if function is operator.add and _kind(a) == _kind(b) == "O":
        return _joined(a, b)
    if function is operator.mul and _kind(a) == _kind(b) == "b":
        return a & b
    a, b = _for_arithmetic(a), _for_arithmetic(b)
    if function not in (operator.mul, operator.truediv):  # These only scale a duration.
        a, b = _beside_number(a, b)
    if function in _CAN_OVERFLOW and _kind(a) in "iu" and _kind(b) in "iu":
        in_floats = function(a * 1.0, b * 1.0)
        is_fraction = function is operator.pow and np.any(b < 0)
        unsigned = "u" in (_kind(a), _kind(b))
        if is_fraction or unsigned or np.any(np.abs(in_floats) >= 2**62):
            return in_floats
    return _or_in_days(function, a, b)


def _for_arithmetic(value: Any) -> Any:
    if not isinstance(value, pd.Series):
        return value
    if _is_text(value):
        is_time = time_unit(value) != "numbers"
        return value.astype(value.dtype.categories.dtype) if is_time else as_floats(value)
    if value.dtype.kind == "m" and value.dt.unit in ("s", "ms"):  # A quotient would be cut short.
        return value.dt.as_unit("us")
    return value.astype(np.int64) if value.dtype.kind == "b" else value


def _joined(a: Any, b: Any) -> Any:
    """Text plus text. If both are numbers, their sum is what a dtype must not change."""
    if not (_is_text(a) and _is_text(b)):
        return a + b
    if not all(parse_number(label) is not None for column in (a, b) for label in column.unique()):
        return a.astype(object) + b.astype(object)
    if any(isinstance(label, str) for column in (a, b) for label in column.iloc[:1]):
        raise ValueError(
            f"{a.name!r} and {b.name!r} hold numbers as text, which + would join and not add; "
            "convert them with pandas.to_numeric, or write a:b for their combinations"
        )
    return as_floats(a) + as_floats(b)


def _or_in_days(function: Callable[..., Any], *values: Any) -> Any:
    """pandas has the first word on dates and durations. Where it refuses, they are days."""
    try:
        return function(*values)
    except TypeError:
        if not all(isinstance(value, pd.Series) or _kind(value) in "iuf" for value in values):
            raise
        return function(*in_days(values))


def caret(a: Any, b: Any) -> Any:
    """R's power. Between two conditions it is Python's "either but not both"."""
    if _kind(a) == _kind(b) == "b":
        return a ^ b
    if all(isinstance(value, pd.Series) and value.isin((0, 1)).all() for value in (a, b)):
        raise ValueError("^ between columns of 0 and 1 is ambiguous; write a != b, or a ** b")
    return arithmetic(operator.pow, a, b)


def compare(function: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    equality = function in (operator.eq, operator.ne)
    if not equality and holds_numbers_as_text(a) and holds_numbers_as_text(b):
        a, b = as_floats(a), as_floats(b)
    a, b = _beside_number(_comparable(a, b, equality), _comparable(b, a, equality))
    if _is_text(a) and _is_text(b) and a.dtype != b.dtype and equality:
        a, b = a.astype(object), b.astype(object)
    if isinstance(a, pd.Series) and isinstance(b, pd.Series) and _kind(a) == _kind(b) == "M":
        common_unit(a, b)  # pandas finds dates with and without a zone unequal, without a word.
    result = _or_in_days(function, a, b)
    unread = pd.isna(a) | pd.isna(b)  # Text such as "NA" is a missing number.
    is_mixed = isinstance(unread, pd.Series) and unread.any()
    return result.astype("boolean").mask(unread) if is_mixed else result


def _comparable(value: Any, other: Any, equality: bool) -> Any:
    """`value` in the form in which it can meet `other`."""
    if not isinstance(value, pd.Series):
        return value
    if isinstance(other, str) and _kind(value) in "iufb":
        raise ValueError(
            f"{value.name!r} holds numbers, so it never equals the text {other!r}; "
            "leave out the quotes"
        )
    if not _is_text(value):
        return value
    if isinstance(other, str) and equality:
        _warn_of_near_misses(value, other)
    if _kind(other) not in "iufb":
        return value
    if has_ordered_labels(value) and np.ndim(other) == 0 and other in value.dtype.categories:
        return value
    return _labels_as_numbers(value, other) if equality else as_floats(value)


def _labels_as_numbers(column: pd.Series, other: Any) -> pd.Series:
    """For a test of equality with a number. Other labels are unequal to it, unless all are."""
    codes, labels = pd.factorize(column)
    parsed = [parse_truth(label) for label in labels]
    if parsed.count(None) == len(parsed) > 0:
        raise ValueError(
            f"{column.name!r} holds the labels {listing(labels)}, so it never equals a number; "
            "compare it with one of those"
        )
    values = np.array([-np.inf if value is None else value for value in parsed])
    return series_of(values[codes], column.index, column.name)


def _warn_of_near_misses(column: pd.Series, label: str) -> None:
    texts = (found for found in column.unique() if isinstance(found, str))
    near = [text for text in texts if text != label and plain_form(text) == plain_form(label)]
    if near:
        warn(
            f"{column.name!r} is compared with {label!r}, and its labels {listing(near)} "
            "differ from that only in case or spaces; unify them with .str.strip().str.lower()",
            DataWarning,
        )


def _as_bits(value: Any) -> Any:
    """For `&` and `|`: booleans or whole numbers, whichever dtype holds them."""
    if not isinstance(value, pd.Series) or value.dtype.kind in "iub":
        return value
    if _is_text(value):
        value = value.astype(object).map(parse_truth).astype(float)
    problem = f"{value.name!r} is not true or false"
    refuse_rows(value.index, ~(value % 1 == 0).to_numpy(), problem, "write a comparison")
    return value.astype(np.int64)


def filled(value: Value, rows: int) -> Array:
    """Booleans or whole numbers in every row, with 0 where the value is missing."""
    known = np.asarray(_as_bits(value.without(value.missing)))
    filled = np.zeros(rows, known.dtype)
    filled[np.broadcast_to(~value.missing, rows)] = known
    return filled


def logic(
    function: Callable[..., Any], a: Value, b: Value, may_be_bits: bool, index: pd.Index, name: str
) -> ColumnValue:
    """`&` or `|`. As in R, false and anything is false, and true or anything is true."""
    first, second = filled(a, len(index)), filled(b, len(index))
    if not may_be_bits or bool in (first.dtype, second.dtype):
        # Beside a condition, every number but 0 is true.
        first, second = ((bits != 0).astype(bits.dtype) for bits in (first, second))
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


def negation(column: pd.Series) -> pd.Series:
    """`~`, for a condition in any dtype."""
    bits = _as_bits(column)
    problem = f"{column.name!r} is negated, but is not 0 or 1"
    refuse_rows(column.index, ~bits.isin((0, 1)).to_numpy(), problem, "write a comparison")
    return bits == 0


def reversal(value: Any) -> Any:
    """The unary minus, which turns ordered categories upside down."""
    if _is_text(value) and has_ordered_labels(value):
        return value.cat.reorder_categories(value.dtype.categories[::-1])
    value = _for_arithmetic(value)
    return _or_in_days(operator.neg, value * 1.0 if _kind(value) == "u" else value)


def is_library(function: Any) -> bool:
    """Whether a function is NumPy's, pandas', patsy's, Python's or ours, and not the user's own."""
    module = getattr(function, "__module__", None) or type(function).__module__
    libraries = ("numpy", "scipy", "pandas", "patsy", "builtins", "latentrank")
    return module.partition(".")[0] in libraries and not isinstance(function, np.vectorize)


def prepared(word: str, operands: list[Value]) -> list[Value]:
    """The operands of a library's function or method `word`, in floats where they must be."""
    contents = [content for operand in operands for content in _contents(operand)]
    has_text = any(isinstance(content, str) for content in contents)
    beside_number = word in _BESIDE_NUMBERS and any(map(is_plain_number, contents))

    def must_convert(column: pd.Series) -> bool:
        if column.dtype.kind == "m":
            return beside_number or (word in _ROUNDINGS and not has_text)
        if column.dtype.kind in "iu":
            return word in _POWERS
        return word in _OF_NUMBERS and holds_numbers_as_text(column)

    return [_converted(operand, must_convert) for operand in operands]


def _contents(value: Value) -> list[Any]:
    """The columns and constants of which a value is made."""
    if isinstance(value, Pending):
        return [content for operand in value.operands for content in _contents(operand)]
    return [value.value if isinstance(value, Constant) else value.data]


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
