"""The one route from a fit to any prediction, whatever its baseline and its covariates."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array, Convention
from ...._base.warnings import DataWarning, warn
from ....formula._new_rows import NewRows
from ....likelihood._forecast import Predicted
from ...shared._follow_up import warn_beyond_follow_up
from ..estimators._fit import SurvivalFit
from ._subjects import NewSubjects

#: The shares and the headings of a summary's quartiles.
QUARTILES = {"25% by": 0.25, "median": 0.5, "75% by": 0.75}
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

    @property
    def figures(self) -> Array:
        return np.r_[[self.estimate], self.limits]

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


@dataclass(eq=False)
class Forecaster(ABC):
    """Predictions of one fit. `at` holds times, shares or horizons."""

    fit: SurvivalFit
    #: The coefficients that the results show, which a user may have shrunk or pooled.
    params: Array
    alpha: float

    @abstractmethod
    def survival(self, subjects: NewSubjects, t: Array, convention: Convention | None) -> Array:
        """By subject and time. With no convention it is that of a plot, and gives no warning."""

    @abstractmethod
    def quantiles(self, subjects: NewSubjects, q: Array, convention: Convention) -> Array:
        """By subject and share."""

    @abstractmethod
    def mean_curve(self, rows: NewRows, t: Array) -> Array:
        """Survival averaged over the fitted rows, by time."""

    @abstractmethod
    def of_subjects(self, subjects: NewSubjects, what: Predicted, at: Array) -> Forecast:
        """With limits, for each subject."""

    @abstractmethod
    def of_levels(
        self, levels: list[NewRows], what: Predicted, at: Array
    ) -> tuple[Forecast, Array]:
        """With limits, for the mean curve of each version of the fitted rows, and their `pairs`.

        The differences come as estimates, lower limits and upper limits, by pair and place.
        """

    @abstractmethod
    def end_of_follow_up(self, stratum: int) -> float: ...

    @abstractmethod
    def baseline_table(self) -> tuple[pd.DataFrame, Array]:
        """The curves at covariates of 0, and the stratum of each line."""

    @abstractmethod
    def quartile_table(self, strata: Array) -> dict[str, list[Any]]:
        """For a summary, by column: the size and the quartiles of some strata's baselines."""

    def has_limits(self, subjects: NewSubjects) -> bool:
        """Under steps there are none where covariates change."""
        is_steady = not self.fit.problem.changes and subjects.is_steady.all()
        return bool(is_steady or self.fit.problem.form is not None)

    def members(self, rows: NewRows) -> NewSubjects:
        """A version of the rows that the user gave, as the subjects that were fitted."""
        return NewSubjects.of_rows(self.fit, rows, self.fit.problem.user_rows)


def pairs(count: int) -> tuple[Array, Array]:
    """The first and second term of each difference: every level less each earlier one."""
    first, second = np.tril_indices(count, -1)
    return first, second
