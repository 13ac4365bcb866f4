"""A model's data: the response and the right-hand side, on the rows that are complete.

The rows that are incomplete or have no weight are dropped here, and counted.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._base.aliases import Array, Missing
from .._base.columns import take_rows
from .._base.numbers import finite_numbers, time_unit
from .._base.options import choice
from .._base.rows import refuse_rows
from .._base.storage import Stored
from .._core import LimitError
from ._design import Design
from ._factor import Factor, Recipe
from ._groups import Groups
from ._parsing import Product
from ._spelling import Expression
from ._subjects import Subjects
from ._values import ColumnValue, either
from .expressions._names import Memory, Names
from .terms._variables import Exact, Variable


@dataclass(frozen=True, eq=False)
class Varying(Stored):
    """A call of tvc(): as it was written, the name of its covariate, and its options."""

    name: str
    covariate: str
    df: Any = None
    breaks: Any = None


@dataclass(frozen=True, eq=False)
class ModelData(Stored):
    formula: str
    response: Variable
    #: A partly ordered right-hand side.
    predictor: Variable | None
    design: Design
    #: The arguments of strata(), cluster(), offset(), episodes() and tvc().
    specials: dict[str, Design]
    weights: Array | None
    #: How many rows were left out, by reason.
    dropped: dict[str, int] = field(default_factory=dict)
    varying: tuple[Varying, ...] = ()
    #: The cause of each row's event. A row that lacks one is still complete.
    cause: pd.Series | None = None

    def __len__(self) -> int:
        return len(self.response)

    @cached_property
    def has_sampling_weights(self) -> bool:
        """Weights that are not all whole numbers cannot be frequencies."""
        return self.weights is not None and bool((self.weights % 1 != 0).any())

    @property
    def size(self) -> float:
        """The number of individuals: the sum of whole-number weights, and otherwise the rows."""
        if self.weights is None or self.has_sampling_weights:
            return len(self)
        return float(self.weights.sum())

    @cached_property
    def strata(self) -> Groups:
        """A single stratum if the formula has none."""
        if "strata" in self.specials:
            return Groups.of(self.specials["strata"].factors)
        return Groups("", np.zeros(len(self), np.int32), [None])

    def row_weights(self) -> Array:
        """The weights, or ones if none were given."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def frequencies(self) -> Array:
        """The individuals in each row. A sampling weight adds none."""
        return np.ones(len(self)) if self.has_sampling_weights else self.row_weights()

    def offset(self) -> Array | float:
        return summed(self.specials["offset"].factors) if "offset" in self.specials else 0.0

    def repeats(self) -> Array:
        """Each row's number as often as its weight, for methods that rank individuals."""
        if self.weights is None:
            return np.arange(len(self))
        problem = "the weights are not whole numbers"
        remedy = "ranks and permutations need frequency weights that count individuals"
        refuse_rows(self.response.index, self.weights % 1 != 0, problem, remedy)
        if self.weights.sum() > 1e7:
            raise LimitError(
                "the weights add up to more than the limit of 10,000,000 individuals; "
                "use a regression, which takes any weights"
            )
        return np.repeat(np.arange(len(self)), self.weights.astype(int))

    def facts(self) -> dict[str, Any]:
        """The opening lines of every summary."""
        counts = [f"{count:,} {reason}" for reason, count in self.dropped.items() if count]
        reasons = ", ".join(counts)
        facts = {"Formula": self.formula, "Rows used": len(self), "Rows dropped": reasons or "0"}
        if self.weights is not None:
            facts["Sum of weights"] = f"{self.weights.sum():,.6g}"
        if "strata" in self.specials:
            facts["Strata"] = len(self.strata.labels)
        return facts

    def rounding_facts(self) -> dict[str, str]:
        """For a test of ranks: a line on the response's values that were tied to others."""
        merged = self.response.keys().merged if isinstance(self.response, Exact) else 0
        return {"Values merged": f"{merged:,} that differed only by rounding"} if merged else {}


def summed(offsets: list[Factor]) -> Array:
    """The sum of the arguments of offset()."""
    for factor in offsets:
        if factor.is_block:
            raise ValueError(f"offset() takes single columns, unlike {factor.name}")
    return sum((finite_numbers(factor.values) for factor in offsets), start=np.zeros(1))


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
    #: These are for all rows. The factors of `terms` are among `ordinary`.
    weights: pd.Series | None
    ordinary: list[Evaluated]
    specials: dict[str, list[Evaluated]]
    cause: pd.Series | None
    terms: list[Product]
    rows: Array | slice = field(default_factory=lambda: slice(None))
    outside_subset: int = 0
    crossed_strata: dict[str, list[str]] = field(default_factory=dict)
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

    names = dict.fromkeys(chain(*reading.terms))
    used = [found for found in reading.ordinary if found.expression.name in names]
    by_name = {found.expression.name: found.factor(rows, index) for found in used}
    for name, arguments in reading.crossed_strata.items():
        parts = [part for part in specials["strata"].factors if part.name in arguments]
        by_name[name] = Groups.of(parts).as_factor(name, index)
    factors = [by_name[name] for name in names]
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
    for found in chain(reading.ordinary, *reading.specials.values()):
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
