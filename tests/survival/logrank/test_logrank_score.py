"""The log-rank test's score variance, weights, delayed entry and pairwise comparisons."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import COSMESIS, censored_sample, from_r
from scipy import integrate, stats

import latentrank as lr

Logrank = lr.IntervalLogrank
INTERVAL = "Interval(left, right)"
SURVDIFF = from_r("survdiff")
few_events = pytest.mark.filterwarnings("ignore:.*has the information of only")


def squared(fit):
    return fit.statistic ** (2 if fit.df == 1 else 1)


def text(fit):
    return " ".join(str(fit.summary()).split())


@few_events
@pytest.mark.parametrize(
    ("name", "formula", "rho", "figure"),
    [
        ("aml", "Surv(time, status) ~ x", 0, "aml"),
        ("aml", "Surv(time, status) ~ x", 1, "aml, rho 1"),
        ("veteran", "Surv(time, status) ~ celltype + strata(trt)", 0.5, "veteran, strata"),
        ("rats", "Surv(time, status) ~ rx + strata(litter)", 0, "rats"),
        # These are the score tests of coxph(ties="exact").
        ("veteran", "Surv(time, status) ~ karno", 0, "veteran, trend"),
        ("heart", "Surv(start, stop, event) ~ transplant", 0, "heart"),
    ],
)
def test_right_censored_data_give_survdiff(r_data, name, formula, rho, figure):
    fit = Logrank.from_formula(formula, r_data(name)).fit(variance="score", rho=rho)
    assert squared(fit) == pytest.approx(SURVDIFF[figure], rel=1e-8)


def test_the_summary_has_survdiff_under_either_variance(r_data, cosmesis):
    model = Logrank.from_formula("Surv(time, status) ~ x", r_data("aml"))
    for options in ({}, {"variance": "score"}, {"scores": "finkelstein"}):
        assert f"survdiff: chi-squared {SURVDIFF['aml']:.4f} on 1 df" in text(model.fit(**options))
    assert "survdiff" not in text(Logrank.from_formula(COSMESIS, cosmesis).fit())


def test_sampling_weights_give_the_robust_score_test_of_coxph(r_data):
    data = r_data("veteran")
    formula, weights = "Surv(time, status) ~ celltype", 0.5 + data.age / 40
    expected = SURVDIFF["veteran, sampling weights"]
    for scale in (1, 1e-3, 1e3 / 7):
        model = Logrank.from_formula(formula, data, weights=scale * weights)
        assert model.fit().statistic == pytest.approx(expected, rel=1e-7)
    assert "sampling weights" in text(model.fit())
    with pytest.raises(ValueError, match=r"not whole numbers.*variance='score'"):
        model.fit(variance="permutation")


@few_events
@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.5, 2]), st.sampled_from([0, 1]))
def test_against_a_loop_over_risk_sets(seed, rho, gamma):
    rng = np.random.default_rng(seed)
    entry, count = rng.integers(0, 4, 40), rng.integers(1, 3, 40)
    time, event, x = entry + rng.integers(1, 7, 40), rng.random(40) < 0.6, rng.normal(size=40)
    total, variance, survival = 0.0, 0.0, 1.0
    for t in np.unique(time[event]):
        at_risk = np.repeat(x, count * ((entry < t) & (t <= time)))
        died = np.repeat(x, count * (event & (time == t)))
        n, d, weight = len(at_risk), len(died), survival**rho * (1 - survival) ** gamma
        total += weight * (d * at_risk.mean() - died.sum())
        variance += weight**2 * at_risk.var() * d * (n - d) / max(n - 1, 1)
        survival *= 1 - d / n
    fit = Logrank(lr.Surv(entry, time, event), x, weights=count).fit(rho=rho, gamma=gamma)
    assert fit.statistic == pytest.approx(total / np.sqrt(variance))


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("exact", [0, 0.3])
def test_interval_data_give_the_score_test_of_the_profile_likelihood(rng, delayed, exact):
    """The slope and curvature at 0 come from refits of the Cox model with an offset."""
    data = censored_sample(120, rng, exact=exact)
    data["entry"] = data.left * rng.random(120) * (rng.random(120) < 0.4)
    response = f"Truncated({INTERVAL}, lower=entry)" if delayed else INTERVAL

    def profile(b):
        shifted = data.assign(shift=b * data.x)
        return lr.IntervalCensoredCox.from_formula(f"{response} ~ offset(shift)", shifted).fit().llf

    below, at, above = profile(-1e-3), profile(0), profile(1e-3)
    z = (below - above) / 2 / np.sqrt((2 * at - below - above) * 120 / 119)
    fit = Logrank.from_formula(f"{response} ~ x", data).fit(scores="finkelstein", variance="score")
    assert fit.statistic == pytest.approx(z, rel=1e-3)


@few_events
def test_the_interval_variance_joins_the_hypergeometric_one(rng):
    """A stratum of one group, with intervals, takes right-censored data down the general path."""
    time, event, x = rng.integers(1, 9, 400), rng.random(400) < 0.7, rng.integers(0, 3, 400)
    left, right = np.r_[time, 0.5, 1, 2, 3], np.r_[np.where(event, time, np.inf), 2.5, 1, 2, 3]
    groups, site = pd.Categorical(np.r_[x, 0, 0, 0, 0]), np.arange(404) >= 400
    options = {"variance": "score", "rho": 1, "gamma": 1}
    plain = Logrank(lr.Surv(time, event), groups[:400]).fit(**options)
    fit = Logrank(lr.Interval(left, right), groups, strata=site).fit(**options)
    assert "hypergeometric" in text(plain)
    assert "profile information" in text(fit)
    assert fit.statistic == pytest.approx(plain.statistic, rel=0.02)


@pytest.mark.parametrize(("rho", "gamma"), [(1, 0), (0, 1), (0, 0.5), (0.5, 2)])
def test_weighted_scores_of_intervals(cosmesis, rho, gamma):
    curve = lr.NPMLE.from_formula(f"{INTERVAL} ~ 1", cosmesis).fit().support
    mass, ends = curve["mass"].to_numpy(), curve["right"].to_numpy()
    survival = np.r_[np.cumsum(mass[::-1])[::-1], 0].clip(0, 1)
    right = cosmesis.right.fillna(np.inf).to_numpy()[:, None]
    inside = mass * ((cosmesis.left.to_numpy()[:, None] < ends) & (ends <= right))
    weight = survival[:-1] ** rho * (1 - survival[:-1]) ** gamma

    def integrand(s):
        return s ** (rho - 1) * (1 - s) ** gamma

    g = [s * integrate.quad(integrand, s, 1)[0] if s else 0 for s in survival]
    of_cells = {
        "sun": np.cumsum(weight * mass / survival[:-1]) - weight,
        "finkelstein": -np.diff(g) / mass,
    }
    model = Logrank.from_formula(COSMESIS, cosmesis)
    for scores, values in of_cells.items():
        found = model.fit(scores=scores, rho=rho, gamma=gamma, null="asymptotic").scores
        assert_allclose(found, inside @ values / inside.sum(axis=1), atol=1e-5)


def test_frequency_weights_are_repeated_rows(rng):
    data = censored_sample(60, rng).assign(count=rng.integers(1, 4, 60))
    formula = f"{INTERVAL} ~ group + strata(x > 0)"
    weighted = Logrank.from_formula(formula, data, weights="count").fit(variance="score")
    repeated = Logrank.from_formula(formula, data.loc[data.index.repeat(data["count"])])
    assert weighted.statistic == pytest.approx(repeated.fit(variance="score").statistic, rel=1e-5)


def test_few_events_get_a_warning():
    time = np.r_[5, 10, 10, 10, 2, 4, 6, 8, [10] * 246]
    with pytest.warns(lr.ApproximationWarning, match="variance='permutation'"):
        fit = Logrank(lr.Surv(time, time < 10), np.arange(254) < 4).fit(variance="score")
    assert "far too small" in text(fit)


@few_events
def test_an_emptied_curve_gets_a_warning():
    response = lr.Surv([0, 2, 2, 2, 2], [1, 3, 4, 5, 6], [1] * 5)
    with pytest.warns(lr.DataWarning, match="falls to 0"):
        Logrank(response, [0, 1, 0, 1, 0]).fit(gamma=1)


def test_refusals(cosmesis):
    model = Logrank.from_formula(COSMESIS, cosmesis)
    delayed = Logrank(lr.Truncated([3, 4, 5, 6], lower=[1, 2, 3.5, 4.5]), [0, 1, 0, 1])
    for call, words in [
        (lambda: model.fit(rho=-1), "rho must be"),
        (lambda: model.fit(gamma=np.nan), "gamma must be"),
        (lambda: model.fit(scores="wilcoxon", gamma=1), "already"),
        (lambda: model.fit(variance="robust"), "'score'"),
        (lambda: model.fit(variance="score", null="exact"), "only an asymptotic"),
        (lambda: delayed.fit(null="permutation"), "delayed entry.*variance='score'"),
        (lambda: delayed.fit(variance="permutation"), "delayed entry"),
        (lambda: Logrank(lr.Truncated([3, 4], upper=5), [0, 1]), "upper limit"),
        (lambda: Logrank(lr.Surv([1, 2], [0, 0]), [0, 1]).fit(variance="score"), "no events"),
        (
            lambda: Logrank([1, 2, 3, 4], [1, 1, 2, 2], strata=[1, 1, 2, 2]).fit(variance="score"),
            "nothing",
        ),
        (lambda: model.fit().pairwise("tukey"), "holm"),
        (lambda: Logrank(np.arange(20), np.arange(20)).fit().pairwise(), r"C\("),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


@few_events
@pytest.mark.parametrize("variance", ["permutation", "score"])
def test_pairs_are_tests_of_subsets(rng, variance):
    data = censored_sample(120, rng).assign(arm=list("abc") * 40)
    formula = f"{INTERVAL} ~ arm + strata(group)"
    fit = Logrank.from_formula(formula, data).fit(variance=variance, rho=1)
    pairs = pickle.loads(pickle.dumps(fit)).pairwise("fdr_bh")
    assert list(pairs.index) == [("a", "b"), ("a", "c"), ("b", "c")]
    for pair, row in pairs.iterrows():
        alone = Logrank.from_formula(formula, data[data.arm.isin(pair)])
        expected = alone.fit(variance=variance, rho=1)
        assert_allclose([row.statistic, row.pvalue], [expected.statistic, expected.pvalue])
    assert_allclose(pairs.adjusted, stats.false_discovery_control(pairs.pvalue))


@few_events
def test_pairs_equal_survdiff_and_skip_what_cannot_be_tested(r_data):
    model = Logrank.from_formula("Surv(time, status) ~ celltype", r_data("veteran"))
    pairs = model.fit(variance="score").pairwise()
    expected = SURVDIFF["veteran, adeno and large"]
    assert pairs.statistic["adeno", "large"] ** 2 == pytest.approx(expected)
    events = lr.Surv([1, 2, 3, 3, 3, 3], [1, 1, 0, 0, 0, 0])
    pairs = Logrank(events, list("aabbcc")).fit().pairwise("bonferroni")
    assert_allclose(pairs.adjusted, [2 / 3, 2 / 3, np.nan])
