from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import COSMESIS, FLIES, all_ranks, assert_rate, censored_sample, interval_precedence
from scipy import stats

import latentrank as lr
from latentrank._base.work import Work
from latentrank.inference.nulls._kendall import KendallTest
from latentrank.inference.nulls._linear import LinearTest

ALTERNATIVES = ["two-sided", "greater", "less"]


def test_flies_exactly():
    model = lr.PosetSpearman.from_formula(FLIES, lr.datasets.load_flies())
    fit = model.fit(alternative="greater", draws="all", rng=0)
    assert len(fit.statistics) == 515_796
    assert_allclose(
        [fit.statistic, fit.statistics.min(), fit.statistics.max()],
        [0.479306, 0.041758, 0.881319],
        atol=1e-6,
    )
    assert_allclose(
        fit.fuzzy_pvalue.cdf([0.01, 0.05, 0.1]), [0.152766, 0.562559, 0.800912], atol=1e-6
    )
    assert fit.fuzzy_pvalue.mean() == pytest.approx(0.060704, abs=1e-6)
    assert fit.fuzzy_pvalue.mcse(0.05) == 0


def test_cosmesis(cosmesis):
    fit = lr.PosetWilcoxon.from_formula(COSMESIS, cosmesis).fit(
        alternative="less", draws=60_000, rng=1
    )
    assert fit.fuzzy_pvalue.cdf(0.05) == pytest.approx(0.870, abs=0.005)
    assert "RadChem is smaller than Rad" in str(fit.summary())


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_complete_data_agree_with_scipy(rng, alternative):
    y, x, group = rng.normal(size=40), rng.normal(size=40), np.arange(40) % 3 == 0
    pairs = [
        (
            lr.PosetWilcoxon(y, group),
            stats.mannwhitneyu(y[group], y[~group], alternative=alternative, method="exact"),
        ),
        (lr.PosetKendall(y, x), stats.kendalltau(y, x, alternative=alternative, method="exact")),
    ]
    for model, expected in pairs:
        fit = model.fit(alternative=alternative)
        assert_allclose([fit.statistic, fit.pvalue], expected, rtol=1e-9)
        assert fit.fuzzy_pvalue.support()[1] == pytest.approx(fit.pvalue)
    rho = lr.PosetSpearman(y[:7], x[:7]).fit(alternative=alternative)
    expected = stats.permutation_test(
        (stats.rankdata(y[:7]),),
        lambda r, axis: stats.pearsonr(r, stats.rankdata(x[:7]), axis=axis).statistic,
        permutation_type="pairings",
        alternative=alternative,
    )
    assert_allclose([rho.statistic, rho.pvalue], [expected.statistic, expected.pvalue])


def test_crisp_pvalues_with_ties_are_the_midrank_tests(rng):
    y, x, group = rng.integers(0, 6, 60), rng.integers(0, 4, 60), np.arange(60) % 3
    options = {"null": "asymptotic", "draws": 200, "rng": 0}
    assert lr.PosetKruskal(y, group).fit(**options).pvalue == pytest.approx(
        stats.kruskal(*(y[group == g] for g in range(3))).pvalue
    )
    assert lr.PosetKendall(y, x).fit(**options).pvalue == pytest.approx(
        stats.kendalltau(y, x).pvalue
    )
    expected = stats.mannwhitneyu(y[group == 1], y[group != 1], use_continuity=False)
    assert lr.PosetWilcoxon(y, group == 1).fit(**options).pvalue == pytest.approx(expected.pvalue)
    y, second = y[:14], group[:14] == 1
    expected = stats.mannwhitneyu(y[second], y[~second], method=stats.PermutationMethod())
    assert lr.PosetWilcoxon(y, second).fit(rng=0).pvalue == pytest.approx(expected.pvalue)


def longest_increasing(ranks, x):
    sequence = ranks[np.argsort(x)]
    sizes = range(1, len(x) + 1)
    return max(k for k in sizes for part in combinations(sequence, k) if list(part) == sorted(part))


LEFT, RIGHT = [0, 1, 1, 3, 2, 5], [2, 4, 1, np.inf, 5, 6]
X = np.array([0.3, -1.0, 0.0, 2.5, 0.9, 1.2])


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(
    ("options", "statistic"),
    [
        ({"scores": "wilcoxon"}, lambda r, x: r @ x),
        ({"scores": "normal"}, lambda r, x: stats.norm.ppf(r / 7) @ x),
        ({"scores": "median"}, lambda r, x: (r > 3.5) @ x),
        (
            {"scores": "logrank"},
            lambda r, x: np.array([sum(1 / (6 - j) for j in range(k)) for k in r]) @ x,
        ),
        ({"scores": lambda ranks, n: ranks**2}, lambda r, x: r**2 @ x),
        ({"statistic": "longest-increasing"}, longest_increasing),
        ({"statistic": lambda r, x: r[0] * x[1] + r[3]}, lambda r, x: r[0] * x[1] + r[3]),
    ],
)
def test_whole_fuzzy_distribution_against_brute_force(options, statistic, alternative):
    latent = np.round([statistic(r, X) for r in all_ranks(interval_precedence(LEFT, RIGHT))], 9)[
        :, None
    ]
    null = np.round([statistic(np.array(r), X) for r in permutations(range(1, 7))], 9)
    above, tied = (null > latent).mean(axis=1), (null == latent).mean(axis=1)

    def upper(level):
        return ((level - above) / tied).clip(0, 1).mean()

    fit = lr.PosetRankTest(lr.Interval(LEFT, RIGHT), X, **options).fit(
        draws="all", alternative=alternative
    )
    for a in (0.02, 0.1, 0.45, 0.8, 0.97):
        expected = {
            "greater": upper(a),
            "less": 1 - upper(1 - a),
            "two-sided": upper(a / 2) + 1 - upper(1 - a / 2),
        }
        assert fit.fuzzy_pvalue.cdf(a) == pytest.approx(expected[alternative], abs=1e-9)


def test_both_sides_partial_and_the_crisp_test():
    a, b = np.array([0, 1, 1, 2, 0, 2]), np.array([1, 0, 1, 2, 0, 1])
    ys = all_ranks(interval_precedence(LEFT, RIGHT))
    xs = all_ranks(lr.Poset.from_dominance([a, b]).closure())
    fit = lr.PosetSpearman(lr.Interval(LEFT, RIGHT), lr.Dominance(a, b)).fit(
        draws="all", alternative="greater"
    )
    assert_allclose(
        np.sort(fit.statistics), np.sort(((ys - 3.5) @ (xs - 3.5).T).ravel()) / 17.5, atol=1e-12
    )
    sums = np.array([ys.mean(0) @ p for p in permutations(xs.mean(0))])
    assert fit.pvalue == pytest.approx((sums >= sums[0] - 1e-9).mean())


@pytest.mark.parametrize(
    "model", [lr.PosetWilcoxon, lr.PosetKruskal, lr.PosetKendall, lr.PosetSpearman]
)
@pytest.mark.parametrize("strata", [None, [0, 0, 0, 1, 1, 1]])
def test_size_is_exact_over_all_relabellings(model, strata):
    x = np.array([0, 1, 1, 0, 1, 0] if model is lr.PosetWilcoxon else [0, 1, 2, 0, 2, 1])
    allowed = (p for p in permutations(range(6)) if strata is None or sorted(p[:3]) == [0, 1, 2])
    labellings = {tuple(x[list(p)]) for p in allowed}
    fits = [
        model(lr.Interval(LEFT, RIGHT), np.array(v), strata=strata).fit(draws="all")
        for v in labellings
    ]
    for alpha in (0.01, 0.05, 0.5):
        assert np.mean([fit.decision(alpha) for fit in fits]) == pytest.approx(alpha)
        assert np.mean([fit.empirical_decision(alpha) for fit in fits]) == pytest.approx(alpha)


def test_size_in_mondal_and_hinrichs_experiment(rng):
    """Section 4.1: 20 random intervals, and a response that is independent of them.

    The fuzzy test has the size that the same rule has on complete data. With the normal curve and
    20 rows that is not quite the nominal level (0.7% for 1%), so it is found by shuffling ranks.
    """
    levels, decisions = np.array([0.01, 0.05, 0.25, 0.5, 0.75]), []
    for _ in range(1000):
        ends = np.sort(rng.random((2, 20)), axis=0)
        model = lr.PosetSpearman(rng.normal(size=20), lr.Interval(*ends))
        fit = model.fit(draws=50, null="asymptotic", rng=rng)
        decisions.append(fit.fuzzy_pvalue.cdf(levels))
    ranks = stats.zscore(np.arange(20))
    rho = rng.permuted(np.tile(ranks, (200_000, 1)), axis=1) @ ranks / 20
    pvalues = 2 * stats.norm.sf(np.abs(rho) * np.sqrt(19))
    for values, level in zip(np.transpose(decisions), levels, strict=True):
        assert_rate(values, np.mean(pvalues <= level))


def test_stratified_statistic_is_van_elterens(rng):
    y, second, strata = (
        rng.normal(size=45),
        rng.random(45) < 0.5,
        np.repeat([0, 1, 2], [10, 15, 20]),
    )
    total = variance = 0
    for s in range(3):
        ranks, chosen = stats.rankdata(y[strata == s]), second[strata == s]
        n, k = len(ranks), chosen.sum()
        total += ranks[chosen].sum() / (n + 1) - k / 2
        variance += k * (n - k) / (12 * (n + 1))
    assert lr.PosetWilcoxon(y, second, strata=strata).fit(rng=0).statistic == pytest.approx(
        total / np.sqrt(variance)
    )


def test_cumulants_against_enumeration(rng):
    y, x, strata = rng.exponential(size=9), rng.exponential(size=9), np.repeat([0, 1, 2], [5, 3, 1])
    sums = (
        np.add.outer(
            [y[:5] @ p for p in permutations(x[:5])], [y[5:8] @ p for p in permutations(x[5:8])]
        ).ravel()
        + y[8] * x[8]
    )
    expected = [
        sums.mean(),
        sums.var(),
        stats.moment(sums, 3),
        stats.moment(sums, 4) - 3 * sums.var() ** 2,
    ]
    assert_allclose(LinearTest(y, x, strata, "auto", Work.of(0)).cumulants, expected)


@pytest.mark.parametrize("kind", ["wilcoxon", "skewed", "kendall"])
def test_the_curve_is_good_in_the_tails(kind):
    """Against the exact null, at sizes where "auto" has just stopped using it."""
    n = {"wilcoxon": 300, "skewed": 200, "kendall": 500}[kind]
    y = np.arange(float(n)) if kind != "skewed" else np.round(np.arange(n) ** 3 / 4000)
    x = y if kind == "kendall" else 1.0 * (np.arange(n) % 3 == 0)
    form = KendallTest if kind == "kendall" else LinearTest
    exact = form(y, x, np.zeros(n, int), "exact", Work.of(0)).exact()
    curve = form(y, x, np.zeros(n, int), "auto", Work.of(0)).null(np.median(exact._values))
    assert ("saddlepoint" if kind == "kendall" else "Pearson") in curve.description
    for side in (1, 3):
        tails = exact.tails(exact._values)[side]
        rows = (tails > 1e-5) & (tails < 0.5)
        assert tails[rows].min() < 2e-5
        assert_allclose(curve.tails(exact._values[rows])[side], tails[rows], rtol=0.05)


def test_monte_carlo_errors_are_honest(rng):
    model = lr.PosetWilcoxon.from_formula(
        "Interval(left, right) ~ group", censored_sample(80, rng, (0, -0.6))
    )
    for sampler in ("exact", "gibbs"):
        fits = [model.fit(draws=1000, sampler=sampler, rng=seed) for seed in range(40)]
        assert (
            0.7
            < np.std([f.decision(0.1) for f in fits])
            / np.mean([f.fuzzy_pvalue.mcse(0.1) for f in fits])
            < 1.4
        )
        # This one is a bound: it ignores the gain from averaging over interchangeable rows.
        assert 1 / 3 < np.std([f.pvalue for f in fits]) / np.mean([f.mcse for f in fits]) < 1.2


def test_nothing_known_gives_a_uniform_pvalue():
    fit = lr.PosetWilcoxon(np.ones(7), [0, 0, 0, 1, 1, 1, 1]).fit(draws="all")
    assert_allclose(fit.fuzzy_pvalue.cdf([0.05, 0.5]), [0.05, 0.5])
    assert fit.pvalue == 1


def test_weights_repeat_rows():
    frame = pd.DataFrame({"y": [1, 2, 3, 3], "g": list("abab"), "n": [2, 1, 3, 4]})
    weighted = lr.PosetWilcoxon.from_formula("y ~ g", frame, weights="n").fit(rng=0)
    repeated = lr.PosetWilcoxon.from_formula("y ~ g", frame.loc[frame.index.repeat(frame.n)]).fit(
        rng=0
    )
    assert_allclose(weighted.statistics, repeated.statistics)
    with pytest.raises(ValueError, match="whole numbers"):
        lr.PosetWilcoxon.from_formula("y ~ g", frame, weights=frame.n / 2)


def test_rosenbaum_against_its_formula(rng):
    y, x = rng.integers(0, 5, (25, 2)), rng.integers(0, 4, (25, 3))
    a, b = (stats.rankdata(v, axis=0).sum(axis=1) for v in (y, x))
    fit = lr.PosetRosenbaum(lr.Dominance(y), lr.Dominance(x)).fit(
        alternative="greater", null="asymptotic"
    )
    assert fit.pvalue == pytest.approx(stats.norm.sf(np.corrcoef(a, b)[0, 1] * np.sqrt(24)))
    less = lr.Poset.from_dominance(y).closure()
    net = lr.PosetRosenbaum(lr.Dominance(y), x[:, 0]).fit(scores="net")
    assert_allclose(net.scores, less.sum(axis=0) - less.sum(axis=1))


def test_rosenbaum_ranks_within_strata():
    y, second, pair = np.r_[np.arange(14), 99, -99], np.arange(16) % 2, np.arange(16) // 2
    for response in (y, lr.Dominance(np.c_[y, 2 * y])):
        model = lr.PosetRosenbaum(response, second, strata=pair)
        for scores in ("columns", "net"):
            asymptotic = model.fit(scores=scores, null="asymptotic")
            assert asymptotic.pvalue == pytest.approx(2 * stats.norm.sf(6 / np.sqrt(8)))
            assert model.fit(scores=scores).pvalue == pytest.approx(2 * 9 / 256)


@pytest.mark.parametrize("kind", ["kendall", "kruskal"])
def test_crisp_errors_cover_the_spread_over_seeds(kind):
    """The order is too wide for exact mean ranks."""
    rng = np.random.default_rng(3)
    group = np.arange(75) % 3
    order = lr.Dominance(rng.normal(size=(75, 3)) + 0.2 * group[:, None])
    if kind == "kendall":
        model = lr.PosetKendall(order, group + rng.normal(size=75))
    else:
        model = lr.PosetKruskal(order, pd.Categorical(group))
    fits = [model.fit(draws=300, rng=seed) for seed in range(20)]
    spread = np.std([fit.pvalue for fit in fits])
    assert 0.2 < spread / np.mean([fit.mcse for fit in fits]) < 1.3


def test_refusals(cosmesis):
    model = lr.PosetWilcoxon.from_formula(COSMESIS, cosmesis)
    with pytest.raises(lr.LimitError, match=r"1\.2250e94"):
        model.fit(draws="all")
    with pytest.raises(ValueError, match="PosetKruskal"):
        lr.PosetWilcoxon([1, 2, 3], ["a", "b", "c"])
    with pytest.raises(ValueError, match="single level"):
        lr.PosetWilcoxon([1, 2, 3], ["a", "a", "a"])
    with pytest.raises(ValueError, match="no direction"):
        lr.PosetKruskal([1, 2, 3], ["a", "b", "c"]).fit(alternative="less")
    with pytest.raises(lr.LimitError, match="exact null"):
        lr.PosetSpearman(range(60), range(60)).fit(null="exact")
    with pytest.raises(ValueError, match="one finite number"):
        lr.PosetRankTest.from_formula(COSMESIS, cosmesis).fit(statistic=lambda ranks, x: ranks)
    with pytest.raises(ZeroDivisionError, match="by zero"):
        lr.PosetRankTest.from_formula(COSMESIS, cosmesis).fit(
            statistic=lambda ranks, x: 1 // 0, n_jobs=2
        )
