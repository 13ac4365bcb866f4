"""Estimated survival curves, as users read them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array, Convention, Seed
from ..._base.options import check_cells, choice, fraction
from ..._base.summary import Report
from ..._base.warnings import ApproximationWarning, DataWarning, warn
from ..._base.work import Work
from ...inference._model import Model
from ...inference._results import Results
from ...plotting import _survival as plots
from ..shared._follow_up import warn_beyond_follow_up
from ..shared._times import read_probabilities, read_times
from ._curve import Curve
from ._differences import correlations, differences
from ._fit import CurveFit, unequal_units
from ._imputation import impute_curves
from ._lifelines import kaplan_meier_fitter
from ._limits import CurveLimits, LimitMethod
from ._quantities import Quantity, beyond_follow_up, bounds, confidence_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

#: By quantity: how a warning names it, and the calls that are sound beyond follow-up.
_BEYOND_FOLLOW_UP = {
    "survival": ("survival at {:g}", "survival_bounds() and conf_int() give ranges"),
    "quantile": ("the {:g} quantile", "convention='left' and quantile_conf_int() give its least"),
    "restricted-mean": (
        "the restricted mean to {:g}",
        "choose an earlier tau, or use restricted_mean_conf_int()",
    ),
}


class NPMLEResults(Results[CurveFit]):
    """Estimated survival curves.

    The likelihood fixes the mass of each support interval but not its place within it. Methods
    that need a place take a ``convention``: at the "right" end, the default, which gives the upper
    bound on survival; at the "left" end, the lower bound; spread evenly, "linear"; or "undefined",
    which gives NaN wherever it matters. An unbounded interval keeps its mass at infinity under
    "linear". Beyond follow-up the data give only a range, and an answer there warns unless one of
    its bounds was asked for by name.

    Attributes
    ----------
    support : DataFrame
        ``left``, ``right``, ``mass``, and the group if there are several curves.
    llf : float
        The log-likelihood, summed over the groups.
    converged : bool
        Whether the Kuhn-Tucker conditions hold, and the estimate exists.
    kkt_gap : float
        Their largest violation, for each unit of weight.
    identified : bool
        False if truncation leaves the estimate without the connectivity that it needs.
    nobs : int
        The number of rows used.
    """

    def __init__(self, model: Model[Any], fit: CurveFit) -> None:
        super().__init__(model, fit)
        curves = fit.curves.values()
        self.llf = float(sum(curve.solution.llf for curve in curves))
        self.kkt_gap = float(max(curve.solution.kkt_gap for curve in curves))
        self.identified = not any(curve.flaw for curve in curves)
        self.converged = self.kkt_gap <= fit.tolerance and self.identified
        columns = {
            "left": np.concatenate([curve.steps.left for curve in curves]),
            "right": np.concatenate([curve.steps.right for curve in curves]),
            "mass": np.concatenate([curve.mass for curve in curves]),
        }
        groups = fit.problem.groups
        if groups:
            name = "group" if groups.name in columns else groups.name
            columns[name] = pd.Index(groups.labels).repeat([len(curve.mass) for curve in curves])
        self.support = pd.DataFrame(columns)

    def _by_group(self, compute: Callable[[Curve], Array], index: pd.Index, name: str) -> Any:
        """A series, or with groups a frame that has a column for each."""
        groups = self._fit.problem.groups
        columns = [compute(curve) for curve in self._fit.curves.values()]
        if not groups:
            return pd.Series(columns[0], index, name=name)
        return pd.DataFrame(
            np.column_stack(columns), index, pd.Index(groups.labels, name=groups.name)
        )

    def _ranges(self, ranges: list[Any], index: pd.Index) -> pd.DataFrame:
        """Each curve's two rows, as ``lower`` and ``upper`` by group and `index`."""
        groups = self._fit.problem.groups
        frames = [pd.DataFrame(np.transpose(pair), index, ["lower", "upper"]) for pair in ranges]
        return pd.concat(frames, keys=groups.labels, names=[groups.name]) if groups else frames[0]

    def _limits(self, alpha: float, progress: bool | None = None) -> list[CurveLimits]:
        """What finds the confidence limits of each curve."""
        fit = self._fit
        alpha = fraction("alpha", alpha)
        work = Work.fixed(progress)
        samples = fit.problem.samples(fit.start)
        return [CurveLimits(samples[label], fit.curves[label], alpha, work) for label in fit.curves]

    def _checked_limits(
        self, alpha: float, progress: bool | None = None, method: LimitMethod = "auto"
    ) -> list[CurveLimits]:
        """The same, with a warning if any has nothing to measure from, or too few units."""
        found = self._limits(alpha, progress)
        for label, limits in zip(self._fit.curves, found, strict=True):
            if limits.unbounded(method):
                warn(
                    f"{self._fit.problem.subject(label)} does not exist, so its confidence limits "
                    "exclude nothing; use fit(start=) with a time when more rows are at risk",
                    DataWarning,
                )
        for doubt in self._doubts(found, method):
            warn(doubt, ApproximationWarning)
        return found

    def _doubts(self, found: list[CurveLimits], method: LimitMethod = "auto") -> list[str]:
        """About the first curve whose limits are normal ones that rest on a few units."""
        doubts = [
            unequal_units(self._fit.problem, label, limits.sample)
            for label, limits in zip(self._fit.curves, found, strict=True)
            if limits.is_normal(method)
        ]
        return [doubt for doubt in doubts if doubt][:1]

    def _warn_beyond_follow_up(self, what: Quantity, at: Array) -> None:
        """Warn once, if any answer depends on when the mass beyond follow-up falls."""
        beyond = {label: at[beyond_follow_up(c, what, at)] for label, c in self._fit.curves.items()}
        count = sum(map(len, beyond.values()))
        if not count:
            return
        label = next(label for label, places in beyond.items() if len(places))
        curve, place = self._fit.curves[label], beyond[label][:1]
        answer, remedy = _BEYOND_FOLLOW_UP[what]
        answer = answer.format(place[0]) + (f" for {label!r}" if self._fit.problem.groups else "")
        least, most = bounds(curve, what, place)[:, 0]
        warn_beyond_follow_up(answer, curve.follow_up, (least, most), remedy, count - 1)

    def _convention(self, given: Convention | None, what: Quantity, at: Array) -> Convention:
        """The convention to use. One that names no bound may hide the end of follow-up."""
        if given in (None, "linear"):
            self._warn_beyond_follow_up(what, at)
        return "right" if given is None else given

    def _horizons(self, tau: Any, *, several: bool = False) -> tuple[Array, pd.Index]:
        horizons, index = read_times(tau, self._fit.problem.keys.unit)
        if not (several or len(horizons) == 1) or not ((horizons > 0) & (horizons < np.inf)).all():
            wanted = "positive, finite times" if several else "one positive, finite time"
            raise ValueError(f"tau must be {wanted}, not {tau!r}")
        return horizons, index.rename("tau")

    def _times(self, times: Any) -> tuple[Array, pd.Index]:
        if times is None:
            ends = np.unique(self.support[["left", "right"]])
            times = ends[np.isfinite(ends)]
        return read_times(times, self._fit.problem.keys.unit)

    def survival_function(self, times: Any = None, *, convention: Convention | None = None) -> Any:
        """The chance of surviving beyond each time.

        Parameters
        ----------
        times : array_like, optional
            By default the ends of the support intervals.
        convention : {"right", "left", "linear", "undefined"}, optional
            Where mass lies within its interval.

        Returns
        -------
        Series or DataFrame
            By time, with a column for each group.
        """
        t, index = self._times(times)
        place = self._convention(convention, "survival", t)
        return self._by_group(lambda curve: curve.at(t, place), index, "survival")

    def survival_bounds(self, times: Any = None) -> pd.DataFrame:
        """The least and the most that the estimate can be, wherever mass lies in its interval.

        Parameters
        ----------
        times : array_like, optional
            By default the ends of the support intervals.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by group and time.
        """
        t, index = self._times(times)
        return self._ranges([bounds(c, "survival", t) for c in self._fit.curves.values()], index)

    def conf_int(
        self,
        times: Any = None,
        *,
        alpha: float = 0.05,
        method: LimitMethod = "auto",
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Pointwise confidence intervals for survival.

        Parameters
        ----------
        times : array_like, optional
            By default the ends of the support intervals.
        alpha : float
            One less the confidence level.
        method : {"auto", "likelihood-ratio", "wald"}
            "likelihood-ratio" gives every value that a likelihood-ratio test does not reject.
            "wald" uses the information on the support, on the log(-log) scale. For right-censored
            data that is Greenwood's formula; otherwise it covers far too little near the ends of
            the curve. "auto" is "likelihood-ratio", except that right-censored data take
            Greenwood's figures where the estimate lies strictly between 0 and 1.
        progress : bool, optional
            Whether to show progress.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by group and time.

        Notes
        -----
        Likelihood-ratio limits never rise with time, and hold wherever mass lies in its interval.
        The chi-square cutoff is raised where few events are expected, as far as the exact binomial
        one. Under ``cluster()`` or sampling weights a variance is a sandwich, and the cutoff is
        scaled by the ratio of that to the plain variance.
        """
        choice("method", method, LimitMethod)
        t, index = self._times(times)
        curves = self._checked_limits(alpha, progress, method)
        return self._ranges([limits.survival(t, method) for limits in curves], index)

    def quantile(self, q: Any = 0.5, *, convention: Convention | None = None) -> Any:
        """The first time by which a share `q` have had the event; infinite if never seen.

        Parameters
        ----------
        q : float or array_like
            The shares.
        convention : {"right", "left", "linear", "undefined"}, optional
            Where mass lies within its interval. "left" and "right" give the bounds.

        Returns
        -------
        float, Series or DataFrame
            By share and group, as far as there are several.
        """
        shares = read_probabilities(q)
        index = pd.Index(shares, name="q")
        place = self._convention(convention, "quantile", shares)
        table = self._by_group(lambda curve: curve.quantile(shares, place), index, "time")
        return table if np.ndim(q) else table.iloc[0]

    def restricted_mean(self, tau: Any, *, convention: Convention | None = None) -> Any:
        """The mean time survived between 0 and `tau`.

        Parameters
        ----------
        tau : float
            The horizon.
        convention : {"right", "left", "linear", "undefined"}, optional
            Where mass lies within its interval. "left" and "right" give the bounds.

        Returns
        -------
        float or Series
            By group.
        """
        horizon, _ = self._horizons(tau)
        place = self._convention(convention, "restricted-mean", horizon)

        def mean(curve: Curve) -> Array:
            return np.array([curve.restricted_mean(horizon[0], place)])

        return self._by_group(mean, pd.Index(horizon), "mean").iloc[0]

    def quantile_conf_int(self, q: Any = 0.5, *, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for quantiles: the times at which :meth:`conf_int` holds 1 - `q`.

        Parameters
        ----------
        q : float or array_like
            The shares that have had the event.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by group and share. A limit that follow-up does not reach is
            infinite.
        """
        shares = read_probabilities(q)
        found = [limits.quantile(shares) for limits in self._checked_limits(alpha)]
        return self._ranges(found, pd.Index(shares, name="q"))

    def restricted_mean_conf_int(self, tau: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Confidence intervals for the mean time survived between 0 and `tau`.

        They hold wherever mass lies in its interval, and so beyond follow-up too. For
        right-censored data they are the estimate give or take a multiple of its standard error.
        They are wider where that would not allow for early events or long survivors so rare that
        the sample has none. With fewer than five events before `tau` they are the areas under
        :meth:`conf_int`.

        Parameters
        ----------
        tau : float or array_like
            The horizons.
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by group and horizon.
        """
        horizons, index = self._horizons(tau, several=True)
        curves = self._checked_limits(alpha)
        found = [confidence_limits(limits, "restricted-mean", horizons) for limits in curves]
        return self._ranges(found, index)

    def compare(self, what: Quantity, at: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """The difference between each two groups, with its confidence interval.

        Parameters
        ----------
        what : {"survival", "quantile", "restricted-mean"}
            The quantity to compare.
        at : float or array_like
            The times, the shares or the horizons.
        alpha : float
            One less the confidence level of each interval. It is not adjusted for their number.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by comparison and `at`. The comparison "b - a"
            is group b's figure less group a's.

        Notes
        -----
        The estimate takes ``convention="right"``. The interval combines those of the two groups
        (Zou and Donner 2008), and allows for clusters that have rows in both.
        """
        choice("what", what, Quantity)
        problem = self._fit.problem
        labels = problem.labels
        if len(labels) < 2:
            raise ValueError("compare() needs at least two groups; fit a formula with '~ group'")
        if what == "quantile":
            places = read_probabilities(at)
            index = pd.Index(places, name="q")
        elif what == "survival":
            places, index = read_times(at, problem.keys.unit)
        else:
            places, index = self._horizons(at, several=True)
        first, second = np.tril_indices(len(labels), -1)
        check_cells("the differences", 3 * len(first) * len(places), "ask for fewer at a time")

        curves = self._checked_limits(alpha)
        self._warn_beyond_follow_up(what, places)
        correlation = np.zeros((len(first), len(places)))
        if problem.clustered:
            for column, place in enumerate(places):
                correlation[:, column] = correlations(curves, what, place)[first, second]
        found = differences(curves, what, places, first, second, correlation)
        names = [f"{labels[a]} - {labels[b]}" for a, b in zip(first, second, strict=True)]
        rows = pd.MultiIndex.from_product([names, index], names=["comparison", index.name])
        return pd.DataFrame(found.reshape(3, -1).T, rows, ["estimate", "lower", "upper"])

    def impute(
        self,
        draws: int = 20,
        *,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Draw each row's time from its group's curve, given its interval.

        Each draw refits the curves under random weights, so the draws carry their uncertainty, as
        Rubin's rules require. A time is spread evenly over its support interval.

        Parameters
        ----------
        draws : int
            The number of imputations.
        rng, n_jobs, progress
            The seed, the joblib workers, and whether to show progress.

        Returns
        -------
        DataFrame
            One row for each row of the data, and one column a draw. An exact time is kept, and one
            that falls after follow-up is infinite.

        Notes
        -----
        The draws know only the groups. To study other covariates, impute from a regression.
        """
        return impute_curves(self._fit, draws, Work.of(rng, n_jobs, progress))

    def to_lifelines(self, *, alpha: float = 0.05) -> Any:
        """The curve as a lifelines ``KaplanMeierFitter``.

        Its survival follows ``convention="right"`` and its intervals :meth:`conf_int`. For
        right-censored data its rows are the data's, so lifelines' counts and tests apply. Other
        data have no such rows: it holds the estimated masses in their place, and reading them
        warns. So does reading rows that are clustered or have sampling weights.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        KaplanMeierFitter or dict
            With groups, one fitter for each.
        """
        fitters = {
            label: kaplan_meier_fitter(limits, str(label), alpha)
            for label, limits in zip(self._fit.curves, self._checked_limits(alpha), strict=True)
        }
        return fitters if self._fit.problem.groups else fitters["all"]

    def summary_frame(self) -> pd.DataFrame:
        """For each curve: its size, support and log-likelihood, and its median.

        The median has its two bounds, and then the limits of its 95% confidence interval.
        """
        half = np.array([0.5])
        rows = []
        for limits in self._limits(0.05):
            curve = limits.curve
            least, most = bounds(curve, "quantile", half)[:, 0]
            lower, upper = limits.quantile(half)[:, 0]
            rows.append(
                {
                    "n": len(curve.likelihood.low),
                    "intervals": len(curve.mass),
                    "log-likelihood": curve.solution.llf,
                    "median from": least,
                    "median to": most,
                    "[0.025": lower,
                    "0.975]": upper,
                }
            )
        return pd.DataFrame(rows, list(self._fit.curves))

    def summary(self) -> Summary:
        """The curves in brief, and how they were found."""
        fit = self._fit
        facts = {**fit.data.facts(), **fit.problem.keys.facts()}
        if fit.start is not None:
            facts["Given survival to"] = f"{fit.start:g}"
        facts |= {
            "Method": "; ".join(dict.fromkeys(curve.method for curve in fit.curves.values())),
            "Fit": self._state(),
            "Log-likelihood": self.llf,
        }
        if (units := fit.problem.units()) is not None:
            causes = [f"{units.max() + 1:,} clusters"] if fit.problem.clustered else []
            causes += ["sampling weights"] if fit.data.has_sampling_weights else []
            facts["Errors"] = f"sandwich, for {' and '.join(causes)}"
        report = Report("Nonparametric maximum likelihood estimate", facts)
        curves = self.summary_frame()
        report.add_frame("Curves", curves.iloc[:, :3])
        report.add_frame("Medians, with 95% confidence intervals", curves.iloc[:, 3:])
        if (self.support["left"] < self.support["right"]).any():
            note = "The curve is undefined inside its support intervals, so a median is a range."
            report.add_notes([note])
        if fit.data.has_sampling_weights:
            note = "Some weights are fractional, so all are sampling weights, not counts of rows."
            report.add_notes([note])
        report.add_notes([*fit.notes, *self._doubts(self._limits(0.05))])
        return report

    def _state(self) -> str:
        """How the fit of the worst curve ended."""
        if not self.identified:
            return "NOT identified"
        solutions = [curve.solution for curve in self._fit.curves.values()]
        worst = max(solutions, key=lambda solution: solution.kkt_gap)
        if self.converged and not worst.iterations:
            return f"exact, Kuhn-Tucker gap {worst.kkt_gap:.1e}"
        local = self.converged and any(curve.maxima for curve in self._fit.curves.values())
        return worst.describe(self._fit.tolerance) + (", at a local maximum" if local else "")

    def plot(
        self, *, ci: bool = False, at_risk: Any = False, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """Plot the curves, with a box over each interval in which they are undefined.

        Parameters
        ----------
        ci : bool
            Whether to add pointwise confidence limits.
        at_risk : bool or array_like
            Whether to add a table of the numbers at risk, or the times for it. A row counts from
            its entry until the last time at which it is known not to have had the event.
            Sampling weights are ignored there.
        alpha : float
            One less the confidence level.
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        fit = self._fit
        keys, groups = fit.problem.keys, fit.problem.groups
        span = plots.time_range(np.r_[keys.left(keys.low), keys.right(keys.high)], fit.start)
        drawn = []
        curves = self._checked_limits(alpha) if ci else self._limits(alpha)
        for label, limits in zip(fit.curves, curves, strict=True):
            curve, band = limits.curve, None
            if ci:
                grid = plots.band_times(span, curve.steps.left, curve.steps.right)
                band = grid, limits.survival(grid)
            steps = curve.steps
            drawn.append(plots.StepCurve(label, steps.left, steps.right, curve.survival, band))
        time_label = "time" if keys.unit == "numbers" else "days"
        ax = plots.step_curves(drawn, span, time_label, groups.name if groups else None, ax)

        if isinstance(at_risk, bool | np.bool_):
            times = plots.ticks(ax) if at_risk else np.empty(0)
        else:
            times, _ = read_times(at_risk, keys.unit)
        if len(times):
            samples = [limits.sample for limits in curves]
            if fit.data.has_sampling_weights:
                samples = [replace(sample, weights=np.ones(len(sample))) for sample in samples]
            plots.risk_table(drawn, times, [sample.at_risk(times) for sample in samples], ax)
        return ax
