"""A test on truncated data, as users read it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._base.summary import Report
from ..formula.terms._variables import Windowed
from ..inference._model import Model
from ..inference._results import Results
from ..inference.nulls._null import PValue
from ..plotting import _tests as plots
from ..plotting._style import Axes
from ._fit import TruncationFit


class TruncatedTestResults(Results[TruncationFit]):
    """The results of a test on truncated data.

    Attributes
    ----------
    statistic : float
        Tau over the comparable pairs, chi-squared, or the given statistic.
    pvalue, mcse : float
        The p-value and its error, from draws or from an approximation. It is never 0.
    pvalue_bound : float
        NaN if `pvalue` is within 10%. Otherwise the true p-value is below this, and with the
        default options `pvalue` is this bound.
    cv2 : float
        The squared coefficient of variation of the importance weights.
    diagnostics : Diagnostics or None
        The sampler that ran, and how far its draws can be trusted.
    nobs : int
        The number of rows used.
    """

    def __init__(self, model: Model[Any], fit: TruncationFit) -> None:
        super().__init__(model, fit)
        self.statistic = fit.statistic
        self.pvalue = fit.pvalue
        self.mcse = fit.mcse
        self.diagnostics = fit.diagnostics
        self.cv2 = 0.0 if fit.diagnostics is None else fit.diagnostics.cv2

    @property
    def pvalue_bound(self) -> float:
        """What the true p-value is below, if `pvalue` may be out by over 10%; otherwise NaN."""
        return self._fit.pvalue_bound

    def summary_frame(self) -> pd.DataFrame:
        """The main figures, in one row."""
        names = ("statistic", "pvalue", "mcse", "cv2")
        return pd.DataFrame({name: getattr(self, name) for name in names}, index=[self._fit.label])

    def summary(self) -> Summary:
        """The test and how it was computed."""
        fit = self._fit
        pvalue = PValue(fit.pvalue, fit.mcse, fit.pvalue_bound, fit.is_approximate)
        figures = {fit.label: fit.statistic, "p-value": pvalue.text()}
        facts = fit.data.facts() | fit.facts | figures
        report = Report(fit.title, facts)
        report.add_notes(fit.notes)
        return report

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the data, each point in front of its window or its allowed values.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        problem, data = self._fit.problem, self._fit.data
        response = data.response
        assert isinstance(response, Windowed)
        if problem.sets is None:
            rows = problem.individuals
            spans = problem.x, response.lower[rows], response.upper[rows]
        else:
            individuals, codes = np.nonzero(problem.sets)
            allowed = np.c_[problem.x[individuals], np.unique(problem.y)[codes]]
            at, value = np.unique(allowed, axis=0).T
            spans = at, value, value
        names = data.design.factors[0].values.name, response.inner.name
        return plots.windows(problem.x, problem.y, spans, names, ax)

    def plot_null(self, *, ax: Axes | None = None) -> Axes:
        """Plot the permutation distribution of the statistic, and its observed value.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        fit = self._fit
        if fit.permuted is None:
            raise ValueError(
                "the asymptotic test drew no permutations; fit with null='permutation'"
            )
        label = f"{fit.label} under independence"
        return plots.histogram(*fit.permuted, label, ("observed", fit.statistic), ax)
