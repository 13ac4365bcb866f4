"""The full likelihood of a Cox model with step baselines, when covariates change.

The cumulative hazard may jump at any end of a subject's interval or at an entry, and a jump meets
the covariates of its own time (Zeng, Mao and Lin 2016). Jump k lies between the nodes k and k + 1.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.work import Progress
from ...inference._wide import Matrix, dense
from .._covariance import Expansion, Spectrum
from .._episodes import EpisodeKeys, Episodes, last_needed
from .._maximise import Maximum, Solution, Stopping
from .._regression import refuse_unordered
from .._row_hazards import HUGE_JUMP, RowHazards
from ._baseline import StepBaseline
from ._bias import FittedEnds
from ._cells import coverage
from ._episode_solver import episode_expansion, episode_newton
from ._gaps import Gaps
from ._likelihood import step_clock
from ._regression import ProfiledLikelihood
from ._steps import Steps


class EpisodeSteps:
    """The places of the jumps, and the episodes as ranges of them."""

    def __init__(self, keys: EpisodeKeys, strata: Array, weights: Array) -> None:
        self.keys = keys
        span = 2 * len(keys.times)
        origin = strata.astype(np.int64) * span  # Each stratum gets its own stretch of keys.
        subjects, own_origin = keys.subjects, origin[keys.leaders]
        assert subjects.window is not None
        ends = [subjects.window[0] - 1, subjects.low - 1, subjects.high]
        entries, lefts, rights = (own_origin + end for end in ends)
        places = np.unique(np.r_[entries, lefts, rights[~subjects.is_open]])
        #: By jump, in order: its stratum and its key.
        self.stratum, self.key = np.divmod(places, span)
        enter = np.searchsorted(places, origin + keys.first)
        leave = np.searchsorted(places, origin + keys.low)
        #: By episode: the node at its end.
        self.end = end = np.searchsorted(places, origin + last_needed(keys) + 1)

        count = len(places)
        may_end = coverage(leave, end - 1, count) > 0
        #: By jump: whether it is infinite, because it may end an interval and nobody survives it.
        self.is_infinite = may_end & (coverage(enter, leave - 1, count) == 0)
        passed = np.r_[0, np.cumsum(self.is_infinite)]
        is_certain = np.bincount(keys.subject, passed[end] - passed[leave]) > 0
        inside = np.flatnonzero((end > leave) & ~is_certain[keys.subject])
        within = leave[inside], end[inside]
        no_density = np.zeros(len(weights), bool)
        #: Without the intervals that hold an infinite jump, whose chance is 1.
        self.episodes = Episodes(
            count + 1, (enter, leave), inside, within, keys.subject, weights, no_density
        )

    def intervals(self) -> Steps:
        """By jump: the stretch of time since the place before, for which it stands."""
        begins = np.r_[0, self.key[:-1]] + 1
        return Steps(self.keys.left(begins), self.keys.right(self.key), begins % 2 == 0)


@dataclass(eq=False)
class EpisodeRegression(ProfiledLikelihood):
    rows: EpisodeSteps
    strata: Array
    z: Matrix
    offset: Array | float

    def __post_init__(self) -> None:
        self.weight = float(self.rows.episodes.weights[self.rows.keys.leaders].sum())

    def refuse_hopeless(self, where: list[str]) -> None:
        if self.count and not len(self.rows.episodes.inside):
            no_events = self.rows.keys.is_open.all()
            refuse_unordered("there are no events" if no_events else "all intervals overlap")

    def solved(self, stopping: Stopping, progress: Progress | None) -> Solution:
        z, episodes = dense(self.z), self.rows.episodes
        return episode_newton(episodes, self.weight, z, self.offset, stopping, progress)

    def expansion(self, solution: Solution, with_scores: bool) -> Expansion:
        eta = self.predictor(solution.beta)
        return episode_expansion(self.rows.episodes, solution.baseline, dense(self.z), eta)

    def runaway(self, found: Maximum, spectrum: Spectrum) -> Array | None:
        """On the way to infinity the information fades, yet Newton's steps do not shorten."""
        runs_off = abs(spectrum.least) < 1e-5 and np.ptp(self.z @ found.step) > 0.05
        return found.step if runs_off else None

    def emptied(self) -> tuple[int, float] | None:
        steps, firsts = self.rows, self.rows.keys.leaders
        last_entry = np.zeros(steps.stratum[-1] + 1, int)
        np.maximum.at(last_entry, self.strata[firsts], steps.episodes.enter[firsts])
        found = np.flatnonzero(steps.is_infinite)
        found = found[found < last_entry[steps.stratum[found]]]
        if not len(found):
            return None
        return steps.stratum[found[0]], float(steps.keys.right(steps.key[found[0]]))

    def ends(self, solution: Solution) -> FittedEnds:
        """Each subject as one row, with the covariates under which it met most of its hazard."""
        steps, keys = self.rows, self.rows.keys
        hazards, leaders = self.hazards(solution), keys.leaders
        met = hazards.survived + np.where(keys.is_open, 0, hazards.within.clip(max=1)) + 1e-100
        shares = met / np.bincount(keys.subject, met)[keys.subject]
        z = [np.bincount(keys.subject, shares * column) for column in dense(self.z).T]
        by_subject = hazards.by_subject(keys.subject)
        with np.errstate(divide="ignore"):
            links = np.log([by_subject.survived, by_subject.survived + by_subject.within])

        strata = self.strata[leaders]
        origin = strata.astype(np.int64) * 2 * len(keys.times)
        used = (steps.stratum * 2 * len(keys.times) + steps.key)[solution.baseline > 0]
        ends = origin + np.array([keys.subjects.low, keys.subjects.high + 1])
        values = np.searchsorted(used, ends) + strata
        offset = np.bincount(keys.subject, shares * self.offset)
        weights = steps.episodes.weights[leaders]
        return FittedEnds("extreme", strata, np.array(z).T, offset, weights, links, values)

    def footing(self) -> tuple[Any, ...]:
        episodes = self.rows.episodes
        return "episodes", episodes.enter, episodes.leave, self.rows.end, episodes.weights

    def baselines(self, solution: Solution) -> list[StepBaseline]:
        """By stratum. Mass that is left over lies after its last place."""
        rows = self.rows
        jumps = np.where(rows.is_infinite, np.inf, solution.baseline)
        every = rows.intervals()
        baselines = []
        for start, stop in pairwise(np.searchsorted(rows.stratum, np.arange(rows.stratum[-1] + 2))):
            used = start + np.flatnonzero(jumps[start:stop])
            after = rows.key[stop - 1] + 1
            hazards = np.cumsum(np.r_[jumps[used], np.inf])
            kept = slice(np.argmax(hazards == np.inf) + 1)
            steps = Steps(
                left=np.append(every.left[used], rows.keys.left(after))[kept],
                right=np.append(every.right[used], np.inf)[kept],
                closed=np.append(every.closed[used], after % 2 == 0)[kept],
            )
            baselines.append(StepBaseline(steps, np.r_[-np.inf, np.log(hazards[kept])], "extreme"))
        return baselines

    def gaps(self) -> Gaps:
        keys = self.rows.keys
        subjects, strata = keys.subjects, self.strata[keys.leaders]
        has_event = ~subjects.is_open
        at_right_end = replace(subjects, low=np.where(has_event, subjects.high, subjects.low))
        return Gaps.between_rows(at_right_end, strata, has_event)

    def hazards(self, solution: Solution) -> RowHazards:
        steps, risk = self.rows, np.exp(self.predictor(solution.beta))
        values = np.r_[0, np.cumsum(solution.baseline)]
        passed = np.r_[0, np.cumsum(steps.is_infinite)]
        enter, leave = steps.episodes.enter, steps.episodes.leave

        def hazard(nodes: Array) -> Array:
            infinite_jumps = passed[nodes] - passed[leave]
            return risk * (values[nodes] - values[leave]) + HUGE_JUMP * infinite_jumps

        within = np.where(steps.keys.is_open, np.inf, hazard(steps.end))
        clock = step_clock(hazard, leave, steps.end, steps.intervals())
        return RowHazards(-hazard(enter), within, clock)
