"""Estimated cumulative incidence curves, as users read them."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._base.aliases import Array, Convention
from ..._base.options import check_cells, choice, fraction
from ..._base.rows import listing
from ..._base.summary import Report
from ..._base.warnings import ApproximationWarning, DataWarning, warn
from ..._base.work import Work
from ...inference._model import Model
from ...inference._results import Results
from ...plotting._style import Axes
from ...plotting._survival import BoundedCurve, incidence_curves, time_range
from ..curves._fit import describe_worst
from ..curves._limits import LimitMethod
from ..shared._follow_up import warn_beyond_follow_up
from ..shared._times import read_times
from ._fit import CauseSample, IncidenceFit
from ._limits import confidence_limits, standard_errors

_RANGES = "incidence_bounds() and conf_int() give ranges"


class IncidenceResults(Results[IncidenceFit]):
    """Estimated cumulative incidence curves.

    The likelihood fixes the mass of each support interval but not its place within it, and not its
    cause if no row names one there. Methods that need a place take a ``convention``: at the "right"
    end, the default, which gives the lower bound on incidence; at the "left" end, the upper bound;
    spread evenly, "linear"; or "undefined", which gives NaN wherever it matters. Mass without a
    cause counts for every cause under "left", and otherwise for none. An answer that depends on
    such mass, as one beyond follow-up does, warns unless one of its bounds was asked for by name.

    Attributes
    ----------
    support : DataFrame
        ``left``, ``right``, ``cause``, ``mass``, and the group if there are several. The cause is
        missing where the data name none.
    causes : list
        The labels of the causes.
    unique : bool
        Whether these masses are known to be the only ones with that likelihood.
    llf, converged, kkt_gap, nobs
        As for :class:`NPMLEResults`.
    """

    def __init__(self, model: Model[Any], fit: IncidenceFit) -> None:
        super().__init__(model, fit)
        curves = fit.curves.values()
        mixtures = [each.mixture for each in curves]
        self.causes = list(fit.problem.causes.labels)
        self.llf = float(sum(mixture.solution.llf for mixture in mixtures))
        self.kkt_gap = float(max(mixture.solution.kkt_gap for mixture in mixtures))
        self.converged = self.kkt_gap <= fit.tolerance and fit.identified
        self.unique = self.converged and all(mixture.others is None for mixture in mixtures)
        columns = {
            "left": [each.spans.steps.left for each in curves],
            "right": [each.spans.steps.right for each in curves],
            "cause": [each.cause_codes for each in curves],
            "mass": [mixture.mass for mixture in mixtures],
        }
        self.support = fit.problem.curves.support(columns)
        labels = self._cause_index().rename(None)
        self.support["cause"] = pd.Categorical.from_codes(self.support["cause"], labels)

    def _cause_index(self) -> pd.Index:
        return pd.Index(self._fit.problem.causes.labels, name="cause", tupleize_cols=False)

    def _curve_index(self, *inner: pd.Index) -> pd.Index:
        """The group if there are several, the cause, and any further levels."""
        groups = self._fit.problem.curves.groups
        levels = [pd.Index(groups.labels, name=groups.name)] if groups else []
        levels += [self._cause_index(), *inner]
        return pd.MultiIndex.from_product(levels) if len(levels) > 1 else levels[0]

    def _times(self, times: Any) -> tuple[Array, pd.Index]:
        if times is None:
            times = np.unique(np.concatenate([c.spans.ends() for c in self._fit.curves.values()]))
        t, index = read_times(times, self._fit.problem.curves.keys.unit)
        cells = 2 * len(t) * len(self._fit.curves) * len(self._fit.problem.causes.labels)
        check_cells("the curves", cells, "ask for fewer times")
        return t, index

    def _by_time(self, values: list[Any], index: pd.Index) -> pd.DataFrame:
        """From an array by cause and time for each group."""
        return pd.DataFrame(np.concatenate(values).T, index, self._curve_index())

    def _ranges(self, values: list[Any], index: pd.Index) -> pd.DataFrame:
        """From an array by cause, side and time for each group."""
        pairs = np.concatenate(values).transpose(0, 2, 1).reshape(-1, 2)
        return pd.DataFrame(pairs, self._curve_index(index), ["lower", "upper"])

    def incidence(self, times: Any = None, *, convention: Convention | None = None) -> pd.DataFrame:
        """The chance of an event of each cause by each time.

        Parameters
        ----------
        times, convention
            As for :meth:`NPMLEResults.survival_function`.

        Returns
        -------
        DataFrame
            By time, with a column for each cause, or for each group and cause.
        """
        place = "right" if convention is None else choice("convention", convention, Convention)
        t, index = self._times(times)
        if convention in (None, "linear"):
            self._warn_of_open_answers(t)
        return self._by_time([curves.at(t, place) for curves in self._fit.curves.values()], index)

    def _warn_of_open_answers(self, t: Array) -> None:
        """Once for mass without a cause, and once for times beyond follow-up."""
        problem, by_group = self._fit.problem, self._fit.curves
        for label, curves in by_group.items():
            unassigned = curves.unassigned(t)
            if unassigned.any():
                warn(
                    f"{problem.curves.subject(label)} leaves out events of unknown cause that no "
                    f"row of known cause overlaps, so an incidence may be too low by as much as "
                    f"{unassigned.max():.2g}; {_RANGES}, and times widened to intervals on a grid "
                    "let the known causes share those events",
                    DataWarning,
                )
                break
        late = {label: t[t > curves.spans.follow_up] for label, curves in by_group.items()}
        label = max(late, key=lambda label: len(late[label]))
        if len(late[label]):
            curves, time = by_group[label], late[label][:1]
            group = f" for {label!r}" if problem.curves.groups else ""
            warn_beyond_follow_up(
                f"the incidence of {problem.causes.labels[0]!r} at {time[0]:g}{group}",
                curves.spans.follow_up,
                (curves.at(time, "right")[0, 0], curves.at(time, "left")[0, 0]),
                _RANGES,
                curves.causes * sum(map(len, late.values())) - 1,
            )

    def incidence_bounds(self, times: Any = None) -> pd.DataFrame:
        """The least and the most that the estimate can be, over all that maximise the likelihood.

        Parameters
        ----------
        times : array_like, optional
            By default the ends of the support intervals.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by group, cause and time.
        """
        t, index = self._times(times)
        return self._ranges([curves.bounds(t) for curves in self._fit.curves.values()], index)

    def standard_errors(self, times: Any = None) -> pd.DataFrame:
        """The standard errors of :meth:`incidence`, for right-censored times with known causes.

        They are the infinitesimal jackknife's, as in R's ``survfit``. Other data have none, since
        their estimate is not normal even in large samples; use :meth:`conf_int`.

        Parameters
        ----------
        times : array_like, optional
            By default the times of events.

        Returns
        -------
        DataFrame
            By time, with a column for each cause, or for each group and cause.
        """
        t, index = self._times(times)
        values = [standard_errors(sample, t) for sample in self._fit.problem.samples()]
        return self._by_time(values, index)

    def conf_int(
        self,
        times: Any = None,
        *,
        alpha: float = 0.05,
        method: LimitMethod = "auto",
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Pointwise confidence intervals for the incidence of each cause.

        Parameters
        ----------
        times, alpha, progress
            As for :meth:`NPMLEResults.conf_int`.
        method : {"auto", "likelihood-ratio", "wald"}
            "likelihood-ratio" gives every value that a likelihood-ratio test does not reject, and
            takes a few refits for each limit. It cannot honour delayed entry or clusters. "wald"
            uses :meth:`standard_errors` on the log(-log) scale, and needs right-censored times with
            known causes. For such data "auto" is "wald", widened where events too rare to show in
            the sample would matter. For all others it is "likelihood-ratio".

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by group, cause and time.

        Notes
        -----
        Likelihood-ratio limits never fall with time, and hold whatever the place and the cause of
        mass that the data leave open. The chi-square cutoff is raised where few events are
        expected, as far as the exact binomial one.
        """
        choice("method", method, LimitMethod)
        t, index = self._times(times)
        alpha, work = fraction("alpha", alpha), Work.fixed(progress)
        if method == "likelihood-ratio" and self._fit.problem.needs_closed_form:
            raise ValueError(
                "likelihood-ratio limits cannot honour delayed entry or cluster(); "
                "use method='auto'"
            )
        samples = self._fit.problem.samples()
        groups = zip(samples, self._fit.curves.values(), strict=True)
        values = [confidence_limits(*group, t, alpha, method, work) for group in groups]
        self._warn_of_doubts(samples, method)
        return self._ranges(values, index)

    def _warn_of_doubts(self, samples: list[CauseSample], method: LimitMethod) -> None:
        by_profile = method == "likelihood-ratio" or not all(s.has_closed_form for s in samples)
        delayed = [sample for sample in samples if sample.times.keys.window is not None]
        if thin := [sample.times for sample in delayed if sample.closed_form.has_thin_start]:
            warn(
                f"few are at risk at the earliest times of {thin[0].subject}, so events "
                "may have been missed there, and the upper limits may be too low; for those who "
                "live to a later time, keep the rows that leave after it and raise entries to it",
                ApproximationWarning,
            )
        if by_profile and self._fit.data.has_sampling_weights:
            warn(
                "these likelihood-ratio limits allow for how unequal the sampling weights are, but "
                "may be too narrow for a cause or a time whose rows have the larger weights; if "
                "the weights count rows, give whole numbers",
                ApproximationWarning,
            )

    def summary_frame(self) -> pd.DataFrame:
        """For each cause: its events, and the bounds of its incidence when follow-up ends."""
        rows = []
        for sample in self._fit.problem.samples():
            curves = self._fit.curves[sample.times.label]
            last_seen = curves.spans.ends()[-1:].max(initial=-np.inf)
            end = np.array([min(curves.spans.follow_up, last_seen)])
            for cause, (least, most) in enumerate(curves.bounds(end)[:, :, 0]):
                events = sample.times.weights[sample.codes == cause].sum()
                count = events if self._fit.data.has_sampling_weights else int(events)
                rows.append({"events": count, "time": end[0], "incidence from": least, "to": most})
        return pd.DataFrame(rows, self._curve_index())

    def summary(self) -> Summary:
        """The curves in brief, and how they were found."""
        fit = self._fit
        causes, samples = fit.problem.causes, fit.problem.samples()
        facts = {**fit.data.facts(), **fit.problem.curves.keys.facts()}
        facts["Causes"] = f"{len(causes.labels)}, in {causes.name}"
        if causes.no_event:
            facts["Code for no event"] = listing(causes.no_event)
        if unknown := sum(int(sample.unknown.sum()) for sample in samples):
            facts["Cause unknown"] = f"{unknown:,} of the rows with an event"
        methods = {"Aalen-Johansen" if s.has_closed_form else "Newton's method" for s in samples}
        solutions = [curves.mixture.solution for curves in fit.curves.values()]
        facts["Method"] = "; ".join(sorted(methods))
        facts["Fit"] = describe_worst(solutions, fit.identified, fit.tolerance)
        facts["Log-likelihood"] = self.llf
        if fit.problem.curves.clustered:
            facts["Errors"] = "sandwich, for clusters"
        report = Report("Cumulative incidence of competing causes", facts)
        table = self.summary_frame()
        report.add_frame("Incidence when follow-up ends", table.set_axis(self._curve_names()))
        note = "The range is what the estimate leaves open. For confidence limits see conf_int()."
        report.add_notes([note, *fit.notes])
        return report

    def _curve_names(self) -> list[str]:
        labels = self._fit.problem.causes.labels
        if not self._fit.problem.curves.groups:
            return [str(cause) for cause in labels]
        return [f"{group}, {cause}" for group in self._fit.curves for cause in labels]

    def plot(self, *, ci: bool = False, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Plot each cause's curve, shaded between its bounds wherever they differ.

        Parameters
        ----------
        ci : bool
            Whether to add pointwise confidence limits. Likelihood-ratio limits are joined from 30
            times, or from 10 beyond 10,000 rows.
        alpha, ax
            As for :meth:`NPMLEResults.plot`.

        Returns
        -------
        Axes
            The axes.
        """
        problem = self._fit.problem
        keys, groups = problem.curves.keys, problem.curves.groups
        span = time_range(keys.times)
        alpha = fraction("alpha", alpha) if ci else alpha
        names = iter(self._curve_names())
        samples = problem.samples()
        drawn = []
        for sample, curves in zip(samples, self._fit.curves.values(), strict=True):
            follow_up = curves.spans.follow_up
            edges = np.union1d(span, curves.spans.ends().clip(*span))
            middles = (edges[1:] + edges[:-1]) / 2
            count = 400 if sample.has_closed_form else 30 if len(sample.times) <= 10_000 else 10
            grid = np.linspace(span[0], np.clip(follow_up, *span), count)
            if ci:
                limits = confidence_limits(sample, curves, grid, alpha, "auto", Work.fixed())
            for cause, bounds in enumerate(curves.bounds(middles)):
                band = (grid, limits[cause]) if ci else None
                drawn.append(BoundedCurve(next(names), edges, bounds, follow_up, band))
        if ci:
            self._warn_of_doubts(samples, "auto")
        title = f"{groups.name}, {problem.causes.name}" if groups else problem.causes.name
        return incidence_curves(drawn, "time" if keys.unit == "numbers" else "days", title, ax)
