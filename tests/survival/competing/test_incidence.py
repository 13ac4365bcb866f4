"""The cumulative incidence of competing causes."""

import io
import subprocess
import warnings

import box_oracles as oracle
import numpy as np
import pandas as pd
import pytest
import workloads
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import from_r
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import latentrank as lr
from latentrank.survival.competing import _limits
from latentrank.survival.curves._likelihood_ratio import cutoff_roots

INTERVALS = "Interval(left, right) ~ 1"
STATUS = "Surv(time, status != 0) ~ 1"


def fit_causes(data, formula=INTERVALS, cause="cause", **options):
    return lr.CumulativeIncidence.from_formula(formula, data, cause=cause, **options).fit()


def quietly(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.DataWarning)
        return fit_causes(data, **options)


def small_sample(seed, unknown=0.25):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 14))
    left, right = oracle.whole_intervals(n, rng)
    cause = np.where(np.isinf(right) | (rng.random(n) < unknown), np.nan, rng.integers(1, 4, n))
    data = pd.DataFrame({"left": left, "right": right, "cause": cause})
    data.loc[n] = [1, 4, 1]
    return data.assign(w=rng.integers(1, 4, n + 1))


def chances(data, fit):
    support = fit.support
    time = (support.left.clip(-1) + support.right.clip(upper=10)).to_numpy() / 2
    own = data.cause.to_numpy()[:, None]
    agrees = np.isnan(own) | (own == support.cause.to_numpy(float, na_value=np.nan))
    return (oracle.holds(data.left, data.right, time) & agrees) @ support.mass.to_numpy()


@pytest.fixture
def followed(rng):
    """Right-censored times with ties, three causes, entries, clusters and sampling weights."""
    n = 120
    time = np.ceil(20 * rng.exponential(size=n))
    columns = {"time": time, "status": rng.integers(0, 4, n), "id": rng.integers(0, 40, n)}
    entry = np.floor(time * rng.random(n) * (rng.random(n) < 0.4))
    return pd.DataFrame(columns).assign(entry=entry, w=rng.uniform(0.5, 2, n).round(2))


@pytest.mark.parametrize("n", [1000, 10_000])
def test_the_log_likelihood_is_that_of_mlecens(n):
    fit = fit_causes(workloads.competing_sample(n))
    assert fit.llf == pytest.approx(from_r("boxes")["llf of causes"][str(n)], abs=1e-5)
    assert fit.converged
    assert fit.nobs == n


@given(st.integers(0, 10**9))
def test_no_time_and_cause_improves_the_fit(seed):
    data = small_sample(seed)
    fit = quietly(data, weights="w")
    time, cause, inside = oracle.cause_grid(data, fit.causes)
    chance = chances(data, fit)
    assert fit.llf == pytest.approx(data.w @ np.log(chance), abs=1e-9)
    assert ((data.w / chance) @ inside).max() <= data.w.sum() * (1 + 2e-8)
    assert fit.llf == pytest.approx(oracle.plain_maximum(inside, data.w), abs=1e-5)
    for t in (2, 4, 9):
        expected = oracle.range_over_maxima(inside, chance, (time <= t) & (cause == 1))
        assert_allclose(fit.incidence_bounds(t).loc[1].iloc[0], expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_limits_lie_where_the_profile_meets_its_cutoff(seed):
    data = small_sample(seed)
    fit = quietly(data, weights="w")
    time, cause, inside = oracle.cause_grid(data, fit.causes, np.arange(-0.25, 10, 0.25))
    size = data.w.sum()
    for t in (2.5, 4):
        lower, upper = fit.conf_int(t).loc[1].iloc[0]
        held = (time <= t) & (cause == 1)
        for limit, pulled in ((lower, 1 - lower), (upper, upper)):
            share = np.clip(limit, 1e-9, 1 - 1e-9)
            deviance = 2 * (fit.llf - oracle.plain_maximum(inside, data.w, held, share))
            cutoff = cutoff_roots(size * pulled, stats.norm.isf(0.025), 0.05) ** 2
            if 0 < limit < 1:
                assert deviance == pytest.approx(cutoff, rel=2e-3)
            else:
                assert deviance <= cutoff


def test_one_cause_is_the_npmle(cosmesis):
    data = cosmesis.assign(cause=np.where(np.isfinite(cosmesis.right), "retraction", None))
    formula = "Interval(left, right) ~ treatment"
    fit, alone = fit_causes(data, formula), lr.NPMLE.from_formula(formula, data).fit()
    times = [4.5, 12, 24.5, 38]
    assert fit.llf == pytest.approx(alone.llf)
    for convention in ("right", "left", "linear", "undefined"):
        survival = alone.survival_function(times, convention=convention)
        assert_allclose(1 - fit.incidence(times, convention=convention), survival, atol=1e-6)
    assert_allclose(1 - fit.conf_int(times), alone.conf_int(times).iloc[:, ::-1], atol=1e-3)


def test_a_group_without_a_cause_has_the_exact_upper_limit():
    data = pd.DataFrame({"left": 0, "right": 1, "cause": ["a"] * 30 + ["b"], "g": [0] * 30 + [1]})
    fit = fit_causes(data, "Interval(left, right) ~ g")
    assert fit.incidence([1])[0].to_numpy().tolist() == [[1, 0]]
    assert_allclose(fit.conf_int([1]).loc[0, "b", 1], [0, 1 - 0.025 ** (1 / 30)], atol=2e-3)


@pytest.mark.parametrize(
    ("ours", "weights", "theirs"),
    [
        (STATUS, None, "Surv(time, factor(status)) ~ 1"),
        (STATUS, "w", "Surv(time, factor(status)) ~ 1, weights = w"),
        (
            "Surv(entry, time, status != 0) ~ 1",
            None,
            "Surv(entry, time, factor(status)) ~ 1, id = seq_along(time)",
        ),
    ],
    ids=["plain", "weights", "entry"],
)
@pytest.mark.usefixtures("r_data")
def test_right_censored_data_agree_with_survfit(followed, ours, weights, theirs):
    script = (
        "library(survival); d <- read.csv(file('stdin')); "
        f"f <- survfit({theirs}, data = d, conf.type = 'log-log'); "
        "write.csv(cbind(f$time, f$pstate[, -1], f$std.err[, -1], f$lower[, -1], f$upper[, -1]))"
    )
    run = subprocess.run(
        ["Rscript", "-e", script],
        input=followed.to_csv(),
        capture_output=True,
        text=True,
        check=True,
    )
    table = pd.read_csv(io.StringIO(run.stdout), index_col=0).to_numpy()
    times, (estimate, error, lower, upper) = table[:, 0], np.split(table[:, 1:], 4, axis=1)
    fit = fit_causes(followed, ours, "status", weights=weights)
    assert fit.kkt_gap < 1e-12
    assert_allclose(fit.incidence(times), estimate, atol=1e-12)
    assert_allclose(fit.standard_errors(times), error, atol=1e-10)
    limits = fit.conf_int(times, method="wald").to_numpy()
    seen = estimate.T.ravel() > 0
    assert_allclose(limits[seen], np.c_[lower.T.ravel(), upper.T.ravel()][seen], atol=1e-9)


def test_errors_are_the_derivatives_by_each_clusters_weight(followed):
    formula = "Surv(entry, time, status != 0) ~ cluster(id)"
    data = followed.assign(id=followed.id % 16)

    def estimate(weights):
        return fit_causes(data, formula, "status", weights=weights).incidence([5, 30]).to_numpy()

    slopes = [
        (estimate(data.w * (1 + 1e-6 * (data.id == k))) - estimate(data.w)) / 1e-6
        for k in range(16)
    ]
    errors = fit_causes(data, formula, "status", weights="w").standard_errors([5, 30])
    assert_allclose(errors, np.sqrt(np.square(slopes).sum(axis=0)), rtol=1e-4)


def test_the_closed_form_is_the_maximum_that_the_solver_finds(followed):
    closed = fit_causes(followed, STATUS, "status")
    events = followed.status > 0
    narrow = followed.assign(
        left=followed.time - 0.5 * events, right=np.where(events, followed.time, np.inf)
    )
    solved = fit_causes(narrow, cause="status")
    assert "Aalen-Johansen" in str(closed.summary())
    assert "Newton" in str(solved.summary())
    assert solved.llf == pytest.approx(closed.llf, abs=1e-8)
    assert_allclose(solved.support.mass, closed.support.mass, atol=1e-7)
    profile = closed.conf_int([10, 30], method="likelihood-ratio")
    assert_allclose(profile, solved.conf_int([10, 30]), atol=1e-4)
    assert_allclose(profile, closed.conf_int([10, 30]), atol=0.012)


def test_frequency_weights_repeat_rows(followed):
    data = followed.assign(w=followed.id % 3 + 1)
    weighted = fit_causes(data, STATUS, "status", weights="w")
    repeated = fit_causes(data.loc[data.index.repeat(data.w)], STATUS, "status")
    assert_allclose(weighted.conf_int([0.5, 9, 40]), repeated.conf_int([0.5, 9, 40]))
    assert weighted.llf == pytest.approx(repeated.llf)


def test_normal_limits_allow_for_events_that_were_missed():
    fit = lr.CumulativeIncidence(np.arange(1.0, 41), cause=["a"] * 39 + ["b"]).fit()
    assert fit.conf_int([0.5], method="wald").to_numpy().tolist() == [[0, 0], [0, 0]]
    assert_allclose(fit.conf_int([0.5]), [[0, 1 - 0.025 ** (1 / 40)]] * 2)
    assert (fit.conf_int([0]) == 0).all(axis=None)


def test_many_exact_times_among_intervals(rng):
    data = workloads.competing_sample(3000)
    data["left"] = data.left.where(np.isinf(data.right) | (rng.random(3000) < 0.5), data.right)
    fit = fit_causes(data)
    _, _, inside = oracle.cause_grid(data, [1, 2], np.unique(data.right.clip(upper=9)))
    assert len(fit.support) > 1000
    assert ((1 / chances(data, fit)) @ inside).max() <= 3000 * (1 + 2e-8)


def test_unknown_causes_are_shared_as_the_known_ones_are():
    data = pd.DataFrame({"left": 0, "right": 1, "cause": ["a", "a", "a", "b", None, None]})
    fit = fit_causes(data)
    assert_allclose(fit.incidence([1]), [[0.75, 0.25]])
    assert "2 of the rows with an event" in str(fit.summary())
    assert fit_causes(data, missing="raise").nobs == 6


def test_an_event_that_no_cause_claims_warns_and_widens_the_bounds():
    fit = lr.CumulativeIncidence([1, 2, 3, 4], cause=["a", None, "b", "a"]).fit()
    assert fit.support.cause.isna().tolist() == [False, True, False, False]
    assert_allclose(fit.incidence([1]), [[0.25, 0]])
    with pytest.warns(lr.DataWarning, match="too low by as much as 0.25"):
        assert_allclose(fit.incidence([3]), [[0.25, 0.25]])
    assert_allclose(fit.incidence_bounds([3]), [[0.25, 0.5], [0.25, 0.5]])
    assert fit.incidence([3], convention="undefined").isna().all(axis=None)


def test_masses_that_are_not_unique():
    rows = [[0, 2, "a"], [0, 2, "b"], [0, 1, None], [1, 2, None]]
    with pytest.warns(lr.DataWarning, match="not unique"):
        fit = fit_causes(pd.DataFrame(rows, columns=["left", "right", "cause"]))
    assert not fit.unique
    assert_allclose(fit.incidence_bounds([1, 2]).loc["a"], [[0, 0.5], [0.5, 0.5]], atol=1e-9)


def test_beyond_follow_up():
    fit = lr.CumulativeIncidence(lr.Surv([1, 2, 3, 3], [1, 1, 0, 0]), cause=[1, 2, 0, 0]).fit()
    assert_allclose(fit.incidence([3]), 0.25)
    with pytest.warns(lr.DataWarning, match="ends at 3: the data allow 0.25 to 0.75"):
        fit.incidence([4])
    assert (fit.conf_int([4]).upper >= 0.75).all()


@pytest.mark.parametrize(
    "convert",
    [
        lambda cause: cause.astype("Int8"),
        lambda cause: cause.astype("float32"),
        lambda cause: cause.astype("category"),
        lambda cause: cause.astype(object),
        lambda cause: cause.fillna(0).astype(int),
        lambda cause: cause.sample(frac=1, random_state=0),
        lambda cause: cause.tolist(),
    ],
)
def test_the_form_of_the_cause_changes_nothing(convert):
    data = workloads.competing_sample(60)
    fit = fit_causes(data, cause=convert(data.cause))
    assert list(map(repr, fit.causes)) == ["1", "2"]
    pd.testing.assert_frame_equal(fit.support, fit_causes(data).support)


def test_the_cause_follows_its_rows():
    data = workloads.competing_sample(80).set_axis([0, 1] * 40)
    data["cause"] = data.cause.map({1: "relapse", 2: "death"}).fillna("censored").to_numpy()
    data["g"] = np.where(np.arange(80) % 7, "x", None)
    chosen = (np.arange(80) > 10) & data.g.notna().to_numpy()
    fit = fit_causes(data, "Interval(left, right) ~ g", subset=np.arange(80) > 10)
    kept = data[chosen]
    plain = lr.CumulativeIncidence(lr.Interval(kept.left, kept.right), cause=kept.cause).fit()
    assert fit.causes == ["death", "relapse"]
    assert_allclose(fit.incidence([1, 2]), plain.incidence([1, 2]))
    assert "'censored'" in str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "cause", "message"),
    [
        (STATUS, None, r"needs cause=.*Surv\(time, status != 0\)"),
        ("Surv(time, status) ~ 1", None, r"Surv\(time, status != 0\) and cause='status'"),
        ("Surv(time, status) ~ 1", "status", r"Surv\(time, status != 0\) and cause='status'"),
        ("Surv(time, status == 1) ~ 1", "status", "right-censored rows the codes 0, 2, 3 in rows"),
        ("Surv(time, two) ~ 1", "two", "right-censored rows the codes 1 in rows"),
        (STATUS, "two", "gives right-censored rows a cause in rows"),
        (STATUS, 1, "must give the cause of every row"),
        (STATUS, "absent", "no column 'absent'"),
        (STATUS, [1, 2], "has 2 rows where 120 are expected"),
        (STATUS, [None] * 120, "no event has a known cause"),
        ("time ~ 1", np.arange(120), "past the limit of 100"),
        ("Surv(time, status != 0) ~ status", "status", "cannot also make the groups"),
        ("Interval(entry, time) ~ cluster(id)", "two", r"honours cluster\(\) only for right-cens"),
        ("Truncated(Interval(time, time + 1), entry) ~ 1", "two", "honours delayed entry only"),
        ("Surv(entry, time, time > 0) ~ 1", [None] + [1] * 119, "missing for an event in row 0"),
        ("Truncated(time, upper=time + 1) ~ 1", "two", "upper limit of truncation"),
        ("I(time * np.inf) ~ 1", "two", "is infinite in rows"),
        ("time ~ offset(w)", "two", "cannot honour offset"),
    ],
)
def test_refusals(followed, formula, cause, message):
    with pytest.raises(ValueError, match=message):
        fit_causes(followed.assign(two=followed.id % 2 + 1), formula, cause)


def test_methods_that_do_not_apply(followed, monkeypatch):
    clustered = fit_causes(followed, STATUS + " + cluster(id)", "status")
    with pytest.raises(ValueError, match="cannot honour delayed entry or cluster"):
        clustered.conf_int([5], method="likelihood-ratio")
    fit = fit_causes(workloads.competing_sample(50))
    with pytest.raises(ValueError, match="need right-censored times"):
        fit.standard_errors([1])
    monkeypatch.setattr(_limits, "MAX_REFITTED", 100)
    with pytest.raises(lr.LimitError, match="fewer times"):
        fit.conf_int([1])


def test_doubts_are_voiced(followed, monkeypatch):
    with pytest.warns(lr.ApproximationWarning, match="only 4 clusters"):
        fit_causes(followed, STATUS + " + cluster(id % 4)", "status")
    with pytest.warns(lr.DataWarning, match="nobody is at risk from 2 to 5"):
        gap = lr.CumulativeIncidence(
            lr.Surv([0, 0, 5], [1, 2, 6], [1, 1, 1]), cause=[1, 2, 1]
        ).fit()
    assert not gap.converged
    data = workloads.competing_sample(120)
    with pytest.warns(lr.ApproximationWarning, match="sampling weights"):
        fit_causes(data, weights=followed.w).conf_int([1])
    monkeypatch.setattr(_limits, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="given as 0 or 1"):
        assert fit_causes(data).conf_int([1]).to_numpy().tolist() == [[0, 1], [0, 1]]


def test_plot_and_storage(followed, tmp_path):
    data = workloads.competing_sample(60).assign(g=["a", "b"] * 30)
    for fit in (
        fit_causes(data, "Interval(left, right) ~ g"),
        fit_causes(followed, STATUS, "status"),
    ):
        ax = fit.plot(ci=True)
        ax.figure.canvas.draw()
        assert len(ax.get_legend().get_texts()) == fit.incidence([1]).shape[1]
        fit.save(tmp_path / "fit")
        pd.testing.assert_frame_equal(lr.load(tmp_path / "fit").conf_int([1]), fit.conf_int([1]))


def test_the_first_to_enter_do_not_spoil_later_limits():
    homes = lr.datasets.load_channing().query("age > ageentry and gender == 2")
    status = homes.death * (1 + homes.index % 2)
    fit = fit_causes(homes, "Surv(ageentry, age, death) ~ 1", status)
    with pytest.warns(lr.ApproximationWarning, match="few are at risk"):
        assert_allclose(fit.conf_int([1000]), fit.conf_int([1000], method="wald"))


def test_a_status_without_surv_warns(followed):
    with pytest.warns(lr.DataWarning, match="0 in 'status' is taken as a cause"):
        lr.CumulativeIncidence(followed.time, cause=followed.status).fit()


def test_a_single_cause_that_takes_everyone_has_the_npmles_limit():
    times = lr.Surv([1, 2, 3, 4, 5], [1, 0, 1, 0, 1])
    limits = lr.CumulativeIncidence(times, cause=[1, 0, 1, 0, 1]).fit().conf_int([5])
    assert_allclose(1 - limits, lr.NPMLE(times).fit().conf_int([5]).iloc[:, ::-1], atol=1e-12)


def test_one_interval_that_decides_many_unknown_causes_warns():
    times, causes = np.arange(1.0, 101), ["a", "b", None, None] * 25 + ["a"]
    model = lr.CumulativeIncidence(lr.Interval(np.r_[times, 0], np.r_[times, 101]), cause=causes)
    with pytest.warns(lr.DataWarning, match=r"0\.5 of the mass has events of unknown cause"):
        model.fit()
    widened = lr.Interval(np.r_[(times - 1) // 20 * 20, 0], np.r_[(times + 19) // 20 * 20, 101])
    fit = lr.CumulativeIncidence(widened, cause=causes).fit()
    assert_allclose(fit.incidence([100]), [[26 / 51, 25 / 51]], atol=1e-6)


def test_limits_cover_a_rare_cause_that_comes_in_clusters(rng):
    cluster, truth, covered = np.arange(150) % 25, 0.1 * -np.expm1(-0.5), []
    while len(covered) < 200:
        time, cause = rng.exponential(size=25)[cluster], rng.choice([1, 2], 25, p=[0.9, 0.1])
        if 2 in cause:
            model = lr.CumulativeIncidence(lr.Surv(time), cause=cause[cluster], cluster=cluster)
            lower, upper = model.fit().conf_int([0.5]).iloc[1]
            covered.append(lower <= truth <= upper)
    assert np.mean(covered) > 0.92


def test_limits_warn_if_entries_trickle_in(rng):
    entry, time = rng.uniform(0, 1, 150), rng.exponential(size=150)
    data = pd.DataFrame({"entry": entry, "time": time, "cause": np.arange(150) % 2 + 1})
    data, formula = data[time > entry], "Surv(entry, time, cause > 0) ~ 1"
    with pytest.warns(lr.ApproximationWarning, match="few are at risk at the earliest"):
        fit_causes(data, formula).conf_int([1])
    later = data[data.time > 0.4].assign(entry=lambda kept: kept.entry.clip(lower=0.4))
    assert fit_causes(later, formula).conf_int([1]).notna().all(axis=None)


def test_events_at_zero_in_one_group_leave_the_other_a_limit_there():
    data = pd.DataFrame({"time": [0, 0, 1, 2, 3, 4], "status": [1, 2] * 3, "g": list("aaabbb")})
    fit = fit_causes(data, "Surv(time, status != 0) ~ g", cause="status")
    assert (fit.conf_int([0]).loc["b"].upper > 0.5).all()


@pytest.mark.parametrize("term", [lr.Surv, lambda t: lr.Interval(t, t + 1)])
def test_whole_times_too_large_to_tell_apart_are_refused(term):
    with pytest.raises(ValueError, match="subtract its least value"):
        term(2**60 + np.arange(4))
