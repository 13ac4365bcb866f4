"""The linear model for ranks by the full likelihood, with the transformation estimated too."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.aliases import Array
from .._base.warnings import ApproximationWarning, warn
from .._base.work import Work
from ..inference._outliers import naming_outliers
from ..likelihood._maximum import Maximum, maximise
from ..likelihood._solver import refit
from ._clusters import cluster_cautions
from ._fit import RankLikelihoodFit, weight_notes
from ._no_maximum import one_sided_items, refuse_unconnected
from ._problem import RankLikelihoodProblem


@dataclass(frozen=True, eq=False, kw_only=True)
class FullFit(RankLikelihoodFit):
    @cached_property
    def llnull(self) -> float:
        return refit(self.problem.likelihood, None, self.problem.solver_offset)

    def reduced_llf(self, span: Array) -> float:
        problem = self.problem
        return refit(problem.likelihood, self.whitened.matrix @ span, problem.solver_offset)


def fit_full(problem: RankLikelihoodProblem, work: Work) -> FullFit:
    likelihood, offset = problem.likelihood, problem.solver_offset
    if problem.is_stratified:
        refuse_unconnected(problem)
    with naming_outliers(problem.data.design):
        found = maximise(likelihood, problem.whitened, offset, work, clusters=problem.clusters)
    notes = [*found.notes, *cluster_cautions(problem), *weight_notes(problem)]
    if not found.converged and (items := one_sided_items(problem)):
        notes.append(f"Note: {items}.")
    elif problem.is_stratified:
        notes += _small_strata(problem, found)
    return FullFit(
        data=problem.data,
        notes=tuple(notes),
        whitened=problem.whitened,
        beta=-found.solution.beta,  # The solver's coefficients raise the chance of small values.
        covariance=found.covariance,
        llf=found.solution.llf,
        converged=found.converged,
        problem=problem,
        facts={"Method": "full likelihood, with the transformation estimated", "Fit": found.state},
    )


def _small_strata(problem: RankLikelihoodProblem, found: Maximum) -> list[str]:
    """Warns if estimating a transformation for each stratum inflates the coefficients."""
    rankings = problem.rankings
    steps = np.maximum.reduceat(rankings.last, rankings.starts[:-1])
    inflation = (2 + np.log(steps)).sum() / rankings.sizes.sum()
    beta, basis = found.solution.beta, problem.whitened.basis
    if problem.offset is not None:  # The whole predictor is inflated, offset and all.
        shares = problem.weights / problem.weights.sum()
        beta = beta - (shares * problem.offset) @ problem.whitened.matrix
    errors = np.sqrt(np.einsum("ij,ij->i", basis @ found.covariance, basis))
    shift = inflation / (1 + inflation) * np.abs(basis @ beta / errors).max()
    if inflation < 0.2 and shift < 0.5:
        return []
    message = (
        "the strata are small, and a transformation for each makes the coefficients too large, "
        f"perhaps by {inflation:.0%}, however many strata there are; use method='exact'"
    )
    return [warn(message, ApproximationWarning)]
