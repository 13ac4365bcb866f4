"""The likelihood of a regression for censored values, and its fit with errors and warnings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from .._base.aliases import Array
from .._base.warnings import warn
from .._base.work import Progress, Work
from ..inference._whitening import Whitened
from ..inference._wide import Matrix
from ._covariance import FLAT, Expansion, Spectrum, at_bound, inverse_information, sandwich
from ._likelihood import Likelihood, Point
from ._maximise import TOLERANCE, USUAL_STOPPING, Maximum, Solution, Stopping, maximise
from ._row_hazards import RowHazards


class RegressionLikelihood(Likelihood):
    """Of the coefficients of a whitened design, and then of any baseline's parameters.

    Subclasses are dataclasses, so that ``replace`` gives the same rows under another design.
    """

    z: Matrix
    offset: Array | float
    #: What a summary calls the method, and its standard errors where they are no sandwich.
    name = "full likelihood"
    errors = "inverse information"
    #: Whether a finite maximum means that the likelihood falls without limit on every side.
    is_concave = False

    @property
    def count(self) -> int:
        """That of the coefficients."""
        return self.z.shape[1]

    def predictor(self, beta: Array) -> Array:
        return self.z @ beta + self.offset

    def under(self, z: Matrix, offset: Array | float) -> Self:
        return replace(self, z=z, offset=offset)  # type: ignore[type-var]

    def refuse_hopeless(self, where: list[str]) -> None:
        """Before any search. `where` has, by stratum, the words that place a finding in it."""

    def can_be_fitted(self) -> bool:
        """Whether a search may begin on resampled rows, which have passed no other check."""
        return True

    def search(self, stopping: Stopping, progress: Progress | None) -> Maximum:
        """For the estimate."""
        return maximise(self, stopping, progress)

    def judge(self, found: Maximum, tolerance: float) -> "Judgement":
        return Judgement(self, found, tolerance)

    def runaway(self, found: Maximum, spectrum: Spectrum) -> Array | None:
        """The direction in which the coefficients run off, if there is no finite maximum."""
        return spectrum.weakest[: self.count] if abs(spectrum.least) < FLAT else None

    def covariance(self, point: Point) -> Array:
        return inverse_information(self, point)

    def solution(self, found: Maximum) -> Solution:
        """What is stored of a maximum."""
        beta, baseline = np.split(found.point.theta, [self.count])
        drift = found.step[: self.count]
        return Solution(baseline, beta, found.point.value, found.gap, found.iterations, drift)

    def point(self, solution: Solution) -> Point:
        """The way back."""
        return self.at(self.parameters(solution))

    def parameters(self, solution: Solution) -> Array:
        """Those that have a covariance."""
        return np.r_[solution.beta, solution.baseline][: sum(map(len, self.blocks))]

    def restricted(self, solution: Solution, span: Array, shift: Array) -> Maximum:
        """The maximum among the coefficients ``shift + span @ free``, for likelihood ratios."""
        return maximise(self.under(self.z @ span, self.predictor(shift)))

    def rescaled(self, llf: float, scale: float) -> float:
        """What a log-likelihood becomes when every weight is multiplied by `scale`."""
        return scale * llf

    def footing(self) -> tuple[Any, ...]:
        """What two likelihoods must share to be compared."""
        return (type(self).__name__,)

    def hazards(self, solution: Solution) -> RowHazards:
        """For residuals and imputations."""
        raise ValueError("this model has no residuals or imputations")

    def drift(self, solution: Solution, intercepts: int) -> Expansion:
        """In a trend with time of each coefficient after the intercept, with all else free."""
        raise ValueError("this model has no test of proportionality")


@dataclass(frozen=True)
class Judgement:
    """The signs that a search has found no estimate."""

    likelihood: RegressionLikelihood
    found: Maximum
    tolerance: float

    separation_remedy: ClassVar[str] = "use a likelihood-ratio test, or merge or remove the term"

    @cached_property
    def spectrum(self) -> Spectrum:
        point = self.found.point
        return Spectrum(self.likelihood, point, at_bound(self.likelihood, point.theta))

    @cached_property
    def runaway(self) -> Array | None:
        return self.likelihood.runaway(self.found, self.spectrum) if self.likelihood.count else None

    @property
    def is_sound(self) -> bool:
        """Whether the coefficients are finite, unique and found."""
        is_top = self.found.gap <= self.tolerance and self.spectrum.least > FLAT
        return is_top and self.runaway is None

    def refuse(self, whitened: Whitened, where: list[str]) -> None:
        """A maximum that is not unique."""
        is_level = self.found.point.is_finite and abs(self.spectrum.least) < FLAT
        if is_level and self.runaway is None:
            raise ValueError(
                f"the data say nothing about {whitened.involved(self.spectrum.weakest)}: "
                "it does not vary among rows whose order is known; remove it from the formula"
            )

    def complaint(self, whitened: Whitened, state: str) -> str:
        """The warning for a fit that is not sound."""
        if self.runaway is None or not self.runaway[whitened.intercepts :].any():
            return warn(f"the fit is {state}{self.likely_cause()}", ConvergenceWarning)
        slopes = self.runaway * (np.arange(len(self.runaway)) >= whitened.intercepts)
        message = (
            "separation: the likelihood keeps rising "
            f"as the coefficient of {whitened.involved(slopes)} goes to infinity, "
            "as when a group is wholly censored or wholly earlier. "
            f"Its estimate and Wald test mean nothing; {self.separation_remedy}"
        )
        return warn(message, PerfectSeparationWarning)

    def likely_cause(self) -> str:
        return (
            "; a parameter may be infinite, or a covariate may have extreme outliers. "
            "Raise maxiter or simplify the model"
        )

    def remarks(self, where: list[str]) -> list[str]:
        """Warnings on a fit that is sound."""
        return []


@dataclass(frozen=True)
class Fitted:
    """For the whitened coefficients."""

    solution: Solution
    #: Of the coefficients, followed by the parameters of smooth baselines.
    covariance: Array
    converged: bool
    #: How the fit ended, as a summary prints it.
    state: str
    notes: tuple[str, ...]


def fit_regression(
    likelihood: RegressionLikelihood,
    whitened: Whitened,
    work: Work,
    stopping: Stopping = USUAL_STOPPING,
    units: Array | None = None,
    where: list[str] | None = None,
) -> Fitted:
    """With a warning if there is no estimate. Given independent `units`, errors are a sandwich."""
    where = where or [""]
    likelihood.refuse_hopeless(where)
    with work.bar("iterations") as progress:
        found = likelihood.search(stopping, progress)
    is_robust = units is not None and len(found.point.theta) > 0
    scores = likelihood.scores(found.point) if is_robust else None

    judgement, solution = likelihood.judge(found, stopping.tolerance), likelihood.solution(found)
    judgement.refuse(whitened, where)
    converged, state = judgement.is_sound, solution.describe(stopping.tolerance)
    notes = judgement.remarks(where) if converged else [judgement.complaint(whitened, state)]
    if not converged and found.gap <= stopping.tolerance:
        state = "NOT converged: there is no finite maximum"

    covariance = likelihood.covariance(found.point)
    if units is not None and is_robust:
        covariance = sandwich(covariance, scores, units)
    return Fitted(solution, covariance, converged, state, tuple(notes))


def finite_maximum(likelihood: RegressionLikelihood, work: Work) -> Solution | None:
    """The estimate, or without a word None if it is infinite, not unique or not reached."""
    if not likelihood.can_be_fitted():
        return None
    with work.bar("iterations") as progress:
        found = likelihood.search(USUAL_STOPPING, progress)
    return likelihood.solution(found) if likelihood.judge(found, TOLERANCE).is_sound else None


def refuse_unordered(cause: str) -> NoReturn:
    raise ValueError(
        f"no row is known to come before another, since {cause}; "
        "the coefficients cannot be estimated"
    )
