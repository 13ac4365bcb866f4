"""The curves of a regression with smooth baselines, at covariates of 0 and for new rows.

The coefficients are those that the results show, which a user may have shrunk or pooled.
"""

from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array, Convention
from ...._base.options import check_cells, choice
from ...._base.thresholds import FEW_STRATA
from ...._base.warnings import DataWarning, warn
from ....formula._new_rows import NewRows
from ....likelihood._laws import Law
from ....likelihood.smooth._curves import SmoothCurves, Subjects
from ....likelihood.steps._baseline import link
from ..estimators._fit import SurvivalFit
from ..problem._gaps import in_stratum

#: The times at which the baseline is listed, in each stratum.
_GRID = 100
#: A curve that may put more than this before all the windows owes much to the baseline's form.
_UNSEEN_SHARE = 0.1


def smooth_survival(
    fit: SurvivalFit, params: Array, newdata: Any, t: Array, convention: Convention
) -> tuple[Array, pd.Index]:
    """One row a new row and one column a time, and the rows' labels."""
    curves, index, rows = _prepared(fit, params, newdata, len(t), convention)
    values = np.empty((len(rows), len(t)))
    for columns, repeated, times in _blocks(rows, t):
        values[:, columns] = curves.survival(repeated, times).reshape(-1, len(rows)).T
    depends_on = np.broadcast_to(np.where(t < np.inf, t, 0), values.shape)
    return flag_extrapolation(fit, rows.strata, values, depends_on, convention), index


def smooth_quantiles(
    fit: SurvivalFit, params: Array, newdata: Any, q: Array, convention: Convention
) -> tuple[Array, pd.Index]:
    """One row a new row and one column a chance, and the rows' labels."""
    curves, index, rows = _prepared(fit, params, newdata, len(q), convention)
    values = np.empty((len(rows), len(q)))
    for columns, repeated, levels in _blocks(rows, link(curves.law, 1 - q)):
        values[:, columns] = curves.time_at(repeated, levels).reshape(-1, len(rows)).T
    return flag_extrapolation(fit, rows.strata, values, values, convention), index


def _shown_curves(fit: SurvivalFit, params: Array) -> SmoothCurves:
    assert fit.curves is not None
    return fit.curves.with_coefficients(fit.whitened.whiten(params))


def _prepared(
    fit: SurvivalFit, params: Array, newdata: Any, columns: int, convention: Convention
) -> tuple[SmoothCurves, pd.Index, Subjects]:
    choice("convention", convention, Convention)
    new = NewRows.of(fit.data, newdata)
    check_cells("the prediction", len(new.index) * columns, "use fewer rows or times")
    rows = fit.subjects(new.matrix(), new.offset(), new.strata())
    return _shown_curves(fit, params), new.index, rows


def _blocks(rows: Subjects, values: Array) -> Any:
    """Some columns at a time: their numbers, and each row paired with each of their values."""
    width = max(100_000 // max(len(rows), 1), 1)
    for first in range(0, len(values) if len(rows) else 0, width):
        some = values[first : first + width]
        repeated = rows.take(np.tile(np.arange(len(rows)), len(some)))
        yield slice(first, first + width), repeated, some.repeat(len(rows))


def flag_extrapolation(
    fit: SurvivalFit, strata: Array, values: Array, times: Array, convention: Convention
) -> Array:
    """The values, with NaN or a warning for those whose `times` lie past follow-up."""
    assert fit.curves is not None
    unseen = unseen_share(fit, np.unique(strata))
    if unseen:
        warn(unseen, DataWarning)
    ends = fit.curves.follow_up[strata, 1]
    late = times > ends[:, None] * (1 + 1e-12)
    if convention == "undefined":
        return np.where(late, np.nan, values)
    if late.any():
        row = np.argmax(late.any(axis=1))
        message = (
            f"follow-up{in_stratum(fit.data.strata, strata[row])} ends at {ends[row]:g}, "
            f"so {late.sum():,} of these {late.size:,} answers are extrapolated beyond it, "
            "and rest on the baseline's form alone. Use convention='undefined' to get NaN there"
        )
        warn(message, DataWarning)
    return values


def unseen_share(fit: SurvivalFit, strata: Array) -> str | None:
    """A caution, if the baseline of one of these strata may lie much outside all its windows.

    The fitted share there is no guide, since it is least where it is most wrong.
    """
    keys, codes = fit.problem.keys, fit.data.strata.codes
    if keys.window is None or fit.curves is None or not len(strata):
        return None
    opens, closes = np.full((2, codes.max() + 1), [[np.inf], [-np.inf]])
    np.minimum.at(opens, codes, keys.left(keys.window[0]))
    np.maximum.at(closes, codes, keys.right(keys.window[1]))
    first, last = opens[strata].clip(min=0), fit.curves.follow_up[strata, 1]
    rows, law = _at_means(fit, strata), Law(fit.curves.law)
    before, by_end = (-law.log_survival(fit.curves.link(rows, t)) for t in (first, last))
    mean_hazard = (by_end - before) / np.maximum(last - first, 1e-300)
    is_hidden = np.maximum(before, first * mean_hazard) > _UNSEEN_SHARE
    is_hidden |= np.isfinite(closes[strata])
    if not is_hidden.any():
        return None
    worst = strata[np.argmax(is_hidden)]
    return (
        f"no event{in_stratum(fit.data.strata, worst)} could have been seen outside "
        f"{max(opens[worst], 0):g} to {closes[worst]:g}, so the share of events there, "
        "and with it every curve, is extrapolated from the baseline's form. "
        "Chances given a time within that range hold: take them from differences and ratios "
        "of predict_survival()"
    )


def _at_means(fit: SurvivalFit, strata: Array) -> Subjects:
    z = np.zeros((len(strata), len(fit.beta)))
    z[:, : fit.whitened.intercepts] = 1
    return Subjects(z, np.full(len(strata), np.mean(fit.problem.offset)), strata)


def smooth_baseline_table(fit: SurvivalFit, params: Array) -> pd.DataFrame:
    curves, strata = _shown_curves(fit, params), fit.data.strata
    codes = np.arange(len(strata.labels)).repeat(_GRID)
    times = np.outer(curves.follow_up[:, 1], np.arange(1, _GRID + 1) / _GRID).ravel()
    rows = fit.subjects(np.zeros((len(codes), len(fit.data.design.column_names))), 0.0, codes)
    with np.errstate(over="ignore"):
        hazard = np.exp(curves.log_hazard(rows, times))
    table = pd.DataFrame(
        {"time": times, "survival": curves.survival(rows, times), "hazard": hazard}
    )
    if strata.name:
        table["stratum"] = pd.Index(strata.labels).repeat(_GRID)
    return table


def smooth_quartile_table(fit: SurvivalFit, labels: list[Any]) -> pd.DataFrame:
    """For a summary: each baseline's number of parameters, and its quartiles within follow-up."""
    curves = fit.curves
    assert curves is not None
    strata = np.arange(min(len(labels), FEW_STRATA))
    rows, ends = _at_means(fit, strata), curves.follow_up[strata, 1]
    table: dict[str, list[Any]] = {}
    if not curves.form.is_accelerated:
        table["parameters"] = [len(curves.form.bases[stratum]) for stratum in strata]
    for name, share in {"25% by": 0.25, "median": 0.5, "75% by": 0.75}.items():
        times = curves.time_at(rows, link(curves.law, np.array(1 - share)))
        pairs = zip(times, ends, strict=True)
        table[name] = [f"{time:.5g}" if time <= end else f"> {end:.5g}" for time, end in pairs]
    return pd.DataFrame(table, pd.Index(labels[: len(strata)], tupleize_cols=False))


def baseline_facts(fit: SurvivalFit) -> dict[str, str]:
    """A summary's line on the one baseline of a fit without strata."""
    curves, family = fit.curves, fit.problem.family
    assert curves is not None and family is not None
    if fit.data.strata.name or family.accelerated:
        return {}
    if family.is_flexible:
        return {"Knots": ", ".join(f"{knot:.5g}" for knot in curves.knots(0)) or "none"}
    # The curve is shape * log(time / scale).
    line = curves.form.bases[0].summed(fit.solution.baseline)
    level, shape = line.values(np.zeros(1)).item(), line.slopes(np.zeros(1)).item()
    with np.errstate(over="ignore"):
        scale = np.exp(-level / shape)
    return {"Baseline": f"shape {shape:.5g} and scale {scale:.5g}, at the mean covariates"}
