"""The theory of interval orders in Vandal (1998), chapters 1, 2 and 4."""

import random
from bisect import bisect_right
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np
import pandas as pd

from .._base.aliases import Array, Seed
from .._base.options import check_cells, generator, native_seed, whole_number
from .._base.storage import Savable
from ._structure import Structure, antichain_sizes


class IntervalOrder(Savable):
    """The maximal antichains of an interval order, and their covers.

    Get one from :meth:`Poset.interval_order`. The maximal antichains are numbered from 0, from the
    bottom of the order up. A *cover* is a set of them that together hold every element, and is
    given as a tuple of their numbers.

    Examples
    --------
    >>> poset = lr.Poset.from_intervals([0.5, 1.5, 1.75, 2.75, 5.5, 4], [2, 4.5, 3.5, 7, 8, 6.5])
    >>> order = poset.interval_order()
    >>> order.maximal_antichains()
    [(0, 1, 2), (1, 2, 3), (1, 3, 5), (3, 4, 5)]
    >>> list(order.minimal_covers())
    [(0, 3)]
    """

    def __init__(self, structure: Structure, elements: Sequence[Hashable]) -> None:
        self._structure = structure
        self._elements = elements
        self._first = structure.first
        self._last = structure.last
        self._count = int(self._last.max()) + 1

    def __repr__(self) -> str:
        return f"<IntervalOrder: {len(self._first):,} elements, {self._count:,} maximal antichains>"

    def maximal_antichains(self) -> list[tuple[Hashable, ...]]:
        """The elements of each maximal antichain."""
        memberships = (self._last - self._first + 1.0).sum()
        check_cells("the antichains", memberships, "use fewer elements")
        antichains = []
        for j in range(self._count):
            rows = np.flatnonzero((self._first <= j) & (j <= self._last))
            antichains.append(tuple(self._elements[i] for i in rows.tolist()))
        return antichains

    def petrie_matrix(self) -> Array:
        """The 0/1 matrix with a row for each maximal antichain and a column for each element."""
        check_cells("the Petrie matrix", self._count * len(self._first), "use fewer elements")
        antichain = np.arange(self._count)[:, None]
        return ((self._first <= antichain) & (antichain <= self._last)).astype(int)

    def characteristic_matrix(self) -> Array:
        """Entry (i, j) counts the elements that lie in exactly the antichains i to j."""
        check_cells("the characteristic matrix", self._count**2, "use fewer elements")
        matrix = np.zeros((self._count, self._count), int)
        np.add.at(matrix, (self._first, self._last), 1)
        return matrix

    def essential_antichains(self) -> tuple[int, ...]:
        """The antichains in every cover: those with an element that lies in no other."""
        essential = np.unique(self._first[self._first == self._last])
        return tuple(essential.tolist())

    @cached_property
    def _reach(self) -> list[int]:
        """After antichain j, a cover must have another by reach[j]."""
        # The earliest end of the elements that start at each antichain, and then at or after it.
        earliest_end = np.full(self._count + 1, self._count)
        np.minimum.at(earliest_end, self._first, self._last)
        earliest_end = np.minimum.accumulate(earliest_end[::-1])[::-1]
        return earliest_end[1:].tolist()

    def minimum_cover(self) -> tuple[int, ...]:
        """A cover with as few antichains as possible, which is the height of the order."""
        cover = [0]
        while cover[-1] < self._count - 1:
            cover.append(self._reach[cover[-1]])
        return tuple(cover)

    def _successors(self, cover: Sequence[int]) -> range:
        """What may come next in a minimal cover: in reach of the last, but of no other."""
        floor = self._reach[cover[-2]] if len(cover) > 1 else 0
        return range(floor + 1, self._reach[cover[-1]] + 1)

    @cached_property
    def _completions(self) -> list[list[int]]:
        """[a][k] counts the minimal covers' endings that go from a to one of a+1, ..., a+k."""
        top = self._count - 1
        reach = self._reach
        entries = sum(furthest - a for a, furthest in enumerate(reach))
        check_cells("the table of covers", 10.0 * entries, "use fewer elements")
        table: list[list[int]] = [[] for _ in reach]
        for a in reversed(range(top)):
            # After a and b, the next must be out of a's reach, or b could be removed.
            ways = (
                1 if b == top else table[b][-1] - table[b][reach[a] - b]
                for b in range(a + 1, reach[a] + 1)
            )
            table[a] = list(accumulate(ways, initial=0))
        return table

    def count_minimal_covers(self) -> int:
        """The number of covers from which no antichain can be removed, without listing them."""
        return self._completions[0][-1] if self._count > 1 else 1

    def minimal_covers(self) -> Iterator[tuple[int, ...]]:
        """Yield the minimal covers, in lexicographic order."""
        stack: list[tuple[int, ...]] = [(0,)]
        while stack:
            cover = stack.pop()
            if cover[-1] == self._count - 1:
                yield cover
                continue
            at = cover[-1]
            totals = self._completions[at]
            for following in reversed(self._successors(cover)):
                can_be_completed = totals[following - at] > totals[following - at - 1]
                if can_be_completed:
                    stack.append((*cover, following))

    def sample_minimal_covers(self, draws: int, *, rng: Seed = None) -> list[tuple[int, ...]]:
        """Draw minimal covers independently and uniformly.

        Parameters
        ----------
        draws : int
            The number of covers.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        list of tuple
            The covers.
        """
        seed = native_seed(generator(rng))
        source = random.Random(seed)  # It draws integers of any size.
        draws = whole_number("draws", draws)
        return [self._draw_cover(source) for _ in range(draws)]

    def _draw_cover(self, source: random.Random) -> tuple[int, ...]:
        """Chooses each next antichain in proportion to the minimal covers that go through it."""
        cover = [0]
        while cover[-1] < self._count - 1:
            at = cover[-1]
            totals = self._completions[at]
            nearest = self._successors(cover).start
            ticket = source.randrange(totals[nearest - at - 1], totals[-1])
            cover.append(at + bisect_right(totals, ticket))
        return tuple(cover)

    def maximal_removable_sets(self) -> Iterator[tuple[int, ...]]:
        """Yield the complements of the minimal covers."""
        for cover in self.minimal_covers():
            removable = set(range(self._count)).difference(cover)
            yield tuple(sorted(removable))

    def self_consistent_bounds(self) -> pd.DataFrame:
        """Bounds on each antichain's mass in any self-consistent estimate, such as the NPMLE.

        These are Theorem 4.5 and Corollary 4.6 of Vandal (1998). Elements that lie in every
        antichain say nothing, and are left out.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper``, by antichain.
        """
        m = self._count
        keep = (self._first > 0) | (self._last < m - 1) | (m == 1)
        first, last = self._first[keep], self._last[keep]
        n = keep.sum()
        # By antichain: the number of its members, and of those that lie in no other.
        size = antichain_sizes(first, last, m)
        own = np.bincount(first[first == last], minlength=m)
        # The members of antichain j together span the antichains start[j] to end[j].
        start = np.arange(m)
        end = np.arange(m)
        np.minimum.at(start, last, first)
        np.maximum.at(end, first, last)
        start = np.minimum.accumulate(start[::-1])[::-1]
        end = np.maximum.accumulate(end)
        # Lower bounds outside that span leave less room within it, which raises the bound at j.
        lower = np.zeros(m)
        for _ in range(10_000):
            total = np.r_[0, np.cumsum(lower)]
            room = 1 - total[start] - (total[-1] - total[end + 1])
            previous = lower
            lower = np.divide(own * room, n * room - size + own, out=np.zeros(m), where=own > 0)
            if np.abs(lower - previous).max() < 1e-14:
                break
        upper = np.minimum(size / n, room)
        return pd.DataFrame({"lower": lower, "upper": upper}).rename_axis("antichain")
