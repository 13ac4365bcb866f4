"""The hazard that all rows of a stratum share under the null, and the log-rank scores from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._base.aliases import Array
from ..._base.storage import Stored
from ..._base.warnings import warn
from ..._base.work import Work
from ...likelihood._maximise import TOLERANCE, Stopping
from ...likelihood.steps._cells import Cells, coverage
from ...likelihood.steps._likelihood import StepLikelihood, newton

LogrankScores: TypeAlias = Literal["sun", "finkelstein", "wilcoxon"]


def running(steps: Array) -> Array:
    """The sum of the steps before each cell, and then of them all."""
    return np.concatenate([[0], np.cumsum(steps)])


class Pooled:
    """The NPMLE of each stratum, as a hazard on its cells."""

    def __init__(self, cells: Cells, weights: Array | None, stopping: Stopping, work: Work) -> None:
        starts = np.flatnonzero(np.diff(cells.stratum, prepend=-1))
        is_top = np.diff(cells.stratum, append=-1) != 0
        has_event = ~is_top[cells.last]
        self.stratum = cells.stratum
        #: By row: its weight, the first cell in which it is at risk, the first that may hold its
        #: event, and the cell after the last that may.
        self.weights = np.ones(len(cells.first)) if weights is None else weights
        self.entry = cells.window[0] if cells.window else starts[cells.stratum[cells.first]]
        self.first = cells.first
        self.stop = cells.last + 1
        #: Whether each event lies in a single cell, so that the risk sets are known.
        self.has_risk_sets = bool((cells.first == cells.last)[has_event].all())
        #: By cell: the chance of an event in it, for a row that reaches it.
        self.chance = 1.0 * is_top
        self.notes: tuple[str, ...] = ()

        if self.has_risk_sets:
            events = np.bincount(self.first, self.weights * has_event, len(cells))
            survived = self.entry, self.first - 1, len(cells)
            # Counting rows tells an empty risk set from the rounding that sums of weights leave.
            survivors = coverage(*survived, self.weights) * (coverage(*survived) > 0)
            np.divide(events, events + survivors, out=self.chance, where=events > 0)
            self.description = "Kaplan-Meier closed form"
            return

        likelihood = StepLikelihood.of(cells, self.weights, "extreme" if cells.window else None)
        solution = newton(likelihood.native(), work, stopping)
        inner = ~np.isin(likelihood.node + 2, likelihood.starts)
        before = solution.baseline[likelihood.node[inner]]
        rise = solution.baseline[likelihood.node[inner] + 1] - before
        self.chance[~inner] = 1
        self.chance[inner] = -np.expm1(-rise) if cells.window else rise / (1 - before)
        self.description = solution.describe()
        if solution.kkt_gap > TOLERANCE:
            self.notes = (warn(f"the pooled NPMLE is {self.description}", ConvergenceWarning),)

    @cached_property
    def is_free(self) -> Array:
        """By cell: whether its hazard is estimated inside its range, and not as 0 or infinity."""
        return (self.chance > 1e-14) & (self.chance < 1)

    @cached_property
    def hazard(self) -> Array:
        """By cell: the rise of -log S, with 0 in place of infinity."""
        return -np.log1p(-self.chance * self.is_free)

    @cached_property
    def survival(self) -> Array:
        """By cell: the chance of reaching it."""
        start = np.searchsorted(self.stratum, self.stratum)
        hazards, ends = running(self.hazard), running(self.chance == 1)
        return np.exp(hazards[start] - hazards[:-1]) * (ends[start] == ends[:-1])

    @cached_property
    def odds(self) -> Array:
        """By row: the odds of outliving its interval, having reached it."""
        bounded = self.inside(self.chance == 1) == 0
        with np.errstate(divide="ignore"):
            return np.where(bounded, 1 / np.expm1(self.inside(self.hazard)), 0)

    def inside(self, steps: Array) -> Array:
        """By row: the sum of the steps of the cells that may hold its event."""
        total = running(steps)
        single = self.stop == self.first + 1  # A difference of long sums would lose digits.
        return np.where(single, steps[self.first], total[self.stop] - total[self.first])

    def scores(self, steps: Array) -> Array:
        """By row: how fast its log-likelihood falls as the hazards rise by these steps."""
        total = running(steps)
        return total[self.first] - total[self.entry] - self.odds * self.inside(steps)


class Departure(NamedTuple):
    """The alternative against which a test is directed. Arrays are by cell."""

    #: The weight of an event in the cell.
    weight: Array
    #: How fast the cell's hazard rises with the effect, and how fast that rises with the hazard.
    steps: Array
    slopes: Array


@dataclass(frozen=True)
class Weighting(Stored):
    """A family of scores, with Fleming and Harrington's weights S ** rho * (1 - S) ** gamma."""

    scores: LogrankScores
    rho: float = 0.0
    gamma: float = 0.0

    def describe(self) -> str:
        if self.scores == "wilcoxon":
            return "Wilcoxon-type"
        name = "Sun's log-rank" if self.scores == "sun" else "Finkelstein's log-rank"
        if self.rho or self.gamma:
            name += f", Fleming-Harrington rho = {self.rho:g}, gamma = {self.gamma:g}"
        return name

    def departure(self, pooled: Pooled) -> Departure:
        """Sun's scores shift the log odds of each cell's chance, Finkelstein's its log hazard."""
        free = pooled.is_free
        rho = 1.0 if self.scores == "wilcoxon" else self.rho
        weight = pooled.survival**rho * (1 - pooled.survival) ** self.gamma * free
        if self.scores != "finkelstein":
            return Departure(weight, weight * pooled.chance, weight * (1 - pooled.chance))
        if self.rho or self.gamma:  # The weight is averaged over the cell's stretch of hazard.
            before = pooled.survival[free]
            after = before * (1 - pooled.chance[free])
            with np.errstate(invalid="ignore"):
                area = self._integral(after) - self._integral(before)
            weight[free] = np.where(before > 0, area / pooled.hazard[free], weight[free])
        return Departure(weight, weight * pooled.hazard, weight)

    def _integral(self, survival: Array) -> Array:
        """Of the weight over the cumulative hazard: an incomplete beta function of 1 - S."""
        a, x = self.gamma + 1, 1 - survival
        if self.rho:
            return special.beta(a, self.rho) * special.betainc(a, self.rho, x)
        return x**a / a * special.hyp2f1(a, 1, a + 1, x)
