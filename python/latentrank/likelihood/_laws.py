"""The laws of the link at the event, in forms that hold far into their tails.

A *link* is the scale on which covariates shift a survival curve: the chance of an event is G(link).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from .._base.aliases import Array

#: The law G of the error.
ErrorLaw: TypeAlias = Literal["extreme", "logistic", "normal", "laplace"]
#: The link is held within this size, so that no density overflows.
_HUGE_LINK = 700.0
_LEAST_CHANCE = 1e-100


@dataclass(frozen=True)
class LinkTerms:
    """The log of the chance that a link lies between two values, and its derivatives, by row."""

    log_chance: Array
    #: At each end: the law's density over the chance.
    low_ratio: Array
    high_ratio: Array
    #: At each end: the derivative of the log density.
    low_slope: Array
    high_slope: Array

    @cached_property
    def curvature(self) -> tuple[Array, Array, Array]:
        """Minus the Hessian by the two ends, which is [[low + edge, -edge], [-edge, high + edge]].

        It holds low, high and edge.
        """
        rise = self.high_ratio - self.low_ratio
        low = self.low_ratio * (self.low_slope - rise)
        high = self.high_ratio * (rise - self.high_slope)
        return low, high, self.low_ratio * self.high_ratio

    def slopes(self) -> Array:
        """The gradient, by end and row."""
        return np.array([-self.low_ratio, self.high_ratio])

    def pushed(self, changes: Array) -> Array:
        """Minus the Hessian times changes to the links, both by end and row."""
        low, high, edge = self.curvature
        return np.array([low, high]) * changes + edge * (changes - changes[::-1])


@dataclass(frozen=True)
class Law:
    """The extreme-value, logistic or normal law."""

    name: str

    @np.errstate(over="ignore")
    def survival(self, u: Array) -> Array:
        if self.name == "extreme":
            return np.exp(-np.exp(u))
        return special.expit(-u) if self.name == "logistic" else special.ndtr(-u)

    @np.errstate(divide="ignore")
    def link(self, survival: Array) -> Array:
        if self.name == "extreme":
            return np.log(-np.log(survival))
        return -special.logit(survival) if self.name == "logistic" else -special.ndtri(survival)

    @np.errstate(over="ignore")
    def cumulative_hazard(self, u: Array) -> Array:
        if self.name == "extreme":
            return np.exp(u)
        return np.logaddexp(0, u) if self.name == "logistic" else -special.log_ndtr(-u)

    @np.errstate(divide="ignore")
    def link_at(self, hazard: Array) -> Array:
        """Where the cumulative hazard has this value."""
        if self.name == "extreme":
            return np.log(hazard)
        if self.name == "logistic":
            return hazard + np.log(-np.expm1(-hazard))
        return -special.ndtri_exp(-hazard)

    def log_hazard(self, u: Array) -> tuple[Array, Array]:
        """And its derivative."""
        if self.name == "extreme":
            return u, np.ones_like(u)
        if self.name == "logistic":
            return special.log_expit(u), special.expit(-u)
        value = -(u**2 + np.log(2 * np.pi)) / 2 - special.log_ndtr(-u)
        return value, np.exp(value) - u

    def density(self, u: Array) -> Array:
        u = np.clip(u, -_HUGE_LINK, _HUGE_LINK)
        return np.exp(self.log_hazard(u)[0] - self.cumulative_hazard(u))

    def between(self, low: Array, high: Array) -> LinkTerms:
        """The chance that the link lies between two values, either of which may be infinite."""
        if self.name == "normal":
            return self._normal_between(low.clip(-30, 25), high.clip(-25, 30))
        # The limits keep the exponentials finite and in order.
        start = np.exp(np.clip(low, -60, 40))
        stop = np.exp(np.clip(high, -40, 60))
        if self.name == "extreme":
            gap = np.clip(stop - start, _LEAST_CHANCE, 200)
            given_start = -np.expm1(-gap)
            high_ratio = stop * (1 - given_start) / given_start
            log_chance = np.log(given_start) - start
            return LinkTerms(log_chance, start / given_start, high_ratio, 1 - start, 1 - stop)
        past_start = 1 / (1 + start)
        past_stop = 1 / (1 + stop)
        chance = np.maximum((stop - start) * past_start * past_stop, _LEAST_CHANCE)
        ratios = start * past_start**2 / chance, stop * past_stop**2 / chance
        return LinkTerms(np.log(chance), *ratios, 2 * past_start - 1, 2 * past_stop - 1)

    def _normal_between(self, low: Array, high: Array) -> LinkTerms:
        before, after = self.cumulative_hazard(low), self.cumulative_hazard(high)
        chance = np.maximum(-np.exp(-before) * np.expm1(before - after), 1e-300)
        ratios = self.density(low) / chance, self.density(high) / chance
        return LinkTerms(np.log(chance), *ratios, -low, -high)
