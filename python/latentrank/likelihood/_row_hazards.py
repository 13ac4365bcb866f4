"""What a fit says of its own rows: the hazard that each has met, and when it would reach more."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._base.aliases import Array
from ..order._keys import Keys
from ._curves import CurveModel

#: From each row's further hazard past its left end, and uniform numbers, to a time.
Clock = Callable[[Array, Array], Array]
#: It stands for an infinite jump of the hazard, since an infinite hazard marks right censoring.
HUGE_JUMP = 1e100


class Exposure(NamedTuple):
    """By subject: the hazard that it is known to have survived, and that across its interval."""

    survived: Array
    within: Array


@dataclass(frozen=True)
class RowHazards:
    #: By row: the hazard from its entry to its left end.
    survived: Array
    #: That across its interval: infinite if it is right-censored, and 0 if it has a density.
    within: Array
    clock: Clock

    def by_subject(self, subjects: Array) -> Exposure:
        """The rows of a subject are its episodes, in order of time."""
        if len(subjects) == subjects[-1] + 1:
            return Exposure(self.survived, self.within)
        is_inside = self.within < np.inf
        within = np.bincount(subjects, np.where(is_inside, self.within, 0))
        within[np.bincount(subjects, is_inside) == 0] = np.inf
        return Exposure(np.bincount(subjects, self.survived), within)

    def draw(self, subjects: Array, rng: np.random.Generator) -> Array:
        """A time for each subject, given its interval."""
        total = self.by_subject(subjects).within
        further = -np.log1p((1 - rng.random(len(total))) * np.expm1(-total) * (1 - 1e-12))
        uniforms = rng.random(len(total))[subjects]
        if len(total) == len(subjects):
            return self.clock(further, uniforms)
        # The event lies in the last episode that begins with less hazard behind it than was drawn.
        own = np.where(self.within < np.inf, self.within.clip(max=further.max()), 0)
        behind = np.cumsum(own) - own
        behind -= behind[np.searchsorted(subjects, subjects)]
        left_over = further[subjects] - behind
        is_reached = (self.within < np.inf) & ((left_over > 0) | (total == 0)[subjects])
        episode = np.zeros(len(total), int)
        np.maximum.at(episode, subjects[is_reached], np.flatnonzero(is_reached))
        times = self.clock(np.clip(left_over, 0, own), uniforms)
        return np.where(total < np.inf, times[episode], np.inf)

    @classmethod
    @np.errstate(all="ignore")
    def on_curves(cls, curves: CurveModel, keys: Keys) -> Self:
        def hazard(t: Array) -> Array:
            return curves.law.cumulative_hazard(curves.link(t).value)

        left, right = keys.left(keys.low), keys.right(keys.high)
        low, high = hazard(left), hazard(right)

        def clock(further: Array, _: Array) -> Array:
            return curves.time_at(curves.law.link_at(low + further)).clip(left, right)

        if keys.window is None:
            return cls(low, high - low, clock)
        entry, limit = hazard(keys.left(keys.window[0])), hazard(keys.right(keys.window[1]))

        def given_window(at: Array) -> Array:
            kept = np.where(limit < np.inf, np.expm1(at - limit) / np.expm1(entry - limit), 1)
            return at - entry - np.log(kept)

        survived = given_window(low)
        return cls(survived, given_window(high) - survived, clock)
