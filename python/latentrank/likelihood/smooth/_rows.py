"""The times of the rows that are fitted, on the axis of a smooth form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..._base.aliases import Array
from ...order._keys import Keys
from ._form import SmoothForm

#: An interval shorter than this share of the times' range is its width times the density at its
#: middle. That is right to nine digits, which a difference of chances would lose.
_NARROW = 1e-5


@dataclass(frozen=True, eq=False)
class SmoothRows:
    """The times of some rows, on the axis of a form."""

    form: SmoothForm
    keys: Keys
    #: By row: the places of its two ends, and under truncation those of its window.
    places: Array
    strata: Array
    weights: Array
    #: What turns densities on the axis into densities in time, or chances of narrow intervals.
    constant: float

    @classmethod
    def of(cls, keys: Keys, strata: Array, weights: Array, form: SmoothForm) -> Self:
        by_time = form.places(keys.times)
        ranges = [(keys.low, keys.high), *([keys.window] if keys.window else [])]
        ends = [end for low, high in ranges for end in (low // 2, (high + 1) // 2)]
        places = np.column_stack([by_time[end] for end in ends])
        low, high = places[:, 0], places[:, 1]

        exact = low == high
        constant = 0.0 if form.is_piecewise else -weights[exact] @ low[exact]
        narrow = _narrow_rows(form, low, high, strata)
        constant += weights[narrow] @ np.log(high[narrow] - low[narrow])
        places[narrow, :2] = places[narrow, :2].mean(axis=1, keepdims=True)
        return cls(form, keys, places, strata, weights, float(constant))

    def take(self, rows: slice) -> Self:
        return self.of(self.keys.take(rows), self.strata[rows], self.weights[rows], self.form)

    @property
    def weight(self) -> float:
        """That of the subjects."""
        return float(self.weights.sum())

    @cached_property
    def follow_up(self) -> Array:
        """By stratum: the first and the last finite, positive time among its rows' ends."""
        first, last = np.full((2, len(self.form.bases)), np.nan)
        for ends in (self.keys.left(self.keys.low), self.keys.right(self.keys.high)):
            seen = (ends > 0) & (ends < np.inf)
            np.fmin.at(first, self.strata[seen], ends[seen])
            np.fmax.at(last, self.strata[seen], ends[seen])
        return np.c_[first, last]

    @property
    def is_truncated(self) -> bool:
        return self.places.shape[1] > 2

    @cached_property
    def is_current_status(self) -> bool:
        """Whether each row was inspected once."""
        return not self.is_truncated and bool(np.isinf(self.places[:, 1] - self.places[:, 0]).all())


def common_time(rows: SmoothRows, where: list[str]) -> str | None:
    """If one time lies in every row's interval, a curve that falls all at once there fits best."""
    if rows.is_truncated or rows.form.is_accelerated:
        return None
    latest_start, first_end = np.full((2, len(where)), [[-np.inf], [np.inf]])
    np.maximum.at(latest_start, rows.strata, rows.places[:, 0])
    np.minimum.at(first_end, rows.strata, rows.places[:, 1])
    for stratum in np.flatnonzero(latest_start <= first_end):
        if np.any(rows.form.blocks[stratum].is_positive):
            return (
                f"all the intervals{where[stratum]} reach the time "
                f"{rows.form.times(first_end[stratum]):g}, and every event may have come then"
            )
    return None


def _narrow_rows(form: SmoothForm, low: Array, high: Array, strata: Array) -> Array:
    width = high - low
    rows = np.flatnonzero((width > 0) & (width < _NARROW * (high if form.is_piecewise else 10)))
    if len(rows) and not form.is_piecewise:
        ends = np.r_[low, high]
        return rows[width[rows] < _NARROW * np.ptp(ends[np.isfinite(ends)])]
    # The density jumps at a knot.
    straddles = np.zeros(len(rows), bool)
    for stratum in np.unique(strata[rows]):
        own = strata[rows] == stratum
        knots = form.bases[stratum].knots
        before = np.searchsorted(knots, low[rows[own]], "right")
        straddles[own] = before < np.searchsorted(knots, high[rows[own]])
    return rows[~straddles]
