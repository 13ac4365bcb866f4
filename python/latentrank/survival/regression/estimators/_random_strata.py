"""Coefficients for small strata, whose baselines are integrated out and not estimated one by one.

No likelihood is free of arbitrary baselines once times are intervals, so the strata must share
something. Here they share a shape, which each shifts and stretches at random. The mean shift
depends on the stratum's mean covariates (Mundlak 1978), so that the coefficients come from
comparisons within strata.

Stratum s has the baseline a + exp(b) H(t) on the scale of the link. With u and v standard normal,

    a = between[s] @ gamma + spread * u,    b = tilt * u + stretch * v.

H is a rising broken line. The integral over (u, v) is by Gauss-Hermite quadrature, centred and
scaled for each stratum (Liu and Pierce 1994).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats
from scipy.sparse import csgraph
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ...._base.aliases import Array
from ...._base.thresholds import ENOUGH_UNITS
from ...._base.warnings import warn
from ...._base.work import Work
from ....likelihood._covariance import inverse_information, sandwich, standard_errors
from ....likelihood._laws import Law, LinkTerms
from ....likelihood._likelihood import Block, Likelihood, Point, places_of
from ....likelihood._maximise import Stopping, maximise
from ....likelihood._wrappers import Penalised, normal_prior
from ....likelihood.smooth._form import SmoothLaw
from ....likelihood.steps._cells import Cells, coverage
from ....likelihood.steps._likelihood import Chances, StepLikelihood
from ..problem._problem import SurvivalProblem

_POINTS, _MASSES = np.polynomial.hermite_e.hermegauss(5)
_FIRST = np.repeat(_POINTS, len(_POINTS))[:, None]
_SECOND = np.tile(_POINTS, len(_POINTS))[:, None]
#: The log weights of the grid, for an integral against the flat measure over 2 pi.
_LOG_WEIGHTS = np.log(np.outer(_MASSES, _MASSES) / (2 * np.pi)).reshape(-1, 1)
_LOG_WEIGHTS += (_FIRST**2 + _SECOND**2) / 2
#: The shares of the rows' ends at which the shared shape may bend.
_BENDS = (0.05, 0.25, 0.5, 0.75, 0.95)
#: The precision of a weak normal penalty. It holds what the data leave open, but no coefficient.
_PENALTY = 0.1
#: The search ends this many standard errors from the maximum, and a last step goes the rest.
_TOLERANCE = 0.02
_MOST_ITERATIONS = 200
#: Strata are evaluated in batches of about this many rows, which suits a processor's cache.
_BATCH_ROWS = 600


class Parameters(NamedTuple):
    beta: Array
    gamma: Array
    #: The spread, the tilt and the stretch.
    variation: Array
    #: The logarithm of the slope of each piece of H.
    log_slopes: Array


class _Placed(NamedTuple):
    """All that parameters fix before (u, v) is known."""

    #: By row: the predictor, and the finite part of H at each end.
    eta: Array
    ends: Array
    variation: Array


@dataclass(frozen=True)
class RandomStrata:
    """Some whole strata, with their rows in order of stratum."""

    law: SmoothLaw
    #: By row. A row of negative power is what a delayed entry is conditional on.
    z: Array
    offset: Array
    power: Array
    stratum: Array
    #: By end and row: H there is `pieces @ slopes + infinity`. The last is 0 at a finite end.
    pieces: Array
    infinity: Array
    #: By stratum: its first row, and the columns on which its mean shift depends.
    starts: Array
    between: Array

    def evaluate(self, at: Parameters, modes: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, each stratum's scores, and its most likely (u, v).

        The search for those starts at `modes`, which is 2 by strata.
        """
        slopes = np.exp(at.log_slopes)
        eta = self.z @ at.beta + self.offset + (self.between @ at.gamma)[self.stratum]
        placed = _Placed(eta, self.pieces @ slopes, at.variation)
        modes, (uu, uv, vv) = self._modes(placed, modes)

        # The grid is mapped by the Cholesky factor of the inverse curvature.
        determinant = uu * vv - uv**2
        along_u = np.sqrt(vv / determinant) * _FIRST
        u = modes[0] + along_u
        v = modes[1] - uv / vv * along_u + _SECOND / np.sqrt(vv)
        joint, terms, scale = self._joint(placed, u, v)
        joint += _LOG_WEIGHTS - np.log(determinant) / 2
        by_stratum = special.logsumexp(joint, axis=0)

        # A score is the mean, given the data, of the score at known (u, v).
        weight = np.exp(joint - by_stratum)[:, self.stratum] * self.power
        by_shift = weight * (terms.high_ratio - terms.low_ratio)
        weight *= scale
        by_low = -weight * terms.low_ratio
        by_high = weight * terms.high_ratio
        by_a = self._total(by_shift)
        by_b = self._total(by_low * placed.ends[0] + by_high * placed.ends[1])
        by_slopes = by_low.sum(axis=0) * self.pieces[0].T
        by_slopes += by_high.sum(axis=0) * self.pieces[1].T
        scores = np.vstack(
            [
                self._total(by_shift.sum(axis=0) * self.z.T),
                by_a.sum(axis=0) * self.between.T,
                (by_a * u).sum(axis=0),
                (by_b * u).sum(axis=0),
                (by_b * v).sum(axis=0),
                self._total(by_slopes) * slopes[:, None],
            ]
        )
        return float(by_stratum.sum()), scores.T, modes

    def _total(self, by_row: Array) -> Array:
        return np.add.reduceat(by_row, self.starts, axis=-1)

    def _joint(self, placed: _Placed, u: Array, v: Array) -> tuple[Array, LinkTerms, Array]:
        """The log density of each stratum's data and (u, v); and each row's terms and exp(b)."""
        spread, tilt, stretch = placed.variation
        shift = placed.eta + (spread * u)[..., self.stratum]
        scale = np.exp(np.clip(tilt * u + stretch * v, -10, 10))[..., self.stratum]
        low = shift + scale * placed.ends[0] + self.infinity[0]
        high = shift + scale * placed.ends[1] + self.infinity[1]
        terms = Law(self.law).between(low, high)
        return self._total(self.power * terms.log_chance) - (u**2 + v**2) / 2, terms, scale

    def _modes(self, placed: _Placed, modes: Array) -> tuple[Array, Array]:
        """Each stratum's most likely (u, v) and the curvature there, by damped Newton steps."""
        value, step, curvature = self._newton(placed, modes)
        for _ in range(100):
            uu, uv, vv = curvature
            distance = uu * step[0] ** 2 + 2 * uv * step[0] * step[1] + vv * step[1] ** 2
            if distance.max() < 1e-4:
                break
            new_value, new_step, new_curvature = self._newton(placed, modes + step)
            better = new_value >= value
            modes = np.where(better, modes + step, modes)
            value = np.where(better, new_value, value)
            step = np.where(better, new_step, step / 4)
            curvature = np.where(better, new_curvature, curvature)
        return modes, curvature

    def _newton(self, placed: _Placed, modes: Array) -> tuple[Array, Array, Array]:
        """The log density at (u, v), the Gauss-Newton step from there, and its curvature."""
        u, v = modes
        value, terms, scale = self._joint(placed, u, v)
        low, high = scale * placed.ends
        own_low, own_high, edge = terms.curvature
        by_row = [
            terms.high_ratio - terms.low_ratio,
            terms.high_ratio * high - terms.low_ratio * low,
            own_low + own_high,
            own_low * low + own_high * high,
            own_low * low**2 + own_high * high**2 + edge * (high - low) ** 2,
        ]
        by_a, by_b, aa, ab, bb = self._total(self.power * np.array(by_row))
        # Delayed entry and rounding can make the curvature indefinite.
        aa, bb = np.clip(aa, 0, 1e12), np.clip(bb, 0, 1e12)
        bound = (1 - 1e-9) * np.sqrt(aa * bb)
        ab = np.clip(ab, -bound, bound)

        spread, tilt, stretch = placed.variation
        by_u = spread * by_a + tilt * by_b - u
        by_v = stretch * by_b - v
        uu = 1 + spread**2 * aa + 2 * spread * tilt * ab + tilt**2 * bb
        uv = stretch * (spread * ab + tilt * bb)
        vv = 1 + stretch**2 * bb
        step = np.array([vv * by_u - uv * by_v, uu * by_v - uv * by_u]) / (uu * vv - uv**2)
        step /= np.maximum(np.abs(step).max(axis=0) / 2, 1)
        return value, step, np.array([uu, uv, vv])


def random_strata_obstacle(problem: SurvivalProblem) -> str | None:
    """Why the method does not apply to these data, if it does not."""
    if len(problem.data.strata.labels) < 2:
        return "there are fewer than two strata"
    if (problem.weights % 1).any():
        return "the weights are not whole numbers"
    if problem.clusters is not None and _independent_units(problem).max() + 1 < ENOUGH_UNITS:
        few = f"fewer than {ENOUGH_UNITS} independent groups of rows"
        return f"strata and clusters together leave {few}"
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
    strata = RandomStrataLikelihood(problem)
    is_held = np.arange(len(strata.start())) >= count
    likelihood = Penalised(strata, normal_prior(np.diag(_PENALTY * is_held)))
    stopping = Stopping(_TOLERANCE / np.sqrt(strata.weight), _MOST_ITERATIONS)
    with Work.fixed().bar("iterations") as progress:
        found = maximise(likelihood, stopping, progress)
    if not finite or found.gap > 10 * stopping.tolerance:
        which = "with random strata did not converge"
        which = which if finite else "itself did not converge, as under separation"
        message = f"the fit {which}, so the intervals with random strata are unreliable"
        warn(f"{message}; simplify the model, or test with IntervalLogrank", ConvergenceWarning)

    basis, covariance = problem.whitened.basis, inverse_information(likelihood, found.point)
    robust = sandwich(covariance, likelihood.scores(found.point), _independent_units(problem))
    errors = [standard_errors(basis, each[:count, :count]) for each in (covariance, robust)]
    params = basis @ (found.point.theta + found.step)[:count]
    reach = stats.norm.isf(alpha / 2) * np.maximum(*errors)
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


class RandomStrataLikelihood(Likelihood):
    """Its blocks are the `Parameters`, and the `detail` of a point is its scores by stratum."""

    stale_after = 0.03

    def __init__(self, problem: SurvivalProblem) -> None:
        pooled = StepLikelihood.of(Cells.of(problem.keys), problem.weights)
        pieces, level = _shape_pieces(problem, pooled)
        between = _between_strata(problem)
        self._batches = list(_batches(problem, pooled.chances, pieces, between))
        self._modes = [np.zeros((2, len(batch.starts))) for batch in self._batches]
        starts = {
            "coefficient": np.zeros(len(problem.whitened.names)),
            "mean shift": np.r_[level, np.zeros(between.shape[1] - 1)],
            "variation": np.array([0.7, 0.0, 0.2]),
            "log slope": np.full(pieces.shape[1], 0.3),
        }
        self._start = np.concatenate(list(starts.values()))
        self.blocks = [Block.numbered(name, len(own), unit=0.2) for name, own in starts.items()]
        self.weight = float(pooled.weights.sum())
        self.patience = 2 * len(self._start)  # The information costs a point for each parameter.
        # Quadrature makes the value disagree slightly with the scores, which have the last word.
        self.noise = 0.01 + 1e-3 * np.sqrt(self.weight)

    def start(self) -> Array:
        return self._start

    def at(self, theta: Array) -> Point:
        at = Parameters(*(theta[own] for own in places_of(self.blocks)))
        pairs = zip(self._batches, self._modes, strict=True)
        values, parts, modes = zip(*(batch.evaluate(at, old) for batch, old in pairs), strict=True)
        self._modes = list(modes)
        scores = np.vstack(parts)
        gradient = scores.sum(axis=0)
        information = partial(self.differenced, theta, gradient)
        return Point(theta, sum(values), gradient, information, scores)

    def scores(self, point: Point) -> Array:
        return point.detail

    def rough_information(self, point: Point) -> Array:
        """The spread of the scores, and a little more."""
        about_mean = point.detail - point.detail.mean(axis=0)
        return about_mean.T @ about_mean + 0.01 * self.weight * np.eye(len(point.theta))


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
    scale = Law(problem.law).link(1 - np.cumsum(mass[:-1]) / mass.sum())

    at_ends = np.bincount(np.r_[pooled.low, pooled.high], np.tile(pooled.weights, 2))[1:-1]
    passed = np.cumsum(at_ends) / at_ends.sum()
    bends = scale[np.searchsorted(passed, np.array(_BENDS) + 1e-9)]
    middle = bends[len(bends) // 2]
    knots = np.unique(np.r_[scale[0], bends, scale[-1]])
    pieces = np.clip(scale[:, None], knots[:-1], knots[1:]) - np.clip(middle, knots[:-1], knots[1:])
    return np.pad(pieces, ((1, 1), (0, 0))), float(middle)


def _between_strata(problem: SurvivalProblem) -> Array:
    """By stratum: a constant, and orthonormal columns that span its mean covariates and offset."""
    strata, weights = problem.data.strata.codes, problem.weights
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
        own = strata[rows]
        present, first_rows, stratum = np.unique(own, return_index=True, return_inverse=True)
        nodes = np.array([chances.low[rows], chances.high[rows]])
        yield RandomStrata(
            law=problem.law,
            z=z[rows],
            offset=offset[rows],
            power=chances.power[rows],
            stratum=stratum,
            pieces=pieces[nodes],
            infinity=infinity[nodes],
            starts=first_rows,
            between=between[present],
        )
