"""Estimates proportional hazards by Cox's partial likelihood, and the baseline afterwards."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.thresholds import GRAVE_BIAS
from ...._base.warnings import ApproximationWarning, warn
from ...._base.work import Work
from ....likelihood._expansion import Expansion
from ....likelihood._maximum import Maximum, finite_partial_maximum, maximise_partial
from ....likelihood._row_hazards import RowHazards, step_clock
from ....likelihood._solver import Solution, Stopping, refitted_llf
from ....likelihood.steps._baseline import StepBaseline
from ....likelihood.steps._partial import PartialLikelihood, Ties
from ....likelihood.steps._partial_drift import partial_drift
from ....likelihood.steps._partial_solver import partial_newton
from ....likelihood.steps._steps import Steps
from ....order._keys import Keys
from ..problem._gaps import Gaps
from ..problem._problem import SurvivalProblem
from ._estimator import Estimator, Recipe, Restriction


@dataclass(frozen=True, eq=False)
class PartialEstimator(Estimator):
    errors = "inverse information"
    is_concave = True
    is_conditional = True

    likelihood: PartialLikelihood
    ties: Ties

    @classmethod
    def of(cls, keys: Keys, strata: Array, weights: Array, ties: Ties) -> PartialEstimator:
        return cls(PartialLikelihood.of(keys, strata, weights, ties), ties)

    @property
    def name(self) -> str:
        return f"partial likelihood, {self.ties.capitalize()}'s ties"

    @property
    def recipe(self) -> Recipe:
        return partial(PartialEstimator.of, ties=self.ties)

    def maximise(self, problem: SurvivalProblem, work: Work, stopping: Stopping) -> Maximum:
        whitened, units = problem.whitened, problem.sandwich_units
        return maximise_partial(self.likelihood, whitened, problem.offset, work, stopping, units)

    def cautions(self, problem: SurvivalProblem, found: Maximum) -> list[str]:
        """Whether it matters that Efron's method counts tied rows, and not their frequencies."""
        likelihood = self.likelihood
        are_frequencies = problem.sandwich_units is None
        has_repeats = (likelihood.weights[likelihood.died] > 1).any()
        if not (self.ties == "efron" and are_frequencies and has_repeats):
            return []
        convention = (
            "Efron's method counts tied rows and not their weights, as in R's coxph, "
            "so the fit is not that of repeated rows"
        )
        shift = self._distance_from_repeated_rows(problem, found) if found.converged else 0
        if shift < GRAVE_BIAS:
            return [f"{convention}."]
        message = (
            f"{convention}, and lies about {shift:.1f} standard errors from it. "
            "If the weights count individuals, fit data.loc[data.index.repeat(weights)], "
            "or use method='full'"
        )
        return [warn(message, ApproximationWarning)]

    def _distance_from_repeated_rows(self, problem: SurvivalProblem, found: Maximum) -> float:
        """In standard errors. One step of Newton's method tells whether a refit is needed."""
        repeated = self.likelihood.as_repeated_rows()
        z, beta = problem.whitened.matrix, found.solution.beta
        gradient = repeated.at(z @ beta + problem.offset).gradient(z)
        rough = np.sqrt(abs(gradient @ found.covariance @ gradient))
        if rough < GRAVE_BIAS / 4:
            return float(rough)
        solution, _ = partial_newton(repeated, z, problem.offset, Work.fixed())
        change = solution.beta - beta
        return float(np.sqrt(abs(change @ np.linalg.solve(found.covariance, change))))

    def finite_maximum(self, z: Array, offset: Array, work: Work) -> Solution | None:
        return finite_partial_maximum(self.likelihood, z, offset, work)

    def restriction(self, problem: SurvivalProblem, solution: Solution, span: Array) -> Restriction:
        z = problem.whitened.matrix
        free = z @ span

        def llf(shift: Array) -> float:
            end, _ = partial_newton(self.likelihood, free, problem.offset + z @ shift, Work.fixed())
            return refitted_llf(end)

        return llf

    def rescaled(self, llf: float, scale: float) -> float:
        return float(scale * (llf - self.likelihood.event_weight * np.log(scale)))

    def footing(self) -> tuple[Any, ...]:
        rows = self.likelihood
        return "partial", rows.turns, rows.enter, rows.leave, rows.died, rows.weights

    def baselines(self, problem: SurvivalProblem, solution: Solution) -> list[StepBaseline]:
        keys, strata = problem.keys, problem.data.strata
        count = len(strata.labels)
        first_unseen = np.zeros(count, int)  # The key after each stratum's follow-up.
        np.maximum.at(first_unseen, strata.codes, (keys.low + self.likelihood.died).astype(int))
        ends = keys.left(first_unseen)
        holds_end = first_unseen % 2 == 0

        times = keys.left(self.likelihood.key)
        bounds = np.searchsorted(self.likelihood.stratum, np.arange(count + 1))
        own_times = [slice(start, stop) for start, stop in pairwise(bounds)]
        return [
            StepBaseline.from_jumps(times[own], solution.baseline[own], end, closed)
            for own, end, closed in zip(own_times, ends, holds_end, strict=True)
        ]

    def gaps(self, problem: SurvivalProblem) -> Gaps:
        return Gaps.between_rows(problem.keys, problem.data.strata.codes, self.likelihood.died)

    def hazard_bounds(self, solution: Solution) -> tuple[Array, Array]:
        rows = self.likelihood
        with np.errstate(over="ignore"):
            jumps = pd.Series(np.exp(solution.baseline))
        after = np.r_[0, jumps.groupby(rows.stratum).cumsum()]
        # Rows are at risk from the start, so one that has survived no time has met no hazard.
        low = np.where(rows.leave > rows.enter, after[rows.leave], 0)
        high = np.full(len(low), np.inf)
        high[rows.died] = after[rows.leave[rows.died] + 1]
        return low, high

    @np.errstate(over="ignore")
    def hazards(self, problem: SurvivalProblem, solution: Solution) -> RowHazards:
        rows, keys, eta = self.likelihood, problem.keys, problem.predictor(solution)
        # An event time is a point. After the last, a right-censored row's time is infinite.
        times = np.r_[keys.left(rows.key), np.inf]
        values, risk = np.r_[0, np.cumsum(np.exp(solution.baseline))], np.exp(eta)
        ends = np.searchsorted(rows.stratum, problem.data.strata.codes, "right")
        clock = step_clock(
            lambda nodes: risk * (values[nodes] - values[rows.leave]),
            rows.leave,
            np.where(rows.died, rows.leave + 1, ends),
            Steps(times, times, times < np.inf),
        )
        return RowHazards(rows.at(eta).expected, np.where(rows.died, 0, np.inf), clock)

    def expansion(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        z, at_fit = problem.whitened.matrix, self.likelihood.at(problem.predictor(solution))
        scores = self.likelihood.weights[:, None] * at_fit.scores(z)
        return Expansion(scores, at_fit.information(z))

    def drift(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        eta = problem.predictor(solution)
        return partial_drift(self.likelihood, problem.keys, problem.whitened.z, eta)
