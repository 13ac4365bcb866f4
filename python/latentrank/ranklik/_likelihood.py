"""The true rank likelihood, summed over the extensions of each ranking that a table can hold.

Its log is concave for every law.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .. import _core
from .._base.aliases import Array
from .._base.options import check_cells
from .._base.work import Work
from ..inference._wide import Factored
from ..likelihood._laws import ErrorLaw
from ..likelihood._likelihood import Block, Likelihood, Point
from ..likelihood._maximise import Stopping, maximise
from ..likelihood._wrappers import Penalised, Penalty, Restricted
from ._problem import RankLikelihoodProblem
from ._rankings import Rankings

#: The most individuals in a ranking that has no closed form.
MAX_ROWS = 5_000
#: The moves that the rankings' tables may share. Each ranking may have a few for each row besides.
_SHARED_MOVES = 30_000
#: A table for the closed form may be so many times larger, since it needs no integration.
_CLOSED_FORM_GAIN = 30
#: The kernel's codes for the rankings that have no closed form.
_INTEGRATED, _SIMULATED = 1, 2
#: The error allowed in the log-likelihood: this, and a thousandth of it for each unit of its size.
#: It is far below the last digit that a summary prints of a likelihood ratio.
_TOLERANCE = 1e-7
_FINEST = 4.0
#: A step may double the range of the predictor, and change it by so much besides.
_LONGEST_STEP = 8.0
#: From so many rankings, and so many for each coefficient, a part of them leads the way.
_MANY_RANKINGS, _MANY_FOR_EACH, _STRIDE = 2_000, 50, 11


@dataclass(frozen=True)
class Mode:
    """The posterior mode, for the whitened coefficients."""

    beta: Array
    #: The posterior at the start of the last step, along the span that was searched.
    point: Point
    #: The log-likelihood of the rankings that are not simulated, and its change when the
    #: integration is made twice as fine.
    exact_llf: float
    integration_error: float
    iterations: int
    #: Whether the steps came to rest. They do not if a coefficient is infinite.
    is_settled: bool


def is_accurate(llf: float, error: float) -> bool:
    return error <= _TOLERANCE * (1 + abs(llf) / 1_000)


class RankLikelihood(Likelihood):
    """Of the whitened coefficients, and without the rankings that must be simulated."""

    def __init__(
        self, problem: RankLikelihoodProblem, threads: int = 1, shared_moves: int = _SHARED_MOVES
    ) -> None:
        self.problem, self._threads = problem, threads
        self.rankings = rankings = problem.rankings
        if problem.data.weights is not None:
            problem.data.repeats()  # It refuses weights that do not count individuals.
        self.blocks = [Block("coefficient", problem.whitened.names)]
        self.weight = float(rankings.sizes.sum())
        self.noise = 1e-6 + 1e-10 * self.weight
        # Short rankings have smooth integrands, and wide panels serve them.
        self.fineness = 0.5 if rankings.sizes.max() <= 100 else 1.0
        self.stride = 1  # Every so many rankings stand for all.

        self._entries, self.loadings = _design(problem)
        units = np.diff(rankings.starts)
        widest = np.diff(self._entries.indptr[rankings.starts]).clip(0, len(self.loadings))
        check_cells("a ranking's design", 12 * (units * widest).max(), "use method='npmle'")
        most = np.maximum(shared_moves / len(rankings), np.minimum(40 * units, 2_000 + 4 * units))
        most_integrated = np.where(rankings.sizes <= MAX_ROWS, most, 0)
        most_closed = np.minimum(_CLOSED_FORM_GAIN * most, 1e6 + 2 * units)
        self.native = _kernel(problem.law, rankings, self._entries, most_integrated, most_closed)
        methods = self.native.methods()
        self._is_integrated = bool((methods == _INTEGRATED).any())
        #: The numbers of the rankings that are left out.
        self.simulated = np.flatnonzero(methods == _SIMULATED)

    def columns(self, beta: Array, offset: float = 1.0) -> Array:
        """The coefficients of the kernel's own columns, given the multiple of the offset too."""
        return self.loadings @ np.r_[beta, offset]

    def whitened(self, information: Array) -> Array:
        """One matrix, or a stack of them, from the kernel's columns."""
        return self.loadings[:, :-1].T @ information @ self.loadings[:, :-1]

    def reach(self, beta: Array, offset: float = 0.0) -> float:
        """The range of the linear predictor."""
        return float(np.ptp(self._entries @ self.columns(beta, offset)))

    def start(self) -> Array:
        """The coefficients that come nearest to undoing the offset."""
        problem = self.problem
        if problem.offset is None:
            return np.zeros(len(problem.whitened.names))
        return -(problem.weights * problem.offset) @ problem.whitened.matrix / problem.weights.sum()

    def at(self, beta: Array) -> Point:
        """Its detail is by unit: the slope in the unit's linear predictor."""
        columns, stride = self.columns(beta), self.stride
        found = self.native.exact(columns, self.fineness, 2, stride, self._threads)
        values, slopes, information = (stride * part for part in found)
        gradient = slopes @ self._entries @ self.loadings[:, :-1]
        return Point(beta, float(values.sum()), gradient, self.whitened(information), slopes)

    def scores(self, point: Point) -> Array:
        """By stratum."""
        return self.problem.summed_scores(point.detail, self.problem.data.strata.codes)

    def shortened(self, beta: Array, step: Array) -> Array:
        reach = self.reach(step)
        if reach <= _LONGEST_STEP:
            return step
        return step * min(1, (_LONGEST_STEP + self.reach(beta)) / reach)

    def _value(self, beta: Array, fineness: float) -> float:
        values, _, _ = self.native.exact(self.columns(beta), fineness, 0, 1, self._threads)
        return float(values.sum())

    def refined_value(self, beta: Array) -> tuple[float, float]:
        """The log-likelihood by ever finer integration, and its error."""
        fineness = self.fineness
        value = self._value(beta, fineness)
        error = np.inf if self._is_integrated else 0.0
        while not is_accurate(value, error) and fineness <= _FINEST:
            fineness *= 2
            rough, value = value, self._value(beta, fineness)
            error = abs(value - rough)
        return value, error

    def mode(
        self, prior: Penalty, beta: Array, work: Work, span: Array | None = None, rest: float = 1e-6
    ) -> Mode:
        """From `beta`, among the coefficients ``span @ u``, to a step of less reach than `rest`."""
        span = np.eye(len(beta)) if span is None else span
        likelihood = copy(self)  # Its stride and fineness will change.
        if len(self.rankings) >= max(_MANY_RANKINGS, _MANY_FOR_EACH * len(beta)):
            likelihood.stride = _STRIDE
            rough = likelihood.search(prior, beta, work, span, rest=0.2)
            beta = rough.beta if rough.is_settled else beta
            likelihood.stride = 1
            rest = max(rest, 1e-4)  # What is left after the last step is about its square.
        iterations = 0
        while True:
            found = likelihood.search(prior, beta, work, span, rest)
            if not self._is_integrated:
                return found
            beta, iterations = found.beta, iterations + found.iterations
            likelihood.fineness *= 2
            llf = self._value(beta, likelihood.fineness)
            error = max(abs(llf - found.exact_llf), 1e-15 * abs(llf))
            if is_accurate(llf, error) or error < rest**2 or likelihood.fineness > _FINEST:
                return Mode(beta, found.point, llf, error, iterations, found.is_settled)

    def search(self, prior: Penalty, beta: Array, work: Work, span: Array, rest: float) -> Mode:
        """At one fineness. The last step is taken on trust, which saves a point."""

        def is_slight(point: Point, step: Array) -> bool:
            return bool(point.gradient @ step < 2e-12 or self.reach(span @ step) < rest)

        posterior: Likelihood = Penalised(self, prior)
        if not np.array_equal(span, np.eye(len(span))):
            posterior = Restricted(posterior, span, np.zeros(len(span)))
        stopping = Stopping(tolerance=0.0, iterations=100 if self.stride == 1 else 8)
        with work.bar("iterations") as progress:
            found = maximise(posterior, stopping, progress, posterior.at(beta @ span), is_slight)
        point, step = found.point, found.step
        reach = self.reach(span @ step)
        is_last = reach < rest or (reach < 0.01 + rest and is_slight(point, step))
        is_settled = point.is_finite and is_last
        step = is_settled * step
        beta = span @ (point.theta + step)
        llf = point.value + point.gradient @ step / 2 - prior(beta).value
        return Mode(beta, point, float(llf), 0.0, found.iterations, is_settled)


def _design(problem: RankLikelihoodProblem) -> tuple[sparse.csr_array, Array]:
    """The kernel's columns, by unit, and what turns coefficients into theirs."""
    z, rows = problem.whitened.matrix, problem.rankings.rows
    if isinstance(z, Factored):
        entries, loadings = z.entries[rows], z.loadings
    else:
        entries, loadings = sparse.csr_array(z[rows]), np.eye(z.shape[1])
    if problem.offset is None:
        return entries, np.c_[loadings, np.zeros(len(loadings))]
    offset = sparse.csr_array(problem.offset[rows, None])
    return sparse.hstack([entries, offset], format="csr"), linalg.block_diag(loadings, 1.0)


def _kernel(
    law: ErrorLaw, rankings: Rankings, entries: sparse.csr_array, most: Array, most_closed: Array
) -> _core.Rankings:
    """Given, by ranking, the most moves in a table to be integrated and in one of closed form."""
    units = rankings.starts, rankings.first, rankings.last, rankings.copies
    general = {number: order.native for number, order in rankings.general.items()}
    design = entries.shape[1], entries.indptr, entries.indices, entries.data
    return _core.Rankings(getattr(_core.Law, law), *units, general, most, most_closed, *design)


def log_chances(predictors: Array, law: ErrorLaw) -> Array:
    """For each row of predictors, the log of the chance that their values come out rising."""
    count, size = predictors.shape
    rows = np.arange(count * size)
    places = rows % size
    starts = size * np.arange(count + 1)
    chains = Rankings(starts, rows, np.ones_like(rows), places, places, {}, rows)
    entries = sparse.csr_array(predictors.reshape(-1, 1))
    kernel = _kernel(law, chains, entries, chains.sizes, chains.sizes)
    values, _, _ = kernel.exact(np.ones(1), 1.0, 0, 1, 1)
    return values
