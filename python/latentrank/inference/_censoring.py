"""Checks that right-censored groups were followed alike, by a log-rank test of the censoring.

It needs no model for the events, so it sees a few rows that were all cut short.
"""

import numpy as np
from scipy import special

from .._base.aliases import Array
from ..order._keys import Keys
from .nulls._table import dense_codes

#: A difference is plain if it hides, or shows, the events of this share of a group.
_PLAIN = 0.05


def is_censored_unlike(
    keys: Keys, strata: Array, weights: Array, groupings: list[Array], level: float
) -> bool:
    """Whether a group of any grouping was censored plainly more, or less, than the others."""
    # A row censored at t has the key after t, so those with events at t have left by then.
    span = keys.top + 2
    times, time = dense_codes(strata.astype(np.int64) * span + keys.low)
    stratum = times // span
    first = np.searchsorted(stratum, stratum)
    stop = np.searchsorted(stratum, stratum, "right")

    def from_then(values: Array) -> Array:
        """By time: the sum over that time and the later ones of its stratum."""
        later = np.r_[np.cumsum(values[::-1])[::-1], 0]
        return later[:-1] - later[stop]

    def so_far(values: Array) -> Array:
        """By row: the sum over the times at which it was at risk."""
        earlier = np.r_[0, np.cumsum(values)]
        return (earlier[1:] - earlier[first])[time]

    leaving = np.bincount(time, weights)
    censored = np.bincount(time, weights * keys.is_open)
    at_risk = from_then(leaving)
    # The censoring of all who remain says nothing about the groups.
    is_telling = censored < at_risk
    hazard = is_telling * censored / at_risk
    # The chance that a row would have shown its event, had it been followed as the others were.
    loss = from_then(leaving - censored) / np.maximum(at_risk - censored, 1)

    observed = weights * keys.is_open * is_telling[time]
    expected = weights * so_far(hazard)
    variance = weights * so_far(hazard * (1 - hazard))
    hidden = observed * loss[time] - weights * so_far(hazard * loss)
    for codes in groupings:
        sizes = np.bincount(codes, weights)
        tails = _tails(*(np.bincount(codes, part) for part in (observed, expected, variance)))
        smaller_side = np.minimum(sizes, sizes.sum() - sizes)
        is_plain = np.abs(np.bincount(codes, hidden)) > _PLAIN * smaller_side
        is_certain = tails < level / (2 * len(sizes) * len(groupings))
        if (is_plain & is_certain & (smaller_side > 2)).any():
            return True
    return False


def _tails(observed: Array, expected: Array, variance: Array) -> Array:
    """By group: the smaller tail of a binomial law with the mean and variance of its count."""
    tails = np.ones(len(observed))
    used = (expected > 1e-9) & (expected < expected.sum() - 1e-9)
    count, mean = observed[used], expected[used]
    others = 1 - mean / expected.sum()  # Given the total, a large group's count varies less.
    chance = (1 - others * variance[used] / mean).clip(1e-9, 1 - 1e-9)
    trials = np.maximum(mean / chance, count)
    at_least = special.betainc(count.clip(min=1e-9), trials - count + 1, chance)
    at_most = special.betainc((trials - count).clip(min=1e-9), count + 1, 1 - chance)
    tails[used] = np.minimum(at_least, at_most)
    return tails
