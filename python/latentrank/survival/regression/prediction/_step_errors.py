"""How far one stratum's step baseline may be wrong, had the coefficients been known.

The link of a subject's survival is h(t) + z'b. Write it as u(t) + (z - centre(t))'b, where the
centre is the covariates about which the data say most at t. Then the errors of u and of b are
independent, so the limits of u, found once, serve every subject.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...._base.aliases import Array, Convention
from ...shared._times import key_at
from ..estimators._fit import SurvivalFit
from ._populations import Error, by_unit

#: The two sides of the link: towards more survival, and towards less.
SIDES = (-1, 1)
#: The conventions that give the least and the most that an estimate can be.
ENDS: tuple[Convention, Convention] = ("left", "right")
#: Where no events are seen, the deviance grows as the hazard does. So near its limit the link moves
#: as if it had started this far away.
_REACH_FROM_NOTHING = 2.0
#: A limit of survival for some of the curves, each at its own time, on a side of the link.
SurvivalLimit = Callable[[Array, Array, int], Array]


def widened(end: Array, limit: Array, reach: Array, side: int) -> Array:
    """A limit of the link, once an independent error of a given reach is added to its own."""
    with np.errstate(invalid="ignore"):
        own = np.abs(limit - end)
    own = np.where(np.isfinite(own), own, _REACH_FROM_NOTHING)
    return limit + side * (np.hypot(own, reach) - own)


class Edge(NamedTuple):
    """One side of the baseline's link at one time."""

    #: The estimate's bound on this side, and the confidence limit beyond it.
    end: float
    limit: float
    centre: Array


@dataclass(eq=False)
class StratumErrors(ABC):
    fit: SurvivalFit
    stratum: int
    #: The stratum's rows, and their fitted predictor.
    rows: Array
    eta: Array
    alpha: float

    def __post_init__(self) -> None:
        self.critical = float(special.ndtri(1 - self.alpha / 2))
        self.baseline = self.fit.baselines[self.stratum]
        self.keys = self.fit.problem.keys.take(self.rows)
        self.weights = self.fit.problem.weights[self.rows]
        #: By row: the first key at which it could have been seen.
        self.entry = self.keys.window[0] if self.keys.window else np.ones_like(self.keys.low)
        self._ends = np.r_[self.keys.left(self.keys.low), self.keys.right(self.keys.high)]
        has_negative_times = (self._ends[np.isfinite(self._ends)] < 0).any()
        first_entry = float(self.keys.left(self.entry.min()))
        #: The time before which survival is 1 by definition.
        self.origin = max(first_entry, -np.inf if has_negative_times else 0.0)
        self.no_centre = np.zeros(len(self.fit.beta))
        self._edges: dict[tuple[float, int], Edge] = {}

    @abstractmethod
    def linear(self, coefficients: Array) -> tuple[Error, Array]:
        """For a sum over the finite levels of the link: its own error, and its slope in b."""

    @abstractmethod
    def _limit(self, t: float, side: int, level: int) -> tuple[float, Array]:
        """The limit and the centre at a time, where the estimate's bound is a given level."""

    def edge(self, t: float, side: int) -> Edge:
        if (t, side) not in self._edges:
            self._edges[t, side] = self._new_edge(t, side)
        return self._edges[t, side]

    def _new_edge(self, t: float, side: int) -> Edge:
        ended, begun = self.baseline.steps.levels(np.array([t]))
        if t <= self.origin and begun[0] == 0:
            return Edge(-np.inf, -np.inf, self.no_centre)
        level = int(begun[0] if side > 0 else ended[0])
        end = float(self.baseline.levels[level])
        if end == side * np.inf or np.isinf(t):
            return Edge(end, end, self.no_centre)
        return Edge(end, *self._limit(t, side, level))

    @cached_property
    def z(self) -> Array:
        return self.fit.whitened.matrix[self.rows]

    @cached_property
    def times(self) -> Array:
        """The times at which a limit may change."""
        times = np.unique(np.r_[self._ends, self.keys.left(self.entry)])
        return times[np.isfinite(times) & (times > self.origin)]

    def events_before(self, t: float) -> float:
        """The weight of the rows that are known to have had the event by then."""
        return float(self.weights[self.keys.right(self.keys.high) < t].sum())

    def at_risk(self, t: Array) -> Array:
        """By time: the weight of the rows that have entered and are known to have lasted."""
        changes, totals = self._at_risk
        return totals[np.searchsorted(changes, key_at(self.keys, t), "right")]

    @cached_property
    def _at_risk(self) -> tuple[Array, Array]:
        return self._running_total(self.keys.low, self.weights)

    def _running_total(self, gone: Array, amounts: Array) -> tuple[Array, Array]:
        """The keys at which rows enter or go, and their total amount before and after each."""
        changes, place = np.unique(np.r_[self.entry, gone], return_inverse=True)
        return changes, np.r_[0, np.cumsum(np.bincount(place, np.r_[amounts, -amounts]))]

    def _design_effect(self, influence: Array) -> float:
        """How many times clusters and sampling weights raise a variance, or else 1."""
        plain = self.weights @ influence**2
        if self.fit.problem.sandwich_units is None or not plain > 0:
            return 1.0
        loadings = by_unit(self.fit.problem, self.rows, influence)
        return max(float(loadings @ loadings / plain), 1.0)


class Stretches:
    """Stretches of time within which no limit of some strata changes. Quantiles search them."""

    def __init__(self, strata: list[StratumErrors], most: int | None) -> None:
        """All of them, or an even choice of `most` with the first and the last."""
        times = np.unique(np.concatenate([errors.times for errors in strata]))
        origin = min(errors.origin for errors in strata)
        count = min(len(times) + 1, most or np.inf)
        kept = np.linspace(0, len(times), int(count)).round().astype(int)
        self.start, self.end = np.r_[origin, times][kept], np.r_[times, np.inf][kept]
        ends = np.r_[self.start, self.end]
        far = 2 * (1 + np.abs(ends[np.isfinite(ends)]).max(initial=0))
        #: A time within each.
        self.inside = self.start.clip(min=-far) / 2 + self.end.clip(max=far) / 2

    def quantile_limits(
        self, limit: SurvivalLimit, q: float, earliest: Array, latest: Array
    ) -> tuple[Array, Array]:
        """By curve: when its lower and upper limit fall to 1 - q, given the estimate's bounds.

        Where stretches were left out, each is rounded outwards.
        """
        inside = self.inside
        before = np.searchsorted(inside, earliest, "right")
        after = np.searchsorted(inside, latest)
        lower = self._first_passing(limit, 1, q, np.zeros_like(before), before)
        upper = self._first_passing(limit, -1, q, after, np.full_like(after, len(inside)))
        lowest = np.r_[self.start[0], self.end][lower]
        return np.minimum(lowest, earliest), np.r_[self.start, np.inf][upper]

    def _first_passing(
        self, limit: SurvivalLimit, side: int, q: float, least: Array, most: Array
    ) -> Array:
        """By curve: the number of that stretch, known to lie from `least` to `most`.

        Every curve halves the whole range, so they ask for the same few times at first.
        """
        low, high = np.zeros_like(least), np.full_like(least, len(self.inside))
        while (pending := low < high).any():
            middle = (low + high) // 2
            passed = middle >= most
            asked = np.flatnonzero(pending & ~passed & (middle >= least))
            if len(asked):
                passed[asked] = limit(asked, self.inside[middle[asked]], side) <= 1 - q + 1e-9
            high = np.where(pending & passed, middle, high)
            low = np.where(pending & ~passed, middle + 1, low)
        return low
