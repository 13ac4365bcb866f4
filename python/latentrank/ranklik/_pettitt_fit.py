"""The linear model for ranks by Pettitt's (1982) approximation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .. import _core
from .._base.aliases import Array, DrawCount
from .._base.options import check_cells, whole_number
from .._base.work import Work
from ..inference._fuzzy_test import Crisp
from ..inference._inspection import COX_TEST, check_inspection
from ..inference._latent import Side, latent_draws
from ..order._diagnostics import diagnose
from ..order._draws import Draws
from ..order._samplers import SamplerOption
from ._cautions import refuse_unconnected, tie_notes, weight_notes
from ._clusters import robust_covariance
from ._fit import RankLikelihoodFit
from ._guard import Estimate, check_approximation
from ._moments import Moments, Quadratic, stacked_moments
from ._no_effect import no_effect_test
from ._posterior import Prior, log_prior
from ._problem import RankLikelihoodProblem

#: Information below this share of the largest leaves fewer than seven digits of a coefficient.
_TOO_LITTLE = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class PettittFit(RankLikelihoodFit):
    #: The approximate log-likelihood, without the prior.
    quadratic: Quadratic
    moments: Moments
    #: The estimate that showed the approximation to be poor, if it is.
    better: Estimate | None = None

    @cached_property
    def no_effect(self) -> Crisp:
        """Its seed is fixed, so that one fit has one p-value."""
        score = self.quadratic.score
        direction = score / (np.linalg.norm(score) or 1.0)
        return no_effect_test(self.problem.individuals, self.moments, direction, Work.fixed())

    @cached_property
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
    penalty = log_prior(prior, whitened)
    if prior is None and problem.is_stratified:
        refuse_unconnected(problem)
    order, z, strata, offset = problem.individuals
    p = z.shape[1]
    x = z if offset is None else np.c_[z, offset]
    moments = stacked_moments(problem.errors, np.bincount(strata), exact_moments)
    method = "Pettitt's approximation" + (", exact moments" if exact_moments else "")
    facts: dict[str, Any] = {"Method": method}

    sampling_notes: tuple[str, ...] = ()
    llnull, params_mcse = np.nan, np.zeros(p)
    if order.is_weak:
        sizes = np.bincount(order.first)
        expansion = moments.tied(sizes)(x)
        log_orders = special.gammaln(np.bincount(strata) + 1).sum()
        llnull = special.gammaln(sizes[sizes > 1] + 1).sum() - log_orders
        if offset is not None:
            llnull += expansion.score[p] - expansion.information[p, p] / 2
    else:
        if draws != "all":
            count = whole_number("draws", draws, 100)
            check_cells("the draws", count * x.shape[1] ** 2, "take fewer draws")
        statistic = latent_statistic(moments, x, with_parts=True)
        places = np.arange(float(len(x)))
        drawn = latent_draws(Side(places, order), Side(places), statistic, draws, sampler, work)
        expansion, influence = _average(drawn, x.shape[1], p)
        params_mcse = np.array([drawn.layout.error(each) for each in whitened.basis @ influence.T])
        diagnosis = diagnose(drawn, drawn.values[:, 0])
        facts |= diagnosis.facts
        sampling_notes = diagnosis.notes
    quadratic = expansion.first(p)
    facts["Prior"] = "flat" if prior is None else "normal"

    belief = penalty(np.zeros(p))
    information = quadratic.information + belief.information
    values, vectors = np.linalg.eigh(information)
    if values[0] <= _TOO_LITTLE * values[-1]:
        raise ValueError(
            f"the order says too little about {whitened.involved(vectors[:, 0])}; "
            "remove it, give a prior=, try method='npmle', or for a partial order take more draws"
        )
    covariance = (vectors / values) @ vectors.T
    beta = covariance @ (quadratic.score + belief.gradient)
    approximate = Estimate(beta, information, method)
    finding, doubts, better = check_approximation(problem, approximate, penalty, work.progress)
    facts["Approximation error"] = finding
    covariance, cautions = robust_covariance(problem, beta, covariance, penalty)
    notes = *sampling_notes, *doubts, *inspection_notes(problem)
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
        moments=moments,
        params_mcse=params_mcse,
        better=better,
    )


def latent_statistic(moments: Moments, x: Array, *, with_parts: bool) -> _core.Statistic:
    """Q(0) when row rows[i] of x has rank ranks[i], and if asked its score and information."""
    n, p = x.shape

    def evaluate(ranks: Array, rows: Array) -> Array:
        order = np.empty(n, int)
        order[ranks.astype(int)] = rows
        found = moments.quadratic(x[order])
        parts = (found.score, found.information.ravel()) if with_parts else ()
        return np.concatenate([[found.gain()], *parts])

    width = 1 + p + p * p if with_parts else 1
    return _core.python_statistic(n, width, evaluate)


def _average(draws: Draws, columns: int, p: int) -> tuple[Quadratic, Array]:
    """The rule for ties made general, and each draw's influence on the maximiser.

    Over the extensions, the score is averaged, and its variance is information lost. A column after
    the first `p` is an offset.
    """
    scores = draws.values[:, 1 : 1 + columns]
    informations = draws.values[:, 1 + columns :].reshape(-1, columns, columns)
    weights = draws.layout.shares(len(scores))
    mean_score = weights @ scores
    deviations = scores - mean_score
    lost = (deviations.T * weights) @ deviations
    mean = Quadratic(mean_score, np.tensordot(weights, informations, 1) - lost)

    # The Monte Carlo errors follow by the delta method, from each draw's term in s - Ib = 0.
    beta = np.r_[mean.first(p).maximiser(), np.ones(columns - p)]
    residuals = scores - informations @ beta + deviations * (deviations @ beta)[:, None]
    return mean, residuals[:, :p] @ np.linalg.pinv(mean.first(p).information)


def inspection_notes(problem: RankLikelihoodProblem) -> tuple[str, ...]:
    """Warns if what hides the order depends on the covariates."""
    if problem.order.is_total:
        return ()
    return check_inspection(problem.data, problem.data.design.matrix(), COX_TEST)
