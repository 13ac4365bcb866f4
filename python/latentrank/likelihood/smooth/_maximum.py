"""The maximum of a smooth likelihood, with its covariance and whatever is wrong with it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from ..._base.aliases import Array
from ..._base.warnings import DataWarning, warn
from ..._base.work import Work
from ...inference._whitening import Whitened
from .._covariance import sandwich
from .._maximum import Maximum
from .._solver import Solution, Stopping
from ._bias_reduction import reduce_bias, reduced_covariance
from ._likelihood import Point, SmoothLikelihood, SmoothRows
from ._solver import FLAT, Climb, Spectrum, at_bound, climb, inverse_information
from ._start import starting_values

#: A baseline that has become so many times steeper or flatter than it began has no maximum.
_RUNAWAY = 1e6
#: A parameter takes part in a direction of unit length if its share is larger than this.
_PART = 1e-2
_NO_TREND = "events are no more common by late times than by early ones"
_SHEER = "the times can be fitted without any error"


@dataclass(frozen=True)
class Search:
    """A search for the estimate, and the signs that there is none."""

    likelihood: SmoothLikelihood
    first: Point
    end: Climb
    tolerance: float
    reduces_bias: bool

    @classmethod
    def run(
        cls, likelihood: SmoothLikelihood, reduces_bias: bool, work: Work, stopping: Stopping
    ) -> Search:
        first = likelihood.at(starting_values(likelihood))
        solver = reduce_bias if reduces_bias else climb
        with work.bar("iterations") as progress, np.errstate(all="ignore"):
            end = solver(likelihood, first, stopping, progress)
        return cls(likelihood, first, end, stopping.tolerance, reduces_bias)

    @property
    def solution(self) -> Solution:
        return self.end.as_solution(self.likelihood.count)

    @cached_property
    def _spectrum(self) -> Spectrum:
        return Spectrum.of(self.likelihood, self.end.point, ~self._bound)

    @property
    def _bound(self) -> Array:
        return at_bound(self.likelihood, self.end.point.theta)

    @cached_property
    def level(self) -> Array:
        """By parameter: its share in the directions in which the likelihood has levelled off."""
        return self._shares(self._spectrum)

    @cached_property
    def undetermined(self) -> Array:
        """The same for those in which it was level from the start."""
        if not self.level.any():
            return self.level
        everything = np.ones(len(self.level), bool)
        return self._shares(Spectrum.of(self.likelihood, self.first, everything))

    def _shares(self, spectrum: Spectrum) -> Array:
        level = spectrum.level
        shares = np.zeros(len(spectrum.free))
        shares[spectrum.free] = np.linalg.norm(level, axis=1)
        if level.shape[1] == 1:
            shares[spectrum.free] = level[:, 0]
        return np.where(np.abs(shares) > _PART, shares, 0)

    @property
    def is_top(self) -> bool:
        return self.end.gap <= self.tolerance and self._spectrum.values.min(initial=0) > -10 * FLAT

    def failed_baseline(self) -> tuple[int, str] | None:
        """The first stratum whose baseline has no maximum at all, and why."""
        for stratum, own in enumerate(self.likelihood.rows.form.owned(self.likelihood.count)):
            cause = self._failure(own)
            if cause is not None:
                return stratum, cause
        return None

    def _failure(self, own: slice) -> str | None:
        theta, start = self.end.point.theta[own], self.first.theta[own]
        rising = self.likelihood.rising[own]
        if self.likelihood.rows.form.is_accelerated:
            steepening = np.exp(np.clip(start - theta, -50, 50).sum())
            has_levelled = self.level[own].any()
            far = 5 if has_levelled else _RUNAWAY
            if 1 / far < steepening < far:
                return "the times do not determine the scale" if has_levelled else None
            return _SHEER if steepening > 1 else _NO_TREND
        if theta[rising].sum() > _RUNAWAY * start[rising].sum():
            return None if self.is_separated else _SHEER
        # The coefficients of a level baseline are those of a binary regression, and may be wanted.
        return (
            _NO_TREND
            if self.is_level(own) and not (self.reduces_bias or self.is_separated)
            else None
        )

    def is_level(self, own: slice) -> bool:
        """Whether the baseline with these parameters could rise, but does not."""
        rising = self.likelihood.rising[own]
        return bool(rising.any() and self._bound[own][rising].all())

    @property
    def is_separated(self) -> bool:
        """Whether a coefficient runs off, while the likelihood stays bounded."""
        low, high = self.likelihood.rows.places[:, :2].T
        is_bounded = self.end.gap <= self.tolerance or not (low == high).any()
        return bool(is_bounded and self.level[: self.likelihood.count].any())

    @property
    def is_sound(self) -> bool:
        """Whether the coefficients are finite, unique and found."""
        if not self.end.point.is_finite or self.failed_baseline():
            return False
        return self.is_top and not self.level[: self.likelihood.count].any()


def judged(search: Search, whitened: Whitened, where: list[str], units: Array | None) -> Maximum:
    """With the covariance of all the parameters, which given independent `units` is a sandwich.

    `where` has, by stratum, the words that place a finding in it.
    """
    likelihood, point = search.likelihood, search.end.point
    if not point.is_finite:
        raise ValueError(
            "the likelihood cannot be computed, since some row is too far out in a tail; "
            "check the offsets and the extreme times"
        )
    _refuse_no_maximum(search, whitened, where)
    solution = search.solution
    state = solution.describe(search.tolerance)
    complaint = _complaint(search, whitened)
    if complaint and solution.kkt_gap <= search.tolerance:
        state = "NOT converged: there is no finite maximum"
    notes = [complaint] if complaint else _level_baselines(search, where)

    invert = reduced_covariance if search.reduces_bias else inverse_information
    covariance = invert(likelihood, point)
    if units is not None:
        scores = likelihood.scores(point.theta) * likelihood.rows.weights[:, None]
        covariance = sandwich(covariance, scores.tocsr(), units)
    return Maximum(solution, covariance, not complaint, state, tuple(notes))


def _refuse_no_maximum(search: Search, whitened: Whitened, where: list[str]) -> None:
    count = search.likelihood.count
    unknown = search.undetermined
    if unknown[whitened.intercepts : count].any():
        raise ValueError(
            f"the data say nothing about {whitened.involved(unknown[:count])} beside the "
            "baseline, as when it is fixed by the time of inspection; remove it from the formula"
        )
    if unknown.any():
        raise ValueError(
            "there are too few distinct times to determine the baseline; "
            "use one with fewer parameters, such as the exponential"
        )
    failure = search.failed_baseline()
    if failure is not None:
        stratum, cause = failure
        reduction = "" if search.reduces_bias else ", bias_reduction=True,"
        raise ValueError(
            f"the likelihood has no maximum, since {cause}{where[stratum]}. "
            f"Check the times; or use fewer covariates{reduction} or the exponential"
        )


def _complaint(search: Search, whitened: Whitened) -> str | None:
    level = search.level[: search.likelihood.count].copy()
    if level[whitened.intercepts :].any():
        level[: whitened.intercepts] = 0
        message = (
            "separation: the likelihood keeps rising "
            f"as the coefficient of {whitened.involved(level)} goes to infinity, "
            "as when a group is wholly censored or wholly earlier. "
            "Its estimate and Wald test mean nothing; use fit(bias_reduction=True)"
        )
        return warn(message, PerfectSeparationWarning)
    if search.is_sound:
        return None
    message = (
        f"the fit is {search.solution.describe(search.tolerance)}"
        f"{', but not at a finite maximum' if search.end.gap <= search.tolerance else ''}; "
        f"{_likely_cause(search.likelihood.rows)}"
    )
    return warn(message, ConvergenceWarning)


def _likely_cause(rows: SmoothRows) -> str:
    first_entry = rows.form.times(rows.places[:, 2].min()) if rows.is_truncated else 0
    if first_entry > 0 and not rows.form.is_accelerated:
        return (
            f"nobody is at risk before {first_entry:g}, which can hide the baseline's level. "
            f"Subtract {first_entry:g} from every time and entry, or use fewer parameters"
        )
    return (
        "a parameter may be infinite, or a covariate may have extreme outliers. "
        "Raise maxiter or simplify the model"
    )


def _level_baselines(search: Search, where: list[str]) -> list[str]:
    """A baseline's parameter may be infinite though the coefficients are not."""
    likelihood, theta = search.likelihood, search.end.point.theta
    # A piece whose hazard is 0 has a log of minus infinity, which is no fault.
    runs_off = (search.level != 0) & ~(likelihood.logged & (theta < search.first.theta))
    for stratum, own in enumerate(likelihood.rows.form.owned(likelihood.count)):
        if search.is_level(own):
            message = (
                f"{_NO_TREND}{where[stratum]}, so the baseline is level. The coefficients are "
                "those of a binary regression, and the curves mean nothing; check the times"
            )
            return [warn(message, DataWarning)]
        if runs_off[own].any():
            message = (
                f"the baseline{where[stratum]} has no finite maximum: "
                "over some range of times the data push its curve to 0 or 1. "
                "The coefficients hold, but curves in that range do not; "
                "use a baseline with fewer parameters, or fit(bias_reduction=True)"
            )
            return [warn(message, DataWarning)]
    return []
