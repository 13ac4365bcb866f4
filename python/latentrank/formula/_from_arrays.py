"""Reads a model's data from arrays, frames and terms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.aliases import Missing
from .._base.columns import as_series, common_labels, own_labels, table_columns
from ._data import Evaluated, ModelData, Reading, complete_rows, refuse_single_cause
from ._spelling import Expression
from ._table import Table
from .expressions._names import Names
from .terms._specials import separate
from .terms._terms import Term, variable_of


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

    columns = {kind: _named_columns(values, kind) for kind, values in specials.items()}
    covariates = _named_columns(exog, "x")
    labels = {
        "endog": response.own_labels,
        "exog": None if predictor is None else predictor.own_labels,
        "weights": own_labels(weights),
        "cause": own_labels(cause),
    }
    for named in (covariates, *columns.values()):
        labels |= {repr(name): own_labels(column) for name, column in named.items()}
    index = common_labels(labels)
    if not response.labelled and index is not None and len(index) == len(response):
        response = replace(response, index=index, labelled=True)

    # ``0.5 * df.x`` is called x too, but new rows must not give their x as its value.
    offsets = columns.get("offset", {})
    if len(offsets) == 1 and offsets.keys() <= covariates.keys():
        columns["offset"] = {"offset": next(iter(offsets.values()))}
    terms = list(covariates) if predictor is None else [predictor.name]
    terms += [f"{kind}({', '.join(named)})" for kind, named in columns.items()]
    reading = Reading(
        formula=f"{response.name} ~ {' + '.join(terms) or '1'}",
        response=response,
        predictor=predictor,
        ordinary=_evaluated(covariates, response.index),
        specials={kind: _evaluated(named, response.index) for kind, named in columns.items()},
        weights=None if weights is None else as_series(weights, "weights", response.index),
        cause=None if cause is None else as_series(cause, "cause", response.index),
        terms=[(name,) for name in covariates],
        from_arrays=True,
    )
    return complete_rows(reading, missing)


def _named_columns(values: Any, stem: str) -> dict[str, Any]:
    """The columns of a frame, a mapping, a matrix or a single array. `stem` names the nameless."""
    if values is None:
        return {}
    if hasattr(values, "columns") or isinstance(values, Mapping):
        table = Table(values)
        columns = {str(name): table.column(name) for name in table.names}
        return columns if table.labelled else {name: part.array for name, part in columns.items()}
    if np.ndim(values) == 2:
        listed = table_columns(pd.DataFrame(values) if isinstance(values, list | tuple) else values)
        return {f"{stem}{j}": getattr(part, "array", part) for j, part in enumerate(listed, 1)}
    name = getattr(values, "name", None)
    return {stem if name is None or name == "" else str(name): values}


def _evaluated(columns: dict[str, Any], index: pd.Index) -> list[Evaluated]:
    evaluated = []
    for name, values in columns.items():
        names = Names(Table({name: as_series(values, name, index)}), {})
        evaluated.append(Evaluated(Expression.of_column(name), names.column(name), names))
    return evaluated
