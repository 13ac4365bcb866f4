"""Reads the cause of each row's event."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.labels import categories, check_labels, check_numbered_labels
from ..._base.rows import listing, refuse_rows
from ..._base.storage import Stored
from ..._core import LimitError

MAX_CAUSES = 100
SPELLING = (
    "write 'Interval(left, right) ~ 1' with cause='column', or for R's Surv(time, status) with 0 "
    "for censored, 'Surv(time, status != 0) ~ 1' with cause='status'"
)


@dataclass(frozen=True, eq=False)
class Causes(Stored):
    name: str
    labels: list[Any]
    #: By row: the place of its cause among the labels, or -1 if it is unknown or there is no event.
    codes: Array
    #: The label that right-censored rows carry, in a list of one, if they carry any.
    no_event: list[Any]

    @classmethod
    def of(cls, column: pd.Series, has_event: Array) -> Self:
        name = str(column.name)
        labels, codes = _labelled(column)
        is_cause = np.isin(np.arange(len(labels)), codes[has_event])
        causes = [label for label, seen in zip(labels, is_cause, strict=True) if seen]
        no_event = [label for label, seen in zip(labels, is_cause, strict=True) if not seen]

        labelled = ~has_event & (codes >= 0)
        remedy = (
            "a row with no event has no cause, so leave it missing there or use one code such as "
            f"0, and count an event of any cause as an event: {SPELLING}"
        )
        misplaced = labelled & np.r_[is_cause, False][codes]
        refuse_rows(column.index, misplaced, f"{name!r} gives right-censored rows a cause", remedy)
        # Surv() reads a column of 1s and 2s as censored and dead, where two causes may be meant.
        if len(no_event) > 1 or (no_event == [1] and causes == [2]):
            problem = f"{name!r} gives right-censored rows the codes {listing(no_event)}"
            refuse_rows(column.index, labelled, problem, remedy)
        if not causes:
            raise ValueError(
                f"no event has a known cause in {name!r}; use NPMLE for the time alone"
            )
        if len(causes) > MAX_CAUSES:
            raise LimitError(
                f"{name!r} has {len(causes):,} causes, past the limit of {MAX_CAUSES}; "
                "merge the rare ones"
            )
        place = np.where(is_cause, np.cumsum(is_cause) - 1, -1)
        return cls(name, causes, np.r_[place, -1][codes], no_event)


def _labelled(column: pd.Series) -> tuple[list[Any], Array]:
    """The labels that occur, in an order and a form that rows and dtype do not change."""
    found = categories(column)
    if found.categories.inferred_type.startswith("mixed") and column.dtype == object:
        found = found.reorder_categories(sorted(found.categories, key=str))
    labels = found.categories.tolist()
    check_labels(str(column.name), labels)
    if found.categories.dtype.kind == "f":
        check_numbered_labels(str(column.name), np.sort(labels))
        if all(label.is_integer() for label in labels):  # Missing values make floats of integers.
            labels = [int(label) for label in labels]
    return labels, found.codes.astype(int)
