"""Confidence limits that invert the likelihood-ratio test of one coefficient."""

import numpy as np

from ....likelihood._profile import ProfileSearch
from ._fit import SurvivalFit


def profile_limit(fit: SurvivalFit, j: int, side: int, critical: float) -> float:
    """Where the root of coefficient j's likelihood ratio reaches `critical`, on side -1 or 1."""
    problem, whitened, likelihood = fit.problem, fit.whitened, fit.likelihood
    fit.require_likelihood_ratios()
    others = whitened.span(np.delete(np.eye(len(fit.beta)), j, axis=1))
    direction = np.linalg.inv(whitened.basis)[:, j]
    # Without what the other columns explain, each refit starts near its answer.
    direction -= others @ (direction @ others)

    estimate = fit.params[j]
    error = np.sqrt(abs(fit.cov_params[j, j]))
    # How far a unit of the coefficient spreads the rows' links.
    column = whitened.matrix @ direction
    spread = np.abs(column).max() if j < whitened.intercepts else np.ptp(column)
    if problem.is_accelerated and len(fit.solution.baseline):
        spread /= np.exp(fit.solution.baseline.max())
    is_finite = fit.converged and likelihood.is_concave
    if not is_finite and error * spread > 300 and side * estimate > 0:  # It has run off this way.
        return side * np.inf

    # Unless the limit is known to be finite, go gently, and only until the predictor spans too
    # much to matter.
    farthest, longest = (np.inf, np.inf) if is_finite else (200 / spread, 5 / spread)
    first = np.fmin(critical * error or np.inf, 2 / spread)
    search = ProfileSearch(0.0, critical / first, longest)
    search.report(-critical)
    for distance in search:
        shift = (estimate + side * distance) * direction
        llf = likelihood.restricted(fit.solution, others, shift).refitted_llf()
        search.report(np.sqrt(max(2 * (fit.llf - llf), 0)) - critical)
        if abs(search.guess - distance) < 1e-6 * first:
            return float(estimate + side * search.guess)
        if search.guess > farthest:
            break
    return side * np.inf
