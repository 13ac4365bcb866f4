"""The chance that an error lies between two values, and the derivatives of its logarithm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from ._laws import ErrorLaw

_LEAST_CHANCE = 1e-100


@dataclass(frozen=True)
class LinkTerms:
    """For many rows at once. Either end may be infinite."""

    log_chance: Array
    #: At each end: the law's density over the chance.
    low_ratio: Array
    high_ratio: Array
    #: At each end: the derivative of the log density.
    low_slope: Array
    high_slope: Array

    @classmethod
    def of(cls, law: ErrorLaw, low: Array, high: Array) -> LinkTerms:
        """The law is extreme-value, or else logistic."""
        # The limits keep the exponentials finite and in order.
        start = np.exp(np.clip(low, -60, 40))
        stop = np.exp(np.clip(high, -40, 60))
        if law == "extreme":
            gap = np.clip(stop - start, _LEAST_CHANCE, 200)
            given_start = -np.expm1(-gap)
            high_ratio = stop * (1 - given_start) / given_start
            log_chance = np.log(given_start) - start
            return cls(log_chance, start / given_start, high_ratio, 1 - start, 1 - stop)
        past_start = 1 / (1 + start)
        past_stop = 1 / (1 + stop)
        chance = np.maximum((stop - start) * past_start * past_stop, _LEAST_CHANCE)
        low_ratio = start * past_start**2 / chance
        high_ratio = stop * past_stop**2 / chance
        return cls(np.log(chance), low_ratio, high_ratio, 2 * past_start - 1, 2 * past_stop - 1)

    def curvature(self) -> tuple[Array, Array, Array]:
        """Minus the Hessian by the two ends, which is [[low + edge, -edge], [-edge, high + edge]].

        Returns low, high and edge.
        """
        rise = self.high_ratio - self.low_ratio
        low = self.low_ratio * (self.low_slope - rise)
        high = self.high_ratio * (rise - self.high_slope)
        return low, high, self.low_ratio * self.high_ratio
