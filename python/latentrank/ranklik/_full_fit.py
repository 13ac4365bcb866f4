"""The linear model for ranks by the full likelihood, with the transformation estimated too."""

from dataclasses import dataclass
from functools import cached_property

from .._base.aliases import Array
from .._base.work import Work
from ..inference._outliers import naming_outliers
from ..likelihood._maximum import maximise
from ..likelihood.steps._solver import refit
from ._cautions import one_sided_items, refuse_unconnected, step_notes, weight_notes
from ._clusters import cluster_cautions
from ._fit import RankLikelihoodFit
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
    elif found.converged:
        notes += step_notes(problem, found.solution, found.covariance)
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
