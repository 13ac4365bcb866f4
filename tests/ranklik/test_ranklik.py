from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import rank_oracles
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import COSMESIS, all_ranks, interval_precedence
from scipy import optimize, special, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import latentrank as lr
from latentrank.order._structure import Structure
from latentrank.ranklik._likelihood import log_chances
from latentrank.ranklik._moments import moments
from latentrank.ranklik._problem import LAWS

LM = lr.RankLikelihoodLM
ERRORS = rank_oracles.ERRORS
# Small samples often show strong effects by chance; that warning has its own tests.
quiet = pytest.mark.filterwarnings("ignore::latentrank.ApproximationWarning")


def log_chance(eta, law):
    return log_chances(eta[None], law)[0]


@pytest.fixture(scope="module")
def siegel():
    return LM.from_formula("rank ~ C(group, Treatment('III'))", lr.datasets.load_siegel())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [2.1395, 0.8213, 0.5926, 0.4347, 0.2519, 7.7476]),
        ({"moments": "exact"}, [2.1805, 0.8323, 0.6040, 0.4373, 0.2552, 7.8962]),
    ],
)
def test_pettitts_example(siegel, options, expected):
    fit = siegel.fit(**options)
    covariance = fit.cov_params().to_numpy()
    assert_allclose(
        [*fit.params, *covariance.diagonal(), covariance[0, 1], fit.llr], expected, atol=1e-4
    )


def test_pettitts_example_exactly(siegel):
    fit = siegel.fit(method="exact")
    assert_allclose(
        [*fit.params, *fit.bse, fit.llf], [2.4174, 0.8933, 0.8715, 0.6819, -20.9797], atol=1e-4
    )


def test_order_probabilities(siegel):
    fit = siegel.fit()
    for groups, mean, upper in (
        (["I", "II"], 0.203, 0.46),
        (["I", "III"], 0.092, 0.27),
        (["II", "III"], 0.300, 0.58),
    ):
        found = fit.predict_order(pd.DataFrame({"group": groups}), alpha=0.1)
        assert found["mean"] == pytest.approx(mean, abs=1e-3)
        assert found["upper"] == pytest.approx(upper, abs=0.01)
    assert found["mean"] == pytest.approx(
        special.ndtr(-fit.params.iloc[1] / np.sqrt(2 + fit.bse.iloc[1] ** 2))
    )
    found = fit.predict_order({"group": ["III", "II", "I"]}, alpha=0.1, rng=0)
    assert found["probability"] == pytest.approx(0.556, abs=1e-3)
    assert_allclose(found[["mean", "lower", "upper"]], [0.516, 0.275, 0.742], atol=0.008)


@pytest.mark.parametrize("errors", ERRORS)
def test_the_chance_of_an_order(errors, rng):
    eta, law = np.array([0.3, -1.0, 2.0, 0.5]), LAWS[errors]
    assert sum(np.exp(log_chance(np.array(p), law)) for p in permutations(eta)) == pytest.approx(
        1, abs=1e-10
    )
    draws = eta + ERRORS[errors].rvs(size=(400_000, 4), random_state=rng)
    assert np.exp(log_chance(eta, law)) == pytest.approx(
        (np.diff(draws) > 0).all(axis=1).mean(), abs=1e-3
    )
    assert log_chance(np.zeros(1000), law) == pytest.approx(-special.gammaln(1001), abs=1e-7)


@pytest.mark.parametrize("errors", ERRORS)
def test_the_approximation_is_the_second_order_expansion(errors, rng):
    x, found, h = rng.normal(size=9), moments(errors, 9, exact=True), 1e-4
    down, middle, up = (log_chance(b * x, LAWS[errors]) for b in (-h, 0, h))
    assert (up - down) / (2 * h) == pytest.approx(found.scores @ x, rel=1e-4)
    assert (2 * middle - up - down) / h**2 == pytest.approx(
        found.curvature(x[:, None])[0, 0], rel=1e-3
    )


@quiet
@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("kind", ["paper", "exact"])
@pytest.mark.parametrize(
    "ends", [([1, 1, 2, 3, 3, 3, 4],) * 2, ([0, 1, 1, 3, 2, 5, 0], [2, 4, 1, np.inf, 5, 6, 1])]
)
def test_ties_and_partial_orders_average_over_extensions(errors, kind, ends, rng):
    x, ranks = rng.normal(size=(7, 2)), all_ranks(interval_precedence(*ends)) - 1
    found = moments(errors, 7, kind == "exact")
    single, scores = found.curvature(np.eye(7)), found.scores[ranks]
    curvature = np.mean([single[np.ix_(r, r)] for r in ranks], axis=0) - np.cov(scores.T, ddof=0)
    fit = LM(lr.Interval(*ends), x, errors=errors).fit(moments=kind, draws="all")
    assert_allclose(fit.cov_params(), np.linalg.inv(x.T @ curvature @ x), rtol=1e-6)
    assert_allclose(fit.params, fit.cov_params() @ (scores.mean(axis=0) @ x), rtol=1e-6)


def test_partial_order_errors_and_summary(cosmesis):
    model = LM.from_formula(COSMESIS, cosmesis)
    fits = [model.fit(draws=200, rng=seed) for seed in range(30)]
    assert 0.65 < np.std([f.params for f in fits]) / np.mean([f.params_mcse for f in fits]) < 1.5
    assert "Fuzzy p-value" in str(fits[0].summary())
    test = fits[0].permutation_test(draws=10_000, rng=0)
    assert test.pvalue == pytest.approx(np.mean([f.llr_pvalue for f in fits]), rel=0.3)
    assert "Fuzzy p-value" in str(LM(cosmesis.left, cosmesis.index % 2).fit().summary())


@quiet
def test_permutation_null_by_enumeration(rng):
    x = rng.normal(size=(5, 2))
    null = np.array([LM(np.array(y), x).fit().llr for y in permutations([0, 1, 1, 2, 3])])
    assert LM([0, 1, 1, 2, 3], x).fit().permutation_test().pvalue == pytest.approx(
        (null >= null[0] - 1e-9).mean()
    )


@quiet
@pytest.mark.parametrize("method", ["pettitt", "exact", "npmle"])
@pytest.mark.parametrize("errors", ERRORS)
def test_only_the_order_matters(method, errors, rng):
    x = rng.normal(size=(60, 2))
    y = x @ [0.7, 0] + ERRORS[errors].rvs(size=60, random_state=rng)
    first, second = (LM(v, x, errors=errors).fit(method=method) for v in (y, np.exp(9 * y)))
    assert first.converged
    assert first.params["x1"] > 0
    assert_allclose(first.summary_frame(), second.summary_frame(), rtol=1e-9)


@pytest.mark.parametrize("n", [30, 1000])
def test_extreme_value_errors_give_coxs_partial_likelihood(rng, n):
    x = rng.normal(size=(n, 2))
    y = x @ [2, -0.5] + np.log(rng.exponential(size=n))
    fit, expected = LM(y, x, errors="extreme-value").fit(method="exact"), PHReg(np.exp(y), x).fit()
    assert_allclose([*fit.params, *fit.bse], [*-expected.params, *expected.bse], rtol=1e-5)
    assert fit.llf == pytest.approx(expected.llf, abs=1e-6)


@pytest.mark.parametrize("errors", ERRORS)
def test_npmle_equals_the_ordered_model(rng, errors):
    x = rng.normal(size=(300, 2))
    y = np.digitize(
        x @ [1, -0.5] + ERRORS[errors].rvs(size=300, random_state=rng), [-1.5, -0.5, 0, 1]
    )
    fit = LM(y, x, errors=errors).fit(method="npmle")
    expected = OrderedModel(y, x, distr=ERRORS[errors]).fit(
        method="bfgs", gtol=1e-8, maxiter=500, disp=False
    )
    assert_allclose(
        [*fit.params, fit.llf, fit.llnull],
        [*expected.params[:2], expected.llf, expected.llnull],
        atol=1e-5,
    )
    # For the double exponential, the curvature is smoothed over its kink.
    assert_allclose(
        fit.bse, expected.bse[:2], rtol=0.03 if errors == "double-exponential" else 1e-3
    )


def test_npmle_of_intervals_is_cox_reversed(cosmesis):
    fit = LM.from_formula(COSMESIS, cosmesis, errors="extreme-value").fit(method="npmle")
    assert fit.params.iloc[0] == pytest.approx(-0.79226411727, abs=1e-6)


@pytest.mark.parametrize("method", ["pettitt", "exact", "npmle"])
def test_nested_models(rng, method):
    data = pd.DataFrame({"x": rng.normal(size=50), "g": rng.choice(list("abc"), 50)})
    data["y"] = 0.5 * data.x + rng.normal(size=50)
    full, first, second = (
        LM.from_formula(f"y ~ {rhs}", data).fit(method=method) for rhs in ("x + g", "x", "g")
    )
    table = full.anova()
    assert table.index.tolist() == ["x", "g"]
    assert_allclose(table.chi2, [first.llr, full.llr - first.llr], atol=1e-6)
    assert_allclose(full.compare_lr_test(second)[::2], [2 * (full.llf - second.llf), 1], atol=1e-6)
    assert_allclose(LM.from_formula("y ~ 0 + x + g", data).fit(method=method).params, full.params)


def test_priors_and_credible_regions(siegel):
    flat = siegel.fit()
    precision = np.linalg.inv(flat.cov_params())
    for prior, mean, covariance in (
        (2.0, np.zeros(2), 4 * np.eye(2)),
        (([1, -1], [[2, 1], [1, 3]]), [1, -1], [[2, 1], [1, 3]]),
    ):
        fit, inverse = siegel.fit(prior=prior), np.linalg.inv(covariance)
        assert_allclose(fit.cov_params(), np.linalg.inv(precision + inverse))
        assert_allclose(fit.params, fit.cov_params() @ (precision @ flat.params + inverse @ mean))
    assert [0, 0] not in flat.credible_region(0.03)
    assert [0, 0] in flat.credible_region(0.02)
    region = flat.credible_region(0.1)
    assert np.mean(
        [b in region for b in flat.posterior.rvs(2000, random_state=0)]
    ) == pytest.approx(0.9, abs=0.025)
    assert region.level(region.boundary().iloc[17]) == pytest.approx(0.9)
    with pytest.raises(ValueError, match="prior must"):
        siegel.fit(prior=-1.0)


def test_shrinkage_is_detected(rng):
    x, noise = rng.normal(size=(2, 1000))
    assert LM(0.5 * x + noise, x).fit().params.iloc[0] == pytest.approx(0.5, abs=0.1)
    with pytest.warns(lr.ApproximationWarning, match="'x' is out by.*'exact' or 'npmle'"):
        assert LM(2 * x + noise, x).fit().params.iloc[0] == pytest.approx(1.48, abs=0.08)


def printed(fit):
    return " ".join(str(fit.summary()).split())


def better_estimate(fit):
    """The coefficients and their errors, as the summary shows them."""
    (table,) = (each for each in fit.summary().tables if each.title.startswith("Better estimate"))
    return np.array([row[1:3] for row in table.data[1:]], float).T


def small_group(beta, n=1000, size=50):
    x = 1.0 * (np.arange(n) < size)
    return beta * x + np.log(np.random.default_rng(0).exponential(size=n)), x


@pytest.mark.parametrize(("beta", "approximate"), [(2, 1.17), (-1, -1.51)])
def test_a_small_group_warns_and_gets_a_better_estimate(beta, approximate):
    y, x = small_group(beta)
    with pytest.warns(lr.ApproximationWarning, match="'x' is out by.*intervals, posterior"):
        fit = LM(y, x, errors="extreme-value").fit()
    cox = PHReg(np.exp(y), x).fit()
    assert fit.params.iloc[0] == pytest.approx(approximate, abs=0.005)
    assert_allclose(better_estimate(fit), [-cox.params, cox.bse], atol=0.02)
    assert "Warning: Pettitt's approximation is poor" in printed(fit)


def test_siegels_data_do_not_warn_though_the_full_likelihood_is_far(siegel):
    fit = siegel.fit()
    assert ((siegel.fit(method="npmle").params - fit.params) / fit.bse).max() > 0.5
    assert "up to 0.36 standard errors" in printed(fit)  # (2.4174 - 2.1395) / 0.7698
    assert "Better estimate" not in printed(fit)


def test_a_group_far_from_the_kink_of_the_double_exponential():
    """The expansion then has next to no curvature, and its estimate is absurd."""
    x = 1.0 * (np.arange(1_000) < 20)
    y = 3 * x + stats.laplace.ppf(np.random.default_rng(0).random(1_000))
    y[:20] = np.maximum(y[:20], 0.25)
    model = LM(y, x, errors="double-exponential")
    with pytest.warns(lr.ApproximationWarning):
        fit = model.fit()
    assert fit.params.iloc[0] > 1e4
    full = model.fit(method="npmle")  # Its likelihood is flat from 2.94 to 3.02, as a median's is.
    assert_allclose(better_estimate(fit)[0], full.params, atol=0.1)


def test_the_check_heeds_the_prior():
    y, x = small_group(2, 200, 10)
    model = LM(y, x, errors="extreme-value")
    model.fit(prior=0.05)
    with pytest.warns(lr.ApproximationWarning):
        fit = model.fit(prior=1.0)
    expected = rank_oracles.maximiser(rank_oracles.partial_likelihood(y), x, prior=1.0)
    estimate, error = better_estimate(fit)
    assert abs(estimate - expected) < error / 4 < abs(fit.params.to_numpy() - expected)


@quiet
def test_the_check_counts_weights_as_rows():
    y, x = small_group(2, 300, 30)
    y, weights = y.round(), 1 + np.arange(300) % 3
    weighted = LM(y, x, weights=weights, errors="extreme-value").fit()
    repeated = LM(y.repeat(weights), x.repeat(weights), errors="extreme-value").fit()
    assert_allclose(better_estimate(weighted), better_estimate(repeated))
    assert weighted.llr_pvalue == pytest.approx(repeated.llr_pvalue, abs=0)


def test_the_check_of_an_order_that_is_not_of_intervals():
    y, x = small_group(2, 80, 12)
    part = np.arange(80) % 2
    model = LM(lr.Dominance(np.c_[y + 99 * part, y - 99 * part]), x, errors="extreme-value")
    with pytest.warns(lr.ApproximationWarning, match="exact rank likelihood"):
        fit = model.fit(draws=400, rng=0)
    cox = PHReg(np.exp(y), x, strata=part).fit()
    assert_allclose(better_estimate(fit), [-cox.params, cox.bse], atol=0.2 * cox.bse[0])


def test_the_check_of_many_rows_pools_them():
    y, x = small_group(-1, 30_000, 300)
    with pytest.warns(lr.ApproximationWarning):
        fit = LM(y, x, errors="extreme-value").fit()
    expected = rank_oracles.maximiser(rank_oracles.partial_likelihood(y), x)
    assert_allclose(better_estimate(fit)[0], expected, atol=0.2 * fit.bse.iloc[0])
    with pytest.warns(lr.ApproximationWarning, match="ranking is extreme"):
        LM(y, y == np.sort(y)[-1]).fit()


@quiet
@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([-2, -0.5, 0, 1]), st.integers(4, 30))
def test_a_coefficient_is_within_half_an_error_of_coxs_or_warns(seed, beta, size):
    x = 1.0 * (np.arange(60) < size)
    y = beta * x + np.log(np.random.default_rng(seed).exponential(size=60))
    fit = LM(y, x, errors="extreme-value").fit()
    exact = rank_oracles.maximiser(rank_oracles.partial_likelihood(y), x)
    assert "Warning" in printed(fit) or (abs(fit.params - exact) < 0.52 * fit.bse).all()


@quiet
@pytest.mark.parametrize("design", ["group", "factor", "covariates"])
def test_the_p_value_of_no_effect_by_enumeration(design, rng):
    y, rows = np.array([0, 1, 1, 2, 3, 4, 5]), np.arange(7)
    x = {
        "group": np.c_[rows > 4],
        "factor": np.c_[rows > 4, rows < 3],
        "covariates": rng.normal(size=(7, 2)) + rows[:, None] / 2,
    }[design] * 1.0
    scores = pd.Series(np.cumsum(1 / (7 - rows))).groupby(y).transform("mean").to_numpy()
    sums = np.array(list(permutations(scores))) @ np.linalg.qr(x - x.mean(axis=0)).Q
    null = np.abs(sums[0, 0]) * sums[:, 0] / sums[0, 0] if design == "group" else (sums**2).sum(1)
    expected = (null >= null[0] - 1e-9).mean() * (2 if design == "group" else 1)
    fit = LM(y, x, errors="extreme-value").fit()
    assert fit.llr_pvalue == pytest.approx(expected)
    assert fit.fuzzy_test(draws=20, rng=0).pvalue == fit.llr_pvalue


@quiet
def test_the_latent_q_of_a_small_group_is_not_referred_to_chi_squared():
    y, x = small_group(0, 200, 5)
    test = LM(y, x, errors="extreme-value").fit().fuzzy_test(draws=100, rng=0)
    assert "chi-squared" not in printed(test)
    y, x = small_group(0, 2_000, 1_000)
    assert "chi-squared" in printed(LM(y, x).fit().fuzzy_test(draws=100, rng=0))


@quiet
def test_a_curve_states_its_error_or_gives_a_bound(rng):
    x, noise = rng.normal(size=(2_000, 2)), rng.normal(size=2_000)
    y = noise + 0.04 * x[:, 0]
    test = LM(y, x).fit().fuzzy_test(draws=10, rng=0)
    scores, basis = stats.norm.ppf(stats.rankdata(y) / 2_001), np.linalg.qr(x - x.mean(0)).Q
    null = np.array([np.linalg.norm(rng.permutation(scores) @ basis) for _ in range(10_000)])
    share = (null >= np.linalg.norm(scores @ basis)).mean()
    assert test.pvalue == pytest.approx(share, abs=4 * np.sqrt(share / 10_000))
    assert 0 < test.mcse <= 0.1 * test.pvalue
    strong = LM(noise + x[:, 0], x).fit()
    assert "P-value of its scores: <" in printed(strong)
    assert stats.chi2.sf(strong.llr, 2) < strong.llr_pvalue < 1e-9


def test_curvature_across_blocks_of_rows(rng):
    """With extreme-value errors it is Cox's information at 0."""
    x = rng.normal(size=9_000)
    at_risk = np.arange(1, 9_001)
    expected = (np.cumsum(x[::-1] ** 2) / at_risk - (np.cumsum(x[::-1]) / at_risk) ** 2).sum()
    found = moments("extreme-value", 9_000, False).curvature(x[:, None])
    assert found[0, 0] == pytest.approx(expected)


def test_extreme_rankings(rng):
    data = pd.DataFrame({"y": range(12), "top": np.arange(12) >= 10, "x": rng.normal(size=12)})
    model = LM.from_formula("y ~ x + top", data)
    with pytest.warns(lr.ApproximationWarning, match=r"extreme: 'top\[T.True\]' orders"):
        model.fit()
    with pytest.raises(ValueError, match="extreme"):
        model.fit(method="exact")
    with pytest.warns(PerfectSeparationWarning, match="top"):
        model.fit(method="npmle")


@given(st.integers(0, 10**6))
def test_extreme_rankings_against_the_whole_linear_program(seed):
    from latentrank.likelihood._separation import extreme_direction

    rng = np.random.default_rng(seed)
    x, low = rng.normal(size=(7, 2)), rng.integers(0, 6, 7)
    order = (
        Structure.from_keys(low, low + rng.integers(0, 3, 7))
        if seed % 2
        else Structure.from_dominance(rng.random((7, 2)))
    )
    lower, upper = np.nonzero(order.precedes())
    gaps = x[lower] - x[upper]
    best = (
        optimize.linprog(gaps.sum(axis=0), gaps, np.zeros(len(gaps)), bounds=(-1, 1)).fun
        if len(gaps)
        else 0
    )
    assert (extreme_direction(order, x) is not None) == (best < -1e-7)


def test_refusals(rng):
    with pytest.raises(ValueError, match="cannot honour Dominance"):
        LM(lr.Dominance(rng.random((9, 2))), rng.random(9)).fit(method="npmle")
    with pytest.raises(lr.LimitError, match="5,000"):
        LM(*rng.random((2, 5001))).fit(method="exact")
    with pytest.raises(lr.LimitError, match="200"):
        LM(*rng.random((2, 201))).fit(moments="exact")
