"""The residuals of a survival regression, one for each subject.

For exact and right-censored times they are those of R's survival package. For intervals they are
Farrington's (2000), which have those as their limits.
"""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, special

from ...._base.aliases import Array
from ....likelihood._covariance import Information
from ....likelihood._row_hazards import Exposure
from ..estimators._fit import SurvivalFit
from ..estimators._partial import PartialEstimator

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
    return fit.estimator.hazards(fit.problem, fit.solution).by_subject(fit.problem.subjects)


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


def _unwhitening(fit: SurvivalFit) -> Array:
    return linalg.solve_triangular(fit.whitened.basis, np.eye(len(fit.beta)))


def _influence(fit: SurvivalFit, kind: ResidualKind) -> Array:
    """Dfbeta uses the inverse information, whatever the covariance of the fit."""
    problem = fit.problem
    if not len(fit.beta):
        return np.empty((len(problem.subject_labels), 0))
    near = fit.estimator.expansion(problem, fit.solution)
    if kind == "score":
        by_row = near.scores / problem.weights[:, None] @ _unwhitening(fit)
    else:
        covariance = Information.of(near.information, problem.weights.sum()).inverse()
        by_row = near.scores @ (covariance @ fit.whitened.basis.T)
    if len(by_row) == len(problem.subject_labels):
        return by_row
    return np.column_stack([np.bincount(problem.subjects, column) for column in by_row.T])


def _schoenfeld(fit: SurvivalFit) -> pd.DataFrame:
    if not isinstance(fit.estimator, PartialEstimator):
        raise ValueError(
            "Schoenfeld's residuals need the partial likelihood, and so exact or right-censored "
            "times and baseline='npmle'; use test_proportionality() or tvc() instead"
        )
    rows, keys = fit.estimator.likelihood, fit.problem.keys
    found = rows.at(fit.problem.predictor(fit.solution)).schoenfeld(fit.whitened.matrix)
    times = pd.Index(keys.left(keys.low[rows.died]), name="time")
    frame = pd.DataFrame(found @ _unwhitening(fit), times, fit.whitened.names)
    return frame.iloc[np.argsort(rows.leave[rows.died], kind="stable")]
