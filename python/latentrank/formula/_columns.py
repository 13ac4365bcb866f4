"""Reads single columns, whatever their dtype, and names the rows that are at fault."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array, Column
from .._warnings import DataWarning, warn

_NOT_AVAILABLE = {"na", "n/a", "#n/a", "nan", "null", "none", "<na>", "."}
_COMMA = re.compile(r"[+-]?\d[\d.\s]*,\d[\d,.]*([eE][+-]?\d+)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*")


def listing(items: Sequence[Any] | Array, most: int = 5) -> str:
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in items[:most]]
    return ", ".join(shown) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def name_rows(index: pd.Index, bad: Array) -> str:
    return f"row{'s' if bad.sum() > 1 else ''} {listing(index[bad])}"


def refuse_rows(index: pd.Index, bad: Array, problem: str, cure: str) -> None:
    if bad.any():
        raise ValueError(f"{problem} in {name_rows(index, bad)}; {cure}")


def refuse_shuffled(*columns: Any) -> None:
    """Columns are matched by position, so labels that say otherwise are a mistake."""
    labels = [
        getattr(column, "_labels", None) if not hasattr(column, "iloc") else column.index
        for column in columns
    ]
    for first, index in pairwise(index for index in labels if index is not None):
        if len(index) == len(first) and not index.equals(first) and index.isin(first).all():
            raise ValueError(
                "the columns have the same row labels in different orders; align them first"
            )


def as_series(column: Column, name: str, index: pd.Index | None = None) -> pd.Series:
    """A series with a NumPy or categorical dtype, and blank text missing.

    It keeps a name or an index of its own. A scalar is repeated along `index`.
    """
    if type(column).__module__.startswith("polars"):
        column = _from_polars(column)
    elif type(column).__module__.startswith("pyarrow"):
        column = column.to_pandas()
    elif isinstance(column, np.ma.MaskedArray):
        column = pd.Series(column)
    if not isinstance(column, pd.Series):
        if not pd.api.types.is_list_like(column):
            if index is None:
                raise ValueError(f"{name} must be a column, not the single value {column!r}")
            column = pd.Series(column, index=index)
        elif getattr(column, "ndim", 1) == 2 and column.shape[1] == 1:
            return as_series(pd.DataFrame(column).iloc[:, 0].rename(None), name, index)
        elif getattr(column, "ndim", 1) != 1:
            raise ValueError(f"{name} must be one column, but has shape {column.shape}")
        else:
            column = pd.Series(
                column,
                index=index if index is not None and len(index) == len(column) else None,
                copy=False,
            )
    name = name if column.name is None else str(column.name)
    if index is not None and len(column) != len(index):
        raise ValueError(f"{name!r} has {len(column):,} rows where {len(index):,} are expected")
    values = _plain_values(column)
    dtype = object if values.dtype == object else None
    return pd.Series(values, index=column.index, name=name, dtype=dtype, copy=False)


def _from_polars(column: Any) -> pd.Series:
    if getattr(column, "ndim", len(column.shape)) != 1:
        raise ValueError("expected one column, not a polars frame")
    kind = type(column.dtype).__name__
    if kind == "Enum":
        levels = list(column.dtype.categories)
        return pd.Series(pd.Categorical(column.to_list(), levels, ordered=True), name=column.name)
    return pd.Series(column.to_list() if kind == "List" else column.to_numpy(), name=column.name)


def _plain_values(column: pd.Series) -> Any:
    dtype = column.dtype
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iufb":
        column = column.array.__arrow_array__().to_pandas()
        dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        blank = [c for c in dtype.categories if isinstance(c, str) and not c.strip()]
        return column.array.remove_categories(blank) if blank else column.array
    if isinstance(dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    if isinstance(dtype, np.dtype) and dtype.kind in "iufbmM":
        return column.to_numpy()
    if dtype.kind in "iuf":
        if column.hasnans or dtype.kind == "f":
            return column.to_numpy(
                np.float32 if "32" in str(dtype) and dtype.kind == "f" else float, na_value=np.nan
            )
        return column.to_numpy(np.int64)
    values = column.to_numpy(dtype=object, copy=True)
    absent = pd.isna(values)
    kind = pd.api.types.infer_dtype(values[~absent])
    if kind in ("string", "mixed", "mixed-integer"):
        absent |= np.array([isinstance(v, str) and not v.strip() for v in values], bool)
        kind = pd.api.types.infer_dtype(values[~absent])
    values[absent] = None
    if kind in ("floating", "mixed-integer-float", "decimal", "empty", "integer"):
        return values.astype(np.int64 if kind == "integer" and not absent.any() else float)
    if kind == "boolean" and not absent.any():
        return values.astype(bool)
    if kind in ("date", "datetime", "datetime64"):
        return pd.to_datetime(values, utc=True).tz_convert(None).to_numpy()
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values).to_numpy()
    return values


def time_kind(column: pd.Series) -> str:
    """'dates', 'durations' or 'numbers'."""
    return {"M": "dates", "m": "durations"}.get(column.dtype.kind, "numbers")


def _parse(value: Any) -> float | None:
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-").replace("\N{INFINITY}", "inf")
        value = "nan" if text.lower() in _NOT_AVAILABLE else text.replace("_", "?")
    try:
        return float(value)
    except (TypeError, ValueError):
        return None


def numbers(column: pd.Series, cure: str = "correct or remove them") -> Array:
    """A column as new floats: dates and durations in days, and text parsed."""
    kind = column.dtype.kind
    if kind in "mM":
        values = column.to_numpy()
        return (values - np.datetime64(0, "D") if kind == "M" else values) / np.timedelta64(1, "D")
    if kind in "iufb":
        return column.to_numpy(dtype=float, copy=True)
    if column.isna().all():
        return np.full(len(column), np.nan)
    try:
        codes, labels = pd.factorize(column)
    except TypeError:
        raise ValueError(f"{column.name!r} holds lists where numbers are expected") from None
    parsed = [_parse(label) for label in labels]
    unread = [label for label, value in zip(labels, parsed, strict=True) if value is None]
    if unread:
        problem = "text that is not a number"
        if all(_COMMA.fullmatch(str(label).strip()) for label in unread):
            problem = "decimal commas"
            cure = "read the file with decimal=',' (or with thousands=',' if they group digits)"
        elif all(_DATE.fullmatch(str(label).strip()) for label in unread):
            problem, cure = "dates as text", "convert them with pandas.to_datetime"
        elif str(column.name) in unread:
            cure = "the header seems to be repeated among the data; remove those rows"
        bad = column.isin(unread).to_numpy()
        refuse_rows(
            column.index, bad, f"{column.name!r} has {problem} ({listing(unread, 3)})", cure
        )
    return np.array([*parsed, np.nan], dtype=float)[codes]


def finite_numbers(column: pd.Series) -> Array:
    """Like `numbers`, but infinite values are refused. Missing ones stay NaN."""
    values = numbers(column)
    refuse_rows(
        column.index, np.isinf(values), f"{column.name!r} is infinite", "correct or remove them"
    )
    return values


def ordered_values(column: pd.Series) -> Array:
    """Floats in the column's own order: numbers, or the places of ordered categories."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        return np.where(column.isna(), np.nan, column.cat.codes)
    if (
        column.dtype.kind in "iu"
        and len(column)
        and max(-int(column.min()), int(column.max())) > 2**53
    ):
        return column.rank(method="dense").to_numpy()  # Floats would tie distinct values.
    return numbers(
        column,
        "unordered text has no ranks: give it an order with "
        "pandas.Categorical(column, categories=[...], ordered=True)",
    )


def categories(column: pd.Series, levels: Sequence[Any] | None = None) -> pd.Categorical:
    """The column as a categorical of the levels that occur, or of exactly `levels`."""
    if levels is not None:
        codes = pd.Index(levels, dtype=object).get_indexer(column.astype(object))
        unknown = (codes < 0) & column.notna().to_numpy()
        labels = listing(column[unknown].unique())
        problem = f"{column.name!r} has unknown levels ({labels})"
        refuse_rows(column.index, unknown, problem, f"the known levels are {listing(levels, 10)}")
        return pd.Categorical.from_codes(codes, pd.Index(levels, tupleize_cols=False))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    try:
        return pd.Categorical(column)
    except TypeError:
        raise ValueError(f"{column.name!r} holds lists, which cannot label groups") from None


def check_labels(name: str, labels: Sequence[Any], *, numeric: bool) -> None:
    """Warn of labels that nearly coincide and, if `numeric`, of numbers held as text."""
    text = [label for label in labels if isinstance(label, str)]
    alike: dict[str, list[str]] = {}
    for label in text:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(". ")
        alike.setdefault("".join(plain.split()), []).append(label)
    if clashes := [label for group in alike.values() if len(group) > 1 for label in group]:
        warn(
            f"{name!r} has labels that differ only in case or spaces, or in form "
            f"({listing(clashes, 6)}) and "
            "are "
            "treated as different groups; unify them with .str.strip().str.lower()",
            DataWarning,
        )
    if name in text and not (numeric and len(text) == 1):
        warn(
            f"{name!r} has its own name as a label; is the header repeated among the data?",
            DataWarning,
        )
    if numeric and text:
        commas = [label for label in text if _COMMA.fullmatch(label.strip())]
        readable = sum(_parse(label) is not None for label in labels) + len(commas)
        if commas and readable == len(labels):
            raise ValueError(
                f"{name!r} has decimal commas ({listing(commas, 3)}); read the file with "
                f"decimal=',', or write C({name}) if these are labels"
            )
        if readable > len(labels) / 2:
            warn(
                f"{name!r} looks numeric but is stored as text, so each of its {len(labels):,} "
                "values "
                "becomes a category with a dummy; convert it with pandas.to_numeric, or write "
                f"C({name})",
                DataWarning,
            )
