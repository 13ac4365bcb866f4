"""Hands a curve to lifelines."""

import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.warnings import DataWarning, warn
from ._limits import CurveLimits

#: The attributes in which a fitter keeps its rows.
ROWS = ("durations", "event_observed", "weights", "event_table")
_MASSES = "stands for the estimated masses, because the data are not right-censored"
_DEPENDENT = "does not count independent people, because of cluster() or sampling weights"
#: The module by which pickles name an exported fitter's class, wherever this file lives.
STORED_MODULE = "latentrank.survival._lifelines"


def kaplan_meier_fitter(limits: CurveLimits, alpha: float) -> Any:
    try:
        from lifelines import KaplanMeierFitter
    except ImportError:
        raise ImportError("to_lifelines() needs lifelines: pip install lifelines") from None
    sample = limits.sample
    if sample.right_censored and sample.units is None:
        fitter = KaplanMeierFitter(alpha=alpha, label=str(sample.label))
    else:
        fitter = _rowless_class()(alpha=alpha, label=str(sample.label))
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
    from lifelines.utils import survival_table_from_events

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


@cache
def _rowless_class() -> type:
    """The class is made on first use, since lifelines is optional and slow to import."""
    from lifelines import KaplanMeierFitter

    def guarded(name: str) -> property:
        def read(fitter: Any) -> Array:
            warn(
                f"the fitter's {name} {fitter.flaw_of_rows}, so lifelines' counts and tests are "
                "wrong for it; use the NPMLE's plot(at_risk=True) and compare()",
                DataWarning,
            )
            return vars(fitter)[name]

        return property(read, lambda fitter, value: vars(fitter).update({name: value}))

    members: dict[str, Any] = {name: guarded(name) for name in ROWS}
    members["flaw_of_rows"] = _MASSES
    members["__module__"] = STORED_MODULE
    members["__repr__"] = lambda fitter: (
        f"<lifelines.KaplanMeierFitter: {fitter.label!r}, an NPMLE>"
    )
    return type("RowlessFitter", (KaplanMeierFitter,), members)


def __getattr__(name: str) -> type:
    """Lets pickle find that class by its name."""
    if name == "RowlessFitter":
        return _rowless_class()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
