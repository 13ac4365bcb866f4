"""What all hypothesis tests share: the alternative, and the bases of their fits and results."""

from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from .._base.aliases import Alternative
from .._base.options import choice
from .._base.summary import Report
from ..formula._groups import Groups
from ._model import Model
from ._results import Fit, Results


@dataclass(frozen=True)
class Hypothesis:
    """The alternative, in words and as a tail of the statistic."""

    words: str
    tail: Alternative


def directed(alternative: Alternative, *, differs: str, greater: str, less: str) -> Hypothesis:
    """The chosen one of three wordings, after the alternative's name."""
    choice("alternative", alternative, Alternative)
    words = {"two-sided": differs, "greater": greater, "less": less}[alternative]
    return Hypothesis(f"{alternative}: {words}", alternative)


def undirected(alternative: Alternative, words: str) -> Hypothesis:
    """For a statistic of which only large values speak against the null."""
    if choice("alternative", alternative, Alternative) != "two-sided":
        raise ValueError(
            "a test of several groups or terms has no direction; leave alternative='two-sided'"
        )
    return Hypothesis(words, "greater")


def association(alternative: Alternative, predictor: object = None) -> Hypothesis:
    """For a statistic that rises with the association, or that compares a predictor's groups."""
    if not isinstance(predictor, Groups):
        return directed(
            alternative,
            differs="any association",
            greater="a positive association",
            less="a negative association",
        )
    if len(predictor.labels) > 2:
        return undirected(alternative, "the groups differ")
    first, second = predictor.labels
    return directed(
        alternative,
        differs=f"{second} differs from {first}",
        greater=f"{second} is larger than {first}",
        less=f"{second} is smaller than {first}",
    )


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
