"""What the fits and the results of all hypothesis tests share."""

from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .._base.summary import Report
from ._model import Model
from ._results import Fit, Results


@dataclass(frozen=True, eq=False, kw_only=True)
class HypothesisFit(Fit):
    title: str
    #: The name of the statistic, and its value.
    label: str
    statistic: float
    #: The crisp p-value, its error, and what it is below: NaN if it is within 10%.
    pvalue: float
    mcse: float
    pvalue_bound: float = np.nan
    facts: dict[str, Any]

    def report(self) -> Report:
        report = Report(self.title, self.data.facts() | self.facts)
        report.add_notes(self.notes)
        return report


HypothesisFitType = TypeVar("HypothesisFitType", bound=HypothesisFit)


class HypothesisResults(Results[HypothesisFitType]):
    #: The attributes that `summary_frame` shows.
    _figures: ClassVar[tuple[str, ...]] = ("statistic", "pvalue", "mcse")

    def __init__(self, model: Model[Any], fit: HypothesisFitType) -> None:
        super().__init__(model, fit)
        self.statistic = fit.statistic
        self.pvalue = fit.pvalue
        self.mcse = fit.mcse

    @property
    def pvalue_bound(self) -> float:
        """What the true p-value is below, if `pvalue` may be out by over 10%; otherwise NaN."""
        return self._fit.pvalue_bound

    def summary_frame(self) -> pd.DataFrame:
        """The main figures, in one row."""
        row = {name: getattr(self, name) for name in self._figures}
        return pd.DataFrame(row, index=[self._fit.label])
