"""The estimated cumulative incidence of every cause in one group."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._base.aliases import Array, Convention
from ..._base.storage import Stored
from ..._base.work import Work
from ...order._keys import Keys
from ..boxes._boxes import Y_HIGH, Y_LOW, Spans
from ..boxes._mixture import Mixture


@dataclass(frozen=True, eq=False)
class IncidenceCurves(Stored):
    """A region is a stretch of time with one cause, or with all if the data name none."""

    keys: Keys
    mixture: Mixture
    causes: int

    @property
    def spans(self) -> Spans:
        return Spans.along(self.keys, self.mixture.regions)

    @property
    def cause_codes(self) -> Array:
        """By region: its cause, or -1 if it has none."""
        first, last = self.mixture.regions[:, [Y_LOW, Y_HIGH]].T
        return np.where((first == last) & ~self.spans.is_open, first, -1)

    def _passed(self, counted: Array, t: Array, convention: Convention) -> Array:
        """The mass of some regions, which do not overlap in time, at or before each time."""
        if not counted.any():
            return np.zeros(len(t))
        steps = Spans.along(self.keys, self.mixture.regions[counted]).steps
        levels = np.r_[0, np.cumsum(self.mixture.mass[counted])].clip(max=1)
        return steps.survival(levels.take, t, convention)

    def at(self, t: Array, convention: Convention) -> Array:
        """By cause and time."""
        if convention == "undefined":
            lower, upper = self.at(t, "right"), self.at(t, "left")
            return np.where(upper - lower < 1e-14, lower, np.nan)
        counted = [_counted(self.mixture.regions, k, convention) for k in range(self.causes)]
        return np.array([self._passed(regions, t, convention) for regions in counted])

    def unassigned(self, t: Array) -> Array:
        """The mass of events that may have come by each time, and may be of several causes."""
        return self._passed((self.cause_codes < 0) & ~self.spans.is_open, t, "left")

    def bounds(self, t: Array) -> Array:
        """By cause: the least and the most, over all maxima and places and causes of their mass."""

        def shares(cause: int, regions: Array, part: slice, convention: Convention) -> Array:
            passed = Spans.along(self.keys, regions).shares(t[part], convention)
            return _counted(regions, cause, convention) * passed

        bounds = np.stack([self.at(t, "right"), self.at(t, "left")], axis=1)
        for cause, own in enumerate(bounds):
            bounds[cause] = self.mixture.widened(own, partial(shares, cause), Work.fixed())
        return bounds


def _counted(regions: Array, cause: int, convention: Convention) -> Array:
    """The regions that are surely of this cause, or under "left" those that may be."""
    first, last = regions[:, Y_LOW], regions[:, Y_HIGH]
    if convention == "left":
        return (first <= cause) & (cause <= last)
    return (first == cause) & (last == cause)
