"""Each group's own curve, on the scale where a regression makes the curves parallel."""

from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.options import choice
from ...._base.work import Work
from ....likelihood._laws import Law
from ....likelihood.steps._cells import Cells
from ...curves._estimate import estimate
from ..estimators._fit import SurvivalFit


def grouping_column(fit: SurvivalFit, by: str | None) -> pd.Series:
    """The variable called `by`; by default the only one, or else the linear predictor."""
    factors = fit.data.design.factors
    columns = {factor.values.name: factor.values for factor in factors if factor.values.ndim == 1}
    if by is None and len(factors) == len(columns) == 1:
        (by,) = columns
    predictor = (fit.whitened.matrix @ fit.beta).round(9)
    columns["linear predictor"] = pd.Series(predictor, name="linear predictor")
    return columns[choice("by", by or "linear predictor", columns)]


def linked_curves(fit: SurvivalFit, column: pd.Series) -> dict[Any, tuple[Array, Array]]:
    """By level of `column`, or by third if it has many: times, and the link of survival there."""
    problem = fit.problem
    if column.dtype.kind in "iufmM" and column.nunique() > 5:
        column = pd.qcut(column, 3, duplicates="drop", precision=2)
    groups = pd.Categorical(column).remove_unused_categories()
    curves = {}
    for code, label in enumerate(groups.categories):
        rows = np.flatnonzero(groups.codes == code)
        cells = Cells.of(problem.keys.take(rows))
        curve = estimate(cells, problem.weights[rows], Work.fixed())
        curves[label] = curve.steps.right, Law(problem.law).link(curve.survival[1:])
    return curves
