"""The results of the linear model for ranks."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .. import _core
from .._options import choice, fraction, generator, whole_number
from .._regression import RegressionResults
from .._summary import Report
from .._typing import Array, Seed
from .._work import Work
from ..fuzzy._nulls import chi_squared
from ..fuzzy._permutation import Permutations
from ..fuzzy._results import Crisp, FuzzyTestResults, add_bounded_test
from ..order._ranks import draw_ranks
from ..order._samplers import Sampler
from . import _exact, _pettitt
from ._moments import Moments

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

    from ._model import RankLikelihoodLM

#: The most rows for the permutation null of Q(0) under a partial order.
_MAX_AVERAGED = 500


@dataclass(frozen=True)
class Fit:
    """One method's answer, for the whitened coefficients."""

    method: str
    beta: Array
    covariance: Array
    llf: float
    converged: bool
    facts: dict[str, Any]
    notes: list[str]
    #: The rest is for Pettitt's method alone.
    quadratic: _pettitt.Quadratic | None = None
    moments: Moments | None = None
    mcse: Array | float = 0.0
    llr_mcse: float = 0.0


@dataclass(frozen=True)
class CredibleRegion:
    """A highest posterior density ellipsoid. ``beta in region`` tests membership.

    Attributes
    ----------
    center : Series
        The posterior mean.
    covariance : DataFrame
        The posterior covariance.
    probability : float
        The posterior probability of the region.
    """

    center: pd.Series
    covariance: pd.DataFrame = field(repr=False)
    probability: float

    def level(self, beta: Any) -> float:
        """The probability of the smallest such region that holds `beta`."""
        values = beta[self.center.index] if isinstance(beta, pd.Series) else beta
        offset = np.broadcast_to(values, len(self.center)) - self.center.to_numpy()
        return float(stats.chi2.cdf(offset @ np.linalg.solve(self.covariance, offset), len(offset)))

    def __contains__(self, beta: Any) -> bool:
        return self.level(beta) <= self.probability

    def boundary(self, points: int = 200) -> pd.DataFrame:
        """Points around the ellipse, for a region of two coefficients."""
        if len(self.center) != 2:
            raise ValueError("a boundary needs two coefficients; choose them with names=")
        angles = np.linspace(0, 2 * np.pi, whole_number("points", points))
        circle = (
            np.sqrt(stats.chi2.ppf(self.probability, 2)) * np.c_[np.cos(angles), np.sin(angles)]
        )
        return pd.DataFrame(
            self.center.to_numpy() + circle @ np.linalg.cholesky(self.covariance).T,
            columns=self.center.index,
        )


class RankLikelihoodResults(RegressionResults):
    """A fitted linear model for ranks.

    The posterior is normal, with mean `params` and covariance ``cov_params()``. Under "exact" and
    "npmle" that is the usual large-sample approximation, with a flat prior. Under "pettitt",
    `llr` is his Q(0).

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, their standard errors, z values and Wald p-values.
    params_mcse : Series
        The coefficients' Monte Carlo errors: 0 unless the response is partly ordered.
    llf : float
        The log-likelihood at its maximum. Under "pettitt" it is approximate, and NaN for a partly
        ordered response.
    converged : bool
        False if the maximisation or the sampling raised a warning.
    nobs, df_model : int
        The numbers of rows used and of coefficients.
    """

    def __init__(self, model: RankLikelihoodLM, fit: Fit) -> None:
        basis = model._design.basis
        super().__init__(model, basis @ fit.beta, basis @ fit.covariance @ basis.T)
        self._fit, self.llf, self.converged = fit, float(fit.llf), fit.converged
        self.params_mcse = pd.Series(fit.mcse, self.params.index)

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood without covariates."""
        if self._fit.method == "npmle":
            return self.model._transformation.maximum(None)
        return (
            self.llf - self.llr / 2
            if self._fit.quadratic
            else -float(special.gammaln(self.nobs + 1))
        )

    def _gain(self, columns: Array) -> float:
        model, fit = self.model, self._fit
        if not columns.shape[1]:
            return 0.0
        columns = model._design.span(columns)
        if fit.quadratic:
            return fit.quadratic.along(columns).gain()
        if columns.shape[1] == self.df_model:
            llf = self.llf
        elif fit.method == "npmle":
            llf = model._transformation.maximum(model._design.z @ columns)
        else:
            llf = model._maximise_exact(
                model._individuals[1] @ columns, Work.of(0), errors=False
            ).llf
        return max(2 * (llf - self.llnull), 0.0)

    def _likelihood(self) -> Any:
        model = self.model
        return (
            self._fit.facts["Method"],
            model._errors,
            model._order.first,
            model._order.last,
            model._data.weights,
        )

    @property
    def posterior(self) -> Any:
        """The posterior of the coefficients, as a frozen scipy multivariate normal."""
        root = self.model._design.basis @ np.linalg.cholesky(self._fit.covariance)
        lower = np.linalg.qr(root.T)[1].T
        return stats.multivariate_normal(
            self.params.to_numpy(),
            stats.Covariance.from_cholesky(lower * np.sign(lower.diagonal())),
        )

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
        chosen = [
            choice("names", name, list(self.params.index)) for name in names or self.params.index
        ]
        return CredibleRegion(
            self.params[chosen], self.cov_params().loc[chosen, chosen], 1 - fraction("alpha", alpha)
        )

    def predict_order(
        self, newdata: Any, *, alpha: float = 0.05, draws: int = 10_000, rng: Seed = None
    ) -> pd.Series:
        """The chance that new observations come out in the order of their rows, smallest first.

        Parameters
        ----------
        newdata : DataFrame
            The covariates of two to 100 new observations.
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
        x, tail = self.model._data.design.matrix(newdata), fraction("alpha", alpha) / 2
        if not 2 <= len(x) <= 100:
            raise ValueError(f"predict_order needs from 2 to 100 rows, not {len(x):,}")
        z = (x - x[0]) @ self.model._design.basis
        centre, root = z @ self._fit.beta, z @ np.linalg.cholesky(self._fit.covariance)

        def chances(etas: Array) -> Array:
            # A gap of 200 is as certain as any larger one, and far cheaper to integrate over.
            gaps = np.diff(etas, prepend=0).clip(-200, 200 if len(x) < 40 else 50)
            return np.minimum(
                np.exp([_exact.log_chance(eta, self.model._law) for eta in gaps.cumsum(axis=1)]), 1
            )

        if len(x) == 2:  # The chance rises with one contrast, whose posterior is normal.
            step = np.array([0, np.linalg.norm(root[1])])
            grid = np.linspace(-8, 8, 321)
            mean = np.average(chances(centre + grid[:, None] * step), weights=stats.norm.pdf(grid))
            ends, error = chances(centre + stats.norm.ppf([[tail], [1 - tail]]) * step), 0.0
        else:
            values = chances(
                centre
                + generator(rng).standard_normal((whole_number("draws", draws, 2), self.df_model))
                @ root.T
            )
            mean, ends, error = (
                values.mean(),
                np.quantile(values, [tail, 1 - tail]),
                stats.sem(values),
            )
        figures = [chances(centre[None])[0], mean, *ends, error]
        return pd.Series(figures, ["probability", "mean", "lower", "upper", "mcse"])

    def _moments(self, what: str) -> Moments:
        if self._fit.moments is None:
            raise ValueError(f"{what} tests Pettitt's Q(0), so it needs method='pettitt'")
        return self._fit.moments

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
        moments, work = self._moments("permutation_test()"), Work.of(rng, n_jobs, progress)
        order, z = self.model._individuals
        if order.is_weak:
            quadratic = _pettitt.Ranking(moments, np.bincount(order.first)).quadratic
        elif len(z) > _MAX_AVERAGED:
            raise _core.LimitError(
                f"under a partial order this is limited to {_MAX_AVERAGED} rows; use "
                "fuzzy_test(null='permutation')"
            )
        else:
            sample = draw_ranks(order, 4_000, "auto", work)[0]
            scores, curvature = _pettitt.averaged_moments(moments, sample.ranks - 1, sample.layout)

            def quadratic(x: Array) -> _pettitt.Quadratic:
                return _pettitt.Quadratic(scores @ x, x.T @ curvature @ x)

        places = np.arange(float(len(z)))
        statistic = _core.python_statistic(
            len(z), 1, lambda _, rows: np.array([quadratic(z[rows.astype(int)]).gain()])
        )
        permutations = Permutations(
            places, places, np.zeros(len(z), int), "auto", work, whole_number("draws", draws)
        )
        observed = quadratic(z).gain()
        return pd.Series(
            [observed, *permutations.general(statistic, 200).pvalue(observed, "greater")],
            ["statistic", "pvalue", "mcse"],
        )

    def fuzzy_test(
        self,
        *,
        draws: int | str = 10_000,
        sampler: str | Sampler = "auto",
        null: str = "asymptotic",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FuzzyTestResults:
        """The fuzzy p-value of Q(0), over the complete rankings that fit the response.

        Parameters
        ----------
        null : {"asymptotic", "permutation"}
            The null distribution of the latent Q(0).
        draws, sampler, rng, n_jobs, progress
            As for :meth:`PosetWilcoxon.fit`.

        Returns
        -------
        FuzzyTestResults
            Its crisp p-value is `llr_pvalue`.
        """
        moments, work = self._moments("fuzzy_test()"), Work.of(rng, n_jobs, progress)
        permute = choice("null", null, ("asymptotic", "permutation")) == "permutation"
        order, z = self.model._individuals
        latent = _pettitt.draw_quadratics(order, moments, z, draws, sampler, work, with_parts=False)
        law = asymptotic = chi_squared(self.df_model)
        if permute:
            places = np.arange(float(len(z)))
            statistic = _pettitt.latent_statistic(moments, z, with_parts=False)
            law = Permutations(places, places, np.zeros(len(z), int), "auto", work, 10_000).general(
                statistic, 200
            )
        return FuzzyTestResults(
            self.model,
            title="Latent Q(0) test",
            label="Q(0)",
            hypothesis="some coefficient is not 0",
            alternative="greater",
            draws=latent,
            null=law,
            crisp=Crisp(self.llr, asymptotic, self._fit.llr_mcse),
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """The fit; with ties or a partial order, the fuzzy p-value of Q(0) too."""
        model, fit = self.model, self._fit
        facts = model._data.facts() | {"Errors": model._errors} | fit.facts
        if not fit.quadratic:
            facts["Log-likelihood"] = self.llf
        if self.params_mcse.any():
            facts["Monte Carlo error"] = (
                f"up to {(self.params_mcse / self.bse).max():.1%} of a standard error"
            )
        facts["Q(0)" if fit.quadratic else "Likelihood ratio"] = self._test_text(self.llr)
        report = Report("Linear model for ranks", facts)
        report.add_frame("Coefficients (positive: larger response)", self._printed_frame(alpha))
        if fit.quadratic and not (order := model._individuals[0]).is_total:
            seconds = 1.5e-4 + 2e-8 * len(order) * (2 + self.df_model)
            add_bounded_test(report, self, seconds, order.is_weak or len(order) <= 5_000)
        report.add_notes(fit.notes)
        return report
