import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from oracles import COSMESIS, candidate_points, from_r, intervals, membership
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import latentrank as lr

METHODS = ["auto", "newton", "em", "icm", "emicm"]


def check_optimal(fit, left, right, weights):
    """The Kuhn-Tucker conditions, over points that owe nothing to the antichains."""
    inside = fit.support.right.where(np.isfinite(fit.support.right), 1e9).to_numpy()
    chance = membership(left, right, inside) @ fit.support.mass.to_numpy()
    assert fit.converged
    assert fit.support.mass.sum() == pytest.approx(1)
    assert fit.llf == pytest.approx(weights @ np.log(chance), abs=1e-8)
    assert (
        (weights / chance) @ membership(left, right, candidate_points(left, right))
    ).max() <= weights.sum() * (1 + 1e-7)


@pytest.mark.parametrize("method", ["auto", "newton", "icm", "emicm"])
@given(ends=intervals(most=25))
def test_any_mix_of_rows_is_maximised(method, ends):
    weights = 0.5 + np.arange(len(ends[0])) % 3
    check_optimal(lr.NPMLE(lr.Interval(*ends), weights=weights).fit(method=method), *ends, weights)


@pytest.mark.parametrize("method", METHODS)
def test_cosmesis_equals_icenreg(cosmesis, method):
    fit = lr.NPMLE.from_formula("Interval(left, right) ~ 1", cosmesis).fit(method=method)
    assert fit.llf == pytest.approx(from_r("curves")["cosmesis llf"], abs=1e-7)
    assert fit.kkt_gap <= 1e-8
    assert len(fit.support) == 12


@pytest.mark.parametrize("method", METHODS)
def test_wellner_and_zhans_example(method):
    fit = lr.NPMLE(lr.Interval([1, 2, 0, 0], [1, np.inf, 3, 4])).fit(method=method)
    assert_allclose(fit.support, [[1, 1, 0.5], [2, 3, 0.5]])


def test_current_status_closed_form(rng):
    seen = rng.random(300).round(2) + 0.01
    failed = rng.random(300) < seen
    left, right = np.where(failed, 0, seen), np.where(failed, seen, np.inf)
    fit = lr.NPMLE(lr.Interval(left, right)).fit()
    assert "isotonic closed form" in str(fit.summary())
    check_optimal(fit, left, right, np.ones(300))


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_kaplan_meier_and_greenwood_equal_scipy(rng, method):
    time, event = rng.integers(0, 30, 120), rng.random(120) < 0.7
    event[time == time.max()] = False
    fit = lr.NPMLE(lr.Surv(time, event)).fit(method=method, tol=1e-12)
    expected, at = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf, np.arange(1, 29)
    assert_allclose(fit.survival_function(at), expected.evaluate(at), atol=1e-10)
    band = expected.confidence_interval(method="log-log")
    assert_allclose(
        fit.conf_int(at), np.c_[band.low.evaluate(at), band.high.evaluate(at)], atol=1e-7
    )


def test_against_lifelines(rng, cosmesis):
    lifelines = pytest.importorskip("lifelines")
    time, event = rng.integers(1, 30, 120), rng.random(120) < 0.7
    fit, expected = (
        lr.NPMLE(lr.Surv(time, event)).fit(),
        lifelines.KaplanMeierFitter().fit(time, event),
    )
    at = expected.timeline
    assert_allclose(fit.survival_function(at), expected.survival_function_.iloc[:, 0], atol=1e-12)
    wald = fit.conf_int(at, method="wald")
    assert_allclose(wald, expected.confidence_interval_, atol=1e-10)
    inside = expected.survival_function_.iloc[:, 0].between(0, 1, "neither")
    assert_allclose(fit.conf_int(at)[inside], wald[inside])
    assert fit.quantile() == expected.median_survival_time_
    assert fit.restricted_mean(20) == pytest.approx(
        lifelines.utils.restricted_mean_survival_time(expected, 20)
    )
    converted = fit.to_lifelines()
    assert_allclose(converted.predict(at), expected.predict(at), atol=1e-12)
    assert_allclose(
        converted.confidence_interval_[inside], expected.confidence_interval_[inside], atol=1e-10
    )
    groups = lr.NPMLE.from_formula(COSMESIS, cosmesis).fit()
    assert_allclose(
        groups.to_lifelines()["Rad"].predict([10, 30]), groups.survival_function([10, 30])["Rad"]
    )


@pytest.mark.filterwarnings("ignore:.*beyond follow-up")
def test_conventions_worked_by_hand():
    fit = lr.NPMLE(lr.Interval([0, 4, 6, 8], [2, 4, 8, np.inf])).fit()
    at = [0, 1, 2, 4, 6, 7, 8, 9]
    expected = {
        "right": [1, 1, 0.75, 0.5, 0.5, 0.5, 0.25, 0.25],
        "left": [1, 0.75, 0.75, 0.5, 0.5, 0.25, 0.25, 0],
        "linear": [1, 0.875, 0.75, 0.5, 0.5, 0.375, 0.25, 0.25],
        "undefined": [1, np.nan, 0.75, 0.5, 0.5, np.nan, 0.25, np.nan],
    }
    for convention, values in expected.items():
        assert_allclose(fit.survival_function(at, convention=convention), values)
    assert_allclose(fit.survival_bounds(at), np.c_[expected["left"], expected["right"]])
    assert fit.quantile([0.125, 0.5, 0.9], convention="right").tolist() == [2, 4, np.inf]
    assert fit.quantile([0.125, 0.5, 0.9], convention="left").tolist() == [0, 4, 8]
    assert fit.quantile(0.125, convention="linear") == 1
    means = [fit.restricted_mean(10, convention=c) for c in ("left", "linear", "right")]
    assert_allclose(means, [18 / 4, 22 / 4, 24 / 4])


def test_groups_are_separate_fits(cosmesis):
    fit = lr.NPMLE.from_formula(COSMESIS, cosmesis).fit()
    parts = {
        g: lr.NPMLE(lr.Interval(d.left, d.right)).fit() for g, d in cosmesis.groupby("treatment")
    }
    assert fit.llf == pytest.approx(sum(part.llf for part in parts.values()))
    assert_allclose(fit.support.query("treatment == 'Rad'").mass, parts["Rad"].support.mass)
    assert_allclose(fit.conf_int([20]).loc["RadChem"], parts["RadChem"].conf_int([20]))
    assert fit.quantile(0.2)["Rad"] == parts["Rad"].quantile(0.2)


@pytest.mark.parametrize(
    ("left", "right", "support", "note"),
    [
        ([0, 1, 2], [5, 4, 3], [[2, 3, 1]], "all rows overlap"),
        ([1], [2], [[1, 2, 1]], "all rows overlap"),
        ([1, 3], [None, None], [[3, np.inf, 1]], "no events"),
        ([2, 2, 0], [2, 5, 2], [[2, 2, 2 / 3], [2, 5, 1 / 3]], None),
        ([0, 0], [0, 3], [[0, 0, 0.5], [0, 3, 0.5]], None),
        ([-5, None, -1], [-3, -4, 2], [[-5, -4, 2 / 3], [-1, 2, 1 / 3]], None),
        ([0, 0.3], [0.1 + 0.2, 1], [[0, 0.3, 0.5], [0.3, 1, 0.5]], "differed only by rounding"),
        ([0.1 + 0.2], [0.3], [[0.3, 0.3, 1]], "all rows overlap"),
    ],
)
def test_hard_cases(left, right, support, note):
    fit = lr.NPMLE(lr.Interval(left, right)).fit()
    assert_allclose(fit.support, support)
    summary = " ".join(str(fit.summary()).split())
    notes = ["all rows overlap", "no events", "differed only by rounding"]
    assert [words for words in notes if words in summary] == ([note] if note else [])


def test_zero_weights_drop_rows():
    frame = pd.DataFrame({"t": [1, 2, 3], "w": [2, 0, 1]})
    fit = lr.NPMLE.from_formula("t ~ 1", frame, weights="w").fit()
    assert_allclose(fit.support, [[1, 1, 2 / 3], [3, 3, 1 / 3]])
    assert "1 with zero weight" in str(fit.summary())


def test_stopping_early_warns(cosmesis):
    with pytest.warns(ConvergenceWarning, match="NOT converged"):
        fit = lr.NPMLE.from_formula(COSMESIS, cosmesis).fit(method="em", maxiter=5)
    assert not fit.converged
    assert fit.kkt_gap > 1e-4


def test_answers_beyond_follow_up_give_the_range_that_the_data_allow():
    fit = lr.NPMLE(lr.Surv([2, 4, 5, 7, 9, 12], [1, 0, 1, 0, 0, 0])).fit()
    with pytest.warns(lr.DataWarning, match="ends at 12: the data allow 8.88 to 38.9"):
        assert fit.restricted_mean(60) == pytest.approx(38.875)
    with pytest.warns(lr.DataWarning, match="at 13 .* allow 0 to 0.625, and leave 1 more"):
        fit.survival_function([5, 13, 60], convention="linear")
    with pytest.warns(lr.DataWarning, match="0.5 quantile .* allow 12 to inf"):
        assert fit.quantile() == np.inf
    # Nothing below warns: it lies inside follow-up, or is asked for as a bound or a range.
    fit.survival_function()
    fit.summary()
    assert fit.restricted_mean(12) == fit.restricted_mean(60, convention="left")
    lower, upper = fit.restricted_mean_conf_int(60).iloc[0]
    assert lower < 8.875 < 38.875 < upper
    assert lr.NPMLE([1, 2, 3]).fit().restricted_mean(60) == pytest.approx(2)


ENTRY = np.array([50, 51, 58, 59, 60, 61, 62, 60])
EXIT = np.array([54, 56, 70, 72, 75, 80, 85, 66])
DIED = np.array([1, 0, 1, 0, 1, 1, 0, 1]) == 1


@pytest.mark.parametrize("method", METHODS)
def test_a_gap_in_the_risk_set_is_carried_across_as_in_r(method):
    model = lr.NPMLE(lr.Surv(ENTRY, EXIT, DIED))
    with pytest.warns(lr.DataWarning, match=r"nobody is at risk from 56 to 58\..*start=58"):
        fit = model.fit(method=method)
    assert_allclose(fit.survival_function([55, 60, 70]), [1 / 2, 1 / 2, 1 / 3], atol=1e-6)
    assert not fit.identified
    assert_allclose(fit.conf_int([60]), [from_r("curves")["limits after a gap"]], atol=1e-5)
    assert fit.conf_int([60], method="likelihood-ratio").lower.item() == 0
    later = model.fit(method=method, start=58)
    assert later.converged
    assert later.survival_function([70]).item() == pytest.approx(2 / 3, abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_gap_is_carried_across_in_reversed_time(method):
    values = lr.Interval(np.where(DIED, -EXIT, -np.inf), -EXIT)
    with pytest.warns(lr.DataWarning, match="nobody is at risk from -58 to -56"):
        fit = lr.NPMLE(lr.Truncated(values, upper=-ENTRY)).fit(method=method)
    assert_allclose(fit.survival_function([-55, -60, -70.5]), [1 / 2, 1 / 2, 2 / 3], atol=1e-6)


def test_a_gap_among_intervals():
    values = lr.Interval([1, 2, 4, 7, 8, 7.5, 10], [3, 3.5, None, 9, 11, None, None])
    with pytest.warns(lr.DataWarning, match="nobody is at risk from 4 to 6"):
        fit = lr.NPMLE(lr.Truncated(values, lower=[0, 0, 0, 6, 6, 6, 6])).fit()
    assert_allclose(fit.survival_bounds([4, 6.5, 9.5]), [[1 / 3] * 2, [1 / 3] * 2, [1 / 6] * 2])


def test_the_better_of_two_maxima_is_found_and_called_local():
    n, inf = None, np.inf
    left = [3.8, n, 6.7, n, n, 2.5, n, 1.4, 0.7, 4.5, n, n]
    left += [n, 1.5, 0.6, 7.1, 2.6, n, 6.5, n, 13.1, 3.5, 4, 5.4]
    right = [3.8, 3.1, 6.7, 0.7, 2, inf, 3.1, inf, 1.4, 6.5, 5.8, 3.3]
    right += [0.7, 1.5, 2, 7.1, inf, 0.6, inf, 9.9, 13.1, 3.5, 4.8, 5.4]
    lower = np.array([2, 6, 3, 3, 7, 9, 1, 4, 3, 1, 2, 3, 3, 9, 6, 8, 7, 2, 7, 7, 8, 3, 1, 8]) / 10
    upper = [13.3, 6.6, 9.8, 1.9, 8, 9, 8.9, 2.1, 1.9, 10.3, 9.6, 6.2]
    upper += [5.5, 10.4, 12.1, 11.5, 12.5, 0.8, 7, 10.4, 13.5, 9.5, 24.3, 15.2]
    model = lr.NPMLE(lr.Truncated(lr.Interval(left, right), lower, upper, closed="right"))
    for method in ("auto", "newton", "em"):
        fit = model.fit(method=method)
        assert fit.llf == pytest.approx(-30.4716, abs=1e-4)
        assert "only known to be a local maximum" in " ".join(str(fit.summary()).split())
    assert "local" not in str(lr.NPMLE(lr.Truncated([3, 4, 5], 2, [6, 5, 7])).fit().summary())


def test_start_divides_by_survival_there(cosmesis):
    model = lr.NPMLE.from_formula("Interval(left, right) ~ 1", cosmesis)
    whole, later = model.fit(), model.fit(start=13)
    at = [14, 20, 31, 40]
    expected = whole.survival_function(at) / whole.survival_function([13]).item()
    assert_allclose(later.survival_function(at), expected, atol=1e-7)
    assert later.support.mass.sum() == pytest.approx(1)
    assert later.conf_int([5, 13]).to_numpy().tolist() == [[1, 1], [1, 1]]
    assert "Given survival to: 13" in " ".join(str(later.summary()).split())
    with pytest.warns(lr.DataWarning, match="inside a support interval .* from 11 to 12"):
        assert model.fit(start=11.5).support.left[0] == 11.5


@pytest.mark.parametrize(
    ("start", "message"),
    [(99, "no row that is known to survive"), ([1, 2], "one finite"), (np.nan, "missing")],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(ValueError, match=message):
        lr.NPMLE([1, 2, 3]).fit(start=start)


@pytest.mark.parametrize("delayed", [False, True])
def test_lifelines_gets_the_real_rows(rng, delayed):
    lifelines = pytest.importorskip("lifelines")
    time, event = rng.integers(5, 30, 80), rng.random(80) < 0.6
    entry = rng.integers(0, 5, 80) if delayed else None
    response = lr.Surv(entry, time, event) if delayed else lr.Surv(time, event)
    ours = lr.NPMLE(response).fit().to_lifelines()
    theirs = lifelines.KaplanMeierFitter().fit(time, event, entry=entry)
    assert_allclose(ours.event_table, theirs.event_table)
    assert_allclose(ours.survival_function_, theirs.survival_function_, atol=1e-12)
    assert ours.durations.tolist() == time.tolist()
    assert ours.event_observed.tolist() == event.tolist()


def test_lifelines_rows_of_interval_data_warn(cosmesis):
    pytest.importorskip("lifelines")
    fitter = lr.NPMLE.from_formula(COSMESIS, cosmesis).fit().to_lifelines()["Rad"]
    stored = pickle.dumps(fitter)
    assert b"latentrank.survival._lifelines" in stored  # As earlier releases named its class.
    fitter = pickle.loads(stored)
    assert "Rad" in repr(fitter)
    assert fitter.plot_survival_function().has_data()
    assert (np.diff(fitter.confidence_interval_, axis=0) <= 0).all()
    with pytest.warns(lr.DataWarning, match="counts and tests are wrong"):
        assert len(fitter.event_table)
