"""The samples whose NPMLE needs no iteration."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from ..._base.aliases import Array
from ...likelihood.steps._cells import Cells, coverage
from ...likelihood.steps._likelihood import StepLikelihood


@dataclass(frozen=True)
class ClosedForm:
    name: str
    #: By node: the distribution function, and Greenwood's variance if it applies.
    distribution: Array
    greenwood: Array | None
    llf: float


def closed_form(likelihood: StepLikelihood) -> ClosedForm | None:
    cells, weights = likelihood.cells, likelihood.weights
    top = len(cells) - 1
    entry, leaving = cells.window or (np.zeros_like(cells.first), np.full_like(cells.first, top))
    exact = cells.first == cells.last
    from_start = cells.first == 0
    to_end = cells.last == top

    if (exact | to_end).all() and (leaving == top).all():
        survival, greenwood, llf = _product_limit(cells, entry, weights)
        return ClosedForm("Kaplan-Meier closed form", 1 - survival, greenwood, llf)
    if (exact | from_start).all() and not entry.any():
        mirrored = replace(cells, first=top - cells.last, last=top - cells.first)
        survival, greenwood, llf = _product_limit(mirrored, top - leaving, weights)
        return ClosedForm("Lynden-Bell closed form", survival[::-1], greenwood[::-1], llf)
    if (from_start | to_end).all() and not cells.window:
        distribution = _current_status(cells, weights)
        chances = distribution[likelihood.high] - distribution[likelihood.low]
        llf = float(weights @ np.log(chances))
        return ClosedForm("isotonic closed form", distribution, None, llf)
    return None


def _product_limit(cells: Cells, entry: Array, weights: Array) -> tuple[Array, Array, float]:
    """Survival and Greenwood's variance at each node, and the log-likelihood."""
    m = len(cells)
    died = np.bincount(cells.first, weights * (cells.last < m - 1), m)[:-1]
    # Counting rows tells an empty risk set from the rounding that sums of weights leave.
    any_survivor = coverage(entry, cells.first - 1, m)[:-1] > 0
    survived = np.where(any_survivor, coverage(entry, cells.first - 1, m, weights)[:-1], 0)
    at_risk = np.maximum(died + survived, 1e-300)

    # Where nobody is at risk the data say nothing, and the curve is carried across.
    survival = np.r_[1, np.cumprod(np.where(died > 0, survived / at_risk, 1)), 0]
    terms = np.divide(died, at_risk * survived, out=np.zeros(m - 1), where=any_survivor)
    greenwood = survival**2 * np.r_[0, np.cumsum(terms), 0]
    from_deaths = special.xlogy(died, died / at_risk).sum()
    from_survivors = special.xlogy(survived, survived / at_risk).sum()
    return survival, greenwood, float(from_deaths + from_survivors)


def _current_status(cells: Cells, weights: Array) -> Array:
    """The isotonic regression of the share that had failed at each node."""
    m = len(cells)
    failed = np.bincount(cells.last + 1, weights * (cells.first == 0), m + 1)[1:m]
    alive = np.bincount(cells.first, weights * (cells.last == m - 1), m + 1)[1:m]
    seen = failed + alive
    return np.r_[0, optimize.isotonic_regression(failed / seen, weights=seen).x, 1]
