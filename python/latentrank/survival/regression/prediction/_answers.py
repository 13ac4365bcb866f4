"""Predictions without limits from steps, with warnings where follow-up does not determine them.

After a stratum's last time its curve may fall at any rate. So survival there lies between 0 and
the last value seen, and a quantile that was not reached lies between that time and infinity.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...._base.aliases import Array, Convention
from ...._base.options import check_cells
from ...._base.rows import listing
from ...._base.thresholds import FEW_STRATA, NEGLIGIBLE_SURVIVAL
from ...._base.warnings import DataWarning, warn
from ....likelihood._curves import rows_by_stratum
from ....likelihood._units import in_stratum
from ....likelihood.steps._baseline import StepBaseline
from ..estimators._fit import SurvivalFit
from ._subjects import NewSubjects

_STRATA_NAMED = 3


@dataclass(frozen=True)
class Answer:
    """The predictions for the new rows of one stratum."""

    values: Array
    #: The latest time on which they depend.
    horizon: float
    #: What the data allow, if that is a range because follow-up had ended; or else empty.
    allowed: str


def answered(
    fit: SurvivalFit,
    params: Array,
    subjects: NewSubjects,
    answer: Callable[[StepBaseline, Array], Answer],
    columns: int,
    warns: bool,
) -> Array:
    """``answer(baseline, eta)`` for each subject, which has so many columns."""
    values, answers = np.empty((len(subjects), columns)), dict[int, Answer]()
    for stratum, rows, baseline, eta in _curves(fit, params, subjects):
        found = answer(baseline, eta)
        values[rows] = found.values
        if stratum not in answers or (found.allowed and not answers[stratum].allowed):
            answers[stratum] = found
    if warns:
        warn_of_follow_up(fit, answers)
    return values


def _curves(
    fit: SurvivalFit, params: Array, subjects: NewSubjects
) -> Iterator[tuple[int, Array | int, StepBaseline, Array]]:
    """The stratum, the numbers, the baseline and the predictors of subjects who share steps.

    One who starts late or whose covariates change gets steps of its own.
    """
    eta, strata = subjects.x @ params + subjects.offset, subjects.strata
    steady, others = np.flatnonzero(subjects.is_steady), np.flatnonzero(~subjects.is_steady)
    for stratum, among in rows_by_stratum(strata[steady]).items():
        rows = steady[among]
        yield stratum, rows, fit.baselines[stratum], eta[subjects.firsts[rows]]

    longest = max(len(baseline.levels) for baseline in fit.baselines)
    check_cells("the subjects' curves", len(others) * longest, "use fewer subjects")
    for subject, stratum in zip(others.tolist(), strata[others].tolist(), strict=True):
        baseline, own = fit.baselines[stratum], slice(*subjects.firsts[subject : subject + 2])
        times = baseline.steps.right
        logs = baseline.log_jumps + eta[own][np.searchsorted(subjects.stop[own], times)]
        logs[:-1][times[:-1] <= subjects.start[own][0]] = -np.inf
        levels = np.r_[-np.inf, np.logaddexp.accumulate(logs)]
        yield stratum, subject, replace(baseline, levels=levels), np.zeros(1)


def survival_answer(baseline: StepBaseline, eta: Array, t: Array, convention: Convention) -> Answer:
    values = baseline.survival(eta, t, convention)
    horizon = t[np.isfinite(t)].max(initial=-np.inf)
    late = baseline.is_after_follow_up(t)
    if not late.any() or convention == "undefined":
        return Answer(values, horizon, "")
    last_seen = baseline.survival(eta, t[late][:1], "right")
    if last_seen.max() < NEGLIGIBLE_SURVIVAL:
        return Answer(values, horizon, "")
    allowed = f"survival after it lies anywhere from 0 to {last_seen.max():.3g}"
    if np.ptp(last_seen) > NEGLIGIBLE_SURVIVAL:
        allowed += f" (by row, the upper end is as low as {last_seen.min():.3g})"
    return Answer(values, horizon, allowed)


def quantile_answer(baseline: StepBaseline, eta: Array, q: Array, convention: Convention) -> Answer:
    values = baseline.quantile(eta, q, convention)
    latest = baseline.quantile(eta, q, "right")
    horizon = latest.max(initial=-np.inf)
    unreached = np.isposinf(latest)
    if not unreached.any() or convention == "undefined":
        return Answer(values, horizon, "")
    allowed = (
        f"each quantile not reached by then (q = {listing(q[unreached.any(axis=0)])}, "
        f"in {unreached.any(axis=1).sum():,} of {len(eta):,} rows) "
        f"lies anywhere from {baseline.steps.start[-1]:g} to infinity"
    )
    return Answer(values, horizon, allowed)


def warn_of_follow_up(fit: SurvivalFit, answers: dict[int, Answer]) -> None:
    """Given the answers by stratum."""
    strata = fit.data.strata
    beyond = [code for code, answer in answers.items() if answer.allowed]
    if beyond:
        findings = [
            f"follow-up{in_stratum(strata, code)} ends at {fit.baselines[code].steps.start[-1]:g}, "
            f"so {answers[code].allowed}"
            for code in beyond[:_STRATA_NAMED]
        ]
        if len(beyond) > _STRATA_NAMED:
            findings.append(f"likewise in {len(beyond) - _STRATA_NAMED:,} more strata")
        message = (
            f"{'; '.join(findings)}. "
            "Use convention='undefined' to get NaN there; 'left' and 'right' give the two ends"
        )
        warn(message, DataWarning)

    if len(strata.labels) > FEW_STRATA:  # With fewer, the fit has warned of its gaps.
        horizons = np.full(len(strata.labels), -np.inf)
        horizons[list(answers)] = [answer.horizon for answer in answers.values()]
        crossed = fit.steps.gaps().before(horizons)
        if len(crossed):
            warn(crossed.message(strata), DataWarning)
