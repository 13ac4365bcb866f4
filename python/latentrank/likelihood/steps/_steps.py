"""Step curves that are undefined inside their support intervals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array, Convention
from ..._base.options import choice
from ..._base.precision import ROUNDING
from ..._base.storage import Stored
from ._cells import Cells


@dataclass(frozen=True)
class Steps(Stored):
    """The support intervals of a curve. Level k is its value after k of them."""

    left: Array
    right: Array
    closed: Array

    @classmethod
    def of(cls, cells: Cells, used: Array) -> Steps:
        return cls(cells.left[used], cells.right[used], cells.closed[used])

    @property
    def start(self) -> Array:
        """The left ends, with time taken to begin at 0 unless something happened before."""
        return np.where(np.isinf(self.left) & (self.right > 0), 0.0, self.left)

    def levels(self, t: Array) -> tuple[Array, Array]:
        """How many intervals have certainly ended by t, and how many may have."""
        slack = ROUNDING * np.abs(np.nan_to_num(t, posinf=0, neginf=0))
        ended = np.searchsorted(self.right, t + slack, "right")
        following = np.minimum(ended, len(self.left) - 1)
        has_begun = np.where(
            self.closed[following],
            self.left[following] <= t + slack,
            self.left[following] < t - slack,
        )
        is_inside = has_begun & (ended < len(self.left))
        return ended, ended + is_inside

    def survival(self, level: Callable[[Array], Array], t: Array, convention: Convention) -> Array:
        """The curve at t, given its levels. Times run along the last axis."""
        choice("convention", convention, Convention)
        ended, begun = self.levels(t)
        upper = level(ended)
        lower = level(begun)
        if convention == "undefined":
            return np.where(ended == begun, upper, np.nan)
        if convention == "right":
            return upper
        if convention == "left":
            return lower
        # The linear convention spreads the mass of a bounded interval evenly over it.
        inside = np.minimum(ended, len(self.left) - 1)
        start, right = self.start[inside], self.right[inside]
        bounded = (begun > ended) & np.isfinite(start) & np.isfinite(right)
        along = np.zeros(len(t))
        along[bounded] = (t[bounded] - start[bounded]) / (right[bounded] - start[bounded])
        return upper + along.clip(0, 1) * (lower - upper)

    def time(self, interval: Array, along: Array, convention: Convention) -> Array:
        """The time at which a share `along` of an interval's mass has passed."""
        start, right = self.start[interval], self.right[interval]
        choice("convention", convention, Convention)
        if convention == "undefined":
            return np.where(start == right, right, np.nan)
        if convention == "right":
            return right
        if convention == "left":
            return start
        with np.errstate(invalid="ignore"):
            width = right - start
            interpolated = start + along.clip(0, 1) * width
        return np.where(np.isfinite(width), interpolated, right)
