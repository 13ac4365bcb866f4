"""The cumulative incidence of right-censored times, and its uncertainty, in closed form."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ...likelihood._solver import Solution
from ...likelihood.steps._cells import coverage
from ..boxes._mixture import Mixture, solution_of
from ..curves._product_limit import RiskTable
from ..curves._sample import Sample

_FEW_ENTRANTS, _FEW_AT_RISK = 10, 100


class AalenJohansen:
    """Each fall of Kaplan and Meier's curve is shared among the causes, as its events are.

    Level k of a curve follows k times of events, of whatever cause.
    """

    def __init__(self, sample: Sample, codes: Array, causes: int) -> None:
        self.sample = sample
        self.table = RiskTable(sample)
        self._codes = codes
        self._causes = causes
        #: By time of an event: the mass that a unit of weight takes by having its event then.
        self._unit_mass = self.table.survival[:-1] / (self.table.died + self.table.survived)

    def _died(self, cause: int) -> Array:
        """By time of an event: the weight of those with this cause."""
        own = self._codes == cause
        return np.bincount(self.table.left[own], self.sample.weights[own], len(self.table.times))

    def mixture(self) -> Mixture:
        table, keys = self.table, self.sample.keys
        events = self.sample.exact
        cell = table.left[events].astype(np.int64) * self._causes + self._codes[events]
        cells, which = np.unique(cell, return_inverse=True)
        time, cause = np.divmod(cells, self._causes)
        died = np.bincount(which, self.sample.weights[events])
        mass = np.r_[died * self._unit_mass[time], table.survival[-1]]
        key = table.event_keys[time]
        beyond = [keys.low.max(), keys.top, 0, self._causes - 1]
        regions = np.r_[np.c_[key, key, cause, cause], [beyond]]
        used = mass > 0
        return Mixture(regions[used], mass[used], self._solution(time, died, mass))

    def _solution(self, time: Array, died: Array, mass: Array) -> Solution:
        """The log-likelihood, and its slope at each mass. `died` and `mass` are by region."""
        table, weights = self.table, self.sample.weights
        at_risk = table.died + table.survived
        llf = special.xlogy(died, died / at_risk[time]).sum()
        llf += special.xlogy(table.survived, table.survived / at_risk).sum()

        # A censored row holds all later mass, and a row's entry takes as much from the slope.
        levels = len(table.survival)
        later = np.bincount(table.left, weights * ~self.sample.exact, levels)
        later -= np.bincount(table.entered, weights, levels)
        alive = table.survival > 0
        slope = np.cumsum(later / np.where(alive, table.survival, np.inf))[np.r_[time, -1]]
        slope[:-1] += died / np.where(mass[:-1] > 0, mass[:-1], np.inf)
        gap = np.abs(slope[mass > 0]).max() / weights.sum()
        return solution_of(mass[mass > 0], float(llf), float(gap), 0)

    def incidence(self, cause: int) -> Array:
        """By level."""
        return np.r_[0, np.cumsum(self._died(cause) * self._unit_mass)]

    def variance(self, cause: int) -> Array:
        """By level: the infinitesimal jackknife's, which sums the squared influence of each unit.

        A unit's influence is a sum of three curves that all units share, with coefficients that
        change only when one of its rows enters or leaves. So running sums give every level.
        """
        curves, on_entry, on_leaving = self._influence(cause)
        order, level, first_of_unit, scale = self._changes
        change = (np.c_[on_entry, on_leaving] * scale)[:, order]
        before = np.cumsum(change, axis=1) - change
        before -= before[:, first_of_unit]
        after = before + change
        variance = np.zeros(curves.shape[1])
        for a, b in zip(*np.triu_indices(3), strict=True):
            products = after[a] * after[b] - before[a] * before[b]
            over_units = np.cumsum(np.bincount(level, products, len(variance) + 1))[:-1]
            variance += (1 if a == b else 2) * over_units * curves[a] * curves[b]
        return variance.clip(min=0)

    def _influence(self, cause: int) -> tuple[Array, Array, Array]:
        """The three curves by level, and by row what it adds to their coefficients at each end.

        At each time a row moves the cause's own jump, and moves log survival, which scales all
        later jumps: those are the incidence now, less the incidence just after that time.
        """
        table, exact = self.table, self.sample.exact
        incidence = self.incidence(cause)
        at_risk = table.died + table.survived
        per_survivor = np.where(table.survived > 0, 1 / table.survived.clip(min=1e-300), 0)
        # What being at risk at all times so far adds: a constant, and a multiple of the curve.
        gain = table.died / at_risk * per_survivor
        constant = np.r_[0, np.cumsum(-np.diff(incidence) / at_risk - incidence[1:] * gain)]
        multiple = np.r_[0, np.cumsum(gain)]
        curves = np.array([np.ones(len(incidence)), incidence, constant + multiple * incidence])

        ones = np.ones(len(exact))
        on_entry = np.array([-constant[table.entered], -multiple[table.entered], ones])
        last = table.left + exact  # A row is at risk at the time of its own event.
        on_leaving = np.array([constant[last], multiple[last], -ones])
        time = table.left[exact]
        own_jump = self._unit_mass[time] * (self._codes[exact] == cause)
        on_leaving[0, exact] += own_jump + incidence[time + 1] * per_survivor[time]
        on_leaving[1, exact] -= per_survivor[time]
        return curves, on_entry, on_leaving

    @cached_property
    def _changes(self) -> tuple[Array, Array, Array, Array]:
        """Entries and then leavings: their order by unit and level, and what goes with that."""
        sample = self.sample
        # A frequency counts independent rows, where a sampling weight magnifies one.
        counted = sample.units is None
        units = np.arange(len(sample)) if sample.units is None else sample.units
        scale = np.sqrt(sample.weights) if counted else sample.weights
        level = np.r_[self.table.entered, self.table.left] + 1
        unit = np.r_[units, units]
        order = np.lexsort((level, unit))
        first_of_unit = np.searchsorted(unit[order], unit[order])
        return order, level[order], first_of_unit, np.r_[scale, scale]

    @property
    def has_thin_start(self) -> bool:
        """Whether entries trickle in, so that the first event finds few of them at risk."""
        entry, at_risk = self.sample.entry, self.table.died + self.table.survived
        at_once = np.count_nonzero(entry == entry.min())
        if not len(at_risk) or at_once >= _FEW_ENTRANTS:
            return False
        return bool(at_risk[0] < 0.8 * at_risk.max() and at_risk[0] < _FEW_AT_RISK)

    def cluster_effect(self, cause: int) -> float:
        """How many events of this cause count as one. If none came, a cluster's rows do."""
        sample = self.sample
        if sample.units is None:
            return 1.0
        sizes = sample.unit_sizes
        most = max(sizes @ sizes / sizes.sum() / sample.weight_effect, 1.0)
        if not (self._codes == cause).any():
            return most
        # The variances are compared where the incidence is a half, or else at its end.
        incidence = self.incidence(cause)
        level = min(int(np.searchsorted(incidence, 0.5)), len(self.table.times))
        apart = self._died(cause)[:level] @ self._unit_mass[:level] ** 2 * sample.weight_effect
        apart *= max(1 - incidence[level], 1e-3)
        return float(np.clip(self.variance(cause)[level] / apart, 1, most))

    @cached_property
    def _by_key(self) -> tuple[Array, Array, Array]:
        """The effective number at risk, whether anyone is, and survival so far."""
        sample, keys = self.sample, self.sample.keys
        last = np.where(sample.exact, keys.low, keys.low - 1)
        count = 2 * len(keys.times)
        at_risk = coverage(sample.entry, last, count, sample.weights) / sample.weight_effect
        anyone = coverage(sample.entry, last, count) > 0
        survival = self.table.survival[np.searchsorted(self.table.event_keys, np.arange(count))]
        return at_risk, anyone, survival

    def unseen(self, key: Array, deviance: float) -> Array:
        """The most incidence that events could add by each key, yet be missed by this sample."""
        at_risk, anyone, survival = self._by_key
        hazard = np.where(anyone, -np.expm1(-deviance / 2 / at_risk.clip(min=1e-300)), 1)
        hazard[: self.sample.entry.min()] = 0
        missed = survival * hazard
        # Under delayed entry the first to enter are nearly alone. That is held against their own
        # times only, or no later limit would say anything.
        fullest = int(np.argmax(at_risk >= at_risk.max() * (1 - 1e-9)))
        missed[fullest:] = np.maximum.accumulate(missed[fullest:])
        return missed[key]
