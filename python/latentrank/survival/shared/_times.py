"""Reads the times and the shares at which users ask for a curve."""

from typing import Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array, TimeUnit
from ..._base.columns import as_series
from ..._base.numbers import numbers, time_unit
from ..._base.precision import ROUNDING
from ...order._keys import Keys


def read_times(values: Any, unit: TimeUnit) -> tuple[Array, pd.Index]:
    """Times on the model's scale, and as labels."""
    column = as_series(values if pd.api.types.is_list_like(values) else [values], "times")
    if not time_unit(column).startswith(("numbers", unit)):
        raise ValueError(f"the times are {time_unit(column)} but the model's are {unit}")
    days = numbers(column)
    if np.isnan(days).any():
        raise ValueError("the times must not be missing")
    return days, pd.Index(column, name="time")


def key_at(keys: Keys, t: Array) -> Array:
    """The key that holds each time: its own if it is among the data's, or else a gap."""
    slack = ROUNDING * np.abs(np.nan_to_num(t, posinf=0, neginf=0))
    place = np.searchsorted(keys.times, t - slack)
    return 2 * place - (keys.times[place] > t + slack)


def read_probabilities(q: Any) -> Array:
    values = np.atleast_1d(np.asarray(q, float))
    if values.ndim != 1 or not ((values > 0) & (values < 1)).all():
        raise ValueError(f"q must lie strictly between 0 and 1, not {q!r}")
    return values
