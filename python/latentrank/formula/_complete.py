"""Drops, and counts, the rows that are incomplete or have no weight."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._base.aliases import Array, Missing
from .._base.numbers import finite_numbers, time_unit
from .._base.options import choice
from .._base.rows import refuse_rows
from ._data import ModelData
from ._design import Design
from ._factor import Factor, Recipe, take_column
from ._groups import Groups
from ._parsing import Product
from ._spelling import Expression
from ._subjects import Subjects
from ._values import ColumnValue
from .expressions._names import Memory, Names
from .terms._variables import Variable


@dataclass(frozen=True)
class Evaluated:
    """An expression on all rows of the data, with what it read and learnt there."""

    expression: Expression
    cells: ColumnValue
    names: Names

    def factor(self, rows: Array | slice, index: pd.Index) -> Factor:
        values = self.cells.at(rows, index)
        memory = self.names.memory
        inputs = {}
        for name, column in self.names.inputs.items():
            is_value = column is self.cells.data
            inputs[name] = values if is_value else take_column(column, rows, index)
        if memory.outside is not None:  # It cannot predict, so it need not keep the caller's data.
            memory = Memory(outside=memory.outside)
        recipe = Recipe(self.expression, memory, inputs)
        name = self.expression.name
        named = values if self.cells.is_block or values.name == name else values.rename(name)
        return Factor(name, named, self.cells.coding, recipe)


@dataclass(frozen=True)
class Terms:
    """Products, and by name each of their factors."""

    products: list[Product]
    evaluated: dict[str, Evaluated]


@dataclass(frozen=True)
class Reading:
    """All that was read, before any incomplete row is dropped."""

    formula: str
    #: These and the weights are for the rows of the subset, which are `rows` of the data.
    response: Variable
    predictor: Variable | None
    weights: pd.Series | None
    rows: Array | slice
    outside_subset: int
    ordinary: Terms
    specials: dict[str, Terms]
    crossed_strata: dict[str, list[str]] = field(default_factory=dict)
    #: By name: the rows of the subset that lack a column which is needed but not used.
    other_gaps: dict[str, Array] = field(default_factory=dict)
    from_arrays: bool = False
    #: On all rows of the data.
    cause: pd.Series | None = None


def refuse_single_cause(cause: object) -> None:
    """One value would be repeated on every row, where the cause of interest was probably meant."""
    if cause is not None and not pd.api.types.is_list_like(cause):
        raise ValueError(
            f"cause={cause!r} must give the cause of every row: a column, or in from_formula its "
            "name; all the causes are estimated at once"
        )


def complete_rows(reading: Reading, missing: Missing) -> ModelData:
    choice("missing", missing, Missing)
    response, predictor = reading.response, reading.predictor
    if not len(response):
        raise ValueError(
            "the subset has no rows" if reading.outside_subset else "the data have no rows"
        )
    weights = None if reading.weights is None else _read_weights(reading.weights)
    incomplete = _incomplete(reading, weights, missing)
    lacking = int(incomplete.sum())
    if "episodes" in reading.specials:
        incomplete = _by_whole_subjects(reading, incomplete, weights)
    weightless = np.zeros(len(response), bool) if weights is None else (weights == 0) & ~incomplete
    if (incomplete | weightless).all():
        raise ValueError(f"no rows are left: all {len(response):,} are missing or have zero weight")

    rows = reading.rows
    if incomplete.any() or weightless.any():
        kept = np.flatnonzero(~incomplete & ~weightless)
        rows = kept if isinstance(rows, slice) else rows[kept]
        response = response.take(kept)
        predictor = None if predictor is None else predictor.take(kept)
        weights = None if weights is None else weights[kept]

    index = response.index
    specials = {
        kind: design_of(terms, rows, index, reading) for kind, terms in reading.specials.items()
    }
    for kind, design in specials.items():
        design.check_labels(dummies=kind == "tvc")
    dropped = {
        "outside the subset": reading.outside_subset,
        "missing": lacking,
        "of the same subjects": int(incomplete.sum()) - lacking,
        "with zero weight": int(weightless.sum()),
    }
    design = design_of(reading.ordinary, rows, index, reading, specials.get("strata"))
    cause = None if reading.cause is None else take_column(reading.cause, rows, index)
    return ModelData(
        reading.formula, response, predictor, design, specials, weights, dropped, cause=cause
    )


def _by_whole_subjects(reading: Reading, incomplete: Array, weights: Array | None) -> Array:
    """Marks every row of a subject that has an incomplete one."""
    ids = next(iter(reading.specials["episodes"].evaluated.values()))
    column = take_column(ids.cells.with_gaps(), reading.rows, reading.response.index)
    # A row with neither an id nor a response, such as a blank line, belongs to nobody.
    owned = column.notna().to_numpy() | ~reading.response.missing
    subjects = Subjects(column[owned].rename(ids.expression.name))
    if weights is not None:
        changes = subjects.varying(weights[owned])
        subjects.refuse(changes, "the weight changes", "give each subject one")
    marked = incomplete.copy()
    marked[owned] = (np.bincount(subjects.codes, incomplete[owned]) > 0)[subjects.codes]
    return marked


def design_of(
    terms: Terms,
    rows: Array | slice,
    index: pd.Index,
    reading: Reading,
    strata: Design | None = None,
) -> Design:
    factors = {name: found.factor(rows, index) for name, found in terms.evaluated.items()}
    crossed = {} if strata is None else reading.crossed_strata
    if strata is not None:
        for name, arguments in crossed.items():
            parts = [factor for factor in strata.factors if factor.name in arguments]
            factors[name] = Groups.of(parts).as_factor(name, index)
    names = dict.fromkeys(name for term in terms.products for name in term)
    return Design(
        terms.products, [factors[name] for name in names], index, crossed, reading.from_arrays
    )


def _read_weights(column: pd.Series) -> Array:
    if time_unit(column) != "numbers":
        raise ValueError(f"the weights {column.name!r} hold {time_unit(column)}; give numbers")
    values = finite_numbers(column)
    problem = f"the weights {column.name!r} are negative"
    refuse_rows(column.index, values < 0, problem, "weights count rows")
    return values


def _incomplete(reading: Reading, weights: Array | None, missing: Missing) -> Array:
    """Which rows of the subset lack anything."""
    variables = [v for v in (reading.response, reading.predictor) if v is not None]
    gaps = [(variable.name, variable.missing) for variable in variables]
    for terms in (reading.ordinary, *reading.specials.values()):
        for name, found in terms.evaluated.items():
            if found.cells.missing is not None:
                gaps.append((name, found.cells.missing[reading.rows]))
    gaps += reading.other_gaps.items()
    if weights is not None:
        gaps.append(("the weight", np.isnan(weights)))

    if missing == "raise":
        remedy = "fill them in or pass missing='drop'"
        for name, gap in gaps:
            refuse_rows(reading.response.index, gap, f"{name} is missing", remedy)
    incomplete = np.logical_or.reduce([gap for _, gap in gaps])
    if incomplete.all():
        causes = ", ".join(name for name, gap in gaps if gap.any())
        raise ValueError(f"no rows are left: all {len(incomplete):,} are missing in {causes}")
    return incomplete
