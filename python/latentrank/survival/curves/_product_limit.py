"""Kaplan and Meier's curve and its uncertainty, in closed form."""

from functools import cached_property

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ...likelihood._profile import ProfileSearch
from ...likelihood.steps._cells import coverage
from ._sample import Sample


class RiskTable:
    """Who was at risk at each of `count` times. Level k of the curve follows k such times."""

    def __init__(
        self, entered: Array, left: Array, dies: Array, weights: Array, count: int
    ) -> None:
        #: By row: it lived through the times from `entered` up to, but not including, `left`.
        self.entered, self.left = entered, left
        # Counting rows tells an empty risk set from the rounding that sums of weights leave.
        any_survivor = coverage(entered, left - 1, count) > 0
        #: By time: the weight that had the event, and the weight that lived through it.
        self.died = np.bincount(left, weights * dies, count + 1)[:count]
        self.survived = np.where(any_survivor, coverage(entered, left - 1, count, weights), 0)
        self.at_risk = np.maximum(self.died + self.survived, 1e-300)
        # Where nobody is at risk the data say nothing, and the curve is carried across.
        surviving = np.where(self.died > 0, self.survived / self.at_risk, 1)
        self.survival = np.r_[1, np.cumprod(surviving)]
        #: By time: what a unit of weight takes from log survival by dying, and adds by surviving.
        self.loss = any_survivor / self.at_risk
        self.gain = self.loss * self.died / np.where(any_survivor, self.survived, 1)
        #: By level: all that it has added so far, which is Greenwood's variance of log survival.
        self.gained = np.r_[0, np.cumsum(self.gain)]

    def llf(self) -> float:
        outcomes = self.died, self.survived
        return float(sum(special.xlogy(part, part / self.at_risk).sum() for part in outcomes))


class KaplanMeier(RiskTable):
    """The table of right-censored rows at the times of their events."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.event_keys = np.unique(sample.keys.low[sample.exact])
        entered = np.searchsorted(self.event_keys, sample.entry)
        left = np.searchsorted(self.event_keys, sample.keys.low)
        super().__init__(entered, left, sample.exact, sample.weights, len(self.event_keys))

    def level_variances(self) -> Array:
        """By level: Greenwood's variance, or the infinitesimal jackknife's over units."""
        if self.sample.units is None:
            return self.survival**2 * self.gained
        # A row's influence on log survival follows `gained` while it is at risk, and then stays.
        lost = np.r_[self.loss, 0][self.left] * self.sample.exact
        curves = np.array([np.ones(len(self.gained)), self.gained])
        on_entry = np.array([-self.gained[self.entered], np.ones(len(lost))])
        on_leaving = np.array([self.gained[self.left] - lost, -np.ones(len(lost))])
        return self.survival**2 * self._jackknife(curves, on_entry, on_leaving)

    def _jackknife(self, curves: Array, on_entry: Array, on_leaving: Array) -> Array:
        """By level: the sum over units of their squared influence.

        A unit's influence is a sum of a few `curves` that all units share. Their coefficients
        change only when one of its rows enters or leaves, so running sums give every level.
        """
        order, level, first_of_unit, scale = self._changes
        change = (np.hstack([on_entry, on_leaving]) * scale).take(order, axis=1)
        before = np.cumsum(change, axis=1) - change
        before -= before.take(first_of_unit, axis=1)
        after = before + change
        variance = np.zeros(curves.shape[1])
        for a, b in zip(*np.triu_indices(len(curves)), strict=True):
            products = before[a] * change[b] + change[a] * after[b]
            over_units = np.cumsum(np.bincount(level, products, len(variance) + 1))[:-1]
            variance += (1 if a == b else 2) * over_units * curves[a] * curves[b]
        return variance.clip(min=0)

    @cached_property
    def _changes(self) -> tuple[Array, Array, Array, Array]:
        """Entries and then leavings: their order by unit and level, and what goes with that."""
        sample = self.sample
        units = np.arange(len(sample)) if sample.units is None else sample.units
        # A frequency counts independent rows, where a sampling weight magnifies one.
        scale = np.sqrt(sample.weights) if sample.units is None else sample.weights
        level = np.r_[self.entered, self.left] + 1
        unit = np.r_[units, units]
        order = np.lexsort((level, unit))
        first_of_unit = np.searchsorted(unit[order], unit[order])
        return order, level[order], first_of_unit, np.r_[scale, scale]

    def solve(self, coefficients: Array) -> tuple[float, Array]:
        """For a sum over the levels: Greenwood's variance, and by row its influence."""
        # By time: the part of the sum that comes after it.
        later = np.cumsum((coefficients * self.survival)[::-1])[::-1][1:]
        gained = np.r_[0, np.cumsum(later * self.gain)]
        lost = np.r_[later * self.loss, 0][self.left] * self.sample.exact
        influence = self.sample.weights * (gained[self.left] - gained[self.entered] - lost)
        return float(later**2 @ self.gain), influence

    def least_before_events(self, t: Array, deviance: float) -> Array:
        """The least survival within `deviance` of the best, at times before any event.

        The cheapest place for unseen events is where the fewest were at risk.
        """
        keys, first = self.sample.keys, self.sample.entry.min()
        at_risk = self.sample.at_risk_by_key(self.sample.weights)
        key = np.searchsorted(keys.times, t) + np.searchsorted(keys.times, t, "right") - 1
        fewest = np.minimum.accumulate(at_risk[first:])[(key - first).clip(min=0)]
        return np.where(key < first, 1, np.exp(-deviance / 2 / fewest.clip(min=1e-300)))

    def most_after_last(self, deviance: float) -> float:
        """The most survival within `deviance` of the best, once the curve has fallen to 0.

        Under the constraint every risk set gains the same weight (Thomas and Grunkemeier 1975).
        """
        end = np.argmax(self.survived == 0) + 1
        survived, at_risk = self.survived[:end], self.at_risk[:end]
        # Without censoring the deviance is about twice the weight that is added.
        search = ProfileSearch(np.log(deviance / 2), slope=1.0, longest=10.0)
        for log_added in search:
            added = np.exp(log_added)
            of_all = at_risk * np.log1p(added / at_risk)
            of_survivors = special.xlog1py(survived, added / survived.clip(min=1e-100))
            excess = np.log(2 * (of_all - of_survivors).sum() / deviance)
            if abs(excess) < 1e-10 or (excess < 0 and added > 1e12 * at_risk.max()):
                break
            search.report(excess)
        return float(np.prod((survived + added) / (at_risk + added)))
