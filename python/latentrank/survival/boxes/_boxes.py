"""Boxes in the plane: the rows of two censored times, or of a time and its cause.

An array of boxes has four columns of keys: the low and high end of x, and then those of y.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _core
from ..._base.aliases import Array
from ..._base.storage import Stored

X_LOW, X_HIGH, Y_LOW, Y_HIGH = range(4)


@dataclass(frozen=True, eq=False)
class BoxSample(Stored):
    """Distinct boxes with their weights, in an order that does not depend on that of the rows."""

    boxes: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    @classmethod
    def of(cls, boxes: Array, weights: Array) -> BoxSample:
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
