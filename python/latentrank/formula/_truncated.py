"""The term for values that were seen only because they lay in a window."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from .._core import LimitError
from .._options import choice
from .._typing import Array, Column
from ._columns import as_series, refuse_rows, refuse_shuffled, time_kind
from ._terms import CLOSED, Interval, Observed, Term, exceeds, times

#: The most rows for which a full matrix of allowed values is formed.
MAX_RESTRICTED = 5_000


def check_restricted(rows: int) -> None:
    if rows > MAX_RESTRICTED:
        raise LimitError(
            f"{rows:,} rows are past the limit of {MAX_RESTRICTED:,} for restricted permutations; "
            "only one-sided truncation has no limit"
        )


class Truncated(Term):
    """A value that was seen only because it lay in a window, or in any allowed set.

    Parameters
    ----------
    y : array_like, Interval or Surv
        The value. A censored one is narrowed to its window.
    lower, upper : array_like or scalar, optional
        The limits of each row's window. A missing or infinite limit is no limit.
    allowed : array_like, optional
        Instead of limits, each row's allowed set, in one of three forms. A 0/1 matrix whose
        entry (i, j) says that row i could have had row j's value. A 0/1 table with a column for
        each distinct value of `y`, in rising order. Or a collection for each row, of values and
        of closed intervals ``(low, high)``.
    closed : {"both", "right", "left", "neither"}, optional
        The limits that belong to the window. By default both do, except under delayed entry (a
        censored `y` with only `lower`, or any regression): who enters at t is not at risk at t.

    Examples
    --------
    >>> term = lr.Truncated([3, 4, 5, 6], lower=[1, 2, 3.5, 4.5])
    >>> lr.NPMLE(term).fit().support["mass"].tolist()
    [0.5, 0.25, 0.125, 0.125]
    """

    _arrays = ("_lower", "_upper")

    def __init__(
        self,
        y: Any,
        lower: Column = None,
        upper: Column = None,
        *,
        allowed: Any = None,
        closed: str | None = None,
    ) -> None:
        inner = y if isinstance(y, Term) else Observed(y)
        if not isinstance(inner, Observed | Interval) or getattr(inner, "_entry", None) is not None:
            raise ValueError(
                f"Truncated() takes a column, Interval or Surv(time, event), not {inner._name}"
            )
        if (allowed is None) == (lower is None and upper is None):
            raise ValueError("Truncated() needs either limits (lower, upper or both) or allowed=")
        refuse_shuffled(inner, lower, upper, allowed if isinstance(allowed, pd.Series) else None)
        self._y: Observed | Interval = inner
        self._labels = inner._labels
        self._name = f"Truncated({inner._name})"
        self._index, self._missing = inner._index, inner._missing
        self._closed = closed if closed is None else choice("closed", closed, CLOSED)
        self._lower, self._upper = (
            self._limit(lower, "lower", -np.inf),
            self._limit(upper, "upper", np.inf),
        )
        self._allowed: Array | None = None
        if allowed is None:
            self._check_windows(self._closure(regression=False))
        elif isinstance(inner, Observed):
            self._allowed = _allowed_matrix(allowed, inner._values)
            self._refuse_outside(
                ~self._allowed.diagonal(), "allowed set", "correct the value or the set"
            )
        else:
            raise ValueError("Truncated(y, allowed=...) needs a fully observed y")

    def _limit(self, limit: Column, name: str, none: float) -> Array:
        if limit is None:
            return np.full(len(self), none)
        column = as_series(limit, name, self._index)
        values = times(column)
        if time_kind(column) != self._y._unit and np.isfinite(values).any():
            raise ValueError(
                f"{column.name!r} holds {time_kind(column)} but {self._y._name} holds "
                f"{self._y._unit}; convert them to one kind"
            )
        return np.where(np.isnan(values), none, values)

    def _closure(self, *, regression: bool) -> str:
        entry = regression or (isinstance(self._y, Interval) and np.isinf(self._upper).all())
        return self._closed or ("right" if entry else "both")

    def _check_windows(self, closed: str) -> None:
        y = self._y
        left, right = (y._values, y._values) if isinstance(y, Observed) else (y._left, y._right)
        outside = exceeds(self._lower, right) | exceeds(left, self._upper)
        self._refuse_outside(outside, "window", "correct the value or the limits")
        if closed in ("right", "neither"):
            self._refuse_outside(
                ~exceeds(right, self._lower),
                "window, which is open at the lower limit,",
                "who enters at t is not at risk at t: remove them, or pass closed='both'",
            )
        if closed in ("left", "neither"):
            cure = "remove them, or pass closed='both'"
            self._refuse_outside(
                ~exceeds(self._upper, left), "window, open at the upper limit,", cure
            )

    def _refuse_outside(self, outside: Array, what: str, cure: str) -> None:
        problem = f"{self._y._name} lies outside its own {what}"
        refuse_rows(self._index, outside & ~self._missing, problem, cure)

    def _take(self, rows: Array) -> Self:
        result = super()._take(rows)
        result._y = self._y._take(rows)
        if self._allowed is not None:
            result._allowed = self._allowed[np.ix_(rows, rows)]
        return result


def _allowed_matrix(allowed: Any, y: Array) -> Array:
    n = len(y)
    check_restricted(n)
    if not hasattr(allowed, "__len__") or len(allowed) != n:
        raise ValueError(f"allowed= needs one row for each of the {n:,} values")
    table = _zero_one_table(allowed)
    levels = np.unique(y[~np.isnan(y)])
    if table is not None and table.shape[1] == n:
        return table
    if table is not None and table.shape[1] == len(levels):
        return table[:, np.searchsorted(levels, y).clip(max=len(levels) - 1)]
    if getattr(allowed, "ndim", 1) == 2:
        raise ValueError(
            f"allowed= must hold only 0 and 1, in a column for each row ({n:,}) or for each "
            f"distinct value ({len(levels):,}); it has shape {allowed.shape}"
        )
    matrix = np.zeros((n, n), bool)
    for i, pieces in enumerate(allowed):
        try:
            if isinstance(pieces, str):
                raise TypeError
            for piece in pieces:
                low, high = map(float, piece if np.ndim(piece) else (piece, piece))
                matrix[i] |= (y >= low) & (y <= high)
        except (TypeError, ValueError):
            raise ValueError(
                f"allowed= has {pieces!r} at position {i}; give each row a collection of numbers "
                "and (low, high) pairs"
            ) from None
    return matrix


def _zero_one_table(allowed: Any) -> Array | None:
    if isinstance(allowed, pd.Series):
        return None
    try:
        table = np.asarray(allowed, dtype=float)
    except (TypeError, ValueError):
        return None
    return table == 1 if table.ndim == 2 and np.isin(table, (0, 1)).all() else None
