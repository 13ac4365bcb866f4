"""The columns of a design matrix. patsy chooses their contrasts, order and names."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import patsy

from .._base.aliases import Array
from .._base.labels import level_codes
from .._base.numbers import finite_numbers
from .._base.options import check_cells
from .._base.rows import listing, refuse_rows
from ._factor import Factor
from ._parsing import Product


class FactorPart(NamedTuple):
    """One factor's share in a column: column `place` of its values, or of its `contrast`."""

    factor: str
    place: int
    #: For a categorical factor: a row for each level.
    contrast: Array | None

    def on(self, values: dict[str, Array]) -> Array:
        """For each row of the factors' values."""
        if self.contrast is None:
            return np.asarray(values[self.factor][:, self.place], float)
        return np.asarray(self.contrast[:, self.place], float).take(values[self.factor])


@dataclass(frozen=True)
class MatrixLayout:
    #: Each column is the product of its parts.
    columns: list[tuple[FactorPart, ...]]
    column_names: list[str]
    term_columns: dict[str, list[int]]
    #: By the name of each categorical factor.
    levels: dict[str, list[Any]]

    @classmethod
    def of(cls, terms: list[Product], factors: list[Factor], strata: Collection[str]) -> Self:
        """The baseline stands for the intercept, and for the main effects of `strata`."""
        if not terms:
            return cls([], [], {}, {})
        absorbed: list[Product] = [(), *((name,) for name in strata)]
        info = _patsy_design([*absorbed, *terms], factors)
        present = {frozenset(term) for term in absorbed + terms}
        constant_sum = {factor.name for factor in factors if _sums_to_one(factor)}

        columns: list[tuple[FactorPart, ...]] = []
        names, term_columns = [], {}
        for term, subterms in info.term_codings.items():
            members = tuple(factor.name() for factor in term.factors)
            if members in absorbed:
                continue
            # Such a basis repeats the term without it, so its first column is the reference.
            repeating = {name for name in constant_sum if frozenset(members) - {name} in present}
            found = [parts for subterm in subterms for parts in _columns_of(subterm, info)]
            first = len(columns)
            for parts, name in zip(found, info.column_names[info.term_slices[term]], strict=True):
                if not any(part.factor in repeating and part.place == 0 for part in parts):
                    columns.append(parts)
                    names.append(name)
            term_columns[":".join(members)] = list(range(first, len(columns)))
        levels = {factor.name: factor.levels for factor in factors if factor.categorical}
        return cls(columns, names, term_columns, levels)

    def read(self, factors: list[Factor], index: pd.Index) -> dict[str, Array]:
        """By factor: the code of each row's level, or its checked numbers as a block."""
        check_cells("the design matrix", len(index) * len(self.columns), "use fewer terms")
        return {factor.name: self._values_of(factor, index) for factor in factors}

    def _values_of(self, factor: Factor, index: pd.Index) -> Array:
        if factor.name in self.levels:
            if factor.recipe is not None:  # These rows were fitted.
                return factor.categories.codes.astype(np.intp)
            return level_codes(factor.values, self.levels[factor.name])
        if factor.is_block:
            infinite = np.isinf(factor.values).any(axis=1)
            refuse_rows(index, infinite, f"{factor.name!r} is infinite", "correct or remove them")
            return factor.values
        column = finite_numbers(factor.values)
        problem = f"{factor.name!r} is missing"
        refuse_rows(index, np.isnan(column), problem, "new rows must be complete")
        return column[:, None]

    def matrix(self, factors: list[Factor], index: pd.Index) -> Array:
        """For the factors that were fitted, or the same on new rows."""
        values = self.read(factors, index)
        matrix = np.empty((len(index), len(self.columns)), order="F")
        for j, column in enumerate(self.each_column(values)):
            matrix[:, j] = column
        return matrix

    def each_column(self, values: dict[str, Array], term: str | None = None) -> Iterator[Array]:
        """All columns, or those of a term, for values that were read. They must not be changed."""
        for j in range(len(self.columns)) if term is None else self.term_columns[term]:
            yield reduce(np.multiply, [part.on(values) for part in self.columns[j]])

    def level_effects(self, term: str) -> tuple[list[Any], Array]:
        """For a factor's main effect: its levels, and for each its row of the design matrix."""
        if term not in self.term_columns or term not in self.levels:
            factors = [name for name in self.term_columns if name in self.levels]
            raise ValueError(
                f"{term!r} is not the main effect of a factor; "
                f"the model has {listing(factors, 10) or 'none'}"
            )
        effects = np.zeros((len(self.levels[term]), len(self.columns)))
        for j in self.term_columns[term]:
            (part,) = self.columns[j]
            assert part.contrast is not None
            effects[:, j] = part.contrast[:, part.place]
        return self.levels[term], effects


def _sums_to_one(factor: Factor) -> bool:
    """As the columns of ``cr(x, df=3)`` do, and a full set of dummies."""
    return factor.is_block and bool(np.abs(factor.values.sum(axis=1) - 1).max() < 1e-9)


def _patsy_design(terms: list[Product], factors: list[Factor]) -> Any:
    """patsy needs only one row, with the levels of each factor."""
    row = {}
    for factor in factors:
        if not factor.categorical:
            row[factor.name] = np.zeros((1, *factor.values.shape[1:]))
            continue
        levels = factor.levels
        if len(levels) < 2:
            raise ValueError(
                f"{factor.name!r} is constant ({listing(levels)}); remove it from the formula"
            )
        cells = len(levels) * max(len(factor.values), len(levels))
        check_cells(f"the dummies of {factor.name!r}", cells, "is it a number or an identifier?")
        contrast = None if factor.coding is None else factor.coding.contrast
        row[factor.name] = patsy.builtins.C(factor.categories[:1], contrast, levels)
    products = [patsy.Term([patsy.LookupFactor(name) for name in term]) for term in terms]
    try:
        infos = patsy.design_matrix_builders([products], lambda: [row], patsy.EvalEnvironment([]))
    except patsy.PatsyError as error:
        raise ValueError(f"cannot code the formula's factors: {error.message}") from None
    except (TypeError, IndexError, AttributeError):  # patsy does not check what a contrast is.
        contrasts = [f.name for f in factors if f.coding and f.coding.contrast is not None]
        raise ValueError(
            f"cannot code {' or '.join(contrasts)}: C() takes a contrast such as Sum, Helmert or "
            "Treatment('a'), or a matrix with a row for each level; give levels as levels=[...]"
        ) from None
    return infos[0]


def _columns_of(subterm: Any, info: Any) -> list[tuple[FactorPart, ...]]:
    """In patsy's order, in which the first factor changes fastest."""
    choices = []
    for factor in subterm.factors:
        contrast = subterm.contrast_matrices.get(factor)
        matrix = None if contrast is None else contrast.matrix
        width = info.factor_infos[factor].num_columns if matrix is None else matrix.shape[1]
        choices.append([FactorPart(factor.name(), place, matrix) for place in range(width)])
    return [parts[::-1] for parts in product(*choices[::-1])]
