"""Fuzzy confidence intervals: against R, against the tests that they invert, and by enumeration."""

import itertools
import pickle
import tarfile
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import stored_cases
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from oracles import from_r
from scipy import stats

import latentrank as lr
from latentrank.fuzzy import _contrasts
from latentrank.inference.nulls import _counts
from latentrank.inference.nulls._linear import integer_null

CHANGES = np.array([-1.2, -0.7, 0, 0, 0.4, 0.9, 1.1, 1.1, 1.8, 2.5, 3.1, 4.4])
FIRST = np.array([1, 2, 3, 4, 4, 4, 5, 6, 7, 2])
SECOND = np.array([4, 5, 7, 7, 8, 9, 12, 15])
FROM_R = from_r("fuzzy_rank_tests")
PAIRED = [lr.FuzzySignTest, lr.FuzzySignedRankTest]
ALTERNATIVES = ["two-sided", "greater", "less"]
#: The interval ignores these, so they only make the test before it quick.
QUICK = {"draws": 2, "null": "asymptotic", "rng": 0}

paired_tests = pytest.mark.parametrize("model", PAIRED)
alternatives = st.sampled_from(ALTERNATIVES)
levels = st.sampled_from([0.01, 0.05, 0.125, 0.3, 0.5, 0.8])


def tenths(most):
    return st.lists(st.integers(-4, 6), min_size=1, max_size=most).map(np.array)


def two_groups(first, second, **options):
    labels = ["a"] * len(first) + ["b"] * len(second)
    return lr.PosetWilcoxon(np.r_[first, second], labels, **options)


def shift_interval(first, second, alpha=0.05, alternative="two-sided"):
    return two_groups(first, second).fit(alternative=alternative, **QUICK).fuzzy_conf_int(alpha)


def assert_steps(interval, knots, at_knots, between):
    assert interval.knots.tolist() == list(knots)
    ends = np.r_[knots[0] - 2, knots, knots[-1] + 2]
    assert_allclose(interval.membership(knots), at_knots, atol=1e-10)
    assert_allclose(interval.membership((ends[1:] + ends[:-1]) / 2), between, atol=1e-10)


# Against R's fuzzyRankTests 0.5, which was given the changes in whole tenths


def test_the_sign_interval_is_that_of_r():
    interval = lr.FuzzySignTest(CHANGES).fit().fuzzy_conf_int()
    assert_steps(interval, **FROM_R["sign"])
    assert (interval.core, interval.support) == ((0, 1.8), (0, 2.5))
    assert interval.is_exact


def test_the_signed_rank_interval_is_that_of_r():
    model = lr.FuzzySignedRankTest(CHANGES)
    both = model.fit().fuzzy_conf_int(0.05)
    assert_steps(both, **FROM_R["signed rank"])
    lower = model.fit(alternative="greater").fuzzy_conf_int(0.1)
    assert_steps(lower, **FROM_R["signed rank, greater"])
    assert lower.support == (0.4, np.inf)


def test_the_rank_sum_interval_is_that_of_r():
    assert_steps(shift_interval(FIRST, SECOND), **FROM_R["rank sum"])
    assert_steps(shift_interval(FIRST, SECOND, 0.1, "less"), **FROM_R["rank sum, less"])


# Against the tests. These get whole numbers, whose ties are beyond doubt.


@paired_tests
@given(tenths(12), st.integers(0, 10**6), alternatives, levels)
def test_paired_membership_is_one_less_the_decision(model, changes, base, alternative, alpha):
    before = base + 37 * np.arange(len(changes))
    decimals = model((before + changes) / 10, before / 10).fit(mu=7, alternative=alternative)
    interval = decimals.fuzzy_conf_int(alpha)
    whole = model(4 * changes)
    knots = np.rint(40 * interval.knots)
    shifts = np.unique(np.r_[knots - 1, knots, knots + 1, 0, 4])
    expected = [1 - whole.fit(mu=mu, alternative=alternative).decision(alpha) for mu in shifts]
    assert_allclose(interval.membership(shifts / 40), expected, atol=1e-11)
    assert_array_equal(interval.knots, knots / 40)


@given(tenths(3), tenths(4), st.integers(0, 10**6), alternatives, levels)
def test_a_shift_s_membership_is_one_less_the_decision(first, second, base, alternative, alpha):
    interval = shift_interval((first + base) / 10, (second + base) / 10, alpha, alternative)
    knots = np.rint(20 * interval.knots)
    for shift in np.unique(np.r_[knots - 1, knots, knots + 1, 0]):
        test = two_groups(2 * first, 2 * second - shift).fit(alternative=alternative, draws="all")
        assert interval.membership(shift / 20) == pytest.approx(1 - test.decision(alpha), abs=1e-11)


def test_many_ties_agree_with_the_drawn_test(rng):
    first, second = rng.integers(0, 4, (2, 1500))
    interval = shift_interval(first, second, alpha=0.9)
    test = two_groups(first, second).fit(draws=2000, rng=1)
    assert 0.001 < interval.membership(0) < 0.999
    assert abs(interval.membership(0) - 1 + test.decision(0.9)) < 4 * test.fuzzy_pvalue.mcse(0.9)
    assert not interval.is_exact
    assert "error of a membership" in " ".join(repr(interval).split())


# Coverage, over every sample that is as likely as the others


@paired_tests
@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("sizes", [[1, 2, 4, 7, 12], [0, 0, 1, 1, 3, 3], [2]])
def test_paired_coverage_is_exact(model, alternative, sizes):
    found = []
    for signed in itertools.product(*({-size, size} for size in sizes)):
        test = model(0.3 + np.array(signed) / 10).fit(alternative=alternative)
        found.append([test.fuzzy_conf_int(alpha).membership(0.3) for alpha in (0.05, 0.3)])
    assert_allclose(np.mean(found, axis=0), [0.95, 0.7], atol=1e-12)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("pooled", [[1, 2, 4, 8, 13, 21], [1, 1, 1, 2, 2, 5]])
def test_a_shift_s_coverage_is_exact(alternative, pooled):
    values = np.array(pooled) / 10
    found = []
    for chosen in map(list, itertools.combinations(range(6), 2)):
        model = two_groups(np.delete(values, chosen), values[chosen] + 0.7)
        test = model.fit(alternative=alternative, **QUICK)
        found.append([test.fuzzy_conf_int(alpha).membership(0.7) for alpha in (0.05, 0.3)])
    assert_allclose(np.mean(found, axis=0), [0.95, 0.7], atol=1e-12)


# Data


def test_the_shift_is_of_the_second_level():
    interval = shift_interval(FIRST, SECOND, alternative="greater")
    mirrored = shift_interval(SECOND, FIRST, alternative="less")
    assert interval.support[0] > 0
    assert_array_equal(mirrored.knots, -interval.knots[::-1])
    assert "the shift of b from a" in repr(interval)


@pytest.mark.parametrize("model", [*PAIRED, lr.PosetWilcoxon])
def test_weights_row_order_and_dtype_do_not_matter(model):
    data = pd.DataFrame({"y": CHANGES, "x": [0, 1] * 6, "n": [1, 3, 0, 2] * 3})
    expanded = data.loc[data.index.repeat(data.n)].sample(frac=1, random_state=0)
    options = QUICK if model is lr.PosetWilcoxon else {}
    original = data.copy()
    weighted = model.from_formula("y ~ x", data, weights="n").fit(**options).fuzzy_conf_int()
    plain = model.from_formula("y ~ x", expanded.astype("float32")).fit(**options).fuzzy_conf_int()
    grid = np.arange(-60, 100) / 20
    assert_array_equal(plain.knots, weighted.knots)
    assert_array_equal(plain.membership(grid.astype("float32")), weighted.membership(grid))
    pd.testing.assert_frame_equal(data, original)


@paired_tests
def test_changes_of_large_numbers_keep_their_ties(model):
    before = 9000.1 + 700.7 * np.arange(12)
    noisy = (before + CHANGES) - before
    assert np.abs(noisy - CHANGES).max() > 1e-12
    interval, clean = (model(each).fit().fuzzy_conf_int() for each in (noisy, CHANGES))
    assert repr(interval) == repr(clean)
    assert_array_equal(interval.membership(noisy), clean.membership(CHANGES))
    for mu in (0.2, 0.75, noisy[8]):
        assert model(noisy).fit(mu=mu).pvalue == model(CHANGES).fit(mu=round(mu, 2)).pvalue


@pytest.mark.parametrize("scale", [1e-30, 1e-9, 1 / 3, 1e9, 1.1e23])
def test_the_unit_does_not_matter(scale):
    scaled, plain = (shift_interval(FIRST * each, SECOND * each) for each in (scale, 1))
    assert_allclose(scaled.knots, plain.knots * scale, rtol=1e-12)
    grid = np.arange(20) / 2
    assert_allclose(scaled.membership(grid * scale), plain.membership(grid), atol=1e-12)


def test_dates_shift_by_days():
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.r_[FIRST, SECOND], unit="h")
    test = lr.PosetWilcoxon(dates, [0] * 10 + [1] * 8).fit(**QUICK)
    interval, hours = test.fuzzy_conf_int(), shift_interval(FIRST, SECOND)
    assert_allclose(interval.membership(np.arange(10) / 24), hours.membership(np.arange(10)))
    assert "in days" in repr(interval)
    assert interval.membership(pd.Timedelta(hours=1)) == pytest.approx(hours.membership(1))
    with pytest.raises(ValueError, match="must be numbers"):
        hours.membership(pd.Timedelta(hours=1))


def test_too_few_rows_rule_nothing_out():
    interval = lr.FuzzySignTest([1, 2, 4]).fit().fuzzy_conf_int(0.05)
    assert_steps(interval, [1, 4], [0.9, 0.9], [0.8, 1, 0.8])
    assert interval.support == (-np.inf, np.inf)
    assert "too small" in repr(interval)
    assert "too small" not in repr(
        lr.FuzzySignTest(CHANGES).fit(alternative="less").fuzzy_conf_int()
    )


def test_a_level_that_the_null_attains_gives_an_ordinary_interval():
    interval = lr.FuzzySignTest([1, 2, 4, 8, 9]).fit().fuzzy_conf_int(1 / 16)
    assert_steps(interval, [1, 9], [0.5, 0.5], [0, 1, 0])
    assert interval.core == interval.support == (1, 9)


@paired_tests
def test_equal_values_give_a_point(model):
    interval = model([0.3 - 0.1] * 5 + [0.2] * 5).fit().fuzzy_conf_int()
    assert_steps(interval, [0.2], [0.95], [0, 0])
    assert (interval.core, interval.support) == (None, (0.2, 0.2))


# Large samples


@given(st.integers(0, 10**6), st.sampled_from([0, 1, 9]), st.booleans(), st.floats(0, 1))
def test_selection_agrees_with_sorting(seed, digits, is_triangle, share):
    rows, columns = np.sort(np.random.default_rng(seed).normal(size=(2, 320)).round(digits))
    first = np.arange(320) * is_triangle
    sums = np.sort(np.add.outer(rows, columns)[np.arange(320) >= first[:, None]])
    rank = 1 + int(share * (len(sums) - 1))
    assert _contrasts.ranked_sum(rows, columns, first, rank) == sums[rank - 1]
    # A sample this small often fails to bracket the wanted sum.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_contrasts, "_SAMPLE", 50)
        patch.setattr(_contrasts, "_MARGIN", 1)
        assert _contrasts.ranked_sum(rows, columns, first, rank) == sums[rank - 1]


@pytest.mark.parametrize(("m", "n"), [(1, 1), (1, 9), (2, 2), (3, 500), (7, 8), (100, 130)])
def test_the_law_of_u_is_the_permutation_law(m, n):
    law, _ = integer_null(np.arange(m + n), (np.arange(m + n) < m).astype(int), np.inf)
    count = _counts.RandomCount(shuffles=np.array([[m, n]]))
    assert_allclose(count.chances(), np.trim_zeros(law), rtol=1e-10)


@pytest.mark.parametrize(
    "parts",
    [
        {"signed_ranks": 150},
        {"shuffles": np.array([[900, 12]])},
        {"signed_ranks": 40, "shuffles": np.array([[90, 100], [110, 80], [1, 2]])},
    ],
)
def test_a_curve_is_within_its_stated_error(parts, monkeypatch):
    count = _counts.RandomCount(**parts)
    values = np.arange(count.greatest // 2)
    exact = count.law().tails(values)[3]
    monkeypatch.setattr(_counts, "_BUDGET", 0)
    curve = count.law()
    for level in (0.4, 0.025, 0.001):
        place = np.searchsorted(exact, level)
        error = abs(curve.tails(values[[place]])[3][0] / exact[place] - 1)
        assert 0 < error < curve.relative_error(level)


def test_a_large_sample_lists_no_pairs(rng):
    first, second = np.sort(rng.normal(size=(2, 30_000)))
    test = two_groups(first, second).fit(**QUICK)
    tracemalloc.start()
    interval = test.fuzzy_conf_int()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 30e6
    for end in interval.support:
        assert stats.mannwhitneyu(second - end, first).pvalue == pytest.approx(0.05, rel=1e-3)
    assert not interval.is_exact
    assert "error of alpha" in " ".join(repr(interval).split())


def test_limits_are_refused(rng, monkeypatch):
    with pytest.raises(lr.LimitError, match="less extreme alpha"):
        shift_interval(*rng.normal(size=(2, 160)), alpha=1e-20)
    monkeypatch.setattr(_counts, "_MAX_VALUES", 100)
    with pytest.raises(lr.LimitError, match="sample of the larger group"):
        shift_interval([0, 1], np.arange(60))


# Refusals, display and storage


@pytest.mark.parametrize(
    ("model", "formula", "message"),
    [
        (lr.PosetKendall, "time ~ x", "PosetKendall has no shift"),
        (lr.PosetKruskal, "time ~ group", "PosetKruskal has no shift"),
        (lr.PosetRankTest, "time ~ group", "use .*PosetWilcoxon"),
        (lr.PosetWilcoxon, "Interval(left, right) ~ group", "partly ordered"),
        (lr.PosetWilcoxon, "Dominance(x, grade) ~ group", "partly ordered"),
        (lr.PosetWilcoxon, "time ~ group + strata(site)", "strata.*subset="),
        (lr.PosetWilcoxon, "label ~ group", "ranked but not shifted"),
        (lr.PosetWilcoxon, "right ~ group", "infinite"),
        (lr.FuzzySignTest, "label ~ other", "ranked but not shifted"),
    ],
)
@pytest.mark.filterwarnings("ignore::latentrank.SamplingWarning")
def test_a_shift_without_meaning_is_refused(model, formula, message):
    data = stored_cases.sample()
    labels = pd.Categorical(data.dose, ["none", "a", "b"], ordered=True)
    data = data.assign(label=labels, other=labels[::-1])
    test = model.from_formula(formula, data).fit(**({} if model in PAIRED else QUICK))
    with pytest.raises(ValueError, match=message):
        test.fuzzy_conf_int()


@pytest.mark.parametrize("alpha", [0, 1, 95, np.nan, "0.05"])
def test_alpha_is_checked(alpha):
    with pytest.raises(ValueError, match="between 0 and 1"):
        lr.FuzzySignTest(CHANGES).fit().fuzzy_conf_int(alpha)


def test_membership_keeps_the_shape_of_its_values():
    interval = lr.FuzzySignTest(CHANGES).fit(alternative="greater").fuzzy_conf_int()
    assert isinstance(interval.membership(1), float)
    assert_array_equal(interval.membership([[-np.inf, np.inf], [None, 9]]), [[0, 1], [np.nan, 1]])
    assert interval.membership([]).shape == (0,)
    with pytest.raises(ValueError, match="not a number"):
        interval.membership("one")


def test_the_interval_prints_plots_and_saves(tmp_path):
    interval = lr.FuzzySignTest(CHANGES).fit().fuzzy_conf_int()
    text = " ".join(str(interval).split())
    for part in ("95%", "Core: (0, 1.8)", "Support: [0, 2.5]", "Null: exact", "(1.8, 2.5) 0.8936"):
        assert part in text
    ax = interval.plot()
    assert_allclose(
        ax.lines[0].get_xydata().T, [interval.knots, interval.membership([0, 1.8, 2.5])]
    )
    assert_allclose(ax.patches[0].get_data().values, interval.membership([-1, 1, 2, 3]))
    interval.save(tmp_path / "saved")
    assert repr(lr.load(tmp_path / "saved")) == repr(interval)


@pytest.mark.parametrize("name", ["sign", "signed rank"])
def test_results_of_version_1_give_the_interval(name):
    with tarfile.open(stored_cases.FOLDER / "version1.tar.xz") as archive:
        stored = pickle.load(archive.extractfile(f"{name} results"))
    with pytest.warns(lr.DataWarning, match="numbers or ordered categories"):
        interval = stored.fuzzy_conf_int(0.3)
    model, options = stored_cases.models()[name]
    fresh = model.fit(**options).fuzzy_conf_int(0.3)
    grid = np.arange(-16, 17) / 4
    assert_array_equal(interval.membership(grid), fresh.membership(grid))
    assert "Caution" in repr(interval)
    assert interval.membership(0) == pytest.approx(1 - stored.decision(0.3))


@paired_tests
@pytest.mark.parametrize("step", ["1ms", "100us"])
def test_timestamps_close_together_are_not_ties(model, step):
    counts = np.array([1, 1, 2, 2, 2, 3, 3, 4, 4, 5, 6, 8, 9, 12])
    sent = pd.Series(pd.date_range("2024-01-01", periods=len(counts), freq="min"))
    fit, expected = model(sent + counts * pd.Timedelta(step), sent).fit(), model(counts).fit()
    assert fit.pvalue == pytest.approx(expected.pvalue)
    shifts = np.arange(0, 8, 0.5)
    found = fit.fuzzy_conf_int().membership(pd.Series(shifts) * pd.Timedelta(step))
    assert_allclose(found, expected.fuzzy_conf_int().membership(shifts))


def test_whole_numbers_too_large_to_average_are_refused():
    with pytest.raises(ValueError, match="subtract its least value"):
        lr.FuzzySignedRankTest(10**15 + SECOND).fit().fuzzy_conf_int()


def test_a_great_many_zeros_leak_no_warning():
    fit = lr.FuzzySignTest([-1, 0, 1], weights=[1_000, 50_000, 1_100]).fit()
    assert fit.fuzzy_conf_int().membership(0) == pytest.approx(1 - fit.decision(0.05))
