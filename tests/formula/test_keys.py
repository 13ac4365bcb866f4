"""Keys keep the order of the times, down to their last bit."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from latentrank.order._keys import Keys

SAMPLES = {
    "both signs": lambda u: np.r_[np.tan(np.pi * u), 0.0, -0.0, 5e-324, -5e-324, np.inf, -np.inf],
    "a few neighbours": lambda u: np.r_[u, np.nextafter(u[:9], 0), -u[:9], np.nextafter(-u[:9], 0)],
    "all neighbours": lambda u: 1 + 1e-12 * u,
    "few values": lambda u: np.round(9 * u) - 4,
}


@pytest.mark.parametrize("name", SAMPLES)
def test_keys_are_twice_the_places_among_the_distinct_times(name, rng):
    values = SAMPLES[name](rng.random(5000))
    times = np.unique(np.r_[values, -np.inf, np.inf])
    keys = Keys.of(values, rounded=False)
    assert_array_equal(keys.times, times)
    assert_array_equal(keys.low, 2 * np.searchsorted(times, values))
