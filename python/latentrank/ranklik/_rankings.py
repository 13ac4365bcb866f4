"""The rows as independent rankings, each with a connected order, and the items they compare."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.aliases import Array
from .._base.rows import listing
from ..formula._data import ModelData
from ..formula._design import Design
from ..order._structure import Structure

#: A predictor of unit variance that varies by less within rankings does not vary in them. The
#: square of this is still well above the rounding error of a sum of squares.
UNSEEN = 1e-5
_MOST_NAMED = 12


@dataclass(frozen=True, eq=False)
class Rankings:
    """Rows that are alike in order and predictor are copies of one *unit*.

    A row that is ordered against no other says nothing, and belongs to no unit.
    """

    #: The first unit of each ranking, and then the number of units.
    starts: Array
    #: By unit: one of its rows; its total weight; and its first and last maximal antichain,
    #: numbered within its ranking.
    rows: Array
    copies: Array
    first: Array
    last: Array
    #: By ranking, if it is not an interval order: the order of its units.
    general: dict[int, Structure]
    #: By row: its unit, or -1.
    unit_of_row: Array

    def __len__(self) -> int:
        return len(self.starts) - 1

    @classmethod
    def of(cls, data: ModelData, order: Structure) -> Self:
        divide = _intervals if order.closure is None else _components
        ranking, first, last, closures = divide(data, order)
        rows = np.flatnonzero(ranking >= 0)
        if not len(rows):
            raise ValueError(
                f"no row of {data.response.name} is known to be below another of its stratum, "
                "so there is nothing to fit; each level of strata() must hold a whole ranking"
            )
        places = int(last.max()) + 1
        kinds = (ranking.astype(np.int64) * places + last) * places + first
        rows = rows[np.argsort(kinds[rows], kind="stable")]
        is_new = np.diff(kinds[rows], prepend=-1) != 0
        if not is_new.all():
            rows, is_new = _part_by_predictor(data, rows, kinds)

        unit_of_row = np.full(len(data), -1)
        unit_of_row[rows] = np.cumsum(is_new) - 1
        weights = None if data.weights is None else data.weights[rows]
        copies = np.bincount(unit_of_row[rows], weights)
        rows = rows[is_new]
        starts = np.flatnonzero(np.diff(ranking[rows], prepend=-1, append=-1))
        general = {}
        for number, closure in closures.items():
            classes = first[rows[starts[number] : starts[number + 1]]]
            general[number] = Structure(classes, classes, closure)
        return cls(starts, rows, copies, first[rows], last[rows], general, unit_of_row)

    @cached_property
    def sizes(self) -> Array:
        """By ranking: its individuals."""
        return np.add.reduceat(self.copies, self.starts[:-1])

    @property
    def antichains(self) -> int:
        """The maximal antichains of the interval orders: one an individual, if nothing is tied."""
        counts = self.last[self.starts[1:] - 1] + 1
        return int(np.delete(counts, list(self.general)).sum())

    @cached_property
    def ranking_of_unit(self) -> Array:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @cached_property
    def is_highest(self) -> Array:
        """By unit of an interval order: whether none is known to lie above it."""
        return self.last == np.maximum.reduceat(self.last, self.starts[:-1])[self.ranking_of_unit]

    @cached_property
    def copies_below(self) -> Array:
        """By unit: the individuals that are known to lie below it."""
        ranking = self.ranking_of_unit
        origin = ranking * (int(self.last.max()) + 1)
        # The units are sorted by ranking, and then by their last antichain.
        totals = np.r_[0, np.cumsum(self.copies)]
        ended = np.searchsorted(origin + self.last, origin + self.first)
        below = totals[ended] - totals[self.starts[ranking]]
        for number, order in self.general.items():
            units = slice(self.starts[number], self.starts[number + 1])
            assert order.closure is not None
            by_class = np.bincount(order.first, self.copies[units])
            below[units] = (by_class @ order.closure)[order.first]
        return below

    def individuals(self, number: int) -> Structure:
        """The order of one ranking, with each unit repeated as often as it has copies."""
        units = np.arange(self.starts[number], self.starts[number + 1])
        units = np.repeat(units, self.copies[units].astype(int))
        closure = self.general[number].closure if number in self.general else None
        return Structure(self.first[units], self.last[units], closure)

    def covers(self, number: int) -> Array:
        """The pairs of units in one ranking of which the second lies directly above the first."""
        start, stop = self.starts[number : number + 2]
        intervals = Structure(self.first[start:stop], self.last[start:stop])
        return start + self.general.get(number, intervals).native.covers()

    @cached_property
    def edges(self) -> Array:
        """Lower and upper ends of edges whose paths are the order.

        Nodes past the units are gates: one lies between each two antichains of an interval order.
        """
        units, ranking = len(self.rows), self.ranking_of_unit
        is_interval = ~np.isin(ranking, list(self.general))
        gate = units + self.starts[ranking]  # A ranking has fewer gates than units.
        ending = np.flatnonzero(is_interval & ~self.is_highest)
        starting = np.flatnonzero(is_interval & (self.first > 0))
        inner = ending[self.last[ending] > 0]
        above_inner = (gate + self.last)[inner]
        lower = [ending, (gate + self.first - 1)[starting], above_inner - 1]
        upper = [(gate + self.last)[ending], starting, above_inner]
        covers = [self.covers(number).T for number in self.general]
        return np.hstack([[np.concatenate(lower), np.concatenate(upper)], *covers])


@dataclass(frozen=True)
class Items:
    """The levels of a factor, with a path from each to those that some ranking puts above it.

    It names the items that always win or lose, and those that no ranking connects.
    """

    name: str
    labels: list[Any]
    #: Its first nodes are the items.
    graph: sparse.csr_array

    @classmethod
    def each_of(cls, design: Design, rankings: Rankings) -> Iterator[Self]:
        """For every factor whose main effect gives each level an effect of its own."""
        columns = design.layout.term_columns
        for factor in design.factors:
            labels = design.layout.levels.get(factor.name)
            if labels is None or len(columns.get(factor.name, ())) < len(labels) - 1:
                continue
            gates = len(labels) + np.arange(len(rankings.rows))
            node = np.r_[factor.categories.codes[rankings.rows], gates]
            lower, upper = rankings.edges
            edges = np.ones(len(lower), bool), (node[lower], node[upper])
            yield cls(factor.name, labels, sparse.csr_array(edges, shape=(gates[-1] + 1,) * 2))

    def _largest_group(self, connection: str) -> Array:
        _, groups = csgraph.connected_components(self.graph, connection=connection)
        groups = groups[: len(self.labels)]
        return groups == np.bincount(groups).argmax()

    def _named(self, chosen: Array) -> str:
        return listing([self.labels[j] for j in np.flatnonzero(chosen)], _MOST_NAMED)

    @property
    def are_compared(self) -> bool:
        """Whether any two of them are."""
        return self._largest_group("weak").sum() > 1

    def unconnected(self) -> str | None:
        main = self._largest_group("weak")
        if main.all():
            return None
        return (
            f"no ranking connects {self._named(~main)} with the other levels of {self.name}, "
            "so the data cannot compare them"
        )

    def one_sided(self) -> str | None:
        """Two levels are one coefficient, which the caller can name as well."""
        main = self._largest_group("strong")
        if main.all() or len(main) == 2:
            return None
        reached = csgraph.breadth_first_order(self.graph.T, main.argmax(), True, False)
        is_lower = np.isin(np.arange(len(main)), reached) & ~main
        sides = {"smaller": ~main & ~is_lower, "larger": is_lower}
        claims = [
            f"{self._named(chosen)} never {'has' if chosen.sum() == 1 else 'have'} a {side} value"
            for side, chosen in sides.items()
            if chosen.any()
        ]
        return f"in {self.name}, {' and '.join(claims)} than the other levels"


#: By row: its ranking, or -1, and its first and last antichain or twice its class. Then by ranking,
#: for those that are not interval orders, the relation among the classes.
_Division = tuple[Array, Array, Array, dict[int, Array]]


def _intervals(data: ModelData, order: Structure) -> _Division:
    """An interval order is connected but for the rows that overlap all others."""
    strata = data.strata.codes
    stacked = order.take(np.arange(len(data)), strata) if strata.any() else order
    stratum_of_antichain = np.empty(int(stacked.last.max()) + 1, strata.dtype)
    stratum_of_antichain[stacked.last] = strata
    antichains = np.bincount(stratum_of_antichain)
    origin = (np.cumsum(antichains) - antichains)[strata]
    first, last = stacked.first - origin, stacked.last - origin
    is_ordered = (first > 0) | (last < antichains[strata] - 1)
    return np.where(is_ordered, strata, -1), first, last, {}


def _components(data: ModelData, order: Structure) -> _Division:
    ranking = np.full(len(data), -1)
    first, last = np.zeros((2, len(data)), int)
    closures = {}
    count = 0
    assert order.closure is not None
    for rows in data.strata.rows():
        classes, class_of_row = np.unique(order.first[rows], return_inverse=True)
        related = order.closure[np.ix_(classes, classes)]
        _, component = csgraph.connected_components(sparse.csr_array(related), directed=False)
        for each in np.flatnonzero(np.bincount(component) > 1):
            members = rows[component[class_of_row] == each]
            part = order.part(members)
            ranking[members], first[members], last[members] = count, part.first, part.last
            if part.closure is not None:
                closures[count] = np.ascontiguousarray(part.closure)
            count += 1
    return ranking, first, last, closures


def _part_by_predictor(data: ModelData, rows: Array, kinds: Array) -> tuple[Array, Array]:
    """The rows in an order that the frame's own cannot change, and which of them open a unit."""
    x = data.design.sparse_matrix()
    offset = np.broadcast_to(data.offset(), len(data))
    # It is unlikely that different rows share this mixture. If they do they are still not merged.
    mixture = x @ np.random.default_rng(0).uniform(1, 2, x.shape[1]) + offset
    rows = rows[np.lexsort((mixture[rows], kinds[rows]))]
    changes = x[rows[1:]] - x[rows[:-1]]
    differs = (np.diff(changes.indptr) > 0) | (np.diff(offset[rows]) != 0)
    return rows, np.r_[True, differs | (np.diff(kinds[rows]) != 0)]
