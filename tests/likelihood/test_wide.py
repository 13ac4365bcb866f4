"""Wide designs, which are fitted by their products, against the same fits made row by row."""

import pickle
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import latentrank as lr
from latentrank.inference import _wide

INTERVAL = "Interval(left, right)"
RIGHT_CENSORED = "Surv(time, event)"
NOISE = " + ".join(f"w{j}" for j in range(8))


def sample(n=900, levels=30, seed=0):
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n), rng.permutation(n) % levels
    time = rng.exponential(size=n) * np.exp(-0.5 * x - 0.3 * np.sin(g))
    visits = np.c_[np.zeros(n), rng.uniform(0.1, 0.8, (n, 4)).cumsum(axis=1), np.full(n, np.inf)]
    passed = (visits < time[:, None]).sum(axis=1)
    left, right = visits[np.arange(n), passed - 1], visits[np.arange(n), passed]
    frame = pd.DataFrame(rng.normal(size=(n, 8))).add_prefix("w")
    return frame.assign(
        x=x,
        g=g,
        left=left,
        right=right,
        time=time,
        event=rng.random(n) < 0.8,
        entry=np.where(rng.random(n) < 0.5, 0.0, left * rng.random(n)),
        s=rng.integers(3, size=n),
        pair=np.arange(n) // 2,
        count=rng.integers(1, 4, n),
    )


@contextmanager
def path(*, wide):
    """Sends every design of five columns or more the wide way, or none."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_wide, "WIDE_COLUMNS", 5)
        patch.setattr(_wide, "WIDE_ENTRIES", 0 if wide else np.inf)
        yield


def both_ways(call):
    with path(wide=True):
        wide = call()
    with path(wide=False):
        return wide, call()


def is_sparse(results):
    return isinstance(results._fit.whitened.matrix, _wide.Factored)


def assert_same_fit(found, expected, tolerance=1e-6):
    scale = np.outer(expected.bse, expected.bse)
    assert found.converged
    assert found.llf == pytest.approx(expected.llf, abs=tolerance)
    assert np.abs((found.params - expected.params) / expected.bse).max() < tolerance
    assert np.abs((found.cov_params() - expected.cov_params()) / scale).max(axis=None) < tolerance


def cox(formula, frame, **options):
    return lr.IntervalCensoredCox.from_formula(formula, frame, **options).fit()


@pytest.mark.parametrize(("terms", "sparse"), [("x + C(g)", True), (f"x + {NOISE}", False)])
@pytest.mark.parametrize(
    ("model", "response", "more", "posed", "options"),
    [
        (lr.IntervalCensoredCox, INTERVAL, "", {}, {}),
        (lr.IntervalCensoredOdds, INTERVAL, " + strata(s) + offset(w0 / 5)", {}, {}),
        (lr.IntervalCensoredCox, INTERVAL, " + cluster(pair)", {"weights": "count"}, {}),
        (lr.IntervalCensoredCox, f"Truncated({INTERVAL}, entry)", " + cluster(pair)", {}, {}),
        (lr.IntervalCensoredCox, RIGHT_CENSORED, " + strata(s)", {"weights": "count"}, {}),
        (lr.IntervalCensoredCox, RIGHT_CENSORED, " + cluster(pair)", {}, {}),
        (lr.IntervalCensoredCox, RIGHT_CENSORED, "", {}, {"method": "full"}),
        (lr.RankLikelihoodLM, "time", "", {}, {"method": "npmle"}),
        (lr.RankLikelihoodLM, INTERVAL, "", {"errors": "double-exponential"}, {"method": "npmle"}),
    ],
)
def test_the_fit_is_that_made_row_by_row(terms, sparse, model, response, more, posed, options):
    formula = f"{response} ~ {terms}{more}"
    wide, narrow = both_ways(lambda: model.from_formula(formula, sample(), **posed).fit(**options))
    assert is_sparse(wide) == sparse
    assert not is_sparse(narrow)
    assert_same_fit(wide, narrow)


@pytest.mark.parametrize("terms", ["x * C(g)", "x + C(g, Sum)", "C(g, Helmert)"])
def test_other_codings(terms):
    assert_same_fit(*both_ways(lambda: cox(f"{INTERVAL} ~ {terms}", sample())))


def test_the_figures_of_the_first_release():
    """They are from release 536bbfa, which took every design row by row."""
    results = cox(f"{INTERVAL} ~ x + C(g)", sample(4000, 50))
    assert is_sparse(results)
    found = [results.llf, *results.params.iloc[[0, -1]], *results.bse.iloc[[0, -1]]]
    released = [-5136.31958, -0.05058285373, 0.5157179168, 0.1777381326, 0.01987717204]
    assert found == pytest.approx(released, rel=1e-7)


@pytest.mark.parametrize("response", [INTERVAL, RIGHT_CENSORED])
def test_what_follows_a_fit(response):
    frame = sample(400, 20)

    def figures():
        results = pickle.loads(pickle.dumps(cox(f"{response} ~ x + C(g)", frame)))
        found = [results.llr, results.anova().chi2, results.predict()]
        found.append(results.compare_lr_test(cox(f"{response} ~ C(g)", frame))[0])
        if response == RIGHT_CENSORED:
            found += [results.residuals(kind) for kind in ("deviance", "dfbeta", "schoenfeld")]
        return np.concatenate([np.ravel(values) for values in found])

    wide, narrow = both_ways(figures)
    assert wide == pytest.approx(narrow, abs=1e-6)


@settings(max_examples=10)
@given(scale=st.integers(-100, 100), location=st.sampled_from([0, 1e3, -1e7]))
def test_scale_and_location_do_not_matter(scale, location):
    frame = sample(400, 20)
    with path(wide=True):
        plain = cox(f"{INTERVAL} ~ x + C(g)", frame)
        moved = cox(f"{INTERVAL} ~ x + C(g)", frame.assign(x=(frame.x + location) * 10.0**scale))
    assert is_sparse(moved)
    assert moved.tvalues.to_numpy() == pytest.approx(plain.tvalues.to_numpy(), abs=1e-6)


def test_a_nearly_collinear_design_is_whitened_by_rows():
    frame = sample()
    frame["near"] = (frame.g == 3) + 1e-5 * frame.w0
    wide, narrow = both_ways(lambda: cox(f"{INTERVAL} ~ near + C(g)", frame))
    assert not is_sparse(wide)
    assert_same_fit(wide, narrow)


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("C(g) + I(g % 2)", "collinear"),
        ("C(g) + strata(g == 3)", "constant within strata"),
        ("C(g) + strata(g < 9)", "collinear"),
        ("C(g) + I(x * 1e200)", "too large"),
        ("C(g) + unseen", "say nothing about 'unseen'"),
    ],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_refusals_are_the_same(terms, words):
    frame = sample().assign(unseen=0.0)
    frame.loc[:4, ["left", "right", "unseen"]] = 0, np.inf, 1

    def refusal():
        with pytest.raises(ValueError, match=words) as caught:
            cox(f"{INTERVAL} ~ {terms}", frame)
        return str(caught.value)

    wide, narrow = both_ways(refusal)
    assert wide == narrow


@pytest.mark.parametrize("response", [INTERVAL, RIGHT_CENSORED])
def test_a_level_without_events_is_named(response):
    frame = sample()
    frame.loc[frame.g == 7, ["left", "right", "event"]] = 1, np.inf, False
    with path(wide=True), pytest.warns(PerfectSeparationWarning, match=r"of 'C\(g\)\[T.7\]' goes"):
        results = cox(f"{response} ~ x + C(g)", frame)
    assert is_sparse(results)
    assert not results.converged


@pytest.mark.parametrize("response", [INTERVAL, RIGHT_CENSORED])
@pytest.mark.parametrize("strata", ["", " + strata(s)"])
def test_a_factor_is_never_written_out(response, strata):
    frame = sample(20_000, 200)
    tracemalloc.start()
    try:
        cox(f"{response} ~ x + C(g){strata}", frame).summary()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 0.75 * 8 * 20_000 * 200


def test_an_interrupt_within_a_product_comes_through(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("latentrank.likelihood.steps._products.cross_products", interrupt)
    with path(wide=True), pytest.raises(KeyboardInterrupt):
        cox(f"{INTERVAL} ~ x + C(g)", sample())


def test_cross_products_take_weights_of_either_sign():
    rng = np.random.default_rng(0)
    z, weights = rng.normal(size=(20_000, 3)), rng.normal(size=20_000).round(1)
    assert _wide.cross_products(z, weights) == pytest.approx((z.T * weights) @ z)


def test_group_means_leave_a_factored_matrix_as_they_leave_an_array():
    frame = sample()
    with path(wide=True):
        z = cox(f"{INTERVAL} ~ x + C(g)", frame)._fit.whitened.matrix
    groups = frame.s.to_numpy()
    expected = pd.DataFrame(_wide.dense(z)).groupby(groups).transform(lambda v: v - v.mean())
    for matrix in (z, _wide.dense(z)):
        found = _wide.less_group_means(matrix, groups, 1 / np.bincount(groups)[groups])
        assert np.allclose(_wide.dense(found), expected)


def test_a_refusal_names_the_row_of_a_huge_value():
    frame = pd.DataFrame({"y": [2, 3, 0, 0.5, 1, 9], "x": [2, 0.3, 0.3, -1, -1, 1e6]}, [*"abcdef"])
    with pytest.raises(ValueError, match=r"check row 'f', where 'x'.*between -1 and 2"):
        lr.RankLikelihoodLM.from_formula("y ~ x", frame).fit(method="npmle")
    with pytest.raises(ValueError, match=r"collinear.*check row 'f', where 'x'"):
        lr.RankLikelihoodLM.from_formula("y ~ x + I(y == 9)", frame.assign(x=frame.x**3)).fit()
    with pytest.raises(ValueError, match=r"remove one of them$"):
        lr.RankLikelihoodLM.from_formula("y ~ I(y == 9) + I(y < 9)", frame).fit()
