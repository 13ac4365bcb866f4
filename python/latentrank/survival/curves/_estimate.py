"""Finds the NPMLE of one sample, and says if it may not exist."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
from scipy import optimize

from ... import _core
from ..._base.aliases import Array
from ..._base.work import Work
from ...likelihood._maximise import USUAL_STOPPING, Solution, Stopping
from ...likelihood.steps._cells import Cells, coverage
from ...likelihood.steps._likelihood import StepLikelihood, newton
from ...likelihood.steps._steps import Steps
from ._curve import Curve, leaves_a_window_empty
from ._product_limit import RiskTable

CurveMethod: TypeAlias = Literal["auto", "newton", "em", "icm", "emicm"]

#: The classical methods: their names, and whether they take EM steps and minorant steps.
CLASSICAL = {
    "em": ("EM", True, False),
    "icm": ("iterative convex minorant", False, True),
    "emicm": ("EM-ICM", True, True),
}
#: Where there may be several maxima: the most further starts, and the most rows over all of them.
MOST_RESTARTS = 24
RESTART_ROWS = 100_000
#: No share can have a variance above 1/4. One of 40 times that means that the data leave it free.
_FREE_VARIANCE = 10
_NO_BETA = np.empty(0)


def estimate(
    cells: Cells,
    weights: Array | None,
    work: Work,
    method: CurveMethod = "auto",
    stopping: Stopping = USUAL_STOPPING,
) -> Curve:
    likelihood = StepLikelihood.of(cells, weights)
    native = likelihood.native()
    isolated = _isolated_range(cells)
    known = _closed_form(cells, likelihood.weights) if method == "auto" else None

    greenwood = None
    if known is not None:
        name, distribution, greenwood, llf = known
        gap = np.inf if isolated else native.assess(distribution, _NO_BETA)[1]
        solution = Solution(distribution, _NO_BETA, llf, gap, 0, _NO_BETA)
    elif method in CLASSICAL:
        name, em, icm = CLASSICAL[method]
        with work.bar("iterations") as progress:
            found = native.classical(
                em, icm, stopping.tolerance / 10, stopping.iterations, progress
            )
        solution = _pruned(Solution(*found), native, stopping.tolerance)
    else:
        name = "Newton with support reduction"
        solution = newton(native, work, stopping)

    maxima: tuple[float, ...] = ()
    if known is None and _may_have_several_maxima(cells):
        others = [] if method in CLASSICAL else _other_maxima(cells, native, work, stopping)
        maxima = tuple(found.llf for found in [solution, *others])
        for other in others:
            if other.llf > solution.llf + stopping.tolerance * likelihood.weights.sum():
                solution = other
    elif known is None and cells.window:
        solution = replace(solution, baseline=_carried_across_gaps(cells, solution.baseline))

    support = np.flatnonzero(np.diff(solution.baseline) > 0)
    nodes = np.r_[0, support + 1]
    return Curve(
        likelihood=likelihood,
        solution=solution,
        method=name,
        steps=Steps.of(cells, support),
        nodes=nodes,
        survival=1 - solution.baseline[nodes],
        greenwood=None if greenwood is None else greenwood[nodes],
        flaw=_flaw(cells, native, solution.baseline, nodes, *isolated) if isolated else "",
        maxima=maxima,
    )


def _closed_form(cells: Cells, weights: Array) -> tuple[str, Array, Array | None, float] | None:
    """Its name, the distribution function and any Greenwood's variance by node, and the maximum."""
    top = len(cells) - 1
    exact = cells.first == cells.last
    from_start = cells.first == 0
    to_end = cells.last == top
    truncated_below, truncated_above = _truncated_sides(cells)

    if (exact | to_end).all() and not truncated_above:
        survival, greenwood, llf = _product_limit(cells, weights)
        return "Kaplan-Meier closed form", 1 - survival, greenwood, llf
    if (exact | from_start).all() and not truncated_below:
        survival, greenwood, llf = _product_limit(_mirrored(cells), weights)
        return "Lynden-Bell closed form", survival[::-1], greenwood[::-1], llf
    if (from_start | to_end).all() and not cells.window:
        distribution = _current_status(cells, weights)
        llf = float(weights @ np.log(distribution[cells.last + 1] - distribution[cells.first]))
        return "isotonic closed form", distribution, None, llf
    return None


def _truncated_sides(cells: Cells) -> tuple[bool, bool]:
    """Whether some window leaves out the first cell, and whether some leaves out the last."""
    if cells.window is None:
        return False, False
    return bool(cells.window[0].any()), bool((cells.window[1] < len(cells) - 1).any())


def _mirrored(cells: Cells) -> Cells:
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


def _may_have_several_maxima(cells: Cells) -> bool:
    """With exact values the log-likelihood is concave in the log masses, and with one-sided windows
    in the cumulative hazard. With neither, no such scale is known."""
    return all(_truncated_sides(cells)) and bool((cells.first < cells.last).any())


def _other_maxima(
    cells: Cells, native: _core.Problem, work: Work, stopping: Stopping
) -> list[Solution]:
    """The maxima reached from equal masses, and from scattered ones that are the same each time."""
    count = int(np.clip(RESTART_ROWS // len(cells.first), 2, MOST_RESTARTS))
    rng = np.random.default_rng(0)
    found = []
    for number in work.each("starts", range(count)):
        mass = rng.exponential(size=len(cells)) ** 3 + 1e-3 if number else np.ones(len(cells))
        total = np.r_[0, np.cumsum(mass)]
        em_steps = 10 if number else 200
        baseline, llf, gap, iterations = _core.maximise_from(
            native, total / total[-1], em_steps, stopping.tolerance, stopping.iterations
        )
        found.append(Solution(baseline, _NO_BETA, llf, gap, iterations, _NO_BETA))
    return found


def _carried_across_gaps(cells: Cells, distribution: Array) -> Array:
    """Under one-sided truncation, an equally likely estimate, flat where nobody is at risk."""
    assert cells.window
    truncated_below, truncated_above = _truncated_sides(cells)
    if truncated_below and truncated_above:
        return distribution
    if truncated_above:
        flipped = 1 - distribution[::-1]
        carried = _carried_across_gaps(_mirrored(cells), flipped)
        return distribution if carried is flipped else 1 - carried[::-1]
    last_at_risk = np.where(cells.last == len(cells) - 1, cells.first - 1, cells.last)
    empty = coverage(cells.window[0], last_at_risk, len(cells))[:-1] == 0
    survival = 1 - distribution
    if not empty.any() or survival[-2] == 0:
        return distribution
    surviving = np.where(empty, 1, survival[1:-1] / survival[:-2])
    return 1 - np.r_[1, np.cumprod(surviving), 0]


def _pruned(solution: Solution, native: _core.Problem, tolerance: float) -> Solution:
    """Without the specks of mass that EM leaves, if the estimate is as good without them."""
    mass = np.diff(solution.baseline)
    total = np.r_[0, np.cumsum(np.where(mass > tolerance, mass, 0))]
    if total[-1] == 0:
        return solution
    distribution = total / total[-1]
    llf, gap = native.assess(distribution, _NO_BETA)
    if gap > max(tolerance, solution.kkt_gap):
        return solution
    return replace(solution, baseline=distribution, llf=llf, kkt_gap=gap)


def _isolated_range(cells: Cells) -> tuple[int, int] | None:
    """The ends of a range of cells, short of all, that holds the whole window of its every row."""
    if cells.window is None:
        return None
    ends = _core.closed_range(cells.first, cells.last, *cells.window, len(cells))
    return (ends[0], ends[1]) if len(ends) else None


def _flaw(
    cells: Cells, native: _core.Problem, distribution: Array, nodes: Array, start: int, end: int
) -> str:
    """What follows from the cells start..end being isolated.

    For exact values or one-sided windows that rules out a unique estimate. Otherwise censored rows
    that overlap the range may still fix its mass, which shows in the fit.
    """
    if _may_have_several_maxima(cells):
        probes = np.r_[start, end + 1, nodes[len(nodes) // 2]]
        vanishing = leaves_a_window_empty(cells, distribution)
        if not vanishing and (native.variances(distribution, probes, None) < _FREE_VARIANCE).all():
            return ""
    return (
        "does not exist or is not unique: the windows are not connected. "
        f"No row between {cells.left[start]:g} and {cells.right[end]:g} "
        "could have been seen outside that range, so the data cannot weigh it against the rest. "
        "Estimate on each part alone, or use fit(start=) with a time when more rows are at risk"
    )
