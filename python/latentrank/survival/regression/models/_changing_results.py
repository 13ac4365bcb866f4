"""Cox models whose covariates or effects change with time, as users read them."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...._base.options import fraction
from ....formula._new_rows import NewRows
from ....inference._fuzzy_test import BriefTest
from ....inference._model import Model
from ....inference._regression import RegressionResults
from ....likelihood._covariance import standard_errors
from ....plotting import _checks
from ....plotting._style import Axes
from ...shared._times import read_times
from ..estimators._fit import SurvivalFit
from ..prediction._predicting import long_frame
from ..problem._changing import EpisodeProblem
from ._results import SurvivalRegressionResults


class TimeVaryingResults(SurvivalRegressionResults):
    """A fitted Cox model with ``episodes()`` or ``tvc()``.

    Predictions are for subjects. If new rows have the columns of ``episodes()``, each id's rows are
    one subject, who is known to be event-free when its episodes start, and subjects come in order
    of id. After a last stop the last values are carried forward, with a warning, and a plotted
    curve ends. Otherwise each row is a subject whose covariates stay as they are. Where covariates
    or effects change, limits and bands need a smooth baseline.

    Residuals and imputations are by subject too.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, their standard errors, z values and Wald p-values.
    llf : float
        The log-likelihood, full or partial, at the estimate.
    converged : bool
        Whether a finite maximum was reached.
    nobs, subjects, df_model : int
        The numbers of rows used, of subjects and of coefficients.
    """

    def __init__(self, model: Model[Any], fit: SurvivalFit) -> None:
        super().__init__(model, fit)
        self.nobs = len(self._problem.given)
        self.subjects = len(self._problem.labels)

    @property
    def _problem(self) -> EpisodeProblem:
        assert isinstance(self._fit.problem, EpisodeProblem)
        return self._fit.problem

    def coefficients_at(self, times: Any, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients of ``tvc()`` at some times, with pointwise confidence intervals.

        Parameters
        ----------
        times : array_like
            The times. A spline is level over each of its slices of time, and so over each period
            of a grid of visits. After the events it keeps its last value.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The columns ``covariate``, ``at``, ``estimate``, ``lower`` and ``upper``. Each figure is
            a whole log hazard ratio, with any constant term of the covariate added in.
        """
        problem = self._problem
        if not problem.effects:
            raise ValueError("every coefficient is constant; put a covariate in tvc()")
        t, labels = read_times(times, problem.keys.unit)
        covariates = problem.given.specials["tvc"].column_names
        names, contrasts = [], []
        for effect in problem.effects:
            columns = problem.data.design.term_columns[effect.name]
            own = np.reshape(columns, (len(effect.columns), -1))
            for column, parameters in zip(effect.columns, own, strict=True):
                contrast = np.zeros((len(t), len(self.params)))
                contrast[:, parameters] = effect.in_slices(t)
                if effect.is_change:
                    contrast[:, self.params.index.get_loc(covariates[column])] = 1
                names.append(covariates[column])
                contrasts.append(contrast)
        weights = np.array(contrasts)
        errors = standard_errors(weights, self._covariance)
        sides = special.ndtri(1 - fraction("alpha", alpha) / 2) * np.array([0, -1, 1])
        figures = weights @ self.params.to_numpy() + sides[:, None, None] * errors
        return long_frame("covariate", pd.Index(names), labels, figures)

    def plot_coefficients(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Plot each coefficient of ``tvc()`` against time, with its pointwise band.

        Parameters
        ----------
        alpha, ax
            As for :meth:`plot`.

        Returns
        -------
        Axes
            The axes.
        """
        times = np.linspace(*self._span(), 400)
        frame = self.coefficients_at(times, alpha)
        columns = ["estimate", "lower", "upper"]
        groups = frame.groupby("covariate", sort=False)
        curves = {str(name): own[columns].to_numpy().T for name, own in groups}
        return _checks.coefficients(times, curves, self._time_label(), 1 - alpha, ax)

    def _rows_to_predict(self, newdata: Any) -> NewRows:
        if self._problem.effects:
            raise ValueError("with tvc() the predictor changes with time; use coefficients_at()")
        return NewRows.of(self._problem.given, newdata)

    def compare_lr_test(self, restricted: RegressionResults[Any]) -> tuple[float, float, int]:
        """The likelihood-ratio test against a nested model with the same episodes and slices.

        Parameters
        ----------
        restricted : results
            The smaller fit. To test that an effect is constant, write ``x + tvc(x)`` and call
            :meth:`anova` instead.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        try:
            return super().compare_lr_test(restricted)
        except ValueError as error:
            if not self._problem.effects:
                raise
            raise ValueError(f"{error}. To test tvc(x), fit x + tvc(x) and call anova()") from None

    def _labels_in(self, index: pd.Index) -> pd.Index:
        problem = self._problem
        if index.name is not None and index.name == problem.labels.name:
            return problem.labels
        return problem.given.response.index[problem.rows[problem.leaders]]

    @cached_property
    def _brief_test(self) -> BriefTest:
        return BriefTest(())
