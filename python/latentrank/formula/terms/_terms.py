"""The terms with which users describe a partly observed variable."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array, Closed, Column
from ..._base.columns import read_together
from ..._base.options import choice
from ..._base.rows import listing, refuse_rows
from ..._base.storage import Stored
from ..._base.warnings import DataWarning, warn
from ...order._keys import Ends, read_ends
from ...order._poset import Poset, name_indicators, read_indicators, structure_of
from ._variables import Censored, Exact, Indicators, Placed, Variable


class Term(Stored):
    """Reads its arguments into a `Variable`, which `variable_of` hands to the models."""

    _variable: Variable

    def __len__(self) -> int:
        return len(self._variable)

    def __repr__(self) -> str:
        return f"<{self._variable.name}, {len(self):,} rows>"

    def _read(self, **columns: Column) -> tuple[list[pd.Series], dict[str, Any]]:
        """The arguments as series on the same rows, and the fields that name the variable."""
        series, labelled = read_together(columns)
        arguments = ", ".join(str(column.name) for column in series)
        name = f"{type(self).__name__}({arguments})"
        return series, {"name": name, "index": series[0].index, "labelled": labelled}


def variable_of(value: Term | Variable | Column, name: str = "y") -> Variable:
    """What a term has read, or a plain column as a variable called `name` by default."""
    if isinstance(value, Term):
        return value._variable
    return value if isinstance(value, Variable) else Exact.of(value, name)


class Interval(Term):
    """A value known only to lie between two ends.

    Parameters
    ----------
    left, right : array_like
        Numbers, dates or durations. Equal ends give an exact value. A missing or infinite
        end is open on that side, and a row with both ends missing is a missing row.
    closed : {"right", "left", "both", "neither"}, optional
        The ends that belong to the interval. The default is ``(left, right]``. For results below a
        limit of detection, such as "<1", use "neither".

    Examples
    --------
    >>> term = lr.Interval([0, 2, 4], [3, 2, None])
    >>> lr.NPMLE(term).fit().support
       left  right      mass
    0   2.0    2.0  0.666667
    1   4.0    inf  0.333333
    """

    def __init__(self, left: Column, right: Column, closed: Closed | None = None) -> None:
        (lefts, rights), named = self._read(left=left, right=right)
        ends, missing, unit = read_ends(lefts, rights, "right")
        ends = settle_closed(ends, missing, closed, named["name"])
        self._variable = Censored(**named, missing=missing, unit=unit, ends=ends)


def settle_closed(ends: Ends, missing: Array, closed: Closed | None, name: str) -> Ends:
    """The ends as `closed` says. If it is silent, warns where "below the limit" may be meant."""
    if closed is not None:
        return replace(ends, closed=choice("closed", closed, Closed))
    exact = (ends.left == ends.right) & ~missing
    bounded = ~exact & ~missing & np.isfinite(ends.right)
    below_limit = bounded & ((ends.left == 0) | np.isinf(ends.left))
    if exact.any() and np.array_equal(bounded, below_limit):
        limits = np.unique(ends.right[below_limit])
        shared = limits[np.isin(limits, ends.right[exact])]
        if len(shared):
            warn(
                f"{name} has left-censored rows whose limit is an exact value of other rows "
                f"({listing(shared, 3)}), and they are read as at or below it; "
                "pass closed='neither' if they mean below it, as '<1' does, "
                "or closed='right' to keep this reading",
                DataWarning,
            )
    return ends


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

    def __init__(self, *columns: Column) -> None:
        series, named = self._read(**name_indicators(columns))
        values, missing = read_indicators(series)
        self._variable = Indicators(**named, missing=missing, values=values)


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

    def __init__(self, label: Column, poset: Poset) -> None:
        if not isinstance(poset, Poset):
            raise TypeError("Order(label, poset) needs a Poset; see Poset.from_relations")
        (labels,), named = self._read(label=label)
        place = {element: i for i, element in enumerate(poset.elements)}
        places = np.array([place.get(value, -1) for value in labels], dtype=int)
        missing = labels.isna().to_numpy()
        unknown = (places < 0) & ~missing
        refuse_rows(
            labels.index,
            unknown,
            f"{labels.name!r} has labels not in the poset ({listing(labels[unknown].unique())})",
            f"its elements are {listing(poset.elements, 10)}",
        )
        self._variable = Placed(**named, missing=missing, places=places, poset=structure_of(poset))
