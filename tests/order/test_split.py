"""Orders that split into parallel and series parts, and the parts that remain."""

import math
import pickle

import known_orders as known
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import all_ranks, intervals, relations, uniformity
from scipy import linalg, stats

import latentrank as lr
from latentrank import _core
from latentrank.order._split import Kind, Split
from latentrank.order._structure import Relations, Structure

ONE = np.zeros((1, 1), bool)
#: The smallest order that does not split: 0 < 2, 1 < 2 and 1 < 3.
N = np.array([[0, 0, 1, 0], [0, 0, 1, 1], [0, 0, 0, 0], [0, 0, 0, 0]], bool)


def beside(*orders):
    return linalg.block_diag(*orders).astype(bool)


def stacked(*orders):
    layer = np.repeat(np.arange(len(orders)), [len(order) for order in orders])
    return beside(*orders) | (layer[:, None] < layer)


def poset_of(order):
    return lr.Poset.from_relations(order.pairs, range(len(order)))


PAIR = stacked(ONE, ONE)
NESTED = [
    beside(PAIR, stacked(ONE, ONE, ONE), ONE),
    beside(N, PAIR),
    stacked(ONE, beside(stacked(ONE, beside(PAIR, PAIR)), ONE)),
    beside(stacked(beside(ONE, ONE), beside(PAIR, PAIR)), ONE),
    beside(stacked(ONE, N, ONE), ONE),
    stacked(beside(PAIR, PAIR), N),
    beside(stacked(ONE, beside(stacked(ONE, ONE, ONE), ONE), ONE), ONE),
]


def parts_by_definition(less, rows):
    """Splits by the components of the graphs of comparable and of incomparable pairs."""
    comparable = nx.Graph((less | less.T)[np.ix_(rows, rows)])
    for graph in (comparable, nx.complement(comparable)):
        pieces = [rows[sorted(piece)] for piece in nx.connected_components(graph)]
        if len(pieces) > 1:
            return {part for piece in pieces for part in parts_by_definition(less, piece)}
    return {frozenset(rows.tolist())} if len(rows) > 1 else set()


def check_parts(order, less):
    split = Split.of(order)
    runs = split.pieces[split.pieces[:, 0] == Kind.PART, 1:]
    parts = {frozenset(split.rows[begin:end].tolist()) for begin, end in runs}
    assert parts == parts_by_definition(less, np.arange(len(less)))
    for begin, end in runs:
        rows = split.rows[begin:end]
        assert_array_equal(split.shapes[split.shape_at[begin]].precedes(), less[np.ix_(rows, rows)])


@given(relations(most=6), relations(most=6), relations(most=6))
def test_general_orders_split_as_far_as_they_can(a, b, c):
    matrix = beside(stacked(a, beside(b, a)), c)
    less = lr.Poset.from_matrix(matrix).closure()
    check_parts(Structure.from_closure(np.arange(len(less)), less), less)
    places = np.argsort(np.argsort(less.sum(axis=0)))
    pairs = places[np.argwhere(matrix)]
    check_parts(Relations(places, pairs[np.argsort(pairs[:, 0])]), less)


@given(st.lists(intervals(), min_size=1, max_size=3))
def test_interval_orders_split_as_far_as_they_can(groups):
    left, right = np.hstack([np.add(ends, 6 * i) for i, ends in enumerate(groups)])
    less = lr.Poset.from_intervals(left, right).closure()
    check_parts(Structure.from_closure(np.arange(len(less)), less), less)


@pytest.mark.parametrize("less", NESTED)
def test_nested_pieces_against_enumeration(less, rng):
    shuffled = rng.permutation(len(less))
    less = less[np.ix_(shuffled, shuffled)]
    poset, ranks = lr.Poset.from_matrix(less), all_ranks(less)
    for sampler in ("auto", "perfect"):
        assert uniformity(poset.sample(20_000, sampler, 1).ranks, ranks) > 1e-3
    assert poset.count_extensions() == len(ranks)
    assert poset.estimate_count(rng=0).log_estimate == pytest.approx(math.log(len(ranks)))
    assert_allclose(poset.expected_ranks(), ranks.mean(axis=0))
    shares = [np.bincount(column - 1, minlength=len(less)) / len(ranks) for column in ranks.T]
    assert_allclose(poset.rank_probabilities(), shares, atol=1e-12)
    before = (ranks[:, :, None] < ranks[:, None, :]).mean(axis=0)
    assert_allclose(poset.precedence_proportions(), before, atol=1e-12)


def test_parts_of_one_shape_are_drawn_independently():
    ranks = lr.Poset.from_matrix(stacked(N, N)).sample(5_000, rng=0).ranks
    assert uniformity(ranks, all_ranks(stacked(N, N))) > 1e-3


def test_two_chains_and_free_elements_need_no_markov_chain():
    truth = known.beside(known.chain(1000), known.chain(60), known.free(1000))
    poset = poset_of(truth)
    sample = poset.sample(10_000, rng=1)
    assert (sample.diagnostics.sampler, sample.diagnostics.ess) == ("exact", 10_000)
    assert abs(sample.ranks[:, 1030].mean() - 1047.4) < 4 * sample.ranks[:, 1030].std() / 100
    assert_allclose(poset.expected_ranks(), truth.mean_ranks)
    assert poset.count_extensions() == math.comb(1060, 60) * math.perm(2060, 1000)
    table = poset.rank_probabilities()
    assert table.attrs["method"] == "exact"
    assert_allclose(table.loc[1030], stats.nhypergeom(2060, 2000, 31).pmf(table.columns - 31))


def test_the_estimate_for_two_chains_is_exact():
    found = poset_of(known.beside(known.chain(200), known.chain(200))).estimate_count(rng=1)
    assert found.log_estimate == pytest.approx(math.log(math.comb(400, 200)))
    assert repr(found).endswith("exact>")


def test_chains_run_only_on_the_part_that_needs_them():
    truth = known.beside(known.grid(12, 12, 1_000), known.chain(300), known.free(100))
    poset = poset_of(truth)
    one, two = (poset.sample(5_000, rng=1, n_jobs=jobs) for jobs in (1, 2))
    assert_array_equal(one.ranks, two.ranks)
    assert one.diagnostics.sampler == "gibbs"
    errors = np.hypot(one.ranks.std(axis=0) / math.sqrt(one.diagnostics.ess), truth.errors)
    assert (np.abs(one.ranks.mean(axis=0) - truth.mean_ranks) < 4.5 * errors).all()
    means = poset.expected_ranks(draws=2_000, rng=1)
    assert "Monte Carlo" in means.name
    assert_allclose(means[144:], truth.mean_ranks[144:])


def test_an_order_too_large_for_a_matrix(rng):
    tree = known.forest([-1, *rng.integers(np.arange(1, 6_000))])
    zigzag = known.linked_chains([2, 2], [(1, 0, 0, 1)])
    truth = known.beside(tree, zigzag, known.chain(5_000), zigzag, known.free(1_000))
    elements = rng.permutation(len(truth))
    poset = pickle.loads(pickle.dumps(lr.Poset.from_relations(truth.pairs, elements)))
    assert_allclose(poset.expected_ranks().sort_index(), truth.mean_ranks)
    assert math.log(poset.count_extensions()) == pytest.approx(truth.log_count, rel=1e-12)
    assert poset.estimate_count().log_estimate == pytest.approx(truth.log_count, rel=1e-12)
    ranks = poset.sample(20, rng=0).ranks[:, np.argsort(elements)]
    assert (ranks[:, truth.pairs[:, 0]] < ranks[:, truth.pairs[:, 1]]).all()
    leaves = len(tree) - len(set(tree.pairs[:, 0]))
    assert (poset.height, poset.width) == (5_000, leaves + 1_005)
    for refused in (poset.closure, lambda: poset.sample(10, "gibbs")):
        with pytest.raises(lr.LimitError, match="10,000"):
            refused()


def test_a_large_part_that_does_not_split_is_refused():
    fence = [(i, i + 1) if i % 2 else (i + 1, i) for i in range(10_001)]
    with pytest.raises(lr.LimitError, match="part of 10,002 elements"):
        lr.Poset.from_relations(fence).sample(1)


def test_a_long_narrow_block_has_a_table():
    truth = known.linked_chains([1100, 20, 1], [(0, 300, 1, 6), (1, 12, 0, 800), (1, 3, 2, 0)])
    twin = (1103, len(truth))  # It doubles the last element.
    single = poset_of(truth)
    assert math.log(single.count_extensions()) == pytest.approx(truth.log_count, rel=1e-12)
    assert_allclose(single.expected_ranks(sampler="exact"), truth.mean_ranks)
    assert_allclose(single.precedence_proportions(sampler="exact").sum() + 1, truth.mean_ranks)
    doubled = lr.Poset.from_relations([*truth.pairs.tolist(), twin])
    as_chain = known.linked_chains([1100, 20, 2], [(0, 300, 1, 6), (1, 12, 0, 800), (1, 3, 2, 0)])
    assert math.log(doubled.count_extensions() // 2) == pytest.approx(as_chain.log_count, rel=1e-12)


@pytest.mark.parametrize(
    ("rows", "pieces"),
    [
        ([0, 0], [[Kind.TIE, 0, 2]]),
        ([0, 1], [[Kind.TIE, 0, 3]]),
        ([0, 1], [[Kind.SERIES, 0, 2]]),
        ([0, 1], [[Kind.PART, 0, 2]]),
        ([0, 1], [[Kind.TIE, 0, 1], [Kind.TIE, 1, 2]]),
        ([0, 1], [[Kind.TIE, 0, 1], [Kind.TIE, 0, 2], [Kind.SERIES, 0, 2]]),
    ],
)
def test_the_core_refuses_a_broken_split(rows, pieces):
    with pytest.raises(ValueError, match=r"must|needs"):
        _core.split_sampler(np.array(rows), np.array(pieces), [])
