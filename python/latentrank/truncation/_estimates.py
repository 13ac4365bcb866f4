"""Monte Carlo estimates of a permanent, each with a check that its error can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from .. import _core
from .._base.aliases import Array
from .._base.work import Work
from ..order._diagnostics import problem_of_weights
from ..order._samplers import Source
from ._bands import Band
from ._proposals import cv2_of, log_weights, matching, sinkhorn

#: Weights that all agree are no proof of an exact answer.
_LEAST_CV2 = 1e-6
_POPULATIONS = 16
#: The standard deviation of the populations' log estimates: that aimed at, and the most at which
#: their mean is near enough to normal for its error to hold.
_AIMED_SPREAD = 0.6
_MAX_SPREAD = 0.9
#: Populations grow unasked up to this many draws times entries, which take about a minute.
_BUDGET = 1.5e9
#: Belief propagation costs this many times as much, and is tried up to so many entries a row.
_BELIEF_COST = 20
_MAX_BELIEF_ENTRIES = 30
#: The most bytes of one population.
_MAX_BYTES = 250_000_000


@dataclass(frozen=True)
class PermanentEstimate:
    log_value: float
    relative_error: float
    method: str
    description: str
    draws: int
    #: That of the weights; with resampling, that at which lone draws would have the same error.
    cv2: float
    dead_ends: float
    #: Why it cannot be trusted and what to do, or nothing.
    doubt: str


def by_weights(source: Source, n: int, draws: int, work: Work) -> PermanentEstimate:
    """The mean weight of independent draws."""
    with work.bar("draws", draws) as progress:
        logs = log_weights(source, n, draws, work, progress)
    cv2 = cv2_of(logs)
    doubt = problem_of_weights(draws, max(draws / (1 + cv2), 1e-9))
    if doubt:
        doubt += ", so the estimate and its error cannot be trusted; use proposal='auto'"
    return PermanentEstimate(
        log_value=float(special.logsumexp(logs)) - math.log(draws),
        relative_error=math.sqrt(max(cv2, _LEAST_CV2) / (draws - 1)),
        method=source.name,
        description=source.description,
        draws=draws,
        cv2=cv2,
        dead_ends=float(np.isinf(logs).mean()),
        doubt=doubt,
    )


def by_populations(band: Band, draws: int, work: Work) -> PermanentEstimate:
    """The mean of independent populations, in which copies of good draws replace poor ones.

    Until the populations agree or the budget is spent, their members are multiplied. If they are
    far apart and the matrix is sparse, they first change to filling it by belief propagation.
    """
    matrix = band.matrix.toarray()
    n = len(matrix)
    scaled = np.maximum(sinkhorn(matrix), 1e-100 * (matrix > 0))
    # Scaling rows and columns multiplies every permutation by one factor, so any of them gives it.
    cells = np.arange(n), matching(matrix > 0)
    log_scale = float(np.sum(np.log(matrix[cells]) - np.log(scaled[cells])))
    rows = sparse.csr_array(scaled)

    by_beliefs = False
    while True:
        logs, draws = _population_logs(rows, by_beliefs, draws, work)
        died = np.isinf(logs)
        spread = np.inf if died.any() else float(logs.std(ddof=1))
        if spread <= _AIMED_SPREAD:
            break
        if spread > _MAX_SPREAD and not by_beliefs and rows.nnz <= _MAX_BELIEF_ENTRIES * n:
            by_beliefs = True
            draws //= 8
            continue
        cost = draws * rows.nnz * (_BELIEF_COST if by_beliefs else 1)
        growth = min(2 * (spread / _AIMED_SPREAD) ** 2, 8, _BUDGET / cost)
        if growth < 2:
            break
        draws = int(draws * growth)

    # The populations may agree because all have missed the same rare choice.
    relative_error = math.sqrt(max(cv2_of(logs) / (len(logs) - 1), 1 / draws))
    doubt = ""
    if spread > _MAX_SPREAD:
        advised = (80 if by_beliefs else 10) * draws
        doubt = (
            f"{len(logs)} independent populations of draws disagree, so the estimate and its error "
            f"cannot be trusted; take more draws, such as draws={advised:_}"
        )
    return PermanentEstimate(
        log_value=log_scale + float(special.logsumexp(logs)) - math.log(len(logs)),
        relative_error=relative_error,
        method="resampling",
        description=f"{len(logs)} populations, by {'beliefs' if by_beliefs else 'column sums'}",
        draws=draws,
        cv2=relative_error**2 * (draws - 1),
        dead_ends=float(died.mean()),
        doubt=doubt,
    )


def _population_logs(
    rows: sparse.csr_array, by_beliefs: bool, draws: int, work: Work
) -> tuple[Array, int]:
    """The log estimate of each population, and the members of them all."""
    n = rows.shape[0]
    member_bytes = 25 * n + (8 * rows.nnz if by_beliefs else 0)
    members = int(np.clip(draws // _POPULATIONS, 16, _MAX_BYTES // member_bytes))
    populations = max(_POPULATIONS, draws // members)
    with work.bar("rows filled", populations * n) as progress:
        options = by_beliefs, populations, members, work.seed(), work.threads, progress
        logs = _core.population_estimates(rows.indptr, rows.indices, rows.data, *options)
    return np.asarray(logs), populations * members
