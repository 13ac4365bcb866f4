"""Read-only access to the columns of a frame, and to values given beside it."""

import difflib
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._base.aliases import Array, Column
from .._base.columns import (
    as_named,
    as_series,
    column_names,
    common_labels,
    is_shuffled,
    own_labels,
)
from .._base.rows import listing


class Table:
    """A pandas, polars or Arrow frame, a record array, or a mapping of columns."""

    def __init__(self, data: Any) -> None:
        labels = None
        if isinstance(data, Mapping):
            self.names = list(data)
            sized = [column for column in data.values() if pd.api.types.is_list_like(column)]
            rows = len(sized[0]) if sized else 1
            indexes = [own_labels(column) for column in sized if len(column) == rows]
            labels = next((index for index in indexes if index is not None), None)
        elif isinstance(data, np.ndarray) and data.dtype.names:
            self.names, rows = list(data.dtype.names), len(data)
        elif hasattr(data, "shape") and hasattr(data, "columns"):
            self.names, rows = column_names(data), data.shape[0]
            labels = own_labels(data)
        else:
            kind = type(data).__name__
            raise TypeError(f"data must be a data frame or a dict of columns, not {kind}")
        self.index = pd.RangeIndex(rows) if labels is None else labels
        self._data = data
        self.labelled = labels is not None
        #: If the data have no row labels: by name, those of the series given beside them.
        self._labels_beside: dict[str, pd.Index | None] = {}
        #: Whether a mapping has given a column without labels, and one that had to be reordered.
        self._positional = self._reordered = False
        self._columns: dict[Any, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.index)

    def column(self, name: Any) -> pd.Series:
        if name in self._columns:
            return self._columns[name]
        if name not in self.names:
            raise ValueError(self.not_found(name))
        if self.names.count(name) > 1:
            raise ValueError(f"the data have more than one column called {name!r}; rename one")
        values = self._data[name]
        labels = own_labels(values)
        self._positional |= labels is None and pd.api.types.is_list_like(values)
        self._reordered |= labels is not None and not labels.equals(self.index)
        if self._positional and self._reordered:
            raise ValueError(
                "the data have series whose row labels are in different orders, "
                "and a column without labels, which cannot follow both; put them in one data frame"
            )
        self._columns[name] = self.aligned(values, str(name))
        return self._columns[name]

    def aligned(self, values: Column, name: str) -> pd.Series:
        """Values given beside the data: by label if they have labels, and otherwise by position."""
        rows = self.find(own_labels(values), name)
        return as_named(values if rows is None else values.iloc[rows], name, self.index)

    def beside(self, given: Column, name: str) -> pd.Series | None:
        """An argument that is None, the name of a column, or values."""
        if isinstance(given, str):
            return self.column(given)
        return None if given is None else self.aligned(given, name)

    def covered_by(self, labels: pd.Index) -> bool:
        """Whether each row's label stands exactly once among `labels`."""
        comparable = labels.nlevels == self.index.nlevels and self.labelled
        return comparable and labels.is_unique and bool(self.index.isin(labels).all())

    def find(self, labels: pd.Index | None, name: str) -> Array | None:
        """Where each row stands among `labels`; None if they are in the same places."""
        if labels is None or (self.labelled and labels.equals(self.index)):
            return None
        if self.covered_by(labels) and self.index.is_unique:
            return labels.get_indexer(self.index)
        if len(labels) != len(self):
            raise ValueError(
                f"{name!r} has {len(labels):,} rows where {len(self):,} are expected, "
                "and its row labels do not match the data's one to one"
            )
        shuffled = is_shuffled(labels, self.index)
        if not self.labelled and not shuffled:
            # Series beside data without labels are matched by position, so they must agree.
            self._labels_beside[repr(name)] = labels
            common_labels(self._labels_beside)
            return None
        cause = "repeat, and are in another order" if shuffled else "differ from the data's"
        if shuffled and not self.labelled:
            cause = "are shuffled, and the data have none to match them with"
        raise ValueError(
            f"the row labels of {name!r} {cause}, so its rows cannot be matched; "
            "make it from the data as they are now, or use .to_numpy() to match them by position"
        )

    def subset_rows(self, subset: Any) -> Array:
        """The places of the rows that a mask marks, or that labels name, as often as they do."""
        if isinstance(subset, str) or not pd.api.types.is_list_like(subset):
            raise ValueError(
                "subset must be a boolean mask, such as df.age > 50, or a list of row labels"
            )
        if isinstance(subset, tuple) and any(isinstance(part, np.ndarray) for part in subset):
            raise ValueError("subset is a tuple of arrays, as np.where gives; pass the mask itself")
        if isinstance(subset, set | frozenset):
            subset = sorted(subset)
        if isinstance(subset, pd.MultiIndex):
            return self._labelled_rows(subset)
        given = as_series(subset, "subset")
        first = given.dropna().iloc[:100].astype(object)
        if given.dtype == bool or pd.api.types.infer_dtype(first) == "boolean":
            return np.flatnonzero(self.aligned(subset, "subset").eq(True))
        is_number_a_row = len(given) == len(self) > 2 and given.dtype.kind in "iuf"
        if is_number_a_row and given.dropna().isin((0, 1)).all():
            raise ValueError(
                "subset has a 0 or a 1 for each row, and numbers would be read as row labels; "
                "for a mask, write subset == 1"
            )
        return self._labelled_rows(pd.Index(given.tolist() if given.dtype == object else given))

    def _labelled_rows(self, subset: pd.Index) -> Array:
        unknown = listing(subset[~subset.isin(self.index)].unique())
        if unknown:
            raise ValueError(f"subset has labels that are not in the data's index: {unknown}")
        if subset.is_unique:
            return np.flatnonzero(self.index.isin(subset))
        repeated = subset.duplicated() & subset.isin(self.index[self.index.duplicated()])
        ambiguous = listing(subset[repeated].unique())
        if ambiguous:
            raise ValueError(
                f"subset repeats labels that the data's index repeats too ({ambiguous}), "
                "so it is not clear which rows are meant; give a boolean mask"
            )
        return np.sort(self.index.get_indexer_for(subset))

    def near(self, name: Any) -> str | None:
        """The column whose name is `name` but for case, spaces, dots or underscores."""
        names = (str(column) for column in self.names)
        return next((column for column in names if _bare(column) == _bare(str(name))), None)

    def not_found(self, name: Any) -> str:
        """The message for an absent column, with the likely cause."""
        names = [str(column) for column in self.names]
        message = f"the data have no column {name!r}; their columns are {listing(names, 12)}"
        meant = self.near(name)
        if meant is None and any(str(name) in _fields(column) for column in names):
            return f"{message}. The file seems to use another separator: read it with sep="
        if meant is None:
            by_bare_name = {_bare(column): column for column in names}
            close = difflib.get_close_matches(_bare(str(name)), by_bare_name, 1, 0.7)
            meant = by_bare_name[close[0]] if close else None
        if meant is not None:
            return f"{message}. For {meant!r}, rename it or write Q({meant!r})"
        if any(column.startswith("Unnamed") for column in names) or len(names) == 1:
            return f"{message}. If the header is not the file's first line, read it with skiprows="
        return message


def _bare(name: str) -> str:
    return re.sub(r"[\s._\ufeff\u200b]", "", name).casefold()


def _fields(header: str) -> list[str]:
    """The names in a header that was read as one."""
    return [field.strip(" \"'\ufeff") for field in re.split(r"[;\t|,]", header)]
