"""Cox's partial likelihood, for times that are exact or right-censored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self, TypeAlias

import numpy as np

from ... import _core
from ..._base.aliases import Array
from ...inference._wide import Matrix, first_columns
from ...order._keys import Keys

Ties: TypeAlias = Literal["efron", "breslow"]

#: How many columns of a design the kernel takes at once, so that it never copies a wide one.
_BLOCK = 16
#: So many turns at one time come within 2% of Efron's whole correction for any larger number.
_ENOUGH_TURNS = 50


def is_bracketed(keys: Keys) -> Array:
    """The rows that are left- or interval-censored, and so have no partial likelihood."""
    return ~keys.is_exact & np.isfinite(keys.right(keys.high))


@dataclass(frozen=True, eq=False)
class PartialLikelihood:
    """The rows of the data, each as a range of event times, which run through all strata."""

    #: By event time: its key and its stratum.
    key: Array
    stratum: Array
    #: By event time: in how many turns its deaths leave the risk set. Breslow's method has one.
    turns: Array
    #: By row: it survives the event times from `enter` up to `leave`, and may die at that one.
    enter: Array
    leave: Array
    died: Array
    weights: Array

    @classmethod
    def of(cls, keys: Keys, strata: Array, weights: Array, ties: Ties) -> Self:
        died = keys.is_exact
        span = 2 * len(keys.times)
        origin = strata.astype(np.int64) * span  # Each stratum gets its own stretch of keys.
        ends = origin + keys.low
        distinct, place = np.unique(ends, return_inverse=True)
        deaths = np.bincount(place[died], minlength=len(distinct))
        is_event = deaths > 0
        events, deaths = distinct[is_event], deaths[is_event]
        events_before: Array = np.cumsum(is_event) - is_event
        entries = origin + keys.window[0] if keys.window else origin
        return cls(
            key=events % span,
            stratum=events // span,
            turns=deaths if ties == "efron" else np.ones_like(deaths),
            enter=np.searchsorted(events, entries),
            leave=events_before[place],
            died=died,
            weights=weights,
        )

    @property
    def event_weight(self) -> float:
        return float(self.weights[self.died].sum())

    @cached_property
    def risk_sets(self) -> _core.RiskSets:
        opens = np.flatnonzero(np.diff(self.stratum, prepend=-1))
        return _core.RiskSets(len(self.key), opens, self.enter, self.leave, self.died, self.weights)

    def at(self, eta: Array) -> "PartialTerms":
        """The likelihood and its derivatives at a linear predictor."""
        return PartialTerms(self, _core.PartialLikelihood(self.risk_sets, self.turns, eta))

    def as_repeated_rows(self) -> Self:
        """Efron's likelihood had each row been written out as often as its whole-number weight."""
        deaths = np.bincount(self.leave[self.died], self.weights[self.died])
        turns = np.maximum(self.turns, np.minimum(deaths, _ENOUGH_TURNS))
        return replace(self, turns=turns.astype(int))


@dataclass(frozen=True)
class PartialTerms:
    """The partial likelihood at one linear predictor. Its methods take any design `z`."""

    likelihood: PartialLikelihood
    native: _core.PartialLikelihood

    @property
    def llf(self) -> float:
        return self.native.value()

    @property
    def log_hazard(self) -> Array:
        """By event time: the log of the jump in the cumulative hazard, at a predictor of 0."""
        return self.native.log_hazard()

    @property
    def expected(self) -> Array:
        """By row: the number of events that the model expects of it while it is at risk."""
        return self.native.expected()

    def gradient(self, z: Matrix) -> Array:
        martingale = self.likelihood.died - self.expected
        return (self.likelihood.weights * martingale) @ z

    def information(self, z: Matrix) -> Array:
        """Minus the second derivative: the cross-products of the design with its curvature."""
        upper = np.zeros((z.shape[1], z.shape[1]))
        for block in _blocks(z):
            curvature = self.native.curvature(z[:, block])
            curvature *= self.likelihood.weights[:, None]
            upper[: block.stop, block] = (curvature.T @ first_columns(z, block.stop)).T
        return np.triu(upper) + np.triu(upper, 1).T

    def schoenfeld(self, z: Matrix) -> Array:
        """For each row that dies: its covariates less their mean among those then at risk."""
        died = self.likelihood.died
        times = self.likelihood.leave[died]
        residuals = z[died]
        for block in _blocks(z):
            residuals[:, block] -= self.native.means(z[:, block])[times]
        return residuals

    def scores(self, z: Matrix) -> Array:
        """Each row's part of the gradient, for each unit of its weight."""
        scores = np.empty(z.shape)
        for block in _blocks(z):
            scores[:, block] = -self.native.curvature(z[:, block])
            scores[self.likelihood.died, block] += self.schoenfeld(z[:, block])
        return scores


def _blocks(z: Matrix) -> Iterator[slice]:
    return (slice(start, start + _BLOCK) for start in range(0, z.shape[1], _BLOCK))
