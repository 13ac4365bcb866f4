"""Reads a model's data from a formula and a frame."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.aliases import Array, Missing
from .._base.columns import as_series, own_labels, series_of, take_rows
from .._base.rows import wrong_length
from ._data import Evaluated, ModelData, Reading, Varying, complete_rows, refuse_single_cause
from ._parsing import CHANGING, SPECIALS, ReservedCall, parse, reserved_call
from ._spelling import Expression
from ._table import Table
from ._values import Arguments, ColumnValue, Constant, either
from .expressions._evaluation import Evaluation
from .expressions._names import Names
from .terms._surv import Surv, with_event_codes
from .terms._terms import Dominance, Interval, Order, Term, variable_of
from .terms._truncated import Truncated, allowed_in_subset
from .terms._variables import Variable

_TERMS: dict[str, Any] = {t.__name__: t for t in (Interval, Surv, Dominance, Order, Truncated)}
_TERMS["cbind"] = Interval


def from_formula(
    formula: str,
    data: Any,
    subset: Any,
    missing: Missing,
    weights: Any,
    environment: Mapping[str, Any],
    cause: Any = None,
) -> ModelData:
    table = Table(data)
    weights_name = weights if isinstance(weights, str) else None
    parsed = parse(formula, table.names, environment, weights_name)
    rows = slice(None) if subset is None else table.subset_rows(subset)
    reader = Reader(table, environment, rows)
    if not isinstance(cause, str):
        refuse_single_cause(cause)
    reading = Reading(
        formula=" ".join(formula.split()),
        response=reader.variable(parsed.response),
        predictor=reader.variable(parsed.partial[0]) if parsed.partial else None,
        weights=table.beside(weights, "weights"),
        ordinary=reader.factors(parsed.factors),
        specials={kind: reader.factors(given) for kind, given in parsed.specials.items()},
        cause=table.beside(cause, "cause"),
        terms=parsed.ordinary,
        rows=rows,
        outside_subset=int(reader.excluded.sum()),
        crossed_strata=parsed.crossed_strata,
    )
    varying = tuple(reader.varying(name, call) for name, call in parsed.varying.items())
    return replace(complete_rows(reading, missing), varying=varying)


class Reader:
    """Evaluates expressions on the whole table, and makes variables of the subset's `rows`."""

    def __init__(self, table: Table, environment: Mapping[str, Any], rows: Array | slice) -> None:
        self.rows = rows
        self.index = table.index[rows]
        self.excluded = np.ones(len(table), bool)
        self.excluded[rows] = False
        self._table = table
        self._environment = environment

    def _evaluate(
        self, expression: Expression, gaps_have_meaning: bool = False
    ) -> tuple[ColumnValue | Constant, Names]:
        names = Names(self._table, self._environment)
        try:
            return Evaluation(expression, names, gaps_have_meaning).result(), names
        except ValueError:
            if not self.excluded.any():
                raise
        # The fault may lie in rows that the subset leaves out.
        names = Names(self._table, self._environment, self.excluded)
        return Evaluation(expression, names, gaps_have_meaning).result(), names

    def factors(self, expressions: dict[str, Expression]) -> list[Evaluated]:
        return [self.factor(expression) for expression in expressions.values()]

    def factor(self, expression: Expression) -> Evaluated:
        value, names = self._evaluate(expression)
        if isinstance(value, ColumnValue):
            return Evaluated(expression, value, names)
        if np.ndim(value.value) == 2:
            names.memory.outside = expression.name
            places = self._places(own_labels(value.value), len(value.value), expression.name)
            data = np.asarray(value.value, float)[places]
        elif pd.api.types.is_scalar(value.value) and not expression.code.isidentifier():
            names.memory.outside = None
            data = as_series(value.value, expression.name, self._table.index)
        elif hasattr(value.value, "contrast"):
            raise ValueError(f"{expression.name} needs a column of the data")
        else:
            raise self._not_a_column(expression, value.value)
        return Evaluated(expression, ColumnValue.of(data, self._table.index), names)

    def varying(self, name: str, call: ReservedCall) -> Varying:
        constants = {}
        for key, part in call.options.items():
            value, _ = self._evaluate(part)
            if isinstance(value, ColumnValue):
                raise ValueError(f"in {name}, {key}= must be the same for all rows, not a column")
            constants[key] = deepcopy(value.value)
        return Varying(name, call.arguments[0].name, **constants)

    def _not_a_column(self, expression: Expression, value: Any) -> ValueError:
        if pd.api.types.is_list_like(value) and hasattr(value, "__len__"):
            return wrong_length(expression.name, len(value), len(self._table))
        if expression.code.isidentifier():
            return ValueError(self._table.not_found(expression.column_name(expression.code)))
        return ValueError(f"{expression.name} is a {type(value).__name__}, not a column")

    def _places(self, labels: pd.Index | None, count: int, name: str) -> Array:
        """Where the data's rows stand among the `count` rows of something from outside them."""
        places = self._table.find(labels, name)
        if places is None and count != len(self._table):
            raise wrong_length(name, count, len(self._table))
        return np.arange(count) if places is None else places

    def variable(self, expression: Expression) -> Variable:
        """The response, or a partly ordered predictor."""
        call = reserved_call(expression, self._environment)
        if call is not None:
            return self._term(expression, call)
        value, _ = self._evaluate(expression)
        if isinstance(value, ColumnValue) and not value.is_block:
            return variable_of(self._column(value, expression))
        if isinstance(value, Constant) and isinstance(value.value, Term):
            return self._made_beforehand(value.value)
        if isinstance(value, ColumnValue) or np.ndim(value.value) == 2:
            raise ValueError(f"{expression.name} must be one column, or a term such as Interval()")
        raise self._not_a_column(expression, value.value)

    def _column(self, cells: ColumnValue, expression: Expression) -> pd.Series:
        name = cells.data.name
        is_input = name in self._table.names and cells.data is self._table.column(name)
        taken = take_rows(cells.data if is_input else cells.with_gaps(), self.rows, self.index)
        is_quoted = is_input and expression.code.startswith("Q(")
        return taken if is_quoted else series_of(taken.array, self.index, expression.name)

    def _made_beforehand(self, term: Term) -> Variable:
        variable = variable_of(term)
        places = self._places(variable.own_labels, len(variable), variable.name)
        return replace(variable.take(places[self.rows]), index=self.index, labelled=True)

    def _term(self, expression: Expression, call: ReservedCall) -> Variable:
        if call.function in SPECIALS + CHANGING:
            raise ValueError(f"{expression.name} belongs on the right-hand side")
        # In these, a missing end or limit is an open one.
        open_ends = call.function in ("Interval", "cbind", "Truncated") or "type" in call.options
        arguments: Arguments = {}
        whole: Arguments = {}
        for key, part in [*enumerate(call.arguments), *call.options.items()]:
            inner = reserved_call(part, self._environment)
            if inner is not None:
                arguments[key] = self._term(part, inner)
            else:
                whole[key], _ = self._evaluate(part, open_ends)
                arguments[key] = self._argument(whole[key], part)

        if call.function == "Surv":
            arguments = with_event_codes(arguments, whole)
        if call.function == "Truncated" and not isinstance(self.rows, slice):
            arguments = allowed_in_subset(arguments, whole, self.rows)
        positional = [arguments.pop(place) for place in range(len(call.arguments))]
        try:
            variable = variable_of(_TERMS[call.function](*positional, **arguments))
        except TypeError as error:
            remedy = "; subtract the origin from the times instead" if "origin" in whole else ""
            raise ValueError(f"cannot evaluate {expression.name}: {error}{remedy}") from None
        undecided = either(value.undecided for value in whole.values())
        missing = variable.missing | np.broadcast_to(undecided, len(self._table))[self.rows]
        return replace(variable, name=expression.name, missing=missing, index=self.index)

    def _argument(self, value: ColumnValue | Constant, expression: Expression) -> Any:
        """One argument of a term, for the rows of the subset."""
        if isinstance(value, ColumnValue) and value.is_block:
            return value.with_gaps()[self.rows]
        if isinstance(value, ColumnValue):
            return self._column(value, expression)
        given = value.value
        if isinstance(given, Term):
            return self._made_beforehand(given)
        if len(getattr(given, "shape", ())) == 2:
            places = self._places(own_labels(given), len(given), expression.name)[self.rows]
            if isinstance(given, pd.DataFrame):
                return given.iloc[places].set_axis(self.index)
            return given if isinstance(self.rows, slice) else np.asarray(given)[places]
        is_misspelt = expression.code.isidentifier() and self._table.near(expression.code)
        if callable(given) or (is_misspelt and not pd.api.types.is_scalar(given)):
            raise self._not_a_column(expression, given)
        return given
