"""The linear model for ranks by Pettitt's (1982) approximation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._base.aliases import Array, DrawCount
from .._base.work import Work
from ..inference._inspection import COX_TEST, check_inspection
from ..order._diagnostics import diagnose
from ..order._samplers import SamplerOption
from ._better import QUICK_DRAWS, QUICK_MOVES, Estimate
from ._cautions import tie_notes, weight_notes
from ._clusters import robust_covariance
from ._fit import RankLikelihoodFit
from ._guard import check_approximation
from ._likelihood import Chains, Method, RankLikelihood
from ._moments import Moments, stacked_moments
from ._no_effect import NoEffectTest, no_effect_test
from ._no_maximum import refuse_unconnected
from ._pettitt import Quadratic, Ranking, average, draw_quadratics
from ._prior import Prior, log_prior
from ._problem import RankLikelihoodProblem


@dataclass(frozen=True, eq=False, kw_only=True)
class PettittFit(RankLikelihoodFit):
    #: The approximate log-likelihood, without the prior.
    quadratic: Quadratic
    moments: Moments
    #: The estimate that showed the approximation to be poor, if it is.
    better: Estimate | None = None

    @cached_property
    def no_effect(self) -> NoEffectTest:
        """Its seed is fixed, so that one fit has one p-value."""
        score = self.quadratic.score
        direction = score / (np.linalg.norm(score) or 1.0)
        return no_effect_test(self.problem.individuals, self.moments, direction, Work.fixed())

    @property
    def llnull(self) -> float:
        return self.llf - self.llr / 2

    def _gain(self, columns: Array) -> float:
        """Straight from the quadratic, since under a partial order `llf` is not known."""
        return self.quadratic.along(self.whitened.span(columns)).gain() if columns.size else 0.0

    def reduced_llf(self, span: Array) -> float:
        return self.llnull + self.quadratic.along(span).gain() / 2


def fit_pettitt(
    problem: RankLikelihoodProblem,
    exact_moments: bool,
    prior: Prior,
    draws: DrawCount,
    sampler: SamplerOption,
    work: Work,
) -> PettittFit:
    whitened = problem.whitened
    belief = log_prior(prior, whitened.basis, whitened.names)
    if prior is None and problem.is_stratified:
        refuse_unconnected(problem)
    order, z, strata, offset = problem.individuals
    p = z.shape[1]
    x = z if offset is None else np.c_[z, offset]
    score_moments = stacked_moments(problem.errors, np.bincount(strata), exact_moments)
    method = "Pettitt's approximation" + (", exact moments" if exact_moments else "")
    facts: dict[str, Any] = {"Method": method}

    sampling_notes: tuple[str, ...] = ()
    if order.is_weak:
        sizes = np.bincount(order.first)
        expansion = Ranking(score_moments, sizes).quadratic(x)
        log_orders = special.gammaln(np.bincount(strata) + 1).sum()
        llnull = special.gammaln(sizes[sizes > 1] + 1).sum() - log_orders
        llnull += expansion.at(1.0 * (np.arange(x.shape[1]) >= p))
        params_mcse = np.zeros(p)
    else:
        drawn = draw_quadratics(order, score_moments, x, draws, sampler, work, with_parts=True)
        expansion, influence = average(drawn, x.shape[1], p)
        llnull = np.nan
        on_params = influence @ whitened.basis.T
        params_mcse = np.array([drawn.layout.error(column) for column in on_params.T])
        diagnosis = diagnose(drawn, drawn.values[:, 0])
        facts |= diagnosis.facts
        sampling_notes = diagnosis.notes
    quadratic = expansion.first(p)
    facts["Prior"] = "flat" if prior is None else "normal"

    posterior = quadratic + belief
    values, vectors = np.linalg.eigh(posterior.information)
    if values[0] <= 1e-9 * values[-1]:
        raise ValueError(
            f"the order says too little about {whitened.involved(vectors[:, 0])}; "
            "remove it, give a prior=, try method='npmle', or for a partial order take more draws"
        )
    beta = posterior.maximiser()
    approximate = Estimate(beta, posterior.information, method)
    verdict = check_approximation(problem, approximate, belief, work.progress)
    facts["Approximation error"] = verdict.finding
    covariance = (vectors / values) @ vectors.T
    covariance, cautions = robust_covariance(
        problem, beta, covariance, belief, _scores(problem, beta)
    )
    notes = *sampling_notes, *verdict.notes, *inspection_notes(problem)
    return PettittFit(
        data=problem.data,
        notes=(*notes, *cautions, *tie_notes(problem, beta, covariance), *weight_notes(problem)),
        whitened=whitened,
        beta=beta,
        covariance=covariance,
        llf=llnull + quadratic.gain() / 2,
        converged=not sampling_notes,
        problem=problem,
        facts=facts,
        has_prior=prior is not None,
        quadratic=quadratic,
        moments=score_moments,
        params_mcse=params_mcse,
        better=verdict.better,
    )


def _scores(problem: RankLikelihoodProblem, beta: Array) -> Array | None:
    """The true scores of the units, if a sandwich over several strata needs them."""
    if problem.clusters is None or not problem.is_stratified:
        return None
    likelihood = RankLikelihood(problem, QUICK_MOVES)
    _, exact = likelihood.exact(beta, 1.0)
    if not likelihood.uses(Method.SIMULATION):
        return exact.unit_scores
    return exact.unit_scores + Chains(likelihood, Work.fixed()).run(beta, QUICK_DRAWS).unit_scores


def inspection_notes(problem: RankLikelihoodProblem) -> tuple[str, ...]:
    """Warns if what hides the order depends on the covariates."""
    if problem.order.is_total:
        return ()
    return check_inspection(problem.data, problem.data.design.matrix(), COX_TEST)
