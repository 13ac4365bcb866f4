"""The curves that a fit with smooth baselines gives, with their gradients in its parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ..steps._baseline import inverse_link
from ._basis import Basis
from ._form import CurveKind, SmoothForm, SmoothLaw


@dataclass(frozen=True)
class Subjects:
    """Rows to predict for: their whitened covariates, centred offsets and strata."""

    z: Array
    offset: Array
    strata: Array

    def __len__(self) -> int:
        return len(self.z)

    def take(self, rows: Array | slice) -> Subjects:
        return Subjects(self.z[rows], self.offset[rows], self.strata[rows])


@dataclass(frozen=True)
class _Local:
    """A figure by row, and its derivatives by the predictor, the curve and the curve's slope."""

    value: Array
    by_eta: Array | float
    by_curve: Array | float
    by_slope: Array | float = 0.0


@dataclass(frozen=True, eq=False)
class SmoothCurves:
    """The chance of an event by time t is G(link). Each `t` is one time, or one for each row."""

    form: SmoothForm
    #: The whitened coefficients, and then the baselines' parameters.
    parameters: Array
    covariance: Array
    #: By stratum: the first and the last time seen that is finite and positive.
    follow_up: Array

    @property
    def law(self) -> SmoothLaw:
        return self.form.law

    def with_coefficients(self, beta: Array) -> SmoothCurves:
        return replace(self, parameters=np.r_[beta, self.parameters[self._count :]])

    def knots(self, stratum: int) -> Array:
        """The times at which the hazard bends or jumps."""
        return np.unique(self.form.times(self.form.bases[stratum].knots))

    def link(self, rows: Subjects, t: Array | float) -> Array:
        return self._figure(self._link, rows, t, (-np.inf, -np.inf, np.inf))

    def link_gradient(self, rows: Subjects, t: Array | float) -> Array:
        return self._gradient(self._link, rows, t)

    def shifts(self, rows: Subjects, intercepts: int) -> Array:
        """How far each row's link lies from that at the mean covariates."""
        eta = rows.z[:, intercepts:] @ self.parameters[intercepts : self._count] + rows.offset
        if not self.form.is_accelerated:
            return eta
        log_scales = np.array([curve.values(np.zeros(1)).item() for curve in self._sums])
        middle = (rows.offset.min() + rows.offset.max()) / 2
        return (middle - eta) / np.exp(log_scales)[rows.strata]

    def survival(self, rows: Subjects, t: Array | float) -> Array:
        return inverse_link(self.law, self.link(rows, t))

    def log_slope(self, rows: Subjects, t: Array | float) -> Array:
        """The log of the link's derivative by time."""
        return self._figure(self._log_slope, rows, t, (-np.inf, np.nan, np.nan))

    def log_hazard(self, rows: Subjects, t: Array | float) -> Array:
        return self._figure(self._log_hazard, rows, t, (-np.inf, np.nan, np.nan))

    def log_hazard_gradient(self, rows: Subjects, t: Array | float) -> Array:
        return self._gradient(self._log_hazard, rows, t)

    def time_at(self, rows: Subjects, value: Array | float) -> Array:
        """The time at which each row's link reaches a value."""
        value, eta = np.broadcast_to(value, len(rows)), self._eta(rows)
        places = np.empty(len(rows))
        with np.errstate(all="ignore"):
            for stratum, own in _by_stratum(rows.strata):
                curve = self._sums[stratum]
                if self.form.is_accelerated:
                    places[own] = eta[own] + np.exp(curve.values(np.zeros(1))[0]) * value[own]
                else:
                    places[own] = _inverse(curve, self._curve_at(value[own] - eta[own]))
        return self.form.times(places)

    @property
    def _count(self) -> int:
        return len(self.parameters) - len(self.form)

    @cached_property
    def _owned(self) -> list[slice]:
        return self.form.owned(self._count)

    @cached_property
    def _factors(self) -> list[Array]:
        own = [self.parameters[part] for part in self._owned]
        return [np.exp(logs) for logs in own] if self.form.is_piecewise else own

    @cached_property
    def _sums(self) -> list[Basis]:
        pairs = zip(self.form.bases, self._factors, strict=True)
        return [basis.summed(factors) for basis, factors in pairs]

    def _eta(self, rows: Subjects) -> Array:
        return rows.z @ self.parameters[: self._count] + rows.offset

    def _locals(
        self, formula: _Formula, rows: Subjects, t: Array | float
    ) -> Iterator[tuple[int, Array, Array, _Local]]:
        """By stratum: its rows whose time is finite and positive, their places, and the figure."""
        places, eta = self.form.places(np.broadcast_to(t, len(rows))), self._eta(rows)
        inside = np.flatnonzero(np.isfinite(places))
        for stratum, among in _by_stratum(rows.strata[inside]):
            own, curve = inside[among], self._sums[stratum]
            at = places[own]
            with np.errstate(all="ignore"):
                local = formula(at, eta[own], curve.values(at)[:, 0], curve.slopes(at)[:, 0])
            yield stratum, own, at, local

    def _figure(
        self, formula: _Formula, rows: Subjects, t: Array | float, ends: tuple[float, float, float]
    ) -> Array:
        """`ends` has its values before time 0, at 0 and at infinity."""
        t = np.broadcast_to(t, len(rows))
        values = np.select([t < 0, t == 0, t == np.inf], ends, np.nan)
        for _, own, _, local in self._locals(formula, rows, t):
            values[own] = local.value
        return values

    def _gradient(self, formula: _Formula, rows: Subjects, t: Array | float) -> Array:
        gradient = np.zeros((len(rows), len(self.parameters)))
        for stratum, own, places, local in self._locals(formula, rows, t):
            basis = self.form.bases[stratum]
            by_factors = local.by_curve * basis.values(places).T
            if np.any(local.by_slope):
                by_factors += local.by_slope * basis.slopes(places).T
            stretch = self._factors[stratum] if self.form.is_piecewise else 1
            gradient[own, : self._count] = (local.by_eta * rows.z[own].T).T
            gradient[own, self._owned[stratum]] = by_factors.T * stretch
        return gradient

    def _link(self, place: Array, eta: Array, curve: Array, slope: Array) -> _Local:
        if self.form.is_accelerated:
            rate = np.exp(-curve)
            return _Local((place - eta) * rate, -rate, (eta - place) * rate)
        value, log_first, _ = self._link_of(curve)
        return _Local(value + eta, 1.0, np.exp(log_first))

    def _log_slope(self, place: Array, eta: Array, curve: Array, slope: Array) -> _Local:
        if self.form.is_accelerated:
            return _Local(-curve - place, 0.0, -1.0)
        _, log_first, bend = self._link_of(curve)
        per_time = 0 if self.form.is_piecewise else -place
        return _Local(log_first + np.log(slope) + per_time, 0.0, bend, 1 / slope)

    def _log_hazard(self, place: Array, eta: Array, curve: Array, slope: Array) -> _Local:
        link = self._link(place, eta, curve, slope)
        pace = self._log_slope(place, eta, curve, slope)
        value, first = _log_hazard_of(self.law, link.value)
        by_curve = first * link.by_curve + pace.by_curve
        return _Local(value + pace.value, first * link.by_eta, by_curve, pace.by_slope)

    def _link_of(self, curve: Array) -> tuple[Array, Array, Array]:
        """The link at a predictor of 0, the log of its slope by the curve, and that log's slope."""
        zeros = np.zeros_like(curve)
        if self.form.kind == CurveKind.LINK:
            return curve, zeros, zeros
        if self.form.kind == CurveKind.HAZARD:
            hazard, log_rise, bend = curve, zeros, zeros
        elif self.form.kind == CurveKind.LOG_ODDS:
            hazard, (log_rise, bend) = np.logaddexp(0, curve), _log_hazard_of("logistic", curve)
        else:
            hazard, (log_rise, bend) = np.exp(curve), _log_hazard_of("extreme", curve)

        if self.law == "extreme":
            value = np.log(hazard)
            return value, log_rise - value, bend - np.exp(log_rise) / hazard
        log_chance = np.log(-np.expm1(-hazard))
        fall = np.exp(log_rise - hazard - log_chance)
        return hazard + log_chance, log_rise - log_chance, bend - fall

    def _curve_at(self, link: Array) -> Array:
        """The inverse of `_link_of`."""
        if self.form.kind == CurveKind.LINK:
            return link
        hazard = np.exp(link) if self.law == "extreme" else np.logaddexp(0, link)
        if self.form.kind == CurveKind.LOG_ODDS:
            return hazard + np.log(-np.expm1(-hazard))
        return hazard if self.form.kind == CurveKind.HAZARD else np.log(hazard)


_Formula = Callable[[Array, Array, Array, Array], _Local]


def _by_stratum(strata: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(strata, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        if len(own):
            yield int(strata[own[0]]), own


def _log_hazard_of(law: SmoothLaw, u: Array) -> tuple[Array, Array]:
    """The log of the law's hazard, and its derivative."""
    if law == "extreme":
        return u, np.ones_like(u)
    if law == "logistic":
        return special.log_expit(u), special.expit(-u)
    value = -(u**2 + np.log(2 * np.pi)) / 2 - special.log_ndtr(-u)
    return value, np.exp(value) - u


def _inverse(curve: Basis, values: Array) -> Array:
    """The places at which a rising curve has these values. Its outer pieces are straight."""
    piece = np.searchsorted(curve.values(curve.knots)[:, 0], values)
    constant, linear, square, cube = curve.powers[piece, :, 0].T
    x = (values - constant) / linear
    bent = np.flatnonzero((square != 0) | (cube != 0))
    low, width = np.zeros(len(bent)), np.diff(curve.breaks)[piece[bent]]
    wanted, linear, square, cube = (values - constant)[bent], linear[bent], square[bent], cube[bent]
    for _ in range(52):
        width = width / 2
        middle = low + width
        low = np.where(middle * (linear + middle * (square + middle * cube)) < wanted, middle, low)
    x[bent] = low
    return curve.breaks[piece] + x
