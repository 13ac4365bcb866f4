from itertools import combinations, product

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import all_ranks, assert_rate, assert_within_error, from_r
from scipy import stats

import latentrank as lr

PAIRS = "y_wins ~ x_rank + y_rank"


def test_sign_test_equals_fuzzyranktests():
    fit = lr.FuzzySignTest([-1] * 2 + [0] * 4 + [1] * 14).fit(alternative="greater")
    expected = from_r("fuzzy_rank_tests")["sign test"]
    assert_allclose(fit.fuzzy_pvalue.cdf(expected["knots"]), expected["cdf"], atol=1e-6)
    assert fit.pvalue == pytest.approx(stats.binomtest(14, 16, alternative="greater").pvalue)


def test_signed_rank_against_brute_force():
    d = np.array([0, 0, 1, -1, 1, 2, -2])
    latent = [
        ranks @ np.r_[signs, d[2:] > 0]
        for ranks in all_ranks(np.abs(d)[:, None] < np.abs(d))
        for signs in product((0, 1), repeat=2)
    ]
    values, counts = np.unique(latent, return_counts=True)
    model = lr.FuzzySignedRankTest(d)
    for fit in (model.fit(), model.fit(sampler="exact", draws="all")):
        assert_allclose(
            np.bincount(fit.statistics.astype(int), fit.weights)[values.astype(int)],
            counts / len(latent),
        )
    drawn = model.fit(sampler="gibbs", rng=0).fuzzy_pvalue
    assert_within_error(drawn.cdf(0.5), model.fit().decision(0.5), drawn.mcse(0.5), at_most=0.01)
    expected = stats.wilcoxon(d, zero_method="pratt", method=stats.PermutationMethod())
    assert model.fit().pvalue == pytest.approx(expected.pvalue)


@pytest.mark.parametrize(("n", "rtol"), [(30, 1e-9), (250, 1e-3)])
def test_signed_rank_without_ties_equals_scipy(rng, n, rtol):
    after, before = rng.normal(0.3, size=n), rng.normal(size=n)
    fit = lr.FuzzySignedRankTest(after, before).fit(mu=0.1, alternative="greater")
    assert_allclose(
        [fit.statistic, fit.pvalue],
        stats.wilcoxon(after - before - 0.1, alternative="greater", method="exact"),
        rtol=rtol,
    )


def test_rounding_does_not_break_ties():
    fit = lr.FuzzySignTest([0.1 + 0.2, 1.0], [0.3, 0.5]).fit()
    assert fit.statistics.tolist() == [1, 2]


@pytest.mark.parametrize("matching", ["ordered", "reverse"])
def test_matched_tests_have_exact_size_over_all_interleavings(matching):
    fits, signs = [], []
    for x in combinations(range(8), 4):
        pairs = lr.match_groups(x, sorted(set(range(8)) - set(x)), matching=matching)
        model = lr.MatchedComparison.from_formula(PAIRS, pairs, matching=matching)
        fits.append(model.fit(alternative="greater", draws="all", simulations=4000, rng=0))
        signs.append(model.sign_test(alternative="greater"))
    for alpha in (0.05, 0.3):
        assert np.mean([fit.decision(alpha) for fit in fits]) == pytest.approx(alpha)
        assert np.mean([sign.fuzzy_pvalue.cdf(alpha) for sign in signs]) == pytest.approx(alpha)
    means = np.array([fit.statistic for fit in fits])
    for fit in fits:  # The interleavings are the design's exact null.
        assert abs(fit.pvalue - (means >= fit.statistic - 1e-9).mean()) < 0.03


def test_random_matching_has_its_size():
    decisions = []

    def design(rng):
        return lr.match_groups(*rng.random((2, 6)), matching="random", rng=rng)

    def test(pairs, rng):
        model = lr.MatchedComparison(pairs.y_wins, pairs[["x_rank", "y_rank"]], matching="random")
        fit = model.fit(draws=50, simulations=199, rng=rng)
        sign = model.sign_test().fuzzy_pvalue
        decisions.append([fit.decision(0.2), fit.pvalue <= 0.2, sign.cdf(0.2)])
        return {"": fit, "sign": sign}

    table = lr.simulate_power(design, test, replications=300, alpha=0.2, rng=4)
    assert table.index.get_level_values("test").tolist() == ["fuzzy", "crisp", "sign"]
    assert_allclose(table.power, np.mean(decisions, axis=0))
    for values in np.transpose(decisions):
        assert_rate(values, 0.2)


def test_caos_table_2():
    expected = {
        10: [0.050, 0.091, 0.154, 0.358, 0.646, 0.909],
        20: [0.050, 0.114, 0.224, 0.568, 0.891, 0.996],
        40: [0.050, 0.154, 0.350, 0.828, 0.993, 1.0],
    }
    for n, row in expected.items():
        signs = (np.where(np.arange(n) < wins, 1, -1) for wins in range(n + 1))
        decisions = [lr.FuzzySignTest(d).fit(alternative="greater").decision() for d in signs]
        power = [
            stats.binom.pmf(range(n + 1), n, p) @ decisions for p in (0.5, 0.55, 0.6, 0.7, 0.8, 0.9)
        ]
        assert_allclose(power, row, atol=5e-4)


def test_pairs_that_break_the_design_are_refused():
    pairs = pd.DataFrame({"y_wins": [1, 0, 1], "x_rank": [1, 2, 3], "y_rank": [1, 3, 2]})
    with pytest.raises(ValueError, match="matching='ordered' in rows 1, 2"):
        lr.MatchedComparison.from_formula(PAIRS, pairs, matching="ordered")
    with pytest.raises(ValueError, match="cycle"):
        lr.MatchedComparison([0, 1], [[1, 2], [2, 1]], matching="reverse")


def test_power_matches_the_closed_form():
    table = lr.simulate_power(
        lambda rng: rng.normal(2),
        lambda z, rng: stats.norm.sf(z),
        replications=2000,
        alpha=[0.01, 0.05],
        rng=0,
    )
    power = stats.norm.sf(stats.norm.isf([0.01, 0.05]) - 2)
    assert_allclose(table.mcse, np.sqrt(power * (1 - power) / 2000), rtol=0.05)
    assert (np.abs(table.power - power) < 3.5 * table.mcse).all()


def test_the_same_call_runs_on_dask(cosmesis):
    distributed = pytest.importorskip("distributed")

    def run():
        cox = lr.IntervalCensoredCox.from_formula("Interval(left, right) ~ treatment", cosmesis)
        power = lr.simulate_power(
            lambda rng: rng.normal(0.5, size=12).round(),
            lambda d, rng: lr.FuzzySignTest(d).fit(),
            replications=16,
            rng=3,
        )
        return [*power.power, *cox.fit(cov_type="bootstrap", draws=8, rng=3).bse]

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with distributed.get_task_stream(client) as stream, joblib.parallel_config(backend="dask"):
            remote = run()
        assert stream.data
    assert remote == run()
