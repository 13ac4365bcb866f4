import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ModelWarning

import latentrank as lr
from latentrank.survival.regression.estimators._random_strata import Parameters, RandomStrata

Cox, Odds = lr.IntervalCensoredCox, lr.IntervalCensoredOdds
FORMULA = "Interval(left, right) ~ x + strata(s)"
WARNING = "strata are too small"


def sample(strata, beta=0.7, *, model=Cox, visits=5, seed=0):
    """The baselines differ in level and shape, and x goes with the level."""
    rng = np.random.default_rng(seed)
    n, count = len(strata), strata.max() + 1
    level = np.log(rng.gamma(2, 0.5, count))[strata]
    shape = rng.uniform(1, 2.5, count)[strata]
    x = rng.normal(size=n) + level
    errors = np.log(rng.exponential(size=n)) if model is Cox else rng.logistic(size=n)
    time = 2 * np.exp((errors - beta * x - level) / shape)
    seen = rng.uniform(0, 6 / visits, (n, visits)).cumsum(axis=1)
    left = np.where(seen < time[:, None], seen, 0).max(axis=1)
    right = np.where(seen >= time[:, None], seen, np.inf).min(axis=1)
    return pd.DataFrame({"left": left, "right": right, "time": time, "x": x, "s": strata})


def blocks(n, size):
    return np.arange(n) // size


def fit_and_warning(data, formula=FORMULA, model=Cox, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        warnings.simplefilter("always", UserWarning)
        fit = model.from_formula(formula, data, **options).fit()
    return fit, "".join(str(each.message) for each in caught if WARNING in str(each.message))


def estimate(data, formula=FORMULA, model=Cox, **options):
    """The first coefficient and its error, with random strata."""
    fit, _ = fit_and_warning(data, formula, model, **options)
    lower, upper = fit.conf_int(method="random-strata").iloc[0]
    return (lower + upper) / 2, (upper - lower) / 2 / stats.norm.isf(0.025)


@pytest.mark.parametrize(
    ("strata", "beta", "visits", "warns"),
    [
        (blocks(400, 2), 0.0, 5, True),  # There is no bias, but the errors are too small.
        (blocks(1_000, 20), 0.7, 5, True),
        (blocks(1_000, 20), 0.0, 20, False),
        (blocks(20_000, 100), 0.7, 5, True),
        (blocks(1_500, 100), 0.7, 1, True),
        (blocks(1_500, 500), 0.7, 5, False),
        (np.maximum(blocks(6_000, 2) - 2_000, 0), 0.7, 5, True),
        (np.maximum(blocks(1_000, 2) - 495, 0), 0.7, 5, False),
    ],
)
def test_the_warning_follows_the_coverage(strata, beta, visits, warns):
    count = 8 if len(strata) > 2_000 else 60
    runs = [fit_and_warning(sample(strata, beta, visits=visits, seed=i)) for i in range(count)]
    z = np.array([(fit.params["x"] - beta) / fit.bse["x"] for fit, _ in runs])
    law = stats.norm(z.mean(), z.std(ddof=1))
    assert (law.cdf(1.96) - law.cdf(-1.96) < 0.9) == warns
    assert np.mean([bool(message) == warns for _, message in runs]) >= 0.9


def test_the_warning_gives_the_bias_and_the_summary_repeats_it():
    fit, message = fit_and_warning(sample(blocks(10_000, 10)))
    stated = float(message.split("roughly ")[1].split()[0])
    assert stated == pytest.approx((fit.params["x"] - 0.7) / fit.bse["x"], rel=0.25)
    assert "conf_int(method='random-strata')" in message
    assert "random-strata" in str(fit.summary()).replace("\n", "")


def test_right_censored_cox_is_sent_to_the_partial_likelihood():
    data = sample(blocks(1_000, 10))
    model = Cox(data.time, data.x, strata=data.s)
    with pytest.warns(lr.ApproximationWarning, match=r"fit\(method='partial'\)"):
        model.fit(method="full")
    fit = model.fit(method="partial")
    assert abs(fit.params["x"] - 0.7) < 2.5 * fit.bse["x"]


def test_strata_without_information_raise_no_warning():
    data = sample(blocks(1_000, 500))
    empty = pd.DataFrame({"left": 1.0, "right": np.inf, "x": data.x, "s": 2 + blocks(1_000, 2)})
    assert not fit_and_warning(pd.concat([data, empty], ignore_index=True))[1]


def test_the_warning_names_a_term_that_varies_only_in_small_strata():
    data = sample(np.maximum(blocks(3_000, 2) - 1_450, 0), beta=0.2)
    data["paired"] = (data.s > 0) * (data.index % 2)
    assert "'paired'" in fit_and_warning(data, FORMULA + " + paired")[1]


def test_weights_count_as_repeated_rows():
    data = sample(blocks(300, 3)).assign(w=1 + np.arange(300) % 4)
    repeated = data.loc[data.index.repeat(data.w)].reset_index(drop=True)
    assert fit_and_warning(data, weights="w")[1] == fit_and_warning(repeated)[1] != ""
    assert_allclose(estimate(data, weights="w"), estimate(repeated), rtol=2e-3)


@pytest.mark.parametrize("law", ["extreme", "logistic"])
def test_quadrature_and_scores_against_a_dense_grid(law, rng):
    stratum = np.array([0, 0, 1, 1, 1, 1, 1, 2])
    low = np.array([-np.inf, 0.2, -1, -0.3, 0.5, 0.99, -np.inf, 0.1])
    high = np.array([0.1, np.inf, 0, 0.4, np.inf, 1, -0.5, 0.6])
    z, offset, between = rng.normal(size=(8, 1)), rng.normal(size=8) / 3, rng.normal(size=(3, 1))
    power = np.array([1, 1, 2, 1, 1, 1, 3, 1.0])
    u, v = np.meshgrid(*2 * [np.linspace(-6, 6, 61)])
    prior = stats.norm.pdf(u) * stats.norm.pdf(v) * 0.2**2

    def by_grid(theta):
        beta, gamma, spread, tilt, stretch, log_slope = theta
        total = np.ones((3, *u.shape))
        for i, s in enumerate(stratum):
            shift = z[i] * beta + offset[i] + between[s] * gamma + spread * u
            links = [shift + np.exp(tilt * u + stretch * v + log_slope) * e[i] for e in (low, high)]
            cdf = stats.gumbel_l.cdf if law == "extreme" else special.expit
            total[s] *= (cdf(links[1]) - cdf(links[0])) ** power[i]
        return np.log((total * prior).sum(axis=(1, 2)))

    both = np.array([low, high])
    ends = np.where(np.isinf(both), 0, both)[..., None], np.where(np.isinf(both), both, 0)
    strata = RandomStrata(law, z, offset, power, stratum, *ends, np.array([0, 2, 7]), between)
    theta = np.array([0.5, -0.3, 0.8, 0.1, 0.3, 0.2])
    value, scores, _ = strata.evaluate(Parameters(*np.split(theta, [1, 2, 5])), np.zeros((2, 3)))
    assert value == pytest.approx(by_grid(theta).sum(), abs=2e-3)
    assert_allclose(scores, approx_fprime(theta, by_grid, centered=True), atol=0.02)


@pytest.mark.parametrize("model", [Cox, Odds])
@pytest.mark.parametrize(("size", "visits"), [(2, 5), (5, 1), (20, 5)])
def test_random_strata_remove_the_bias(model, size, visits):
    data = sample(blocks(4_000, size), 1.0, model=model, visits=visits, seed=size)
    fit, _ = fit_and_warning(data, model=model)
    value, error = estimate(data, model=model)
    assert abs(value - 1) < 2.5 * error
    assert fit.params["x"] - 1 > 2.5 * error


def test_random_strata_errors_match_the_spread():
    values, errors = np.transpose([estimate(sample(blocks(200, 4), seed=i)) for i in range(30)])
    z = (values - 0.7) / errors
    assert abs(z.mean()) < 0.5
    assert 0.7 < z.std() < 1.3


def test_exact_times_agree_with_the_partial_likelihood():
    data = sample(blocks(1_000, 25))
    partial = PHReg(data.time, data[["x"]], strata=data.s).fit()
    value, error = estimate(data.assign(left=data.time, right=data.time))
    assert value == pytest.approx(partial.params[0], abs=partial.bse[0])
    assert error == pytest.approx(partial.bse[0], rel=0.25)


def test_delayed_entry_is_honoured():
    data = sample(blocks(4_200, 6), 1.0)
    data["entry"] = np.random.default_rng(1).uniform(0, 2, len(data))
    data = data[data.time > data.entry]
    passed = np.floor(2 * (data.time - data.entry)).clip(upper=8)
    left = data.entry + passed / 2
    data = data.assign(left=left, right=np.where(passed < 8, left + 0.5, np.inf))
    value, error = estimate(data, "Truncated(Interval(left, right), lower=entry) ~ x + strata(s)")
    assert abs(value - 1) < 2.5 * error


def test_units_row_order_and_offsets():
    data = sample(blocks(300, 3))
    value, error = estimate(data)
    other = data.assign(left=data.left**3, right=data.right**3, x=5 - 100 * data.x)
    shuffled = other.sample(frac=1, random_state=0)
    assert_allclose(estimate(shuffled), [-value / 100, error / 100], rtol=2e-3)
    assert estimate(data.sample(frac=1, random_state=0)) == pytest.approx((value, error), rel=1e-6)
    moved = estimate(data, FORMULA + " + offset(0.5 * x)")
    assert_allclose(moved, [value - 0.5, error], atol=error / 20)


def test_clusters_of_copied_strata_add_no_information():
    data = sample(blocks(600, 3)).assign(c=lambda frame: frame.s)
    copies = pd.concat([data.assign(s=data.s + 200 * i) for i in range(4)], ignore_index=True)
    assert_allclose(estimate(copies, FORMULA + " + cluster(c)"), estimate(data), rtol=0.15)


@pytest.mark.parametrize(
    ("extra", "options", "reason"),
    [("", {"weights": "w"}, "not whole numbers"), (" + cluster(c)", {}, "fewer than 20 indep")],
)
def test_where_there_is_no_way_round_the_warning_says_so(extra, options, reason):
    data = sample(blocks(300, 3)).assign(w=0.5 + np.arange(300) % 2, c=np.arange(300) % 25)
    fit, message = fit_and_warning(data, FORMULA + extra, **options)
    assert reason in message
    assert "drop strata()" in message
    with pytest.raises(ValueError, match=reason):
        fit.conf_int(method="random-strata")


def test_random_strata_need_strata():
    fit, _ = fit_and_warning(sample(blocks(50, 5)), "Interval(left, right) ~ x")
    with pytest.raises(ValueError, match="fewer than two strata"):
        fit.conf_int(method="random-strata")


def test_separation_within_strata_is_reported():
    first = np.arange(40) % 2
    data = pd.DataFrame({"left": 1.0 - first, "right": 2.0 - first, "x": first, "s": blocks(40, 2)})
    fit, _ = fit_and_warning(data)
    with pytest.warns(ModelWarning, match="unreliable"):
        fit.conf_int(method="random-strata")


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(0, 4), st.sampled_from([0, 1, 2, np.inf])), min_size=4, max_size=12
    ),
    st.sampled_from([Cox, Odds]),
)
def test_tiny_samples_give_ordered_limits_or_a_clear_error(rows, model):
    left, width = np.transpose(rows)
    index = np.arange(len(rows))
    data = pd.DataFrame({"left": left, "right": left + width, "x": np.sin(index), "s": index % 2})
    try:
        fit, _ = fit_and_warning(data, model=model)
    except ValueError as error:
        assert "cannot be estimated" in str(error) or "say nothing" in str(error)
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        lower, upper = fit.conf_int(method="random-strata").iloc[0]
    assert lower < upper


def test_an_offset_that_holds_the_effect_does_not_hide_the_bias():
    data = sample(blocks(2_000, 20))
    whole, warning = fit_and_warning(data)
    rest, same = fit_and_warning(data, f"{FORMULA} + offset(0.7 * x)")
    assert rest.params["x"] == pytest.approx(whole.params["x"] - 0.7, abs=1e-5)
    assert warning
    assert same == warning
