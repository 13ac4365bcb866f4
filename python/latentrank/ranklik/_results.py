"""A fitted linear model for ranks, as users read it."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.iolib.summary import Summary

from .._base.aliases import DrawCount, Seed
from .._base.options import choice, fraction
from .._base.summary import Report, number
from .._base.work import Work
from ..formula._new_rows import NewRows
from ..inference._fuzzy_test import MAX_SUMMARY_ROWS, BriefTest, FuzzyTestResults
from ..inference._model import Model
from ..inference._regression import RegressionResults, wald_table
from ..order._samplers import SamplerOption
from ._fit import RankLikelihoodFit
from ._guard import Estimate
from ._pettitt_fit import PettittFit
from ._posterior import CredibleRegion
from ._predictions import level_chances, order_chance
from ._q_tests import LatentNull, is_near_chi_squared, latent_q, permuted_q


class RankLikelihoodResults(RegressionResults[RankLikelihoodFit]):
    """A fitted linear model for ranks.

    The posterior is normal, with mean `params` and covariance ``cov_params()``. Under "exact" and
    "npmle" that is the usual large-sample approximation about the mode. Under "pettitt", `llr` is
    his Q(0). If that approximation is poor the fit warns, and the summary adds a better estimate;
    `params`, and all that is read from it, stays Pettitt's. `llr`, ``anova()`` and
    ``compare_lr_test()`` test the data alone, without any prior.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, their standard errors, z values and Wald p-values.
    params_mcse : Series
        The coefficients' Monte Carlo errors: 0 unless the fit drew.
    llf : float
        The log-likelihood at its maximum, or under "exact" at `params`. Under "pettitt" it is
        approximate, and NaN for a partly ordered response.
    converged : bool
        False if the maximisation or the sampling raised a warning.
    nobs, df_model : int
        The numbers of rows used and of coefficients.
    """

    def __init__(self, model: Model[Any], fit: RankLikelihoodFit) -> None:
        super().__init__(model, fit)
        self.params_mcse = pd.Series(fit.params_mcse, self.params.index)

    @property
    def llf_mcse(self) -> float:
        """The Monte Carlo error of `llf`: 0 unless "exact" had to simulate."""
        return self._fit.llf_mcse

    @property
    def llr_pvalue(self) -> float:
        """The p-value of the hypothesis that all coefficients are 0.

        Under "pettitt" it is from the permutation law of the scores in Q(0), and so holds its size
        however poor the approximation is. The summary names the null, and says if the figure is
        only a bound. Otherwise, and with an offset, it refers `llr` to chi-squared. With clusters
        it is Wald's test, which alone allows for them.
        """
        if self._fit.problem.clusters is not None:
            return float(stats.chi2.sf(self._wald(list(range(self.df_model))), self.df_model))
        if isinstance(self._fit, PettittFit) and self._fit.problem.is_permutable:
            return self._fit.no_effect.pvalue.value
        return super().llr_pvalue

    @property
    def posterior(self) -> Any:
        """The posterior of the coefficients, as a frozen scipy multivariate normal."""
        # A triangular root, found without forming the covariance, survives any scale of x.
        root = self._fit.whitened.basis @ np.linalg.cholesky(self._fit.covariance)
        lower = np.linalg.qr(root.T).R.T
        covariance = stats.Covariance.from_cholesky(lower * np.sign(lower.diagonal()))
        return stats.multivariate_normal(self.params.to_numpy(), covariance)

    def credible_region(
        self, alpha: float = 0.05, *, names: list[str] | None = None
    ) -> CredibleRegion:
        """The region of highest posterior density, with probability ``1 - alpha``.

        Parameters
        ----------
        alpha : float
            The probability outside it.
        names : list of str, optional
            The coefficients; by default all.

        Returns
        -------
        CredibleRegion
            The ellipsoid.
        """
        known = list(self.params.index)
        chosen = [choice("names", name, known) for name in names or known]
        covariance = self.cov_params().loc[chosen, chosen]
        return CredibleRegion(self.params[chosen], covariance, 1 - fraction("alpha", alpha))

    def predict_order(
        self, newdata: Any, *, alpha: float = 0.05, draws: int = 10_000, rng: Seed = None
    ) -> pd.Series:
        """The chance that new observations come out in the order of their rows, smallest first.

        Parameters
        ----------
        newdata : DataFrame
            The covariates of two to 100 new observations, which are taken to share a stratum.
        alpha : float
            The posterior probability outside the interval, half on each side.
        draws : int
            The number of posterior draws, for three rows or more. Two rows need none.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        Series
            ``probability`` at the posterior mode, its posterior ``mean``, ``lower`` and ``upper``,
            and the Monte Carlo error ``mcse`` of the mean.
        """
        new = NewRows.of(self._fit.data, newdata)
        return order_chance(self._fit, new, fraction("alpha", alpha), draws, rng)

    def predict_proba(self, newdata: Any = None) -> pd.DataFrame:
        """The chance of each level of an ordinal response.

        The cutpoints between the levels are those of greatest likelihood, given the coefficients,
        and each stratum has its own. Under "npmle" this is R's ``polr``.

        Parameters
        ----------
        newdata : DataFrame, optional
            The covariates, offsets and strata. By default the rows that were fitted.

        Returns
        -------
        DataFrame
            A row for each row, and a column for each category or distinct value, lowest first. One
            that was never seen has the chance 0.
        """
        return level_chances(self._fit, NewRows.of(self._fit.data, newdata))

    def _pettitt_fit(self, caller: str) -> PettittFit:
        if not isinstance(self._fit, PettittFit):
            raise ValueError(f"{caller} tests Pettitt's Q(0), so it needs method='pettitt'")
        if not self._fit.problem.is_permutable:
            raise ValueError(
                f"{caller} permutes the rows, which offset() and cluster() forbid; use llr_pvalue"
            )
        return self._fit

    def permutation_test(
        self,
        *,
        draws: int = 10_000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.Series:
        """Q(0) against its permutation null, which is exact if the rows are very few.

        Parameters
        ----------
        draws : int
            The number of random permutations.
        rng, n_jobs, progress
            The seed, the number of threads, and whether to show progress.

        Returns
        -------
        Series
            ``statistic``, ``pvalue`` and its Monte Carlo error ``mcse``.
        """
        fit = self._pettitt_fit("permutation_test()")
        return permuted_q(fit, draws, Work.of(rng, n_jobs, progress))

    def fuzzy_test(
        self,
        *,
        draws: DrawCount = 10_000,
        sampler: SamplerOption = "auto",
        null: LatentNull = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FuzzyTestResults:
        """The fuzzy p-value of Q(0), over the complete rankings that fit the response.

        Parameters
        ----------
        null : {"auto", "asymptotic", "permutation"}
            The null distribution of the latent Q(0). "auto" is chi-squared only where the higher
            moments of the scores and the design show that it holds its size.
        draws, sampler, rng, n_jobs, progress
            As for :meth:`PosetWilcoxon.fit`.

        Returns
        -------
        FuzzyTestResults
            Its crisp p-value is `llr_pvalue`.
        """
        fit = self._pettitt_fit("fuzzy_test()")
        work = Work.of(rng, n_jobs, progress)
        return FuzzyTestResults(self.model, latent_q(fit, draws, work, sampler=sampler, null=null))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit; with ties or a partial order, the fuzzy p-value of Q(0) too.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        statsmodels Summary
            It prints as text, HTML or LaTeX.
        """
        fit = self._fit
        approximate = isinstance(fit, PettittFit)
        facts = {
            **fit.data.facts(),
            **fit.data.rounding_facts(),
            "Errors": fit.problem.errors,
            **fit.facts,
        }
        if not approximate:
            facts["Log-likelihood"] = self.llf
        if self.params_mcse.any():
            largest = (self.params_mcse / self.bse).max()
            facts["Monte Carlo error"] = f"up to {largest:.1%} of a standard error"
        facts |= self._test_facts()

        report = Report("Linear model for ranks", facts)
        report.add_frame("Coefficients (positive: larger response)", self._printed_frame(alpha))
        if isinstance(fit, PettittFit) and fit.better is not None:
            state = "" if fit.better.converged else " (NOT converged)"
            title = f"Better estimate, by {fit.better.source}{state}"
            report.add_frame(title, self._better_frame(fit.better, alpha))
        if approximate and fit.problem.is_permutable and not fit.problem.individuals.order.is_total:
            self._brief_test.add_to(report)
        report.add_notes(fit.notes)
        return report

    def _test_facts(self) -> dict[str, str]:
        fit, clusters = self._fit, self._fit.problem.clusters
        if clusters is not None:
            wald = self._test_text(self._wald(list(range(self.df_model))))
            return {"Std errors": f"sandwich, over {clusters.max() + 1:,} clusters", "Wald": wald}
        if not (isinstance(fit, PettittFit) and fit.problem.is_permutable):
            name = "Q(0)" if isinstance(fit, PettittFit) else "Likelihood ratio"
            return {name: self._test_text(self.llr, self._llr_df)}
        return {
            "Q(0)": f"{number(self.llr)} on {self.df_model} df",
            "P-value of its scores": fit.no_effect.pvalue.text(),
            "Null": fit.no_effect.null,
        }

    def _better_frame(self, better: Estimate, alpha: float) -> pd.DataFrame:
        basis = self._fit.whitened.basis
        params = pd.Series(basis @ better.beta, self.params.index)
        return wald_table(params, better.errors(basis), alpha).drop(columns=["z", "P>|z|"])

    @cached_property
    def _brief_test(self) -> BriefTest:
        fit = self._pettitt_fit("summary()")
        order = fit.problem.individuals.order
        seconds = 1.5e-4 + 2e-8 * len(order) * (2 + self.df_model)
        if not is_near_chi_squared(fit):  # The null then takes draws too.
            seconds *= 2
        affordable = order.is_weak or len(order) <= MAX_SUMMARY_ROWS
        return BriefTest.run(partial(latent_q, fit), seconds, affordable=affordable)
