"""The chi-squared test of quasi-independence, against brute force and a Poisson regression."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from oracles import from_r
from scipy import stats

import latentrank as lr
from latentrank.order._draws import Layout
from latentrank.truncation._tails import drawn_null

SETS = "Truncated(y, allowed=allowed) ~ x"
JURORS = "Truncated(verdict, allowed=allowed) ~ condition"
CHI = {"statistic": "chi-squared", "rng": 1}
ORDERS = np.array(list(itertools.permutations(range(7))))

pytestmark = pytest.mark.filterwarnings("ignore:most rows share:latentrank.DataWarning")


def brute_force(x, y, allowed):
    """The statistic of the data, and of every allowed arrangement. These are equally likely."""
    x, y = (np.unique(side, return_inverse=True)[1] for side in (x, y))
    rows = np.arange(len(y))
    orders = ORDERS[allowed[rows, ORDERS].all(axis=1)]

    # Proportional fitting by individual, on the cells that some permutation uses.
    chances = np.zeros(allowed.shape)
    chances[rows, orders] = 1
    for _ in range(500):
        chances /= chances.sum(axis=0)
        chances /= chances.sum(axis=1, keepdims=True)
    lines, columns = np.eye(x.max() + 1)[x], np.eye(y.max() + 1)[y]
    expected = lines.T @ chances @ columns
    used = expected > 0
    tables = (lines.T @ columns[orders])[:, used]
    values = ((tables - expected[used]) ** 2 / expected[used]).sum(axis=1)
    return values[0], values


@st.composite
def small_data(draw):
    """Seven rows, whose sets follow x or are their own, or which have windows."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    x = np.r_[0, 1, rng.integers(0, 3, 5)]
    y = rng.integers(0, 4, 7)
    kind = draw(st.sampled_from(["by x", "by row", "window", "lower", "upper"]))
    if kind.startswith("by"):
        owner = x if kind == "by x" else np.arange(7)
        sets = rng.random((7, 4)) < 0.5
        sets[owner, y] = True
        allowed = sets[owner][:, y]
        return x, y, allowed, lr.Truncated(y, allowed=allowed)
    lower = y - (9 if kind == "upper" else rng.integers(0, 3, 7))
    upper = y + (9 if kind == "lower" else rng.integers(0, 3, 7))
    return x, y, (lower[:, None] <= y) & (y <= upper[:, None]), lr.Truncated(y, lower, upper)


@given(small_data())
def test_it_agrees_with_brute_force(data):
    x, y, allowed, term = data
    observed, values = brute_force(x, y, allowed)
    exact = np.mean(values >= observed - 1e-9)
    test = lr.TruncatedKendall(term, x).fit(draws=800, **CHI)
    assert test.statistic == pytest.approx(observed, abs=1e-9)
    assert abs(test.pvalue - exact) <= 4 * test.mcse + 1 / 800


def frame(table, allowed):
    """One row an individual."""
    x, y = np.repeat(np.argwhere(np.ones_like(table)), np.ravel(table), axis=0).T
    return pd.DataFrame({"x": x, "y": y, "allowed": [set(np.flatnonzero(allowed[i])) for i in x]})


def test_it_holds_its_size_over_every_table():
    """With no diagonal, one count settles a 3 by 3 table. Its law is in closed form."""
    counts = np.arange(13)
    chances = stats.binom.pmf(counts, 12, 0.5) ** 3
    chances /= chances.sum()
    pvalues = []
    for k in counts:
        table = k * np.roll(np.eye(3, dtype=int), 1, 1) + (12 - k) * np.roll(
            np.eye(3, dtype=int), 2, 1
        )
        model = lr.TruncatedKendall.from_formula(SETS, frame(table, 1 - np.eye(3)))
        test = model.fit(draws=1000, **CHI)
        assert test.statistic == pytest.approx((k - 6) ** 2, abs=1e-9)
        exact = chances[abs(counts - 6) >= abs(k - 6)].sum()  # Mirror images must tie.
        assert abs(test.pvalue - exact) <= 4 * test.mcse + 1 / 1000
        pvalues.append(test.pvalue)
    for level in (0.01, 0.05, 0.1, 0.5):
        assert 0 < chances[np.array(pvalues) <= level].sum() <= level


def test_the_jurors():
    jurors = lr.datasets.load_jurors()
    test = lr.TruncatedKendall.from_formula(JURORS, jurors).fit(**CHI)
    assert test.statistic == pytest.approx(from_r("quasi_independence")["jurors"])
    assert test.mcse < test.pvalue / 30
    assert np.isnan(test.pvalue_bound)
    text = " ".join(str(test.summary()).split())
    for part in ("test of quasi-independence", "7 by 4, with 19 cells", "chi-squared: 16.4680"):
        assert part in text
    assert "tau" not in text
    assert test.summary_frame().index.tolist() == ["chi-squared"]
    assert "chi-squared" in test.plot_null().get_xlabel()


def test_a_long_band_is_fitted_as_by_poisson_regression(rng):
    allowed = abs(np.subtract.outer(np.arange(30), np.arange(30))) <= 1
    table = allowed * (1 + rng.poisson(3 * np.triu(allowed, 1) + 0.5))
    x, y = np.nonzero(allowed)
    design = np.c_[np.eye(30)[x], np.eye(30)[y][:, 1:]]
    poisson = sm.GLM(table[allowed], design, sm.families.Poisson()).fit(tol=1e-12)
    test = lr.TruncatedKendall.from_formula(SETS, frame(table, allowed)).fit(draws=200, **CHI)
    assert test.statistic == pytest.approx(poisson.pearson_chi2)


def test_without_truncation_it_is_pearson_s_test():
    table = np.array([[9, 3], [4, 8]])
    test = lr.TruncatedKendall.from_formula(SETS, frame(table, np.ones((2, 2)))).fit(**CHI)
    assert test.statistic == pytest.approx(stats.chi2_contingency(table, correction=False)[0])
    assert abs(test.pvalue - stats.fisher_exact(table).pvalue) < 4 * test.mcse


def test_a_far_tail_is_a_bound():
    data = frame(30 * np.eye(2, dtype=int), np.ones((2, 2)))
    test = lr.TruncatedKendall.from_formula(SETS, data).fit(**CHI)
    assert test.pvalue == test.pvalue_bound < 0.001
    assert "upper bound" in " ".join(str(test.summary()).split())


def test_a_draw_in_an_all_but_impossible_cell_ties_no_others():
    null = drawn_null(np.r_[np.arange(98.0), 1e15], Layout(), 90.0)
    assert null.judge(90.0, "greater").value == pytest.approx(0.1)


def test_labels_weights_and_row_order_do_not_matter():
    jurors = lr.datasets.load_jurors()
    cells = jurors.groupby(["condition", "verdict"], as_index=False)
    counted = cells.agg(allowed=("allowed", "first"), n=("allowed", "size"))[::-1]
    counted["condition"] = counted.condition.map(dict(enumerate("abcdefg", 1)))
    model = lr.TruncatedKendall.from_formula(JURORS, counted, weights="n")
    plain = lr.TruncatedKendall.from_formula(JURORS, jurors)
    found, expected = (each.fit(draws=500, **CHI).summary_frame() for each in (model, plain))
    pd.testing.assert_frame_equal(found, expected)
    for statistic in (None, np.dot):
        with pytest.raises(ValueError, match=r"no ranks.*chi-squared"):
            model.fit(statistic=statistic)


def test_tau_may_be_named():
    model = lr.TruncatedKendall.from_formula(JURORS, lr.datasets.load_jurors())
    assert model.fit(statistic="tau", draws=200, rng=1).pvalue == model.fit(draws=200, rng=1).pvalue


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alternative": "greater"}, "no direction"),
        ({"null": "asymptotic"}, "null='permutation'"),
        ({"statistic": "chi2"}, "choose from 'tau', 'chi-squared'"),
        ({"statistic": 3}, "choose from"),
    ],
)
def test_options_without_meaning_are_refused(options, message):
    model = lr.TruncatedKendall(lr.Truncated([1, 2, 2, 1], [0, 0, 0, 0]), [0, 0, 1, 1])
    with pytest.raises(ValueError, match=message):
        model.fit(**CHI | options)


def test_continuous_data_are_warned_of_or_refused(rng):
    x, y = rng.random((2, 400))
    with pytest.warns(lr.DataWarning, match="group the values"):
        test = lr.TruncatedKendall(lr.Truncated(y[:20], y[:20] / 2), x[:20]).fit(draws=50, **CHI)
    assert "almost no power" in " ".join(str(test.summary()).split())
    with pytest.raises(lr.LimitError, match="group the values"):
        lr.TruncatedKendall(lr.Truncated(y, y / 2), x).fit(**CHI)


def test_labels_that_read_as_one_number_stay_apart():
    y = [0] * 10 + [1] * 10 + [0, 1] * 5
    data = pd.DataFrame({"y": y, "x": np.repeat(["1.1", "1.10", "1.2"], 10)})
    fit = lr.TruncatedKendall.from_formula("Truncated(y, 0, 1) ~ C(x)", data).fit(draws=99, **CHI)
    assert fit.statistic == pytest.approx(stats.chi2_contingency(pd.crosstab(data.x, y))[0])
