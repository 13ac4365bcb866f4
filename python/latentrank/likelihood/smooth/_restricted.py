"""A smooth likelihood under linear constraints on the coefficients, for likelihood ratios."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..._base.aliases import Array
from .._solver import USUAL_STOPPING
from ._likelihood import Point, SmoothLikelihood
from ._solver import Climb, at_bound, climb
from ._start import starting_values


@dataclass(frozen=True)
class Tilt:
    """What turns the log-likelihood into a function whose top is the bias-reduced estimate.

    It is the adjustment of the gradient there, times the distance from there. So it leaves the
    curvature as it is, and makes a log-likelihood that has levelled off fall again.
    """

    origin: Array
    slope: Array

    @classmethod
    def at(cls, likelihood: SmoothLikelihood, estimate: Array) -> Tilt:
        gradient = likelihood.at(estimate).gradient
        is_held = at_bound(likelihood, estimate) & (gradient < 0)
        return cls(estimate, np.where(is_held, 0, -gradient))

    def added_to(self, point: Point) -> Point:
        rise = self.slope @ (point.theta - self.origin)
        first, second = 1.0, 0.0
        if rise > 0:
            # Bounded above, it cannot lead a refit off to where the likelihood is level.
            most = len(self.slope) + 2
            share = np.tanh(rise / most)
            rise, first = most * share, 1 - share**2
            second = -2 * share * first / most
        return replace(
            point,
            value=point.value + rise,
            gradient=point.gradient + first * self.slope,
            information=point.information - second * np.outer(self.slope, self.slope),
        )


class Restricted:
    """The likelihood at the coefficients ``shift + span @ free``, with the baselines all free."""

    def __init__(
        self, likelihood: SmoothLikelihood, span: Array, shift: Array, tilt: Tilt | None
    ) -> None:
        baselines = len(likelihood.rows.form)
        self.weight = likelihood.weight
        self.rising = np.r_[np.zeros(span.shape[1], bool), likelihood.rows.form.rising]
        self._likelihood = likelihood
        self._span = linalg.block_diag(span, np.eye(baselines))
        self._shift = np.r_[shift, np.zeros(baselines)]
        self._tilt = tilt

    def at(self, theta: Array) -> Point:
        point = self._likelihood.at(self._whole(theta))
        if not point.is_finite:
            return Point(theta, -np.inf, theta, np.eye(len(theta)))
        if self._tilt is not None:
            point = self._tilt.added_to(point)
        information = self._span.T @ point.information @ self._span
        return Point(theta, point.value, point.gradient @ self._span, information)

    def units(self, theta: Array) -> Array:
        return self._likelihood.units(self._whole(theta)) @ self._span**2

    def maximum(self, estimate: Array) -> Climb:
        """From the better of two starts: next to the whole model's estimate, and the usual one."""
        starts = estimate, starting_values(self._likelihood)
        with np.errstate(all="ignore"):
            points = [self.at((theta - self._shift) @ self._span) for theta in starts]
            return climb(self, max(points, key=lambda point: point.value), USUAL_STOPPING)

    def _whole(self, theta: Array) -> Array:
        return self._shift + self._span @ theta
