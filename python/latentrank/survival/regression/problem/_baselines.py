"""Reads the choice of a baseline, and checks that the times can bear it."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from ...._base.aliases import Array
from ...._base.options import check_cells, choice, whole_number
from ...._base.rows import refuse_rows
from ...._core import LimitError
from ....formula._data import ModelData
from ....formula.terms._variables import Exact, Windowed
from ....likelihood._units import in_stratum
from ....likelihood.smooth._families import MAX_DF, Family, SeenTimes
from ....likelihood.smooth._form import SmoothForm, SmoothLaw
from ....order._keys import Keys
from ...shared._times import read_times

BaselineName: TypeAlias = Literal[
    "npmle", "spline", "weibull", "exponential", "loglogistic", "piecewise"
]

#: The most parameters of all the strata's baselines together.
MAX_PARAMETERS = 1_000


def read_family(
    baseline: BaselineName, df: int | None, knots: Any, data: ModelData
) -> Family | None:
    """None stands for the step baseline."""
    choice("baseline", baseline, BaselineName)
    if baseline not in ("spline", "piecewise") and (df is not None or knots is not None):
        raise ValueError(
            f"df= and knots= are for baseline='spline' or 'piecewise', not for {baseline!r}"
        )
    if baseline == "npmle":
        return None
    if df is not None and knots is not None:
        raise ValueError("give df= or knots=, not both")
    if knots is None:
        return Family(baseline, None if df is None else whole_number("df", df, 1, MAX_DF))
    try:
        times, _ = read_times(knots, getattr(data.response, "unit", "numbers"))
    except ValueError as error:
        raise ValueError(f"knots= must be a list of times: {error}") from None
    if len(times) >= MAX_DF:
        raise LimitError(f"{len(times):,} knots are past the limit of {MAX_DF - 1}")
    if not ((times > 0) & np.isfinite(times)).all() or len(np.unique(times)) < len(times):
        raise ValueError(
            f"knots= must be distinct, finite and positive times, not {knots!r}; "
            "give only the inner knots, in the unit of time and not its log"
        )
    return Family(baseline, knots=np.sort(times))


def smooth_form(
    data: ModelData, keys: Keys, weights: Array, family: Family, law: SmoothLaw
) -> SmoothForm:
    _refuse_times(data, keys, family)
    strata = data.strata
    _check_size(len(strata.labels))
    columns = len(data.design.column_names)
    check_cells("the design", len(data) * columns, "use fewer columns, or baseline='npmle'")

    bases = []
    by_stratum: Sequence[Array | slice] = strata.rows() if strata.name else [slice(None)]
    for code, rows in enumerate(by_stratum):
        own, where = keys.take(rows), in_stratum(strata, code)
        _refuse_one_sided(own, where)
        bases.append(family.basis(_seen_times(own, weights[rows], where)))
    form = SmoothForm(law, family.kind(law), bases)
    _check_size(len(form))
    return form


def _check_size(parameters: int) -> None:
    if parameters > MAX_PARAMETERS:
        raise LimitError(
            f"the strata's baselines would have at least {parameters:,} parameters, past the limit "
            f"of {MAX_PARAMETERS:,}; merge strata, put cluster() for strata(), "
            "or use the Cox or odds model with baseline='npmle'"
        )


def _refuse_times(data: ModelData, keys: Keys, family: Family) -> None:
    response = data.response
    inner = response.inner if isinstance(response, Windowed) else response
    needs = f"a {family.title} {'model' if family.accelerated else 'baseline'} needs"
    if isinstance(inner, Exact) and inner.ordinal:
        raise ValueError(f"{inner.name} has ordered labels, but {needs} times; give numbers")
    if keys.unit not in ("numbers", "durations"):
        raise ValueError(
            f"{inner.name} holds dates, but {needs} the time since an origin; "
            "subtract the date on which each row's clock starts"
        )

    left, right = keys.left(keys.low), keys.right(keys.high)
    is_negative = (left < 0) & (left > -np.inf)
    if keys.window:
        is_negative &= keys.low > keys.window[0]
    refuse_rows(
        response.index,
        is_negative | (right <= 0),
        f"the time {inner.name} is not positive",
        f"{needs} positive times, so correct it, or give an event at 0 as an interval from 0 "
        "to the first time that could have been recorded",
    )
    if keys.window:
        refuse_rows(
            response.index,
            keys.window[0] == keys.window[1],
            "the window is a single time",
            "such a row says nothing, so remove it",
        )


def _refuse_one_sided(keys: Keys, where: str) -> None:
    if np.isinf(keys.right(keys.high)).all():
        cause = "there are no events"
    elif (keys.left(keys.low) <= 0).all():
        cause = "every event came before its first inspection, and no row is known to survive"
    else:
        return
    remedy = "merge or remove that stratum" if where else "check how the times are coded"
    raise ValueError(f"the likelihood has no maximum, since {cause}{where}; {remedy}")


def _seen_times(keys: Keys, weights: Array, where: str) -> SeenTimes:
    events, times = weights * np.isfinite(keys.right(keys.high)), keys.times
    ends = np.r_[keys.low // 2, (keys.high + 1) // 2].astype(np.intp)
    if 4 * len(ends) < len(times):  # For a small stratum, sorting is faster than counting.
        distinct, ends = np.unique(ends, return_inverse=True)
        times = times[distinct]
    by_time = np.bincount(ends, np.tile(events, 2), len(times))
    kept = (times > 0) & (times < np.inf) & (np.bincount(ends, minlength=len(times)) > 0)
    return SeenTimes(times[kept], by_time[kept], float(events.sum()), where)
