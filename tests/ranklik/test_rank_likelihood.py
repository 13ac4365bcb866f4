"""The true rank likelihood of any order: summed over its extensions, or simulated."""

import numpy as np
import pandas as pd
import pytest
import rank_oracles
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import COSMESIS, all_ranks, assert_within_error, from_r, interval_precedence
from scipy import integrate, optimize, special
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import latentrank as lr
from latentrank import _core
from latentrank.ranklik import _simulated

LM = lr.RankLikelihoodLM
ERRORS = rank_oracles.ERRORS
every_law = pytest.mark.parametrize("errors", ERRORS)
X = np.array([[0.3, 1], [-1.2, 0], [0.8, 0], [0.1, 1], [-0.4, 1], [1.5, 0]])
POINTS = np.array([[0, 3], [1, 4], [2, 0], [3, 1], [4, 5], [5, 2]])
#: Each response, with its matrix of the order.
ORDERS = {
    name: (lr.Interval(left, right), interval_precedence(left, right))
    for name, (left, right) in {
        "ties": ([1, 2, 2, 2, 3, 3],) * 2,
        "top two": ([2, 3, 1, 3, 3, 3],) * 2,
        "bottom block": ([1, 1, 1, 3, 2, 2],) * 2,
        "right-censored": ([1, 2, 3, 4, 5, 6], [1, np.inf, 3, np.inf, 5, 6]),
        "intervals": ([0, 1, 1, 3, 2, 5], [2, 4, 1, np.inf, 5, 6]),
    }.items()
} | {"dominance": (lr.Dominance(POINTS), (POINTS[:, None] < POINTS).all(axis=2))}


def over_extensions(precedes, errors):
    """The log-likelihood as a sum of one iterated integral for each extension."""
    sequences = np.argsort(all_ranks(precedes), axis=1)

    def on(grid, eta):
        densities = ERRORS[errors].pdf(grid - eta[:, None])
        below = 1.0
        for rows in sequences.T:
            below = integrate.cumulative_trapezoid(below * densities[rows], grid, initial=0)
        return below[:, -1].sum()

    def at(eta):
        """The grids hold every kink, so Richardson's extrapolation applies."""
        edges = np.r_[eta.min() - np.r_[25, 10, 3], np.sort(eta), eta.max() + np.r_[3, 10, 25]]
        places = np.arange(len(edges))
        grids = (np.linspace(0, places[-1], cuts * places[-1] + 1) for cuts in (100, 200))
        coarse, fine = (on(np.interp(grid, places, edges), eta) for grid in grids)
        return np.log((4 * fine - coarse) / 3)

    return at


@every_law
@pytest.mark.parametrize("kind", ORDERS)
def test_against_a_sum_over_the_extensions(errors, kind):
    response, precedes = ORDERS[kind]
    fit = LM(response, X, errors=errors).fit(method="exact", prior=([0.5, -0.5], [2.0, 3.0]))
    brute_force = over_extensions(precedes, errors)

    def log_posterior(beta):
        return brute_force(X @ beta) - ((beta - [0.5, -0.5]) ** 2 / [2, 3]).sum() / 2

    beta = fit.params.to_numpy()
    assert fit.converged
    assert not fit.params_mcse.any()
    assert fit.llf == pytest.approx(brute_force(X @ beta), abs=1e-6)
    assert fit.llnull == pytest.approx(np.log(len(all_ranks(precedes)) / 720), abs=1e-8)
    assert_allclose(approx_fprime(beta, log_posterior, 1e-4, centered=True), 0, atol=1e-5)
    information = -approx_hess(beta, log_posterior, 1e-3)
    assert_allclose(np.linalg.inv(fit.cov_params()), information, atol=2e-4)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from(list(ERRORS)), st.booleans())
def test_random_orders_with_repeated_rows(seed, errors, is_interval):
    rng = np.random.default_rng(seed)
    x, weights = np.r_[0.0, 1, rng.integers(0, 3, 3)], rng.multinomial(3, [0.2] * 5) + 1
    points = np.r_[[[0, 0], [3, 3]], rng.integers(0, 4, (3, 2))]
    if is_interval:
        ends = np.sort(points, axis=1).T
        response, precedes = lr.Interval(*ends, closed="right"), interval_precedence(*ends)
    else:
        at_most = (points[:, None] <= points).all(axis=2)
        response, precedes = lr.Dominance(points), at_most & ~at_most.T
    rows = np.repeat(np.arange(5), weights)
    expected = rank_oracles.over_down_sets(precedes[np.ix_(rows, rows)], errors)
    fit = LM(response, x, weights=weights, errors=errors).fit(method="exact", prior=1.0)
    assert fit.llf == pytest.approx(expected(x[rows] * fit.params.iloc[0]), abs=5e-3)


@every_law
def test_a_long_top_k_list_is_summed_exactly(errors):
    """The chance that one of 800 comes first is one integral."""
    x = np.linspace(-1, 1, 800)
    y = 1.0 * (np.arange(800) != 200)
    law, grid = ERRORS[errors], np.linspace(-30, 3, 1_001)
    for side in (1, -1):
        fit = LM(side * y, x, errors=errors).fit(method="exact", prior=1.0)
        eta = x * fit.params.iloc[0]
        values = side * grid[:, None] - eta
        with np.errstate(over="ignore", divide="ignore"):
            others = np.log((law.sf if side > 0 else law.cdf)(values[:, y > 0])).sum(axis=1)
            logs = law.logpdf(values[:, 200]) + others
        assert "Monte Carlo" not in str(fit.summary())
        assert fit.llf == pytest.approx(special.logsumexp(logs) + np.log(0.033), abs=1e-6)


def test_right_censored_times_give_coxs_fit_at_any_size(rng):
    x = rng.normal(size=(6_000, 2))
    time, seen = rng.exponential(np.exp(x @ [1, -0.5])), rng.random(6_000) < 0.3
    fit = LM(lr.Surv(time, seen), x, errors="extreme-value").fit(method="exact")
    cox = lr.IntervalCensoredCox(lr.Surv(time, seen), x).fit()
    assert_allclose([*fit.params, *fit.bse, fit.llf], [*-cox.params, *cox.bse, cox.llf], rtol=1e-6)


def test_parallel_chains_are_separate_rankings(rng):
    x, part = rng.normal(size=200), np.arange(200) % 2
    y = x + np.log(rng.exponential(size=200))
    response = lr.Dominance(np.c_[y + 99 * part, y - 99 * part])
    fit = LM(response, x, errors="extreme-value").fit(method="exact")
    cox = PHReg(np.exp(y), x, strata=part).fit()
    assert_allclose([*fit.params, *fit.bse], [*-cox.params, *cox.bse], rtol=1e-6)


@pytest.fixture
def without_tables(monkeypatch):
    """A function that makes every later fit simulate."""
    build = _core.Rankings

    def with_no_room(*arguments):
        return build(*arguments[:6], 0 * arguments[6], 0 * arguments[7], *arguments[8:])

    return lambda: monkeypatch.setattr(_core, "Rankings", with_no_room)


def awkward(kind, errors):
    rng = np.random.default_rng(1)
    n = {"dominance": 11, "rare events": 150, "ordinal": 50, "strata": 60}[kind]
    x = 1.0 * (np.arange(n) % 2) if kind == "ordinal" else rng.normal(size=n)
    y = 0.7 * x + ERRORS[errors].rvs(size=n, random_state=rng)
    if kind == "dominance":
        return LM(lr.Dominance(np.c_[y, y + rng.normal(size=n)]), x, errors=errors)
    if kind == "rare events":
        return LM(np.minimum(y, np.sort(y)[8]), x, errors=errors)
    if kind == "ordinal":
        return LM(np.digitize(y, [-0.5, 0.5, 1.5]), x, errors=errors)
    offset = rng.normal(size=n) / 2
    return LM((y + offset).round(), x, strata=np.arange(n) // 6, offset=offset, errors=errors)


@every_law
@pytest.mark.parametrize("kind", ["dominance", "rare events", "ordinal", "strata"])
def test_simulation_is_within_its_stated_errors(errors, kind, without_tables):
    model = awkward(kind, errors)
    exact = model.fit(method="exact")
    exact_null = exact.llnull
    without_tables()
    fit = model.fit(method="exact", rng=0)
    assert exact.llf_mcse == 0
    assert "by Monte Carlo" in str(fit.summary())
    mcse, error = fit.params_mcse.iloc[0], exact.bse.iloc[0]
    assert_within_error(fit.params.iloc[0], exact.params.iloc[0], mcse, at_most=0.08 * error)
    assert_within_error(fit.llf, exact.llf, fit.llf_mcse, at_most=0.3)
    assert abs(fit.llnull - exact_null) < 4 * fit.llf_mcse
    assert fit.bse.iloc[0] == pytest.approx(error, rel=0.1)


def test_the_stated_error_is_the_spread_over_seeds(cosmesis):
    model = LM.from_formula(COSMESIS, cosmesis, errors="extreme-value")
    fits = [model.fit(method="exact", draws=400, rng=seed) for seed in range(24)]
    spread = np.std([fit.params.iloc[0] for fit in fits])
    assert 0.6 < spread / np.mean([fit.params_mcse.iloc[0] for fit in fits]) < 1.6
    # The count of the extensions is known: 1.225e94 of the 94! permutations.
    share = np.log(1.2250097e94) - special.gammaln(95)
    assert_within_error(fits[0].llnull, share, fits[0].llf_mcse, at_most=0.6)


def test_nested_models_by_simulation(without_tables, rng):
    data = pd.DataFrame({"x": rng.normal(size=40), "u": rng.normal(size=40)})
    data["y"] = (3 * (data.x + 0.4 * data.u + rng.normal(size=40))).round()
    models = [LM.from_formula(formula, data) for formula in ("y ~ x + u", "y ~ x")]
    expected = models[0].fit(method="exact").anova().chi2
    without_tables()
    full, small = (model.fit(method="exact", rng=0) for model in models)
    assert_allclose(full.anova().chi2, expected, atol=0.5)
    assert full.compare_lr_test(small)[0] == pytest.approx(expected["u"], abs=0.3)


def test_a_noisy_simulation_takes_more_draws_or_warns(without_tables, monkeypatch, rng):
    x = rng.normal(size=40)
    model = LM(4 * x + rng.normal(size=40), x)
    exact = model.fit(method="exact")
    without_tables()
    fit = model.fit(method="exact", rng=0)
    assert "4,000 in 4 chains" not in str(fit.summary())
    assert fit.bse.iloc[0] == pytest.approx(exact.bse.iloc[0], rel=0.1)
    monkeypatch.setattr(_simulated, "_MOST_VALUES", 0)
    with pytest.warns(lr.SamplingWarning, match="too noisy.*use draws="):
        assert not model.fit(method="exact", draws=400, rng=0).converged


def test_tests_are_of_the_data_and_not_of_the_prior():
    model = LM.from_formula("rank ~ group", lr.datasets.load_siegel())
    flat, shrunk = model.fit(method="exact"), model.fit(method="exact", prior=([3, 3], 0.01))
    assert shrunk.llf < flat.llf - 5
    assert shrunk.llr == pytest.approx(flat.llr)


def test_a_prior_gives_an_extreme_ranking_a_mode():
    x = np.arange(6.0)
    fit = LM(x, x, errors="extreme-value").fit(method="exact", prior=2.0)
    likelihood = rank_oracles.partial_likelihood(x)
    mode = optimize.minimize_scalar(lambda beta: beta**2 / 8 - likelihood(beta * x)).x
    assert fit.params.iloc[0] == pytest.approx(mode, abs=1e-5)
    assert fit.llr == pytest.approx(2 * np.log(720))  # The likelihood's bound is 1.


def test_refusals(rng):
    with pytest.raises(lr.LimitError, match=r"5,000 rows in a ranking.*'npmle'"):
        LM(rng.integers(0, 4, 6_000), rng.random(6_000), errors="extreme-value").fit(method="exact")
    with pytest.raises(lr.LimitError, match="draws='all'"):
        LM(rng.integers(0, 4, 200), rng.random(200)).fit(method="exact", draws="all")
    with pytest.raises(ValueError, match="not whole numbers"):
        LM([1, 2, 3], [0, 2, 1], weights=[1, 0.5, 1]).fit(method="exact")
    with pytest.raises(ValueError, match="say nothing about 'x2'"):
        x = np.c_[[0, 2, 1, 3, 0], [0, 0, 0, 0, 1]]
        LM(lr.Interval([1, 2, 3, 4, 0], [1, 2, 3, 4, 9]), x).fit(method="exact")


@pytest.mark.parametrize(
    ("rows", "levels", "errors"),
    [
        (150, 3, "normal"),
        (150, 3, "logistic"),
        (4_999, 10**9, "normal"),
        (6_000, 10**9, "extreme-value"),
    ],
    ids=["simulated", "simulated, logistic", "large and integrated", "large and closed"],
)
def test_a_covariate_that_no_ranking_sees_is_refused(rows, levels, errors):
    rng = np.random.default_rng(0)
    y = rng.integers(1, levels + 1, rows)
    # Only the last two rows have the second covariate, and their intervals overlap all others.
    response = lr.Interval(np.r_[y, 0, 0], np.r_[y, np.inf, np.inf])
    x = np.c_[rng.normal(size=rows + 2), np.arange(rows + 2) >= rows]
    with pytest.raises(ValueError, match="the data say nothing about 'x2': it does not vary among"):
        LM(response, x, errors=errors).fit(method="exact", draws=200, rng=1)


@pytest.fixture
def doses():
    cells = pd.MultiIndex.from_product([["a", "b"], [0, 1, 3], ["low", "mid", "high"]])
    data = cells.to_frame(index=False, name=["site", "dose", "y"])
    counts = [20, 9, 4, 14, 12, 7, 5, 11, 17, 25, 6, 2, 16, 10, 5, 9, 13, 12]
    return data.assign(y=pd.Categorical(data.y, ["low", "mid", "high"], ordered=True), n=counts)


@pytest.mark.parametrize("errors", ["normal", "logistic", "extreme-value"])
def test_the_chances_of_the_levels_are_those_of_polr(doses, errors):
    model = LM.from_formula("y ~ dose + site", doses, weights="n", errors=errors)
    new = pd.DataFrame({"dose": [0, 2.5], "site": ["a", "b"]}, ["p", "q"])
    found = model.fit(method="npmle").predict_proba(new)
    assert found.index.tolist() == ["p", "q"]
    assert found.columns.tolist() == ["low", "mid", "high"]
    expected = from_r("ranklik_polr")[errors]
    assert_allclose(found, expected, atol=2e-6)
    assert_allclose(model.fit(method="exact", rng=0).predict_proba(new), expected, atol=0.005)


@every_law
def test_chances_with_strata_offsets_and_levels_that_were_not_seen(doses, errors):
    """With two levels and two doses, each stratum's own model is saturated."""
    data = doses.query("dose < 3 and y != 'mid' and site == 'a'")
    data = pd.concat([data, data.assign(site="b", y=data.y.cat.codes.map({0: "mid", 2: "high"}))])
    data["y"] = pd.Categorical(data.y, ["none", "low", "mid", "high"], ordered=True)
    formula = "y ~ dose + strata(site) + offset(1000 + dose / 2)"
    fit = LM.from_formula(formula, data, weights="n", errors=errors).fit(method="npmle")
    found = fit.predict_proba({"dose": [0, 1], "site": ["a", "b"]})
    assert_allclose(found, [[0, 20 / 24, 0, 4 / 24], [0, 0, 14 / 21, 7 / 21]], atol=1e-6)
    assert_allclose(fit.predict_proba().sum(axis=1), 1)


def test_chances_need_levels(cosmesis):
    fit = LM([3, 1, 1, 7, 3, 7], [0, 1, 0, 1, 1, 2]).fit(method="exact")
    assert fit.predict_proba().columns.tolist() == [1, 3, 7]
    with pytest.raises(ValueError, match="needs a response with levels"):
        LM.from_formula(COSMESIS, cosmesis).fit(method="npmle").predict_proba()


@pytest.mark.parametrize("labels", [[1, 2, 3, 4], np.float32([0.1, 0.7, 0.9, 1.3]), list("1248")])
def test_numbered_categories_that_were_not_seen_have_their_columns(labels):
    codes, x = np.tile([0, 1, 3], 10), np.sin(np.arange(30))
    y = pd.Series(pd.Categorical.from_codes(codes, labels, ordered=True))
    chances = LM(y, x).fit(method="npmle").predict_proba()
    plain = LM(2**60 + codes, x).fit(method="npmle").predict_proba()
    assert plain.columns.tolist() == [2**60, 2**60 + 1, 2**60 + 3]
    assert_allclose(chances, np.insert(plain.to_numpy(), 2, 0, axis=1))


def test_a_prior_covariance_must_be_symmetric():
    model = LM(np.arange(6), np.sin(np.arange(12) ** 2).reshape(6, 2))
    with pytest.raises(ValueError, match="symmetric"):
        model.fit(method="exact", prior=([0, 0], [[1, 0.9], [0, 1]]))
