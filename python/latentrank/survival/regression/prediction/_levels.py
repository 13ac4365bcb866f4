"""The fitted rows, had they all one value of a column."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...._base.columns import series_of
from ...._base.labels import categories, without_unused
from ...._base.rows import listing
from ...._core import LimitError
from ....formula._data import ModelData
from ....formula._design import Design
from ....formula._factor import Factor
from ....formula._new_rows import NewRows
from ....formula._table import Table
from ....order._keys import Keys

MOST_LEVELS = 20
#: Periods of subjects all begin as another ends. This share leaves room for a few dropped rows.
_PERIOD_SHARE = 0.9


@dataclass(frozen=True)
class _Assigned(NewRows):
    """The fitted rows, in which only the factors that read `column` are computed anew."""

    column: Any

    def _factors(self, design: Design) -> list[Factor]:
        changed = [
            factor
            for factor in design.factors
            if factor.recipe is None or self.column in factor.recipe.inputs
        ]
        anew = super()._factors(replace(design, factors=changed))
        by_name = {old.name: new for old, new in zip(changed, anew, strict=True)}
        return [by_name.get(factor.name, factor) for factor in design.factors]


def inputs(data: ModelData) -> dict[Any, pd.Series]:
    """The columns on which predictions depend, on the rows that were fitted."""
    specials = [data.specials[name] for name in ("strata", "offset") if name in data.specials]
    recipes = [factor.recipe for design in [data.design, *specials] for factor in design.factors]
    return {
        name: column for recipe in filter(None, recipes) for name, column in recipe.inputs.items()
    }


def at_each_level(data: ModelData, column: Any) -> dict[Any, NewRows]:
    """By each value that `column` takes: the fitted rows, had they all that value."""
    columns = inputs(data)
    if not pd.api.types.is_hashable(column) or column not in columns:
        known = f"choose from {listing(list(columns), 12)}" if columns else "it has none"
        raise ValueError(f"{column!r} is not a column that the model predicts from; {known}")
    values = columns[column]
    levels = without_unused(categories(values))
    if len(levels.categories) > MOST_LEVELS:
        raise LimitError(
            f"{column!r} has {len(levels.categories):,} values, past the limit of {MOST_LEVELS} "
            "levels; cut it into groups and fit again, or use get_prediction()"
        )
    index = data.response.index
    assigned: dict[Any, NewRows] = {}
    for code, level in enumerate(levels.categories.tolist()):
        example = int(np.argmax(levels.codes == code))
        constant = series_of(values.array[np.full(len(values), example)], index, column)
        assigned[level] = _Assigned(data, Table(columns | {column: constant}), column)
    return assigned


def are_periods(keys: Keys) -> bool:
    """Whether most rows that enter late do so just as another row is censored."""
    if keys.window is None:
        return False
    entries = keys.window[0]
    late = entries[entries > entries.min()]
    entering = np.bincount(late, minlength=keys.top + 2)
    leaving = np.bincount(keys.low[keys.is_open], minlength=len(entering))
    return bool(np.minimum(entering, leaving).sum() > _PERIOD_SHARE * len(late))
