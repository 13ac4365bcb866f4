"""Rank tests for partly ordered data (Mondal and Hinrichs 2016; Cao 2009)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Literal, TypeAlias

from .._base.aliases import Alternative, Array, DrawCount, NullMethod, Seed
from .._base.options import choice
from .._base.rows import listing
from .._base.storage import State, portable
from .._base.work import Work
from ..formula import _predictor
from ..formula._data import ModelData
from ..formula.terms._variables import ORDERED
from ..inference._fuzzy_interval import FuzzyConfidenceInterval
from ..inference._fuzzy_test import FuzzyTestResults, interval_of
from ..inference._model import Model
from ..order._samplers import SamplerOption
from . import _plans
from ._contrasts import GroupDifferences
from ._inversion import inverted
from ._rank_problem import Plan, Predictor, RankProblem, predictor_order, rank_test
from ._scores import RankScores

StatisticName: TypeAlias = Literal["longest-increasing"]
RankStatistic: TypeAlias = StatisticName | Callable[[Array, Array], Any]


class RankTest(Model[RankProblem]):
    _responses = ORDERED

    def _pose(self, data: ModelData) -> RankProblem:
        return RankProblem.of(data, self._read_predictor(data), type(self).__name__)

    @abstractmethod
    def _read_predictor(self, data: ModelData) -> Predictor: ...


class NamedRankTest(RankTest):
    """A test whose statistic is fixed."""

    @abstractmethod
    def _plan(self) -> Plan: ...

    def fit(
        self,
        *,
        alternative: Alternative = "two-sided",
        draws: DrawCount = 10_000,
        sampler: SamplerOption = "auto",
        null: NullMethod = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FuzzyTestResults:
        """Run the test over the complete orderings that fit the data.

        Parameters
        ----------
        alternative : {"two-sided", "greater", "less"}
            "greater" means a positive association, or that the second level is larger. A test of
            several groups has no direction.
        draws : int or "all"
            The number of orderings to draw. "all" lists them all, for the exact fuzzy p-value.
        sampler : str or Sampler
            See :class:`Sampler`.
        null : {"auto", "exact", "asymptotic", "permutation"}
            The null distribution. "auto" takes the quickest law that gives the p-value to within
            10%: exact, a curve, or plain or tilted permutations. Failing that, it gives a bound.
        rng : int or Generator, optional
            The seed.
        n_jobs : int, optional
            The number of threads; -1 for all cores. It never changes the result.
        progress : bool, optional
            Whether to show a progress bar. By default it appears after two seconds.

        Returns
        -------
        FuzzyTestResults
            The fuzzy and crisp p-values.
        """
        work = Work.of(rng, n_jobs, progress)
        fit = rank_test(self._problem, self._plan(), alternative, draws, sampler, null, work)
        return FuzzyTestResults(self, fit)


class PosetSpearman(NamedRankTest):
    r"""Spearman's rank correlation, when either variable is only partly ordered.

    The formula is ``y ~ x``, where each side is a column, ``Interval``, ``Surv``, ``Dominance``
    or ``Order``. Ties are unknown order. It honours ``strata()`` and whole-number weights.

    Parameters
    ----------
    endog, exog : array_like, Interval, Surv, Dominance or Order
        The two variables.
    weights : array_like, optional
        Frequency weights.
    strata : array_like, optional
        Labels of strata, as for :func:`strata`.
    cluster, offset : None
        Not honoured, and so refused.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    PosetKendall : The same question, by pairs.
    PosetRosenbaum : A test that draws no orderings.

    Notes
    -----
    Each complete ordering gives ranks :math:`R` and :math:`Q`, and

    .. math:: \rho = 1 - \frac{6 \sum_i (R_i - Q_i)^2}{n (n^2 - 1)}.

    Its p-values over orderings drawn uniformly make the fuzzy p-value. The test assumes that under
    the null the rows of one variable, with what is unknown of them, are exchangeable within strata.

    References
    ----------
    - Spearman (1904), The proof and measurement of association between two things.
    - Mondal and Hinrichs (2016), Rank tests from partially ordered data using importance and MCMC
      sampling methods.

    Examples
    --------
    >>> flies = lr.datasets.load_flies()
    >>> formula = "preference ~ Dominance(a1, a2, a3, a4, a5, a6, a7, a8)"
    >>> test = lr.PosetSpearman.from_formula(formula, flies).fit(alternative="greater", draws="all")
    >>> round(test.statistic, 4), round(test.decision(0.05), 4)
    (0.4793, 0.5626)
    """

    _predictors = ORDERED

    def _read_predictor(self, data: ModelData) -> Predictor:
        return predictor_order(data, "PosetSpearman")

    def _plan(self) -> Plan:
        return _plans.spearman(self._problem)


class PosetKendall(NamedRankTest):
    r"""Kendall's tau, when either variable is only partly ordered.

    The formula is as for :class:`PosetSpearman`. The crisp p-value tests tau between the mean
    ranks.

    Parameters
    ----------
    endog, exog : array_like, Interval, Surv, Dominance or Order
        The two variables.
    weights : array_like, optional
        Frequency weights.
    strata : array_like, optional
        Labels of strata, as for :func:`strata`.
    cluster, offset : None
        Not honoured, and so refused.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    PosetSpearman : The same question, by ranks.
    TruncatedKendall : For values seen only inside windows.

    Notes
    -----
    Each complete ordering gives ranks :math:`R` and :math:`Q`, and

    .. math:: \tau = \binom{n}{2}^{-1} \sum_{i < j} \operatorname{sign}\{(R_i - R_j)(Q_i - Q_j)\}.

    Only pairs within a stratum count. The test assumes that under the null the rows of one
    variable, with what is unknown of them, are exchangeable within strata.

    References
    ----------
    - Kendall (1938), A new measure of rank correlation.
    - Mondal and Hinrichs (2016), Rank tests from partially ordered data using importance and MCMC
      sampling methods.

    Examples
    --------
    >>> test = lr.PosetKendall([1, 2, 2, 4, 5], [1, 2, 3, 4, 5]).fit(draws="all")
    >>> round(test.statistic, 2)
    0.9
    """

    _predictors = ORDERED

    def _read_predictor(self, data: ModelData) -> Predictor:
        return predictor_order(data, "PosetKendall")

    def _plan(self) -> Plan:
        return _plans.kendall(self._problem)


class PosetWilcoxon(NamedRankTest):
    r"""The Wilcoxon-Mann-Whitney test of two groups, for a partly ordered response.

    The formula is ``Interval(left, right) ~ group``, or any other ordered response. The statistic
    is the second level's U. With ``strata()`` it is van Elteren's test, shown as z. For a plain
    column without strata, the results' ``fuzzy_conf_int()`` is an interval for the shift of the
    second level from the first.

    Parameters
    ----------
    endog : array_like, Interval, Surv, Dominance or Order
        The response.
    exog : array_like
        The labels of two groups.
    weights : array_like, optional
        Frequency weights.
    strata : array_like, optional
        Labels of strata, as for :func:`strata`.
    cluster, offset : None
        Not honoured, and so refused.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    PosetKruskal : For more groups.
    IntervalLogrank : A crisp test of censored times.

    Notes
    -----
    Each complete ordering gives ranks :math:`R`. For a second group :math:`G` of size :math:`m`,

    .. math:: U = \sum_{i \in G} R_i - \frac{m (m + 1)}{2}.

    Its p-values over orderings drawn uniformly make the fuzzy p-value. The test assumes that under
    the null the labels are exchangeable within strata, so the groups must have been inspected
    alike.

    References
    ----------
    - Wilcoxon (1945), Individual comparisons by ranking methods.
    - van Elteren (1960), On the combination of independent two sample tests of Wilcoxon.
    - Mondal and Hinrichs (2016), Rank tests from partially ordered data using importance and MCMC
      sampling methods.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> model = lr.PosetWilcoxon.from_formula("Interval(left, right) ~ treatment", df)
    >>> round(model.fit(alternative="less", rng=1).decision(0.05), 1)
    0.9
    """

    def _read_predictor(self, data: ModelData) -> Predictor:
        groups = _predictor.grouping(data, "PosetWilcoxon")
        if len(groups.labels) != 2:
            raise ValueError(
                "PosetWilcoxon compares two groups, "
                f"but {groups.name!r} has {len(groups.labels):,} ({listing(groups.labels)}); "
                "use PosetKruskal, or subset= to keep two"
            )
        return groups

    def _plan(self) -> Plan:
        return _plans.wilcoxon(self._problem)


@interval_of.register(PosetWilcoxon)
def _for_the_shift(
    _: PosetWilcoxon, data: ModelData, tail: Alternative, alpha: float
) -> FuzzyConfidenceInterval:
    return inverted(GroupDifferences(data), data, tail, alpha)


class PosetKruskal(NamedRankTest):
    r"""The Kruskal-Wallis test of several groups, for a partly ordered response.

    The formula is as for :class:`PosetWilcoxon`.

    Parameters
    ----------
    endog : array_like, Interval, Surv, Dominance or Order
        The response.
    exog : array_like
        The labels of two or more groups.
    weights : array_like, optional
        Frequency weights.
    strata : array_like, optional
        Labels of strata, as for :func:`strata`.
    cluster, offset : None
        Not honoured, and so refused.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    PosetWilcoxon : For two groups, with a direction.
    PosetRankTest : For other scores, or a trend.

    Notes
    -----
    In each complete ordering, group :math:`g` of size :math:`n_g` has a mean rank
    :math:`\bar R_g`, and

    .. math:: H = \frac{12}{n (n + 1)} \sum_g n_g \left(\bar R_g - \frac{n + 1}{2}\right)^2.

    The test assumes that under the null the labels are exchangeable within strata, so the groups
    must have been inspected alike.

    References
    ----------
    - Kruskal and Wallis (1952), Use of ranks in one-criterion variance analysis.
    - Cao (2009), A Random-Linear-Extension Test Based on Classic Nonparametric Procedures.

    Examples
    --------
    >>> test = lr.PosetKruskal.from_formula("rank ~ group", lr.datasets.load_siegel()).fit()
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (6.41, 0.031)
    """

    def _read_predictor(self, data: ModelData) -> Predictor:
        return _predictor.grouping(data, "PosetKruskal")

    def _plan(self) -> Plan:
        return _plans.kruskal(self._problem)


class PosetRankTest(RankTest):
    r"""A rank test with chosen scores, or with any statistic, for partly ordered data.

    The predictor may be groups, a covariate or ordered categories (a test for trend), or a partly
    ordered term, which gets the same scores as the response.

    Parameters
    ----------
    endog, exog : array_like or term
        The response and the predictor.
    scores : {"wilcoxon", "normal", "logrank", "median"} or callable
        The scores of the ranks, or a function ``scores(ranks, n)``. The default is "wilcoxon".
    statistic : "longest-increasing" or callable
        Instead of scores: Gordon's (1979) longest increasing subsequence, or a function
        ``statistic(ranks, x)``. It gets the response's ranks, from 1, and the predictor's values,
        group codes or ranks, both in the order of the rows used.
    **options
        ``weights``, ``strata`` and ``missing``.

    See Also
    --------
    PosetWilcoxon, PosetKruskal, PosetSpearman : Its best-known cases.

    Notes
    -----
    Each complete ordering gives ranks :math:`R`. With scores :math:`a` the statistic is

    .. math:: T = \sum_i a(R_i)\, x_i,

    shown as z, or for several groups the quadratic form in their sums of scores. The test assumes
    that under the null the predictor is exchangeable within strata, given what is known of the
    order.

    References
    ----------
    - Hájek and Šidák (1967), Theory of Rank Tests.
    - Gordon (1979), A measure of the agreement between rankings.
    - Mondal and Hinrichs (2016), Rank tests from partially ordered data using importance and MCMC
      sampling methods.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> model = lr.PosetRankTest.from_formula("Interval(left, right) ~ treatment", df)
    >>> bool(model.fit(scores="logrank", rng=1).pvalue < 0.02)
    True
    """

    _predictors = ORDERED
    _dummies = True

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        scores: RankScores | None = None,
        statistic: RankStatistic | None = None,
        **options: Any,
    ) -> None:
        self._scores = scores
        self._statistic = statistic
        super().__init__(endog, exog, **options)

    def __getstate__(self) -> State:
        functions = {"_scores": portable(self._scores), "_statistic": portable(self._statistic)}
        return super().__getstate__() | functions

    def _read_predictor(self, data: ModelData) -> Predictor:
        if data.predictor is not None:
            return data.predictor.order()
        return _predictor.groups_or_covariate(data, "PosetRankTest")

    def fit(
        self,
        *,
        scores: RankScores | None = None,
        statistic: RankStatistic | None = None,
        alternative: Alternative = "two-sided",
        draws: DrawCount = 10_000,
        sampler: SamplerOption = "auto",
        null: NullMethod = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FuzzyTestResults:
        """Run the test over the complete orderings that fit the data.

        Parameters
        ----------
        scores, statistic : str or callable, optional
            Either of them replaces those of the model.
        alternative, draws, sampler, null, rng, n_jobs, progress
            As for :meth:`PosetWilcoxon.fit`.

        Returns
        -------
        FuzzyTestResults
            The fuzzy and crisp p-values.
        """
        if scores is None and statistic is None:
            scores, statistic = self._scores, self._statistic
        if scores is not None and statistic is not None:
            raise ValueError("give either scores= or statistic=, not both")

        problem = self._problem
        if callable(statistic):
            plan = _plans.with_statistic(problem, statistic)
        elif statistic is not None:
            choice("statistic", statistic, StatisticName)
            order = predictor_order(problem.data, "PosetRankTest")  # It ranks the predictor too.
            problem = RankProblem.of(problem.data, order, "PosetRankTest")
            plan = _plans.longest_increasing(problem)
        else:
            plan = _plans.with_scores(problem, "wilcoxon" if scores is None else scores)
        work = Work.of(rng, n_jobs, progress)
        fit = rank_test(problem, plan, alternative, draws, sampler, null, work)
        return FuzzyTestResults(self, fit)
