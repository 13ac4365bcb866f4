"""Runs Newton's method on a likelihood, and reads its answer."""

from __future__ import annotations

from dataclasses import dataclass

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.aliases import Array
from .._base.options import whole_number
from .._base.storage import Stored
from .._base.warnings import warn

TOLERANCE = 1e-8
MAX_ITERATIONS = 300


@dataclass(frozen=True)
class Stopping:
    """When to stop: at this Kuhn-Tucker gap, or after this many iterations."""

    tolerance: float = TOLERANCE
    iterations: int = MAX_ITERATIONS

    @classmethod
    def of(cls, tol: float, maxiter: int | None, default: int = MAX_ITERATIONS) -> Stopping:
        """From a user's options."""
        if not isinstance(tol, float) or not 0 < tol < 1:
            raise ValueError(f"tol must lie strictly between 0 and 1, not {tol!r}")
        return cls(tol, default if maxiter is None else whole_number("maxiter", maxiter))


USUAL_STOPPING = Stopping()


@dataclass(frozen=True)
class Solution(Stored):
    #: The baseline at each node, on the likelihood's scale.
    baseline: Array
    beta: Array
    llf: float
    kkt_gap: float
    iterations: int
    #: The last step of beta. It stays large if a coefficient is infinite.
    drift: Array

    def describe(self, tolerance: float = TOLERANCE) -> str:
        state = "converged" if self.kkt_gap <= tolerance else "NOT converged"
        return f"{state} after {self.iterations:,} iterations, Kuhn-Tucker gap {self.kkt_gap:.1e}"


def refitted_llf(solution: Solution) -> float:
    """The log-likelihood of a refit, with a warning if it fell short."""
    if solution.kkt_gap > 100 * TOLERANCE:
        message = f"a refit was {solution.describe()}; tests that use it are unreliable"
        warn(message, ConvergenceWarning)
    return solution.llf
