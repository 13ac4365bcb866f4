"""Solves with the information about a step baseline's values.

It is sparse. It is large only if many times are exact, and those tie neighbouring values together
far more tightly than any interval does. So its tridiagonal part then makes a good preconditioner.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._base.aliases import Array
from ..._base.warnings import warn

_MOST_DENSE = 1_000


def solve(information: sparse.csr_array, right_sides: Array) -> Array:
    """For each column of `right_sides`."""
    if not right_sides.size:
        return right_sides
    if information.shape[0] <= _MOST_DENSE:
        dense = information.toarray()
        try:
            factor = linalg.cho_factor(dense, check_finite=False)
        except linalg.LinAlgError:
            return np.linalg.lstsq(np.nan_to_num(dense), np.nan_to_num(right_sides))[0]
        return linalg.cho_solve(factor, right_sides, check_finite=False)
    failure = "the equations of the baseline did not converge, so the results may be inaccurate"
    return solve_by_gradients(information, right_sides, failure)[0]


def solve_by_gradients(
    information: sparse.csr_array, right_sides: Array, failure: str
) -> tuple[Array, tuple[str, ...]]:
    """The solutions by conjugate gradients, and the note of a warning of `failure`, if any."""
    diagonal = information.diagonal()
    dominant = np.maximum(diagonal, abs(information).sum(axis=1) - diagonal) * (1 + 1e-12)
    bands = linalg.cholesky_banded([np.r_[0, information.diagonal(1)], dominant])
    guide = sparse_linalg.LinearOperator(
        information.shape, lambda v: linalg.cho_solve_banded((bands, False), v, check_finite=False)
    )
    found = [sparse_linalg.cg(information, side, rtol=1e-10, M=guide) for side in right_sides.T]
    solutions, failed = zip(*found, strict=True)
    return np.column_stack(solutions), (warn(failure, ConvergenceWarning),) if any(failed) else ()
