"""The linear model for ranks."""

from typing import Any, Literal, TypeAlias

from .._base.aliases import DrawCount, Seed
from .._base.options import choice
from .._base.work import Work
from ..formula._data import ModelData
from ..formula.terms._variables import ORDERED
from ..inference._model import Model
from ..order._samplers import SamplerOption, settings_of
from ._exact_fit import fit_exact
from ._fit import fit_full
from ._pettitt_fit import fit_pettitt
from ._posterior import Prior
from ._problem import Errors, RankLikelihoodProblem
from ._results import RankLikelihoodResults

RankMethod: TypeAlias = Literal["auto", "pettitt", "exact", "npmle"]
MomentsMethod: TypeAlias = Literal["paper", "exact"]


class RankLikelihoodLM(Model[RankLikelihoodProblem]):
    r"""The linear model h(y) = x'b + error, for an unknown increasing h (Pettitt 1982).

    Only the order of the response is used. The formula is ``y ~ x`` with any patsy terms; the
    response may also be ``Interval``, ``Surv``, ``Dominance`` or ``Order``. There is no intercept,
    and factors keep their reference level. A positive coefficient means larger `y`, so if `y` is a
    finishing place the best item has the lowest.

    With ``strata(judge)`` each judge, race or matched set gives a ranking of its own. Normal errors
    then give Thurstone's model, and extreme-value errors that of Plackett and Luce, with the
    smallest `y` chosen first. For a top-k list give the unranked items one place, past k.
    ``cluster()`` gives sandwich errors, and ``offset()`` a term whose coefficient is 1.

    Parameters
    ----------
    endog, exog : array_like or term
        The response and the covariates.
    errors : {"normal", "logistic", "extreme-value", "double-exponential"}
        The law of the errors, in its standard form.
    **options
        ``weights``, ``strata``, ``cluster``, ``offset`` and ``missing``. A weight repeats its row
        within its own ranking, as a tie.

    See Also
    --------
    IntervalCensoredCox, IntervalCensoredOdds : Two of these laws, for times, with the other sign.
    PosetRankTest : A test without coefficients.

    Notes
    -----
    The model is

    .. math:: h_s(y_i) = x_i'\beta + \varepsilon_i,

    and the rank likelihood is the chance under it of what is known of the order of the
    :math:`y_i` within each stratum s. It assumes that the errors are independent with the stated
    law, whose scale fixes that of :math:`\beta`. Pettitt's approximation also assumes that what
    hides the order does not depend on the covariates.

    References
    ----------
    - Pettitt (1982), Inference for the linear model using a likelihood based on ranks.
    - Plackett (1975), The analysis of permutations.
    - Satten (1996), Rank-based inference in the proportional hazards model for interval censored
      data.

    Examples
    --------
    >>> formula = "rank ~ C(group, Treatment('III'))"
    >>> fit = lr.RankLikelihoodLM.from_formula(formula, lr.datasets.load_siegel()).fit()
    >>> fit.params.round(2).tolist(), round(fit.llr, 2)
    ([2.14, 0.82], 7.75)
    """

    _responses = ORDERED
    _dummies = True

    def __init__(
        self, endog: Any, exog: Any = None, *, errors: Errors = "normal", **options: Any
    ) -> None:
        self._errors = choice("errors", errors, Errors)
        super().__init__(endog, exog, **options)

    def _pose(self, data: ModelData) -> RankLikelihoodProblem:
        return RankLikelihoodProblem.of(data, self._errors)

    def fit(
        self,
        *,
        method: RankMethod = "auto",
        moments: MomentsMethod = "paper",
        prior: Prior = None,
        draws: DrawCount = 4_000,
        sampler: SamplerOption = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> RankLikelihoodResults:
        """Fit the model.

        Parameters
        ----------
        method : {"auto", "pettitt", "exact", "npmle"}
            "pettitt" is his approximation. It can shrink or inflate an effect that is strong or
            belongs to a small group. Its error is measured on the data, and it warns if a
            coefficient is out by more than half its standard error. "exact" is the true rank
            likelihood of any order: it sums over the order's extensions where their table is small,
            and otherwise simulates and states its error. "npmle" is the full likelihood with h
            estimated too, which is quick but too large in small samples and small strata. "auto"
            is "exact" if there are several strata, and otherwise "pettitt".
        moments : {"paper", "exact"}
            For "pettitt" with normal errors: the paper's approximate moments of the order
            statistics, or exact ones, for up to 200 rows. The other laws' are always exact.
        prior : float or (mean, covariance), optional
            For "pettitt" and "exact": a normal prior. A number is the standard deviation of
            independent coefficients with mean 0. The default is flat. A prior gives finite
            estimates for items that always win or lose, or that no ranking connects.
        draws, sampler, rng, n_jobs, progress
            As for :meth:`PosetWilcoxon.fit`. "pettitt" draws if the response is partly ordered, and
            "exact" if a table is too large; it takes more draws if it needs them and they are
            cheap. Only "pettitt" has a choice of `sampler`.

        Returns
        -------
        RankLikelihoodResults
            The coefficients, which under a prior are the posterior mode.
        """
        choice("method", method, RankMethod)
        exact_moments = choice("moments", moments, MomentsMethod) == "exact"
        settings_of(sampler)  # A wrong name is refused even if nothing is drawn.
        work = Work.of(rng, n_jobs, progress)
        problem = self._problem
        if method == "auto":
            method = "exact" if problem.is_stratified and not exact_moments else "pettitt"
        if method == "pettitt":
            fit = fit_pettitt(problem, exact_moments, prior, draws, sampler, work)
            return RankLikelihoodResults(self, fit)
        if exact_moments:
            raise ValueError(f"moments= belongs to method='pettitt', not to {method!r}")
        if method == "exact":
            return RankLikelihoodResults(self, fit_exact(problem, prior, draws, work))
        if prior is not None:
            raise ValueError("prior= belongs to method='pettitt' or 'exact', not to 'npmle'")
        return RankLikelihoodResults(self, fit_full(problem, work))
