"""Keeps the ties among decimals that subtraction would break."""

import numpy as np

from .aliases import Array
from .precision import ROUNDING, WIDEST_NOISE, exceeds

#: The significant digits of the longest decimal that a noisy value is taken to stand for.
_DIGITS = 8


def as_decimals(values: Array) -> Array:
    """The values, of which each that is a short decimal but for rounding becomes that decimal.

    A change such as 5000.3 - 5000.1 carries the noise of numbers far larger than itself, which
    would keep it from tying with 0.2.
    """
    is_finite = np.isfinite(values)
    finite = np.where(is_finite, values, 0.0)
    exponents = np.floor(np.log10(np.maximum(np.abs(finite), 1e-300)))
    scales = 10.0 ** np.clip(_DIGITS - 1 - exponents, 0, 22)
    decimals = np.rint(finite * scales) / scales
    differs = exceeds(finite, decimals) | exceeds(decimals, finite)
    return np.where(is_finite & ~differs, decimals, values)


def noise_of_terms(values: Array) -> Array:
    """The most that rounding may have moved each value. Whole numbers are exact, up to 2^53."""
    size = np.abs(values)
    noise = np.maximum(np.minimum(ROUNDING * size, WIDEST_NOISE), 4 * np.spacing(size))
    return np.where((values % 1 == 0) & (size <= 2.0**53), 0.0, noise)


def tied_within(values: Array, noise: Array) -> Array:
    """`values`, with each run of neighbours that lie within their `noise` set to its least."""
    distinct, which = np.unique(values, return_inverse=True)
    reach = np.zeros(len(distinct))
    np.maximum.at(reach, which, noise)
    is_new = np.r_[True, np.diff(distinct) > np.maximum(reach[1:], reach[:-1])]
    return distinct[is_new][np.cumsum(is_new) - 1][which]
