"""What all regressions share: inference on the coefficients."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations
from types import SimpleNamespace
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg, stats

from .._base.aliases import Array
from .._base.options import choice, fraction
from .._base.rows import listing
from .._base.summary import number, pvalue_text
from ..formula._new_rows import NewRows
from ._model import Model
from ._results import Fit, Results
from ._whitening import Whitened

AnovaKind: TypeAlias = Literal["sequential", "drop", "drop1"]


@dataclass(frozen=True, eq=False, kw_only=True)
class RegressionFit(Fit, ABC):
    """A maximum, for the coefficients of the whitened design."""

    whitened: Whitened
    beta: Array
    covariance: Array
    llf: float
    converged: bool
    #: If so, `llf` is at the posterior mode. Tests are of the data alone, and find the maximum.
    has_prior: bool = False

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood without covariates."""
        return self.reduced_llf(np.eye(len(self.beta), self.whitened.intercepts))

    @abstractmethod
    def reduced_llf(self, span: Array) -> float:
        """The maximum of the log-likelihood under the whitened design times `span`."""

    @abstractmethod
    def footing(self) -> tuple[Any, ...]:
        """What two fits must share for their likelihoods to be compared."""

    def on_rows_of(self, full: "RegressionFit") -> "RegressionFit":
        """This fit, with its data divided into rows as those of a larger model are."""
        return self

    def gain(self, columns: Array) -> float:
        """Twice the log-likelihood gained over no covariates by the design times `columns`."""
        if not columns.shape[1]:
            return 0.0
        columns = linalg.block_diag(np.eye(self.whitened.intercepts), columns)
        is_fitted = columns.shape[1] == len(self.beta) and not self.has_prior
        llf = self.llf if is_fitted else self.reduced_llf(self.whitened.span(columns))
        return max(2 * (llf - self.llnull), 0.0)

    def dimension(self, columns: Array) -> int:
        """The degrees of freedom of that gain."""
        return columns.shape[1]

    @cached_property
    def llr(self) -> float:
        return self.gain(np.eye(len(self.beta) - self.whitened.intercepts))

    @property
    def parameter_count(self) -> int:
        """The parameters that information criteria count."""
        return len(self.beta)

    def ratio_against(self, small: "RegressionFit") -> tuple[float, int]:
        """The likelihood-ratio statistic against a nested fit, and its degrees of freedom."""
        columns = self.columns_spanning(small)
        df = self.dimension(np.eye(len(columns))) - self.dimension(columns)
        return max(self.llr - self.gain(columns), 0.0), df

    def comparable_design(self) -> Array:
        """The whitened design, less any part that the likelihood cannot see."""
        return self.whitened.z

    def columns_spanning(self, small: "RegressionFit") -> Array:
        """What turns this design into that of a fit with fewer parameters, or a refusal."""
        z, wanted = self.comparable_design(), small.comparable_design()
        columns = np.linalg.lstsq(z, wanted)[0]
        is_smaller = small.parameter_count < self.parameter_count
        if not is_smaller or not np.allclose(z @ columns, wanted, atol=1e-6):
            raise ValueError("the restricted model is not nested within this one")
        first = self.whitened.intercepts
        return (self.whitened.basis @ columns)[first:, first:]

    @property
    def params(self) -> Array:
        """The coefficients of the design as the user wrote it."""
        return self.whitened.basis @ self.beta

    @cached_property
    def cov_params(self) -> Array:
        return self.whitened.basis @ self.covariance @ self.whitened.basis.T


FitType = TypeVar("FitType", bound=RegressionFit)


class RegressionResults(Results[FitType]):
    """Coefficients with their covariance, under statsmodels' names."""

    def __init__(self, model: Model[Any], fit: FitType) -> None:
        super().__init__(model, fit)
        names = fit.whitened.names
        self.params = pd.Series(fit.params, names, dtype=float)
        self.bse = pd.Series(np.sqrt(np.abs(fit.cov_params.diagonal())), names, dtype=float)
        self.tvalues = self.params / self.bse
        self.pvalues = pd.Series(2 * stats.norm.sf(self.tvalues.abs()), names, dtype=float)
        self._covariance = fit.cov_params
        self.df_model = len(names) - fit.whitened.intercepts
        self.llf = float(fit.llf)
        self.converged = fit.converged

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood without covariates."""
        return self._fit.llnull

    @cached_property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model without covariates."""
        return self._fit.llr

    @property
    def llr_pvalue(self) -> float:
        """The asymptotic p-value of `llr`."""
        return float(stats.chi2.sf(self.llr, self._llr_df))

    @property
    def _llr_df(self) -> int:
        return self._fit.dimension(np.eye(self.df_model))

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 df_model``. It ranks like fits to the same rows."""
        return -2 * self.llf + 2 * self._fit.parameter_count

    @property
    def bic(self) -> float:
        """Schwarz's criterion, ``-2 llf + df_model log(n)``. Frequency weights count in n."""
        return -2 * self.llf + self._fit.parameter_count * float(np.log(self._fit.data.size))

    def predict(self, newdata: Any = None) -> pd.Series:
        """The linear predictor, with any offset. It is not centred.

        Parameters
        ----------
        newdata : DataFrame, optional
            The covariates and offsets. By default the rows that were fitted.

        Returns
        -------
        Series
            By row.
        """
        new = self._rows_to_predict(newdata)
        values = self._fit.whitened.completed(new.matrix()) @ self.params.to_numpy() + new.offset()
        return pd.Series(values, new.index, name="linear predictor")

    def _rows_to_predict(self, newdata: Any) -> NewRows:
        return NewRows.of(self._fit.data, newdata)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        return pd.DataFrame(self._covariance, self.params.index, self.params.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            The limits, in columns 0 and 1.
        """
        reach = stats.norm.isf(fraction("alpha", alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - reach, 1: self.params + reach})

    def _as_statsmodels(self) -> Any:
        from statsmodels.base.model import LikelihoodModelResults  # It is slow to import.

        names = list(self.params.index)
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
        results = LikelihoodModelResults(model, self.params.to_numpy(), self._covariance)
        results.df_resid = self._fit.data.size - len(names)
        results.use_t = False
        return results

    def wald_test(self, r_matrix: Any, *, scalar: bool = True) -> Any:
        """A joint Wald test of linear constraints, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints: text such as ``"x1 = x2, x3 = 0"``, a matrix R for R b = 0, or (R, q).
        scalar : bool
            Whether the statistic is a number, and not a 1 by 1 array.

        Returns
        -------
        statsmodels ContrastResults
            ``statistic``, which is chi-squared, and ``pvalue``.
        """
        constraints = self._constraints(r_matrix)
        return self._as_statsmodels().wald_test(constraints, use_f=False, scalar=scalar)

    def f_test(self, r_matrix: Any) -> Any:
        """The Wald test as an F test, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints, as for :meth:`wald_test`.

        Returns
        -------
        statsmodels ContrastResults
            ``fvalue``, which is the Wald statistic over ``df_num``, and its ``pvalue`` with
            ``df_denom`` the rows less the coefficients.
        """
        return self._as_statsmodels().f_test(self._constraints(r_matrix))

    def _constraints(self, r_matrix: Any) -> Any:
        """Constraints with labelled columns are matched to the coefficients by name."""
        names = list(self.params.index)
        if isinstance(r_matrix, str):
            return _respaced(r_matrix, names)
        if isinstance(r_matrix, tuple) and len(r_matrix) == 2:
            return in_order_of(r_matrix[0], names, "r_matrix"), r_matrix[1]
        return in_order_of(r_matrix, names, "r_matrix")

    def t_test(self, r_matrix: Any) -> Any:
        """Estimates and z tests of linear combinations, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The combinations, as for :meth:`wald_test`.

        Returns
        -------
        statsmodels ContrastResults
            ``effect``, ``sd``, ``pvalue`` and ``conf_int()``, for each combination.
        """
        return self._as_statsmodels().t_test(self._constraints(r_matrix))

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: list[str] | None = None,
    ) -> Any:
        """Tests of the difference between each pair of a factor's levels, as in statsmodels.

        Parameters
        ----------
        term_name : str
            The factor, as the formula has it. If it is in an interaction too, the differences are
            those at the reference levels, or at 0, of the other terms.
        method : str or list of str
            The adjustment for many tests: any of statsmodels' ``multipletests``, by default
            Holm-Sidak.
        alpha : float
            The level of all the tests together.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        statsmodels MultiCompResult
            Its ``result_frame`` has a row for each pair, with the adjusted p-value.
        """
        from statsmodels.stats.contrast import MultiCompResult, t_test_multi  # Slow to import.

        levels, effects = self._fit.data.design.layout.level_effects(term_name)
        if factor_labels is not None and len(factor_labels) != len(levels):
            raise ValueError(f"factor_labels needs {len(levels)} names, not {len(factor_labels)}")
        names = levels if factor_labels is None else list(factor_labels)
        pairs = list(combinations(range(len(levels)), 2))
        contrasts = np.array([effects[second] - effects[first] for first, second in pairs])
        contrasts = np.pad(contrasts, [(0, 0), (self._fit.whitened.intercepts, 0)])
        labels = [f"{names[second]}-{names[first]}" for first, second in pairs]
        alpha = fraction("alpha", alpha)
        results = self._as_statsmodels()
        frame = t_test_multi(results, contrasts, method, alpha, contrast_names=labels)
        columns = self._fit.data.design.term_columns[term_name]
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=labels,
            term_encoding_matrix=effects[:, columns],
        )

    def _wald(self, columns: list[int]) -> float:
        """The Wald statistic of some of the design's columns; NaN if it is singular."""
        columns = [self._fit.whitened.intercepts + column for column in columns]
        z = self.tvalues.to_numpy()[columns]
        errors = self.bse.to_numpy()[columns]
        correlation = self._covariance[np.ix_(columns, columns)] / np.outer(errors, errors)
        if not np.isfinite(correlation).all() or np.linalg.matrix_rank(correlation) < len(columns):
            return np.nan
        return float(z @ np.linalg.solve(correlation, z))

    def wald_test_terms(self) -> pd.DataFrame:
        """A Wald test of each term beside all others: ``chi2``, ``df`` and ``pvalue``."""
        terms = self._fit.data.design.term_columns
        return _term_table(terms, [self._wald(columns) for columns in terms.values()])

    def anova(self, *, kind: AnovaKind = "sequential") -> pd.DataFrame:
        """A likelihood-ratio test of each term.

        Parameters
        ----------
        kind : {"sequential", "drop", "drop1"}
            Add the terms in turn, as R's ``anova`` does; drop each from the full model; or, as R's
            ``drop1`` does, drop only those that are not part of an interaction.

        Returns
        -------
        DataFrame
            ``chi2``, ``df`` and ``pvalue``, by term.
        """
        fit = self._fit
        terms = fit.data.design.term_columns
        identity = np.eye(self.df_model)
        if choice("kind", kind, AnovaKind) == "drop1":
            terms = {name: terms[name] for name in fit.data.design.highest_terms}
        if kind != "sequential":
            without = [np.delete(identity, columns, axis=1) for columns in terms.values()]
            df = [self._llr_df - fit.dimension(rest) for rest in without]
            return _term_table(terms, [self.llr - fit.gain(rest) for rest in without], df)
        designs = [identity[:, columns] for columns in accumulate(terms.values())]
        gains = np.diff([fit.gain(design) for design in designs], prepend=0)
        return _term_table(terms, gains, np.diff([*map(fit.dimension, designs)], prepend=0))

    def compare_lr_test(self, restricted: "RegressionResults[Any]") -> tuple[float, float, int]:
        """The likelihood-ratio test against a nested model.

        Parameters
        ----------
        restricted : results
            A fit of the same kind to the same rows, whose design lies within this one. So must its
            baseline, if that is a spline or parametric: a Weibull lies within a Cox model's spline.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        full = self._fit
        small = restricted._fit.on_rows_of(full) if isinstance(restricted, type(self)) else None
        if small is None or not _are_equal(full.footing(), small.footing()):
            raise ValueError(
                "the two fits must share their model, method, response and rows, and also their "
                "offset, law, ties and bias reduction; were different rows dropped?"
            )
        statistic, df = full.ratio_against(small)
        return statistic, float(stats.chi2.sf(statistic, df)), df

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients with their errors, tests and intervals.

        Parameters
        ----------
        alpha : float
            One less the confidence level.

        Returns
        -------
        DataFrame
            One row a coefficient.
        """
        return wald_table(self.params, self.bse, alpha)

    def _printed_frame(self, alpha: float) -> pd.DataFrame:
        frame = self.summary_frame(alpha)
        frame["P>|z|"] = [pvalue_text(pvalue) for pvalue in frame["P>|z|"]]
        return frame

    def _test_text(self, statistic: float, df: int | None = None) -> str:
        """A chi-squared test of all coefficients, as a summary prints it."""
        df = self.df_model if df is None else df
        pvalue = pvalue_text(stats.chi2.sf(statistic, df))
        return f"{number(statistic)} on {df} df, p-value {pvalue}"


def wald_table(params: pd.Series, errors: pd.Series | Array, alpha: float) -> pd.DataFrame:
    """Estimates with their errors, z tests and intervals, under statsmodels' headings."""
    reach = stats.norm.isf(fraction("alpha", alpha) / 2) * errors
    columns = {
        "coef": params,
        "std err": errors,
        "z": params / errors,
        "P>|z|": 2 * stats.norm.sf(abs(params / errors)),
        f"[{alpha / 2:g}": params - reach,
        f"{1 - alpha / 2:g}]": params + reach,
    }
    return pd.DataFrame(columns)


def in_order_of(values: Any, names: list[str], what: str, *, square: bool = False) -> Any:
    """A series or a frame labelled by coefficient, in the coefficients' order. Others are let be.

    A `square` frame, such as a covariance, has its rows put in order too.
    """
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    labels = values.axes[-1]
    if labels.equals(pd.RangeIndex(len(labels))):
        return values.to_numpy()
    if sorted(map(str, labels)) != sorted(names):
        raise ValueError(
            f"{what} is labelled {listing(labels)}, but the coefficients are {listing(names)}; "
            "name each of them once"
        )
    if square and isinstance(values, pd.DataFrame):
        if set(values.index) != set(names):
            values = values.set_axis(labels)
        values = values.loc[names]
    return values[names].to_numpy()


def _respaced(constraints: str, names: list[str]) -> str:
    """With each coefficient's name spaced as it is printed: ``I(x^2)`` as ``I(x ^ 2)``."""
    spaced = sorted((name for name in names if "(" in name), key=len, reverse=True)
    for name in spaced:
        if name not in constraints:
            loose = r"\s*".join(map(re.escape, "".join(name.split())))
            constraints = re.sub(loose, name.replace("\\", r"\\"), constraints)
    return constraints


def _are_equal(first: tuple[Any, ...], second: tuple[Any, ...]) -> bool:
    return len(first) == len(second) and all(map(np.array_equal, first, second))


def _term_table(terms: dict[str, list[int]], statistics: Any, df: Any = None) -> pd.DataFrame:
    chi2 = np.maximum(statistics, 0)
    df = [len(columns) for columns in terms.values()] if df is None else df
    return pd.DataFrame({"chi2": chi2, "df": df, "pvalue": stats.chi2.sf(chi2, df)}, list(terms))
