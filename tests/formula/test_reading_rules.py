"""The rules of reading data, as properties of every model."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ModelWarning

import latentrank as lr

DRAWN = {"draws": 100, "rng": 0}
QUICK = DRAWN | {"null": "asymptotic"}
#: In each formula T is a positive time, E an event, X a covariate and G a grouping.
MODELS = {
    "npmle": (lr.NPMLE, "Surv({T}, {E}) ~ {G}", {}),
    "truncated npmle": (lr.NPMLE, "Truncated({T}, upper=1e9) ~ {G}", {}),
    "cox": (lr.IntervalCensoredCox, "Surv({T}, {E}) ~ {X} + strata({G})", {}),
    "odds": (lr.IntervalCensoredOdds, "Interval({T}, {T} + 1) ~ {X} + {G}", {}),
    "aft": (lr.IntervalCensoredAFT, "Surv({T}, {E}) ~ {X} + {G}", {}),
    "logrank": (lr.IntervalLogrank, "Surv({T}, {E}) ~ {X} + strata({G})", QUICK),
    "pettitt": (lr.RankLikelihoodLM, "{T} ~ {X} * {G}", {}),
    "spearman": (lr.PosetSpearman, "{T} ~ Dominance({X}, {E})", QUICK),
    "kendall": (lr.PosetKendall, "Surv({T}, {E}) ~ {X}", QUICK),
    "wilcoxon": (lr.PosetWilcoxon, "Surv({T}, {E}) ~ {G}", QUICK),
    "kruskal": (lr.PosetKruskal, "{T} ~ {G}:C({E})", QUICK),
    "rank test": (lr.PosetRankTest, "{T} ~ {X}", QUICK),
    "rosenbaum": (lr.PosetRosenbaum, "Dominance({T}, {X}) ~ {G}", QUICK),
    "sign": (lr.FuzzySignTest, "{T} ~ {X}", {}),
    "signed rank": (lr.FuzzySignedRankTest, "{T} ~ {X}", {}),
    "truncated": (lr.TruncatedKendall, "Truncated({T}, 0) ~ {X}", {"null": "asymptotic"}),
}


def condition(truth, *columns):
    """A condition as floats, missing where any column is."""
    return truth.astype(float).mask(pd.concat(columns, axis=1).isna().any(axis=1))


#: Each expression, with the same computed beforehand from a frame of floats.
EXPRESSIONS = {
    "T": {
        "a + 130": lambda d: d.a + 130,
        "a * a + b + 130": lambda d: d.a * d.a + d.b + 130,
        "abs(a - b) + h": lambda d: (d.a - d.b).abs() + d.h,
        "b^2 + 1": lambda d: d.b**2 + 1,
    },
    "E": {
        "s == 2": lambda d: condition(d.s == 2, d.s),
        "~(s < 2)": lambda d: condition(d.s == 2, d.s),
        "h > 0.3": lambda d: condition(d.h > 0.3, d.h),
    },
    "X": {
        "I(a - b)": lambda d: d.a - d.b,
        "I(b^3)": lambda d: d.b**3,
        "log(b)": lambda d: np.log(d.b.where(d.b > 0)),
        "center(h)": lambda d: d.h - d.h.mean(),
        "I(h * (a > 0))": lambda d: d.h * condition(d.a > 0, d.a),
        "np.where(s == 2, b, 0)": lambda d: d.b.where(d.s == 2, 0).mask(d.s.isna()),
    },
    "G": {
        "C(g)": lambda d: d.g,
        "factor(g)": lambda d: d.g,
        "I(g * 100 * 100 > 1)": lambda d: condition(d.g > 0, d.g),
        "C(b > b.median())": lambda d: condition(d.b > d.b.median(), d.b),
    },
}
PRECOMPUTED = {"T": "T0", "E": "E0", "X": "X0", "G": "C(G0)"}
WHOLE = ["a", "b", "s", "g"]
FORMS = {
    "narrow": lambda d: d.astype(dict.fromkeys(WHOLE, "Int8") | {"h": "Float32"}),
    "single": lambda d: d.astype("float32"),
    "arrow dtypes": lambda d: d.astype(dict.fromkeys(WHOLE, "int8[pyarrow]")),
    "objects": lambda d: d.astype(object).where(d.notna(), None),
    "categories": lambda d: d.astype(
        dict.fromkeys(("a", "s", "g"), pd.CategoricalDtype(ordered=True))
    ),
    "polars": lambda d: pl.from_pandas(FORMS["narrow"](d)),
    "arrow": lambda d: pa.Table.from_pandas(FORMS["narrow"](d), preserve_index=False),
    "dict": lambda d: {name: d[name].sample(frac=1, random_state=j) for j, name in enumerate(d)},
    "shuffled": lambda d: d.sample(frac=1, random_state=0).set_axis(["same"] * len(d)),
}


def sample(seed):
    rng, n = np.random.default_rng(seed), 48
    columns = {
        "a": rng.integers(-120, 120, n),
        "b": 2 * rng.integers(-10, 60, n) + 1,
        "s": rng.permutation(np.arange(n) % 3 > 0) + 1,
        "g": rng.permutation(np.arange(n) % 2),
        "h": rng.integers(1, 10, n) / 10,
    }
    frame = pd.DataFrame(columns, dtype=float)
    return frame.mask(rng.random(frame.shape) < 0.04)


def fitted(name, parts, data, **options):
    model, pattern, fit_options = MODELS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)  # They are about the model, not the reading.
        return model.from_formula(pattern.format(**parts), data, **options).fit(**fit_options)


def assert_same(found, expected):
    assert found.nobs == expected.nobs
    first, second = (fit.summary_frame().to_numpy(float) for fit in (found, expected))
    assert np.isfinite(second).any()
    assert_allclose(first, second, rtol=1e-5, atol=1e-8)


choices = st.fixed_dictionaries(
    {part: st.sampled_from(list(codes)) for part, codes in EXPRESSIONS.items()}
)
seeds = st.integers(0, 10**6)
few = settings(max_examples=10)


@pytest.mark.parametrize("name", MODELS)
@few
@given(parts=choices, seed=seeds, subset=st.booleans())
def test_a_formula_equals_its_expressions_computed_beforehand(name, parts, seed, subset):
    data = sample(seed)
    computed = pd.DataFrame(
        {f"{part}0": EXPRESSIONS[part][code](data) for part, code in parts.items()}
    )
    rows = data.index % 6 > 0 if subset else np.ones(len(data), bool)
    found = fitted(name, parts, FORMS["narrow"](data), subset=rows if subset else None)
    assert_same(found, fitted(name, PRECOMPUTED, computed[rows]))


@pytest.mark.parametrize("name", MODELS)
@few
@given(parts=choices, seed=seeds, form=st.sampled_from(list(FORMS)))
def test_dtype_library_and_row_order_do_not_matter(name, parts, seed, form):
    data = sample(seed)
    assert_same(fitted(name, parts, FORMS[form](data)), fitted(name, parts, data))


@pytest.mark.parametrize("form", FORMS)
def test_matched_pairs_in_any_form(form):
    data = sample(0).dropna().drop_duplicates("a").drop_duplicates("b")[:8]

    def sign_test(frame):
        formula = "b * 100 > a * 100 ~ a + b"
        return lr.MatchedComparison.from_formula(formula, frame, matching="random").sign_test()

    assert sign_test(FORMS[form](data)).statistic == (data.b > data.a).sum()


@pytest.mark.parametrize("name", ["cox", "odds", "aft", "pettitt"])
@settings(max_examples=25)
@given(parts=choices, seed=seeds, forms=st.tuples(*[st.sampled_from(list(FORMS))] * 2))
def test_a_fit_predicts_its_own_rows(name, parts, seed, forms):
    data = sample(seed)
    fit = fitted(name, parts, FORMS[forms[0]](data))
    reference = fitted(name, parts, data).predict()
    for rows in (reference.index, reference.index[:1]):
        new = FORMS[forms[1]](data.loc[rows])
        assert_allclose(np.sort(fit.predict(new)), np.sort(reference[rows]), rtol=1e-5, atol=1e-8)
        if name != "pettitt":
            assert fit.predict_survival(new, [1]).shape == (len(rows), 1)
