"""Whatever a small frame holds, a model gives a sound result, or a true reason in its own words."""

import re
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from oracles import interval_precedence
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import latentrank as lr

# Tiny frames earn the package's own warnings. Those of NumPy and pandas are still errors.
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


# Each function below gives a response's matrix: whether row i is known to be below row j.
def points(d):
    return interval_precedence(d.a, d.a)


def untied(d):
    values = d.a + d.index / 100
    return interval_precedence(values, values)


def intervals(d):
    return interval_precedence(d.a, d.a + d.w)


def censored(d):
    return interval_precedence(d.a, np.where(d.e == 1, d.a, np.inf))


def dominance(d):
    values = d[["a", "w"]].to_numpy()
    no_larger = (values[:, None] <= values).all(axis=2)
    return no_larger & ~no_larger.T


@dataclass
class Case:
    """A fit, and what it takes to judge a refusal without the package's help."""

    model: type
    formula: str
    options: dict = field(default_factory=dict)
    below: Callable = points
    #: The columns, a letter each, that a row must have; and those that are predictors.
    needs: str = "ax"
    predictors: str = "x"
    strata: str | None = None
    #: Whether a row enters at a - w, and so is never at risk if w is 0.
    delayed: bool = False
    #: How far a row's window reaches above its value.
    reach: float = np.inf
    model_options: dict = field(default_factory=dict)

    def __str__(self):
        return f"{self.model.__name__}: {self.formula}"

    def fit(self, frame):
        return self.model.from_formula(self.formula, frame, **self.model_options).fit(
            **self.options
        )

    def usable(self, frame):
        complete = frame.dropna(subset=list(self.needs))
        return complete[complete.w > 0] if self.delayed else complete

    def together(self, d):
        """Whether rows i and j share a stratum."""
        labels = d[self.strata].to_numpy() if self.strata else np.zeros(len(d))
        return labels[:, None] == labels

    def ordered(self, d):
        """Whether row i is known to end before row j, and while row j is at risk."""
        pairs = self.below(d) & self.together(d)
        if self.delayed:
            pairs &= d.a.to_numpy()[:, None] > (d.a - d.w).to_numpy()
        return pairs

    def contrasts(self, d, pairs):
        """The differences in the design over the pairs marked."""
        design = pd.get_dummies(d[list(self.predictors)], drop_first=True).to_numpy(float)
        first, second = np.nonzero(pairs)
        return design[second] - design[first]

    def is_deficient(self, d, pairs):
        """Whether some combination of the predictors is the same in both rows of every pair."""
        contrasts = self.contrasts(d, pairs)
        return not contrasts.any() or np.linalg.matrix_rank(contrasts) < contrasts.shape[1]


OUTLIER = 1e6
DRAWN = {"draws": 100, "rng": 0}
INTERVAL = "Interval(a, a + w)"
BY_GROUP = {"needs": "a", "predictors": "g"}
CASES = [
    Case(lr.PosetSpearman, "a ~ Dominance(x, w)", DRAWN),
    Case(lr.PosetKendall, f"{INTERVAL} ~ x + strata(g)", DRAWN, intervals, strata="g"),
    Case(
        lr.PosetWilcoxon,
        f"{INTERVAL} ~ e + strata(g)",
        DRAWN,
        intervals,
        needs="a",
        predictors="e",
        strata="g",
    ),
    Case(lr.PosetKruskal, "Surv(a, e) ~ g", DRAWN, censored, **BY_GROUP),
    Case(lr.PosetRankTest, "Dominance(a, w) ~ x", DRAWN | {"scores": "median"}, dominance),
    Case(lr.PosetRosenbaum, "Dominance(a, w) ~ x", below=dominance),
    Case(lr.FuzzySignTest, "a ~ x"),
    Case(lr.FuzzySignedRankTest, "a ~ x", {"rng": 0}),
    Case(lr.NPMLE, f"{INTERVAL} ~ g", needs="a"),
    Case(lr.NPMLE, "Truncated(a, a - w, a + abs(x)) ~ 1", needs="a"),
    Case(
        lr.NPMLE,
        f"Truncated({INTERVAL}, a - 1 - e) ~ 1",
        {"method": "emicm", "maxiter": 200},
        needs="a",
    ),
    Case(lr.BivariateNPMLE, f"{INTERVAL} ~ Interval(x, x + 2 * e)"),
    Case(
        lr.CumulativeIncidence,
        "Interval(a, a + w.clip(0, 9)) ~ e",
        needs="a",
        model_options={"cause": "g"},
    ),
    Case(lr.CumulativeIncidence, "Surv(a, e == 1) ~ g", needs="a", model_options={"cause": "e"}),
    Case(lr.IntervalCensoredCox, f"{INTERVAL} ~ x + strata(e)", below=intervals, strata="e"),
    Case(lr.IntervalCensoredCox, "Surv(a - w, a, e) ~ x", below=censored, delayed=True),
    Case(
        lr.IntervalCensoredCox,
        "Surv(a - w, a, e == 1) ~ x",
        {"method": "full"},
        below=censored,
        delayed=True,
    ),
    Case(
        lr.IntervalCensoredOdds,
        f"{INTERVAL} ~ g + offset(e)",
        {"cov_type": "bootstrap", "draws": 4, "rng": 0},
        intervals,
        **BY_GROUP,
    ),
    Case(
        lr.IntervalLogrank,
        f"{INTERVAL} ~ g + strata(e)",
        DRAWN | {"null": "auto"},
        intervals,
        strata="e",
        **BY_GROUP,
    ),
    Case(lr.RankLikelihoodLM, f"{INTERVAL} ~ x", DRAWN, intervals),
    Case(lr.RankLikelihoodLM, "a ~ x + e", {"method": "npmle"}, predictors="xe"),
    Case(lr.RankLikelihoodLM, f"{INTERVAL} ~ x + strata(e)", DRAWN, intervals, strata="e"),
    Case(lr.RankLikelihoodLM, "Dominance(a, w) ~ x", DRAWN | {"method": "exact"}, dominance),
    Case(lr.RankLikelihoodLM, "I(a + np.arange(len(a)) / 100) ~ x", {"method": "exact"}, untied),
    Case(lr.TruncatedKendall, "Truncated(a, a - w, a + 2) ~ x", DRAWN, reach=2),
    Case(lr.TruncatedKendall, "Truncated(a, a - w) ~ x", {"null": "asymptotic"}),
]
every_case = pytest.mark.parametrize("case", CASES, ids=str)


def nothing_to_test(case, d):
    """No stratum has both an ordered pair and two values of the predictor."""
    informative = case.ordered(d).any(axis=1)
    return not case.contrasts(d, case.together(d) & informative[:, None]).any()


def partly_ordered(case, d):
    """Only where some pair's order is open can the draws leave the information in doubt."""
    return case.ordered(d).sum() < len(d) * (len(d) - 1) / 2


def unordered(case, d):
    return not case.ordered(d).any()


def extreme(case, d):
    steps = case.contrasts(d, case.ordered(d))
    return (steps >= 0).all() or (steps <= 0).all()


def incomparable(case, d):
    value, width = d.a.to_numpy(), d.w.to_numpy()
    inside = ((value - width)[:, None] <= value) & (value <= value[:, None] + case.reach)
    return not np.triu(inside & inside.T, 1).any()


#: Key words of each refusal, and what must then be true of the usable rows. The first match counts.
CAUSES = {
    "no rows": lambda case, d: len(d) == 0,
    "two rows lie": incomparable,
    "least two rows|only one row": lambda case, d: len(d) == 1,
    "single row": lambda case, d: case.together(d).sum() == len(d),
    "single level": lambda case, d: d[case.predictors].nunique() == 1,
    "nothing to test.*known to come before": nothing_to_test,
    "constant|collinear": lambda case, d: case.is_deficient(d, case.together(d)),
    "known to (come before|be below)": unordered,
    "say nothing about": lambda case, d: case.is_deficient(d, case.ordered(d)),
    "too little about": partly_ordered,
    "extreme": extreme,
    "no event has a known cause": lambda case, d: not d.e.any(),
}


def is_outlier_fault(case, frame, error):
    """The wrong refusals that test_an_outlier_is_not_taken_for_a_lack_of_information records."""
    x = case.usable(frame).x
    dwarfed = "x" in case.predictors and x.max() == OUTLIER and x.min() < OUTLIER
    return dwarfed and re.search("say nothing about|collinear|predictor is too large", str(error))


def check_refusal(case, frame, error):
    if is_outlier_fault(case, frame, error):
        return
    origin = traceback.extract_tb(error.__traceback__)[-1]
    assert "latentrank" in origin.filename
    assert origin.line.startswith("raise")
    matches = [holds for words, holds in CAUSES.items() if re.search(words, str(error))]
    assert matches, f"the cause is not a known one: {error}"
    assert matches[0](case, case.usable(frame)), f"the cause is not true of the frame: {error}"


def check_result(case, frame, results):
    assert results.nobs == len(case.usable(frame))
    if hasattr(results, "pvalue"):
        assert 0 < results.pvalue <= 1
    elif results.converged:
        assert np.isfinite(results.params if hasattr(results, "params") else results.llf).all()


def as_frame(rows):
    return pd.DataFrame(rows, columns=list("awxeg"))


#: Every model can be fitted to these rows.
VALID = as_frame(
    [
        (1, 1, 2, 1, "u"),
        (2, 2, 2, 0, "v"),
        (2, 4, -1, 1, "v"),
        (3, 4, 1, 1, "u"),
        (4, 4, 0, 0, "u"),
        (0.5, 1, 1, 0, "u"),
        (5, np.inf, 0.3, 1, "v"),
        (0, 1, 1, 1, "v"),
        (4, 2, 2, 1, "u"),
        (3, 4, -1, 0, "v"),
    ]
)
row = st.tuples(
    st.sampled_from([0, 1, 2, 3, 4, 5, -1, 0.5, 1e9, np.nan]),
    st.sampled_from([0, 1, 1, 2, 4, np.inf]),
    st.sampled_from([0, 1, 2, -1, 0.3, 7, OUTLIER, np.nan]),
    st.integers(0, 1),
    st.sampled_from("uvw"),
)
# Short lists are mostly refused, so longer ones are drawn as often.
frames = (st.lists(row, max_size=7) | st.lists(row, min_size=7, max_size=8)).map(as_frame)


@every_case
def test_a_result_or_a_message(case):
    valid = case.fit(VALID)
    check_result(case, VALID, valid)
    assert hasattr(valid, "pvalue") or valid.converged
    accepted = []

    @given(frames)
    def attempt(frame):
        try:
            results = case.fit(frame)
        except ValueError as error:
            check_refusal(case, frame, error)
            accepted.append(False)
        else:
            check_result(case, frame, results)
            accepted.append(True)

    attempt()
    assert np.mean(accepted) >= 0.2


@every_case
@settings(max_examples=20)
@given(frame=frames)
@example(frame=VALID)
def test_every_result_has_a_summary(case, frame):
    try:
        results = case.fit(frame)
    except ValueError as error:
        check_refusal(case, frame, error)
    else:
        assert re.search(rf"Rows used\W+{results.nobs}\b", str(results.summary()))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (lr.IntervalCensoredCox, {"baseline": "spline"}),
        (lr.IntervalCensoredOdds, {"baseline": "piecewise"}),
        (lr.IntervalCensoredAFT, {"distribution": "lognormal"}),
    ],
)
@pytest.mark.parametrize("reduced", [False, True])
def test_a_smooth_baseline_gives_a_result_or_a_message(model, options, reduced):
    accepted = []

    @given(frames)
    @example(VALID)
    def attempt(frame):
        formula = "Interval(a + 2, a + 2 + w) ~ x"
        try:
            results = model.from_formula(formula, frame, **options).fit(bias_reduction=reduced)
        except ValueError as error:
            origin = traceback.extract_tb(error.__traceback__)[-1]
            assert "latentrank" in origin.filename
            assert origin.line.startswith("raise")
            accepted.append(False)
            return
        accepted.append(results.converged)
        assert re.search(rf"Rows used\W+{len(frame.dropna())}\b", str(results.summary()))
        if results.converged:
            _, _, estimate, lower, upper = results.get_prediction({"x": [1]}, 4).iloc[0]
            assert np.isfinite(results.summary_frame().iloc[:, :2]).all(axis=None)
            assert 0 <= lower <= estimate <= upper <= 1

    attempt()
    assert np.mean(accepted) >= 0.2


SWAMPED = pytest.mark.xfail(raises=ValueError, strict=True, reason="one huge value swamps the rest")


@pytest.mark.parametrize(
    ("method", "y", "x"),
    [
        pytest.param("npmle", [2, 3, 0, 0.5, 1, 9], [2, 0.3, 0.3, -1, -1, OUTLIER], marks=SWAMPED),
        ("exact", [3, 4, 5, 6, 7, 1, 2], [0, 0, 0, 0, 0.3, 1e4, 1]),
    ],
)
def test_an_outlier_is_not_taken_for_a_lack_of_information(method, y, x):
    """The other rows fix the coefficient, and its sign puts the outlier where it is anyway."""
    fit = lr.RankLikelihoodLM(y, x).fit(method=method)
    without = np.array(x) < max(x)
    expected = lr.RankLikelihoodLM(np.array(y)[without], np.array(x)[without]).fit(method=method)
    assert fit.params.iloc[0] == pytest.approx(expected.params.iloc[0], rel=1e-3)


def test_an_outlier_beyond_the_reach_of_the_integration_warns():
    with pytest.warns(ConvergenceWarning, match="extreme outliers"):
        fit = lr.RankLikelihoodLM([3, 4, 5, 6, 7, 1, 2], [0, 0, 0, 0, 0.3, OUTLIER, 1]).fit(
            method="exact"
        )
    assert not fit.converged
