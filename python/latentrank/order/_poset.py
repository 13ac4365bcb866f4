"""The public face of a partial order."""

import itertools
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _core
from .._base.aliases import Array, Closed, Column, Seed
from .._base.columns import read_together, table_columns
from .._base.numbers import rankable
from .._base.options import choice, whole_number
from .._base.rows import listing, refuse_rows
from .._base.storage import Savable
from .._base.work import Work
from ..plotting import _orders as plots
from ..plotting._style import Axes
from ._counting import CountEstimate, count_extensions, estimate_count
from ._diagnostics import Diagnostics
from ._interval_order import IntervalOrder
from ._keys import Keys, read_ends
from ._ranks import Average, Averager, draw_ranks
from ._samplers import SamplerOption
from ._split import Kind, extent
from ._structure import Order, Structure, as_structure, check_distinct, order_from_edges

#: The most boxes in a Hasse diagram.
_MAX_BOXES = 300


@dataclass(frozen=True)
class PosetSample(Savable):
    """Linear extensions drawn by :meth:`Poset.sample`.

    Attributes
    ----------
    ranks : ndarray
        One row a draw and one column an element. Ranks count from 1 at the bottom.
    log_weights : ndarray or None
        For a weighted sampler, the log of 1 / (the chance of each draw).
    diagnostics : Diagnostics
        The sampler that ran, and how far its draws can be trusted.
    """

    ranks: Array = field(repr=False)
    log_weights: Array | None = field(repr=False)
    diagnostics: Diagnostics


class Poset(Savable):
    """A finite partial order. Make one with a ``from_`` method.

    Examples
    --------
    >>> poset = lr.Poset.from_relations([("a", "b"), ("c", "d")])
    >>> poset.count_extensions()
    6
    >>> poset.expected_ranks().round(2).tolist()
    [1.67, 3.33, 1.67, 3.33]
    >>> poset.sample(1000, rng=1).ranks.shape
    (1000, 4)
    """

    def __init__(self, structure: Order, elements: Iterable[Hashable]) -> None:
        if not isinstance(structure, Order):
            raise TypeError("make a Poset with Poset.from_relations or another from_ method")
        self._structure = structure
        self._elements = _distinct(elements, len(structure))

    @classmethod
    def from_relations(
        cls, pairs: Iterable[tuple[Hashable, Hashable]], elements: Iterable[Hashable] | None = None
    ) -> Self:
        """The order that pairs ``(lower, upper)`` imply.

        Parameters
        ----------
        pairs : iterable of pairs
            The relations. They need not be transitive, but must have no cycle.
        elements : iterable, optional
            All elements, in the order for results. By default those of `pairs`, as they appear.

        Returns
        -------
        Poset
            The transitive closure of the pairs.
        """
        rows = pairs.to_numpy() if isinstance(pairs, pd.DataFrame) else pairs
        if isinstance(rows, np.ndarray):
            rows = rows.tolist()
        edges = [tuple(row) for row in rows]
        odd = [edge for edge in edges if len(edge) != 2]
        if odd:
            raise ValueError(f"each relation must be a pair (lower, upper), unlike {listing(odd)}")
        seen = dict.fromkeys(label for edge in edges for label in edge)
        labels = _distinct(seen if elements is None else elements)
        place = {label: i for i, label in enumerate(labels)}
        unknown = [label for label in seen if label not in place]
        if unknown:
            raise ValueError(
                f"the relations name {listing(unknown)}, not among the elements; add them"
            )
        above: list[set[int]] = [set() for _ in labels]
        for lower, upper in edges:
            above[place[lower]].add(place[upper])
        successors = [np.array(sorted(places), int) for places in above]
        return cls(order_from_edges(labels, successors), labels)

    @classmethod
    def from_matrix(cls, precedes: Any, elements: Iterable[Hashable] | None = None) -> Self:
        """The order that a 0/1 matrix implies.

        Parameters
        ----------
        precedes : array_like
            Entry (i, j) says that i is below j. The diagonal is ignored.
        elements : iterable, optional
            The labels. By default a data frame's index, or 0, 1, ...

        Returns
        -------
        Poset
            The transitive closure of the matrix.
        """
        shape = np.shape(precedes)
        if len(shape) != 2 or shape[0] != shape[1]:
            raise ValueError(f"precedes must be a square matrix, not of shape {shape}")
        n = shape[0]
        check_distinct(n)
        if isinstance(precedes, pd.DataFrame):
            if set(precedes.columns) == set(precedes.index):
                precedes = precedes[precedes.index]
            elements = precedes.index if elements is None else elements
        matrix = np.asarray(precedes)
        labels = _distinct(range(n) if elements is None else elements, n)
        bad = np.asarray(((matrix != 0) & (matrix != 1)).any(axis=1))
        refuse_rows(
            pd.RangeIndex(n), bad, "precedes has entries other than 0 and 1", "correct them"
        )
        successors = [
            np.setdiff1d(np.flatnonzero(row), [i], assume_unique=True)
            for i, row in enumerate(matrix)
        ]
        return cls(order_from_edges(labels, successors), labels)

    @classmethod
    def from_intervals(
        cls,
        left: Column,
        right: Column,
        *,
        closed: Closed = "right",
        elements: Iterable[Hashable] | None = None,
    ) -> Self:
        """The order in which an interval is below those that lie wholly to its right.

        Parameters
        ----------
        left, right : array_like
            The ends, as for :class:`Interval`.
        closed : {"right", "left", "both", "neither"}
            The ends that belong to each interval.
        elements : iterable, optional
            The labels. By default the columns' index, or 0, 1, ...

        Returns
        -------
        Poset
            An interval order, held in memory proportional to its size.
        """
        choice("closed", closed, Closed)
        (lefts, rights), _ = read_together({"left": left, "right": right})
        ends, missing, _ = read_ends(lefts, rights, closed)
        labels = _row_labels([lefts, rights], missing, elements)
        keys = Keys.of(ends)
        return cls(Structure.from_keys(keys.low, keys.high), labels)

    @classmethod
    def from_dominance(cls, columns: Any, *, elements: Iterable[Hashable] | None = None) -> Self:
        """The order in which a row is below another if no column is larger and one is smaller.

        Parameters
        ----------
        columns : DataFrame, 2-D array, or list or dict of columns
            Numbers or ordered categories. An array or a frame has one row an element.
        elements : iterable, optional
            The labels. By default the frame's index, or 0, 1, ...

        Returns
        -------
        Poset
            Equal rows are tied: their order is unknown.
        """
        if isinstance(columns, Mapping):
            columns = pd.DataFrame(columns)
        listed = columns if isinstance(columns, list | tuple) else [columns]
        series, _ = read_together(name_indicators(listed))
        values, missing = read_indicators(series)
        labels = _row_labels(series, missing, elements)
        return cls(Structure.from_dominance(values), labels)

    @classmethod
    def from_networkx(cls, graph: Any) -> Self:
        """The order that a directed graph implies.

        Parameters
        ----------
        graph : networkx.DiGraph
            Edges point from lower to higher elements.

        Returns
        -------
        Poset
            The transitive closure of the graph.
        """
        if not hasattr(graph, "is_directed") or not graph.is_directed():
            raise ValueError("the graph must be a directed networkx graph")
        return cls.from_relations(graph.edges(), graph.nodes)

    @property
    def elements(self) -> tuple[Hashable, ...]:
        """The labels, in the order of every result's rows or columns."""
        return self._elements

    def __len__(self) -> int:
        return len(self._elements)

    def __repr__(self) -> str:
        return f"<Poset of {len(self):,} elements: {listing(self._elements)}>"

    @property
    def height(self) -> int:
        """The number of elements in a longest chain."""
        return extent(self._structure, lambda part: part.native.height(), (Kind.CHAIN, Kind.SERIES))

    @property
    def width(self) -> int:
        """The number of elements in a largest antichain."""
        return extent(self._structure, Structure.width, (Kind.TIE, Kind.PARALLEL))

    @property
    def is_interval_order(self) -> bool:
        """Whether some set of intervals has this order, however the poset was made."""
        return structure_of(self).closure is None

    def interval_order(self) -> IntervalOrder:
        """The maximal antichains and covers of an interval order."""
        order = structure_of(self)
        if order.closure is None:
            return IntervalOrder(order, self._elements)
        rows = [np.argmax(order.first == code) for code in _unrelated_pairs(order.closure)]
        a, b, c, d = (repr(self._elements[row]) for row in rows)
        raise ValueError(
            f"this is not an interval order: {a} < {b} and {c} < {d}, "
            "with no relation between the pairs"
        )

    def closure(self) -> Array:
        """The boolean matrix whose entry (i, j) says that element i is below element j."""
        return structure_of(self).precedes()

    def reduction(self) -> list[tuple[Hashable, Hashable]]:
        """The fewest pairs ``(lower, upper)`` that imply the order: its Hasse diagram."""
        covers = structure_of(self).native.covers().tolist()
        return [(self._elements[lower], self._elements[upper]) for lower, upper in sorted(covers)]

    def to_networkx(self) -> Any:
        """The Hasse diagram as a ``networkx.DiGraph``, with edges pointing up."""
        import networkx

        graph = networkx.DiGraph()
        graph.add_nodes_from(self._elements)
        graph.add_edges_from(self.reduction())
        return graph

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the Hasse diagram, with interchangeable elements in one box.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        order = structure_of(self)
        _, leaders = np.unique(order.classes, return_index=True)
        if len(leaders) > _MAX_BOXES:
            raise _core.LimitError(
                f"a Hasse diagram is limited to {_MAX_BOXES} distinct elements, "
                f"not {len(leaders):,}"
            )
        labels = []
        for leader in leaders:
            members = np.flatnonzero(order.classes == order.classes[leader])
            label = ", ".join(str(self._elements[i]) for i in members[:3])
            if len(members) > 3:
                label += f" +{len(members) - 3}"
            labels.append(label)
        return plots.hasse(labels, order.take(leaders).native.covers(), ax)

    def count_extensions(self, *, progress: bool | None = None) -> int:
        """The exact number of linear extensions.

        Parameters
        ----------
        progress : bool, optional
            Whether to show a progress bar. By default it appears after two seconds.

        Returns
        -------
        int
            The count.

        Raises
        ------
        LimitError
            If counting is out of reach. :meth:`estimate_count` then applies.
        """
        return count_extensions(self._structure, Work.of(progress=progress))

    def estimate_count(
        self,
        *,
        draws: int = 10_000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CountEstimate:
        """Estimate the number of linear extensions, adding one element at a time.

        The order is first split into parallel and series parts. Chains, ties and parts that are
        cheap to count add no error.

        Parameters
        ----------
        draws : int
            Gibbs draws for each element, at least 1,000.
        rng, n_jobs, progress
            The seed, the number of threads, and whether to show progress.

        Returns
        -------
        CountEstimate
            The log of the count and its error.
        """
        draws = whole_number("draws", draws, 1000)
        return estimate_count(self._structure, draws, Work.of(rng, n_jobs, progress))

    def extensions(self) -> Iterator[tuple[Hashable, ...]]:
        """Yield every linear extension once, as the elements from bottom to top."""
        cursor = _core.Extensions(structure_of(self).native)
        while True:
            yield tuple(self._elements[i] for i in np.argsort(cursor.ranks()))
            if not cursor.advance():
                return

    def sample(
        self,
        draws: int,
        sampler: SamplerOption = "auto",
        rng: Seed = None,
        *,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> PosetSample:
        """Draw linear extensions uniformly, or with weights that make them so.

        Parameters
        ----------
        draws : int
            The number of draws.
        sampler : str or Sampler
            See :class:`Sampler`. Draws are independent under "exact", "perfect" and "huber".
        rng, n_jobs, progress
            The seed, the number of threads, and whether to show progress.

        Returns
        -------
        PosetSample
            The ranks, any weights, and diagnostics.
        """
        work = Work.of(rng, n_jobs, progress)
        draws = whole_number("draws", draws)
        result, diagnostics = draw_ranks(self._structure, draws, sampler, work)
        return PosetSample(result.ranks, result.log_weights, diagnostics)

    def rank_probabilities(
        self,
        *,
        draws: int = 10_000,
        sampler: SamplerOption = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The share of extensions in which each element has each rank.

        Parameters
        ----------
        draws : int
            The number of draws, if the answer is not exact.
        sampler : str or Sampler
            "auto" is exact where the counting table of each part allows, and "exact" insists on
            that. Any other sampler estimates the shares.
        rng, n_jobs, progress
            The seed, the number of threads, and whether to show progress.

        Returns
        -------
        DataFrame
            Elements by ranks. The heading and ``attrs["method"]`` say how it was got, and
            ``attrs["mcse"]`` is the largest Monte Carlo error.
        """
        averager = Averager(draws, sampler, Work.of(rng, n_jobs, progress))
        found = averager.rank_probabilities(self._structure)
        return self._table(found, pd.RangeIndex(1, len(self) + 1), "rank")

    def precedence_proportions(
        self,
        *,
        draws: int = 10_000,
        sampler: SamplerOption = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The share of extensions in which the row's element is below the column's.

        Parameters
        ----------
        draws, sampler, rng, n_jobs, progress
            As for :meth:`rank_probabilities`.

        Returns
        -------
        DataFrame
            Elements by elements, with the ``attrs`` of :meth:`rank_probabilities`.
        """
        averager = Averager(draws, sampler, Work.of(rng, n_jobs, progress))
        found = averager.precedence_proportions(self._structure)
        return self._table(found, self._index(), "below")

    def expected_ranks(
        self,
        *,
        draws: int = 10_000,
        sampler: SamplerOption = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.Series:
        """Each element's mean rank over the extensions.

        Parameters
        ----------
        draws, sampler, rng, n_jobs, progress
            As for :meth:`rank_probabilities`.

        Returns
        -------
        Series
            By element, with the ``attrs`` of :meth:`rank_probabilities`.
        """
        averager = Averager(draws, sampler, Work.of(rng, n_jobs, progress))
        found = averager.expected_ranks(self._structure)
        return self._series(found.values, "expected rank", found.attrs())

    def crf_ranks(
        self,
        *,
        draws: int = 10_000,
        sampler: SamplerOption = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.Series:
        """Ranks by the cumulative-rank-frequency ordering of Patil and Taillie (2004).

        Parameters
        ----------
        draws, sampler, rng, n_jobs, progress
            As for :meth:`rank_probabilities`.

        Returns
        -------
        Series
            By element. Those that the ordering cannot separate share their average rank.
        """
        averager = Averager(draws, sampler, Work.of(rng, n_jobs, progress))
        ranks, exact = averager.crf_ranks(structure_of(self))
        return self._series(ranks, "CRF rank", {"method": "exact" if exact else "Monte Carlo"})

    def _index(self) -> pd.Index:
        return pd.Index(list(self._elements), tupleize_cols=False)

    def _series(self, values: Array, heading: str, attrs: dict[str, Any]) -> pd.Series:
        series = pd.Series(values, self._index(), name=f"{heading} ({attrs['method']})")
        series.attrs = attrs
        return series

    def _table(self, found: Average, columns: pd.Index, heading: str) -> pd.DataFrame:
        attrs = found.attrs()
        columns = columns.rename(f"{heading} ({attrs['method']})")
        frame = pd.DataFrame(found.values, self._index(), columns)
        frame.attrs = attrs
        return frame


def structure_of(poset: Poset) -> Structure:
    """The order on the poset's elements, for the layers above."""
    return as_structure(poset._structure)


def name_indicators(columns: Sequence[Column]) -> dict[str, Column]:
    """The columns of a dominance order, under default names. A table stands for its columns."""
    if len(columns) == 1 and len(getattr(columns[0], "shape", ())) == 2:
        columns = table_columns(columns[0])
    if not columns:
        raise ValueError("Dominance() needs at least one column")
    return {f"x{j + 1}": column for j, column in enumerate(columns)}


def read_indicators(columns: list[pd.Series]) -> tuple[Array, Array]:
    """The values, with a column for each indicator, and which rows lack any."""
    values = np.column_stack([rankable(column) for column in columns])
    return values, np.asarray(np.isnan(values).any(axis=1))


def _unrelated_pairs(closure: Array) -> tuple[int, int, int, int]:
    """Classes a < b and c < d with no relation between the pairs. No interval order has them."""
    # Some two neighbours by number of predecessors have predecessors that are not nested.
    by_predecessors = np.argsort(closure.sum(axis=0), kind="stable")
    for b, d in itertools.pairwise(by_predecessors):
        only_below_b = closure[:, b] > closure[:, d]
        if only_below_b.any():
            break
    only_below_d = closure[:, d] > closure[:, b]
    a = int(np.argmax(only_below_b))
    c = int(np.argmax(only_below_d))
    return a, b, c, d


def _row_labels(
    columns: list[pd.Series], missing: Array, elements: Iterable[Hashable] | None
) -> tuple[Hashable, ...]:
    """The elements of a poset that has one for each row of `columns`."""
    index = columns[0].index
    names = " or ".join(str(column.name) for column in columns)
    refuse_rows(index, missing, f"{names} is missing", "drop those rows first")
    if elements is None:
        elements = index if index.is_unique else range(len(index))
    return _distinct(elements, len(index))


def _distinct(elements: Iterable[Hashable], size: int | None = None) -> tuple[Hashable, ...]:
    labels = tuple(elements.tolist() if isinstance(elements, np.ndarray) else elements)
    if not labels:
        raise ValueError("a poset needs at least one element")
    if size is not None and len(labels) != size:
        raise ValueError(f"elements has {len(labels):,} labels for {size:,} elements")
    if len(set(labels)) < len(labels):
        repeated = [label for label, count in Counter(labels).items() if count > 1]
        raise ValueError(f"elements must be distinct, but {listing(repeated)} are repeated")
    return labels
