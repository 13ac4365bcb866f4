"""Hands a curve to lifelines."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.warnings import DataWarning, warn
from ._limits import CurveLimits

try:
    from lifelines import KaplanMeierFitter
    from lifelines.utils import survival_table_from_events
except ImportError:
    KaplanMeierFitter = object  # Tools that import every module must not need lifelines.

_MASSES = "stands for the estimated masses, because the data are not right-censored"
_DEPENDENT = "does not count independent people, because of cluster() or sampling weights"


def _guarded(name: str) -> property:
    def read(fitter: Any) -> Array:
        warn(
            f"the fitter's {name} {fitter.flaw_of_rows}, so lifelines' counts and tests are "
            "wrong for it; use the NPMLE's plot(at_risk=True) and compare()",
            DataWarning,
        )
        return vars(fitter)[name]

    return property(read, lambda fitter, value: vars(fitter).update({name: value}))


class RowlessFitter(KaplanMeierFitter):
    """A fitter that warns when the attributes in which it keeps its rows are read."""

    #: The module by which pickles name it, wherever this file lives. See `_legacy._names`.
    __module__ = "latentrank.survival._lifelines"
    flaw_of_rows = _MASSES
    durations = _guarded("durations")
    event_observed = _guarded("event_observed")
    weights = _guarded("weights")
    event_table = _guarded("event_table")

    def __repr__(self) -> str:
        return f"<lifelines.KaplanMeierFitter: {self.label!r}, an NPMLE>"


def kaplan_meier_fitter(limits: CurveLimits) -> Any:
    if KaplanMeierFitter is object:
        raise ImportError("to_lifelines() needs lifelines: pip install lifelines")
    sample = limits.sample
    if sample.right_censored and sample.units is None:
        fitter = KaplanMeierFitter(alpha=limits.alpha, label=str(sample.label))
    else:
        fitter = RowlessFitter(alpha=limits.alpha, label=str(sample.label))
        fitter.flaw_of_rows = _DEPENDENT if sample.right_censored else _MASSES
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns of its variance, which is replaced below.
        if sample.right_censored:
            times = _fit_to_rows(fitter, limits).timeline
        else:
            timeline = _fit_to_masses(fitter, limits).timeline
            # lifelines holds each row until the next, so the limits are those of the gap between.
            times = np.r_[(timeline[1:] + timeline[:-1]) / 2, timeline[-1]]

    band = limits.survival(times).T
    layout = fitter.confidence_interval_.axes
    fitter.confidence_interval_ = pd.DataFrame(band, *layout)
    fitter.confidence_interval_survival_function_ = fitter.confidence_interval_
    fitter.confidence_interval_cumulative_density_ = pd.DataFrame(1 - band[:, ::-1], *layout)
    return fitter


def _fit_to_rows(fitter: Any, limits: CurveLimits) -> Any:
    """The fitter that lifelines makes of the same right-censored rows."""
    sample, keys = limits.sample, limits.sample.keys
    known = np.isfinite(keys.left(keys.low))
    durations = keys.left(keys.low[known])
    seen, weights = sample.exact[known], sample.weights[known]
    if keys.window is None:
        return fitter.fit(durations, seen, weights=weights)

    # lifelines refuses delayed entry if the risk set empties, so the entries are added afterwards.
    entry = keys.left(sample.entry[known])
    entry = np.where(np.isfinite(entry), entry, min(durations.min(), 0))
    table = survival_table_from_events(durations, seen, entry, weights=weights)
    timeline = table.index.to_numpy(float)
    fitter.fit(durations, seen, timeline, weights=weights)
    fitter.entry = entry
    fitter.event_table = table
    fitter.survival_function_[fitter.label] = limits.curve.at(timeline, "right")
    fitter.cumulative_density_[fitter.label] = 1 - fitter.survival_function_[fitter.label]
    return fitter


def _fit_to_masses(fitter: Any, limits: CurveLimits) -> Any:
    """A fitter with the same curve, whose rows are the support intervals."""
    curve, keys = limits.curve, limits.sample.keys
    steps = curve.steps
    ends = np.r_[steps.start, steps.right, min(steps.start[0], 0)]
    ends = ends[np.isfinite(ends)]
    # The limits also change between the support intervals.
    last = max(ends.max(), keys.left(keys.low).max())
    timeline = np.union1d(ends, np.linspace(ends.min(), last, 200))
    seen = np.isfinite(steps.right)
    durations = np.where(seen, steps.right, steps.start)
    return fitter.fit(durations, seen, timeline, weights=curve.mass * limits.sample.weights.sum())
