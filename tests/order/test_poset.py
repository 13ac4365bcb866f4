import math

import known_orders as known
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose, assert_array_equal
from oracles import all_ranks, interval_precedence, intervals, relations

import latentrank as lr


def check_against_brute_force(poset, precedes):
    ranks, n = all_ranks(precedes), len(precedes)
    before = (ranks[:, :, None] < ranks[:, None, :]).mean(axis=0)
    assert poset.count_extensions() == len(ranks)
    assert_array_equal(poset.closure(), before == 1)
    assert sorted(poset.extensions()) == sorted(map(tuple, ranks.argsort(axis=1).tolist()))
    assert_allclose(poset.precedence_proportions(), before, atol=1e-12)
    shares = [np.bincount(column - 1, minlength=n) / len(ranks) for column in ranks.T]
    assert_allclose(poset.rank_probabilities(), shares, atol=1e-12)
    assert_allclose(poset.expected_ranks(), ranks.mean(axis=0))
    graph = nx.DiGraph(precedes)
    assert set(poset.reduction()) == set(nx.transitive_reduction(graph).edges)
    assert poset.height == nx.dag_longest_path_length(graph) + 1
    assert poset.width == max(map(len, nx.antichains(graph)))


@given(relations())
def test_general_orders_match_brute_force(matrix):
    check_against_brute_force(lr.Poset.from_matrix(matrix), matrix)


@given(intervals())
def test_interval_orders_match_brute_force(ends):
    check_against_brute_force(lr.Poset.from_intervals(*ends), interval_precedence(*ends))


@pytest.mark.parametrize("seed", range(12))
def test_dominance_with_ties_matches_brute_force(seed):
    points = np.random.default_rng(seed).integers(0, 3, (7, 3 - seed % 2))
    no_larger = (points[:, None] <= points).all(axis=2)
    check_against_brute_force(lr.Poset.from_dominance(points), no_larger & ~no_larger.T)


@pytest.mark.parametrize(
    ("closed", "count"), [("right", 1), ("left", 1), ("neither", 1), ("both", 2)]
)
def test_touching_intervals(closed, count):
    assert lr.Poset.from_intervals([0, 1], [1, 2], closed=closed).count_extensions() == count


def test_published_counts(cosmesis):
    flies = lr.Poset.from_dominance(lr.datasets.load_flies().filter(regex=r"^a\d"))
    assert flies.count_extensions() == 515_796
    vandal = lr.Poset.from_intervals([0.5, 1.5, 1.75, 2.75, 5.5, 4], [2, 4.5, 3.5, 7, 8, 6.5])
    assert vandal.count_extensions() == 57
    assert lr.Poset.from_intervals(cosmesis.left, cosmesis.right).count_extensions() == int(
        "12250097365716803587606716936742741969993574004900857902853361268709222230069417323485410099200"
    )
    for n, count in ((30, 15595525716575198533107840), (40, 365775813843462903326321510956863360)):
        points = np.random.default_rng(0).random((n, 3))
        assert lr.Poset.from_dominance(points).count_extensions() == count


def test_closed_forms_at_size():
    ties = np.repeat(np.arange(50), 400)
    assert lr.Poset.from_intervals(ties, ties).count_extensions() == math.factorial(400) ** 50
    chains = [(i, i + 1) for i in range(300) if i != 99]
    assert lr.Poset.from_relations(chains).count_extensions() == math.comb(301, 100)
    # Standard Young tableaux of shape (n, n) are counted by the Catalan numbers.
    grid = [(i, j) for i in range(2) for j in range(60)]
    assert lr.Poset.from_dominance(np.array(grid)).count_extensions() == math.comb(120, 60) // 61


def test_large_interval_orders_need_no_matrix(rng):
    left = rng.random(300_000)
    right = np.where(rng.random(len(left)) < 0.3, np.inf, left)
    ranks = lr.Poset.from_intervals(left, right).sample(2, rng=1).ranks
    exact = np.flatnonzero(left == right)
    assert (np.diff(ranks[:, exact[np.argsort(left[exact])]]) > 0).all()
    by_left = np.argsort(left)
    floor = np.maximum.accumulate(np.where(left == right, ranks, 0)[:, by_left], axis=1)
    assert (ranks[:, by_left] >= floor).all()  # No censored row is below an earlier death.
    assert (ranks[0] != ranks[1]).any()


@pytest.mark.parametrize("n", [50, 100, 500])
def test_counting_out_of_reach_is_refused(n):
    with pytest.raises(lr.LimitError, match="1,500,000 states"):
        lr.Poset.from_dominance(np.random.default_rng(0).random((n, 3))).count_extensions()


def test_other_limits(rng):
    with pytest.raises(lr.LimitError, match="10,000"):
        lr.Poset.from_dominance(rng.random((10_001, 2)))
    left = rng.random(2000)
    with pytest.raises(lr.LimitError, match="30,000,000 states"):
        lr.Poset.from_intervals(left, left + 0.2).count_extensions()
    with pytest.raises(lr.LimitError, match="fewer draws"):
        lr.Poset.from_intervals(left, left).sample(10**6)


def test_estimated_count_and_its_error(cosmesis):
    dominance = lr.Poset.from_dominance(np.random.default_rng(0).random((30, 3)))
    for poset in (lr.Poset.from_intervals(cosmesis.left, cosmesis.right), dominance):
        truth = math.log(poset.count_extensions())
        fits = [poset.estimate_count(draws=2000, rng=seed) for seed in range(15)]
        z = np.array([(fit.log_estimate - truth) / fit.relative_error for fit in fits])
        assert abs(z.mean()) < 3.5 / np.sqrt(15)
        assert 0.5 < z.std() < 1.7


def test_an_estimate_from_lagging_chains_warns():
    grid = known.grid(10, 24, draws=2)
    with pytest.warns(lr.SamplingWarning, match="draws="):
        found = lr.Poset.from_relations(grid.pairs).estimate_count(draws=1000, rng=0)
    assert not found.converged
    assert "not converged" in repr(found)


def test_sampled_rank_summaries_say_so(rng):
    poset = lr.Poset.from_dominance(rng.random((12, 3)))
    exact, drawn = poset.rank_probabilities(), poset.rank_probabilities(sampler="gibbs", rng=1)
    assert exact.attrs["method"] == "exact"
    assert "Monte Carlo" in drawn.columns.name
    assert 0 < np.abs(exact.values - drawn.values).max() < 4.5 * drawn.attrs["mcse"] < 0.05
    drawn = poset.precedence_proportions(sampler="importance", rng=1)
    exact = poset.precedence_proportions()
    assert "Monte Carlo" in drawn.columns.name
    assert 0 < np.abs(exact.values - drawn.values).max() < 5 * drawn.attrs["mcse"] < 0.1


def test_cumulative_rank_frequency():
    # In the N, a < c, b < c, b < d. Over its 5 extensions the ranks are stochastically ordered.
    poset = lr.Poset.from_relations([("a", "c"), ("b", "c"), ("b", "d")], elements="abcd")
    assert poset.crf_ranks().to_dict() == {"a": 2, "b": 1, "c": 4, "d": 3}
    twins = lr.Poset.from_relations([("a", "b"), ("c", "d")])
    assert twins.crf_ranks().tolist() == [1.5, 3.5, 1.5, 3.5]


@given(relations())
def test_cumulative_rank_frequency_extends_the_order(matrix):
    ranks = lr.Poset.from_matrix(matrix).crf_ranks().to_numpy()
    assert (ranks[:, None] < ranks)[matrix].all()


def test_constructors_agree():
    poset = lr.Poset.from_relations([("b", "c"), ("a", "b")], elements=["a", "b", "c", "lone"])
    again = lr.Poset.from_networkx(poset.to_networkx())
    assert again.elements == poset.elements
    assert again.reduction() == [("a", "b"), ("b", "c")]
    frame = pd.DataFrame(poset.closure(), poset.elements, poset.elements)
    assert lr.Poset.from_matrix(frame.iloc[:, ::-1]).reduction() == again.reduction()


def test_a_cycle_is_shown():
    with pytest.raises(ValueError, match="cycle") as caught:
        lr.Poset.from_relations([("z", "a"), ("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")])
    assert all(step in str(caught.value) for step in ("'a' < 'b'", "'b' < 'c'", "'c' < 'a'"))
    with pytest.raises(ValueError, match=r"0 < 1|1 < 0"):
        lr.Poset.from_matrix([[0, 1], [1, 0]])


def test_enumeration_is_lazy():
    first = next(lr.Poset.from_relations([], elements=range(200)).extensions())
    assert sorted(first) == list(range(200))
