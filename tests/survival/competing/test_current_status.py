"""Two causes seen at one visit each, worked by hand."""

import numpy as np
import pandas as pd
import pytest

import latentrank as lr


@pytest.mark.parametrize(
    ("counts", "chances"),
    [
        # Each cause's share rises with age, so the shares are the estimate.
        ([[2, 1, 7], [3, 4, 3]], [[0.2, 0.1, 0.7], [0.3, 0.4, 0.3]]),
        # The first cause's share falls, so both ages have its pooled share, 6 / 20. At each age the
        # rest is split as its other rows are.
        ([[4, 1, 5], [2, 4, 4]], [[0.3, 0.7 / 6, 3.5 / 6], [0.3, 0.35, 0.35]]),
    ],
)
def test_the_maximum_at_two_ages(counts, chances):
    """At each age, `counts` are of the first cause, of the second, and of neither yet."""
    kinds = [row for age in (40, 50) for row in [(0, age, 1), (0, age, 2), (age, np.inf, np.nan)]]
    data = pd.DataFrame(np.repeat(kinds, np.ravel(counts), 0), columns=["left", "right", "cause"])
    fit = lr.CumulativeIncidence.from_formula(
        "Interval(left, right) ~ 1", data, cause="cause"
    ).fit()
    assert fit.llf == pytest.approx(np.sum(counts * np.log(chances)), abs=1e-7)
