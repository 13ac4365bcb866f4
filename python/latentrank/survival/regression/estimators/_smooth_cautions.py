"""What makes a fit with smooth baselines impossible or doubtful."""

import numpy as np

from ...._base.thresholds import GRAVE_BIAS, INFLATION_IN_Z, NOTABLE_BIAS
from ...._base.warnings import ApproximationWarning, DataWarning, warn
from ....likelihood._covariance import at_bound, pressure, standard_errors
from ....likelihood._regression import Fitted
from ....likelihood.smooth._bias_reduction import BiasReduced, leading_bias
from ....likelihood.smooth._regression import SmoothRegression
from ....likelihood.smooth._rows import SmoothRows, common_time
from ..problem._problem import SurvivalProblem

#: Twice this cost at a bound is the 0.2% point of its chance law, half of chi-squared(1).
_GRAVE_COST = 4.0


def smooth_cautions(
    problem: SurvivalProblem, likelihood: SmoothRegression, found: Fitted
) -> list[str]:
    """Notes for the summary. The graver ones are raised as warnings too."""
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
    return notes + _bias(problem, likelihood, found)


def _held_flat(problem: SurvivalProblem, likelihood: SmoothRegression, found: Fitted) -> list[str]:
    """Whether keeping each of a spline's parts from falling has cost much likelihood."""
    family, theta = problem.family, np.r_[found.solution.beta, found.solution.baseline]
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


def _bias(problem: SurvivalProblem, likelihood: SmoothRegression, found: Fitted) -> list[str]:
    whitened, solution = problem.whitened, found.solution
    count = len(solution.beta)
    errors = standard_errors(whitened.basis, found.covariance[:count, :count])
    # The bias is about the estimate times the parameters for each unit of information, so it is
    # not worth a pass over the rows where that is tiny.
    largest_z = np.abs(whitened.basis @ solution.beta / errors)[whitened.intercepts :].max()
    if len(found.covariance) * (1 + largest_z) < NOTABLE_BIAS * _informative_weight(
        likelihood.rows
    ):
        return []
    bias = leading_bias(likelihood, np.r_[solution.beta, solution.baseline])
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


def _informative_weight(rows: SmoothRows) -> float:
    """That of the events, or of the rows known to survive some time if they are fewer."""
    return float((rows.weights @ np.isfinite(rows.places[:, :2])).min())
