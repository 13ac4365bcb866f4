"""The errors of the baseline that follows a partial likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...._base.aliases import Array
from ....likelihood.steps._partial_regression import PartialRegression
from ...curves._likelihood_ratio import exact_deviance
from ...shared._times import key_at
from ..estimators._fit import SurvivalFit
from ._populations import Error, by_unit
from ._step_errors import StratumErrors


class Jumps:
    """The jumps of the cumulative hazards of all strata, by event time."""

    def __init__(self, fit: SurvivalFit, eta: Array) -> None:
        assert isinstance(fit.likelihood, PartialRegression)
        self.likelihood = likelihood = fit.likelihood.rows
        z, count = fit.whitened.matrix, len(likelihood.key)
        dying = np.flatnonzero(likelihood.died)
        when, weights = likelihood.leave[dying], likelihood.weights[dying]
        #: The weight that had the event.
        self.died = np.bincount(when, weights, count)

        # Breslow's single turn gives the risk of the whole risk set, and its mean covariates.
        whole = replace(likelihood, turns=np.ones_like(likelihood.turns)).at(eta)
        total_risk = self.died * np.exp(-whole.log_hazard)
        means = np.empty((count, z.shape[1]))
        means[when] = z[dying] - whole.schoenfeld(z)
        risks = weights * np.exp(eta[dying])
        dying_risk = np.bincount(when, risks, count)
        dying_totals = np.zeros_like(means)
        np.add.at(dying_totals, when, risks[:, None] * z[dying])

        # At each of Efron's turns, a further part of those who die has gone from the risk set.
        turns = likelihood.turns
        time = np.repeat(np.arange(count), turns)
        gone = (np.arange(len(time)) - (np.cumsum(turns) - turns)[time]) / turns[time]
        risk = total_risk[time] - gone * dying_risk[time]
        jumps = (self.died / turns)[time] / risk
        self.size = np.bincount(time, jumps, count)
        by_gone = np.bincount(time, gone * jumps / risk, count)
        #: Minus a jump's derivative by the risk of a row that survives it, which is also its
        #: variance; by the risk of a row that dies; and by the coefficients.
        self.by_survivor = np.bincount(time, jumps / risk, count)
        self.by_death = self.by_survivor - by_gone
        self.by_coefficient = (self.by_survivor * total_risk)[:, None] * means
        self.by_coefficient -= by_gone[:, None] * dying_totals

        #: For a sandwich: each unit's influence on the coefficients, and what regresses on that.
        self.influence: Array | None = None
        if fit.problem.sandwich_units is not None and z.shape[1]:
            at_fit, every_row = likelihood.at(eta), np.arange(len(eta))
            totals = [by_unit(fit.problem, every_row, column) for column in at_fit.scores(z).T]
            information = np.linalg.pinv(at_fit.information(z), hermitian=True)
            self.influence = np.column_stack(totals) @ information
            self.regression = np.linalg.pinv(self.influence)


@dataclass(eq=False)
class PartialErrors(StratumErrors):
    """Normal limits for the log of the cumulative hazard, as R's survfit has for a coxph fit."""

    jumps: Jumps

    def __post_init__(self) -> None:
        super().__post_init__()
        strata = self.jumps.likelihood.stratum
        self._own = slice(*np.searchsorted(strata, [self.stratum, self.stratum + 1]))
        self._hazard = np.cumsum(self.jumps.size[self._own])

    def linear(self, coefficients: Array) -> tuple[Error, Array]:
        jumps, own = self.jumps, self._own
        by_jump = np.cumsum((coefficients[1:-1] / self._hazard)[::-1])[::-1]
        slope = -by_jump @ jumps.by_coefficient[own]
        if self.fit.problem.sandwich_units is None:
            return Error({self.stratum: by_jump * np.sqrt(jumps.by_survivor[own])}), slope
        loadings = by_unit(self.fit.problem, self.rows, self._influence(by_jump))
        if jumps.influence is not None:
            # Within clusters the two errors need not be independent, so what they share is moved.
            shared = jumps.regression @ loadings
            loadings = loadings - jumps.influence @ shared
            slope = slope + shared
        return Error({"units": loadings}), slope

    def _influence(self, by_jump: Array) -> Array:
        """By row: the derivative by its weight of a sum over the jumps."""
        jumps, own, likelihood = self.jumps, self._own, self.jumps.likelihood
        enter = likelihood.enter[self.rows] - own.start
        leave = likelihood.leave[self.rows] - own.start
        died, risk = likelihood.died[self.rows], np.exp(self.eta)
        exposure = np.r_[0, np.cumsum(by_jump * jumps.by_survivor[own])]
        influence = -risk * (exposure[leave] - exposure[enter])
        when = leave[died]
        added = (jumps.size[own] / jumps.died[own])[when] - risk[died] * jumps.by_death[own][when]
        influence[died] += by_jump[when] * added
        return influence

    def _limit(self, t: float, side: int, level: int) -> tuple[float, Array]:
        if level == 0:
            return self._before_events(t)
        if self.fit.problem.sandwich_units is None:
            errors, centres = self._by_level
            error, centre = errors[level - 1], centres[level - 1]
        else:
            own_error, slope = self.linear(self.baseline.steps.only(level))
            error, centre = own_error.size, -slope
        return self.baseline.levels[level] + side * self.critical * error, centre

    @cached_property
    def _by_level(self) -> tuple[Array, Array]:
        """The error and the centre of each level alone."""
        jumps, own = self.jumps, self._own
        errors = np.sqrt(np.cumsum(jumps.by_survivor[own])) / self._hazard
        return errors, np.cumsum(jumps.by_coefficient[own], axis=0) / self._hazard[:, None]

    def _before_events(self, t: float) -> tuple[float, Array]:
        """The most hazard under which no events at all would be no surprise.

        The cheapest place for it is where the least risk was exposed. The limit at the first event
        holds before it too.
        """
        key = key_at(self.keys, np.array(t))
        last = self.keys.low - ~self.jumps.likelihood.died[self.rows]
        starts, exposed = self._exposure
        thinnest = np.argmin(exposed[: max(np.searchsorted(starts, key, "right"), 1)])
        at_risk = (self.entry <= starts[thinnest]) & (last >= starts[thinnest])
        risks = at_risk * np.exp(self.eta)
        total = self.weights @ risks
        found = [(np.inf, self.no_centre)]
        if total > 0:
            most = exact_deviance(self.alpha) / 2 * self._design_effect(risks) / total
            found.append((np.log(most), (self.weights * risks) @ self.z / total))
        if len(self._hazard):
            found.append(self._limit(t, 1, 1))
        return min(found, key=lambda pair: pair[0])

    @cached_property
    def _exposure(self) -> tuple[Array, Array]:
        """The keys at which the risk set changes, and its risk from each on."""
        gone = self.keys.low + self.jumps.likelihood.died[self.rows]
        starts, totals = self._running_total(gone, self.weights * np.exp(self.eta))
        return starts, totals[1:]
