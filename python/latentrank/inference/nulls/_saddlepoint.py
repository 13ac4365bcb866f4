"""Saddlepoint laws, which keep their relative error in far tails.

The double saddlepoint rests on the exponential tilting of a table (Skovgaard 1987). Let each
individual choose a group independently, in proportion to the groups' sizes. Given that the sizes
come out right, that is a random permutation. A tilt v multiplies the chance that a score y goes to
group k by exp(y v[k] + a[k]), where the offsets a keep the expected sizes right.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Self

import numpy as np
from scipy import interpolate, special, stats

from ..._base.aliases import Array
from ._table import ScoreTable

#: The most degrees of freedom whose sphere of directions is covered closely enough.
MAX_DIMENSIONS = 6
#: The most cells, times directions, that are tilted at once.
_MAX_TILTED = 400_000
#: A normal deviate whose tail is about the smallest positive number.
_FARTHEST = 37.0
#: A chance smaller than another by this log factor adds nothing to it.
_NEGLIGIBLE = 12.0
_MAX_STEPS = 40

#: From tilts to the cumulant generating function of the centred statistic, and two derivatives.
Generating = Callable[[Array], Array]


class Rays:
    """Tilts of growing length along some directions. Arrays are steps by directions."""

    def __init__(
        self, table: ScoreTable, directions: Array, has_arrived: Callable[[Array], Array]
    ) -> None:
        """Lengthens each tilt by steps, until the sums are as extreme as can be, or past all reach.

        `directions` is directions by groups, each scaled so that its sum has a variance of about 1.
        Once the sums of some direction have arrived, far less likely ones are not followed.
        """
        length = np.zeros(len(directions))
        offsets = np.zeros((len(directions), *table.sizes.shape))
        steps = []
        farthest = _FARTHEST
        for _ in range(_MAX_STEPS):
            tilted = _Tilted(table, length[:, None] * directions, offsets)
            sums, covariance, drift = tilted.moments()
            divergence = tilted.divergence()
            steps.append((length, sums, covariance, divergence, tilted.log_determinant()))

            deviate = np.sqrt(2 * divergence)
            variance = np.einsum("bk,bkl,bl->b", directions, covariance, directions)
            at_edge = (length > 5) & (length**2 * variance < 0.05)
            likeliest = divergence[has_arrived(sums)].min(initial=np.inf)
            farthest = min(farthest, np.sqrt(2 * (likeliest + _NEGLIGIBLE)))
            finished = at_edge | (deviate > farthest) | ~tilted.converged
            if finished.all() and len(steps) > 3:
                break
            # The deviate grows by about the standard deviation for each unit of length.
            step = (0.35 + 0.15 * deviate) / np.sqrt(np.maximum(variance, 1e-12))
            step = np.where(finished, 0, np.minimum(step, 0.35 + 0.5 * length))
            length = length + step
            offsets = tilted.offsets - np.einsum("bskl,bl->bsk", drift, step[:, None] * directions)
        # The expected sums of the groups, and their covariance given the sizes; and the
        # Kullback-Leibler divergence from no tilt, which is half the square of the normal deviate.
        by_step = map(np.array, zip(*steps, strict=True))
        self.length, self.sums, self.covariance, self.divergence, log_determinant = by_step
        #: The log determinant of the covariance of the sizes, less that under no tilt.
        self.log_determinant = log_determinant - log_determinant[0]


class _Tilted:
    """The chances of the groups, as directions by strata by groups by classes."""

    def __init__(self, table: ScoreTable, tilts: Array, offsets: Array) -> None:
        """Finds the offsets by Newton's method, from a guess."""
        self._table = table
        self._shares = table.sizes / table.sizes.sum(axis=1, keepdims=True)
        self._move(tilts, offsets)
        for attempt in range(30):
            if self.converged.all():
                break
            longest = 2 * 0.9**attempt  # A shrinking limit keeps the steps from cycling.
            step = np.linalg.solve(self._of_sizes, self._excess[..., None])[..., 0]
            step /= np.maximum(np.abs(step).max(axis=2, keepdims=True) / longest, 1)
            self._move(tilts, self.offsets - step)

    def _move(self, tilts: Array, offsets: Array) -> None:
        table = self._table
        self.offsets = offsets
        with np.errstate(divide="ignore"):
            base = offsets + np.log(self._shares)
        exponent = base[..., None] + tilts[:, None, :, None] * table.scores[:, None, :]
        odds = np.exp(exponent - exponent.max(axis=2, keepdims=True))
        self._chances = odds / odds.sum(axis=2, keepdims=True)
        self._expected = self._chances * table.counts[:, None, :]
        self._excess = self._expected.sum(axis=3) - table.sizes
        self.converged = np.abs(self._excess).max(axis=(1, 2)) < 1e-5

        # The sizes have a fixed total, and a stratum may lack a group. The terms added for those
        # make the matrix invertible, and change its determinant by a constant factor.
        present = table.sizes > 0
        filler = present[:, :, None] * present[:, None, :] * 1.0
        filler += np.eye(present.shape[1]) * (~present + 1e-10)[:, None, :]
        self._of_sizes = self._covariance(power=0) + filler

    def _covariance(self, power: int) -> Array:
        """The multinomial covariances of the classes, summed with weights score ** power."""
        weighted = self._expected * self._table.scores[:, None, :] ** power
        diagonal = weighted.sum(axis=3)[..., None] * np.eye(weighted.shape[2])
        return diagonal - weighted @ self._chances.swapaxes(2, 3)

    def moments(self) -> tuple[Array, Array, Array]:
        """The sums' mean, their covariance given the sizes, and how offsets fall with the tilt."""
        sums = np.einsum("bskr,sr->bk", self._expected, self._table.scores)
        cross = self._covariance(power=1)
        drift = np.linalg.solve(self._of_sizes, cross)
        covariance = (self._covariance(power=2) - cross @ drift).sum(axis=1)
        return sums, covariance, drift

    def divergence(self) -> Array:
        untilted = self._shares[:, :, None] * self._table.counts[:, None, :]
        return np.maximum(special.kl_div(self._expected, untilted).sum(axis=(1, 2, 3)), 0)

    def log_determinant(self) -> Array:
        """A count's chance cannot pass 1, however small its variance, so variances have a floor."""
        return np.log(np.maximum(np.linalg.eigvalsh(self._of_sizes), 0.25)).sum(axis=(1, 2))


class SaddlepointError:
    """The relative error of a tail. Its constants are set against exact and simulated laws."""

    def __init__(
        self, table: ScoreTable, contrasts: Array, kept_share: float, df: int = 1, step: float = 0.0
    ) -> None:
        """Each contrast gives the groups an x. Binning kept this share of the variance."""
        # A sphere cuts across the lumps of each group's sum, so it bears larger ones.
        self.ripple = max(_ripple(table, x, step) for x in contrasts) / min(df, 2)
        #: About one over the effective number of terms.
        self.kurtosis = max(table.kurtosis(x) for x in contrasts)
        self.lost_variance = max(1 - kept_share, 0)
        self.dimensions = df
        #: For a trend, one over the rows. Far out, its levels' sizes are no longer near normal.
        self.fineness = (len(contrasts) == 1 and len(contrasts[0]) > 2) / table.sizes.sum()

    def __call__(self, z: float) -> float:
        # Far out, few terms are left to vary, and the tilted law is lumpier than the null.
        exhaustion = z**2 * self.kurtosis
        from_terms = 0.03 * self.kurtosis + (exhaustion / 40) ** 2
        from_bins = self.lost_variance * z**2 * min(exhaustion, 4) / 8
        from_directions = 0.002 * (self.dimensions - 1) * exhaustion
        from_terms += 0.02 * (z**2 * self.fineness) ** 4
        return 0.002 + self.ripple * (z + 0.8) / 8 + from_terms + from_bins + from_directions


def _ripple(table: ScoreTable, x: Array, step: float) -> float:
    """About the relative error that lumps give a tail three standard deviations out.

    It is for the sum of the scores times their groups' x. A lattice of that `step` does not count.

    Ripples show as a characteristic function that dies away slowly or comes back. Its modulus is
    approximated by treating the swaps between each two groups as independent.
    """
    deviation = np.sqrt(x @ table.covariance() @ x)
    highest = min(100, np.pi * deviation / step) if step else 100
    frequencies = np.arange(1, max(highest, 2))
    swaps: dict[float, Array] = {}
    for first, second in combinations(range(len(x)), 2):
        # Groups equally far apart, to a hundredth of the range, share one evaluation.
        distance = abs(x[first] - x[second])
        if len(x) > 8:
            distance = np.ptp(x) * round(100 * distance / np.ptp(x)) / 100
        swaps[distance] = swaps.get(distance, 0) + table.sizes[:, first] * table.sizes[:, second]

    n = table.sizes.sum(axis=1)
    decay = np.zeros(len(frequencies))
    for distance, pairs in swaps.items():
        turn = np.exp(1j * distance / deviation * table.scores)
        waves = table.counts.astype(complex)
        for place in range(len(frequencies)):
            waves *= turn
            decay[place] += (pairs / n) @ -np.log(np.abs(waves.sum(axis=1)) / n + 1e-300)
    modulus = np.exp(-decay)
    revival = modulus - np.minimum.accumulate(modulus)
    errors = 8 * np.where(frequencies < 4, revival, modulus) / frequencies
    return float(errors.max())


class LinearLaw:
    """Skovgaard's approximation, worked out as far as the values asked about need.

    Binning loses a little variance, so the law is stretched to the true one.
    """

    def __init__(
        self, table: ScoreTable, x: Array, mean: float, variance: float, step: float
    ) -> None:
        self._table = table
        self._direction = (x - x.mean()) / np.sqrt(x @ table.covariance() @ x)
        self._mean = mean
        self._deviation = np.sqrt(variance)
        self._half_step = step / self._deviation / 2
        self._reached = 0.0, 0.0
        self._curve: interpolate.PchipInterpolator | None = None

    def _follow(self, low: float, high: float) -> interpolate.PchipInterpolator:
        """The normal deviate r*, as a function of the standardised statistic."""
        direction = self._direction

        def has_arrived(sums: Array) -> Array:
            down, up = sums @ direction
            return np.full(2, down <= low and up >= high)

        rays = Rays(self._table, np.array([-direction, direction]), has_arrived)
        standardised = rays.sums[1:] @ direction
        tilted_variance = rays.covariance[1:] @ direction @ direction

        # On a lattice, Skovgaard's second continuity correction changes the tilt's length.
        length = rays.length[1:]
        if self._half_step:
            length = np.sinh(np.minimum(length * self._half_step, 300)) / self._half_step
        w = np.sqrt(2 * rays.divergence[1:])
        log_u = np.log(length * np.sqrt(np.maximum(tilted_variance, 1e-300)))
        log_u += rays.log_determinant[1:] / 2
        r_star = w + (log_u - np.log(w)) / w

        # At the very edge of the support the formula turns back, and is cut off there.
        lower = _while_rising(-standardised[:, 0], r_star[:, 0])
        upper = _while_rising(standardised[:, 1], r_star[:, 1])
        values, deviates = np.c_[-lower[:, ::-1], upper]
        return interpolate.PchipInterpolator(values, deviates)

    def _deviate(self, t: Array) -> Array:
        z = (t - self._mean) / self._deviation
        low, high = self._reached
        if self._curve is None or z.min() < low or z.max() > high:
            self._reached = min(low, z.min() - 0.5), max(high, z.max() + 0.5)
            self._curve = self._follow(*self._reached)
        return self._curve(np.clip(z, *self._curve.x[[0, -1]]))

    def cdf(self, t: Array) -> Array:
        return special.ndtr(self._deviate(t))

    def sf(self, t: Array) -> Array:
        return special.ndtr(-self._deviate(t))


def _while_rising(values: Array, deviates: Array) -> Array:
    rises = (np.diff(values) > 1e-9) & (np.diff(deviates) > 0)
    count = 1 + int(np.cumprod(rises).sum())
    return np.array([values[:count], deviates[:count]])


class QuadraticLaw:
    """The law of the squared length of the standardised sums.

    The double saddlepoint density is integrated outwards along evenly spread directions, as far as
    the values asked about need.
    """

    def __init__(self, table: ScoreTable, whitening: Array) -> None:
        self._table = table
        self._whitening = whitening
        self._reached = -1.0
        # Directions by points: the length of the sums, and the log of the chance beyond that.
        self._radii = self._log_tails = np.empty((0, 0))

    @classmethod
    def of(cls, table: ScoreTable, df: int) -> Self | None:
        """None if the table is too large, or has lost a degree of freedom by its binning."""
        eigenvalues, vectors = np.linalg.eigh(table.covariance())
        work = len(_spread_directions(df)) * table.counts.size * table.sizes.shape[1]
        if work > _MAX_TILTED or eigenvalues[-df] < 1e-10 * eigenvalues[-1]:
            return None
        return cls(table, vectors[:, -df:] / np.sqrt(eigenvalues[-df:]))

    def _integrate(self, needed: float) -> tuple[Array, Array]:
        whitening = self._whitening
        df = whitening.shape[1]

        def has_arrived(sums: Array) -> Array:
            return np.linalg.norm(sums @ whitening, axis=1) >= needed

        rays = Rays(self._table, _spread_directions(df) @ whitening.T, has_arrived)
        radius = np.linalg.norm(rays.sums @ whitening, axis=2)
        # The density of the tilt: that of the sums, times the Jacobian from the one to the other.
        _, log_jacobian = np.linalg.slogdet(whitening.T @ rays.covariance @ whitening)
        log_density = (log_jacobian - rays.log_determinant) / 2 - rays.divergence

        steps = np.arange(len(radius))
        finer = np.linspace(0, steps[-1], 8 * steps[-1] + 1)
        coarse = np.array([rays.length, radius, np.maximum(log_density, -1e4)])
        length, radius, log_density = interpolate.PchipInterpolator(steps, coarse, axis=1)(finer)
        log_density += special.xlogy(df - 1, np.maximum(length, 0.01))
        # Between neighbouring points the density is taken to be exponential.
        fall = np.abs(np.diff(log_density, axis=0))
        highest = np.exp(np.maximum(log_density[:-1], log_density[1:]))
        masses = np.maximum(np.diff(length, axis=0), 0) * highest * special.exprel(-fall)
        tails = np.cumsum(masses[::-1], axis=0)[::-1] / masses.sum()
        radius = np.maximum.accumulate(radius[:-1], axis=0)
        return radius.T, np.log(np.maximum(tails, 1e-305)).T

    def sf(self, t: Array) -> Array:
        radius = np.sqrt(np.maximum(t, 0))
        if radius.max() > self._reached:
            self._reached = max(radius.max(), 2.0)
            self._radii, self._log_tails = self._integrate(self._reached)
        beyond = np.zeros(len(radius))
        for radii, log_tails in zip(self._radii, self._log_tails, strict=True):
            beyond += np.exp(np.interp(radius, radii, log_tails, right=-np.inf))
        return np.minimum(beyond, 1)

    def cdf(self, t: Array) -> Array:
        return 1 - self.sf(t)


def _spread_directions(dimensions: int) -> Array:
    """Unit vectors that cover the sphere evenly, each with its opposite."""
    if dimensions == 1:
        half = np.ones((1, 1))
    elif dimensions == 2:
        angles = np.pi * np.arange(24) / 24
        half = np.c_[np.cos(angles), np.sin(angles)]
    else:
        count = 128 if dimensions == 3 else 256
        points = stats.qmc.Sobol(dimensions, scramble=False).random(count)
        half = special.ndtri(points + 0.5 / count)
        half /= np.linalg.norm(half, axis=1, keepdims=True)
    return np.r_[half, -half]


class SymmetricLaw:
    """From a symmetric statistic's cumulant generating function: r*, corrected for a lattice."""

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
        rises = (np.diff(slope) > 0) & (np.diff(deviates) > 0) & (deviates[:-1] < _FARTHEST + 1)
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
