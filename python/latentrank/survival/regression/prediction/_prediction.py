"""The curves of a fitted regression, at covariates of 0 and for new rows.

The coefficients are those that the results show, which a user may have shrunk or pooled.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.options import check_cells
from ....formula._groups import Groups
from ....formula._new_rows import NewRows
from ....likelihood.steps._baseline import StepBaseline
from ..estimators._fit import SurvivalFit
from ._answers import Answer, warn_of_follow_up


def baseline_table(fit: SurvivalFit, params: Array) -> pd.DataFrame:
    strata = fit.data.strata
    at_zero = -fit.whitened.means @ params - fit.problem.offset_mean
    curves = [baseline.at_levels(eta) for baseline, eta in zip(fit.baselines, at_zero, strict=True)]
    columns = {
        "left": [baseline.steps.left for baseline in fit.baselines],
        "right": [baseline.steps.right for baseline in fit.baselines],
        "mass": [-np.diff(survival) for survival in curves],
        "survival": [survival[1:] for survival in curves],
    }
    table = pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()})
    if strata.name:
        table["stratum"] = pd.Index(strata.labels).repeat([len(part) for part in columns["left"]])
    return table


def predict(
    fit: SurvivalFit,
    params: Array,
    newdata: Any,
    figures: Callable[[StepBaseline, Array], Answer],
    columns: pd.Index,
) -> pd.DataFrame:
    """``figures(baseline, eta)`` for each new row, from the baseline of its stratum."""
    new = NewRows.of(fit.data, newdata)
    index = new.index
    check_cells("the prediction", len(index) * len(columns), "use fewer rows or times")
    x, strata = new.matrix(), new.strata()
    centred = x - fit.whitened.means[strata]
    eta = centred @ params + new.offset() - fit.problem.offset_mean
    values = np.empty((len(x), len(columns)))
    answers = {}
    for stratum, rows in enumerate(Groups("", strata, fit.data.strata.labels).rows()):
        if len(rows):
            answers[stratum] = figures(fit.baselines[stratum], eta[rows])
            values[rows] = answers[stratum].values
    warn_of_follow_up(fit, answers)
    return pd.DataFrame(values, index, columns)


def quartile_table(baselines: dict[Any, StepBaseline]) -> pd.DataFrame:
    """For a summary: the size of each baseline's support, and the range of its quartiles."""
    quartiles = {"25% by": 0.25, "median": 0.5, "75% by": 0.75}
    shares = np.array(list(quartiles.values()))
    rows = {}
    for label, baseline in baselines.items():
        earliest = baseline.quantile(np.zeros(1), shares, "left")[0]
        latest = baseline.quantile(np.zeros(1), shares, "right")[0]
        rows[label] = [f"{len(baseline.steps.left):,}", *map(_range_text, earliest, latest)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["intervals", *quartiles])


def _range_text(earliest: float, latest: float) -> str:
    if np.isinf(latest):
        return f"> {earliest:.5g}"
    if earliest == latest:
        return f"{latest:.5g}"
    return f"{earliest:.5g} to {latest:.5g}"
