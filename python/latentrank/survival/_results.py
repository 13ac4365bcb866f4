"""The results of proportional hazards and proportional odds fits."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from .._options import check_cells, choice, fraction
from .._regression import RegressionResults
from .._summary import Report, number
from .._typing import Array, Seed
from .._work import Work
from ..formula._columns import listing, refuse_rows
from ..formula._design import Groups
from ..formula._scope import Table
from ..fuzzy._results import FuzzyTestResults, add_bounded_test
from ..order._samplers import Sampler
from . import _latent_wald
from ._baseline import Baseline, link
from ._cells import Cells
from ._curves import read_probabilities, read_times
from ._sample import estimate
from ._solver import MAX_ITERATIONS, TOLERANCE, RegressionFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

    from ._regression import SurvivalRegression


class SurvivalRegressionResults(RegressionResults):
    """A fitted proportional hazards or proportional odds model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, their standard errors, z values and Wald p-values.
    llf : float
        The log-likelihood.
    converged : bool
        Whether the Kuhn-Tucker conditions hold at a finite maximum.
    kkt_gap : float
        Their largest violation, for each unit of weight.
    nobs, df_model : int
        The numbers of rows used and of coefficients.
    """

    def __init__(
        self,
        model: SurvivalRegression,
        fit: RegressionFit,
        covariance: Array,
        errors: str,
        tolerance: float,
        notes: list[str],
        resampled: Array | None,
    ) -> None:
        basis = model._design.basis
        super().__init__(model, basis @ fit.solution.beta, basis @ covariance @ basis.T)
        self.llf, self.kkt_gap, self.converged = (
            fit.solution.llf,
            fit.solution.kkt_gap,
            fit.converged,
        )
        self._solution, self._errors, self._notes = fit.solution, errors, notes
        self._state, self._resampled = fit.state(tolerance), resampled

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood without covariates."""
        return self.model._rows.maximum(None, self.model._offset)

    def _columns(self, columns: Array) -> Array:
        """An orthonormal design that spans the original one times `columns`."""
        if self.model._clusters is not None:
            raise ValueError(
                "likelihood ratios assume independent rows; with cluster() use Wald tests and "
                "intervals"
            )
        design = self.model._design
        return design.z @ design.span(columns)

    def _gain(self, columns: Array) -> float:
        z = self._columns(columns)
        llf = (
            self.llf
            if z.shape[1] == self.df_model
            else self.model._rows.maximum(z, self.model._offset)
        )
        return max(2 * (llf - self.llnull), 0.0)

    def _likelihood(self) -> Any:
        rows = self.model._rows
        return rows.law, *rows._ends, self.model._offset

    def conf_int(self, alpha: float = 0.05, *, method: str = "wald") -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method : {"wald", "profile", "bias-corrected"}
            "profile" inverts the likelihood-ratio test, by refitting. "bias-corrected" moves the
            Wald interval of a bootstrap fit by the bootstrap's estimate of the bias.

        Returns
        -------
        DataFrame
            The limits, in columns 0 and 1. A profile limit may be infinite.
        """
        if choice("method", method, ("wald", "profile", "bias-corrected")) == "wald":
            return super().conf_int(alpha)
        if method == "bias-corrected":
            if self._resampled is None or not len(self._resampled):
                raise ValueError("bias-corrected intervals need a fit with cov_type='bootstrap'")
            bias = self.model._design.basis @ (self._resampled.mean(axis=0) - self._solution.beta)
            return super().conf_int(alpha).sub(bias, axis=0)
        critical = stats.norm.isf(fraction("alpha", alpha) / 2)
        limits = [
            [self._profile_limit(j, side, critical) for side in (-1, 1)]
            for j in range(self.df_model)
        ]
        return pd.DataFrame(limits, self.params.index, [0, 1])

    def _profile_limit(self, j: int, side: int, critical: float) -> float:
        design, centre = self.model._design, self.params.iloc[j]
        others = self._columns(np.delete(np.eye(self.df_model), j, 1))
        column = design.z @ np.linalg.inv(design.basis)[:, j]
        column -= (
            others @ np.linalg.lstsq(others, column)[0]
        )  # The refit then starts near its answer.

        def excess(value: float) -> float:
            llf = self.model._rows.maximum(others, self.model._offset + value * column)
            return np.sqrt(max(2 * (self.llf - llf), 0)) - critical

        spread = np.ptp(column)
        inner, step = centre, min(critical * self.bse.iloc[j], 2 / spread)
        if self.bse.iloc[j] * spread > 300 and side * centre > 0:
            return side * np.inf
        while abs(inner - centre) * spread < 200:
            if excess(outer := inner + side * step) > 0:
                return float(optimize.brentq(excess, inner, outer, xtol=1e-6 * step))
            inner, step = outer, min(2 * step, 5 / spread)
        return side * np.inf

    @cached_property
    def _baselines(self) -> list[Baseline]:
        return Baseline.by_stratum(self.model._rows, self._solution.baseline)

    @cached_property
    def baseline(self) -> pd.DataFrame:
        """The curve at covariates of 0: its support intervals, ``mass`` and ``survival`` after."""
        frames, strata = [], self.model._data.strata
        at_zero = -self.model._design.means @ self.params.to_numpy() - self.model._offset_mean
        for curve, eta, label in zip(self._baselines, at_zero, strata.labels, strict=True):
            survival = curve.at_levels(eta)
            columns = {
                "left": curve.steps.left,
                "right": curve.steps.right,
                "mass": -np.diff(survival),
                "survival": survival[1:],
            }
            frames.append(pd.DataFrame(columns | ({"stratum": label} if strata.name else {})))
        return pd.concat(frames, ignore_index=True)

    def _predict(
        self, newdata: Any, curve: Callable[[Baseline, Array], Array], columns: pd.Index
    ) -> pd.DataFrame:
        data = self.model._data
        x = data.design.matrix(newdata)
        index = Table(newdata).index if hasattr(newdata, "columns") else pd.RangeIndex(len(x))
        check_cells("the prediction", len(x) * len(columns), "use fewer rows or times")
        codes = np.zeros(len(x), int)
        if "strata" in data.specials:
            new = Groups.of(data.specials["strata"].new_factors(newdata))
            codes = pd.Index(data.strata.labels).get_indexer(new.labels)[new.codes]
            refuse_rows(
                index,
                codes < 0,
                "the stratum is unknown",
                f"the strata are {listing(data.strata.labels)}",
            )
        eta = (
            (x - self.model._design.means[codes]) @ self.params.to_numpy()
            + data.offset(newdata)
            - self.model._offset_mean
        )
        values = np.empty((len(x), len(columns)))
        for code in np.unique(codes):
            values[codes == code] = curve(self._baselines[code], eta[codes == code])
        return pd.DataFrame(values, index, columns)

    def predict_survival(
        self, newdata: Any, times: Any, *, convention: str = "right"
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
        """
        t, labels = read_times(times, self.model._keys.unit)
        return self._predict(newdata, lambda curve, eta: curve.survival(eta, t, convention), labels)

    def predict_quantile(
        self, newdata: Any, q: Any = 0.5, *, convention: str = "right"
    ) -> pd.DataFrame:
        """The first time by which each new row has had the event with chance `q`.

        The other arguments and the layout are those of :meth:`predict_survival`.
        """
        shares = read_probabilities(q)
        return self._predict(
            newdata,
            lambda curve, eta: curve.quantile(eta, shares, convention),
            pd.Index(shares, name="q"),
        )

    def fuzzy_test(
        self,
        term: str | None = None,
        *,
        alternative: str = "two-sided",
        draws: int | str = 10_000,
        sampler: str | Sampler = "auto",
        null: str = "asymptotic",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FuzzyTestResults:
        """Mondal and Hinrichs' (2016) latent Wald test: a Cox fit to every drawn ranking.

        Parameters
        ----------
        term : str, optional
            A term or a coefficient to test beside the others. The rankings are then drawn under
            the fitted model without it, and the test is approximate. By default all are tested.
        alternative : {"two-sided", "greater", "less"}
            For one coefficient; "greater" means that it is positive.
        null : {"asymptotic", "permutation"}
            The null distribution. The permutation null applies to the test of all terms.
        draws, sampler, rng, n_jobs, progress
            As for :meth:`PosetWilcoxon.fit`.

        Returns
        -------
        FuzzyTestResults
            The statistic is z for one coefficient and chi-squared for more.
        """
        return _latent_wald.test(
            self.model, term, alternative, draws, sampler, null, Work.of(rng, n_jobs, progress)
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients with their errors, tests and intervals, and the ratios they imply."""
        frame = super().summary_frame(alpha)
        with np.errstate(over="ignore"):
            ratios = np.exp(frame.iloc[:, [0, 4, 5]].to_numpy())
        frame[[self.model._ratio, "ratio lower", "ratio upper"]] = ratios
        return frame

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit, its coefficients and baseline, and the fuzzy p-value if that is quick."""
        model, frame = self.model, self._printed_frame(alpha)
        facts = model._data.facts() | model._keys.facts()
        facts |= {"Fit": self._state, "Log-likelihood": self.llf, "Standard errors": self._errors}
        if self.df_model and model._clusters is None:
            facts["Likelihood ratio"] = self._test_text(self.llr)
        if self.df_model:
            facts["Wald"] = self._test_text(self._wald(list(range(self.df_model))))
        report = Report(f"{model._title} with a nonparametric baseline", facts)
        if self.df_model:
            ratios = frame.iloc[:, 6:].set_axis([model._ratio, *frame.columns[4:6]], axis=1)
            report.add_frame("Coefficients (positive: earlier events)", frame.iloc[:, :4])
            report.add_frame(f"{model._ratio.capitalize()}s", ratios)
        shown = dict(zip(model._data.strata.labels[:10], self._baselines, strict=False))
        title = "Baseline at the mean covariates" + (
            ", first 10 strata" if len(self._baselines) > 10 else ""
        )
        report.add_frame(
            title, pd.DataFrame({"all" if k is None else k: _brief(c) for k, c in shown.items()}).T
        )
        if self.df_model:
            seconds = 1e-7 * model._rows.weights.sum() * (4 + 0.2 * self.df_model**2)
            add_bounded_test(report, self, seconds, model._rows.weights.sum() <= 5_000)
        report.add_notes(self._notes)
        return report

    def plot_proportionality(self, by: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Plot each group's own NPMLE on the scale where the model makes them parallel.

        Parameters
        ----------
        by : str, optional
            A variable of the formula; numbers with many values are cut into thirds. By default the
            only variable, or else the fitted linear predictor. Strata are pooled.
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        from ..plotting._survival import transformed_curves

        model = self.model
        columns = {
            f.values.name: f.values for f in model._data.design.factors if f.values.ndim == 1
        }
        if by is None and len(model._data.design.factors) == len(columns) == 1:
            (by,) = columns
        columns["linear predictor"] = pd.Series(model._design.z @ self._solution.beta).round(9)
        name = choice("by", by or "linear predictor", columns)
        values = columns[name]
        if values.dtype.kind in "iufmM" and values.nunique() > 5:
            values = pd.qcut(values, 3, duplicates="drop", precision=2)
        groups = pd.Categorical(values).remove_unused_categories()
        curves = {}
        for code, label in enumerate(groups.categories):
            rows = np.flatnonzero(groups.codes == code)
            found = estimate(
                Cells.of(model._keys.take(rows)),
                model._rows.weights[rows],
                "auto",
                TOLERANCE,
                MAX_ITERATIONS,
                Work.of(0),
            )
            curves[label] = found.steps.right, link(model._law, found.survival[1:])
        scale = "log odds of the event" if model._law == "logistic" else "log cumulative hazard"
        return transformed_curves(curves, name, scale, ax)


def _brief(curve: Baseline) -> dict[str, str]:
    quartiles = np.array([0.25, 0.5, 0.75])
    ends = [curve.quantile(np.zeros(1), quartiles, side)[0] for side in ("left", "right")]
    texts = [
        f"> {a:.5g}" if np.isinf(b) else f"{b:.5g}" if a == b else f"{a:.5g} to {b:.5g}"
        for a, b in zip(*ends, strict=True)
    ]
    return dict(
        zip(
            ("intervals", "25% by", "median", "75% by"),
            [number(len(curve.levels) - 1), *texts],
            strict=True,
        )
    )
