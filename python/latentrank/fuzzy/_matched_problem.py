"""The problem of two ranked groups that meet only in pairs, and the result of its sign test."""

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .. import _core
from .._base.aliases import Array
from .._base.numbers import rankable
from .._base.options import generator
from .._base.rows import refuse_rows
from .._base.storage import Savable
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference._pvalue import FuzzyPValue
from ..order._poset import Poset
from ._matchings import Matching, opponents

MAX_PAIRS = 300


@dataclass(frozen=True, eq=False)
class MatchedProblem:
    #: For each member of x, from the weakest: the rank from 0 of its opponent, and whether y won.
    against: Array
    wins: Array
    poset: Poset

    @classmethod
    def of(cls, data: ModelData, matching: Matching) -> Self:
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
        return cls(against, wins, _known_order(against, wins))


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
