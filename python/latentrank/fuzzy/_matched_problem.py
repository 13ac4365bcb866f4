"""The problem of two ranked groups that meet only in pairs, and its Wilcoxon test."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .. import _core
from .._base.aliases import Alternative, Array, DrawCount
from .._base.numbers import rankable
from .._base.options import check_cells, choice, generator, whole_number
from .._base.rows import refuse_rows
from .._base.storage import Savable
from .._base.summary import pvalue_text
from .._base.work import Work
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference._alternatives import directed
from ..inference._fuzzy_test import Crisp, Display, FuzzyTestFit, far_quartile, fuzzy_test
from ..inference._latent import Side, latent_draws
from ..inference._pvalue import FuzzyPValue, randomised_pvalue
from ..inference.nulls._forms import LINEAR
from ..inference.nulls._null import counting_null
from ..inference.nulls._permutation import Permutations
from ..order._poset import Poset, structure_of
from ..order._samplers import SamplerOption
from ._matchings import Matching, design_null, mean_rank_sum, opponents, wins_law

MAX_PAIRS = 300


@dataclass(frozen=True, eq=False)
class MatchedProblem:
    data: ModelData
    matching: Matching
    #: For each member of x, from the weakest: the rank from 0 of its opponent, and whether y won.
    against: Array
    wins: Array
    poset: Poset

    @classmethod
    def of(cls, data: ModelData, matching: Matching) -> MatchedProblem:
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
        if matching != "random":
            expected = opponents(matching, len(data), generator(0))[x_ranks]
            problem = f"the ranks do not follow matching={matching!r}"
            refuse_rows(outcome.index, expected != y_ranks, problem, "check the design")
        by_x = np.argsort(x_ranks)
        against = y_ranks[by_x]
        wins = outcome.values[by_x] == 1
        return cls(data, matching, against, wins, _known_order(against, wins))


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


def matched_sign_test(problem: MatchedProblem, alternative: Alternative) -> SignTest:
    choice("alternative", alternative, Alternative)
    wins = int(problem.wins.sum())
    null = counting_null(wins_law(problem.matching, len(problem.wins)))
    pvalue, _ = null.pvalue(wins, alternative)
    return SignTest(wins, pvalue, randomised_pvalue(wins, null, alternative))


def matched_wilcoxon(
    problem: MatchedProblem,
    alternative: Alternative,
    draws: DrawCount,
    sampler: SamplerOption,
    simulations: int,
    work: Work,
) -> FuzzyTestFit:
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
    permutations = Permutations(ranks, in_y, np.zeros(2 * n, int), "auto", work)
    null = LINEAR.null_at(permutations, far_quartile(drawn, n * (2 * n + 1) / 2))
    mean = float(mean_rank_sum(problem.against[None], problem.wins[None])[0])
    crisp = Crisp(mean, design_null(problem.matching, n, simulations, work.seed()))
    title = f"Fuzzy Wilcoxon test under {problem.matching} matching"
    display = Display(title, "U", centre=n * (n + 1) / 2)
    fit = fuzzy_test(problem.data, display, hypothesis, drawn, null, crisp)

    signs = matched_sign_test(problem, alternative)
    line = f"y won {signs.statistic} of {n}, exact p-value {pvalue_text(signs.pvalue)}"
    return replace(fit, facts=fit.facts | {"Sign test": line})
