"""Detects extreme rankings, or separation: a regression then has no finite maximum."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from .._base.aliases import Array
from ..inference._wide import Matrix
from ..order._structure import Structure
from ._covariance import Spectrum
from ._maximise import TOLERANCE, Maximum

#: Information below this, for each unit of weight, is a sign that the likelihood has levelled off.
FADED = 1e-6


def may_be_infinite(z: Matrix, found: Maximum, spectrum: Spectrum) -> bool:
    """The signs: coefficients that are huge or keep moving, no convergence, or no information."""
    is_huge = np.ptp(z @ found.point.theta) > 20
    has_stalled = found.gap > TOLERANCE
    return bool(is_huge or has_stalled or spectrum.least < FADED or is_moving(z, found))


def is_moving(z: Matrix, found: Maximum) -> bool:
    return bool(np.ptp(z @ found.step) > 0.03)


def extreme_direction(order: Structure, x: Matrix, strata: Array | None = None) -> Array | None:
    """Coefficients whose predictor never falls along the order and somewhere rises, if any.

    With `strata`, the order must stack them, and pairs across them do not count.
    """
    layer = np.zeros(len(x), int) if strata is None else strata
    below, above = order.below_and_above()
    net = below - above
    mean_net = np.bincount(layer, net) / np.bincount(layer)
    objective = (net - mean_net[layer]) @ x  # The predictor's total rise over the ordered pairs.

    def worst_pairs(eta: Array) -> tuple[Array, Array, Array]:
        stacked = eta + layer * np.ptp(eta)
        lower, upper = _worst_pairs(order, stacked).T
        return lower, upper, stacked[lower] - stacked[upper]

    return rising_direction(x, objective, len(x), worst_pairs)


def rising_along_pairs(x: Matrix, lower: Array, upper: Array) -> Array | None:
    """The same for an order that is given as pairs of rows."""
    net = np.bincount(upper, minlength=len(x)) - np.bincount(lower, minlength=len(x))
    return rising_direction(x, net @ x, len(x), lambda eta: (lower, upper, eta[lower] - eta[upper]))


def rising_direction(
    x: Matrix,
    rise: Array,
    weight: float,
    worst_pairs: Callable[[Array], tuple[Array, Array, Array]],
) -> Array | None:
    """Coefficients with a positive product with `rise`, whose predictor falls along no pair.

    It is a linear program with a constraint for each ordered pair; only broken ones are added.
    `worst_pairs` gives the lower and upper rows of those that a predictor may break, and its fall.
    """
    if not np.abs(rise).max() > 1e-9 * weight:
        return None
    objective = rise / np.abs(rise).max()
    direction = objective
    constraints = np.empty((0, x.shape[1]))
    for _ in range(200):
        lower, upper, fall = worst_pairs(x @ direction)
        broken = np.flatnonzero(fall > 1e-7)
        if not len(broken):
            return direction
        added = np.r_[broken[:: 1 + len(broken) // 200], np.argmax(fall)]
        constraints = np.r_[constraints, x[lower[added]] - x[upper[added]]]
        zeros = np.zeros(len(constraints))
        program = optimize.linprog(-objective, constraints, zeros, bounds=(-1, 1))
        if not program.success or program.fun > -1e-7:
            return None
        direction = program.x
    return None


def _worst_pairs(order: Structure, eta: Array) -> Array:
    """Pairs (lower, upper) among which is the worst case of eta falling along the order."""
    if order.closure is not None:
        return order.native.covers()
    top = int(order.last.max())
    highest_ended = _running_leader(order.last, eta, top + 1)
    lowest_to_come = _running_leader(top - order.first, -eta, top + 1)[::-1]
    return np.c_[highest_ended[:-1], lowest_to_come[1:]]


def _running_leader(cell: Array, values: Array, cells: int) -> Array:
    """For each cell, the row with the largest value among those of that cell or an earlier one."""
    best = np.full(cells, -np.inf)
    np.maximum.at(best, cell, values)
    leaders = np.flatnonzero(values == best[cell])
    leader = np.zeros(cells, int)
    leader[cell[leaders]] = leaders
    is_record = best == np.maximum.accumulate(best)
    latest_record = np.maximum.accumulate(np.where(is_record, np.arange(cells), 0))
    return leader[latest_record]
