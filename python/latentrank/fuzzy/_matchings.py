"""Cao's (2009, chapter 5) ways of pairing two ranked groups, and the null laws that they imply."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from .._base.aliases import Array, Column, Seed
from .._base.columns import as_series
from .._base.numbers import finite_numbers
from .._base.options import choice, generator
from ..inference.nulls._null import Discrete, Null, fair_coins

Matching: TypeAlias = Literal["random", "ordered", "reverse"]
#: How many simulations of a design are held in memory at once.
_BATCH = 2_000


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
