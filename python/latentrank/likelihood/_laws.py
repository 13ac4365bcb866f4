"""The laws of the link at the event, in forms that hold far into their tails."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from .._base.aliases import Array

#: The law G of the error.
ErrorLaw: TypeAlias = Literal["extreme", "logistic", "normal", "laplace"]
#: The link is held within this size, so that no density overflows.
_HUGE_LINK = 700.0


@dataclass(frozen=True)
class Law:
    """The law of the link at the event."""

    name: str

    def log_survival(self, u: Array) -> Array:
        u = np.clip(u, -_HUGE_LINK, _HUGE_LINK)
        if self.name == "extreme":
            return -np.exp(u)
        return special.log_expit(-u) if self.name == "logistic" else special.log_ndtr(-u)

    def log_density(self, u: Array) -> Array:
        u = np.clip(u, -_HUGE_LINK, _HUGE_LINK)
        if self.name == "normal":
            return -(u**2 + np.log(2 * np.pi)) / 2
        return u + (2 if self.name == "logistic" else 1) * self.log_survival(u)

    def density(self, u: Array) -> Array:
        return np.exp(self.log_density(u))

    def log_density_slope(self, u: Array) -> Array:
        u = np.clip(u, -_HUGE_LINK, _HUGE_LINK)
        if self.name == "extreme":
            return -np.expm1(u)
        return 1 - 2 * special.expit(u) if self.name == "logistic" else -u

    @np.errstate(divide="ignore")
    def link_at(self, hazard: Array) -> Array:
        """Where minus the log of survival has this value."""
        if self.name == "extreme":
            return np.log(hazard)
        if self.name == "logistic":
            return hazard + np.log(-np.expm1(-hazard))
        return -special.ndtri_exp(-hazard)
