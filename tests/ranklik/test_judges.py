"""The linear model for ranks with strata, clusters and offsets."""

import re
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
import rank_oracles
import statsmodels.api as sm
from numpy.testing import assert_allclose
from oracles import assert_rate, from_r
from scipy import special, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning
from workloads import COVARIATES, interval_sample, ranking_sample

import latentrank as lr
from latentrank.likelihood._covariance import inverse_information, sandwich
from latentrank.likelihood._maximise import maximise
from latentrank.ranklik._likelihood import RankLikelihood

LM = lr.RankLikelihoodLM
ERRORS = rank_oracles.ERRORS
LUCE = {"errors": "extreme-value"}
ITEMS = "place ~ C(item) + strata(judge)"
every_method = pytest.mark.parametrize("method", ["pettitt", "exact", "npmle"])
quiet = pytest.mark.filterwarnings("ignore::latentrank.ApproximationWarning")


def from_lists(*rankings):
    """Each ranking is a string of items, the first of which has place 0."""
    rows = [(judge, *pair) for judge, items in enumerate(rankings) for pair in enumerate(items)]
    return pd.DataFrame(rows, columns=["judge", "place", "item"])


@pytest.mark.parametrize("top", [None, 2])
def test_plackett_luce_is_a_stratified_cox_model(top):
    data = ranking_sample(60, items=8, length=5)
    data["place"] = data.place.clip(upper=top and top + 1)
    fit = LM.from_formula(ITEMS, data, **LUCE).fit()
    dummies = pd.get_dummies(data["item"], drop_first=True, dtype=float)
    cox = PHReg(data.place, dummies, data.place <= (top or 5), strata=data.judge).fit()
    assert_allclose([*fit.params, *fit.bse, fit.llf], [*-cox.params, *cox.bse, cox.llf], rtol=1e-6)
    assert "60 summed exactly" in str(fit.summary())


def test_many_rankings_start_from_a_part_and_end_at_the_same_maximum():
    data = ranking_sample(3_000, items=6, length=3)
    fit = LM.from_formula(ITEMS, data, **LUCE).fit()
    cox = lr.IntervalCensoredCox.from_formula("Surv(place) ~ C(item) + strata(judge)", data).fit()
    assert_allclose([*fit.params, fit.llf], [*-cox.params, cox.llf], rtol=1e-7)
    assert_allclose(fit.bse, cox.bse, rtol=1e-4)


@pytest.mark.parametrize(
    ("errors", "peer", "scale"), [("normal", sm.Probit, np.sqrt(2)), ("extreme-value", sm.Logit, 1)]
)
def test_pairs_give_thurstones_and_bradley_and_terrys_models(errors, peer, scale):
    data = ranking_sample(300, items=5, length=2).sample(frac=1, random_state=0)
    data["home"] = data.groupby("judge").cumcount()
    data["rater"] = data.judge // 6
    model = LM.from_formula(f"{ITEMS} + home", data, errors=errors)
    x = pd.get_dummies(data[["item", "home"]], columns=["item"], drop_first=True, dtype=float)
    gaps = x.mul(2 * data.home - 1, axis=0).groupby(data.judge).sum().iloc[:, [1, 2, 3, 4, 0]]
    is_higher = data.query("home == 1").sort_values("judge").place.to_numpy() - 1
    fit, expected = model.fit(), peer(is_higher, gaps / scale).fit(disp=False)
    assert_allclose([*fit.params, *fit.bse], [*expected.params, *expected.bse], rtol=1e-6)
    assert fit.llf == pytest.approx(expected.llf)

    raters = {"groups": np.arange(300) // 6, "use_correction": False}
    expected = peer(is_higher, gaps / scale).fit(disp=False, cov_type="cluster", cov_kwds=raters)
    fit = LM.from_formula(f"{ITEMS} + home + cluster(rater)", data, errors=errors).fit()
    assert_allclose(fit.bse, expected.bse, rtol=1e-6)


def test_clusters_within_strata_and_an_offset_against_r():
    i = np.arange(120)
    columns = {"t": i * 37 % 121 + 1, "e": i % 5 != 0, "x": np.sin(i), "z": np.cos(3 * i)}
    data = pd.DataFrame(columns).assign(s=i % 2, c=i // 4)
    formula = "Surv(t, e) ~ x + strata(s) + offset(-z / 2) + cluster(c)"
    fit = LM.from_formula(formula, data, **LUCE).fit()
    coxph = from_r("ranklik_coxph")
    expected = [-coxph["coef"], coxph["robust se"], *coxph["loglik"]]
    assert_allclose([*fit.params, *fit.bse, fit.llnull, fit.llf], expected, rtol=1e-7)
    assert fit.llr_pvalue == pytest.approx(fit.pvalues.iloc[0])
    assert "sandwich, over 30 clusters" in str(fit.summary())
    with pytest.warns(lr.ApproximationWarning, match="no account of cluster"):
        fit.anova()


@quiet
@every_method
@pytest.mark.parametrize("errors", ["normal", "logistic"])
def test_repeating_each_row_within_its_cluster_adds_nothing(method, errors, rng):
    x = rng.normal(size=150)
    y = 0.3 * x + ERRORS[errors].rvs(size=150, random_state=rng)
    once = LM(y, x, cluster=np.arange(150), errors=errors).fit(method=method)
    assert once.bse.iloc[0] == pytest.approx(LM(y, x, errors=errors).fit().bse.iloc[0], rel=0.15)
    twice = LM(np.r_[y, y + 1e-9], np.r_[x, x], cluster=np.tile(range(150), 2), errors=errors)
    assert twice.fit(method=method).bse.iloc[0] == pytest.approx(once.bse.iloc[0], rel=0.04)


def test_sandwich_intervals_cover_when_judges_have_tastes():
    def covers(seed):
        rng = np.random.default_rng(seed)
        x = np.tile([0.0, 1, 2], 240)
        y = x * np.repeat(rng.normal(0, 0.7, 60), 12) + np.log(rng.exponential(size=720))
        rows = np.arange(720)
        model = LM(y, x, strata=rows // 3, cluster=rows // 12, **LUCE)
        return abs(model.fit().tvalues.iloc[0]) < 1.96

    assert_rate([covers(seed) for seed in range(650)], 0.95)


def test_doubtful_clusters():
    data = ranking_sample(80, items=40, length=3).assign(x=np.sin(np.arange(240)))
    with pytest.warns(lr.ApproximationWarning, match="fewer than 20 clusters"):
        LM.from_formula("place ~ x + strata(judge) + cluster(judge % 7)", data).fit()
    with pytest.warns(lr.ApproximationWarning, match="clusters that hold whole strata"):
        LM.from_formula("place ~ x + strata(judge) + cluster(item)", data).fit()
    with pytest.raises(ValueError, match="must hold whole strata"):
        LM.from_formula("Dominance(place, judge) ~ x + cluster(item)", data).fit(method="exact")


@quiet
@pytest.mark.parametrize("method", ["exact", "npmle"])
@pytest.mark.parametrize("errors", ERRORS)
def test_an_offset_takes_its_part_of_a_coefficient(method, errors, rng):
    data = pd.DataFrame({"x": rng.normal(size=60), "s": np.arange(60) % 2})
    data["y"] = data.x + rng.normal(size=60)
    formulas = "y ~ x + strata(s)", "y ~ x + strata(s) + offset(3 * x + 50 * s)"
    plain, moved = (LM.from_formula(f, data, errors=errors).fit(method=method) for f in formulas)
    assert_allclose([*moved.params + 3, moved.llf], [*plain.params, plain.llf], atol=1e-5)
    assert_allclose(moved.predict_order(data[:4:2]), plain.predict_order(data[:4:2]), atol=1e-3)


@quiet
@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("response", ["y", "Interval(y, y + w)", "Dominance(y, w)"])
def test_pettitts_fit_is_the_expansion_of_the_exact_one(errors, response, rng):
    data = pd.DataFrame({name: rng.integers(0, 4, 12) for name in "yw"})
    data = data.assign(x=rng.normal(size=12), u=rng.normal(size=12), s=[2, 0, 1, 1] * 3)
    model = LM.from_formula(f"{response} ~ x + u + strata(s)", data, errors=errors)
    fit = model.fit(method="pettitt", moments="exact", draws="all", prior=1.0)
    # So tight a prior keeps the exact fit at 0, where its steps show the score and information.
    tight = model.fit(method="exact", prior=1e-3)
    information = np.linalg.inv(tight.cov_params()) - (1e6 - 1) * np.eye(2)
    assert_allclose(np.linalg.inv(fit.cov_params()), information, atol=2e-3)
    assert_allclose(information @ fit.params, 1e6 * tight.params, atol=2e-3)

    formula = f"{response} ~ x + strata(s) + offset(0.4 * u)"
    options = {"method": "pettitt", "moments": "exact", "draws": "all", "prior": 1.0}
    held = LM.from_formula(formula, data, errors=errors).fit(**options)
    given = fit.params["x"] - information[0, 1] / information[0, 0] * (0.4 - fit.params["u"])
    assert held.params["x"] == pytest.approx(given, abs=1e-3)


@quiet
@pytest.mark.parametrize("errors", ERRORS)
def test_pettitts_information_adds_up_over_long_strata(errors, rng):
    x, y = rng.normal(size=(2, 4_400))
    strata = np.digitize(np.arange(4_400), [3, 2_000, 4_096])
    parts = [LM(y[strata == s], x[strata == s], errors=errors).fit() for s in range(4)]
    fit = LM(y, x, strata=strata, errors=errors).fit(method="pettitt")
    assert fit.bse.iloc[0] ** -2 == pytest.approx(sum(part.bse.iloc[0] ** -2 for part in parts))


@quiet
def test_pettitts_p_value_under_strata_is_friedmans():
    rankings = "abc", "acb", "abc", "bac"
    fit = LM.from_formula(ITEMS, from_lists(*rankings), errors="logistic").fit(method="pettitt")

    def friedman(lists):
        return sum(sum(each.index(item) for each in lists) ** 2 for item in "abc")

    null = [friedman(lists) for lists in product(permutations("abc"), repeat=4)]
    assert fit.llr_pvalue == pytest.approx(np.mean(np.array(null) >= friedman(rankings)))

    data = ranking_sample(400, items=4, length=4, spread=0.05)
    fit = LM.from_formula(ITEMS, data, errors="logistic").fit(method="pettitt")
    table = data.pivot(index="judge", columns="item", values="place").to_numpy()
    assert fit.llr_pvalue == pytest.approx(stats.friedmanchisquare(*table.T).pvalue, rel=0.1)
    assert fit.permutation_test(draws=200, rng=0).statistic == pytest.approx(fit.llr)


def test_the_quick_methods_warn_where_they_fail():
    data = ranking_sample(300, items=5, length=3, spread=3.0)
    model = LM.from_formula(ITEMS, data, **LUCE)
    exact = model.fit()
    for method in ("pettitt", "npmle"):
        with pytest.warns(lr.ApproximationWarning, match="[Uu]se method='exact'"):
            fit = model.fit(method=method)
        assert ((fit.params - exact.params) / exact.bse).abs().max() > 1


def latent_values(errors, length, n=3_000):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    return 0.7 * x + ERRORS[errors].rvs(size=n, random_state=rng), x, np.arange(n) // length


@pytest.mark.parametrize("errors", ["normal", "extreme-value"])
@pytest.mark.parametrize("length", [2, 5])
def test_grades_in_small_strata_warn_of_the_bias_that_they_have(errors, length):
    y, x, judge = latent_values(errors, length, 10_000)
    model = LM(pd.qcut(y, 2, labels=False), x, strata=judge, errors=errors)
    with pytest.warns(lr.ApproximationWarning, match="tied or unknown") as caught:
        fit = model.fit()
    stated = float(re.search(r"perhaps by (\d+)%", str(caught[0].message))[1]) / 100
    assert fit.conf_int().iloc[0, 0] > 0.7
    assert fit.params.iloc[0] / (1 + stated) == pytest.approx(0.7, abs=2.5 * fit.bse.iloc[0])
    with pytest.warns(lr.ApproximationWarning) as caught:
        model.fit(method="pettitt")
    assert any("tied or unknown" in str(each.message) for each in caught)


def test_ties_that_do_no_harm_are_not_remarked():
    y, x, judge = latent_values("normal", 5)
    thirds = pd.Series(y).groupby(judge).rank() // 2
    fits = [LM(thirds, x, strata=judge).fit()]
    y, x, judge = latent_values("extreme-value", 3)
    end = np.random.default_rng(1).normal(size=len(y))
    fits.append(LM(lr.Surv(np.exp(np.minimum(y, end)), y < end), x, strata=judge, **LUCE).fit())
    for fit in fits:
        assert "tied" not in str(fit.summary())
        assert fit.params.iloc[0] == pytest.approx(0.7, abs=2.5 * fit.bse.iloc[0])


def test_unordered_pairs_are_counted_in_any_order():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(240, 3)), columns=["a", "b", "x"])
    data["judge"] = data.index // 6
    a, b = (data[name].to_numpy().reshape(-1, 6, 1) for name in "ab")
    share = 1 - np.sum((a < a.swapaxes(1, 2)) & (b < b.swapaxes(1, 2))) / (40 * 15)
    fit = LM.from_formula("Dominance(a, b) ~ x + strata(judge)", data).fit()
    assert f"about {share:.0%} of the comparisons" in str(fit.summary())


@pytest.mark.parametrize("method", ["exact", "npmle"])
def test_current_status_data_are_said_to_inflate(method):
    data = interval_sample(150, "current_status")
    model = LM.from_formula(f"Interval(left, right) ~ {COVARIATES}", data, **LUCE)
    with pytest.warns(lr.ApproximationWarning, match="little information"):
        model.fit(method=method, draws=1_000, rng=1)


@quiet
@every_method
def test_nested_models_and_other_references(method):
    data = ranking_sample(40, items=4, length=4).assign(x=np.sin(np.arange(160)))
    full = LM.from_formula(f"{ITEMS} + x", data).fit(method=method)
    other = LM.from_formula("place ~ C(item, Sum) + strata(judge)", data).fit(method=method)
    assert full.compare_lr_test(other)[0] == pytest.approx(full.anova().chi2["x"], abs=1e-6)
    with pytest.raises(ValueError, match="must share"):
        full.compare_lr_test(
            LM.from_formula("place ~ x + strata(judge // 2)", data).fit(method=method)
        )


@pytest.mark.parametrize("copies", [1, 700])
def test_items_that_always_win_or_lose_are_named(copies):
    data = from_lists(*["wabc", "cbyz", "waz", "bac"] * copies)
    model = LM.from_formula(ITEMS, data, **LUCE)
    named = "'y', 'z' never have a smaller value and 'w' never has a larger value than the other"
    with pytest.raises(ValueError, match=f"{named}.*prior="):
        model.fit()
    fit = model.fit(prior=1.0)
    assert fit.converged
    assert fit.params.idxmin() == "C(item)[T.w]"
    assert fit.params.idxmax() == "C(item)[T.z]"
    if copies == 1:
        with pytest.warns(lr.ApproximationWarning, match=named):
            model.fit(method="pettitt")
        with pytest.warns(PerfectSeparationWarning):
            assert named in " ".join(str(model.fit(method="npmle").summary()).split())


@every_method
@pytest.mark.parametrize("apart", [["xy", "yx"], ["x", "y"]])
def test_items_that_no_ranking_connects_are_named(method, apart):
    model = LM.from_formula(ITEMS, from_lists("abc", "cab", "bca", *apart), **LUCE)
    with pytest.raises(ValueError, match="no ranking connects 'x', 'y' with the other levels"):
        model.fit(method=method)


def test_a_prior_compares_items_that_no_ranking_connects():
    fit = LM.from_formula(ITEMS, from_lists("ab", "ba", "ab", "xy", "yx"), **LUCE).fit(prior=2.0)
    assert_allclose(fit.params.iloc[1:], 0, atol=1e-9)
    # Their sum keeps its prior, and two matches tell about their difference.
    assert fit.t_test([0, 1, 1]).sd == pytest.approx(np.sqrt(8))
    assert fit.t_test([0, 1, -1]).sd == pytest.approx((1 / 8 + 1 / 2) ** -0.5)
    b = fit.params.iloc[0]
    assert 2 - 3 * special.expit(b) == pytest.approx(b / 4)


def test_mistakes_in_the_layout():
    data = from_lists("abc", "cab", "bca", "bac").assign(row=range(12))
    with pytest.raises(ValueError, match="'judge' is constant within strata"):
        LM.from_formula(f"{ITEMS} + judge", data)
    with pytest.raises(ValueError, match="is constant within strata"):
        LM.from_formula(f"{ITEMS} + I(judge > 2)", data)
    with pytest.raises(ValueError, match="must hold a whole ranking"):
        LM.from_formula("place ~ item + strata(row)", data)
    with pytest.warns(lr.DataWarning, match="repeat each row within its own ranking"):
        LM.from_formula(ITEMS, data, weights=1 + data.judge % 2).fit()
    fit = LM.from_formula(f"{ITEMS} + offset(row / 99)", data).fit(method="pettitt", prior=0.5)
    with pytest.raises(ValueError, match="permutes the rows"):
        fit.permutation_test()
    with pytest.warns(lr.ApproximationWarning, match="cannot place its own cutpoints"):
        fit.predict_proba()


@quiet
@pytest.mark.parametrize("method", ["exact", "pettitt"])
def test_contrasts_that_only_the_prior_sees_are_not_counted_in_a_test(method):
    pairs = {"ab": 9, "ba": 2, "cd": 5, "dc": 3, "ef": 4, "fe": 2}
    data = from_lists(*(pair for pair, count in pairs.items() for _ in range(count)))
    fit = LM.from_formula(ITEMS, data, **LUCE).fit(method=method, prior=2.0)
    assert fit.anova().df.tolist() == fit.anova(kind="drop").df.tolist() == [3]
    if method == "exact":
        wins = np.reshape(list(pairs.values()), (3, 2))
        llr = stats.power_divergence(wins, axis=1, lambda_=0).statistic.sum()
        assert fit.llr_pvalue == pytest.approx(stats.chi2.sf(llr, 3))
        assert "on 3 df" in str(fit.summary())


def test_the_engine_alone_gives_the_fit_and_its_sandwich():
    data = ranking_sample(60, items=4, length=3)
    fit = LM.from_formula(f"{ITEMS} + cluster(judge)", data).fit()
    problem = fit._fit.problem
    likelihood, basis = RankLikelihood(problem), problem.whitened.basis
    point = maximise(likelihood).point
    covariance = inverse_information(likelihood, point)
    robust = sandwich(covariance, likelihood.scores(point), np.arange(60))
    assert_allclose(basis @ point.theta, fit.params, rtol=1e-5)
    assert_allclose(basis @ robust @ basis.T, fit.cov_params(), rtol=1e-5)


@quiet
def test_pettitts_sandwich_over_strata_takes_the_true_scores():
    """For pairs with extreme-value errors they are logistic, and the information at 0 is simple."""
    y, x, pair = latent_values("extreme-value", 2, 400)
    fit = LM(y, x, strata=pair, cluster=pair // 4, **LUCE).fit(method="pettitt")
    gaps = np.diff(x)[::2] * np.sign(np.diff(y)[::2])
    scores = np.bincount(np.arange(200) // 4, gaps * special.expit(-gaps * fit.params.iloc[0]))
    assert fit.bse.iloc[0] == pytest.approx(np.linalg.norm(scores) / (gaps @ gaps / 4))
