"""Values seen only within windows of their own, against plain sums and iterations."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import assert_within_error, doubly_truncated

import latentrank as lr


def allowed(data):
    """Whether each row's window holds each row's value."""
    y, lower, upper = data[["y", "lower", "upper"]].to_numpy().T
    return (lower[:, None] <= y) & (y <= upper[:, None])


def count_permutations(matrix):
    """Row by row, the number of ways to have used each set of columns."""
    ways = {frozenset(): 1}
    for row in matrix:
        extended = Counter()
        for used, count in ways.items():
            for column in set(np.flatnonzero(row)) - used:
                extended[used | {column}] += count
        ways = extended
    return sum(ways.values())


@pytest.mark.parametrize(
    ("options", "most_cv2"),
    [
        ({"proposal": "sinkhorn"}, 0.1),
        ({"proposal": "sis1", "by": "columns", "ordering": "static"}, 2),
    ],
)
def test_a_sampled_permanent_is_within_its_error_of_the_count(options, most_cv2, rng):
    matrix = allowed(doubly_truncated(14, rng))
    found = lr.permanent(matrix, draws=10_000, rng=0, **options)
    assert found.cv2 <= most_cv2
    exact = np.log(count_permutations(matrix))
    assert_within_error(found.log_estimate, exact, found.relative_error, at_most=0.02)


def test_the_curve_is_the_fixed_point_of_efron_and_petrosian(rng):
    """Each value counts inversely to the chance that a window holds it. Some values are tied."""
    data = doubly_truncated(60, rng).round(2)
    inside = allowed(data)
    mass = np.full(len(data), 1 / len(data))
    for _ in range(2000):
        mass = 1 / (inside.T @ (1 / (inside @ mass)))
        mass /= mass.sum()
    times = [0.205, 0.505, 0.805]
    fit = lr.NPMLE.from_formula("Truncated(y, lower, upper) ~ 1", data).fit()
    assert_allclose(fit.survival_function(times), [mass @ (data.y > t) for t in times], atol=1e-6)
