"""Covariates and effects that change with time, against fits that share no code with them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import workloads
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize
from statsmodels.tools.numdiff import approx_hess
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import latentrank as lr

Cox = lr.IntervalCensoredCox
TIMES = "Interval(left, right)"
EPISODES = "episodes(id, start, stop)"
FORMULA = f"{TIMES} ~ x + treated + {EPISODES}"
BASELINES = ["npmle", "spline", "weibull", "exponential", "loglogistic", "piecewise"]
PATH = pd.DataFrame(
    {"id": "p", "start": [0, 1.5], "stop": [1.5, np.inf], "treated": [0, 1], "x": 1}
)

pytestmark = [
    pytest.mark.filterwarnings("ignore:these data hold little information"),
    pytest.mark.usefixtures("keep_episodes"),
]


def split(data, rng):
    """Each row as three episodes with the same covariates."""
    last = np.where(data.right < np.inf, data.right, data.left)
    cuts = np.sort(rng.uniform(0, 1.2, (len(data), 2)), axis=1) * last[:, None]
    edges = np.c_[np.zeros(len(data)), cuts, np.full(len(data), np.inf)]
    parts = [data.assign(id=data.index, start=edges[:, k], stop=edges[:, k + 1]) for k in range(3)]
    return pd.concat(parts).sample(frac=1, random_state=0)


def fixed_sample(design, seed=0, n=240):
    data = workloads.interval_sample(n, design, seed)
    late = np.where(np.arange(n) % 3, 0, data.left / 2)
    return data.assign(g=np.arange(n) % 2, w=1 + np.arange(n) % 3, c=np.arange(n) // 2, entry=late)


SETTINGS = {
    "plain": (f"{TIMES} ~ x1 + x5", None),
    "strata and weights": (f"{TIMES} ~ x1 + x5 + strata(g) + offset(x2 / 2)", "w"),
    "clusters": (f"{TIMES} ~ x1 + x5 + cluster(c)", None),
    "delayed entry": (f"Truncated({TIMES}, entry) ~ x1 + x5", None),
}


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("setting", SETTINGS)
def test_splitting_constant_covariates_changes_nothing(baseline, setting, rng):
    formula, weights = SETTINGS[setting]
    data = fixed_sample("partly_exact")
    options = {"weights": weights, "baseline": baseline}
    whole = Cox.from_formula(formula, data, **options).fit()
    parts = Cox.from_formula(f"{formula} + {EPISODES}", split(data, rng), **options).fit()
    assert (parts.nobs, parts.subjects) == (720, 240)
    assert_allclose([parts.llf, parts.bic], [whole.llf, whole.bic], rtol=1e-9)
    assert_allclose(parts.summary_frame(), whole.summary_frame(), rtol=2e-5, atol=1e-8)
    assert_allclose(*(fit.predict_survival(data[:3], [1, 2]) for fit in (parts, whole)), atol=1e-6)
    assert_allclose(*(fit.predict_quantile(data[:3], 0.3) for fit in (parts, whole)), rtol=1e-5)
    for kind in ("martingale", "deviance", "dfbeta"):
        assert_allclose(parts.residuals(kind), whole.residuals(kind), atol=2e-5)
    assert parts.concordance() == pytest.approx(whole.concordance())


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from(workloads.DESIGNS), st.sampled_from([1, 1e-6, 1e7]))
def test_splitting_on_any_design_and_unit(seed, design, unit):
    data = fixed_sample(design, seed, 150)
    data[["left", "right"]] *= unit
    whole = Cox.from_formula(f"{TIMES} ~ x1", data).fit()
    rows = split(data, np.random.default_rng(seed))
    parts = Cox.from_formula(f"{TIMES} ~ x1 + {EPISODES}", rows).fit()
    assert_allclose([parts.llf, *parts.params], [whole.llf, *whole.params], atol=2e-6)


@pytest.mark.parametrize("what", ["survival", "hazard", "quantile", "restricted-mean"])
def test_split_rows_have_the_same_limits(what, rng):
    data, formula = fixed_sample("visits"), f"{TIMES} ~ x1 + x5"
    whole = Cox.from_formula(formula, data, baseline="spline").fit()
    parts = Cox.from_formula(f"{formula} + {EPISODES}", split(data, rng), baseline="spline").fit()
    found = parts.get_prediction(split(data[:2], rng), [0.3, 0.6], what)
    assert_allclose(found, whole.get_prediction(data[:2], [0.3, 0.6], what), rtol=1e-4)


def test_split_rows_have_the_same_bias_reduction_and_likelihood_ratios(rng):
    data, formula = fixed_sample("visits", n=80), f"{TIMES} ~ x1 + x5"
    pairs = [(formula, data), (f"{formula} + {EPISODES}", split(data, rng))]
    reduced = [Cox.from_formula(*p, baseline="weibull").fit(bias_reduction=True) for p in pairs]
    assert_allclose(reduced[1].params, reduced[0].params, rtol=1e-4)
    whole, parts = (Cox.from_formula(*pair).fit() for pair in pairs)
    assert_allclose(parts.anova(), whole.anova(), rtol=1e-5)
    assert_allclose(*(fit.conf_int(method="profile") for fit in (parts, whole)), rtol=1e-4)


def panel(rng, n=400):
    """One row for each subject and visit that it reaches, with a covariate of that visit."""
    rows = pd.DataFrame({"id": np.arange(n).repeat(5), "stop": np.tile(np.arange(1.0, 6), n)})
    rows = rows.assign(
        start=rows.stop - 1, x=rng.normal(size=5 * n), z=rng.normal(size=n).repeat(5)
    )
    rows["event"] = rng.random(5 * n) < -np.expm1(-0.2 * np.exp(0.6 * rows.x + 0.3 * rows.z))
    rows = rows[rows.groupby("id").event.cumsum() - rows.event == 0]
    last = rows.groupby("id").transform("last")
    return rows.assign(left=last.stop - last.event, right=last.stop.where(last.event, np.inf))


def cloglog(rows, columns):
    design = np.c_[columns, pd.get_dummies(rows.stop).to_numpy(float)]
    family = sm.families.Binomial(sm.families.links.CLogLog())
    return sm.GLM(1.0 * rows.event.to_numpy(), design, family).fit(method="newton", tol=1e-12)


def test_a_common_grid_gives_the_complementary_log_log_regression(rng):
    rows = panel(rng)
    fit = Cox.from_formula(f"{TIMES} ~ x + z + {EPISODES}", rows).fit()
    expected = cloglog(rows, rows[["x", "z"]])
    assert_allclose(fit.params, expected.params[:2], atol=1e-6)
    assert_allclose(fit.bse, expected.bse[:2], rtol=1e-5)
    assert fit.llf == pytest.approx(expected.llf)


def test_steps_in_a_coefficient_are_interactions_with_the_visit(rng):
    rows = panel(rng)
    early = rows.stop <= 2
    expected = cloglog(rows, np.c_[rows.x, rows.z * early, rows.z * ~early])
    alone = Cox.from_formula(f"{TIMES} ~ x + tvc(z, breaks=[2]) + {EPISODES}", rows).fit()
    beside = Cox.from_formula(f"{TIMES} ~ x + z + tvc(z, breaks=2) + {EPISODES}", rows).fit()
    assert list(alone.params.index) == ["x", "z:t<=2", "z:t>2"]
    assert_allclose(alone.params, expected.params[:3], atol=1e-6)
    assert beside.params["z:t>2"] == pytest.approx(np.diff(expected.params[1:3])[0], abs=1e-6)
    for fit in (alone, beside):
        found = fit.coefficients_at([2, 2.1])[["lower", "upper"]]
        assert_allclose(found, expected.conf_int()[1:3], atol=1e-5)
    constant = cloglog(rows, rows[["x", "z"]])
    assert beside.anova().chi2.iloc[-1] == pytest.approx(
        2 * (expected.llf - constant.llf), abs=1e-6
    )


def test_a_spline_of_one_degree_is_a_line_in_time(rng):
    rows = panel(rng)
    fit = Cox.from_formula(f"{TIMES} ~ x + tvc(z, df=1) + {EPISODES}", rows).fit()
    expected = cloglog(rows, np.c_[rows.x, rows.z, rows.z * (rows.stop - 0.5)])
    line = expected.params[1] + expected.params[2] * np.array([1.5, 2.5])
    assert_allclose(fit.coefficients_at([1.5, 3]).estimate, line, atol=1e-6)
    assert fit.plot_coefficients().lines


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_exact_times_give_the_fit_of_start_stop_rows(ties, rng):
    rows = panel(rng)
    last = rows.groupby("id").transform("last")
    rows = rows.assign(t=last.stop, died=last.event)
    fit = Cox.from_formula(f"Surv(t, died) ~ x + z + {EPISODES}", rows).fit(ties=ties)
    expected = Cox.from_formula("Surv(start, stop, event) ~ x + z", rows).fit(ties=ties)
    assert_allclose(fit.summary_frame(), expected.summary_frame())
    assert_allclose(fit.residuals(), expected.residuals().groupby(rows.id).sum(), atol=1e-12)
    assert_allclose(fit.test_proportionality(), expected.test_proportionality())


def log_likelihood(rows, beta, cumulative):
    """From the definition, for any cumulative baseline hazard."""
    risk = np.exp(rows[["x", "treated"]].to_numpy() @ beta)

    def by(t):
        met = cumulative(np.clip(t, rows.start, rows.stop)) - cumulative(rows.start)
        return np.bincount(rows.id, risk * met)

    is_open = np.isinf(rows.groupby("id").right.first())
    return np.log(np.exp(-by(rows.left)) - np.where(is_open, 0, np.exp(-by(rows.right)))).sum()


@pytest.mark.parametrize("seed", range(3))
def test_steps_against_a_plain_optimiser(seed):
    rows = workloads.episode_sample(35, seed)
    ends = np.unique(rows[["left", "right"]])[1:-1]

    def loss(v):
        steps = np.r_[0, np.cumsum(v[2:])]
        return -log_likelihood(rows, v[:2], lambda t: steps[np.searchsorted(ends, t, "right")])

    bounds = [(None, None)] * 2 + [(1e-10, 300)] * len(ends)
    start = np.r_[0, 0, np.full(len(ends), 0.05)]
    with np.errstate(all="ignore"):
        best = optimize.minimize(loss, start, method="SLSQP", bounds=bounds, tol=1e-11)
    fit = Cox.from_formula(FORMULA, rows).fit()
    assert fit.llf == pytest.approx(-best.fun, abs=1e-4)
    assert_allclose(fit.params, best.x[:2], atol=2e-3)


def test_a_weibull_baseline_against_a_plain_optimiser():
    rows = workloads.episode_sample(150, 1)

    def loss(v):
        return -log_likelihood(rows, v[:2], lambda t: (np.asarray(t) / v[2]) ** v[3])

    best = optimize.minimize(loss, [0, 0, 3, 1.5], method="Nelder-Mead", tol=1e-9)
    fit = Cox.from_formula(FORMULA, rows, baseline="weibull").fit()
    assert_allclose([fit.llf, *fit.params], [-best.fun, *best.x[:2]], atol=1e-5)
    assert_allclose(fit.bse**2, np.linalg.inv(approx_hess(best.x, loss)).diagonal()[:2], rtol=1e-3)

    def survival(t):
        early, whole = (np.array([min(t, 1.5), t]) / best.x[2]) ** best.x[3]
        return np.exp(-np.exp(best.x[0]) * (early + np.exp(best.x[1]) * (whole - early)))

    assert_allclose(fit.predict_survival(PATH, [1, 3]).loc["p"], [survival(1), survival(3)], 1e-4)
    assert survival(fit.predict_quantile(PATH).iloc[0, 0]) == pytest.approx(0.5, abs=1e-4)
    mean = fit.get_prediction(PATH, 4, "restricted-mean").estimate[0]
    assert mean == pytest.approx(integrate.quad(survival, 0, 4, points=[1.5])[0], rel=1e-4)


@pytest.mark.parametrize("baseline", ["npmle", "spline"])
def test_a_path_multiplies_the_chances_of_its_episodes(baseline):
    fit = Cox.from_formula(FORMULA, workloads.episode_sample(300), baseline=baseline).fit()
    (before, _), (at_switch, after) = fit.predict_survival(PATH[["x", "treated"]], [1.5, 3]).values
    assert fit.predict_survival(PATH, 3).iloc[0, 0] == pytest.approx(before * after / at_switch)
    assert fit.predict_survival(PATH[1:], 3).iloc[0, 0] == pytest.approx(after / at_switch)
    with pytest.warns(lr.DataWarning, match="carried forward"):
        fit.predict_survival(PATH[:1], 3)
    assert len(fit.plot_survival(PATH).collections) == (baseline == "spline")


def test_many_exact_times_take_the_sparse_solver(rng):
    data = workloads.interval_sample(6000, "partly_exact")
    whole = Cox.from_formula(f"{TIMES} ~ x1", data).fit()
    parts = Cox.from_formula(f"{TIMES} ~ x1 + {EPISODES}", split(data, rng)).fit()
    assert len(parts.baseline) > 1200
    assert_allclose(parts.summary_frame(), whole.summary_frame(), rtol=1e-5, atol=1e-12)


def test_sampling_weights_and_the_bootstrap_keep_subjects_whole():
    rows = workloads.episode_sample(200).assign(w=lambda d: 1.5 + d.id % 2)
    weighted = Cox.from_formula(FORMULA, rows, weights="w").fit()
    clustered = Cox.from_formula(f"{FORMULA} + cluster(id)", rows, weights=2 * rows.w).fit()
    assert_allclose(weighted.bse, clustered.bse, rtol=1e-5)
    model = Cox.from_formula(FORMULA, rows, baseline="weibull")
    assert_allclose(model.fit(cov_type="bootstrap", draws=100, rng=0).bse, model.fit().bse, 0.25)


def test_a_subject_is_dropped_whole_and_counted():
    rows = workloads.episode_sample(100)
    second = rows.index[rows.start > 0][0]
    fit = Cox.from_formula(
        FORMULA, rows.assign(x=rows.x.drop(second)).reindex([*rows.index, -1])
    ).fit()
    assert fit.llf == Cox.from_formula(FORMULA, rows[rows.id != rows.id[second]]).fit().llf
    text = " ".join(str(fit.summary()).split())
    assert "2 missing, 1 of the same subjects" in text
    assert "Subjects: 99" in text


@pytest.mark.parametrize(
    ("column", "change", "message"),
    [
        ("start", 0.01, "leave a gap"),
        ("start", -0.01, "overlap"),
        ("stop", -0.01, "stop short"),
        ("start", 50, "starts after it stops"),
        ("left", -0.01, "differs between the rows"),
        ("g", 1, r"strata\(\) changes"),
        ("w", 1, "weight changes"),
    ],
)
def test_faulty_episodes_are_refused_by_subject(column, change, message):
    rows = workloads.episode_sample(60).assign(g=0, w=1)
    second = rows.index[(rows.start > 0.1) & (rows.left > 0) & (rows.stop - rows.start > 0.1)][0]
    rows.loc[second, column] += change
    with pytest.raises(ValueError, match=rf"{message}.* subject {rows.id[second]}\b"):
        Cox.from_formula(f"{FORMULA} + strata(g)", rows, weights="w")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + episodes(id, start)", "three different columns"),
        ("x + episodes(id, I(start + 1), I(stop + 1))", "start after the last time known"),
        (f"x:{EPISODES}", "interaction"),
        ("tvc(x, df=2, breaks=[1])", "either df= or breaks="),
        ("tvc(x, breaks=[100])", "no event ends in the period t>100"),
        ("tvc(x, breaks=stop)", "not a column"),
        ("tvc(x, df=0)", "df"),
    ],
)
def test_faulty_terms_are_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        Cox.from_formula(f"{TIMES} ~ {terms}", workloads.episode_sample(60))


def test_other_models_refuse_them_and_a_users_own_function_wins():
    rows = workloads.episode_sample(60)
    with pytest.raises(ValueError, match=r"cannot honour episodes\(\)"):
        lr.IntervalCensoredOdds.from_formula(FORMULA, rows)

    def tvc(values):
        return 2 * values

    assert Cox.from_formula(f"{TIMES} ~ tvc(x)", rows).exog_names == ["tvc(x)"]


@pytest.mark.filterwarnings("ignore:.treated. changes between")
def test_separation_and_small_strata_warn():
    rows = workloads.episode_sample(200).assign(safe=lambda d: np.isinf(d.right) & (d.id % 3 == 0))
    with pytest.warns(PerfectSeparationWarning, match="safe"):
        Cox.from_formula(f"{FORMULA} + safe", rows).fit()
    with pytest.warns(lr.ApproximationWarning, match="strata"):
        Cox.from_formula(f"{FORMULA} + strata(id // 4)", rows).fit()


def test_visits_become_episodes():
    visits = pd.DataFrame(
        [
            ("a", 0, np.nan, 5, "f"),
            ("a", 4, 0, np.nan, None),
            ("a", 2, 0, 6, None),
            ("a", 7, 1, 9, None),
            ("a", 9, 1, 9, None),
            ("b", 1, 0, 3, None),
            ("b", 5, 0, 4, "m"),
            ("c", 3, 1, 8, "m"),
        ],
        columns=["id", "t", "ill", "dose", "sex"],
    )
    with pytest.warns(lr.DataWarning, match="subject 'c'"):
        rows = lr.intervals_from_visits(
            visits, id="id", time="t", status="ill", origin=0, episodes=True
        )
    assert list(rows.id) == list("aaabc")
    assert list(rows.sex) == list("fffmm")
    expected = [[0, 2, 4, 7, 5], [2, 4, 4, 7, 6], [4, 7, 4, 7, 6], [1, 5, 5, np.inf, 3]]
    assert_allclose(rows[["start", "stop", "left", "right", "dose"]][:4], expected)
    assert np.isnan(rows.start[4])


def test_steps_warn_of_changes_between_common_visits(rng):
    x, month = rng.normal(size=(600, 12)), np.arange(12)
    happens = rng.random((600, 12)) < -np.expm1(-0.05 * np.exp(0.7 * x))
    left = np.where(happens.any(axis=1), happens.argmax(axis=1) // 3 * 3, 12).repeat(12)
    rows = pd.DataFrame({"id": np.arange(600).repeat(12), "start": np.tile(month, 600)})
    rows = rows.assign(stop=rows.start + 1, x=x.ravel(), left=left)
    rows["right"] = np.where(left < 12, left + 3, np.inf)
    with pytest.warns(lr.ApproximationWarning, match="'x' changes between the times"):
        Cox.from_formula(f"{TIMES} ~ x + {EPISODES}", rows).fit()
    smooth = Cox.from_formula(f"{TIMES} ~ x + {EPISODES}", rows, baseline="spline").fit()
    assert abs(smooth.params["x"] - 0.7) < 2.5 * smooth.bse["x"]


def test_residuals_are_plotted_against_a_column_of_the_episodes():
    rows = workloads.episode_sample(100)
    fit = Cox.from_formula(FORMULA, rows).fit()
    by_id = rows.groupby("id").x.first()
    for column in (rows.x, by_id[::-1]):
        assert_allclose(fit.plot_residuals(by=column).lines[0].get_xdata(), by_id)
