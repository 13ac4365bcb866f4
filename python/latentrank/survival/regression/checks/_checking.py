"""The checks, the measures of accuracy and the imputations that every survival regression has."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array, Seed
from ...._base.columns import as_series
from ...._base.numbers import finite_numbers
from ...._base.options import choice
from ...._base.work import Work
from ....inference._regression import RegressionResults
from ....likelihood.steps._cells import Cells
from ....order._keys import Ends, Keys
from ....plotting import _checks as plots
from ....plotting._style import Axes
from ...curves._estimate import estimate
from ...shared._imputation import imputations
from ...shared._times import read_times
from ..estimators._bootstrap import imputed_times
from ..estimators._fit import SurvivalFit
from ._accuracy import brier_scores, concordance
from ._proportionality import drift_test
from ._residuals import ResidualKind, residuals


class Checking(RegressionResults[SurvivalFit], ABC):
    """The part of a survival regression's results that looks back at the data."""

    @abstractmethod
    def predict_survival(self, newdata: Any, times: Any) -> pd.DataFrame:
        """By row and time."""

    def residuals(self, kind: ResidualKind = "martingale") -> pd.Series | pd.DataFrame:
        """Residuals, one for each subject.

        Parameters
        ----------
        kind : {"martingale", "deviance", "cox-snell", "score", "dfbeta", "schoenfeld"}
            "martingale" is a subject's events less those expected of it, and "deviance" makes that
            more symmetric. "cox-snell" is its interval on the scale of its cumulative hazard, where
            times are standard exponential. "score" is its part of the coefficients' gradient, with
            the baseline allowed for, and "dfbeta" about how much it has added to each coefficient.
            Only "dfbeta" is multiplied by the weight. "schoenfeld" needs the partial likelihood: it
            is the covariates at an event, less their mean among those then at risk.

        Returns
        -------
        Series or DataFrame
            By row of the data, or with ``episodes()`` by id. "cox-snell" has the columns ``left``
            and ``right``, and the last three a column for each coefficient. Schoenfeld's have a row
            for each event, in order of stratum and time, and are labelled by the time.

        Notes
        -----
        After the partial likelihood they are those of R's ``coxph``. For an interval they are
        Farrington's (2000), which average over where in it the event may lie.

        Examples
        --------
        >>> data = lr.datasets.load_cosmesis()
        >>> formula = "Interval(left, right) ~ treatment"
        >>> fit = lr.IntervalCensoredCox.from_formula(formula, data).fit()
        >>> bool(abs(fit.residuals().sum()) < 1e-5)
        True
        """
        return residuals(self._fit, choice("kind", kind, ResidualKind))

    def plot_residuals(
        self, kind: ResidualKind = "martingale", by: Any = None, *, ax: Axes | None = None
    ) -> Axes:
        """Plot residuals in the way that suits their kind.

        Martingale and deviance residuals stand against the linear predictor, with their means in
        bins, which should stay near 0. Score and dfbeta residuals stand against the subject's
        number, and Schoenfeld's against time. For Cox-Snell residuals it draws their own cumulative
        hazard, which should follow the diagonal.

        Parameters
        ----------
        kind : str
            As for :meth:`residuals`.
        by : str or array_like, optional
            What to plot against instead: the name of a coefficient, or one number for each
            residual, such as a covariate that is not in the model. A series is matched by the
            labels of the rows, or by id if its index is named after that column.
            A covariate that changes is taken at the subject's entry.
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        found, problem = self.residuals(kind), self._fit.problem
        if by is not None and kind in ("cox-snell", "schoenfeld"):
            raise ValueError(f"{kind!r} residuals have an axis of their own; leave out by=")
        if kind == "cox-snell":
            keys = Keys.of(Ends(found["left"].to_numpy(), found["right"].to_numpy(), "right"))
            curve = estimate(Cells.of(keys), problem.subject_weights, Work.fixed())
            with np.errstate(divide="ignore"):
                return plots.cox_snell(curve.steps.right, -np.log(curve.survival[1:].clip(0)), ax)
        if kind == "schoenfeld":
            x, label = found.index.to_numpy(), "time"
        elif by is None and kind in ("score", "dfbeta"):
            x, label = np.arange(len(found)), "subject, in order"
        else:
            x, label = self._by_subject(by)
        series = {str(name): own.to_numpy() for name, own in pd.DataFrame(found).items()}
        has_trend = by is not None or kind not in ("score", "dfbeta")
        return plots.residuals(x, series, (label, f"{kind} residual"), has_trend, ax)

    def _by_subject(self, by: Any) -> tuple[Array, str]:
        fit, labels = self._fit, self._fit.problem.subject_labels
        if by is None or isinstance(by, str):
            first_rows = fit.problem.leaders
            x = fit.data.design.matrix()[first_rows]
            if by is None:
                eta = fit.whitened.completed(x) @ fit.params
                return eta + fit.problem.offset_by_row[first_rows], "linear predictor"
            names = fit.data.design.column_names
            return x[:, names.index(choice("by", by, names))], by
        column = as_series(by, getattr(by, "name", None) or "by")
        if isinstance(by, pd.Series) and not by.index.equals(labels := self._labels_in(by.index)):
            if not (by.index.is_unique and labels.isin(by.index).all()):
                raise ValueError("by= must have one value for each label of the rows")
            column = column.loc[labels]
        if len(column) != len(labels) or column.isna().any():
            raise ValueError(f"by= must have a value for each of the {len(labels):,} residuals")
        return finite_numbers(column), str(column.name)

    def _labels_in(self, index: pd.Index) -> pd.Index:
        """By subject: its label in a series with this index."""
        return self._fit.problem.subject_labels

    def test_proportionality(self) -> pd.DataFrame:
        """Test whether each term's effect is constant in time, by a score test with no refit.

        The alternative is an effect that rises or falls steadily with the share of events that have
        happened. After the partial likelihood it is R's ``cox.zph``. With ``cluster()`` or sampling
        weights the scores' variance is a sandwich. A term in ``tvc()`` is left out.

        Returns
        -------
        DataFrame
            ``statistic``, which is chi-squared, ``df`` and ``pvalue``: by term, and for all of them
            together in the row "global".

        See Also
        --------
        plot_proportionality : The same question, by eye.

        Examples
        --------
        >>> data = lr.datasets.load_cosmesis()
        >>> formula = "Interval(left, right) ~ treatment"
        >>> fit = lr.IntervalCensoredCox.from_formula(formula, data).fit()
        >>> fit.test_proportionality().round(3)
                   statistic  df  pvalue
        treatment      2.966   1   0.085
        global         2.966   1   0.085
        """
        self._fit.warn_unless_converged("its checks")
        given = self._fit.problem.user_data
        varying = {call.covariate for call in given.varying}
        terms = {
            name: own for name, own in given.design.term_columns.items() if name not in varying
        }
        return drift_test(self._fit, terms)

    def concordance(self) -> float:
        """Harrell's C: the share of the pairs of known order that the fit orders rightly.

        Pairs lie within strata and count by the product of their weights. A tie in the linear
        predictor counts half. Covariates that change are compared at the end of the earlier
        subject's interval.

        Returns
        -------
        float
            One half is no better than chance, and 1 is perfect.

        Notes
        -----
        It is measured on the rows that were fitted. Wide intervals hide the order of close pairs,
        which are the hardest to rank, and so raise it; the manual's validation page says how far.

        Examples
        --------
        >>> data = lr.datasets.load_cosmesis()
        >>> formula = "Interval(left, right) ~ treatment"
        >>> fit = lr.IntervalCensoredCox.from_formula(formula, data).fit()
        >>> 0.5 < fit.concordance() < 0.7
        True
        """
        return concordance(self._fit)

    def brier_score(self, times: Any) -> pd.Series:
        """The mean squared error of the predicted chance of surviving beyond each time.

        Parameters
        ----------
        times : array_like
            The times.

        Returns
        -------
        Series
            By time. 0 is perfect, and predicting one half for everyone gives 0.25.

        Notes
        -----
        It is measured on the rows that were fitted. Right-censored rows are allowed for by inverse
        weights (Graf and others 1999), which give NaN after follow-up. With intervals, a subject
        whose state at the time is unknown counts for both, by the model's own chances. The wider
        the intervals, the more that biases a wrong model's score. Truncation and ``episodes()`` are
        refused, since neither has a prediction from time 0 for a whole cohort.

        Examples
        --------
        >>> data = lr.datasets.load_cosmesis()
        >>> formula = "Interval(left, right) ~ treatment"
        >>> fit = lr.IntervalCensoredCox.from_formula(formula, data).fit()
        >>> bool(fit.brier_score([12, 24]).between(0.1, 0.25).all())
        True
        """
        fit = self._fit
        if "episodes" in fit.problem.user_data.specials:
            raise ValueError(
                "the Brier score needs predictions for subjects whose episodes have stopped; "
                "fit the covariates as they were at time 0, or use concordance()"
            )
        fit.warn_unless_converged("its checks")
        keys = fit.problem.subject_keys
        if keys.window is not None:
            enters_late = keys.left(keys.window[0]) > min(keys.left(keys.window[0]).min(), 0)
            if enters_late.any() or (keys.window[1] < keys.top).any():
                raise ValueError("the Brier score needs a cohort followed from time 0, untruncated")
        t, labels = read_times(times, keys.unit)
        if not np.isfinite(t).all():
            raise ValueError("the times must be finite")
        survival = self.predict_survival(None, times).to_numpy()
        return pd.Series(brier_scores(fit, t, survival), labels, name="Brier score")

    def impute(
        self,
        draws: int = 20,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Draw each subject's time, given its interval and its covariates.

        Each draw refits the model under random weights, so the draws carry the uncertainty of the
        parameters, as Rubin's rules require.

        Parameters
        ----------
        draws : int
            The number of imputations. Each costs about a fit.
        rng, n_jobs, progress
            The seed, the joblib workers, and whether to show progress.

        Returns
        -------
        DataFrame
            One row a subject and one column a draw. An exact time is kept. A right-censored subject
            gets a time after its censoring: extrapolated under a smooth baseline, and under steps
            infinite if it falls after follow-up. With ``episodes()`` or ``tvc()`` it is not drawn,
            and is infinite to say that it is still censored.

        Notes
        -----
        For an analysis that allows censoring, keep the right-censored subjects as they were. The
        model must hold every covariate that the analysis will use, or their effects are diluted.

        Examples
        --------
        >>> data = lr.datasets.load_cosmesis()
        >>> formula = "Interval(left, right) ~ treatment"
        >>> fit = lr.IntervalCensoredCox.from_formula(formula, data).fit()
        >>> times = fit.impute(5, rng=1)
        >>> times.shape, bool(times.gt(data.left, axis=0).all(axis=None))
        ((94, 5), True)
        """
        fit, work = self._fit, Work.of(rng, n_jobs, progress)
        if not fit.converged:
            raise ValueError(
                f"the fit is {fit.state}, so it cannot impute; its summary() names a remedy"
            )
        draw = partial(imputed_times, fit.problem, fit.estimator)
        return imputations(draw, fit.problem.subject_labels, draws, work)
