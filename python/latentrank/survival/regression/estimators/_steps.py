"""Estimates a regression by its full likelihood, over the coefficients and a step baseline."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...._base.aliases import Array
from ...._base.warnings import DataWarning, warn
from ...._base.work import Work
from ....formula._groups import Groups
from ....likelihood._expansion import Expansion
from ....likelihood._laws import ErrorLaw
from ....likelihood._link_drift import step_drift
from ....likelihood._maximum import Maximum, finite_maximum, maximise
from ....likelihood._row_hazards import RowHazards
from ....likelihood._solver import Solution, Stopping
from ....likelihood.steps._baseline import StepBaseline
from ....likelihood.steps._bias import FittedEnds
from ....likelihood.steps._cells import Cells, coverage
from ....likelihood.steps._likelihood import StepLikelihood
from ....likelihood.steps._solver import refit
from ....order._keys import Keys
from ..problem._gaps import Gaps, in_stratum
from ..problem._problem import SurvivalProblem
from ._estimator import Estimator, Recipe, Restriction
from ._step_cautions import cautions


@dataclass(frozen=True, eq=False)
class FullEstimator(Estimator):
    errors = "profile likelihood"
    is_concave = False
    is_conditional = False

    likelihood: StepLikelihood
    #: If not, a curve falls to 0 at a gap in the risk set, as it does in fits of format 1.
    crosses_gaps: bool = True

    @classmethod
    def of(cls, keys: Keys, strata: Array, weights: Array, law: ErrorLaw | None) -> FullEstimator:
        return cls(StepLikelihood.of(Cells.of(keys, strata), weights, law))

    @property
    def name(self) -> str:
        return "full likelihood"

    @property
    def recipe(self) -> Recipe:
        return partial(FullEstimator.of, law=self.likelihood.law)

    def maximise(self, problem: SurvivalProblem, work: Work, stopping: Stopping) -> Maximum:
        units = problem.sandwich_units
        return maximise(self.likelihood, problem.whitened, problem.offset, work, stopping, units)

    def cautions(self, problem: SurvivalProblem, found: Maximum) -> list[str]:
        rows = problem.data.strata.codes, problem.whitened.matrix, problem.offset
        ends = partial(FittedEnds.of, self.likelihood, *rows, found.solution)
        notes = cautions(problem, found, ends)
        return notes + self._emptied_risk_set(problem)

    def finite_maximum(self, z: Array, offset: Array, work: Work) -> Solution | None:
        return finite_maximum(self.likelihood, z, offset, work)

    def restriction(self, problem: SurvivalProblem, solution: Solution, span: Array) -> Restriction:
        z = problem.whitened.matrix
        free = z @ span
        return lambda shift: refit(self.likelihood, free, problem.offset + z @ shift)

    def rescaled(self, llf: float, scale: float) -> float:
        return scale * llf

    def footing(self) -> tuple[Any, ...]:
        chances = self.likelihood.chances
        return self.likelihood.law, chances.low, chances.high, chances.power

    def baselines(self, problem: SurvivalProblem, solution: Solution) -> list[StepBaseline]:
        return StepBaseline.by_stratum(self.likelihood, solution.baseline, self._gap_cells())

    def gaps(self, problem: SurvivalProblem) -> Gaps:
        cells, gaps = self.likelihood.cells, self._gap_cells()
        return Gaps(cells.stratum[gaps], cells.left[gaps], cells.right[gaps])

    def hazard_bounds(self, solution: Solution) -> tuple[Array, Array]:
        hazard = np.exp(solution.baseline)
        return hazard[self.likelihood.low], hazard[self.likelihood.high]

    def hazards(self, problem: SurvivalProblem, solution: Solution) -> RowHazards:
        return RowHazards.on_steps(self.likelihood, solution, problem.predictor(solution))

    def expansion(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        native = self.likelihood.native(problem.whitened.matrix, problem.offset)
        information, scores = native.profile(solution.baseline, solution.beta, True)
        count, rows = len(problem.data), self.likelihood.chances.rows
        if not isinstance(rows, slice):  # Delayed entry adds a factor to some rows.
            scores[rows[count:]] += scores[count:]
        return Expansion(scores[:count], information)

    def drift(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        return step_drift(self.likelihood, solution, problem.whitened.z, problem.offset)

    def _unsurvived_cells(self) -> Array:
        """The cells, short of the last of a stratum, that nobody at risk is known to survive."""
        ends_block = np.diff(self.likelihood.node) > 1
        within_stratum = np.diff(self.likelihood.cells.stratum) == 0
        return np.flatnonzero(ends_block & within_stratum)

    def _gap_cells(self) -> Array:
        """Those of them that only right-censored rows cover. Any hazard there fits as well."""
        cells, unsurvived = self.likelihood.cells, self._unsurvived_cells()
        if not self.crosses_gaps or not len(unsurvived):
            return unsurvived[:0]
        ends_stratum = np.r_[np.diff(cells.stratum) != 0, True]
        bounded = ~ends_stratum[cells.last]
        covering = coverage(cells.first[bounded], cells.last[bounded], len(cells))
        return unsurvived[covering[unsurvived] == 0]

    def _emptied_risk_set(self, problem: SurvivalProblem) -> list[str]:
        emptied = np.setdiff1d(self._unsurvived_cells(), self._gap_cells())
        if not len(emptied):
            return []
        cells, first = self.likelihood.cells, emptied[0]
        return [emptied_note(problem.data.strata, cells.stratum[first], cells.right[first])]


def emptied_note(strata: Groups, code: int, time: float) -> str:
    message = (
        f"nobody at risk is known to survive time {time:g}{in_stratum(strata, code)}, "
        "though others enter later, so the baseline falls to 0 there. "
        "The coefficients hold; for curves, start follow-up later"
    )
    return warn(message, DataWarning)
