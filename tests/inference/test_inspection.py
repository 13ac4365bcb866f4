"""The check that follow-up and inspection are alike, in every test that assumes so."""

import warnings

import numpy as np
import pandas as pd
import pytest
from oracles import from_r

import latentrank as lr

INTERVAL = "Interval(left, right)"
DRAWN = {"draws": 200, "rng": 1}


def visited(times, visits, rng):
    at = rng.uniform(0, 3, (len(times), visits.max()))
    kept = np.arange(visits.max()) < visits[:, None]
    left = np.where(kept & (at < times[:, None]), at, 0).max(axis=1)
    right = np.where(kept & (at >= times[:, None]), at, np.inf).min(axis=1)
    return pd.DataFrame({"left": left, "right": right})


def is_warned(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return any("plainly differs" in str(warning.message) for warning in caught), result


def fitted(model, predictor, **options):
    return lambda data: model.from_formula(f"{INTERVAL} ~ {predictor}", data).fit(**options)


pettitt = fitted(lr.RankLikelihoodLM, "x", **DRAWN)
TESTS = {
    "logrank": fitted(lr.IntervalLogrank, "group"),
    "trend": fitted(lr.IntervalLogrank, "x + strata(site)"),
    "wilcoxon": fitted(lr.PosetWilcoxon, "group", **DRAWN),
    "kruskal": fitted(lr.PosetKruskal, "group:C(site)", null="asymptotic", **DRAWN),
    "rank test": fitted(lr.PosetRankTest, "x", **DRAWN),
    "spearman": fitted(lr.PosetSpearman, "Dominance(x, site)", **DRAWN),
    "kendall": fitted(lr.PosetKendall, "x", null="asymptotic", **DRAWN),
    "rosenbaum": fitted(lr.PosetRosenbaum, "group"),
    "pettitt": pettitt,
    "latent wald": lambda data: fitted(lr.IntervalCensoredCox, "x")(data).fuzzy_test(**DRAWN),
}


@pytest.mark.parametrize("test", TESTS.values(), ids=TESTS)
@pytest.mark.parametrize("unlike", [False, True])
def test_every_test_checks(test, unlike, rng):
    often = np.arange(120) < 30
    visits = np.where(often, 12, 1) if unlike else np.full(120, 3)
    data = visited(rng.exponential(np.where(often, 0.5, 1)), visits, rng).assign(
        group=np.where(often, "a", "b"), x=often + rng.random(120) / 2, site=np.arange(120) % 2
    )
    warned, fit = is_warned(lambda: test(data))
    assert warned == unlike
    assert " ".join(str(fit.summary()).split()).count("plainly differs") == unlike


def test_the_tests_of_q_check_too(rng):
    often = np.arange(80) < 30
    data = visited(rng.exponential(size=80), np.where(often, 12, 1), rng).assign(x=often)
    _, fit = is_warned(lambda: pettitt(data))
    assert is_warned(lambda: fit.permutation_test(draws=20, rng=1))[0]
    assert is_warned(lambda: fit.fuzzy_test(**DRAWN))[0]


def test_unequal_follow_up_and_its_remedy():
    def quantiles(n):
        return -np.log(1 - (np.arange(n) + 0.5) / n)

    time, end = np.r_[quantiles(200), quantiles(40) / 2.2], np.repeat([3, 0.2], [200, 40])
    model = lr.IntervalLogrank(lr.Surv(np.minimum(time, end), time <= end), end < 1)
    with pytest.warns(lr.DataWarning, match="variance='score'"):
        model.fit()
    expected = from_r("survdiff")["unequal follow-up"]
    assert model.fit(variance="score").statistic ** 2 == pytest.approx(expected)


@pytest.mark.parametrize("visits", [1, 4])
@pytest.mark.parametrize(("shape", "scale"), [(1, 0.1), (5, 1), (5, 2.5)])
def test_a_real_effect_is_no_difference_in_inspection(rng, visits, shape, scale):
    second = np.arange(5_000) % 3 == 0
    times = np.where(second, scale * rng.weibull(shape, 5_000), rng.exponential(size=5_000))
    data = visited(times, np.full(5_000, visits), rng).assign(group=second)
    warned, fit = is_warned(lambda: fitted(lr.IntervalLogrank, "group", null="asymptotic")(data))
    assert not warned
    assert fit.pvalue < 0.01


def test_inspection_may_differ_between_strata(rng):
    site = np.arange(600) % 2
    group = rng.random(600) < 0.2 + 0.6 * site
    data = visited(rng.exponential(size=600), 1 + 9 * site, rng).assign(site=site, group=group)
    assert is_warned(lambda: fitted(lr.IntervalLogrank, "group")(data))[0]
    assert not is_warned(lambda: fitted(lr.IntervalLogrank, "group + strata(site)")(data))[0]


def cut_short(sizes, rates, ends):
    """Groups of exponential quantiles, each followed to its own end."""
    quantiles = [-np.log(1 - (np.arange(n) + 0.5) / n) for n in sizes]
    time, end = np.concatenate(quantiles) / np.repeat(rates, sizes), np.repeat(ends, sizes)
    groups = np.repeat([f"g{k:02}" for k in range(len(sizes))], sizes)
    return lr.IntervalLogrank(lr.Surv(np.minimum(time, end), time <= end), groups)


@pytest.mark.parametrize(
    "design",
    [
        ([6, 200], [6, 1], [0.2, 3]),
        ([40, 200], [3, 1], [0.6, 3]),
        ([6, 200], [1, 1], [3, 0.2]),
        ([60] * 30 + [40], [1] * 30 + [4], [3] * 30 + [0.2]),
    ],
)
def test_a_few_rows_followed_differently_are_seen(design):
    with pytest.warns(lr.DataWarning, match="follow-up or inspection"):
        cut_short(*design).fit(null="asymptotic")
    sizes, rates, ends = design
    cut_short(sizes, rates, [max(ends)] * len(ends)).fit(null="asymptotic")


def test_the_odd_one_of_many_groups_is_checked(rng):
    group = np.repeat(np.arange(41), [60] * 40 + [40])
    data = visited(rng.exponential(size=len(group)), np.where(group == 40, 1, 10), rng)
    call = fitted(lr.IntervalLogrank, "C(group)", null="asymptotic")
    assert is_warned(lambda: call(data.assign(group=group)))[0]


def test_pairs_that_were_followed_differently_are_named():
    with pytest.warns(lr.DataWarning, match="follow-up or inspection"):
        fit = cut_short([40, 200, 200], [2.2, 1, 1], [0.2, 3, 3]).fit(null="asymptotic")
    with pytest.warns(lr.DataWarning) as raised:
        fit.pairwise()
    assert ["between 'g00' and" in str(each.message) for each in raised] == [True, True]


def test_the_summary_explains_p_values_that_disagree():
    model = cut_short([10, 200], [6, 1], [3, 3])
    late = str(model.fit(gamma=1).summary())
    assert "The two p-values disagree" in late
    assert "survdiff" not in late  # It has no such weights.
    assert "disagree" not in str(model.fit().summary())
