"""Reads new rows for prediction, with the codings and transforms that were fitted."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.aliases import Array
from .._base.columns import as_series, series_of, take_rows
from .._base.labels import categories, find_levels, level_codes
from .._base.numbers import common_unit, parse_number, time_unit
from .._base.rows import listing, refuse_rows
from ._data import ModelData, summed
from ._design import Design
from ._factor import Factor, Recipe
from ._groups import Groups, combined_codes
from ._table import Table
from ._values import NO_ROWS, ColumnValue
from .expressions._evaluation import Evaluation
from .expressions._names import Names
from .expressions._operators import as_floats


@dataclass(frozen=True)
class NewRows:
    """The rows to predict for. Each part is read, and so needed, only when it is asked for."""

    data: ModelData
    #: None stands for the rows that were fitted.
    table: Table | None

    @classmethod
    def of(cls, data: ModelData, newdata: Any) -> Self:
        return cls(data, None if newdata is None else _as_table(data, newdata))

    @property
    def index(self) -> pd.Index:
        return self.data.response.index if self.table is None else self.table.index

    def matrix(self, special: str | None = None) -> Array:
        """That of the ordinary terms, or of the arguments of a special."""
        design = self.data.design if special is None else self.data.specials[special]
        return design.layout.matrix(self._factors(design), self.index)

    def values(self, factor: Factor) -> pd.Series | None:
        """Those of an argument of episodes(), in any dtype; None if its columns are absent."""
        if self.table is None:
            return factor.values
        assert factor.recipe is not None
        if not all(name in self.table.names for name in factor.recipe.inputs):
            return None
        inputs = {name: self.table.column(name) for name in factor.recipe.inputs}
        cells = _evaluate(factor.recipe, inputs, self.index)
        return series_of(cells.with_gaps().array, self.index, factor.name)

    def offset(self) -> Array | float:
        if "offset" not in self.data.specials:
            return 0.0
        return summed(self._factors(self.data.specials["offset"]))

    def strata(self) -> Array:
        """The code of each row's stratum."""
        if "strata" not in self.data.specials:
            return np.zeros(len(self.index), int)
        return self._groups([factor.name for factor in self.data.specials["strata"].factors])

    def _groups(self, names: list[str]) -> Array:
        """The code of each row's combination of these arguments of strata()."""
        strata = self.data.specials["strata"]
        fitted = [factor for factor in strata.factors if factor.name in names]
        groups = Groups.of(fitted)
        _, first_rows = np.unique(groups.codes, return_index=True)
        columns = [  # Levels match by value.
            np.r_[old.categories.codes[first_rows], find_levels(new.values, old.levels)]
            for old, new in zip(fitted, self._factors(replace(strata, factors=fitted)), strict=True)
        ]
        known, given = np.split(combined_codes(columns), [len(first_rows)])
        codes = pd.Index(known).get_indexer(given)
        remedy = f"the strata are {listing(groups.labels)}"
        refuse_rows(self.index, codes < 0, "the stratum is unknown", remedy)
        return codes

    def _factors(self, design: Design) -> list[Factor]:
        return [self._factor(factor, design) for factor in design.factors]

    def _factor(self, factor: Factor, design: Design) -> Factor:
        if self.table is None:
            return factor
        if factor.name not in design.crossed_strata:
            return _on_new_rows(factor, design, self.table)
        codes = self._groups(design.crossed_strata[factor.name])
        return Groups(factor.name, codes, factor.levels).as_factor(factor.name, self.index)


def _as_table(data: ModelData, newdata: Any) -> Table:
    is_records = getattr(getattr(newdata, "dtype", None), "names", None)
    if hasattr(newdata, "columns") or isinstance(newdata, dict) or is_records:
        return Table(newdata)
    names = [factor.name for factor in data.design.factors]
    is_column = data.design.from_arrays and len(names) == 1
    if isinstance(newdata, pd.Series) and (not is_column or names[0] in newdata.index):
        row = {name: [value] for name, value in newdata.items()}
        label = 0 if newdata.name is None else newdata.name
        return Table(pd.DataFrame(row, pd.Index([label], tupleize_cols=False)))
    if not data.design.from_arrays:
        raise TypeError(
            "newdata must be a data frame, a dict of columns, or one row as a series, "
            f"not {type(newdata).__name__}"
        )
    if isinstance(newdata, pd.Series):
        return Table({names[0]: newdata})

    block = np.asanyarray(newdata, object if isinstance(newdata, list | tuple) else None)
    if block.ndim < 2:
        block = block.reshape((-1, 1) if is_column else (1, -1))
    if block.ndim > 2 or block.shape[1] != len(names):
        raise ValueError(f"the new rows need {len(names)} columns, not {block.shape[-1]}")
    return Table(dict(zip(names, block.T, strict=True)))


def _on_new_rows(factor: Factor, design: Design, table: Table) -> Factor:
    recipe = factor.recipe
    assert recipe is not None
    if recipe.memory.outside is not None:
        raise ValueError(
            f"{recipe.memory.outside} came from outside the data, so new rows have no value of it; "
            "make it a column of the data and fit again"
        )
    inputs = {}
    for name, fitted in recipe.inputs.items():
        column = design.conform(_column(table, name, design))
        inputs[name] = _like(column, fitted, codes_matter="codes" in recipe.expression.code)
    if not _goes_row_by_row(factor, recipe):
        return _as_in_the_fit(factor, recipe, inputs, table.index)
    cells = _evaluate(recipe, inputs, table.index)
    problem = f"{factor.name!r} is missing"
    refuse_rows(table.index, cells.missing, problem, "new rows must be complete")
    values = cells.without(NO_ROWS)
    if not cells.is_block:
        values = _like(series_of(values.array, table.index, factor.name), factor.values)
    return Factor(factor.name, values)


def _column(table: Table, name: Any, design: Design) -> pd.Series:
    if not design.from_arrays:
        return table.column(name)
    by_text = {str(column): column for column in table.names}
    if name not in by_text:
        raise ValueError(
            f"the new rows have no column {name!r}, which the fit needs; "
            "give them as a data frame or a dict that has it. "
            f"They have {listing(list(by_text), 12)}"
        )
    return table.column(by_text[name])


def _like(new: pd.Series, fitted: pd.Series, *, codes_matter: bool = False) -> pd.Series:
    """A new column in the form of the one that was fitted, so that its dtype cannot matter."""
    if fitted.dtype.kind == "O" and new.dtype.kind in "iuf":
        # Numbers, where the fit had them as text: each becomes the label that spells it.
        texts = [level for level in categories(fitted).categories if isinstance(level, str)]
        if spelt := {parse_number(text): text for text in texts}:
            labels = np.array([spelt.get(number, number) for number in new], object)
            new = series_of(labels, new.index, new.name)
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        levels = fitted.dtype.categories.tolist()
        unknown = (find_levels(new, levels) < 0) & new.notna().to_numpy()
        has_ordered_labels = fitted.dtype.ordered and fitted.dtype.categories.dtype.kind == "O"
        if unknown.any() and not (has_ordered_labels or codes_matter):
            return new
        values = pd.Categorical.from_codes(level_codes(new, levels), dtype=fitted.dtype)
        return series_of(values, new.index, new.name)
    if isinstance(new.dtype, pd.CategoricalDtype):
        new = as_series(new.astype(object), new.name)

    kind = fitted.dtype.kind
    if (kind in "iuf" and new.dtype.kind in "Ob") or (kind == "f" and new.dtype.kind == "i"):
        return as_floats(new)
    if kind == "i" and new.dtype.kind == "f" and (new % 1 == 0).all() and (new.abs() < 2**62).all():
        return new.astype(np.int64)
    if kind == "b" and new.dtype.kind in "iuf" and new.isin((0, 1)).all():
        return new.astype(bool)
    if kind != "O" and time_unit(new) != "numbers":
        common_unit(series_of(fitted.array, fitted.index, f"{new.name}, as fitted"), new)
    zone = getattr(fitted.dtype, "tz", None)
    return new.dt.tz_convert(zone) if zone is not None and new.dtype.kind == "M" else new


def _evaluate(recipe: Recipe, inputs: dict[Any, pd.Series], index: pd.Index) -> ColumnValue:
    # The expression may learn more, if it is a summary of new rows. That must not stay.
    memory = replace(recipe.memory, learnt=dict(recipe.memory.learnt))
    table = Table(pd.DataFrame(inputs, index=None if inputs else index, copy=False))
    names = Names(table, {}, memory=memory, is_fitting=False)
    value = Evaluation(recipe.expression, names, gaps_have_meaning=False).result()
    if isinstance(value, ColumnValue):
        return value
    return ColumnValue.of(as_series(value.value, recipe.expression.name, index), index)


def _goes_row_by_row(factor: Factor, recipe: Recipe) -> bool:
    """Whether a row's value depends on that row alone, unlike its rank or its z-score.

    The test is that a few of the fitted rows, taken by themselves, get the values that they had.
    """
    if "(" not in recipe.expression.code and "." not in recipe.expression.code:
        return True
    values = factor.values
    rough = values[:, 0] if factor.is_block else categories(values).codes
    last = len(values) - 1
    index = pd.RangeIndex(2)
    for rows in np.array([[0, last], [last, 0], [rough.argmin()] * 2, [rough.argmax()] * 2]):
        inputs = {name: take_rows(column, rows, index) for name, column in recipe.inputs.items()}
        try:
            cells = _evaluate(recipe, inputs, index)
        except ValueError:
            return False
        if cells.missing.any() or not _agree(cells.data, take_rows(values, rows, index)):
            return False
    return True


def _agree(found: Any, expected: Any) -> bool:
    if np.shape(found) != np.shape(expected):
        return False
    if found.dtype.kind in "iuf" and expected.dtype.kind in "iuf":
        return bool(np.allclose(found, expected, rtol=1e-9, atol=1e-12))
    return list(found) == list(expected)


def _as_in_the_fit(
    factor: Factor, recipe: Recipe, inputs: dict[Any, pd.Series], index: pd.Index
) -> Factor:
    """For an expression of the whole column: the value of a fitted row with the same inputs."""
    codes = []
    for name, fitted in recipe.inputs.items():
        both = pd.concat([fitted.astype(object), inputs[name].astype(object)])
        codes.append(pd.factorize(both)[0])
    labels, _ = pd.factorize(fitted.index.to_flat_index().append(index.to_flat_index()))
    same_inputs = _only_match(combined_codes(codes), factor)
    same_row = _only_match(combined_codes([*codes, labels]), factor)
    source = np.where(same_row >= 0, same_row, same_inputs)
    refuse_rows(
        index,
        source < 0,
        f"{factor.name} depends on the whole column, and so has no value",
        "only rows like those fitted can be predicted: compute it beforehand, "
        "as a column of the data",
    )
    return Factor(factor.name, take_rows(factor.values, source, index))


def _only_match(keys: Array, factor: Factor) -> Array:
    """For each new key, a fitted row with that key, if all such rows have one value; or else -1."""
    fitted, new = np.split(keys, [len(factor.values)])
    first_row = np.full(keys.max() + 1, -1)
    first_row[fitted[::-1]] = np.arange(len(fitted))[::-1]
    values = factor.values if factor.is_block else pd.factorize(factor.values)[0][:, None]
    disagrees = (values != values[first_row[fitted]]).any(axis=1)
    first_row[fitted[disagrees]] = -1
    return first_row[new]
