"""Sandwich errors for a rank likelihood, when the rows of a cluster may depend on one another."""

import numpy as np

from .._base.aliases import Array
from ..formula.terms._variables import Timed
from ..inference._wide import group_sums
from ..likelihood._covariance import sandwich
from ..likelihood._units import Units
from ..likelihood._wrappers import Penalty
from ..likelihood.steps._partial import PartialLikelihood
from ._problem import RankLikelihoodProblem
from ._simulated import rough_slopes


def robust_covariance(
    problem: RankLikelihoodProblem,
    beta: Array,
    covariance: Array,
    prior: Penalty,
    unit_slopes: Array | None = None,
) -> tuple[Array, list[str]]:
    """The sandwich and its warnings; without clusters, the covariance as it is.

    Unless they are given, the rank likelihood's `unit_slopes` are found roughly. A single stratum,
    whose score is 0, can do without them.
    """
    clusters = problem.clusters
    if clusters is None:
        return covariance, []
    if unit_slopes is None and problem.is_stratified:
        unit_slopes = rough_slopes(problem, beta)
    if unit_slopes is not None and Units(clusters, True).within(problem.data.strata).max() == 1:
        scores = problem.summed_scores(unit_slopes, clusters)
        clusters = np.arange(len(scores))
    else:
        scores = _row_influences(problem, beta, unit_slopes)
    robust = sandwich(covariance, scores, clusters, prior(beta).information)
    return robust, cluster_cautions(problem)


def _row_influences(
    problem: RankLikelihoodProblem, beta: Array, unit_slopes: Array | None
) -> Array:
    """Each row's part in the score, given that it also moves the ranks of the others.

    Under Cox's model those are Lin and Wei's (1989) residuals. Otherwise they are the full
    likelihood's, which agree with the rank likelihood's in large strata. Each stratum's are
    corrected to add up to its true score.
    """
    response, strata = problem.data.response, problem.data.strata.codes
    if not isinstance(response, Timed):
        raise ValueError(
            f"under {response.name}, each level of cluster() must hold whole strata; "
            "add strata(), or remove cluster()"
        )
    z, weights = problem.whitened.matrix, problem.weights
    eta = z @ -beta + problem.solver_offset
    if problem.law == "extreme" and response.keys().is_right_censored:
        partial = PartialLikelihood.of(response.keys(), strata, weights, "efron")
        influences = -partial.at(eta).scores(z) * weights[:, None]
    else:
        baseline = problem.transformation(eta).baseline
        native = problem.likelihood.native(z, problem.solver_offset)
        influences = -native.profile(baseline, -beta, True)[1]
    wanted = 0.0 if unit_slopes is None else problem.summed_scores(unit_slopes, strata)
    shortfall = wanted - group_sums(influences, strata)
    return influences + shortfall[strata] * problem.shares[:, None]


def cluster_cautions(problem: RankLikelihoodProblem) -> list[str]:
    if problem.clusters is None:
        return []
    whitened, order = problem.whitened, problem.order
    columns = (problem.centred(whitened.matrix @ loadings) for loadings in whitened.basis)
    parts = (problem.weights * column for column in columns)
    below, above = order.below_and_above()
    rate = min(np.mean(below > 0), np.mean(above > 0))
    units = Units(problem.clusters, True)
    few = units.too_few(whitened.names, parts, float(rate))
    return few + units.split_strata(problem.data.strata)
