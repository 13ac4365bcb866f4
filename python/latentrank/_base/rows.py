"""Names the rows and the values that are at fault."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .aliases import Array


def listing(items: Sequence[Any] | Array, most: int = 5) -> str:
    """The first few items, and how many more there are."""
    first = [item.item() if isinstance(item, np.generic) else item for item in items[:most]]
    shown = ", ".join(map(repr, first))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def name_rows(index: pd.Index, bad: Array) -> str:
    noun = "rows" if bad.sum() > 1 else "row"
    return f"{noun} {listing(index[bad])}"


def wrong_length(shown: str, rows: int, expected: int) -> ValueError:
    return ValueError(f"{shown} has {rows:,} rows where {expected:,} are expected")


def refuse_rows(index: pd.Index, bad: Array, problem: str, remedy: str) -> None:
    if bad.any():
        raise ValueError(f"{problem} in {name_rows(index, bad)}; {remedy}")
