"""Newton's method with support reduction, for episodes under a step baseline.

The likelihood is concave in the jumps. Each iteration takes one step in them alone, which may add
or remove some, and then one in the coefficients and the remaining jumps together.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._base.aliases import Array
from ..._base.work import Progress
from .._covariance import FLAT, Expansion
from .._episodes import Episodes, EpisodeTerms
from .._maximise import Solution, Stopping
from . import _nearly_tridiagonal
from ._cells import coverage

#: The most that one step may change any episode's linear predictor.
_LONGEST = 5.0
_EM_STEPS = 8
#: Curvature added to each jump, for each unit of its risk set. It keeps the equations solvable.
_LEAST_DAMPING, _MOST_DAMPING = 1e-10, 1e-3


def _by_jump(by_node: Array) -> Array:
    """A jump moves every later node."""
    return np.cumsum(by_node[:0:-1], axis=0)[::-1]


def _by_node(jumps: Array) -> Array:
    return np.concatenate([np.zeros((1, *jumps.shape[1:])), np.cumsum(jumps, axis=0)])


class _Some:
    """The likelihood where only the chosen jumps may differ from 0."""

    def __init__(self, episodes: Episodes, is_chosen: Array) -> None:
        self.chosen, self._count = np.flatnonzero(is_chosen), len(is_chosen)
        self.episodes = episodes.merged(np.r_[0, np.cumsum(is_chosen)])

    def at(self, jumps: Array, eta: Array) -> EpisodeTerms:
        return EpisodeTerms(self.episodes, _by_node(jumps), eta)

    def whole(self, jumps: Array) -> Array:
        every = np.zeros(self._count)
        every[self.chosen] = jumps
        return every


class _Curvature:
    """The information about the jumps. It is held by nodes, where it is sparse."""

    def __init__(self, terms: EpisodeTerms, damping: float) -> None:
        loadings = terms.loadings
        extra = damping * np.maximum(terms.at_risk(), 1e-300)
        diagonal = np.r_[extra, 0] + np.r_[0, extra]
        chain = sparse.diags_array([-extra, diagonal, -extra], offsets=[-1, 0, 1])
        self._matrix = sparse.coo_array(loadings.T @ (loadings * terms.curvature[:, None]) + chain)

    def times(self, jumps: Array) -> Array:
        return _by_jump(self._matrix @ _by_node(jumps))

    def solve(self, right_sides: Array, is_free: Array | None = None) -> Array:
        """For the free jumps, with the others held. The sides are columns, by free jump."""
        matrix = self._matrix
        node = np.arange(matrix.shape[0]) if is_free is None else np.r_[0, np.cumsum(is_free)]
        shape = len(right_sides) + 1, len(right_sides) + 1
        merged = sparse.csr_array((matrix.data, (node[matrix.row], node[matrix.col])), shape=shape)
        by_node = -np.diff(right_sides, axis=0, append=0)
        return np.diff(_nearly_tridiagonal.solve(merged[1:, 1:], by_node), axis=0, prepend=0)


class _Profile:
    """The coefficients' expansion, and how the jumps follow them."""

    def __init__(self, terms: EpisodeTerms, z: Array) -> None:
        information, by_node = terms.about_coefficients(z)
        crossed, slopes = _by_jump(by_node), _by_jump(terms.by_node())
        #: How far each coefficient pushes the jumps back.
        self.explained = _Curvature(terms, _LEAST_DAMPING).solve(crossed)
        self.gradient = terms.by_eta @ z - slopes @ self.explained
        self.information = information - crossed.T @ self.explained

    def step(self, weight: float) -> Array:
        """Newton's, with any curvature of the wrong sign turned round."""
        values, vectors = np.linalg.eigh(np.nan_to_num(self.information))
        return vectors @ (self.gradient @ vectors / np.maximum(np.abs(values), FLAT * weight))


def episode_expansion(episodes: Episodes, jumps: Array, z: Array, eta: Array) -> Expansion:
    """In the coefficients of `z`, with the jumps that are not 0 maximised out."""
    some = _Some(episodes, jumps > 0)
    with np.errstate(all="ignore"):
        terms = some.at(jumps[some.chosen], eta)
        profile = _Profile(terms, z)
    scores = terms.by_eta[:, None] * z - terms.along(_by_node(profile.explained))
    return Expansion(scores, profile.information)


def episode_newton(
    episodes: Episodes,
    weight: float,
    z: Array,
    offset: Array | float,
    stopping: Stopping,
    progress: Progress | None,
) -> Solution:
    beta, drift = np.zeros((2, z.shape[1]))
    with np.errstate(all="ignore"):
        jumps = _first_jumps(episodes, z @ beta + offset)
        for iteration in range(stopping.iterations + 1):
            eta = z @ beta + offset
            terms = EpisodeTerms(episodes, _by_node(jumps), eta)
            slopes = _by_jump(terms.by_node())
            faults = np.r_[np.where(jumps > 0, np.abs(slopes), slopes), np.abs(terms.by_eta @ z)]
            gap = max(float(np.nan_to_num(faults, nan=np.inf).max() / weight), 0.0)
            if gap <= stopping.tolerance or iteration == stopping.iterations or gap > 1e100:
                break
            before = jumps, beta
            rising = slopes > stopping.tolerance * weight / 10
            jumps = _support_step(episodes, jumps, eta, np.where(rising, slopes, 0), gap)
            jumps, beta, drift = _joint_step(episodes, jumps, beta, z, offset, weight)
            if np.array_equal(jumps, before[0]) and np.array_equal(beta, before[1]):
                break
            if progress:
                progress(iteration + 1)
    return Solution(jumps, beta, float(terms.value), gap, iteration, drift)


def _first_jumps(episodes: Episodes, eta: Array) -> Array:
    """Few jumps of which every interval holds one, sized by some steps of the EM algorithm."""
    count = episodes.nodes - 1
    low = np.full(len(episodes.event_weights), count)
    high = np.zeros_like(low)
    np.minimum.at(low, episodes.event, episodes.low)
    np.maximum.at(high, episodes.event, episodes.high)
    # By node: the first end among the intervals that begin there or later.
    next_end = np.full(count + 1, count + 1)
    np.minimum.at(next_end, low, high)
    next_end = np.minimum.accumulate(next_end[::-1])[::-1]
    is_chosen = np.zeros(count, bool)
    node = next_end[0]
    while node <= count:
        is_chosen[node - 1] = True
        node = next_end[node]

    some = _Some(episodes, is_chosen)
    jumps = np.full(len(some.chosen), 1 / max(len(some.chosen), 1))
    for _ in range(_EM_STEPS):
        terms = some.at(jumps, eta)
        risk = (episodes.weights * terms.risk)[episodes.inside]
        undecided = coverage(some.episodes.low, some.episodes.high - 1, len(jumps), risk)
        jumps = jumps * (1 + _by_jump(terms.by_node()) / (terms.at_risk() + undecided))
    return some.whole(jumps)


def _support_step(episodes: Episodes, jumps: Array, eta: Array, slopes: Array, gap: float) -> Array:
    """Between each two jumps, the place with the steepest slope may get one too."""
    is_used = jumps > 0
    slopes = np.where(is_used, 0, slopes)
    steepest = np.maximum.reduceat(slopes, np.r_[0, np.flatnonzero(is_used)])
    some = _Some(episodes, is_used | ((slopes > 0) & (slopes == steepest[np.cumsum(is_used)])))
    own = jumps[some.chosen]
    if not len(own):
        return jumps
    terms = some.at(own, eta)
    gradient = _by_jump(terms.by_node())
    curvature = _Curvature(terms, np.clip(gap, _LEAST_DAMPING, _MOST_DAMPING))
    step = _bounded_step(curvature, gradient, own, all_at_once=True)
    if not gradient @ step > step @ curvature.times(step) / 2:
        step = _bounded_step(curvature, gradient, own, all_at_once=False)
    slope = float(gradient @ step)
    share = _share(lambda t: some.at(own + t * step, eta).value, terms.value, slope)
    return some.whole(own + share * step)


def _bounded_step(curvature: _Curvature, gradient: Array, jumps: Array, all_at_once: bool) -> Array:
    """Towards the top of the quadratic model, removing the jumps that would turn negative.

    Removing all of those at once is quick. Removing only the first to reach 0 is sure to gain.
    """
    is_free = np.ones(len(jumps), bool)
    step = np.zeros(len(jumps))
    while True:
        aim = np.where(is_free, 0, -jumps)
        pulls = (gradient - curvature.times(aim))[is_free]
        aim[is_free] = curvature.solve(pulls[:, None], is_free)[:, 0]
        negative = np.flatnonzero(jumps + aim < 0)
        if not len(negative):
            return aim
        if not all_at_once:
            reach = (jumps + step)[negative] / (step - aim)[negative]
            step += reach.min() * (aim - step)
            negative = negative[reach == reach.min()]
        is_free[negative] = False


def _joint_step(
    episodes: Episodes, jumps: Array, beta: Array, z: Array, offset: Array | float, weight: float
) -> tuple[Array, Array, Array]:
    """The new jumps and coefficients, and the whole Newton step of those."""
    if not len(beta):
        return jumps, beta, beta
    some = _Some(episodes, jumps > 0)
    own, eta = jumps[some.chosen], z @ beta + offset
    terms = some.at(own, eta)
    profile = _Profile(terms, z)
    whole = profile.step(weight)
    step = whole * min(1, _LONGEST / np.abs(z @ whole).max())
    shift = z @ step
    change = -profile.explained @ step

    def moved(share: float) -> Array:
        """A jump that falls does so by a factor, and so stays positive."""
        return np.where(change > 0, own + share * change, own * np.exp(share * change / own))

    def value(share: float) -> float:
        return some.at(moved(share), eta + share * shift).value

    share = _share(value, terms.value, profile.gradient @ step)
    return some.whole(moved(share)), beta + share * step, whole


def _share(value: Callable[[float], float], start: float, slope: float) -> float:
    """The first of ever smaller shares of a step that gains, or loses no more than rounding can."""
    rounding = 1e-12 * (abs(start) + 1)
    for share in 0.5 ** np.arange(30):
        if value(share) - start >= 1e-4 * share * slope - rounding:
            return float(share)
    return 0.0
