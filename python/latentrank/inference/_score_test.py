"""Permutation tests of fixed scores, which have one crisp p-value."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._base.aliases import Alternative, Array, NullMethod
from .._base.options import choice, whole_number
from .._base.summary import pvalue_text
from .._base.warnings import DataWarning, warn
from .._base.work import Work
from .._core import LimitError
from ..formula._data import ModelData
from ..formula._design import Design
from ..formula._groups import Groups
from ..formula._predictor import trend_groups
from ._hypothesis import Hypothesis, HypothesisFit, HypothesisResults
from ._model import Model
from ._outliers import outlier_notes
from ._pvalue import USUAL_LEVEL
from .nulls._groups import GroupTest
from .nulls._linear import LinearTest
from .nulls._null import PValue
from .nulls._permutation import Permutations

Adjustment: TypeAlias = Literal["holm", "bonferroni", "fdr_bh", "fdr_by", "none"]
#: From the data of two groups to z, its two-sided p-value, and that value's Monte Carlo error.
PairTest: TypeAlias = Callable[[ModelData], tuple[float, float, float]]

MAX_PAIRED_GROUPS = 50


class NothingToTestError(ValueError):
    """The statistic has no variance."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "there is nothing to test: within each stratum the predictor is constant, "
            "or no row is known to come before another "
            "(there are no events, or all intervals overlap)"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreTestFit(HypothesisFit):
    df: int
    scores: Array
    #: For groups: the size of each, and its score less that expected.
    by_group: pd.DataFrame | None
    #: The same test, to run on two groups at a time.
    pair_test: PairTest | None = None


@dataclass(frozen=True, eq=False)
class Scored:
    """A score for each row, what it is tested against, and what the summary says of the scores."""

    data: ModelData
    scores: Array
    predictor: Groups | Array
    hypothesis: Hypothesis
    title: str
    facts: dict[str, Any]
    notes: tuple[str, ...] = ()

    @property
    def _is_quadratic(self) -> bool:
        return isinstance(self.predictor, Groups) and len(self.predictor.labels) > 2

    def permutation_test(self, null: NullMethod, draws: int | None, work: Work) -> ScoreTestFit:
        x = as_numbers(self.predictor)
        rows = self._individuals(x, choice("null", null, NullMethod))
        draws = None if draws is None else whole_number("draws", draws)
        y, strata = self.scores[rows], self.data.strata.codes[rows]
        form = GroupTest if self._is_quadratic else LinearTest
        test = form(y, x[rows], strata, null, work, draws, avoid_draws=True)
        if test.is_constant():
            raise NothingToTestError
        statistic, df = test.standardised()
        law = test.null(test.observed)
        variance_words = ", with the permutation variance" if null == "asymptotic" else ""
        how = {"Null": law.description + variance_words}
        judge = partial(law.judge, test.observed)
        return self.fit(statistic, df, judge, partial(permuted_groups, test, rows), how)

    def _individuals(self, x: Array, null: NullMethod) -> Array:
        """Each individual's row, by stratum. If a seed may matter, in a canonical order too."""
        rows = self.data.repeats()
        strata = self.data.strata
        if null != "asymptotic":
            return rows[np.lexsort((x[rows], self.scores[rows].round(9), strata.codes[rows]))]
        if len(strata.labels) > 1:
            return rows[np.argsort(strata.codes[rows], kind="stable")]
        return rows

    def fit(
        self,
        statistic: float,
        df: int,
        judge: Callable[[Alternative], PValue],
        test_groups: Callable[[Groups], PValue],
        how: dict[str, str],
    ) -> ScoreTestFit:
        """`test_groups` tests a trend's levels as groups, and `how` says what the null is."""
        data, predictor = self.data, self.predictor
        pvalue = judge(self.hypothesis.tail)
        facts, notes = self.facts, self.notes
        if not isinstance(predictor, Groups) and data.predictor is None:
            two_sided = judge("two-sided").value
            trend_facts, trend_notes = trend_remarks(data, predictor, two_sided, test_groups)
            facts, notes = facts | trend_facts, notes + trend_notes
        label = "chi-squared" if self._is_quadratic else "z"
        verdict = {label: statistic, "p-value": pvalue.text()}
        return ScoreTestFit(
            data=data,
            notes=notes,
            title=self.title,
            label=label,
            statistic=statistic,
            df=df,
            pvalue=pvalue.value,
            mcse=pvalue.error,
            pvalue_bound=pvalue.bound,
            scores=self.scores,
            by_group=self._by_group(predictor) if isinstance(predictor, Groups) else None,
            facts=facts | {"Alternative": self.hypothesis.words} | how | verdict,
        )

    def _by_group(self, groups: Groups) -> pd.DataFrame:
        weights, strata = self.data.row_weights(), self.data.strata.codes
        means = np.bincount(strata, weights * self.scores) / np.bincount(strata, weights)
        sizes = np.bincount(groups.codes, weights)
        sizes = sizes if self.data.has_sampling_weights else sizes.astype(int)
        excess = np.bincount(groups.codes, weights * (self.scores - means[strata]))
        return pd.DataFrame({"n": sizes, "score less expected": excess}, index=groups.labels)


def as_numbers(predictor: Groups | Array) -> Array:
    """The groups' codes, or a covariate brought into [0, 1]."""
    if isinstance(predictor, Groups):
        return predictor.codes.astype(float)
    return (predictor - predictor.min()) / (np.ptp(predictor) or 1.0)


def permuted_groups(trend: Permutations, individuals: Array, groups: Groups) -> PValue:
    """The test of a trend's y against groups, which are by row. `trend` is by individual."""
    test = GroupTest.of(
        trend,
        x=groups.codes[individuals].astype(float),
        method="asymptotic" if trend.method == "asymptotic" else "auto",
        # Its own fixed seed keeps it from changing the draws of the trend.
        work=Work.fixed(progress=False),
        draws=min(10_000, trend.affordable_draws()) if trend.avoid_draws else 10_000,
    )
    return test.null(test.observed).judge(test.observed, "greater")


def trend_remarks(
    data: ModelData, covariate: Array, pvalue: float, test_groups: Callable[[Groups], PValue]
) -> tuple[dict[str, str], tuple[str, ...]]:
    """Facts and notes: what a test for trend assumes, and the test of its levels as plain groups.

    `covariate` is by row, and `pvalue` is two-sided. Readers of Stata files and of polars' Enum
    make any labelled column ordered, so an analyst can get a test for trend unasked.
    """
    (factor,) = data.design.factors
    groups = trend_groups(data)
    swamped = outlier_notes(data.design, covariate)
    facts = {"Test": f"for trend in {factor.name}"}
    if groups is None or swamped:
        return facts, swamped
    _, first_rows = np.unique(groups.codes, return_index=True)
    scored = [
        f"{label} = {covariate[row]:g}"
        for label, row in zip(groups.labels, first_rows, strict=True)
    ]
    as_groups = test_groups(groups)
    facts["Trend scores"] = ", ".join(scored)
    facts[f"As {len(groups.labels)} groups"] = f"p-value {as_groups.text()}"
    if not factor.is_ordered or (as_groups.value <= USUAL_LEVEL) == (pvalue <= USUAL_LEVEL):
        return facts, ()
    message = (
        f"{factor.name!r} has ordered categories, so this is a test for trend, "
        f"with two-sided p-value {pvalue_text(pvalue)}; "
        f"as {len(groups.labels)} groups in no order the p-value is {as_groups.text()}. "
        f"If their order means nothing, write C({factor.name})"
    )
    return facts, (warn(message, DataWarning),)


class ScoreTestResults(HypothesisResults[ScoreTestFit]):
    """The results of a test of fixed scores.

    Attributes
    ----------
    statistic : float
        For two groups or a trend, z: positive if the second level, or a larger covariate, goes
        with larger values or later events. For more groups, chi-squared.
    df : int
        Its degrees of freedom.
    pvalue, mcse : float
        The p-value, and its error from draws or from an approximation. That is 0 only for an exact
        p-value, and NaN if it is not known.
    pvalue_bound : float
        As for :class:`FuzzyTestResults`.
    scores : Series
        The score of each row.
    nobs : int
        The number of rows used.
    """

    _figures = ("statistic", "df", "pvalue", "mcse")

    def __init__(self, model: Model[Any], fit: ScoreTestFit) -> None:
        super().__init__(model, fit)
        self.df = fit.df
        self.scores = pd.Series(fit.scores, fit.data.response.index, name="score")

    def pairwise(
        self, method: Adjustment = "holm", *, progress: bool | None = None
    ) -> pd.DataFrame:
        """Compare each two groups by the same log-rank test, on their rows alone.

        Parameters
        ----------
        method : {"holm", "bonferroni", "fdr_bh", "fdr_by", "none"}
            The adjustment for multiple tests, as statsmodels names it. R's ``pairwise_survdiff``
            has "fdr_bh" as its default.
        progress : bool, optional
            Whether to show progress.

        Returns
        -------
        DataFrame
            By ``first`` and ``second`` group: z as ``statistic``, positive if the second has later
            events; its two-sided ``pvalue`` with ``mcse``; and the ``adjusted`` p-value. They are
            NaN for a pair with nothing to test. Any random permutations have a fixed seed.
        """
        from statsmodels.stats.multitest import multipletests

        data, test = self._fit.data, self._fit.pair_test
        if test is None:
            raise ValueError(
                "pairwise() needs the results of IntervalLogrank; "
                "if an earlier release stored them, call .model.fit() first"
            )
        is_trend = self._fit.by_group is None
        groups = trend_groups(data) if is_trend else Groups.of(data.design.factors)
        if groups is None:
            name = data.design.factors[0].name
            raise ValueError(f"pairwise() compares groups; write C({name}) in the formula")
        choice("method", method, Adjustment)
        if len(groups.labels) > MAX_PAIRED_GROUPS:
            raise LimitError(
                f"{len(groups.labels):,} groups are past the limit of {MAX_PAIRED_GROUPS} "
                "for pairwise comparisons; keep fewer with subset="
            )
        pairs = list(combinations(range(len(groups.labels)), 2))
        found = np.full((len(pairs), 3), np.nan)
        for place, pair in enumerate(Work.fixed(progress).each("pairs", pairs)):
            rows = np.flatnonzero(np.isin(groups.codes, pair))
            with suppress(NothingToTestError):
                found[place] = test(_on_rows(data, groups, rows))

        labels = [(groups.labels[first], groups.labels[second]) for first, second in pairs]
        index = pd.MultiIndex.from_tuples(labels, names=["first", "second"])
        adjusted = found[:, 1].copy()
        tested = ~np.isnan(adjusted)
        if method != "none" and tested.any():
            adjusted[tested] = multipletests(adjusted[tested], method=method)[1]
        frame = pd.DataFrame(found, index, ["statistic", "pvalue", "mcse"])
        return frame.assign(adjusted=adjusted)

    def summary(self) -> Summary:
        """The test and how it was computed."""
        report = self._fit.report()
        if self._fit.by_group is not None:
            report.add_frame("Groups", self._fit.by_group)
        return report


def _on_rows(data: ModelData, groups: Groups, rows: Array) -> ModelData:
    """Some rows of the data, with the groups as the predictor."""
    response = data.response.take(rows)

    def design(of: Groups) -> Design:
        factor = of.take(rows).as_factor(of.name, response.index)
        return Design([(of.name,)], [factor], response.index)

    return replace(
        data,
        response=response,
        design=design(groups),
        specials={"strata": design(data.strata)} if "strata" in data.specials else {},
        weights=None if data.weights is None else data.weights[rows],
    )
