"""The one Newton method: with bounds, a line search and a report of how it ended."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.aliases import Array
from .._base.options import whole_number
from .._base.storage import Stored
from .._base.warnings import warn
from .._base.work import Progress
from ._covariance import FLAT, LEAST_POSITIVE, Spectrum, pressure
from ._likelihood import Likelihood, Point

TOLERANCE = 1e-8
MAX_ITERATIONS = 300


@dataclass(frozen=True)
class Stopping:
    """When to stop: at this Kuhn-Tucker gap, or after this many iterations."""

    tolerance: float = TOLERANCE
    iterations: int = MAX_ITERATIONS

    @classmethod
    def of(cls, tol: float, maxiter: int | None, default: int = MAX_ITERATIONS) -> Self:
        """From a user's options."""
        if not isinstance(tol, float) or not 0 < tol < 1:
            raise ValueError(f"tol must lie strictly between 0 and 1, not {tol!r}")
        return cls(tol, default if maxiter is None else whole_number("maxiter", maxiter))


USUAL_STOPPING = Stopping()


@dataclass(frozen=True)
class Solution(Stored):
    #: The baseline at each node, on the likelihood's scale.
    baseline: Array
    beta: Array
    llf: float
    kkt_gap: float
    iterations: int
    #: The last step of beta. It stays large if a coefficient is infinite.
    drift: Array

    def describe(self, tolerance: float = TOLERANCE) -> str:
        return describe(self.kkt_gap, self.iterations, tolerance)


def describe(gap: float, iterations: int, tolerance: float = TOLERANCE) -> str:
    state = "converged" if gap <= tolerance else "NOT converged"
    return f"{state} after {iterations:,} iterations, Kuhn-Tucker gap {gap:.1e}"


@dataclass(frozen=True)
class Maximum:
    """Where a search ended."""

    point: Point
    #: Usually the length of the next step, in the standard errors of a unit of weight.
    gap: float
    iterations: int
    #: That step. It stays large if a parameter is infinite.
    step: Array

    def refitted_llf(self) -> float:
        """The log-likelihood of a refit, with a warning if it fell short."""
        if self.gap > 100 * TOLERANCE:
            state = describe(self.gap, self.iterations)
            warn(f"a refit was {state}; tests that use it are unreliable", ConvergenceWarning)
        return self.point.value


class SelfMaximising(Likelihood):
    """A likelihood with a solver of its own, as one of thousands of parameters needs."""

    @abstractmethod
    def solve(self, stopping: Stopping, progress: Progress | None) -> Maximum:
        """What `maximise` returns for it."""


@np.errstate(all="ignore")
def maximise(
    likelihood: Likelihood,
    stopping: Stopping = USUAL_STOPPING,
    progress: Progress | None = None,
    first: Point | None = None,
    is_slight: Callable[[Point, Array], bool] | None = None,
) -> Maximum:
    """From the likelihood's own start, or from a `first` point.

    Where points are costly, `is_slight` ends the search at a step that is not worth trying.
    """
    if isinstance(likelihood, SelfMaximising):
        return likelihood.solve(stopping, progress)
    point = first or likelihood.at(likelihood.start())
    point, iteration = _approach(likelihood, point, stopping, progress)
    if not point.is_finite:
        return Maximum(point, np.inf, iteration, np.zeros(len(point.theta)))

    previous_gap = np.inf
    while True:
        step, length = newton_step(likelihood, point)
        gap = likelihood.gap(point, length)
        # A small gap can hide a long way to go, so one more step follows unless that is tiny too.
        is_tiny = length <= max(gap, stopping.tolerance / 10)
        is_settled = gap <= stopping.tolerance and (is_tiny or previous_gap <= stopping.tolerance)
        if is_settled or iteration == stopping.iterations:
            break
        higher = _line_search(likelihood, point, step, lambda trial: trial.is_finite, is_slight)
        if higher is None:
            break
        point, previous_gap = higher, gap
        iteration += 1
        if progress:
            progress(iteration)
    return Maximum(point, gap, iteration, step)


def newton_step(likelihood: Likelihood, point: Point) -> tuple[Array, float]:
    """The step to the top of the quadratic model within the bounds, and its length in errors.

    Curvature of the wrong sign is turned round. Where the likelihood has levelled off, as it does
    on the way to an infinite maximum, no step is taken.
    """
    spectrum = Spectrum(likelihood, point, pressure(likelihood, point) < 0)
    free, units, vectors = spectrum.free, spectrum.units, spectrum.vectors
    slopes = (point.gradient[free] * units / likelihood.weight) @ vectors
    curvatures = np.maximum(np.abs(spectrum.values), FLAT)
    level = (curvatures == FLAT) & (np.abs(slopes) < 10 * FLAT)
    slopes[level], curvatures[level] = 0, 1
    scaled = vectors @ (slopes / curvatures)

    # A bound is approached in stages, since the log of a hazard is slow to come back from it.
    theta = point.theta
    floor = np.where(theta > 0.01, theta / 10, LEAST_POSITIVE)
    lowest = np.where(likelihood.is_positive, floor - theta, -np.inf)[free] / units
    if (scaled < lowest).any():
        roots = np.sqrt(curvatures)
        model = roots[:, None] * vectors.T, slopes / roots
        scaled = optimize.lsq_linear(*model, (lowest, np.inf), "bvls", tol=1e-15).x
    length = np.sqrt(curvatures @ (scaled @ vectors) ** 2)

    step = np.zeros(len(theta))
    step[free] = scaled * units
    return likelihood.shortened(theta, step), float(length)


def moved(likelihood: Likelihood, theta: Array, step: Array) -> Array:
    return np.maximum(theta + step, np.where(likelihood.is_positive, LEAST_POSITIVE, -np.inf))


def _line_search(
    likelihood: Likelihood,
    point: Point,
    step: Array,
    is_usable: Callable[[Point], bool],
    is_slight: Callable[[Point, Array], bool] | None = None,
) -> Point | None:
    """The first of ever shorter steps that gains, or loses no more than rounding and noise can."""
    allowance = 1e-12 * (abs(point.value) + likelihood.weight) + likelihood.noise
    for _ in range(40):
        if is_slight and is_slight(point, step):
            break
        trial = likelihood.at(moved(likelihood, point.theta, step))
        wanted = 1e-4 * point.gradient @ step
        if trial.value - point.value >= wanted - allowance and is_usable(trial):
            return trial
        step = step / 2
    return None


def _approach(
    likelihood: Likelihood, point: Point, stopping: Stopping, progress: Progress | None
) -> tuple[Point, int]:
    """Quasi-Newton steps, which need only gradients, while they gain; and how many were taken."""
    guess = likelihood.rough_information(point) if point.has_slope else None
    lengths: list[float] = []
    patience = likelihood.patience
    while guess is not None and len(lengths) < stopping.iterations // 2:
        step, length = newton_step(likelihood, replace(point, curvature=guess))
        is_slow = len(lengths) >= patience and length > lengths[-patience] / 4
        if is_slow or length <= stopping.tolerance / 10:
            break
        higher = _line_search(likelihood, point, step, lambda trial: trial.has_slope)
        if higher is None:
            break
        if length > likelihood.stale_after:
            guess = likelihood.rough_information(higher)
            assert guess is not None
        point, guess = higher, _secant_update(guess, point, higher)
        lengths.append(length)
        if progress:
            progress(len(lengths))
    return point, len(lengths)


def _secant_update(information: Array, before: Point, after: Point) -> Array:
    """The BFGS update: the information along the last step becomes what the gradients showed."""
    step = after.theta - before.theta
    seen = before.gradient - after.gradient
    predicted = information @ step
    if seen @ step <= 0 or predicted @ step <= 0:  # The step was lost in rounding.
        return information
    added = np.outer(seen, seen) / (seen @ step)
    removed = np.outer(predicted, predicted) / (predicted @ step)
    return information + added - removed
