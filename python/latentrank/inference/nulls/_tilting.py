"""Exponential tilting of a table, on which the double saddlepoint rests (Skovgaard 1987).

Let each individual choose a group independently, in proportion to the groups' sizes. Given that
the sizes come out right, that is a random permutation. A tilt v multiplies the chance that a score
y goes to group k by exp(y v[k] + a[k]), where the offsets a keep the expected sizes right.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ._table import ScoreTable

#: A normal deviate whose tail is about the smallest positive number.
_FARTHEST = 37.0
#: A chance smaller than another by this log factor adds nothing to it.
_NEGLIGIBLE = 12.0
_MAX_STEPS = 40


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
