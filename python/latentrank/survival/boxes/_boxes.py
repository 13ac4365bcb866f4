"""Boxes in the plane: the rows of two censored times, or of a time and its cause.

An array of boxes has four columns of keys: the low and high end of x, and then those of y.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ... import _core
from ..._base.aliases import Array, Convention
from ..._base.rows import refuse_rows
from ..._base.storage import Stored
from ...formula.terms._variables import Variable
from ...likelihood.steps._steps import Steps
from ...order._keys import Keys
from ..shared._times import key_at

X_LOW, X_HIGH, Y_LOW, Y_HIGH = range(4)


@dataclass(frozen=True, eq=False)
class BoxSample(Stored):
    """Distinct boxes with their weights, in an order that does not depend on that of the rows."""

    boxes: Array
    weights: Array

    @classmethod
    def of(cls, boxes: Array, weights: Array) -> Self:
        ends = boxes.astype(np.int64)
        x = ends[:, X_LOW] << 32 | ends[:, X_HIGH]
        y = ends[:, Y_LOW] << 32 | ends[:, Y_HIGH]
        order = np.lexsort((weights, y, x))
        differs = (np.diff(x[order]) != 0) | (np.diff(y[order]) != 0)
        starts = np.flatnonzero(np.r_[True, differs])
        return cls(boxes[order[starts]].astype(np.int32), np.add.reduceat(weights[order], starts))


def sums_inside(boxes: Array, x: Array, y: Array, values: Array) -> Array:
    """For each box, the sum of the values at the points inside it."""
    order = np.argsort(x, kind="stable")
    return _core.box_sums(boxes, x[order], y[order], values[order])


def refuse_infinite(time: Variable, keys: Keys) -> None:
    """A plain column may hold infinities, which are neither events nor censored times."""
    infinite = keys.is_exact & np.isinf(keys.left(keys.low))
    remedy = "write a censored time with Interval() or Surv()"
    refuse_rows(time.index, infinite, f"{time.name} is infinite", remedy)


class Spans(Keys):
    """Sides of boxes: stretches of one time axis, which may overlap."""

    @classmethod
    def along(cls, keys: Keys, boxes: Array, axis: int = 0) -> Self:
        low, high = boxes[:, 2 * axis], boxes[:, 2 * axis + 1]
        return cls(keys.times, low, high, window=None, unit=keys.unit, merged=0)

    @property
    def steps(self) -> Steps:
        """Their ends. The methods that read a curve need spans in order and apart."""
        return Steps(self.left(self.low), self.right(self.high), self.low % 2 == 0)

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
        key = key_at(self, t)[:, None]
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
