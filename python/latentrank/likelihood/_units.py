"""The independent units of sandwich errors, and what makes those errors doubtful."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._base.rows import listing
from .._base.thresholds import ENOUGH_UNITS
from .._base.warnings import ApproximationWarning, warn
from ..formula._data import ModelData
from ..formula._groups import Groups

#: With fewer degrees of freedom, a normal 95% interval covers less than about 90%.
_ENOUGH_FREEDOM = 9
#: A sandwich that misses this share of the variance gives 95% intervals that cover 93%.
_MOST_LOST = 0.15


def read_clusters(data: ModelData, coefficients: int) -> Array | None:
    if "cluster" not in data.specials:
        return None
    clusters = Groups.of(data.specials["cluster"].factors)
    if len(clusters.labels) <= max(coefficients, 1):
        raise ValueError(
            f"cluster() gives {len(clusters.labels)} clusters; "
            "sandwich errors need more clusters than coefficients"
        )
    return clusters.codes


@dataclass(frozen=True)
class Units:
    """The clusters, or else the weighted rows, that a sandwich takes as independent."""

    #: By row, numbered from 0.
    codes: Array
    are_clusters: bool

    def too_few(self, names: list[str], parts: Iterable[Array], rate: float) -> list[str]:
        """Warns if there are few units, or if a few of them carry a coefficient.

        `parts` has each row's weight in each coefficient, as in least squares. `rate` is the share
        of rows whose outcome is of the rarer kind.
        """
        if self.are_clusters and self.codes.max() + 1 < ENOUGH_UNITS:
            message = f"with fewer than {ENOUGH_UNITS} clusters, sandwich errors are too small"
            return [warn(message, ApproximationWarning)]
        freedom = np.array([self._degrees_of_freedom(part, rate) for part in parts])
        doubtful = [names[j] for j in np.flatnonzero(freedom < _ENOUGH_FREEDOM)]
        if not doubtful:
            return []
        kind = "clusters" if self.are_clusters else "weighted rows"
        message = (
            f"a few {kind} or events carry the information about {listing(doubtful)}: they are "
            f"worth as few as {freedom.min():.1f} equal ones, and sandwich errors are then often "
            "far too small. Fit without cluster() and weights too, and trust the larger error; "
            "or merge rare levels and trim the largest weights"
        )
        return [warn(message, ApproximationWarning)]

    def _degrees_of_freedom(self, part: Array, rate: float) -> float:
        """Satterthwaite's degrees of freedom for a coefficient's sandwich variance.

        They come from the design and not from the scores, since a unit that alone carries a
        coefficient has a score of 0 (Carter, Schnepel and Steigerwald 2017).
        """
        # A row's score is near 0 unless its outcome is of the rarer kind, so rare events add noise.
        rate = max(rate, 1 / len(self.codes))
        shares = part**2
        shares /= shares.sum()
        by_unit = np.bincount(self.codes, shares)
        relative_variance = 2 * (by_unit @ by_unit) + (shares @ shares) * (1 - rate) / rate
        return float(2 / relative_variance)

    def within(self, strata: Groups) -> Array:
        """By row: how many units its stratum holds."""
        rows = len(self.codes)
        pairs = np.unique(strata.codes.astype(np.int64) * rows + self.codes)
        return np.bincount(pairs // rows)[strata.codes]

    def split_strata(self, strata: Groups) -> list[str]:
        """Warns if the rows of small strata, which share a score, are taken as independent.

        In a stratum of k independent units the sandwich then finds about 1 - 1/k of the variance.
        """
        if len(strata.labels) == 1:
            return []
        units_in_stratum = self.within(strata)
        share_lost = np.where(units_in_stratum > 1, 1 / units_in_stratum, 0).mean()
        if share_lost < _MOST_LOST:
            return []
        message = (
            "the strata are small, and sandwich errors that treat their rows as independent "
            f"are too small; use cluster({strata.name}), or clusters that hold whole strata"
        )
        return [warn(message, ApproximationWarning)]


def in_stratum(strata: Groups, code: int) -> str:
    """The words that place a finding in its stratum, if there are strata."""
    return f" in stratum {strata.labels[code]!r}" if strata.name else ""
