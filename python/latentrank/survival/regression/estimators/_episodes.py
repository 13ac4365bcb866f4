"""Estimates a Cox model by its full likelihood when covariates change, under any baseline."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from ...._base.aliases import Array
from ...._base.work import Work
from ....likelihood._episodes import SpellKeys
from ....likelihood._expansion import Expansion
from ....likelihood._maximum import Maximum, finite_spell_maximum, maximise_spells
from ....likelihood._row_hazards import RowHazards, step_clock
from ....likelihood._solver import USUAL_STOPPING, Solution, Stopping, refitted_llf
from ....likelihood.smooth._episodes import SpellLikelihood, SpellRows
from ....likelihood.smooth._form import SmoothForm
from ....likelihood.smooth._solver import inverse_information
from ....likelihood.steps._baseline import StepBaseline
from ....likelihood.steps._bias import FittedEnds
from ....likelihood.steps._episode_solver import expansion, spell_newton
from ....likelihood.steps._episodes import SpellSteps
from ....order._keys import Keys
from ..problem._effects import event_quantiles
from ..problem._gaps import Gaps
from ..problem._problem import SurvivalProblem
from ._estimator import Estimator, Recipe, Restriction
from ._smooth import SmoothEstimator
from ._step_cautions import cautions
from ._steps import emptied_note
from ._unread_changes import unread_changes

#: The slices of time over which a drifting effect is held level, for its score test.
_TREND_SLICES = 5
#: It stands for an infinite jump, since an infinite hazard marks right censoring.
_HUGE_JUMP = 1e100
_REMEDY = (
    "Make the model with baseline='spline' and call fit(bias_reduction=True), "
    "after merging small strata or putting cluster() for strata()"
)


@dataclass(frozen=True)
class _Trended:
    """Spells cut into slices of time, with the design and the design times the slice's number."""

    keys: SpellKeys
    strata: Array
    weights: Array
    z: Array
    offset: Array
    #: Adds up the rows of an expansion by the spells that they came from.
    gathered: Callable[[Expansion], Expansion]

    @classmethod
    def of(cls, problem: SurvivalProblem) -> _Trended:
        whole = problem.keys
        assert isinstance(whole, SpellKeys)
        cuts = event_quantiles(whole.subjects, problem.weights[whole.leaders], _TREND_SLICES)
        rows, keys = whole.cut_at(cuts)
        z = problem.whitened.z[rows]
        trend = np.searchsorted(cuts, keys.last) / _TREND_SLICES
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        return cls(
            keys=keys,
            strata=problem.data.strata.codes[rows],
            weights=problem.weights[rows],
            z=np.c_[z, z * trend[:, None]],
            offset=problem.offset_by_row[rows],
            gathered=lambda near: replace(near, scores=np.add.reduceat(near.scores, firsts)),
        )


@dataclass(frozen=True, eq=False)
class SpellStepEstimator(Estimator):
    errors = "profile likelihood"
    is_concave = False
    is_conditional = False

    likelihood: SpellSteps

    @classmethod
    def of(cls, keys: Keys, strata: Array, weights: Array) -> SpellStepEstimator:
        assert isinstance(keys, SpellKeys)
        return cls(SpellSteps.of(keys, strata, weights))

    @property
    def name(self) -> str:
        return "full likelihood"

    @property
    def recipe(self) -> Recipe:
        return SpellStepEstimator.of

    def maximise(self, problem: SurvivalProblem, work: Work, stopping: Stopping) -> Maximum:
        whitened, units = problem.whitened, problem.sandwich_units
        return maximise_spells(self.likelihood, whitened, problem.offset, work, stopping, units)

    def cautions(self, problem: SurvivalProblem, found: Maximum) -> list[str]:
        notes = cautions(problem, found, lambda: self._ends(problem, found.solution), _REMEDY)
        steps = self.likelihood
        notes += unread_changes(problem, steps, found)
        last_entry = np.zeros(steps.stratum[-1] + 1, int)
        firsts = steps.keys.leaders
        np.maximum.at(last_entry, problem.data.strata.codes[firsts], steps.spells.enter[firsts])
        emptied = np.flatnonzero(steps.is_infinite)
        emptied = emptied[emptied < last_entry[steps.stratum[emptied]]]
        if len(emptied):
            time = float(steps.keys.right(steps.key[emptied[0]]))
            notes.append(emptied_note(problem.data.strata, steps.stratum[emptied[0]], time))
        return notes

    def _ends(self, problem: SurvivalProblem, solution: Solution) -> FittedEnds:
        """Each subject as one row, with the covariates under which it met most of its hazard."""
        steps, keys = self.likelihood, self.likelihood.keys
        hazards, leaders = self.hazards(problem, solution), keys.leaders
        met = hazards.survived + np.where(keys.is_open, 0, hazards.within.clip(max=1)) + 1e-100
        shares = met / np.bincount(keys.subject, met)[keys.subject]
        z = [np.bincount(keys.subject, shares * column) for column in problem.whitened.z.T]
        by_subject = hazards.by_subject(keys.subject)
        with np.errstate(divide="ignore"):
            links = np.log([by_subject.survived, by_subject.survived + by_subject.within])

        strata = problem.data.strata.codes[leaders]
        origin = strata.astype(np.int64) * 2 * len(keys.times)
        used = (steps.stratum * 2 * len(keys.times) + steps.key)[solution.baseline > 0]
        ends = origin + np.array([keys.subjects.low, keys.subjects.high + 1])
        values = np.searchsorted(used, ends) + strata
        offset = np.bincount(keys.subject, shares * problem.offset)
        weights = problem.weights[leaders]
        return FittedEnds("extreme", strata, np.array(z).T, offset, weights, links, values)

    def finite_maximum(self, z: Array, offset: Array, work: Work) -> Solution | None:
        return finite_spell_maximum(self.likelihood, z, offset, work)

    def restriction(self, problem: SurvivalProblem, solution: Solution, span: Array) -> Restriction:
        z = problem.whitened.z
        free = z @ span

        def llf(shift: Array) -> float:
            offset = problem.offset + z @ shift
            end = spell_newton(self.likelihood, free, offset, Work.fixed(), USUAL_STOPPING)
            return refitted_llf(end)

        return llf

    def rescaled(self, llf: float, scale: float) -> float:
        return scale * llf

    def footing(self) -> tuple[Any, ...]:
        spells = self.likelihood.spells
        return "spells", spells.enter, spells.leave, self.likelihood.end, spells.weights

    def baselines(self, problem: SurvivalProblem, solution: Solution) -> list[StepBaseline]:
        return self.likelihood.baselines(solution.baseline)

    def gaps(self, problem: SurvivalProblem) -> Gaps:
        keys = self.likelihood.keys
        subjects, strata = keys.subjects, problem.data.strata.codes[keys.leaders]
        has_event = ~subjects.is_open
        at_right_end = replace(subjects, low=np.where(has_event, subjects.high, subjects.low))
        return Gaps.between_rows(at_right_end, strata, has_event)

    def hazard_bounds(self, solution: Solution) -> NoReturn:
        raise ValueError("rankings cannot be drawn when covariates or effects change with time")

    def hazards(self, problem: SurvivalProblem, solution: Solution) -> RowHazards:
        steps, risk = self.likelihood, np.exp(problem.predictor(solution))
        values = np.r_[0, np.cumsum(solution.baseline)]
        passed = np.r_[0, np.cumsum(steps.is_infinite)]
        enter, leave = steps.spells.enter, steps.spells.leave

        def hazard(nodes: Array) -> Array:
            return risk * (values[nodes] - values[leave]) + _HUGE_JUMP * (
                passed[nodes] - passed[leave]
            )

        within = np.where(steps.keys.is_open, np.inf, hazard(steps.end))
        clock = step_clock(hazard, leave, steps.end, steps.intervals())
        return RowHazards(-hazard(enter), within, clock)

    def expansion(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        eta = problem.predictor(solution)
        return expansion(self.likelihood, solution.baseline, problem.whitened.z, eta)

    def drift(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        cut, count = _Trended.of(problem), len(solution.beta)
        likelihood = SpellSteps.of(cut.keys, cut.strata, cut.weights)
        eta = cut.z[:, :count] @ solution.beta + cut.offset
        return cut.gathered(expansion(likelihood, solution.baseline, cut.z, eta).after(count))


@dataclass(frozen=True, eq=False)
class SpellSmoothEstimator(SmoothEstimator):
    _kind = SpellLikelihood

    @classmethod
    def of(
        cls, keys: Keys, strata: Array, weights: Array, form: SmoothForm, reduces_bias: bool
    ) -> SpellSmoothEstimator:
        assert isinstance(keys, SpellKeys)
        return cls(SpellRows.of_spells(keys, strata, weights, form), reduces_bias)

    def drift(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        cut, count = _Trended.of(problem), len(solution.beta)
        rows = SpellRows.of_spells(cut.keys, cut.strata, cut.weights, self.rows.form)
        likelihood = SpellLikelihood(rows, cut.z, cut.offset)
        theta = np.r_[solution.beta, np.zeros(count), solution.baseline]
        whole = likelihood.at(theta)
        scores = likelihood.scores(theta) * cut.weights[:, None]
        new = np.arange(count, 2 * count)
        old = np.setdiff1d(np.arange(len(theta)), new)
        fitted = replace(
            whole,
            theta=theta[old],
            gradient=whole.gradient[old],
            information=whole.information[np.ix_(old, old)],
        )
        covariance = inverse_information(self._likelihood(problem), fitted)
        scores = scores.tocsc()
        held = Expansion(scores[:, new].toarray(), whole.information[np.ix_(new, new)])
        return cut.gathered(
            held.beside(scores[:, old], whole.information[np.ix_(old, new)], covariance)
        )
