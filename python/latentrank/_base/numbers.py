"""Reads a column as numbers: measurements, times, or the places of ordered categories."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .aliases import Array, TimeUnit
from .columns import EXACT_IN_FLOAT, as_series
from .precision import without_noise
from .rows import listing, refuse_rows
from .warnings import DataWarning, warn

DECIMAL_COMMA = re.compile(r"[+-]?\d[\d.\s]*,\d[\d,.]*([eE][+-]?\d+)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*")
_NOT_AVAILABLE = {"na", "n/a", "#n/a", "nan", "null", "none", "<na>", "."}
_TRUTH = {"true": 1.0, "false": 0.0}


def parse_number(value: Any) -> float | None:
    """NaN for a word that means missing, and None for other text that is not a number."""
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-").replace("\N{INFINITY}", "inf")
        if text.lower() in _NOT_AVAILABLE:
            return np.nan
        if "_" in text:  # Python would read "1_2" as 12.
            return None
        value = text
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def parse_truth(value: Any) -> float | None:
    """Like `parse_number`, with the words true and false as 1 and 0."""
    return _TRUTH.get(str(value).strip().lower(), parse_number(value))


def _categories(column: pd.Series) -> pd.Series:
    """The categories of a categorical column, as a plain column; any other is let be."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    return as_series(column.dtype.categories.to_series(name=column.name), "categories")


def numbers(column: pd.Series, remedy: str = "correct or remove them") -> Array:
    """A column as new floats: dates and durations in days, and text parsed."""
    kind = column.dtype.kind
    if kind == "M":
        utc = column if column.dt.tz is None else column.dt.tz_convert(None)
        return (utc.to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    if kind == "m":
        return column.to_numpy() / np.timedelta64(1, "D")
    if kind in "iufb":
        return column.to_numpy(dtype=float, copy=True)
    categories = _categories(column)
    if categories is not column and categories.dtype != object:
        return np.r_[numbers(categories), np.nan][column.cat.codes]

    try:
        codes, labels = pd.factorize(column)
    except TypeError:
        raise ValueError(f"{column.name!r} holds lists where numbers are expected") from None
    parsed = [parse_number(label) for label in labels]
    unread = [label for label, value in zip(labels, parsed, strict=True) if value is None]
    if unread:
        _refuse_text(column, unread, remedy)
    return np.array([*parsed, np.nan], dtype=float)[codes]


def _refuse_text(column: pd.Series, unread: list[Any], remedy: str) -> None:
    texts = [str(label).strip() for label in unread]
    found = "text that is not a number"
    if all(map(DECIMAL_COMMA.fullmatch, texts)):
        found = "decimal commas"
        remedy = "read the file with decimal=',' (or with thousands=',' if they group digits)"
    elif all(map(_DATE.fullmatch, texts)):
        found = "dates as text"
        remedy = "convert them with pandas.to_datetime"
    elif str(column.name) in texts:
        remedy = "the header seems to be repeated among the data; remove those rows"
    problem = f"{column.name!r} has {found} ({listing(unread, 3)})"
    refuse_rows(column.index, column.isin(unread).to_numpy(), problem, remedy)


def finite_numbers(column: pd.Series, remedy: str = "correct or remove them") -> Array:
    """Like `numbers`, but infinite values are refused. Missing ones stay NaN."""
    values = numbers(column)
    refuse_rows(column.index, np.isinf(values), f"{column.name!r} is infinite", remedy)
    refuse_lost_differences(column, values)
    return values


def refuse_lost_differences(column: pd.Series, values: Array) -> None:
    """Whole numbers past 2^53 are rounded as floats, which matters if they lie close together."""
    if column.dtype.kind in "iu" and len(values):
        size = np.abs(values).max()
        is_close = size >= EXACT_IN_FLOAT and np.ptp(values) < 1e-9 * size
        if is_close and column.nunique() > 1:
            raise ValueError(
                f"{column.name!r} is so large that its differences would be lost; "
                "subtract its least value first"
            )


def has_ordered_labels(column: Any) -> bool:
    """Whether it has ordered categories, other than rising numbers or dates."""
    is_ordered = getattr(column.dtype, "ordered", False)
    return is_ordered and not _are_rising_numbers(_categories(column))


def read_ordered(column: pd.Series) -> tuple[Array, bool]:
    """Floats in a column's own order, and whether they are only places, from 0."""
    if has_ordered_labels(column):
        return np.where(column.isna(), np.nan, column.cat.codes), True
    remedy = (
        "unordered text has no ranks: "
        "give it an order with pandas.Categorical(column, categories=[...], ordered=True)"
    )
    values = numbers(column, remedy)
    whole = column.dtype.kind in "iuO" and pd.api.types.infer_dtype(column) == "integer"
    if whole and (np.abs(values) >= EXACT_IN_FLOAT).any():  # Floats would tie distinct values.
        codes, _ = pd.factorize(column, sort=True)
        return np.where(codes < 0, np.nan, codes), True
    return values, False


def _are_rising_numbers(categories: pd.Series) -> bool:
    if categories.dtype != object:
        return bool((np.diff(numbers(categories)) > 0).all())
    values = np.array([parse_number(label) for label in categories], float)
    if np.isnan(values).any():
        return False
    rising = bool((np.diff(values) > 0).all())
    if not rising and list(categories) == sorted(map(str, categories)):
        warn(
            f"{categories.name!r} has numbers ordered as text ({listing(list(categories))}); "
            "convert it with pandas.to_numeric",
            DataWarning,
        )
    return rising


def rankable(column: pd.Series) -> Array:
    """Floats in the column's own order, equal where they differ only by rounding."""
    values, _ = read_ordered(column)
    return without_noise(values) if is_rounded(column) else values


def is_rounded(column: pd.Series) -> bool:
    """Whether arithmetic may have left noise in it. Dates and whole numbers are exact."""
    return column.dtype.kind in "fO"


def time_unit(column: pd.Series) -> TimeUnit:
    dtype = _categories(column).dtype
    if dtype.kind == "M":
        return "dates with a time zone" if hasattr(dtype, "tz") else "dates without a time zone"
    return "durations" if dtype.kind == "m" else "numbers"


def common_unit(*columns: pd.Series) -> TimeUnit:
    """The unit of columns that must share one. A column without a finite value has any."""
    units = {str(column.name): time_unit(column) for column in columns if _has_a_unit(column)}
    if len(set(units.values())) > 1:
        found = " and ".join(f"{name!r} holds {unit}" for name, unit in units.items())
        raise ValueError(f"{found}; convert them to one kind")
    return next(iter(units.values()), "numbers")


def _has_a_unit(column: pd.Series) -> bool:
    return bool(np.isfinite(column).any() if column.dtype.kind == "f" else column.notna().any())
