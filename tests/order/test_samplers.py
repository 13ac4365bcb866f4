import known_orders as known
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import COSMESIS, FLIES, all_ranks, censored_sample, small_posets, uniformity
from scipy import stats

import latentrank as lr
from latentrank import Sampler

UNWEIGHTED = [
    Sampler("exact"),
    Sampler("perfect"),
    Sampler("huber"),
    Sampler("gibbs", steps=20),
    Sampler("gibbs", sweep="systematic", steps=20),
    Sampler("gibbs", sweep="random", steps=40),
    Sampler("gibbs", sweep="permutation", steps=20),
    Sampler("gibbs", exchangeable=True, sweep="systematic", steps=30),
    Sampler("rank-gibbs", steps=10),
    Sampler("karzanov-khachiyan", steps=400),
    Sampler("karzanov-khachiyan", exchangeable=True),
]
WEIGHTED = [Sampler("importance", lookahead=k) for k in (0, 1, 3)] + [Sampler("marked")]
NAMES = ["exact", "perfect", "huber", "gibbs", "rank-gibbs", "karzanov-khachiyan", "importance"]


@pytest.mark.parametrize("sampler", UNWEIGHTED + WEIGHTED, ids=repr)
def test_uniform_against_enumeration(sampler):
    posets = small_posets(24, seed=3)
    if "marked" in repr(sampler):
        posets = posets[::2]
    pvalues = []
    for seed, poset in enumerate(posets):
        sample = poset.sample(20_000 if sampler in WEIGHTED else 4_000, sampler, seed)
        assert (sample.log_weights is None) == (sampler in UNWEIGHTED)
        pvalues.append(uniformity(sample.ranks, all_ranks(poset.closure()), sample.log_weights))
    assert min(pvalues) > 1e-3 / len(posets)
    assert stats.combine_pvalues(pvalues).pvalue > 1e-3


def test_the_uniformity_check_can_fail():
    poset = small_posets(2, seed=3)[1]
    sample = poset.sample(4_000, "importance", 0)
    assert uniformity(sample.ranks, all_ranks(poset.closure())) < 1e-6
    tilted = sample.log_weights + 0.5 * (sample.ranks[:, 0] - sample.ranks[:, 0].mean())
    assert uniformity(sample.ranks, all_ranks(poset.closure()), tilted) < 1e-6


@pytest.mark.parametrize("name", ["exact", "perfect", "huber"])
def test_successive_draws_are_independent(name):
    poset = lr.Poset.from_relations([(0, 1), (2, 3)])
    ranks = poset.sample(30_000, name, 5).ranks
    codes = np.unique(ranks, axis=0, return_inverse=True)[1].ravel()
    for lag in (1, 8):
        table = stats.contingency.crosstab(codes[:-lag], codes[lag:]).count
        assert stats.chi2_contingency(table).pvalue > 1e-3


@pytest.mark.parametrize(
    ("lookahead", "chances"),
    [
        (0, [1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32, 1 / 32]),
        (1, [1 / 3, 2 / 9, 4 / 27, 8 / 81, 8 / 81, 8 / 81]),
    ],
)
def test_mondal_and_hinrichs_tables_1_and_2(lookahead, chances):
    poset = lr.Poset.from_relations(zip("abcd", "bcde", strict=True), elements="abcdef")
    sample = poset.sample(2_000, Sampler("importance", lookahead=lookahead), 0)
    place_of_f = sample.ranks[:, 5] - 1
    assert set(place_of_f) == set(range(6))
    assert_allclose(np.exp(-sample.log_weights), np.array(chances)[place_of_f], rtol=1e-12)


@pytest.mark.parametrize(
    "sampler", [*NAMES, Sampler("importance", lookahead=1, resample=True)], ids=str
)
def test_samplers_agree_on_the_flies_within_their_stated_error(sampler):
    model = lr.PosetSpearman.from_formula(FLIES, lr.datasets.load_flies())
    fuzzy = model.fit(alternative="greater", sampler=sampler, rng=2).fuzzy_pvalue
    assert 0 < fuzzy.mcse(0.05) < 0.03
    assert abs(fuzzy.cdf(0.05) - 0.562559) < 4 * fuzzy.mcse(0.05)


@pytest.mark.parametrize(
    "sampler", ["importance", Sampler("importance", lookahead=1, resample=True), "marked"], ids=str
)
def test_collapsed_weights_warn(cosmesis, sampler):
    with pytest.warns(lr.SamplingWarning, match="collapsed"):
        fit = lr.PosetWilcoxon.from_formula(COSMESIS, cosmesis).fit(
            sampler=sampler, draws=2000, rng=0
        )
    assert not fit.diagnostics.converged
    assert "collapsed" in str(fit.summary())


def test_poor_chains_warn(cosmesis):
    with pytest.warns(lr.SamplingWarning, match="poorly mixed"):
        lr.PosetWilcoxon.from_formula(COSMESIS, cosmesis).fit(
            sampler=Sampler("karzanov-khachiyan", steps=1), rng=0
        )


def test_coupled_burn_in_on_a_long_chain(rng):
    """With 1,500 exact values the chains cannot be bracketed, but the answer is known exactly."""
    left = rng.random(2000)
    poset = lr.Poset.from_intervals(left, np.where(np.arange(2000) < 500, np.inf, left))
    exact, chains = (poset.sample(1600, name, 1) for name in ("exact", "gibbs"))
    assert 0 < chains.diagnostics.burn_in < 2000
    z = (exact.ranks.mean(0) - chains.ranks.mean(0)) / np.sqrt(
        (exact.ranks.var(0) + 1e-9) * 2 / 1600
    )
    assert np.abs(z).max() < 5


def poset_of(order):
    return lr.Poset.from_relations(order.pairs, range(len(order)))


@pytest.mark.parametrize(
    "truth",
    [
        lambda: known.beside(known.chain(1000), known.chain(60), known.free(1000)),
        lambda: known.linked_chains([300, 60], [(0, 100, 1, 20), (1, 40, 0, 200)]),
    ],
    ids=["apart", "linked"],
)
def test_gibbs_places_every_element_of_long_chains(truth):
    order = truth()
    sample = poset_of(order).sample(2_000, "gibbs", 1)
    errors = np.sqrt((sample.ranks.var(axis=0) + 0.01) / sample.diagnostics.ess)
    assert (np.abs(sample.ranks.mean(axis=0) - order.mean_ranks) < 4.5 * errors).all()


def test_a_slow_minority_warns_though_the_statistic_mixes():
    """The groups differ only among the tied rows, which one sweep mixes. The others crawl."""
    left = np.r_[np.zeros(40), np.arange(1, 101), np.ones(300)]
    right = np.r_[left[:140], np.full(300, np.inf)]
    group = np.r_[np.arange(40) % 2, np.zeros(400)]
    model = lr.PosetWilcoxon(lr.Interval(left, right, closed="both"), group)
    with pytest.warns(lr.SamplingWarning, match="poorly mixed"):
        fit = model.fit(sampler=Sampler("gibbs", sweep="systematic", steps=1), draws=1000, rng=0)
    assert fit.diagnostics.ess > 500
    assert not fit.diagnostics.converged
    assert "Worst element" in str(fit.summary())


def test_more_draws_make_longer_chains():
    poset = small_posets(1, seed=1)[0]
    traces = [poset.sample(draws, "gibbs", 0).diagnostics.trace for draws in (10_000, 80_000)]
    assert traces[1].shape[1] == 4 * traces[0].shape[1]


def test_short_exchangeable_runs_warn():
    poset = poset_of(known.beside(known.chain(30), known.free(3)))
    with pytest.warns(lr.SamplingWarning, match="common start"):
        poset.sample(500, Sampler("gibbs", exchangeable=True, steps=6), 0)


def test_auto_picks_and_names_its_sampler(cosmesis, rng):
    narrow = lr.Poset.from_intervals(cosmesis.left, cosmesis.right)
    assert narrow.sample(10_000, rng=0).diagnostics.sampler == "exact"
    wide = lr.Poset.from_dominance(rng.random((100, 3)))
    assert wide.sample(50, rng=0).diagnostics.sampler == "perfect"
    assert wide.sample(2000, rng=0).diagnostics.sampler == "gibbs"
    fit = lr.PosetWilcoxon.from_formula(
        "Interval(left, right) ~ group", censored_sample(300, rng)
    ).fit(rng=0)
    assert all(word in str(fit.summary()) for word in ("gibbs", "R-hat", "Burn-in"))


@pytest.mark.parametrize("sampler", UNWEIGHTED + WEIGHTED, ids=repr)
def test_threads_do_not_change_the_draws(sampler):
    poset = small_posets(1, seed=1)[0]
    one, three = (poset.sample(5003, sampler, 7, n_jobs=jobs).ranks for jobs in (1, 3))
    assert one.shape == (5003, len(poset))
    assert_array_equal(one, three)


@pytest.mark.parametrize("name", [*NAMES, "marked"])
def test_one_element(name):
    assert (lr.Poset.from_relations([], ["only"]).sample(400, name, 0).ranks == 1).all()


def test_bad_options():
    with pytest.raises(ValueError, match="'exact', 'perfect', 'gibbs'"):
        Sampler("metropolis")
    with pytest.raises(ValueError, match="lookahead, resample"):
        Sampler("importance", steps=3)
    with pytest.raises(ValueError, match="interval order"):
        lr.Poset.from_relations([(0, 1), (2, 3)]).sample(10, "marked")
