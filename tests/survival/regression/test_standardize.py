"""Curves averaged over the data, with one column set to each level."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import COSMESIS
from scipy import stats
from workloads import COVARIATES, interval_sample

import latentrank as lr

FIGURES = ["estimate", "lower", "upper"]
Z = stats.norm.isf(0.025)
Cox, Odds, AFT = lr.IntervalCensoredCox, lr.IntervalCensoredOdds, lr.IntervalCensoredAFT
MODELS = [
    (Cox, {}),
    (Odds, {}),
    (Cox, {"baseline": "spline"}),
    (AFT, {"distribution": "lognormal"}),
]


@pytest.mark.parametrize(("model", "options"), MODELS)
@pytest.mark.parametrize("terms", ["x1 * C(x5) + offset(x2 / 2)", "x1 + I(x5 * x2) + strata(x5)"])
def test_estimates_describe_the_weighted_mean_of_the_rows_curves(model, options, terms):
    data = interval_sample(1500, "grid", seed=1).assign(w=1 + np.arange(1500) % 3)
    data.index = data.index // 2
    fit = model.from_formula(f"Interval(left, right) ~ {terms}", data, weights="w", **options).fit()
    times = (np.arange(240) + 0.5) / 60
    curves = [
        np.average(fit.predict_survival(data.assign(x5=level), times), 0, data.w)
        for level in (0, 1)
    ]

    def estimates(at, what):
        frame = fit.standardize("x5", at, what)
        assert list(frame["level"]) == [0, 1, "1.0 - 0.0"]
        assert ((frame["lower"] < frame["estimate"]) & (frame["estimate"] <= frame["upper"])).all()
        first, second, difference = frame["estimate"]
        assert difference == second - first
        return [first, second]

    assert_allclose(estimates(times[100], "survival"), [curve[100] for curve in curves], atol=1e-7)
    assert_allclose(estimates(4, "restricted-mean"), np.sum(curves, axis=1) / 60, atol=1e-4)
    medians = [times[np.argmax(curve <= 0.5)] for curve in curves]
    assert_allclose(estimates(0.5, "quantile"), medians, atol=1 / 60)
    if options:
        hazards = [np.log(curve[99] / curve[101]) * 30 for curve in curves]
        assert_allclose(estimates(times[100], "hazard"), hazards, rtol=1e-3)


@pytest.mark.parametrize(("model", "options"), MODELS)
def test_with_no_other_covariate_the_levels_are_predictions(model, options, cosmesis):
    fit = model.from_formula(COSMESIS, cosmesis, **options).fit()
    asked = {"survival": [12, 24], "quantile": 0.25, "restricted-mean": 36}
    for what, at in (asked | ({"hazard": 20} if options else {})).items():
        rows = fit.get_prediction({"treatment": ["Rad", "RadChem"]}, at, what)[FIGURES]
        assert_allclose(fit.standardize("treatment", at, what)[FIGURES][: len(rows)], rows, 1e-5)


def test_levels_that_are_strata_differ_as_the_npmles_do(cosmesis):
    fit = Cox.from_formula("Interval(left, right) ~ strata(treatment)", cosmesis).fit()
    curve = lr.NPMLE.from_formula(COSMESIS, cosmesis).fit()
    for what, at in {"survival": 24, "quantile": 0.25}.items():
        found = fit.standardize("treatment", at, what)[FIGURES][2:]
        assert_allclose(found, curve.compare(what, at), atol=1e-3)


@pytest.mark.filterwarnings("ignore:with fewer than 20 clusters", "ignore:the strata are small")
@pytest.mark.parametrize(
    ("options", "what"),
    [
        ({}, "survival"),
        ({}, "restricted-mean"),
        ({"baseline": "weibull"}, "survival"),
        ({"baseline": "weibull"}, "hazard"),
        ({"baseline": "weibull"}, "restricted-mean"),
    ],
)
def test_the_differences_error_is_near_the_jackknifes(options, what):
    """The two differ by a covariance that is 0 on average, between the fit and the covariates."""
    rng = np.random.default_rng(4)
    n, clusters = 3000, 6
    data = pd.DataFrame({"x": rng.normal(size=n), "arm": rng.integers(2, size=n)})
    data = data.assign(id=np.arange(n) % clusters, g=rng.integers(2, size=n))
    data["t"] = rng.exponential(np.exp(-0.5 * data.x - 0.3 * data.arm))

    def found(weights):
        formula = "t ~ x + arm + strata(g) + cluster(id)"
        fit = Cox.from_formula(formula, data.assign(w=weights), weights="w", **options).fit()
        return fit.standardize("arm", 1, what)[FIGURES].to_numpy()[2]

    estimate, lower, upper = found(np.full(n, 0.5))
    nudged = np.array([found(0.5 + 5e-4 * (data.id == i))[0] for i in range(clusters)])
    error = np.linalg.norm((nudged - estimate) / 1e-3)
    assert (upper - lower) / (2 * Z) == pytest.approx(error, rel=0.03)


def test_the_sampling_of_covariates_is_allowed_for():
    """A known offset sets each row's time, so nearly all the error is that of a proportion."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"o": np.repeat([-12.0, 12.0], 200), "arm": np.arange(400) % 2})
    data["t"] = rng.exponential(np.exp(-data.o))
    fit = Cox.from_formula("t ~ arm + offset(o)", data, baseline="exponential").fit()
    estimate, lower, upper = fit.standardize("arm", 1)[FIGURES].iloc[0]
    assert estimate == pytest.approx(0.5, abs=1e-4)
    assert (upper - lower) / (2 * Z) == pytest.approx(np.sqrt(0.25 / 400), rel=0.01)


def test_a_difference_has_width_before_any_event(cosmesis):
    frame = Cox.from_formula(COSMESIS, cosmesis).fit().standardize("treatment", 2)
    estimate, lower, upper = frame[FIGURES].iloc[2]
    assert lower < estimate == 0 < upper


@pytest.mark.parametrize("baseline", ["npmle", "weibull"])
def test_answers_beyond_follow_up_are_flagged(baseline):
    data = interval_sample(200).assign(left=lambda d: d.left.clip(upper=3))
    data.loc[data.right > 3, "right"] = np.inf
    fit = Cox.from_formula("Interval(left, right) ~ x1 + x5", data, baseline=baseline)
    with pytest.warns(lr.DataWarning, match="survival at 30 .* beyond follow-up"):
        fit.fit().standardize("x5", [1, 30])


def test_small_strata_are_warned_of():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.exponential(size=60), "arm": np.arange(60) % 2})
    fit = Cox.from_formula("t ~ arm + strata(pair)", data.assign(pair=data.index // 2)).fit()
    with pytest.warns(lr.ApproximationWarning, match="30 strata are small"):
        fit.standardize("arm", data.t.min())


def test_refusals():
    data = interval_sample(300)
    fit = Cox.from_formula(f"Interval(left, right) ~ {COVARIATES}", data).fit()
    with pytest.raises(ValueError, match="'left' is not a column that the model predicts from"):
        fit.standardize("left", 1)
    with pytest.raises(lr.LimitError, match="'x1' has 300 values, past the limit of 20"):
        fit.standardize("x1", 1)
    with pytest.raises(ValueError, match="a step baseline has no hazard"):
        fit.standardize("x5", 1, "hazard")


def test_a_model_made_from_arrays_is_standardized():
    data = interval_sample(300)
    response = lr.Interval(data.left, data.right)
    from_arrays = Cox(response, data[["x1", "x5"]], offset=data.x2.to_numpy()).fit()
    from_formula = Cox.from_formula("Interval(left, right) ~ x1 + x5 + offset(x2)", data).fit()
    pd.testing.assert_frame_equal(
        from_arrays.standardize("x5", 2), from_formula.standardize("x5", 2)
    )


def test_periods_of_subjects_are_warned_of(rng):
    data = pd.DataFrame({"z": np.arange(200) % 2, "t": rng.exponential(size=200)})
    first = data.assign(start=0.0, stop=data.t.clip(upper=0.5), event=data.t <= 0.5)
    second = data[data.t > 0.5].assign(start=0.5, stop=data.t, event=True)
    model = lr.IntervalCensoredCox.from_formula(
        "Surv(start, stop, event) ~ z", pd.concat([first, second])
    )
    with pytest.warns(lr.DataWarning, match="periods of subjects"):
        model.fit().standardize("z", 1)
