from collections import Counter
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import example, given
from numpy.testing import assert_array_equal
from oracles import all_ranks, interval_precedence, intervals, relations
from scipy import stats

import latentrank as lr


def from_petrie_pairs(pairs):
    first, last = np.array(pairs, float).T
    return lr.Poset.from_intervals(first - 0.5, last + 0.25).interval_order()


def test_vandals_example_1_1():
    poset = lr.Poset.from_intervals([0.5, 1.5, 1.75, 2.75, 5.5, 4], [2, 4.5, 3.5, 7, 8, 6.5])
    order = poset.interval_order()
    petrie = [[1, 1, 1, 0, 0, 0], [0, 1, 1, 1, 0, 0], [0, 1, 0, 1, 0, 1], [0, 0, 0, 1, 1, 1]]
    assert_array_equal(order.petrie_matrix(), petrie)
    assert_array_equal(
        order.characteristic_matrix(), [[1, 1, 1, 0], [0, 0, 0, 1], [0, 0, 0, 1], [0, 0, 0, 1]]
    )
    assert order.essential_antichains() == (0, 3)


def test_vandals_example_2_2():
    first = [1, 1, 1, 1, 1, 1, 2, 2, 2, 3, 4, 5, 6, 6, 7, 8]
    last = [1, 3, 4, 2, 3, 6, 4, 5, 7, 5, 7, 7, 7, 8, 8, 8]
    order = from_petrie_pairs(list(zip(first, last, strict=True)))
    covers = [tuple(j + 1 for j in cover) for cover in order.minimal_covers()]
    assert covers == [
        (1, 2, 5, 6, 8),
        (1, 2, 5, 7, 8),
        (1, 3, 6, 8),
        (1, 3, 7, 8),
        (1, 4, 6, 8),
        (1, 4, 7, 8),
    ]
    removable = {tuple(j + 1 for j in gone) for gone in order.maximal_removable_sets()}
    assert removable == {
        (2, 3, 5, 6),
        (2, 3, 5, 7),
        (2, 4, 5, 6),
        (2, 4, 5, 7),
        (3, 4, 6),
        (3, 4, 7),
    }
    drawn = Counter(order.sample_minimal_covers(3000, rng=1))
    assert set(drawn) == set(order.minimal_covers())
    assert stats.chisquare(list(drawn.values())).pvalue > 0.001


def test_cosmesis_covers(cosmesis):
    order = lr.Poset.from_intervals(cosmesis.left, cosmesis.right).interval_order()
    assert len(order.maximal_antichains()) == 30
    assert order.count_minimal_covers() == len(set(order.minimal_covers())) == 2592


@pytest.mark.parametrize("seed", range(30))
def test_covers_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    left = rng.random(22) * 10
    poset = lr.Poset.from_intervals(left, left + rng.uniform(1, 4, 22))
    order, comparable = poset.interval_order(), poset.closure() | poset.closure().T
    cliques = {tuple(sorted(c)) for c in nx.find_cliques(nx.Graph(~comparable))}
    assert set(order.maximal_antichains()) == cliques
    petrie = order.petrie_matrix()
    subsets = (s for k in range(len(petrie)) for s in combinations(range(len(petrie)), k + 1))
    covers = {s for s in subsets if petrie[list(s)].any(axis=0).all()}
    minimal = {s for s in covers if not covers.intersection(combinations(s, len(s) - 1))}
    assert list(order.minimal_covers()) == sorted(minimal)
    assert order.count_minimal_covers() == len(minimal)
    drawn = order.sample_minimal_covers(20, rng=0)
    assert [cover in minimal for cover in drawn] == [True] * 20
    assert order.minimum_cover() in minimal
    assert len(order.minimum_cover()) == min(map(len, covers)) == poset.height
    assert set(order.essential_antichains()) == set.intersection(*map(set, covers))


@given(relations())
@example(np.array([[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]], bool))
def test_recognition_finds_two_plus_two(matrix):
    poset = lr.Poset.from_matrix(matrix)
    less = poset.closure()
    pairs = list(zip(*np.nonzero(less), strict=True))
    obstructed = any(not less[a, d] and not less[c, b] for (a, b), (c, d) in product(pairs, pairs))
    assert poset.is_interval_order != obstructed
    if obstructed:
        with pytest.raises(ValueError, match="not an interval order"):
            poset.interval_order()


@given(intervals(most=6))
def test_marked_configurations_partition_the_extensions(ends):
    petrie = lr.Poset.from_intervals(*ends).interval_order().petrie_matrix()
    duals = [np.flatnonzero(column) for column in petrie.T]
    extensions = all_ranks(interval_precedence(*ends))
    times_covered = Counter()
    for places in product(*duals):
        markers = [
            [i for i, dual in enumerate(duals) if places[i] == dual[-1] == j] for j in set(places)
        ]
        for chosen in product(*markers):
            level = 2 * np.array(places) + np.isin(range(len(duals)), chosen)
            times_covered.update(map(tuple, all_ranks(level[:, None] < level).tolist()))
    assert times_covered == Counter(map(tuple, extensions.tolist()))


@given(intervals(most=14))
def test_bounds_hold_for_every_self_consistent_estimate(ends):
    order = lr.Poset.from_intervals(*ends).interval_order()
    bounds, petrie = order.self_consistent_bounds(), order.petrie_matrix()
    for cover in [*order.minimal_covers(), range(len(petrie))]:
        mass = np.isin(range(len(petrie)), cover) / len(cover)
        for _ in range(1500):
            mass = mass * (petrie @ (1 / (mass @ petrie))) / petrie.shape[1]
        assert (bounds.lower - 2e-3 <= mass).all()
        assert (mass <= bounds.upper + 2e-3).all()


@given(intervals(most=14))
def test_bounds_are_no_looser_than_counting(ends):
    """An antichain has at least the rows that are its alone, and at most the rows that it holds."""
    order = lr.Poset.from_intervals(*ends).interval_order()
    bounds, petrie = order.self_consistent_bounds(), order.petrie_matrix()
    alone = petrie[:, petrie.sum(axis=0) == 1]
    assert (bounds.lower >= alone.sum(axis=1) / petrie.shape[1] - 1e-12).all()
    assert (bounds.upper <= petrie.mean(axis=1) + 1e-12).all()


def test_bounds_are_tight_for_complete_data():
    bounds = (
        lr.Poset.from_intervals([1, 2, 2, 3], [1, 2, 2, 3])
        .interval_order()
        .self_consistent_bounds()
    )
    assert bounds.lower.tolist() == bounds.upper.tolist() == [0.25, 0.5, 0.25]
