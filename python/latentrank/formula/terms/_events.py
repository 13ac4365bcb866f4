"""Reads whether an event happened."""

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.numbers import numbers, parse_truth
from ..._base.rows import listing, refuse_rows

_REMEDY = (
    "events must be coded 0/1, 1/2 or boolean; write a condition such as status == 'dead', or for "
    "competing causes give CumulativeIncidence Surv(time, status != 0) and cause='status'"
)


def status_codes(column: pd.Series, remedy: str) -> Array:
    """A column of numbers, or of the words true and false, as floats."""
    if column.dtype.kind != "O":
        return numbers(column)
    codes, labels = pd.factorize(column)
    parsed = [parse_truth(label) for label in labels]
    unread = [label for label, value in zip(labels, parsed, strict=True) if value is None]
    problem = f"{column.name!r} has the labels {listing(unread)}"
    refuse_rows(column.index, column.isin(unread).to_numpy(), problem, remedy)
    return np.array([*parsed, np.nan], float)[codes]


def events(column: pd.Series) -> Array:
    """1 for an event, 0 for none and NaN where missing.

    The coding is 1/2 if a 2 is among the values or the categories, and no 0 is.
    """
    codes = status_codes(column, _REMEDY)
    possible = set(pd.unique(codes))
    if isinstance(column.dtype, pd.CategoricalDtype):
        possible |= set(map(parse_truth, column.dtype.categories))
    shift = 1 if 2 in possible and 0 not in possible else 0
    miscoded = ~np.isin(codes - shift, (0, 1)) & ~np.isnan(codes)
    if miscoded.any():
        known = sorted(code for code in possible if code is not None and not np.isnan(code))
        problem = f"{column.name!r} has the event codes {listing(known)}, at fault"
        refuse_rows(column.index, miscoded, problem, _REMEDY)
    return codes - shift
