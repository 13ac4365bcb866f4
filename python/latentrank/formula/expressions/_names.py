"""Finds what the names in an expression stand for, and remembers it for prediction."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..._base.storage import State, Stored, portable
from ..._base.warnings import DataWarning, warn
from .._spelling import OUR_SPELLING, not_honoured
from .._table import Table
from .._values import ColumnValue, Constant, Marks, either
from ._vocabulary import SHORT_TRUTHS, VOCABULARY


@dataclass
class Memory(Stored):
    """What an expression needs on new rows, beside their columns."""

    #: The user's own functions, and other values, by name.
    functions: dict[str, Any] = field(default_factory=dict)
    constants: dict[Any, Any] = field(default_factory=dict)
    #: By their code: transforms that have learnt, and summaries of a column such as its mean.
    learnt: dict[str, Any] = field(default_factory=dict)
    #: The code of a column that came from outside the data and has no name, if there is one.
    outside: str | None = None

    def __getstate__(self) -> State:
        state = super().__getstate__()
        for part in ("functions", "constants", "learnt"):
            state[part] = {name: portable(value) for name, value in state[part].items()}
        return state


class Names:
    """A column of the data comes first, then the caller's variable, then our own word."""

    def __init__(
        self,
        table: Table,
        environment: Mapping[str, Any],
        excluded: Marks = None,
        memory: Memory | None = None,
    ) -> None:
        """With `memory`, the table holds new rows. Rows that are `excluded` count as missing."""
        self.table = table
        self.is_fitting = memory is None
        self.memory = Memory() if memory is None else memory
        #: The columns read so far, by name.
        self.inputs: dict[Any, pd.Series] = {}
        self._environment = environment
        self._excluded = excluded

    def function(self, name: str) -> Constant:
        """A name that is called. As in R, a value that cannot be called is passed over."""
        if self.is_fitting and callable(self._environment.get(name)):
            self.memory.functions[name] = self._environment[name]
        if name in self.memory.functions:
            return Constant(self.memory.functions[name])
        if name in VOCABULARY:
            return Constant(VOCABULARY[name])
        if name in OUR_SPELLING:
            raise not_honoured(name)
        if name in self.table.names:
            raise ValueError(
                f"{name!r} is a column, not a function; for a product write {name} * x"
            )
        raise ValueError(
            f"there is no function {name}(); define or import it, or write np.{name}()"
        )

    def is_known(self, name: Any) -> bool:
        known = (self.table.names, self.memory.constants, self._environment, VOCABULARY)
        return any(name in names for names in known)

    def value(self, name: Any, *, may_be_column: bool = True) -> ColumnValue | Constant:
        if name in self.memory.constants:
            return Constant(self.memory.constants[name])
        if name in self.table.names:
            return self._input(name, self.table.column(name))
        if self.is_fitting and isinstance(name, str) and name in self._environment:
            value = self._environment[name]
            if may_be_column and np.ndim(value) == 1 and self.runs_along_rows(value):
                return self._from_caller(name, value)
            is_mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
            self.memory.constants[name] = copy.copy(value) if is_mutable else value
            return Constant(value)
        if name in VOCABULARY:
            return Constant(VOCABULARY[name])
        hint = f". For R's {name}, write {SHORT_TRUTHS[name]}" if name in SHORT_TRUTHS else ""
        raise ValueError(self.table.not_found(name) + hint)

    def refuse_misspelt(self, name: Any) -> None:
        """For a name that failed as a value: it may have been meant for a column."""
        value = self.memory.constants.get(name, VOCABULARY.get(name))
        is_code = callable(value) or isinstance(value, ModuleType)
        if name not in self.inputs and is_code and self.table.near(name) is not None:
            raise ValueError(self.table.not_found(name)) from None

    def runs_along_rows(self, value: Any) -> bool:
        """Whether a value from outside the data has an entry for each of its rows."""
        if isinstance(value, pd.Series | pd.DataFrame) and self.table.covered_by(value.index):
            return True
        library = type(value).__module__.partition(".")[0]
        is_array = isinstance(value, list | tuple | range) or library in (
            "numpy",
            "pandas",
            "polars",
            "pyarrow",
        )
        return is_array and pd.api.types.is_list_like(value) and len(value) == len(self.table)

    def _from_caller(self, name: str, value: Any) -> ColumnValue:
        column = self.table.aligned(value, name)
        near = self.table.near(name)
        if near in self.table.names and not self.table.column(near).equals(column):
            warn(
                f"the data have no column {name!r}, so your variable of that name is used; "
                f"for their column {near!r}, write Q({near!r})",
                DataWarning,
            )
        return self._input(name, column)

    def _input(self, name: Any, column: pd.Series) -> ColumnValue:
        self.inputs[name] = column
        cells = ColumnValue.of(column, self.table.index)
        return ColumnValue(column, cells.index, None, either(cells.missing, self._excluded))
