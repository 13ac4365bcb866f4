"""The ordinary terms of a right-hand side, or the arguments of strata(), cluster() or offset()."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from .._base.aliases import Array
from .._base.storage import Stored
from ._factor import Factor
from ._matrix import MatrixLayout
from ._parsing import Product


@dataclass(frozen=True, eq=False)
class Design(Stored):
    """Products of factors, on the rows that a model uses."""

    terms: list[Product]
    factors: list[Factor]
    index: pd.Index
    #: By the name of each factor that is a strata(): the names of its arguments.
    crossed_strata: dict[str, list[str]] = field(default_factory=dict)
    #: Whether its columns were given as arrays, so that new rows may be a plain array too.
    from_arrays: bool = False

    @cached_property
    def layout(self) -> MatrixLayout:
        return MatrixLayout.of(self.terms, self.factors, self.crossed_strata)

    def matrix(self) -> Array:
        """The design matrix, which has no intercept."""
        return self.layout.matrix(self.factors, self.index)

    def sparse_matrix(self) -> sparse.csr_array:
        """The same, holding only the entries that are not 0."""
        values, blocks = self.layout.read(self.factors, self.index), []
        for term, columns in self.layout.term_columns.items():
            if term in self.layout.levels:  # Each row is its level's, which saves a pass a column.
                _, effects = self.layout.level_effects(term)
                blocks.append(sparse.csr_array(effects[:, columns])[values[term]])
            elif columns:
                each = [_sparse_column(column) for column in self.layout.each_column(values, term)]
                blocks.append(sparse.hstack(each, format="csc").tocsr())
        return blocks[0] if len(blocks) == 1 else sparse.hstack(blocks, format="csr")

    def each_column(self) -> Iterator[Array]:
        """The columns of that matrix, without holding them all."""
        return self.layout.each_column(self.layout.read(self.factors, self.index))

    def nonzero_share(self) -> float:
        """The share of that matrix's entries that are not 0, judged by some thousand rows."""
        values = self.layout.read(self.factors, self.index)
        some = {name: whole[:: len(whole) // 1000 + 1] for name, whole in values.items()}
        return float(np.mean([column != 0 for column in self.layout.each_column(some)]))

    @property
    def column_names(self) -> list[str]:
        return self.layout.column_names

    @property
    def term_columns(self) -> dict[str, list[int]]:
        """The columns of each term: main effects first, and otherwise in the formula's order."""
        names = [":".join(term) for term in sorted(self.terms, key=len)]
        return {name: self.layout.term_columns[name] for name in names}

    @property
    def highest_terms(self) -> list[str]:
        """The terms that are not part of another."""
        sets = [set(term) for term in self.terms]
        highest = [term for term in self.terms if not any(set(term) < other for other in sets)]
        return [":".join(term) for term in sorted(highest, key=len)]

    def take(self, rows: Array) -> "Design":
        """For some of the rows. It cannot read new ones."""
        factors = [Factor(f.name, f.values.take(rows, axis=0), f.coding) for f in self.factors]
        return Design(self.terms, factors, self.index[rows])

    def check_labels(self, *, dummies: bool) -> None:
        for factor in self.factors:
            if factor.name not in self.crossed_strata:
                factor.check_labels(dummies=dummies)

    def conform(self, column: pd.Series) -> pd.Series:
        """A column of new rows, as this design reads it."""
        return column


def _sparse_column(column: Array) -> sparse.csc_array:
    rows = np.flatnonzero(column != 0).astype(np.int32)
    bounds = np.array([0, len(rows)], np.int32)
    return sparse.csc_array((column[rows], rows, bounds), (len(column), 1))
