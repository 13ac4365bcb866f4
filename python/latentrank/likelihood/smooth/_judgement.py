"""The signs that a smooth likelihood has no maximum, in its coefficients or in a baseline."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.aliases import Array
from ..._base.warnings import DataWarning, warn
from ...inference._whitening import Whitened
from .._covariance import FLAT, Spectrum, at_bound
from .._likelihood import places_of
from .._regression import Judgement
from ._rows import SmoothRows

#: A baseline that has become so many times steeper or flatter than it began has no maximum.
_RUNAWAY = 1e6
#: A parameter takes part in a direction of unit length if its share is larger than this.
_PART = 1e-2
_NO_TREND = "events are no more common by late times than by early ones"
_SHEER = "the times can be fitted without any error"


@dataclass(frozen=True)
class SmoothJudgement(Judgement):
    rows: SmoothRows
    reduces_bias: bool = False

    separation_remedy = "use fit(bias_reduction=True)"

    @property
    def _places(self) -> list[slice]:
        return places_of(self.likelihood.blocks)[1:]

    @cached_property
    def runaway(self) -> Array | None:
        level = self.level[: self.likelihood.count]
        return level if level.any() else None

    @cached_property
    def level(self) -> Array:
        """By parameter: its share in the directions in which the likelihood has levelled off."""
        return self._shares(self.spectrum)

    def _shares(self, spectrum: Spectrum) -> Array:
        level = spectrum.level
        shares = np.zeros(len(spectrum.free))
        shares[spectrum.free] = np.linalg.norm(level, axis=1)
        if level.shape[1] == 1:
            shares[spectrum.free] = level[:, 0]
        return np.where(np.abs(shares) > _PART, shares, 0)

    def failed_baseline(self) -> tuple[int, str] | None:
        """The first stratum whose baseline has no maximum at all, and why."""
        for stratum, own in enumerate(self._places):
            cause = self._failure(own)
            if cause is not None:
                return stratum, cause
        return None

    def _failure(self, own: slice) -> str | None:
        theta, start = self.found.point.theta[own], self.likelihood.start()[own]
        rising = self.likelihood.is_positive[own]
        if self.rows.form.is_accelerated:
            steepening = np.exp(np.clip(start - theta, -50, 50).sum())
            has_levelled = self.level[own].any()
            far = 5 if has_levelled else _RUNAWAY
            if 1 / far < steepening < far:
                return "the times do not determine the scale" if has_levelled else None
            return _SHEER if steepening > 1 else _NO_TREND
        if theta[rising].sum() > _RUNAWAY * start[rising].sum():
            return None if self.is_separated else _SHEER
        # The coefficients of a level baseline are those of a binary regression, and may be wanted.
        is_wanted = self.reduces_bias or self.is_separated
        return _NO_TREND if self.is_level(own) and not is_wanted else None

    def is_level(self, own: slice) -> bool:
        """Whether the baseline with these parameters could rise, but does not."""
        rising = self.likelihood.is_positive[own]
        is_held = at_bound(self.likelihood, self.found.point.theta)[own]
        return bool(rising.any() and is_held[rising].all())

    @property
    def is_separated(self) -> bool:
        """Whether a coefficient runs off, while the likelihood stays bounded."""
        low, high = self.rows.places[:, :2].T
        is_bounded = self.found.gap <= self.tolerance or not (low == high).any()
        return bool(is_bounded and self.level[: self.likelihood.count].any())

    @property
    def is_sound(self) -> bool:
        if not self.found.point.is_finite or self.failed_baseline():
            return False
        is_top = self.found.gap <= self.tolerance and self.spectrum.least > -10 * FLAT
        return is_top and self.runaway is None

    def refuse(self, whitened: Whitened, where: list[str]) -> None:
        if not self.found.point.is_finite:
            raise ValueError(
                "the likelihood cannot be computed, since some row is too far out in a tail; "
                "check the offsets and the extreme times"
            )
        likelihood, count, unknown = self.likelihood, self.likelihood.count, self.level
        if unknown.any():  # What was level from the start is undetermined, and not infinite.
            unknown = self._shares(Spectrum(likelihood, likelihood.at(likelihood.start())))
        if unknown[whitened.intercepts : count].any():
            raise ValueError(
                f"the data say nothing about {whitened.involved(unknown[:count])} beside the "
                "baseline, as when it is fixed by the time of inspection; "
                "remove it from the formula"
            )
        if unknown.any():
            raise ValueError(
                "there are too few distinct times to determine the baseline; "
                "use one with fewer parameters, such as the exponential"
            )
        failure = self.failed_baseline()
        if failure is not None:
            stratum, cause = failure
            reduction = "" if self.reduces_bias else ", bias_reduction=True,"
            raise ValueError(
                f"the likelihood has no maximum, since {cause}{where[stratum]}. "
                f"Check the times; or use fewer covariates{reduction} or the exponential"
            )

    def likely_cause(self) -> str:
        rows = self.rows
        lead = ", but not at a finite maximum" if self.found.gap <= self.tolerance else ""
        entry = rows.form.times(rows.places[:, 2].min()) if rows.is_truncated else 0
        if entry <= 0 or rows.form.is_accelerated:
            return lead + super().likely_cause()
        return (
            f"{lead}; nobody is at risk before {entry:g}, which can hide the baseline's level. "
            f"Subtract {entry:g} from every time and entry, or use fewer parameters"
        )

    def remarks(self, where: list[str]) -> list[str]:
        """A baseline's parameter may be infinite though the coefficients are not."""
        likelihood, theta = self.likelihood, self.found.point.theta
        # A piece whose hazard is 0 has a log of minus infinity, which is no fault.
        vanishes = self.rows.form.is_piecewise & (theta < likelihood.start())
        runs_off = (self.level != 0) & ~vanishes
        for stratum, own in enumerate(self._places):
            if self.is_level(own):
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
