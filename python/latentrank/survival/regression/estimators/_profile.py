"""Confidence limits that invert the likelihood-ratio test of one coefficient."""

import numpy as np
from scipy import optimize

from ._fit import SurvivalFit


def profile_limit(fit: SurvivalFit, j: int, side: int, critical: float) -> float:
    """Where the root of coefficient j's likelihood ratio reaches `critical`, on side -1 or 1."""
    problem, whitened = fit.problem, fit.whitened
    fit.require_likelihood_ratios()
    others = whitened.span(np.delete(np.eye(len(fit.beta)), j, axis=1))
    direction = np.linalg.inv(whitened.basis)[:, j]
    # Without what the other columns explain, each refit starts near its answer.
    direction -= others @ (direction @ others)
    refit = fit.estimator.restriction(problem, fit.solution, others)

    def excess(value: float) -> float:
        llf = refit(value * direction)
        return np.sqrt(max(2 * (fit.llf - llf), 0)) - critical

    estimate = fit.params[j]
    error = np.sqrt(abs(fit.cov_params[j, j]))
    # How far a unit of the coefficient spreads the rows' links.
    column = whitened.matrix @ direction
    spread = np.abs(column).max() if j < whitened.intercepts else np.ptp(column)
    if problem.is_accelerated and len(fit.solution.baseline):
        spread /= np.exp(fit.solution.baseline.max())
    is_finite = fit.converged and fit.estimator.is_concave
    if not is_finite and error * spread > 300 and side * estimate > 0:  # It has run off this way.
        return side * np.inf

    # Step outwards until the limit is bracketed. Unless it is known to be finite, go gently, and
    # only until the predictor spans too much to matter.
    farthest = np.inf if is_finite else 200 / spread
    longest_step = np.inf if is_finite else 5 / spread
    inner = estimate
    step = np.fmin(critical * error or np.inf, 2 / spread)
    while abs(inner - estimate) < farthest:
        outer = inner + side * step
        if excess(outer) > 0:
            return float(optimize.brentq(excess, inner, outer, xtol=1e-6 * step))
        inner = outer
        step = min(2 * step, longest_step)
    return side * np.inf
