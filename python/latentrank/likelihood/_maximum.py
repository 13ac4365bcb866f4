"""The maximum of a regression's likelihood, with its covariance and whatever is wrong with it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from .._base.aliases import Array
from .._base.warnings import warn
from .._base.work import Work
from ..inference._whitening import Whitened
from ..inference._wide import Matrix
from ._covariance import Information, sandwich
from ._separation import infinite_direction, infinite_partial_direction
from ._solver import TOLERANCE, USUAL_STOPPING, Solution, Stopping
from .steps._episode_solver import expansion, spell_newton
from .steps._episodes import SpellSteps
from .steps._likelihood import StepLikelihood
from .steps._partial import PartialLikelihood
from .steps._partial_solver import partial_newton
from .steps._solver import newton

#: Information below this, for each unit of weight and whitened coefficient, counts as none.
_NO_INFORMATION = 1e-11


@dataclass(frozen=True)
class Maximum:
    """For the whitened coefficients."""

    solution: Solution
    #: Of the coefficients, followed by the parameters of smooth baselines.
    covariance: Array
    converged: bool
    #: How the fit ended, as a summary prints it.
    state: str
    notes: tuple[str, ...]


def maximise(
    likelihood: StepLikelihood,
    whitened: Whitened,
    offset: Array | float,
    work: Work,
    stopping: Stopping = USUAL_STOPPING,
    clusters: Array | None = None,
) -> Maximum:
    """The maximum, with the inverse profile information or the sandwich as its covariance."""
    if whitened.names and len(likelihood.cells) == likelihood.blocks:
        no_events = np.isinf(likelihood.cells.right).all()
        _refuse_unordered("there are no events" if no_events else "all intervals overlap")
    native = likelihood.native(whitened.matrix, offset)
    solution = newton(native, work, stopping)
    matrix, scores = native.profile(solution.baseline, solution.beta, clusters is not None)
    information = Information.of(matrix, likelihood.weights.sum())
    direction = infinite_direction(likelihood, solution, whitened.matrix, information)
    found = _judged(whitened, solution, information, direction, stopping.tolerance)
    if clusters is None or not whitened.names:
        return found
    robust = sandwich(found.covariance, scores, clusters[likelihood.chances.rows])
    return replace(found, covariance=robust)


def maximise_partial(
    likelihood: PartialLikelihood,
    whitened: Whitened,
    offset: Array | float,
    work: Work,
    stopping: Stopping,
    clusters: Array | None,
) -> Maximum:
    """The maximum, with the inverse information or the sandwich as its covariance."""
    if whitened.names and not likelihood.died.any():
        _refuse_unordered("there are no events")
    if whitened.names and (likelihood.enter == likelihood.leave).all():
        _refuse_unordered("nobody at risk outlives an event")
    z = whitened.matrix
    solution, information = partial_newton(likelihood, z, offset, work, stopping)
    direction = infinite_partial_direction(likelihood, solution, z, information)
    found = _judged(whitened, solution, information, direction, stopping.tolerance)
    if clusters is None or not whitened.names:
        return found
    scores = likelihood.at(z @ solution.beta + offset).scores(z)
    scores *= likelihood.weights[:, None]
    return replace(found, covariance=sandwich(found.covariance, scores, clusters))


def maximise_spells(
    likelihood: SpellSteps,
    whitened: Whitened,
    offset: Array | float,
    work: Work,
    stopping: Stopping,
    clusters: Array | None,
) -> Maximum:
    """The maximum, with the inverse profile information or the sandwich as its covariance."""
    if whitened.names and not len(likelihood.spells.inside):
        no_events = likelihood.keys.is_open.all()
        _refuse_unordered("there are no events" if no_events else "all intervals overlap")
    z = whitened.z
    solution = spell_newton(likelihood, z, offset, work, stopping)
    near = expansion(likelihood, solution.baseline, z, z @ solution.beta + offset)
    information = Information.of(near.information, likelihood.weight)
    direction = solution.drift if _runs_off(solution, z, information) else None
    found = _judged(whitened, solution, information, direction, stopping.tolerance)
    if clusters is None or not whitened.names:
        return found
    return replace(found, covariance=sandwich(found.covariance, near.scores, clusters))


def _runs_off(solution: Solution, z: Array, information: Information) -> bool:
    """On the way to infinity the information fades, yet Newton's steps do not shorten."""
    return abs(information.least) < 1e-5 and np.ptp(z @ solution.drift) > 0.05


def finite_spell_maximum(
    likelihood: SpellSteps, z: Array, offset: Array, work: Work
) -> Solution | None:
    """The maximum, or without a word None if it is infinite, not unique or not reached."""
    solution = spell_newton(likelihood, z, offset, work, USUAL_STOPPING)
    near = expansion(likelihood, solution.baseline, z, z @ solution.beta + offset)
    information = Information.of(near.information, likelihood.weight)
    is_found = solution.kkt_gap <= TOLERANCE and information.least > _NO_INFORMATION
    return solution if is_found and not _runs_off(solution, z, information) else None


def _refuse_unordered(cause: str) -> NoReturn:
    raise ValueError(
        f"no row is known to come before another, since {cause}; "
        "the coefficients cannot be estimated"
    )


def _judged(
    whitened: Whitened,
    solution: Solution,
    information: Information,
    direction: Array | None,
    tolerance: float,
) -> Maximum:
    """With the inverse information. `direction` is that in which coefficients run off, if any."""
    notes = _complaints(whitened, solution, information, direction, tolerance)
    state = solution.describe(tolerance)
    if notes and solution.kkt_gap <= tolerance:
        state = "NOT converged: there is no finite maximum"
    return Maximum(solution, information.inverse(), not notes, state, notes)


def _complaints(
    whitened: Whitened,
    solution: Solution,
    information: Information,
    direction: Array | None,
    tolerance: float,
) -> tuple[str, ...]:
    """Warns if the maximum is infinite or was not reached, and refuses one that is not unique."""
    if direction is not None:
        message = (
            "separation: the likelihood keeps rising "
            f"as the coefficient of {whitened.involved(direction)} goes to infinity, "
            "as when a group is wholly censored or wholly earlier. "
            "Its estimate and Wald test mean nothing; "
            "use a likelihood-ratio test, or merge or remove the term"
        )
        return (warn(message, PerfectSeparationWarning),)
    if information.finite and abs(information.least) < _NO_INFORMATION:
        raise ValueError(
            f"the data say nothing about {whitened.involved(information.weakest)}: "
            "it does not vary among rows whose order is known; remove it from the formula"
        )
    if solution.kkt_gap > tolerance or information.least <= 0:
        message = (
            f"the fit is {solution.describe(tolerance)}; "
            "a coefficient may be infinite, or a covariate may have extreme outliers. "
            "Raise maxiter or simplify the model"
        )
        return (warn(message, ConvergenceWarning),)
    return ()


def finite_maximum(
    likelihood: StepLikelihood, z: Matrix, offset: Array | float, work: Work
) -> Solution | None:
    """The maximum, or without a word None if it is infinite, not unique or not reached."""
    native = likelihood.native(z, offset)
    solution = newton(native, work)
    if solution.kkt_gap > TOLERANCE:
        return None
    matrix, _ = native.profile(solution.baseline, solution.beta, False)
    information = Information.of(matrix, likelihood.weights.sum())
    if information.least <= _NO_INFORMATION:
        return None
    if infinite_direction(likelihood, solution, z, information) is not None:
        return None
    return solution


def finite_partial_maximum(
    likelihood: PartialLikelihood, z: Matrix, offset: Array, work: Work
) -> Solution | None:
    """The same for the partial likelihood."""
    solution, information = partial_newton(likelihood, z, offset, work)
    if solution.kkt_gap > TOLERANCE or information.least <= _NO_INFORMATION:
        return None
    if infinite_partial_direction(likelihood, solution, z, information) is not None:
        return None
    return solution
