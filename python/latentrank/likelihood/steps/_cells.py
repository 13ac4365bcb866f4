"""The cells on which a nonparametric estimate can put mass."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._base.aliases import Array
from ..._base.storage import Stored
from ...order._keys import Keys
from ...order._structure import count_below, innermost


def coverage(first: Array, last: Array, cells: int, weights: Array | None = None) -> Array:
    """For each cell, the weight of the ranges first..last that hold it."""
    change = np.bincount(first, weights, cells + 1) - np.bincount(last + 1, weights, cells + 1)
    return np.cumsum(change[:-1])


@dataclass(frozen=True)
class Cells(Stored):
    """The maximal antichains of each stratum in turn.

    Under truncation the limits cut them too (Turnbull 1976; Frydman 1994).
    """

    #: By cell: its ends, whether it holds its left end, and its stratum.
    left: Array
    right: Array
    closed: Array
    stratum: Array
    #: By row: its first and last cell, and those of its window.
    first: Array
    last: Array
    window: tuple[Array, Array] | None

    def __len__(self) -> int:
        return len(self.left)

    @classmethod
    def of(cls, keys: Keys, strata: Array | None = None) -> Self:
        # Low and high keys alternate in this list.
        ends = [keys.low, keys.high]
        if keys.window:
            window_low, window_high = keys.window
            ends += [window_high + 1, window_low - 1]  # What lies outside the window.

        # Each stratum gets its own stretch of keys, which are then renumbered without gaps.
        span = 2 * len(keys.times) + 1
        original = None
        if strata is not None and strata.any():
            shifted = np.stack(ends) + strata.astype(np.int64) * span
            original, codes = np.unique(shifted, return_inverse=True)
            ends = list(codes.reshape(len(ends), -1))

        low, high = ends[:2]
        starts, stops = innermost(np.concatenate(ends[::2]), np.concatenate(ends[1::2]))
        first, last = _cells_within(starts, stops, low, high)
        window = None
        if keys.window:
            # A cell that no observation holds can have no mass.
            held = coverage(first, last, len(starts)) > 0
            starts, stops = starts[held], stops[held]
            first, last = _cells_within(starts, stops, low, high)
            after_window, before_window = ends[2:]
            window_first = count_below(stops, before_window + 1)
            window_last = count_below(starts, after_window) - 1
            window = window_first, window_last

        if original is not None:
            starts, stops = original[starts], original[stops]
        stratum = starts // span
        starts, stops = starts % span, stops % span
        return cls(
            left=keys.left(starts),
            right=keys.right(stops),
            closed=starts % 2 == 0,
            stratum=stratum,
            first=first,
            last=last,
            window=window,
        )


def _cells_within(starts: Array, stops: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The first and last cell inside each range of keys low..high."""
    first = count_below(starts, low)
    last = count_below(stops, high + 1) - 1
    return first, last
