"""The terms that describe a fully or partly observed variable."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from .._options import choice
from .._typing import Array, Column
from .._warnings import DataWarning, warn
from ._columns import (
    as_series,
    listing,
    name_rows,
    numbers,
    ordered_values,
    refuse_rows,
    refuse_shuffled,
    time_kind,
)

if TYPE_CHECKING:
    from ..order._poset import Poset

CLOSED = ("right", "left", "both", "neither")
#: Times closer than this, relative to their size, are taken to differ only by rounding.
ROUNDING = 1e-12


class Term:
    """A variable with one entry a row. `_arrays` names the attributes that run along the rows."""

    _arrays: ClassVar[tuple[str, ...]] = ()
    _name: str
    _index: pd.Index
    _missing: Array
    #: The rows' labels, if they came with any.
    _labels: pd.Index | None = None

    def __len__(self) -> int:
        return len(self._index)

    def __repr__(self) -> str:
        return f"<{self._name}, {len(self):,} rows>"

    def _take(self, rows: Array) -> Self:
        result = copy.copy(self)
        for name in ("_index", "_missing", *self._arrays):
            if (values := getattr(self, name)) is not None:
                setattr(result, name, values[rows])
        return result

    def _read(self, **columns: Column) -> list[pd.Series]:
        """The arguments as series of one length. This names the term and sets its rows."""
        name, leader = next(
            (item for item in columns.items() if pd.api.types.is_list_like(item[1])),
            next(iter(columns.items())),
        )
        refuse_shuffled(*columns.values())
        self._index = as_series(leader, name).index
        self._labels = self._index if isinstance(leader, pd.Series) else None
        series = [as_series(column, name, self._index) for name, column in columns.items()]
        self._name = f"{type(self).__name__}({', '.join(str(s.name) for s in series)})"
        return series


class Observed(Term):
    """A plain column: numbers, dates, durations or ordered categories."""

    _arrays = ("_values",)

    def __init__(self, column: Column, name: str = "y") -> None:
        (series,) = self._read(**{name: column})
        self._name = str(series.name)
        self._values = ordered_values(series)
        self._missing = np.isnan(self._values)
        self._unit = time_kind(series)


def times(column: pd.Series) -> Array:
    """A column of times as floats. Single precision is cut to its seven true digits."""
    values = numbers(column)
    if column.dtype == np.float32:
        real = np.isfinite(values) & (values != 0)
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(values[real]))))
        values[real] = np.round(values[real] * scale) / scale
    return values


def common_unit(*columns: pd.Series) -> str:
    units = {
        str(c.name): time_kind(c) for c in columns if c.dtype.kind != "f" or np.isfinite(c).any()
    }
    if len(set(units.values())) > 1:
        found = " and ".join(f"{name!r} holds {unit}" for name, unit in units.items())
        raise ValueError(f"{found}; convert them to one kind")
    return next(iter(units.values()), "numbers")


def exceeds(a: Array, b: Array) -> Array:
    """Where a > b by more than rounding."""
    rows = np.flatnonzero(a > b)
    result = np.zeros(len(a), bool)
    result[rows] = a[rows] - b[rows] > ROUNDING * np.minimum(np.abs(a[rows]), np.abs(b[rows]))
    return result


class Interval(Term):
    """A value known only to lie between two ends.

    Parameters
    ----------
    left, right : array_like
        Numbers, dates or durations. Equal ends give an exact value. A missing or infinite
        end is open on that side, and a row with both ends missing is a missing row.
    closed : {"right", "left", "both", "neither"}
        The ends that belong to the interval. The default is ``(left, right]``.

    Examples
    --------
    >>> term = lr.Interval([0, 2, 4], [3, 2, None])
    >>> lr.NPMLE(term).fit().support
       left  right      mass
    0   2.0    2.0  0.666667
    1   4.0    inf  0.333333
    """

    _arrays: ClassVar[tuple[str, ...]] = ("_left", "_right", "_entry")
    _entry: Array | None = None

    def __init__(self, left: Column, right: Column, closed: str = "right") -> None:
        self._closed = choice("closed", closed, CLOSED)
        self._set_ends(*self._read(left=left, right=right))

    def _set_ends(self, left: pd.Series, right: pd.Series) -> None:
        self._unit = common_unit(left, right)
        low, high = times(left), times(right)
        self._missing = np.isnan(low) & np.isnan(high)
        low[np.isnan(low)], high[np.isnan(high)] = -np.inf, np.inf
        refuse_rows(
            self._index,
            exceeds(low, high),
            f"left > right: {left.name!r} is greater than {right.name!r}",
            "swap or correct the ends, and leave the right end missing or infinite if it is "
            "censored",
        )
        refuse_rows(
            self._index,
            (low == np.inf) | (high == -np.inf),
            f"{left.name!r} is +inf or {right.name!r} is -inf",
            "a censored row needs one finite end",
        )
        self._left, self._right = np.minimum(low, high), high


class Surv(Interval):
    """A survival time, as in R's survival package.

    ``Surv(time, event)`` is right-censored. ``Surv(entry, time, event)`` adds delayed entry:
    someone who enters at t is not at risk at t. ``Surv(left, right, type="interval2")`` is
    :class:`Interval`.

    Parameters
    ----------
    time, time2, event : array_like
        Events are coded 0/1, 1/2 or False/True, the second of each pair being the event.
    type : {"right", "left", "counting", "interval2"}, optional
        By default "right" for two columns and "counting" for three.

    Examples
    --------
    >>> fit = lr.NPMLE(lr.Surv([1, 2, 3, 4], [1, 0, 1, 1])).fit()
    >>> fit.support["mass"].tolist()
    [0.25, 0.375, 0.375]
    """

    def __init__(
        self, time: Column, time2: Column = None, event: Column = None, *, type: str | None = None
    ) -> None:
        given = [column for column in (time, time2, event) if column is not None]
        kind = type or ("counting" if len(given) == 3 else "right")
        choice("type", kind, ("right", "left", "counting", "interval2"))
        if len(given) != (3 if kind == "counting" else 2):
            raise ValueError(
                "write Surv(time, event), Surv(entry, time, event) or "
                "Surv(left, right, type='interval2')"
            )
        self._closed = "right"
        if kind == "interval2":
            self._set_ends(*self._read(left=given[0], right=given[1]))
            return
        names = ("entry", "time", "event")[-len(given) :]
        *start, stop, status = self._read(**dict(zip(names, given, strict=True)))
        self._unit = common_unit(*start, stop)
        at, happened = times(stop), _events(status)
        refuse_rows(
            self._index, np.isinf(at), f"{stop.name!r} is infinite", "give the last time seen"
        )
        self._missing = np.isnan(at) | np.isnan(happened)
        self._left = np.where((happened == 0) & (kind == "left"), -np.inf, at)
        self._right = np.where((happened == 0) & (kind != "left"), np.inf, at)
        if start:
            self._set_entry(start[0], stop, at)

    def _set_entry(self, start: pd.Series, stop: pd.Series, at: Array) -> None:
        self._entry = entry = times(start)
        problem = f"the entry {start.name!r} is after {stop.name!r}"
        refuse_rows(self._index, exceeds(entry, at), problem, "correct or remove them")
        self._missing |= np.isnan(entry)
        if (never := ~self._missing & ~exceeds(at, entry)).any():
            warn(
                f"{start.name!r} equals {stop.name!r} in {name_rows(self._index, never)}; never "
                "being at risk, they are treated as missing, as in R",
                DataWarning,
            )
            self._missing |= never


def _events(column: pd.Series) -> Array:
    """1 for an event, 0 for censoring and NaN where missing."""
    cure = "events must be coded 0/1, 1/2 or boolean; write a condition such as status == 'dead'"
    if column.dtype.kind == "O":
        truth = {"true": 1.0, "false": 0.0}
        column = column.astype(object).map(lambda v: truth.get(str(v).strip().lower(), v))
    codes = numbers(column, cure)
    seen = np.unique(codes[~np.isnan(codes)])
    shift = 1 if 2 in seen and 0 not in seen else 0
    bad = ~np.isin(codes - shift, (0, 1)) & ~np.isnan(codes)
    refuse_rows(
        column.index, bad, f"{column.name!r} has the event codes {listing(seen)}, at fault", cure
    )
    return codes - shift


class Dominance(Term):
    """The order in which a row is below another if no column is larger and one is smaller.

    Parameters
    ----------
    *columns : array_like
        Numbers or ordered categories; a single table stands for its columns. In a formula,
        ``-a`` reverses a column.

    Examples
    --------
    >>> order = lr.Dominance([1, 2, 3, 3], [2, 1, 3, 4])
    >>> test = lr.PosetSpearman([10, 20, 30, 40], order).fit(draws="all")
    >>> sorted(test.statistics.round(1).tolist())
    [0.8, 1.0]
    """

    _arrays = ("_values",)

    def __init__(self, *columns: Column) -> None:
        if len(columns) == 1 and len(getattr(columns[0], "shape", ())) == 2:
            table = columns[0]
            if hasattr(table, "columns"):
                columns = tuple(table[name] for name in table.columns)
            else:
                columns = tuple(np.asarray(table).T)
        if not columns:
            raise ValueError("Dominance() needs at least one column")
        series = self._read(**{f"x{j + 1}": column for j, column in enumerate(columns)})
        self._values = np.column_stack([ordered_values(column) for column in series])
        self._missing = np.asarray(np.isnan(self._values).any(axis=1))


class Order(Term):
    """Rows ordered by the places of their labels in a poset. Rows with one label are tied.

    Parameters
    ----------
    label : array_like
        An element of `poset` for each row.
    poset : Poset
        The order among the labels.

    Examples
    --------
    >>> doses = lr.Poset.from_relations([("none", "a"), ("none", "b")])
    >>> order = lr.Order(["none", "a", "b", "b"], doses)
    >>> len(lr.PosetKendall([1, 2, 3, 4], order).fit(draws="all").statistics)
    6
    """

    _arrays = ("_places",)

    def __init__(self, label: Column, poset: Poset) -> None:
        if not hasattr(poset, "elements"):
            raise TypeError("Order(label, poset) needs a Poset; see Poset.from_relations")
        (labels,) = self._read(label=label)
        self._poset: Any = poset
        place = {element: i for i, element in enumerate(poset.elements)}
        self._places = np.array([place.get(value, -1) for value in labels], dtype=int)
        self._missing = labels.isna().to_numpy()
        unknown = (self._places < 0) & ~self._missing
        refuse_rows(
            self._index,
            unknown,
            f"{labels.name!r} has labels not in the poset ({listing(labels[unknown].unique())})",
            f"its elements are {listing(poset.elements, 10)}",
        )
