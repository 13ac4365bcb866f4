"""What the fits of the linear model for ranks share, and the fit by the full likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.warnings import ApproximationWarning, warn
from .._base.work import Work
from ..inference._outliers import naming_outliers
from ..inference._regression import RegressionFit
from ..likelihood._maximise import maximise
from ..likelihood._regression import fit_regression
from ..likelihood.steps._regression import StepRegression
from ._cautions import one_sided_items, refuse_unconnected, step_notes, weight_notes
from ._clusters import cluster_cautions
from ._problem import RankLikelihoodProblem
from ._rankings import UNSEEN


@dataclass(frozen=True, eq=False, kw_only=True)
class RankLikelihoodFit(RegressionFit):
    problem: RankLikelihoodProblem
    #: The summary's lines on the method.
    facts: dict[str, Any]
    #: The Monte Carlo errors of the user's coefficients and of the log-likelihood.
    params_mcse: Array | float = 0.0
    llf_mcse: float = 0.0

    def footing(self) -> tuple[Any, ...]:
        problem, order = self.problem, self.problem.order
        rows = order.first, order.last, self.data.weights, self.data.strata.codes, problem.offset
        return self.facts["Method"], problem.errors, *rows

    def gain(self, columns: Array) -> float:
        if self.problem.clusters is not None:
            message = "a likelihood ratio takes no account of cluster(); use wald_test_terms()"
            warn(message, ApproximationWarning)
        return self._gain(columns)

    def _gain(self, columns: Array) -> float:
        return super().gain(columns)

    def dimension(self, columns: Array) -> int:
        """A prior admits contrasts that no ranking can see, and they are not tested."""
        if not self.has_prior or not columns.size:
            return columns.shape[1]
        span = self.whitened.span(columns)
        return int(
            np.sum(np.linalg.eigvalsh(span.T @ self.problem.seen_products @ span) > UNSEEN**2)
        )

    def comparable_design(self) -> Array:
        z = self.whitened.z
        return self.problem.centred(z) if self.problem.is_stratified else z


@dataclass(frozen=True, eq=False, kw_only=True)
class FullFit(RankLikelihoodFit):
    """The transformation is estimated too."""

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
