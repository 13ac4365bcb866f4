"""Survival regressions under sampling weights, across gaps in the risk set, and after follow-up."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import censored_sample
from statsmodels.tools.numdiff import approx_fprime

import latentrank as lr

Cox, Odds = lr.IntervalCensoredCox, lr.IntervalCensoredOdds
every_likelihood = pytest.mark.parametrize(
    ("model", "response"),
    [
        (Cox, "Surv(time, seen)"),
        (Cox, "Interval(left, right)"),
        (Cox, "Truncated(Interval(left, right), left / 2 - 0.3)"),
        (Odds, "Interval(left, right)"),
    ],
)


@pytest.fixture
def data(rng):
    frame = censored_sample(120, rng)
    return frame.assign(seen=rng.random(120) < 0.8, w=rng.uniform(0.5, 3, 120), id=np.arange(120))


@every_likelihood
def test_sampling_weights_get_the_infinitesimal_jackknife(data, model, response):
    def fit(logs):
        return model.from_formula(f"{response} ~ x", data, weights=np.exp(logs)).fit(tol=1e-12)

    logs = np.log(data.w.to_numpy())
    influence = approx_fprime(logs, lambda v: fit(v).params.to_numpy(), 1e-5)
    assert fit(logs).bse["x"] == pytest.approx(np.linalg.norm(influence), rel=2e-3)


@every_likelihood
@pytest.mark.filterwarnings("ignore:these data hold little information")
def test_the_scale_of_sampling_weights_does_not_matter(data, model, response):
    models = [
        model.from_formula(f"{response} ~ x + strata(group)", data, weights=scale * data.w)
        for scale in (1, 1e-30, 1e9)
    ]
    for options in ({}, {"cov_type": "bootstrap", "draws": 5, "rng": 0}):
        first, *others = (model.fit(**options) for model in models)
        for other in others:
            assert_allclose(other.summary_frame(), first.summary_frame(), rtol=1e-6)
            assert other.f_test("x").pvalue == pytest.approx(first.f_test("x").pvalue, rel=1e-5)
            assert_allclose(other.baseline.survival, first.baseline.survival, atol=1e-7)


@every_likelihood
def test_sampling_weights_have_no_likelihood_ratios(data, model, response):
    fit, null = (
        model.from_formula(f"{response} ~ {terms}", data, weights="w").fit() for terms in "x1"
    )
    text = str(fit.summary())
    assert "sandwich, for sampling weights" in text
    assert "Likelihood ratio:" not in text
    assert fit.llnull == pytest.approx(null.llf)
    for call in (
        fit.anova,
        lambda: fit.llr_pvalue,
        lambda: fit.aic,
        lambda: fit.bic,
        lambda: fit.compare_lr_test(null),
        lambda: fit.conf_int(method="profile"),
    ):
        with pytest.raises(ValueError, match="not valid under sampling weights"):
            call()


@every_likelihood
def test_whole_weights_are_sampling_weights_with_a_cluster_for_each_row(data, model, response):
    whole = np.ceil(data.w)
    halved = model.from_formula(f"{response} ~ x", data, weights=whole / 2).fit()
    clustered = model.from_formula(f"{response} ~ x + cluster(id)", data, weights=whole).fit()
    assert_allclose(clustered.summary_frame(), halved.summary_frame(), rtol=1e-5)
    if "Interval" in response:
        assert clustered.llf == pytest.approx(2 * halved.llf)


def test_doubtful_sandwiches_warn(data):
    formula = "Surv(time, seen) ~ x"
    with pytest.warns(lr.ApproximationWarning, match="fewer than 20 clusters"):
        Cox.from_formula(f"{formula} + cluster(id % 5)", data).fit()
    with pytest.warns(lr.ApproximationWarning, match="carry the information"):
        Cox.from_formula(formula, data, weights=data.w.where(data.id > 3, 50)).fit()
    data["pair"] = data.id // 2
    with pytest.warns(lr.ApproximationWarning, match=r"use cluster\(pair\)"):
        Cox.from_formula(f"{formula} + strata(pair)", data, weights="w").fit()
    Cox.from_formula(f"{formula} + strata(pair) + cluster(pair)", data, weights="w").fit()


GAP = pd.DataFrame(
    {
        "entry": [50, 51, 58, 59, 60, 61, 62, 60],
        "t": [54, 56, 70, 72, 75, 80, 85, 66],
        "d": [1, 0, 1, 0, 1, 1, 0, 1],
    }
)
#: The share of those at risk who die, at 54, 66 and 70.
SHARES = np.array([1 / 2, 1 / 6, 1 / 5])


@pytest.mark.parametrize(
    ("method", "factors"), [("partial", np.exp(-SHARES)), ("full", 1 - SHARES)]
)
def test_a_curve_crosses_a_gap(method, factors):
    with pytest.warns(lr.DataWarning, match="nobody at risk from 56 to 58"):
        fit = Cox.from_formula("Surv(entry, t, d) ~ 1", GAP).fit(method=method)
    curve = fit.predict_survival(GAP[:1], [55, 57, 60, 70]).iloc[0]
    assert_allclose(curve, np.cumprod(factors)[[0, 0, 0, 2]], rtol=1e-6)
    assert "from 56 to 58" in " ".join(str(fit.summary()).split())

    twice = pd.concat([GAP, GAP + np.array([100, 100, 0])])
    both = pd.concat([twice.assign(s="b"), GAP[2:].assign(s="a")], ignore_index=True)
    with pytest.warns(lr.DataWarning, match="58 in stratum 'b' and from 85 to 150 in stratum 'b'"):
        fit = Cox.from_formula("Surv(entry, t, d) ~ strata(s)", both).fit(method=method)
    first, second = fit.predict_survival({"s": ["b"]}, [84, 184]).iloc[0]
    assert second == pytest.approx(first**2, rel=1e-6)


@pytest.mark.parametrize("method", ["partial", "full"])
def test_periods_that_touch_leave_no_gap(method):
    touching = GAP.replace({"entry": {58: 56}})
    fit = Cox.from_formula("Surv(entry, t, d) ~ 1", touching).fit(method=method)
    assert "nobody" not in str(fit.summary())


def test_among_many_strata_the_prediction_warns_of_a_gap():
    frame = pd.concat([GAP[2 * (s > 0) :].assign(s=s) for s in range(12)], ignore_index=True)
    fit = Cox.from_formula("Surv(entry, t, d) ~ strata(s)", frame).fit()
    fit.predict_survival({"s": [0]}, 56)
    fit.predict_survival({"s": [1]}, 70)
    with pytest.warns(lr.DataWarning, match="56 to 58 in stratum 0"):
        fit.predict_survival({"s": [0, 1]}, 70)
    with pytest.warns(lr.DataWarning, match="56 to 58 in stratum 0"):
        fit.predict_quantile({"s": [0]})


@pytest.mark.parametrize(
    ("model", "options", "last"),
    [(Cox, {}, np.exp(-1 / 6 - 1 / 4)), (Cox, {"method": "full"}, 0.625), (Odds, {}, 0.625)],
)
def test_answers_beyond_follow_up(model, options, last):
    short = pd.DataFrame({"t": [2, 4, 5, 7, 9, 12], "d": [1, 0, 1, 0, 0, 0], "s": "short"})
    frame = pd.concat([short, short.assign(t=10 * short.t, s="long")], ignore_index=True)
    fit = model.from_formula("Surv(t, d) ~ strata(s)", frame).fit(**options)
    new = {"s": ["short", "long"]}
    fit.predict_survival(new, [12, np.inf])
    fit.predict_survival({"s": ["long"]}, 60)
    fit.predict_quantile(new, 0.3)

    allowed = f"^follow-up in stratum 'short' ends at 12, so .* from 0 to {last:.3f}\\. "
    with pytest.warns(lr.DataWarning, match=allowed):
        assert fit.predict_survival(new, 60).iloc[0, 0] == pytest.approx(last)
    with pytest.warns(lr.DataWarning, match="from 120 to infinity.*from 12 to infinity"):
        assert np.isinf(fit.predict_quantile(new)).all(axis=None)
    undefined = fit.predict_survival(new, 60, convention="undefined")
    assert undefined.iloc[:, 0].isna().tolist() == [True, False]
    assert fit.predict_quantile(new, convention="undefined").isna().all(axis=None)


def test_a_curve_that_has_reached_zero_needs_no_follow_up(rng):
    time = rng.exponential(size=3000)
    for method in ("partial", "full"):
        curve = Cox(time).fit(method=method).predict_survival(pd.DataFrame(index=[0]), 100)
        assert curve.iloc[0, 0] < 1e-3


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_profile_limits_hold_a_truncated_likelihood_that_rises_again():
    rng = np.random.default_rng(128)
    x, z = rng.normal(size=150), rng.integers(0, 2, 150)
    left = np.floor(5 * rng.weibull(1.4, 150) * np.exp((0.4 * z - 0.5 * x) / 1.4))
    data = pd.DataFrame({"x": x, "z": z, "left": left, "upper": left + 1 + rng.uniform(1, 4, 150)})
    formula = "Truncated(Interval(left, left + 1), upper=upper) ~ x + "
    fit = Odds.from_formula(formula + "z", data, baseline="spline").fit()
    near, far = (
        Odds.from_formula(formula + f"offset({value} * z)", data, baseline="spline").fit()
        for value in (1.6, 3.7)
    )
    assert 2 * (fit.llf - far.llf) < 3.84 < 2 * (fit.llf - near.llf)
    assert fit.conf_int(method="profile").loc["z"].iloc[1] > 3.7


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("seed", range(6))
def test_no_profile_limit_is_an_estimate_that_has_run_off(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(40, 2)), columns=["x", "z"])
    data = data.assign(time=(data.z - data.x).rank())
    fit = Odds.from_formula("Surv(time, time <= 2) ~ x + z", data).fit()
    assert not fit.converged
    assert (fit.conf_int(method="profile").sub(fit.params, axis=0).abs() > 1e-2).all(axis=None)
