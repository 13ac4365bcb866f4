"""Cox models whose covariates or effects change with time, as users read them."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special

from ...._base.aliases import Array, Convention
from ...._base.options import check_cells, choice, fraction
from ...._base.warnings import DataWarning, warn
from ...._core import LimitError
from ....formula._new_rows import NewRows
from ....inference._brief_test import BriefTest
from ....inference._model import Model
from ....inference._regression import RegressionResults
from ....plotting import _checks, _regression
from ....plotting._survival import time_range
from ...shared._times import read_probabilities, read_times
from ..estimators._fit import SurvivalFit
from ..prediction._answers import quantile_answer, survival_answer
from ..prediction._forecaster import Forecast, Predicted
from ..prediction._knot_allowance import holding
from ..prediction._levels import MOST_LEVELS
from ..prediction._path_curves import PathCurves
from ..prediction._path_steps import along_steps
from ..prediction._paths import Paths
from ..prediction._predicted_curves import end_of_follow_up
from ..prediction._predicting import long_frame
from ..prediction._smooth_forecaster import smooth_forecast
from ..prediction._smooth_prediction import flag_extrapolation, unseen_share
from ..problem._changing import SpellProblem
from ._results import SurvivalRegressionResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TimeVaryingResults(SurvivalRegressionResults):
    """A fitted Cox model with ``episodes()`` or ``tvc()``.

    Predictions follow *paths*. If new rows have the columns of ``episodes()``, each id's rows are
    one path, which is known to be event-free when it starts, and paths come in order of id.
    Otherwise each row is a path whose covariates stay as they are.
    Residuals and imputations are by subject.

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
    def _problem(self) -> SpellProblem:
        assert isinstance(self._fit.problem, SpellProblem)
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
            own = np.reshape(
                problem.data.design.term_columns[effect.name], (len(effect.columns), -1)
            )
            for column, parameters in zip(effect.columns, own, strict=True):
                contrast = np.zeros((len(t), len(self.params)))
                contrast[:, parameters] = effect.in_slices(t)
                if effect.is_change:
                    contrast[:, self.params.index.get_loc(covariates[column])] = 1
                names.append(covariates[column])
                contrasts.append(contrast)
        weights = np.array(contrasts)
        errors = np.sqrt(np.sum(weights @ self._covariance * weights, axis=2).clip(min=0))
        sides = special.ndtri(1 - fraction("alpha", alpha) / 2) * np.array([0, -1, 1])
        figures = weights @ self.params.to_numpy() + sides[:, None, None] * errors
        return long_frame("covariate", pd.Index(names), labels, figures)

    def plot_coefficients(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Plot each coefficient of ``tvc()`` against time, with its pointwise band.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        ax : Axes, optional
            The axes to draw on.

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

    def _span(self) -> tuple[float, float]:
        keys = self._problem.subject_keys
        return time_range(np.r_[keys.left(keys.low), keys.right(keys.high)])

    def predict(self, newdata: Any = None) -> pd.Series:
        """The linear predictor of each row, with any offset. With ``tvc()`` there is none.

        Parameters
        ----------
        newdata : DataFrame, optional
            The covariates and offsets. By default the rows that were fitted.

        Returns
        -------
        Series
            By row.
        """
        if self._problem.effects:
            raise ValueError("with tvc() the predictor changes with time; use coefficients_at()")
        new = NewRows.of(self._problem.given, newdata)
        values = new.matrix() @ self.params.to_numpy() + new.offset()
        return pd.Series(values, new.index, name="linear predictor")

    def predict_survival(
        self, newdata: Any, times: Any, *, convention: Convention = "right"
    ) -> pd.DataFrame:
        """The chance of surviving beyond each time, along each path of covariates.

        Parameters
        ----------
        newdata, times, convention
            As for :meth:`SurvivalRegressionResults.predict_survival`, but new rows may be paths.

        Returns
        -------
        DataFrame
            One row a path, and one column a time.

        Warns
        -----
        DataWarning
            If a time lies beyond follow-up, or after a path's last stop. Its last values are then
            carried forward.
        """
        t, labels = read_times(times, self._problem.keys.unit)
        paths = self._paths(newdata, len(t))
        paths.flag_carrying(t[None])
        return pd.DataFrame(self._survival(paths, t, convention), paths.index, labels)

    def _paths(self, newdata: Any, columns: int) -> Paths:
        paths = Paths.of(self._fit, newdata)
        check_cells("the prediction", len(paths.start) * columns, "use fewer rows or times")
        return paths

    def _survival(self, paths: Paths, t: Array, convention: Convention) -> Array:
        fit, params = self._fit, self.params.to_numpy()
        choice("convention", convention, Convention)
        if fit.curves is None:
            answer = partial(survival_answer, t=t, convention=convention)
            return along_steps(fit, params, paths, answer).reshape(-1, len(t))
        hazards = PathCurves(fit, params, paths).hazard_by(*_each_with_each(paths, t))
        values = np.exp(-hazards).reshape(-1, len(t))
        depends_on = np.broadcast_to(np.where(t < np.inf, t, 0), values.shape)
        return flag_extrapolation(fit, paths.strata, values, depends_on, convention)

    def predict_quantile(
        self, newdata: Any, q: Any = 0.5, *, convention: Convention = "right"
    ) -> pd.DataFrame:
        """The first time by which the event has come with chance `q`, along each path.

        Parameters
        ----------
        newdata, q, convention
            As for :meth:`SurvivalRegressionResults.predict_quantile`, but new rows may be paths.

        Returns
        -------
        DataFrame
            One row a path, and one column a chance.
        """
        fit, params, shares = self._fit, self.params.to_numpy(), read_probabilities(q)
        choice("convention", convention, Convention)
        paths = self._paths(newdata, len(shares))
        if fit.curves is None:
            answer = partial(quantile_answer, q=shares, convention=convention)
            times = along_steps(fit, params, paths, answer).reshape(-1, len(shares))
        else:
            hazards = _each_with_each(paths, -np.log1p(-shares))
            times = PathCurves(fit, params, paths).time_at(*hazards).reshape(-1, len(shares))
            times = flag_extrapolation(fit, paths.strata, times, times, convention)
        paths.flag_carrying(times)
        return pd.DataFrame(times, paths.index, pd.Index(shares, name="q"))

    def get_prediction(
        self, newdata: Any, at: Any, what: Predicted = "survival", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Predictions along paths, with pointwise confidence intervals. It needs a smooth baseline.

        Parameters
        ----------
        newdata, at, what, alpha
            As for :meth:`SurvivalRegressionResults.get_prediction`, but new rows may be paths.

        Returns
        -------
        DataFrame
            The columns ``row``, which labels the path, ``at``, ``estimate``, ``lower`` and
            ``upper``.
        """
        if self._fit.curves is None:
            raise ValueError(
                "with episodes() or tvc(), limits for predictions need baseline='spline' or a "
                "parametric one; under steps use predict_survival() or predict_quantile()"
            )
        places, labels = self._places(what, at)
        paths = self._paths(newdata, len(places))
        forecast = self._forecast(paths, what, places, alpha)
        forecast.flag_extrapolation(what, places)
        paths.flag_carrying(forecast.estimate if what == "quantile" else places[None])
        if what != "hazard" and (message := unseen_share(self._fit, np.unique(paths.strata))):
            warn(message, DataWarning)
        return long_frame("row", paths.index, labels, np.r_[[forecast.estimate], forecast.limits])

    def _forecast(self, paths: Paths, what: Predicted, at: Array, alpha: float) -> Forecast:
        fit, finer, params = self._predicting_fit(), self._finer_fit, self.params.to_numpy()
        assert fit.curves is not None
        asked = what, *_each_with_each(paths, at), special.ndtri(1 - fraction("alpha", alpha) / 2)
        figures = PathCurves(fit, params, paths).figures(*asked)
        if finer is not None:
            moved = finer.params + params - fit.params
            figures = holding(figures, PathCurves(finer, moved, paths).figures(*asked))
        follow_up = fit.curves.follow_up[paths.strata, 1]
        return smooth_forecast(figures.reshape(3, -1, len(at)), follow_up, what, at)

    def plot_survival(
        self, newdata: Any = None, *, ci: bool = True, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Plot survival along up to 20 paths. Only a smooth baseline gives bands.

        Parameters
        ----------
        newdata : DataFrame
            The paths, or rows whose covariates stay as they are.
        ci, alpha, ax
            As for :meth:`SurvivalRegressionResults.plot_survival`.

        Returns
        -------
        Axes
            The axes. Each curve stops where its path does.
        """
        fit, span, paths = self._fit, self._span(), self._paths(newdata, 1)
        if not 0 < len(paths.index) <= MOST_LEVELS:
            raise LimitError(
                f"a plot shows from 1 to {MOST_LEVELS} paths, not {len(paths.index):,}; "
                "give a few as newdata"
            )
        ends = [end_of_follow_up(fit, code) for code in paths.strata.tolist()]
        times = np.union1d(np.linspace(*span, 400), np.clip(np.r_[ends, paths.ends], *span))
        forecast = None if fit.curves is None else self._forecast(paths, "survival", times, alpha)
        if forecast is None:
            times = times[times <= min(ends)]
        estimates = self._survival(paths, times, "right") if forecast is None else forecast.estimate
        curves = []
        for row, (label, end) in enumerate(zip(paths.index, ends, strict=True)):
            shown = times <= paths.ends[row]
            band = (times[shown], forecast.limits[:, row, shown]) if forecast and ci else None
            line = times[shown], estimates[row, shown]
            curves.append(_regression.FittedCurve(label, *line, band, end, forecast is None))
        title = str(paths.index.name or "row")
        return _regression.fitted_curves(curves, span, self._time_label(), title, ax)

    def standardize(
        self, column: str, at: Any, what: Predicted = "survival", alpha: float = 0.05
    ) -> NoReturn:
        """Not offered when covariates or effects change with time.

        Parameters
        ----------
        column, at, what, alpha
            Unused.
        """
        _refuse("standardize()", "use get_prediction() for chosen paths")

    def plot_proportionality(self, by: str | None = None, *, ax: Axes | None = None) -> NoReturn:
        """Not offered when covariates or effects change with time.

        Parameters
        ----------
        by, ax
            Unused.
        """
        _refuse("plot_proportionality()", "use test_proportionality(), or plot_coefficients()")

    def brier_score(self, times: Any) -> pd.Series:
        """As for fixed covariates. It allows ``tvc()``, but not ``episodes()``.

        Parameters
        ----------
        times : array_like
            The times.

        Returns
        -------
        Series
            By time.
        """
        if self._problem.has_episodes:
            raise ValueError(
                "the Brier score needs predictions for subjects whose episodes have stopped; "
                "fit the covariates as they were at time 0, or use concordance()"
            )
        return super().brier_score(times)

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

    def _require_steps(self, what: str) -> NoReturn:
        _refuse(what, "use Wald or profile intervals and tests")

    def _labels_in(self, index: pd.Index) -> pd.Index:
        problem = self._problem
        if index.name is not None and index.name == problem.labels.name:
            return problem.labels
        return problem.given.response.index[problem.rows[problem.keys.leaders]]

    def _constant_terms(self) -> dict[str, list[int]]:
        given = self._problem.given
        varying = {call.covariate for call in given.varying}
        return {name: own for name, own in given.design.term_columns.items() if name not in varying}

    @cached_property
    def _brief_test(self) -> BriefTest:
        return BriefTest(())


def _each_with_each(paths: Paths, values: Array) -> tuple[Array, Array]:
    count = len(paths.index)
    return np.repeat(np.arange(count), len(values)), np.tile(values, count)


def _refuse(what: str, remedy: str) -> NoReturn:
    raise ValueError(f"{what} is not offered with episodes() or tvc(); {remedy}")
