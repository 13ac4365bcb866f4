"""The uncertainty of Kaplan and Meier's curve, in closed form."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from ..._base.aliases import Array
from ...likelihood.steps._cells import coverage
from ._sample import Sample


class RiskTable:
    """Who was at risk at each time of an event. Level k of the curve follows k such times."""

    def __init__(self, sample: Sample) -> None:
        keys = sample.keys
        self.sample = sample
        self.event_keys = np.unique(keys.low[sample.exact])
        self.times = keys.left(self.event_keys)
        count = len(self.times)
        #: By row: it lived through the times from `entered` up to, but not including, `left`.
        self.entered = np.searchsorted(self.event_keys, sample.entry)
        self.left = np.searchsorted(self.event_keys, keys.low)
        #: By time: the weight that had the event, and the weight that lived through it.
        self.died = np.bincount(self.left, sample.weights * sample.exact, count + 1)[:count]
        any_survivor = coverage(self.entered, self.left - 1, count) > 0
        survived = coverage(self.entered, self.left - 1, count, sample.weights)
        self.survived = np.where(any_survivor, survived, 0)
        at_risk = self.died + self.survived
        self.survival = np.r_[1, np.cumprod(self.survived / at_risk)]
        #: By time: what a unit of weight takes from log survival by dying, and adds by surviving.
        self.loss = np.where(any_survivor, 1 / at_risk, 0)
        self.gain = self.loss * self.died / np.where(any_survivor, self.survived, 1)

    def level_variances(self) -> Array:
        """By level: Greenwood's variance, or the infinitesimal jackknife's over units."""
        if self.sample.units is None:
            return self.survival**2 * np.r_[0, np.cumsum(self.gain)]
        return self.survival**2 * self._sandwich_of_logs(self.sample.units)

    def variance(self, coefficients: Array) -> float:
        """Greenwood's variance of a sum over the levels, each times its coefficient."""
        return float(self._later(coefficients) ** 2 @ self.gain)

    def influence(self, coefficients: Array) -> Array:
        """By row: the derivative of such a sum by the log of the row's weight."""
        later = self._later(coefficients)
        gained = np.r_[0, np.cumsum(later * self.gain)]
        lost = np.r_[later * self.loss, 0][self.left] * self.sample.exact
        return self.sample.weights * (gained[self.left] - gained[self.entered] - lost)

    def _later(self, coefficients: Array) -> Array:
        """By time: the part of the sum that comes after it."""
        terms = coefficients[: len(self.survival)] * self.survival[: len(coefficients)]
        terms = np.pad(terms, (0, len(self.survival) - len(terms)))
        return np.cumsum(terms[::-1])[::-1][1:]

    def _sandwich_of_logs(self, units: Array) -> Array:
        """By level: the sum over units of their squared influence on log survival.

        A unit's influence is `fixed + exposed * gained[level]`, whose two coefficients change only
        when one of its rows enters or leaves. So three running sums give every level.
        """
        weights = self.sample.weights
        gained = np.r_[0, np.cumsum(self.gain)]
        lost = np.r_[self.loss, 0][self.left] * self.sample.exact
        level = np.r_[self.entered, self.left] + 1
        unit = np.r_[units, units]
        order = np.lexsort((level, unit))
        level, unit = level[order], unit[order]
        fixed_change = np.r_[-weights * gained[self.entered], weights * (gained[self.left] - lost)]
        fixed_change = fixed_change[order]
        exposed_change = np.r_[weights, -weights][order]

        def before(change: Array) -> Array:
            """The unit's total before each of its changes."""
            total = np.cumsum(change) - change
            return total - total[np.searchsorted(unit, unit)]

        def running(a: Array, a_change: Array, b: Array, b_change: Array) -> Array:
            """By level: the sum over units of a times b."""
            change = a * b_change + a_change * (b + b_change)
            return np.cumsum(np.bincount(level, change, len(gained) + 1))[:-1]

        fixed = before(fixed_change), fixed_change
        exposed = before(exposed_change), exposed_change
        squares = running(*fixed, *fixed) + 2 * gained * running(*fixed, *exposed)
        return (squares + gained**2 * running(*exposed, *exposed)).clip(min=0)

    def least_before_events(self, t: Array, deviance: float) -> Array:
        """The least survival within `deviance` of the best, at times before any event.

        The cheapest place for unseen events is where the fewest were at risk.
        """
        sample, keys = self.sample, self.sample.keys
        last = np.where(sample.exact, keys.low, keys.low - 1)
        at_risk = coverage(sample.entry, last, 2 * len(keys.times), sample.weights)
        first = sample.entry.min()
        key = np.searchsorted(keys.times, t) + np.searchsorted(keys.times, t, "right") - 1
        fewest = np.minimum.accumulate(at_risk[first:])[(key - first).clip(min=0)]
        return np.where(key < first, 1, np.exp(-deviance / 2 / fewest.clip(min=1e-300)))

    def most_after_last(self, deviance: float) -> float:
        """The most survival within `deviance` of the best, once the curve has fallen to 0.

        Under the constraint every risk set gains the same weight (Thomas and Grunkemeier 1975).
        """
        end = np.argmax(self.survived == 0) + 1
        died, survived = self.died[:end], self.survived[:end]
        at_risk = died + survived

        def excess(log_added: float) -> float:
            added = np.exp(log_added)
            of_all = at_risk * np.log1p(added / at_risk)
            of_survivors = special.xlog1py(survived, added / survived.clip(min=1e-100))
            return 2 * (of_all - of_survivors).sum() - deviance

        low, high = np.log(died[-1]) - 60, np.log(at_risk.max()) + 40
        if excess(high) < 0:
            return 1.0
        added = np.exp(optimize.brentq(excess, low, high, xtol=1e-10))
        return float(np.prod((survived + added) / (at_risk + added)))
