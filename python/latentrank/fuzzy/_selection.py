"""Finds one order statistic of all sums of two sorted arrays, without listing the sums.

The sums form a table that rises along each row, so the candidates in a row are always one run of
columns. Two pivots from a sample of the candidates bracket the wanted one, and each round leaves
a few hundredths of them. The memory is linear in the rows.
"""

import numpy as np

from .._base.aliases import Array

#: The size of the sample, and how far within it each pivot lies from the wanted place.
_SAMPLE = 40_000
_MARGIN = 300


def ranked_sum(rows: Array, columns: Array, first: Array, rank: int) -> float:
    """The `rank`-th least, from 1, of ``rows[i] + columns[j]`` over all j from ``first[i]`` on."""
    start = first
    stop = np.full(len(rows), len(columns))
    floor, ceiling = -np.inf, np.inf  # The wanted sum is above the one, and at most the other.
    while np.nextafter(floor, np.inf) < ceiling:
        candidates = int((stop - start).sum())
        sample = _sample(rows, columns, start, stop)
        if len(sample) == candidates:
            return float(sample[rank - 1])

        place = rank * len(sample) // candidates
        low = sample[max(place - _MARGIN, 0)]
        high = sample[min(place + _MARGIN, len(sample) - 1)]
        # Cutting just below the high pivot drops it with all its ties, so the search ends.
        for pivot in (low, np.nextafter(high, -np.inf)):
            edge = _first_above(rows, columns, start, stop, pivot)
            up_to_pivot = int((edge - start).sum())
            if rank <= up_to_pivot:
                stop, ceiling = edge, min(ceiling, pivot)
            else:
                start, floor = edge, max(floor, pivot)
                rank -= up_to_pivot
    return float(ceiling)


def _sample(rows: Array, columns: Array, start: Array, stop: Array) -> Array:
    """Some candidates, or all if they are few, sorted. The choice affects only the time taken."""
    ends = np.cumsum(stop - start)
    if ends[-1] <= _SAMPLE:
        places = np.arange(ends[-1])
    else:
        places = np.sort(np.random.default_rng(0).integers(ends[-1], size=_SAMPLE))
    row = np.searchsorted(ends, places, "right")
    column = stop[row] - (ends[row] - places)
    return np.sort(rows[row] + columns[column])


def _first_above(rows: Array, columns: Array, start: Array, stop: Array, pivot: float) -> Array:
    """By row: the first candidate column whose sum is above `pivot`, or else `stop`.

    It bisects on the sums themselves, since ``pivot - rows`` may round the other way.
    """
    low, high = start.copy(), stop.copy()
    open_rows = np.flatnonzero(low < high)
    while len(open_rows):
        middle = (low[open_rows] + high[open_rows]) // 2
        is_above = rows[open_rows] + columns[middle] > pivot
        high[open_rows[is_above]] = middle[is_above]
        low[open_rows[~is_above]] = middle[~is_above] + 1
        open_rows = open_rows[low[open_rows] < high[open_rows]]
    return low
