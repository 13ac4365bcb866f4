"""Turns the confidence limits of a curve into those of its quantiles."""

from collections.abc import Callable

import numpy as np

from ...._base.aliases import Array
from ._step_errors import StratumErrors

#: A limit of survival for some of the curves, each at its own time, on a side of the link.
SurvivalLimit = Callable[[Array, Array, int], Array]


class Stretches:
    """Stretches of time within which no limit of some strata changes, in order."""

    def __init__(self, strata: list[StratumErrors], most: int | None) -> None:
        """All of them, or an even choice of `most` with the first and the last."""
        times = np.unique(np.concatenate([errors.times for errors in strata]))
        origin = min(errors.origin for errors in strata)
        count = min(len(times) + 1, most or np.inf)
        kept = np.linspace(0, len(times), int(count)).round().astype(int)
        self.start, self.end = np.r_[origin, times][kept], np.r_[times, np.inf][kept]
        ends = np.r_[self.start, self.end]
        far = 2 * (1 + np.abs(ends[np.isfinite(ends)]).max(initial=0))
        #: A time within each.
        self.inside = self.start.clip(min=-far) / 2 + self.end.clip(max=far) / 2

    def quantile_limits(
        self, limit: SurvivalLimit, q: float, earliest: Array, latest: Array
    ) -> tuple[Array, Array]:
        """By curve: when its lower and upper limit fall to 1 - q, given the estimate's bounds.

        Where stretches were left out, each is rounded outwards.
        """
        inside = self.inside
        before = np.searchsorted(inside, earliest, "right")
        after = np.searchsorted(inside, latest)
        lower = self._first_passing(limit, 1, q, np.zeros_like(before), before)
        upper = self._first_passing(limit, -1, q, after, np.full_like(after, len(inside)))
        lowest = np.r_[self.start[0], self.end][lower]
        return np.minimum(lowest, earliest), np.r_[self.start, np.inf][upper]

    def _first_passing(
        self, limit: SurvivalLimit, side: int, q: float, least: Array, most: Array
    ) -> Array:
        """By curve: the number of that stretch, known to lie from `least` to `most`.

        Every curve halves the whole range, so they ask for the same few times at first.
        """
        low, high = np.zeros_like(least), np.full_like(least, len(self.inside))
        while (pending := low < high).any():
            middle = (low + high) // 2
            passed = middle >= most
            asked = np.flatnonzero(pending & ~passed & (middle >= least))
            if len(asked):
                passed[asked] = limit(asked, self.inside[middle[asked]], side) <= 1 - q + 1e-9
            high = np.where(pending & passed, middle, high)
            low = np.where(pending & ~passed, middle + 1, low)
        return low
