"""Counts for a long interval order, in closed forms."""

from math import factorial

import numpy as np

import latentrank as lr


def test_a_ladder_of_intervals():
    """Row i is (i, i + 2], so it overlaps its neighbours and only touches the rows beyond.

    The extensions swap disjoint neighbours, which Fibonacci's numbers count. The antichains are the
    pairs of neighbours. A minimal cover has the first and the last, and never skips two running or
    takes three running, which Padovan's numbers count.
    """
    n = 100
    fibonacci, padovan = [1, 1], [1, 1, 1]
    for _ in range(n):
        fibonacci.append(fibonacci[-1] + fibonacci[-2])
        padovan.append(padovan[-2] + padovan[-3])
    left = np.arange(n)
    poset = lr.Poset.from_intervals(left, left + 2)
    assert poset.count_extensions() == fibonacci[n] > 2**64
    order = poset.interval_order()
    assert list(order.maximal_antichains()) == [(i, i + 1) for i in range(n - 1)]
    assert order.count_minimal_covers() == padovan[n - 2]

    # Rows censored after all the others come last, in any order.
    censored = lr.Poset.from_intervals(np.r_[left, [n + 1] * 30], np.r_[left + 2, [np.inf] * 30])
    assert censored.count_extensions() == fibonacci[n] * factorial(30)
