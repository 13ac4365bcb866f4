"""Predictions from a step baseline, whose limits come from the likelihood and not its gradient.

After a stratum's last time its curve may fall at any rate. So survival there lies between 0 and
the last value seen, and a quantile that was not reached lies between that time and infinity.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array, Convention
from ...._base.options import check_cells
from ...._base.rows import listing
from ...._base.thresholds import FEW_STRATA, NEGLIGIBLE_SURVIVAL
from ...._base.warnings import DataWarning, warn
from ...._base.work import Work
from ...._core import LimitError
from ....formula._new_rows import NewRows
from ....likelihood._curves import rows_by_stratum
from ....likelihood._forecast import Predicted
from ....likelihood._units import in_stratum
from ....likelihood.steps._baseline import StepBaseline
from ...curves._curve import NEGATIVE_TIMES
from ._forecaster import QUARTILES, Forecast, Forecaster, pairs
from ._populations import Population, Shifts
from ._step_errors import ENDS, SIDES
from ._step_limits import MOST_STRETCHES, StepLimits
from ._subjects import NewSubjects

#: The most likelihood-ratio limits times rows that one call may take on: some minutes' work.
MOST_REFITTED_ROWS = 100_000_000
#: The most passes times rows, for limits that each need one pass over a stratum.
MOST_PASSED_ROWS = 2_000_000_000
#: A refit or a pass costs no less than for so many rows.
_LEAST_ROWS = 1_000
_STRATA_NAMED = 3
_CONVENTIONS = "Use convention='undefined' to get NaN there; 'left' and 'right' give the two ends"


class StepForecaster(Forecaster):
    @cached_property
    def _limits(self) -> StepLimits:
        return StepLimits(self.fit, self.alpha)

    def _shifts(self, subjects: NewSubjects) -> Shifts:
        rows = subjects.covariates(self.fit)
        eta = subjects.x @ self.params + subjects.offset
        return Shifts(eta, rows.z, rows.strata).take(subjects.firsts[:-1])

    def _population(self, rows: NewRows) -> Population:
        return Population.of(self._shifts(self.members(rows)), self.fit.problem)

    def _curves(
        self, subjects: NewSubjects
    ) -> Iterator[tuple[int, Array | int, StepBaseline, Array]]:
        """The stratum, the numbers, the baseline and the predictors of subjects who share steps.

        One who starts late or whose covariates change gets steps of its own.
        """
        eta, strata = subjects.x @ self.params + subjects.offset, subjects.strata
        steady, others = np.flatnonzero(subjects.is_steady), np.flatnonzero(~subjects.is_steady)
        for stratum, among in rows_by_stratum(strata[steady]).items():
            rows = steady[among]
            yield stratum, rows, self.fit.baselines[stratum], eta[subjects.firsts[rows]]

        longest = max(len(baseline.levels) for baseline in self.fit.baselines)
        check_cells("the subjects' curves", len(others) * longest, "use fewer subjects")
        for subject, code in zip(others.tolist(), strata[others].tolist(), strict=True):
            baseline = self.fit.baselines[code]
            own = slice(*subjects.firsts[subject : subject + 2])
            times = baseline.steps.right
            logs = baseline.log_jumps + eta[own][np.searchsorted(subjects.stop[own], times)]
            logs[:-1][times[:-1] <= subjects.start[own][0]] = -np.inf
            levels = np.r_[-np.inf, np.logaddexp.accumulate(logs)]
            yield code, subject, replace(baseline, levels=levels), np.zeros(1)

    def survival(self, subjects: NewSubjects, t: Array, convention: Convention | None) -> Array:
        values, allowed = np.empty((len(subjects), len(t))), dict[int, str]()
        for code, rows, baseline, eta in self._curves(subjects):
            values[rows] = baseline.survival(eta, t, convention or "right")
            allowed[code] = allowed.get(code) or _open_survival(baseline, eta, t)
        if convention:
            self._warn_of_follow_up(allowed, convention)
            self._warn_of_gaps(subjects.strata, t[np.isfinite(t)].max(initial=-np.inf))
        return values

    def quantiles(self, subjects: NewSubjects, q: Array, convention: Convention) -> Array:
        values, reached = np.empty((len(subjects), len(q))), np.empty(len(subjects))
        allowed: dict[int, str] = {}
        for code, rows, baseline, eta in self._curves(subjects):
            values[rows] = baseline.quantile(eta, q, convention)
            latest = baseline.quantile(eta, q, "right")
            reached[rows] = latest.max(initial=-np.inf)
            allowed[code] = allowed.get(code) or _open_quantiles(baseline, q, np.isposinf(latest))
        self._warn_of_follow_up(allowed, convention)
        self._warn_of_gaps(subjects.strata, reached)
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
        figures = np.empty((4, len(subjects), len(at)))
        passed = np.empty((len(subjects), len(at)))
        for code, column in Work.fixed().each("limits", list(product(groups, range(len(at))))):
            rows = groups[code]
            figures[:, rows, column] = self._limits.of_subjects(shifts.take(rows), what, at[column])
        for code, rows in groups.items():
            passed[rows] = _passed(self.fit.baselines[code], shifts.eta[rows], what, at)
        reached = figures[1] if what == "quantile" else at
        self._warn_of_gaps(shifts.strata, reached.max(axis=-1, initial=-np.inf))
        return Forecast(figures[1], figures[2:], passed, figures[:2])

    def of_levels(
        self, levels: list[NewRows], what: Predicted, at: Array
    ) -> tuple[Forecast, Array]:
        baselines = self.fit.baselines
        self._check(dict.fromkeys(range(len(baselines)), len(levels)), what, at)
        populations = [self._population(new) for new in levels]
        figures = np.empty((4, len(levels), len(at)))
        differences = np.empty((3, len(pairs(len(levels))[0]), len(at)))
        compare = self._limits.compare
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
        self._warn_of_gaps(np.arange(len(baselines)), reached.max(initial=-np.inf))
        return Forecast(figures[1], figures[2:], passed, figures[:2]), differences

    def _warn_of_follow_up(self, allowed: dict[int, str], convention: Convention) -> None:
        """Given, by stratum, the words for what the data allow."""
        strata, beyond = self.fit.data.strata, [code for code in allowed if allowed[code]]
        if not beyond or convention == "undefined":
            return
        findings = [
            f"follow-up{in_stratum(strata, code)} ends at {self.end_of_follow_up(code):g}, "
            f"so {allowed[code]}"
            for code in beyond[:_STRATA_NAMED]
        ]
        if len(beyond) > _STRATA_NAMED:
            findings.append(f"likewise in {len(beyond) - _STRATA_NAMED:,} more strata")
        warn(f"{'; '.join(findings)}. {_CONVENTIONS}", DataWarning)

    def _warn_of_gaps(self, codes: Array, reached: Array) -> None:
        """Given the stratum of each curve, and the latest time that its answers reach."""
        strata = self.fit.data.strata
        if len(strata.labels) > FEW_STRATA:  # With fewer, the fit has warned of its gaps.
            horizons = np.full(len(strata.labels), -np.inf)
            np.maximum.at(horizons, codes, reached)
            if crossed := self.fit.steps.gaps().before(horizons):
                warn(crossed.message(strata), DataWarning)

    def _check(self, curves: dict[int, int], what: Predicted, at: Array) -> None:
        """Refuses what cannot be done, given the number of curves wanted in each stratum."""
        if what == "hazard":
            raise ValueError(
                "a step baseline has no hazard, since its curve falls by jumps; "
                "fit the model with baseline='spline'"
            )
        work = 0
        for code, count in curves.items():
            errors = self._limits.stratum(code)
            if what == "restricted-mean":
                if errors.origin < 0:
                    raise ValueError(NEGATIVE_TIMES)
                limits = count * len(at)
            elif what == "quantile":
                most = min(len(errors.times) + 1, MOST_STRETCHES)
                limits = self._limits.is_costly * min(most, count * len(at) * most.bit_length())
            else:
                limits = self._limits.is_costly * len(np.unique(at))
            work += len(SIDES) * limits * max(len(errors.rows), _LEAST_ROWS)
        needs_refits = not self.fit.estimator.is_partial and what != "restricted-mean"
        most_work = MOST_REFITTED_ROWS if needs_refits else MOST_PASSED_ROWS
        if work > most_work:
            raise LimitError(
                f"these confidence limits would {'refit' if needs_refits else 'pass over'} "
                f"{work:,} rows in all, past the limit of {most_work:,}; "
                "ask for fewer at a time, or fit with baseline='spline', whose limits are cheap"
            )


def _open_survival(baseline: StepBaseline, eta: Array, t: Array) -> str:
    """What the data allow, if that is a range because follow-up had ended; or else empty."""
    late = t[baseline.steps.is_after_follow_up(t)]
    last_seen = baseline.survival(eta, late[:1], "right") if len(late) else np.zeros(1)
    if last_seen.max() < NEGLIGIBLE_SURVIVAL:
        return ""
    allowed = f"survival after it lies anywhere from 0 to {last_seen.max():.3g}"
    if np.ptp(last_seen) > NEGLIGIBLE_SURVIVAL:
        allowed += f" (by row, the upper end is as low as {last_seen.min():.3g})"
    return allowed


def _open_quantiles(baseline: StepBaseline, q: Array, unreached: Array) -> str:
    """The same for quantiles, given by row and share whether each was not reached."""
    if not unreached.any():
        return ""
    return (
        f"each quantile not reached by then (q = {listing(q[unreached.any(axis=0)])}, "
        f"in {unreached.any(axis=1).sum():,} of {len(unreached):,} rows) "
        f"lies anywhere from {baseline.steps.start[-1]:g} to infinity"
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
