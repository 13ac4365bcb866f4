"""The full likelihood of a Cox model with step baselines, when covariates change."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.aliases import Array
from ..._base.work import Progress
from ...inference._wide import Matrix, dense
from .._covariance import Expansion, Spectrum
from .._maximise import Maximum, Solution, Stopping
from .._regression import refuse_unordered
from .._row_hazards import HUGE_JUMP, RowHazards
from ._baseline import StepBaseline
from ._bias import FittedEnds
from ._episode_solver import episode_expansion, episode_newton
from ._episodes import EpisodeSteps
from ._gaps import Gaps
from ._hazards import step_clock
from ._regression import ProfiledLikelihood


@dataclass(eq=False)
class EpisodeRegression(ProfiledLikelihood):
    rows: EpisodeSteps
    strata: Array
    z: Matrix
    offset: Array | float

    def __post_init__(self) -> None:
        self.weight = self.rows.weight

    def refuse_hopeless(self, where: list[str]) -> None:
        if self.count and not len(self.rows.episodes.inside):
            no_events = self.rows.keys.is_open.all()
            refuse_unordered("there are no events" if no_events else "all intervals overlap")

    def solved(self, stopping: Stopping, progress: Progress | None) -> Solution:
        return episode_newton(self.rows, dense(self.z), self.offset, stopping, progress)

    def expansion(self, solution: Solution, with_scores: bool) -> Expansion:
        eta = self.predictor(solution.beta)
        return episode_expansion(self.rows, solution.baseline, dense(self.z), eta)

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
        return self.rows.baselines(solution.baseline)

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
