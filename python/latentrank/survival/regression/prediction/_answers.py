"""Predictions without limits from steps, with warnings where follow-up does not determine them.

After a stratum's last time its curve may fall at any rate. So survival there lies between 0 and
the last value seen, and a quantile that was not reached lies between that time and infinity.
"""

from collections.abc import Iterator
from dataclasses import replace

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


def subject_curves(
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


def open_survival(baseline: StepBaseline, eta: Array, t: Array) -> str:
    """What the data allow, if that is a range because follow-up had ended; or else empty."""
    late = t[baseline.steps.is_after_follow_up(t)]
    last_seen = baseline.survival(eta, late[:1], "right") if len(late) else np.zeros(1)
    if last_seen.max() < NEGLIGIBLE_SURVIVAL:
        return ""
    allowed = f"survival after it lies anywhere from 0 to {last_seen.max():.3g}"
    if np.ptp(last_seen) > NEGLIGIBLE_SURVIVAL:
        allowed += f" (by row, the upper end is as low as {last_seen.min():.3g})"
    return allowed


def open_quantiles(baseline: StepBaseline, q: Array, unreached: Array) -> str:
    """The same for quantiles, given by row and share whether each was not reached."""
    if not unreached.any():
        return ""
    return (
        f"each quantile not reached by then (q = {listing(q[unreached.any(axis=0)])}, "
        f"in {unreached.any(axis=1).sum():,} of {len(unreached):,} rows) "
        f"lies anywhere from {baseline.steps.start[-1]:g} to infinity"
    )


def warn_of_follow_up(fit: SurvivalFit, allowed: dict[int, str], convention: Convention) -> None:
    """Given those words by stratum."""
    strata, beyond = fit.data.strata, [code for code in allowed if allowed[code]]
    if not beyond or convention == "undefined":
        return
    findings = [
        f"follow-up{in_stratum(strata, code)} ends at {fit.baselines[code].steps.start[-1]:g}, "
        f"so {allowed[code]}"
        for code in beyond[:_STRATA_NAMED]
    ]
    if len(beyond) > _STRATA_NAMED:
        findings.append(f"likewise in {len(beyond) - _STRATA_NAMED:,} more strata")
    remedy = "Use convention='undefined' to get NaN there; 'left' and 'right' give the two ends"
    warn(f"{'; '.join(findings)}. {remedy}", DataWarning)


def warn_of_gaps(fit: SurvivalFit, codes: Array, reached: Array) -> None:
    """Given the stratum of each curve, and the latest time that its answers reach."""
    strata = fit.data.strata
    if len(strata.labels) > FEW_STRATA:  # With fewer, the fit has warned of its gaps.
        horizons = np.full(len(strata.labels), -np.inf)
        np.maximum.at(horizons, codes, reached)
        if crossed := fit.steps.gaps().before(horizons):
            warn(crossed.message(strata), DataWarning)
