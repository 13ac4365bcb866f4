"""The functions of which a smooth baseline is a sum. Each is a piecewise cubic on an axis."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial
from typing import Self

import numpy as np
from scipy import interpolate

from ..._base.aliases import Array
from .._likelihood import Block
from ._baseline import Baseline


@dataclass(frozen=True, eq=False)
class Basis(Baseline):
    #: Piece j runs from ``breaks[j]`` to ``breaks[j + 1]``, which it holds. The outer ones run on.
    breaks: Array
    #: Entry (j, d, k) is function k's coefficient of ``(place - breaks[j]) ** d`` in piece j.
    powers: Array
    #: By function: whether its parameter must be positive for the sum to rise.
    rising: Array
    #: The sum also has this multiple of the place, which is no parameter.
    fixed_slope: float = 0.0

    @cached_property
    def block(self) -> Block:
        return Block.numbered("baseline", self.powers.shape[2], is_positive=self.rising)

    @classmethod
    def constant(cls, count: int = 1, fixed_slope: float = 0.0) -> Self:
        """One constant, or with a `count` of 0 no function at all."""
        powers = np.zeros((1, 4, count))
        powers[0, 0] = 1
        return cls(np.zeros(2), powers, np.zeros(count, bool), fixed_slope)

    @classmethod
    def spline(cls, knots: Array) -> Self:
        """The natural cubic splines: a constant, and functions that rise by 1 over the knots.

        Their slopes are quadratic B-splines, which are never negative (Ramsay 1988). Joining the
        outer two at each end leaves no curvature there, and they go on as straight lines.
        """
        count = len(knots) - 1
        joined = np.eye(count)[np.r_[0, np.arange(count), count - 1]]
        slopes = interpolate.BSpline(np.pad(knots, 2, "edge"), joined, 2)
        rises = slopes.antiderivative()
        origins = np.r_[knots[0], knots]
        powers = np.stack([rises(origins, d) / factorial(d) for d in range(4)], axis=1)
        powers[[0, -1], 2:] = 0
        powers /= rises(knots[-1])
        level = np.broadcast_to(cls.constant().powers, (len(origins), 4, 1))
        rising = np.arange(count + 1) > 0
        return cls(np.r_[origins, knots[-1]], np.concatenate([level, powers], axis=2), rising)

    @classmethod
    def exposures(cls, breaks: Array) -> Self:
        """The share of each piece that lies before a place."""
        count = len(breaks) - 1
        powers = np.zeros((count, 4, count))
        powers[:, 0] = np.tri(count, k=-1)
        powers[:, 1] = np.diag(1 / np.diff(breaks))
        return cls(breaks, powers, np.zeros(count, bool))

    @property
    def knots(self) -> Array:
        """Where one piece meets the next."""
        return self.breaks[1:-1]

    def piece(self, places: Array) -> Array:
        return np.searchsorted(self.knots, places)

    def values(self, places: Array) -> Array:
        """One row a place, and one column a function."""
        x, (constant, linear, square, cube) = self._local(places)
        return constant + x * (linear + x * (square + x * cube))

    def slopes(self, places: Array) -> Array:
        x, (_, linear, square, cube) = self._local(places)
        return linear + x * (2 * square + x * 3 * cube)

    def curve(self, parameters: Array, places: Array) -> Array:
        return self._summed(parameters).values(places)[:, 0]

    def slope(self, parameters: Array, places: Array) -> Array:
        return self._summed(parameters).slopes(places)[:, 0]

    def curve_gradient(self, parameters: Array, places: Array) -> Array:
        return self.values(places)

    def slope_gradient(self, parameters: Array, places: Array) -> Array:
        return self.slopes(places)

    def places_at(self, parameters: Array, values: Array) -> Array:
        """Where a rising curve has these values. Its outer pieces are straight."""
        piece = np.searchsorted(self.curve(parameters, self.knots), values)
        constant, linear, square, cube = self._summed(parameters).powers[piece, :, 0].T
        rises = values - constant
        x = rises / linear
        bent = np.flatnonzero((square != 0) | (cube != 0))
        low, width = np.zeros(len(bent)), np.diff(self.breaks)[piece[bent]]
        rises, linear, square, cube = rises[bent], linear[bent], square[bent], cube[bent]
        for _ in range(52):
            width = width / 2
            middle = low + width
            is_below = middle * (linear + middle * (square + middle * cube)) < rises
            low = np.where(is_below, middle, low)
        x[bent] = low
        return self.breaks[piece] + x

    def _summed(self, factors: Array) -> Self:
        """The one function that is the sum with these factors, and with the fixed slope."""
        powers = self.powers @ factors
        powers[:, 0] += self.fixed_slope * self.breaks[:-1]
        powers[:, 1] += self.fixed_slope
        return type(self)(self.breaks, powers[:, :, None], np.zeros(1, bool))

    def spans(self, other: Baseline) -> bool:
        if not isinstance(other, Basis):
            return False
        edges = np.unique(np.r_[self.breaks, other.breaks])
        reach = np.ptp(edges) or 1.0
        edges = np.r_[edges[0] - reach, edges, edges[-1] + reach]
        places = np.linspace(edges[:-1], edges[1:], 5).ravel()
        wanted = np.c_[other.values(places), (other.fixed_slope - self.fixed_slope) * places]
        own = self.values(places)
        missed = wanted - own @ np.linalg.lstsq(own, wanted)[0]
        return bool((np.abs(missed).max(axis=0) <= 1e-9 * np.abs(wanted).max(axis=0)).all())

    def _local(self, places: Array) -> tuple[Array, Array]:
        piece = self.piece(places)
        return (places - self.breaks[piece])[:, None], self.powers[piece].swapaxes(0, 1)
