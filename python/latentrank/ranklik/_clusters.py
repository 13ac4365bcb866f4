"""Sandwich errors for a rank likelihood, when the rows of a cluster may depend on one another."""

import numpy as np
from scipy import sparse

from .._base.aliases import Array
from ..formula.terms._variables import Timed
from ..inference._wide import combine_rows, dense, group_sums
from ..likelihood._units import Units
from ..likelihood.steps._partial import PartialLikelihood
from ._pettitt import Quadratic
from ._problem import RankLikelihoodProblem


def _holds_whole_strata(problem: RankLikelihoodProblem) -> bool:
    assert problem.clusters is not None
    return bool(Units(problem.clusters, True).within(problem.data.strata).max() == 1)


def robust_covariance(
    problem: RankLikelihoodProblem,
    beta: Array,
    covariance: Array,
    belief: Quadratic,
    unit_scores: Array | None,
) -> tuple[Array, list[str]]:
    """The sandwich and its warnings; without clusters, the covariance as it is.

    A single stratum, whose score is 0, can do without the rank likelihood's `unit_scores`.
    """
    if problem.clusters is None:
        return covariance, []
    if _holds_whole_strata(problem):
        assert unit_scores is not None
        totals = _summed(problem, problem.clusters, unit_scores)
    else:
        totals = group_sums(_row_influences(problem, beta, unit_scores), problem.clusters)
    spread = totals.T @ totals + belief.information
    return covariance @ spread @ covariance, cluster_cautions(problem)


def _summed(problem: RankLikelihoodProblem, groups: Array, unit_scores: Array) -> Array:
    """The score of each group of whole strata. A unit lies in one stratum."""
    rows = problem.rankings.rows
    shape = int(groups.max()) + 1, len(groups)
    weights = sparse.csr_array((unit_scores, (groups[rows], rows)), shape=shape)
    return dense(combine_rows(weights, problem.whitened.matrix))


def _row_influences(
    problem: RankLikelihoodProblem, beta: Array, unit_scores: Array | None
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
    wanted = 0.0 if unit_scores is None else _summed(problem, strata, unit_scores)
    shortfall = wanted - group_sums(influences, strata)
    return (
        influences + shortfall[strata] * (weights / np.bincount(strata, weights)[strata])[:, None]
    )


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
