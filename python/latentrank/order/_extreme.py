"""Detects extreme rankings, or separation: a regression then has no finite maximum."""

import numpy as np
from scipy import optimize

from .._typing import Array
from ._structure import Structure


def _worst_pairs(order: Structure, eta: Array) -> Array:
    """Pairs (lower, upper) among which is the worst case of eta falling along the order."""
    if order.closure is not None:
        return order.native.covers()
    m = int(order.last.max()) + 1
    extremes = []
    for cells, values in ((order.last, eta), (m - 1 - order.first, -eta)):
        best, row = np.full(m, -np.inf), np.zeros(m, int)
        np.maximum.at(best, cells, values)
        leaders = np.flatnonzero(values == best[cells])
        row[cells[leaders]] = leaders
        extremes.append(
            row[
                np.maximum.accumulate(
                    np.where(best == np.maximum.accumulate(best), np.arange(m), 0)
                )
            ]
        )
    return np.c_[extremes[0][:-1], extremes[1][::-1][1:]]


def extreme_direction(order: Structure, x: Array, strata: Array | None = None) -> Array | None:
    """Coefficients whose predictor never falls along the order and somewhere rises, if any.

    It is a linear program with a constraint for each ordered pair; only broken ones are added.
    With `strata`, the order must stack them, and pairs across them do not count.
    """
    below, above = order.below_and_above()
    layer = np.zeros(len(x), int) if strata is None else strata
    net = below - above
    objective = (net - (np.bincount(layer, net) / np.bincount(layer))[layer]) @ x
    if not np.abs(objective).max() > 1e-9 * len(x):
        return None
    objective /= np.abs(objective).max()
    direction, constraints = objective, np.empty((0, x.shape[1]))
    for _ in range(200):
        eta = x @ direction
        eta += layer * np.ptp(eta)
        pairs = _worst_pairs(order, eta)
        fall = eta[pairs[:, 0]] - eta[pairs[:, 1]]
        broken = np.flatnonzero(fall > 1e-7)
        if not len(broken):
            return direction
        broken = np.r_[broken[:: 1 + len(broken) // 200], np.argmax(fall)]
        constraints = np.r_[constraints, x[pairs[broken, 0]] - x[pairs[broken, 1]]]
        program = optimize.linprog(
            -objective, constraints, np.zeros(len(constraints)), bounds=(-1, 1)
        )
        if not program.success or program.fun > -1e-7:
            return None
        direction = program.x
    return None
