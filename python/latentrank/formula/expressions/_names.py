"""Finds what the names in an expression stand for, and remembers it for prediction."""

import builtins
import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._base.aliases import Array
from ..._base.storage import State, Stored, portable
from ..._base.warnings import DataWarning, warn
from .._spelling import OUR_SPELLING, not_honoured
from .._table import Table
from .._values import NO_ROWS, ColumnValue, Constant
from ._operators import as_floats
from ._transforms import Levels, NaturalSpline, Polynomials, Relevel


def _log(x: Any, base: float | None = None) -> Any:
    natural = np.log(as_floats(x))
    return natural if base is None else natural / np.log(base)


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in (value if np.ndim(value) else [value])]


#: The names that a formula knows without an import. From "log" on they are R's.
VOCABULARY: dict[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
    "pd": pd,
    "log": _log,
    "log2": np.log2,
    "log10": np.log10,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "c": _combine,
    "factor": patsy.stateful_transform(Levels),
    "relevel": patsy.stateful_transform(Relevel),
    "ns": patsy.stateful_transform(NaturalSpline),
    "poly": patsy.stateful_transform(Polynomials),
    "TRUE": True,
    "FALSE": False,
    "Inf": np.inf,
    "NA": np.nan,
}
#: R's short forms. They are known only as the value of an option, since they may be columns.
SHORT_TRUTHS = {"T": True, "F": False}
_ARRAY_LIBRARIES = ("numpy", "pandas", "polars", "pyarrow")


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


@dataclass
class Names:
    """A column of the data comes first, then the caller's variable, then our own word."""

    table: Table
    #: The caller's variables.
    environment: Mapping[str, Any]
    #: Rows that count as missing.
    excluded: Array = NO_ROWS
    memory: Memory = field(default_factory=Memory)
    #: Otherwise the table holds new rows, and the memory is that of a fit.
    is_fitting: bool = True
    #: The columns read so far, by name.
    inputs: dict[Any, pd.Series] = field(default_factory=dict)

    def function(self, name: str) -> Constant:
        """A name that is called. As in R, a value that cannot be called is passed over."""
        if callable(self.environment.get(name)):
            self.memory.functions[name] = self.environment[name]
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
        known = (self.table.names, self.memory.constants, self.environment, VOCABULARY)
        return any(name in names for names in known)

    def value(self, name: Any, *, may_be_column: bool = True) -> ColumnValue | Constant:
        if name in self.memory.constants:
            return Constant(self.memory.constants[name])
        if name in self.table.names:
            return self.column(name)
        if isinstance(name, str) and name in self.environment:
            value = self.environment[name]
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
        is_array = isinstance(value, list | tuple | range) or library in _ARRAY_LIBRARIES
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
        return self.column(name, column)

    def column(self, name: Any, given: pd.Series | None = None) -> ColumnValue:
        """That of the table, unless one is given."""
        self.inputs[name] = self.table.column(name) if given is None else given
        cells = ColumnValue.of(self.inputs[name], self.table.index)
        return replace(cells, missing=cells.missing | self.excluded)
