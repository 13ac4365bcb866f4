"""Names the levels of a factor, or items, that always win or lose or that no ranking connects."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from .._base.aliases import Array
from .._base.rows import listing
from ..formula._design import Design
from ._rankings import Rankings

_MOST_NAMED = 12


@dataclass(frozen=True)
class Items:
    """A graph with a path from each item to those that some ranking puts above it."""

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
