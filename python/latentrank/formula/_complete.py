"""Drops, and counts, the rows that are incomplete or have no weight."""

from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd

from .._base.aliases import Array, Missing
from .._base.columns import take_rows
from .._base.numbers import finite_numbers, time_unit
from .._base.options import choice
from .._base.rows import refuse_rows
from ._data import ModelData
from ._design import Design
from ._factor import Factor, Recipe
from ._groups import Groups
from ._parsing import Product
from ._spelling import Expression
from ._subjects import Subjects
from ._values import ColumnValue, either
from .expressions._names import Memory, Names
from .terms._variables import Variable


@dataclass(frozen=True)
class Evaluated:
    """An expression on all rows of the data, with what it read and learnt there."""

    expression: Expression
    cells: ColumnValue
    names: Names

    def factor(self, rows: Array | slice, index: pd.Index) -> Factor:
        name, values = self.expression.name, self.cells.at(rows, index)
        inputs = {}
        for source, column in self.names.inputs.items():
            is_value = column is self.cells.data
            inputs[source] = values if is_value else take_rows(column, rows, index)
        memory = self.names.memory
        if memory.outside is not None:  # It cannot predict, so it need not keep the caller's data.
            memory = Memory(outside=memory.outside)
        named = values if self.cells.is_block or values.name == name else values.rename(name)
        return Factor(name, named, self.cells.coding, Recipe(self.expression, memory, inputs))


@dataclass(frozen=True)
class Reading:
    """All that was read, before any incomplete row is dropped."""

    formula: str
    #: These are for the rows of the subset, which are `rows` of the data.
    response: Variable
    predictor: Variable | None
    #: These are for all rows. `ordinary` has the factors of `terms`.
    weights: pd.Series | None
    ordinary: list[Evaluated]
    specials: dict[str, list[Evaluated]]
    cause: pd.Series | None
    terms: list[Product]
    rows: Array | slice = field(default_factory=lambda: slice(None))
    outside_subset: int = 0
    crossed_strata: dict[str, list[str]] = field(default_factory=dict)
    #: Columns that a row must have, although they are not used.
    unused: list[Evaluated] = field(default_factory=list)
    from_arrays: bool = False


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
        whole = "the subset has" if reading.outside_subset else "the data have"
        raise ValueError(f"{whole} no rows")
    weights = _read_weights(reading)
    incomplete = _incomplete(reading, weights, missing)
    lacking = int(incomplete.sum())
    if "episodes" in reading.specials:
        incomplete = _by_whole_subjects(reading, incomplete, weights)
    weightless = np.zeros(len(response), bool) if weights is None else (weights == 0) & ~incomplete
    kept = np.flatnonzero(~incomplete & ~weightless)
    if not len(kept):
        raise ValueError(f"no rows are left: all {len(response):,} are missing or have zero weight")

    rows = reading.rows
    if len(kept) < len(response):
        rows = kept if isinstance(rows, slice) else rows[kept]
        response = response.take(kept)
        predictor = None if predictor is None else predictor.take(kept)
        weights = None if weights is None else weights[kept]

    dropped = {
        "outside the subset": reading.outside_subset,
        "missing": lacking,
        "of the same subjects": int(incomplete.sum()) - lacking,
        "with zero weight": int(weightless.sum()),
    }
    design, specials = _designs(reading, rows, response.index)
    cause = None if reading.cause is None else take_rows(reading.cause, rows, response.index)
    formula = reading.formula
    return ModelData(formula, response, predictor, design, specials, weights, dropped, cause=cause)


def _by_whole_subjects(reading: Reading, incomplete: Array, weights: Array | None) -> Array:
    """Marks every row of a subject that has an incomplete one."""
    ids = reading.specials["episodes"][0]
    column = take_rows(ids.cells.with_gaps(), reading.rows, reading.response.index)
    # A row with neither an id nor a response, such as a blank line, belongs to nobody.
    owned = column.notna().to_numpy() | ~reading.response.missing
    subjects = Subjects(column[owned].rename(ids.expression.name))
    if weights is not None:
        changes = subjects.varying(weights[owned])
        subjects.refuse(changes, "the weight changes", "give each subject one")
    marked = incomplete.copy()
    marked[owned] = subjects.having(incomplete[owned])[subjects.codes]
    return marked


def _designs(
    reading: Reading, rows: Array | slice, index: pd.Index
) -> tuple[Design, dict[str, Design]]:
    """That of the ordinary terms, and that of each special."""
    specials = {}
    for kind, evaluated in reading.specials.items():
        parts = [found.factor(rows, index) for found in evaluated]
        terms: list[Product] = [(part.name,) for part in parts]
        specials[kind] = Design(terms, parts, index, {}, reading.from_arrays)
        specials[kind].check_labels(dummies=kind == "tvc")

    by_name = {found.expression.name: found.factor(rows, index) for found in reading.ordinary}
    for name, arguments in reading.crossed_strata.items():
        parts = [part for part in specials["strata"].factors if part.name in arguments]
        by_name[name] = Groups.of(parts).as_factor(name, index)
    factors = [by_name[name] for name in dict.fromkeys(chain(*reading.terms))]
    design = Design(reading.terms, factors, index, reading.crossed_strata, reading.from_arrays)
    return design, specials


def _read_weights(reading: Reading) -> Array | None:
    if reading.weights is None:
        return None
    column = take_rows(reading.weights, reading.rows, reading.response.index)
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
    for found in chain(reading.ordinary, *reading.specials.values(), reading.unused):
        gaps.append((found.expression.name, found.cells.missing[reading.rows]))
    if weights is not None:
        gaps.append(("the weight", np.isnan(weights)))

    if missing == "raise":
        remedy = "fill them in or pass missing='drop'"
        for name, gap in gaps:
            refuse_rows(reading.response.index, gap, f"{name} is missing", remedy)
    incomplete = either(gap for _, gap in gaps)
    if incomplete.all():
        causes = ", ".join(name for name, gap in gaps if gap.any())
        raise ValueError(f"no rows are left: all {len(incomplete):,} are missing in {causes}")
    return incomplete
