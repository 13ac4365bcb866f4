"""The residuals of a survival regression, one for each subject.

For exact and right-censored times they are those of R's survival package. For intervals they are
Farrington's (2000), which have those as their limits.
"""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from ...._base.aliases import Array
from ....inference._wide import group_sums
from ....likelihood._covariance import inverse_information
from ....likelihood._row_hazards import HUGE_JUMP, Exposure
from ....likelihood.steps._partial_regression import PartialRegression
from ..estimators._fit import SurvivalFit

ResidualKind: TypeAlias = Literal[
    "martingale", "deviance", "cox-snell", "score", "dfbeta", "schoenfeld"
]


def residuals(fit: SurvivalFit, kind: ResidualKind) -> pd.Series | pd.DataFrame:
    if kind == "schoenfeld":
        return _schoenfeld(fit)
    index = fit.problem.subject_labels
    if kind in ("score", "dfbeta"):
        return pd.DataFrame(_influence(fit, kind), index, fit.whitened.names)
    met = exposure(fit)
    if kind == "cox-snell":
        return pd.DataFrame({"left": met.survived, "right": met.survived + met.within}, index)
    martingale = 1 / special.exprel(met.within) - met.survived
    if kind == "martingale":
        return pd.Series(martingale, index, name=kind)
    return pd.Series(np.sign(martingale) * np.sqrt(2 * _shortfall(met)), index, name=kind)


def exposure(fit: SurvivalFit) -> Exposure:
    met = fit.likelihood.hazards(fit.solution).by_subject(fit.problem.subjects)
    return Exposure(met.survived, np.where(met.within < HUGE_JUMP, met.within, np.inf))


@np.errstate(all="ignore")
def _shortfall(met: Exposure) -> Array:
    """What each log-likelihood would gain if the subject's hazard had a free factor of its own."""
    before, within = met
    ratio = within / before
    best = np.where(ratio > 0, np.log1p(ratio) / ratio, 1) / before
    gain = np.log(best * special.exprel(-within * best) / special.exprel(-within))
    gain -= before * (best - 1)
    gain = np.where(before > 0, gain, -np.log(-np.expm1(-within)))
    return np.where(within < np.inf, gain, before).clip(min=0)


def _influence(fit: SurvivalFit, kind: ResidualKind) -> Array:
    """Dfbeta uses the inverse information, whatever the covariance of the fit."""
    problem = fit.problem
    if not len(fit.beta):
        return np.empty((len(problem.subject_labels), 0))
    likelihood, count = fit.likelihood, len(fit.beta)
    point = likelihood.point(fit.solution)
    scores, covariance = likelihood.scores(point), inverse_information(likelihood, point)
    if kind == "dfbeta":
        by_row = scores @ (covariance[:, :count] @ fit.whitened.basis.T)
    else:
        if len(covariance) > count:  # The baseline's parameters are allowed for.
            information = np.linalg.pinv(covariance[:count, :count], hermitian=True)
            scores = scores @ (covariance[:, :count] @ information)
        by_row = scores / problem.weights[:, None] @ fit.whitened.whiten(np.eye(count))
    return group_sums(by_row, problem.subjects) if problem.changes else by_row


def _schoenfeld(fit: SurvivalFit) -> pd.DataFrame:
    likelihood = fit.likelihood
    if not isinstance(likelihood, PartialRegression):
        raise ValueError(
            "Schoenfeld's residuals need the partial likelihood, and so exact or right-censored "
            "times and baseline='npmle'; use test_proportionality() or tvc() instead"
        )
    rows, keys = likelihood.rows, fit.problem.keys
    found = rows.at(fit.predictor).schoenfeld(fit.whitened.matrix)
    times = pd.Index(keys.left(keys.low[rows.died]), name="time")
    as_written = found @ fit.whitened.whiten(np.eye(len(fit.beta)))
    frame = pd.DataFrame(as_written, times, fit.whitened.names)
    return frame.iloc[np.argsort(rows.leave[rows.died], kind="stable")]
