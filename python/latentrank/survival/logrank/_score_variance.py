"""Variances of the log-rank statistic that hold however follow-up and inspection differ.

The statistic is the score for an effect b in a model whose other parameters are the pooled hazards.
Its variance is the information about b that is left once those are profiled out.
"""

import numpy as np
from scipy import sparse

from ..._base.aliases import Array
from ...likelihood.steps._cells import coverage
from ...likelihood.steps._nearly_tridiagonal import solve_by_gradients
from ._pooled import Departure, Pooled, running


class ScoreMoments:
    """For each column of a design: its sum of scores, and what is known of that under the null."""

    def __init__(self, pooled: Pooled, departure: Departure, x: Array, *, sampled: bool) -> None:
        """`x` is rows by columns. If the weights are `sampled`, they do not count individuals."""
        weights = pooled.weights
        strata = pooled.stratum[pooled.first]
        totals = np.bincount(strata, weights)
        means = np.column_stack([np.bincount(strata, weights * column) / totals for column in x.T])
        x = x - means[strata]
        x[np.abs(x) < 1e-13] = 0
        scores = pooled.scores(departure.steps)
        information = _row_information(pooled, departure)

        self.notes: tuple[str, ...] = ()
        if pooled.has_risk_sets and not sampled:
            covariance = _hypergeometric(pooled, departure, x)
            self.description = "hypergeometric, from the risk sets"
        else:
            # As in a sample variance, a stratum of n has n - 1 degrees of freedom. The sandwich
            # of sampling weights is by convention left without that factor.
            factor = 1.0 if sampled else np.sqrt(totals / np.maximum(totals - 1, 1))[strata, None]
            stretched = x * factor
            cross = _cross_information(pooled, departure, stretched)
            shifts, self.notes = _solve_hazards(pooled, cross)
            covariance = (stretched.T * (weights * information)) @ stretched - cross.T @ shifts
            self.description = "profile information"
            eigenvalues = np.linalg.eigvalsh(covariance)
            if sampled or eigenvalues[0] < -1e-8 * abs(eigenvalues[-1]):
                explained = np.column_stack([pooled.scores(shift) for shift in shifts.T])
                efficient = stretched * scores[:, None] - explained
                covariance = (efficient.T * weights ** (1 + sampled)) @ efficient
                self.description = "sandwich of the efficient scores"
                self.description += ", for sampling weights" if sampled else ""

        # Each event moves a sum by about x, times the weights of its time and of a sampled row.
        jumps = x * weights[:, None] if sampled else x
        rates = np.maximum(information, 0) * (1 if sampled else weights)
        self.sums = (weights * scores) @ x
        self.covariance = covariance
        #: The largest variance had the hazards been known, beside which rounding is judged.
        self.scale = float((rates @ jumps**2).max())
        #: The number of equal, independent events that would make a sum as near to normal.
        self.events, self.skewness = _normality(pooled, departure, jumps, rates, covariance)


def _hypergeometric(pooled: Pooled, departure: Departure, x: Array) -> Array:
    """The sum over cells of the covariance of x among those at risk, as in R's survdiff."""
    free, cells = pooled.is_free, len(pooled.chance)
    # A censored row leaves before its first cell, and a row with an event after it.
    last = pooled.first - (pooled.odds == 0)
    at_risk = coverage(pooled.entry, last, cells, pooled.weights)[free]
    totals = [coverage(pooled.entry, last, cells, pooled.weights * column)[free] for column in x.T]
    risk_sums = np.column_stack(totals)
    chance = pooled.chance[free]
    factors = np.zeros(cells)
    factors[free] = departure.weight[free] ** 2 * chance * (1 - chance) * at_risk / (at_risk - 1)
    summed = running(factors)
    exposure = pooled.weights * (summed[last + 1] - summed[pooled.entry])
    return (x.T * exposure) @ x - (risk_sums.T * (factors[free] / at_risk)) @ risk_sums


def _row_information(pooled: Pooled, departure: Departure) -> Array:
    """By row: minus the second derivative of its log-likelihood in the effect, at x = 1."""
    curvature = pooled.odds * (1 + pooled.odds)
    from_steps = pooled.scores(departure.steps * departure.slopes)
    return from_steps + curvature * pooled.inside(departure.steps) ** 2


def _cross_information(pooled: Pooled, departure: Departure, x: Array) -> Array:
    """Cells by columns: minus the derivative of the log-likelihood in a hazard and an effect."""
    cells, last = len(pooled.chance), pooled.stop - 1
    bend = pooled.odds * (1 + pooled.odds) * pooled.inside(departure.steps)
    columns = []
    for weighted in x.T * pooled.weights:
        survived = coverage(pooled.entry, pooled.first - 1, cells, weighted)
        ended = coverage(pooled.first, last, cells, weighted * pooled.odds)
        bent = coverage(pooled.first, last, cells, weighted * bend)
        columns.append((departure.slopes * (survived - ended) + bent) * pooled.is_free)
    return np.column_stack(columns)


def _solve_hazards(pooled: Pooled, cross: Array) -> tuple[Array, tuple[str, ...]]:
    """The inverse of the information about the hazards, times `cross`; and any warning.

    In terms of the cumulative hazard, each row ties only its two ends together, so the matrix is
    sparse.
    """
    shifts = np.zeros(cross.shape)
    size = int(pooled.is_free.sum())
    if size == 0:
        return shifts, ()
    node = running(pooled.is_free)
    bounded = pooled.odds > 0
    low, high = node[pooled.first[bounded]], node[pooled.stop[bounded]]
    curvature = (pooled.weights * pooled.odds * (1 + pooled.odds))[bounded]
    ties = sparse.csr_array((curvature, (low, high)), shape=(size + 1, size + 1))
    ties = ties + ties.T
    matrix = (sparse.diags_array(ties.sum(axis=1)) - ties).tocsr()[1:, 1:]  # It starts from 0.
    by_node = -np.diff(cross[pooled.is_free], axis=0, append=0)
    failure = "the score variance did not converge; use the tests of IntervalCensoredCox"
    solutions, notes = solve_by_gradients(matrix, by_node, failure)
    shifts[pooled.is_free] = np.diff(solutions, axis=0, prepend=0)
    return shifts, notes


def _normality(
    pooled: Pooled, departure: Departure, jumps: Array, rates: Array, covariance: Array
) -> tuple[Array, Array]:
    """The effective events and the skewness of each sum, taken as a compound Poisson one."""
    exposed = coverage(pooled.entry, pooled.first, len(pooled.chance), pooled.weights)
    by_cell = exposed * pooled.chance * departure.weight**2
    typical_square = by_cell @ departure.weight**2 / max(by_cell.sum(), 1e-300)
    squares = jumps * jumps
    second = np.maximum(rates @ squares, 1e-300)
    third = rates @ (squares * jumps) / second * np.sqrt(typical_square)
    fourth = rates @ (squares * squares) / second * typical_square
    variances = np.maximum(np.diag(covariance), 1e-300)
    return variances / np.maximum(fourth, 1e-300), third / np.sqrt(variances)
