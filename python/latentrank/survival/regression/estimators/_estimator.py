"""The ways to estimate a survival regression, behind one interface.

Fits, intervals, tests and predictions ask an `Estimator`, and never which one it is.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeAlias

from ...._base.aliases import Array
from ...._base.storage import Stored
from ...._base.work import Work
from ....likelihood._expansion import Expansion
from ....likelihood._maximum import Maximum
from ....likelihood._row_hazards import RowHazards
from ....likelihood._solver import Solution, Stopping
from ....likelihood.steps._baseline import StepBaseline
from ....order._keys import Keys
from ..problem._gaps import Gaps
from ..problem._problem import SurvivalProblem

#: Makes an estimator for the keys, strata and weights of some rows.
Recipe: TypeAlias = Callable[[Keys, Array, Array], "Estimator"]
#: Gives the largest log-likelihood among the coefficients of a span, shifted by its argument.
Restriction: TypeAlias = Callable[[Array], float]


class Estimator(Stored, ABC):
    """A likelihood of some rows, and what can be done with it under any design `z`."""

    #: What a summary calls its standard errors, where they are no sandwich.
    errors: ClassVar[str]
    #: Whether a finite maximum means that the likelihood falls without limit on every side.
    is_concave: ClassVar[bool]
    #: Whether the baseline drops out, so that strata may be as small as pairs.
    is_conditional: ClassVar[bool]

    @property
    def reduces_bias(self) -> bool:
        """Whether the estimate is moved off the maximum to remove its bias."""
        return False

    @property
    @abstractmethod
    def name(self) -> str:
        """What a summary calls the method."""

    @property
    @abstractmethod
    def recipe(self) -> Recipe:
        """The same method for other rows. It holds no data, so it is cheap to send to a worker."""

    def parameters(self, solution: Solution) -> Array:
        """Those that have a covariance: the coefficients, and then a smooth baseline's own."""
        return solution.beta

    @abstractmethod
    def maximise(self, problem: SurvivalProblem, work: Work, stopping: Stopping) -> Maximum:
        """The maximum under the problem's own design, with a warning if it has none."""

    @abstractmethod
    def cautions(self, problem: SurvivalProblem, found: Maximum) -> list[str]:
        """Notes on what makes this method doubtful here. The graver ones are raised too."""

    @abstractmethod
    def finite_maximum(self, z: Array, offset: Array, work: Work) -> Solution | None:
        """The maximum, or without a word None if it is infinite, not unique or not reached."""

    @abstractmethod
    def restriction(self, problem: SurvivalProblem, solution: Solution, span: Array) -> Restriction:
        """For likelihood ratios. The columns of `span` are orthonormal whitened directions."""

    @abstractmethod
    def rescaled(self, llf: float, scale: float) -> float:
        """What a log-likelihood becomes when every weight is multiplied by `scale`."""

    @abstractmethod
    def footing(self) -> tuple[Any, ...]:
        """What two estimators must share for their likelihoods to be compared."""

    @abstractmethod
    def baselines(self, problem: SurvivalProblem, solution: Solution) -> list[StepBaseline]:
        """By stratum, at its mean covariates."""

    @abstractmethod
    def gaps(self, problem: SurvivalProblem) -> Gaps:
        """Where the baselines cross times at which nobody is at risk."""

    @abstractmethod
    def hazard_bounds(self, solution: Solution) -> tuple[Array, Array]:
        """Under proportional hazards: the cumulative baseline hazard at each row's two ends."""

    @abstractmethod
    def hazards(self, problem: SurvivalProblem, solution: Solution) -> RowHazards:
        """For residuals and imputations."""

    @abstractmethod
    def expansion(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        """In the coefficients, with the baseline allowed for."""

    @abstractmethod
    def drift(self, problem: SurvivalProblem, solution: Solution) -> Expansion:
        """In a trend with time of each whitened coefficient, with all else allowed for."""
