"""Turns times into integer keys, so that open and closed ends need no further care.

The distinct time number c has key 2c, and the gap after it has key 2c + 1. A row covers the keys
from its low key to its high key, both included.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from .._base.aliases import Array, Closed, TimeUnit
from .._base.numbers import common_unit, numbers, refuse_lost_differences
from .._base.precision import exceeds, merge_close
from .._base.rows import refuse_rows
from .._base.storage import Stored


@dataclass(frozen=True)
class Ends(Stored):
    """The two ends of each row's interval. Equal ends give an exact value."""

    left: Array
    right: Array
    closed: Closed

    def take(self, rows: Array) -> Self:
        return replace(self, left=self.left[rows], right=self.right[rows])


def read_ends(left: pd.Series, right: pd.Series, closed: Closed) -> tuple[Ends, Array, TimeUnit]:
    """The checked ends, which rows have neither, and the unit. One missing end is infinite."""
    unit = common_unit(left, right)
    low = numbers(left)
    high = numbers(right)
    refuse_lost_differences(left, low)
    refuse_lost_differences(right, high)
    missing = np.isnan(low) & np.isnan(high)
    low[np.isnan(low)] = -np.inf
    high[np.isnan(high)] = np.inf
    refuse_rows(
        left.index,
        exceeds(low, high),
        f"left > right: {left.name!r} is greater than {right.name!r}",
        "swap or correct the ends, and leave the right end missing or infinite if it is censored",
    )
    beyond = (low == np.inf) | (high == -np.inf)
    problem = f"{left.name!r} is +inf or {right.name!r} is -inf"
    refuse_rows(left.index, beyond, problem, "a censored row needs one finite end")
    return Ends(np.minimum(low, high, out=low), high, closed), missing, unit


@dataclass(frozen=True)
class Keys(Stored):
    """The range of keys that each row covers."""

    #: The distinct times, from -inf to inf.
    times: Array
    low: Array
    high: Array
    #: The keys of the truncation windows, if any.
    window: tuple[Array, Array] | None
    unit: TimeUnit
    #: How many distinct times were merged with a neighbour that differed only by rounding.
    merged: int

    @classmethod
    def of(
        cls,
        values: Array | Ends,
        unit: TimeUnit = "numbers",
        window: Ends | None = None,
        *,
        rounded: bool = True,
    ) -> Self:
        """The keys of exact values or of intervals. Each row is narrowed to its window.

        If the values are `rounded`, those that differ only by rounding become one.
        """
        columns = [values.left, values.right] if isinstance(values, Ends) else [values]
        if window is not None:
            columns += [window.left, window.right]
        everything = np.concatenate([*columns, [-np.inf, np.inf]], dtype=float)
        everything += 0.0  # It turns -0 into 0.
        distinct, codes, merged = _distinct(everything, rounded)
        by_column = codes[:-2].reshape(len(columns), -1)
        top = len(distinct) - 1

        if isinstance(values, Ends):
            low, high = _covered(by_column[0], by_column[1], values.closed, top)
        else:
            low = high = 2 * by_column[0]
        window_keys = None
        if window is not None:
            window_keys = _covered(by_column[-2], by_column[-1], window.closed, top)
            low = np.maximum(low, window_keys[0])
            high = np.minimum(high, window_keys[1])
        return cls(distinct, low, high, window_keys, unit, merged)

    def take(self, rows: Array | slice) -> Self:
        window = None if self.window is None else (self.window[0][rows], self.window[1][rows])
        return replace(self, low=self.low[rows], high=self.high[rows], window=window)

    @property
    def is_exact(self) -> Array:
        """By row: whether it is a single time."""
        return (self.low == self.high) & (self.low & 1 == 0)

    @property
    def top(self) -> int:
        """The last key below infinity."""
        return 2 * len(self.times) - 3

    @property
    def is_open(self) -> Array:
        """By row: whether it is right-censored."""
        return self.high >= self.top

    @property
    def is_right_censored(self) -> bool:
        """Whether every row is exact or right-censored."""
        return bool((self.is_exact | self.is_open).all())

    def left(self, keys: Array) -> Array:
        """The time at which each key begins."""
        return self.times.take(keys >> 1)

    def right(self, keys: Array) -> Array:
        """The time at which each key ends."""
        return self.times.take((keys + 1) >> 1)

    def facts(self) -> dict[str, str]:
        """A summary's lines on the kinds of censoring and the unit."""
        exact = self.is_exact
        reaches_top = self.is_open
        from_start = self.left(self.low) <= min(0, self.times[1])
        kinds = {
            "exact": exact,
            "left-censored": ~exact & ~reaches_top & from_start,
            "interval-censored": ~exact & ~reaches_top & ~from_start,
            "right-censored": ~exact & reaches_top,
        }
        counts = [f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any()]
        facts = {"Times": ", ".join(counts)}
        if self.unit != "numbers":
            facts["Time unit"] = "days" if self.unit == "durations" else "days since 1970-01-01"
        if self.merged:
            facts["Times merged"] = f"{self.merged:,} that differed only by rounding"
        return facts


def _distinct(values: Array, rounded: bool) -> tuple[Array, Array, int]:
    """The distinct values in rising order, each value's place among them, and how many merged."""
    repeats = None
    if len(pd.unique(values[:4096])) <= 1024:
        # Hashing beats sorting when values repeat.
        repeats, values = pd.factorize(values)
    order, rising = _sorted(values)
    is_new = np.r_[True, rising[1:] != rising[:-1]]
    rising = rising[is_new]
    found = len(rising)

    if rounded:
        rising = merge_close(rising)
        kept = np.r_[True, rising[1:] != rising[:-1]]
        if not kept.all():
            is_new[is_new] = kept
            rising = rising[kept]
    codes = np.empty(len(values), np.int32)
    codes[order] = np.cumsum(is_new, dtype=np.int32)
    codes -= 1
    return rising, codes if repeats is None else codes.take(repeats), found - len(rising)


def _sorted(values: Array) -> tuple[Array, Array]:
    """The order that sorts floats, and the sorted floats, in a third of the time of ``argsort``.

    Read as integers, floats keep their order, once the negative ones are turned round. Each
    carries its place in its last bits through a plain sort.
    """
    last_bits = 2 ** len(values).bit_length() - 1
    order = values.view(np.int64) & ~last_bits
    np.bitwise_xor(order, 2**63 - 1 - last_bits, out=order, where=order < 0)
    order |= np.arange(len(values))
    order.sort()
    order &= last_bits
    rising = values.take(order)

    # Values that differ only in those bits share a run, which may still be out of order.
    falls = np.flatnonzero(rising[1:] < rising[:-1])
    if len(falls):
        mended = np.argsort(rising, kind="stable" if 100 * len(falls) < len(values) else None)
        return order.take(mended), rising.take(mended)
    return order, rising


def _covered(left: Array, right: Array, closed: Closed, top: int) -> tuple[Array, Array]:
    """The low and high keys of ends given as places among the distinct times, from 0 to `top`."""
    proper = left != right
    open_left = proper & ((left == 0) | (closed in ("right", "neither")))
    open_right = proper & ((right == top) | (closed in ("left", "neither")))
    return 2 * left + open_left, 2 * right - open_right
