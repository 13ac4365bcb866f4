"""Measures the error of Pettitt's approximation on the data at hand, and warns if it matters.

The measure is an estimate that needs no expansion about 0. It maximises a likelihood times the
prior, and stops as soon as it is near enough for that purpose.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .. import _core
from .._base.aliases import Array
from .._base.storage import Stored
from .._base.thresholds import GRAVE_BIAS
from .._base.warnings import ApproximationWarning, warn
from .._base.work import Work
from ..formula.terms._variables import Timed
from ..likelihood._covariance import standard_errors
from ..likelihood._likelihood import Block, Likelihood, Point
from ..likelihood._maximise import Stopping, maximise
from ..likelihood._wrappers import Penalised, Penalty
from ..likelihood.steps._cells import Cells
from ..likelihood.steps._likelihood import StepLikelihood, newton
from ._cautions import extremeness
from ._likelihood import MAX_ROWS, RankLikelihood
from ._problem import RankLikelihoodProblem
from ._simulated import QUICK_DRAWS, QUICK_MOVES, Simulation, floored

#: The factors by which a standard error may be too small, and too large. At the first a 95%
#: interval covers 86%, and at the second it is half as long again as it need be.
_NARROW, _WIDE = 4 / 3, 3 / 2
#: The most rows for which the full likelihood's verdict is checked by simulation.
_MAX_TIED, _MAX_CENSORED = 2_000, 200
#: From this many rows, neighbouring ranks are pooled into cells, and predictors into bins.
_POOLED_FROM = 20_000
_CELLS = 200
_BINS = 400
#: The largest predictor of a row at the start; and how much more a step may change it than all
#: steps before have.
_FARTHEST_START, _LONGEST_STEP = 8.0, 3.0
_MOST_STEPS = 30


@dataclass(frozen=True)
class Estimate(Stored):
    """A posterior mode and the information there, for the whitened coefficients."""

    beta: Array
    information: Array
    #: What was maximised, in words.
    source: str
    converged: bool = True

    def errors(self, basis: Array) -> Array:
        """Of the user's coefficients."""
        return standard_errors(basis, np.linalg.inv(self.information))


class _Gap:
    """How far the approximation is from a better estimate, in its own standard errors."""

    def __init__(self, approximate: Estimate, better: Estimate, basis: Array) -> None:
        gap, errors = better.beta - approximate.beta, approximate.errors(basis)
        #: By coefficient: the distance, and the better standard error over the approximate one.
        self.shifts = np.abs(basis @ gap) / errors
        self.ratios = better.errors(basis) / errors
        #: The greatest distance of any combination of coefficients.
        self.joint = np.sqrt(gap @ approximate.information @ gap)

        logs = np.log(self.ratios)
        self._of_errors = np.maximum(logs / np.log(_NARROW), -logs / np.log(_WIDE))
        # A region of more dimensions bears a longer shift before its coverage falls.
        allowed_jointly = np.sqrt(0.5 * np.sqrt(len(gap)))
        faults = self.shifts.max() / GRAVE_BIAS, self._of_errors.max(), self.joint / allowed_jointly
        #: The worst fault, as a multiple of what is allowed.
        self.excess = max(faults)

    def describe(self, names: list[str]) -> str:
        if self.shifts.max() > GRAVE_BIAS:
            name = names[self.shifts.argmax()]
            return f"the coefficient of {name!r} is out by {self.shifts.max():.3g} standard errors"
        worst = self._of_errors.argmax()
        if self._of_errors[worst] > 1:
            ratio = self.ratios[worst]
            return f"the standard error of {names[worst]!r} should be {ratio:.2f} times as large"
        return f"a combination of the coefficients is out by {self.joint:.2f} standard errors"


def check_approximation(
    problem: RankLikelihoodProblem, approximate: Estimate, prior: Penalty, progress: bool | None
) -> tuple[str, list[str], Estimate | None]:
    """The summary's line on the check, any warning, and a better estimate if one is needed.

    The check has a seed of its own, so that it takes no draws from the user's generator.
    """
    has_prior = bool(prior(approximate.beta).information.any())
    if not has_prior and (reason := extremeness(problem)):
        message = (
            f"{reason}. "
            "The approximation's finite estimate is then only a lower bound in size, "
            "and its intervals and Wald tests mean nothing; "
            "give a normal prior="
        )
        return "no finite maximum", [warn(message, ApproximationWarning)], None
    try:
        better = _better_estimate(problem, approximate, prior, Work.fixed(progress))
    except _core.LimitError as limit:
        message = (
            f"the error of Pettitt's approximation could not be measured, since {limit}; "
            "check the coefficients by fitting a random part of the rows"
        )
        return "not measured", [warn(message, ApproximationWarning)], None

    gap = _Gap(approximate, better, problem.whitened.basis)
    finding = f"up to {round(gap.shifts.max(), 2):.3g} standard errors, by {better.source}"
    if gap.excess <= 1:
        return finding, [], None
    exception = ", though llr_pvalue holds" if problem.is_permutable else ""
    message = (
        f"Pettitt's approximation is poor on these data: by {better.source}, "
        f"{gap.describe(problem.whitened.names)}. "
        "Its intervals, posterior, predictions and tests of terms are unreliable too"
        f"{exception}; {_remedy(problem, has_prior)}"
    )
    return finding, [warn(message, ApproximationWarning)], better


def _better_estimate(
    problem: RankLikelihoodProblem, approximate: Estimate, prior: Penalty, work: Work
) -> Estimate:
    """By the full likelihood, which is cheap, unless its own bias could turn the verdict."""
    order, z, _, _ = problem.individuals
    if order.closure is not None or problem.is_stratified:
        return _by_rank_likelihood(problem, prior, approximate, work)
    full = _by_full_likelihood(problem, prior, approximate, work)
    excess = _Gap(approximate, full, problem.whitened.basis).excess
    n, p = z.shape
    # A generous measure of that bias, on the scale of `excess`. Ties leave fewer steps to estimate.
    bias = 0.3 + 6 * (p + 2) / np.sqrt(n)
    if order.is_weak:
        bias *= np.sqrt((order.last.max() + 1) / n)
    # Under a kinked law the full likelihood is so rough that even a close match proves little.
    least = 0.0 if problem.law == "laplace" else 0.5
    could_turn = bias > 0.2 and max(1 - bias, least) <= excess < 1 + bias
    most = MAX_ROWS if order.is_total else _MAX_TIED if order.is_weak else _MAX_CENSORED
    return _by_rank_likelihood(problem, prior, full, work) if could_turn and n <= most else full


def _remedy(problem: RankLikelihoodProblem, has_prior: bool) -> str:
    methods = ["'exact'"] if problem.rankings.sizes.max() <= MAX_ROWS else []
    is_timed = isinstance(problem.data.response, Timed)
    if is_timed and not has_prior and not (methods and problem.is_stratified):
        methods.append("'npmle'")
    shown = "summary() shows a better estimate"
    return f"{shown}; use method={' or '.join(methods)}" if methods else shown


def _by_full_likelihood(
    problem: RankLikelihoodProblem, prior: Penalty, start: Estimate, work: Work
) -> Estimate:
    """For an interval order. One step of Newton's method is enough if it is short."""
    z, source = problem.individuals.z, "the full likelihood"

    def is_slight(point: Point, step: Array) -> bool:
        # The share of a step that is wrong is about the change that it makes to the predictor.
        change = np.abs(z @ step).max()
        share = 1.0 if problem.law == "laplace" else change  # A kink spoils any step.
        size = np.sqrt(max(step @ point.information @ step, step @ start.information @ step))
        allowed = 0.1 * size if size > 3 else 0.03  # In standard errors.
        return change < 0.5 and size * share <= allowed

    posterior = Penalised(FullLikelihood(problem, start.beta, work), prior)
    found = maximise(posterior, Stopping(iterations=_MOST_STEPS), is_slight=is_slight)
    point = found.point
    if not point.is_finite:
        return Estimate(point.theta, start.information, source, converged=False)
    beta = point.theta + is_slight(point, found.step) * found.step
    information = floored(point.information, np.eye(len(beta)), 1e-8 * len(z))
    return Estimate(beta, information, source, found.iterations < _MOST_STEPS)


def _by_rank_likelihood(
    problem: RankLikelihoodProblem, prior: Penalty, start: Estimate, work: Work
) -> Estimate:
    """The true rank likelihood of any order, roughly."""
    likelihood = RankLikelihood(problem, shared_moves=QUICK_MOVES)
    beta = start.beta * min(1, 2 * _FARTHEST_START / (likelihood.reach(start.beta) or 1))
    if len(likelihood.simulated):
        source = "the simulated rank likelihood"
        mode, _ = Simulation(likelihood, work).mode(prior, beta, QUICK_DRAWS)
    else:
        source = "the exact rank likelihood"
        mode = likelihood.mode(prior, beta, work, rest=0.05)
    information = floored(mode.point.information, np.eye(len(beta)), 1e-8)
    return Estimate(mode.beta, information, source, mode.is_settled)


def _within(length: float, beta: Array, z: Array) -> Array:
    """The coefficients, scaled down if need be so that no row's predictor is larger than this."""
    return beta * length / max(np.abs(z @ beta).max(), length)


class FullLikelihood(Likelihood):
    """The full likelihood of one interval order, with the transformation maximised out."""

    def __init__(self, problem: RankLikelihoodProblem, start: Array, work: Work) -> None:
        order, self._z, _, offset = problem.individuals
        self._offset = 0.0 if offset is None else -offset
        self.blocks, self.weight = [Block("coefficient", problem.whitened.names)], len(order)
        self._start = _within(_FARTHEST_START, start, self._z)
        self._law, self._work = problem.law, work
        self._is_pooled = order.is_weak and len(order) >= _POOLED_FROM
        self._cell = _pooled(order.first) if self._is_pooled else order.first
        last = self._cell if self._is_pooled else order.last
        self._steps = self._likelihood(self._cell, last, None)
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

    def start(self) -> Array:
        return self._start

    def at(self, beta: Array) -> Point:
        """The solver's coefficients have the other sign."""
        native = self._without_design(self._z @ -beta + self._offset)
        solution = newton(native, self._work, Stopping(tolerance=1e-6))
        information, scores = self._native.profile(solution.baseline, -beta, True)
        return Point(beta, solution.llf, -np.ones(len(scores)) @ scores, information, scores)

    def scores(self, point: Point) -> Array:
        return -point.detail

    def shortened(self, beta: Array, step: Array) -> Array:
        travelled = np.abs(self._z @ (beta - self._start)).max()
        return _within(_LONGEST_STEP + travelled, step, self._z)


def _pooled(ranks: Array) -> Array:
    """Ties made of neighbouring ranks. The cells are narrow in the tails, where much is learnt."""
    sizes = np.bincount(ranks)
    if len(sizes) <= _CELLS:
        return ranks
    reach = np.log(len(ranks))
    in_tails = special.expit(np.linspace(-reach, reach, _CELLS // 2))
    shares = np.r_[in_tails, np.arange(1, _CELLS // 2) / (_CELLS // 2)]
    ends = np.searchsorted(np.cumsum(sizes), shares * len(ranks))
    is_start = np.zeros(len(sizes) + 2, bool)
    is_start[np.r_[ends, ends + 1]] = True
    is_start[0] = False
    return np.cumsum(is_start[: len(sizes)])[ranks]
