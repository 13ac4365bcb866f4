import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import latentrank as lr

ends = st.integers(0, 50).map(lambda k: k / 50)


@given(st.lists(st.tuples(ends, ends, st.integers(1, 5)), min_size=1, max_size=8))
def test_it_is_the_mixture(parts):
    a, b, weights = np.array(parts).T
    low, high = np.minimum(a, b), np.maximum(a, b)
    fuzzy, grid = lr.FuzzyPValue(low, high, weights), np.linspace(-0.1, 1.1, 241)[:, None]
    each = np.where(low < high, ((grid - low) / (high - low + 1e-300)).clip(0, 1), grid >= low)
    assert_allclose(fuzzy.cdf(grid.ravel()), each @ weights / weights.sum(), atol=1e-12)
    q = np.linspace(0.001, 0.999, 50)
    assert (fuzzy.cdf(fuzzy.ppf(q) + 1e-12) >= q - 1e-9).all()
    assert (fuzzy.cdf(fuzzy.ppf(q) - 1e-9) <= q + 1e-9).all()
    dense = fuzzy.ppf(np.linspace(0, 1, 20_001))
    assert_allclose([fuzzy.mean(), fuzzy.std()], [dense.mean(), dense.std()], atol=2e-3)
    x = (np.arange(1000) + 0.5) / 1000
    assert integrate.trapezoid(np.r_[0, fuzzy.pdf(x), 0], dx=0.001) == pytest.approx(1)


def test_the_density_of_overlapping_components():
    fuzzy = lr.FuzzyPValue([0, 0.1], [0.2, 0.6], [3, 1])
    first, second = 0.75 / 0.2, 0.25 / 0.5
    assert_allclose(fuzzy.pdf([0.05, 0.15, 0.4, 0.8]), [first, first + second, second, 0])


def test_random_values_follow_the_cdf():
    fuzzy = lr.FuzzyPValue([0, 0.02], [0.05, 0.4], [3, 1])
    assert stats.kstest(fuzzy.rvs(3000, random_state=1), fuzzy.cdf).pvalue > 0.001


def test_tiny_components_keep_their_mass():
    fuzzy = lr.FuzzyPValue([1e-200, 0.1], [3e-200, 0.3])
    assert_allclose(fuzzy.cdf([2e-200, 0.05, 0.2]), [0.25, 0.5, 0.75])


def test_bad_components():
    with pytest.raises(ValueError, match="lower <= upper"):
        lr.FuzzyPValue([0.5], [0.2])
