"""Differences between the curves of groups, with confidence intervals."""

import numpy as np
from scipy import sparse

from ..._base.aliases import Array
from ..shared._combined_limits import difference_limits
from ._limits import CurveLimits
from ._quantities import Quantity, bounds, coefficients, confidence_limits


def correlations(curves: list[CurveLimits], what: Quantity, at: float) -> Array:
    """Between the estimates of each two curves, from the clusters that have rows in both."""
    influence = [limits.errors.influence(coefficients(limits, what, at)) for limits in curves]
    unit = np.concatenate([limits.errors.units for limits in curves])
    curve = np.repeat(np.arange(len(curves)), [len(rows) for rows in influence])
    totals = sparse.csr_array((np.nan_to_num(np.concatenate(influence)), (curve, unit)))
    covariance = (totals @ totals.T).toarray()
    errors = np.sqrt(covariance.diagonal()).clip(min=1e-150)
    return covariance / np.outer(errors, errors)


def differences(
    curves: list[CurveLimits],
    what: Quantity,
    at: Array,
    first: Array,
    second: Array,
    correlation: Array,
) -> Array:
    """The estimate and the two limits of each `first` less its `second`, at each place."""
    ends = np.array([bounds(limits.curve, what, at) for limits in curves])
    intervals = np.array([confidence_limits(limits, what, at) for limits in curves])
    return difference_limits(ends, intervals, first, second, correlation)
