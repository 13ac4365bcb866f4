"""Rows divided into labelled groups."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base.aliases import Array
from .._base.labels import without_unused
from .._base.storage import Stored
from ._factor import Factor


@dataclass(frozen=True)
class Groups(Stored):
    name: str
    codes: Array
    labels: list[Any]

    @classmethod
    def of(cls, factors: list[Factor]) -> Self:
        """The combinations of levels that occur."""
        parts = [without_unused(factor.categories) for factor in factors]
        name = ", ".join(factor.name for factor in factors)
        if len(parts) == 1:
            return cls(name, parts[0].codes.astype(np.int32), parts[0].categories.tolist())
        codes = combined_codes([part.codes for part in parts])
        _, first_rows = np.unique(codes, return_index=True)
        cells = list(zip(*(part[first_rows].tolist() for part in parts), strict=True))
        labels = [", ".join(map(str, cell)) for cell in cells]
        if len(set(labels)) < len(labels):  # The labels have commas of their own.
            labels = [", ".join(map(repr, cell)) for cell in cells]
        return cls(name, codes.astype(np.int32), labels)

    def take(self, rows: Array) -> Self:
        return replace(self, codes=self.codes[rows])

    def rows(self) -> list[Array]:
        """The row numbers of each group."""
        if len(self.labels) == 1:
            return [np.arange(len(self.codes))]
        counts = np.bincount(self.codes, minlength=len(self.labels))
        return np.split(np.argsort(self.codes, kind="stable"), np.cumsum(counts)[:-1])

    def as_factor(self, name: str, index: pd.Index) -> Factor:
        values = pd.Categorical.from_codes(self.codes, pd.Index(self.labels, tupleize_cols=False))
        return Factor(name, pd.Series(values, index, name=name))


def combined_codes(columns: list[Array]) -> Array:
    """A code for each combination of codes, in the order of a dictionary. Codes may be -1."""
    combined = np.zeros(len(columns[0]), np.int64)
    for codes in columns:
        combined, _ = pd.factorize(combined * (int(codes.max()) + 2) + codes + 1, sort=True)
    return combined
