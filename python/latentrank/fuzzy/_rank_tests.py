"""Rank tests for partly ordered data (Mondal and Hinrichs 2016; Cao 2009)."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import special

from .. import _core
from .._base.aliases import Alternative, Array, DrawCount, NullMethod, Seed
from .._base.options import choice
from .._base.rows import listing
from .._base.storage import State, portable
from .._base.work import Work
from ..formula import _predictor
from ..formula._data import ModelData
from ..formula._groups import Groups
from ..formula.terms._variables import ORDERED
from ..inference._fuzzy_test import Display, FuzzyTestResults
from ..inference._model import Model
from ..inference.nulls._groups import GroupTest
from ..inference.nulls._kendall import IncreasingTest, KendallTest
from ..inference.nulls._linear import LinearTest
from ..inference.nulls._permutation import PYTHON_COST, python_statistic
from ..inference.nulls._test import PermutationTest
from ..order._samplers import SamplerOption
from ..order._structure import Structure
from ._contrasts import GroupDifferences
from ._inversion import inverted
from ._rank_problem import Plan, Predictor, RankProblem, predictor_order, rank_test

StatisticName: TypeAlias = Literal["longest-increasing"]
RankStatistic: TypeAlias = StatisticName | Callable[[Array, Array], Any]
ScoreName: TypeAlias = Literal["wilcoxon", "normal", "logrank", "median"]
#: A name, or a function of the ranks 1 to n and of n.
RankScores: TypeAlias = ScoreName | Callable[[Array, int], Any]

_SCORES: dict[ScoreName, Callable[[Array, int], Array]] = {
    "wilcoxon": lambda ranks, n: ranks / (n + 1),
    "normal": lambda ranks, n: special.ndtri(ranks / (n + 1)),
    "logrank": lambda ranks, n: np.cumsum(1 / ranks[::-1]) - 1,
    "median": lambda ranks, n: (ranks > (n + 1) / 2) * 1.0,
}


class RankTest(Model[RankProblem]):
    _responses = ORDERED

    def _pose(self, data: ModelData) -> RankProblem:
        return RankProblem(data, self._read_predictor(data), type(self).__name__)

    def _read_predictor(self, data: ModelData) -> Predictor:
        return predictor_order(data, type(self).__name__)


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

    def _plan(self) -> Plan:
        ranks = _ranks_within(self._problem.sizes)
        n = self._problem.sizes.astype(float)
        expected = n @ (n + 1) ** 2 / 4
        largest_excess = n @ (n**2 - 1) / 12
        display = Display("Fuzzy Spearman test", "rho", expected, largest_excess)
        return Plan(display, LinearTest, ranks, ranks)


class PosetKendall(NamedRankTest):
    r"""Kendall's tau, when either variable is only partly ordered.

    The formula is as for :class:`PosetSpearman`. The crisp p-value tests tau between the mean
    ranks.

    Parameters
    ----------
    endog, exog, weights, strata, cluster, offset, missing
        As for :class:`PosetSpearman`.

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

    def _plan(self) -> Plan:
        n = self._problem.sizes.astype(float)
        pairs_across = (n.sum() ** 2 - n @ n) / 2
        pairs_within = n @ (n - 1) / 2
        display = Display("Fuzzy Kendall test", "tau", pairs_across, pairs_within)
        return Plan(display, KendallTest, self._problem.places, self._problem.places)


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
    weights, strata, cluster, offset, missing
        As for :class:`PosetSpearman`.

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

    _fuzzy_interval = staticmethod(partial(inverted, GroupDifferences))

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
        problem = self._problem
        in_second = problem.x_values
        if len(problem.sizes) > 1:
            scores = _scores_by_rank("wilcoxon", problem.sizes)
            return _standardised("Fuzzy van Elteren test", scores, in_second, problem.strata)
        least_rank_sum = in_second.sum() * (in_second.sum() + 1) / 2
        display = Display("Fuzzy Wilcoxon rank-sum test", "U", least_rank_sum)
        return Plan(display, LinearTest, _ranks_within(problem.sizes), in_second)


class PosetKruskal(NamedRankTest):
    r"""The Kruskal-Wallis test of several groups, for a partly ordered response.

    The formula is as for :class:`PosetWilcoxon`.

    Parameters
    ----------
    endog : array_like, Interval, Surv, Dominance or Order
        The response.
    exog : array_like
        The labels of two or more groups.
    weights, strata, cluster, offset, missing
        As for :class:`PosetSpearman`.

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
        scores = _scores_by_rank("wilcoxon", self._problem.sizes)
        display = Display("Fuzzy Kruskal-Wallis test", "H")
        return Plan(display, GroupTest, scores, self._problem.x_values)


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
            plan = _with_statistic(problem, statistic)
        elif statistic is not None:
            choice("statistic", statistic, StatisticName)
            order = predictor_order(problem.data, "PosetRankTest")  # It ranks the predictor too.
            problem = RankProblem(problem.data, order, "PosetRankTest")
            display = Display("Fuzzy longest increasing subsequence test", "length")
            plan = Plan(display, IncreasingTest, problem.places, problem.places)
        else:
            plan = _with_scores(problem, "wilcoxon" if scores is None else scores)
        work = Work.of(rng, n_jobs, progress)
        fit = rank_test(problem, plan, alternative, draws, sampler, null, work)
        return FuzzyTestResults(self, fit)


def _with_scores(problem: RankProblem, scores: RankScores) -> Plan:
    y, x = _scores_by_rank(scores, problem.sizes), problem.x
    title = f"Fuzzy rank test with {scores if isinstance(scores, str) else 'given'} scores"
    if isinstance(x, Groups) and len(x.labels) > 2:
        return Plan(Display(title, "chi-squared"), GroupTest, y, problem.x_values)
    x_scores = y if isinstance(x, Structure) else problem.x_values
    return _standardised(title, y, x_scores, problem.strata)


def _with_statistic(problem: RankProblem, function: Callable[[Array, Array], Any]) -> Plan:
    """The user's function sees the individuals in the order of the data's rows."""
    ranks = _ranks_within(problem.sizes)
    by_row = np.argsort(problem.individuals, kind="stable")
    values = None
    if not isinstance(problem.x, Structure):
        values = (problem.x.codes if isinstance(problem.x, Groups) else problem.x)[by_row]
        values.flags.writeable = False

    def statistic(y: Array, x: Array) -> Any:
        if values is None:
            return function(y[by_row], x[by_row])
        # The kernel permutes places, so that it is the ranks that move in the user's eyes.
        return function(y[np.argsort(x)][by_row], values)

    class UserTest(PermutationTest):
        cost = PYTHON_COST

        def native(self) -> _core.Statistic:
            return python_statistic(len(ranks), statistic)

    display = Display("Fuzzy rank test with a given statistic", "statistic")
    return Plan(display, UserTest, ranks, ranks if values is None else problem.places)


def _standardised(title: str, y: Array, x: Array, strata: Array) -> Plan:
    """A linear statistic, shown as z."""
    mean, variance, *_ = LinearTest(y, x, strata, "auto", Work.fixed()).cumulants
    if variance == 0:
        raise ValueError(
            "the scores or the predictor are constant within strata, so there is nothing to test"
        )
    return Plan(Display(title, "z", mean, np.sqrt(variance)), LinearTest, y, x)


def _scores_by_rank(scores: RankScores, sizes: Array) -> Array:
    """The score of each rank within each stratum, end to end."""
    if isinstance(scores, str):
        scores = _SCORES[choice("scores", scores, ScoreName)]
    elif not callable(scores):
        names = ", ".join(map(repr, _SCORES))
        raise ValueError(f"scores must be one of {names} or a function of (ranks, n)")
    by_size = {}
    for n in np.unique(sizes):
        values = np.asarray(scores(np.arange(1.0, n + 1), int(n)), float)
        if values.shape != (n,) or not np.isfinite(values).all():
            raise ValueError("scores(ranks, n) must return one finite number for each rank")
        by_size[n] = values
    return np.concatenate([by_size[n] for n in sizes])


def _ranks_within(sizes: Array) -> Array:
    """The ranks themselves, within each stratum."""
    return _scores_by_rank(lambda ranks, n: ranks, sizes)
