"""Cox's regression by the partial likelihood. The baseline follows from its maximum."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ...inference._wide import Matrix, dense
from ...order._keys import Keys
from .._covariance import Expansion, Spectrum
from .._likelihood import Point
from .._maximise import Maximum, Solution
from .._regression import refuse_unordered
from .._row_hazards import RowHazards
from .._separation import may_be_infinite, rising_direction
from ._baseline import StepBaseline
from ._cells import coverage
from ._gaps import Gaps
from ._likelihood import step_clock
from ._partial import PartialLikelihood, Ties
from ._regression import StepsLikelihood
from ._steps import Steps

#: In a design with more entries than this, the information is costly. The first steps then go by
#: an estimate of it, and Newton's method only confirms the result.
_COSTLY = 100_000


@dataclass(eq=False)
class PartialRegression(StepsLikelihood):
    """The `detail` of a point is its `PartialTerms`."""

    rows: PartialLikelihood
    ties: Ties
    keys: Keys
    strata: Array
    z: Matrix
    offset: Array | float

    is_concave = True

    def __post_init__(self) -> None:
        self.weight = self.rows.event_weight or 1.0
        self.name = f"partial likelihood, {self.ties.capitalize()}'s ties"

    def at(self, theta: Array) -> Point:
        terms = self.rows.at(self.predictor(theta))
        information = partial(terms.information, self.z)
        return Point(theta, terms.llf, terms.gradient(self.z), information, terms)

    def scores(self, point: Point) -> Array:
        return self.rows.weights[:, None] * point.detail.scores(self.z)

    def rough_information(self, point: Point) -> Array | None:
        """In a whitened design, each event brings about one unit of information."""
        return self.weight * np.eye(self.count) if self.z.size > _COSTLY else None

    def shortened(self, theta: Array, step: Array) -> Array:
        """Where the likelihood is nearly straight, Newton's step is far too long."""
        spread = np.ptp(self.z @ step)
        if spread <= 20:
            return step
        return step * min((20 + 2 * np.ptp(self.z @ theta)) / spread, 1)

    def gap(self, point: Point, step_length: float) -> float:
        """The largest score, for each unit of the events' weight."""
        return float(np.abs(point.gradient).max(initial=0) / self.weight)

    def refuse_hopeless(self, where: list[str]) -> None:
        if self.count and not self.rows.died.any():
            refuse_unordered("there are no events")
        if self.count and (self.rows.enter == self.rows.leave).all():
            refuse_unordered("nobody at risk outlives an event")

    def runaway(self, found: Maximum, spectrum: Spectrum) -> Array | None:
        """Along such a direction, whoever dies has the largest predictor of all then at risk."""
        if not may_be_infinite(self.z, found, spectrum):
            return None
        rows, deaths = self.rows, np.flatnonzero(self.rows.died)

        def worst_pairs(eta: Array) -> tuple[Array, Array, Array]:
            leaders = rows.risk_sets.leaders(eta)[rows.leave[deaths]]
            return leaders, deaths, eta[leaders] - eta[deaths]

        # The gradient at 0 is a sum of the predictor's rises over the pairs, with positive weights.
        rise = rows.at(np.zeros(len(self.z))).gradient(self.z)
        return rising_direction(self.z, rise, rows.event_weight, worst_pairs)

    def solution(self, found: Maximum) -> Solution:
        """Its baseline is the log hazard at each event time."""
        return replace(super().solution(found), baseline=found.point.detail.log_hazard)

    def rescaled(self, llf: float, scale: float) -> float:
        return float(scale * (llf - self.rows.event_weight * np.log(scale)))

    def footing(self) -> tuple[Any, ...]:
        rows = self.rows
        return "partial", rows.turns, rows.enter, rows.leave, rows.died, rows.weights

    def baselines(self, solution: Solution) -> list[StepBaseline]:
        keys, count = self.keys, self.strata.max() + 1
        first_unseen = np.zeros(count, int)  # The key after each stratum's follow-up.
        np.maximum.at(first_unseen, self.strata, (keys.low + self.rows.died).astype(int))
        ends = keys.left(first_unseen)
        holds_end = first_unseen % 2 == 0

        times = keys.left(self.rows.key)
        bounds = np.searchsorted(self.rows.stratum, np.arange(count + 1))
        own_times = [slice(start, stop) for start, stop in pairwise(bounds)]
        return [
            StepBaseline.from_jumps(times[own], solution.baseline[own], end, closed)
            for own, end, closed in zip(own_times, ends, holds_end, strict=True)
        ]

    def gaps(self) -> Gaps:
        return Gaps.between_rows(self.keys, self.strata, self.rows.died)

    def hazard_bounds(self, solution: Solution) -> tuple[Array, Array]:
        """The cumulative baseline hazard at each row's two ends."""
        rows = self.rows
        with np.errstate(over="ignore"):
            jumps = pd.Series(np.exp(solution.baseline))
        after = np.r_[0, jumps.groupby(rows.stratum).cumsum()]
        # Rows are at risk from the start, so one that has survived no time has met no hazard.
        low = np.where(rows.leave > rows.enter, after[rows.leave], 0)
        high = np.full(len(low), np.inf)
        high[rows.died] = after[rows.leave[rows.died] + 1]
        return low, high

    @np.errstate(over="ignore")
    def hazards(self, solution: Solution) -> RowHazards:
        rows, keys, eta = self.rows, self.keys, self.predictor(solution.beta)
        # An event time is a point. After the last, a right-censored row's time is infinite.
        times = np.r_[keys.left(rows.key), np.inf]
        values, risk = np.r_[0, np.cumsum(np.exp(solution.baseline))], np.exp(eta)
        ends = np.searchsorted(rows.stratum, self.strata, "right")
        clock = step_clock(
            lambda nodes: risk * (values[nodes] - values[rows.leave]),
            rows.leave,
            np.where(rows.died, rows.leave + 1, ends),
            Steps(times, times, times < np.inf),
        )
        return RowHazards(rows.at(eta).expected, np.where(rows.died, 0, np.inf), clock)

    def drift(self, solution: Solution, intercepts: int) -> Expansion:
        """Grambsch and Therneau's (1994) test, as R's ``cox.zph`` has it.

        The trend is one less the Kaplan-Meier curve just before each time. Tied deaths leave the
        risk set in *turns*, and each turn adds the covariance of those still in it.
        """
        rows, z = self.rows, dense(self.z)
        died, weights, times = rows.died, rows.weights, len(rows.key)
        enter, end, own = rows.enter, rows.leave + died, rows.leave[died]
        risk = np.exp(self.predictor(solution.beta))
        time = np.repeat(np.arange(times), rows.turns)
        first_turn = np.cumsum(rows.turns) - rows.turns
        gone = (np.arange(len(time)) - first_turn[time]) / rows.turns[time]
        deaths = (np.bincount(own, weights[died], times) / rows.turns)[time]

        def in_turn(values: Array) -> Array:
            """The sum over those at risk. It runs backwards, so that small late sums stay exact."""
            changes = np.bincount(end, values, times + 1) - np.bincount(enter, values, times + 1)
            at_risk = np.cumsum(changes[:0:-1])[::-1]
            return at_risk[time] - gone * np.bincount(own, values[died], times)[time]

        def while_at_risk(values: Array) -> Array:
            """By row: its risk times the sum over its turns."""
            running = np.r_[0, np.cumsum(np.bincount(time, values, times))]
            sums = running[end] - running[enter]
            sums[died] -= np.bincount(time, gone * values, times)[own]
            return risk * sums

        totals = in_turn(weights * risk)
        means = np.array([in_turn(weights * risk * column) / totals for column in z.T])
        trend = self._failed_before()
        hazards = [trend[time] ** power * deaths / totals for power in range(3)]
        exposures = [while_at_risk(hazard) for hazard in hazards]
        blocks = [
            (z.T * (weights * exposure)) @ z - (means * (hazard * totals)) @ means.T
            for hazard, exposure in zip(hazards, exposures, strict=True)
        ]
        scores = []
        for power in (0, 1):
            for column, mean in zip(z.T, means, strict=True):
                score = while_at_risk(hazards[power] * mean) - exposures[power] * column
                at_death = (np.bincount(time, mean, times) / rows.turns)[own]
                score[died] += trend[own] ** power * (column[died] - at_death)
                scores.append(weights * score)
        both = Expansion(np.array(scores).T, np.block([blocks[:2], blocks[1:]]))
        return both.after(z.shape[1])

    def _failed_before(self) -> Array:
        """By event time, with the strata pooled."""
        keys, weights, died = self.keys, self.rows.weights, self.rows.died
        count = 2 * len(keys.times)
        first = keys.window[0] if keys.window else np.zeros_like(keys.low)
        at_risk = coverage(first, keys.low - ~died, count, weights)
        deaths = np.bincount(keys.low[died], weights[died], count)
        survival = np.cumprod(1 - deaths / np.where(deaths > 0, np.maximum(at_risk, deaths), 1))
        return 1 - survival[self.rows.key - 1]
