from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import COSMESIS, assert_rate, censored_sample, from_r
from scipy import stats

import latentrank as lr

Logrank = lr.IntervalLogrank


@pytest.mark.parametrize("scores", ["sun", "finkelstein", "wilcoxon"])
def test_cosmesis_equals_ictest(cosmesis, scores):
    pvalue = from_r("ictest")[scores]
    model = Logrank.from_formula(COSMESIS, cosmesis)
    fit = partial(model.fit, scores=scores, null="asymptotic")
    assert fit().pvalue == pytest.approx(pvalue, abs=1e-7)
    assert fit(alternative="less").pvalue == pytest.approx(pvalue / 2, abs=1e-7)


def test_suns_scores_give_observed_less_expected(rng):
    time, event, second = rng.integers(1, 15, 50), rng.random(50) < 0.7, np.arange(50) % 2 == 1
    expected = sum((event & (time == t)).sum() * second[time >= t].mean() for t in np.unique(time))
    scores = Logrank(lr.Surv(time, event), second).fit().scores
    assert scores[second].sum() == pytest.approx(expected - event[second].sum(), abs=1e-6)


def test_complete_data_give_kruskal_and_a_correlation(rng):
    y, group = rng.integers(0, 12, 45), np.arange(45) % 3
    fit = Logrank(y, group.astype(str).astype(object) + "g").fit(
        scores="wilcoxon", null="asymptotic"
    )
    assert_allclose(
        [fit.statistic, fit.pvalue], stats.kruskal(*(y[group == g] for g in range(3))), rtol=1e-6
    )
    trend = Logrank(y, group**2).fit(scores="wilcoxon")
    assert trend.statistic == pytest.approx(
        np.corrcoef(stats.rankdata(y), group**2)[0, 1] * np.sqrt(44), rel=1e-6
    )


def test_exact_and_monte_carlo(rng):
    data = censored_sample(14, rng).assign(group=["a", "b"] * 7)
    model = Logrank.from_formula("Interval(left, right) ~ group", data)
    exact, drawn = (
        model.fit(null="exact", alternative="less"),
        model.fit(null="permutation", alternative="less", rng=1),
    )
    sums = np.array([sum(part) for part in combinations(exact.scores, 7)])
    assert exact.pvalue == pytest.approx((sums <= exact.scores[1::2].sum() + 1e-9).mean())
    assert abs(drawn.pvalue - exact.pvalue) < 4 * drawn.mcse < 0.01


def test_strata_have_their_own_scores_and_add_up(rng):
    parts = [censored_sample(n, rng).assign(site=n) for n in (30, 50)]
    fit = Logrank.from_formula(
        "Interval(left, right) ~ group + strata(site)", pd.concat(parts)
    ).fit()
    singles = [Logrank.from_formula("Interval(left, right) ~ group", part).fit() for part in parts]
    assert_allclose(fit.scores, pd.concat([s.scores for s in singles]), atol=1e-6)
    sums = np.array([s.scores[p.group == "b"].sum() for s, p in zip(singles, parts, strict=True)])
    assert fit.statistic == pytest.approx(
        sums.sum() / np.linalg.norm(sums / [s.statistic for s in singles]), rel=1e-5
    )


def null_sample(rng):
    data = censored_sample(80, rng, (0.6, 0))
    return lr.Interval(data.left.to_numpy(), data.right.to_numpy()), (data.group == "b").to_numpy()


@pytest.mark.filterwarnings("ignore:follow-up or inspection")
def test_size(rng):
    pvalues = np.array([Logrank(*null_sample(rng)).fit().pvalue for _ in range(640)])
    assert_rate(pvalues <= 0.05, 0.05)


@pytest.mark.filterwarnings("ignore:follow-up or inspection")
def test_size_of_the_normal_curve_in_the_tail(rng):
    """The scores ignore the groups, so one fit gives the p-values of many relabellings."""
    rates = []
    for _ in range(100):
        response, second = null_sample(rng)
        fit = Logrank(response, second).fit(null="asymptotic")
        labels = np.tile(second, (41, 1))
        labels[1:] = rng.permuted(labels[1:], axis=1)
        z = stats.zscore(labels, axis=1) @ stats.zscore(np.asarray(fit.scores)) * np.sqrt(79) / 80
        pvalues = 2 * stats.norm.sf(np.abs(z))
        assert fit.pvalue == pytest.approx(pvalues[0])
        rates.append(np.mean(pvalues[1:] <= 0.01))
    assert_rate(rates, 0.01)


def test_a_wholly_censored_group_and_no_information(cosmesis):
    censored = cosmesis.assign(right=cosmesis.right.where(cosmesis.treatment == "Rad", np.inf))
    with pytest.warns(lr.DataWarning, match="follow-up"):  # That group's now ends much sooner.
        assert Logrank.from_formula(COSMESIS, censored).fit(alternative="greater").pvalue < 1e-3
    with pytest.raises(ValueError, match="no events"):
        Logrank.from_formula(COSMESIS, cosmesis.assign(right=np.inf)).fit()
