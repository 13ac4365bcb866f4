"""Stretches of one time axis that may overlap, and how much of each has passed by a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array, Convention
from ..._base.precision import ROUNDING
from ..._base.rows import refuse_rows
from ...formula.terms._variables import Variable
from ...likelihood.steps._steps import Steps
from ...order._keys import Keys


def refuse_infinite(time: Variable, keys: Keys) -> None:
    """A plain column may hold infinities, which are neither events nor censored times."""
    infinite = keys.is_exact & np.isinf(keys.left(keys.low))
    remedy = "write a censored time with Interval() or Surv()"
    refuse_rows(time.index, infinite, f"{time.name} is infinite", remedy)


def key_at(keys: Keys, t: Array) -> Array:
    """The key that holds each time: its own if it is among the data's, or else a gap."""
    slack = ROUNDING * np.abs(np.nan_to_num(t, posinf=0, neginf=0))
    place = np.searchsorted(keys.times, t - slack)
    return 2 * place - (keys.times[place] > t + slack)


@dataclass(frozen=True, eq=False)
class Spans:
    keys: Keys
    low: Array
    high: Array

    @property
    def steps(self) -> Steps:
        """Their ends. The methods that read a curve need spans in order and apart."""
        return Steps(self.keys.left(self.low), self.keys.right(self.high), self.low % 2 == 0)

    @property
    def is_open(self) -> Array:
        """By span: whether it has no upper end."""
        return self.high == self.keys.top

    @property
    def is_exact(self) -> Array:
        return (self.low == self.high) & (self.low % 2 == 0)

    @property
    def follow_up(self) -> float:
        """The time after which the data cannot place the mass that remains, if any does."""
        if not self.is_open.any():
            return np.inf
        return float(self.ends().max(initial=self.steps.start.max()))

    def ends(self) -> Array:
        """The distinct finite times at which a span begins or ends."""
        times = np.union1d(self.steps.left, self.steps.right)
        return times[np.isfinite(times)]

    def shares(self, t: Array, convention: Convention) -> Array:
        """By time and span: the share of its mass that lies at or before the time."""
        key = key_at(self.keys, t)[:, None]
        begun = self.low <= key
        if convention == "left":
            return begun.astype(float)
        ended = self.high + self.high % 2 <= key
        shares = ended.astype(float)
        if convention == "linear":
            start, right = self.steps.start, self.steps.right
            time, span = np.nonzero(begun & ~ended & np.isfinite(start) & np.isfinite(right))
            along = (t[time] - start[span]) / (right[span] - start[span])
            shares[time, span] = along.clip(0, 1)
        return shares
