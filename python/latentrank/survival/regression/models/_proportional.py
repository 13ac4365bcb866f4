"""The proportional hazards and proportional odds models."""

from copy import deepcopy
from typing import Any, ClassVar, Generic, Literal, TypeAlias, TypeVar, cast

import numpy as np

from ...._base.aliases import Column, Missing, Seed
from ...._base.options import choice, whole_number
from ...._base.rows import refuse_rows
from ...._base.work import Work
from ....formula._data import ModelData
from ....formula.terms._variables import Censored, Exact, Windowed
from ....inference._model import Model
from ....likelihood._maximise import TOLERANCE, Stopping
from ....likelihood.smooth._families import Family
from ....likelihood.smooth._form import SmoothLaw
from ....likelihood.steps._partial import Ties, is_bracketed
from ..estimators._estimator import Estimator
from ..estimators._fit import fit_survival
from ..problem._baselines import BaselineName, read_family
from ..problem._changing import EpisodeProblem
from ..problem._problem import SurvivalProblem
from ._changing_results import TimeVaryingResults
from ._results import SurvivalRegressionResults

CovarianceType: TypeAlias = Literal["profile", "bootstrap"]
CoxMethod: TypeAlias = Literal["auto", "full", "partial"]


_Results = TypeVar("_Results", bound=SurvivalRegressionResults)


class SurvivalRegression(Model[SurvivalProblem], Generic[_Results]):
    """What the regressions for censored times share."""

    _responses = (Exact, Censored, Windowed)
    _dummies = True
    _results: ClassVar[type[SurvivalRegressionResults]] = SurvivalRegressionResults

    @property
    def exog_names(self) -> list[str]:
        """The names of `params`."""
        return list(self._problem.whitened.names)

    def fit(
        self,
        *,
        bias_reduction: bool = False,
        cov_type: CovarianceType = "profile",
        draws: int = 200,
        tol: float = TOLERANCE,
        maxiter: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> _Results:
        """Maximise the full likelihood over the coefficients and the baseline.

        Parameters
        ----------
        bias_reduction : bool
            For a spline or parametric baseline: remove the leading term of the bias (Firth 1993) of
            the coefficients, and of an AFT model's log scale. They are then finite under
            separation, and likelihood-ratio tests and profile intervals are centred on them.
        cov_type : {"profile", "bootstrap"}
            Standard errors from the curvature of the profile likelihood, with no resampling, or
            from the bootstrap. With ``cluster()`` or sampling weights they are a sandwich, or
            resample whole clusters or rows.
        draws : int
            The number of bootstrap samples.
        tol : float
            The largest Kuhn-Tucker gap that counts as converged.
        maxiter : int, optional
            The most iterations, by default 300.
        rng, n_jobs, progress
            The bootstrap's seed and joblib workers, and whether to show progress.

        Returns
        -------
        SurvivalRegressionResults or AFTResults
            The coefficients, and the baseline or the scale.
        """
        stopping, work = Stopping.of(tol, maxiter), Work.of(rng, n_jobs, progress)
        return self._fit_by(None, bias_reduction, cov_type, draws, stopping, work)

    def _fit_by(
        self,
        ties: Ties | None,
        bias_reduction: bool,
        cov_type: CovarianceType,
        draws: int,
        stopping: Stopping,
        work: Work,
    ) -> _Results:
        """`ties` is None for the full likelihood."""
        problem = self._problem
        if not isinstance(bias_reduction, bool | np.bool_):
            raise ValueError(f"bias_reduction must be True or False, not {bias_reduction!r}")
        if bias_reduction and problem.form is None:
            raise ValueError(
                "bias_reduction=True needs a spline or parametric baseline; "
                "make the model with baseline='spline'"
            )
        choice("cov_type", cov_type, CovarianceType)
        draws = whole_number("draws", draws, 2)
        resamples = draws if cov_type == "bootstrap" else None
        estimator = Estimator(problem.law, problem.form, ties, bool(bias_reduction))
        kind = TimeVaryingResults if isinstance(problem, EpisodeProblem) else self._results
        fit = fit_survival(problem, estimator, stopping, resamples, work)
        return cast(_Results, kind(self, fit))


class ProportionalRegression(SurvivalRegression[SurvivalRegressionResults]):
    """Those in which covariates shift a baseline of the user's choice."""

    _law: ClassVar[SmoothLaw]
    #: The options baseline, df and knots. Models stored without them have these.
    _baseline: tuple[BaselineName, int | None, Any] = ("npmle", None, None)

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        baseline: BaselineName = "npmle",
        df: int | None = None,
        knots: Any = None,
        weights: Column = None,
        strata: Column = None,
        cluster: Column = None,
        offset: Column = None,
        missing: Missing = "drop",
    ) -> None:
        self._baseline = baseline, df, deepcopy(knots)
        super().__init__(
            endog,
            exog,
            weights=weights,
            strata=strata,
            cluster=cluster,
            offset=offset,
            missing=missing,
        )

    def _family(self, data: ModelData) -> Family | None:
        """The baseline; None for steps."""
        return read_family(*self._baseline, data)

    def _pose(self, data: ModelData) -> SurvivalProblem:
        if "episodes" in data.specials or "tvc" in data.specials:
            return EpisodeProblem.of_changes(data, self._family(data))
        return SurvivalProblem.of(data, self._law, type(self).__name__, self._family(data))


class IntervalCensoredCox(ProportionalRegression):
    r"""Proportional hazards for any mix of exact and censored times.

    The formula is ``Interval(left, right) ~ x + strata(g)``, with any patsy terms, ``offset()`` and
    ``cluster()``. Delayed entry is ``Surv(entry, time, event)`` or ``Truncated(y, lower=entry)``. A
    positive coefficient means earlier events.

    Two terms of a formula let things change with time. With ``episodes(id, start, stop)`` the rows
    are a subject's periods (start, stop], each with its own covariates and with the subject's
    response. ``tvc(x, breaks=[...])`` gives `x` a coefficient for each period of time, and
    ``tvc(x, df=2)`` one that follows a spline. Beside `x` itself they give changes from the first.

    Parameters
    ----------
    endog : array_like, Interval, Surv or Truncated
        The times.
    exog : array_like or DataFrame, optional
        The covariates, without an intercept.
    baseline : {"npmle", "spline", "weibull", "exponential", "loglogistic", "piecewise"}
        The form of each stratum's curve at its mean covariates: any step function, a rising natural
        cubic spline in log time, a named law, or a hazard that is constant between knots. All but
        the first need positive times, and allow any truncation.
    df : int, optional
        The spline's degrees of freedom, or the number of pieces: one more than the inner knots,
        which lie at quantiles of the events' times. By default it grows with the events.
    knots : array_like, optional
        Instead of `df`: the inner knots, as times.
    weights : array_like, optional
        Frequencies if all are whole numbers, and otherwise sampling weights.
    strata : array_like, optional
        Labels of strata, as for :func:`strata`.
    cluster : array_like, optional
        Labels of clusters, as for :func:`cluster`.
    offset : array_like, optional
        Added to the linear predictor.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    IntervalCensoredOdds : For effects on the odds, under which hazards converge with time.
    IntervalLogrank : A test without coefficients.

    Notes
    -----
    For a row in stratum :math:`s`,

    .. math:: P(T > t \mid x) = \exp\{-\Lambda_s(t)\, e^{x'\beta}\},

    where the cumulative hazard :math:`\Lambda_s` has the form that `baseline` names. It assumes
    that the hazard ratios :math:`e^\beta` are constant in time, that rows or clusters are
    independent, and that inspection and truncation are independent of the event time given the
    covariates.

    If the baseline is "npmle" and every time is exact or right-censored, :math:`\beta` maximises
    the partial likelihood

    .. math:: \prod_{i \text{ dies}} \frac{e^{x_i'\beta}}{\sum_{j \text{ at risk}} e^{x_j'\beta}},

    in which the baseline has no part, and the fit is that of R's ``coxph``. Otherwise it maximises
    the full likelihood together with the baseline.

    References
    ----------
    - Cox (1972), Regression models and life-tables.
    - Breslow (1974), Covariance analysis of censored survival data.
    - Efron (1977), The efficiency of Cox's likelihood function for censored data.
    - Finkelstein (1986), A proportional hazards model for interval-censored failure time data.
    - Murphy and van der Vaart (2000), On profile likelihood.
    - Royston and Parmar (2002), Flexible parametric proportional-hazards and proportional-odds
      models for censored survival data.
    - Zeng, Mao and Lin (2016), Maximum likelihood estimation for semiparametric transformation
      models with interval-censored data.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> cox = lr.IntervalCensoredCox.from_formula("Interval(left, right) ~ treatment", df).fit()
    >>> cox.params.round(3).to_dict()
    {'treatment[T.RadChem]': 0.792}
    """

    _law = "extreme"

    def fit(
        self,
        *,
        method: CoxMethod = "auto",
        ties: Ties = "efron",
        bias_reduction: bool = False,
        cov_type: CovarianceType = "profile",
        draws: int = 200,
        tol: float = TOLERANCE,
        maxiter: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SurvivalRegressionResults:
        """Maximise the partial likelihood, or the full one.

        Parameters
        ----------
        method : {"auto", "full", "partial"}
            The likelihood. "auto" is "partial" if the baseline is "npmle" and no time is left- or
            interval-censored.
        ties : {"efron", "breslow"}
            How the partial likelihood treats tied events; the full one has no need of it. As in
            R, Efron's method counts the tied rows whatever their weights, so only under Breslow's
            does a weight of 2 equal a repeated row.
        cov_type : {"profile", "bootstrap"}
            Standard errors from the curvature of the partial or profile likelihood, or from the
            bootstrap. With ``cluster()`` or sampling weights they are a sandwich, or resample
            whole clusters or rows. Under the partial likelihood, small strata are resampled whole.
        bias_reduction, draws, tol, maxiter, rng, n_jobs, progress
            As for :meth:`IntervalCensoredOdds.fit`.

        Returns
        -------
        SurvivalRegressionResults
            The coefficients and the baseline.
        """
        choice("ties", ties, Ties)
        is_partial = self._is_partial(choice("method", method, CoxMethod)) and not bias_reduction
        used_ties = ties if is_partial else None
        stopping, work = Stopping.of(tol, maxiter), Work.of(rng, n_jobs, progress)
        return self._fit_by(used_ties, bias_reduction, cov_type, draws, stopping, work)

    def _is_partial(self, method: CoxMethod) -> bool:
        problem = self._problem
        if problem.form is not None and method == "partial":
            raise ValueError(
                "the partial likelihood has no baseline; use method='full', or baseline='npmle'"
            )
        bracketed = is_bracketed(problem.subject_keys)
        if method != "partial":
            return method == "auto" and problem.form is None and not bracketed.any()
        refuse_rows(
            problem.subject_labels,
            bracketed,
            "the time is left- or interval-censored",
            "the partial likelihood needs exact or right-censored times, so use method='full'",
        )
        return True


class IntervalCensoredOdds(ProportionalRegression):
    r"""Proportional odds for any mix of exact and censored times.

    The formula is as for :class:`IntervalCensoredCox`, but delayed entry needs a spline or
    parametric baseline. A coefficient is the log odds ratio of having had the event by any time, so
    a positive one means earlier events.

    Parameters
    ----------
    endog, exog, baseline, df, knots, weights, strata, cluster, offset, missing
        As for :class:`IntervalCensoredCox`.

    See Also
    --------
    IntervalCensoredCox : For effects on the hazard.
    RankLikelihoodLM : The same model for any ordered response, with the opposite sign.

    Notes
    -----
    For a row in stratum :math:`s`,

    .. math:: \operatorname{logit} P(T \le t \mid x) = H_s(t) + x'\beta,

    where :math:`H_s` rises, in the form that `baseline` names. It assumes that the odds ratios
    :math:`e^\beta` are constant in time, that rows or clusters are independent, and that inspection
    and truncation are independent of the event time given the covariates.

    References
    ----------
    - Rossini and Tsiatis (1996), A semiparametric proportional odds regression model for the
      analysis of current status data.
    - Murphy and van der Vaart (2000), On profile likelihood.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> odds = lr.IntervalCensoredOdds.from_formula("Interval(left, right) ~ treatment", df).fit()
    >>> odds.params.round(3).to_dict()
    {'treatment[T.RadChem]': 0.891}
    """

    _law = "logistic"
