"""The likelihood of episodes under a step baseline.

The cumulative hazard may jump at any end of a subject's interval or at an entry, and a jump meets
the covariates of its own time (Zeng, Mao and Lin 2016). Jump k lies between the nodes k and k + 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..._base.aliases import Array
from .._episodes import EpisodeKeys, Episodes
from ._baseline import StepBaseline
from ._cells import coverage
from ._steps import Steps


@dataclass(frozen=True, eq=False)
class EpisodeSteps:
    keys: EpisodeKeys
    #: By jump, in order: its key and its stratum.
    key: Array
    stratum: Array
    #: By jump: whether it is infinite, because it may end an interval and nobody survives it.
    is_infinite: Array
    #: By episode: the node at its end.
    end: Array
    #: Without the intervals that hold an infinite jump, whose chance is 1.
    episodes: Episodes

    @classmethod
    def of(cls, keys: EpisodeKeys, strata: Array, weights: Array) -> EpisodeSteps:
        span = 2 * len(keys.times)
        origin = strata.astype(np.int64) * span  # Each stratum gets its own stretch of keys.
        subjects, own_origin = keys.subjects, origin[keys.leaders]
        assert subjects.window is not None
        ends = [subjects.window[0] - 1, subjects.low - 1, subjects.high]
        entries, lefts, rights = (own_origin + end for end in ends)
        places = np.unique(np.r_[entries, lefts, rights[~subjects.is_open]])
        enter = np.searchsorted(places, origin + keys.first)
        leave = np.searchsorted(places, origin + keys.low)
        end = np.searchsorted(places, origin + keys.last + 1)

        count = len(places)
        may_end = coverage(leave, end - 1, count) > 0
        is_infinite = may_end & (coverage(enter, leave - 1, count) == 0)
        passed = np.r_[0, np.cumsum(is_infinite)]
        is_certain = np.bincount(keys.subject, passed[end] - passed[leave]) > 0
        inside = np.flatnonzero((end > leave) & ~is_certain[keys.subject])
        within = leave[inside], end[inside]
        no_density = np.zeros(len(weights), bool)
        episodes = Episodes.of(
            count + 1, (enter, leave), inside, within, keys.subject, weights, no_density
        )
        return cls(keys, places % span, places // span, is_infinite, end, episodes)

    @property
    def weight(self) -> float:
        """That of the subjects."""
        return float(self.episodes.weights[self.keys.leaders].sum())

    def intervals(self) -> Steps:
        """By jump: the stretch of time since the place before, for which it stands."""
        begins = np.r_[0, self.key[:-1]] + 1
        return Steps(self.keys.left(begins), self.keys.right(self.key), begins % 2 == 0)

    def baselines(self, jumps: Array) -> list[StepBaseline]:
        """By stratum. Mass that is left over lies after its last place."""
        jumps = np.where(self.is_infinite, np.inf, jumps)
        every = self.intervals()
        baselines = []
        for start, stop in pairwise(np.searchsorted(self.stratum, np.arange(self.stratum[-1] + 2))):
            used = start + np.flatnonzero(jumps[start:stop])
            after = self.key[stop - 1] + 1
            hazards = np.cumsum(np.r_[jumps[used], np.inf])
            kept = slice(np.argmax(hazards == np.inf) + 1)
            steps = Steps(
                left=np.append(every.left[used], self.keys.left(after))[kept],
                right=np.append(every.right[used], np.inf)[kept],
                closed=np.append(every.closed[used], after % 2 == 0)[kept],
            )
            baselines.append(StepBaseline(steps, np.r_[-np.inf, np.log(hazards[kept])], "extreme"))
        return baselines
