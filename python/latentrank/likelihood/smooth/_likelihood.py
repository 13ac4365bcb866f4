"""The likelihood of a regression with smooth baselines, and its derivatives.

Its parameters, `theta`, are the whitened coefficients and then the baselines' own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from ... import _core
from ..._base.aliases import Array
from ..._base.storage import Stored
from ...order._keys import Keys
from ._form import SmoothForm

#: An interval shorter than this share of the times' range is its width times the density at its
#: middle. That is right to nine digits, which a difference of chances would lose.
_NARROW = 1e-5


@dataclass(frozen=True)
class Point:
    """A log-likelihood at some parameters, with its gradient and minus its Hessian."""

    theta: Array
    value: float
    gradient: Array
    information: Array

    @property
    def is_finite(self) -> bool:
        parts = self.value, self.gradient, self.information
        return all(np.isfinite(part).all() for part in parts)


@dataclass(frozen=True, eq=False)
class SmoothRows(Stored):
    """The times of some rows, on the axis of a form."""

    form: SmoothForm
    #: By row: the places of its two ends, and under truncation those of its window.
    places: Array
    strata: Array
    weights: Array
    #: What turns densities on the axis into densities in time, or chances of narrow intervals.
    constant: float

    @classmethod
    def of(cls, keys: Keys, strata: Array, weights: Array, form: SmoothForm) -> SmoothRows:
        by_time = form.places(keys.times)
        ranges = [(keys.low, keys.high), *([keys.window] if keys.window else [])]
        ends = [end for low, high in ranges for end in (low // 2, (high + 1) // 2)]
        places = np.column_stack([by_time[end] for end in ends])
        low, high = places[:, 0], places[:, 1]

        exact = low == high
        constant = 0.0 if form.is_piecewise else -weights[exact] @ low[exact]
        narrow = _narrow_rows(form, low, high, strata)
        constant += weights[narrow] @ np.log(high[narrow] - low[narrow])
        places[narrow, :2] = places[narrow, :2].mean(axis=1, keepdims=True)
        return cls(form, places, strata, weights, float(constant))

    @property
    def is_truncated(self) -> bool:
        return self.places.shape[1] > 2

    @property
    def is_current_status(self) -> bool:
        """Whether each row was inspected once."""
        return not self.is_truncated and bool(np.isinf(self.places[:, 1] - self.places[:, 0]).all())

    def has_events_and_survivors(self) -> bool:
        """Whether every stratum has a row whose time is bounded above, and one bounded below."""
        count = len(self.form.bases)
        bounded = np.isfinite(self.places[:, :2]).T
        return all(np.bincount(self.strata[own], minlength=count).all() for own in bounded)


def _range_of_finite(places: Array) -> float:
    finite = np.isfinite(places)
    return float(
        places.max(where=finite, initial=-np.inf) - places.min(where=finite, initial=np.inf)
    )


def _narrow_rows(form: SmoothForm, low: Array, high: Array, strata: Array) -> Array:
    width = high - low
    scale = high if form.is_piecewise else min(_range_of_finite(np.r_[low, high]), 10.0)
    rows = np.flatnonzero((width > 0) & (width < _NARROW * scale))
    if not form.is_piecewise:
        return rows
    # The density jumps at a knot.
    straddles = np.zeros(len(rows), bool)
    for stratum in np.unique(strata[rows]):
        own = strata[rows] == stratum
        knots = form.bases[stratum].knots
        before = np.searchsorted(knots, low[rows[own]], "right")
        straddles[own] = before < np.searchsorted(knots, high[rows[own]])
    return rows[~straddles]


class Kernel(Protocol):
    """The passes over the rows. cpp/survival/smooth.hpp describes them."""

    def evaluate(self, theta: Array, /) -> tuple[float, Array, Array]: ...

    def by_row(self, theta: Array, /) -> Array: ...

    def adjustment(self, theta: Array, covariance: Array, /) -> Array: ...


class SmoothLikelihood:
    """Of some rows under a design `z`. It holds the core's copy of them, and is never stored."""

    def __init__(self, rows: SmoothRows, z: Array, offset: Array | float) -> None:
        form = rows.form
        self.rows = rows
        self.z = z
        self.offset = np.broadcast_to(offset, len(z))
        self.weight = float(rows.weights.sum())
        #: The number of coefficients.
        self.count = z.shape[1]
        #: By parameter: whether it must be positive, and whether it is the log of a factor.
        self.rising = np.r_[np.zeros(self.count, bool), form.rising]
        self.logged = (np.arange(len(self.rising)) >= self.count) & form.is_piecewise
        self._native = self._kernel()

    def _kernel(self) -> Kernel:
        rows, form = self.rows, self.rows.form
        bases = [
            (basis.breaks, np.concatenate(basis.powers), basis.fixed_slope) for basis in form.bases
        ]
        law = getattr(_core.Law, form.law)
        return _core.SmoothLikelihood(
            law, form.kind, bases, rows.places, rows.strata, rows.weights, self.offset, self.z
        )

    def at(self, theta: Array) -> Point:
        factors, stretch = self._factors(theta)
        value, gradient, information = self._native.evaluate(factors)
        if self.rows.form.is_piecewise:
            with np.errstate(all="ignore"):
                gradient *= stretch
                information *= np.outer(stretch, stretch)
                information -= np.diag(gradient * self.logged)
        return Point(theta, value + self.rows.constant, gradient, information)

    def chances(self, theta: Array) -> Array:
        """By row: the chance of its interval, or its density on the axis."""
        return np.exp(self._native.by_row(self._factors(theta)[0])[:, 0])

    def scores(self, theta: Array) -> sparse.csr_array:
        """Each row's part of the gradient, without its weight."""
        factors, stretch = self._factors(theta)
        own = self._native.by_row(factors)[:, 1:]
        n, width = own.shape
        # Past its stratum's last parameter a row has zeros, which may go anywhere.
        shifts = np.array([part.start for part in self.rows.form.owned()], np.int32)
        columns = np.tile(np.arange(width, dtype=np.int32), (n, 1))
        columns[:, self.count :] += shifts[self.rows.strata, None]
        columns.clip(max=len(theta) - 1, out=columns)
        entries = own.ravel(), columns.ravel(), np.arange(n + 1) * width
        return sparse.csr_array(entries, shape=(n, len(theta))) @ sparse.diags_array(stretch)

    def adjustment(self, point: Point, covariance: Array) -> Array:
        """What added to the gradient removes the leading term of the bias of its root."""
        factors, stretch = self._factors(point.theta)
        in_factors = self._native.adjustment(factors, covariance * np.outer(stretch, stretch))
        # The log of an unbiased factor is too low by half its variance.
        shortfall = self.logged * covariance.diagonal() / 2
        return stretch * in_factors + point.information @ shortfall

    def units(self, theta: Array) -> Array:
        """By parameter: a change that moves the link by about 1, or its slope by its own size."""
        units = np.where(self.rising, np.maximum(theta, 1), 1)
        if self.rows.form.is_accelerated and len(theta) > self.count:
            units[: self.count] = np.exp(theta[self.count :].mean())
        return units

    def _factors(self, theta: Array) -> tuple[Array, Array]:
        """The parameters as the core takes them, and their derivatives by `theta`."""
        with np.errstate(over="ignore"):
            stretch = np.exp(theta * self.logged)
        return np.where(self.logged, stretch, theta), stretch
