"""Reads an order from a list of pairs or a matrix, and refuses cycles."""

import graphlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.aliases import Array
from .._base.storage import Stored
from ._structure import MAX_DISTINCT, Structure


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


def as_structure(order: Structure | Relations) -> Structure:
    """The order, for work that cannot be done one part at a time."""
    if isinstance(order, Relations):
        raise _core.LimitError(
            f"the order has {len(order):,} elements, past the limit of {MAX_DISTINCT:,} for this. "
            "Counts, expected ranks and sample() with sampler='auto' have no such limit"
        )
    return order


def order_from_edges(
    elements: Sequence[Hashable], successors: Sequence[Array]
) -> Structure | Relations:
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
