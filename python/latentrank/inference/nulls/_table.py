"""A permutation seen as a table: classes of scores by groups, with fixed margins in each stratum.

The groups' sums of scores depend on a permutation only through its table. Ties, rare events and
tiny groups leave few tables, and the work on a table does not grow with the number of rows.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ._null import Discrete, Null
from ._test import PermutationTest

#: The most cells of a table, over all its strata.
_MAX_CELLS = 200_000
#: The most cells that drawing tables may fill, which take about a second.
_MAX_DRAWN_CELLS = 5e6
#: The most classes of scores in a table that is counted.
MAX_CLASSES = 4_096
#: Conditioning on the sizes is approximated well in strata of at least this size.
_LEAST_STRATUM = 8


@dataclass(frozen=True)
class ScoreTable:
    """The margins. Strata with fewer classes than others are padded with empty ones."""

    #: Strata by classes: the number of individuals, their mean centred score, and its variance.
    counts: Array
    scores: Array
    variances: Array
    #: Strata by groups: the number of individuals.
    sizes: Array

    def covariance(self) -> Array:
        """That of the groups' sums, if every score were the mean of its class."""
        n = self.sizes.sum(axis=1)
        variances = (self.counts * self.scores**2).sum(axis=1) / np.maximum(n - 1, 1)
        return sums_covariance(variances, self.sizes)

    def suits_saddlepoint(self, kept_share: float) -> bool:
        """Whether binning kept enough variance, and the information lies in large enough strata."""
        n = self.sizes.sum(axis=1)
        information = (self.counts * self.scores**2).sum(axis=1)
        return kept_share >= 0.95 and information @ (1 / n) <= information.sum() / _LEAST_STRATUM

    def kurtosis(self, x: Array) -> float:
        """About one over the effective number of terms in the sum of the scores times x."""
        n = self.sizes.sum(axis=1)
        deviations = x - (self.sizes @ x / n)[:, None]
        of_scores = (self.counts * self.scores**4).sum(axis=1)
        of_x = (self.sizes * deviations**4).sum(axis=1)
        return float(of_scores @ (of_x / n) / (x @ self.covariance() @ x) ** 2)

    def log_tables(self) -> float:
        """A bound on the log of the number of tables."""
        by_class = _log_splits(self.counts, (self.sizes > 0).sum(axis=1))
        by_group = _log_splits(self.sizes, (self.counts > 0).sum(axis=1))
        return float(np.minimum(by_class, by_group).sum())


class TableTest(PermutationTest):
    """A statistic of the groups' sums of centred scores."""

    @cached_property
    @abstractmethod
    def sides(self) -> tuple[Array, Array]:
        """By individual: its centred score, and its group."""

    @abstractmethod
    def standardised(self) -> tuple[float, int]:
        """The observed value as z or chi-squared, and its degrees of freedom."""

    @abstractmethod
    def of_sums(self, sums: Array) -> Array:
        """The statistic. The groups run along the last axis."""

    @abstractmethod
    def curve(self) -> Null | None:
        """A law that is fitted to the first four cumulants."""

    @abstractmethod
    def saddlepoint(self, observed: float) -> Null | None: ...

    @cached_property
    def group_sizes(self) -> Array:
        """Strata by groups."""
        _, codes = self.sides
        groups = codes.max() + 1
        counts = np.bincount(self.strata * groups + codes, minlength=len(self.sizes) * groups)
        return counts.reshape(-1, groups)

    def has_groups(self) -> bool:
        """False if the groups are only bins, so that a table does not give the statistic."""
        return True

    def listed(self) -> Null | None:
        """The exact law, without tables."""
        return super().exact()

    def exact(self) -> Null | None:
        return self.listed() or self.counted()

    def laws(self, observed: float) -> Iterator[Null | None]:
        if self.avoid_draws:
            yield self.counted() or self.listed()
            yield self.saddlepoint(observed)
            yield self.curve()
        else:
            yield self.listed()
            yield self.curve()
            yield self.counted()
            yield self.saddlepoint(observed)

    def table(self, most: int, *, whole: bool = False) -> ScoreTable | None:
        """With the scores in at most so many classes; None if it is too large.

        Unless `whole`, it lacks the strata whose sums no permutation changes, and so are 0.
        """
        scores, groups = self.sides
        classes = classes_of(scores, most)
        width, depth = int(classes.max()) + 1, int(self.strata.max()) + 1
        columns = int(groups.max()) + 1
        if depth * columns > _MAX_CELLS:
            return None
        cell = self.strata.astype(np.int64) * width + classes
        occupied, cell = dense_codes(cell)
        stratum = occupied // width
        place = np.arange(len(occupied)) - np.searchsorted(stratum, stratum)
        if depth * (place.max() + 1) * columns > _MAX_CELLS:
            return None

        count = np.bincount(cell)
        mean = np.bincount(cell, scores) / count
        variance = np.bincount(cell, (scores - mean[cell]) ** 2) / np.maximum(count - 1, 1)
        padded = np.zeros((3, depth, place.max() + 1))
        padded[:, stratum, place] = count, mean, variance
        counts, means, variances = padded
        sizes = self.group_sizes
        kept = whole | (((counts > 0).sum(axis=1) > 1) & ((sizes > 0).sum(axis=1) > 1))
        return ScoreTable(counts[kept].astype(np.int64), means[kept], variances[kept], sizes[kept])

    def counted(self) -> Null | None:
        """The exact law from every table, if those are few. Each class holds a single score."""
        if not self.has_groups() or count_distinct(self.sides[0], MAX_CLASSES) > MAX_CLASSES:
            return None
        table = self.table(MAX_CLASSES)
        if table is None:
            return None
        groups = table.sizes.shape[1]
        cells = max(np.count_nonzero(table.counts), 1) * groups
        most = min(self.budget / (4 * cells), self.budget / (200 * groups), 1e7 / groups)
        if most < 1 or table.log_tables() > math.log(most):
            return None

        sums, log_chances = np.zeros((1, groups)), np.zeros(1)
        for counts, scores, sizes in zip(table.counts, table.scores, table.sizes, strict=True):
            own_sums, own_log_chances = _every_table(counts, scores, sizes)
            sums = (sums[:, None] + own_sums).reshape(-1, groups)
            log_chances = (log_chances[:, None] + own_log_chances).ravel()
        chances = np.exp(log_chances - log_chances.max())
        return Discrete(self.of_sums(sums), chances, f"exact, from all {len(sums):,} tables")

    def drawn(self) -> Null:
        """The law from random tables, if more of those can be afforded than of permutations.

        What the scores vary within their narrow classes is added as normal noise of that
        covariance.
        """
        table = self.table(48, whole=True) if self.has_groups() else None
        if table is None:
            return super().drawn()
        cells = np.count_nonzero(table.counts) * (table.sizes.shape[1] - 1)
        draws = min(self.draws or 100_000, int(_MAX_DRAWN_CELLS / cells))
        if draws <= self.affordable_draws() or len(self.y) < 10 * cells:
            return super().drawn()
        rng = np.random.default_rng(self.work.seed())
        sums = np.zeros((table.sizes.shape[1], draws))
        for stratum, sizes in enumerate(table.sizes):
            room = np.repeat(sizes[:, None], draws, axis=1)
            for row in np.flatnonzero(table.counts[stratum]):
                count = table.counts[stratum, row]
                dealt = _deal(count, room, rng)
                room -= dealt
                spread = np.sqrt(table.variances[stratum, row] * dealt)
                noise = spread * rng.normal(size=dealt.shape)
                sums += dealt * (table.scores[stratum, row] - noise.sum(axis=0) / count) + noise
        description = f"Monte Carlo, from {draws:,} random tables of binned scores"
        return Discrete(self.of_sums(sums.T), None, description, draws)


def sums_covariance(variances: Array, sizes: Array) -> Array:
    """For sums drawn without replacement from strata whose scores have these variances."""
    return np.diag(variances @ sizes) - (sizes.T * (variances / sizes.sum(axis=1))) @ sizes


def dense_codes(codes: Array) -> tuple[Array, Array]:
    """The distinct codes, and each one's place among them."""
    if codes.max() > 4 * len(codes):
        return np.unique(codes, return_inverse=True)
    present = np.bincount(codes) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[codes]


def classes_of(values: Array, most: int) -> Array:
    """A code for each distinct value or, if they are more than `most`, for each narrow bin.

    Half the edges are evenly spaced, which keeps outlying values apart, and half are quantiles.
    """
    rising = np.sort(values)
    edges = rising[1:][rising[1:] > rising[:-1]]
    if len(edges) >= most:
        shares = np.linspace(0, 1, most // 2 + 1)[1:-1]
        even = rising[0] + shares * (rising[-1] - rising[0])
        quantiles = rising[(shares * len(rising)).astype(int)]
        edges = np.unique(np.r_[even, quantiles])
        edges = edges - 1e-9 * (rising[-1] - rising[0])  # Rounding cannot then move a value.
    _, codes = dense_codes(np.searchsorted(edges, values, "right"))
    return codes


def count_distinct(values: Array, most: int) -> int:
    """The number of distinct values, or some number above `most` if there are more."""
    early = len(np.unique(values[:: max(len(values) // (8 * most), 1)]))
    return early if early > most else len(np.unique(values))


def _log_splits(totals: Array, parts: Array) -> Array:
    """By stratum: the ways to split each total into parts, but for the largest, which follows."""
    k = parts[:, None]
    ways = special.gammaln(totals + k) - special.gammaln(totals + 1) - special.gammaln(k)
    return ways.sum(axis=1) - ways.max(axis=1)


def _every_table(counts: Array, scores: Array, sizes: Array) -> tuple[Array, Array]:
    """The sums of each table of one stratum, and the log of its chance up to a constant.

    That chance is inversely proportional to the product of the factorials of the cells.
    """
    room = sizes[None].copy()
    sums = np.zeros(room.shape)
    log_chances = np.zeros(1)
    *smaller, largest = np.argsort(counts)[np.count_nonzero(counts == 0) :]
    for row in smaller:
        unplaced = np.full(len(room), counts[row])
        for group in np.flatnonzero(sizes):
            # Each partial table branches into every count that this cell can have.
            least = np.maximum(unplaced - room[:, group + 1 :].sum(axis=1), 0)
            branches = np.minimum(unplaced, room[:, group]) - least + 1
            parent = np.repeat(np.arange(len(room)), branches)
            cell = np.arange(len(parent)) - (np.cumsum(branches) - branches - least)[parent]
            room, sums = room[parent], sums[parent]
            room[:, group] -= cell
            sums[:, group] += scores[row] * cell
            unplaced = unplaced[parent] - cell
            log_chances = log_chances[parent] - special.gammaln(cell + 1)
    return sums + scores[largest] * room, log_chances - special.gammaln(room + 1).sum(axis=1)


def _deal(count: int, room: Array, rng: np.random.Generator) -> Array:
    """Groups by draws: where `count` individuals fall among the places that are still free."""
    dealt = np.zeros_like(room)
    unplaced = np.full(room.shape[1], count)
    later = room.sum(axis=0)
    for group in range(len(room) - 1):
        later = later - room[group]
        dealt[group] = rng.hypergeometric(room[group], later, unplaced)
        unplaced = unplaced - dealt[group]
    dealt[-1] = unplaced
    return dealt
