"""Accelerated failure time fits, as users read them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from ...._base.aliases import Array
from ...._base.summary import Report
from ...._base.thresholds import FEW_STRATA
from ._results import SurvivalRegressionResults


class AFTResults(SurvivalRegressionResults):
    """A fitted accelerated failure time model.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The intercept and the coefficients on the scale of log time, their standard errors, z values
        and Wald p-values.
    llf : float
        The log-likelihood, with densities in the unit of time.
    converged : bool
        Whether a finite maximum was reached.
    nobs, df_model : int
        The numbers of rows used and of coefficients beside the intercept.
    """

    @property
    def scale(self) -> float | pd.Series:
        """The factor of the error in log time, by stratum if there are strata."""
        scales, strata = np.exp(self._log_scales()[0]), self._fit.data.strata
        if not strata.name:
            return float(scales[0])
        return pd.Series(scales, pd.Index(strata.labels, name=strata.name), name="scale")

    def _log_scales(self) -> tuple[Array, Array]:
        """And their standard errors. The exponential's scale is fixed at 1."""
        fit = self._fit
        assert fit.curves is not None
        if not len(fit.solution.baseline):
            return np.zeros(1), np.zeros(1)
        return fit.solution.baseline, np.sqrt(fit.curves.covariance.diagonal()[len(fit.beta) :])

    def _add_baselines(self, report: Report, alpha: float) -> None:
        logs, errors = self._log_scales()
        reach = stats.norm.isf(alpha / 2) * errors
        with np.errstate(over="ignore"):
            columns = {
                "scale": np.exp(logs),
                "std err of log": errors,
                f"[{alpha / 2:g}": np.exp(logs - reach),
                f"{1 - alpha / 2:g}]": np.exp(logs + reach),
            }
        frame = pd.DataFrame(columns, self._stratum_labels)
        title = "Scale" if len(frame) <= FEW_STRATA else f"Scale, first {FEW_STRATA} strata"
        report.add_frame(title, frame.iloc[:FEW_STRATA])
        super()._add_baselines(report, alpha)
