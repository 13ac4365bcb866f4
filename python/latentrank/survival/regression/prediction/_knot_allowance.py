"""Widens a spline's confidence limits for the chance that its default knots are too few.

Those knots suit the coefficients. Where the hazard turns sharply, the curve that they give may be
off by a standard error or two, most of all in a tail. A finer spline has much less of that bias.
"""

from __future__ import annotations

import warnings
from dataclasses import replace

import numpy as np

from ...._base.aliases import Array
from ...._base.work import Work
from ....formula._new_rows import NewRows
from ....likelihood._solver import USUAL_STOPPING
from ....likelihood.smooth._curves import Subjects
from ..estimators._fit import SurvivalFit, fit_survival
from ..estimators._smooth import SmoothEstimator
from ._forecaster import Predicted
from ._smooth_forecaster import SmoothForecaster

_MORE_DF = 2
#: The finer spline may be all but flat somewhere, so a limit moves only to this many times as far.
_MOST_STRETCH = 2


def finer_fit(fit: SurvivalFit) -> SurvivalFit | None:
    """For a spline with default knots: the fit with more of them, if the data allow one."""
    problem, family = fit.problem, fit.problem.family
    if family is None or family.name != "spline" or family.df or family.knots is not None:
        return None
    assert problem.form is not None and isinstance(fit.estimator, SmoothEstimator)
    df = max(len(basis) for basis in problem.form.bases) - 1
    finer = replace(family, df=df + _MORE_DF)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem = problem.with_baseline(finer)
            assert problem.form is not None
            rows = problem.keys, problem.data.strata.codes, problem.weights
            estimator = type(fit.estimator).of(*rows, problem.form, fit.estimator.reduces_bias)
            found = fit_survival(problem, estimator, USUAL_STOPPING, None, Work.fixed())
    except ValueError:  # There are too few distinct times for it.
        return None
    return found if found.converged else None


class AllowingForKnots(SmoothForecaster):
    """Its intervals hold those of the finer fit too."""

    def __init__(
        self, fit: SurvivalFit, finer: SurvivalFit, params: Array, alpha: float, work: Work
    ) -> None:
        super().__init__(fit, params, alpha, work)
        self._finer = SmoothForecaster(finer, finer.params + params - fit.params, alpha, work)

    def row_figures(self, rows: Subjects, what: Predicted, at: Array) -> Array:
        return holding(super().row_figures(rows, what, at), self._finer.row_figures(rows, what, at))

    def level_figures(self, levels: list[NewRows], what: Predicted, at: Array) -> Array:
        own = super().level_figures(levels, what, at)
        return holding(own, self._finer.level_figures(levels, what, at))


def holding(own: Array, finer: Array) -> Array:
    """From the estimates and the two limits of each fit."""
    estimate, lower, upper = own
    with np.errstate(invalid="ignore"):  # A quantile may be infinite.
        least, most = estimate + _MOST_STRETCH * (own[1:] - estimate)
    lower = np.fmin(lower, np.maximum(finer[1], least))
    upper = np.fmax(upper, np.minimum(finer[2], most))
    return np.array([estimate, lower, upper])
