"""Why a rank likelihood has no maximum, or more than one."""

import numpy as np

from .._base.aliases import Array
from ..likelihood._separation import extreme_direction, rising_along_pairs
from ..order._structure import Structure
from ._items import Items
from ._problem import RankLikelihoodProblem

#: So many rows are tried first: if a ranking is extreme, so is any part in which all columns vary.
_PART = 2_000


def refuse_unconnected(problem: RankLikelihoodProblem) -> None:
    for items in Items.each_of(problem.data.design, problem.rankings):
        if reason := items.unconnected():
            raise ValueError(
                f"{reason}; fit them apart or remove them, "
                "or use method='exact' with a normal prior="
            )


def one_sided_items(problem: RankLikelihoodProblem) -> str | None:
    factors = Items.each_of(problem.data.design, problem.rankings)
    return "; ".join(filter(None, (items.one_sided() for items in factors))) or None


def extremeness(problem: RankLikelihoodProblem) -> str | None:
    """A sentence that names what orders the rows without error, if anything does."""
    cause = one_sided_items(problem) if problem.is_stratified else None
    if cause is None:
        direction = _direction(problem)
        if direction is None:
            return None
        involved = problem.whitened.involved(direction)
        cause = one_sided_items(problem) or f"{involved} orders the rows without error"
    return f"the ranking is extreme: {cause}, so the rank likelihood has no finite maximum"


def _direction(problem: RankLikelihoodProblem) -> Array | None:
    order, z = problem.order, problem.whitened.matrix
    if order.closure is not None:
        rankings = problem.rankings
        pairs = np.vstack([_covers(problem, number) for number in range(len(rankings))])
        return rising_along_pairs(z, *rankings.rows[pairs].T)
    if problem.is_stratified:
        strata = problem.data.strata.codes
        return extreme_direction(order.take(np.arange(len(z)), strata), z, strata)
    rows = np.arange(0, len(z), len(z) // _PART + 1)
    if len(rows) < len(z) / 4 and order.is_weak:
        part, design = order.take(rows), z[rows] - z[rows].mean(axis=0)
        varies = part.first.any() and np.linalg.matrix_rank(design, tol=1e-3) == z.shape[1]
        if varies and extreme_direction(part, design) is None:
            return None
    return extreme_direction(order, z)


def _covers(problem: RankLikelihoodProblem, number: int) -> Array:
    """The pairs of units in one ranking of which the second lies directly above the first."""
    rankings = problem.rankings
    start, stop = rankings.starts[number : number + 2]
    intervals = Structure(rankings.first[start:stop], rankings.last[start:stop])
    return start + rankings.general.get(number, intervals).native.covers()
