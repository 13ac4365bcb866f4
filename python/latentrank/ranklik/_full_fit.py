"""The linear model for ranks by the full likelihood, with the transformation estimated too."""

from dataclasses import dataclass

from .._base.aliases import Array
from .._base.work import Work
from ..inference._outliers import naming_outliers
from ..likelihood._maximise import maximise
from ..likelihood._regression import fit_regression
from ..likelihood.steps._regression import StepRegression
from ._cautions import one_sided_items, refuse_unconnected, step_notes, weight_notes
from ._clusters import cluster_cautions
from ._fit import RankLikelihoodFit
from ._problem import RankLikelihoodProblem


@dataclass(frozen=True, eq=False, kw_only=True)
class FullFit(RankLikelihoodFit):
    def reduced_llf(self, span: Array) -> float:
        problem = self.problem
        z = self.whitened.matrix @ span
        return maximise(StepRegression(problem.likelihood, z, problem.solver_offset)).refitted_llf()


def fit_full(problem: RankLikelihoodProblem, work: Work) -> FullFit:
    likelihood = StepRegression(problem.likelihood, problem.whitened.matrix, problem.solver_offset)
    if problem.is_stratified:
        refuse_unconnected(problem)
    with naming_outliers(problem.data.design):
        found = fit_regression(likelihood, problem.whitened, work, units=problem.clusters)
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
