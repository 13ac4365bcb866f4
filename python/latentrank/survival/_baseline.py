"""The fitted baseline of one stratum, and the curves that it gives for any linear predictor."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array
from ._curves import Steps
from ._solver import Transformation


def link(law: str, survival: Array) -> Array:
    """The scale on which covariates shift a survival curve."""
    with np.errstate(divide="ignore"):
        return -special.logit(survival) if law == "logistic" else np.log(-np.log(survival))


def shift_scale(model: Transformation, baseline: Array) -> Array:
    """The baseline on the scale of the link."""
    with np.errstate(divide="ignore"):
        return np.log(baseline) if model.law == "hazard" else baseline


@dataclass(frozen=True)
class Baseline:
    steps: Steps
    #: The link of survival at each level, from -inf to inf.
    levels: Array
    law: str

    @classmethod
    def by_stratum(cls, model: Transformation, baseline: Array) -> list[Baseline]:
        values, found = shift_scale(model, baseline), []
        before, after = values[model.node], values[model.node + 1]
        used = np.flatnonzero(after > before)
        for cells in np.split(used, np.flatnonzero(np.diff(model.cells.stratum[used])) + 1):
            cells = cells[: np.argmax(after[cells] == np.inf) + 1]
            found.append(cls(Steps.of(model.cells, cells), np.r_[-np.inf, after[cells]], model.law))
        return found

    def _survival(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return special.expit(-z) if self.law == "logistic" else np.exp(-np.exp(z))

    def at_levels(self, eta: float) -> Array:
        return self._survival(self.levels + eta)

    def survival(self, eta: Array, t: Array, convention: str) -> Array:
        return self.steps.survival(
            lambda k: self._survival(self.levels[k] + eta[:, None]), t, convention
        )

    def quantile(self, eta: Array, q: Array, convention: str) -> Array:
        interval = np.searchsorted(self.levels[1:], link(self.law, 1 - q) - eta[:, None] - 1e-9)
        before, after = (self._survival(self.levels[interval + k] + eta[:, None]) for k in (0, 1))
        return self.steps.time(interval, (before - 1 + q) / (before - after), convention)
