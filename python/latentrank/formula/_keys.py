"""Turns times into integer keys, so that open and closed ends need no further care.

The distinct time number c has key 2c, and the gap after it has key 2c + 1. A row covers the keys
from its low key to its high key, both included.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array
from ._columns import refuse_rows
from ._terms import ROUNDING, Interval, Observed, Term
from ._truncated import Truncated


@dataclass(frozen=True)
class Keys:
    #: The distinct times, from -inf to inf.
    times: Array
    low: Array
    high: Array
    #: The keys of the truncation windows, if any.
    window: tuple[Array, Array] | None
    #: "numbers", "dates" or "durations".
    unit: str
    #: How many distinct times were merged with a neighbour that differed only by rounding.
    merged: int

    def take(self, rows: Array | slice) -> "Keys":
        window = self.window and (self.window[0][rows], self.window[1][rows])
        return Keys(self.times, self.low[rows], self.high[rows], window, self.unit, self.merged)

    def left(self, keys: Array) -> Array:
        return self.times[keys // 2]

    def right(self, keys: Array) -> Array:
        return self.times[(keys + 1) // 2]

    def facts(self) -> dict[str, str]:
        exact = self.low == self.high
        exact &= self.low % 2 == 0
        right = self.high >= 2 * len(self.times) - 3
        left = ~exact & ~right & (self.left(self.low) <= min(0, self.times[1]))
        kinds = {
            "exact": exact,
            "left-": left,
            "interval-": ~(exact | left | right),
            "right-": right & ~exact,
        }
        counts = [f"{rows.sum():,} {kind}" for kind, rows in kinds.items() if rows.any()]
        facts = {"Times": ", ".join(c + "censored" if c.endswith("-") else c for c in counts)}
        if self.unit != "numbers":
            facts["Time unit"] = "days" if self.unit == "durations" else "days since 1970-01-01"
        if self.merged:
            facts["Times merged"] = f"{self.merged:,} that differed only by rounding"
        return facts


def _distinct(values: Array) -> tuple[Array, Array]:
    if len(pd.unique(values[:4096])) > 1024:
        return np.unique(values, return_inverse=True)
    codes, distinct = pd.factorize(values + 0.0)  # Hashing beats sorting when values repeat.
    order = np.argsort(distinct)
    return distinct[order], np.argsort(order)[codes]


def _ends(left: Array, right: Array, closed: str, top: int) -> tuple[Array, Array]:
    proper = left != right
    open_left = proper & ((left == 0) | (closed in ("right", "neither")))
    open_right = proper & ((right == top) | (closed in ("left", "neither")))
    return 2 * left + open_left, 2 * right - open_right


def keys_of(term: Term, *, regression: bool = False) -> Keys:
    """The keys of a plain, censored or truncated term."""
    y = term._y if isinstance(term, Truncated) else term
    assert isinstance(y, Observed | Interval)
    n, closed = len(y), "right"
    columns = [y._left, y._right] if isinstance(y, Interval) else [y._values]
    if isinstance(term, Truncated):
        if term._allowed is not None:
            raise ValueError("this model needs windows: it cannot honour Truncated(y, allowed=...)")
        closed = term._closure(regression=regression)
        term._check_windows(closed)
        columns += [term._lower, term._upper]
    elif isinstance(y, Interval) and y._entry is not None:
        columns += [y._entry, np.full(n, np.inf)]

    times, codes = _distinct(np.concatenate([*columns, [-np.inf, np.inf]]))
    merged = 0
    if len(columns) > 1:  # A plain column is trusted to the last digit.
        size = np.minimum(np.abs(times[1:]), np.abs(times[:-1]))
        new = np.r_[True, (np.diff(times) > ROUNDING * size) | np.isinf(size)]
        if merged := int((~new).sum()):
            times, codes = times[new], (np.cumsum(new) - 1)[codes]
    parts = list(codes[:-2].astype(np.int32).reshape(len(columns), n))
    top = len(times) - 1
    if isinstance(y, Interval):
        low, high = _ends(parts.pop(0), parts.pop(0), y._closed, top)
    else:
        low = high = 2 * parts.pop(0)
    window = _ends(parts[0], parts[1], closed, top) if parts else None
    if window:
        low, high = np.maximum(low, window[0]), np.minimum(high, window[1])
        refuse_rows(
            y._index,
            low > high,
            f"{y._name} lies outside its own window",
            "correct the value or the limits",
        )
    return Keys(times, low, high, window, y._unit, merged)
