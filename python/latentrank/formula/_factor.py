"""The value of one expression on the rows used, and how to find it on new rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base.labels import (
    categories,
    check_labels,
    check_numbered_labels,
    check_numbers_as_text,
    level_codes,
)
from .._base.storage import State, Stored, portable
from ._spelling import Expression
from ._values import Coding
from .expressions._names import Memory


@dataclass(frozen=True, eq=False)
class Recipe(Stored):
    expression: Expression
    memory: Memory
    #: By name: the columns that it read, on the rows used.
    inputs: dict[Any, pd.Series]


@dataclass(frozen=True, eq=False)
class Factor(Stored):
    name: str
    #: A series, or a block of numbers such as a spline basis.
    values: Any
    #: What C() said, if it was used.
    coding: Coding | None = None
    #: None for the values of new rows, and for a factor made of others.
    recipe: Recipe | None = None

    def __getstate__(self) -> State:
        coding = self.coding and replace(self.coding, contrast=portable(self.coding.contrast))
        return super().__getstate__() | {"coding": coding}

    @property
    def is_block(self) -> bool:
        return self.values.ndim == 2

    @cached_property
    def categorical(self) -> bool:
        if self.coding is not None or self.values.dtype.kind == "b":
            return True
        return self.values.dtype.kind == "O" and (
            self.values.dtype != object or pd.api.types.infer_dtype(self.values) != "integer"
        )

    @property
    def is_ordered(self) -> bool:
        """Whether it has ordered categories that C() has not made plain groups."""
        return self.coding is None and bool(getattr(self.values.dtype, "ordered", False))

    @cached_property
    def categories(self) -> pd.Categorical:
        """The levels that occur, or exactly those given to C()."""
        if self.is_block:
            raise ValueError("groups need a single column, not a basis or a matrix")
        if self.coding is None or self.coding.levels is None:
            return categories(self.values)
        levels = self.coding.levels
        labels = pd.Index(levels, tupleize_cols=False)
        return pd.Categorical.from_codes(level_codes(self.values, levels), labels)

    @property
    def levels(self) -> list[Any]:
        return self.categories.categories.tolist()

    def check_labels(self, *, dummies: bool) -> None:
        """With `dummies`, numbers held as text would be misread as categories."""
        if self.is_block or not self.categorical:
            return
        if self.categories.categories.dtype.kind == "f":
            check_numbered_labels(self.name, np.sort(self.levels))
        if dummies and self.coding is None and self.values.dtype == object:
            check_numbers_as_text(self.values, self.levels)
        check_labels(self.name, self.levels)
