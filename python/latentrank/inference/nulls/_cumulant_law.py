"""The saddlepoint law of a symmetric statistic whose cumulant generating function is known."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import interpolate, special

from ..._base.aliases import Array

#: From tilts to the cumulant generating function of the centred statistic, and two derivatives.
Generating = Callable[[Array], Array]

_FARTHEST = 38.0


class SymmetricLaw:
    """The normal deviate r*, with the continuity correction for a lattice."""

    def __init__(
        self, generating: Generating, mean: float, variance: float, step: float, skew: float = 0.0
    ) -> None:
        """A slight `skew` is allowed for by the first term of Cornish and Fisher's series."""
        self._mean = mean
        self._skew = skew
        tilts = np.geomspace(0.1, 300, 64) / np.sqrt(variance)
        value, slope, curvature = generating(tilts)
        w = np.sqrt(np.maximum(2 * (tilts * slope - value), 1e-100))
        lengths = np.sinh(np.minimum(tilts * step / 2, 300)) * 2 / step
        log_ratio = np.log(lengths * np.sqrt(np.maximum(curvature, 1e-300)) / w)
        deviates = w + log_ratio / w

        # Towards the edge of the support the tilted law narrows, and the formula fails.
        rises = (np.diff(slope) > 0) & (np.diff(deviates) > 0) & (deviates[:-1] < _FARTHEST)
        kept = slice(1 + int(np.cumprod(rises).sum()))
        self._deviates = deviates[kept]
        self._narrowing = np.abs(log_ratio[kept])
        values = np.r_[-slope[kept][::-1], slope[kept]]
        self._curve = interpolate.CubicSpline(values, np.r_[-deviates[kept][::-1], deviates[kept]])

    def error(self, z: float) -> float:
        """The relative error from the narrowing, at a normal deviate."""
        return float(np.interp(z, self._deviates, 0.02 * self._narrowing**2))

    def _deviate(self, t: Array) -> Array:
        z = self._curve(np.clip(t - self._mean, *self._curve.x[[0, -1]]))
        return z - np.clip(self._skew * z / 6, -0.25, 0.25) * z + self._skew / 6

    def cdf(self, t: Array) -> Array:
        return special.ndtr(self._deviate(t))

    def sf(self, t: Array) -> Array:
        return special.ndtr(-self._deviate(t))


def binned(values: Array, counts: Array, most: int = 2_000) -> tuple[Array, Array]:
    """Rising positive values in at most so many narrow bins, keeping the sum of their squares."""
    if len(values) <= most:
        return values, counts
    bins = np.arange(len(values)) * most // len(values)
    totals = np.bincount(bins, counts)
    return np.sqrt(np.bincount(bins, counts * values**2) / totals), totals
