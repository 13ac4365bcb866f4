"""The cumulative incidence of right-censored times, and its uncertainty, in closed form."""

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ...likelihood._maximise import Solution
from ..boxes._mixture import Mixture, solution_of
from ..curves._likelihood_ratio import exact_deviance
from ..curves._product_limit import KaplanMeier
from ..curves._sample import Sample

#: A start is thin if fewer rows than the first figure enter together, and its first event finds
#: fewer at risk than both the second figure and that share of the most. Among n at risk an
#: incidence of 1 - 0.025 ** (1 / n) can be missed, which is 0.31 for 10 and 0.04 for 100.
_FEW_ENTRANTS, _FEW_AT_RISK, _NEARLY_FULL = 10, 100, 0.8


class AalenJohansen(KaplanMeier):
    """Each fall of Kaplan and Meier's curve is shared among the causes, as its events are.

    Level k of a curve follows k times of events, of whatever cause.
    """

    def __init__(self, sample: Sample, codes: Array, causes: int) -> None:
        super().__init__(sample)
        self._codes = codes
        self._causes = causes
        #: By time of an event: the mass that a unit of weight takes by having its event then.
        self._unit_mass = self.survival[:-1] / self.at_risk

    def _died(self, cause: int) -> Array:
        """By time of an event: the weight of those with this cause."""
        own = self._codes == cause
        return np.bincount(self.left[own], self.sample.weights[own], len(self.died))

    def mixture(self) -> Mixture:
        keys, events = self.sample.keys, self.sample.exact
        cell = self.left[events].astype(np.int64) * self._causes + self._codes[events]
        cells, which = np.unique(cell, return_inverse=True)
        time, cause = np.divmod(cells, self._causes)
        died = np.bincount(which, self.sample.weights[events])
        mass = np.r_[died * self._unit_mass[time], self.survival[-1]]
        key = self.event_keys[time]
        beyond = [keys.low.max(), keys.top, 0, self._causes - 1]
        regions = np.r_[np.c_[key, key, cause, cause], [beyond]]
        used = mass > 0
        return Mixture(regions[used], mass[used], self._solution(time, died, mass))

    def _solution(self, time: Array, died: Array, mass: Array) -> Solution:
        """The log-likelihood, and its slope at each mass. `died` and `mass` are by region."""
        weights = self.sample.weights
        # Given an event at a time, its cause is multinomial.
        llf = self.llf() + special.xlogy(died, died / self.died[time]).sum()

        # A censored row holds all later mass, and a row's entry takes as much from the slope.
        levels = len(self.survival)
        later = np.bincount(self.left, weights * ~self.sample.exact, levels)
        later -= np.bincount(self.entered, weights, levels)
        alive = self.survival > 0
        slope = np.cumsum(later / np.where(alive, self.survival, np.inf))[np.r_[time, -1]]
        slope[:-1] += died / np.where(mass[:-1] > 0, mass[:-1], np.inf)
        gap = np.abs(slope[mass > 0]).max() / weights.sum()
        return solution_of(mass[mass > 0], float(llf), float(gap), 0)

    def incidence(self, cause: int) -> Array:
        """By level."""
        return np.r_[0, np.cumsum(self._died(cause) * self._unit_mass)]

    def variance(self, cause: int) -> Array:
        """By level: the infinitesimal jackknife's.

        At each time a row moves the cause's own jump, and moves log survival, which scales all
        later jumps: those are the incidence now, less the incidence just after that time.
        """
        exact = self.sample.exact
        incidence = self.incidence(cause)
        per_survivor = np.where(self.survived > 0, 1 / self.survived.clip(min=1e-300), 0)
        # What being at risk at all times so far adds: a constant, and a multiple of the curve.
        by_time = -np.diff(incidence) / self.at_risk - incidence[1:] * self.gain
        constant, multiple = np.r_[0, np.cumsum(by_time)], self.gained
        curves = np.array([np.ones(len(incidence)), incidence, constant + multiple * incidence])

        ones = np.ones(len(exact))
        on_entry = np.array([-constant[self.entered], -multiple[self.entered], ones])
        last = self.left + exact  # A row is at risk at the time of its own event.
        on_leaving = np.array([constant[last], multiple[last], -ones])
        time = self.left[exact]
        own_jump = self._unit_mass[time] * (self._codes[exact] == cause)
        on_leaving[0, exact] += own_jump + incidence[time + 1] * per_survivor[time]
        on_leaving[1, exact] -= per_survivor[time]
        return self._jackknife(curves, on_entry, on_leaving)

    @property
    def has_thin_start(self) -> bool:
        """Whether entries trickle in, so that the first event finds few of them at risk."""
        entry, at_risk = self.sample.entry, self.at_risk
        at_once = np.count_nonzero(entry == entry.min())
        if not len(at_risk) or at_once >= _FEW_ENTRANTS:
            return False
        return bool(at_risk[0] < min(_NEARLY_FULL * at_risk.max(), _FEW_AT_RISK))

    def _cluster_effect(self, cause: int) -> float:
        """How many events of this cause count as one. If none came, a cluster's rows do."""
        sample = self.sample
        if sample.units is None:
            return 1.0
        most = max(sample.worst_effect / sample.weight_effect, 1.0)
        if not (self._codes == cause).any():
            return most
        # The variances are compared where the incidence is a half, or else at its end.
        incidence = self.incidence(cause)
        level = min(int(np.searchsorted(incidence, 0.5)), len(self.died))
        apart = self._died(cause)[:level] @ self._unit_mass[:level] ** 2 * sample.weight_effect
        apart *= max(1 - incidence[level], 1e-3)
        return float(np.clip(self.variance(cause)[level] / apart, 1, most))

    def unseen(self, key: Array, alpha: float) -> Array:
        """By cause and key: the most incidence that events could add, yet be missed."""
        sample = self.sample
        at_risk = sample.at_risk_by_key(sample.weights) / sample.weight_effect
        by_cause = [self._cluster_effect(cause) for cause in range(self._causes)]
        effects, which = np.unique(by_cause, return_inverse=True)
        hazard = -np.expm1(-exact_deviance(alpha) * effects[:, None] / 2 / at_risk.clip(min=1e-300))
        hazard[:, sample.at_risk_by_key(None) == 0] = 1
        hazard[:, : sample.entry.min()] = 0
        missed = hazard * self.survival[np.searchsorted(self.event_keys, np.arange(len(at_risk)))]
        # Under delayed entry the first to enter are nearly alone. That is held against their own
        # times only, or no later limit would say anything.
        fullest = int(np.argmax(at_risk >= at_risk.max() * (1 - 1e-9)))
        missed[:, fullest:] = np.maximum.accumulate(missed[:, fullest:], axis=1)
        return missed[:, key][which]
