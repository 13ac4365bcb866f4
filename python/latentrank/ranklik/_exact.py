"""The true rank likelihood, maximised; and the chance of an order among new rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from .. import _core
from .._typing import Array
from .._work import Work

MAX_ROWS = 5_000
#: The error allowed in the log-likelihood.
TOLERANCE = 1e-7


def log_chance(eta: Array, law: str, refinement: int = 1) -> float:
    """The log of the chance that values with these predictors come out in rising order."""
    return _core.rank_likelihood(eta, getattr(_core.Law, law), refinement, False)[0]


@dataclass(frozen=True)
class ExactFit:
    beta: Array
    llf: float
    covariance: Array
    #: The change in the log-likelihood when the integration is made twice as fine.
    error: float
    converged: bool


def maximise(
    x: Array, law: str, start: Array, covariance: Array, work: Work, *, errors: bool = True
) -> ExactFit:
    """For a design in rank order, from a start and covariance that are roughly right."""
    scale = np.linalg.cholesky(covariance)  # In these units the likelihood is nearly a unit bowl.
    design, origin, evaluations = x @ scale, x @ start, 0
    with work.bar("evaluations") as progress:

        def loss(u: Array, refinement: int) -> tuple[float, Array]:
            nonlocal evaluations
            evaluations += 1
            if progress:
                progress(evaluations)
            value, gradient = _core.rank_likelihood(
                origin + design @ u, getattr(_core.Law, law), refinement, True
            )
            return -value, -np.nan_to_num(gradient) @ design

        u = np.zeros(len(start))
        for refinement in (1, 2, 4):
            found = optimize.minimize(loss, u, (refinement,), "BFGS", True, options={"gtol": 1e-6})
            u, llf = found.x, log_chance(origin + design @ found.x, law, 2 * refinement)
            if (error := abs(llf + found.fun)) <= TOLERANCE:
                break
        converged = bool(error <= TOLERANCE and np.abs(found.jac).max() < 1e-4)
        if errors:
            slopes = [
                loss(u + h, refinement)[1] - loss(u - h, refinement)[1]
                for h in 1e-3 * np.eye(len(u))
            ]
            hessian = np.array(slopes) / 2e-3
            covariance = scale @ np.linalg.pinv((hessian + hessian.T) / 2) @ scale.T
    return ExactFit(start + scale @ u, llf, covariance, error, converged)
