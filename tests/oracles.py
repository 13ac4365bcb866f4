"""Slow, plain implementations that the tests compare with, and data to feed them."""

import json
from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import stats

import latentrank as lr

FLIES = "preference ~ Dominance(a1, a2, a3, a4, a5, a6, a7, a8)"
COSMESIS = "Interval(left, right) ~ treatment"


def from_r(name):
    """The figures that {name}.R, under reference/, wrote."""
    (path,) = (Path(__file__).parent / "reference").rglob(f"{name}.json")
    return json.loads(path.read_text())


def all_ranks(precedes):
    """Every rank vector, from 1, that respects the matrix."""
    ranks = np.array(list(permutations(range(1, len(precedes) + 1))))
    for i, j in zip(*np.nonzero(precedes), strict=True):
        ranks = ranks[ranks[:, i] < ranks[:, j]]
    return ranks


def interval_precedence(left, right):
    """For (left, right] intervals and exact points."""
    left, right = np.asarray(left, float), np.asarray(right, float)
    return (right[:, None] < left) | ((right[:, None] == left) & (left < right))


@st.composite
def intervals(draw, least=1, most=7):
    ends = st.tuples(st.integers(0, 6), st.sampled_from([0, 1, 1, 2, 3, np.inf]))
    left, length = np.array(draw(st.lists(ends, min_size=least, max_size=most)), float).T
    return left, left + length


@st.composite
def relations(draw, most=7):
    """An acyclic 0/1 matrix, not closed and not sorted."""
    n = draw(st.integers(1, most))
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    order = rng.permutation(n)
    return np.triu(rng.random((n, n)) < draw(st.sampled_from([0.15, 0.3, 0.5])), 1)[order][:, order]


@cache
def small_posets(count, seed):
    """Interval orders and general ones in turn, with few enough extensions to tabulate."""
    rng, found = np.random.default_rng(seed), []
    while len(found) < count:
        n = rng.integers(4, 8)
        if len(found) % 2:
            poset = lr.Poset.from_matrix(np.triu(rng.random((n, n)) < 0.35, 1))
        else:
            left = rng.integers(0, 6, n)
            poset = lr.Poset.from_intervals(left, left + rng.choice([0, 1, 2, 3, np.inf], n))
        if 4 <= poset.count_extensions() <= 80 and poset.is_interval_order != len(found) % 2:
            found.append(poset)
    return found


def uniformity(drawn, possible, log_weights=None):
    """The p-value of a test that the rows of `drawn`, once weighted, are uniform on `possible`."""
    alive = slice(None) if log_weights is None else np.isfinite(log_weights)
    shape = (possible.max() + 1,) * possible.shape[1]
    index = np.sort(np.ravel_multi_index(possible.T, shape))
    codes = np.ravel_multi_index(drawn[alive].T, shape)
    cells = np.searchsorted(index, codes).clip(max=len(index) - 1)
    assert (index[cells] == codes).all(), "some draws are not possible"
    if log_weights is None:
        return stats.chisquare(np.bincount(cells, minlength=len(index))).pvalue
    # Each possibility's total weight estimates the number of draws.
    weights = np.exp(log_weights[alive])
    totals, squares = (np.bincount(cells, w, len(index)) for w in (weights, weights**2))
    z = (totals - len(drawn)) / np.sqrt(squares)
    return min(1.0, 2 * len(index) * stats.norm.sf(np.abs(z).max()))


def censored_sample(n, rng, beta=(0.6, -0.4), exact=0.0):
    """Proportional hazards times, seen at irregular visits or, for a share, exactly."""
    x, group = rng.normal(size=n), rng.integers(0, 2, n)
    time = rng.exponential(2, n) / np.exp(beta[0] * x + beta[1] * group)
    visits = np.c_[np.zeros(n), rng.uniform(0.2, 1.4, (n, 4)).cumsum(axis=1), np.full(n, np.inf)]
    k = (visits < time[:, None]).sum(axis=1)
    left, right = visits[np.arange(n), k - 1], visits[np.arange(n), k]
    seen = (rng.random(n) < exact) & np.isfinite(right)
    ends = {"left": np.where(seen, time, left), "right": np.where(seen, time, right)}
    return pd.DataFrame(ends | {"x": x, "group": np.array(["a", "b"])[group], "time": time})


def doubly_truncated(n, rng, width=0.6):
    y, lower = rng.random(8 * n), rng.uniform(-width, 1, 8 * n)
    seen = np.flatnonzero((lower <= y) & (y <= lower + width))[:n]
    return pd.DataFrame({"y": y[seen], "lower": lower[seen], "upper": lower[seen] + width})


def membership(left, right, points):
    """Which of `points` lie in each (left, right] or exact row."""
    left, right = np.asarray(left, float)[:, None], np.asarray(right, float)[:, None]
    return ((left < points) | (left == right)) & (left <= points) & (points <= right)


def candidate_points(*ends):
    """Every end, and a point in each gap: enough to carry any maximum."""
    values = np.unique(np.concatenate(ends))
    values = values[np.isfinite(values)]
    return np.unique(np.r_[values[0] - 1, values, (values[1:] + values[:-1]) / 2, values[-1] + 1])


def assert_rate(values, target):
    """The mean of `values`, one in [0, 1] from each independent replication, is `target`.

    It must lie within three standard errors. The sample must also be large enough that twice the
    nominal rate of errors (90% coverage for 95%, a size of 10% for 5%) would lie a further two
    standard errors out, and so fail about 98% of the time.
    """
    values = np.asarray(values, float)
    assert values.ndim == 1
    assert len(values) >= 100, "too few replications to know their spread"
    wrong = 2 * target if target < 0.5 else 1 - 2 * (1 - target)
    # Fractions vary less than 0s and 1s of the same mean would, by this factor.
    rate = values.mean()
    dispersion = values.var() / (rate * (1 - rate)) if 0 < rate < 1 else 1.0
    error = np.sqrt(dispersion * target * (1 - target) / len(values))
    error_if_wrong = np.sqrt(dispersion * wrong * (1 - wrong) / len(values))
    shortfall = (3 * error + 2 * error_if_wrong) / abs(wrong - target)
    needed = np.ceil(len(values) * shortfall**2)
    assert shortfall <= 1, f"too few replications to tell {target} from {wrong:.3g}: take {needed}"
    assert abs(rate - target) <= 3 * error, f"the rate is {rate}, not {target}"


def assert_within_error(estimate, truth, error, at_most):
    """An estimate is within four of its stated errors, and that error is small enough to matter."""
    assert 0 < error < at_most, f"the stated error is {error}"
    assert abs(estimate - truth) < 4 * error, f"{estimate} is not {truth} within 4 x {error}"
