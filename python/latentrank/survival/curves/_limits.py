"""Confidence limits for one curve: its values, quantiles and restricted means."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ._curve import Quantity
from ._errors import CurveErrors
from ._likelihood_ratio import ProfileLimits, exact_deviance

LimitMethod: TypeAlias = Literal["auto", "likelihood-ratio", "wald"]

#: With fewer events than this before its horizon, a restricted mean is far from normal.
FEW_EVENTS = 5
#: Into how many steps a horizon is cut, to find the worst time for unseen events.
UNSEEN_STEPS = 40


def log_log_limits(share: Array, distance: Array) -> Array:
    """In two rows: a share give or take a distance, which is carried to the log(-log) scale."""
    inside = (share > 0) & (share < 1)
    reach = distance / np.where(inside, special.entr(share), np.inf)
    with np.errstate(over="ignore"):
        return share ** np.exp([reach, -reach])


def unseen_mean(
    bounds: Array, tau: float, areas: Array, at_risk: Array, size: float, alpha: float
) -> Array:
    """The mean if a share too small to show had the event at the worst time, or outlived tau.

    A standard error knows nothing of such rows, so alone it is far too small when all the events
    lie close together. `areas` and `at_risk` are by step of a grid that ends at `tau`.
    """
    remaining = np.cumsum(areas[::-1])[::-1]
    missable = exact_deviance(alpha) / 2
    losses = -np.expm1(-missable / at_risk.clip(min=1e-100)) * remaining
    gain = -np.expm1(-missable / size) * (tau - bounds[1])
    return np.array([bounds[0] - losses.max(initial=0), bounds[1] + gain])


def widened_mean(normal: Array, unseen: Array, area_under_limits: Callable[[], Array]) -> Array:
    """A normal interval, widened to hold `unseen` as far as the limits of survival allow."""
    least, most = unseen
    if normal[0] <= least and most <= normal[1]:
        return normal
    lower, upper = area_under_limits()
    return np.array([min(normal[0], max(least, lower)), max(normal[1], min(most, upper))])


def skewed_limits(share: Array, reach: Array, *, hold_plain: bool) -> Array:
    """Two shares, each moved by its reach on the logit scale, or further if the plain one does."""
    skewed = special.expit(special.logit(share) + reach / (share * (1 - share)))
    lower, upper = (share + reach).clip(0, 1)
    return np.array([min(lower, skewed[0]), max(upper, skewed[1])]) if hold_plain else skewed


@dataclass(eq=False)
class CurveLimits(CurveErrors):
    """Every method gives the lower limits and then the upper."""

    alpha: float

    def is_normal(self, method: LimitMethod) -> bool:
        """Whether the method takes the estimate give or take a multiple of its error."""
        return method == "wald" or (method == "auto" and self.sample.right_censored)

    def unbounded(self, method: LimitMethod = "auto") -> bool:
        """Whether the method measures from a maximum of the likelihood, and there is none."""
        return self.curve.vanishing and not self.is_normal(method)

    def read(self, what: Quantity, at: Array) -> Array:
        if what == "survival":
            return self.survival(at)
        if what == "quantile":
            return self.quantile(at)
        return np.reshape([self.restricted_mean(tau) for tau in at], (-1, 2)).T

    def survival(self, t: Array, method: LimitMethod = "auto") -> Array:
        if method == "wald":
            return self._wald(t)
        if self.is_normal(method):
            limits = self._greenwood(t)
        elif self.unbounded(method):
            limits = np.array([np.zeros(len(t)), np.ones(len(t))])
        else:
            limits = self._profile.survival(t)
        before_any_event = (t <= self._earliest) & (self.curve.steps.levels(t)[1] == 0)
        limits[:, before_any_event] = 1
        return limits

    def quantile(self, q: Array) -> Array:
        """The first times at which the limits of survival fall to 1 - q."""
        if self.sample.right_censored:
            limits = self._greenwood_quantile(q)
        elif self.unbounded():
            limits = np.repeat([[-np.inf], [np.inf]], len(q), axis=1)
        else:
            limits = np.transpose([self._profile.quantile(share) for share in q])
        return np.maximum(limits, self._earliest)

    def restricted_mean(self, tau: float) -> Array:
        """A normal interval, widened if need be for what the sample may have missed altogether."""
        curve, sample = self.curve, self.sample
        bounds = curve.bounds("restricted-mean", np.array([tau]))[:, 0]
        normal = self._normal_mean(tau)
        if normal is None:
            return self._area_under_limits(tau)
        edges = np.linspace(max(self._earliest, 0), tau, UNSEEN_STEPS + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        areas = curve.at(middles, "left") * np.diff(edges)
        at_risk = sample.at_risk(middles) / sample.weight_effect
        unseen = unseen_mean(bounds, tau, areas, at_risk, sample.size, self.alpha)
        return widened_mean(normal, unseen, partial(self._area_under_limits, tau))

    def _normal_mean(self, tau: float) -> Array | None:
        """A normal interval around each bound of the estimate; None if the events are too few.

        Under interval censoring the variance rests on a support that was fitted too, so the law is
        Student's, with a degree of freedom for each support interval. The estimate is also skewed,
        so the interval holds the one that is symmetric on the logit scale as well.
        """
        curve, sample = self.curve, self.sample
        areas = [curve.steps.durations(tau, "left"), curve.steps.durations(tau, "right")]
        seen = ~sample.unseen & (sample.keys.low > sample.start_key)
        events = sample.weights[seen & (sample.keys.right(sample.keys.high) < tau)].sum()
        if self.unbounded() or events < FEW_EVENTS * sample.weight_effect:
            return None
        errors = np.sqrt([self.variance(area) for area in areas])
        if not (errors > 1e-9 * tau).all():
            return None

        begin = max(self._earliest, 0)
        span = tau - begin
        share = (np.array(areas) @ curve.survival - begin) / span
        reach = np.array([-1, 1]) * errors / span
        if sample.right_censored:
            return begin + span * (share + self._normal * reach).clip(0, 1)
        student = special.stdtrit(len(curve.mass), 1 - self.alpha / 2)
        reach *= student * sample.critical_point(self.alpha) / self._normal
        return begin + span * skewed_limits(share, reach, hold_plain=True)

    @property
    def _normal(self) -> float:
        return float(special.ndtri(1 - self.alpha / 2))

    @cached_property
    def _profile(self) -> ProfileLimits:
        return ProfileLimits(self, self.alpha)

    @cached_property
    def _earliest(self) -> float:
        """The time before which the curve is 1 by definition."""
        sample = self.sample
        first_entry = float(sample.keys.left(sample.entry.min()))
        return max(sample.start, first_entry, 0.0 if sample.begins_at_zero else -np.inf)

    def _wald(self, t: Array) -> Array:
        """On the log(-log) scale, around the two bounds of the estimate."""
        ended, begun = self.curve.steps.levels(t)
        levels, which = np.unique(np.r_[begun, ended], return_inverse=True)
        return self._log_log(levels)[[[0], [1]], which.reshape(2, -1)]

    def _log_log(self, levels: Array) -> Array:
        errors = np.sqrt(self.level_variances(levels))
        return log_log_limits(self.curve.survival[levels], self._normal * errors)

    @cached_property
    def _greenwood_levels(self) -> Array:
        """By level: Greenwood's limits, but for a likelihood-ratio one where the estimate is 0."""
        limits = self._log_log(np.arange(len(self.curve.survival)))
        if self.table.survival[-1] == 0:
            limits[1, -1] = min(self.table.most_after_last(self._edge_deviance(-1)), limits[1, -2])
        return limits

    def _edge_deviance(self, end: int) -> float:
        return exact_deviance(self.alpha) * self.design_effects[1][end]

    def _greenwood(self, t: Array) -> Array:
        ended, begun = self.curve.steps.levels(t)
        lower, upper = self._greenwood_levels
        limits = np.array([lower[begun], upper[ended]])
        early = begun == 0
        if early.any():
            least = self.table.least_before_events(t[early], self._edge_deviance(0))
            limits[0, early] = np.maximum(least, lower[1])
        return limits

    def _greenwood_quantile(self, q: Array) -> Array:
        steps, keys = self.curve.steps, self.sample.keys
        lower, upper = np.minimum.accumulate(self._greenwood_levels[:, 1:], axis=1)
        earliest = steps.left[np.searchsorted(-lower, q - 1 - 1e-9)]
        latest = np.r_[steps.right, np.inf][np.searchsorted(-upper, q - 1 - 1e-9)]
        if (earliest == steps.left[0]).any():
            # Before the first event the lower limit falls too, as rows leave the risk set.
            times = np.union1d(keys.times, self._earliest)
            times = times[times < steps.left[0]]
            following = np.r_[times[1:], steps.left[0]]
            between = np.where(np.isfinite(times), times / 2 + following / 2, following - 1)
            least = np.minimum.accumulate(self._greenwood(between)[0])
            place = np.searchsorted(-least, q - 1 - 1e-9)
            earliest = np.where(place < len(times), np.r_[times, 0][place], earliest)
        return np.array([earliest, latest])

    def _area_under_limits(self, tau: float) -> Array:
        """The areas under the limits of survival, each taken on the safe side of a grid."""
        begin = min(max(self._earliest, 0), tau)
        grid = np.linspace(begin, tau, 41)
        lower, upper = self.survival(grid)
        return begin + np.array([lower[1:], upper[:-1]]) @ np.diff(grid)
