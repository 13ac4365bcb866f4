"""Sets up the transformation model for the native solver, and reads its answer."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from .. import _core
from .._options import whole_number
from .._regression import Whitened
from .._typing import Array
from .._warnings import warn
from .._work import Work
from ..order._extreme import extreme_direction
from ..order._structure import Structure
from ._cells import Cells, coverage

TOLERANCE = 1e-8
MAX_ITERATIONS = 300
#: Information below this, for each unit of weight and whitened coefficient, counts as none.
_NO_INFORMATION = 1e-11


def check_convergence_options(tol: float, maxiter: int | None, default: int) -> tuple[float, int]:
    if not isinstance(tol, float) or not 0 < tol < 1:
        raise ValueError(f"tol must lie strictly between 0 and 1, not {tol!r}")
    return tol, default if maxiter is None else whole_number("maxiter", maxiter)


@dataclass(frozen=True)
class Solution:
    #: The baseline at each node, on the law's own scale.
    baseline: Array
    beta: Array
    llf: float
    kkt_gap: float
    iterations: int
    drift: Array

    def describe(self, tolerance: float) -> str:
        state = "converged" if self.kkt_gap <= tolerance else "NOT converged"
        return f"{state} after {self.iterations:,} iterations, Kuhn-Tucker gap {self.kkt_gap:.1e}"


class Transformation:
    """The rows of P(T <= t | x) = G(H(t) + x'b), each as a pair of nodes of H.

    With delayed entry, a cell that nobody at risk is known to survive has an infinite hazard.
    Later rows then start afresh, so such a cell ends a block just as a stratum does.
    """

    def __init__(self, cells: Cells, weights: Array | None, law: str) -> None:
        self.cells, self.law = cells, "hazard" if cells.window and law == "extreme" else law
        n = len(cells.first)
        self.weights = np.ones(n) if weights is None else weights
        ends_block = np.r_[np.diff(cells.stratum) != 0, True]
        if self.law == "hazard" and cells.window:
            ends_block = coverage(cells.window[0], cells.first - 1, len(cells)) == 0
        block = np.cumsum(ends_block) - ends_block
        tops = np.flatnonzero(ends_block)
        #: The node below each cell; the one above it is the next.
        self.node = np.arange(len(cells)) + block
        self.starts = np.r_[0, self.node[tops] + 2]
        if len(tops) == 1:
            self.low, self.high = cells.first, cells.last + 1
        else:
            own = block[cells.first]
            self.low, self.high = cells.first + own, np.minimum(cells.last, tops[own]) + own + 1
        #: The data row behind each of the solver's rows, if truncation adds some.
        self.rows: Array | slice = slice(None)
        self._ends = self.low, self.high, self.weights
        if cells.window:
            low = self.node[cells.window[0]]
            high = self.low if self.law == "hazard" else self.node[cells.window[1]] + 1
            extra = np.flatnonzero(low < high)
            self.rows = np.r_[np.arange(n), extra]
            self._ends = (
                np.r_[self.low, low[extra]],
                np.r_[self.high, high[extra]],
                np.r_[self.weights, -self.weights[extra]],
            )

    def problem(self, z: Array | None = None, offset: Array | float = 0.0) -> _core.Problem:
        z = np.empty((len(self.low), 0)) if z is None else z
        offsets = np.broadcast_to(offset, len(z))[self.rows] if np.any(offset) else np.empty(0)
        return _core.Problem(
            getattr(_core.Law, self.law), self.starts, *self._ends, z[self.rows], offsets
        )

    def solve(
        self,
        problem: _core.Problem,
        work: Work,
        tolerance: float = TOLERANCE,
        iterations: int = MAX_ITERATIONS,
    ) -> Solution:
        with work.bar("iterations") as progress:
            return Solution(*problem.newton(tolerance, iterations, progress))

    def maximum(self, z: Array | None, offset: Array | float = 0.0) -> float:
        """The log-likelihood of another design on the same rows."""
        solution = self.solve(self.problem(z, offset), Work.of(0))
        if solution.kkt_gap > 100 * TOLERANCE:
            warn(
                f"a refit was {solution.describe(TOLERANCE)}; tests that use it are unreliable",
                ConvergenceWarning,
            )
        return solution.llf


@dataclass(frozen=True)
class RegressionFit:
    """A fit in whitened coordinates."""

    solution: Solution
    covariance: Array
    converged: bool
    notes: list[str]

    def state(self, tolerance: float) -> str:
        if not self.converged and self.solution.kkt_gap <= tolerance:
            return "NOT converged: there is no finite maximum"
        return self.solution.describe(tolerance)


def infinite_direction(
    model: Transformation, solution: Solution, z: Array, information: Array
) -> Array | None:
    """The direction in which the coefficients run off, if the likelihood has no finite maximum.

    The signs are coefficients that are huge or keep moving, a failure to converge, or vanishing
    information. A linear program then decides. Delayed entry takes rows out of risk sets, which can
    separate what the program cannot; there a likelihood that has levelled off decides too.
    """
    if not z.shape[1]:
        return None
    values, vectors = np.linalg.eigh(np.nan_to_num(information))
    flat = values[0] < 1e-6 * model.weights.sum()
    moving, stalled = np.ptp(z @ solution.drift) > 0.03, solution.kkt_gap > TOLERANCE
    if not (flat or moving or stalled or np.ptp(z @ solution.beta) > 20):
        return None
    cells = model.cells
    order = Structure.from_keys(cells.first, cells.last)
    if (direction := extreme_direction(order, z, cells.stratum[cells.first])) is not None:
        return direction
    if cells.window and not stalled and solution.iterations and (moving or flat):
        return solution.drift if moving else vectors[:, 0]
    return None


def finite_maximum(model: Transformation, z: Array, offset: Array, work: Work) -> Solution | None:
    """The maximum, or None if it is infinite, not unique or not reached."""
    problem = model.problem(z, offset)
    solution = model.solve(problem, work)
    information = problem.profile(solution.baseline, solution.beta, False)[0]
    if (
        solution.kkt_gap > TOLERANCE
        or infinite_direction(model, solution, z, information) is not None
    ):
        return None
    return (
        solution
        if (
            np.linalg.eigvalsh(np.nan_to_num(information)) > _NO_INFORMATION * model.weights.sum()
        ).all()
        else None
    )


def fit_regression(
    model: Transformation,
    design: Whitened,
    offset: Array | float,
    work: Work,
    tolerance: float = TOLERANCE,
    iterations: int = MAX_ITERATIONS,
    clusters: Array | None = None,
) -> RegressionFit:
    """The maximum, with the inverse profile information or the sandwich as its covariance."""
    if design.names and len(model.cells) == len(model.starts) - 1:
        cause = (
            "there is one row"
            if len(design.z) == 1
            else "there are no events"
            if np.isinf(model.cells.right).all()
            else "all intervals overlap"
        )
        raise ValueError(
            f"no row is known to come before another, since {cause}; the coefficients cannot be "
            "estimated"
        )
    problem = model.problem(design.z, offset)
    solution = model.solve(problem, work, tolerance, iterations)
    information, scores = problem.profile(solution.baseline, solution.beta, clusters is not None)
    notes = []
    values, vectors = np.linalg.eigh(np.nan_to_num((information + information.T) / 2))
    if (direction := infinite_direction(model, solution, design.z, information)) is not None:
        message = (
            "separation: the likelihood keeps rising as the coefficient of "
            f"{design.involved(direction)} "
            "goes to infinity, as when a group is wholly censored or wholly earlier. Its estimate "
            "and Wald "
            "test mean nothing; use a likelihood-ratio test, or merge or remove the term"
        )
        notes.append(warn(message, PerfectSeparationWarning))
    elif (
        len(values)
        and np.isfinite(information).all()
        and abs(values[0]) < _NO_INFORMATION * model.weights.sum()
    ):
        raise ValueError(
            f"the data say nothing about {design.involved(vectors[:, 0])}: it does not vary among "
            "rows "
            "whose order is known; remove it from the formula"
        )
    elif solution.kkt_gap > tolerance or (values <= 0).any():
        notes.append(
            warn(
                f"the fit is {solution.describe(tolerance)}; a coefficient may be infinite, or a "
                "covariate may have extreme outliers. Raise maxiter or simplify the model",
                ConvergenceWarning,
            )
        )
    covariance = (vectors / np.maximum(values, 1e-14 * model.weights.sum())) @ vectors.T
    if clusters is not None and design.names:
        totals: Any = np.array([np.bincount(clusters[model.rows], column) for column in scores.T])
        covariance = covariance @ totals @ totals.T @ covariance
    return RegressionFit(solution, covariance, not notes, notes)
