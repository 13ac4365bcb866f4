"""What makes a fit with smooth baselines impossible or doubtful."""

import numpy as np

from ...._base.warnings import ApproximationWarning, DataWarning, warn
from ....likelihood._maximum import Maximum
from ....likelihood.smooth._bias_reduction import leading_bias
from ....likelihood.smooth._likelihood import SmoothLikelihood, SmoothRows
from ....likelihood.smooth._solver import at_bound
from ..problem._gaps import in_stratum
from ..problem._problem import SurvivalProblem

#: A bias of so many standard errors takes the coverage of a 95% interval down to 91%.
_GRAVE_BIAS = 0.6
#: Chance alone seldom costs so much log-likelihood at a bound.
_GRAVE_COST = 4.0


def refuse_common_time(rows: SmoothRows, where: list[str]) -> None:
    cause = _common_time(rows, where)
    if cause is not None:
        raise ValueError(
            f"the likelihood has no maximum, since {cause}; "
            "use baseline='exponential', or for the coefficients alone fit(bias_reduction=True)"
        )


def _common_time(rows: SmoothRows, where: list[str]) -> str | None:
    """If one time lies in every row's interval, a curve that falls all at once there fits best."""
    if rows.is_truncated or rows.form.is_accelerated:
        return None
    latest_start, first_end = np.full((2, len(where)), [[-np.inf], [np.inf]])
    np.maximum.at(latest_start, rows.strata, rows.places[:, 0])
    np.minimum.at(first_end, rows.strata, rows.places[:, 1])
    for stratum in np.flatnonzero(latest_start <= first_end):
        if rows.form.bases[stratum].rising.any():
            return (
                f"all the intervals{where[stratum]} reach the time "
                f"{rows.form.times(first_end[stratum]):g}, and every event may have come then"
            )
    return None


def refuse_one_time(problem: SurvivalProblem, rows: SmoothRows) -> None:
    """One time fixes a chance for each row, but not how widely the times spread around it."""
    seen = rows.places[np.isfinite(rows.places)]
    has_scale = rows.form.is_accelerated and len(rows.form)
    if has_scale and np.ptp(seen) == 0 and np.ptp(problem.offset) == 0:
        raise ValueError(
            f"every row was inspected at {rows.form.times(seen[0]):g} alone, which does not "
            "determine the scale; use distribution='exponential', or IntervalCensoredCox"
        )


def smooth_cautions(
    problem: SurvivalProblem, likelihood: SmoothLikelihood, found: Maximum, reduces_bias: bool
) -> list[str]:
    """Notes for the summary. The graver ones are raised as warnings too."""
    if not found.converged:
        return []
    rows = likelihood.rows
    notes = held_flat(problem, likelihood, found)
    if reduces_bias:
        notes += _unknown_shape(problem, rows)
    if len(problem.whitened.names) == problem.whitened.intercepts:
        return notes
    if reduces_bias:
        return notes + _perfect_fit(problem, rows, found)
    return notes + _bias(problem, likelihood, found)


def held_flat(problem: SurvivalProblem, likelihood: SmoothLikelihood, found: Maximum) -> list[str]:
    """Whether keeping each of a spline's parts from falling has cost much likelihood."""
    family, theta = problem.family, np.r_[found.solution.beta, found.solution.baseline]
    if family is None or family.name != "spline" or not at_bound(likelihood, theta).any():
        return []
    point = likelihood.at(theta)
    pressure = np.where(at_bound(likelihood, theta), np.minimum(point.gradient, 0), 0)
    cost = pressure @ np.linalg.lstsq(point.information, pressure)[0] / 2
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
    strata = problem.data.strata
    cause = _common_time(rows, [in_stratum(strata, code) for code in range(len(strata.labels))])
    if cause is None:
        return []
    message = (
        f"{cause}. The coefficients hold, but the data say nothing of the curve's shape, "
        "so predictions and their limits mean nothing; for those use baseline='npmle'"
    )
    return [warn(message, DataWarning)]


def _perfect_fit(problem: SurvivalProblem, rows: SmoothRows, found: Maximum) -> list[str]:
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


def _bias(problem: SurvivalProblem, likelihood: SmoothLikelihood, found: Maximum) -> list[str]:
    whitened, solution = problem.whitened, found.solution
    count = len(solution.beta)
    variances = np.sum(whitened.basis @ found.covariance[:count, :count] * whitened.basis, axis=1)
    errors = np.sqrt(np.maximum(variances, np.finfo(float).tiny))
    # The bias is about the estimate times the parameters for each unit of information, so it is
    # not worth a pass over the rows where that is tiny.
    largest_z = np.abs(whitened.basis @ solution.beta / errors)[whitened.intercepts :].max()
    if len(found.covariance) * (1 + largest_z) < 0.05 * _informative_weight(likelihood.rows):
        return []
    bias = leading_bias(likelihood, np.r_[solution.beta, solution.baseline])
    # Too many parameters push estimates away from 0. A pull the other way is the noise of outliers.
    in_errors = whitened.basis @ bias[:count] * np.sign(whitened.basis @ solution.beta) / errors
    in_errors[: whitened.intercepts] = 0
    worst = int(np.argmax(in_errors))
    if not in_errors[worst] >= _GRAVE_BIAS:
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
