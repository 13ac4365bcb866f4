"""From one row a visit to one row a subject."""

from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from .._base.aliases import Array
from .._base.columns import as_series
from .._base.numbers import common_unit, finite_numbers, time_unit
from .._base.options import choice
from .._base.precision import without_noise
from .._base.warnings import DataWarning, warn
from ._subjects import Subjects
from ._table import Table
from .terms._surv import events

Believed: TypeAlias = Literal["positive", "negative"]


def intervals_from_visits(
    data: Any,
    *,
    id: str,
    time: str,
    status: str,
    origin: Any = None,
    believe: Believed | None = None,
    episodes: bool = False,
) -> pd.DataFrame:
    """Turn records of visits into the interval in which each subject's event happened.

    The event lies after the last negative visit, and no later than the first positive one.

    Parameters
    ----------
    data : DataFrame or dict
        One row a visit, in any order. It is never changed.
    id, time, status : str
        The columns of the subject, the time of the visit, and its result. Times are numbers, dates
        or durations. Results are coded 0/1, 1/2 or False/True, the second of each pair being
        positive. A visit whose result is missing is passed over.
    origin : str, number or date, optional
        When each subject was still free of the event, such as birth or randomisation: a column, or
        one value for all. Times are then counted from it, in days for dates.
    believe : {"positive", "negative"}, optional
        What to do when a negative comes after a positive, or at the same time. "positive" takes the
        first positive as the event. "negative" takes the positives up to the last negative as
        false. By default such subjects are refused.
    episodes : bool
        Give one row for each stretch between visits, for the term ``episodes(id, start, stop)``.
        Each has the values of the visit at its start, and a missing value is that of the last visit
        that had one. A subject enters at the origin if it has a visit by then, and otherwise at its
        first negative visit. One with neither has a missing ``start``, and so is dropped by models.

    Returns
    -------
    DataFrame
        One row a subject, in order of id: the id, ``left``, ``right``, and every other column that
        is constant within subjects, missing values aside. If the first visit is positive, ``left``
        is 0 with an origin and open without. If none is, ``right`` is open. An open end is
        infinite, or for dates missing. A subject without any result has both ends missing, so that
        a model drops and counts it. With `episodes`: the id, ``start``, ``stop``, ``left``,
        ``right`` and every other column.

    See Also
    --------
    Interval : The term for ``left`` and ``right``.

    Examples
    --------
    >>> visits = {"who": [1, 1, 1, 2, 2], "month": [6, 3, 9, 4, 8], "ill": [0, 0, 1, 0, 0]}
    >>> lr.intervals_from_visits(visits, id="who", time="month", status="ill")
       who  left  right
    0    1   6.0    9.0
    1    2   8.0    inf
    """
    if believe is not None:
        choice("believe", believe, Believed)
    table = Table(data)
    if not len(table):
        raise ValueError("the data have no rows")
    subjects = Subjects(table.column(id))
    times = table.column(time)
    results = events(table.column(status))
    at = _times_since(times, None if origin is None else _origin(origin, table, subjects))
    untimed = ~np.isnan(results) & times.isna().to_numpy()
    remedy = "fill it in, or blank the result"
    subjects.refuse(untimed, f"{time!r} is missing beside a result", remedy)

    negative, positive = (results == 0) & ~np.isnan(at), (results == 1) & ~np.isnan(at)
    left, right = subjects.largest(at, negative), subjects.least(at, positive)
    if believe == "positive":
        left = subjects.largest(at, negative & (at < right[subjects.codes]))
    elif believe == "negative":
        right = subjects.least(at, positive & (at > left[subjects.codes]))
    else:
        remedy = "correct them, or say which result to take with believe='positive' or 'negative'"
        reverts, is_both = (left > right)[subjects.codes], (left == right)[subjects.codes]
        subjects.refuse(reverts, "a negative result follows a positive one", remedy)
        subjects.refuse(is_both, "a negative and a positive result share one time", remedy)

    unknown = np.isinf(left) & np.isinf(right)
    if origin is not None:
        if (right <= 0).any():
            warn(
                f"the event came at or before the origin for {subjects.named(right <= 0)}; "
                "remove those rows if only new cases count",
                DataWarning,
            )
        left = np.where(right > 0, np.maximum(left, 0), left)
    left[unknown] = right[unknown] = np.nan
    names = [id, *(name for name in table.names if name not in (id, time, status))]
    columns = {name: table.column(name) for name in names}
    if episodes:
        entry = subjects.least(at, negative)
        if origin is not None:
            entry[subjects.having(at <= 0) & (right > 0)] = 0
        ends, columns = _stretches(subjects, at, entry, left, right, columns)
    else:
        ends = {"left": left, "right": right}
        constant = [name for name in names if subjects.is_constant(columns[name])]
        columns = {name: subjects.first(columns[name]) for name in constant}
    if origin is None and time_unit(times).startswith("dates"):
        ends = {name: _dates_at(end, at, times) for name, end in ends.items()}

    clashes = [name for name in columns if name in ends]
    if clashes:
        raise ValueError(f"the data have a column {clashes[0]!r} of their own; rename it")
    return pd.DataFrame({id: columns.pop(id), **ends, **columns})


def _origin(origin: Any, table: Table, subjects: Subjects) -> pd.Series:
    """Each visit's origin, which a column need give at only one visit of a subject."""
    if not isinstance(origin, str):
        if pd.api.types.is_list_like(origin):
            raise ValueError("origin must be the name of a column, or one value for all subjects")
        return as_series(origin, "origin", table.index)
    if origin not in table.names and origin[:1].isdigit():
        raise ValueError(
            f"origin={origin!r} names no column; for a date, write pd.Timestamp({origin!r})"
        )
    column = table.column(origin)
    problem = f"the origin {origin!r} changes between visits"
    subjects.refuse(subjects.varying(column), problem, "give each subject one")
    return subjects.first(column).iloc[subjects.codes].set_axis(table.index)


def _times_since(times: pd.Series, origin: pd.Series | None) -> Array:
    if origin is not None:
        common_unit(times, origin)
    if origin is not None and times.dtype.kind in "mM" and origin.dtype.kind in "mM":
        return finite_numbers(as_series(times - origin, times.name))
    at = finite_numbers(times) if origin is None else finite_numbers(times) - finite_numbers(origin)
    return at if times.dtype.kind in "mM" else without_noise(at)


def _dates_at(ends: Array, at: Array, times: pd.Series) -> Any:
    """The dates of the visits at `ends`, and missing ones for open ends."""
    order = np.argsort(at)
    rows = order[np.searchsorted(at[order], ends).clip(max=len(at) - 1)]
    return times.array.take(np.where(np.isfinite(ends), rows, -1), allow_fill=True)


def _stretches(
    subjects: Subjects, at: Array, entry: Array, left: Array, right: Array, columns: dict[Any, Any]
) -> tuple[dict[str, Array], dict[Any, pd.Series]]:
    """The ends of the stretches between a subject's visits, and the `columns` carried over them.

    `entry`, `left` and `right` are by subject. A subject that never enters gets one blank.
    """
    visits = np.lexsort((at, subjects.codes))
    visits = visits[~np.isnan(at[visits])]
    code, time = subjects.codes[visits], at[visits]
    following = np.where(np.diff(code, append=-1) == 0, np.r_[time[1:], np.inf], np.inf)
    end = np.where(np.isfinite(right), right, left)
    enters = entry <= left
    start, stop = np.maximum(time, entry[code]), np.minimum(following, end[code])
    # One who is censored on entering keeps a stretch of no length.
    is_only = (start == stop) & (entry == end)[code] & (following > stop)
    opener = np.flatnonzero(enters[code] & ((start < stop) | is_only))

    absent = np.flatnonzero(~enters)
    unplaced = ~enters & np.isfinite(right)
    if unplaced.any():
        warn(
            f"no values are known from before the event for {subjects.named(unplaced)}, whom "
            "models will drop; give each subject a visit at the origin, with its first values",
            DataWarning,
        )
    # By stretch: its subject, and the place in `visits` of the one that opens it.
    subject = np.r_[code[opener], absent]
    order = np.argsort(subject, kind="stable")
    subject, opener = subject[order], np.r_[opener, np.full(len(absent), -1)][order]

    carried = {}  # The subject's latest value so far, or of a constant column its only one.
    for name, column in columns.items():
        if subjects.is_constant(column):
            rows = subjects.first_rows(column)[subject]
        else:
            with_values = pd.Series(visits).where(column.notna().to_numpy()[visits])
            latest = with_values.groupby(code).ffill()
            rows = np.r_[latest.fillna(-1).astype(int), -1][opener]
        carried[name] = pd.Series(column.array.take(rows, allow_fill=True), name=column.name)
    start, stop = np.r_[start, np.nan][opener], np.r_[stop, np.nan][opener]
    return {"start": start, "stop": stop, "left": left[subject], "right": right[subject]}, carried
