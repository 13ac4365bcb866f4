"""The joint distribution of two censored times."""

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
from latentrank.survival.boxes import _mixture, _other_maxima

PAIRS = "Interval(left1, right1) ~ Interval(left2, right2)"
ENDS = ["left1", "right1", "left2", "right2"]
#: Four bars that cross like a noughts-and-crosses board. Either diagonal can take all the mass.
BOARD = pd.DataFrame([[0, 1, 0, 3], [2, 3, 0, 3], [0, 3, 0, 1], [0, 3, 2, 3]], columns=ENDS)


def fit_pairs(data, formula=PAIRS, **options):
    return lr.BivariateNPMLE.from_formula(formula, data, **options).fit()


def quietly(data, formula=PAIRS, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.DataWarning)
        return fit_pairs(data, formula, **options)


def small_sample(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 13))
    ends = [*oracle.whole_intervals(n, rng), *oracle.whole_intervals(n, rng)]
    return pd.DataFrame(dict(zip(ENDS, ends, strict=True))).assign(w=rng.integers(1, 4, n))


def right_censored(n, rng):
    times = rng.exponential(1 / rng.gamma(2, 0.5, n), (2, n))
    ends = rng.uniform(0, 4, (2, n))
    (s, t), (d, e) = np.minimum(times, ends), times < ends
    return pd.DataFrame({"s": s, "d": d, "t": t, "e": e})


def chances(data, fit, closed="right"):
    """Each row's chance, from a point inside each region of the public support."""
    x, y = (
        (fit.support[f"left{k}"].clip(-1) + fit.support[f"right{k}"].clip(upper=10)).to_numpy() / 2
        for k in "12"
    )
    inside = oracle.holds(data.left1, data.right1, x, closed)
    return (inside & oracle.holds(data.left2, data.right2, y, closed)) @ fit.support.mass.to_numpy()


@pytest.mark.parametrize("n", [300, 1000])
def test_the_log_likelihood_is_that_of_mlecens(n):
    fit = fit_pairs(workloads.pair_sample(n))
    assert fit.llf == pytest.approx(from_r("boxes")["llf of pairs"][str(n)], abs=1e-5)
    assert fit.converged
    assert fit.kkt_gap <= 1e-8


@given(st.integers(0, 10**9), st.sampled_from(["right", "left", "both", "neither"]))
def test_no_point_of_the_plane_improves_the_fit(seed, closed):
    data = small_sample(seed)
    formula = PAIRS.replace(")", f", closed={closed!r})")
    fit = quietly(data, formula, weights="w")
    *_, inside = oracle.pair_grid(data, closed)
    chance = chances(data, fit, closed)
    assert fit.support.mass.sum() == pytest.approx(1, abs=1e-12)
    assert fit.llf == pytest.approx(data.w @ np.log(chance), abs=1e-9)
    assert ((data.w / chance) @ inside).max() <= data.w.sum() * (1 + 2e-8)
    assert fit.llf == pytest.approx(oracle.plain_maximum(inside, data.w), abs=1e-5)


@given(st.integers(0, 10**9))
def test_bounds_are_the_range_over_every_maximum(seed):
    data = small_sample(seed)
    fit = quietly(data)
    x, y, inside = oracle.pair_grid(data)
    chance = chances(data, fit)
    for s, t in [(2, 3), (3.5, 4.5), (4, np.inf)]:
        expected = oracle.range_over_maxima(inside, chance, (x <= s) & (y <= t))
        if s == 3.5:  # The grid has no point in the second half of a unit.
            expected = oracle.range_over_maxima(inside, chance, (x <= 3) & (y <= 4))[0], expected[1]
        assert_allclose(fit.cdf_bounds(s, t).iloc[0], expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_uniqueness_and_bounds_on_visits(seed):
    data = workloads.pair_sample(40, seed)
    fit = quietly(data)
    x, y = (np.unique(data[f"right{k}"].clip(upper=9)) for k in "12")
    x, y = (axis.ravel() for axis in np.meshgrid(x, y))
    inside = oracle.holds(data.left1, data.right1, x) & oracle.holds(data.left2, data.right2, y)
    chance = chances(data, fit)
    columns = [np.isin(np.arange(40), list(rows)) for rows in oracle.maximal_sets(inside)]
    maximal = np.transpose(columns)
    ranges = [oracle.range_over_maxima(maximal, chance, row) for row in np.eye(len(columns))]
    assert fit.unique == (np.ptp(ranges, axis=1).max() < 1e-5)
    least, _ = oracle.range_over_maxima(inside, chance, (x <= 1) & (y <= 1))
    assert fit.cdf_bounds(1, 1).lower.iloc[0] == pytest.approx(least, abs=1e-6)


def test_masses_that_are_not_unique_warn_and_widen_the_bounds():
    with pytest.warns(lr.DataWarning, match="not unique: 4 regions.*differ by 0.5"):
        fit = fit_pairs(BOARD)
    assert fit.converged
    assert not fit.unique
    assert "not unique" in str(fit.summary())
    assert_allclose(fit.cdf_bounds(1, 1).iloc[0], [0, 0.5], atol=1e-9)
    assert_allclose(fit.marginals(1, 1), 0.5)
    assert fit.kendall_tau()[["lower", "upper"]].tolist() == [-1, 1]


def test_slight_freedom_is_a_note_and_no_warning():
    fit = fit_pairs(workloads.pair_sample(1000))
    assert not fit.unique
    assert "small beside the sampling error" in " ".join(str(fit.summary()).split())


def test_too_many_regions_to_check_give_wider_bounds(monkeypatch):
    data = workloads.pair_sample(200)
    exact = fit_pairs(data)
    monkeypatch.setattr(_other_maxima, "MAX_CHECKED", 3)
    with pytest.warns(lr.DataWarning, match="may not be unique"):
        rough = fit_pairs(data)
    for figures in (lambda f: f.cdf_bounds([0.5, 1], [1, 2]), lambda f: f.kendall_tau()):
        assert np.all(figures(rough).lower <= figures(exact).lower + 1e-12)
        assert np.all(figures(rough).upper >= figures(exact).upper - 1e-12)


def test_exact_pairs_give_the_empirical_distribution(rng):
    x = rng.integers(0, 8, 300)
    y = x + rng.integers(0, 9, 300)
    fit = lr.BivariateNPMLE(x, y).fit()
    assert fit.unique
    assert fit.cdf(3, 6.5) == pytest.approx(np.mean((x <= 3) & (y <= 6.5)))
    assert_allclose(fit.kendall_tau(), stats.kendalltau(x, y).statistic)
    assert_allclose(fit.marginals([2], [5]).estimate, [np.mean(x <= 2), np.mean(y <= 5)])


def test_with_nothing_known_of_one_time_the_other_has_its_own_npmle(cosmesis):
    fit = lr.BivariateNPMLE(
        lr.Interval(cosmesis.left, cosmesis.right), lr.Interval(0 * cosmesis.left, np.inf)
    ).fit()
    alone = lr.NPMLE.from_formula("Interval(left, right) ~ 1", cosmesis).fit()
    assert fit.llf == pytest.approx(alone.llf, abs=1e-8)
    times = [4.5, 7, 11.5, 24, 38.2]
    for convention in ("right", "left", "linear", "undefined"):
        found = fit.cdf(times, np.inf, convention=convention).iloc[:, 0]
        assert_allclose(1 - found, alone.survival_function(times, convention=convention), atol=1e-6)


@given(st.integers(0, 10**9))
def test_tau_of_any_maximum_lies_within_the_bounds(seed):
    data = small_sample(seed)
    fit = quietly(data)
    _, lower, upper = fit.kendall_tau()
    x, y, inside = oracle.pair_grid(data)
    sums = np.vstack([inside, np.ones(len(x))])
    rng = np.random.default_rng(seed)
    for costs in (x * y, -x * y):
        mass = oracle.optimize.linprog(costs, A_eq=sums, b_eq=np.r_[chances(data, fit), 1]).x
        used = np.flatnonzero(mass > 1e-9)
        # Mass that is not held at an exact time is spread a little, so that it makes no ties.
        axes = []
        for values, k in ((x, "1"), (y, "2")):
            exact = (data[f"left{k}"] == data[f"right{k}"]).to_numpy()
            is_held = inside[exact][:, used].any(axis=0).repeat(20)
            axes.append(values[used].repeat(20) - ~is_held * rng.uniform(0, 0.1, len(is_held)))
        chance = np.outer(*[mass[used].repeat(20) / 20] * 2)
        a, b = (np.sign(values[:, None] - values) for values in axes)
        scale = np.sqrt((chance * a**2).sum() * (chance * b**2).sum())
        if not np.isnan(lower) and scale > 0:
            assert lower - 0.06 <= (chance * a * b).sum() / scale <= upper + 0.06  # 1/20 is tied.


def test_tau_by_hand():
    # Two regions in rising order, with 2/3 and 1/3. Two draws from one region are in no order.
    data = pd.DataFrame([[0, 1, 0, 1], [0, 1, 0, 1], [2, 3, 2, 3]], columns=ENDS)
    assert_allclose(fit_pairs(data).kendall_tau(), [4 / 9, -1 / 9, 1])


def test_right_censored_pairs_warn_and_a_grid_cures_it(rng):
    data = right_censored(400, rng)
    with pytest.warns(lr.DataWarning, match="inconsistent"):
        fit = fit_pairs(data, "Surv(s, d) ~ Surv(t, e)")
    assert fit.converged
    assert not fit.unique
    lower, upper = fit.cdf_bounds(1, 1).iloc[0]
    assert lower <= fit.cdf(1, 1) <= upper
    for k, at, seen in ((1, data.s, data.d), (2, data.t, data.e)):
        data[f"left{k}"] = np.floor(2 * at) / 2
        data[f"right{k}"] = np.where(seen, np.ceil(2 * at) / 2, np.inf)
    assert fit_pairs(data).cdf(1, 1) == pytest.approx(1 - 2 * 4 / 9 + 1 / 4, abs=0.06)


def test_narrow_intervals_warn_as_exact_times_do(rng):
    data = right_censored(400, rng)
    for k, at, seen in ((1, data.s, data.d), (2, data.t, data.e)):
        data[f"left{k}"] = np.floor(365 * at)
        data[f"right{k}"] = np.where(seen, np.ceil(365 * at), np.inf)
    with pytest.warns(lr.DataWarning) as caught:
        fit_pairs(data)
    assert "inconsistent" in str(caught[0].message)


def test_weights_repeat_rows_and_row_order_changes_nothing(rng):
    data = workloads.pair_sample(150).assign(w=rng.integers(1, 4, 150))
    repeated = data.loc[data.index.repeat(data.w)].sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(quietly(repeated).support, quietly(data, weights="w").support)
    scaled = quietly(data.assign(w=data.w * 1e-3), weights="w")
    assert scaled.llf == pytest.approx(quietly(repeated).llf * 1e-3)


def test_arrays_dates_and_plain_columns():
    data = pd.DataFrame({"x": [1, 2, 3], "left2": [0, 0, 2], "right2": [1, 3, np.nan]})
    expected = quietly(data, "x ~ Interval(left2, right2)")
    assert quietly(data, "Interval(left2, right2) ~ x").llf == pytest.approx(expected.llf)
    data["x"] = pd.Timestamp("1970-01-01") + pd.to_timedelta(data.x, "D")
    with pytest.warns(lr.DataWarning, match="inconsistent"):
        fit = lr.BivariateNPMLE(data.x, lr.Interval(data.left2, data.right2)).fit()
    assert fit.cdf(pd.Timestamp("1970-01-03"), 2) == expected.cdf(2, 2) == pytest.approx(1 / 3)


def test_one_row():
    fit = lr.BivariateNPMLE(lr.Interval([0], [1]), lr.Interval([2], [None])).fit()
    assert fit.support.to_numpy().tolist() == [[0, 1, 2, np.inf, 1]]
    assert fit.llf == 0
    assert "one region" in str(fit.summary())
    fit.plot().figure.canvas.draw()
    assert lr.BivariateNPMLE([1], [2]).fit().kendall_tau().isna().all()


def test_an_answer_beyond_follow_up_warns_unless_a_bound_was_named():
    fit = fit_pairs(workloads.pair_sample(100))
    with pytest.warns(lr.DataWarning, match=r"at \(3, 50\) reaches beyond follow-up"):
        least = fit.cdf(3, 50)
    assert least == fit.cdf(3, 50, convention="right") < fit.cdf(3, 50, convention="left")
    assert fit.cdf(np.inf, np.inf) == pytest.approx(1)
    assert fit.cdf([], [1]).shape == (0, 1)


def test_a_fit_that_stops_short_says_so():
    with pytest.warns(ConvergenceWarning, match="NOT converged after 1 "):
        fit = lr.BivariateNPMLE.from_formula(PAIRS, workloads.pair_sample(300)).fit(maxiter=1)
    assert not fit.converged
    assert not fit.unique
    assert 0 < from_r("boxes")["llf of pairs"]["300"] - fit.llf <= 300 * fit.kkt_gap


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Interval(left1, right1) ~ 1", "one time on each side"),
        ("Interval(left1, right1) ~ left2 + right2", "one time on each side"),
        ("Interval(left1, right1) ~ C(left2)", "holds labels"),
        ("left1 ~ I(right1 * np.inf)", "is infinite in rows"),
        (PAIRS + " + cluster(left1)", "cannot honour cluster"),
        ("Surv(left1, right1, left2 < 1) ~ left2", "delayed entry"),
        ("left2 ~ Surv(left1, right1, left2 < 1)", "delayed entry"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(ValueError, match=message):
        fit_pairs(BOARD, formula)


def test_limits(monkeypatch):
    data = workloads.pair_sample(60_000)
    with pytest.raises(lr.LimitError, match="distinct pairs, past the limit of 50,000"):
        fit_pairs(data)
    assert fit_pairs(data.assign(**{k: np.ceil(data[k]) + ("r" in k) for k in ENDS})).converged
    monkeypatch.setattr(_mixture, "MAX_CANDIDATES", 3)
    with pytest.raises(lr.LimitError, match="3 maximal intersections"):
        fit_pairs(BOARD)


def test_save_and_load(tmp_path):
    fit = quietly(BOARD)
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(lr.load(tmp_path / "fit").cdf_bounds(), fit.cdf_bounds())
