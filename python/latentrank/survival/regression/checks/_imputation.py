"""Draws each subject's time within its interval, given its covariates."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.work import Work
from ....likelihood._regression import finite_maximum
from ...shared._imputation import imputations, random_weights
from ..estimators._estimator import Estimator
from ..estimators._fit import SurvivalFit
from ..problem._problem import SurvivalProblem

#: A draw tries so many sets of weights for one that has a finite maximum.
_ATTEMPTS = 20


def impute_regression(fit: SurvivalFit, draws: int, work: Work) -> pd.DataFrame:
    if not fit.converged:
        raise ValueError(
            f"the fit is {fit.state}, so it cannot impute; its summary() names a remedy"
        )
    draw = partial(_regression_draw, fit.problem, fit.estimator)
    return imputations(draw, fit.problem.subject_labels, draws, work)


def _regression_draw(
    problem: SurvivalProblem, estimator: Estimator, rng: np.random.Generator
) -> Array:
    for _ in range(_ATTEMPTS):
        weights = random_weights(problem.weights, problem.sandwich_units, problem.subjects, rng)
        likelihood = estimator.likelihood(replace(problem.cohort, weights=weights))
        solution = finite_maximum(likelihood, Work.fixed(progress=False))
        if solution is not None:
            return likelihood.hazards(solution).draw(problem.subjects, rng)
    raise ValueError(
        "the refits behind the imputations have no finite maximum; "
        "simplify the model, or fit a smooth baseline with bias_reduction=True"
    )
