"""The predictions with confidence limits and the plots that every survival regression offers."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array, Convention
from ...._base.options import choice, fraction
from ...._base.thresholds import FEW_STRATA, SMALL_STRATUM
from ...._base.warnings import ApproximationWarning, DataWarning, warn
from ....inference._regression import RegressionResults
from ....likelihood._forecast import Predicted
from ....plotting import _regression as plots
from ....plotting._style import Axes
from ....plotting._survival import time_range
from ...shared._times import read_probabilities, read_times
from ..estimators._fit import SurvivalFit
from ..problem._changing import EpisodeProblem
from ._forecaster import Forecaster, pairs
from ._levels import are_periods, at_each_level, inputs
from ._predicted_curves import predicted_curves
from ._smooth_forecaster import SmoothForecaster, finer_fit
from ._step_forecaster import StepForecaster
from ._subjects import NewSubjects


class Predicting(RegressionResults[SurvivalFit]):
    """The part of a survival regression's results that looks at curves."""

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """The curve at covariates of 0.

        For steps: the support intervals, with ``mass`` and ``survival`` after. Otherwise ``time``,
        ``survival`` and ``hazard``, at 100 even steps up to the end of follow-up.
        """
        table, codes = self._forecaster().baseline_table()
        strata = self._fit.data.strata
        return table.assign(stratum=pd.Index(strata.labels).take(codes)) if strata.name else table

    def predict_survival(
        self, newdata: Any, times: Any, *, convention: Convention = "right"
    ) -> pd.DataFrame:
        """The chance that each new row survives beyond each time.

        Parameters
        ----------
        newdata : DataFrame
            The covariates, strata and offsets.
        times : array_like
            The times.
        convention : {"right", "left", "linear", "undefined"}
            Where mass lies within a support interval, as for :class:`NPMLE`.

        Returns
        -------
        DataFrame
            One row for each new row, and one column a time.

        Warns
        -----
        DataWarning
            If a time lies beyond the follow-up of a row's stratum, with the range that the data
            allow. ``convention="undefined"`` gives NaN there instead. A spline or parametric
            baseline is extrapolated there, and the other conventions are all alike to it.
        """
        t, labels = read_times(times, self._fit.problem.keys.unit)
        choice("convention", convention, Convention)
        subjects = NewSubjects.of(self._fit, newdata, len(t))
        subjects.flag_carrying(t[None])
        survival = self._forecaster().survival(subjects, t, convention)
        return pd.DataFrame(survival, subjects.index, labels)

    def predict_quantile(
        self, newdata: Any, q: Any = 0.5, *, convention: Convention = "right"
    ) -> pd.DataFrame:
        """The first time by which each new row has had the event with chance `q`.

        Parameters
        ----------
        q : float or array_like
            The chances.
        newdata, convention
            As for :meth:`predict_survival`.

        Returns
        -------
        DataFrame
            One row for each new row, and one column a chance.

        Warns
        -----
        DataWarning
            If a curve has not fallen so far when follow-up ends, with the range that the data
            allow. ``convention="undefined"`` gives NaN there instead. A spline or parametric
            baseline is extrapolated there, and the other conventions are all alike to it.
        """
        shares = read_probabilities(q)
        choice("convention", convention, Convention)
        subjects = NewSubjects.of(self._fit, newdata, len(shares))
        times = self._forecaster().quantiles(subjects, shares, convention)
        subjects.flag_carrying(times)
        return pd.DataFrame(times, subjects.index, pd.Index(shares, name="q"))

    def get_prediction(
        self, newdata: Any, at: Any, what: Predicted = "survival", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Predictions for new rows, with pointwise confidence intervals.

        Parameters
        ----------
        newdata : DataFrame or None
            The covariates, strata and offsets. None stands for the rows that were fitted, or for
            one row if the formula is ``~ 1``.
        at : float or array_like
            The times; for quantiles the shares that have had the event; for restricted means the
            horizons.
        what : {"survival", "hazard", "quantile", "restricted-mean"}
            The quantity. A step baseline has no hazard.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The columns ``row``, ``at``, ``estimate``, ``lower`` and ``upper``, with a line for each
            new row and each of `at`. A quantile or limit that is never reached is infinite.

        Warns
        -----
        DataWarning
            If an answer reaches beyond the follow-up of its stratum.

        See Also
        --------
        standardize : The same quantities, averaged over the data.

        Notes
        -----
        A smooth baseline takes the delta method. Unless a spline's knots were chosen, its intervals
        are widened to hold those of a spline with two more degrees of freedom, to at most twice
        their reach. After the partial likelihood the limits are those of R's ``survfit`` with
        ``conf.type = "log-log"``, and before the first event they come from the chance of seeing
        none. After the full likelihood they invert the likelihood ratio, by refits. A step
        baseline's estimate takes ``convention="right"``, and its limits hold wherever mass lies in
        its interval. All allow for clusters and sampling weights.

        Examples
        --------
        >>> data = lr.datasets.load_cosmesis()
        >>> formula = "Interval(left, right) ~ treatment"
        >>> fit = lr.IntervalCensoredCox.from_formula(formula, data).fit()
        >>> fit.get_prediction({"treatment": ["Rad", "RadChem"]}, 24).round(2)
           row  at  estimate  lower  upper
        0    0  24      0.70   0.55   0.82
        1    1  24      0.46   0.31   0.61
        """
        places, labels = self._places(what, at)
        fit = self._fit
        if newdata is None and not (isinstance(fit.problem, EpisodeProblem) or inputs(fit.data)):
            newdata = pd.DataFrame(index=[0])
        subjects = NewSubjects.of(fit, newdata, 5 * len(places))
        forecast = self._forecaster(alpha).of_subjects(subjects, what, places)
        forecast.flag_extrapolation(what, places)
        subjects.flag_carrying(forecast.estimate if what == "quantile" else places[None])
        return long_frame("row", subjects.index, labels, forecast.figures)

    def standardize(
        self, column: str, at: Any, what: Predicted = "survival", alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean curve of the data had everyone each level of a column, and the differences.

        This is regression standardisation, or the g-formula. It compares the levels in one and the
        same population, and so adjusts for the other covariates.

        Parameters
        ----------
        column : str
            A column of the data that the formula uses, with at most 20 values. It may stand in
            interactions, transforms and ``strata()``.
        at : float or array_like
            The times, the shares or the horizons, as for :meth:`get_prediction`.
        what : {"survival", "hazard", "quantile", "restricted-mean"}
            The quantity of the mean curve. Its quantile or hazard is not the mean of the rows' own.
        alpha : float
            One less the confidence level of each interval. It is not adjusted for their number.

        Returns
        -------
        DataFrame
            The columns ``level``, ``at``, ``estimate``, ``lower`` and ``upper``. The levels come
            first. Then "b - a" is level b's figure less level a's, for each two levels.

        Warns
        -----
        DataWarning
            If an answer reaches beyond the follow-up of any stratum.

        Notes
        -----
        It is not offered where covariates or effects change with time.
        The mean is weighted as the fit was. The intervals are for the population from which the
        rows were drawn, so they allow for the sampling of the covariates too. Under truncation that
        is the population of those who are seen.

        Examples
        --------
        >>> data = lr.datasets.load_cosmesis()
        >>> formula = "Interval(left, right) ~ treatment"
        >>> fit = lr.IntervalCensoredCox.from_formula(formula, data).fit()
        >>> fit.standardize("treatment", 36, what="restricted-mean").round(1)
                   level  at  estimate  lower  upper
        0            Rad  36      28.7   24.5   31.9
        1        RadChem  36      22.8   18.5   26.2
        2  RadChem - Rad  36      -5.9  -10.7   -1.5
        """
        fit = self._fit
        fit.problem.refuse_changes("standardize()", "use get_prediction() for chosen subjects")
        places, labels = self._places(what, at)
        levels = at_each_level(fit.problem.user_data, column)
        forecast, differences = self._forecaster(alpha).of_levels([*levels.values()], what, places)
        forecast.flag_extrapolation(what, places)
        if are_periods(fit.problem.keys):
            warn(
                "the rows look like periods of subjects, and a mean over them counts long "
                "survivors many times; fit one row a subject, or use get_prediction()",
                DataWarning,
            )
        strata = len(fit.data.strata.labels)
        if strata > FEW_STRATA and fit.data.size < SMALL_STRATUM * strata:
            warn(
                f"the {strata:,} strata are small, so their baselines are biased, and the mean of "
                "many is too; fit with cluster() in place of strata()",
                ApproximationWarning,
            )
        names = list(levels)
        names += [f"{names[a]} - {names[b]}" for a, b in zip(*pairs(len(levels)), strict=True)]
        figures = np.concatenate([forecast.figures, differences], axis=1)
        return long_frame("level", pd.Index(names, dtype=object), labels, figures)

    def plot_survival(
        self, newdata: Any = None, *, ci: bool = True, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Plot predicted curves, with pointwise confidence bands.

        A smooth curve is dashed beyond follow-up, and a step curve stops there.

        Parameters
        ----------
        newdata : DataFrame, optional
            Up to 20 rows. By default each kind of row that was fitted if there are at most ten, and
            otherwise the mean curve of the data.
        ci : bool
            Whether to add the bands.
        alpha : float
            One less the confidence level.
        ax : Axes, optional
            The axes to draw on. Give those of an NPMLE's ``plot()`` to lay the fit over it: each
            curve takes its group's colour.

        Returns
        -------
        Axes
            The axes.
        """
        curves, title = predicted_curves(self._forecaster(alpha), newdata, self._span(), ci)
        return plots.fitted_curves(curves, self._span(), self._time_label(), title, ax)

    def _span(self) -> tuple[float, float]:
        keys = self._fit.problem.subject_keys
        return time_range(np.r_[keys.left(keys.low), keys.right(keys.high)])

    def _time_label(self) -> str:
        return "time" if self._fit.problem.keys.unit == "numbers" else "days"

    def _forecaster(self, alpha: float | None = None) -> Forecaster:
        """With `alpha`, it is for limits."""
        fit, level = self._fit, 0.05 if alpha is None else fraction("alpha", alpha)
        if alpha is not None:
            fit.warn_unless_converged("predictions and their limits")
        if fit.problem.form is None:
            return StepForecaster(fit, self.params.to_numpy(), level)
        finer = None if alpha is None else self._finer_fit
        return SmoothForecaster(fit, self.params.to_numpy(), level, finer)

    @cached_property
    def _finer_fit(self) -> SurvivalFit | None:
        return finer_fit(self._fit)

    def _places(self, what: Predicted, at: Any) -> tuple[Array, pd.Index]:
        """The times, shares or horizons as numbers, and as they were given."""
        if choice("what", what, Predicted) == "quantile":
            shares = read_probabilities(at)
            return shares, pd.Index(shares)
        unit = self._fit.problem.keys.unit
        if what == "restricted-mean" and unit not in ("numbers", "durations"):
            raise ValueError(
                "the restricted mean counts from time 0, which dates lack; "
                "subtract each row's origin and fit again"
            )
        times, labels = read_times(at, unit)
        if what != "survival" and not ((times > 0) & (times < np.inf)).all():
            raise ValueError(f"for what={what!r}, at must be positive, finite times, not {at!r}")
        return times, labels


def long_frame(name: str, rows: pd.Index, places: pd.Index, figures: Array) -> pd.DataFrame:
    """From the estimates and the two limits, each by row and place."""
    estimate, lower, upper = figures.reshape(3, -1)
    columns = {
        name: rows.to_flat_index().repeat(len(places)),
        "at": places[np.tile(np.arange(len(places)), len(rows))],
        "estimate": estimate,
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(columns)
