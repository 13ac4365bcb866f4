"""The curves that a plot of a regression shows."""

from typing import Any

import numpy as np
import pandas as pd

from ...._base.columns import series_of
from ...._base.labels import categories
from ...._core import LimitError
from ....formula._new_rows import NewRows
from ....plotting._regression import FittedCurve
from ..estimators._fit import SurvivalFit
from ..problem._changing import EpisodeProblem
from ._forecaster import Forecaster
from ._levels import MOST_LEVELS, inputs
from ._subjects import NewSubjects

#: Without new rows, so many kinds of row each get a curve. More get their mean curve.
_FEW_KINDS = 10
#: A step curve with no more steps than this shows each where it is.
_FEW_STEPS = 300


def predicted_curves(
    forecaster: Forecaster, newdata: Any, span: tuple[float, float], ci: bool
) -> tuple[list[FittedCurve], str | None]:
    """The curves, and the title of their legend if they need one."""
    fit, problem = forecaster.fit, forecaster.fit.problem
    subjects, labels, title = _subjects(fit, newdata)
    every = np.arange(len(fit.data.strata.labels))
    strata = [every] if subjects is None else subjects.strata[:, None]
    stops = np.full(1, np.inf) if subjects is None else subjects.ends

    is_step = problem.form is None
    ends = [min(map(forecaster.end_of_follow_up, codes.tolist())) for codes in strata]
    times = np.union1d(np.linspace(*span, 200), np.clip([*ends, *stops], *span))
    if is_step:
        used = np.unique(np.concatenate(strata))
        falls = np.concatenate([fit.baselines[code].steps.right for code in used])
        if len(falls) <= _FEW_STEPS:
            times = np.union1d(times, falls.clip(*span))

    band_times = times
    if is_step and not fit.estimator.is_partial:  # Each of these limits takes some refits.
        count = 60 if len(fit.data) <= 10_000 else 20
        band_times = np.linspace(span[0], min(max(ends), span[1]), count)
    if subjects is None:
        fitted = NewRows.of(problem.user_data, None)
        estimates = forecaster.mean_curve(fitted, times)[None]
        forecast = forecaster.of_levels([fitted], "survival", band_times)[0] if ci else None
    else:
        estimates = forecaster.survival(subjects, times, None)
        has_bands = ci and forecaster.has_limits(subjects)
        forecast = forecaster.of_subjects(subjects, "survival", band_times) if has_bands else None

    curves = []
    for row, (label, end, stop) in enumerate(zip(labels, ends, stops, strict=True)):
        shown, banded = times <= stop, band_times <= min(stop, end if is_step else np.inf)
        band = (band_times[banded], forecast.limits[:, row, banded]) if forecast else None
        curves.append(FittedCurve(label, times[shown], estimates[row, shown], band, end, is_step))
    return curves, title


def _subjects(fit: SurvivalFit, newdata: Any) -> tuple[NewSubjects | None, list[Any], str | None]:
    """Those to show, their labels and a title. None stands for the mean curve of the data."""
    has_episodes = isinstance(fit.problem, EpisodeProblem)
    if newdata is None and not has_episodes:
        newdata = _kinds_of_row(fit)
        if newdata is None:
            return None, ["all"], None
    subjects = NewSubjects.of(fit, newdata)
    if not 0 < len(subjects) <= MOST_LEVELS:
        raise LimitError(
            f"a plot shows from 1 to {MOST_LEVELS} curves, and newdata has {len(subjects):,} "
            f"{'subjects' if has_episodes else 'rows'}; choose a few, or use get_prediction()"
        )
    if has_episodes:
        return subjects, list(subjects.index), str(subjects.index.name or "row")
    return subjects, *_labels(fit, NewRows.of(fit.data, newdata))


def _kinds_of_row(fit: SurvivalFit) -> dict[Any, pd.Series] | None:
    """One row for each combination of values that was fitted, if there are few."""
    columns = inputs(fit.data)
    if not columns:
        return None
    codes = [categories(column).codes for column in columns.values()]
    _, first = np.unique(np.column_stack(codes), axis=0, return_index=True)
    if len(first) > _FEW_KINDS:
        return None
    index = pd.RangeIndex(len(first))
    return {name: series_of(column.array[first], index, name) for name, column in columns.items()}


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
