"""Coefficients for small strata, whose baselines are integrated out and not estimated one by one.

No likelihood is free of arbitrary baselines once times are intervals, so the strata must share
something. Here they share a shape, which each shifts and stretches at random. The mean shift
depends on the stratum's mean covariates (Mundlak 1978), so that the coefficients come from
comparisons within strata.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import optimize, sparse, stats
from scipy.sparse import csgraph
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ...._base.aliases import Array
from ...._base.warnings import warn
from ...._base.work import Progress, Work
from ....likelihood._covariance import sandwich
from ....likelihood.steps._baseline import link
from ....likelihood.steps._cells import Cells, coverage
from ....likelihood.steps._likelihood import Chances, StepLikelihood
from ..problem._problem import SurvivalProblem
from ._random_likelihood import End, Parameters, RandomStrata

#: The shares of the rows' ends at which the shared shape may bend.
_BENDS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: The precision of a weak normal penalty. It holds what the data leave open, but no coefficient.
_PENALTY = 0.1
#: Strata are evaluated in batches of about this many rows, which bounds the memory.
_BATCH_ROWS = 2_000


def random_strata_obstacle(problem: SurvivalProblem) -> str | None:
    """Why the method does not apply to these data, if it does not."""
    if len(problem.data.strata.labels) < 2:
        return "there are fewer than two strata"
    if (problem.likelihood.weights % 1).any():
        return "the weights are not whole numbers"
    if problem.clusters is not None and _independent_units(problem).max() + 1 < 20:
        return "strata and clusters together leave fewer than 20 independent groups of rows"
    return None


def random_strata_limits(problem: SurvivalProblem, alpha: float, *, finite: bool) -> Array:
    """Wald limits, one row a coefficient. `finite` says if the usual fit has a finite maximum.

    Each error is the larger of the model's and the sandwich's, which is too small with few strata.
    """
    obstacle = random_strata_obstacle(problem)
    if obstacle is not None:
        raise ValueError(f"method='random-strata' does not apply, since {obstacle}")
    count = len(problem.whitened.names)
    if not count:
        return np.empty((0, 2))
    with Work.fixed().bar("evaluations") as progress:
        objective = _Objective(problem, progress)
        theta, covariance, converged = _maximise(objective)
        _, _, scores = objective.evaluate(theta)
    if not finite:
        message = (
            "the fit itself did not converge, as under separation, so intervals with random strata "
            "are unreliable too; simplify the model, or test with IntervalLogrank"
        )
        warn(message, ConvergenceWarning)
    elif not converged:
        message = (
            "the fit with random strata did not converge, so its intervals are unreliable; "
            "simplify the model, or test with IntervalLogrank"
        )
        warn(message, ConvergenceWarning)

    basis = problem.whitened.basis
    candidates = covariance, sandwich(covariance, scores, _independent_units(problem))
    variances = [np.diag(basis @ each[:count, :count] @ basis.T) for each in candidates]
    params = basis @ theta[:count]
    reach = stats.norm.isf(alpha / 2) * np.sqrt(np.maximum(*variances))
    return np.c_[params - reach, params + reach]


def _independent_units(problem: SurvivalProblem) -> Array:
    """By stratum: its unit for the sandwich. Strata that share a cluster are one unit."""
    strata = problem.data.strata.codes
    if problem.clusters is None:
        return np.arange(strata.max() + 1)
    first_cluster = strata.max() + 1
    size = first_cluster + problem.cluster_count
    ends = strata, first_cluster + problem.clusters
    graph = sparse.coo_matrix((np.ones(len(strata)), ends), shape=(size, size))
    _, units = csgraph.connected_components(graph, directed=False)
    return units[:first_cluster]


class _Objective:
    """The penalised log-likelihood of one vector, which holds all the `Parameters` in turn."""

    def __init__(self, problem: SurvivalProblem, progress: Progress | None) -> None:
        pooled = StepLikelihood.of(Cells.of(problem.keys), problem.likelihood.weights)
        pieces, level = _shape_pieces(problem, pooled)
        between = _between_strata(problem)
        self.weight = float(pooled.weights.sum())
        self._batches = list(_batches(problem, pooled.chances, pieces, between))
        self._modes = [np.zeros((2, len(batch.starts))) for batch in self._batches]
        self._progress = progress
        self._evaluations = 0

        start = Parameters(
            beta=np.zeros(len(problem.whitened.names)),
            gamma=np.r_[level, np.zeros(between.shape[1] - 1)],
            variation=np.array([0.7, 0.0, 0.2]),
            log_slopes=np.full(pieces.shape[1], 0.3),
        )
        self.start = np.concatenate(start)
        self.coefficients = len(start.beta)
        self._splits = np.cumsum([len(part) for part in start[:-1]])
        self._penalty = np.where(np.arange(len(self.start)) < len(start.beta), 0, _PENALTY)

    def evaluate(self, theta: Array) -> tuple[float, Array, Array]:
        """The value, its gradient, and the scores by stratum."""
        at = Parameters(*np.split(theta, self._splits))
        pairs = zip(self._batches, self._modes, strict=True)
        values, parts, modes = zip(*(batch.evaluate(at, old) for batch, old in pairs), strict=True)
        self._modes = list(modes)
        self._evaluations += 1
        if self._progress:
            self._progress(self._evaluations)
        scores = np.vstack(parts)
        pull = self._penalty * theta
        return sum(values) - pull @ theta / 2, scores.sum(axis=0) - pull, scores

    def loss(self, theta: Array) -> tuple[float, Array]:
        """Minus the value and the gradient, for each unit of weight."""
        value, gradient, _ = self.evaluate(theta)
        return -value / self.weight, -gradient / self.weight

    def gradient(self, theta: Array) -> Array:
        return self.evaluate(theta)[1]

    def covariance(self, theta: Array) -> Array:
        """The inverse of the information, which is found by differences of the gradient."""
        hessian = optimize.approx_fprime(theta, self.gradient, 1e-5)
        values, vectors = np.linalg.eigh(-(hessian + hessian.T) / 2)
        return (vectors / np.maximum(np.abs(values), _PENALTY / 100)) @ vectors.T


def _maximise(objective: _Objective) -> tuple[Array, Array, bool]:
    """The maximum, its covariance, and whether it was reached to well within its errors."""
    theta = objective.start
    for tolerance in (0.02, 0.004, 0.001):
        options = {"gtol": tolerance / np.sqrt(objective.weight), "ftol": 0, "maxcor": 30}
        theta = optimize.minimize(
            objective.loss,
            theta,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(-20, 20),
            options={**options, "maxfun": 200, "maxls": 8},
        ).x
        covariance = objective.covariance(theta)
        # Quadrature makes the value disagree slightly with the scores, which have the last word.
        errors = np.sqrt(covariance.diagonal())
        for attempt in range(10):
            step = covariance @ objective.gradient(theta)
            in_errors = np.abs(step) / errors
            theta = theta + step / max(1, np.abs(step).max() / 0.2) * (0.5 if attempt else 1)
            if in_errors[: objective.coefficients].max() < 0.05 and in_errors.max() < 0.5:
                return theta, covariance, True
    return theta, covariance, False


def _shape_pieces(problem: SurvivalProblem, pooled: StepLikelihood) -> tuple[Array, float]:
    """By pooled node, how far it lies along each piece of the shape; and the level of its middle.

    The scale is the link of a rough pooled curve, so only the order of the times matters.
    """
    cells = len(pooled.cells)
    mass = np.full(cells, 1 / cells)
    for _ in range(5):  # A few steps of self-consistency, which leave mass in every cell.
        before = np.r_[0, np.cumsum(mass)]
        shares = pooled.weights / (before[pooled.high] - before[pooled.low])
        mass *= coverage(pooled.low, pooled.high - 1, cells, shares) / pooled.weights.sum()
        mass = np.maximum(mass, 1e-4 / cells)
    scale = link(problem.law, 1 - np.cumsum(mass[:-1]) / mass.sum())

    at_ends = np.bincount(np.r_[pooled.low, pooled.high], np.tile(pooled.weights, 2))[1:-1]
    passed = np.cumsum(at_ends) / at_ends.sum()
    bends = scale[np.searchsorted(passed, np.array(_BENDS) + 1e-9)]
    middle = bends[len(bends) // 2]
    knots = np.unique(np.r_[scale[0], bends, scale[-1]])
    pieces = np.clip(scale[:, None], knots[:-1], knots[1:]) - np.clip(middle, knots[:-1], knots[1:])
    return np.pad(pieces, ((1, 1), (0, 0))), float(middle)


def _between_strata(problem: SurvivalProblem) -> Array:
    """By stratum: a constant, and orthonormal columns that span its mean covariates and offset."""
    strata, weights = problem.data.strata.codes, problem.likelihood.weights
    offsets = np.bincount(strata, weights * problem.offset_by_row) / np.bincount(strata, weights)
    means = np.c_[problem.whitened.means @ problem.whitened.basis, offsets]
    columns, sizes, _ = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)
    root = np.sqrt(len(means))
    return np.c_[np.ones(len(means)), root * columns[:, sizes > 1e-6 * root]]


def _batches(
    problem: SurvivalProblem, chances: Chances, pieces: Array, between: Array
) -> Iterator[RandomStrata]:
    strata = problem.data.strata.codes[chances.rows]
    z = problem.whitened.z[chances.rows]
    offset = problem.offset_by_row[chances.rows]
    infinity = np.r_[-np.inf, np.zeros(len(pieces) - 2), np.inf]
    order = np.lexsort((*z.T.round(6), chances.high, chances.low, strata))
    starts = np.flatnonzero(np.diff(strata[order], prepend=-1))
    cuts = starts[1:][np.diff(starts // _BATCH_ROWS) > 0]
    for rows in np.split(order, cuts):
        present, first_rows, stratum = np.unique(
            strata[rows], return_index=True, return_inverse=True
        )
        low, high = chances.low[rows], chances.high[rows]
        yield RandomStrata(
            law=problem.law,
            z=z[rows],
            offset=offset[rows],
            power=chances.power[rows],
            low=End(pieces[low], infinity[low]),
            high=End(pieces[high], infinity[high]),
            stratum=stratum,
            starts=first_rows,
            between=between[present],
        )
