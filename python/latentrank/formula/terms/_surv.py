"""R's term for a survival time, and its codes for whether an event happened."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from ..._base.aliases import Array, Closed, Column
from ..._base.columns import series_of
from ..._base.numbers import common_unit, finite_numbers, numbers, parse_truth
from ..._base.options import choice
from ..._base.precision import exceeds
from ..._base.rows import listing, name_rows, refuse_rows
from ..._base.warnings import DataWarning, warn
from ...order._keys import Ends, read_ends
from .._values import Arguments, ColumnValue
from ._terms import Interval, settle_closed
from ._variables import Censored

SurvType: TypeAlias = Literal["right", "left", "counting", "interval", "interval2"]

#: By type: the names of its columns.
_COLUMNS = {
    "right": ("time", "event"),
    "left": ("time", "event"),
    "counting": ("entry", "time", "event"),
    "interval": ("time", "time2", "event"),
    "interval2": ("left", "right"),
}
_REMEDY = (
    "events must be coded 0/1, 1/2 or boolean; write a condition such as status == 'dead', or for "
    "competing causes give CumulativeIncidence Surv(time, status != 0) and cause='status'"
)


class Surv(Interval):
    """A survival time, as in R's survival package.

    ``Surv(time, event)`` is right-censored, and in ``Surv(time)`` every row is an event.
    ``Surv(entry, time, event)`` adds delayed entry: someone who enters at t is not at risk at t.
    ``Surv(left, right, type="interval2")`` is :class:`Interval`.

    Parameters
    ----------
    time, time2, event : array_like
        Events are coded 0/1, 1/2 or False/True, the second of each pair being the event. Under
        ``type="interval"`` the codes are 0 for after `time`, 1 for at `time`, 2 for by `time`, and
        3 for between `time` and `time2`.
    type : {"right", "left", "counting", "interval", "interval2"}, optional
        By default "counting" for three columns, and otherwise "right".
    closed : {"right", "left", "both", "neither"}, optional
        The ends that belong to a censored row's interval, as for :class:`Interval`. By default a
        right-censored event is after its time, and a left-censored one at or before it. With "left"
        they are at or after it, and before it. It does not bear on entry.

    Examples
    --------
    >>> fit = lr.NPMLE(lr.Surv([1, 2, 3, 4], [1, 0, 1, 1])).fit()
    >>> fit.support["mass"].tolist()
    [0.25, 0.375, 0.375]
    """

    def __init__(
        self,
        time: Column,
        time2: Column = None,
        event: Column = None,
        *,
        type: SurvType | None = None,
        closed: Closed | None = None,
    ) -> None:
        given = [column for column in (time, time2, event) if column is not None]
        kind = type or ("counting" if len(given) == 3 else "right")
        names = _COLUMNS[choice("type", kind, SurvType)]
        all_events = len(given) == 1 and kind in ("right", "left")
        if len(given) != len(names) and not all_events:
            raise ValueError(
                "write Surv(time), Surv(time, event), Surv(entry, time, event), "
                "Surv(left, right, type='interval2') or Surv(time, time2, event, type='interval')"
            )
        if kind == "interval2":
            super().__init__(given[0], given[1], closed)
            return

        columns, named = self._read(**dict(zip(names, given, strict=False)))
        entry = None
        if kind == "interval":
            ends, missing = _coded_intervals(*columns)
            unit = common_unit(*columns[:2])
        else:
            *times, status = [columns[0], None] if all_events else columns
            unit = common_unit(*times)
            ends, missing = _one_sided(times[-1], status, kind == "left")
            if kind == "counting":
                entry, missing = _delayed_entry(times[0], times[1], missing)
        ends = settle_closed(ends, missing, closed, named["name"])
        self._variable = Censored(**named, missing=missing, unit=unit, ends=ends, entry=entry)


def _status_codes(column: pd.Series, remedy: str) -> Array:
    """A column of numbers, or of the words true and false, as floats."""
    if column.dtype.kind != "O":
        return numbers(column)
    codes, labels = pd.factorize(column)
    parsed = [parse_truth(label) for label in labels]
    unread = [label for label, value in zip(labels, parsed, strict=True) if value is None]
    problem = f"{column.name!r} has the labels {listing(unread)}"
    refuse_rows(column.index, column.isin(unread).to_numpy(), problem, remedy)
    return np.array([*parsed, np.nan], float)[codes]


def events(column: pd.Series) -> Array:
    """1 for an event, 0 for none and NaN where missing.

    The coding is 1/2 if a 2 is among the values or the categories, and no 0 is.
    """
    codes = _status_codes(column, _REMEDY)
    possible = set(pd.unique(codes))
    if isinstance(column.dtype, pd.CategoricalDtype):
        possible |= set(map(parse_truth, column.dtype.categories))
    shift = 1 if 2 in possible and 0 not in possible else 0
    miscoded = ~np.isin(codes - shift, (0, 1)) & ~np.isnan(codes)
    if miscoded.any():
        known = sorted(code for code in possible if code is not None and not np.isnan(code))
        problem = f"{column.name!r} has the event codes {listing(known)}, at fault"
        refuse_rows(column.index, miscoded, problem, _REMEDY)
    return codes - shift


def _one_sided(time: pd.Series, status: pd.Series | None, from_left: bool) -> tuple[Ends, Array]:
    at = finite_numbers(time, "give the last time seen")
    happened = np.ones(len(at)) if status is None else events(status)
    censored = happened == 0
    left = np.where(censored, -np.inf, at) if from_left else at
    right = at if from_left else np.where(censored, np.inf, at)
    return Ends(left, right, "right"), np.isnan(at) | np.isnan(happened)


def _coded_intervals(time: pd.Series, time2: pd.Series, status: pd.Series) -> tuple[Ends, Array]:
    remedy = "write 0 for right-censored, 1 for exact, 2 for left-censored and 3 for an interval"
    codes = _status_codes(status, remedy)
    miscoded = ~np.isin(codes, (0, 1, 2, 3)) & ~np.isnan(codes)
    refuse_rows(status.index, miscoded, f"{status.name!r} has other codes", remedy)

    first, second = numbers(time), numbers(time2)
    missing = np.isnan(codes) | np.isnan(first) | ((codes == 3) & np.isnan(second))
    left = np.where(missing | (codes == 2), np.nan, first)
    right = np.where(missing | (codes == 0), np.nan, np.where(codes == 3, second, first))
    lefts, rights = series_of(left, time.index, time.name), series_of(right, time.index, time2.name)
    ends, _, _ = read_ends(lefts, rights, "right")
    return ends, missing


def _delayed_entry(start: pd.Series, stop: pd.Series, missing: Array) -> tuple[Array, Array]:
    """The times of entry, and the missing rows, now with those that were never at risk."""
    entry, at = numbers(start), numbers(stop)
    problem = f"the entry {start.name!r} is after {stop.name!r}"
    refuse_rows(stop.index, exceeds(entry, at), problem, "correct or remove them")
    missing = missing | np.isnan(entry)
    never = ~missing & ~exceeds(at, entry)
    if never.any():
        warn(
            f"{start.name!r} equals {stop.name!r} in {name_rows(stop.index, never)}; "
            "never being at risk, they are treated as missing, as in R",
            DataWarning,
        )
    return entry, missing | never


def with_event_codes(subset: Arguments, whole: Arguments) -> Arguments:
    """The arguments of Surv() for a subset, with the whole column's event codes as categories.

    So a subset in which nobody died is still read as 1/2, if the whole column is.
    """
    key = next((key for key in ("event", 2, "time2", 1) if key in whole), "event")
    cells = whole.get(key)
    if not isinstance(cells, ColumnValue) or cells.is_block or subset.get("type") == "interval2":
        return subset
    status = subset[key]
    if len(status) == len(cells.index) or isinstance(status.dtype, pd.CategoricalDtype):
        return subset
    codes = pd.Index([*cells.data.dropna().unique(), *status.dropna().unique()], dtype=object)
    return subset | {key: status.astype(object).astype(pd.CategoricalDtype(codes.unique()))}
