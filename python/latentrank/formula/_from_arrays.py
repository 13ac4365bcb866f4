"""Reads a model's data from arrays, frames and terms."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.aliases import Missing
from .._base.columns import as_series, common_labels, own_labels, table_columns
from ._complete import Evaluated, Reading, Terms, complete_rows, refuse_single_cause
from ._data import ModelData
from ._spelling import Expression
from ._table import Table
from ._values import ColumnValue
from .expressions._names import Names
from .terms._specials import separate
from .terms._terms import Term, variable_of
from .terms._variables import Variable


def from_arrays(
    endog: Any,
    exog: Any,
    missing: Missing,
    weights: Any,
    specials: dict[str, Any],
    cause: Any = None,
) -> ModelData:
    refuse_single_cause(cause)
    exog, specials = separate(exog, specials)
    response = variable_of(endog)
    predictor = None
    if isinstance(exog, Term):
        predictor, exog = variable_of(exog), None
        if len(predictor) != len(response):
            raise ValueError(f"endog has {len(response):,} rows but exog has {len(predictor):,}")

    columns = {
        kind: _named_columns(values, kind)
        for kind, values in specials.items()
        if values is not None
    }
    covariates = _named_columns(exog, "x")
    labels = {
        "endog": _labels(response),
        "exog": _labels(predictor),
        "weights": own_labels(weights),
        "cause": own_labels(cause),
    }
    for named in (covariates, *columns.values()):
        labels |= {repr(name): own_labels(column) for name, column in named.items()}
    index = common_labels(labels)
    if not response.labelled and index is not None and len(index) == len(response):
        response = replace(response, index=index, labelled=True)

    ordinary = _terms(covariates, response.index)
    if "offset" in columns:
        columns["offset"] = _apart(columns["offset"], covariates)
    given = {kind: _terms(named, response.index) for kind, named in columns.items()}
    reading = Reading(
        formula=_written_out(response, predictor, ordinary, given),
        response=response,
        predictor=predictor,
        weights=None if weights is None else as_series(weights, "weights", response.index),
        rows=slice(None),
        outside_subset=0,
        ordinary=ordinary,
        specials=given,
        from_arrays=True,
        cause=None if cause is None else as_series(cause, "cause", response.index),
    )
    return complete_rows(reading, missing)


def _labels(variable: Variable | None) -> pd.Index | None:
    return variable.index if variable is not None and variable.labelled else None


def _named_columns(values: Any, stem: str) -> dict[str, Any]:
    """The columns of a frame, a mapping, a matrix or a single array. `stem` names the nameless."""
    if values is None:
        return {}
    if hasattr(values, "columns") or isinstance(values, Mapping):
        table = Table(values)
        labelled = isinstance(values, pd.DataFrame) or table.labelled
        columns = {str(name): table.column(name) for name in table.names}
        return columns if labelled else {name: column.array for name, column in columns.items()}
    if np.ndim(values) == 2:
        listed = (
            table_columns(pd.DataFrame(values))
            if isinstance(values, list | tuple)
            else table_columns(values)
        )
        return {
            f"{stem}{j + 1}": getattr(column, "array", column) for j, column in enumerate(listed)
        }
    name = getattr(values, "name", None)
    return {stem if name is None or name == "" else str(name): values}


def _apart(offsets: dict[str, Any], covariates: Collection[str]) -> dict[str, Any]:
    """``0.5 * df.x`` is called x too, but new rows must not give their x as its value."""
    if len(offsets) == 1 and set(offsets) <= set(covariates):
        return {"offset": next(iter(offsets.values()))}
    return offsets


def _terms(columns: dict[str, Any], index: pd.Index) -> Terms:
    evaluated = {}
    for name, values in columns.items():
        column = as_series(values, name, index)
        names = Names(Table({name: column}), {})
        cells = names.value(name)
        assert isinstance(cells, ColumnValue)
        evaluated[name] = Evaluated(Expression.of_column(name), cells, names)
    return Terms([(name,) for name in columns], evaluated)


def _written_out(
    response: Variable, predictor: Variable | None, ordinary: Terms, specials: dict[str, Terms]
) -> str:
    """The formula that the arrays amount to, for summaries."""
    terms = [] if predictor is None else [predictor.name]
    terms += ordinary.evaluated
    terms += [f"{kind}({', '.join(given.evaluated)})" for kind, given in specials.items()]
    return f"{response.name} ~ {' + '.join(terms) or '1'}"
