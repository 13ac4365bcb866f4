"""Confidence limits of the NPMLE, against brute force, closed forms and R's survfit."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import COSMESIS, candidate_points, censored_sample, from_r, intervals, membership
from scipy import optimize, special, stats
from statsmodels.tools.sm_exceptions import ModelWarning
from stored_cases import fixtures

import latentrank as lr

Z = stats.norm.ppf(0.975)


def cutoff(expected):
    """The deviance at a 95% limit beyond which `expected` rows lie."""
    exact = 2 * np.log(40)
    return (Z + (np.sqrt(exact) - Z) * min(exact / 2 / expected, 1)) ** 2


def constrained_maximum(inside, seen, constraint):
    """By a general optimiser, over masses that sum to 1 and have `constraint @ mass == 0`."""

    def loss(mass):
        own, window = inside @ mass + 1e-300, seen @ mass + 1e-300
        return -np.log(own / window).sum(), (1 / window) @ seen - (1 / own) @ inside

    size = inside.shape[1]
    linear = optimize.LinearConstraint([np.ones(size), constraint], [1, 0], [1, 0])
    options = {"ftol": 1e-12, "maxiter": 1000}
    start, bounds = np.full(size, 1 / size), [(1e-12, 1)] * size
    found = optimize.minimize(
        loss, start, method="SLSQP", jac=True, bounds=bounds, constraints=linear, options=options
    )
    return -found.fun


@pytest.mark.parametrize("kind", ["plain", "start", "delayed entry"])
def test_the_deviance_at_each_limit_is_the_cutoff(rng, kind):
    left = rng.integers(0, 8, 40).astype(float)
    right = left + rng.choice([0, 1, 2, 3, np.inf], 40)
    entry = np.where(rng.random(40) < 0.5, -1, left - 1.5)
    start = 1.0 if kind == "start" else None
    points = candidate_points(left, right, entry, [2.25, 4, 6.75])
    inside, seen = membership(left, right, points), np.ones((40, len(points)))
    response = lr.Interval(left, right)
    if kind == "delayed entry":
        response = lr.Truncated(response, lower=entry)
        seen = (points > entry[:, None]) * inside.any(axis=0) * 1.0
    fit = lr.NPMLE(response).fit(start=start)
    n = fit.summary_frame().n.item()
    best = lr.NPMLE(response).fit().llf
    for time, limits in fit.conf_int([2.25, 4, 6.75]).iterrows():
        for limit, expected in zip(limits, n * np.array([1, -1]) * ([1, 0] - limits), strict=True):
            constraint = (points > time) - limit * (points > (start or -np.inf))
            held = inside.any(axis=0) | (kind != "delayed entry")
            found = constrained_maximum(inside[:, held], seen[:, held], constraint[held])
            assert 2 * (best - found) == pytest.approx(cutoff(expected), abs=0.01)


def test_large_current_status_data_against_the_constrained_isotonic_fit(rng):
    seen = np.sort(rng.random(30_000))
    failed = rng.random(30_000) < seen
    fit = lr.NPMLE(lr.Interval(np.where(failed, 0, seen), np.where(failed, seen, np.inf))).fit()
    for time, (lower, upper) in fit.conf_int([0.03, 0.3, 0.5, 0.9]).iterrows():
        early = optimize.isotonic_regression(failed[seen <= time]).x
        late = optimize.isotonic_regression(failed[seen > time]).x
        for limit, expected in ((lower, 1 - lower), (upper, upper)):
            held = np.r_[early.clip(max=1 - limit), late.clip(min=1 - limit)]
            llf = np.log(np.where(failed, held, 1 - held)).sum()
            assert 2 * (fit.llf - llf) == pytest.approx(cutoff(30_000 * expected), abs=0.01)


@pytest.mark.parametrize("exact_share", [0, 0.3])
def test_the_smaller_problem_agrees_with_a_refit_of_all_rows(rng, exact_share):
    """One more row, of the right weight, holds the whole sample's curve at a limit."""
    data = censored_sample(5000, rng, (0, 0))
    exact = (rng.random(5000) < exact_share) & np.isfinite(data.right)
    left, right = np.where(exact, data.time, data.left), np.where(exact, data.time, data.right)
    fit = lr.NPMLE(lr.Interval(left, right)).fit()
    upper = fit.conf_int([1.5]).upper.item()
    response = lr.Interval(np.r_[left, 1.5], np.r_[right, np.inf])

    def refit(weight):
        tilted = lr.NPMLE(response, weights=np.r_[np.ones(5000), weight]).fit()
        survival = tilted.survival_function([1.5]).item()
        return survival, tilted.llf - weight * np.log(survival)

    weight = optimize.brentq(lambda w: refit(w)[0] - upper, 1e-3, 500, rtol=1e-4)
    assert 2 * (fit.llf - refit(weight)[1]) == pytest.approx(cutoff(5000 * upper), rel=0.03)


def test_exact_values_have_binomial_limits_where_they_are_interpolated():
    n = 20_000
    events = np.r_[1, 2, 7, np.arange(50, n, 997)]
    limits = lr.NPMLE(np.arange(1, n + 1)).fit().conf_int(events, method="likelihood-ratio")
    for side, expected in (("lower", 1 - limits.lower), ("upper", limits.upper)):
        alive = n * limits[side].to_numpy()
        deviance = 2 * (special.rel_entr(events, n - alive) + special.rel_entr(n - events, alive))
        assert_allclose(deviance, [cutoff(n * share) for share in expected], rtol=0.01)


@pytest.mark.parametrize("method", ["auto", "likelihood-ratio"])
def test_the_ends_of_the_curve_have_clopper_and_pearsons_limits(method):
    limits = lr.NPMLE(np.arange(1, 21)).fit().conf_int([-1, 0, 0.5, 20, 30], method=method)
    edge = 0.025 ** (1 / 20)
    expected = [[1, 1], [1, 1], [edge, 1], [0, 1 - edge], [0, 1 - edge]]
    assert_allclose(limits, expected, atol=5e-4)


def test_wald_limits_at_many_times_are_those_at_one(rng):
    data = censored_sample(4000, rng, (0, 0))
    exact = rng.random(4000) < 0.5
    ends = np.where(exact, data.time, data.left), np.where(exact, data.time, data.right)
    fit = lr.NPMLE(lr.Interval(*ends)).fit()
    many = fit.conf_int(method="wald").iloc[50::100]
    assert_allclose(np.diff(many), np.diff(fit.conf_int(many.index, method="wald")), rtol=0.005)


@given(
    ends=intervals(most=12),
    kind=st.sampled_from(["plain", "weights", "clusters", "entry", "windows", "start"]),
)
def test_limits_fall_and_hold_the_estimate(ends, kind):
    left, right = ends
    rows = np.arange(len(left))
    response, options, start = lr.Interval(left, right), {}, None
    if kind == "weights":
        options["weights"] = 0.5 + rows % 3
    elif kind == "clusters" and len(rows) > 2:
        options["cluster"] = rows // 2
    elif kind in ("entry", "windows"):
        upper = right + rows % 4 if kind == "windows" else None
        response = lr.Truncated(response, left - 1 - rows % 3, upper)
    elif kind == "start" and left.max() > 1.5:
        start = 1.5
    at = np.arange(-1, 12, 0.5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        fit = lr.NPMLE(response, **options).fit(start=start)
        limits, bounds = fit.conf_int(at, method="likelihood-ratio"), fit.survival_bounds(at)
        default = fit.conf_int(at)
        earliest, latest = fit.quantile_conf_int(0.4).iloc[0]
    assert (np.diff(limits, axis=0) <= 0).all()
    for found in (limits, default):
        assert (found.lower <= bounds.lower + 1e-9).all()
        assert (found.upper >= bounds.upper - 1e-9).all()
        if kind in ("plain", "weights", "clusters"):
            assert (found.lower < found.upper)[at > 0].all()
    holding = (default.lower <= 0.6) & (default.upper >= 0.6)
    assert not holding[at < earliest].any()
    assert earliest <= fit.quantile(0.4, convention="right") <= latest


def test_quantile_limits_are_where_the_curves_limits_cross(cosmesis):
    fit = lr.NPMLE.from_formula("Interval(left, right) ~ 1", cosmesis).fit()
    at = np.arange(0, 60, 0.25)
    limits = fit.conf_int(at, alpha=0.1)
    for q, (earliest, latest) in fit.quantile_conf_int([0.1, 0.3, 0.5], alpha=0.1).iterrows():
        assert 0 <= at[limits.lower <= 1 - q].min() - earliest <= 0.25
        assert at[limits.upper <= 1 - q].min() == latest


def log_log(survival, errors):
    survival = np.array(survival)[:, None]
    return survival ** np.exp(Z * np.c_[errors] / special.entr(survival) * [1, -1])


@pytest.fixture
def lung(r_data):
    data = r_data("lung").dropna(subset="inst")
    return data.assign(w=0.5 + data.age % 7 / 4, entry=data.time * (data.age % 3) // 4)


@pytest.mark.parametrize(
    ("name", "formula", "weights", "start"),
    [
        ("plain", "Surv(time, status) ~ 1", None, None),
        ("weights", "Surv(time, status) ~ 1", "w", None),
        ("clusters", "Surv(time, status) ~ cluster(inst)", None, None),
        ("both, with entry", "Surv(entry, time, status) ~ cluster(inst)", "w", None),
        ("start", "Surv(time, status) ~ 1", None, 50),
    ],
)
def test_right_censored_data_equal_survfit(lung, name, formula, weights, start):
    fit = lr.NPMLE.from_formula(formula, lung, weights=weights).fit(start=start)
    survfit = from_r("curves")["lung"][name]
    limits, quartiles, mean = survfit["limits"], survfit["quartiles"], survfit["mean"]
    assert_allclose(fit.conf_int([100, 365, 700]).T.to_numpy().ravel(), limits, atol=1e-7)
    assert fit.quantile_conf_int([0.25, 0.5, 0.75]).T.to_numpy().ravel().tolist() == quartiles
    assert fit.restricted_mean(600) == pytest.approx(mean[0])
    if name in ("plain", "start"):
        expected = mean[0] + Z * mean[1] * np.array([-1, 1])
        assert_allclose(fit.restricted_mean_conf_int(600).iloc[0], expected)
    assert ("sandwich" in str(fit.summary())) == (name not in ("plain", "start"))


@pytest.mark.parametrize("kind", ["right-censored", "intervals", "start"])
def test_the_sandwich_is_the_sum_of_squared_derivatives_by_cluster(rng, kind):
    time = rng.integers(1, 9, 60)
    width = rng.choice([0, np.inf] if kind == "right-censored" else [0, 0, 1, 2, np.inf], 60)
    response, cluster = lr.Interval(time, time + width), np.arange(60) % 15
    weights, start = rng.uniform(0.5, 2, 60), 2 if kind == "start" else None

    def figures(scale):
        fit = lr.NPMLE(response, weights=weights * scale).fit(tol=1e-13, start=start)
        return np.r_[fit.survival_function([5]), fit.restricted_mean(7)]

    plain = figures(1)
    slopes = [(figures(1 + 1e-5 * (cluster == c)) - plain) / 1e-5 for c in range(15)]
    errors = np.linalg.norm(slopes, axis=0)
    fit = lr.NPMLE(response, weights=weights, cluster=cluster).fit(start=start)
    assert_allclose(fit.conf_int([5], method="wald"), log_log(plain[:1], errors[:1]), rtol=1e-4)
    if kind == "right-censored":
        width = np.diff(fit.restricted_mean_conf_int(7)).item()
        assert width == pytest.approx(2 * Z * errors[1], rel=1e-4)


def test_weights_and_clusters_count_information_rightly(cosmesis):
    def widths(data, formula="Interval(left, right) ~ 1", **options):
        fit = lr.NPMLE.from_formula(formula, data, **options).fit()
        return np.r_[np.diff(fit.conf_int([10, 20, 35])), np.diff(fit.restricted_mean_conf_int(30))]

    data = cosmesis.assign(id=range(94), four=4, small=0.01, large=1000.5)
    copies = pd.concat([data] * 4)
    assert_allclose(widths(data, weights="four"), widths(copies), rtol=1e-6)
    assert_allclose(widths(data, weights="small"), widths(data, weights="large"), rtol=1e-6)
    clustered = widths(copies, "Interval(left, right) ~ cluster(id)")
    assert_allclose(clustered, widths(data, weights="small"), rtol=0.01)
    assert_allclose(clustered, widths(data), rtol=0.06)


def test_too_few_clusters():
    with pytest.raises(ValueError, match="'b' a single cluster"):
        lr.NPMLE([1, 2, 3, 4], list("aabb"), cluster=[1, 2, 3, 3]).fit()
    with pytest.warns(lr.ApproximationWarning, match="only 2 clusters"):
        lr.NPMLE([1, 2, 3, 4], cluster=[1, 2, 1, 2]).fit()


def test_a_difference_of_means_is_the_two_sample_or_the_paired_one(rng):
    a = rng.uniform(1, 5, 40)
    b = a + rng.uniform(0, 1, 40)
    times, group = np.r_[a, b], np.repeat(["a", "b"], 40)
    for cluster, variance in ((None, a.var() + b.var()), (np.arange(80) % 40, (b - a).var())):
        found = lr.NPMLE(times, group, cluster=cluster).fit().compare("restricted-mean", 6)
        expected = (b - a).mean() + Z * np.sqrt(variance / 40) * np.array([0, -1, 1])
        assert_allclose(found.loc["b - a", 6], expected)


def test_compare_takes_every_pair_and_every_quantity(cosmesis):
    fit = lr.NPMLE.from_formula(COSMESIS, cosmesis).fit()
    found = fit.compare("survival", [12, 36]).loc["RadChem - Rad"]
    assert_allclose(found.estimate, np.diff(fit.survival_function([12, 36])).ravel())
    assert (found.upper < 0).tolist() == [False, True]
    assert fit.compare("quantile", 0.5).iloc[0].tolist()[:2] == [-20, -np.inf]
    three = lr.NPMLE(np.arange(30.0), np.arange(30) % 3).fit().compare("quantile", 0.5)
    assert three.estimate.droplevel("q").to_dict() == {"1 - 0": 1, "2 - 0": 2, "2 - 1": 1}
    with pytest.raises(ValueError, match="what='median' is not valid"):
        fit.compare("median", 0.5)
    with pytest.raises(ValueError, match="two groups"):
        lr.NPMLE([1, 2]).fit().compare("survival", 1)


def test_a_mean_without_events_has_an_interval_of_some_width():
    lower, upper = lr.NPMLE(np.arange(11, 31)).fit().restricted_mean_conf_int(10).iloc[0]
    assert_allclose([lower, upper], [10 * 0.025 ** (1 / 20), 10])


def test_early_times_of_current_status_data_are_covered(rng):
    at = np.array([0.15, 0.6, 4.7])
    truth, covered = np.exp(-((at / 3) ** 1.5)), []
    for _ in range(150):
        seen = rng.uniform(0, 5, 100)
        failed = 3 * rng.weibull(1.5, 100) < seen
        response = lr.Interval(np.where(failed, 0, seen), np.where(failed, seen, np.inf))
        lower, upper = lr.NPMLE(response).fit().conf_int(at).to_numpy().T
        covered.append((lower <= truth) & (truth <= upper))
    assert np.mean(covered, axis=0).min() >= 0.93


@pytest.mark.filterwarnings("ignore:.*does not exist")
@pytest.mark.parametrize("name", ["npmle", "npmle of dates", "kaplan-meier", "truncated npmle"])
def test_stored_results_have_the_limits_of_a_new_fit(name):
    stored = pickle.loads(fixtures(1)[f"{name} results"])
    fresh = stored.model.fit()
    assert_allclose(stored.conf_int(), fresh.conf_int(), atol=1e-5)
    assert_allclose(stored.quantile_conf_int(0.3), fresh.quantile_conf_int(0.3))
    assert_allclose(stored.restricted_mean_conf_int(3), fresh.restricted_mean_conf_int(3))
    assert stored.plot(ci=True, at_risk=True).texts
