import math
from contextlib import nullcontext
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import (
    assert_rate,
    assert_within_error,
    candidate_points,
    censored_sample,
    doubly_truncated,
    membership,
    uniformity,
)
from scipy import sparse, stats
from scipy.sparse.csgraph import connected_components

import latentrank as lr
from latentrank import _core
from latentrank._base.work import Work
from latentrank.order._draws import Scores, run
from latentrank.order._samplers import Source
from latentrank.truncation._bands import Band
from latentrank.truncation._permanent import by_populations
from latentrank.truncation._proposals import Filling, choose_proposal, matching

PROPOSALS = ["sinkhorn", "sis1", "sis2", "kuznetsov"]
TABLE_1 = [[1, 1, 0, 0], [0, 1, 1, 1], [1, 0, 1, 1], [1, 0, 1, 1]]
FIBONACCI = np.abs(np.subtract.outer(range(100), range(100))) <= 1
JURORS = "Truncated(verdict, allowed=allowed) ~ condition"


def allowed_permutations(matrix):
    every = np.array(list(permutations(range(len(matrix)))))
    return every[(np.asarray(matrix)[np.arange(len(matrix)), every] > 0).all(axis=1)]


def windows(data):
    y = data.y.to_numpy()
    return (data.lower.to_numpy()[:, None] <= y) & (y <= data.upper.to_numpy()[:, None])


def tau(y, x, allowed, order):
    pairs = [
        (i, j)
        for i, j in combinations(range(len(y)), 2)
        if allowed[j, order[i]] and allowed[i, order[j]]
    ]
    return sum(np.sign((y[order[i]] - y[order[j]]) * (x[i] - x[j])) for i, j in pairs) / max(
        len(pairs), 1
    )


@given(st.integers(1, 7), st.sampled_from([0.3, 0.6, 0.9]), st.integers(0, 10**6))
def test_exact_permanents(n, density, seed):
    rng = np.random.default_rng(seed)
    pattern = rng.random((n, n)) < density
    for matrix in (pattern, pattern & FIBONACCI[:n, :n], np.sort(pattern)):
        assert lr.permanent(matrix).count == len(allowed_permutations(matrix))
    real = pattern * rng.exponential(size=(n, n))
    expected = real[np.arange(n), allowed_permutations(real)].prod(axis=1).sum()
    assert np.exp(lr.permanent(real).log_estimate) == pytest.approx(expected)


def test_closed_forms():
    assert lr.permanent(TABLE_1).count == 6
    derangements = lr.permanent(1 - np.eye(100))
    assert derangements.count / 1e157 == pytest.approx(3.43328, abs=1e-5)
    assert derangements.log_bender == pytest.approx(derangements.log_estimate)
    assert lr.permanent(FIBONACCI).count == 573147844013817084101
    assert lr.permanent(np.tri(300, k=2)).count == 3**298 * 2
    assert lr.permanent(np.ones((40, 40))).count == math.factorial(40)


def test_no_matching_is_zero_at_once():
    matrix = np.ones((500, 500))
    matrix[:3, 2:] = 0
    for proposal in ("auto", "sis1"):
        found = lr.permanent(matrix, proposal=proposal)
        assert (found.count, found.log_estimate, found.method) == (0, -np.inf, "exact")


@pytest.mark.parametrize("proposal", PROPOSALS)
@pytest.mark.parametrize("by", ["rows", "columns"])
@pytest.mark.parametrize("ordering", ["static", "dynamic"])
def test_weighted_draws_against_enumeration(proposal, by, ordering, rng):
    for matrix in [
        np.array(TABLE_1, bool),
        *(np.eye(6, dtype=bool) | (rng.random((6, 6)) < 0.45) for _ in range(5)),
    ]:
        work, blank = Work.of(1), np.zeros(len(matrix))
        draws = run(
            Scores(blank, choose_proposal(matrix, proposal, Filling(by, ordering), 20_000, work)),
            Scores(blank),
            None,
            20_000,
            work,
            keep_ranks=True,
        )
        assert uniformity(draws.ranks - 1, allowed_permutations(matrix), draws.log_weights) > 1e-4
    real = rng.exponential(size=(12, 12)) * (rng.random((12, 12)) < 0.8)
    found = lr.permanent(real, proposal=proposal, by=by, ordering=ordering, draws=20_000, rng=0)
    assert (
        abs(found.log_estimate - lr.permanent(real).log_estimate) < 4 * found.relative_error < 0.1
    )


@pytest.mark.parametrize(
    ("matrix", "proposal", "ordering", "cv2"),
    [
        (1 - np.eye(100), "sis1", "dynamic", 6.5e-8),
        (1 - np.eye(100), "sis2", "dynamic", 1.7e-7),
        (1 - np.eye(100), "kuznetsov", "static", 3.0e-2),
        (FIBONACCI, "sis1", "dynamic", 8.0),
        (FIBONACCI, "sis2", "dynamic", 1.1),
        (FIBONACCI, "kuznetsov", "dynamic", 27.8),
    ],
)
@pytest.mark.filterwarnings("ignore::latentrank.SamplingWarning")
def test_chen_and_lius_tables_2_and_3(matrix, proposal, ordering, cv2):
    """Their figures are from single runs of 1,000 draws, so compare with the range of such runs."""
    runs = [
        lr.permanent(matrix, proposal=proposal, by="rows", ordering=ordering, draws=1000, rng=s)
        for s in range(20)
    ]
    assert 0.9 * min(r.cv2 for r in runs) < cv2 < 1.1 * max(r.cv2 for r in runs)
    truth = lr.permanent(matrix).log_estimate
    ratios = np.exp([r.log_estimate - truth for r in runs])
    assert_within_error(ratios.mean(), 1, stats.sem(ratios), at_most=0.1)


def test_untrustworthy_estimates_warn(rng):
    with pytest.warns(lr.SamplingWarning, match="collapsed"):
        found = lr.permanent(
            rng.random((300, 300)) < 0.12, proposal="kuznetsov", ordering="static", rng=0
        )
    assert not found.converged
    assert found.dead_ends > 0.5


def shuffled_band(n, width, density, rng):
    distances = np.abs(np.subtract.outer(range(n), range(n)))
    matrix = (distances == 0) | ((distances <= width) & (rng.random((n, n)) < density))
    return matrix, matrix[rng.permutation(n)][:, rng.permutation(n)]


@given(st.integers(1, 7), st.sampled_from([0.3, 0.6]), st.integers(0, 10**6))
def test_matchings_and_the_recursion_against_enumeration(n, density, seed):
    rng = np.random.default_rng(seed)
    pattern = rng.random((n, n)) < density
    every = allowed_permutations(pattern)
    matched = matching(pattern)
    assert (matched is None) == (len(every) == 0)
    if matched is not None:
        assert (every == matched).all(axis=1).any()
        assert Band(pattern).recursion(counted=True).count == len(every)
        real = pattern * rng.exponential(size=(n, n))
        expected = real[np.arange(n), every].prod(axis=1).sum()
        assert Band(real).recursion().log_permanent == pytest.approx(np.log(expected))


def test_a_shuffled_band_is_counted_exactly(rng):
    matrix, shuffled = shuffled_band(600, 6, 0.7, rng)
    found = lr.permanent(shuffled)
    assert found.method == "exact"
    assert found.count == lr.permanent(matrix).count
    assert math.log(found.count) == pytest.approx(found.log_estimate)
    with pytest.raises(ValueError, match="dead ends; use proposal='auto'"):
        lr.permanent(matrix, proposal="kuznetsov", by="rows", ordering="static", draws=50, rng=0)


@pytest.mark.parametrize("by_beliefs", [False, True])
def test_populations_are_unbiased(by_beliefs, rng):
    matrix = (np.eye(14) + (rng.random((14, 14)) < 0.25)) * rng.uniform(0.2, 1, (14, 14))
    rows = sparse.csr_array(matrix)
    parts = rows.indptr, rows.indices, rows.data
    logs = _core.population_estimates(*parts, by_beliefs, 2000, 4, 1, 1, None)
    ratios = np.exp(np.array(logs) - lr.permanent(matrix).log_estimate)
    assert_within_error(ratios.mean(), 1, stats.sem(ratios), at_most=0.05)


def test_resampling_along_a_band_is_the_same_on_any_threads(rng):
    _, shuffled = shuffled_band(300, 5, 0.7, rng)
    one, two = (by_populations(Band(shuffled), 1000, Work.of(1, jobs)) for jobs in (1, 2))
    assert one == two
    ratio = np.exp(one.log_estimate - lr.permanent(shuffled).log_estimate)
    assert_within_error(ratio, 1, one.relative_error, at_most=0.15)


@pytest.mark.parametrize("sampler", ["recursion", "cycles"])
def test_unweighted_draws_against_enumeration(sampler, rng):
    ring = np.eye(5, dtype=bool) | np.roll(np.eye(5, dtype=bool), 1, axis=1)  # No swap is allowed.
    for matrix in [ring, *(np.eye(6, dtype=bool) | (rng.random((6, 6)) < 0.5) for _ in range(4))]:
        rows, blank = sparse.csr_array(matrix), np.zeros(len(matrix))
        native = Band(matrix).recursion().source.native
        if sampler == "cycles":
            native = _core.cycle_sampler(rows.indptr, rows.indices, np.arange(len(blank)), 200, 200)
        sides = Scores(blank, Source(native, sampler, "")), Scores(blank)
        draws = run(*sides, None, 4_000, Work.of(1), keep_ranks=True)
        assert uniformity(draws.ranks - 1, allowed_permutations(matrix), None) > 1e-4


def test_a_far_tail_is_fishers_when_both_variables_take_two_values():
    x = np.arange(80) < 40
    y = 1 * np.isin(np.arange(80), np.r_[:24, 40:42])
    model = lr.TruncatedKendall(lr.Truncated(y, lower=np.zeros(80)), 1 * x)
    truth = stats.hypergeom.sf(23, 80, 40, 26)
    fit = model.fit(alternative="greater", rng=0)
    assert fit.pvalue == pytest.approx(truth, rel=0.1)
    assert np.isnan(fit.pvalue_bound)
    few = model.fit(alternative="greater", draws=500, rng=0)
    assert f"< {few.pvalue_bound:.2g}" in str(few.summary())


def test_tsais_test_states_its_error_and_warns_of_rare_events():
    y, x = 1 * (np.arange(400) < 2), 1 * (np.arange(400) % 20 == 0)
    model = lr.TruncatedKendall(lr.Truncated(y, lower=np.zeros(400)), x)
    with pytest.warns(lr.ApproximationWarning, match="null='permutation'"):
        fit = model.fit(null="asymptotic", alternative="greater")
    assert fit.mcse > 0
    assert fit.pvalue < stats.hypergeom.sf(0, 400, 20, 2) < fit.pvalue_bound


def test_simulated_power_says_when_a_test_has_too_few_draws():
    model = lr.TruncatedKendall(lr.Truncated(np.arange(20), lower=np.zeros(20)), np.arange(20))

    def power(draws):
        def test(_, rng):
            return model.fit(draws=draws, rng=rng)

        return lr.simulate_power(lambda rng: None, test, replications=10, rng=0).power.item()

    with pytest.warns(lr.SamplingWarning, match="more simulations= or draws="):
        assert power(19) == 0
    assert power(999) == 1


def test_jurors():
    jurors = lr.datasets.load_jurors()
    fit = lr.TruncatedKendall.from_formula(JURORS, jurors).fit(alternative="greater", rng=0)
    assert fit.statistic == pytest.approx(265 / 6125)
    assert abs(fit.pvalue - 0.095) < 4 * fit.mcse < 0.015
    matrix = np.array([jurors.verdict.isin(options) for options in jurors.allowed])
    found = lr.permanent(matrix, rng=0)
    ratio = np.exp(found.log_estimate) / 2.110e258
    assert_within_error(ratio, 1, found.relative_error, at_most=0.01)
    by_verdict = np.array([[v in options for v in (1, 2, 3, 4)] for options in jurors.allowed])
    fits = [
        lr.TruncatedKendall(lr.Truncated(jurors.verdict, allowed=a), jurors.condition)
        for a in (matrix, by_verdict, jurors.allowed)
    ]
    assert len({model.fit(draws=200, rng=0).pvalue for model in fits}) == 1


def test_table_1_from_unions_of_intervals():
    sets = [[(2.5, 4.1)], [(2.0, 3.0), (4.5, 6.0)], [(2.9, 5.7)], [(3.1, 6.0)]]
    y, x = np.array([3.2, 2.7, 5.5, 4.6]), np.array([1.7, 2.2, 3.6, 4.9])
    null = np.array([tau(y, x, np.array(TABLE_1), p) for p in allowed_permutations(TABLE_1)])
    model = lr.TruncatedKendall(lr.Truncated(y, allowed=sets), x)
    fit = model.fit(alternative="less", rng=0)
    assert fit.statistic == null[0]
    assert_within_error(fit.pvalue, (null <= null[0]).mean(), fit.mcse, at_most=0.01)
    with pytest.raises(ValueError, match="intervals"):
        model.fit(sampler="swap")
    with pytest.raises(ValueError, match="outside its own allowed set in row 1"):
        lr.Truncated([3.2, 4.0, 5.5, 4.6], allowed=sets)


@pytest.mark.parametrize("sampler", ["auto", *PROPOSALS, "swap"])
@pytest.mark.parametrize("sides", ["both", "lower", "upper"])
def test_pvalues_against_enumeration(sampler, sides):
    rng = np.random.default_rng(5)
    data = doubly_truncated(7, rng, 0.9).round(1).assign(x=rng.integers(0, 5, 7))
    data = data.assign(**{"lower": {"upper": np.inf}, "upper": {"lower": -np.inf}}.get(sides, {}))
    null = np.array(
        [tau(data.y, data.x, windows(data), p) for p in allowed_permutations(windows(data))]
    )
    model = lr.TruncatedKendall.from_formula("Truncated(y, lower, upper) ~ x", data)
    fit = model.fit(alternative="greater", sampler=sampler, rng=0)
    assert fit.statistic == pytest.approx(null[0])
    assert 0.01 < fit.pvalue < 0.99
    assert_within_error(fit.pvalue, (null >= null[0] - 1e-12).mean(), fit.mcse, at_most=0.015)
    assert (fit.diagnostics.sampler == "exact") == (sampler == "auto" and sides != "both")
    sums = data.y.to_numpy()[allowed_permutations(windows(data))] @ np.arange(7)
    own = model.fit(
        alternative="less",
        sampler=sampler,
        statistic=lambda y, x: y @ np.arange(7),
        draws=2000,
        rng=0,
    )
    assert_within_error(own.pvalue, (sums <= sums[0] + 1e-12).mean(), own.mcse, at_most=0.03)


def test_size_under_double_truncation(rng):
    pvalues = np.empty(640)
    for i in range(len(pvalues)):
        y, lower, upper = doubly_truncated(40, rng).to_numpy().T
        model = lr.TruncatedKendall(lr.Truncated(y, lower, upper), lower)
        pvalues[i] = model.fit(draws=600, rng=rng).pvalue
    for alpha in (0.05, 0.2):
        assert_rate(pvalues <= alpha, alpha)


def test_tsais_variance_is_the_permutation_variance():
    y, lower, x = (
        np.array([3, 1, 4, 5, 2, 6, 7.0]),
        np.array([0, 0, 2, 3, 1, 2, 5.0]),
        np.array([2, 0, 1, 4, 3, 6, 5]),
    )
    allowed = lower[:, None] <= y
    null = np.array([tau(y, x, allowed, p) for p in allowed_permutations(allowed)])
    for sign, term in ((1, lr.Truncated(y, lower)), (-1, lr.Truncated(-y, upper=-lower))):
        fit = lr.TruncatedKendall(term, x).fit(null="asymptotic", alternative="greater")
        assert fit.pvalue == pytest.approx(stats.norm.sf(sign * null[0] / null.std()))


def test_tsais_test_with_ties_is_near_the_permutation_test():
    aids = lr.datasets.load_aids().query("adult == 0")
    model = lr.TruncatedKendall.from_formula("Truncated(induct, upper=8 - infect) ~ infect", aids)
    assert model.fit(null="asymptotic").pvalue == pytest.approx(model.fit(rng=0).pvalue, abs=0.04)


def test_a_pvalue_is_never_zero():
    fit = lr.TruncatedKendall(
        lr.Truncated(np.arange(80), lower=np.arange(80) - 30), np.arange(80)
    ).fit(draws=999, alternative="greater", rng=0)
    assert fit.pvalue == pytest.approx(1e-3)
    assert "upper bound" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("method", ["auto", "em", "emicm"])
@pytest.mark.parametrize("sides", ["both", "lower", "upper"])
def test_npmle_solves_efron_and_petrosians_equations(rng, method, sides):
    data = (
        doubly_truncated(80, rng)
        .round(2)
        .assign(**{"lower": {"upper": np.inf}, "upper": {"lower": -np.inf}}.get(sides, {}))
    )
    allowed, mass = windows(data), np.full(80, 1 / 80)
    for _ in range(3000):
        mass = 1 / ((1 / (allowed @ mass)) @ allowed)
        mass /= mass.sum()
    fit = lr.NPMLE.from_formula("Truncated(y, lower, upper) ~ 1", data).fit(method=method)
    assert fit.converged
    assert_allclose(fit.support.mass, pd.Series(mass).groupby(data.y).sum(), atol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_truncation_limits_cut_the_support_of_censored_rows(seed):
    rng = np.random.default_rng(seed)
    data = censored_sample(90, rng).assign(
        lower=rng.uniform(-2, 1.5, 90), upper=rng.uniform(2.5, 9, 90) if seed % 2 else np.inf
    )
    data = data.query("lower < time < upper")
    model = lr.NPMLE.from_formula("Truncated(Interval(left, right), lower, upper) ~ 1", data)
    if seed == 5:  # The few widest windows hold censored rows, so all mass escapes to their end.
        with pytest.warns(lr.DataWarning, match="does not exist"):
            assert model.fit().support.mass.iloc[-1] > 0.999
        return
    fit = model.fit()
    points = candidate_points(data.left, data.right, data.lower, data.upper)
    seen = membership(data.lower, data.upper, points)
    inside, mass = membership(data.left, data.right, points) & seen, np.ones(len(points))
    for _ in range(4000):
        mass *= ((1 / (inside @ mass)) @ inside) / np.maximum((1 / (seen @ mass)) @ seen, 1e-300)
    assert fit.converged
    assert -1e-9 < fit.llf - np.log((inside @ mass) / (seen @ mass)).sum() < 2e-3


@given(st.integers(2, 12), st.sampled_from([0.3, 0.6, 1.2]), st.integers(0, 10**6))
@example(n=12, width=1.2, seed=0)  # Connected.
@example(n=4, width=0.3, seed=0)  # Not connected.
def test_identified_means_strongly_connected(n, width, seed):
    data = doubly_truncated(n, np.random.default_rng(seed), width).round(1)
    assume(len(data))
    connected = connected_components(windows(data), connection="strong")[0] == 1
    model = lr.NPMLE.from_formula("Truncated(y, lower, upper) ~ 1", data)
    with nullcontext() if connected else pytest.warns(lr.DataWarning, match="not unique"):
        fit = model.fit()
    assert fit.converged == fit.identified == connected


def test_channing_house():
    with pytest.warns(lr.DataWarning, match="never being at risk"):
        model = lr.NPMLE.from_formula(
            "Surv(ageentry, age, death) ~ gender", lr.datasets.load_channing()
        )
    with pytest.warns(lr.DataWarning, match="estimate for 1 does not exist or is not unique"):
        fit = model.fit()
    assert "NOT identified" in str(fit.summary())
    lifelines = pytest.importorskip("lifelines")
    women = lr.datasets.load_channing().query("gender == 2 and age > ageentry")
    expected = lifelines.KaplanMeierFitter().fit(women.age, women.death, entry=women.ageentry)
    assert_allclose(
        fit.survival_function(expected.timeline)[2],
        expected.survival_function_.iloc[:, 0],
        atol=1e-12,
    )
    assert_allclose(
        fit.conf_int(expected.timeline, method="wald").loc[2],
        expected.confidence_interval_,
        atol=1e-10,
    )


def test_draws_that_all_miss_a_rare_choice_still_state_an_error():
    arrow = np.eye(100)
    arrow[0] = arrow[:, 0] = 1
    found = lr.permanent(arrow, rng=0)
    assert abs(found.log_estimate - np.log(100)) <= 2 * found.relative_error
