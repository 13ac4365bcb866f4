"""The results of a fuzzy test."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from .._model import Model, Results
from .._options import fraction
from .._summary import Report, number, pvalue_text
from .._typing import Array
from ..order._draws import Diagnostics, Draws, Layout
from ._nulls import Null
from ._pvalue import LEVELS, FuzzyPValue

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True)
class Crisp:
    """A conventional test of a statistic of the averaged scores."""

    statistic: float
    null: Null
    #: The statistic's own Monte Carlo error.
    error: float = 0.0


class FuzzyTestResults(Results):
    """The results of a fuzzy test.

    Attributes
    ----------
    fuzzy_pvalue : FuzzyPValue
        The distribution of the p-value over the complete orderings that fit the data.
    statistics : ndarray
        The latent statistic, one a draw.
    weights : ndarray or None
        The draws' weights, summing to 1, if they are not equal.
    statistic : float
        Their mean.
    pvalue, mcse : float
        One crisp p-value to report, from the scores averaged over orderings, and its Monte
        Carlo error, which errs on the high side. They are NaN for the latent Wald test.
    diagnostics : Diagnostics
        The sampler that ran, and how far its draws can be trusted.
    nobs : int
        The number of rows used.
    """

    def __init__(
        self,
        model: Model,
        *,
        title: str,
        label: str,
        hypothesis: str,
        alternative: str,
        draws: Draws,
        null: Null,
        crisp: Crisp | None,
        shown: tuple[float, float] = (0.0, 1.0),
        notes: tuple[str, ...] = (),
    ) -> None:
        super().__init__(model)
        raw, layout = draws.values[:, 0], draws.layout
        self.fuzzy_pvalue = FuzzyPValue._of(raw, null, alternative, layout)
        self.statistics: Array = (raw - shown[0]) / shown[1]
        self.weights = layout.weights
        self.statistic = layout.mean(self.statistics)
        self.diagnostics: Diagnostics
        self.diagnostics, sampling, warnings = draws.diagnose(self.statistics)
        self.pvalue = self.mcse = np.nan
        self._title, self._label, self._notes = title, label, (*notes, *warnings)
        error = layout.error(self.statistics)
        mean = number(self.statistic) + (f" (Monte Carlo error {number(error)})" if error else "")
        self._facts: dict[str, Any] = {
            "Alternative": hypothesis,
            **sampling,
            "Latent null": null.description,
        }
        self._facts[f"Mean {label}"] = mean
        self._crisp: FuzzyPValue | None = None
        if crisp is not None:
            self.pvalue, from_null = crisp.null.pvalue(crisp.statistic, alternative)
            nearby = [
                crisp.null.pvalue(crisp.statistic + s * crisp.error, alternative)[0]
                for s in (-1, 1)
            ]
            self.mcse = float(np.hypot(from_null, max(abs(p - self.pvalue) for p in nearby)))
            self._crisp = FuzzyPValue._of(
                np.array([crisp.statistic]), crisp.null, alternative, Layout(complete=True)
            )
            self._facts |= {
                "Crisp p-value": pvalue_text(self.pvalue, self.mcse),
                "Crisp null": crisp.null.description,
            }

    def decision(self, alpha: float = 0.05) -> float:
        """Cao's (2009) averaged randomised decision: the chance of rejecting at level `alpha`."""
        return float(self.fuzzy_pvalue.cdf(fraction("alpha", alpha)))

    def empirical_decision(self, alpha: float = 0.05) -> float:
        """Cao's (2009) empirical test: the randomised decision on the averaged statistic."""
        if self._crisp is None:
            raise ValueError("this test has no crisp version; use decision()")
        return float(self._crisp.cdf(fraction("alpha", alpha)))

    def summary_frame(self) -> pd.DataFrame:
        """The main figures, in one row."""
        fuzzy = self.fuzzy_pvalue
        row = {"statistic": self.statistic, "pvalue": self.pvalue, "mcse": self.mcse}
        row |= dict(
            zip(("fuzzy_q25", "fuzzy_q50", "fuzzy_q75"), fuzzy.ppf([0.25, 0.5, 0.75]), strict=True)
        )
        for alpha in LEVELS:
            row |= {f"cdf_{alpha:.2f}": fuzzy.cdf(alpha), f"mcse_{alpha:.2f}": fuzzy.mcse(alpha)}
        return pd.DataFrame([row], index=[self._label])

    def summary(self) -> Summary:
        """The test, how it was computed, and how to read it."""
        report = Report(self._title, self.model._data.facts() | self._facts)
        report.add_frame("Fuzzy p-value", self.fuzzy_pvalue._frame())
        crisp = [
            "The crisp p-value is the one to report: it tests the scores averaged over those "
            "orderings."
        ]
        report.add_notes(
            [self.fuzzy_pvalue._reading(), *(crisp if self._crisp else []), *self._notes]
        )
        return report

    def _add_to(self, report: Report) -> None:
        """Adds this test to a model's summary."""
        report.add_facts(self._title, self._facts)
        report.add_frame("Fuzzy p-value", self.fuzzy_pvalue._frame())
        report.add_notes([self.fuzzy_pvalue._reading(), *self._notes])

    def plot(self, *, kind: str = "cdf", ax: Axes | None = None) -> Axes:
        """Plot the fuzzy distribution function (``kind="cdf"``) or density (``"pdf"``)."""
        return self.fuzzy_pvalue.plot(kind=kind, ax=ax)

    def plot_statistic(self, *, ax: Axes | None = None) -> Axes:
        """Plot the distribution of the latent statistic."""
        from ..plotting._tests import histogram

        return histogram(
            self.statistics, self.weights, f"latent {self._label}", ("mean", self.statistic), ax
        )


def add_bounded_test(report: Report, results: Any, seconds: float, affordable: bool = True) -> None:
    """Adds ``results.fuzzy_test()`` to a summary, with the draws that fit in about a second.

    `seconds` is a rough cost of one draw, from the data's size alone. With that and a fixed seed,
    every call prints the same figures.
    """
    draws = min(int(1 / seconds) // 100 * 100, 4_000)
    if not affordable or draws < 200:
        report.add_notes(
            ["The fuzzy p-value takes a while on so many rows; call fuzzy_test() for it."]
        )
        return
    try:
        if not hasattr(results, "_summary_test"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ModelWarning)  # The summary's notes repeat them.
                results._summary_test = results.fuzzy_test(draws=draws, rng=0, progress=False)
        results._summary_test._add_to(report)
    except ValueError as reason:
        report.add_notes([f"There is no fuzzy p-value: {reason}."])
