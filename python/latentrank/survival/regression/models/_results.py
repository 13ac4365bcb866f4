"""Regressions for censored times, as users read them."""

from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import Summary

from ...._base.aliases import Alternative, DrawCount, PlainNull, Seed
from ...._base.options import choice, fraction
from ...._base.summary import Report, number
from ...._base.thresholds import FEW_STRATA
from ...._base.work import Work
from ....inference._fuzzy_test import MAX_SUMMARY_ROWS, BriefTest, FuzzyTestResults
from ....inference._model import Model
from ....order._samplers import SamplerOption
from ....plotting import _survival as plots
from ....plotting._regression import forest
from ....plotting._style import Axes
from ..checks._checking import Checking
from ..checks._latent_wald import latent_wald
from ..checks._proportionality import grouping_column, linked_curves
from ..estimators._fit import SurvivalFit
from ..estimators._random_strata import random_strata_limits
from ..prediction._predicting import Predicting
from ..prediction._smooth_forecaster import SmoothForecaster
from ..problem._changing import EpisodeProblem

IntervalMethod: TypeAlias = Literal["wald", "profile", "bias-corrected", "random-strata"]


class _Wording(NamedTuple):
    title: str
    ratio: str
    #: What a positive coefficient does to the events.
    direction: str


_WORDING = {
    "extreme": _Wording("Proportional hazards", "hazard ratio", "earlier"),
    "logistic": _Wording("Proportional odds", "odds ratio", "earlier"),
    "accelerated": _Wording("Accelerated failure times", "time ratio", "later"),
}
_LINKS = {
    "extreme": "log cumulative hazard",
    "logistic": "log odds of the event",
    "normal": "probit of the event",
}


class SurvivalRegressionResults(Predicting, Checking):
    """A fitted proportional hazards or proportional odds model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, their standard errors, z values and Wald p-values.
    llf : float
        The log-likelihood, full or partial, at the estimate. Under a spline or parametric baseline
        an exact time has a density in the unit of time.
    converged : bool
        Whether the Kuhn-Tucker conditions hold at a finite maximum.
    kkt_gap : float
        Their largest violation, for each unit of weight; under the partial likelihood, of the
        events' weight. Under a spline or parametric baseline, the length of the next Newton step in
        the standard errors of a unit of weight.
    nobs, df_model : int
        The numbers of rows used and of coefficients.
    """

    def __init__(self, model: Model[Any], fit: SurvivalFit) -> None:
        super().__init__(model, fit)
        self.kkt_gap = fit.solution.kkt_gap

    @property
    def _wording(self) -> _Wording:
        problem = self._fit.problem
        return _WORDING["accelerated" if problem.is_accelerated else problem.law]

    @property
    def _stratum_labels(self) -> list[Any]:
        strata = self._fit.data.strata
        return strata.labels if strata.name else ["all"]

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 k``. Sampling weights have none.

        k counts the coefficients and the parameters of a spline or parametric baseline. So it ranks
        any Cox, odds and AFT fits with such baselines to the same rows. A fit with the baseline
        "npmle" ranks only among others by the same method and with the same strata.
        """
        self._fit.refuse_sampling_weights()
        return super().aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + k log(n)``, where `aic` applies and with its k."""
        self._fit.refuse_sampling_weights()
        return super().bic

    def conf_int(self, alpha: float = 0.05, *, method: IntervalMethod = "wald") -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        method : {"wald", "profile", "bias-corrected", "random-strata"}
            "profile" inverts the likelihood-ratio test, by refitting. "bias-corrected" moves the
            Wald interval of a bootstrap fit by the bootstrap's estimate of the bias.
            "random-strata" is for small strata. It fits a model in which their baselines are random
            shifts and stretches of one shape; the intervals' midpoints are its estimates.

        Returns
        -------
        DataFrame
            The limits, in columns 0 and 1. A profile limit may be infinite.
        """
        fit = self._fit
        if choice("method", method, IntervalMethod) == "wald":
            return super().conf_int(alpha)
        if method == "random-strata":
            self._require_steps("method='random-strata'")
            alpha = fraction("alpha", alpha)
            ends = random_strata_limits(fit.problem, alpha, finite=fit.converged)
            return pd.DataFrame(ends, self.params.index, [0, 1])
        if method == "bias-corrected":
            if fit.resampled is None or not len(fit.resampled):
                raise ValueError("bias-corrected intervals need a fit with cov_type='bootstrap'")
            bias = fit.whitened.basis @ (fit.resampled.mean(axis=0) - fit.beta)
            return super().conf_int(alpha).sub(bias, axis=0)
        critical = stats.norm.isf(fraction("alpha", alpha) / 2)
        limits = [
            [fit.profile_limit(j, side, critical) for side in (-1, 1)]
            for j in range(len(self.params))
        ]
        return pd.DataFrame(limits, self.params.index, [0, 1])

    def _require_steps(self, what: str) -> None:
        self._fit.problem.refuse_changes(what, "use Wald or profile intervals and tests")
        if self._fit.problem.form is not None:
            raise ValueError(
                f"{what} uses only the order of the times; "
                "it needs IntervalCensoredCox or IntervalCensoredOdds with baseline='npmle'"
            )

    def fuzzy_test(
        self,
        term: str | None = None,
        *,
        alternative: Alternative = "two-sided",
        draws: DrawCount = 10_000,
        sampler: SamplerOption = "auto",
        null: PlainNull = "asymptotic",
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
        self._require_steps("the fuzzy test")
        work = Work.of(rng, n_jobs, progress)
        test = latent_wald(
            self._fit,
            draws,
            work,
            term=term,
            alternative=alternative,
            sampler=sampler,
            null=null,
        )
        return FuzzyTestResults(self.model, test)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients with their errors, tests and intervals, and the ratios they imply.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            One row a coefficient.
        """
        frame = super().summary_frame(alpha)
        with np.errstate(over="ignore"):
            frame[self._wording.ratio] = np.exp(self.params)
            frame[["ratio lower", "ratio upper"]] = np.exp(self.conf_int(alpha).to_numpy())
        return frame

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit, its coefficients and baseline, and the fuzzy p-value if that is quick.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        statsmodels Summary
            It prints as text, HTML or LaTeX.
        """
        fit, wording = self._fit, self._wording
        frame = self._printed_frame(alpha)
        report = Report(self._title(), self._facts())
        tests, limits, ratios = frame.columns[:4], frame.columns[4:6], frame.columns[6:]
        if len(frame):
            report.add_frame(f"Coefficients (positive: {wording.direction} events)", frame[tests])
        if self.df_model:
            ratio_table = frame[ratios].set_axis([wording.ratio, *limits], axis=1)
            report.add_frame(f"{wording.ratio.capitalize()}s", ratio_table.iloc[-self.df_model :])
        self._add_baselines(report, alpha)
        if self.df_model and fit.problem.form is None:
            wald = self._wald(list(range(self.df_model)))
            self._brief_test.add_to(report, stats.chi2.sf(wald, self.df_model))
        report.add_notes(fit.notes)
        forecaster, strata = self._forecaster(), np.arange(len(self._stratum_labels))
        if isinstance(forecaster, SmoothForecaster) and (unseen := forecaster.unseen_mass(strata)):
            report.add_notes([f"Note: {unseen}."])
        return report

    def _title(self) -> str:
        family, model = self._fit.problem.family, self._wording.title
        if family is not None and family.accelerated:
            return f"{model}, {family.title}"
        form = "nonparametric" if family is None else family.title
        return f"{model} with {'an' if form == 'exponential' else 'a'} {form} baseline"

    def _add_baselines(self, report: Report, alpha: float) -> None:
        fit, labels = self._fit, self._stratum_labels[:FEW_STRATA]
        where = f", first {FEW_STRATA} strata" if len(self._stratum_labels) > FEW_STRATA else ""
        if fit.problem.family is not None and fit.problem.family.own:
            own = fit.baseline_params(alpha).drop(columns="std err")
            shown = own.iloc[: len(own) // len(self._stratum_labels) * len(labels)]
            report.add_frame(f"Parameters at the mean covariates{where}", shown)
        table = self._forecaster().quartile_table(np.arange(len(labels)))
        frame = pd.DataFrame(table, pd.Index(labels, tupleize_cols=False))
        report.add_frame(f"Baseline at the mean covariates{where}", frame)

    def _facts(self) -> dict[str, Any]:
        fit = self._fit
        facts = {
            **fit.data.facts(),
            **fit.problem.keys.facts(),
            "Method": fit.likelihood.name,
            "Fit": fit.state,
            "Log-likelihood": self.llf,
            "Standard errors": fit.covariance_method,
        }
        if isinstance(forecaster := self._forecaster(), SmoothForecaster):
            facts |= forecaster.baseline_facts()
            if not fit.problem.has_sampling_weights:
                facts["AIC"] = f"{number(self.aic)}, with {fit.parameter_count:,} parameters"
        if self.df_model and fit.problem.sandwich_units is None:
            facts["Likelihood ratio"] = self._test_text(self.llr)
        if self.df_model:
            facts["Wald"] = self._test_text(self._wald(list(range(self.df_model))))
        return facts

    @cached_property
    def _brief_test(self) -> BriefTest:
        individuals = self._fit.problem.weights.sum()
        seconds = 1e-7 * individuals * (4 + 0.2 * self.df_model**2)
        affordable = individuals <= MAX_SUMMARY_ROWS
        return BriefTest.run(partial(latent_wald, self._fit), seconds, affordable=affordable)

    def plot(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """A forest plot: each coefficient as a ratio, with its confidence interval.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes. An arrow marks an interval that runs off them.
        """
        if not self.df_model:
            raise ValueError("the model has no coefficients to plot; use plot_survival()")
        slopes = slice(-self.df_model, None)  # An intercept is no ratio.
        names, logs = list(self.params.index[slopes]), self.params.to_numpy()[slopes]
        limits = self.conf_int(alpha).to_numpy()[slopes]
        label = f"{self._wording.ratio}, with {100 * (1 - alpha):g}% interval"
        return forest(names, logs, limits, label, ax)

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
        if isinstance(self._fit.problem, EpisodeProblem):
            raise ValueError(
                "plot_proportionality() is not offered with episodes() or tvc(); "
                "use test_proportionality(), or plot_coefficients()"
            )
        column = grouping_column(self._fit, by)
        curves = linked_curves(self._fit, column)
        return plots.transformed_curves(curves, column.name, _LINKS[self._fit.problem.law], ax)
