"""What predictions with confidence limits ask of a fit, whatever its baseline."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ...._base.aliases import Array
from ...._base.warnings import DataWarning, warn
from ...._base.work import Work
from ....formula._new_rows import NewRows
from ...shared._follow_up import warn_beyond_follow_up
from ..estimators._fit import SurvivalFit
from ._populations import Population, Shifts

Predicted: TypeAlias = Literal["survival", "hazard", "quantile", "restricted-mean"]

_WORDING = {
    "survival": "survival at {:g}",
    "hazard": "the hazard at {:g}",
    "quantile": "the {:g} quantile",
    "restricted-mean": "the restricted mean to {:g}",
}


@dataclass(frozen=True)
class Forecast:
    """By row or population, and then by time or share."""

    estimate: Array
    #: The lower and the upper limits.
    limits: Array
    #: When follow-up ends, for an answer that reaches beyond it; and otherwise NaN.
    passed: Array
    #: For a step baseline: the least and the most that the estimate can be.
    bounds: Array | None = None

    def flag_extrapolation(self, what: Predicted, at: Array) -> None:
        """Warn once, if any answer reaches beyond follow-up."""
        beyond = np.argwhere(~np.isnan(self.passed))
        if not len(beyond):
            return
        row, column = beyond[0]
        answer, end = _WORDING[what].format(at[column]), self.passed[row, column]
        others = len(beyond) - 1
        if self.bounds is not None:
            least, most = self.bounds[:, row, column]
            remedy = "the confidence limits allow for that, and a smooth baseline= extrapolates"
            warn_beyond_follow_up(answer, end, (least, most), remedy, others)
            return
        more = f", as do {others:,} more of these answers" if others else ""
        warn(
            f"{answer} extrapolates beyond follow-up, which ends at {end:g}{more}. "
            "There the estimate and its limits rest on the baseline's shape, which no data check; "
            "baseline='npmle' gives the range that the data allow",
            DataWarning,
        )


class Forecaster(ABC):
    """Predictions of one fit, at one confidence level. `at` holds times, shares or horizons."""

    def __init__(self, fit: SurvivalFit, work: Work) -> None:
        self._fit = fit
        self._work = work

    @abstractmethod
    def _shifts(self, new: NewRows) -> Shifts:
        """How the rows move their strata's links."""

    @abstractmethod
    def _shifted(self, stratum: int, eta: Array, t: Array) -> Array:
        """Survival in a stratum, by shift and time."""

    def _population(self, rows: NewRows) -> Population:
        return Population.of(self._shifts(rows), self._fit.problem)

    def curves(self, new: NewRows, t: Array) -> Array:
        """Survival without limits, by row and time."""
        shifts = self._shifts(new)
        survival = np.empty((len(shifts), len(t)))
        for code, rows in shifts.by_stratum().items():
            survival[rows] = self._shifted(code, shifts.eta[rows], t)
        return survival

    def mean_curve(self, rows: NewRows, t: Array) -> Array:
        """The same averaged over the fitted rows, by time."""
        parts = self._population(rows).parts.items()
        return np.sum([part.shares @ self._shifted(code, part.eta, t) for code, part in parts], 0)

    @abstractmethod
    def of_rows(self, new: NewRows, what: Predicted, at: Array) -> Forecast:
        """For each row."""

    @abstractmethod
    def of_levels(
        self, levels: list[NewRows], what: Predicted, at: Array
    ) -> tuple[Forecast, Array]:
        """For the mean curve of each version of the fitted rows, and for their `pairs`.

        The differences come as estimates, lower limits and upper limits, by pair and place.
        """


def pairs(count: int) -> tuple[Array, Array]:
    """The first and second term of each difference: every level less each earlier one."""
    first, second = np.tril_indices(count, -1)
    return first, second
