"""The curves that a fit with smooth baselines gives, with their gradients in its parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, TypeAlias

import numpy as np

from ..._base.aliases import Array
from .._curves import (
    CELLS_AT_ONCE,
    LEAST_LINK,
    MOST_LINK,
    Covariates,
    CurveModel,
    Figure,
    rows_by_stratum,
)
from .._laws import Law
from .._likelihood import places_of
from ._form import CurveKind, SmoothForm


@dataclass(frozen=True)
class _Local:
    """A figure by row, and its derivatives by the predictor, the curve and the curve's slope."""

    value: Array
    by_eta: Array | float
    by_curve: Array | float
    by_slope: Array | float = 0.0


_Formula: TypeAlias = Callable[[Array, Array, Array, Array], _Local]


@dataclass(frozen=True, eq=False)
class SmoothCurves(CurveModel):
    """Those of rows whose covariates stay as they are."""

    form: SmoothForm
    #: The whitened coefficients, and then the baselines' parameters.
    parameters: Array
    rows: Covariates
    follow_up: Array

    @cached_property
    def law(self) -> Law:  # type: ignore[override]
        return Law(self.form.law)

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, curves: Array) -> Self:
        return replace(self, rows=self.rows.take(curves))

    def bends(self) -> Array:
        knots = [self.form.bases[stratum].knots for stratum in np.unique(self.rows.strata)]
        return np.unique(self.form.times(np.concatenate(knots)))

    def link(self, t: Array) -> Figure:
        return self._figure(self._link, t, (-np.inf, -np.inf, np.inf))

    def log_slope(self, t: Array) -> Figure:
        """The log of the link's derivative by time."""
        return self._figure(self._log_slope, t, (-np.inf, np.nan, np.nan))

    def log_hazard(self, t: Array) -> Figure:
        return self._figure(self._log_hazard, t, (-np.inf, np.nan, np.nan))

    @np.errstate(all="ignore")
    def time_at(self, links: Array) -> Array:
        cubics, eta = self.form.cubics, self._eta
        if not cubics:
            return super().time_at(links)
        places = np.empty(len(self))
        for stratum, own in rows_by_stratum(self.rows.strata).items():
            factors = self._factors(stratum)
            if self.form.is_accelerated:
                places[own] = eta[own] + np.exp(factors.sum()) * links[own]
            else:
                wanted = self._curve_at(links[own] - eta[own])
                places[own] = cubics[stratum].places_at(factors, wanted)
        return self.form.times(places)

    def shifts(self) -> Figure:
        """Each row's link at the end of its stratum's follow-up.

        At any other time it differs from that by the same amount for all rows of the stratum.
        """
        return self.link(self.follow_up[self.rows.strata, 1])

    def area(self, tau: float) -> Figure:
        """The rows of a stratum share one rule of integration."""
        shifts, areas = self.shifts(), np.empty(len(self))
        gradient = shifts.gradient()
        for own in rows_by_stratum(self.rows.strata).values():
            shape, eta = Shape(self.take(own[:1])), shifts.value[own]
            areas[own], by_shape, by_shift = shape.sums(eta, *shape.quadrature(eta, tau))
            gradient[own] = by_shape + by_shift[:, None] * gradient[own]
        return Figure(areas, lambda: gradient)

    @cached_property
    def _eta(self) -> Array:
        return self.rows.z @ self.parameters[: self._count] + self.rows.offset

    @property
    def _count(self) -> int:
        return self.rows.z.shape[1]

    @cached_property
    def _places(self) -> list[slice]:
        return places_of(self.form.bases, self._count)

    def _factors(self, stratum: int) -> Array:
        own = self.parameters[self._places[stratum]]
        return np.exp(own) if self.form.is_piecewise else own

    def _figure(self, formula: _Formula, t: Array, ends: tuple[float, float, float]) -> Figure:
        """`ends` has its values before time 0, at 0 and at infinity."""
        values = np.select([t < 0, t == 0, t == np.inf], ends, np.nan)
        places, found = self.form.places(t), []
        inside = np.flatnonzero(np.isfinite(places))
        for stratum, among in rows_by_stratum(self.rows.strata[inside]).items():
            own, basis, factors = inside[among], self.form.bases[stratum], self._factors(stratum)
            at = places[own]
            with np.errstate(all="ignore"):
                curve, slope = basis.curve(factors, at), basis.slope(factors, at)
                local = formula(at, self._eta[own], curve, slope)
            values[own] = local.value
            found.append((stratum, own, at, local))
        return Figure(values, partial(self._gradient, found))

    def _gradient(self, found: list[tuple[int, Array, Array, _Local]]) -> Array:
        """Given, for each stratum, its rows, their places and the figure's derivatives."""
        gradient = np.zeros((len(self), len(self.parameters)))
        for stratum, own, places, local in found:
            basis, factors = self.form.bases[stratum], self._factors(stratum)
            by_factors = local.by_curve * basis.curve_gradient(factors, places).T
            if np.any(local.by_slope):
                by_factors += local.by_slope * basis.slope_gradient(factors, places).T
            stretch = factors if self.form.is_piecewise else 1
            gradient[own, : self._count] = (local.by_eta * self.rows.z[own].T).T
            gradient[own, self._places[stratum]] = by_factors.T * stretch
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
        value, first = self.law.log_hazard(link.value)
        by_curve = first * link.by_curve + pace.by_curve
        return _Local(value + pace.value, first * link.by_eta, by_curve, pace.by_slope)

    def _link_of(self, curve: Array) -> tuple[Array, Array, Array]:
        """The link at a predictor of 0, the log of its slope by the curve, and that log's slope."""
        if self.form.kind == CurveKind.LINK:
            return curve, np.zeros_like(curve), np.zeros_like(curve)
        hazard, log_rise, bend = self.form.hazard_at(curve)
        link = self.law.link_at(hazard)
        log_rate, rate_slope = self.law.log_hazard(link)
        return link, log_rise - log_rate, bend - rate_slope * np.exp(log_rise - log_rate)

    def _curve_at(self, link: Array) -> Array:
        """The inverse of `_link_of`."""
        if self.form.kind == CurveKind.LINK:
            return link
        hazard = self.law.cumulative_hazard(link)
        return hazard if self.form.is_piecewise else self.form.curve_law.link_at(hazard)


class Shape:
    """How the link of every row in one stratum changes with time, beside its shift."""

    def __init__(self, row: SmoothCurves) -> None:
        """From any one row of the stratum."""
        self.row, shift = row, row.shifts()
        self.shift, self.shift_gradient = shift.value.item(), shift.gradient()

    def at(self, t: Array) -> Figure:
        link = self.row.repeated(len(t)).link(t)
        return Figure(link.value - self.shift, lambda: link.gradient() - self.shift_gradient)

    def quadrature(self, eta: Array, tau: float) -> tuple[Array, Array]:
        """One rule that serves each of some shifts."""
        least, most = LEAST_LINK - eta.max(), MOST_LINK - eta.min()
        return self.row.quadrature(least + self.shift, most + self.shift, tau)

    def sums(self, eta: Array, times: Array, weights: Array) -> tuple[Array, Array, Array]:
        """By shift: a sum of survival over times, and its derivatives by shape and by shift."""
        law, shape = self.row.law, self.at(times)
        gradient = shape.gradient()
        sums, by_shift = np.empty((2, len(eta)))
        by_shape = np.empty((len(eta), gradient.shape[1]))
        for some in np.array_split(np.arange(len(eta)), len(eta) * len(times) // CELLS_AT_ONCE + 1):
            linked = eta[some, None] + shape.value
            falls = law.density(linked) * weights
            sums[some] = law.survival(linked) @ weights
            by_shape[some] = -falls @ gradient
            by_shift[some] = -falls.sum(axis=1)
        return sums, by_shape, by_shift
