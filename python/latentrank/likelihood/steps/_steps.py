"""Step curves that are undefined inside their support intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._base.aliases import Array, Convention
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
    def of(cls, cells: Cells, used: Array) -> Self:
        return cls(cells.left[used], cells.right[used], cells.closed[used])

    @property
    def start(self) -> Array:
        """The left ends, with time taken to begin at 0 unless something happened before."""
        return np.where(np.isinf(self.left) & (self.right > 0), 0.0, self.left)

    @property
    def follow_up(self) -> float:
        """The time after which the data cannot place the mass that remains, if any does."""
        return float(self.start[-1]) if np.isposinf(self.right[-1]) else np.inf

    def is_after_follow_up(self, t: Array) -> Array:
        """Whether each time lies within a last support interval that has no end."""
        has_begun = self.levels(t)[1] == len(self.right)
        return has_begun & np.isfinite(t) & np.isposinf(self.right[-1])

    def falls(self, end: Convention) -> Array:
        """The times at which the curve falls, if all mass lies at that end of its interval."""
        return self.start if end == "left" else self.right

    def durations(self, tau: float, end: Convention) -> Array:
        """By level: how long it then lasts between 0 and `tau`."""
        return np.diff(np.r_[0, self.falls(end), tau].clip(0, tau))

    def only(self, level: Array | int) -> Array:
        """The coefficients of the sum over the levels that is one level alone."""
        return (np.arange(len(self.right) + 1) == level).astype(float)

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
        ended, begun = self.levels(t)
        upper = level(ended)
        lower = level(begun)
        if convention == "undefined":
            return np.where(ended == begun, upper, np.nan)
        if convention != "linear":
            return lower if convention == "left" else upper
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
        if convention == "undefined":
            return np.where(start == right, right, np.nan)
        if convention != "linear":
            return start if convention == "left" else right
        with np.errstate(invalid="ignore"):
            width = right - start
            interpolated = start + along.clip(0, 1) * width
        return np.where(np.isfinite(width), interpolated, right)
