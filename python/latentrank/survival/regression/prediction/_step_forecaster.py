"""Predictions from a step baseline, whose limits come from the likelihood and not its gradient."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array, Convention
from ...._base.thresholds import NEGLIGIBLE_SURVIVAL
from ...._base.work import Work
from ...._core import LimitError
from ....formula._new_rows import NewRows
from ....likelihood._covariance import covariance_root
from ....likelihood._curves import rows_by_stratum
from ....likelihood._forecast import Predicted
from ....likelihood._laws import Law
from ....likelihood.steps._baseline import StepBaseline
from ....likelihood.steps._partial_regression import PartialRegression
from ...shared._combined_limits import difference_limits
from ._answers import Answer, answered, quantile_answer, survival_answer, warn_of_follow_up
from ._forecaster import QUARTILES, Forecast, Forecaster, pairs
from ._full_errors import FullErrors
from ._inversion import Stretches
from ._partial_errors import Jumps, PartialErrors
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
        self._strata: dict[int, StratumErrors] = {}
        self._refits = not self.fit.estimator.is_partial
        self._is_costly = self._refits or self.fit.problem.sandwich_units is not None

    @cached_property
    def _root(self) -> Array:
        return covariance_root(self.fit.covariance)

    @cached_property
    def _averages(self) -> StepAverages:
        return StepAverages(self._stratum, self._root, self.fit, self.alpha)

    @cached_property
    def _eta(self) -> Array:
        return self.fit.predictor

    @cached_property
    def _rows(self) -> list[Array]:
        return self.fit.data.strata.rows()

    @cached_property
    def _jumps(self) -> Jumps:
        likelihood = self.fit.likelihood
        assert isinstance(likelihood, PartialRegression)
        return Jumps.of(self.fit, likelihood.rows, self._eta)

    def _stratum(self, code: int) -> StratumErrors:
        if code not in self._strata:
            rows = self._rows[code]
            given = self.fit, code, rows, self._eta[rows], self.alpha
            found = FullErrors(*given) if self._refits else PartialErrors(*given, self._jumps)
            self._strata[code] = found
        return self._strata[code]

    def _shifts(self, subjects: NewSubjects) -> Shifts:
        rows = subjects.covariates(self.fit)
        eta = subjects.x @ self.params + subjects.offset
        return Shifts(eta, rows.z, rows.strata).take(subjects.firsts[:-1])

    def _population(self, rows: NewRows) -> Population:
        return Population.of(self._shifts(self.members(rows)), self.fit.problem)

    def survival(self, subjects: NewSubjects, t: Array, convention: Convention | None) -> Array:
        answer = partial(survival_answer, t=t, convention=convention or "right")
        return answered(self.fit, self.params, subjects, answer, len(t), warns=bool(convention))

    def quantiles(self, subjects: NewSubjects, q: Array, convention: Convention) -> Array:
        answer = partial(quantile_answer, q=q, convention=convention)
        return answered(self.fit, self.params, subjects, answer, len(q), warns=True)

    def mean_curve(self, rows: NewRows, t: Array) -> Array:
        by_stratum = [
            part.shares @ self.fit.baselines[code].survival(part.eta, t, "right")
            for code, part in self._population(rows).parts.items()
        ]
        return np.sum(by_stratum, axis=0)

    def end_of_follow_up(self, stratum: int) -> float:
        steps = self.fit.baselines[stratum].steps
        return float(steps.start[-1] if np.isposinf(steps.right[-1]) else steps.right[-1])

    def baseline_table(self) -> tuple[pd.DataFrame, Array]:
        baselines = self.fit.baselines
        at_zero = -self.fit.whitened.means @ self.params - self.fit.problem.offset_mean
        curves = [baseline.at_levels(eta) for baseline, eta in zip(baselines, at_zero, strict=True)]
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
        horizons = {}
        with Work.fixed().bar("limits", len(groups) * len(at)) as progress:
            for done, (code, rows) in enumerate(groups.items()):
                errors, own = self._stratum(code), shifts.take(rows)
                for column, place in enumerate(at):
                    figures[:, rows, column] = self._figures(errors, own, what, place)
                    if progress:
                        progress(done * len(at) + column + 1)
                passed[rows] = self._passed(errors, own.eta, what, at)
                horizons[code] = figures[1, rows] if what == "quantile" else at
        self._warn_of_gaps(horizons)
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
        ends = np.array([edge.end for edge in edges])[which]
        limits = np.array([edge.limit for edge in edges])[which]
        centres = np.array([edge.centre for edge in edges])[which]
        reach = errors.critical * np.linalg.norm((shifts.z - centres) @ self._root, axis=1)
        return Law(errors.baseline.law).survival(widened(ends, limits, reach, side) + shifts.eta)

    def _quantile(self, errors: StratumErrors, shifts: Shifts, q: float) -> Array:
        bounds = [errors.baseline.quantile(shifts.eta, np.array([q]), end)[:, 0] for end in ENDS]

        def survival(rows: Array, t: Array, side: int) -> Array:
            return self._survival(errors, shifts.take(rows), t, side)

        stretches = self._stretches([errors])
        return np.array([*bounds, *stretches.quantile_limits(survival, q, *bounds)])

    def _stretches(self, strata: list[StratumErrors]) -> Stretches:
        times = np.unique(np.concatenate([errors.times for errors in strata]))
        origin = min(errors.origin for errors in strata)
        return Stretches.of(origin, times, _MOST_STRETCHES if self._is_costly else None)

    def of_levels(
        self, levels: list[NewRows], what: Predicted, at: Array
    ) -> tuple[Forecast, Array]:
        self._check(dict.fromkeys(range(len(self._rows)), len(levels)), what, at)
        populations = [self._population(new) for new in levels]
        figures = np.empty((4, len(levels), len(at)))
        differences = np.empty((3, len(pairs(len(levels))[0]), len(at)))
        with Work.fixed().bar("limits", len(at)) as progress:
            for column, place in enumerate(at):
                compare = self._compare_quantiles if what == "quantile" else self._compare
                figures[..., column], differences[..., column] = compare(populations, what, place)
                if progress:
                    progress(column + 1)

        passed = np.full((len(levels), len(at)), np.nan)
        for row, population in enumerate(populations):
            times = figures[1, row] if what == "quantile" else at
            for code, part in population.parts.items():
                own = self._passed(self._stratum(code), part.eta[:1], "survival", times)[0]
                if what == "quantile":
                    own[np.isposinf(times)] = self.fit.baselines[code].steps.start[-1]
                passed[row] = np.fmin(passed[row], own)
        horizon = figures[1] if what == "quantile" else at
        self._warn_of_gaps(dict.fromkeys(range(len(self._rows)), horizon))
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
            stretches = self._stretches([self._stratum(code) for code in population.parts])
            figures[:, number] = averages.quantile(population, q, stretches)
            errors.append(averages.survival_error(population, figures[1, number]))
        first, second = pairs(len(populations))
        correlation = [errors[a].correlation(errors[b]) for a, b in zip(first, second, strict=True)]
        bounds, limits = figures[:2].T, figures[2:].T
        return figures, difference_limits(bounds, limits, first, second, np.array(correlation))

    def _passed(self, errors: StratumErrors, eta: Array, what: Predicted, at: Array) -> Array:
        """By predictor and place: the end of follow-up, if the answer depends on what follows."""
        baseline = errors.baseline
        if what == "quantile":
            beyond = np.isposinf(baseline.quantile(eta, at, "right"))
        else:
            left_over = baseline.survival(eta, at, "right")
            beyond = baseline.is_after_follow_up(at) & (left_over > NEGLIGIBLE_SURVIVAL)
        return np.where(beyond, baseline.steps.start[-1], np.nan)

    def _warn_of_gaps(self, times: dict[int, Array]) -> None:
        """Given, by stratum, the times that the answers reach."""
        reached = {code: Answer(t, t.max(initial=-np.inf), "") for code, t in times.items()}
        warn_of_follow_up(self.fit, reached)

    def _check(self, curves: dict[int, int], what: Predicted, at: Array) -> None:
        """Refuses what cannot be done, given the number of curves wanted in each stratum."""
        if what == "hazard":
            raise ValueError(
                "a step baseline has no hazard, since its curve falls by jumps; "
                "fit the model with baseline='spline'"
            )
        work = 0
        for code, count in curves.items():
            errors = self._stratum(code)
            if what == "restricted-mean":
                if errors.origin < 0:
                    raise ValueError(
                        "the restricted mean counts from time 0, but there are negative times; "
                        "shift them"
                    )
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


def _range_text(baseline: StepBaseline, share: float) -> str:
    """The times that a quantile may be, at the mean covariates."""
    earliest, latest = (baseline.quantile(np.zeros(1), np.array([share]), e).item() for e in ENDS)
    if np.isinf(latest):
        return f"> {earliest:.5g}"
    if earliest == latest:
        return f"{latest:.5g}"
    return f"{earliest:.5g} to {latest:.5g}"
