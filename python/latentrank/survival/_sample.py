"""The NPMLE of one sample."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from .. import _core
from .._typing import Array
from .._work import Work
from ._cells import Cells, coverage
from ._curves import Steps
from ._solver import Solution, Transformation

METHODS = {
    "newton": "Newton with support reduction",
    "em": "EM",
    "icm": "iterative convex minorant",
    "emicm": "EM-ICM",
}


@dataclass(frozen=True)
class Estimate:
    model: Transformation
    solution: Solution
    method: str
    steps: Steps
    #: The node of each level of the curve, and the survival there.
    nodes: Array
    survival: Array
    #: Greenwood's variance by level, for a product-limit estimate.
    greenwood: Array | None
    #: Why the estimate may not exist or be unique, if so.
    flaw: str

    @property
    def mass(self) -> Array:
        return np.diff(self.solution.baseline[self.nodes])

    def at(self, t: Array, convention: str) -> Array:
        return self.steps.survival(self.survival.__getitem__, t, convention)

    def quantile(self, q: Array, convention: str) -> Array:
        passed = 1 - self.survival
        interval = np.searchsorted(passed[1:], q - 1e-9).clip(max=len(passed) - 2)
        return self.steps.time(interval, (q - passed[interval]) / self.mass[interval], convention)

    def restricted_mean(self, tau: float, convention: str) -> float:
        if (self.steps.start < 0).any() or (self.steps.right < 0).any():
            raise ValueError(
                "the restricted mean counts from time 0, but there are negative times; shift them"
            )
        edges = np.unique(np.r_[0, self.steps.start, self.steps.right, tau].clip(0, tau))
        return float(np.diff(edges) @ self.at((edges[1:] + edges[:-1]) / 2, convention))

    def limits(self, t: Array, alpha: float, work: Work) -> Array:
        """Lower and upper confidence limits, on the log(-log) scale, around the two bounds."""
        ended, begun = self.steps.levels(t)
        levels, which = np.unique(np.r_[begun, ended], return_inverse=True)
        if self.greenwood is not None:
            variance = self.greenwood[levels]
        else:
            with work.bar("variances", len(levels)) as progress:
                variance = self.model.problem().variances(
                    self.solution.baseline, self.nodes[levels], progress
                )
        s = self.survival[levels][which].reshape(2, -1)
        inner = (s > 0) & (s < 1)
        error = np.sqrt(variance[which].reshape(2, -1)) / np.where(inner, special.entr(s), np.inf)
        with np.errstate(over="ignore"):
            return s ** np.exp(special.ndtri(1 - alpha / 2) * error * [[1], [-1]])


def estimate(
    cells: Cells, weights: Array | None, method: str, tolerance: float, iterations: int, work: Work
) -> Estimate:
    model = Transformation(cells, weights, "uniform")
    problem, top, greenwood = model.problem(), len(cells) - 1, None
    loose = (
        _core.closed_range(cells.first, cells.last, *cells.window, len(cells))
        if cells.window
        else np.empty(0, int)
    )
    entry = cells.window[0] if cells.window else np.zeros_like(cells.first)
    mirror = replace(cells, first=top - cells.last, last=top - cells.first)
    closed: Array | None = None
    if (
        method == "auto"
        and _is_right_censored(cells)
        and (not cells.window or (cells.window[1] == top).all())
    ):
        survival, greenwood, llf = _product_limit(cells, entry, model.weights)
        closed, name = 1 - survival, "Kaplan-Meier closed form"
    elif method == "auto" and _is_right_censored(mirror) and not entry.any():
        exits = top - cells.window[1] if cells.window else entry
        survival, greenwood, llf = _product_limit(mirror, exits, model.weights)
        closed, greenwood, name = survival[::-1], greenwood[::-1], "Lynden-Bell closed form"
    elif method == "auto" and not cells.window and ((cells.first == 0) | (cells.last == top)).all():
        closed, name = _current_status(cells, model.weights), "isotonic closed form"
        llf = float(model.weights @ np.log(closed[model.high] - closed[model.low]))

    if closed is not None:
        gap = np.inf if len(loose) else problem.assess(closed, np.empty(0))[1]
        solution = Solution(closed, np.empty(0), llf, gap, 0, np.empty(0))
    elif method in ("auto", "newton"):
        solution, name = model.solve(problem, work, tolerance, iterations), METHODS["newton"]
    else:
        with work.bar("iterations") as progress:
            found = problem.classical(
                "em" in method, "icm" in method, tolerance / 10, iterations, progress
            )
        solution, name = _pruned(Solution(*found), problem, tolerance), METHODS[method]
    used = np.flatnonzero(np.diff(solution.baseline) > 0)
    nodes = np.r_[0, used + 1]
    flaw = _flaw(model, solution, nodes, *loose) if len(loose) else ""
    variance = None if greenwood is None else greenwood[nodes]
    return Estimate(
        model,
        solution,
        name,
        Steps.of(cells, used),
        nodes,
        1 - solution.baseline[nodes],
        variance,
        flaw,
    )


def _pruned(solution: Solution, problem: _core.Problem, tolerance: float) -> Solution:
    """Without the specks of mass that EM leaves, if the estimate is as good without them."""
    mass = np.diff(solution.baseline)
    total = np.r_[0, np.cumsum(np.where(mass > tolerance, mass, 0))]
    if total[-1] == 0:
        return solution
    llf, gap = problem.assess(total / total[-1], np.empty(0))
    if gap > max(tolerance, solution.kkt_gap):
        return solution
    return replace(solution, baseline=total / total[-1], llf=llf, kkt_gap=gap)


def _is_right_censored(cells: Cells) -> bool:
    return bool(((cells.first == cells.last) | (cells.last == len(cells) - 1)).all())


def _product_limit(cells: Cells, entry: Array, weights: Array) -> tuple[Array, Array, float]:
    """Survival and Greenwood's variance at each node, and the log-likelihood."""
    m = len(cells)
    died = np.bincount(cells.first, weights * (cells.last < m - 1), m)[:-1]
    anyone = coverage(entry, cells.first - 1, m)[:-1] > 0
    survived = np.where(anyone, coverage(entry, cells.first - 1, m, weights)[:-1], 0)
    at_risk = np.maximum(died + survived, 1e-300)
    survival = np.r_[1, np.cumprod(survived / at_risk), 0]
    spread = np.cumsum(np.divide(died, at_risk * survived, out=np.zeros(m - 1), where=anyone))
    llf = (
        special.xlogy(died, died / at_risk).sum()
        + special.xlogy(survived, survived / at_risk).sum()
    )
    return survival, survival**2 * np.r_[0, spread, 0], float(llf)


def _current_status(cells: Cells, weights: Array) -> Array:
    """The isotonic regression of the share that had failed at each node."""
    m = len(cells)
    failed = np.bincount(cells.last + 1, weights * (cells.first == 0), m + 1)[1:m]
    alive = np.bincount(cells.first, weights * (cells.last == m - 1), m + 1)[1:m]
    return np.r_[
        0, optimize.isotonic_regression(failed / (failed + alive), weights=failed + alive).x, 1
    ]


def _flaw(model: Transformation, solution: Solution, nodes: Array, start: int, end: int) -> str:
    """What follows from the cells start..end holding the whole window of every row within them.

    For exact values or one-sided windows that rules out a unique estimate. Otherwise censored rows
    that overlap the range may still fix its mass, which shows in the fit.
    """
    cells, distribution = model.cells, solution.baseline
    assert cells.window
    low, high = cells.window
    if low.any() and (high < len(cells) - 1).any() and (cells.first < cells.last).any():
        probes = np.r_[start, end + 1, nodes[len(nodes) // 2]]
        vanishing = (distribution[high + 1] - distribution[low]).min() < 1e-6
        if not vanishing and (model.problem().variances(distribution, probes, None) < 10).all():
            return ""
    return (
        "does not exist or is not unique: the windows are not connected. No row between "
        f"{cells.left[start]:g} and {cells.right[end]:g} could have been seen outside that range, "
        "so "
        "the data cannot weigh it against the rest. Estimate on each part alone, or start from a "
        "time "
        "when more rows are at risk"
    )
