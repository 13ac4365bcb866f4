"""Spares work where a curve falls by many steps, each far smaller than its uncertainty."""

from collections.abc import Callable

import numpy as np

from ..._base.aliases import Array

#: No run of fewer levels is interpolated.
SHORTEST_RUN = 12
#: How far the figures at the two ends of a run may differ, as a share of the smaller.
AGREEMENT = 0.05


def interpolate_runs(
    levels: Array, survival: Array, size: float, measure: Callable[[Array], Array]
) -> Array:
    """A positive figure at each of `levels`, from the ends of its run; NaN where it has no run.

    A run spans three to eight standard errors of a proportion of `size` rows, and more of them as
    they shrink. It is halved until `measure` gives much the same at both its ends. Runs depend only
    on the curve, so the figure at one level does not depend on which others are asked for.
    """
    found = np.full(len(levels), np.nan)
    if len(survival) <= SHORTEST_RUN:
        return found
    angle = 2 * np.arcsin(np.sqrt((1 - survival).clip(0, 1)))
    span = np.clip(0.05, 3 / np.sqrt(size), 8 / np.sqrt(size))
    knots = np.r_[np.unique(np.floor(angle / span), return_index=True)[1], len(survival) - 1]
    run = np.searchsorted(knots[:-1], levels, "right") - 1
    first, last = knots[run], knots[run + 1]

    measured = np.full(len(survival), np.nan)
    pending = np.flatnonzero(last - first >= SHORTEST_RUN)
    while len(pending):
        a, b, level = first[pending], last[pending], levels[pending]
        ends = np.union1d(a, b)
        ends = ends[np.isnan(measured[ends])]
        measured[ends] = measure(ends)
        change = measured[b] - measured[a]
        smooth = np.abs(change) < AGREEMENT * np.minimum(measured[a], measured[b])
        smooth &= angle[b] - angle[a] < 1.5 * span
        along = (survival[a] - survival[level]) / np.maximum(survival[a] - survival[b], 1e-300)
        found[pending[smooth]] = (measured[a] + along * change)[smooth]

        middle = (a + b) // 2
        first[pending] = np.where(level >= middle, middle, a)
        last[pending] = np.where(level >= middle, b, middle)
        pending = pending[~smooth & (last[pending] - first[pending] >= SHORTEST_RUN)]
    return found
