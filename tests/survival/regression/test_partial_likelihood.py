"""Cox's partial likelihood: against cases worked by hand, its definition, and R."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import from_r
from scipy import optimize, special, stats
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import (
    ConvergenceWarning,
    ModelWarning,
    PerfectSeparationWarning,
)

import latentrank as lr
from latentrank import _core
from latentrank.likelihood.steps import _partial_regression

Cox = lr.IntervalCensoredCox
KINDS = ("martingale", "deviance", "score", "dfbeta", "schoenfeld")
both_ties = pytest.mark.parametrize("ties", ["efron", "breslow"])


def sample(n, rng, beta=0.7):
    x, g = rng.normal(size=n), rng.integers(0, 2, n)
    time, censoring = rng.exponential(size=n) / np.exp(beta * x), rng.exponential(3, n)
    return pd.DataFrame({"t": np.minimum(time, censoring), "d": time < censoring, "x": x, "g": g})


@pytest.fixture
def data(rng):
    frame = sample(120, rng)
    return frame.assign(t=np.ceil(10 * frame.t))


# The three small data sets of the validation vignette of R's survival package. Below, r is exp(b).

SIX = pd.DataFrame({"t": [1, 1, 6, 6, 8, 9], "d": [1, 0, 1, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0]})
PERIODS = pd.DataFrame(
    {
        "start": [1, 2, 5, 2, 1, 7, 3, 4, 8, 8],
        "t": [2, 3, 6, 7, 8, 9, 9, 9, 14, 17],
        "d": [1, 1, 1, 1, 1, 1, 1, 0, 0, 0],
        "x": [1, 0, 0, 1, 0, 1, 1, 1, 0, 0],
    }
)
WEIGHTED = pd.DataFrame(
    {
        "t": [1, 1, 2, 2, 2, 2, 3, 4, 5],
        "d": [1, 0, 1, 1, 1, 0, 0, 1, 0],
        "x": [2, 0, 1, 1, 0, 1, 0, 1, 0],
        "w": [1, 2, 3, 4, 3, 2, 1, 2, 1],
    }
)


def assert_maximises(fit, gain, risks):
    """The likelihood is gain * b, less power * log(total risk) for each pair in `risks`."""

    def llf(b):
        return gain * b - sum(power * np.log(total(np.exp(b))) for power, total in risks)

    def slope(b):
        return llf(b + 1e-20j).imag / 1e-20

    b = optimize.brentq(slope, -3, 3, xtol=1e-14)
    information = (slope(b - 1e-5) - slope(b + 1e-5)) / 2e-5
    found = [fit.params["x"], fit.bse["x"], fit.llf, fit.llnull]
    assert_allclose(found, [b, information**-0.5, llf(b), llf(0)], atol=1e-8)


def test_six_rows_with_breslows_ties():
    """Both deaths at time 6 face the whole risk r + 3. The score is 0 where r^2 = 3r + 6."""
    fit = Cox.from_formula("Surv(t, d) ~ x", SIX).fit(ties="breslow")
    r = (3 + np.sqrt(33)) / 2
    assert fit.params["x"] == pytest.approx(np.log(r), abs=1e-9)
    assert_maximises(fit, 2, [(1, lambda r: 3 * r + 3), (2, lambda r: r + 3)])
    hazard = np.cumsum([1 / (3 * r + 3), 2 / (r + 3), 1])
    assert_allclose(fit.predict_survival({"x": [0]}, [1, 6, 9]).iloc[0], np.exp(-hazard))
    assert_allclose(fit.residuals(), SIX.d - r**SIX.x * hazard[[0, 0, 1, 1, 1, 2]])
    means = [r / (r + 1), r / (r + 3), r / (r + 3), 0]
    assert_allclose(fit.residuals("schoenfeld").x, np.array([1, 1, 0, 0]) - means, atol=1e-9)
    assert fit.residuals("schoenfeld").index.tolist() == [1, 6, 6, 9]


def test_six_rows_with_efrons_ties():
    """For the second death at time 6 both who die count half. Then r^3 = 23r + 30."""
    fit = Cox.from_formula("Surv(t, d) ~ x", SIX).fit()
    r = np.roots([1, 0, -23, -30]).real.max()
    assert fit.params["x"] == pytest.approx(np.log(r), abs=1e-9)
    risks = [(1, lambda r: 3 * r + 3), (1, lambda r: r + 3), (1, lambda r: (r + 5) / 2)]
    assert_maximises(fit, 2, risks)
    first, second, third = 1 / (3 * r + 3), 1 / (r + 3), 2 / (r + 5)
    dying, surviving = first + second + third / 2, first + second + third
    hazard = np.array([first, first, dying, dying, surviving, surviving + 1])
    assert_allclose(fit.residuals(), SIX.d - r**SIX.x * hazard)
    assert fit.predict_survival({"x": [1]}, 7).iloc[0, 0] == pytest.approx(np.exp(-r * surviving))


def scores_at(b, response, frame, ties):
    """The score residuals at a coefficient that is not the estimate."""
    fit = Cox.from_formula(f"{response} ~ x", frame).fit(ties=ties)._fit
    x = frame[["x"]].to_numpy(float)
    return fit.likelihood.rows.at(b * x[:, 0]).scores(x)[:, 0]


def test_score_residuals_in_exact_fractions():
    assert_allclose(24 * scores_at(0, "Surv(t, d)", SIX, "breslow"), [10, -2, 7, -1, 5, 5])
    assert_allclose(144 * scores_at(0, "Surv(t, d)", SIX, "efron"), [60, -12, 55, -5, 29, 29])
    above = np.array([1, -3, -21, -165, -2417, 33, -15, -211, 3, 3])
    below = np.array([9, 8, 32, 784, 14112, 392, 784, 784, 16, 16])
    assert_allclose(scores_at(np.log(2), "Surv(start, t, d)", PERIODS, "breslow"), above / below)


@both_ties
def test_ten_periods(ties):
    """A row that starts at the time of a death is not at risk of it. Two die at time 9."""
    risks = [
        (1, lambda r: r + 1),
        (1, lambda r: r + 2),
        (2, lambda r: 3 * r + 2),
        (2, lambda r: 3 * r + 1),
        (1, lambda r: (2 if ties == "efron" else 3) * r + 2),
    ]
    assert_maximises(Cox.from_formula("Surv(start, t, d) ~ x", PERIODS).fit(ties=ties), 4, risks)


@both_ties
def test_nine_weighted_rows(ties):
    """Three rows of weight 10 and risk 7r + 3 die at time 2; Efron's method takes three turns."""
    parts = [1, 2 / 3, 1 / 3] if ties == "efron" else [1, 1, 1]
    risks = [(1, lambda r: r**2 + 11 * r + 7), (2, lambda r: 2 * r + 1)]
    risks += [(10 / 3, lambda r, f=f: 4 * r + 2 + f * (7 * r + 3)) for f in parts]
    fit = Cox.from_formula("Surv(t, d) ~ x", WEIGHTED, weights="w").fit(ties=ties)
    assert_maximises(fit, 11, risks)
    assert WEIGHTED.w @ fit.residuals() == pytest.approx(0, abs=1e-12)
    assert ("counts tied rows" in str(fit.summary())) == (ties == "efron")


#: A data set of R's survival package, a formula and the kind of weights.
CASES = {
    "aml": ("aml", "Surv(time, status) ~ x", None),
    "lung": ("lung", "Surv(time, status == 2) ~ age + sex + Q('wt.loss')", None),
    "veteran": (
        "veteran",
        "Surv(time, status) ~ trt + karno + strata(celltype) + offset(age / 100)",
        None,
    ),
    "heart": ("heart", "Surv(start, stop, event) ~ age + surgery + transplant", None),
    "cgd": (
        "cgd",
        "Surv(tstart, tstop, status) ~ treat + age + strata(Q('hos.cat')) + cluster(id)",
        None,
    ),
    "rats": ("rats", "Surv(time, status) ~ rx + cluster(litter)", "whole"),
    "retinopathy": ("retinopathy", "Surv(futime, status) ~ trt + strata(id)", None),
    "lung, weighted": ("lung", "Surv(time, status == 2) ~ age + sex", "fractional"),
    "heart, weighted": (
        "heart",
        "Surv(start, stop, event) ~ age + transplant + cluster(id)",
        "fractional",
    ),
    "veteran, frequencies": ("veteran", "Surv(time, status) ~ karno", "whole"),
}


@both_ties
@pytest.mark.parametrize("case", CASES)
def test_equals_coxph(r_data, case, ties):
    name, formula, weighting = CASES[case]
    frame, expected = r_data(name), from_r("regression")["coxph"][case][ties]
    i = np.arange(len(frame))
    weights = {None: None, "whole": 1 + i % 3, "fractional": 0.3 + i % 7 / 4}[weighting]
    fit = Cox.from_formula(formula, frame, weights=weights).fit(ties=ties)
    for figure in ("params", "bse", "llnull", "llf"):
        assert_allclose(getattr(fit, figure), expected[figure], rtol=0, atol=1e-6, err_msg=figure)
    curve = fit.predict_survival(frame[1:2], expected["times"]).iloc[0]
    assert_allclose(curve, expected["curve"], rtol=0, atol=1e-6)
    for kind in KINDS:
        residuals = np.ravel(fit.residuals(kind))
        digest = residuals @ np.cos(np.arange(len(residuals)))
        assert digest == pytest.approx(expected["digests"][kind], abs=1e-6), kind


def by_definition(frame, eta, ties):
    """The log-likelihood and each row's expected events, one risk set at a time."""
    start, t, d, w, s = (frame[name].to_numpy() for name in ("start", "t", "d", "w", "s"))
    llf, expected = w[d] @ eta[d], np.zeros(len(t))
    for stratum, time in set(zip(s[d], t[d], strict=True)):
        at_risk = (s == stratum) & (start < time) & (time <= t)
        dying = at_risk & d & (t == time)
        for k in range(dying.sum()):
            part = (1 - dying * k / dying.sum() * (ties == "efron"))[at_risk]
            log_total = special.logsumexp(eta[at_risk], b=part * w[at_risk])
            llf -= w[dying].mean() * log_total
            expected[at_risk] += w[dying].mean() * part * np.exp(eta[at_risk] - log_total)
    return llf, expected


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 60),
    times=st.sampled_from([3, 40]),
    spread=st.sampled_from([1, 50, 3000]),
    ties=st.sampled_from(["efron", "breslow"]),
)
def test_any_predictor_however_large(seed, n, times, spread, ties):
    """Rows whose risk dwarfs all others enter and leave, and must leave no trace."""
    rng = np.random.default_rng(seed)
    start, length = rng.integers(times, size=(2, n))
    frame = pd.DataFrame({"start": start, "t": start + length + 1, "d": rng.random(n) < 0.7})
    frame = frame.assign(w=rng.uniform(0.1, 9, n), s=rng.integers(2, size=n))
    eta = spread * rng.normal(size=n)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.DataWarning)  # There may be gaps.
        times = lr.Surv(frame.start, frame.t, frame.d)
        fit = Cox(times, strata=frame.s, offset=eta, weights=frame.w).fit(ties=ties)
    llf, expected = by_definition(frame, eta, ties)
    assert fit.llf == pytest.approx(llf, rel=1e-10, abs=1e-8)
    assert_allclose(frame.d - fit.residuals(), expected, rtol=1e-9, atol=1e-10)


def test_a_huge_offset_is_absorbed_by_its_coefficient(data):
    data["start"] = np.floor(data.t * (data.index % 3) / 3)
    plain = Cox.from_formula("Surv(start, t, d) ~ x + g", data).fit()
    moved = Cox.from_formula("Surv(start, t, d) ~ x + g + offset(500 * x)", data).fit()
    assert_allclose(moved.params + np.array([500, 0]), plain.params, atol=1e-8)
    assert_allclose(moved.bse, plain.bse)
    assert_allclose(moved.predict_survival(data, [5]), plain.predict_survival(data, [5]), atol=1e-8)


def test_a_predictor_that_spans_thousands(rng):
    x = np.arange(400.0)
    time = stats.rankdata(np.log(rng.exponential(size=400)) - 2 * x)
    fit = Cox(time, x).fit()
    lower, upper = fit.conf_int(method="profile").iloc[0]
    assert fit.converged
    assert 1.4 < lower < 2 < upper < 2.8


def test_a_wide_design_by_either_route(rng, monkeypatch):
    frame = sample(600, rng).assign(level=np.arange(600) % 40, site=np.arange(600) // 6)
    model = Cox.from_formula("Surv(t, d) ~ x + C(level) + cluster(site)", frame)
    newton = model.fit()
    monkeypatch.setattr(_partial_regression, "_COSTLY", 0)
    assert_allclose(model.fit().summary_frame(), newton.summary_frame(), atol=1e-7)

    x = np.c_[pd.get_dummies(frame.level, drop_first=True, dtype=float), frame.x]
    expected = PHReg(frame.t, x, frame.d).fit()
    plain = Cox(lr.Surv(frame.t, frame.d), x).fit()
    assert_allclose([plain.params, plain.bse], [expected.params, expected.bse], atol=1e-7)


def test_the_choice_of_likelihood(data):
    model = Cox.from_formula("Surv(t, d) ~ x", data)
    assert model.fit().llf == model.fit(method="partial").llf != model.fit(method="full").llf
    assert "partial likelihood, Efron's ties" in str(model.fit().summary())
    data["right"] = data.t.where(data.d)
    assert Cox.from_formula("Interval(t, right) ~ x", data).fit().llf == model.fit().llf

    data.loc[3, "right"] = data.t[3] + 1
    data.loc[8, ["t", "right"]] = np.nan, 4
    mixed = Cox.from_formula("Interval(t, right) ~ x", data)
    assert mixed.fit().llf == mixed.fit(method="full").llf
    with pytest.raises(ValueError, match=r"rows 3, 8.*method='full'"):
        mixed.fit(method="partial")
    with pytest.raises(ValueError, match="need the partial likelihood"):
        mixed.fit().residuals("schoenfeld")
    with pytest.raises(ValueError, match="kind='pearson'"):
        model.fit().residuals("pearson")


def test_times_that_differ_by_rounding_are_tied(data):
    noisy = data.assign(t=data.t * (1 + 1e-15 * (data.index % 3)))
    fits = [Cox.from_formula("Surv(t, d) ~ x", frame).fit() for frame in (data, noisy)]
    assert fits[0].llf == pytest.approx(fits[1].llf, abs=1e-10)


@both_ties
def test_likelihood_ratios(data, ties):
    def fit(terms, **options):
        return Cox.from_formula(f"Surv(t, d) ~ {terms}", data).fit(**{"ties": ties} | options)

    both, one = fit("x + g"), fit("x")
    gain = 2 * (both.llf - one.llf)
    assert_allclose(both.anova().chi2, [2 * (one.llf - fit("1").llf), gain], atol=1e-8)
    assert both.compare_lr_test(one)[0] == pytest.approx(gain)
    for limit in both.conf_int(method="profile").loc["x"]:
        fixed = fit(f"g + offset({limit} * x)")
        assert 2 * (both.llf - fixed.llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    other_ties = fit("x", ties="efron" if ties == "breslow" else "breslow")
    for unlike in (fit("x", method="full"), other_ties, fit("x + strata(x > 0)")):
        with pytest.raises(ValueError, match="must share"):
            both.compare_lr_test(unlike)


def test_curves_plots_and_storage(data, tmp_path):
    data["d"] &= data.g == 0
    fit = Cox.from_formula("Surv(t, d) ~ x + strata(g)", data).fit()
    baseline = fit.baseline
    assert_allclose(baseline.groupby("stratum").mass.sum(), 1)
    seen = baseline[np.isfinite(baseline.right)]
    assert set(seen.right) == set(data.t[data.d])
    assert_allclose(fit.predict_survival({"x": [0], "g": [0]}, seen.right).iloc[0], seen.survival)
    assert fit.predict_survival({"x": [3], "g": [1]}, 5).iloc[0, 0] == 1
    new = {"x": [0.5], "g": [0]}
    median = fit.predict_quantile(new).iloc[0, 0]
    before, after = fit.predict_survival(new, [median - 0.5, median]).iloc[0]
    assert before > 0.5 >= after
    assert fit.plot_proportionality().has_data()

    fit.save(tmp_path / "fit")
    loaded = lr.load(tmp_path / "fit")
    assert str(loaded.summary()) == str(fit.summary())
    assert loaded.residuals("dfbeta").equals(fit.residuals("dfbeta"))


@pytest.mark.filterwarnings("ignore:a few weighted rows")
def test_dfbeta_is_the_derivative_by_the_log_weight(data):
    data = data[:30].assign(w=np.linspace(0.5, 2, 30)).set_axis(range(100, 130))
    times, x = lr.Surv(data.t.to_numpy(), data.d.to_numpy()), data[["x", "g"]].to_numpy()

    def estimate(logs):
        return Cox(times, x, weights=np.exp(logs)).fit(ties="breslow").params.to_numpy()

    dfbeta = Cox.from_formula("Surv(t, d) ~ x + g", data, weights="w").fit(ties="breslow")
    slopes = approx_fprime(np.log(data.w.to_numpy()), estimate, 1e-6)
    assert_allclose(dfbeta.residuals("dfbeta").loc[data.index], slopes.T, atol=1e-5)


def test_frequencies_against_repeated_rows(rng):
    rows = sample(2000, rng).assign(x=lambda f: f.x.round(), t=lambda f: np.ceil(2 * f.t))
    counts = rows.value_counts(["t", "d", "x"]).reset_index()
    repeated = Cox.from_formula("Surv(t, d) ~ x", rows)
    weighted = Cox.from_formula("Surv(t, d) ~ x", counts, weights="count")
    assert_allclose(*(m.fit(ties="breslow").summary_frame() for m in (weighted, repeated)), 1e-6)
    with pytest.warns(lr.ApproximationWarning, match="counts tied rows") as caught:
        fit = weighted.fit()
    distance = abs(fit.params - repeated.fit().params)["x"] / fit.bse["x"]
    stated = str(caught[0].message).split("about ")[1].split()[0]
    assert float(stated) == pytest.approx(distance, abs=0.07)


def test_pairs_give_the_closed_form(rng):
    """Each pair is a coin whose odds are the hazard ratio."""
    treated = np.tile([1, 0], 3000)
    time = rng.exponential(size=6000) / np.exp(0.7 * treated + np.repeat(rng.normal(size=3000), 2))
    wins = (time[::2] < time[1::2]).sum()
    model = Cox(time, treated, strata=np.arange(6000) // 2)
    fit = model.fit()
    error = np.sqrt(1 / wins + 1 / (3000 - wins))
    assert_allclose([fit.params.iloc[0], fit.bse.iloc[0]], [np.log(wins / (3000 - wins)), error])
    resampled = model.fit(cov_type="bootstrap", draws=150, rng=0)
    assert resampled.bse.iloc[0] == pytest.approx(error, rel=0.15)
    assert resampled._fit.covariance_method.startswith("bootstrap of whole strata")


def test_small_strata_bring_no_bias(rng):
    """A baseline for each would put the estimate about ten standard errors too high."""
    x = rng.normal(size=20_000)
    time = rng.exponential(size=20_000) / np.exp(0.7 * x)
    fit = Cox(time, x, strata=np.arange(20_000) // 10).fit()
    assert abs(fit.params.iloc[0] - 0.7) < 3 * fit.bse.iloc[0] < 0.04


def test_bootstrap(data):
    model = Cox.from_formula("Surv(t, d) ~ x + g", data)
    fit = model.fit(cov_type="bootstrap", draws=200, rng=1)
    assert_allclose(fit.bse, model.fit().bse, rtol=0.25)
    assert_allclose(fit.conf_int(method="bias-corrected"), fit.conf_int(), atol=0.06)
    shuffled = Cox.from_formula("Surv(t, d) ~ x + g", data[::-1])
    assert_allclose(shuffled.fit(cov_type="bootstrap", draws=200, rng=1).bse, fit.bse)


def test_the_fuzzy_test_of_a_term_is_near_its_wald_test(rng):
    """With little censoring, the rankings drawn are nearly the one seen."""
    frame = sample(200, rng).assign(pair=np.arange(200) // 2, d=np.arange(200) % 20 > 0)
    fit = Cox.from_formula("Surv(t, d) ~ x + g + strata(pair)", frame).fit()
    test = fit.fuzzy_test("g", draws=200, rng=0)
    assert np.ptp(test.statistics) > 0
    assert np.mean(test.statistics) == pytest.approx(fit.tvalues["g"], abs=0.15)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(d=False), "no events"),
        (lambda f: f.assign(t=1, d=True), "nobody at risk outlives an event"),
        (lambda f: f.assign(t=f.t * f.g, d=f.d & (f.g == 1)), "nothing about 'g'"),
        (lambda f: f.assign(start=1000 * f.g - 1, t=f.t + 1000 * f.g), "nothing about 'g'"),
    ],
)
def test_hard_cases_name_their_cause(data, change, message):
    with pytest.raises(ValueError, match=message):
        Cox.from_formula("Surv(start, t, d) ~ x + g", change(data.assign(start=-1))).fit()


@pytest.mark.parametrize("costly", [0, 10**6])
def test_separation(data, monkeypatch, costly):
    monkeypatch.setattr(_partial_regression, "_COSTLY", costly)
    with pytest.warns(PerfectSeparationWarning, match="of 'g' goes"):
        fit = Cox.from_formula("Surv(t, d & (g == 0)) ~ x + g", data).fit()
    alone = Cox.from_formula("Surv(t, d) ~ x", data[data.g == 0]).fit()
    assert_allclose([fit.params["x"], fit.bse["x"]], [alone.params["x"], alone.bse["x"]], rtol=1e-6)
    assert not fit.converged
    lower, upper = fit.conf_int(method="profile").loc["g"]
    assert lower == -np.inf
    assert -10 < upper < 0
    with pytest.warns(PerfectSeparationWarning):
        Cox(data.x, data.x).fit()
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        Cox(data.t, data.x).fit(maxiter=1)


@given(st.lists(st.tuples(*[st.integers(0, 3)] * 4), min_size=2, max_size=8))
def test_separation_is_found_exactly_when_it_holds(rows):
    start, length, status, x = np.transpose(rows)
    t, died = start + length + 1, status > 0
    compared = died[:, None] & (start < t[:, None]) & (t[:, None] <= t)
    lead = (x[:, None] - x)[compared]
    if not lead.any() or (compared == compared.T).all():
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        fit = Cox(lr.Surv(start, t, died), x).fit()
    separated = (lead >= 0).all() or (lead <= 0).all()
    assert any(w.category is PerfectSeparationWarning for w in caught) == separated
    assert fit.converged != separated


def test_the_kernel_checks_its_arguments():
    sets = _core.RiskSets(1, [0], [0, 0], [0, 1], [1, 0], [1.0, 1.0])
    for call in (
        lambda: _core.RiskSets(1, [0], [0, 0], [0, 2], [1, 0], [1.0, 1.0]),
        lambda: _core.RiskSets(1, [0], [0, 0], [1, 1], [1, 0], [1.0, 1.0]),
        lambda: _core.RiskSets(1, [0], [0, 0], [0, 1], [1, 0], [1.0, 0.0]),
        lambda: sets.leaders([0.0]),
        lambda: _core.PartialLikelihood(sets, [0], [0.0, 0.0]),
        lambda: _core.PartialLikelihood(sets, [1], [0.0, np.nan]),
        lambda: _core.PartialLikelihood(sets, [1], [0.0, 0.0]).curvature(np.ones((3, 1))),
    ):
        with pytest.raises(ValueError, match=r"each|finite|range"):
            call()
