"""The rows behind one survival curve."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ...likelihood.steps._cells import coverage
from ...order._keys import Keys
from ..shared._times import key_at


@dataclass(frozen=True, eq=False)
class Sample:
    #: The label of its group, and its curve's name in a message.
    label: Any
    subject: str
    keys: Keys
    weights: Array
    #: By row: its independent unit, where errors are a sandwich. Units are shared between curves.
    units: Array | None
    #: The curve is given survival beyond this time, and so beyond this key.
    start: float = -np.inf
    start_key: int = -1
    #: Every row is taken as given survival beyond this key, which is no later than the start's.
    floor_key: int = -1

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def unseen(self) -> Array:
        """By row: whether its time may lie anywhere later that its window allows."""
        keys = self.keys
        last = keys.top if keys.window is None else np.minimum(keys.window[1], keys.top)
        return (keys.high >= last) & ~self.exact

    @cached_property
    def exact(self) -> Array:
        return self.keys.is_exact

    @cached_property
    def open_above(self) -> bool:
        """Whether no window has an upper limit."""
        window = self.keys.window
        return window is None or bool(np.isposinf(self.keys.right(window[1])).all())

    @cached_property
    def right_censored(self) -> bool:
        """Whether the curve is Kaplan and Meier's, with or without delayed entry."""
        return self.open_above and bool((self.exact | self.unseen).all())

    @cached_property
    def entry(self) -> Array:
        """By row: the first key at which it could have been seen."""
        first = np.zeros_like(self.keys.low) if self.keys.window is None else self.keys.window[0]
        return np.maximum(first, self.floor_key + 1)

    @cached_property
    def begins_at_zero(self) -> bool:
        """Whether time may be taken to begin at 0, because no row speaks of anything earlier."""
        if self.keys.unit.startswith("dates"):
            return False
        left, right = self.keys.left(self.keys.low), self.keys.right(self.keys.high)
        return bool((np.isneginf(left) | (left >= 0)).all() and (right >= 0).all())

    @cached_property
    def unit_count(self) -> int:
        assert self.units is not None
        return int(np.count_nonzero(np.bincount(self.units)))

    @cached_property
    def effective_units(self) -> float:
        """As many equal units would give as steady a sandwich, if the rows were independent."""
        assert self.units is not None
        variances = np.bincount(self.units, (self.weights / self.weights.max()) ** 2)
        return float(variances.sum() ** 2 / (variances @ variances))

    def critical_point(self, alpha: float) -> float:
        """The normal one. A sandwich of few units is too small, and takes Student's, enlarged."""
        if self.units is None:
            return float(-special.ndtri(alpha / 2))
        df = max(self.effective_units - 1, 1)
        return float(-special.stdtrit(df, alpha / 2) * np.sqrt((df + 1) / df))

    @cached_property
    def worst_effect(self) -> float:
        """The design effect if all the rows of a unit are the same.

        A unit's size is the most weight that it has at risk at once, so that periods count once.
        """
        assert self.units is not None
        unit = np.r_[self.units, self.units]
        key = np.r_[self.entry, np.where(self.unseen, self.keys.low, self.keys.high + 1)]
        change = np.r_[self.weights, -self.weights]
        order = np.lexsort((change, key, unit))
        sizes = np.zeros(unit.max() + 1)
        np.maximum.at(sizes, self.units, self.weights)
        np.maximum.at(sizes, unit[order], np.cumsum(change[order]))
        return sizes @ sizes / sizes.sum()

    @property
    def weight_effect(self) -> float:
        """Kish's design effect: what unequal sampling weights alone would do to a variance."""
        return 1.0 if self.units is None else self.weights @ (self.weights / self.weights.sum())

    @property
    def size(self) -> float:
        """The effective number of rows."""
        return self.weights.sum() / self.weight_effect

    def at_risk_by_key(self, weights: Array | None) -> Array:
        """Of right-censored rows. Without weights it counts them."""
        last = np.where(self.exact, self.keys.low, self.keys.low - 1)
        return coverage(self.entry, last, 2 * len(self.keys.times), weights)

    def at_risk(self, t: Array) -> Array:
        """The weight of the rows that had entered before each time and are known to reach it."""
        keys = self.keys
        entered = keys.left(self.entry)
        # Those who enter first, or at a limit that belongs to their window, count from then on.
        at_once = (entered == entered.min()) | (self.entry % 2 == 0)
        entered = np.where(at_once, entered, np.nextafter(entered, np.inf))
        reached = keys.left(keys.low)
        if self.begins_at_zero:
            reached = np.maximum(reached, 0)
        departed = np.maximum(np.nextafter(reached, np.inf), entered)
        return (self._weight_by(entered, t) - self._weight_by(departed, t)).clip(min=0)

    def _weight_by(self, times: Array, t: Array) -> Array:
        order = np.argsort(times)
        return np.r_[0, np.cumsum(self.weights[order])][np.searchsorted(times[order], t, "right")]

    def given_survival_to(self, start: float) -> Self:
        """The rows that bear on the curve after `start`.

        A row whose interval holds the start can be neither kept as a survivor nor dropped. So rows
        are dropped only up to the last key that no such interval holds.
        """
        keys, start_key = _with_time(self.keys, start)
        if not (keys.low > start_key).any():
            raise ValueError(
                f"{self.subject} has no row that is known to survive beyond start={start:g}; "
                "choose an earlier start"
            )
        seen = ~self.unseen
        straddled = coverage(keys.low[seen], keys.high[seen] - 1, 2 * len(keys.times)) > 0
        floor_key = int(np.r_[-1, np.flatnonzero(~straddled[: start_key + 1])][-1])
        rows = np.flatnonzero(keys.low > floor_key)
        keys = keys.take(rows)
        if keys.window:
            keys = replace(keys, window=(np.maximum(keys.window[0], floor_key + 1), keys.window[1]))
        units = None if self.units is None else self.units[rows]
        start = float(keys.times[start_key // 2])
        kept = replace(self, keys=keys, weights=self.weights[rows], units=units)
        return replace(kept, start=start, start_key=start_key, floor_key=floor_key)

    def empty_stretches(self) -> list[tuple[float, float]]:
        """Under one-sided truncation, the ranges of time in which nobody is at risk.

        A range is a single time if the last rows at risk have their events just as others enter.
        """
        keys = self.keys
        if keys.window is None:
            return []
        if not self.open_above:
            if (keys.window[0] > keys.low.min()).any():
                return []
            return [(-b, -a) for a, b in self._reversed().empty_stretches()[::-1]]
        last = np.where(self.unseen, keys.low - 1, keys.high)
        order = np.argsort(self.entry, kind="stable")
        reach = np.maximum.accumulate(last[order])[:-1]
        entry = self.entry[order][1:]
        empty = entry > reach
        # Those censored just as others enter pass the curve on to them.
        empty &= (entry > reach + 1) | np.isin(reach, keys.high[~self.unseen])
        # It takes a row at risk on each side to make a gap.
        empty &= (reach >= self.entry.min()) & (entry <= last.max())
        ends = zip(keys.right(reach[empty]), keys.left(entry[empty]), strict=True)
        return [(float(left), float(right)) for left, right in ends]

    def _reversed(self) -> Self:
        """With time running backwards, so that upper limits become times of entry."""
        keys = self.keys
        assert keys.window
        top = 2 * len(keys.times) - 2
        high = np.where(keys.low <= keys.window[0], top - 1, top - keys.low)
        high = np.where(self.exact, top - keys.low, high)
        window = top - keys.window[1], np.full_like(high, top - 1)
        keys = replace(keys, times=-keys.times[::-1], low=top - keys.high, high=high, window=window)
        return replace(self, keys=keys, floor_key=-1)


def _with_time(keys: Keys, time: float) -> tuple[Keys, int]:
    """The same rows under keys among which `time` has its own, and that key."""
    key = int(key_at(keys, np.array(time)))
    if key % 2 == 0:
        return keys, key

    def moved(low: Array, high: Array) -> tuple[Array, Array]:
        return low + 2 * (low > key), high + 2 * (high >= key)

    low, high = moved(keys.low, keys.high)
    window = None if keys.window is None else moved(*keys.window)
    times = np.insert(keys.times, key // 2 + 1, time)
    return replace(keys, times=times, low=low, high=high, window=window), key + 1
