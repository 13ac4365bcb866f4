"""The likelihood of strata whose baselines are random shifts and stretches of one shape.

Stratum s has the baseline a + exp(b) H(t) on the scale of the link. With u and v standard normal,

    a = between[s] @ gamma + spread * u,    b = tilt * u + stretch * v.

H is a rising broken line. The integral over (u, v) is by Gauss-Hermite quadrature, centred and
scaled for each stratum (Liu and Pierce 1994).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._base.aliases import Array
from ....likelihood._laws import Law, LinkTerms
from ....likelihood.smooth._form import SmoothLaw

_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(5)
_FIRST = np.repeat(_POINTS, len(_POINTS))[:, None]
_SECOND = np.tile(_POINTS, len(_POINTS))[:, None]
#: The log weights of the grid, for an integral against the flat measure over 2 pi.
_LOG_WEIGHTS = np.log(np.outer(_MASSES, _MASSES) / (2 * np.pi)).reshape(-1, 1)
_LOG_WEIGHTS += (_FIRST**2 + _SECOND**2) / 2


class Parameters(NamedTuple):
    beta: Array
    gamma: Array
    #: The spread, the tilt and the stretch.
    variation: Array
    #: The logarithm of the slope of each piece of H.
    log_slopes: Array


class _Placed(NamedTuple):
    """All that parameters fix before (u, v) is known."""

    #: By row: the predictor, and the finite part of H at each end.
    eta: Array
    ends: Array
    variation: Array


@dataclass(frozen=True)
class RandomStrata:
    """Some whole strata, with their rows in order of stratum."""

    law: SmoothLaw
    #: By row. A row of negative power is what a delayed entry is conditional on.
    z: Array
    offset: Array
    power: Array
    stratum: Array
    #: By end and row: H there is `pieces @ slopes + infinity`. The last is 0 at a finite end.
    pieces: Array
    infinity: Array
    #: By stratum: its first row, and the columns on which its mean shift depends.
    starts: Array
    between: Array

    def evaluate(self, at: Parameters, modes: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, each stratum's scores, and its most likely (u, v).

        The search for those starts at `modes`, which is 2 by strata.
        """
        slopes = np.exp(at.log_slopes)
        eta = self.z @ at.beta + self.offset + (self.between @ at.gamma)[self.stratum]
        placed = _Placed(eta, self.pieces @ slopes, at.variation)
        modes, (uu, uv, vv) = self._modes(placed, modes)

        # The grid is mapped by the Cholesky factor of the inverse curvature.
        determinant = uu * vv - uv**2
        along_u = np.sqrt(vv / determinant) * _FIRST
        u = modes[0] + along_u
        v = modes[1] - uv / vv * along_u + _SECOND / np.sqrt(vv)
        joint, terms, scale = self._joint(placed, u, v)
        joint += _LOG_WEIGHTS - np.log(determinant) / 2
        by_stratum = special.logsumexp(joint, axis=0)

        # A score is the mean, given the data, of the score at known (u, v).
        weight = np.exp(joint - by_stratum)[:, self.stratum] * self.power
        by_shift = weight * (terms.high_ratio - terms.low_ratio)
        weight *= scale
        by_low = -weight * terms.low_ratio
        by_high = weight * terms.high_ratio
        by_a = self._total(by_shift)
        by_b = self._total(by_low * placed.ends[0] + by_high * placed.ends[1])
        by_slopes = by_low.sum(axis=0) * self.pieces[0].T
        by_slopes += by_high.sum(axis=0) * self.pieces[1].T
        scores = np.vstack(
            [
                self._total(by_shift.sum(axis=0) * self.z.T),
                by_a.sum(axis=0) * self.between.T,
                (by_a * u).sum(axis=0),
                (by_b * u).sum(axis=0),
                (by_b * v).sum(axis=0),
                self._total(by_slopes) * slopes[:, None],
            ]
        )
        return float(by_stratum.sum()), scores.T, modes

    def _total(self, by_row: Array) -> Array:
        return np.add.reduceat(by_row, self.starts, axis=-1)

    def _joint(self, placed: _Placed, u: Array, v: Array) -> tuple[Array, LinkTerms, Array]:
        """The log density of each stratum's data and (u, v); and each row's terms and exp(b)."""
        spread, tilt, stretch = placed.variation
        shift = placed.eta + (spread * u)[..., self.stratum]
        scale = np.exp(np.clip(tilt * u + stretch * v, -10, 10))[..., self.stratum]
        low = shift + scale * placed.ends[0] + self.infinity[0]
        high = shift + scale * placed.ends[1] + self.infinity[1]
        terms = Law(self.law).between(low, high)
        return self._total(self.power * terms.log_chance) - (u**2 + v**2) / 2, terms, scale

    def _modes(self, placed: _Placed, modes: Array) -> tuple[Array, Array]:
        """Each stratum's most likely (u, v) and the curvature there, by damped Newton steps."""
        value, step, curvature = self._newton(placed, modes)
        for _ in range(100):
            uu, uv, vv = curvature
            distance = uu * step[0] ** 2 + 2 * uv * step[0] * step[1] + vv * step[1] ** 2
            if distance.max() < 1e-4:
                break
            new_value, new_step, new_curvature = self._newton(placed, modes + step)
            better = new_value >= value
            modes = np.where(better, modes + step, modes)
            value = np.where(better, new_value, value)
            step = np.where(better, new_step, step / 4)
            curvature = np.where(better, new_curvature, curvature)
        return modes, curvature

    def _newton(self, placed: _Placed, modes: Array) -> tuple[Array, Array, Array]:
        """The log density at (u, v), the Gauss-Newton step from there, and its curvature."""
        u, v = modes
        value, terms, scale = self._joint(placed, u, v)
        low, high = scale * placed.ends
        own_low, own_high, edge = terms.curvature()
        by_row = [
            terms.high_ratio - terms.low_ratio,
            terms.high_ratio * high - terms.low_ratio * low,
            own_low + own_high,
            own_low * low + own_high * high,
            own_low * low**2 + own_high * high**2 + edge * (high - low) ** 2,
        ]
        by_a, by_b, aa, ab, bb = self._total(self.power * np.array(by_row))
        # Delayed entry and rounding can make the curvature indefinite.
        aa, bb = np.clip(aa, 0, 1e12), np.clip(bb, 0, 1e12)
        bound = (1 - 1e-9) * np.sqrt(aa * bb)
        ab = np.clip(ab, -bound, bound)

        spread, tilt, stretch = placed.variation
        by_u = spread * by_a + tilt * by_b - u
        by_v = stretch * by_b - v
        uu = 1 + spread**2 * aa + 2 * spread * tilt * ab + tilt**2 * bb
        uv = stretch * (spread * ab + tilt * bb)
        vv = 1 + stretch**2 * bb
        step = np.array([vv * by_u - uv * by_v, uu * by_v - uv * by_u]) / (uu * vv - uv**2)
        step /= np.maximum(np.abs(step).max(axis=0) / 2, 1)
        return value, step, np.array([uu, uv, vv])
