"""Warns of predictions that the follow-up does not determine.

After a stratum's last time its curve may fall at any rate. So survival there lies between 0 and
the last value seen, and a quantile that was not reached lies between that time and infinity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._base.aliases import Array, Convention
from ...._base.rows import listing
from ...._base.thresholds import FEW_STRATA, NEGLIGIBLE_SURVIVAL
from ...._base.warnings import DataWarning, warn
from ....likelihood.steps._baseline import StepBaseline
from ..estimators._fit import SurvivalFit
from ..problem._gaps import in_stratum

_STRATA_NAMED = 3


@dataclass(frozen=True)
class Answer:
    """The predictions for the new rows of one stratum."""

    values: Array
    #: The latest time on which they depend.
    horizon: float
    #: What the data allow, if that is a range because follow-up had ended; or else empty.
    allowed: str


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
        crossed = fit.gaps.before(horizons)
        if len(crossed):
            warn(crossed.message(strata), DataWarning)
