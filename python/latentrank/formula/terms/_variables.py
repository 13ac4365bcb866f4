"""Checked variables, fully or partly observed: what a term becomes once it has been read."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..._base.aliases import Array, Closed, Column, TimeUnit
from ..._base.columns import read_together
from ..._base.decimals import as_decimals, noise_of_terms
from ..._base.numbers import is_rounded, read_ordered, time_unit
from ..._base.precision import exceeds, widened, without_noise
from ..._base.rows import refuse_rows
from ..._base.storage import Stored
from ...order._keys import Ends, Keys
from ...order._structure import Structure


@dataclass(frozen=True, eq=False)
class Variable(Stored, ABC):
    """One entry a row."""

    #: How a formula asks for this kind of variable.
    spelling: ClassVar[str]

    name: str
    index: pd.Index
    #: Whether the user gave the row labels, so that they can be checked against others.
    labelled: bool
    missing: Array

    def __len__(self) -> int:
        return len(self.index)

    @property
    def own_labels(self) -> pd.Index | None:
        return self.index if self.labelled else None

    def take(self, rows: Array) -> Self:
        parts: dict[str, Any] = {}
        for field in fields(self):
            part = getattr(self, field.name)
            if isinstance(part, np.ndarray | pd.Index):  # Each of them runs along the rows.
                parts[field.name] = part[rows]
            elif isinstance(part, Ends | Variable):
                parts[field.name] = part.take(rows)
        return replace(self, **parts)

    @abstractmethod
    def order(self) -> Structure:
        """What is known of the order among the rows."""


@dataclass(frozen=True, eq=False)
class Timed(Variable):
    """A variable on one scale, such as time."""

    unit: TimeUnit

    @abstractmethod
    def keys(self) -> Keys:
        """The range that each row covers."""

    def order(self) -> Structure:
        keys = self.keys()
        return Structure.from_keys(keys.low, keys.high)

    def _keys_within(self, values: Array | Ends, window: Ends) -> Keys:
        keys = Keys.of(values, self.unit, window)
        problem = f"{self.name} lies outside its own window"
        refuse_rows(self.index, keys.low > keys.high, problem, "correct the value or the limits")
        return keys


@dataclass(frozen=True, eq=False)
class Exact(Timed):
    """A plain column: numbers, dates, durations or ordered categories."""

    spelling = "a column"

    values: Array
    #: Whether the values are only the places of categories, so that distances mean nothing.
    #: None if a stored model does not say.
    ordinal: bool | None = False
    #: All that the column may hold, in order, if it is ordered categories or has only places.
    labels: list[Any] | None = None
    #: Whether arithmetic may have left noise in them, which must not be ranked.
    rounded: bool = False

    @classmethod
    def of(cls, column: Column, name: str = "y") -> Self:
        (series,), labelled = read_together({name: column})
        values, ordinal = read_ordered(series)
        return cls(
            name=str(series.name),
            index=series.index,
            labelled=labelled,
            missing=np.isnan(values),
            unit="numbers" if ordinal else time_unit(series),
            values=values,
            ordinal=ordinal,
            labels=_labels_of(series, ordinal),
            rounded=is_rounded(series),
        )

    def keys(self) -> Keys:
        return Keys.of(self.values, self.unit, rounded=self.rounded)

    def decimals(self) -> Array:
        """The values, with the noise of arithmetic taken out, so that their differences tie."""
        return as_decimals(without_noise(self.values)) if self.rounded else self.values

    def noise(self, values: Array) -> Array:
        """The most that rounding may have moved values on this scale, once they are added."""
        noise = noise_of_terms(values)
        if self.unit == "numbers":
            return noise
        # Dates and durations are exact, but for their conversion to days.
        return np.minimum(noise, 4 * np.spacing(np.abs(values)))


def _labels_of(column: pd.Series, ordinal: bool) -> list[Any] | None:
    if isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        labels = column.cat.categories
        return (widened(labels.to_numpy()) if labels.dtype.kind == "f" else labels).tolist()
    return sorted(column.dropna().unique().tolist()) if ordinal else None


@dataclass(frozen=True, eq=False)
class Censored(Timed):
    """Values known to lie between two ends."""

    spelling = "Interval(), Surv()"

    ends: Ends
    #: Under delayed entry, the time after which each row is at risk.
    entry: Array | None = None

    def keys(self) -> Keys:
        if self.entry is None:
            return Keys.of(self.ends, self.unit)
        return self._keys_within(self.ends, Ends(self.entry, np.full(len(self), np.inf), "right"))


@dataclass(frozen=True, eq=False)
class Windowed(Timed):
    """Values that were seen only because they lay in a window, or in an allowed set."""

    spelling = "Truncated()"

    inner: Exact | Censored
    lower: Array
    upper: Array
    #: None leaves the choice to `window`.
    closed: Closed | None
    #: Instead of limits: whether row i could have had the value of row j.
    allowed: Array | None

    def take(self, rows: Array) -> Self:
        taken = super().take(rows)
        return taken if taken.allowed is None else replace(taken, allowed=taken.allowed[:, rows])

    def as_delayed_entry(self) -> Self:
        """With the default of regressions: who enters at t is not at risk at t."""
        return replace(self, closed=self.closed or "right")

    def window(self) -> Ends:
        """The limits, once every value is known to lie within its own."""
        delayed_entry = isinstance(self.inner, Censored) and np.isinf(self.upper).all()
        closed = self.closed or ("right" if delayed_entry else "both")
        if isinstance(self.inner, Exact):
            left = right = self.inner.values
        else:
            left, right = self.inner.ends.left, self.inner.ends.right

        outside = exceeds(self.lower, right) | exceeds(left, self.upper)
        self.refuse_outside(outside, "window", "correct the value or the limits")
        if closed in ("right", "neither"):
            what = "window, which is open at the lower limit,"
            remedy = "who enters at t is not at risk at t: remove them, or pass closed='both'"
            self.refuse_outside(~exceeds(right, self.lower), what, remedy)
        if closed in ("left", "neither"):
            what, remedy = "window, open at the upper limit,", "remove them, or pass closed='both'"
            self.refuse_outside(~exceeds(self.upper, left), what, remedy)
        return Ends(self.lower, self.upper, closed)

    def refuse_outside(self, outside: Array, what: str, remedy: str) -> None:
        problem = f"{self.inner.name} lies outside its own {what}"
        refuse_rows(self.index, outside & ~self.missing, problem, remedy)

    def keys(self) -> Keys:
        if self.allowed is not None:
            raise ValueError("this model needs windows: it cannot honour Truncated(y, allowed=...)")
        values = self.inner.values if isinstance(self.inner, Exact) else self.inner.ends
        return self._keys_within(values, self.window())


@dataclass(frozen=True, eq=False)
class Indicators(Variable):
    """Rows ordered by dominance. `values` has a column for each indicator."""

    spelling = "Dominance()"

    values: Array

    def order(self) -> Structure:
        return Structure.from_dominance(self.values)


@dataclass(frozen=True, eq=False)
class Placed(Variable):
    """Rows ordered as their `places` are in a poset."""

    spelling = "Order()"

    places: Array
    poset: Structure

    def order(self) -> Structure:
        return self.poset.take(self.places)


#: The kinds whose rows are known up to a partial order.
ORDERED = (Exact, Censored, Indicators, Placed)
