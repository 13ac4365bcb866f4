"""Whatever a small frame holds, a model gives a sound result, or a ValueError in its own words."""

import traceback
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import ModelWarning

import latentrank as lr

DRAWN = {"draws": 100, "rng": 0}
INTERVAL = "Interval(a, a + w)"
FITS = [
    (lr.PosetSpearman, "a ~ Dominance(x, w)", DRAWN),
    (lr.PosetKendall, f"{INTERVAL} ~ x + strata(g)", DRAWN),
    (lr.PosetWilcoxon, f"{INTERVAL} ~ e + strata(g)", DRAWN),
    (lr.PosetKruskal, "Surv(a, e) ~ g", DRAWN),
    (lr.PosetRankTest, "Dominance(a, w) ~ x", DRAWN | {"scores": "median"}),
    (lr.PosetRosenbaum, "Dominance(a, w) ~ x", {}),
    (lr.FuzzySignTest, "a ~ x", {}),
    (lr.FuzzySignedRankTest, "a ~ x", {}),
    (lr.NPMLE, f"{INTERVAL} ~ g", {}),
    (lr.NPMLE, "Truncated(a, a - w, a + abs(x)) ~ 1", {}),
    (lr.NPMLE, f"Truncated({INTERVAL}, a - 1 - e) ~ 1", {"method": "emicm", "maxiter": 200}),
    (lr.IntervalCensoredCox, f"{INTERVAL} ~ x + strata(e)", {}),
    (lr.IntervalCensoredCox, "Surv(a - w, a, e) ~ x", {}),
    (
        lr.IntervalCensoredOdds,
        f"{INTERVAL} ~ g + offset(e)",
        {"cov_type": "bootstrap", "draws": 4, "rng": 0},
    ),
    (lr.IntervalLogrank, f"{INTERVAL} ~ g + strata(e)", {"null": "auto", "draws": 100}),
    (lr.RankLikelihoodLM, f"{INTERVAL} ~ x", DRAWN),
    (lr.RankLikelihoodLM, "a ~ x + e", {"method": "npmle"}),
    (lr.RankLikelihoodLM, "I(a + np.arange(len(a)) / 100) ~ x", {"method": "exact"}),
    (lr.TruncatedKendall, "Truncated(a, a - w, a + 2) ~ x", DRAWN),
    (lr.TruncatedKendall, "Truncated(a, a - w) ~ x", {"null": "asymptotic"}),
]
row = st.tuples(
    st.sampled_from([0, 1, 2, 3, 4, 5, -1, 0.5, 1e9, np.nan]),
    st.sampled_from([0, 1, 1, 2, 4, np.inf]),
    st.sampled_from([0, 1, 2, -1, 0.3, 7, 1e6, np.nan]),
    st.integers(0, 1),
    st.sampled_from("uvw"),
)


@pytest.mark.parametrize(
    ("model", "formula", "options"), FITS, ids=[f"{m.__name__}: {f}" for m, f, _ in FITS]
)
@given(rows=st.lists(row, max_size=7))
def test_a_result_or_a_message(model, formula, options, rows):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        try:
            results = model.from_formula(formula, pd.DataFrame(rows, columns=list("awxeg"))).fit(
                **options
            )
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            assert "latentrank" in origin.filename
            assert origin.line.startswith("raise")
            return
        assert "Rows used" in str(results.summary())
    if hasattr(results, "pvalue"):
        assert 0 < results.pvalue <= 1
    elif results.converged:
        assert np.isfinite(results.params if hasattr(results, "params") else results.llf).all()
