"""Accelerated failure time regression."""

from typing import Any, Literal, TypeAlias

import pandas as pd

from ...._base.aliases import Column, Missing
from ...._base.options import choice
from ...._base.summary import Report
from ...._base.thresholds import FEW_STRATA
from ....formula._data import ModelData
from ....formula._intercept import removes_intercept
from ....likelihood.smooth._families import Family
from ....likelihood.smooth._form import SmoothLaw
from ..problem._problem import SurvivalProblem
from ._proportional import SurvivalRegression
from ._results import SurvivalRegressionResults

Distribution: TypeAlias = Literal["weibull", "lognormal", "loglogistic", "exponential"]

_LAWS: dict[Distribution, SmoothLaw] = {
    "weibull": "extreme",
    "lognormal": "normal",
    "loglogistic": "logistic",
    "exponential": "extreme",
}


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
        scales, strata = self._scales(0.05)["estimate"].to_numpy(), self._fit.data.strata
        if not strata.name:
            return float(scales[0])
        return pd.Series(scales, pd.Index(strata.labels, name=strata.name), name="scale")

    def _scales(self, alpha: float) -> pd.DataFrame:
        """The exponential's is fixed at 1."""
        scales = self._fit.baseline_params(alpha)
        fixed = pd.DataFrame([[1.0, 0, 1, 1]], None, scales.columns, float)
        return scales if len(scales) else fixed

    def _add_baselines(self, report: Report, alpha: float) -> None:
        columns = ["scale", "std err of log", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        frame = pd.DataFrame(self._scales(alpha).to_numpy(), self._stratum_labels, columns)
        title = "Scale" if len(frame) <= FEW_STRATA else f"Scale, first {FEW_STRATA} strata"
        report.add_frame(title, frame.iloc[:FEW_STRATA])
        super()._add_baselines(report, alpha)


class IntervalCensoredAFT(SurvivalRegression[AFTResults]):
    r"""Accelerated failure times, for any mix of exact and censored times, as in R's ``survreg``.

    The formula is as for :class:`IntervalCensoredCox`, with delayed entry and right or double
    truncation too. A coefficient is the log of a ratio of times, so a positive one means *later*
    events. There is always an intercept, and ``strata()`` gives each stratum its own scale.

    Parameters
    ----------
    endog : array_like, Interval, Surv or Truncated
        The times, which must be positive.
    distribution : {"weibull", "lognormal", "loglogistic", "exponential"}
        The law of the times.
    offset : array_like, optional
        Added to the linear predictor, and so to log time.
    exog, weights, strata, cluster, missing
        As for :class:`IntervalCensoredCox`.

    See Also
    --------
    IntervalCensoredCox : For effects on the hazard, with a baseline of any shape.

    Notes
    -----
    For a row in stratum :math:`s`,

    .. math:: \log T = \mu + x'\beta + \sigma_s \varepsilon,

    where :math:`\varepsilon` has the extreme-value, normal or logistic law. The exponential is the
    Weibull with :math:`\sigma = 1`. It assumes that law, that the time ratios :math:`e^\beta` are
    the same at every quantile, that rows or clusters are independent, and that inspection and
    truncation are independent of the event time given the covariates.

    References
    ----------
    - Kalbfleisch and Prentice (2002), The statistical analysis of failure time data.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> aft = lr.IntervalCensoredAFT.from_formula("Interval(left, right) ~ treatment", df).fit()
    >>> aft.params.round(3).to_dict(), round(aft.scale, 3)
    ({'Intercept': 3.899, 'treatment[T.RadChem]': -0.565}, 0.62)
    """

    _results = AFTResults

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        distribution: Distribution = "weibull",
        weights: Column = None,
        strata: Column = None,
        cluster: Column = None,
        offset: Column = None,
        missing: Missing = "drop",
    ) -> None:
        self._distribution = choice("distribution", distribution, Distribution)
        super().__init__(
            endog,
            exog,
            weights=weights,
            strata=strata,
            cluster=cluster,
            offset=offset,
            missing=missing,
        )

    def _pose(self, data: ModelData) -> SurvivalProblem:
        if removes_intercept(data):
            raise ValueError(
                f"{type(self).__name__} always has an intercept; remove '0 +' or '- 1' from the "
                "formula. t_test() gives sums such as the intercept plus a level's coefficient"
            )
        if self._distribution == "exponential" and data.strata.name:
            raise ValueError(
                "strata() gives each stratum its own scale, but the exponential's is fixed at 1; "
                "make the strata a term, or use distribution='weibull'"
            )
        family = Family(self._distribution, accelerated=True)
        return SurvivalProblem.of(data, _LAWS[self._distribution], type(self).__name__, family)
