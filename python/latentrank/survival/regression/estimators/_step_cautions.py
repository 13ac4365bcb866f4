"""What in a regression's data makes its usual inference doubtful."""

from collections.abc import Callable

import numpy as np

from ....likelihood._maximum import Maximum
from ....likelihood.steps._bias import AMPLE_INFORMATION, FittedEnds, StepBias
from ....likelihood.steps._partial import is_bracketed
from ..problem._problem import SurvivalProblem
from ._random_strata import random_strata_obstacle

_SMOOTHER = (
    "Make the model with baseline='spline', which needs positive times, and call "
    "fit(bias_reduction=True); or fit with cov_type='bootstrap' and call "
    "conf_int(method='bias-corrected')"
)


def cautions(
    problem: SurvivalProblem, found: Maximum, ends: Callable[[], FittedEnds], remedy: str = ""
) -> list[str]:
    """Notes for the summary, of which the graver are raised too. `remedy` replaces the usual."""
    if not problem.whitened.names:
        return []
    if not (np.isfinite(found.covariance).all() and np.isfinite(found.solution.beta).all()):
        return []  # The fit has failed, and has said so.
    is_stratified = len(problem.data.strata.labels) > 1
    if not is_stratified and found.covariance.trace() < AMPLE_INFORMATION:
        return []
    clustered = problem.clusters is not None
    bias = StepBias.of(problem.whitened, ends(), found.solution.beta, found.covariance, clustered)
    if is_stratified and bias.spoils_coverage:
        return bias.small_strata(remedy or _way_round(problem))
    if _has_partial(problem) or not found.converged:
        return []
    return bias.little_information(_SMOOTHER)


def _has_partial(problem: SurvivalProblem) -> bool:
    return problem.law == "extreme" and not is_bracketed(problem.keys).any()


def _way_round(problem: SurvivalProblem) -> str:
    if _has_partial(problem):
        return "Use fit(method='partial'), which has no such bias"
    obstacle = random_strata_obstacle(problem)
    if obstacle is None:
        return "Use conf_int(method='random-strata'), whose midpoints are the estimates"
    return (
        f"Here conf_int(method='random-strata') cannot correct it, since {obstacle}. "
        "For valid tests and intervals of the effects averaged over strata, "
        "drop strata() and give cluster() groups that hold whole strata"
    )
