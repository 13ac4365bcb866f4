"""The NPMLE of one sample, and the figures that follow from it."""

from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

import numpy as np

from ..._base.aliases import Array, Convention
from ..._base.storage import Stored
from ...likelihood._maximise import Solution
from ...likelihood.steps._cells import Cells
from ...likelihood.steps._likelihood import StepLikelihood
from ...likelihood.steps._steps import Steps

#: What is read from a curve. It is read `at` times, shares or horizons, in that order.
Quantity: TypeAlias = Literal["survival", "quantile", "restricted-mean"]

#: A window with less mass, a hundred times the solver's usual tolerance, has none.
_NO_MASS = 1e-6
NEGATIVE_TIMES = "the restricted mean counts from time 0, but there are negative times; shift them"


def leaves_a_window_empty(cells: Cells, distribution: Array) -> bool:
    if cells.window is None:
        return False
    low, high = cells.window
    return bool((distribution[high + 1] - distribution[low]).min() < _NO_MASS)


@dataclass(frozen=True)
class Curve(Stored):
    likelihood: StepLikelihood
    solution: Solution
    #: How it was found, as a summary prints it.
    method: str
    steps: Steps
    #: By level of the curve: its node, and the survival there.
    nodes: Array
    survival: Array
    #: Greenwood's variance by level, for a product-limit estimate.
    greenwood: Array | None
    #: Why the estimate may not exist or be unique, if so.
    flaw: str
    #: The log-likelihood reached from each start, where the likelihood may have several maxima.
    maxima: tuple[float, ...] = ()

    @property
    def mass(self) -> Array:
        """By support interval."""
        distribution = self.solution.baseline[self.nodes]
        return np.diff(distribution) / (1 - distribution[0])

    @property
    def vanishing(self) -> bool:
        """Whether the estimate fails to exist, by leaving some row's window without mass."""
        cells = self.likelihood.cells
        return bool(self.flaw) and leaves_a_window_empty(cells, self.solution.baseline)

    def read(self, what: Quantity, at: Array, convention: Convention) -> Array:
        if what == "survival":
            return self.at(at, convention)
        if what == "quantile":
            return self.quantile(at, convention)
        return np.array([self.restricted_mean(tau, convention) for tau in at])

    def bounds(self, what: Quantity, at: Array) -> Array:
        """The least and the most that the estimate can be, in two rows."""
        return np.array([self.read(what, at, "left"), self.read(what, at, "right")])

    def beyond_follow_up(self, what: Quantity, at: Array) -> Array:
        """Whether each answer depends on when the mass that outlasts follow-up falls."""
        if what == "quantile":
            return np.isposinf(self.quantile(at, "right")) & (self.steps.follow_up < np.inf)
        return self.steps.is_after_follow_up(at)

    def at(self, t: Array, convention: Convention) -> Array:
        return self.steps.survival(self.survival.take, t, convention)

    def quantile(self, q: Array, convention: Convention) -> Array:
        passed = 1 - self.survival
        interval = np.searchsorted(passed[1:], q - 1e-9).clip(max=len(passed) - 2)
        along = (q - passed[interval]) / self.mass[interval]
        return self.steps.time(interval, along, convention)

    def restricted_mean(self, tau: float, convention: Convention) -> float:
        if (self.steps.start < 0).any() or (self.steps.right < 0).any():
            raise ValueError(NEGATIVE_TIMES)
        edges = np.unique(np.r_[0, self.steps.start, self.steps.right, tau].clip(0, tau))
        middles = (edges[1:] + edges[:-1]) / 2
        return float(np.diff(edges) @ self.at(middles, convention))

    def after(self, start: float) -> Self:
        """The curve given survival beyond `start`. Mass that may lie beyond it is taken to."""
        steps = self.steps
        ended = min(int(steps.levels(np.array([start]))[0][0]), len(steps.left) - 1)
        left, right, closed = steps.left[ended:], steps.right[ended:], steps.closed[ended:]
        return replace(
            self,
            steps=Steps(np.maximum(left, start), right, closed & (left > start)),
            nodes=self.nodes[ended:],
            survival=self.survival[ended:] / self.survival[ended],
            greenwood=None if ended else self.greenwood,
        )
