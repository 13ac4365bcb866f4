"""The laws that "auto" chooses, against counts, closed forms and permutations."""

from dataclasses import replace
from itertools import permutations as orderings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import COSMESIS
from scipy import special, stats

import latentrank as lr
from latentrank._base.work import Work
from latentrank.inference.nulls._groups import ChiSquaredSeries, GroupTest
from latentrank.inference.nulls._kendall import KendallTest
from latentrank.inference.nulls._linear import LinearTest
from latentrank.inference.nulls._walk import walked_null


def arranged(y, x, strata=None, method="auto", form=LinearTest):
    strata = np.zeros(len(y), int) if strata is None else strata
    return form(np.asarray(y, float), np.asarray(x, float), strata, method, Work.of(0))


def null_of(fit):
    return " ".join(str(fit.summary()).split()).partition("Null: ")[2]


def censored(rng, log_hazard):
    time, end = rng.exponential(np.exp(-log_hazard)), rng.uniform(0.5, 2, len(log_hazard))
    return lr.Surv(np.minimum(time, end), time <= end)


def test_one_event_among_four_rows():
    time = np.r_[5, 10, 10, 10, 2, 4, 6, 8, [10] * 246]
    model = lr.IntervalLogrank(lr.Surv(time, time < 10), np.arange(254) < 4)
    # The four rows are less extreme if they hold no event, or only one of the last two.
    milder = (special.comb(249, 4) + 2 * special.comb(249, 3)) / special.comb(254, 4)
    assert model.fit().pvalue == pytest.approx(2 * (1 - milder))
    assert model.fit(null="exact").pvalue == pytest.approx(0.0937, abs=1e-4)
    assert model.fit(null="asymptotic").pvalue == pytest.approx(0.00085, abs=1e-5)


def test_one_event_in_the_smallest_of_three_groups():
    event, group = np.arange(4200) == 0, np.repeat(list("abc"), [200, 2000, 2000])
    assert lr.IntervalLogrank(lr.Surv(2 - event, event), group).fit().pvalue == pytest.approx(
        1 / 21
    )
    kruskal = lr.PosetKruskal(1 * event, group).fit(draws=100, rng=1)
    assert kruskal.pvalue == pytest.approx(1 / 21)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 2)), min_size=7, max_size=7))
def test_tables_count_what_permutations_do(rows):
    y, x = np.sqrt(np.array(rows, float)).T
    layout = arranged(y, x, np.repeat([0, 1], [4, 3]))
    first = np.array(list(orderings(x[:4]))) @ y[:4]
    sums = np.add.outer(first, np.array(list(orderings(x[4:]))) @ y[4:])
    if np.ptp(sums) > 1e-9:
        null = layout.counted()
        assert "tables" in null.description
        assert null.judge(y @ x, "greater").value == pytest.approx(np.mean(sums >= y @ x - 1e-9))


@pytest.mark.parametrize(("rows", "group", "strata"), [(300, 100, 1), (400, 50, 1), (600, 300, 3)])
def test_the_saddlepoint_holds_to_1e_12(rows, group, strata):
    """Against the exact recursion, with skewed scores."""
    places = np.arange(rows)
    y = np.round(-60 * np.log((places * 7 % rows + 0.5) / rows))
    layout = y, places % (rows // group) == 0, places * strata // rows
    test = arranged(*layout)
    curve = test.saddlepoint(observed=test.centre())
    exact = arranged(*layout, "exact").exact()
    for side in (1, 3):
        tails = exact.tails(exact._values)[side]
        kept = (tails > 1e-12) & (tails < 0.9)
        assert tails[kept].min() < 2e-12
        assert_allclose(curve.tails(exact._values[kept])[side], tails[kept], rtol=0.05)


def test_the_saddlepoint_of_three_groups_holds_to_1e_12():
    """With two scores the sums are hypergeometric."""
    sizes, ones = np.array([150, 310, 530]), 300
    y = np.arange(sizes.sum()) * 7 % sizes.sum() < ones
    layout = arranged(y, np.repeat(range(3), sizes), form=GroupTest)
    curve, exact = layout.saddlepoint(layout.observed), layout.exact()
    assert "exact" in exact.description
    values = np.array([3.0, 6, 12, 25, 40, 55])
    assert exact.tails(values)[1][-1] < 1e-11
    assert_allclose(curve.tails(values)[1], exact.tails(values)[1], rtol=0.1)


def test_rank_tests_keep_far_tails():
    ranks = np.arange(3020)
    apart = lr.PosetWilcoxon(ranks, ranks >= 20).fit(alternative="greater")
    assert apart.pvalue * special.comb(3020, 20) == pytest.approx(1)
    second = np.arange(100) >= 50
    y = np.log(np.random.default_rng(0).exponential(size=100)) + 2.5 * second
    fit = lr.PosetRankTest(y, second).fit(scores="logrank", alternative="greater", rng=1)
    assert 2.7e-17 < fit.pvalue < 4.2e-17  # By importance sampling.


@pytest.mark.parametrize("kind", ["small group", "trend", "groups"])
def test_the_default_agrees_with_permutations(kind, rng):
    places = np.arange(96)
    x = {
        "small group": places < 8,
        "trend": rng.exponential(size=96),
        "groups": pd.Categorical(np.minimum(places // 10, 3)),
    }[kind]
    effect = 0.3 * x if kind == "trend" else 1.0 * (places < 8)
    model = lr.IntervalLogrank(censored(rng, effect), x, strata=places % 2)
    fit, drawn = model.fit(), model.fit(null="permutation", rng=1)
    assert null_of(fit).startswith("double saddlepoint")
    assert 0 < fit.mcse < fit.pvalue / 30
    assert abs(fit.pvalue - drawn.pvalue) < 3 * drawn.mcse + 0.02 * drawn.pvalue


@pytest.mark.parametrize("groups", [2, 3])
def test_a_lumpy_law_on_many_rows_is_drawn_by_tables(groups, rng):
    x = pd.Categorical(np.minimum(np.arange(5_000) // 500, groups - 1))
    model = lr.IntervalLogrank(censored(rng, np.where(x == 0, -5.2, -6.2)), x)
    fit, drawn = model.fit(), model.fit(null="permutation", draws=8_000, rng=1)
    assert "random tables" in null_of(fit)
    assert abs(fit.pvalue - drawn.pvalue) < 3 * np.hypot(fit.mcse, drawn.mcse)
    assert model.fit().pvalue == fit.pvalue


def test_a_lumpy_far_tail_is_walked():
    """Scores blurred too little to reorder the counts of events, which are hypergeometric."""
    places = np.arange(4_000)
    event, small = places < 30, (places < 12) | (places >= 3_812)
    layout = arranged(event + 1e-6 * np.sin(places), small)
    null = layout.null(11.5)
    pvalue, error, *_ = null.judge(11.5, "greater")
    assert "tilted" in null.description
    assert abs(pvalue - stats.hypergeom.sf(11, 4_000, 30, small.sum())) < 3 * error < 0.1 * pvalue


@pytest.mark.parametrize(
    "form", [LinearTest, GroupTest, KendallTest], ids=["linear", "groups", "tau"]
)
@pytest.mark.parametrize("is_swapped", [False, True])
def test_walks_match_enumeration(form, is_swapped):
    strata = np.repeat([0, 1], [7, 5])
    y, x = np.array([0, 0, 1, 2, 3, 4, 4, 0, 1, 1, 2, 3]), np.arange(12) % 3
    if is_swapped:
        y = y // 3
    if form is KendallTest:
        y, x = y + 7 * strata, x + 7 * strata
    layout = arranged(y, x, strata, form=form)
    statistic = layout.native()
    exact = layout.enumerated(statistic)
    sign = -1 if is_swapped and form.side == "two-sided" else 1
    far = np.quantile(exact._values, 0.5 + 0.498 * sign, method="nearest")
    walked = walked_null(layout, statistic, layout.swaps(), far, sign)
    pvalue, error, *_ = walked.judge(far, "greater" if sign > 0 else "less")
    assert abs(pvalue - exact.tail(far, form.side)) < 3.5 * error < 0.12 * pvalue


def test_walks_do_not_depend_on_threads():
    layout = arranged(np.arange(40) < 6, np.arange(40) % 8, form=GroupTest)
    statistic, swaps = layout.native(), layout.swaps()
    one, two = (
        walked_null(replace(layout, work=Work.of(1, n_jobs)), statistic, swaps, 18.0, 1)
        for n_jobs in (1, 2)
    )
    assert 0 < one.tail(18.0) == two.tail(18.0) < 0.05


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 9), min_size=9, max_size=9))
def test_the_expansion_has_the_exact_variance(values):
    y, strata = np.array(values) + np.arange(9) / 7, np.repeat([0, 1], [5, 4])
    layout = arranged(y, [0, 0, 1, 1, 2, 0, 1, 2, 2], strata, form=GroupTest)
    series = ChiSquaredSeries(layout)
    every = layout.enumerated(layout.native())._values
    assert every.var() == pytest.approx(2 * series.df + 8 * series.of_second)


def test_the_expansion_of_two_groups_has_the_squared_skewness(rng):
    layout = arranged(rng.exponential(size=30), np.arange(30) % 4 == 0, np.arange(30) // 17)
    _, variance, third, _ = layout.cumulants
    series = ChiSquaredSeries(GroupTest.of(layout))
    assert series.of_third == pytest.approx(third**2 / variance**3 * 5 / 24)


def test_an_unreached_tail_is_a_bound():
    ranks = np.arange(60)
    fit = lr.PosetRankTest(ranks, ranks >= 30).fit(statistic=np.dot, rng=1)
    assert 1e-4 < fit.pvalue == fit.pvalue_bound < 1e-3
    text = " ".join(str(fit.summary()).split())
    assert f"Crisp p-value: < {fit.pvalue:.2g} " in text
    assert f"median < {fit.pvalue:.2g} " in text


def test_named_draws_keep_their_pvalue_beside_the_bound():
    ranks = np.arange(60)
    model = lr.IntervalLogrank(ranks, ranks >= 30)
    fit = model.fit(null="permutation", draws=999, alternative="greater", rng=1)
    assert (fit.pvalue, fit.pvalue_bound) == (pytest.approx(0.001), 0.0066)
    assert "< 0.0066" in str(fit.summary())


@pytest.mark.parametrize("model", [lr.PosetWilcoxon, lr.PosetKruskal, lr.PosetKendall])
def test_the_asymptotic_null_states_its_error(model, rng):
    group = np.arange(80) < 12
    built = model(rng.normal(size=80) + group, 1 * group)
    rough, best = built.fit(null="asymptotic"), built.fit(rng=1)
    assert 0 < abs(rough.pvalue - best.pvalue) < 3 * np.hypot(rough.mcse, best.mcse)


def test_the_summary_explains_a_firmer_wald_test(cosmesis):
    fit = lr.IntervalCensoredCox.from_formula(COSMESIS, cosmesis).fit()
    assert "as if there were no effect" in " ".join(str(fit.summary()).split())
    unrelated = cosmesis.assign(treatment=np.arange(len(cosmesis)) % 2)
    fit = lr.IntervalCensoredCox.from_formula(COSMESIS, unrelated).fit()
    assert "firmer" not in str(fit.summary())


def test_complete_separation_has_the_chance_of_one_arrangement():
    fit = lr.IntervalLogrank(np.arange(60), np.arange(60) >= 25).fit(alternative="greater")
    assert fit.pvalue * special.comb(60, 25) == pytest.approx(1)


def test_cosmesis_needs_no_seed(cosmesis):
    fit = lr.IntervalLogrank.from_formula(COSMESIS, cosmesis).fit()
    assert fit.pvalue == pytest.approx(0.0072, abs=2e-4)
    assert "saddlepoint" in null_of(fit)


@pytest.mark.parametrize("model", [lr.PosetWilcoxon, lr.PosetKendall])
def test_a_small_orders_crisp_p_value_does_not_turn_on_the_seed(model):
    order = lr.Dominance([0, 3, 4, 1, 4, 1, 4, 2, 3], [4, 1, 0, 1, 0, 2, 3, 1, 2])
    test = model(order, [0, 1, 0, 0, 0, 1, 1, 0, 1])
    fits = [test.fit(draws=500, rng=seed) for seed in range(5)]
    assert_allclose([fit.pvalue for fit in fits], test.fit(draws="all").pvalue)
    assert fits[0].mcse == 0


@pytest.mark.parametrize("model", [lr.PosetRankTest, lr.IntervalLogrank])
def test_a_covariate_that_floats_cannot_tell_apart(model):
    with pytest.warns(lr.DataWarning, match="far out in row 8"):
        model(np.arange(1, 10), np.r_[np.arange(8), 1e10]).fit()
    with pytest.raises(ValueError, match="differences would be lost"):
        model(np.arange(1, 10), 2**60 + 100 * np.arange(9)).fit()


@pytest.mark.parametrize("model", [lr.FuzzySignTest, lr.FuzzySignedRankTest])
@pytest.mark.parametrize("unit", [1, 0.25])
def test_differences_of_large_numbers_are_kept(model, unit):
    changes = unit * np.r_[[1] * 16, -5, 6, 7, -8]
    before = np.full(20, 1_700_000_000_000)
    expected = model(changes).fit().pvalue
    assert model(before + changes, before).fit().pvalue == expected
    assert model(before + changes).fit(mu=before[0]).pvalue == expected
