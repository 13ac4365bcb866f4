"""The term for values that were seen only because they lay in a window."""

from typing import Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array, Closed, Column
from ..._base.columns import as_series, common_labels, own_labels
from ..._base.numbers import numbers, parse_number, time_unit
from ..._base.options import choice
from ..._core import LimitError
from .._values import Arguments, ColumnValue
from ._terms import Term, variable_of
from ._variables import Censored, Exact, Windowed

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

    def __init__(
        self,
        y: Any,
        lower: Column = None,
        upper: Column = None,
        *,
        allowed: Any = None,
        closed: Closed | None = None,
    ) -> None:
        inner = variable_of(y)
        delayed = isinstance(inner, Censored) and inner.entry is not None
        if delayed or not isinstance(inner, Exact | Censored):
            raise ValueError(
                f"Truncated() takes a column, Interval or Surv(time, event), not {inner.name}"
            )
        if (allowed is None) == (lower is None and upper is None):
            raise ValueError("Truncated() needs either limits (lower, upper or both) or allowed=")
        if closed is not None:
            choice("closed", closed, Closed)
        beside = {"lower": lower, "upper": upper, "allowed": allowed}
        labels = {name: own_labels(column) for name, column in beside.items()}
        common_labels({inner.name: inner.own_labels} | labels)
        if allowed is not None:
            if not isinstance(inner, Exact):
                raise ValueError("Truncated(y, allowed=...) needs a fully observed y")
            allowed = _allowed_matrix(_columns_by_label(allowed, inner), inner.values)

        variable = Windowed(
            name=f"Truncated({inner.name})",
            index=inner.index,
            labelled=inner.labelled,
            missing=inner.missing,
            unit=inner.unit,
            inner=inner,
            lower=_limit(lower, "lower", -np.inf, inner),
            upper=_limit(upper, "upper", np.inf, inner),
            closed=closed,
            allowed=allowed,
        )
        if allowed is None:
            variable.window()  # It refuses values outside their own windows.
        else:
            remedy = "correct the value or the set"
            variable.refuse_outside(~allowed.diagonal(), "allowed set", remedy)
        self._variable = variable


def _limit(limit: Column, name: str, unlimited: float, inner: Exact | Censored) -> Array:
    if limit is None:
        return np.full(len(inner), unlimited)
    if isinstance(inner, Exact) and inner.ordinal:
        raise ValueError(
            f"{inner.name} has ordered labels, which cannot be compared with limits; "
            "give numbers, or a table of 0 and 1 as allowed="
        )
    column = as_series(limit, name, inner.index)
    values = numbers(column)
    if time_unit(column) != inner.unit and np.isfinite(values).any():
        raise ValueError(
            f"{column.name!r} holds {time_unit(column)} but {inner.name} holds {inner.unit}; "
            "convert them to one kind"
        )
    return np.where(np.isnan(values), unlimited, values)


def _columns_by_label(allowed: Any, y: Exact) -> Any:
    """A frame whose columns are labelled by the rows or by the values of y, as a square matrix."""
    if not isinstance(allowed, pd.DataFrame) or not allowed.columns.is_unique:
        return allowed
    labels = allowed.columns
    if y.index.is_unique and set(labels) == set(y.index):
        return allowed.to_numpy()[:, labels.get_indexer(y.index)]
    values = pd.Index([parse_number(label) for label in labels], dtype=float)
    if y.ordinal or not values.is_unique or not np.isin(y.values[~y.missing], values).all():
        return allowed.to_numpy()
    return allowed.to_numpy()[:, values.get_indexer(y.values)]


def allowed_in_subset(subset: Arguments, whole: Arguments, rows: Array) -> Arguments:
    """The arguments of Truncated() for a subset, with the columns of a table chosen to match.

    What those columns stand for is settled on the whole data.
    """
    table, y = subset.get("allowed"), whole.get(0, whole.get("y"))
    if len(getattr(table, "shape", ())) != 2 or not isinstance(y, ColumnValue):
        return subset
    everyone = Exact.of(y.with_gaps())
    table = np.asarray(_columns_by_label(table, everyone))
    levels = np.unique(everyone.values[~everyone.missing])
    if table.shape[1] == len(everyone):
        table = table[:, rows]
    elif table.shape[1] == len(levels):
        table = table[:, np.searchsorted(levels, everyone.values[rows]).clip(max=len(levels) - 1)]
    return subset | {"allowed": table}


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
