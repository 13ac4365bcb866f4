"""Cao's (2009, chapter 5) designs: two groups, each ranked, compared only in pairs."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .. import _core
from .._model import Model
from .._options import ALTERNATIVES, check_cells, choice, generator, whole_number
from .._summary import pvalue_text
from .._typing import Array, Column, Seed
from .._work import Work
from ..formula._columns import as_series, finite_numbers, ordered_values, refuse_rows
from ..formula._terms import Observed
from ..order._draws import Layout
from ..order._poset import Poset
from ..order._samplers import Sampler
from ._latent import Side, latent_draws
from ._nulls import Discrete, Null
from ._permutation import Permutations
from ._pvalue import FuzzyPValue
from ._results import Crisp, FuzzyTestResults
from ._signs import counting_null, fair_coins

MATCHINGS = ("random", "ordered", "reverse")
MAX_PAIRS = 300


def _opponents(
    matching: str, n: int, rng: np.random.Generator, shape: tuple[int, ...] = ()
) -> Array:
    """For each member of x, from the weakest, the rank from 0 of its opponent in y."""
    ranks = np.broadcast_to(np.arange(n), (*shape, n))
    if matching == "random":
        return rng.permuted(ranks, axis=-1)
    return ranks if matching == "ordered" else ranks[..., ::-1]


def match_groups(x: Column, y: Column, *, matching: str, rng: Seed = None) -> pd.DataFrame:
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
    first, second = (
        np.sort(finite_numbers(as_series(v, name))) for name, v in (("x", x), ("y", y))
    )
    both = np.r_[first, second]
    if len(first) != len(second) or np.isnan(both).any() or len(np.unique(both)) < len(both):
        raise ValueError("x and y must have the same size, with no missing values and no ties")
    against = _opponents(choice("matching", matching, MATCHINGS), len(first), generator(rng))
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
    ways, total = np.zeros((2, len(against), n + 1))
    ways[:, 0] = 1
    for i in range(n):
        allowed = (below <= against[:, [i]]) == wins[:, [i]]
        ways = np.cumsum(ways, axis=1) * allowed
        total = np.cumsum(total, axis=1) * allowed + ways * (n - below)
    return total.sum(axis=1) / ways.sum(axis=1)


def _design_null(matching: str, n: int, draws: int, seed: int) -> Null:
    rng, means = np.random.default_rng(seed), []
    for size in np.diff(np.r_[0:draws:2000, draws]):
        x, y = np.sort(rng.random((2, size, n)), axis=-1)
        against = _opponents(matching, n, rng, (size,))
        means.append(mean_rank_sum(against, np.take_along_axis(y, against, 1) > x))
    return Discrete(
        np.concatenate(means), None, f"Monte Carlo, from {draws:,} simulations of the design", draws
    )


def wins_law(matching: str, n: int) -> Array:
    """The exact null law of the number of pairs that y wins."""
    if matching == "random":
        return fair_coins(n)
    if matching == "ordered":
        return np.full(n + 1, 1 / (n + 1))
    return stats.hypergeom.pmf(np.arange(n + 1), 2 * n, n, n)


@dataclass(frozen=True)
class SignTest:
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


class MatchedComparison(Model):
    """Compares two groups when each is ranked within itself and only pairs meet (Cao 2009).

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

    Examples
    --------
    >>> pairs = lr.match_groups([1, 2, 4, 6, 8], [3, 5, 7, 9, 10], matching="ordered")
    >>> formula = "y_wins ~ x_rank + y_rank"
    >>> model = lr.MatchedComparison.from_formula(formula, pairs, matching="ordered")
    >>> round(model.sign_test(alternative="greater").pvalue, 4)
    0.1667
    """

    _responses = (Observed,)
    _extras = ()

    def __init__(self, endog: Any, exog: Any = None, *, matching: str, **options: Any) -> None:
        self._matching = choice("matching", matching, MATCHINGS)
        super().__init__(endog, exog, **options)

    def _prepare(self) -> None:
        data, n = self._data, len(self._data)
        assert isinstance(data.response, Observed)
        index, outcomes = data.response._index, data.response._values
        if [len(term) for term in data.design.terms] != [1, 1] or any(
            f.values.ndim > 1 for f in data.design.factors
        ):
            raise ValueError("MatchedComparison needs the formula 'y_wins ~ x_rank + y_rank'")
        if n > MAX_PAIRS:
            raise _core.LimitError(f"{n:,} pairs are past the limit of {MAX_PAIRS}")
        refuse_rows(
            index,
            ~np.isin(outcomes, (0, 1)),
            f"{data.response._name!r} is not 0 or 1",
            "code a win for y as 1",
        )
        ranks = []
        for factor in data.design.factors:
            values = pd.Series(ordered_values(factor.values))
            tied = values.duplicated(keep=False).to_numpy()
            refuse_rows(
                index, tied, f"{factor.values.name!r} has ties", "each group must be fully ranked"
            )
            ranks.append(values.to_numpy().argsort().argsort())
        if self._matching != "random":
            expected = _opponents(self._matching, n, generator(0))[ranks[0]]
            refuse_rows(
                index,
                expected != ranks[1],
                f"the ranks do not follow matching={self._matching!r}",
                "check the design",
            )
        order = np.argsort(ranks[0])
        self._against, self._wins = ranks[1][order], outcomes[order] == 1
        xs, ys = ([f"{group}{rank + 1}" for rank in range(n)] for group in "xy")
        results = [
            (x, ys[j]) if won else (ys[j], x)
            for x, j, won in zip(xs, self._against, self._wins, strict=True)
        ]
        #: The known order; ``"x1"`` is the weakest member of x.
        self.poset = Poset.from_relations(
            [*itertools.pairwise(xs), *itertools.pairwise(ys), *results], xs + ys
        )

    def sign_test(self, *, alternative: str = "two-sided") -> SignTest:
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
        wins, null = int(self._wins.sum()), counting_null(wins_law(self._matching, len(self._wins)))
        choice("alternative", alternative, ALTERNATIVES)
        fuzzy = FuzzyPValue._of(np.array([wins]), null, alternative, Layout(complete=True))
        return SignTest(wins, null.pvalue(wins, alternative)[0], fuzzy)

    def fit(
        self,
        *,
        alternative: str = "two-sided",
        draws: int | str = 10_000,
        sampler: str | Sampler = "auto",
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
        n, work = len(self._wins), Work.of(rng, n_jobs, progress)
        signs = self.sign_test(alternative=alternative)
        check_cells("the simulations", whole_number("simulations", simulations) * n, "use fewer")
        ranks, in_y = np.arange(1.0, 2 * n + 1), np.repeat([0.0, 1.0], n)
        result = latent_draws(
            Side(ranks, self.poset._structure),
            Side(in_y),
            _core.linear_statistic(2 * n),
            draws,
            sampler,
            work,
        )
        mean = float(mean_rank_sum(self._against[None], self._wins[None])[0])
        relation = {
            "two-sided": "differs from",
            "greater": "is stronger than",
            "less": "is weaker than",
        }
        results = FuzzyTestResults(
            self,
            title=f"Fuzzy Wilcoxon test under {self._matching} matching",
            label="U",
            hypothesis=f"{alternative}: y {relation[alternative]} x",
            alternative=alternative,
            draws=result,
            null=Permutations(ranks, in_y, np.zeros(2 * n, int), "auto", work).linear(),
            crisp=Crisp(mean, _design_null(self._matching, n, int(simulations), work.seed())),
            shown=(n * (n + 1) / 2, 1.0),
        )
        results._facts["Sign test"] = (
            f"y won {signs.statistic} of {n}, exact p-value {pvalue_text(signs.pvalue)}"
        )
        return results
