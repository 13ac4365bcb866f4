"""The linear model for ranks."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._core import LimitError
from .._model import ORDERED_TERMS, Model
from .._options import choice
from .._regression import Whitened
from .._typing import Array, Seed
from .._warnings import ApproximationWarning, warn
from .._work import Work
from ..formula._columns import name_rows
from ..formula._keys import keys_of
from ..formula._terms import Interval, Observed
from ..order._extreme import extreme_direction
from ..order._samplers import Sampler, as_sampler
from ..order._structure import Structure
from ..survival._cells import Cells
from ..survival._solver import TOLERANCE, Transformation, fit_regression
from . import _exact, _pettitt
from ._moments import moments as order_moments
from ._results import Fit, RankLikelihoodResults

LAWS = {
    "normal": "normal",
    "logistic": "logistic",
    "extreme-value": "extreme",
    "double-exponential": "laplace",
}
#: The standard deviation of the fitted predictor from which the approximation can be 10% out.
_SHRINKS_FROM = {"normal": 1.0, "logistic": 1.2, "extreme-value": 0.8, "double-exponential": 0.25}


class RankLikelihoodLM(Model):
    """The linear model h(y) = x'b + error, for an unknown increasing h (Pettitt 1982).

    Only the order of the response is used. The formula is ``y ~ x`` with any patsy terms; the
    response may also be ``Interval``, ``Surv``, ``Dominance`` or ``Order``. There is no intercept,
    and factors keep their reference level. A positive coefficient means larger `y`.

    Parameters
    ----------
    endog, exog : array_like or term
        The response and the covariates.
    errors : {"normal", "logistic", "extreme-value", "double-exponential"}
        The law of the errors, in its standard form.
    **options
        ``weights`` and ``missing``.

    Examples
    --------
    >>> formula = "rank ~ C(group, Treatment('III'))"
    >>> fit = lr.RankLikelihoodLM.from_formula(formula, lr.datasets.load_siegel()).fit()
    >>> fit.params.round(2).tolist(), round(fit.llr, 2)
    ([2.14, 0.82], 7.75)
    """

    _responses = ORDERED_TERMS
    _dummies = True

    def __init__(
        self, endog: Any, exog: Any = None, *, errors: str = "normal", **options: Any
    ) -> None:
        self._errors = choice("errors", errors, LAWS)
        self._law = LAWS[errors]
        super().__init__(endog, exog, **options)

    def _prepare(self) -> None:
        data = self._data
        if not data.design.terms:
            raise ValueError(
                "RankLikelihoodLM needs a covariate: ranks say nothing about an intercept"
            )
        self._order = Structure.of(data.response)
        if not self._order.first.any():
            raise ValueError(
                f"no row of {data.response._name} is known to be below another, so there is "
                "nothing to fit"
            )
        self._design = Whitened.of(
            data.design.matrix(), data.design.column_names, data.strata.codes, data.weights
        )

    @cached_property
    def _individuals(self) -> tuple[Structure, Array]:
        """The order and the design of the individuals, sorted so that row order cannot matter."""
        rows, z = self._data.repeats(), self._design.z
        if self._order.is_total and len(rows) == len(z):
            rows[self._order.first] = rows.copy()
            places = np.arange(len(z))
            return Structure(places, places), z[rows]
        mixture = (z @ np.sqrt(np.arange(2, z.shape[1] + 2))).round(9)
        rows = rows[np.lexsort((mixture[rows], self._order.classes[rows]))]
        return self._order.take(rows), z[rows]

    @cached_property
    def _transformation(self) -> Transformation:
        response = self._data.response
        if not isinstance(response, Observed | Interval):
            raise ValueError(f"method='npmle' cannot honour {response._name}; use method='pettitt'")
        return Transformation(Cells.of(keys_of(response)), self._data.weights, self._law)

    def fit(
        self,
        *,
        method: str = "pettitt",
        moments: str = "paper",
        prior: Any = None,
        draws: int | str = 4_000,
        sampler: str | Sampler = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> RankLikelihoodResults:
        """Fit the model.

        Parameters
        ----------
        method : {"pettitt", "exact", "npmle"}
            Pettitt's approximation, which shrinks strong effects; the true rank likelihood, for
            up to 5,000 rows without ties; or the full likelihood with h estimated too.
        moments : {"paper", "exact"}
            For "pettitt" with normal errors: the paper's approximate moments of the order
            statistics, or exact ones, for up to 200 rows. The other laws' are always exact.
        prior : float or (mean, covariance), optional
            For "pettitt": a normal prior. A number is the standard deviation of independent
            coefficients with mean 0. The default is flat.
        draws, sampler, rng, n_jobs, progress
            As for :meth:`PosetWilcoxon.fit`. Only "pettitt" with a partly ordered response draws.

        Returns
        -------
        RankLikelihoodResults
            The coefficients, which under "pettitt" are also the posterior mean.
        """
        choice("method", method, ("pettitt", "exact", "npmle"))
        exact_moments = choice("moments", moments, ("paper", "exact")) == "exact"
        sampler, work = as_sampler(sampler), Work.of(rng, n_jobs, progress)
        if method == "pettitt":
            return RankLikelihoodResults(
                self, self._fit_pettitt(exact_moments, prior, draws, sampler, work)
            )
        if prior is not None or exact_moments:
            raise ValueError(f"prior= and moments= belong to method='pettitt', not to {method!r}")
        return RankLikelihoodResults(
            self, self._fit_exact(work) if method == "exact" else self._fit_npmle(work)
        )

    def _fit_pettitt(
        self, exact: bool, prior: Any, draws: int | str, sampler: Sampler, work: Work
    ) -> Fit:
        order, z = self._individuals
        precision, shift = self._prior(prior)
        moments = order_moments(self._errors, len(z), exact)
        facts: dict[str, Any] = {
            "Method": "Pettitt's approximation" + (", exact moments" if exact else "")
        }
        notes: list[str] = []
        mcse, llr_mcse, llnull = np.zeros(z.shape[1]), 0.0, np.nan
        if order.is_weak:
            sizes = np.bincount(order.first)
            quadratic = _pettitt.Ranking(moments, sizes).quadratic(z)
            llnull = special.gammaln(sizes[sizes > 1] + 1).sum() - special.gammaln(len(z) + 1)
        else:
            latent = _pettitt.draw_quadratics(
                order, moments, z, draws, sampler, work, with_parts=True
            )
            quadratic, influence, llr_mcse = _pettitt.average(latent, z.shape[1])
            mcse = np.array([latent.layout.error(c) for c in (influence @ self._design.basis.T).T])
            _, sampling, notes = latent.diagnose(latent.values[:, 0])
            facts |= sampling
        posterior = _pettitt.Quadratic(quadratic.score + shift, quadratic.information + precision)
        values, vectors = np.linalg.eigh(posterior.information)
        if values[0] <= 1e-9 * values[-1]:
            raise ValueError(
                f"the order says too little about {self._design.involved(vectors[:, 0])}; remove "
                "it, give a "
                "prior=, or for a partial order take more draws"
            )
        converged, beta = not notes, posterior.maximiser()
        if prior is None and (direction := extreme_direction(order, z)) is not None:
            notes.append(
                warn(
                    f"{self._extreme(direction)}. The approximation's finite estimate is then only "
                    "a "
                    "lower bound in size; use method='pettitt' with a normal prior=",
                    ApproximationWarning,
                )
            )
        elif (spread := np.linalg.norm(beta)) > _SHRINKS_FROM[self._errors]:
            better = (
                "'npmle'"
                if not order.is_total or len(z) > _exact.MAX_ROWS
                else "'exact' or 'npmle'"
            )
            cure = (
                f"use method={better}"
                if isinstance(self._data.response, Observed | Interval)
                else "read them as lower bounds in size"
            )
            notes.append(
                warn(
                    "the effects are strong (the fitted predictor has standard deviation "
                    f"{spread:.2f}), and "
                    "Pettitt's approximation shrinks strong effects: it may be out by 10% or "
                    f"more; {cure}",
                    ApproximationWarning,
                )
            )
        facts["Prior"] = "flat" if prior is None else "normal"
        return Fit(
            "pettitt",
            beta,
            (vectors / values) @ vectors.T,
            llnull + quadratic.gain() / 2,
            converged,
            facts,
            notes,
            quadratic,
            moments,
            mcse,
            llr_mcse,
        )

    def _prior(self, prior: Any) -> tuple[Array, Array]:
        """The prior's precision, and that times its mean, for the whitened coefficients."""
        basis = self._design.basis
        p = len(basis)
        if prior is None:
            return np.zeros((p, p)), np.zeros(p)
        try:
            mean, covariance = (
                prior if isinstance(prior, tuple | list) else (0.0, abs(prior) * prior)
            )
            covariance = np.asarray(covariance, float)
            root = np.linalg.inv(
                np.linalg.cholesky(
                    covariance if covariance.ndim == 2 else np.diag(np.broadcast_to(covariance, p))
                )
            )
            precision, shift = (
                (root @ basis).T @ (root @ basis),
                (root @ basis).T @ root @ np.broadcast_to(mean, p),
            )
            if np.isfinite(precision).all() and np.isfinite(shift).all():
                return precision, shift
        except (TypeError, ValueError):
            pass
        raise ValueError(
            "prior must be a positive standard deviation, or a mean and a positive definite "
            f"covariance for {p} coefficients"
        )

    def _extreme(self, direction: Array) -> str:
        return (
            f"the ranking is extreme: {self._design.involved(direction)} orders the rows without "
            "error, so "
            "the rank likelihood has no finite maximum"
        )

    def _fit_exact(self, work: Work) -> Fit:
        order, z = self._individuals
        if not order.is_total:
            below, above = self._order.below_and_above()
            unknown = (below + above < len(below) - 1) | (np.bincount(self._data.repeats()) > 1)
            raise ValueError(
                f"method='exact' needs a complete ranking, but {self._data.response._name} has "
                "ties or unknown "
                f"order in {name_rows(self._data.response._index, unknown)}; use method='npmle' or "
                "'pettitt'"
            )
        if len(z) > _exact.MAX_ROWS:
            raise LimitError(
                f"method='exact' is limited to {_exact.MAX_ROWS:,} rows; use method='npmle'"
            )
        if (direction := extreme_direction(order, z)) is not None:
            raise ValueError(
                f"{self._extreme(direction)}; use method='pettitt' with a normal prior="
            )
        found = self._maximise_exact(z, work, errors=True)
        state = (
            f"{'converged' if found.converged else 'NOT converged'}, integration error "
            f"{found.error:.0e}"
        )
        notes = (
            []
            if found.converged
            else [warn(f"the fit is {state}; use method='npmle'", ConvergenceWarning)]
        )
        facts = {"Method": "exact rank likelihood", "Fit": state}
        return Fit("exact", found.beta, found.covariance, found.llf, found.converged, facts, notes)

    def _maximise_exact(self, z: Array, work: Work, *, errors: bool) -> _exact.ExactFit:
        """For a design in rank order. The transformation model's fit is the start."""
        rows = Transformation(Cells.of(keys_of(Observed(np.arange(len(z))))), None, self._law)
        problem = rows.problem(-z)
        start = rows.solve(problem, work)
        information = problem.profile(start.baseline, start.beta, False)[0]
        covariance = np.linalg.inv((information + information.T) / 2 + 1e-3 * np.eye(z.shape[1]))
        return _exact.maximise(z, self._law, start.beta, covariance, work, errors=errors)

    def _fit_npmle(self, work: Work) -> Fit:
        # The solver's coefficients raise the chance of small values, so their sign is reversed.
        fit = fit_regression(self._transformation, self._design, 0.0, work)
        facts = {
            "Method": "full likelihood, with the transformation estimated",
            "Fit": fit.state(TOLERANCE),
        }
        return Fit(
            "npmle",
            -fit.solution.beta,
            fit.covariance,
            fit.solution.llf,
            fit.converged,
            facts,
            fit.notes,
        )
