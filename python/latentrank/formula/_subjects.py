"""Rows that belong to subjects."""

import numpy as np
import pandas as pd

from .._base.aliases import Array
from .._base.columns import take_rows
from .._base.labels import categories, check_labels
from .._base.rows import listing, refuse_rows


class Subjects:
    """The rows of each subject, with subjects numbered in order of id."""

    def __init__(self, ids: pd.Series) -> None:
        unnamed = ids.isna().to_numpy()
        refuse_rows(ids.index, unnamed, f"{ids.name!r} is missing", "fill them in or remove them")
        found = categories(ids)
        self.codes = found.codes.astype(np.intp)
        self.labels = found.categories
        check_labels(ids.name, self.labels.tolist())

    def named(self, marked: Array) -> str:
        """The subjects that a mask marks."""
        noun = "subjects" if marked.sum() > 1 else "subject"
        return f"{noun} {listing(self.labels[marked], 10)}"

    def having(self, rows: Array) -> Array:
        """By subject: whether any of its rows is marked."""
        return np.bincount(self.codes[rows], minlength=len(self.labels)) > 0

    def refuse(self, rows: Array, problem: str, remedy: str) -> None:
        if rows.any():
            raise ValueError(f"{problem} for {self.named(self.having(rows))}; {remedy}")

    def largest(self, values: Array, rows: Array) -> Array:
        """By subject, over the marked rows; minus infinity if there are none."""
        found = np.full(len(self.labels), -np.inf)
        np.maximum.at(found, self.codes[rows], values[rows])
        return found

    def least(self, values: Array, rows: Array) -> Array:
        return -self.largest(-values, rows)

    def first_rows(self, column: pd.Series | Array) -> Array:
        """By subject, the first row that has a value, or if there is none the first row."""
        rows = np.empty(len(self.labels), int)
        everyone = np.arange(len(column))
        for chosen in (everyone, everyone[np.asarray(pd.notna(column))]):
            rows[self.codes[chosen][::-1]] = chosen[::-1]
        return rows

    def first(self, column: pd.Series) -> pd.Series:
        return take_rows(column, self.first_rows(column), pd.RangeIndex(len(self.labels)))

    def varying(self, column: pd.Series | Array) -> Array:
        """The rows at which `column` has another value than the subject's first."""
        codes, _ = pd.factorize(column)
        return (codes >= 0) & (codes != codes[self.first_rows(column)][self.codes])

    def is_constant(self, column: pd.Series) -> bool:
        """Whether no subject has two values of it."""
        try:
            return not self.varying(column).any()
        except TypeError:  # Its cells are lists, which cannot be compared.
            return False
