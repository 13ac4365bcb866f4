"""Predictions with confidence limits, for new rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import COSMESIS, from_r
from prediction_coverage import exact_root, sample
from scipy import integrate, special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning
from workloads import COVARIATES, DESIGNS, interval_sample

import latentrank as lr

FIGURES = ["estimate", "lower", "upper"]
ARMS = pd.DataFrame({"treatment": ["Rad", "RadChem"]})
Z = stats.norm.isf(0.025)
Cox, Odds, AFT = lr.IntervalCensoredCox, lr.IntervalCensoredOdds, lr.IntervalCensoredAFT


def figures(fit, *arguments, **options):
    return fit.get_prediction(*arguments, **options)[FIGURES].to_numpy()


@pytest.fixture(scope="module")
def homes():
    data = lr.datasets.load_channing().query("age > ageentry").reset_index(drop=True)
    k = np.arange(len(data))
    years = {"year": np.ceil(data.age / 12), "entry": np.floor(data.ageentry / 12)}
    return data.assign(x=k * 7 % 11 / 5, w=1 + k % 3, o=k % 4 / 10, **years)


# The partial likelihood

#: R's survfit: rows of an estimate and its log-log limits.
SURVFIT = from_r("regression")["survfit"]
CASES = {
    "efron": ("Surv(year, death) ~ x + gender", None, "efron"),
    "breslow": ("Surv(year, death) ~ x + gender", None, "breslow"),
    "late entry": ("Surv(entry, year, death) ~ x + strata(gender)", None, "efron"),
    "weighted": ("Surv(year, death) ~ x + gender + offset(o)", "w", "efron"),
}
RESIDENT = {"x": [1.7], "gender": [2], "o": [0.3]}


@pytest.mark.filterwarnings("ignore:Efron's method counts", "ignore:there is nobody at risk")
@pytest.mark.parametrize("case", CASES)
def test_the_partial_likelihood_has_the_limits_of_survfit(case, homes):
    formula, weights, ties = CASES[case]
    fit = Cox.from_formula(formula, homes, weights=weights).fit(ties=ties)
    assert_allclose(figures(fit, RESIDENT, [75, 85, 95]), SURVFIT[case]["survival"], atol=2e-7)


def test_its_quantiles_have_the_limits_of_survfit(homes):
    fit = Cox.from_formula("Surv(year, death) ~ x + gender", homes).fit()
    assert figures(fit, RESIDENT, [0.25, 0.5], "quantile").tolist() == SURVFIT["efron"]["quantiles"]


def test_limits_have_width_before_the_first_event_and_after_follow_up():
    data = pd.DataFrame({"t": np.arange(5.0, 45), "event": np.arange(40) % 3 == 1})
    fit = Cox.from_formula("Surv(t, event) ~ 1", data).fit()
    no_events_in_forty = stats.binomtest(40, 40).proportion_ci().low
    assert_allclose(figures(fit, None, [0, 2]), [[1, 1, 1], [1, no_events_in_forty, 1]])
    with pytest.warns(lr.DataWarning, match="survival at 60 reaches beyond follow-up.*ends at 44"):
        last, after = figures(fit, None, [44, 60])
    assert after.tolist() == [last[0], 0, last[2]]


@pytest.mark.parametrize("method", ["partial", "full"])
def test_a_restricted_mean_allows_for_early_events_too_rare_to_show(method):
    """Had 5% of the population died at once, 30 rows would miss them all one time in five."""
    data = pd.DataFrame({"t": np.linspace(9, 9.5, 30)})
    fit = Cox.from_formula("t ~ 1", data).fit(method=method)
    estimate, lower, _ = figures(fit, None, 9.45, "restricted-mean")[0]
    assert 0.85 * estimate < lower < 0.95 * estimate


def test_a_stratum_without_events_has_limits():
    data = pd.DataFrame({"t": np.arange(1.0, 41), "g": np.arange(40) % 2})
    fit = Cox.from_formula("Surv(t, g == 1) ~ strata(g)", data).fit()
    assert_allclose(figures(fit, {"g": [0]}, 10.5), [[1, 0.025 ** (1 / 15), 1]])
    _, lower, upper = figures(fit, {"g": [0]}, 10, "restricted-mean")[0]
    assert 8 < lower < upper == 10


@pytest.mark.filterwarnings("ignore:with fewer than 20 clusters")
@pytest.mark.parametrize("options", [{}, {"baseline": "weibull"}], ids=str)
def test_clustered_limits_are_the_infinitesimal_jackknifes(options):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=60), "id": np.arange(60) // 5})
    times = np.ceil(8 * rng.exponential(np.exp(data.id % 3 - data.x)))
    data = data.assign(t=times.clip(max=30), event=times <= 30, w=rng.uniform(0.5, 2, 60))
    new = {"x": [0.8]}

    def fitted(weights):
        formula = "Surv(t, event) ~ x + cluster(id)"
        return Cox.from_formula(formula, data.assign(w=weights), weights="w", **options).fit()

    def linked(fit):
        mean = figures(fit, new, 12, "restricted-mean")[0]
        return np.array([np.log(-np.log(figures(fit, new, 9)[0])), special.logit(mean / 12)])

    found = linked(fitted(data.w))
    nudged = [linked(fitted(data.w * (1 + 1e-4 * (data.id == i))))[:, 0] for i in range(12)]
    errors = np.linalg.norm((nudged - found[:, 0]) / 1e-4, axis=0)
    assert_allclose(abs(found[:, 2] - found[:, 1]) / (2 * Z), errors, rtol=2e-3)


# The full likelihood


@pytest.mark.parametrize("model", [Cox, Odds])
def test_without_covariates_the_limits_are_the_npmles(model, cosmesis):
    formula = "Interval(left, right) ~ 1"
    fit, curve = (kind.from_formula(formula, cosmesis).fit() for kind in (model, lr.NPMLE))
    times, shares = [0, 2, 5, 11.5, 24, 47, 55, 70], [0.05, 0.25, 0.5, 0.9]
    assert_allclose(figures(fit, None, times)[:, 1:], curve.conf_int(times), atol=5e-4)
    assert_allclose(figures(fit, None, shares, "quantile")[:, 1:], curve.quantile_conf_int(shares))
    means = figures(fit, None, [24, 40], "restricted-mean")
    assert_allclose(means[:, 1:], curve.restricted_mean_conf_int([24, 40]), rtol=1e-5)


def test_strata_with_delayed_entry_have_the_npmles_limits():
    data = interval_sample(400, "grid", seed=3).assign(entry=np.arange(400) % 4 / 3)
    data = data.query("left >= entry")
    response = "Truncated(Interval(left, right), lower=entry)"
    fit = Cox.from_formula(f"{response} ~ strata(x5)", data).fit()
    curve = lr.NPMLE.from_formula(f"{response} ~ x5", data).fit()
    new, times = {"x5": [0, 1]}, [0.9, 2, 3.5]
    assert_allclose(figures(fit, new, times)[:, 1:], curve.conf_int(times), atol=2e-3)
    means = figures(fit, new, 3, "restricted-mean")
    assert_allclose(means[:, 1:], curve.restricted_mean_conf_int(3), rtol=1e-4)


@pytest.mark.parametrize(("model", "design"), [*zip([Cox, Odds, Odds, Cox], DESIGNS, strict=True)])
def test_limits_lie_where_the_likelihood_ratio_of_a_whole_refit_is_critical(model, design):
    data = interval_sample(400, design, seed=2)
    fit = model.from_formula(f"Interval(left, right) ~ {COVARIATES}", data).fit()
    row = pd.DataFrame({"x1": [1.0], "x2": 1.5, "x3": -1.0, "x4": 1.0, "x5": 0})
    for limit in figures(fit, row, 2.5)[0, 1:]:
        assert exact_root(fit, data, row, 2.5, limit) == pytest.approx(Z, abs=0.15)


def test_the_full_likelihoods_restricted_mean_is_near_the_partials():
    data = interval_sample(600, "partly_exact", seed=5).query("left == right or right > 100")
    model = Cox.from_formula(f"Interval(left, right) ~ {COVARIATES}", data)
    row = data.iloc[:1].assign(x1=2.0)
    full, partial = (model.fit(method=method) for method in ("full", "partial"))
    found = [figures(fit, row, 3, "restricted-mean")[0] for fit in (full, partial)]
    assert found[0][2] - found[0][1] == pytest.approx(found[1][2] - found[1][1], rel=0.06)


@pytest.mark.parametrize("options", [{}, {"baseline": "weibull"}], ids=str)
@pytest.mark.parametrize(("what", "at"), [("survival", 24), ("restricted-mean", 30)])
def test_copies_add_information_as_weights_and_none_within_a_cluster(what, at, options, cosmesis):
    data = cosmesis.assign(id=range(len(cosmesis)), w=3)
    copies = pd.concat([data] * 3, ignore_index=True)

    def found(formula, rows, **more):
        return figures(Cox.from_formula(formula, rows, **options, **more).fit(), ARMS, at, what)

    assert_allclose(found(COSMESIS, data, weights="w"), found(COSMESIS, copies), rtol=1e-3)
    clustered = f"{COSMESIS} + cluster(id)"
    assert_allclose(found(clustered, copies), found(clustered, data), rtol=2e-3)


# Smooth baselines


def test_an_exponential_fit_has_its_closed_forms():
    data = pd.DataFrame({"t": np.arange(1.0, 31), "event": np.arange(30) % 3 > 0})
    fit = Cox.from_formula("Surv(t, event) ~ 1", data, baseline="exponential").fit()
    rates = 20 / data.t.sum() * np.exp(np.array([0, -Z, Z]) / np.sqrt(20))
    assert_allclose(figures(fit, None, 7, "hazard")[0], rates, rtol=1e-6)
    assert_allclose(figures(fit, None, 7)[0], np.exp(-7 * rates[[0, 2, 1]]), rtol=1e-6)
    assert_allclose(figures(fit, None, 0.5, "quantile")[0], np.log(2) / rates[[0, 2, 1]], rtol=1e-6)
    mean = -np.expm1(-25 * rates[0]) / rates[0]
    error = (mean - 25 * np.exp(-25 * rates[0])) / np.sqrt(20)
    logits = special.logit(mean / 25) + np.array([0, -Z, Z]) * error / (mean * (1 - mean / 25))
    found = figures(fit, None, 25, "restricted-mean")[0]
    assert_allclose(found, 25 * special.expit(logits), rtol=1e-6)


@pytest.mark.parametrize("distribution", ["weibull", "lognormal", "loglogistic"])
def test_aft_quantiles_have_the_limits_of_survreg(distribution, homes):
    formula = "Surv(year, death) ~ x + gender"
    fit = AFT.from_formula(formula, homes, distribution=distribution).fit()
    expected = from_r("regression")["predict.survreg"][distribution]
    logs, errors = np.array([expected["logs"], expected["errors"]])[..., None]
    found = np.log(figures(fit, RESIDENT, [0.1, 0.5], "quantile"))
    assert_allclose(found, logs + errors * [0, -Z, Z], atol=1e-6)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Cox, {"baseline": "spline", "df": 3}),
        (Odds, {"baseline": "spline", "df": 2}),
        (Cox, {"baseline": "piecewise"}),
        (Odds, {"baseline": "weibull"}),
        (AFT, {"distribution": "lognormal"}),
    ],
)
def test_the_four_quantities_describe_one_curve(model, options, cosmesis):
    fit = model.from_formula(COSMESIS, cosmesis, **options).fit()
    row = ARMS[1:]
    times = np.linspace(0, 40, 8001)
    curve = fit.predict_survival(row, times).to_numpy()[0]
    area = integrate.simpson(curve, x=times)
    assert figures(fit, row, 40, "restricted-mean")[0, 0] == pytest.approx(area, rel=1e-6)
    before, after = figures(fit, row, [20.3 - 1e-4, 20.3 + 1e-4])[:, 0]
    hazard = figures(fit, row, 20.3, "hazard")[0, 0]
    assert hazard == pytest.approx(np.log(before / after) / 2e-4, rel=1e-6)
    at_quantiles = figures(fit, row, figures(fit, row, 0.4, "quantile")[0]).diagonal()
    has_knots = options.get("baseline") in ("spline", "piecewise")
    assert_allclose(at_quantiles, 0.6, rtol=1e-6 if has_knots else 0.03)


def test_default_knots_get_an_allowance_that_chosen_ones_do_not():
    """This hazard turns up too sharply for the default knots."""
    data = sample(500, "partly_exact", "bathtub", 0)
    row, t = data[:1] * 0, 5.7
    formula = f"Interval(left, right) ~ {COVARIATES}"
    default = Cox.from_formula(formula, data, baseline="spline").fit()
    df = round((default.aic + 2 * default.llf) / 2) - default.df_model - 1
    chosen = [Cox.from_formula(formula, data, baseline="spline", df=k).fit() for k in (df, df + 2)]
    plain, finer, allowed = (figures(fit, row, t, "hazard")[0] for fit in (*chosen, default))
    assert allowed[0] == plain[0] and allowed[1] == min(plain[1], finer[1])
    assert plain[2] < allowed[2] == pytest.approx(min(finer[2], 2 * plain[2] - plain[0]))


def test_bias_reduction_takes_the_exact_cutoff_below_a_chance_from_few_events():
    data = pd.DataFrame({"t": np.arange(1.0, 31), "event": np.arange(30) % 15 == 0})
    model = Cox.from_formula("Surv(t, event) ~ 1", data, baseline="exponential")
    estimate, above, below = np.log(-np.log(figures(model.fit(bias_reduction=True), None, 7)[0]))
    assert (estimate - below) / (above - estimate) == pytest.approx(np.sqrt(2 * np.log(40)) / Z)


def test_the_spline_agrees_with_rstpm2_on_the_rectal_trial(reference):
    data = pd.read_csv(reference / "data" / "rectal_trial.csv")
    fit = Cox.from_formula("Interval(left, right) ~ arm", data, baseline="spline").fit()
    expected = from_r("reference_data")["rectal_trial"]["spline"]["survival at 1000"]
    assert_allclose(figures(fit, {"arm": [0]}, 1000)[0], expected, atol=5e-3)


def test_the_spline_has_the_limits_of_rstpm2_at_the_same_knots(partly_exact):
    expected = from_r("interval_regression")["spline"]
    formula = "Interval(left, right) ~ x1 + x5"
    fit = Cox.from_formula(formula, partly_exact, baseline="spline", knots=expected["knots"]).fit()
    found = figures(fit, {"x1": [0.5], "x5": [1]}, expected["times"])
    assert_allclose(found, expected["survival"], atol=1e-5)


@pytest.mark.parametrize(
    ("what", "at"), [("survival", 90), ("hazard", 90), ("quantile", 0.99), ("restricted-mean", 90)]
)
def test_extrapolation_is_flagged(what, at, cosmesis):
    fit = Cox.from_formula(COSMESIS, cosmesis, baseline="weibull").fit()
    with pytest.warns(lr.DataWarning, match="extrapolates beyond follow-up, which ends at 60"):
        fit.get_prediction(ARMS, at, what)


# All baselines


@settings(max_examples=8, phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    design=st.sampled_from(DESIGNS),
    baseline=st.sampled_from(["npmle", "spline", "weibull"]),
    model=st.sampled_from([Cox, Odds]),
    unit=st.sampled_from([1e-6, 1e7]),
)
def test_limits_hold_the_estimate_and_ignore_the_unit(seed, design, baseline, model, unit):
    data = interval_sample(80, design, seed)
    scaled = data.assign(left=data.left * unit, right=data.right * unit)
    formula = "Interval(left, right) ~ x1 + strata(x5)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.DataWarning)
        warnings.simplefilter("ignore", lr.ApproximationWarning)
        fit, other = (
            model.from_formula(formula, d, baseline=baseline).fit() for d in (data, scaled)
        )
        for what, at, at_power, power in [
            ("survival", 1.5, 1, 0),
            ("quantile", 0.4, 0, 1),
            ("restricted-mean", 3, 1, 1),
        ]:
            estimate, lower, upper = found = figures(fit, data[:1], at, what)[0]
            assert 0 <= lower <= estimate <= upper and lower < upper
            again = figures(other, data[:1], at * unit**at_power, what)[0]
            assert_allclose(again, found * unit**power, rtol=2e-3)


@pytest.mark.parametrize("baseline", ["npmle", "spline"])
def test_the_frame_is_long_and_takes_durations(baseline, cosmesis):
    days = {
        end: pd.to_timedelta(cosmesis[end].replace(np.inf, np.nan), "D")
        for end in ("left", "right")
    }
    fit = Cox.from_formula(COSMESIS, cosmesis.assign(**days), baseline=baseline).fit()
    new, at = ARMS.set_axis(["b", "a"]), pd.to_timedelta([24, 12], "D")
    frame = fit.get_prediction(new, at)
    assert list(frame) == ["row", "at", *FIGURES]
    assert list(frame["row"]) == ["b", "b", "a", "a"] and list(frame["at"]) == [*at, *at]
    assert_allclose(frame["estimate"], fit.predict_survival(new, at).to_numpy().ravel())
    narrow = fit.get_prediction(new, at, alpha=0.5)
    assert (narrow["lower"] > frame["lower"]).all() and (narrow["upper"] < frame["upper"]).all()
    assert fit.get_prediction(new[:0], at).empty and fit.get_prediction(new, []).empty


def test_dates_have_survival_but_no_restricted_mean(homes):
    start = pd.Timestamp("2001-01-01")
    dated = homes.assign(day=start + pd.to_timedelta(homes.year, "D"))
    fit = Cox.from_formula("Surv(day, death) ~ x + gender", dated).fit()
    at = start + pd.to_timedelta([75, 85, 95], "D")
    assert_allclose(figures(fit, RESIDENT, at), SURVFIT["efron"]["survival"], atol=2e-7)
    with pytest.raises(ValueError, match="which dates lack"):
        fit.get_prediction(RESIDENT, at, "restricted-mean")


@pytest.mark.parametrize(
    ("at", "options", "message"),
    [
        (12, {"what": "hazard"}, "a step baseline has no hazard.*baseline='spline'"),
        (12, {"what": "mean"}, "choose from 'survival', 'hazard'"),
        (12, {"what": "quantile"}, "strictly between 0 and 1"),
        (0, {"what": "restricted-mean"}, "positive, finite times"),
        (np.nan, {}, "must not be missing"),
        (12, {"alpha": 5}, "alpha must lie"),
        (np.linspace(1, 40, 60_000), {}, "would refit 120,000,000 rows.*past the limit"),
    ],
)
def test_refusals(at, options, message, cosmesis):
    fit = Cox.from_formula(COSMESIS, cosmesis).fit()
    with pytest.raises(ValueError, match=message):
        fit.get_prediction(ARMS, at, **options)


@pytest.mark.filterwarnings("ignore:separation")
def test_a_fit_without_a_maximum_says_so():
    data = pd.DataFrame({"t": np.arange(1.0, 21), "x": np.arange(20) < 10})
    fit = Cox.from_formula("t ~ x", data).fit()
    with pytest.warns(ConvergenceWarning, match="predictions and their limits may mean nothing"):
        fit.get_prediction({"x": [False]}, 5)
