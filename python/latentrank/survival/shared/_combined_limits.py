"""Limits for differences, from the limits of their terms."""

import numpy as np

from ..._base.aliases import Array


def difference_limits(
    ends: Array, intervals: Array, first: Array, second: Array, correlation: Array
) -> Array:
    """The estimate, lower limit and upper limit of each `first` less its `second`, at each place.

    `ends` holds the bounds of each estimate and `intervals` its limits, by term, side and place.
    Each interval says how far its term may err in each direction. Those distances combine as
    standard errors would (Zou and Donner 2008), so the result keeps their skewness.
    """
    with np.errstate(invalid="ignore"):  # A quantile or its limit may be infinite.
        reach = np.abs(intervals - ends)

        def limit(side: int, sign: int) -> Array:
            own, other = reach[first, side], reach[second, 1 - side]
            spread = np.sqrt((own**2 + other**2 - 2 * correlation * own * other).clip(min=0))
            found = ends[first, side] - ends[second, 1 - side] + sign * spread
            return np.where(np.isnan(found), sign * np.inf, found)

        return np.array([ends[first, 1] - ends[second, 1], limit(0, -1), limit(1, 1)])
