"""The three quantities of a curve, behind one interface. `at` holds times, shares or horizons."""

from typing import Literal, TypeAlias

import numpy as np

from ..._base.aliases import Array
from ._curve import Curve
from ._limits import CurveLimits

Quantity: TypeAlias = Literal["survival", "quantile", "restricted-mean"]


def bounds(curve: Curve, what: Quantity, at: Array) -> Array:
    """The least and the most that the estimate can be, in two rows."""
    if what == "survival":
        return np.array([curve.at(at, "left"), curve.at(at, "right")])
    if what == "quantile":
        return np.array([curve.quantile(at, "left"), curve.quantile(at, "right")])
    means = [
        [curve.restricted_mean(tau, "left"), curve.restricted_mean(tau, "right")] for tau in at
    ]
    return np.reshape(means, (-1, 2)).T


def confidence_limits(limits: CurveLimits, what: Quantity, at: Array) -> Array:
    """The lower and upper limits, in two rows."""
    if what == "survival":
        return limits.survival(at)
    if what == "quantile":
        return limits.quantile(at)
    return np.reshape([limits.restricted_mean(tau) for tau in at], (-1, 2)).T


def beyond_follow_up(curve: Curve, what: Quantity, at: Array) -> Array:
    """Whether each answer depends on when the mass that outlasts follow-up falls."""
    if np.isposinf(curve.follow_up):
        return np.zeros(len(at), bool)
    if what == "quantile":
        return np.isposinf(curve.quantile(at, "right"))
    return (curve.steps.levels(at)[1] == len(curve.mass)) & np.isfinite(at)


def coefficients(limits: CurveLimits, what: Quantity, at: float) -> Array:
    """The sum over the levels that errs as the quantity does, up to a positive factor."""
    curve = limits.curve
    if what == "restricted-mean":
        return curve.areas(at, "right")
    time = np.array([at]) if what == "survival" else curve.quantile(np.array([at]), "right")
    return limits.errors.level(curve.steps.levels(time)[0][0])
