"""Estimates that need no expansion about 0, against which Pettitt's is measured.

Each climbs a likelihood times the prior, and stops as soon as it is near enough for that purpose.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import _core
from .._base.aliases import Array
from .._base.storage import Stored
from .._base.work import Work
from ..likelihood._solver import Stopping
from ..likelihood.steps._cells import Cells
from ..likelihood.steps._likelihood import StepLikelihood, newton
from ..order._structure import Structure
from ._climb import Climb
from ._likelihood import Chains, Method, RankLikelihood
from ._pettitt import Quadratic, floored
from ._problem import RankLikelihoodProblem

#: From this many rows, neighbouring ranks are pooled into cells, and predictors into bins.
_POOLED_FROM = 20_000
_CELLS = 200
_BINS = 400
#: The largest predictor of a row at the start, and the most that a first step may change it.
_FARTHEST_START, _LONGEST_STEP = 8.0, 3.0
#: For the true rank likelihood: the size of its tables, and its draws.
QUICK_MOVES, QUICK_DRAWS = 0, 400


@dataclass(frozen=True)
class Estimate(Stored):
    """A posterior mode and the information there, for the whitened coefficients."""

    beta: Array
    information: Array
    #: What was maximised, in words.
    source: str
    converged: bool = True

    @property
    def covariance(self) -> Array:
        return np.linalg.inv(self.information)


def _size(step: Array, information: Array) -> float:
    """In standard errors."""
    return float(np.sqrt(step @ information @ step))


def _within(length: float, beta: Array, z: Array) -> Array:
    """The coefficients, scaled down if need be so that no row's predictor is larger than this."""
    return beta * length / max(np.abs(z @ beta).max(), length)


class FullLikelihood:
    """The full likelihood of one interval order, with the transformation maximised out."""

    def __init__(self, problem: RankLikelihoodProblem) -> None:
        order, self._z, _, offset = problem.individuals
        self._offset = 0.0 if offset is None else -offset
        self._law = problem.law
        self._is_pooled = order.is_weak and len(order) >= _POOLED_FROM
        if self._is_pooled:
            order = _pooled(order)
        self._cell = order.first
        self._steps = self._likelihood(order.first, order.last, None)
        self._native = self._steps.native(self._z, self._offset)

    def _likelihood(self, first: Array, last: Array, weights: Array | None) -> StepLikelihood:
        places = np.arange(int(last.max()) + 1)
        cells = Cells(places, places, places >= 0, np.zeros_like(places), first, last, None)
        return StepLikelihood.of(cells, weights, self._law)

    def _without_design(self, offset: Array) -> _core.Problem:
        if not self._is_pooled:
            return self._steps.native(None, offset)
        # The rows of one cell and one narrow bin count as one row, at their mean.
        bins = (offset - offset.min()) / max(np.ptp(offset) / (_BINS - 1), 0.02)
        keys = self._cell * _BINS + bins.astype(int)
        counts = np.bincount(keys)
        used = np.flatnonzero(counts)
        means = np.bincount(keys, offset)[used] / counts[used]
        cell = used // _BINS
        return self._likelihood(cell, cell, counts[used].astype(float)).native(None, means)

    def at(self, beta: Array, work: Work) -> tuple[float, Quadratic]:
        """The log-likelihood, and its expansion. The solver's coefficients have the other sign."""
        native = self._without_design(self._z @ -beta + self._offset)
        solution = newton(native, work, Stopping(tolerance=1e-6))
        information, scores = self._native.profile(solution.baseline, -beta, True)

        return solution.llf, Quadratic(-np.ones(len(scores)) @ scores, information)


def _pooled(order: Structure) -> Structure:
    """Ties made of neighbouring ranks. The cells are narrow in the tails, where much is learnt."""
    sizes = np.bincount(order.first)
    if len(sizes) <= _CELLS:
        return order
    reach = np.log(len(order))
    in_tails = special.expit(np.linspace(-reach, reach, _CELLS // 2))
    shares = np.r_[in_tails, np.arange(1, _CELLS // 2) / (_CELLS // 2)]
    ends = np.searchsorted(np.cumsum(sizes), shares * len(order))
    is_start = np.zeros(len(sizes) + 2, bool)
    is_start[np.r_[ends, ends + 1]] = True
    is_start[0] = False
    cell = np.cumsum(is_start[: len(sizes)])[order.first]
    return Structure(cell, cell)


def by_full_likelihood(
    problem: RankLikelihoodProblem, belief: Quadratic, start: Estimate, work: Work
) -> Estimate:
    """Newton's method, for an interval order. One step is enough if it is short."""
    likelihood = FullLikelihood(problem)
    z = problem.individuals.z
    source = "the full likelihood"
    beta, information = _within(_FARTHEST_START, start.beta, z), start.information
    step = np.zeros_like(beta)
    best, longest = -np.inf, _LONGEST_STEP
    for _ in range(60):
        llf, expansion = likelihood.at(beta + step, work)
        height = llf + belief.at(beta + step)
        if not (height >= best and np.isfinite(expansion.information).all()):
            step, longest = step / 2, _LONGEST_STEP
            if np.abs(z @ step).max() < 0.5 and _size(step, information) < 0.02:
                return Estimate(beta, information, source, converged=bool(best > -np.inf))
            continue
        beta, best = beta + step, height
        posterior = expansion + belief.about(beta)
        information = floored(posterior.information, np.eye(len(beta)), 1e-8 * len(z))
        step = np.linalg.solve(information, posterior.score)
        # The share of a step that is wrong is about the change that it makes to the predictor.
        change = np.abs(z @ step).max()
        size = max(_size(step, information), _size(step, start.information))
        share = 1.0 if problem.law == "laplace" else change  # A kink spoils any step.
        allowed = 0.1 * size if size > 3 else 0.03
        if change < 0.5 and size * share <= allowed:
            return Estimate(beta + step, information, source)
        step, longest = _within(longest, step, z), 2 * longest
    return Estimate(beta, information, source, converged=False)


def by_rank_likelihood(
    problem: RankLikelihoodProblem, belief: Quadratic, start: Estimate, work: Work
) -> Estimate:
    """The true rank likelihood of any order, roughly."""
    likelihood = RankLikelihood(problem, QUICK_MOVES)
    climb = Climb(likelihood, belief, work)
    beta = start.beta * min(1, 2 * _FARTHEST_START / (likelihood.reach(start.beta) or 1))
    if likelihood.uses(Method.SIMULATION):
        source = "the simulated rank likelihood"
        peak = climb.by_simulation(beta, Chains(likelihood, work), QUICK_DRAWS)
    else:
        source = "the exact rank likelihood"
        peak = climb.exactly(beta, rest=0.05)
    information = floored(peak.information, np.eye(len(beta)), 1e-8)
    return Estimate(peak.beta, information, source, peak.is_settled)
