"""Draws each row's time within its interval, from its group's curve."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.work import Work
from ...likelihood.steps._cells import Cells
from ...likelihood.steps._hazards import step_hazards
from ..shared._imputation import imputations, random_weights
from ._estimate import estimate
from ._fit import CurveFit, CurveProblem


def impute_curves(fit: CurveFit, draws: int, work: Work) -> pd.DataFrame:
    if fit.start is not None:
        raise ValueError("curves with start= say nothing of earlier rows; fit without it to impute")
    if any(curve.flaw for curve in fit.curves.values()):
        raise ValueError("the estimate is not identified, so it cannot impute; see its summary()")
    return imputations(partial(_curve_draw, fit.problem), fit.data.response.index, draws, work)


def _curve_draw(problem: CurveProblem, rng: np.random.Generator) -> Array:
    everyone = np.arange(len(problem.data))
    given = np.ones(len(everyone)) if problem.data.weights is None else problem.data.weights
    weights = random_weights(given, problem.units(), everyone, rng)
    times = np.empty(len(everyone))
    for rows in problem.groups.rows() if problem.groups else [everyone]:
        cells = Cells.of(problem.keys.take(rows))
        curve = estimate(cells, weights[rows], Work.fixed(progress=False))
        hazards = step_hazards(curve.likelihood, curve.solution, np.zeros(len(rows)))
        times[rows] = hazards.draw(everyone[: len(rows)], rng)
    return times
