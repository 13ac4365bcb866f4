"""Keeps the way that a number was stored or computed from changing its value or its rank."""

import numpy as np

from .aliases import Array

#: Values closer than this, relative to their size, may differ only by rounding.
ROUNDING = 1e-12
#: The same for a difference of much larger numbers, which inherits their rounding.
_AFTER_CANCELLATION = 1e-10
#: A wider gap is a real one, such as a millisecond between two times in seconds since 1970.
WIDEST_NOISE = 1e-6
#: By a float32's exponent bits: its spacing, and one over the finest decimal step that it can tell.
_SPACINGS = 2.0 ** (np.arange(256) - 150)
_DECIMAL_SCALES = 10.0 ** np.clip(np.floor(-np.log10(_SPACINGS)), 0, 22)


def widened(values: Array) -> Array:
    """Floats in double precision. One in single precision becomes the decimal that it stands for.

    So 0.1 stays 0.1, and not 0.10000000149. A value that stands for no short decimal is kept.
    """
    wide = values.astype(float, copy=False)
    if values.dtype != np.float32:
        return wide
    scale = _DECIMAL_SCALES[(values.view(np.uint32) >> 23) & 255]
    decimal = np.rint(wide * scale)
    decimal /= scale
    np.copyto(wide, decimal, where=decimal.astype(np.float32) == values)
    return wide


def exceeds(a: Array, b: Array) -> Array:
    """Where a > b by more than rounding."""
    rows = np.flatnonzero(a > b)
    result = np.zeros(len(a), bool)
    result[rows] = ~_only_rounding(b[rows], a[rows])
    return result


def _only_rounding(lower: Array, upper: Array) -> Array:
    """Where lower < upper are one value but for rounding."""
    size = np.minimum(np.abs(lower), np.abs(upper))
    gap = upper - lower
    close = (gap <= _AFTER_CANCELLATION * size) & np.isfinite(gap)
    rows = np.flatnonzero(close)
    lower, upper, size, gap = lower[rows], upper[rows], size[rows], gap[rows]

    # Cancellation leaves a value with few binary digits, of which the last are noise.
    last_digits = 4 * np.maximum(_last_digit(lower), _last_digit(upper))
    noise = np.minimum(np.maximum(ROUNDING * size, last_digits), WIDEST_NOISE)
    whole = (lower % 1 == 0) & (upper % 1 == 0)
    close[rows] = (gap <= np.maximum(noise, 4 * np.spacing(size))) & ~whole
    return close


def _last_digit(values: Array) -> Array:
    """The value of the last binary digit that is not 0."""
    fraction, exponent = np.frexp(np.abs(values))
    digits = np.ldexp(fraction, 53).astype(np.int64)
    return np.ldexp((digits & -digits).astype(float), exponent - 53)


def merge_close(distinct: Array) -> Array:
    """For distinct values in rising order: the value that each stands for, noise aside."""
    values = _without_false_zeros(distinct)
    reach = np.abs(values[1:])
    reach *= 2 * _AFTER_CANCELLATION
    close = np.flatnonzero(np.diff(values) <= reach)  # Few neighbours pass this quick test.
    lower, upper = values[close], values[close + 1]
    joined = close[(lower == upper) | _only_rounding(lower, upper)]
    if not len(joined):
        return values

    # Each run of joined neighbours takes the value of its first.
    starts_run = np.diff(joined, prepend=-2) > 1
    merged = values.copy()
    merged[joined + 1] = values[joined[starts_run]][np.cumsum(starts_run) - 1]
    return merged


def _without_false_zeros(distinct: Array) -> Array:
    """0.3 - 0.2 - 0.1 is 0: such a value has few binary digits, and is far below all others."""
    low, high = np.searchsorted(distinct, -np.inf, "right"), np.searchsorted(distinct, np.inf)
    if low == high:
        return distinct
    bound = ROUNDING * max(-distinct[low], distinct[high - 1])
    first, stop = np.searchsorted(distinct, [-bound, bound])
    tiny = np.abs(distinct[first:stop])
    tiny = tiny[tiny > 0]
    if not len(tiny):
        return distinct
    neighbours = np.r_[distinct[:first][-1:], distinct[stop:][:1]]
    is_isolated = tiny.max() <= 1e-6 * np.nanmin(np.abs(neighbours))
    if not is_isolated or (tiny > 2**20 * _last_digit(tiny)).any():
        return distinct
    return np.r_[distinct[:first], np.zeros(stop - first), distinct[stop:]]


def without_noise(values: Array) -> Array:
    """`values`, with those that differ only by rounding made equal. NaN stays NaN."""
    distinct = np.unique(values)
    merged = merge_close(distinct)
    changed = np.flatnonzero((merged != distinct) & ~np.isnan(distinct))
    if not len(changed):
        return values
    rows = np.flatnonzero(np.isin(values, distinct[changed]))
    result = values.copy()
    result[rows] = merged[np.searchsorted(distinct, values[rows])]
    return result
