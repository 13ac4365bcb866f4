"""Predictions from a step baseline, whose limits come from the likelihood and not its gradient."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array, Convention
from ...._base.thresholds import NEGLIGIBLE_SURVIVAL
from ...._base.work import Work
from ...._core import LimitError
from ....formula._new_rows import NewRows
from ....likelihood._curves import rows_by_stratum
from ....likelihood._forecast import Predicted
from ....likelihood._laws import Law
from ....likelihood.steps._baseline import StepBaseline
from ...curves._curve import NEGATIVE_TIMES
from ...shared._combined_limits import difference_limits
from ._answers import open_quantiles, open_survival, subject_curves, warn_of_follow_up, warn_of_gaps
from ._forecaster import QUARTILES, Forecast, Forecaster, pairs
from ._inversion import Stretches
from ._populations import Population, Shifts
from ._step_averages import StepAverages, Terms
from ._step_errors import ENDS, SIDES, StratumErrors, widened
from ._subjects import NewSubjects

#: The most likelihood-ratio limits times rows that one call may take on: some minutes' work.
MOST_REFITTED_ROWS = 100_000_000
#: The most passes times rows, for limits that each need one pass over a stratum.
MOST_PASSED_ROWS = 2_000_000_000
#: A refit or a pass costs no less than for so many rows.
_LEAST_ROWS = 1_000
#: Where each time costs a refit or a pass, a quantile's limits are sought among so many at most.
_MOST_STRETCHES = 1_024


@dataclass(eq=False)
class StepForecaster(Forecaster):
    def __post_init__(self) -> None:
        self._refits = not self.fit.estimator.is_partial
        self._is_costly = self._refits or self.fit.problem.sandwich_units is not None

    @cached_property
    def _averages(self) -> StepAverages:
        return StepAverages(self.fit, self.alpha)

    def _shifts(self, subjects: NewSubjects) -> Shifts:
        rows = subjects.covariates(self.fit)
        eta = subjects.x @ self.params + subjects.offset
        return Shifts(eta, rows.z, rows.strata).take(subjects.firsts[:-1])

    def _population(self, rows: NewRows) -> Population:
        return Population.of(self._shifts(self.members(rows)), self.fit.problem)

    def survival(self, subjects: NewSubjects, t: Array, convention: Convention | None) -> Array:
        values, allowed = np.empty((len(subjects), len(t))), dict[int, str]()
        for code, rows, baseline, eta in subject_curves(self.fit, self.params, subjects):
            values[rows] = baseline.survival(eta, t, convention or "right")
            allowed[code] = allowed.get(code) or open_survival(baseline, eta, t)
        if convention:
            warn_of_follow_up(self.fit, allowed, convention)
            warn_of_gaps(self.fit, subjects.strata, t[np.isfinite(t)].max(initial=-np.inf))
        return values

    def quantiles(self, subjects: NewSubjects, q: Array, convention: Convention) -> Array:
        values, latest = np.empty((len(subjects), len(q))), np.empty((len(subjects), len(q)))
        allowed: dict[int, str] = {}
        for code, rows, baseline, eta in subject_curves(self.fit, self.params, subjects):
            values[rows] = baseline.quantile(eta, q, convention)
            latest[rows] = own = baseline.quantile(eta, q, "right")
            allowed[code] = allowed.get(code) or open_quantiles(baseline, q, np.isposinf(own))
        warn_of_follow_up(self.fit, allowed, convention)
        warn_of_gaps(self.fit, subjects.strata, latest.max(axis=1, initial=-np.inf))
        return values

    def mean_curve(self, rows: NewRows, t: Array) -> Array:
        return self._population(rows).survival(self.fit.baselines, t, "right")

    def end_of_follow_up(self, stratum: int) -> float:
        steps = self.fit.baselines[stratum].steps
        return min(steps.follow_up, float(steps.right[-1]))

    def baseline_table(self) -> tuple[pd.DataFrame, Array]:
        baselines = self.fit.baselines
        at_zero = -self.fit.whitened.means @ self.params - self.fit.problem.offset_mean
        curves = [own.at_levels(at_zero[[code]])[0] for code, own in enumerate(baselines)]
        columns = {
            "left": [baseline.steps.left for baseline in baselines],
            "right": [baseline.steps.right for baseline in baselines],
            "mass": [-np.diff(survival) for survival in curves],
            "survival": [survival[1:] for survival in curves],
        }
        table = pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()})
        return table, np.arange(len(baselines)).repeat([len(part) for part in columns["left"]])

    def quartile_table(self, strata: Array) -> dict[str, list[Any]]:
        baselines = [self.fit.baselines[stratum] for stratum in strata]
        table = {"intervals": [f"{len(baseline.steps.left):,}" for baseline in baselines]}
        for name, share in QUARTILES.items():
            table[name] = [_range_text(baseline, share) for baseline in baselines]
        return table

    def of_subjects(self, subjects: NewSubjects, what: Predicted, at: Array) -> Forecast:
        if not self.has_limits(subjects):
            raise ValueError(
                "with episodes() or tvc(), limits for predictions need baseline='spline' or a "
                "parametric one; under steps use predict_survival() or predict_quantile()"
            )
        shifts = self._shifts(subjects)
        groups = rows_by_stratum(shifts.strata)
        self._check({code: len(rows) for code, rows in groups.items()}, what, at)
        figures = np.empty((4, len(shifts), len(at)))
        passed = np.empty((len(shifts), len(at)))
        for code, column in Work.fixed().each("limits", list(product(groups, range(len(at))))):
            errors, rows = self._averages.stratum(code), groups[code]
            figures[:, rows, column] = self._figures(errors, shifts.take(rows), what, at[column])
        for code, rows in groups.items():
            passed[rows] = _passed(self.fit.baselines[code], shifts.eta[rows], what, at)
        reached = figures[1] if what == "quantile" else at
        warn_of_gaps(self.fit, shifts.strata, reached.max(axis=-1, initial=-np.inf))
        return Forecast(figures[1], figures[2:], passed, figures[:2])

    def _figures(self, errors: StratumErrors, shifts: Shifts, what: Predicted, at: float) -> Array:
        """By subject of one stratum: the two bounds of the estimate, and the two limits."""
        if what == "survival":
            t = np.full(len(shifts), at)
            bounds = [errors.baseline.survival(shifts.eta, t[:1], end)[:, 0] for end in ENDS]
            return np.array([*bounds, *(self._survival(errors, shifts, t, s) for s in (1, -1))])
        if what == "quantile":
            return self._quantile(errors, shifts, at)
        _, first, same = np.unique(
            np.c_[shifts.eta, shifts.z], axis=0, return_index=True, return_inverse=True
        )
        ones = ([(1, Population.of_one(shifts, row))] for row in first)
        found = [self._averages.restricted_mean(terms, at) for terms in ones]
        return np.transpose(found)[:, same.ravel()]

    def _survival(self, errors: StratumErrors, shifts: Shifts, t: Array, side: int) -> Array:
        """One limit of survival, for each subject at its own time."""
        times, which = np.unique(t, return_inverse=True)
        edges = [errors.edge(time, side) for time in times.tolist()]
        ends, limits, centres = (np.array(field)[which] for field in zip(*edges, strict=True))
        reach = errors.critical * np.linalg.norm((shifts.z - centres) @ self._averages.root, axis=1)
        return Law(errors.baseline.law).survival(widened(ends, limits, reach, side) + shifts.eta)

    def _quantile(self, errors: StratumErrors, shifts: Shifts, q: float) -> Array:
        bounds = [errors.baseline.quantile(shifts.eta, np.array([q]), end)[:, 0] for end in ENDS]

        def survival(rows: Array, t: Array, side: int) -> Array:
            return self._survival(errors, shifts.take(rows), t, side)

        stretches = self._stretches([errors])
        return np.array([*bounds, *stretches.quantile_limits(survival, q, *bounds)])

    def _stretches(self, strata: list[StratumErrors]) -> Stretches:
        return Stretches(strata, _MOST_STRETCHES if self._is_costly else None)

    def of_levels(
        self, levels: list[NewRows], what: Predicted, at: Array
    ) -> tuple[Forecast, Array]:
        baselines = self.fit.baselines
        self._check(dict.fromkeys(range(len(baselines)), len(levels)), what, at)
        populations = [self._population(new) for new in levels]
        figures = np.empty((4, len(levels), len(at)))
        differences = np.empty((3, len(pairs(len(levels))[0]), len(at)))
        compare = self._compare_quantiles if what == "quantile" else self._compare
        for column, place in enumerate(Work.fixed().each("limits", at)):
            figures[..., column], differences[..., column] = compare(populations, what, place)

        passed = np.full((len(levels), len(at)), np.nan)
        for row, population in enumerate(populations):
            times = figures[1, row] if what == "quantile" else at
            for code, part in population.parts.items():
                own = _passed(baselines[code], part.eta[:1], "survival", times)[0]
                if what == "quantile":
                    own[np.isposinf(times)] = baselines[code].steps.start[-1]
                passed[row] = np.fmin(passed[row], own)
        reached = figures[1] if what == "quantile" else at
        warn_of_gaps(self.fit, np.arange(len(baselines)), reached.max(initial=-np.inf))
        return Forecast(figures[1], figures[2:], passed, figures[:2]), differences

    def _compare(
        self, populations: list[Population], what: Predicted, at: float
    ) -> tuple[Array, Array]:
        """The four figures of each population, and the three of each difference."""
        averages = self._averages
        figures_of = averages.survival if what == "survival" else averages.restricted_mean
        figures = np.transpose([figures_of([(1, population)], at) for population in populations])
        differences = []
        for a, b in zip(*pairs(len(populations)), strict=True):
            terms: Terms = [(1, populations[a]), (-1, populations[b])]
            differences.append([figures[1, a] - figures[1, b], *figures_of(terms, at)[2:]])
        return figures, np.reshape(differences, (-1, 3)).T

    def _compare_quantiles(
        self, populations: list[Population], what: Predicted, q: float
    ) -> tuple[Array, Array]:
        averages = self._averages
        figures, errors = np.empty((4, len(populations))), []
        for number, population in enumerate(populations):
            stretches = self._stretches([averages.stratum(code) for code in population.parts])
            figures[:, number] = averages.quantile(population, q, stretches)
            errors.append(averages.survival_error(population, figures[1, number]))
        first, second = pairs(len(populations))
        correlation = [errors[a].correlation(errors[b]) for a, b in zip(first, second, strict=True)]
        bounds, limits = figures[:2].T, figures[2:].T
        return figures, difference_limits(bounds, limits, first, second, np.array(correlation))

    def _check(self, curves: dict[int, int], what: Predicted, at: Array) -> None:
        """Refuses what cannot be done, given the number of curves wanted in each stratum."""
        if what == "hazard":
            raise ValueError(
                "a step baseline has no hazard, since its curve falls by jumps; "
                "fit the model with baseline='spline'"
            )
        work = 0
        for code, count in curves.items():
            errors = self._averages.stratum(code)
            if what == "restricted-mean":
                if errors.origin < 0:
                    raise ValueError(NEGATIVE_TIMES)
                limits = count * len(at)
            elif what == "quantile":
                most = min(len(errors.times) + 1, _MOST_STRETCHES)
                limits = self._is_costly * min(most, count * len(at) * most.bit_length())
            else:
                limits = self._is_costly * len(np.unique(at))
            work += len(SIDES) * limits * max(len(errors.rows), _LEAST_ROWS)
        needs_refits = self._refits and what != "restricted-mean"
        most_work = MOST_REFITTED_ROWS if needs_refits else MOST_PASSED_ROWS
        if work > most_work:
            raise LimitError(
                f"these confidence limits would {'refit' if needs_refits else 'pass over'} "
                f"{work:,} rows in all, past the limit of {most_work:,}; "
                "ask for fewer at a time, or fit with baseline='spline', whose limits are cheap"
            )


def _passed(baseline: StepBaseline, eta: Array, what: Predicted, at: Array) -> Array:
    """By predictor and place: the end of follow-up, if the answer depends on what follows."""
    if what == "quantile":
        beyond = np.isposinf(baseline.quantile(eta, at, "right"))
    else:
        left_over = baseline.survival(eta, at, "right")
        beyond = baseline.steps.is_after_follow_up(at) & (left_over > NEGLIGIBLE_SURVIVAL)
    return np.where(beyond, baseline.steps.start[-1], np.nan)


def _range_text(baseline: StepBaseline, share: float) -> str:
    """The times that a quantile may be, at the mean covariates."""
    earliest, latest = (baseline.quantile(np.zeros(1), np.array([share]), e).item() for e in ENDS)
    if np.isinf(latest):
        return f"> {earliest:.5g}"
    if earliest == latest:
        return f"{latest:.5g}"
    return f"{earliest:.5g} to {latest:.5g}"
