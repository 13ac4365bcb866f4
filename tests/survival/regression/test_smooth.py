"""Spline and parametric baselines and accelerated failure times, against what shares no code."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import workloads
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import from_r
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import latentrank as lr
from latentrank.likelihood._curves import CurveModel

Cox, Odds, AFT = lr.IntervalCensoredCox, lr.IntervalCensoredOdds, lr.IntervalCensoredAFT
BASELINES = ["spline", "weibull", "exponential", "loglogistic", "piecewise"]
DISTRIBUTIONS = ["weibull", "lognormal", "loglogistic", "exponential"]
MODELS = [(model, {"baseline": name}) for model in (Cox, Odds) for name in BASELINES]
MODELS += [(AFT, {"distribution": name}) for name in DISTRIBUTIONS]
NAMES = ["-".join([model.__name__[16:], *options.values()]) for model, options in MODELS]
every_model = pytest.mark.parametrize(("model", "options"), MODELS, ids=NAMES)
TIMES = "Interval(left, right)"
KNOTS = [1.0, 2.2]


def sample(n=150, design="partly_exact", seed=1):
    data = workloads.interval_sample(n, design, seed)
    return data.assign(g=np.arange(n) % 2, w=1 + np.arange(n) % 3, o=0.2 * data.x2)


def windowed(n=400):
    """Half the rows enter late, and half could have been seen only until some time."""
    data, rng = sample(n), np.random.default_rng(0)
    lower = np.where(rng.random(n) < 0.5, rng.uniform(0, 1, n), 0)
    upper = np.where(rng.random(n) < 0.5, rng.uniform(3, 9, n), np.inf)
    data = data.assign(lower=lower, upper=upper)
    return data[(data.left >= lower) & (data.right > lower) & (data.right <= upper)]


def natural_spline(x, knots):
    """Royston and Parmar's truncated powers."""
    first, *inner, last = knots

    def cube(knot):
        return np.maximum(x - knot, 0) ** 3

    shares = [(last - knot) / (last - first) for knot in inner]
    bends = [
        cube(knot) - share * cube(first) - (1 - share) * cube(last)
        for knot, share in zip(inner, shares, strict=True)
    ]
    return np.column_stack([np.ones_like(x), x, *bends])


def textbook_model(model, name, data):
    """Survival as a function of the parameters and of each row's time, and starting values."""
    x, offset = data.x1.to_numpy(), data.o.to_numpy()
    if model is AFT:
        law = {"lognormal": stats.norm, "loglogistic": stats.logistic}.get(name, stats.gumbel_l)
        return (
            lambda v, t: law.sf((np.log(t) - v[1] - v[0] * x - offset) / np.exp(v[2:].sum())),
            [0, 1] if name == "exponential" else [0, 1, 0],
        )
    seen = np.r_[data.left[data.right < np.inf], data.right[data.right < np.inf]]
    knots = np.log([seen[seen > 0].min(), *KNOTS, seen.max()])

    def spline(v, t):
        link = natural_spline(np.log(t), knots) @ v
        return np.exp(-np.exp(link)) if model is Cox else special.expit(-link)

    def piecewise(v, t):
        exposures = np.diff(np.minimum(t[:, None], [0, *KNOTS, np.inf]))
        return np.exp(-exposures @ np.exp(v))

    baseline, start = {
        "spline": (spline, [-1, 1, 0, 0]),
        "weibull": (lambda v, t: np.exp(-((t / np.exp(v[0])) ** v[1])), [1, 1]),
        "exponential": (lambda v, t: np.exp(-t * np.exp(v[0])), [-1]),
        "loglogistic": (lambda v, t: 1 / (1 + (t / np.exp(v[0])) ** v[1]), [1, 1]),
        "piecewise": (piecewise, [-1, -1, -1]),
    }[name]

    def survival(v, t):
        eta = v[0] * x + offset
        ratio = np.exp(eta - np.average(eta, weights=data.w))
        s = baseline(v[1:], t)
        return s**ratio if model is Cox else s / (s + (1 - s) * ratio)

    return survival, [0, *start]


def log_chances(survival, v, data):
    def at(t):
        t = np.asarray(t, float)
        inside = survival(v, np.where((t > 0) & (t < np.inf), t, 1))
        return np.select([t <= 0, t == np.inf], [1, 0], inside)

    with np.errstate(all="ignore"):
        density = (at(data.left - 1e-4) - at(data.left + 1e-4)) / 2e-4
        chance = np.where(data.left == data.right, density, at(data.left) - at(data.right))
        return np.log(chance / (at(data.lower) - at(data.upper)))


@every_model
def test_against_a_general_optimiser(model, options):
    """With every kind of censoring, truncation on both sides, weights, an offset and clusters."""
    data, (name,) = windowed(), options.values()
    options = options | ({"knots": KNOTS} if name in ("spline", "piecewise") else {})
    formula = f"Truncated({TIMES}, lower, upper) ~ x1 + offset(o)"
    fit = model.from_formula(formula, data, weights="w", **options).fit()

    survival, start = textbook_model(model, name, data)
    columns = data.to_records()

    def loss(v):
        return np.nan_to_num(-columns.w @ log_chances(survival, v, columns), nan=1e9, posinf=1e9)

    best = optimize.minimize(loss, start, jac="3-point", options={"gtol": 1e-4})
    covariance = np.linalg.inv(approx_hess(best.x, loss, 1e-3))
    assert fit.converged
    assert fit.llf == pytest.approx(-best.fun, abs=1e-4)
    assert fit.params["x1"] == pytest.approx(best.x[0], abs=1e-5)
    assert fit.bse["x1"] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-3)
    assert fit.aic == pytest.approx(2 * best.fun + 2 * len(start), abs=1e-3)
    expected = survival(best.x, np.full(len(data), 1.7))
    assert_allclose(fit.predict_survival(data, [1.7])[1.7], expected, atol=1e-5)

    data["unit"] = np.arange(len(data)) // 4
    robust = model.from_formula(f"{formula} + cluster(unit)", data, weights="w", **options).fit()
    scores = approx_fprime(best.x, lambda v: log_chances(survival, v, columns), 1e-4, centered=True)
    totals = pd.DataFrame(scores * columns.w[:, None]).groupby(data.unit.to_numpy()).sum()
    assert robust.bse["x1"] == pytest.approx(np.linalg.norm(totals @ covariance[0]), rel=1e-3)


def test_survreg_and_ic_par_on_the_rectal_trial(reference):
    data = pd.read_csv(reference / "data" / "rectal_trial.csv")
    expected = from_r("reference_data")["rectal_trial"]
    for name in DISTRIBUTIONS:
        fit = AFT.from_formula(f"{TIMES} ~ arm", data, distribution=name).fit()
        found = {"arm": fit.params.arm, "bse": fit.bse.arm, "scale": fit.scale, "llf": fit.llf}
        assert found == pytest.approx(expected["survreg"][name], abs=1e-6)
    cox = Cox.from_formula(f"{TIMES} ~ arm", data, baseline="weibull").fit()
    assert {"arm": cox.params.arm, "llf": cox.llf} == pytest.approx(expected["weibull"], abs=1e-6)
    spline = Cox.from_formula(f"{TIMES} ~ arm", data, baseline="spline").fit()
    assert spline.params.arm == pytest.approx(expected["spline"]["arm"], abs=1e-3)
    assert spline.bse.arm == pytest.approx(expected["spline"]["bse"], abs=1e-3)


def assert_has_figures(fit, expected, names, atol):
    for name in names:
        assert_allclose(getattr(fit, name), expected[name], rtol=0, atol=atol, err_msg=name)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_accelerated_times_equal_survreg(name, partly_exact):
    fit = AFT.from_formula(f"{TIMES} ~ x1 + x5", partly_exact, distribution=name).fit()
    expected = from_r("regression")["survreg"][name]
    assert_has_figures(fit, expected, ["params", "bse", "scale", "llf"], 1e-6)


def test_a_weibull_baseline_equals_ic_par(partly_exact):
    fit = Cox.from_formula(f"{TIMES} ~ x1 + x5", partly_exact, baseline="weibull").fit()
    assert_has_figures(fit, from_r("interval_regression")["weibull"], ["params", "llf"], 1e-6)


def test_a_spline_equals_rstpm2_at_the_same_knots(partly_exact):
    expected = from_r("interval_regression")["spline"]
    options = {"baseline": "spline", "knots": expected["knots"]}
    fit = Cox.from_formula(f"{TIMES} ~ x1 + x5", partly_exact, **options).fit()
    assert_has_figures(fit, expected, ["params", "bse"], 1e-5)


def test_lifelines_weibull_fit():
    lifelines = pytest.importorskip("lifelines")
    data = lr.datasets.load_cosmesis()
    data = data.assign(left=data.left + 0.5, right=data.right + 0.5, x=data.treatment != "Rad")
    data = data[["left", "right", "x"]].astype(float)
    ours = AFT.from_formula(f"{TIMES} ~ x", data).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = lifelines.WeibullAFTFitter().fit_interval_censoring(data, "left", "right")
    assert ours.llf == pytest.approx(theirs.log_likelihood_, abs=1e-5)
    assert_allclose(ours.params, theirs.params_["lambda_"][ours.params.index], atol=1e-3)
    assert_allclose(ours.bse, theirs.standard_errors_["lambda_"][ours.params.index], rtol=1e-3)
    assert 1 / ours.scale == pytest.approx(np.exp(theirs.params_["rho_"].item()), rel=1e-3)


@pytest.mark.parametrize("name", ["spline", "piecewise"])
def test_strata_with_their_own_effects_are_separate_fits(name):
    data = sample(300)
    joint = Cox.from_formula(f"{TIMES} ~ x1 * strata(g)", data, baseline=name).fit()
    parts = [
        Cox.from_formula(f"{TIMES} ~ x1", part, baseline=name).fit()
        for _, part in data.groupby("g")
    ]
    assert joint.aic == pytest.approx(sum(part.aic for part in parts))
    new = data[data.g == 1][:3]
    assert_allclose(joint.predict_survival(new, [2]), parts[1].predict_survival(new, [2]), 1e-6)


def test_strata_have_their_own_scales():
    data = sample(300)
    joint = AFT.from_formula(f"{TIMES} ~ g + strata(g)", data).fit()
    parts = [AFT.from_formula(f"{TIMES} ~ 1", part).fit() for _, part in data.groupby("g")]
    assert_allclose(joint.scale, [part.scale for part in parts], 1e-6)
    statistic, _, df = joint.compare_lr_test(AFT.from_formula(f"{TIMES} ~ g", data).fit())
    assert df == 1
    assert statistic >= 0


@settings(max_examples=20)
@given(st.sampled_from(MODELS), st.integers(0, 99), st.integers(-9, 9), st.booleans())
def test_units_order_and_repeated_rows_do_not_matter(choice, seed, power, reduced):
    model, options = choice
    data, unit = sample(60, seed=seed), 10.0**power
    plain = model.from_formula(f"{TIMES} ~ x1", data, weights="w", **options)
    other = data.loc[data.index.repeat(data.w)].sample(frac=1, random_state=seed)
    other = other.assign(left=other.left * unit, right=other.right * unit)
    scaled = model.from_formula(f"{TIMES} ~ I((x1 + 1000) / unit)", other, **options)
    first, second = plain.fit(bias_reduction=reduced), scaled.fit(bias_reduction=reduced)
    assert second.params.iloc[-1] / unit == pytest.approx(first.params.iloc[-1], abs=1e-6)
    assert second.bse.iloc[-1] / unit == pytest.approx(first.bse.iloc[-1], rel=1e-5)
    exact = (other.left == other.right).sum()
    assert second.llf + exact * np.log(unit) == pytest.approx(first.llf, abs=1e-5)


@every_model
def test_curves_agree_with_their_derivatives_and_inverses(model, options):
    data = sample()
    strata = "" if options.get("distribution") == "exponential" else " + strata(g)"
    results = model.from_formula(f"{TIMES} ~ x1 + offset(o){strata}", data, **options).fit()
    fit, t = results._fit, np.geomspace(0.01, 12, 20)
    curves = fit.likelihood.curves(fit.solution, fit.likelihood.covariates.take(slice(20)))
    assert_allclose(curves.time_at(curves.link(t).value), t, 1e-6)
    fall = np.log(curves.survival(t * (1 - 1e-5)) / curves.survival(t * (1 + 1e-5)))
    assert_allclose(np.exp(curves.log_hazard(t).value), fall / (2e-5 * t), 1e-4, 1e-8)

    def moved(parameters):
        return replace(curves, parameters=parameters)

    links = approx_fprime(curves.parameters, lambda v: moved(v).link(t).value, centered=True)
    assert_allclose(curves.link(t).gradient(), links, 1e-5, 1e-6)
    logs = approx_fprime(curves.parameters, lambda v: moved(v).log_hazard(t).value, centered=True)
    assert_allclose(curves.log_hazard(t).gradient(), logs, 1e-4, 1e-5)

    # What any curve model inherits agrees with this one's own shorter ways.
    assert_allclose(CurveModel.time_at(curves, curves.link(t).value), t, 1e-6)
    own, inherited = curves.area(3.0), CurveModel.area(curves, 3.0)
    assert_allclose(inherited.value, own.value, 1e-7)
    assert_allclose(inherited.gradient(), own.gradient(), 1e-6, 1e-7)


def test_a_spline_rises_where_the_free_one_would_fall():
    seen = np.repeat([1.0, 2, 3, 4, 5], 20)
    event = np.arange(100) % 20 < np.repeat([2, 12, 6, 14, 18], 20)
    term = lr.Interval(np.where(event, 0, seen), np.where(event, seen, np.inf))
    fit = Cox(term, baseline="spline", df=4).fit()
    assert fit.converged
    assert (np.diff(fit.baseline.survival) <= 0).all()
    assert (fit.baseline.hazard > 0).all()
    # The shares surviving at times 2 and 3 rise from 0.4 to 0.7, which no curve can follow.
    at_two, at_three = fit.baseline.survival[[39, 59]]
    assert 0.4 < at_three < at_two < 0.7


def test_narrow_intervals_are_exact_times():
    data = sample().query("left == right")
    exact = Odds(data.right, data.x1, baseline="spline").fit()
    narrow = Odds(lr.Interval(data.right * (1 - 1e-9), data.right), data.x1, baseline="spline")
    fit = narrow.fit()
    assert_allclose([fit.params, fit.bse], [exact.params, exact.bse], 1e-6)
    assert fit.llf == pytest.approx(exact.llf + np.log(1e-9 * data.right).sum(), abs=1e-4)


def test_delayed_entry_long_after_time_zero():
    data = lr.datasets.load_channing().query("age > ageentry")
    formula = "Surv(ageentry, age, death) ~ gender"
    partial = Cox.from_formula(formula, data).fit()
    for reduced in (False, True):
        fit = Cox.from_formula(formula, data, baseline="spline").fit(bias_reduction=reduced)
        assert_allclose([fit.params, fit.bse], [partial.params, partial.bse], atol=0.03)


def test_likelihood_ratios():
    data = sample()

    def fit(model=Cox, right="x1 + x5", frame=data, **options):
        return model.from_formula(f"{TIMES} ~ {right}", frame, **options).fit()

    spline, weibull = fit(baseline="spline", df=3), fit(baseline="weibull")
    exponential = fit(right="x1", baseline="exponential")
    for large, small, df in [
        (spline, weibull, 2),
        (spline, exponential, 4),
        (fit(baseline="piecewise", df=3), exponential, 3),
        (spline, fit(right="x5", baseline="spline", df=3), 1),
        (fit(AFT), fit(AFT, "x1", distribution="exponential"), 2),
        (fit(AFT), fit(AFT, "I(x1 + x5 + 7)"), 1),
    ]:
        statistic = 2 * (large.llf - small.llf)
        assert_allclose(large.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, df), df])
    assert fit(AFT).aic == pytest.approx(weibull.aic)
    assert fit(AFT).anova(kind="drop").chi2.x1 == pytest.approx(weibull.anova(kind="drop").chi2.x1)
    assert fit(AFT).llnull == pytest.approx(fit(right="1", baseline="weibull").llf)

    doubled = data.assign(left=2 * data.left, right=2 * data.right)
    for small in [
        fit(right="x1"),
        fit(baseline="loglogistic"),
        fit(baseline="spline", df=2),
        fit(baseline="piecewise", df=2),
        fit(Odds, baseline="loglogistic"),
        fit(AFT, "x1"),
        fit(right="x2", baseline="weibull"),
        fit(right="1 + strata(g)", baseline="exponential"),
        fit(frame=doubled, baseline="weibull"),
        spline,
    ]:
        with pytest.raises(ValueError, match=r"must share|not nested"):
            spline.compare_lr_test(small)


def test_the_intercept_in_tests_and_intervals():
    data = sample().assign(level=lambda d: np.array(list("abc"))[d.w - 1])
    fit = AFT.from_formula(f"{TIMES} ~ x1 + level", data, distribution="lognormal").fit()
    assert list(fit.params.index) == fit.model.exog_names
    assert fit.wald_test_terms().chi2.x1 == pytest.approx(fit.tvalues.x1**2)
    assert fit.t_test_pairwise("level").result_frame.coef["b-a"] == fit.params["level[T.b]"]
    assert_allclose(fit.predict_quantile(data[:2])[0.5], np.exp(fit.predict(data[:2])))
    limits = fit.conf_int(method="profile")
    assert_allclose(limits, fit.conf_int(), atol=0.01)
    held = data.assign(o=limits[1].x1 * data.x1)
    refit = AFT.from_formula(f"{TIMES} ~ offset(o) + level", held, distribution="lognormal").fit()
    assert 2 * (fit.llf - refit.llf) == pytest.approx(stats.chi2.isf(0.05, 1), abs=1e-4)


def test_sampling_weights_and_the_bootstrap():
    data = sample()
    fit = Cox(lr.Interval(data.left, data.right), data.x1, weights=data.w / 7, baseline="weibull")
    formula = f"{TIMES} ~ x1 + cluster(x3)"
    clustered = Cox.from_formula(formula, data, weights="w", baseline="weibull").fit()
    assert_allclose(fit.fit().bse, clustered.bse, 1e-6)
    resampled = fit.fit(cov_type="bootstrap", draws=60, rng=0)
    errors = [np.diag(one._fit.joint_covariance) ** 0.5 for one in (resampled, clustered)]
    assert_allclose(*errors, rtol=0.3)
    with pytest.raises(ValueError, match="sampling weights"):
        _ = resampled.aic


def test_bias_reduction_gives_the_known_answers():
    """Least squares' log scale is too low by (p + 1) / 2n, with p coefficients."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 8))
    y = x[:, 0] + rng.normal(size=400)
    model = AFT(np.exp(y), x, distribution="lognormal")
    growth = np.log(model.fit(bias_reduction=True).scale / model.fit().scale)
    assert growth == pytest.approx((9 + 1) / (2 * 400), rel=0.1)

    # With no events in a group, its rate is that of half an event.
    group = np.repeat([0, 1], 200)
    fit = Cox(
        lr.Surv(np.ones(400), (group == 0) & (np.arange(400) < 10)), group, baseline="exponential"
    )
    assert np.exp(fit.fit(bias_reduction=True).params.item()) == pytest.approx(0.5 / 10.5, rel=0.02)


def test_bias_reduction_is_close_to_firths_logistic_regression():
    """Current-status data under log-logistic proportional odds are a logistic regression."""
    rng = np.random.default_rng(3)
    seen, x = rng.uniform(0.2, 3, 50), rng.normal(size=(50, 3))
    beta, shrinkage = np.array([0.8, -0.6, 0.4]), []
    for _ in range(12):
        event = rng.random(50) < special.expit(2 * np.log(seen) + x @ beta)
        term = lr.Interval(np.where(event, 0, seen), np.where(event, seen, np.inf))
        ours = Odds(term, x, baseline="loglogistic").fit(bias_reduction=True).params
        design = np.c_[x, np.ones(50), np.log(seen)]

        def firth(v, design=design, event=event):
            chance = special.expit(design @ v)
            information = design.T * (chance * (1 - chance)) @ design
            return (
                -stats.bernoulli.logpmf(event, chance).sum() - np.linalg.slogdet(information)[1] / 2
            )

        theirs = optimize.minimize(firth, np.zeros(5)).x[:3]
        shrinkage.append(ours @ theirs / (theirs @ theirs))
    assert np.mean(shrinkage) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("early", [False, True])
@pytest.mark.parametrize(("model", "options"), [MODELS[k] for k in (0, 2, 4, 5, 10, 11)])
def test_separation(model, options, early):
    data = sample(60, "visits")
    marked = data.index < 10
    left, right = (0, 0.3) if early else (2, np.inf)
    data = data.assign(b=marked * 1, left=data.left.mask(marked, left))
    data = data.assign(right=data.right.mask(marked, right))
    built = model.from_formula(f"{TIMES} ~ x1 + b", data, **options)
    with pytest.warns(PerfectSeparationWarning, match=r"of 'b' goes.*bias_reduction=True"):
        runaway = built.fit()
    assert not runaway.converged
    fit = built.fit(bias_reduction=True)
    sign = (1 if early else -1) * (-1 if model is AFT else 1)
    assert fit.converged
    assert 1 < sign * fit.params.b < sign * runaway.params.b
    assert fit.bse.b < abs(fit.params.b)
    lower, upper = fit.conf_int(method="profile").loc["b"]
    assert -20 < lower < fit.params.b < upper < 20
    assert lower * upper > 0
    level = fit.anova(kind="drop").pvalue.b
    assert np.abs(fit.conf_int(level, method="profile").loc["b"]).min() < 1e-4


def test_warnings_of_bias_go_by_information():
    def fit(n, design, **options):
        formula = f"{TIMES} ~ {workloads.COVARIATES}"
        return Cox.from_formula(formula, workloads.interval_sample(n, design, 2), **options).fit()

    for n in (100, 300):
        with pytest.warns(lr.ApproximationWarning, match=r"baseline='spline'.*bias_reduction=True"):
            assert "bias_reduction=True" in str(fit(n, "current_status").summary())
    with pytest.warns(lr.ApproximationWarning, match="bias_reduction=True"):
        fit(50, "current_status", baseline="spline")
    assert not fit(300, "visits")._fit.notes
    assert not fit(100, "visits", baseline="spline")._fit.notes


def test_extrapolation_is_flagged():
    data = sample()
    fit = Cox.from_formula(f"{TIMES} ~ x1", data, baseline="spline").fit()
    with pytest.warns(lr.DataWarning, match="2 of these 8 answers are extrapolated"):
        curves = fit.predict_survival(data[:2], [0, 1, 50, np.inf])
    assert curves[[0, np.inf]].to_numpy().tolist() == [[1, 0]] * 2
    with pytest.warns(lr.DataWarning, match="extrapolated"):
        fit.predict_quantile(data[:2], 0.999999)
    assert fit.predict_survival(data[:1], [1, 50], convention="undefined").isna().sum().sum() == 1

    late = data.query("left > 1")
    fit = AFT.from_formula(f"Truncated({TIMES}, 1) ~ 1", late, distribution="exponential").fit()
    with pytest.warns(lr.DataWarning, match="could have been seen outside 1 to inf"):
        fit.predict_survival(late[:1], [2])


ONE_TO_SIX = np.arange(1.0, 7)
NEVER = np.full(6, np.inf)


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (ONE_TO_SIX - 1, {}, "not positive in row 0"),
        (lr.Interval(ONE_TO_SIX - 2, ONE_TO_SIX), {}, "not positive in row 0"),
        (pd.Series(pd.date_range("2020", periods=6)), {}, "holds dates"),
        (lr.Interval(ONE_TO_SIX, NEVER), {}, "no maximum, since there are no events"),
        (lr.Interval(0 * ONE_TO_SIX, ONE_TO_SIX), {}, "no row is known to survive"),
        (lr.Interval(ONE_TO_SIX, ONE_TO_SIX + 9), {}, "no maximum, since all the intervals reach"),
        (lr.Interval([0, 0, 3, 4], [1, 2, np.inf, np.inf]), {}, "no more common by late times"),
        (np.ones(6), {}, "too few distinct times"),
        (ONE_TO_SIX, {"df": 6}, "too few distinct times.*needs 7"),
        (ONE_TO_SIX, {"knots": [7]}, "strictly between 1 and 6"),
        (ONE_TO_SIX, {"knots": [2, 2]}, "distinct"),
        (ONE_TO_SIX, {"knots": [2], "df": 2}, "not both"),
        (ONE_TO_SIX, {"knots": [2.1, 2.2, 2.3], "baseline": "piecewise"}, "between the knots"),
        (ONE_TO_SIX, {"df": 2, "baseline": "weibull"}, "are for baseline='spline'"),
        (ONE_TO_SIX, {"baseline": "gamma"}, "choose from 'npmle'"),
        (np.arange(1.0, 4000), {"strata": np.arange(3999) // 3}, "past the limit of 1,000"),
    ],
)
def test_refusals(times, options, message):
    with pytest.raises(ValueError, match=message):
        Cox(times, **{"baseline": "spline"} | options).fit()


def test_refusals_of_options_and_methods():
    data = sample()
    model = Cox.from_formula(f"{TIMES} ~ x1", data, baseline="weibull")
    fit = model.fit()
    for call, message in [
        (lambda: model.fit(method="partial"), "has no baseline"),
        (lambda: Cox(data.x1, data.x2).fit(bias_reduction=True), "baseline='spline'"),
        (lambda: AFT.from_formula(f"{TIMES} ~ C(g) - 1", data), "always has an intercept"),
        (lambda: AFT(np.exp(data.x1), data.x1).fit(), "without any error"),
        (lambda: Cox(np.exp(data.x1), data.x1, baseline="weibull").fit(), "without any error"),
        (fit.fuzzy_test, "baseline='npmle'"),
        (lambda: fit.residuals("schoenfeld"), "need the partial likelihood"),
        (lambda: fit.conf_int(method="random-strata"), "baseline='npmle'"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_spline_that_is_held_flat_says_so():
    grid = np.geomspace(1e-6, 300, 9999)
    bathtub = 0.5 * -np.expm1(-2 * grid) + (grid / 20) ** 3
    times = np.interp(np.random.default_rng(1).exponential(size=600), bathtub, grid)
    with pytest.warns(lr.ApproximationWarning, match="bends more sharply"):
        Cox(times, baseline="spline", df=3).fit()


@pytest.mark.parametrize("seed", [0, 4, 13])
def test_curves_warn_if_everyone_enters_late_whatever_the_fitted_level(seed):
    rng = np.random.default_rng(seed)
    z = rng.integers(2, size=3000)
    death = np.log1p(rng.exponential(size=3000) * 0.09 / (5e-5 * np.exp(0.5 * z))) / 0.09
    age = rng.uniform(65, 80, 3000)
    data = pd.DataFrame({"z": z, "age": age, "t": np.minimum(death, age + 5), "e": death < age + 5})
    fit = Cox.from_formula("Surv(age, t, e) ~ z", data[death > age][:500], baseline="spline").fit()
    with pytest.warns(lr.DataWarning, match="could have been seen outside 65"):
        fit.get_prediction({"z": [0]}, 75)


def test_one_common_time_gives_no_curve():
    z, is_event = np.arange(60) // 30, np.arange(60) % 30 < np.repeat([9, 16], 30)
    right = np.where(is_event, 6, np.inf)
    with pytest.warns(lr.DataWarning, match="nothing of the curve's shape"):
        Cox(lr.Interval(6 - 3 * is_event, right), z, baseline="weibull").fit(bias_reduction=True)
    with pytest.raises(ValueError, match="inspected at 6 alone"):
        AFT(lr.Interval(6 - 6 * is_event, right), z, distribution="lognormal").fit()


def test_weights_are_repeated_rows_beside_an_offset():
    data, formula = sample(), f"{TIMES} ~ x1 + offset(o)"
    weighted = Cox.from_formula(formula, data, weights="w", baseline="loglogistic").fit()
    repeated = Cox.from_formula(
        formula, data.loc[data.index.repeat(data.w)], baseline="loglogistic"
    )
    assert weighted.llf == pytest.approx(repeated.fit().llf, abs=1e-7)
