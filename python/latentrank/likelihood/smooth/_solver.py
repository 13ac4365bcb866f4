"""Newton's method for a smooth likelihood, some of whose parameters must stay positive."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize

from ..._base.aliases import Array
from ..._base.work import Progress
from .._solver import Solution, Stopping
from ._likelihood import Point

#: A parameter that must be positive is held here, and not at 0, so that every hazard has a log.
LEAST_RISE = 1e-8
#: Information below this, for each unit of weight and of the parameters, counts as none.
FLAT = 1e-11
#: A step may double a parameter, and move it so many of its units besides.
_LONGEST = 5.0


class Objective(Protocol):
    """A function to maximise. See `SmoothLikelihood`."""

    weight: float
    rising: Array

    def at(self, theta: Array) -> Point: ...

    def units(self, theta: Array) -> Array: ...


@dataclass(frozen=True)
class Spectrum:
    """The information about the free parameters, in their own units and for a unit of weight."""

    #: The parameters that the gradient does not press against their bound.
    free: Array
    units: Array
    values: Array
    vectors: Array

    @classmethod
    def of(cls, objective: Objective, point: Point, free: Array | None = None) -> Spectrum:
        if free is None:
            free = ~(at_bound(objective, point.theta) & (point.gradient < 0))
        information = point.information[np.ix_(free, free)] / objective.weight
        # No parameter's information may swamp the others in rounding.
        size = np.sqrt(np.abs(information.diagonal()))
        units = 1 / np.maximum(1 / objective.units(point.theta)[free], size)
        return cls(free, units, *np.linalg.eigh(information * np.outer(units, units)))

    @property
    def level(self) -> Array:
        """The directions without information, as columns."""
        return self.vectors[:, np.abs(self.values) < 10 * FLAT]


@dataclass(frozen=True)
class Climb:
    """Where a search ended."""

    point: Point
    #: The length of the next Newton step, in the standard errors of a unit of weight.
    gap: float
    iterations: int

    def as_solution(self, coefficients: int) -> Solution:
        beta, baseline = np.split(self.point.theta, [coefficients])
        drift = np.zeros(coefficients)
        return Solution(baseline, beta, self.point.value, self.gap, self.iterations, drift)


def at_bound(objective: Objective, theta: Array) -> Array:
    return objective.rising & (theta < 2 * LEAST_RISE)


def newton_step(objective: Objective, point: Point) -> tuple[Array, float]:
    """The step to the top of the quadratic model within the bounds, and the gap that it closes.

    Curvature of the wrong sign is turned round. Where the objective has levelled off, as it does
    on the way to an infinite maximum, no step is taken.
    """
    spectrum = Spectrum.of(objective, point)
    free, units, vectors = spectrum.free, spectrum.units, spectrum.vectors
    slopes = (point.gradient[free] * units / objective.weight) @ vectors
    curvatures = np.maximum(np.abs(spectrum.values), FLAT)
    level = (curvatures == FLAT) & (np.abs(slopes) < 10 * FLAT)
    slopes[level], curvatures[level] = 0, 1
    scaled = vectors @ (slopes / curvatures)

    # A bound is approached in stages, since the log of a hazard is slow to climb back from it.
    theta = point.theta
    floor = np.where(theta > 0.01, theta / 10, LEAST_RISE)
    lowest = np.where(objective.rising, floor - theta, -np.inf)[free] / units
    if (scaled < lowest).any():
        roots = np.sqrt(curvatures)
        model = roots[:, None] * vectors.T, slopes / roots
        scaled = optimize.lsq_linear(*model, (lowest, np.inf), "bvls", tol=1e-15).x
    gap = np.sqrt(curvatures @ (scaled @ vectors) ** 2)

    step = np.zeros(len(theta))
    step[free] = scaled * units
    allowed = _LONGEST * objective.units(theta) + np.abs(theta)
    return step / np.abs(step / allowed).max(initial=1), float(gap)


def moved(objective: Objective, theta: Array, step: Array) -> Array:
    return np.maximum(theta + step, np.where(objective.rising, LEAST_RISE, -np.inf))


def climb(
    objective: Objective, point: Point, stopping: Stopping, progress: Progress | None = None
) -> Climb:
    """The maximum, from a first point."""
    if not point.is_finite:
        return Climb(point, np.inf, 0)
    for iteration in range(stopping.iterations + 1):
        step, gap = newton_step(objective, point)
        if gap <= stopping.tolerance or iteration == stopping.iterations:
            break
        higher = _line_search(objective, point, step)
        if higher is None:
            break
        point = higher
        if progress:
            progress(iteration + 1)
    return Climb(point, gap, iteration)


def _line_search(objective: Objective, point: Point, step: Array) -> Point | None:
    """The first of ever shorter steps that gains, or loses no more than rounding can."""
    rounding = 1e-12 * (abs(point.value) + objective.weight)
    for _ in range(40):
        trial = objective.at(moved(objective, point.theta, step))
        wanted = 1e-4 * point.gradient @ step
        if trial.is_finite and trial.value - point.value >= wanted - rounding:
            return trial
        step = step / 2
    return None


def inverse_information(objective: Objective, point: Point) -> Array:
    """The covariance. Directions without information get a huge variance.

    A parameter that the gradient g presses against its bound can stray only about 1 / g from it,
    so g squared adds to its information. If that leaves curvature of the wrong sign, as truncation
    can, the parameter is taken as fixed.
    """
    pressure = np.where(at_bound(objective, point.theta), np.minimum(point.gradient, 0), 0)
    information = point.information + np.diag(pressure**2)
    stiffened = Point(point.theta, point.value, point.gradient, information)
    spectrum = Spectrum.of(objective, stiffened, np.ones(len(pressure), bool))
    if spectrum.values.min(initial=0) < -FLAT:
        spectrum = Spectrum.of(objective, point, ~at_bound(objective, point.theta))
    loadings = spectrum.units[:, None] * spectrum.vectors
    variances = 1 / (np.maximum(np.abs(spectrum.values), 1e-14) * objective.weight)
    covariance = np.zeros_like(information)
    covariance[np.ix_(spectrum.free, spectrum.free)] = (loadings * variances) @ loadings.T
    return covariance
