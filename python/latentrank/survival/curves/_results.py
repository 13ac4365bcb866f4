"""Estimated survival curves, as users read them."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._base.aliases import Array, Convention, Seed
from ..._base.options import check_cells, choice, fraction
from ..._base.summary import Report
from ..._base.warnings import ApproximationWarning, DataWarning, warn
from ..._base.work import Work
from ...inference._model import Model
from ...inference._results import Results
from ...plotting import _survival as plots
from ...plotting._style import Axes
from ..shared._combined_limits import difference_limits
from ..shared._follow_up import warn_beyond_follow_up
from ..shared._imputation import imputations
from ..shared._times import read_probabilities, read_times
from ._curve import Quantity
from ._errors import correlations
from ._fit import CurveFit, describe_worst, unequal_units
from ._limits import CurveLimits, LimitMethod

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
            "left": [curve.steps.left for curve in curves],
            "right": [curve.steps.right for curve in curves],
            "mass": [curve.mass for curve in curves],
        }
        self.support = fit.problem.support(columns)

    def _places(self, what: Quantity, at: Any, *, one: bool = False) -> tuple[Array, pd.Index]:
        """The times, shares or horizons at which to read the curves, as numbers and as labels."""
        if what == "quantile":
            shares = read_probabilities(at)
            return shares, pd.Index(shares, name="q")
        t, index = read_times(at, self._fit.problem.keys.unit)
        if what == "survival":
            return t, index
        if (one and len(t) != 1) or not ((t > 0) & (t < np.inf)).all():
            wanted = "one positive, finite time" if one else "positive, finite times"
            raise ValueError(f"tau must be {wanted}, not {at!r}")
        return t, index.rename("tau")

    def _times(self, times: Any) -> tuple[Array, pd.Index]:
        if times is None:
            ends = np.unique(self.support[["left", "right"]])
            times = ends[np.isfinite(ends)]
        return self._places("survival", times)

    def _read(self, what: Quantity, at: Array, index: pd.Index, place: Convention | None) -> Any:
        """A series, or with groups a frame that has a column for each."""
        if place in (None, "linear"):  # These name no bound, so may hide the end of follow-up.
            self._warn_beyond_follow_up(what, at)
        place = "right" if place is None else choice("convention", place, Convention)
        columns = [curve.read(what, at, place) for curve in self._fit.curves.values()]
        if groups := self._fit.problem.groups:
            labels = pd.Index(groups.labels, name=groups.name)
            return pd.DataFrame(np.column_stack(columns), index, labels)
        return pd.Series(columns[0], index, name="time" if what == "quantile" else what)

    def _ranges(self, ranges: list[Any], index: pd.Index) -> pd.DataFrame:
        """Each curve's two rows, as ``lower`` and ``upper`` by group and `index`."""
        groups = self._fit.problem.groups
        frames = [pd.DataFrame(np.transpose(pair), index, ["lower", "upper"]) for pair in ranges]
        return pd.concat(frames, keys=groups.labels, names=[groups.name]) if groups else frames[0]

    def _limits(self, alpha: float, progress: bool | None = None) -> list[CurveLimits]:
        """What finds the confidence limits of each curve."""
        alpha, work = fraction("alpha", alpha), Work.fixed(progress)
        samples, curves = self._fit.problem.samples(self._fit.start), self._fit.curves
        return [CurveLimits(sample, curves[sample.label], work, alpha) for sample in samples]

    def _checked_limits(
        self, alpha: float, progress: bool | None = None, method: LimitMethod = "auto"
    ) -> list[CurveLimits]:
        """The same, with a warning if any has nothing to measure from, or too few units."""
        found = self._limits(alpha, progress)
        for limits in found:
            if limits.unbounded(method):
                warn(
                    f"{limits.sample.subject} does not exist, so its confidence limits exclude "
                    "nothing; use fit(start=) with a time when more rows are at risk",
                    DataWarning,
                )
        for doubt in self._doubts(found, method):
            warn(doubt, ApproximationWarning)
        return found

    def _doubts(self, found: list[CurveLimits], method: LimitMethod = "auto") -> list[str]:
        normal = [limits.sample for limits in found if limits.is_normal(method)]
        return unequal_units(normal, self._fit.problem.clustered)

    def _intervals(self, what: Quantity, at: Any, alpha: float) -> pd.DataFrame:
        places, index = self._places(what, at)
        found = [limits.read(what, places) for limits in self._checked_limits(alpha)]
        return self._ranges(found, index)

    def _warn_beyond_follow_up(self, what: Quantity, at: Array) -> None:
        """Warn once, if any answer depends on when the mass beyond follow-up falls."""
        curves = self._fit.curves
        rows, columns = np.nonzero([curve.beyond_follow_up(what, at) for curve in curves.values()])
        if not len(rows):
            return
        label, place = list(curves)[rows[0]], at[columns[:1]]
        answer, remedy = _BEYOND_FOLLOW_UP[what]
        answer = answer.format(place[0]) + (f" for {label!r}" if self._fit.problem.groups else "")
        least, most = curves[label].bounds(what, place)[:, 0]
        end = curves[label].steps.follow_up
        warn_beyond_follow_up(answer, end, (least, most), remedy, len(rows) - 1)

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
        return self._read("survival", *self._times(times), convention)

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
        return self._ranges([c.bounds("survival", t) for c in self._fit.curves.values()], index)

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
        table = self._read("quantile", *self._places("quantile", q), convention)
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
        horizon, _ = self._places("restricted-mean", tau, one=True)
        return self._read("restricted-mean", horizon, pd.Index(horizon), convention).iloc[0]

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
        return self._intervals("quantile", q, alpha)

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
        return self._intervals("restricted-mean", tau, alpha)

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
        labels = list(self._fit.curves)
        if len(labels) < 2:
            raise ValueError("compare() needs at least two groups; fit a formula with '~ group'")
        places, index = self._places(what, at)
        first, second = np.tril_indices(len(labels), -1)
        check_cells("the differences", 3 * len(first) * len(places), "ask for fewer at a time")

        curves = self._checked_limits(alpha)
        self._warn_beyond_follow_up(what, places)
        correlation = np.zeros((len(first), len(places)))
        if self._fit.problem.clustered:
            for column, place in enumerate(places):
                correlation[:, column] = correlations(curves, what, place)[first, second]
        ends = np.array([limits.curve.bounds(what, places) for limits in curves])
        intervals = np.array([limits.read(what, places) for limits in curves])
        found = difference_limits(ends, intervals, first, second, correlation)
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
        fit, work = self._fit, Work.of(rng, n_jobs, progress)
        if fit.start is not None:
            raise ValueError(
                "curves with start= say nothing of earlier rows; fit without it to impute"
            )
        if not self.identified:
            raise ValueError(
                "the estimate is not identified, so it cannot impute; see its summary()"
            )
        return imputations(fit.problem.draw_times, fit.data.response.index, draws, work)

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
        from ._lifelines import kaplan_meier_fitter  # lifelines is optional and slow to import.

        curves = self._checked_limits(alpha)
        fitters = {limits.sample.label: kaplan_meier_fitter(limits) for limits in curves}
        return fitters if self._fit.problem.groups else fitters["all"]

    def summary_frame(self) -> pd.DataFrame:
        """For each curve: its size, support and log-likelihood, and its median.

        The median has its two bounds, and then the limits of its 95% confidence interval.
        """
        half = np.array([0.5])
        rows = []
        for limits in self._limits(0.05):
            curve = limits.curve
            sizes = len(curve.likelihood.low), len(curve.mass)
            median = np.r_[curve.bounds("quantile", half), limits.quantile(half)].ravel()
            rows.append([*sizes, curve.solution.llf, *median])
        names = ["n", "intervals", "log-likelihood", "median from", "median to", "[0.025", "0.975]"]
        return pd.DataFrame(rows, list(self._fit.curves), names)

    def summary(self) -> Summary:
        """The curves in brief, and how they were found."""
        fit = self._fit
        facts = {**fit.data.facts(), **fit.problem.keys.facts()}
        if fit.start is not None:
            facts["Given survival to"] = f"{fit.start:g}"
        solutions = [curve.solution for curve in fit.curves.values()]
        state = describe_worst(solutions, self.identified, fit.tolerance)
        if self.converged and any(curve.maxima for curve in fit.curves.values()):
            state += ", at a local maximum"
        facts |= {
            "Method": "; ".join(dict.fromkeys(curve.method for curve in fit.curves.values())),
            "Fit": state,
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
        for limits in curves:
            label, curve, band = limits.sample.label, limits.curve, None
            left, right = curve.steps.left, curve.steps.right
            if ci:
                grid = plots.band_times(span, left, right)
                band = grid, limits.survival(grid)
            drawn.append(plots.StepCurve(label, left, right, curve.survival, band))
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
