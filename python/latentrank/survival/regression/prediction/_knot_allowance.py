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
from ....likelihood._maximise import USUAL_STOPPING
from ..estimators._fit import SurvivalFit, fit_survival

_MORE_DF = 2
#: The finer spline may be all but flat somewhere, so a limit moves only to this many times as far.
_MOST_STRETCH = 2


def finer_fit(fit: SurvivalFit) -> SurvivalFit | None:
    """For a spline with default knots: the fit with more of them, if the data allow one."""
    problem, family = fit.problem, fit.problem.family
    if family is None or family.name != "spline" or family.df or family.knots is not None:
        return None
    assert problem.form is not None
    df = max(len(basis) for basis in problem.form.bases) - 1
    finer = replace(family, df=df + _MORE_DF)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            problem = problem.with_baseline(finer)
            estimator = replace(fit.estimator, form=problem.form)
            found = fit_survival(problem, estimator, USUAL_STOPPING, None, Work.fixed())
    except ValueError:  # There are too few distinct times for it.
        return None
    return found if found.converged else None


def holding(own: Array, finer: Array) -> Array:
    """From the estimates and the two limits of each fit."""
    estimate, lower, upper = own
    with np.errstate(invalid="ignore"):  # A quantile may be infinite.
        least, most = estimate + _MOST_STRETCH * (own[1:] - estimate)
    lower = np.fmin(lower, np.maximum(finer[1], least))
    upper = np.fmax(upper, np.minimum(finer[2], most))
    return np.array([estimate, lower, upper])
