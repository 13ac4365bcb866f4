"""What makes a fit with step baselines doubtful. The graver notes are raised as warnings too."""

from dataclasses import replace

import numpy as np

from ...._base.thresholds import GRAVE_BIAS
from ...._base.warnings import ApproximationWarning, DataWarning, warn
from ....likelihood._covariance import standard_errors
from ....likelihood._maximise import maximise
from ....likelihood._regression import Fitted
from ....likelihood._units import in_stratum
from ....likelihood.steps._bias import AMPLE_INFORMATION, StepBias
from ....likelihood.steps._episode_regression import EpisodeRegression
from ....likelihood.steps._episodes import EpisodeSteps
from ....likelihood.steps._partial import is_bracketed
from ....likelihood.steps._partial_regression import PartialRegression
from ....likelihood.steps._regression import ProfiledLikelihood
from ..problem._problem import SurvivalProblem
from ._random_strata import random_strata_obstacle

#: What an unread change takes from a coefficient, for each unit of its relative variance. Monthly
#: covariates that were read quarterly, on 100 to 1,000 subjects, gave 0.55 to 0.66.
_UNREAD_SHARE = 0.6
_SMOOTHER = (
    "Make the model with baseline='spline', which needs positive times, and call "
    "fit(bias_reduction=True); or fit with cov_type='bootstrap' and call "
    "conf_int(method='bias-corrected')"
)
_SMOOTHER_OR_MERGED = (
    "Make the model with baseline='spline' and call fit(bias_reduction=True), "
    "after merging small strata or putting cluster() for strata()"
)


def step_cautions(
    problem: SurvivalProblem, likelihood: ProfiledLikelihood, found: Fitted
) -> list[str]:
    notes = _bias(problem, likelihood, found)
    if isinstance(likelihood, EpisodeRegression):
        notes += _unread_changes(problem, likelihood.rows, found)
    emptied = likelihood.emptied()
    if emptied is None:
        return notes
    stratum, time = emptied
    where = in_stratum(problem.data.strata, stratum)
    message = (
        f"nobody at risk is known to survive time {time:g}{where}, "
        "though others enter later, so the baseline falls to 0 there. "
        "The coefficients hold; for curves, start follow-up later"
    )
    return [*notes, warn(message, DataWarning)]


def _bias(problem: SurvivalProblem, likelihood: ProfiledLikelihood, found: Fitted) -> list[str]:
    if not problem.whitened.names:
        return []
    if not (np.isfinite(found.covariance).all() and np.isfinite(found.solution.beta).all()):
        return []  # The fit has failed, and has said so.
    is_stratified = len(problem.data.strata.labels) > 1
    if not is_stratified and found.covariance.trace() < AMPLE_INFORMATION:
        return []
    ends, clustered = likelihood.ends(found.solution), problem.clusters is not None
    bias = StepBias.of(problem.whitened, ends, found.solution.beta, found.covariance, clustered)
    if is_stratified and bias.spoils_coverage:
        return bias.small_strata(_way_round(problem))
    if _has_partial(problem) or not found.converged:
        return []
    return bias.little_information(_SMOOTHER)


def _has_partial(problem: SurvivalProblem) -> bool:
    return problem.law == "extreme" and not is_bracketed(problem.keys).any()


def _way_round(problem: SurvivalProblem) -> str:
    if problem.changes:
        return _SMOOTHER_OR_MERGED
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


def _unread_changes(problem: SurvivalProblem, steps: EpisodeSteps, found: Fitted) -> list[str]:
    """Warns if covariates change between the times at which a step baseline can jump.

    A jump stands for the whole stretch since the place before, but meets only the covariates at its
    end. That is an error in the covariate, and so pulls its coefficient towards 0.
    """
    keys, basis = steps.keys, problem.whitened.basis
    later = np.flatnonzero(np.diff(keys.subject) == 0) + 1
    if not (len(later) and len(basis) and found.converged):
        return []
    x = problem.whitened.z @ problem.whitened.whiten(np.eye(len(basis)))
    earliest = keys.times[1]
    start = keys.left(keys.first).clip(min=earliest)
    place_before = keys.right(steps.key[steps.episodes.enter[later] - 1]).clip(min=earliest)
    # A change is taken to have come this much sooner than it did.
    early = problem.weights[later] * (start[later] - place_before)
    durations = problem.weights * (keys.right(keys.last).clip(min=earliest) - start)
    whole = np.maximum(durations @ x**2, np.finfo(float).tiny)
    shares = early @ (x[later] - x[later - 1]) ** 2 / whole * _UNREAD_SHARE

    errors = standard_errors(basis, found.covariance)
    in_errors = shares * np.maximum(np.abs(basis @ found.solution.beta) / errors, 1)
    worst = int(np.argmax(in_errors))
    if not in_errors[worst] >= GRAVE_BIAS:
        return []
    message = (
        f"{problem.whitened.names[worst]!r} changes between the times at which anyone is "
        "inspected, and a step baseline reads it only at those, which biases its coefficient "
        "towards 0; make the model with baseline='spline', which reads the whole path"
    )
    return [warn(message, ApproximationWarning)]


def tie_cautions(
    problem: SurvivalProblem, likelihood: PartialRegression, found: Fitted
) -> list[str]:
    """Whether it matters that Efron's method counts tied rows, and not their frequencies."""
    rows = likelihood.rows
    are_frequencies = problem.sandwich_units is None
    has_repeats = (rows.weights[rows.died] > 1).any()
    if not (likelihood.ties == "efron" and are_frequencies and has_repeats):
        return []
    convention = (
        "Efron's method counts tied rows and not their weights, as in R's coxph, "
        "so the fit is not that of repeated rows"
    )
    shift = _distance_from_repeated_rows(likelihood, found) if found.converged else 0
    if shift < GRAVE_BIAS:
        return [f"{convention}."]
    message = (
        f"{convention}, and lies about {shift:.1f} standard errors from it. "
        "If the weights count individuals, fit data.loc[data.index.repeat(weights)], "
        "or use method='full'"
    )
    return [warn(message, ApproximationWarning)]


def _distance_from_repeated_rows(likelihood: PartialRegression, found: Fitted) -> float:
    """In standard errors. One step of Newton's method tells whether a refit is needed."""
    repeated = replace(likelihood, rows=likelihood.rows.as_repeated_rows())
    point = repeated.point(found.solution)
    rough = np.sqrt(abs(point.gradient @ found.covariance @ point.gradient))
    if rough < GRAVE_BIAS / 4:
        return float(rough)
    change = maximise(repeated, first=point).point.theta - point.theta
    return float(np.sqrt(abs(change @ np.linalg.solve(found.covariance, change))))
