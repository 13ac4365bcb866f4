"""When a solver stops, and the answer that is stored."""

from __future__ import annotations

from dataclasses import dataclass

from .._base.aliases import Array
from .._base.options import whole_number
from .._base.storage import Stored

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
        return describe(self.kkt_gap, self.iterations, tolerance)


def describe(gap: float, iterations: int, tolerance: float = TOLERANCE) -> str:
    state = "converged" if gap <= tolerance else "NOT converged"
    return f"{state} after {iterations:,} iterations, Kuhn-Tucker gap {gap:.1e}"
