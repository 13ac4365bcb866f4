"""Rank tests for partly ordered data (Mondal and Hinrichs 2016; Cao 2009)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core
from .._model import ORDERED_TERMS, Model
from .._options import ALTERNATIVES, choice
from .._typing import Array, Seed
from .._work import Work
from ..formula import _predictor
from ..formula._columns import listing
from ..formula._design import Groups
from ..formula._terms import Observed
from ..order._samplers import Sampler
from ..order._structure import Structure
from ._latent import Side, latent_draws
from ._permutation import NULLS, Permutations
from ._results import Crisp, FuzzyTestResults
from ._scores import INCREASING, KENDALL, LINEAR, QUADRATIC, Form, scores_by_rank, user_form


@dataclass(frozen=True)
class Plan:
    """One test: its statistic, its scores, and its wording."""

    title: str
    label: str
    form: Form
    y: Array
    x: Array
    #: The statistic is shown less the first of these, over the second.
    shown: tuple[float, float] = (0.0, 1.0)


class RankTest(Model):
    """Holds the individuals in a canonical order, by stratum, so that row order cannot matter."""

    _responses = ORDERED_TERMS
    _extras = ("strata", "weights")
    #: The second variable: groups, a covariate, or an order.
    _x: Groups | Array | Structure

    def _prepare(self) -> None:
        data = self._data
        y, x = Structure.of(data.response), self._read_predictor()
        rows = data.repeats()
        if len(rows) < 2:
            raise ValueError(f"{type(self).__name__} needs at least two rows")
        key = x.classes if isinstance(x, Structure) else x.codes if isinstance(x, Groups) else x
        self._rows = rows = rows[np.lexsort((key[rows], y.classes[rows], data.strata.codes[rows]))]
        self._strata = data.strata.codes[rows]
        self._sizes = np.bincount(self._strata)
        if self._sizes.max() < 2:
            raise ValueError("every stratum has a single row, so there is nothing to compare")
        self._y = y.take(rows, self._strata)
        self._x = x.take(rows, self._strata) if isinstance(x, Structure) else x.take(rows)

    def _read_predictor(self) -> Groups | Array | Structure:
        return _predictor.grouping(self._data, type(self).__name__)

    def _predictor_order(self) -> Structure:
        term = self._data.predictor
        if term is None:
            factor = _predictor.single_column(self._data, type(self).__name__)
            term = Observed(factor.values)
        return Structure.of(term)

    def _plan(self) -> Plan:
        raise NotImplementedError

    def _ranks(self) -> Array:
        """Ranks within strata, end to end."""
        return scores_by_rank(lambda ranks, n: ranks, self._sizes)

    def _group_codes(self) -> Array:
        assert isinstance(self._x, Groups)
        return self._x.codes.astype(float)

    def fit(
        self,
        *,
        alternative: str = "two-sided",
        draws: int | str = 10_000,
        sampler: str | Sampler = "auto",
        null: str = "auto",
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
            The null distribution. "auto" is exact where that is cheap, and otherwise a
            four-moment curve or random permutations.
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
        return self._test(
            self._plan(), alternative, draws, sampler, null, Work.of(rng, n_jobs, progress)
        )

    def _test(
        self,
        plan: Plan,
        alternative: str,
        draws: int | str,
        sampler: str | Sampler,
        null: str,
        work: Work,
    ) -> FuzzyTestResults:
        hypothesis, tail = self._hypothesis(
            plan.form, choice("alternative", alternative, ALTERNATIVES)
        )
        latent = Permutations(plan.y, plan.x, self._strata, choice("null", null, NULLS), work)
        sides = (
            Side(plan.y, self._y),
            Side(plan.x, self._x if isinstance(self._x, Structure) else None),
        )
        result = latent_draws(*sides, plan.form.statistic(latent), draws, sampler, work)
        latent_null = plan.form.null(latent)

        y, x = result.mean_y, result.mean_x
        if plan.form.on_ranks:
            y, x = (
                np.unique(mean.round(7), return_inverse=True)[1].astype(float) for mean in (y, x)
            )
        averaged = replace(latent, y=y, x=x, method="auto" if null == "exact" else null)
        value = float(_core.evaluate(plan.form.statistic(averaged), y, x)[0])
        complete = all(side.settled().order is None for side in sides)
        only_ties = all(side.order is None or side.order.is_weak for side in sides)
        crisp = Crisp(
            value,
            latent_null if complete else plan.form.null(averaged),
            0.0 if only_ties else np.nan_to_num(result.layout.error(result.values[:, 0])),
        )
        return FuzzyTestResults(
            self,
            title=plan.title,
            label=plan.label,
            hypothesis=hypothesis,
            alternative=tail,
            draws=result,
            null=latent_null,
            crisp=crisp,
            shown=plan.shown,
        )

    def _hypothesis(self, form: Form, alternative: str) -> tuple[str, str]:
        return describe_alternative(
            self._x if isinstance(self._x, Groups) else None, alternative, form.upper_tail
        )


def describe_alternative(
    groups: Groups | None, alternative: str, upper_tail: bool
) -> tuple[str, str]:
    """The alternative in words, and the tail of the statistic that it stands for."""
    if upper_tail:
        if alternative != "two-sided":
            raise ValueError(
                "a test of several groups or terms has no direction; leave alternative='two-sided'"
            )
        return "the groups differ", "greater"
    if groups is not None and len(groups.labels) == 2:
        relation = {
            "two-sided": "differs from",
            "greater": "is larger than",
            "less": "is smaller than",
        }
        return (
            f"{alternative}: {groups.labels[1]} {relation[alternative]} {groups.labels[0]}",
            alternative,
        )
    direction = {"two-sided": "any", "greater": "a positive", "less": "a negative"}[alternative]
    return f"{alternative}: {direction} association", alternative


class PosetSpearman(RankTest):
    """Spearman's rank correlation, when either variable is only partly ordered.

    The formula is ``y ~ x``, where each side is a column, ``Interval``, ``Surv``, ``Dominance``
    or ``Order``. Ties are unknown order. It honours ``strata()`` and whole-number weights.

    Examples
    --------
    >>> flies = lr.datasets.load_flies()
    >>> formula = "preference ~ Dominance(a1, a2, a3, a4, a5, a6, a7, a8)"
    >>> test = lr.PosetSpearman.from_formula(formula, flies).fit(alternative="greater", draws="all")
    >>> round(test.statistic, 4), round(test.decision(0.05), 4)
    (0.4793, 0.5626)
    """

    _predictors = ORDERED_TERMS

    def _read_predictor(self) -> Structure:
        return self._predictor_order()

    def _plan(self) -> Plan:
        ranks, n = self._ranks(), self._sizes.astype(float)
        shown = n @ (n + 1) ** 2 / 4, n @ (n**2 - 1) / 12
        return Plan("Fuzzy Spearman test", "rho", LINEAR, ranks, ranks, shown)


class PosetKendall(RankTest):
    """Kendall's tau, when either variable is only partly ordered.

    The formula is as for :class:`PosetSpearman`. The crisp p-value tests tau between the mean
    ranks.

    Examples
    --------
    >>> test = lr.PosetKendall([1, 2, 2, 4, 5], [1, 2, 3, 4, 5]).fit(draws="all")
    >>> round(test.statistic, 2)
    0.9
    """

    _predictors = ORDERED_TERMS

    def _read_predictor(self) -> Structure:
        return self._predictor_order()

    def _plan(self) -> Plan:
        places, n = np.arange(float(len(self._rows))), self._sizes.astype(float)
        shown = (n.sum() ** 2 - n @ n) / 2, n @ (n - 1) / 2
        return Plan("Fuzzy Kendall test", "tau", KENDALL, places, places, shown)


class PosetWilcoxon(RankTest):
    """The Wilcoxon-Mann-Whitney test of two groups, for a partly ordered response.

    The formula is ``Interval(left, right) ~ group``, or any other ordered response. The statistic
    is the second level's U. With ``strata()`` it is van Elteren's test, shown as z.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> model = lr.PosetWilcoxon.from_formula("Interval(left, right) ~ treatment", df)
    >>> round(model.fit(alternative="less", rng=1).decision(0.05), 1)
    0.9
    """

    def _read_predictor(self) -> Groups:
        groups = _predictor.grouping(self._data, "PosetWilcoxon")
        if len(groups.labels) != 2:
            raise ValueError(
                f"PosetWilcoxon compares two groups, but {groups.name!r} has "
                f"{len(groups.labels):,} "
                f"({listing(groups.labels)}); use PosetKruskal, or subset= to keep two"
            )
        return groups

    def _plan(self) -> Plan:
        second = self._group_codes()
        if len(self._sizes) > 1:
            return standardised(
                "Fuzzy van Elteren test",
                scores_by_rank("wilcoxon", self._sizes),
                second,
                self._strata,
            )
        shown = second.sum() * (second.sum() + 1) / 2, 1.0
        return Plan("Fuzzy Wilcoxon rank-sum test", "U", LINEAR, self._ranks(), second, shown)


class PosetKruskal(RankTest):
    """The Kruskal-Wallis test of several groups, for a partly ordered response.

    The formula is as for :class:`PosetWilcoxon`.

    Examples
    --------
    >>> test = lr.PosetKruskal.from_formula("rank ~ group", lr.datasets.load_siegel()).fit()
    >>> round(test.statistic, 2), round(test.pvalue, 3)
    (6.41, 0.031)
    """

    def _plan(self) -> Plan:
        scores = scores_by_rank("wilcoxon", self._sizes)
        return Plan("Fuzzy Kruskal-Wallis test", "H", QUADRATIC, scores, self._group_codes())


def standardised(title: str, y: Array, x: Array, strata: Array) -> Plan:
    mean, variance, *_ = Permutations(y, x, strata, "auto", Work.of(0)).linear_cumulants()
    if variance == 0:
        raise ValueError(
            "the scores or the predictor are constant within strata, so there is nothing to test"
        )
    return Plan(title, "z", LINEAR, y, x, (mean, np.sqrt(variance)))


class PosetRankTest(RankTest):
    """A rank test with chosen scores, or with any statistic, for partly ordered data.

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

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> model = lr.PosetRankTest.from_formula("Interval(left, right) ~ treatment", df)
    >>> bool(model.fit(scores="logrank", rng=1).pvalue < 0.02)
    True
    """

    _predictors = ORDERED_TERMS
    _dummies = True

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        scores: Any = None,
        statistic: Any = None,
        **options: Any,
    ) -> None:
        self._choice = scores, statistic
        super().__init__(endog, exog, **options)

    def _read_predictor(self) -> Groups | Array | Structure:
        if self._data.predictor is not None:
            return self._predictor_order()
        if _predictor.is_grouping(self._data, "PosetRankTest"):
            return _predictor.grouping(self._data, "PosetRankTest")
        return _predictor.covariate(self._data, "PosetRankTest")

    def fit(
        self,
        *,
        scores: Any = None,
        statistic: Any = None,
        alternative: str = "two-sided",
        draws: int | str = 10_000,
        sampler: str | Sampler = "auto",
        null: str = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FuzzyTestResults:
        """Run the test. `scores` or `statistic` given here replace those of the model.

        The other options are those of :meth:`PosetWilcoxon.fit`.
        """
        if scores is None and statistic is None:
            scores, statistic = self._choice
        if scores is not None and statistic is not None:
            raise ValueError("give either scores= or statistic=, not both")
        model: RankTest = self
        if callable(statistic):
            plan = self._user_plan(statistic)
        elif statistic is not None:
            choice("statistic", statistic, ("longest-increasing",))
            model, places = PosetKendall(self._data), np.arange(float(len(self._rows)))
            plan = Plan(
                "Fuzzy longest increasing subsequence test", "length", INCREASING, places, places
            )
        else:
            plan = self._score_plan("wilcoxon" if scores is None else scores)
        results = model._test(
            plan, alternative, draws, sampler, null, Work.of(rng, n_jobs, progress)
        )
        results.model = self
        return results

    def _score_plan(self, scores: Any) -> Plan:
        y, x = scores_by_rank(scores, self._sizes), self._x
        title = f"Fuzzy rank test with {scores if isinstance(scores, str) else 'given'} scores"
        if isinstance(x, Structure):
            return standardised(title, y, y, self._strata)
        if not isinstance(x, Groups):
            return standardised(title, y, (x - x.min()) / np.ptp(x), self._strata)
        if len(x.labels) == 2:
            return standardised(title, y, self._group_codes(), self._strata)
        return Plan(title, "chi-squared", QUADRATIC, y, self._group_codes())

    def _user_plan(self, function: Callable[[Array, Array], Any]) -> Plan:
        title, ranks = "Fuzzy rank test with a given statistic", self._ranks()
        back = np.argsort(self._rows, kind="stable")
        if isinstance(self._x, Structure):
            return Plan(
                title, "statistic", user_form(lambda y, x: function(y[back], x[back])), ranks, ranks
            )
        values = (self._x.codes if isinstance(self._x, Groups) else self._x)[back]
        values.flags.writeable = False
        # The kernel permutes row numbers, so that it is the ranks that move in the user's eyes.
        form = user_form(lambda y, rows: function(y[np.argsort(rows)][back], values))
        return Plan(title, "statistic", form, ranks, np.arange(float(len(ranks))))
