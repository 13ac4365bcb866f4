"""A partial order on rows 0..n-1, in the most compact form that holds it."""

import graphlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from .. import _core
from .._base.aliases import Array
from .._base.options import check_cells
from .._base.storage import Stored

#: The most distinct elements in an order that is not given as intervals.
MAX_DISTINCT = 10_000


def check_distinct(count: int) -> None:
    if count > MAX_DISTINCT:
        raise _core.LimitError(
            f"the order has {count:,} distinct elements, past the limit of {MAX_DISTINCT:,}; "
            "round or group the columns. Intervals and ties have no limit"
        )


def innermost(lows: Array, highs: Array) -> tuple[Array, Array]:
    """The ranges of keys that start at a low key, end at a high key and hold no other.

    For the ends of intervals these are the maximal antichains, or Turnbull's intervals.
    """
    # Key k has two places on a line: 2k for a low end, and 2k + 1 for a high end.
    top = int(max(lows.max(), highs.max()))
    marks = np.zeros(2 * (top + 1), bool)
    marks[2 * lows] = True
    marks[2 * highs + 1] = True
    events = np.flatnonzero(marks)
    low_then_high = np.flatnonzero(np.diff(events & 1) == 1)
    return events[low_then_high] >> 1, events[low_then_high + 1] >> 1


def count_below(sorted_keys: Array, keys: Array) -> Array:
    """For each key, how many of the distinct `sorted_keys` are smaller."""
    top = int(max(keys.max(), sorted_keys[-1]))
    table = np.zeros(top + 2, np.int32)
    table[sorted_keys + 1] = 1
    return np.cumsum(table, dtype=np.int32)[keys]


def antichain_sizes(first: Array, last: Array, count: int = 0) -> Array:
    """The number of rows in each of at least `count` antichains, from each row's first and last."""
    ending = np.bincount(last, minlength=count)
    starting = np.bincount(first, minlength=len(ending))
    return np.cumsum(starting - ending) + ending


@dataclass(frozen=True, eq=False)
class Structure(Stored):
    """An interval order, or else a general one.

    In an interval order row i lies in the maximal antichains first[i]..last[i]. In a general one
    first and last are both its class, and `closure` is the strictly upper triangular relation
    among the classes.
    """

    first: Array
    last: Array
    closure: Array | None = None

    def __len__(self) -> int:
        return len(self.first)

    @classmethod
    def from_keys(cls, low: Array, high: Array) -> Self:
        if np.array_equal(low, high):  # Each distinct key is then an antichain.
            places = (np.cumsum(np.bincount(low) > 0, dtype=np.int32) - 1)[low]
            return cls(places, places)
        starts, ends = innermost(low, high)
        first = count_below(starts, low)
        last = count_below(ends, high + 1) - 1
        return cls(first, last)

    @classmethod
    def from_closure(cls, classes: Array, closure: Array) -> Self:
        """Merges classes with the same relations, and recognises an interval order."""
        below = closure.sum(axis=0)
        above = closure.sum(axis=1)
        # In an interval order, the ranks of these counts are the first and last antichains.
        first = np.unique(below, return_inverse=True)[1]
        last = np.unique(-above, return_inverse=True)[1]
        if np.array_equal(last[:, None] < first, closure):
            return cls(first[classes], last[classes])
        signatures = _signatures(closure)
        _, kept, merged = np.unique(signatures, return_index=True, return_inverse=True)
        # Numbering the classes by their count of predecessors makes the closure triangular.
        order = np.lexsort((kept, below[kept]))
        leaders = kept[order]
        renumbered = np.argsort(order)[merged][classes]
        return cls(renumbered, renumbered, closure[leaders][:, leaders])

    @classmethod
    def from_dominance(cls, values: Array) -> Self:
        points, classes = np.unique(values, axis=0, return_inverse=True)
        classes = classes.ravel()
        if (points[1:] >= points[:-1]).all():  # The distinct points form a chain.
            return cls(classes, classes)
        check_distinct(len(points))
        closure = ~np.eye(len(points), dtype=bool)
        for column in points.T:
            closure &= column[:, None] <= column
        return cls.from_closure(classes, closure)

    def take(self, rows: Array, strata: Array | None = None) -> Self:
        """The order on some rows. With `strata`, one for each, lower strata precede higher ones."""
        first, last = self.first[rows], self.last[rows]
        layer = np.zeros(len(first), int) if strata is None else strata.astype(np.int64)
        shift = layer * (int(self.last.max()) + 1)
        if self.closure is None:
            ends = np.stack([first + shift, last + shift])
            if layer.any() and ends.max() > 2 * ends.size:  # The keys must index a table.
                ends = np.unique(ends, return_inverse=True)[1].reshape(2, -1)
            return self.from_keys(*ends)
        _, kept, classes = np.unique(first + shift, return_index=True, return_inverse=True)
        check_distinct(len(kept))
        layer = layer[kept]
        within = self.closure[first[kept]][:, first[kept]]
        closure = np.where(layer[:, None] == layer, within, layer[:, None] < layer)
        return self.from_closure(classes, closure)

    def part(self, rows: Array) -> Self:
        """The order on rows to which each other row relates alike. It is quicker than `take`."""
        first, last = self.first[rows], self.last[rows]
        if self.closure is None:
            return type(self)(first - first.min(), last - first.min())
        kept, classes = np.unique(first, return_inverse=True)
        return self.from_closure(classes, self.closure[kept][:, kept])

    @cached_property
    def native(self) -> _core.Order:
        if self.closure is None:
            return _core.Order.from_intervals(self.first, self.last)
        return _core.Order.from_closure(self.first, self.closure.view(np.uint8))

    @cached_property
    def classes(self) -> Array:
        """A code that rows share when they are interchangeable. Codes rise along the order."""
        pairs = self.last.astype(np.int64) * len(self) + self.first
        _, codes = np.unique(pairs, return_inverse=True)
        return codes

    @property
    def is_weak(self) -> bool:
        """Whether all that is unknown is the order within ties."""
        return self.closure is None and bool((self.first == self.last).all())

    @property
    def is_total(self) -> bool:
        return self.is_weak and int(self.last.max()) == len(self) - 1

    def precedes(self) -> Array:
        check_cells("the matrix of the order", len(self) ** 2, "use fewer elements")
        if self.closure is None:
            return self.last[:, None] < self.first
        return self.closure[self.first][:, self.first]

    def below_and_above(self) -> tuple[Array, Array]:
        """How many rows are certainly below, and certainly above, each row."""
        if self.closure is None:
            ended = np.r_[0, np.cumsum(np.bincount(self.last))]
            started = np.cumsum(np.bincount(self.first))
            return ended[self.first], len(self) - started[self.last]
        sizes = np.bincount(self.first)
        below = np.array([sizes[column].sum() for column in self.closure.T])
        above = np.array([sizes[row].sum() for row in self.closure])
        return below[self.first], above[self.first]

    def width(self) -> int:
        """The size of a largest antichain. By Dilworth's theorem, n less a maximum matching."""
        if self.closure is None:
            return int(antichain_sizes(self.first, self.last).max())

        # The matching is a flow: from a source to each class, on to a second copy of each class
        # above it, and from the copies to a sink.
        sizes = np.bincount(self.first)
        k = len(sizes)
        classes = np.arange(k)
        source = 2 * k
        sink = 2 * k + 1
        lower, upper = np.nonzero(self.closure)
        tails = np.r_[np.full(k, source), lower, k + classes].astype(np.int32)
        heads = np.r_[classes, k + upper, np.full(k, sink)].astype(np.int32)
        capacity = np.r_[sizes, sizes[lower], sizes].astype(np.int32)
        graph = sparse.csr_array((capacity, (tails, heads)), shape=(sink + 1, sink + 1))
        matched = maximum_flow(graph, source, sink).flow_value
        return len(self) - int(matched)

    def average_over_classes(self, values: Array) -> Array:
        """Replaces each row's value by the mean over the rows interchangeable with it."""
        means = np.bincount(self.classes, values) / np.bincount(self.classes)
        return means[self.classes]


def _signatures(closure: Array) -> Array:
    """For each class, a string of bytes that says what is above it and what is below it."""
    packed = np.hstack([np.packbits(closure, axis=1), np.packbits(closure, axis=0).T])
    packed = np.ascontiguousarray(packed)
    return packed.view(f"V{packed.shape[1]}").ravel()


@dataclass(frozen=True, eq=False)
class Relations(Stored):
    """An order with too many elements for a matrix, held as its pairs. It can only be split."""

    #: By row: its place in one linear extension.
    places: Array
    #: Distinct pairs (lower, upper) of places, sorted by the lower.
    pairs: Array

    def __len__(self) -> int:
        return len(self.places)

    def part(self, rows: Array) -> Structure:
        """The order on the rows of one part of the split, which lists them from the bottom."""
        if len(rows) > MAX_DISTINCT:
            raise _core.LimitError(
                f"the order has a part of {len(rows):,} elements that does not split into parallel "
                f"or series parts, past the limit of {MAX_DISTINCT:,}; use fewer elements"
            )
        places = self.places[rows]
        lower, upper = self.pairs.T
        starts = np.searchsorted(lower, places, "left")
        stops = np.searchsorted(lower, places, "right")
        successors = []
        for start, stop in zip(starts, stops, strict=True):
            above = upper[start:stop]  # Those outside the part are above all of it.
            successors.append(np.searchsorted(places, above[above <= places[-1]]))
        return _closure(range(len(rows)), successors)


Order: TypeAlias = Structure | Relations


def as_structure(order: Order) -> Structure:
    """The order, for work that cannot be done one part at a time."""
    if isinstance(order, Relations):
        raise _core.LimitError(
            f"the order has {len(order):,} elements, past the limit of {MAX_DISTINCT:,} for this. "
            "Counts, expected ranks and sample() with sampler='auto' have no such limit"
        )
    return order


def order_from_edges(elements: Sequence[Hashable], successors: Sequence[Array]) -> Order:
    """The order that a relation implies, given each element's distinct successors."""
    if len(elements) <= MAX_DISTINCT:
        return _closure(elements, successors)
    rising = _bottom_up(elements, successors)
    places = np.argsort(rising)
    lower = np.repeat(np.arange(len(rising)), [len(successors[i]) for i in rising])
    upper = places[np.concatenate([successors[i] for i in rising])]
    return Relations(places, np.array([lower, upper]).T)


def _closure(elements: Sequence[Hashable], successors: Sequence[Array]) -> Structure:
    """The transitive closure of a relation, given each element's successors."""
    n = len(elements)
    # Row i has a bit for each element above i. Going down, its successors' rows are ready.
    reach = np.zeros((n, (n + 7) // 8), np.uint8)
    for i in reversed(_bottom_up(elements, successors)):
        direct = np.zeros(n, bool)
        direct[successors[i]] = True
        indirect = np.bitwise_or.reduce(reach[successors[i]], axis=0)
        reach[i] = indirect | np.packbits(direct)
    closure = np.unpackbits(reach, axis=1, count=n).view(bool)
    return Structure.from_closure(np.arange(n), closure)


def _bottom_up(elements: Sequence[Hashable], successors: Sequence[Array]) -> list[int]:
    """The elements' numbers, each before all its successors. A cycle is refused."""
    waiting = np.zeros(len(elements), int)  # By element: its predecessors not yet placed.
    for above in successors:
        waiting[above] += 1
    placed = np.flatnonzero(waiting == 0).tolist()
    for i in placed:  # The list grows as the loop goes.
        above = successors[i]
        waiting[above] -= 1
        placed += above[waiting[above] == 0].tolist()
    if len(placed) < len(elements):
        unplaced = np.flatnonzero(waiting).tolist()
        stuck = {i: [j for j in successors[i] if waiting[j]] for i in unplaced}
        try:
            graphlib.TopologicalSorter(stuck).prepare()
        except graphlib.CycleError as error:
            members = reversed(error.args[1])
            cycle = " < ".join(repr(elements[i]) for i in members)
            raise ValueError(f"the relations have a cycle: {cycle}; remove one of these") from None
    return placed
