"""What makes a fit doubtful, as notes for its summary. The graver ones are warnings too."""

from dataclasses import replace

import numpy as np

from ...._base.thresholds import GRAVE_BIAS, INFLATION_IN_Z, NOTABLE_BIAS
from ...._base.warnings import ApproximationWarning, DataWarning, warn
from ....likelihood._covariance import at_bound, pressure, standard_errors
from ....likelihood._episodes import last_needed
from ....likelihood._maximise import maximise
from ....likelihood._regression import Fitted, RegressionLikelihood
from ....likelihood._units import Units, in_stratum
from ....likelihood.smooth._bias_reduction import BiasReduced, leading_bias
from ....likelihood.smooth._regression import SmoothRegression
from ....likelihood.smooth._rows import SmoothRows, common_time
from ....likelihood.steps._bias import AMPLE_INFORMATION, StepBias
from ....likelihood.steps._episode_regression import EpisodeRegression, EpisodeSteps
from ....likelihood.steps._partial import is_bracketed
from ....likelihood.steps._partial_regression import PartialRegression
from ....likelihood.steps._regression import ProfiledLikelihood
from ..problem._problem import SurvivalProblem
from ._random_strata import random_strata_obstacle

#: Twice this cost at a bound is the 0.2% point of its chance law, half of chi-squared(1).
_GRAVE_COST = 4.0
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


def cautions(
    problem: SurvivalProblem, likelihood: RegressionLikelihood, found: Fitted
) -> list[str]:
    if isinstance(likelihood, SmoothRegression):
        return _smooth_cautions(problem, likelihood, found)
    if isinstance(likelihood, PartialRegression):
        return _tie_cautions(problem, likelihood, found)
    if isinstance(likelihood, ProfiledLikelihood):
        return _step_cautions(problem, likelihood, found)
    return []


def _smooth_cautions(
    problem: SurvivalProblem, likelihood: SmoothRegression, found: Fitted
) -> list[str]:
    if not found.converged:
        return []
    rows, reduces_bias = likelihood.rows, isinstance(likelihood, BiasReduced)
    notes = _held_flat(problem, likelihood, found)
    if reduces_bias:
        notes += _unknown_shape(problem, rows)
    if len(problem.whitened.names) == problem.whitened.intercepts:
        return notes
    if reduces_bias:
        return notes + _perfect_fit(problem, rows, found)
    return notes + _smooth_bias(problem, likelihood, found)


def _held_flat(problem: SurvivalProblem, likelihood: SmoothRegression, found: Fitted) -> list[str]:
    """Whether keeping each of a spline's parts from falling has cost much likelihood."""
    family, theta = problem.family, likelihood.parameters(found.solution)
    if family is None or family.name != "spline" or not at_bound(likelihood, theta).any():
        return []
    point = likelihood.at(theta)
    pressed = pressure(likelihood, point)
    cost = pressed @ np.linalg.lstsq(point.information, pressed)[0] / 2
    if not cost > _GRAVE_COST:
        return []
    message = (
        "the hazard bends more sharply than the spline can follow between its knots, "
        f"and keeping every part of it from falling costs about {cost:.0f} in log-likelihood; "
        "for curves, raise df, or compare them with baseline='npmle'"
    )
    has_allowance = family.df is None and family.knots is None
    return [f"Note: {message}." if has_allowance else warn(message, ApproximationWarning)]


def _unknown_shape(problem: SurvivalProblem, rows: SmoothRows) -> list[str]:
    cause = common_time(rows, problem.where)
    if cause is None:
        return []
    message = (
        f"{cause}. The coefficients hold, but the data say nothing of the curve's shape, "
        "so predictions and their limits mean nothing; for those use baseline='npmle'"
    )
    return [warn(message, DataWarning)]


def _perfect_fit(problem: SurvivalProblem, rows: SmoothRows, found: Fitted) -> list[str]:
    """Where the maximum has a scale of 0, the bias-reduced scale is no guide to the errors."""
    if not (rows.form.is_accelerated and len(rows.form)):
        return []
    centres = problem.whitened.z @ found.solution.beta + problem.offset
    reach = np.exp(found.solution.baseline)[rows.strata] / 2
    if ((centres < rows.places[:, 0] - reach) | (centres > rows.places[:, 1] + reach)).any():
        return []
    message = (
        "the covariates put every row in or next to its own interval, so the data do not "
        "determine the scale, and Wald errors may be far too small; use conf_int(method='profile')"
    )
    return [warn(message, ApproximationWarning)]


def _smooth_bias(
    problem: SurvivalProblem, likelihood: SmoothRegression, found: Fitted
) -> list[str]:
    whitened, solution = problem.whitened, found.solution
    count = len(solution.beta)
    errors = standard_errors(whitened.basis, found.covariance[:count, :count])
    # The bias is about the estimate times the parameters for each unit of information, so it is
    # not worth a pass over the rows where that is tiny.
    largest_z = np.abs(whitened.basis @ solution.beta / errors)[whitened.intercepts :].max()
    # The weight of the events, or of the rows known to survive some time if they are fewer.
    informative = (likelihood.rows.weights @ np.isfinite(likelihood.rows.places[:, :2])).min()
    if len(found.covariance) * (1 + largest_z) < NOTABLE_BIAS * informative:
        return []
    bias = leading_bias(likelihood, likelihood.parameters(solution))
    # Too many parameters push estimates away from 0. A pull the other way is the noise of outliers.
    in_errors = whitened.basis @ bias[:count] * np.sign(whitened.basis @ solution.beta) / errors
    in_errors[: whitened.intercepts] = 0
    worst = int(np.argmax(in_errors))
    if not INFLATION_IN_Z * in_errors[worst] >= GRAVE_BIAS:
        return []
    message = (
        "these data hold little information for so many parameters, which biases the coefficients; "
        f"for {whitened.names[worst]!r} the bias is roughly {in_errors[worst]:.1f} "
        "standard errors. Use fit(bias_reduction=True)"
    )
    return [warn(message, ApproximationWarning)]


def _step_cautions(
    problem: SurvivalProblem, likelihood: ProfiledLikelihood, found: Fitted
) -> list[str]:
    notes = _step_bias(problem, likelihood, found)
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


def _step_bias(
    problem: SurvivalProblem, likelihood: ProfiledLikelihood, found: Fitted
) -> list[str]:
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
    durations = problem.weights * (keys.right(last_needed(keys)).clip(min=earliest) - start)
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
        "towards 0; make the model with baseline='spline', which reads it at all times"
    )
    return [warn(message, ApproximationWarning)]


def _tie_cautions(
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


def sandwich_cautions(problem: SurvivalProblem, splits_strata: bool) -> list[str]:
    """`splits_strata` says that the rows of a stratum share their scores."""
    if problem.sandwich_units is None:
        return []
    notes = []
    if problem.has_sampling_weights:
        notes.append(
            "The weights are not whole numbers, so they are read as sampling weights: "
            "their scale does not matter, and there are no likelihood-ratio tests."
        )
    whitened, keys = problem.whitened, problem.keys
    parts = (problem.weights * (whitened.matrix @ loadings) for loadings in whitened.basis)
    rate = min(np.mean(~keys.is_open), np.mean(keys.low > keys.low.min()))
    units = Units(problem.sandwich_units, problem.clusters is not None)
    notes += units.too_few(whitened.names, parts, float(rate))
    if splits_strata and whitened.names:
        notes += units.split_strata(problem.data.strata)
    return notes
