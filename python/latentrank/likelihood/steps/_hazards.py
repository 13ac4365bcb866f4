"""The hazards that rows meet under a step baseline."""

from collections.abc import Callable

import numpy as np

from ..._base.aliases import Array
from .._laws import Law
from .._maximise import Solution
from .._row_hazards import Clock, RowHazards
from ._likelihood import StepLikelihood
from ._steps import Steps


@np.errstate(all="ignore")
def step_hazards(likelihood: StepLikelihood, solution: Solution, eta: Array) -> RowHazards:
    """Without a law, only the clock allows for truncation."""
    values, cells = solution.baseline, likelihood.cells

    def hazard(nodes: Array) -> Array:
        if likelihood.law is None:
            return -np.log1p(-values[nodes].clip(max=1))
        if likelihood.scale == "hazard":
            return values[nodes] * np.exp(eta)
        return Law(likelihood.law).cumulative_hazard(values[nodes] + eta)

    low, high = hazard(likelihood.low), hazard(likelihood.high)
    entry = np.zeros(len(low))
    if likelihood.scale == "hazard":
        assert cells.window is not None
        entry = hazard(likelihood.node[cells.window[0]])
    cell = np.searchsorted(likelihood.node, np.arange(len(values))).clip(max=len(cells) - 1)
    clock = step_clock(hazard, likelihood.low, likelihood.high, Steps.of(cells, cell))
    return RowHazards(low - entry, high - low, clock)


def step_clock(hazard: Callable[[Array], Array], low: Array, high: Array, steps: Steps) -> Clock:
    """`hazard` is each row's at a node, and `steps` has the interval after each node.

    A time is spread evenly over its interval. It is infinite if the hazard is never reached.
    """

    @np.errstate(all="ignore")
    def clock(further: Array, uniforms: Array) -> Array:
        wanted = hazard(low) + further
        below, above = low, high
        while (above - below > 1).any():
            middle = (below + above + 1) // 2
            is_reached = hazard(middle) >= wanted
            below = np.where(is_reached | (middle == above), below, middle)
            above = np.where(is_reached, middle, above)
        below = below.clip(max=len(steps.right) - 1)
        start, right = steps.start[below], steps.right[below]
        times = np.where(np.isfinite(right - start), right - uniforms * (right - start), right)
        return np.where(hazard(high) * (1 + 1e-9) < wanted, np.inf, times)

    return clock
