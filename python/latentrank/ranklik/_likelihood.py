"""The true rank likelihood: summed over the extensions where a table holds them, else simulated."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from .. import _core
from .._base.aliases import Array
from .._base.options import check_cells
from .._base.work import Work
from ..inference._wide import Factored
from ..likelihood._laws import ErrorLaw
from ._pettitt import Quadratic
from ._problem import RankLikelihoodProblem

#: The most individuals in a ranking that has no closed form, and in all simulated rankings.
MAX_ROWS, MAX_SIMULATED = 5_000, 100_000
#: The moves that the rankings' tables may share. Each ranking may have a few for each row besides.
SHARED_MOVES = 30_000
#: A table for the closed form may be so many times larger, since it needs no integration.
_CLOSED_FORM_GAIN = 30
CHAINS = 4


class Method(IntEnum):
    CLOSED_FORM = 0
    QUADRATURE = 1
    SIMULATION = 2


@dataclass(frozen=True)
class ExactTerms:
    """A part of the log-likelihood about a point, in the whitened coefficients."""

    quadratic: Quadratic
    #: By unit: the slope in its linear predictor.
    unit_scores: Array


@dataclass(frozen=True)
class Run(ExactTerms):
    """The simulated part."""

    #: By draw: the slope in each whitened coefficient, and last in the offset's.
    slopes: Array
    #: Each chain's own estimate of the information.
    informations: Array


class RankLikelihood:
    """Its argument is the whitened coefficients, and the multiple of the offset."""

    def __init__(self, problem: RankLikelihoodProblem, shared_moves: int | None = None) -> None:
        self.problem = problem
        self.rankings = rankings = problem.rankings
        if problem.data.weights is not None:
            problem.data.repeats()  # It refuses weights that do not count individuals.
        self._entries, self._loadings = _design(problem)
        units = np.diff(rankings.starts)
        widest = np.diff(self._entries.indptr[rankings.starts]).clip(0, len(self._loadings))
        check_cells("a ranking's design", 12 * (units * widest).max(), "use method='npmle'")

        share = (SHARED_MOVES if shared_moves is None else shared_moves) / len(rankings)
        most = np.maximum(share, np.minimum(40 * units, 2_000 + 4 * units))
        self.native = _core.Rankings(
            getattr(_core.Law, problem.law),
            rankings.starts,
            rankings.first,
            rankings.last,
            rankings.copies,
            {number: order.native for number, order in rankings.general.items()},
            np.where(rankings.sizes <= MAX_ROWS, most, 0),
            np.minimum(_CLOSED_FORM_GAIN * most, 1e6 + 2 * units),
            len(self._loadings),
            self._entries.indptr,
            self._entries.indices,
            self._entries.data,
        )
        self.methods = self.native.methods()

    def uses(self, method: Method) -> bool:
        return bool((self.methods == method).any())

    @cached_property
    def simulated_sizes(self) -> Array:
        return self.rankings.sizes[self.methods == Method.SIMULATION]

    def refuse_if_large(self) -> None:
        sizes = self.simulated_sizes
        if sizes.max(initial=0) > MAX_ROWS or sizes.sum() > MAX_SIMULATED:
            raise _core.LimitError(
                f"method='exact' is limited to {MAX_ROWS:,} rows in a ranking that has no closed "
                f"form, and to {MAX_SIMULATED:,} in all that it must simulate; use method='npmle'"
            )

    def columns(self, beta: Array, offset: float = 1.0) -> Array:
        """The coefficients of the kernel's own columns."""
        return self._loadings @ np.r_[beta, offset]

    def reach(self, beta: Array, offset: float = 0.0) -> float:
        """The range of the linear predictor."""
        return float(np.ptp(self._entries @ self.columns(beta, offset)))

    def is_blind_to(self, beta: Array) -> bool:
        """Whether these coefficients, of unit length, shift each ranking as a whole."""
        eta = self._entries @ self.columns(beta, 0.0)
        starts = self.rankings.starts[:-1]
        ranges = np.maximum.reduceat(eta, starts) - np.minimum.reduceat(eta, starts)
        return bool(ranges.max() < 1e-5)

    def whitened(self, information: Array) -> Array:
        """One matrix, or a stack of them, from the kernel's columns."""
        loadings = self._loadings[:, :-1]
        return loadings.T @ information @ loadings

    def slopes(self, by_column: Array) -> Array:
        return by_column @ self._loadings

    def exact_value(self, beta: Array, fineness: float, threads: int = 1) -> float:
        """The log-likelihood of the rankings that are not simulated."""
        values, _, _ = self.native.exact(self.columns(beta), fineness, 0, 1, threads)
        return float(values.sum())

    def exact(
        self, beta: Array, fineness: float, threads: int = 1, stride: int = 1
    ) -> tuple[float, ExactTerms]:
        """The same with its derivatives. With a stride, every so many rankings stand for all."""
        columns = self.columns(beta)
        values, scores, information = self.native.exact(columns, fineness, 2, stride, threads)
        score = self.slopes(scores @ self._entries)[:-1]
        quadratic = Quadratic(stride * score, stride * self.whitened(information))
        return stride * float(values.sum()), ExactTerms(quadratic, scores)


class Chains:
    """Markov chains on the latent values of the rankings that must be simulated."""

    def __init__(self, likelihood: RankLikelihood, work: Work) -> None:
        self._likelihood = likelihood
        self._work = work
        self._native = _core.Simulation(likelihood.native, CHAINS, work.seed())
        self._burn_in = 10 + int(np.sqrt(min(likelihood.simulated_sizes.max(), MAX_ROWS)))

    def run(self, beta: Array, draws: int, offset: float = 1.0) -> Run:
        """Goes on from where the chains stand, once they have settled at these coefficients."""
        likelihood = self._likelihood
        columns = likelihood.columns(beta, offset)
        sweeps = -(-draws // CHAINS)
        check_cells("the draws", draws * len(columns), "take fewer draws")
        total = CHAINS * (self._burn_in + sweeps) * int(likelihood.simulated_sizes.sum())
        with self._work.bar("latent values", total) as progress:
            scores, unit_scores, informations = self._native.run(
                columns, self._burn_in, sweeps, self._work.threads, progress
            )
        slopes = likelihood.slopes(scores)
        informations = likelihood.whitened(informations.reshape(CHAINS, len(columns), -1))
        quadratic = Quadratic(slopes[:, :-1].mean(axis=0), informations.mean(axis=0))
        return Run(quadratic, unit_scores, slopes, informations)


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


def log_chances(predictors: Array, law: ErrorLaw) -> Array:
    """For each row of predictors, the log of the chance that their values come out rising."""
    count, size = predictors.shape
    places = np.tile(np.arange(size), count)
    most = np.full(count, size)
    rankings = _core.Rankings(
        getattr(_core.Law, law),
        size * np.arange(count + 1),
        places,
        places,
        np.ones_like(places),
        {},
        most,
        most,
        1,
        np.arange(len(places) + 1),
        np.zeros_like(places),
        predictors.ravel(),
    )
    values, _, _ = rankings.exact(np.ones(1), 1.0, 0, 1, 1)
    return values
