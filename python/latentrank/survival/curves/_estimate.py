"""Finds the NPMLE of one sample, and says if it may not exist."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from ... import _core
from ..._base.aliases import Array
from ..._base.work import Work
from ...likelihood._solver import USUAL_STOPPING, Solution, Stopping
from ...likelihood.steps._cells import Cells, coverage
from ...likelihood.steps._likelihood import StepLikelihood
from ...likelihood.steps._solver import newton
from ...likelihood.steps._steps import Steps
from ._closed_forms import closed_form, mirrored, truncated_sides
from ._curve import Curve, leaves_a_window_empty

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
    known = closed_form(cells, likelihood.weights) if method == "auto" else None

    if known is not None:
        name, no_beta = known.name, np.empty(0)
        gap = np.inf if isolated else native.assess(known.distribution, no_beta)[1]
        solution = Solution(known.distribution, no_beta, known.llf, gap, 0, no_beta)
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
        greenwood=None if known is None or known.greenwood is None else known.greenwood[nodes],
        flaw=_flaw(cells, native, solution.baseline, nodes, *isolated) if isolated else "",
        maxima=maxima,
    )


def _may_have_several_maxima(cells: Cells) -> bool:
    """With exact values the log-likelihood is concave in the log masses, and with one-sided windows
    in the cumulative hazard. With neither, no such scale is known."""
    return all(truncated_sides(cells)) and bool((cells.first < cells.last).any())


def _other_maxima(
    cells: Cells, native: _core.Problem, work: Work, stopping: Stopping
) -> list[Solution]:
    """The maxima reached from equal masses, and from scattered ones that are the same each time."""
    count = int(np.clip(RESTART_ROWS // len(cells.first), 2, MOST_RESTARTS))
    rng = np.random.default_rng(0)
    no_beta = np.empty(0)
    found = []
    with work.bar("starts", count) as progress:
        for number in range(count):
            mass = rng.exponential(size=len(cells)) ** 3 + 1e-3 if number else np.ones(len(cells))
            total = np.r_[0, np.cumsum(mass)]
            em_steps = 10 if number else 200
            baseline, llf, gap, iterations = _core.climb(
                native, total / total[-1], em_steps, stopping.tolerance, stopping.iterations
            )
            found.append(Solution(baseline, no_beta, llf, gap, iterations, no_beta))
            if progress:
                progress(number + 1)
    return found


def _carried_across_gaps(cells: Cells, distribution: Array) -> Array:
    """Under one-sided truncation, an equally likely estimate, flat where nobody is at risk."""
    assert cells.window
    truncated_below, truncated_above = truncated_sides(cells)
    if truncated_below and truncated_above:
        return distribution
    if truncated_above:
        flipped = 1 - distribution[::-1]
        carried = _carried_across_gaps(mirrored(cells), flipped)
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
    llf, gap = native.assess(distribution, np.empty(0))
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
