"""Permutation tests of fixed scores, which have one crisp p-value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _core
from .._base.aliases import Alternative, Array, NullMethod
from .._base.options import choice, whole_number
from .._base.summary import Report
from .._base.work import Work
from ..formula._data import ModelData
from ..formula._groups import Groups
from ..formula._predictor import trend_groups
from ._alternatives import Hypothesis, association, undirected
from ._model import Model
from ._pairwise import Adjustment, NothingToTestError, PairTest, compare_pairs
from ._results import Fit, Results
from ._trend import TrendRemarks, trend_remarks
from .nulls._forms import LINEAR, QUADRATIC
from .nulls._groups import group_statistic
from .nulls._linear import linear_cumulants
from .nulls._permutation import Permutations

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


@dataclass(frozen=True, eq=False)
class Scored:
    """A score for each row, what it is tested against, and what the summary says of the scores."""

    data: ModelData
    scores: Array
    predictor: Groups | Array
    title: str
    facts: dict[str, Any]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreTestFit(Fit):
    title: str
    label: str
    statistic: float
    df: int
    pvalue: float
    mcse: float
    scores: Array
    #: For groups: the size of each, and its score less that expected.
    by_group: pd.DataFrame | None
    facts: dict[str, Any]
    #: The same test, to run on two groups at a time.
    pair_test: PairTest | None = None
    #: What the p-value is below; NaN if it is within 10%.
    pvalue_bound: float = np.nan


def hypothesis_of(predictor: Groups | Array, alternative: Alternative) -> Hypothesis:
    groups = predictor if isinstance(predictor, Groups) else None
    if groups is not None and len(groups.labels) > 2:
        return undirected(alternative, "the groups differ")
    return association(alternative, groups)


def score_test(
    scored: Scored,
    alternative: Alternative,
    null: NullMethod,
    draws: int | None,
    work: Work,
    *,
    avoid_draws: bool = False,
) -> ScoreTestFit:
    groups = scored.predictor if isinstance(scored.predictor, Groups) else None
    several = groups is not None and len(groups.labels) > 2
    hypothesis = hypothesis_of(scored.predictor, alternative)

    x = as_numbers(scored.predictor)
    individuals = _individuals(scored, x, choice("null", null, NullMethod))
    permutations = Permutations(
        y=scored.scores[individuals],
        x=x[individuals],
        strata=scored.data.strata.codes[individuals],
        method=null,
        work=work,
        draws=None if draws is None else whole_number("draws", draws),
        avoid_draws=avoid_draws,
    )
    form = QUADRATIC if several else LINEAR
    observed = float(
        _core.evaluate(form.statistic(permutations), permutations.y, permutations.x)[0]
    )

    if several:
        label, mean, variance = "chi-squared", 0.0, 1.0
        _, df = group_statistic(permutations)
    else:
        label = "z"
        mean, variance = linear_cumulants(permutations)[:2]
        df = int(variance > 0)
    if df == 0:
        raise NothingToTestError
    statistic = float((observed - mean) / np.sqrt(variance))
    law = form.null_at(permutations, observed)
    pvalue = law.judge(observed, hypothesis.tail)

    variance_words = ", with the permutation variance" if null == "asymptotic" else ""
    trend = TrendRemarks({})
    if groups is None and scored.data.predictor is None:
        assert not isinstance(scored.predictor, Groups)
        two_sided, _ = law.pvalue(observed, "two-sided")
        trend = trend_remarks(scored.data, scored.predictor, individuals, permutations, two_sided)
    facts = {
        **scored.facts,
        **trend.facts,
        "Alternative": hypothesis.words,
        "Null": law.description + variance_words,
        label: statistic,
        "p-value": pvalue.text(),
    }
    return ScoreTestFit(
        data=scored.data,
        notes=scored.notes + trend.notes,
        title=scored.title,
        label=label,
        statistic=statistic,
        df=df,
        pvalue=pvalue.value,
        mcse=pvalue.error,
        pvalue_bound=pvalue.bound,
        scores=scored.scores,
        by_group=None if groups is None else _by_group(groups.take(individuals), permutations),
        facts=facts,
    )


def as_numbers(predictor: Groups | Array) -> Array:
    """The groups' codes, or a covariate brought into [0, 1]."""
    if isinstance(predictor, Groups):
        return predictor.codes.astype(float)
    return (predictor - predictor.min()) / (np.ptp(predictor) or 1.0)


def _individuals(scored: Scored, x: Array, null: NullMethod) -> Array:
    """The row of each individual, by stratum. If a seed may matter, in a canonical order too."""
    rows = scored.data.repeats()
    strata = scored.data.strata
    if null != "asymptotic":
        return rows[np.lexsort((x[rows], scored.scores[rows].round(9), strata.codes[rows]))]
    if len(strata.labels) > 1:
        return rows[np.argsort(strata.codes[rows], kind="stable")]
    return rows


def _by_group(groups: Groups, permutations: Permutations) -> pd.DataFrame:
    deviations, _ = permutations.centred(permutations.y)
    columns = {
        "n": np.bincount(groups.codes),
        "score less expected": np.bincount(groups.codes, deviations),
    }
    return pd.DataFrame(columns, index=groups.labels)


class ScoreTestResults(Results[ScoreTestFit]):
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
        NaN if the null gives `pvalue` to within 10%. Otherwise the true p-value is below this,
        and under ``null="auto"`` `pvalue` is this bound.
    scores : Series
        The score of each row.
    nobs : int
        The number of rows used.
    """

    def __init__(self, model: Model[Any], fit: ScoreTestFit) -> None:
        super().__init__(model, fit)
        self.statistic = fit.statistic
        self.df = fit.df
        self.pvalue = fit.pvalue
        self.mcse = fit.mcse
        self.scores = pd.Series(fit.scores, fit.data.response.index, name="score")

    @property
    def pvalue_bound(self) -> float:
        """What the true p-value is below, if `pvalue` may be out by over 10%; otherwise NaN."""
        return self._fit.pvalue_bound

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
        data, test = self._fit.data, self._fit.pair_test
        if test is None:
            raise ValueError(
                "pairwise() needs the results of IntervalLogrank; "
                "if an earlier release stored them, call .model.fit() first"
            )
        if self._fit.by_group is not None:
            groups: Groups | None = Groups.of(data.design.factors)
        else:
            groups = trend_groups(data)
        if groups is None:
            name = data.design.factors[0].name
            raise ValueError(f"pairwise() compares groups; write C({name}) in the formula")
        return compare_pairs(data, groups, test, method, Work.fixed(progress))

    def summary_frame(self) -> pd.DataFrame:
        """The main figures, in one row."""
        names = ("statistic", "df", "pvalue", "mcse")
        return pd.DataFrame({name: getattr(self, name) for name in names}, index=[self._fit.label])

    def summary(self) -> Summary:
        """The test and how it was computed."""
        fit = self._fit
        report = Report(fit.title, fit.data.facts() | fit.facts)
        if fit.by_group is not None:
            report.add_frame("Groups", fit.by_group)
        report.add_notes(fit.notes)
        return report
