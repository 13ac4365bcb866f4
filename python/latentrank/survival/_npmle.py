"""The nonparametric maximum likelihood estimate of a survival curve."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core import LimitError
from .._model import Model, Results
from .._options import choice, fraction
from .._summary import Report, number
from .._typing import Array
from .._warnings import DataWarning, warn
from .._work import Work
from ..formula._design import Groups
from ..formula._keys import keys_of
from ..formula._predictor import MAX_GROUPS
from ..formula._terms import Interval, Observed
from ..formula._truncated import Truncated
from ._cells import Cells
from ._curves import read_probabilities, read_times
from ._sample import METHODS, Estimate, estimate
from ._solver import MAX_ITERATIONS, TOLERANCE, check_convergence_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class NPMLE(Model):
    """The survival curve of censored or truncated times, without assumptions on its shape.

    The formula is ``Interval(left, right) ~ 1``, or ``~ group`` for a curve each. The response may
    also be a column, ``Surv`` or ``Truncated``. This covers the estimators of Kaplan and Meier,
    Turnbull, Lynden-Bell, and Efron and Petrosian.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> fit = lr.NPMLE.from_formula("Interval(left, right) ~ treatment", df).fit()
    >>> fit.survival_function([12, 24]).round(2).to_numpy().tolist()
    [[0.76, 0.84], [0.76, 0.44]]
    """

    _responses = (Observed, Interval, Truncated)
    _extras = ("strata", "weights")

    def _prepare(self) -> None:
        data = self._data
        self._keys = keys_of(data.response)
        factors = [
            factor for design in (data.design, *data.specials.values()) for factor in design.factors
        ]
        self._groups = Groups.of(factors) if factors else None
        if self._groups and len(self._groups.labels) > MAX_GROUPS:
            raise LimitError(
                f"{self._groups.name!r} has {len(self._groups.labels):,} levels, past the limit of "
                f"{MAX_GROUPS:,} groups; for a covariate use IntervalCensoredCox"
            )

    def fit(
        self,
        *,
        method: str = "auto",
        tol: float = TOLERANCE,
        maxiter: int | None = None,
        progress: bool | None = None,
    ) -> NPMLEResults:
        """Maximise the likelihood.

        Parameters
        ----------
        method : {"auto", "newton", "em", "icm", "emicm"}
            "auto" takes a closed form where there is one, and otherwise "newton", the fastest.
        tol : float
            The largest Kuhn-Tucker gap that counts as converged.
        maxiter : int, optional
            By default 300 for Newton's method and 100,000 for the others.
        progress : bool, optional
            Whether to show progress. By default it appears after two seconds.

        Returns
        -------
        NPMLEResults
            The curves.
        """
        newton = choice("method", method, ("auto", *METHODS)) in ("auto", "newton")
        limits = check_convergence_options(tol, maxiter, MAX_ITERATIONS if newton else 100_000)
        weights, work = self._data.weights, Work.of(0, progress=progress)
        parts: list[Any] = self._groups.rows() if self._groups else [slice(None)]
        estimates = [
            estimate(
                Cells.of(self._keys.take(rows)),
                None if weights is None else weights[rows],
                method,
                *limits,
                work,
            )
            for rows in parts
        ]
        return NPMLEResults(self, estimates, tol)


class NPMLEResults(Results):
    """Estimated survival curves.

    The likelihood fixes the mass of each support interval but not its place within it. Methods
    that need a place take a ``convention``: at the "right" end, the default, which gives the upper
    bound on survival; at the "left" end, the lower bound; spread evenly, "linear"; or "undefined",
    which gives NaN wherever it matters. An unbounded interval keeps its mass at infinity under
    "linear".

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

    def __init__(self, model: NPMLE, estimates: list[Estimate], tolerance: float) -> None:
        super().__init__(model)
        self._estimates, self._tolerance, self._groups = estimates, tolerance, model._groups
        self._labels = self._groups.labels if self._groups else ["all"]
        self.llf = float(sum(e.solution.llf for e in estimates))
        self.kkt_gap = float(max(e.solution.kkt_gap for e in estimates))
        self.identified = not any(e.flaw for e in estimates)
        self.converged = self.kkt_gap <= tolerance and self.identified
        self.support = pd.DataFrame(
            {
                "left": np.concatenate([e.steps.left for e in estimates]),
                "right": np.concatenate([e.steps.right for e in estimates]),
                "mass": np.concatenate([e.mass for e in estimates]),
            }
        )
        if self._groups:
            name = "group" if self._groups.name in self.support else self._groups.name
            self.support[name] = pd.Index(self._labels).repeat([len(e.mass) for e in estimates])
        self._notes = []
        for label, found in zip(self._labels, estimates, strict=True):
            subject = f"the estimate for {label!r}" if self._groups else "the estimate"
            if found.flaw:
                self._notes.append(warn(f"{subject} {found.flaw}", DataWarning))
            elif found.solution.kkt_gap > tolerance:
                cure = "raise maxiter or use method='auto'"
                self._notes.append(
                    warn(
                        f"{subject} is {found.solution.describe(tolerance)}; {cure}",
                        ConvergenceWarning,
                    )
                )
            elif len(found.mass) == 1:
                cause = (
                    "there are no events" if np.isinf(found.steps.right[0]) else "all rows overlap"
                )
                self._notes.append(
                    f"All the mass of {subject} lies in one interval, since {cause}."
                )

    def _by_group(self, compute: Callable[[Estimate], Array], index: pd.Index, name: str) -> Any:
        if not self._groups:
            return pd.Series(compute(self._estimates[0]), index, name=name)
        columns = pd.Index(self._labels, name=self._groups.name)
        return pd.DataFrame(np.column_stack([compute(e) for e in self._estimates]), index, columns)

    def _times(self, times: Any) -> tuple[Array, pd.Index]:
        if times is None:
            ends = np.unique(self.support[["left", "right"]])
            times = ends[np.isfinite(ends)]
        return read_times(times, self.model._keys.unit)

    def _ranges(self, compute: Callable[[Estimate, Array], Any], times: Any) -> pd.DataFrame:
        t, index = self._times(times)
        frames = [
            pd.DataFrame(np.transpose(compute(e, t)), index, ["lower", "upper"])
            for e in self._estimates
        ]
        return (
            pd.concat(frames, keys=self._labels, names=[self._groups.name])
            if self._groups
            else frames[0]
        )

    def survival_function(self, times: Any = None, *, convention: str = "right") -> Any:
        """The chance of surviving beyond each time.

        Parameters
        ----------
        times : array_like, optional
            By default the ends of the support intervals.
        convention : {"right", "left", "linear", "undefined"}
            Where mass lies within its interval.

        Returns
        -------
        Series or DataFrame
            By time, with a column for each group.
        """
        t, index = self._times(times)
        return self._by_group(lambda e: e.at(t, convention), index, "survival")

    def survival_bounds(self, times: Any = None) -> pd.DataFrame:
        """The ``lower`` and ``upper`` values that the estimate can take, by group and time."""
        return self._ranges(lambda e, t: [e.at(t, "left"), e.at(t, "right")], times)

    def conf_int(
        self, times: Any = None, *, alpha: float = 0.05, progress: bool | None = None
    ) -> pd.DataFrame:
        """Pointwise confidence intervals for survival.

        They use the observed information on the support, on the log(-log) scale. For
        right-censored data that is Greenwood's formula.

        Parameters
        ----------
        times : array_like, optional
            By default the ends of the support intervals.
        alpha : float
            One less the confidence level.
        progress : bool, optional
            Whether to show progress.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by group and time.
        """
        level, work = fraction("alpha", alpha), Work.of(0, progress=progress)
        return self._ranges(lambda e, t: e.limits(t, level, work), times)

    def quantile(self, q: Any = 0.5, *, convention: str = "right") -> Any:
        """The first time by which a share `q` have had the event; infinite if never seen.

        Parameters
        ----------
        q : float or array_like
            The shares.
        convention : {"right", "left", "linear", "undefined"}
            Where mass lies within its interval. "left" and "right" give the bounds.

        Returns
        -------
        float, Series or DataFrame
            By share and group, as far as there are several.
        """
        shares = read_probabilities(q)
        table = self._by_group(
            lambda e: e.quantile(shares, convention), pd.Index(shares, name="q"), "time"
        )
        return table if np.ndim(q) else table.iloc[0]

    def restricted_mean(self, tau: Any, *, convention: str = "right") -> Any:
        """The mean time survived between 0 and `tau`.

        Parameters
        ----------
        tau : float
            The horizon.
        convention : {"right", "left", "linear", "undefined"}
            Where mass lies within its interval. "left" and "right" give the bounds.

        Returns
        -------
        float or Series
            By group.
        """
        horizon = read_times(tau, self.model._keys.unit)[0]
        if len(horizon) != 1 or not 0 < horizon[0] < np.inf:
            raise ValueError(f"tau must be one positive, finite time, not {tau!r}")
        means = self._by_group(
            lambda e: np.array([e.restricted_mean(horizon[0], convention)]),
            pd.Index(horizon),
            "mean",
        )
        return means.iloc[0]

    def to_lifelines(self, *, alpha: float = 0.05) -> Any:
        """The curve as a lifelines ``KaplanMeierFitter``, or a dict of them by group.

        Its survival follows ``convention="right"`` and its intervals :meth:`conf_int`. Its event
        table holds the estimated masses times the sample size, and not counts.
        """
        try:
            from lifelines import KaplanMeierFitter
        except ImportError:
            raise ImportError("to_lifelines() needs lifelines: pip install lifelines") from None
        fitters = {}
        for label, found in zip(self._labels, self._estimates, strict=True):
            seen = np.isfinite(found.steps.right)
            timeline = np.unique(
                np.r_[found.steps.start, found.steps.right, min(found.steps.start[0], 0)]
            )
            timeline = timeline[np.isfinite(timeline)]
            fitter = KaplanMeierFitter(alpha=fraction("alpha", alpha), label=str(label))
            with warnings.catch_warnings():
                warnings.simplefilter(
                    "ignore"
                )  # It warns of its variance, which is replaced below.
                durations = np.where(seen, found.steps.right, found.steps.start)
                fitter.fit(
                    durations, seen, timeline, weights=found.mass * found.model.weights.sum()
                )
            # lifelines holds each row until the next, so the limits are those of the gap between.
            gaps = np.r_[(timeline[1:] + timeline[:-1]) / 2, timeline[-1]]
            limits = found.limits(gaps, alpha, Work.of(0)).T
            like = fitter.confidence_interval_
            fitter.confidence_interval_ = pd.DataFrame(limits, like.index, like.columns)
            fitter.confidence_interval_survival_function_ = fitter.confidence_interval_
            fitter.confidence_interval_cumulative_density_ = pd.DataFrame(
                1 - limits[:, ::-1], like.index, like.columns
            )
            fitters[label] = fitter
        return fitters if self._groups else fitters["all"]

    def summary_frame(self) -> pd.DataFrame:
        """For each curve: its size, support, log-likelihood, and the bounds of its median."""
        half = np.array([0.5])
        rows = [
            {
                "n": len(e.model.low),
                "intervals": len(e.mass),
                "log-likelihood": e.solution.llf,
                "median from": e.quantile(half, "left")[0],
                "median to": e.quantile(half, "right")[0],
            }
            for e in self._estimates
        ]
        return pd.DataFrame(rows, self._labels)

    def summary(self) -> Summary:
        """The curves in brief, and how they were found."""
        worst = max((e.solution for e in self._estimates), key=lambda solution: solution.kkt_gap)
        facts = self.model._data.facts() | self.model._keys.facts()
        facts["Method"] = "; ".join(dict.fromkeys(e.method for e in self._estimates))
        closed = f"exact, Kuhn-Tucker gap {worst.kkt_gap:.1e}"
        state = (
            worst.describe(self._tolerance) if worst.iterations or not self.converged else closed
        )
        facts |= {
            "Fit": state if self.identified else "NOT identified",
            "Log-likelihood": number(self.llf),
        }
        report = Report("Nonparametric maximum likelihood estimate", facts)
        report.add_frame("Curves", self.summary_frame())
        vague = (self.support["left"] < self.support["right"]).any()
        note = "The curve is undefined inside its support intervals, so a median is a range."
        report.add_notes([note] * bool(vague) + self._notes)
        return report

    def plot(self, *, ci: bool = False, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Plot the curves, with a box over each interval in which they are undefined.

        Parameters
        ----------
        ci : bool
            Whether to add pointwise confidence limits.
        alpha : float
            One less their confidence level.
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        from ..plotting._survival import curves

        named = dict(zip(self._labels, self._estimates, strict=True))
        return curves(
            named,
            self.model._keys,
            self._groups.name if self._groups else None,
            fraction("alpha", alpha) if ci else None,
            ax,
        )
