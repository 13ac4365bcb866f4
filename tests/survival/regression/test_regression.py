import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import (
    COSMESIS,
    all_ranks,
    assert_rate,
    candidate_points,
    censored_sample,
    from_r,
    interval_precedence,
    membership,
)
from scipy import optimize, special, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import latentrank as lr

Cox, Odds = lr.IntervalCensoredCox, lr.IntervalCensoredOdds
FORMULA = "Interval(left, right) ~ x + group"


@pytest.fixture
def data(rng):
    return censored_sample(150, rng, exact=0.2)


@pytest.mark.parametrize(("name", "model"), [("cox", Cox), ("odds", Odds)])
def test_cosmesis_equals_icenreg(cosmesis, name, model):
    figures = from_r("interval_regression")["cosmesis"]
    expected = figures[name]
    fit = model.from_formula(COSMESIS, cosmesis).fit()
    assert_allclose([*fit.params, fit.llf], [*expected["params"], expected["llf"]], atol=1e-6)
    assert fit.llr == pytest.approx(2 * (expected["llf"] - figures["llnull"]), abs=1e-6)


@pytest.mark.filterwarnings("ignore:these data hold little information")  # Current status.
@pytest.mark.parametrize("design", ["visits", "current_status", "grid", "partly_exact"])
def test_each_design_equals_icenreg(design):
    expected = from_r("interval_regression")["designs"][design]
    rows = pd.DataFrame(expected["rows"])
    curve = lr.NPMLE.from_formula("Interval(left, right) ~ 1", rows).fit()
    assert curve.llf == pytest.approx(expected["llnull"], abs=1e-6)
    for name, model in (("cox", Cox), ("odds", Odds)):
        fit = model.from_formula("Interval(left, right) ~ x + z", rows).fit()
        assert fit.llf == pytest.approx(expected[name]["llf"], abs=1e-6)
        assert_allclose(fit.params, expected[name]["params"], atol=1e-5)
        assert_allclose(fit.bse, expected[name]["bse"], rtol=1e-4)


def row_likelihoods(model, data, points, jumps, eta, entry=None):
    """Straight from the definition, with a jump at each point."""
    inside = membership(data.left, data.right, points)
    total = np.r_[0, np.cumsum(jumps), np.inf][None] * np.exp(eta)[:, None]
    survival = np.exp(-total) if model is Cox else 1 / (1 + total)
    mass = -np.diff(survival)
    seen = 1 if entry is None else (mass * (points > entry[:, None])).sum(axis=1)
    return np.log((mass * inside).sum(axis=1) / (seen + 1e-300) + 1e-300)


@pytest.mark.parametrize(("model", "delayed"), [(Cox, False), (Odds, False), (Cox, True)])
@pytest.mark.parametrize("seed", range(3))
def test_against_a_general_optimiser(model, delayed, seed):
    rng = np.random.default_rng(seed)
    data = censored_sample(40, rng, exact=0.2)
    data[["left", "right"]] = np.ceil(data[["left", "right"]] * 2) / 2
    data["entry"] = np.where(
        rng.random(40) < 0.6, np.floor(data.left * rng.random(40) * 2) / 2, -1
    ) - 0.5 * (data.left == data.right)
    response = "Truncated(Interval(left, right), entry)" if delayed else "Interval(left, right)"
    fit = model.from_formula(f"{response} ~ x", data).fit()
    points, entry = (
        candidate_points(data.left, data.right),
        data.entry.to_numpy() if delayed else None,
    )
    found = optimize.minimize(
        lambda v: (
            -row_likelihoods(model, data, points, v[1:], v[0] * data.x.to_numpy(), entry).sum()
        ),
        np.r_[0, np.full(len(points) - 1, 0.1)],
        bounds=[(-5, 5)] + [(0, 30)] * (len(points) - 1),
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 2000},
    )
    assert fit.converged
    assert -1e-7 < fit.llf + found.fun < 1e-4
    assert fit.params.iloc[0] == pytest.approx(found.x[0], abs=2e-3)


@pytest.mark.parametrize("model", [Cox, Odds])
def test_errors_are_the_curvature_of_the_profile_likelihood(data, model):
    fit = model.from_formula(FORMULA, data).fit()
    x = np.c_[data.group == "b", data.x]
    term = lr.Interval(data.left, data.right)
    hessian = approx_hess(
        fit.params.to_numpy(), lambda b: model(term, offset=x @ b).fit(tol=1e-12).llf, epsilon=1e-3
    )
    assert_allclose(np.linalg.inv(-hessian), fit.cov_params(), rtol=2e-3, atol=1e-6)
    for limit in fit.conf_int(method="profile").loc["x"]:
        fixed = model(term, x[:, 0], offset=limit * data.x).fit()
        assert 2 * (fit.llf - fixed.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_sandwich_is_the_infinitesimal_jackknife(rng):
    data = censored_sample(120, rng).assign(site=np.arange(120) % 24)
    influence = approx_fprime(
        np.ones(24),
        lambda w: (
            Cox.from_formula(FORMULA, data, weights=w[data.site]).fit(tol=1e-12).params.to_numpy()
        ),
        1e-5,
    )
    fit = Cox.from_formula(f"{FORMULA} + cluster(site)", data).fit()
    assert_allclose(fit.cov_params(), influence @ influence.T, rtol=2e-3)
    with pytest.raises(ValueError, match="cluster"):
        fit.anova()
    assert "sandwich, 24 clusters" in str(fit.summary())


def test_bootstrap_is_near_the_profile(rng):
    model = Cox.from_formula(FORMULA, censored_sample(400, rng))
    boot = model.fit(cov_type="bootstrap", draws=200, rng=1)
    assert_allclose(boot.bse, model.fit().bse, rtol=0.2)
    other = model.fit(cov_type="bootstrap", draws=10, rng=2)
    assert not np.allclose(other.bse, boot.bse, rtol=1e-3)
    assert_allclose(
        model.fit(cov_type="bootstrap", draws=200, rng=1, n_jobs=2).bse, boot.bse, rtol=1e-9
    )


def test_intervals_cover(rng):
    truth, hits = np.array([0.6, -0.4]), []
    for _ in range(640):
        data = censored_sample(300, rng, truth)
        response = lr.Interval(data.left.to_numpy(), data.right.to_numpy())
        fit = Cox(response, np.c_[data.x, data.group == "b"]).fit()
        lower, upper = fit.conf_int().to_numpy().T
        hits.append((lower <= truth) & (truth <= upper))
    for of_one_coefficient in np.transpose(hits):
        assert_rate(of_one_coefficient, 0.95)


def test_weights_strata_and_offsets(data):
    data = data.assign(n=1 + data.index % 3, site=data.index % 2)
    weighted = Cox.from_formula(FORMULA, data, weights="n").fit()
    repeated = Cox.from_formula(FORMULA, data.loc[data.index.repeat(data.n)]).fit()
    assert_allclose(weighted.summary_frame(), repeated.summary_frame(), rtol=1e-5)

    fit = Cox.from_formula("Interval(left, right) ~ x + strata(site, group)", data).fit()
    data["eta"] = fit.params["x"] * data.x
    parts = {
        key: Cox.from_formula("Interval(left, right) ~ offset(eta)", part).fit()
        for key, part in data.groupby(["site", "group"])
    }
    assert fit.llf == pytest.approx(sum(part.llf for part in parts.values()), abs=1e-7)
    new = data.query("site == 1 and group == 'a'")[:3]
    assert_allclose(
        fit.predict_survival(new, [1, 2]), parts[1, "a"].predict_survival(new, [1, 2]), atol=1e-6
    )
    with pytest.raises(ValueError, match="stratum is unknown"):
        fit.predict_survival(new.assign(site=7), [1])


@pytest.mark.parametrize("model", [Cox, Odds])
def test_predictions_reproduce_the_likelihood(rng, model):
    data = censored_sample(100, rng)
    fit = model.from_formula(
        "Interval(left, right) ~ bs(x, df=3) + group + group:np.abs(x)", data
    ).fit()
    chances = [
        -np.diff(fit.predict_survival(data[i : i + 1], [row.left, row.right]))[0, 0]
        for i, row in data.iterrows()
    ]
    assert np.log(chances).sum() == pytest.approx(fit.llf)
    median = fit.predict_quantile(data[:1]).iloc[0, 0]
    before, after = fit.predict_survival(data[:1], [median - 1e-6, median]).iloc[0]
    assert before > 0.5 >= after
    with pytest.raises(ValueError, match=r"unknown levels \('c'\)"):
        fit.predict_survival(data[:1].assign(group="c"), [1])


def test_baseline_is_the_curve_at_zero(data):
    fit = Cox.from_formula(FORMULA, data).fit()
    at_zero = fit.predict_survival({"x": [0], "group": ["a"]}, fit.baseline.right)
    assert_allclose(at_zero.iloc[0], fit.baseline.survival)
    assert fit.baseline.mass.sum() == pytest.approx(1)


def test_tests_by_term(data):
    data = data.assign(site=np.array(list("pqr"))[data.index % 3])
    full, reduced, first = (
        Cox.from_formula(f"Interval(left, right) ~ {rhs}", data).fit()
        for rhs in ("site + x", "x", "site")
    )
    assert full.anova(kind="drop").loc["site"].tolist() == pytest.approx(
        [2 * (full.llf - reduced.llf), 2, full.compare_lr_test(reduced)[1]], abs=1e-6
    )
    assert_allclose(full.anova().chi2, [first.llr, 2 * (full.llf - first.llf)], atol=1e-6)
    assert full.wald_test_terms().pvalue["site"] == pytest.approx(
        full.wald_test("site[T.q] = 0, site[T.r] = 0").pvalue
    )
    assert full.t_test("x").pvalue == pytest.approx(full.pvalues["x"])
    with pytest.raises(ValueError, match="not nested"):
        first.compare_lr_test(reduced)
    with pytest.raises(ValueError, match="different rows"):
        full.compare_lr_test(Cox.from_formula("Interval(left, right) ~ x", data[1:]).fit())


def test_scale_and_location_do_not_matter(data):
    fit = Cox.from_formula(FORMULA, data).fit()
    moved = Cox.from_formula(
        FORMULA, data.assign(x=1e6 * data.x + 1e9, left=data.left - 50, right=data.right - 50)
    ).fit()
    assert_allclose(moved.params * [1, 1e6], fit.params, rtol=1e-6)
    assert_allclose(moved.pvalues, fit.pvalues, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(left=0, right=d.time + 1), "all intervals overlap"),
        (lambda d: d.assign(right=np.inf), "no events"),
        (lambda d: d[:1], "one row"),
        (lambda d: d.assign(x=3.0), "'x' is constant"),
        (lambda d: d.assign(group="a"), "'group' is constant"),
        (lambda d: d.assign(x=2.0 * (d.group == "b") + 1), r"'x' is collinear with 'group\[T.b\]'"),
        (
            lambda d: d.assign(
                left=d.left.where(d.group == "a", -1), right=d.right.where(d.group == "a", np.inf)
            ),
            r"nothing about 'group\[T.b\]'",
        ),
    ],
)
def test_hard_cases_name_their_cause(data, change, message):
    with pytest.raises(ValueError, match=message):
        Cox.from_formula(FORMULA, change(data)).fit()


@pytest.mark.parametrize("model", [Cox, Odds])
@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda d: d.assign(right=d.right.where(d.group == "a", np.inf)), r"'group\[T.b\]'"),
        (
            lambda d: d.assign(left=d.left.where(d.group == "a", -1), right=d.right.clip(upper=9)),
            r"'group\[T.b\]'",
        ),
        (lambda d: d.assign(x=d.time), "'x'"),
    ],
)
def test_separation(data, model, change, name):
    with pytest.warns(PerfectSeparationWarning, match=name):
        fit = model.from_formula(FORMULA, change(data)).fit()
    assert not fit.converged
    assert "NOT converged" in str(fit.summary())


def test_separation_leaves_the_other_coefficient_and_a_one_sided_interval(data):
    censored = data.assign(right=data.right.where(data.group == "a", np.inf))
    with pytest.warns(PerfectSeparationWarning, match="group"):
        fit = Cox.from_formula(FORMULA, censored).fit()
    alone = Cox.from_formula("Interval(left, right) ~ x", data[data.group == "a"]).fit()
    assert_allclose([fit.params["x"], fit.bse["x"]], [alone.params["x"], alone.bse["x"]], rtol=1e-4)
    lower, upper = fit.conf_int(method="profile").iloc[0]
    assert lower == -np.inf
    assert -10 < upper < 0


def test_tiny_strata_warn(data):
    with pytest.warns(lr.ApproximationWarning, match="strata are too small"):
        Cox.from_formula(
            "Interval(left, right) ~ x + strata(block)", data.assign(block=data.index // 5)
        ).fit()


def test_latent_z_on_cosmesis(cosmesis):
    fit = Cox.from_formula(COSMESIS, cosmesis).fit()
    test = fit.fuzzy_test(alternative="greater", draws=30_000, rng=0)
    assert_allclose(np.quantile(test.statistics, [0.25, 0.5, 0.75]), [1.74, 2.21, 2.68], atol=0.02)
    assert test.decision() == pytest.approx(0.793, abs=0.008)
    permuted = fit.fuzzy_test(alternative="greater", null="permutation", draws=3000, rng=0)
    assert permuted.decision() == pytest.approx(0.793, abs=0.05)
    assert "permutations" in str(permuted.summary())
    assert "permutations" not in str(test.summary())


@pytest.mark.filterwarnings("ignore::latentrank.ApproximationWarning")  # The rows are few.
def test_latent_z_against_a_fit_to_every_ranking():
    left, right = [0, 0, 1, 2, 3, 4, 6], [1, 3, 3, 5, 6, 7, np.inf]
    x = np.array([0.9, 1.4, -0.2, 0.6, -0.8, 0.1, -1.1])
    rankings = all_ranks(interval_precedence(left, right))
    listed = np.array([PHReg(ranks, x[:, None]).fit().tvalues[0] for ranks in rankings])
    fit = Cox(lr.Interval(left, right), x).fit()
    test = fit.fuzzy_test(alternative="greater", draws="all")
    assert_allclose(np.sort(test.statistics), np.sort(listed), atol=1e-5)
    expected = np.mean(stats.norm.sf(listed) <= 0.05)
    assert 0.1 < expected < 0.9
    drawn = fit.fuzzy_test(alternative="greater", draws=40_000, rng=0)
    assert drawn.decision() == pytest.approx(expected, abs=0.007)


def test_latent_wald_on_complete_data_equals_phreg(rng):
    data = censored_sample(60, rng).assign(site=np.arange(60) % 2)
    fit = Cox.from_formula("time ~ x + group + strata(site)", data).fit()
    expected = PHReg(data.time, np.c_[data.group == "b", data.x], strata=data.site).fit()
    assert fit.fuzzy_test().statistic == pytest.approx(
        expected.params @ np.linalg.solve(expected.cov_params(), expected.params), rel=1e-5
    )
    assert fit.fuzzy_test("group", draws=3, rng=0).statistic == pytest.approx(
        expected.tvalues[0], rel=1e-5
    )


def test_term_test_keeps_its_size_beside_a_strong_correlated_term(rng, recwarn):
    decisions = []
    for _ in range(200):
        data = censored_sample(100, rng, (1.0, 0))
        response = lr.Interval(data.left.to_numpy(), data.right.to_numpy())
        fit = Cox(response, np.c_[data.x, data.x + rng.normal(size=100)]).fit()
        test = fit.fuzzy_test("x2", draws=20, rng=rng)
        decisions.append(test.decision(0.1))
    assert_rate(decisions, 0.1)
    assert "approximate" in str(test.summary())
    # The check of inspection has a false alarm in 250 fits.
    assert sum(caught.category is lr.DataWarning for caught in recwarn) <= 4


def test_summary_is_repeatable_and_bounded(cosmesis, rng):
    texts = {str(Cox.from_formula(COSMESIS, cosmesis).fit().summary()) for _ in range(2)}
    assert len(texts) == 1
    assert all(
        word in min(texts) for word in ("hazard ratio", "converged", "Baseline", "P(p <= 0.05)")
    )
    assert "call fuzzy_test()" in str(
        Cox.from_formula(FORMULA, censored_sample(20_000, rng)).fit().summary()
    )


def test_delayed_entry_in_both_spellings(rng):
    """Times on a grid, so that entries tie with deaths: the grouped model is a binomial GLM."""
    import statsmodels.api as sm

    x, entry = rng.normal(size=600), rng.integers(0, 4, 600)
    time = np.ceil(rng.exponential(4, 600) / np.exp(0.5 * x))
    data = pd.DataFrame({"x": x, "entry": entry, "time": time.clip(max=6), "event": time <= 6})[
        time > entry
    ]
    periods = data.merge(pd.DataFrame({"period": range(1, 7)}), how="cross").query(
        "entry < period <= time"
    )
    design = np.c_[periods.x, pd.get_dummies(periods.period, dtype=float)]
    family = sm.families.Binomial(sm.families.links.CLogLog())
    expected = sm.GLM(1.0 * (periods.event & (periods.period == periods.time)), design, family).fit(
        method="newton"
    )
    for response in ("Surv(entry, time, event)", "Truncated(Surv(time, event), lower=entry)"):
        fit = Cox.from_formula(f"{response} ~ x", data).fit(method="full")
        assert_allclose(
            [fit.params["x"], fit.bse["x"], fit.llf],
            [expected.params.iloc[0], expected.bse.iloc[0], expected.llf],
            rtol=1e-6,
        )
    assert "no fuzzy p-value" in str(fit.summary())


@pytest.mark.parametrize("method", ["full", "partial"])
def test_an_emptied_risk_set_acts_as_a_stratum(rng, method):
    x, late = rng.normal(size=80), np.arange(80) >= 40
    data = pd.DataFrame(
        {
            "x": x,
            "late": late,
            "entry": 10.0 * late,
            "t": 10 * late + special.expit(rng.normal(-x)),
            "d": 1,
        }
    )
    with pytest.warns(lr.DataWarning, match="nobody at risk"):
        fit = Cox.from_formula("Surv(entry, t, d) ~ x", data).fit(method=method)
    expected = Cox.from_formula("t ~ x + strata(late)", data).fit(method=method)
    assert_allclose([fit.params, fit.bse], [expected.params, expected.bse], rtol=1e-5)


def test_bias_correction_pulls_current_status_estimates_back(rng):
    data, seen = censored_sample(150, rng, (1.5, 0)), rng.uniform(0, 4, 150)
    term = lr.Interval(
        np.where(data.time < seen, 0, seen), np.where(data.time < seen, seen, np.inf)
    )
    with pytest.warns(lr.ApproximationWarning, match="bias_reduction=True"):
        fit = Cox(term, data.x).fit(cov_type="bootstrap", draws=100, rng=0)
        plain = Cox(term, data.x).fit()
    shift = (fit.conf_int(method="bias-corrected") - fit.conf_int()).iloc[0]
    assert shift[0] == pytest.approx(shift[1])
    assert -fit.bse["x"] < shift[0] < -0.05
    assert "bias-corrected" in str(fit.summary())
    with pytest.raises(ValueError, match="cov_type='bootstrap'"):
        plain.conf_int(method="bias-corrected")
