"""The estimated joint distribution of two times, as users read it."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._base.aliases import Array, Convention
from ..._base.options import choice
from ..._base.summary import Report
from ..._base.work import Work
from ...inference._model import Model
from ...inference._results import Results
from ...plotting._style import Axes
from ...plotting._survival import TimeAxis, support_regions, time_range
from ..boxes._boxes import Spans
from ..shared._follow_up import warn_beyond_follow_up
from ..shared._times import read_times
from ._fit import PairFit
from ._tau import kendall_tau

_AXES = ("first", "second")


class BivariateResults(Results[PairFit]):
    """The estimated joint distribution of two times.

    The likelihood fixes the mass of each support region but not its place within it. Methods that
    need a place take a ``convention``, as for one time: at the "right" end of both sides, the
    default, which makes the distribution function least; at the "left" ends, which makes it most;
    spread evenly, "linear", but at infinity along an unbounded side; or "undefined", which gives
    NaN wherever it matters. Bounds are those of the estimate, and not confidence limits.

    Attributes
    ----------
    support : DataFrame
        ``left1``, ``right1``, ``left2``, ``right2`` and ``mass``, for each region that has mass.
    llf : float
        The log-likelihood.
    converged : bool
        Whether the Kuhn-Tucker conditions hold, at every maximal intersection.
    kkt_gap : float
        Their largest violation, for each unit of weight. No distribution has a log-likelihood above
        `llf` by more than this times the total weight.
    unique : bool
        Whether these masses are known to be the only ones with that likelihood.
    nobs : int
        The number of rows used.
    """

    def __init__(self, model: Model[Any], fit: PairFit) -> None:
        super().__init__(model, fit)
        mixture = fit.mixture
        self.llf = float(mixture.solution.llf)
        self.kkt_gap = float(mixture.solution.kkt_gap)
        self.converged = self.kkt_gap <= fit.tolerance
        self.unique = self.converged and mixture.others is None
        x, y = (spans.steps for spans in self._spans())
        ends = {"left1": x.left, "right1": x.right, "left2": y.left, "right2": y.right}
        support = pd.DataFrame(ends | {"mass": mixture.mass})
        self.support = support.sort_values(list(ends), ignore_index=True)

    def _spans(self) -> tuple[Spans, Spans]:
        return self._fit.problem.spans(self._fit.mixture.regions)

    def _times(self, axis: int, times: Any) -> tuple[Array, pd.Index]:
        spans = self._spans()[axis]
        t, index = read_times(spans.ends() if times is None else times, spans.unit)
        return t, index.rename(_AXES[axis])

    def cdf(
        self, first: Any = None, second: Any = None, *, convention: Convention | None = None
    ) -> Any:
        """The chance that the first event has come by one time, and the second by another.

        Parameters
        ----------
        first, second : float or array_like, optional
            The times. By default the ends of the support regions.
        convention : {"right", "left", "linear", "undefined"}, optional
            Where mass lies within its region. Beyond follow-up an answer warns, unless "left",
            "right" or "undefined" was asked for by name.

        Returns
        -------
        float or DataFrame
            A row for each first time and a column for each second, unless both are single values.
        """
        place = "right" if convention is None else choice("convention", convention, Convention)
        s, rows = self._times(0, first)
        t, columns = self._times(1, second)
        values = self._fit.cdf(s, t, place)
        if convention in (None, "linear"):
            self._warn_beyond_follow_up(s, t)
        if all(v is not None and not pd.api.types.is_list_like(v) for v in (first, second)):
            return float(values[0, 0])
        return pd.DataFrame(values, rows, columns)

    def _warn_beyond_follow_up(self, s: Array, t: Array) -> None:
        x, y = self._spans()
        late_s = (s > x.follow_up) & np.isfinite(s)
        late_t = (t > y.follow_up) & np.isfinite(t)
        if not (late_s.any() or late_t.any()):
            return
        lower, upper = self._fit.cdf(s, t, "right"), self._fit.cdf(s, t, "left")
        rows, columns = np.nonzero((late_s[:, None] | late_t) & (upper - lower > 1e-14))
        if not len(rows):
            return
        i, j = rows[0], columns[0]
        warn_beyond_follow_up(
            f"the distribution function at ({s[i]:g}, {t[j]:g})",
            x.follow_up if late_s[i] else y.follow_up,
            (lower[i, j], upper[i, j]),
            "cdf_bounds() gives ranges",
            len(rows) - 1,
        )

    def cdf_bounds(
        self, first: Any = None, second: Any = None, *, progress: bool | None = None
    ) -> pd.DataFrame:
        """The least and the most that :meth:`cdf` can be, over all that maximise the likelihood.

        They allow for every place of mass within its region, and for masses that are not unique.

        Parameters
        ----------
        first, second : float or array_like, optional
            The times. By default the ends of the support regions.
        progress : bool, optional
            Whether to show progress.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, for each first time with each second.
        """
        s, rows = self._times(0, first)
        t, columns = self._times(1, second)
        found = self._fit.bounds(s, t, Work.fixed(progress))
        index = pd.MultiIndex.from_product([rows, columns])
        return pd.DataFrame(found.T, index, ["lower", "upper"])

    def marginals(
        self,
        first: Any = None,
        second: Any = None,
        *,
        convention: Convention = "right",
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The distribution function of each time alone, with its bounds.

        These follow from the joint estimate, and so differ a little from each time's own NPMLE.

        Parameters
        ----------
        first, second : float or array_like, optional
            The times for each. By default the ends of the support regions.
        convention : {"right", "left", "linear", "undefined"}
            Where the estimate takes mass to lie within its region.
        progress : bool, optional
            Whether to show progress.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper``, by "first" or "second", and time.
        """
        choice("convention", convention, Convention)
        work = Work.fixed(progress)
        ever = np.array([np.inf])
        frames = []
        for axis, times in enumerate((first, second)):
            at, index = self._times(axis, times)
            s, t = (ever, at) if axis else (at, ever)
            lower, upper = self._fit.bounds(s, t, work)
            estimate = self._fit.cdf(s, t, convention).ravel()
            columns = {"estimate": estimate, "lower": lower, "upper": upper}
            frames.append(pd.DataFrame(columns, index))
        return pd.concat(frames, keys=_AXES, names=["margin", "time"])

    def kendall_tau(self) -> pd.Series:
        """Kendall's tau of the estimated distribution, and bounds on it.

        Two draws from different regions may be in an order that the regions leave open. The
        estimate counts such draws as neither agreeing nor disagreeing, so heavy censoring draws it
        towards 0. The bounds count them all as one or the other. They also allow for masses that
        are not unique, and may be wider than any one distribution attains.

        Returns
        -------
        Series
            ``estimate``, ``lower`` and ``upper``. They are NaN if a time has a single value.

        Notes
        -----
        Draws are tied only where regions are the same single time. Ties are treated as in tau-b, so
        on exact pairs all three figures are the usual one.
        """
        return pd.Series(kendall_tau(self._fit), ["estimate", "lower", "upper"], name="tau")

    def summary_frame(self) -> pd.DataFrame:
        """For each time: the range of its median, and the mass in regions with no upper end."""
        mass = self._fit.mixture.mass

        def median(ends: Array) -> float:
            order = np.argsort(ends)
            return ends[order[np.searchsorted(np.cumsum(mass[order]), 0.5 - 1e-9)]]

        rows = [
            [median(spans.steps.start), median(spans.steps.right), mass[spans.is_open].sum()]
            for spans in self._spans()
        ]
        return pd.DataFrame(rows, list(_AXES), ["median from", "median to", "unbounded mass"])

    def summary(self) -> Summary:
        """The distribution in brief, and how it was found."""
        fit = self._fit
        facts = fit.data.facts()
        for axis, keys in zip(_AXES, fit.problem.keys, strict=True):
            facts |= {f"{name}, {axis}": text for name, text in keys.facts().items()}
        facts |= {
            "Method": "Newton's method on the maximal intersections",
            "Fit": fit.mixture.solution.describe(fit.tolerance),
            "Log-likelihood": self.llf,
            "Support regions": len(self.support),
            "Masses": "unique" if self.unique else "may not be unique; see below",
        }
        report = Report("Bivariate nonparametric maximum likelihood estimate", facts)
        report.add_frame("Margins", self.summary_frame())
        report.add_frame("Kendall's tau, with its bounds", self.kendall_tau().to_frame().T)
        note = "Ranges show what the estimate leaves open. They are not confidence intervals."
        report.add_notes([note, *fit.notes])
        return report

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the support regions, each with a disc whose area is its mass.

        A region with no end runs to the edge of the plot.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        sides = []
        for name, spans in zip(self._fit.problem.names, self._spans(), strict=True):
            label = name if spans.unit == "numbers" else f"{name}, in days"
            steps = spans.steps
            sides.append(TimeAxis(label, time_range(spans.times), steps.left, steps.right))
        return support_regions(sides[0], sides[1], self._fit.mixture.mass, ax)
