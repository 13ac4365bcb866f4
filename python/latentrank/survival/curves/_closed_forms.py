"""The samples whose NPMLE needs no iteration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..._base.aliases import Array
from ...likelihood.steps._cells import Cells
from ._product_limit import RiskTable


class ClosedForm(NamedTuple):
    name: str
    #: By node: the distribution function, and Greenwood's variance if it applies.
    distribution: Array
    greenwood: Array | None
    llf: float


def closed_form(cells: Cells, weights: Array) -> ClosedForm | None:
    top = len(cells) - 1
    exact = cells.first == cells.last
    from_start = cells.first == 0
    to_end = cells.last == top
    truncated_below, truncated_above = truncated_sides(cells)

    if (exact | to_end).all() and not truncated_above:
        survival, greenwood, llf = _product_limit(cells, weights)
        return ClosedForm("Kaplan-Meier closed form", 1 - survival, greenwood, llf)
    if (exact | from_start).all() and not truncated_below:
        survival, greenwood, llf = _product_limit(mirrored(cells), weights)
        return ClosedForm("Lynden-Bell closed form", survival[::-1], greenwood[::-1], llf)
    if (from_start | to_end).all() and not cells.window:
        distribution = _current_status(cells, weights)
        llf = float(weights @ np.log(distribution[cells.last + 1] - distribution[cells.first]))
        return ClosedForm("isotonic closed form", distribution, None, llf)
    return None


def truncated_sides(cells: Cells) -> tuple[bool, bool]:
    """Whether some window leaves out the first cell, and whether some leaves out the last."""
    if cells.window is None:
        return False, False
    return bool(cells.window[0].any()), bool((cells.window[1] < len(cells) - 1).any())


def mirrored(cells: Cells) -> Cells:
    """The rows with time running backwards."""
    top = len(cells) - 1
    window = cells.window and (top - cells.window[1], top - cells.window[0])
    return replace(cells, first=top - cells.last, last=top - cells.first, window=window)


def _product_limit(cells: Cells, weights: Array) -> tuple[Array, Array, float]:
    """Survival and Greenwood's variance at each node, and the log-likelihood."""
    top = len(cells) - 1
    entry = cells.window[0] if cells.window else np.zeros_like(cells.first)
    table = RiskTable(entry, cells.first, cells.last < top, weights, top)
    return np.r_[table.survival, 0], np.r_[table.survival**2 * table.gained, 0], table.llf()


def _current_status(cells: Cells, weights: Array) -> Array:
    """The isotonic regression of the share that had failed at each node."""
    m = len(cells)
    failed = np.bincount(cells.last + 1, weights * (cells.first == 0), m + 1)[1:m]
    alive = np.bincount(cells.first, weights * (cells.last == m - 1), m + 1)[1:m]
    seen = failed + alive
    return np.r_[0, optimize.isotonic_regression(failed / seen, weights=seen).x, 1]
