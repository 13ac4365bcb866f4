"""What all regressions share: a well-conditioned design, and inference on the coefficients."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from ._model import Model, Results
from ._options import choice, fraction
from ._summary import number, pvalue_text
from ._typing import Array
from .formula._columns import listing


@dataclass(frozen=True)
class Whitened:
    """A design centred within strata and made orthonormal, so that scale cannot matter.

    ``z = (x - means[strata]) @ basis``, and `basis` is upper triangular.
    """

    z: Array
    means: Array
    basis: Array
    names: list[str]

    @classmethod
    def of(
        cls, x: Array, names: list[str], strata: Array, weights: Array | None = None
    ) -> Whitened:
        w = np.ones(len(x)) if weights is None else weights
        totals = np.bincount(strata, w)
        if len(totals) == 1:
            means = (w @ x)[None] / totals[0]
            centred = x - means
        else:
            means = (
                np.array([np.bincount(strata, w * c) / totals for c in x.T])
                .reshape(-1, len(totals))
                .T
            )
            centred = x - means[strata]
        gram = (centred.T if weights is None else centred.T * w) @ centred / w.sum()
        if not np.isfinite(gram).all():
            raise ValueError(
                f"{listing(involved(names, ~np.isfinite(gram.diagonal())))} is too large; rescale "
                "it"
            )
        spread = np.sqrt(gram.diagonal())
        if (constant := spread <= 1e-12 * np.abs(means).max(axis=0)).any():
            where = " within strata" if len(totals) > 1 else ""
            raise ValueError(
                f"{listing(involved(names, constant))} is constant{where}; remove it from the "
                "formula"
            )
        correlation = gram / np.outer(spread, spread)
        factor = np.zeros_like(gram)
        for j in range(len(names)):
            factor[j, :j] = linalg.solve_triangular(factor[:j, :j], correlation[:j, j], lower=True)
            if (rest := 1 - factor[j, :j] @ factor[j, :j]) < 1e-11:
                others = listing(
                    involved(names, np.linalg.solve(correlation[:j, :j], correlation[:j, j]))
                )
                raise ValueError(f"{names[j]!r} is collinear with {others}; remove one of them")
            factor[j, j] = np.sqrt(rest)
        basis = np.linalg.inv(factor.T) / spread[:, None]
        return cls(centred @ basis, means, basis, names)

    def span(self, columns: Array) -> Array:
        """Orthonormal whitened directions that span the original design times `columns`."""
        return np.linalg.qr(linalg.solve_triangular(self.basis, columns))[0]

    def involved(self, direction: Array) -> str:
        """The columns that take part in a direction among the whitened coefficients."""
        spread = np.linalg.norm(np.linalg.inv(self.basis), axis=0)
        return listing(involved(self.names, self.basis @ direction * spread))


def involved(names: list[str], loadings: Array) -> list[str]:
    size = np.abs(loadings.astype(float))
    return [name for name, s in zip(names, size, strict=False) if s > 0.02 * size.max()]


class RegressionResults(Results):
    """Coefficients with their covariance, under statsmodels' names."""

    #: The log-likelihood.
    llf: float

    def __init__(self, model: Model, params: Array, covariance: Array) -> None:
        super().__init__(model)
        names = model._data.design.column_names
        self.params = pd.Series(params, names, dtype=float)
        self.bse = pd.Series(np.sqrt(np.abs(covariance.diagonal())), names, dtype=float)
        self.tvalues = self.params / self.bse
        self.pvalues = pd.Series(2 * stats.norm.sf(self.tvalues.abs()), names, dtype=float)
        self.df_model = len(names)
        self._covariance = covariance

    def _gain(self, columns: Array) -> float:
        """Twice the log-likelihood gained over no covariates by the design times `columns`."""
        raise NotImplementedError

    def _likelihood(self) -> Any:
        """What two fits must share for their likelihoods to be compared."""
        raise NotImplementedError

    @cached_property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model without covariates."""
        return self._gain(np.eye(self.df_model))

    @property
    def llr_pvalue(self) -> float:
        """Its asymptotic p-value."""
        return float(stats.chi2.sf(self.llr, self.df_model))

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals at level ``1 - alpha``, in columns 0 and 1."""
        reach = stats.norm.isf(fraction("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def _statsmodels(self) -> Any:
        from statsmodels.base.model import LikelihoodModelResults

        names = list(self.params.index)
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
        results = LikelihoodModelResults(model, self.params.to_numpy(), self._covariance)
        results.df_resid, results.use_t = self.nobs - self.df_model, False
        return results

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> Any:
        """A joint Wald test of constraints, such as ``"x1 = x2, x3 = 0"``, as in statsmodels."""
        return self._statsmodels().wald_test(r_matrix, use_f=False, scalar=scalar)

    def t_test(self, r_matrix: Any) -> Any:
        """Estimates and z tests of linear combinations, as in statsmodels."""
        return self._statsmodels().t_test(r_matrix)

    def _wald(self, columns: list[int]) -> float:
        estimate, spread = self.tvalues.to_numpy()[columns], self.bse.to_numpy()[columns]
        correlation = self._covariance[np.ix_(columns, columns)] / np.outer(spread, spread)
        if not np.isfinite(correlation).all() or np.linalg.matrix_rank(correlation) < len(columns):
            return np.nan
        return float(estimate @ np.linalg.solve(correlation, estimate))

    def wald_test_terms(self) -> pd.DataFrame:
        """A Wald test of each term beside all others: ``chi2``, ``df`` and ``pvalue``."""
        terms = self.model._data.design.term_columns
        return _term_table(terms, [self._wald(columns) for columns in terms.values()])

    def anova(self, *, kind: str = "sequential") -> pd.DataFrame:
        """A likelihood-ratio test of each term.

        Parameters
        ----------
        kind : {"sequential", "drop"}
            Add the terms in turn, as R's ``anova`` does, or drop each from the full model.

        Returns
        -------
        DataFrame
            ``chi2``, ``df`` and ``pvalue``, by term.
        """
        terms, identity = self.model._data.design.term_columns, np.eye(self.df_model)
        if choice("kind", kind, ("sequential", "drop")) == "drop":
            return _term_table(
                terms, [self.llr - self._gain(np.delete(identity, c, 1)) for c in terms.values()]
            )
        gains = [self._gain(identity[:, columns]) for columns in accumulate(terms.values())]
        return _term_table(terms, np.diff(gains, prepend=0))

    def compare_lr_test(self, restricted: RegressionResults) -> tuple[float, float, int]:
        """The likelihood-ratio test against a nested model.

        Parameters
        ----------
        restricted : results
            A fit of the same kind to the same rows, whose design lies within this one.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        if type(restricted) is not type(self) or not all(
            np.array_equal(a, b)
            for a, b in zip(self._likelihood(), restricted._likelihood(), strict=True)
        ):
            raise ValueError(
                "the two fits must share their model, method, response and rows; were different "
                "rows dropped?"
            )
        full, small = self.model._design, restricted.model._design
        columns = np.linalg.lstsq(full.z, small.z)[0]
        df = self.df_model - restricted.df_model
        if df <= 0 or not np.allclose(full.z @ columns, small.z, atol=1e-6):
            raise ValueError("the restricted model is not nested within this one")
        statistic = max(self.llr - self._gain(full.basis @ columns), 0.0)
        return statistic, float(stats.chi2.sf(statistic, df)), df

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients with their errors, tests and intervals."""
        ends = self.conf_int(alpha)
        columns = {
            "coef": self.params,
            "std err": self.bse,
            "z": self.tvalues,
            "P>|z|": self.pvalues,
        }
        return pd.DataFrame(columns | {f"[{alpha / 2:g}": ends[0], f"{1 - alpha / 2:g}]": ends[1]})

    def _printed_frame(self, alpha: float) -> pd.DataFrame:
        frame = self.summary_frame(alpha)
        return frame.assign(**{"P>|z|": [pvalue_text(p) for p in frame["P>|z|"]]})

    def _test_text(self, statistic: float) -> str:
        pvalue = pvalue_text(stats.chi2.sf(statistic, self.df_model))
        return f"{number(statistic)} on {self.df_model} df, p-value {pvalue}"


def _term_table(terms: dict[str, list[int]], statistics: Any) -> pd.DataFrame:
    chi2, df = np.maximum(statistics, 0), [len(columns) for columns in terms.values()]
    return pd.DataFrame({"chi2": chi2, "df": df, "pvalue": stats.chi2.sf(chi2, df)}, list(terms))
