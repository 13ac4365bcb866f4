"""Residuals, the test of proportionality, accuracy and imputation."""

import itertools

import numpy as np
import pandas as pd
import pytest
import workloads
from numpy.testing import assert_allclose
from oracles import from_r
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import latentrank as lr

Cox, Odds, AFT = lr.IntervalCensoredCox, lr.IntervalCensoredOdds, lr.IntervalCensoredAFT
TIMES = "Interval(left, right)"
MODELS = {
    "cox": (Cox, TIMES, {}),
    "late entry": (Cox, f"Truncated({TIMES}, entry)", {}),
    "odds": (Odds, TIMES, {}),
    "spline": (Cox, TIMES, {"baseline": "spline", "knots": [2]}),
    "windows": (Cox, f"Truncated({TIMES}, entry, limit)", {"baseline": "weibull"}),
    "smooth odds": (Odds, TIMES, {"baseline": "loglogistic"}),
    "aft": (AFT, TIMES, {"distribution": "lognormal"}),
    "partial": (Cox, "Surv(time, event)", {}),
}
every_model = pytest.mark.parametrize("name", MODELS)

pytestmark = pytest.mark.filterwarnings("ignore:these data hold little information")


def sample(n=150, design="partly_exact", seed=2):
    data = workloads.interval_sample(n, design, seed)
    event = data.right < np.inf
    limit = np.where(np.arange(n) % 2, np.inf, data.right + 1)
    entry = np.where(np.arange(n) % 3, 0, data.left / 2)
    time = data.right.where(event, data.left).round(1) + 0.1
    return data.assign(event=event, time=time, entry=entry, limit=limit, g=np.arange(n) % 3)


def fitted(name, data, terms="x1 + x5", weights=None, **more):
    model, response, options = MODELS[name]
    return model.from_formula(f"{response} ~ {terms}", data, weights=weights, **options).fit(**more)


@every_model
def test_dfbeta_is_the_effect_of_a_rows_weight(name):
    data = sample().assign(w=1000)
    options = {"ties": "breslow"} if name == "partial" else {}
    fit = fitted(name, data, weights="w", tol=1e-11, **options)
    for row in (0, 3, 7):
        nudged = fitted(name, data, weights=data.w + (data.index == row), tol=1e-11, **options)
        change = 1000 * (nudged.params - fit.params)
        assert_allclose(fit.residuals("dfbeta").loc[row], change, rtol=0.01, atol=2e-5)
    assert_allclose(1000 * fit.residuals("score") @ fit.cov_params(), fit.residuals("dfbeta"), 1e-6)


def test_residuals_of_intervals_from_their_definitions():
    data = sample(design="visits")
    fit = fitted("spline", data)
    for row in range(12):
        ends = data.loc[row, ["left", "right"]].to_numpy(float)
        with np.errstate(divide="ignore"):
            low, high = -np.log(fit.predict_survival(data[row : row + 1], ends).to_numpy()[0])
        assert_allclose(fit.residuals("cox-snell").loc[row], [low, high])
        mean = stats.expon.expect(lb=low, ub=high, conditional=True)
        assert fit.residuals()[row] == pytest.approx(1 - mean)

        def loss(log_factor, low=low, high=high):
            return -np.log(np.exp(-low * np.exp(log_factor)) - np.exp(-high * np.exp(log_factor)))

        best = optimize.minimize_scalar(loss, bounds=(-25, 5 if low else 12), method="bounded")
        assert fit.residuals("deviance")[row] ** 2 == pytest.approx(2 * (loss(0) - best.fun), 1e-4)


@pytest.mark.parametrize("name", ["cox", "late entry", "spline", "partial"])
def test_a_cox_models_martingale_residuals_are_its_scores(name):
    data = sample()
    residuals = fitted(name, data).residuals()
    assert_allclose(residuals @ data[["x1", "x5"]].assign(one=1), 0, atol=1e-4)


@pytest.mark.parametrize("kind", ["martingale", "deviance", "cox-snell", "score", "dfbeta"])
@every_model
def test_residuals_are_plotted(name, kind):
    points = fitted(name, sample()).plot_residuals(kind).lines[0].get_xydata()
    assert len(points) > 10
    assert np.isfinite(points).all()


def test_residuals_against_a_covariate_are_matched_by_label():
    data = sample()
    fit = fitted("cox", data)
    points = fit.plot_residuals(by=data.x2[::-1]).lines[0].get_xydata()
    assert_allclose(points, np.c_[data.x2, fit.residuals()])
    with pytest.raises(ValueError, match="each of the 150 residuals"):
        fit.plot_residuals(by=[1, 2])


@pytest.mark.parametrize("case", ["factor", "breslow", "late entry"])
def test_the_partial_likelihood_has_the_checks_of_r(case, partly_exact):
    expected = from_r("regression")["cox.zph"][case]
    fit = Cox.from_formula(expected["formula"], partly_exact).fit(ties=expected["ties"])
    assert_allclose(fit.test_proportionality().statistic, expected["statistics"], rtol=1e-5)
    assert fit.concordance() == pytest.approx(expected["concordance"])


@pytest.mark.parametrize("model", [Cox, Odds])
def test_the_score_test_against_numerical_derivatives(model):
    """On a grid of visits the step baseline has few values, each of which is a parameter."""
    data = sample(300, "visits")
    data["left"], data["right"] = np.floor(data.left).clip(0, 4), np.ceil(data.right)
    data.loc[data.right > 4, "right"] = np.inf
    fit = model.from_formula(f"{TIMES} ~ x1", data).fit(tol=1e-12)
    law = stats.gumbel_l if model is Cox else stats.logistic
    trend = 1 - fit.predict_survival({"x1": [data.x1.mean()]}, [1, 2, 3, 4]).to_numpy()[0]
    x = (data.x1 - data.x1.mean()).to_numpy()
    ends = data[["left", "right"]].clip(upper=5).to_numpy(int).T

    def by_row(v):
        links = np.r_[-50, v[2:], 50][ends] + x * (v[1] + v[0] * np.r_[0, trend, 1][ends])
        return np.log(np.diff(law.cdf(links), axis=0)[0])

    at = np.r_[0, fit.params, law.ppf(trend)]
    inverse = np.linalg.inv(-approx_hess(at, lambda v: by_row(v).sum()))
    efficient = approx_fprime(at, by_row, centered=True) @ inverse[0] / inverse[0, 0]
    variance = max(1 / inverse[0, 0], efficient @ efficient)
    expected = efficient.sum() ** 2 / variance * (1 - 1 / np.isfinite(data.right).sum())
    assert_allclose(fit.test_proportionality().statistic, expected, rtol=1e-3)


@pytest.mark.parametrize("name", [*MODELS, "episodes", "smooth episodes", "clusters"])
def test_the_test_accepts_its_model_and_rejects_crossing_curves(name, rng, keep_episodes):
    def pvalue(bend):
        x = rng.integers(2, size=1500)
        law = stats.logistic if "odds" in name else stats.norm if name == "aft" else stats.gumbel_l
        time = 2 * np.exp((law.rvs(size=1500, random_state=rng) - 0.5 * x) / (1.5 + bend * x))
        left, right = workloads.bracket(time, rng.uniform(0.1, 1.5, (1500, 6)).cumsum(axis=1))
        data = pd.DataFrame({"x": x, "left": left, "right": right, "time": time, "event": True})
        data = data.assign(entry=0, limit=np.inf, id=data.index)
        if name in MODELS:
            return fitted(name, data, "x").test_proportionality().pvalue["global"]
        term = "cluster(id)" if name == "clusters" else "episodes(id, entry, limit)"
        fit = fitted("spline" if "smooth" in name else "cox", data, f"x + {term}")
        return fit.test_proportionality().pvalue["global"]

    assert np.median([pvalue(0) for _ in range(5)]) > 0.05
    assert pvalue(1.0) < 1e-4


def test_one_visit_for_all_says_nothing_of_proportionality(rng):
    event = rng.random(100) < 0.5
    fit = Cox(lr.Interval(1 - event, np.where(event, 1, np.inf)), rng.normal(size=100)).fit()
    with pytest.warns(lr.ApproximationWarning, match="too little about a change"):
        assert fit.test_proportionality().pvalue.isna().all()


@pytest.mark.parametrize("name", ["cox", "aft"])
def test_concordance_against_every_pair(name):
    data = sample(80).assign(w=lambda d: 1 + d.g, x1=lambda d: d.x1.round())
    fit = fitted(name, data, "x1 + x5 + strata(x2 > 0)", "w")
    rows = list(data.assign(risk=fit.predict() * (-1 if name == "aft" else 1)).itertuples())
    agree = total = 0
    for a, b in itertools.permutations(rows, 2):
        if a.right <= b.left and (a.x2 > 0) == (b.x2 > 0):
            total += a.w * b.w
            agree += a.w * b.w * (1 + np.sign(round(a.risk - b.risk, 9))) / 2
    assert fit.concordance() == pytest.approx(agree / total)


@pytest.mark.parametrize("seen", ["exactly", "censored", "at visits"])
def test_the_brier_score_is_near_that_of_the_true_times(seen, rng):
    x = rng.normal(size=6000)
    time = rng.exponential(2, 6000) / np.exp(x)
    end = rng.uniform(0, 5, 6000)
    responses = {
        "exactly": time,
        "censored": lr.Surv(np.minimum(time, end), time < end),
        "at visits": lr.Interval(*workloads.bracket(time, end[:, None] * [0.3, 0.6, 1])),
    }
    fit = Cox(responses[seen], x, baseline="weibull").fit()
    errors = fit.predict_survival(None, [1, 2]) - (time[:, None] > [1, 2])
    tolerance = 1e-12 if seen == "exactly" else 0.006
    assert_allclose(fit.brier_score([1, 2]), (errors**2).mean(), atol=tolerance)


def test_the_brier_score_refuses_late_entry():
    with pytest.raises(ValueError, match="followed from time 0"):
        fitted("late entry", sample()).brier_score(1)


def assert_within(times, data):
    left, right = (data[end].to_numpy()[:, None] for end in ("left", "right"))
    assert (((left < times) | (left == right)) & (left <= times) & (times <= right)).all(axis=None)


@pytest.mark.parametrize("name", [*MODELS, "npmle", "episodes", "smooth episodes"])
def test_imputed_times_lie_in_their_intervals(name):
    data = sample()
    if name == "npmle":
        fit = lr.NPMLE.from_formula(f"{TIMES} ~ g", data).fit()
    elif "episodes" in name:
        rows = workloads.episode_sample(150)
        fit = fitted(
            "spline" if "smooth" in name else "cox", rows, "treated + episodes(id, start, stop)"
        )
        data = rows.groupby("id").first()
    else:
        fit = fitted(name, data)
    if name == "partial":
        data = data.assign(left=data.time, right=data.time.where(data.event, np.inf))
    times = fit.impute(4, rng=0)
    assert times.shape == (150, 4)
    assert_within(times, data)
    assert times.equals(fit.impute(4, rng=0))
    assert not times.equals(fit.impute(4, rng=1))


@pytest.mark.parametrize("baseline", ["npmle", "weibull"])
def test_imputed_times_follow_the_true_law_along_paths(baseline):
    rows = workloads.episode_sample(3000)
    formula = f"{TIMES} ~ x + treated + episodes(id, start, stop)"
    times = Cox.from_formula(formula, rows, baseline=baseline).fit().impute(1, rng=0)[0]
    risk = np.exp(0.5 * rows.x) / 2**rows.treated

    def survival(t):
        met = (t.clip(rows.start, rows.stop) / 3) ** 1.5 - (rows.start / 3) ** 1.5
        return np.exp(-(risk * met).groupby(rows.id).sum())[np.isfinite(times)]

    before, at, after = map(survival, (rows.left, rows.id.map(times), rows.right))
    assert stats.kstest((before - at) / (before - after), "uniform").statistic < 0.04


def test_imputations_carry_the_uncertainty_of_the_curve():
    """Half of 400 rows say nothing, so their share of early times varies as a posterior does."""
    left, right = np.repeat([[0, 1, 0], [1, 2, 2]], [20, 20, 360], axis=1)
    times = lr.NPMLE(lr.Interval(left, right)).fit().impute(400, rng=0)
    shares = (times[40:] <= 1).mean()
    assert shares.std() == pytest.approx(stats.betabinom(360, 20, 20).std() / 360, rel=0.12)
