"""The likelihood of P(T <= t | x) = G(H(t) + x'b), where the baseline H is a step function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np

from ... import _core
from ..._base.aliases import Array
from ..._base.storage import Stored
from ..._base.work import Work
from ...inference._wide import Matrix, dense, is_wide
from .._laws import ErrorLaw, Law
from .._maximise import USUAL_STOPPING, Solution, Stopping
from .._row_hazards import Clock, RowHazards
from ._cells import Cells, coverage
from ._products import Products
from ._steps import Steps

#: What the baseline's values are: H itself; exp(H), the cumulative hazard, which may be 0 as
#: delayed entry needs; or, where there are no covariates and so no law, a distribution function.
Scale: TypeAlias = Literal["link", "hazard", "probability"]


@dataclass(frozen=True)
class Chances(Stored):
    """The likelihood's factors: each the chance of falling between two nodes, to a power.

    Every row gives one. Truncation adds one of negative power, for what the row is conditional on.
    """

    low: Array
    high: Array
    power: Array
    #: The row of the data behind each.
    rows: Array | slice


@dataclass(frozen=True)
class StepLikelihood(Stored):
    """The rows of the data, each as a pair of nodes of the baseline.

    The baseline has a value at each node, and a cell lies between neighbouring nodes. Each block
    of cells has its own run of nodes. A block is a stratum; or, with delayed entry, it ends at a
    cell that nobody at risk is known to survive, since the hazard there is infinite.
    """

    cells: Cells
    law: ErrorLaw | None
    scale: Scale
    #: By cell: the node below it. The one above it is the next.
    node: Array
    #: The first node of each block, and then the number of nodes.
    starts: Array
    #: By row: its weight and its two nodes.
    weights: Array
    low: Array
    high: Array
    chances: Chances

    @classmethod
    def of(cls, cells: Cells, weights: Array | None, law: ErrorLaw | None = None) -> Self:
        """Without a law it is the likelihood of a plain distribution."""
        weights = np.ones(len(cells.first)) if weights is None else weights
        scale: Scale = "probability" if law is None else "link"
        ends_block = np.r_[np.diff(cells.stratum) != 0, True]
        if law == "extreme" and cells.window:
            scale = "hazard"
            ends_block = coverage(cells.window[0], cells.first - 1, len(cells)) == 0
        block = np.cumsum(ends_block) - ends_block
        tops = np.flatnonzero(ends_block)
        node = np.arange(len(cells)) + block
        starts = np.r_[0, node[tops] + 2]

        if len(tops) == 1:
            low = cells.first
            high = cells.last + 1
        else:
            own_block = block[cells.first]
            low = cells.first + own_block
            high = np.minimum(cells.last, tops[own_block]) + own_block + 1

        chances = Chances(low, high, weights, slice(None))
        if cells.window:
            window_low = node[cells.window[0]]
            window_high = low if scale == "hazard" else node[cells.window[1]] + 1
            truncated = np.flatnonzero(window_low < window_high)
            chances = Chances(
                low=np.r_[low, window_low[truncated]],
                high=np.r_[high, window_high[truncated]],
                power=np.r_[weights, -weights[truncated]],
                rows=np.r_[np.arange(len(low)), truncated],
            )
        return cls(cells, law, scale, node, starts, weights, low, high, chances)

    @property
    def blocks(self) -> int:
        return len(self.starts) - 1

    def native(self, z: Matrix | None = None, offset: Array | float = 0.0) -> _core.Problem:
        """The kernel that evaluates and maximises it, for a design and an offset."""
        chances = self.chances
        z = np.empty((len(self.low), 0)) if z is None else z
        offsets = np.broadcast_to(offset, len(z))[chances.rows] if np.any(offset) else np.empty(0)
        law = None if self.law is None else getattr(_core.Law, self.law)
        scale = getattr(_core.Scale, self.scale)
        factors = self.starts, chances.low, chances.high, chances.power
        if law is not None and is_wide(z.shape):
            return _core.Problem.wide(law, scale, *factors, Products(z, chances.rows), offsets)
        return _core.Problem(law, scale, *factors, dense(z)[chances.rows], offsets)


def newton(native: _core.Problem, work: Work, stopping: Stopping = USUAL_STOPPING) -> Solution:
    with work.bar("iterations") as progress:
        return Solution(*native.newton(stopping.tolerance, stopping.iterations, progress))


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
