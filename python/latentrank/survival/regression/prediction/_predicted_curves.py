"""The curves that a plot of a regression shows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.columns import series_of
from ...._base.labels import categories
from ...._core import LimitError
from ....formula._new_rows import NewRows
from ....formula._table import Table
from ....plotting._regression import FittedCurve
from ..estimators._fit import SurvivalFit
from ..estimators._partial import PartialEstimator
from ._forecaster import Forecaster
from ._levels import MOST_LEVELS, inputs

#: Without new rows, so many kinds of row each get a curve. More get their mean curve.
_FEW_KINDS = 10
#: A step curve with no more steps than this shows each where it is.
_FEW_STEPS = 300


def predicted_curves(
    fit: SurvivalFit, forecaster: Forecaster, newdata: Any, span: tuple[float, float], ci: bool
) -> tuple[list[FittedCurve], str | None]:
    """The curves, and the title of their legend if they need one."""
    new = _kinds_of_row(fit) if newdata is None else NewRows.of(fit.data, newdata)
    if new is None:
        labels, title = ["all"], None
        strata = [np.arange(len(fit.data.strata.labels))]
    else:
        if not 0 < len(new.index) <= MOST_LEVELS:
            raise LimitError(
                f"a plot shows from 1 to {MOST_LEVELS} curves, and newdata has "
                f"{len(new.index):,} rows; choose a few, or use get_prediction()"
            )
        strata = list(new.strata()[:, None])
        labels, title = _labels(fit, new)

    is_step = fit.curves is None
    ends = [min(end_of_follow_up(fit, code) for code in codes.tolist()) for codes in strata]
    times = np.union1d(np.linspace(*span, 200), np.clip(ends, *span))
    if is_step:
        used = np.unique(np.concatenate(strata))
        falls = np.concatenate([fit.baselines[code].steps.right for code in used])
        if len(falls) <= _FEW_STEPS:
            times = np.union1d(times, falls.clip(*span))
    fitted = NewRows.of(fit.data, None)
    estimates = forecaster.curves(new, times) if new else forecaster.mean_curve(fitted, times)[None]

    bands: list[tuple[Array, Array] | None] = [None] * len(labels)
    if ci:
        band_times = times
        if is_step and not isinstance(fit.estimator, PartialEstimator):
            # Each of these limits takes some refits.
            count = 60 if len(fit.data) <= 10_000 else 20
            band_times = np.linspace(span[0], min(max(ends), span[1]), count)
        if new:
            limits = forecaster.of_rows(new, "survival", band_times).limits
        else:
            limits = forecaster.of_levels([fitted], "survival", band_times)[0].limits
        for row, end in enumerate(ends):
            shown = (band_times <= end) | (not is_step)
            bands[row] = band_times[shown], limits[:, row, shown]
    curves = [
        FittedCurve(label, times, estimate, band, end, is_step)
        for label, estimate, band, end in zip(labels, estimates, bands, ends, strict=True)
    ]
    return curves, title


def end_of_follow_up(fit: SurvivalFit, stratum: int) -> float:
    if fit.curves is not None:
        return float(fit.curves.follow_up[stratum, 1])
    steps = fit.baselines[stratum].steps
    return float(steps.start[-1] if np.isposinf(steps.right[-1]) else steps.right[-1])


def _kinds_of_row(fit: SurvivalFit) -> NewRows | None:
    """One row for each combination of values that was fitted, if there are few."""
    columns = inputs(fit.data)
    if not columns:
        return None
    codes = [categories(column).codes for column in columns.values()]
    _, first = np.unique(np.column_stack(codes), axis=0, return_index=True)
    if len(first) > _FEW_KINDS:
        return None
    index = pd.RangeIndex(len(first))
    kinds = {name: series_of(column.array[first], index, name) for name, column in columns.items()}
    return NewRows(fit.data, Table(kinds))


def _labels(fit: SurvivalFit, new: NewRows) -> tuple[list[Any], str | None]:
    """The rows' own labels if they are words, and otherwise the values that tell them apart."""
    assert new.table is not None
    if new.index.dtype.kind not in "iu":
        return list(new.index), str(new.index.name or "")
    columns = {name: new.table.column(name) for name in inputs(fit.data) if name in new.table.names}
    if len(columns) > 1:
        columns = {name: column for name, column in columns.items() if column.nunique() > 1}
    if not 0 < len(columns) <= 3:
        return (["all"], None) if len(new.index) == 1 else (list(new.index), "row")
    words = ([_word(value) for value in column] for column in columns.values())
    return [", ".join(row) for row in zip(*words, strict=True)], ", ".join(map(str, columns))


def _word(value: Any) -> str:
    return str(float(f"{value:.4g}")) if isinstance(value, float) else str(value)
