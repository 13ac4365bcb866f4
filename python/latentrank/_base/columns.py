"""Turns a column of any library and dtype into a plain pandas series."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .aliases import Array, Column
from .precision import widened
from .rows import wrong_length

#: The zone given to dates that came with several offsets. It is UTC, and has no local hours.
MIXED_ZONES = datetime.timezone(datetime.timedelta(0), "several offsets")
#: Beyond this, floats skip whole numbers.
EXACT_IN_FLOAT = 2**53


def own_labels(column: Any) -> pd.Index | None:
    """The row labels that a column came with, if any."""
    return column.index if isinstance(column, pd.Series | pd.DataFrame) else None


def is_shuffled(labels: pd.Index, others: pd.Index) -> bool:
    """Whether all the labels are among the others, but not in the same places."""
    comparable = labels.nlevels == others.nlevels and not labels.equals(others)
    return comparable and labels.isin(others).all()


def common_labels(labels: Mapping[str, pd.Index | None]) -> pd.Index | None:
    """The row labels of the named columns that have any, which must be the same."""
    known = [(name, index) for name, index in labels.items() if index is not None]
    if not known:
        return None
    leader, first = known[0]
    for name, index in known[1:]:
        if len(index) != len(first) or index.equals(first):
            continue  # Lengths are checked where the columns are read.
        shuffled = is_shuffled(index, first)
        problem = "the same row labels in different orders" if shuffled else "different row labels"
        raise ValueError(
            f"{leader} and {name} have {problem}; "
            "align them first, or use .to_numpy() to match them by position"
        )
    return first


def read_together(columns: dict[str, Column]) -> tuple[list[pd.Series], bool]:
    """Columns as series on the same rows, and whether those rows came with labels."""
    index = common_labels({name: own_labels(column) for name, column in columns.items()})
    labelled = index is not None
    if index is None:
        sized = [name for name, column in columns.items() if pd.api.types.is_list_like(column)]
        leader = (sized or list(columns))[0]
        index = as_series(columns[leader], leader).index
    return [as_series(column, name, index) for name, column in columns.items()], labelled


def column_names(frame: Any) -> list[Any]:
    """Those of a pandas, polars or Arrow frame."""
    from_arrow = type(frame).__module__.startswith("pyarrow")
    return list(frame.column_names if from_arrow else frame.columns)


def table_columns(table: Any) -> list[Column]:
    """The columns of a frame or a matrix."""
    if isinstance(table, pd.DataFrame):
        return [column for _, column in table.items()]
    if hasattr(table, "columns"):
        return [table[name] for name in column_names(table)]
    return list(np.asanyarray(table).T)


def as_series(column: Column, name: str, index: pd.Index | None = None) -> pd.Series:
    """A series of 64-bit numbers, booleans, times, categories or objects. Blank text is missing.

    It keeps a name of its own. With `index` it is matched by position, and a scalar is repeated.
    """
    series = _to_pandas(column, name, index)
    return as_named(series, name if series.name is None else str(series.name), index)


def as_named(column: Column, name: str, index: pd.Index | None) -> pd.Series:
    """Like `as_series`, whatever its own name."""
    series = _to_pandas(column, name, index)
    if index is not None and len(series) != len(index):
        raise wrong_length(repr(name), len(series), len(index))
    return series_of(_plain_values(series, name), series.index if index is None else index, name)


def series_of(values: Any, index: pd.Index, name: str) -> pd.Series:
    """A series around `values`, which are neither copied nor converted."""
    if type(values) is pd.arrays.NumpyExtensionArray:  # pandas would search it for missing values.
        values = np.asarray(values)
    # pandas 3 would turn objects into strings.
    dtype = object if values.dtype == object else None
    return pd.Series(values, index=index, name=name, dtype=dtype, copy=False)


def take_rows(values: Any, rows: Array | slice, index: pd.Index) -> Any:
    """A copy of some rows of a block of numbers, or of a series with `index` as their labels."""
    taken = (values if values.ndim == 2 else values.array)[rows]
    if isinstance(rows, slice):
        taken = taken.copy()
    if values.ndim == 2:
        return taken
    column = series_of(taken, index, values.name)
    # Without their gaps, objects may be plain booleans or numbers.
    may_narrow = column.dtype == object and pd.api.types.infer_dtype(values) != "string"
    return as_series(column, column.name) if may_narrow else column


def _to_pandas(column: Column, name: str, index: pd.Index | None) -> pd.Series:
    if isinstance(column, pd.Series):
        return column
    shape: tuple[int, ...] = getattr(column, "shape", ())
    if len(shape) == 2 and shape[1] == 1:
        return _to_pandas(table_columns(column)[0], name, index).rename(None)
    if len(shape) > 1:
        raise ValueError(f"{name} must be one column, but has shape {shape}")

    library = type(column).__module__.partition(".")[0]
    if library == "polars":
        return _from_polars(column)
    if library == "pyarrow":
        return column.to_pandas(integer_object_nulls=True)
    if not pd.api.types.is_list_like(column):
        if index is None:
            raise ValueError(f"{name} must be a column, not the single value {column!r}")
        return pd.Series(column, index=index)
    if isinstance(column, np.ndarray) and not column.dtype.isnative:
        column = column.astype(column.dtype.newbyteorder("="))
    return pd.Series(column, copy=False)


def _from_polars(column: Any) -> pd.Series:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        codes = column.to_physical().cast(int).fill_null(-1).to_numpy()
        values = pd.Categorical.from_codes(codes, list(column.dtype.categories), ordered=True)
        return pd.Series(values, name=column.name or None)
    huge = column.dtype.is_integer() and (column.abs().max() or 0) > EXACT_IN_FLOAT
    if kind == "List" or huge:
        return pd.Series(column.to_list(), name=column.name or None, dtype=object)
    series = pd.Series(column.to_numpy(), name=column.name or None)
    zone = getattr(column.dtype, "time_zone", None)
    return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)


def _plain_values(column: pd.Series, name: str) -> Any:
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind not in "iufb":
        column = column.array.__arrow_array__().to_pandas()
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        blank = [label for label in dtype.categories if _is_blank(label)]
        return column.array.remove_categories(blank) if blank else column.array
    if isinstance(dtype, pd.DatetimeTZDtype):
        return column.array
    if dtype.kind == "f":
        size = getattr(dtype, "numpy_dtype", getattr(dtype, "subtype", dtype))
        floats = column.to_numpy() if size is dtype else column.to_numpy(size, na_value=np.nan)
        return widened(floats)
    if dtype.kind in "iu":
        return _whole_numbers(column)
    if isinstance(dtype, np.dtype) and dtype.kind in "bmM":
        return column.to_numpy()
    return _from_objects(column.to_numpy(dtype=object, copy=True), name)


def _is_blank(label: Any) -> bool:
    return isinstance(label, str) and not label.strip()


def _whole_numbers(column: pd.Series) -> Array:
    """As int64 if none is missing, and otherwise as floats, unless either would change one."""
    if not column.hasnans:
        fits = column.dtype.kind == "i" or not len(column) or column.max() < 2**63
        return column.to_numpy(np.int64 if fits else np.uint64)
    values = column.to_numpy(float, na_value=np.nan)
    if (np.abs(values) >= EXACT_IN_FLOAT).any():
        return column.to_numpy(object, na_value=None)
    return values


def _from_objects(values: Array, name: str) -> Any:
    """The narrowest form that holds a column of Python objects. It may overwrite `values`."""
    absent = _absent(values)
    values[absent] = None
    present = values[~absent]
    kind = pd.api.types.infer_dtype(present)
    if kind == "integer":
        floats = values.astype(float)
        largest = np.nanmax(np.abs(floats))
        if not absent.any() and largest < 2**63:
            return values.astype(np.int64)
        return floats if largest < EXACT_IN_FLOAT else values
    if kind in ("floating", "mixed-integer-float", "decimal", "empty"):
        single = len(present) and isinstance(present[0], np.float32)
        return widened(values.astype(np.float32 if single else float))
    if kind == "boolean" and not absent.any():
        return values.astype(bool)
    if kind in ("date", "datetime", "datetime64"):
        return _dates(values, present, name)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values).to_numpy()
    return values


def _absent(values: Array) -> Array:
    try:
        codes, labels = pd.factorize(values)
    except TypeError:  # The cells are lists or sets.
        return pd.isna(values)
    blank = np.array([*map(_is_blank, labels), True])
    return blank[codes]


def _dates(values: Array, present: Array, name: str) -> Any:
    zones = {str(zone): zone for zone in {getattr(date, "tzinfo", None) for date in present}}
    if "None" in zones and len(zones) > 1:
        raise ValueError(
            f"{name!r} has dates with a time zone and dates without; give them all a zone"
        )
    zone = next(iter(zones.values())) if len(zones) == 1 else MIXED_ZONES
    return pd.to_datetime(values, utc=True).tz_convert(zone).array
