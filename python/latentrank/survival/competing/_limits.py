"""Confidence limits for the cumulative incidence of every cause in one group."""

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ..._base.work import Work
from ..._core import LimitError
from ...likelihood._maximise import MAX_ITERATIONS
from ...likelihood._profile import ProfileSearch
from ..boxes._boxes import X_HIGH, Y_HIGH, BoxSample
from ..boxes._mixture import MixtureMaximum, native_mixture
from ..curves._likelihood_ratio import cutoff_roots, exact_deviance, warn_of_failed_refit
from ..curves._limits import LimitMethod, log_log_limits
from ..shared._times import key_at
from ._curves import IncidenceCurves
from ._fit import CauseSample

#: The most limits times distinct rows in one call.
MAX_REFITTED = 100_000_000
#: A refit with a wider Kuhn-Tucker gap has failed. It is ten times the usual tolerance.
_WIDEST_GAP = 1e-7


def standard_errors(sample: CauseSample, t: Array) -> Array:
    """By cause and time."""
    if not sample.has_closed_form:
        raise ValueError(
            "standard errors and method='wald' need right-censored times with known causes; "
            "use conf_int() with its default method"
        )
    estimate = sample.closed_form
    level = np.searchsorted(estimate.event_keys, key_at(sample.times.keys, t), "right")
    return np.sqrt([estimate.variance(cause)[level] for cause in range(sample.causes)])


def confidence_limits(
    sample: CauseSample,
    curves: IncidenceCurves,
    t: Array,
    alpha: float,
    method: LimitMethod,
    work: Work,
) -> Array:
    """By cause, then lower and upper, then time."""
    if method == "wald" or (method == "auto" and sample.has_closed_form):
        limits = _normal_limits(sample, curves, t, alpha, widened=method == "auto")
    else:
        limits = _profile_limits(sample, t, alpha, work)
    if sample.times.begins_at_zero:
        # A row of any group that may lie at 0 shows that events can come then.
        keys = curves.keys
        starts_at_zero = ((keys.low % 2 == 0) & (keys.left(keys.low) == 0)).any()
        nothing_begun = key_at(keys, t) < curves.spans.low.min()
        limits[:, :, (t < 0 if starts_at_zero else t <= 0) & nothing_begun] = 0
    return limits


def _normal_limits(
    sample: CauseSample, curves: IncidenceCurves, t: Array, alpha: float, *, widened: bool
) -> Array:
    """On the log(-log) scale, and perhaps `widened` for events that the sample may have missed."""
    errors = standard_errors(sample, t)
    least, most = curves.at(t, "right"), curves.at(t, "left")
    is_whole = least > 1 - 1e-12
    critical = sample.times.critical_point(alpha) if widened else -special.ndtri(alpha / 2)
    lower, upper = log_log_limits(least, critical * errors * ~is_whole)
    upper += most - least  # Beyond follow-up, all who remain may have this cause.
    if widened:
        upper = np.maximum(upper, least + sample.closed_form.unseen(key_at(curves.keys, t), alpha))
        if is_whole.any():
            deviance = exact_deviance(alpha) * sample.times.weight_effect
            lower[is_whole] = 1 - sample.closed_form.most_after_last(deviance)
    return np.stack([lower, upper], axis=1).clip(0, 1)


def _profile_limits(sample: CauseSample, t: Array, alpha: float, work: Work) -> Array:
    """Every value that a likelihood-ratio test does not reject."""
    rows = sample.boxes
    keys, which = np.unique(key_at(sample.times.keys, t), return_inverse=True)
    count, size = 2 * sample.causes * len(keys), len(rows.boxes)
    if count * size > MAX_REFITTED:
        raise LimitError(
            f"{count:,} likelihood-ratio limits would each refit {size:,} rows, past the "
            f"limit of {MAX_REFITTED:,} in all; ask for fewer times"
        )
    rows = BoxSample(rows.boxes, rows.weights / sample.times.weight_effect)
    limits = np.empty((sample.causes, 2, len(keys)))
    for place, key in enumerate(work.each("limits", keys)):
        profile = _IncidenceProfile(rows, int(key), sample.causes, alpha)
        limits[:, :, place] = [profile.limits(cause) for cause in range(sample.causes)]
    if np.isnan(limits).any():
        warn_of_failed_refit()
        limits = np.where(np.isnan(limits), [[0], [1]], limits)
    # The limits rise in theory. This removes what the search's tolerance leaves of a fall.
    limits[:, 0] = np.minimum.accumulate(limits[:, 0, ::-1], axis=1)[:, ::-1]
    limits[:, 1] = np.maximum.accumulate(limits[:, 1], axis=1)
    return limits[:, :, which]


class _IncidenceProfile:
    """The profile likelihood of each cause's incidence at one time.

    A row that says "this cause by this time" pulls the incidence up, and one that says "anything
    else" pulls it down. The refit is the constrained maximum for whatever incidence results, so a
    limit is a search over that row's weight.
    """

    def __init__(self, rows: BoxSample, key: int, causes: int, alpha: float) -> None:
        self._size = float(rows.weights.sum())
        self._alpha = alpha
        # The gap is for each unit of weight, and the deviance must be right whatever their number.
        self._tolerance = float(np.clip(1e-3 / self._size, 1e-12, _WIDEST_GAP))
        self._normal = float(-special.ndtri(alpha / 2))
        # Each key becomes two, so that a time inside a gap can divide it.
        boxes = rows.boxes * [2, 2, 1, 1] + [0, 1, 0, 0]
        self._cut = 2 * key + (key % 2 == 0)
        # Weightless boxes let the refits put mass where the estimate needs none.
        before = [[0, self._cut, cause, cause] for cause in range(causes)]
        after = [self._cut + 1, max(boxes[:, X_HIGH].max(), self._cut + 1), 0, causes - 1]
        weights = np.r_[rows.weights, np.zeros(causes + 1)]
        self._native = native_mixture(BoxSample(np.r_[boxes, before, [after]], weights))
        self._best = MixtureMaximum(*self._native.maximise(self._tolerance, MAX_ITERATIONS, None))
        self._regions = self._native.regions(self._best.points)

    def limits(self, cause: int) -> tuple[float, float]:
        """NaN for a limit whose refit fails."""
        if self._best.kkt_gap > _WIDEST_GAP:
            return np.nan, np.nan
        inside = (self._regions[:, X_HIGH] <= self._cut) & (self._regions[:, Y_HIGH] == cause)
        box = np.array([[0, self._cut, cause, cause]])
        most_outside = self._most(box, False, self._best.mass[~inside].sum())
        return 1 - most_outside, self._most(box, True, self._best.mass[inside].sum())

    def _most(self, box: Array, inside: bool, estimate: float) -> float:
        """The most mass that can lie inside the box, or outside it."""
        if estimate > 1 - 1e-12:
            return 1.0
        # The first weight would be right for a proportion.
        odds = (self._size * estimate + 2) / (self._size * (1 - estimate) + 1)
        guess = np.log(self._normal * np.sqrt(self._size * odds))
        # A deviance grows about as the square of the weight.
        search = ProfileSearch(guess, slope=2.0, longest=2.0)
        fit = self._best
        for log_weight in search:
            weight = float(np.exp(log_weight))
            refit = self._native.pull(
                fit.points, fit.mass, box, inside, weight, self._tolerance, MAX_ITERATIONS
            )
            fit = MixtureMaximum(*refit)
            if fit.kkt_gap > _WIDEST_GAP:
                break
            deviance = max(2 * (self._best.llf - fit.llf), 1e-12)
            expected = np.array(self._size * fit.pulled)
            cutoff = float(cutoff_roots(expected, self._normal, self._alpha)) ** 2
            if deviance <= cutoff and 1 - fit.pulled < max(1e-5 / self._size, 1e-12):
                return 1.0
            if abs(deviance / cutoff - 1) < 0.005:
                # The pull is the slope of the profile, which mends the rest.
                return min(fit.pulled * (1 + (cutoff - deviance) / (2 * weight)), 1.0)
            search.report(np.log(deviance / cutoff))
        return np.nan
