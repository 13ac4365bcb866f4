"""Cao's (2009, chapter 5) designs: two groups, each ranked, compared only in pairs."""

import itertools
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from .. import _core
from .._base.aliases import Alternative, Array, Column, DrawCount, Seed
from .._base.columns import as_series
from .._base.numbers import finite_numbers, rankable
from .._base.options import check_cells, choice, generator, whole_number
from .._base.rows import refuse_rows
from .._base.storage import Savable
from .._base.summary import pvalue_text
from .._base.work import Work
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference._fuzzy_test import Crisp, Display, FuzzyTestResults, far_quartile, fuzzy_test
from ..inference._hypothesis import directed
from ..inference._latent import Side, latent_draws
from ..inference._model import Model
from ..inference._pvalue import FuzzyPValue
from ..inference.nulls._linear import LinearTest
from ..inference.nulls._null import Discrete, Null, counting_null, fair_coins
from ..order._poset import Poset, structure_of
from ..order._samplers import SamplerOption

Matching: TypeAlias = Literal["random", "ordered", "reverse"]
#: How many simulations of a design are held in memory at once.
_BATCH = 2_000
MAX_PAIRS = 300


@dataclass(frozen=True, eq=False)
class MatchedProblem:
    #: For each member of x, from the weakest: the rank from 0 of its opponent, and whether y won.
    against: Array
    wins: Array
    poset: Poset


@dataclass(frozen=True)
class SignTest(Savable):
    """The sign test of a matched comparison, with its exact null.

    Attributes
    ----------
    statistic : int
        The number of pairs that y won.
    pvalue : float
        The conventional p-value.
    fuzzy_pvalue : FuzzyPValue
        Its ``cdf(alpha)`` is the randomised decision at level alpha.
    """

    statistic: int
    pvalue: float
    fuzzy_pvalue: FuzzyPValue


class MatchedComparison(Model[MatchedProblem]):
    r"""Compares two groups when each is ranked within itself and only pairs meet (Cao 2009).

    The formula is ``y_wins ~ x_rank + y_rank``, with one row a pair: whether y's member won, and
    each member's rank or score within its own group.

    Parameters
    ----------
    endog, exog : array_like
        The outcomes, and the two columns of ranks.
    matching : {"random", "ordered", "reverse"}
        How the pairs were formed. The null distributions depend on it.
    **options
        ``missing``.

    See Also
    --------
    match_groups : Makes such data from two samples.
    PosetWilcoxon : For an order that does not depend on the groups.

    Notes
    -----
    The two rankings and the winners give a partial order on all :math:`2n` members. In each
    complete ordering that fits it the statistic is

    .. math:: U = \#\{(i, j) : x_i < y_j\}.

    The tests assume that under the null all members are independent draws from one continuous
    law, that the stronger member of a pair always wins, and that `matching` is how the pairs were
    formed.

    References
    ----------
    - Cao (2009), A Random-Linear-Extension Test Based on Classic Nonparametric Procedures,
      chapter 5.

    Examples
    --------
    >>> pairs = lr.match_groups([1, 2, 4, 6, 8], [3, 5, 7, 9, 10], matching="ordered")
    >>> formula = "y_wins ~ x_rank + y_rank"
    >>> model = lr.MatchedComparison.from_formula(formula, pairs, matching="ordered")
    >>> round(model.sign_test(alternative="greater").pvalue, 4)
    0.1667
    """

    _responses = (Exact,)

    def __init__(self, endog: Any, exog: Any = None, *, matching: Matching, **options: Any) -> None:
        self._matching = choice("matching", matching, Matching)
        super().__init__(endog, exog, **options)

    def _pose(self, data: ModelData) -> MatchedProblem:
        outcome, factors = data.response, data.design.factors
        assert isinstance(outcome, Exact)
        two_terms = [len(term) for term in data.design.terms] == [1, 1]
        if not two_terms or any(factor.values.ndim > 1 for factor in factors):
            raise ValueError("MatchedComparison needs the formula 'y_wins ~ x_rank + y_rank'")
        if len(data) > MAX_PAIRS:
            raise _core.LimitError(f"{len(data):,} pairs are past the limit of {MAX_PAIRS}")
        miscoded = ~np.isin(outcome.values, (0, 1))
        refuse_rows(
            outcome.index, miscoded, f"{outcome.name!r} is not 0 or 1", "code a win for y as 1"
        )

        x_ranks, y_ranks = (_ranks(factor.values) for factor in factors)
        if self._matching != "random":
            expected = opponents(self._matching, len(data), generator(0))[x_ranks]
            problem = f"the ranks do not follow matching={self._matching!r}"
            refuse_rows(outcome.index, expected != y_ranks, problem, "check the design")
        by_x = np.argsort(x_ranks)
        against = y_ranks[by_x]
        wins = outcome.values[by_x] == 1
        return MatchedProblem(against, wins, _known_order(against, wins))

    @property
    def poset(self) -> Poset:
        """The known order, in which ``"x1"`` is the weakest member of x."""
        return self._problem.poset

    def sign_test(self, *, alternative: Alternative = "two-sided") -> SignTest:
        """The sign test, whose null is binomial, uniform or hypergeometric by the matching.

        Parameters
        ----------
        alternative : {"two-sided", "greater", "less"}
            "greater" means that y is stronger.

        Returns
        -------
        SignTest
            The number of wins and its p-values.
        """
        choice("alternative", alternative, Alternative)
        wins = int(self._problem.wins.sum())
        null = counting_null(wins_law(self._matching, len(self._problem.wins)))
        test = Crisp(wins, null, alternative)
        return SignTest(wins, test.pvalue.value, test.randomised())

    def fit(
        self,
        *,
        alternative: Alternative = "two-sided",
        draws: DrawCount = 10_000,
        sampler: SamplerOption = "auto",
        simulations: int = 10_000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FuzzyTestResults:
        """Run the Wilcoxon test over the complete orderings that fit the results.

        The known order depends on the group, so labels cannot be permuted. The crisp p-value
        compares the mean U with its values in simulations of the design.

        Parameters
        ----------
        alternative, draws, sampler, rng, n_jobs, progress
            As for :meth:`PosetWilcoxon.fit`. "greater" means that y is stronger.
        simulations : int
            The number of simulations of the design.

        Returns
        -------
        FuzzyTestResults
            The statistic is the Mann-Whitney U of y.
        """
        work = Work.of(rng, n_jobs, progress)
        problem = self._problem
        n = len(problem.wins)
        hypothesis = directed(
            alternative,
            differs="y differs from x",
            greater="y is stronger than x",
            less="y is weaker than x",
        )
        simulations = whole_number("simulations", simulations)
        check_cells("the simulations", simulations * n, "use fewer")

        ranks = np.arange(1.0, 2 * n + 1)
        in_y = np.repeat([0.0, 1.0], n)
        sides = Side(ranks, structure_of(problem.poset)), Side(in_y)
        drawn = latent_draws(*sides, _core.linear_statistic(2 * n), draws, sampler, work)
        test = LinearTest(ranks, in_y, np.zeros(2 * n, int), "auto", work)
        null = test.null(far_quartile(drawn, n * (2 * n + 1) / 2))
        mean = float(mean_rank_sum(problem.against[None], problem.wins[None])[0])
        crisp = Crisp(mean, design_null(self._matching, n, simulations, work.seed()), alternative)
        title = f"Fuzzy Wilcoxon test under {self._matching} matching"
        display = Display(title, "U", centre=n * (n + 1) / 2)
        fit = fuzzy_test(self._data, display, hypothesis, drawn, null, crisp)

        signs = self.sign_test(alternative=alternative)
        line = f"y won {signs.statistic} of {n}, exact p-value {pvalue_text(signs.pvalue)}"
        return FuzzyTestResults(self, replace(fit, facts=fit.facts | {"Sign test": line}))


def opponents(
    matching: Matching, n: int, rng: np.random.Generator, shape: tuple[int, ...] = ()
) -> Array:
    """For each member of x, from the weakest, the rank from 0 of its opponent in y."""
    ranks = np.broadcast_to(np.arange(n), (*shape, n))
    if matching == "random":
        return rng.permuted(ranks, axis=-1)
    return ranks if matching == "ordered" else ranks[..., ::-1]


def match_groups(x: Column, y: Column, *, matching: Matching, rng: Seed = None) -> pd.DataFrame:
    """What a matched comparison would show of two samples: ranks within groups, and winners.

    Parameters
    ----------
    x, y : array_like
        Two samples of one size, without ties.
    matching : {"random", "ordered", "reverse"}
        Pair at random, the i-th smallest with the i-th smallest, or with the i-th largest.
    rng : int or Generator, optional
        The seed of a random matching.

    Returns
    -------
    DataFrame
        One row a pair, with ``y_wins``, ``x_rank`` and ``y_rank``, for :class:`MatchedComparison`.

    Examples
    --------
    >>> lr.match_groups([1, 4, 6], [2, 3, 9], matching="ordered")
       y_wins  x_rank  y_rank
    0    True       1       1
    1   False       2       2
    2    True       3       3
    """
    first = np.sort(finite_numbers(as_series(x, "x")))
    second = np.sort(finite_numbers(as_series(y, "y")))
    both = np.r_[first, second]
    if len(first) != len(second) or np.isnan(both).any() or len(np.unique(both)) < len(both):
        raise ValueError("x and y must have the same size, with no missing values and no ties")
    against = opponents(choice("matching", matching, Matching), len(first), generator(rng))
    return pd.DataFrame(
        {
            "y_wins": second[against] > first,
            "x_rank": np.arange(1, len(first) + 1),
            "y_rank": against + 1,
        }
    )


def mean_rank_sum(against: Array, wins: Array) -> Array:
    """The mean Mann-Whitney U of y over all extensions, for each row of a batch of outcomes.

    An extension is a rising sequence that gives, for each x, the number of y below it. A pair's
    outcome bounds that number from one side.
    """
    n = against.shape[-1]
    below = np.arange(n + 1)
    ways = np.zeros((len(against), n + 1))
    total = np.zeros_like(ways)
    ways[:, 0] = 1
    for i in range(n):
        allowed = (below <= against[:, [i]]) == wins[:, [i]]
        ways = np.cumsum(ways, axis=1) * allowed
        total = np.cumsum(total, axis=1) * allowed + ways * (n - below)
    return total.sum(axis=1) / ways.sum(axis=1)


def design_null(matching: Matching, n: int, simulations: int, seed: int) -> Null:
    """The law of the mean U when both groups come from one distribution."""
    rng = np.random.default_rng(seed)
    means = []
    for done in range(0, simulations, _BATCH):
        size = min(_BATCH, simulations - done)
        x, y = np.sort(rng.random((2, size, n)), axis=-1)
        against = opponents(matching, n, rng, (size,))
        wins = np.take_along_axis(y, against, axis=1) > x
        means.append(mean_rank_sum(against, wins))
    description = f"Monte Carlo, from {simulations:,} simulations of the design"
    return Discrete(np.concatenate(means), None, description, simulations)


def wins_law(matching: Matching, n: int) -> Array:
    """The exact null law of the number of pairs that y wins."""
    if matching == "random":
        return fair_coins(n)
    if matching == "ordered":
        return np.full(n + 1, 1 / (n + 1))
    return stats.hypergeom.pmf(np.arange(n + 1), 2 * n, n, n)


def _ranks(column: pd.Series) -> Array:
    """From 0."""
    values = rankable(column)
    tied = pd.Series(values).duplicated(keep=False).to_numpy()
    refuse_rows(column.index, tied, f"{column.name!r} has ties", "each group must be fully ranked")
    return values.argsort().argsort()


def _known_order(against: Array, wins: Array) -> Poset:
    xs = [f"x{rank + 1}" for rank in range(len(wins))]
    ys = [f"y{rank + 1}" for rank in range(len(wins))]
    relations = [*itertools.pairwise(xs), *itertools.pairwise(ys)]
    for x, opponent, y_won in zip(xs, against, wins, strict=True):
        relations.append((x, ys[opponent]) if y_won else (ys[opponent], x))
    return Poset.from_relations(relations, xs + ys)
