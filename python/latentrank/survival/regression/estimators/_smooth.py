"""Estimates a regression by its full likelihood, over the coefficients and smooth baselines."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NoReturn

import numpy as np

from ...._base.aliases import Array
from ...._base.work import Work
from ....likelihood._expansion import Expansion
from ....likelihood._link_drift import smooth_drift
from ....likelihood._maximum import Maximum
from ....likelihood._row_hazards import RowHazards
from ....likelihood._solver import USUAL_STOPPING, Solution, Stopping, refitted_llf
from ....likelihood.smooth._curves import SmoothCurves, Subjects
from ....likelihood.smooth._form import SmoothForm
from ....likelihood.smooth._likelihood import SmoothLikelihood, SmoothRows
from ....likelihood.smooth._maximum import Search, judged
from ....likelihood.smooth._restricted import Restricted, Tilt
from ....likelihood.smooth._solver import inverse_information
from ....likelihood.steps._baseline import StepBaseline
from ....order._keys import Keys
from ..problem._gaps import Gaps, in_stratum
from ..problem._problem import SurvivalProblem
from ._estimator import Estimator, Recipe, Restriction
from ._smooth_cautions import refuse_common_time, refuse_one_time, smooth_cautions


@dataclass(frozen=True, eq=False)
class SmoothEstimator(Estimator):
    errors = "inverse information"
    is_concave = False
    is_conditional = False
    _kind: ClassVar[type[SmoothLikelihood]] = SmoothLikelihood

    rows: SmoothRows
    reduces_bias: bool = False

    @classmethod
    def of(
        cls, keys: Keys, strata: Array, weights: Array, form: SmoothForm, reduces_bias: bool
    ) -> SmoothEstimator:
        return cls(SmoothRows.of(keys, strata, weights, form), reduces_bias)

    @property
    def name(self) -> str:
        return "full likelihood, with bias reduction" if self.reduces_bias else "full likelihood"

    @property
    def recipe(self) -> Recipe:
        return partial(type(self).of, form=self.rows.form, reduces_bias=self.reduces_bias)

    def parameters(self, solution: Solution) -> Array:
        return np.r_[solution.beta, solution.baseline]

    def maximise(self, problem: SurvivalProblem, work: Work, stopping: Stopping) -> Maximum:
        strata = problem.data.strata
        where = [in_stratum(strata, code) for code in range(len(strata.labels))]
        refuse_one_time(problem, self.rows)
        if not self.reduces_bias:
            refuse_common_time(self.rows, where)
        search = Search.run(self._likelihood(problem), self.reduces_bias, work, stopping)
        return judged(search, problem.whitened, where, problem.sandwich_units)

    def cautions(self, problem: SurvivalProblem, found: Maximum) -> list[str]:
        return smooth_cautions(problem, self._likelihood(problem), found, self.reduces_bias)

    def finite_maximum(self, z: Array, offset: Array, work: Work) -> Solution | None:
        if not self.rows.has_events_and_survivors():
            return None
        likelihood = self._kind(self.rows, z, offset)
        search = Search.run(likelihood, self.reduces_bias, work, USUAL_STOPPING)
        return search.solution if search.is_sound else None

    def restriction(self, problem: SurvivalProblem, solution: Solution, span: Array) -> Restriction:
        likelihood, theta = self._likelihood(problem), self.parameters(solution)
        tilt = Tilt.at(likelihood, theta) if self.reduces_bias else None

        def llf(shift: Array) -> float:
            end = Restricted(likelihood, span, shift, tilt).maximum(theta)
            return refitted_llf(end.as_solution(span.shape[1]))

        return llf

    def rescaled(self, llf: float, scale: float) -> float:
        return scale * llf

    def footing(self) -> tuple[Any, ...]:
        rows = self.rows
        return rows.form.law, rows.form.is_accelerated, self.reduces_bias, rows.weights

    def gaps(self, problem: SurvivalProblem) -> Gaps:
        """A smooth baseline bridges them."""
        return Gaps(np.empty(0, int), np.empty(0), np.empty(0))

    def baselines(self, problem: SurvivalProblem, solution: Solution) -> list[StepBaseline]:
        _refuse("support intervals")

    def hazard_bounds(self, solution: Solution) -> tuple[Array, Array]:
        _refuse("latent rankings")

    def hazards(self, problem: SurvivalProblem, solution: Solution) -> RowHazards:
        return RowHazards.on_curves(*self._curves(problem, solution), problem.keys)

    def expansion(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        scores, covariance = self._derivatives(problem, solution)
        own = slice(len(solution.beta))
        information = np.linalg.pinv(covariance[own, own], hermitian=True)
        return Expansion(scores @ (covariance[:, own] @ information), information)

    def drift(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        curves, subjects = self._curves(problem, solution)
        rows = problem.keys, self.rows.weights, problem.whitened.intercepts
        held, crossed = smooth_drift(curves, subjects, *rows)
        scores, covariance = self._derivatives(problem, solution)
        return held.beside(scores, crossed, covariance)

    def _derivatives(self, problem: SurvivalProblem, solution: Solution) -> tuple[Any, Array]:
        """For all the parameters: each row's weighted score, and the inverse information."""
        likelihood, theta = self._likelihood(problem), self.parameters(solution)
        scores = likelihood.scores(theta) * self.rows.weights[:, None]
        return scores, inverse_information(likelihood, likelihood.at(theta))

    def _curves(
        self, problem: SurvivalProblem, solution: Solution
    ) -> tuple[SmoothCurves, Subjects]:
        """Curves without a covariance or a follow-up, and the fitted rows as they take them."""
        curves = SmoothCurves(self.rows.form, self.parameters(solution), np.empty(0), np.empty(0))
        return curves, Subjects(problem.whitened.z, problem.offset_by_row, self.rows.strata)

    def _likelihood(self, problem: SurvivalProblem) -> SmoothLikelihood:
        return self._kind(self.rows, problem.whitened.z, problem.offset)


def _refuse(what: str) -> NoReturn:
    raise ValueError(f"a spline or parametric baseline has no {what}; use baseline='npmle'")
