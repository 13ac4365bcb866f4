"""What the fits of the linear model for ranks share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.warnings import ApproximationWarning, warn
from ..inference._regression import RegressionFit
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
