"""An episodes() term that changes nothing changes no estimate, limit or residual."""

import numpy as np
import pandas as pd
import pytest
import workloads
from numpy.testing import assert_allclose

import latentrank as lr

Cox = lr.IntervalCensoredCox
TIMES = "Interval(left, right)"
EPISODES = "episodes(id, start, stop)"
#: The ordinary formula, the one beside episodes(), and the column at which the episodes start.
SETTINGS = {
    "plain": (f"{TIMES} ~ x1 + x5", None, "zero"),
    "strata": (f"{TIMES} ~ x1 + x5 + strata(g) + offset(x2 / 2)", None, "zero"),
    "right-censored": ("Surv(time, right < Inf) ~ x1 + x5", None, "zero"),
    "truncated": (f"Truncated({TIMES}, entry) ~ x1 + x5 + cluster(c)", None, "zero"),
    "late episodes": (
        f"Truncated({TIMES}, entry) ~ x1 + x5 + cluster(c)",
        f"{TIMES} ~ x1 + x5 + cluster(c)",
        "entry",
    ),
}

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")


def in_two(data, start):
    """Each row as two episodes with the same covariates."""
    data = data.assign(id=data.index, zero=0.0)
    cut = data[start] + 0.37
    parts = data.assign(start=data[start], stop=cut), data.assign(start=cut, stop=np.inf)
    return pd.concat(parts, ignore_index=True)


def figures(fit, new, is_smooth):
    quantities = {"survival": [0.5, 2], "quantile": [0.05, 0.5], "restricted-mean": [2]}
    quantities |= {"hazard": [1]} if is_smooth else {}
    found = {what: fit.get_prediction(new, at, what) for what, at in quantities.items()}
    for kind in ("martingale", "deviance", "cox-snell", "score", "dfbeta"):
        found[kind] = fit.residuals(kind)
    return found | {
        "coefficients": fit.summary_frame(),
        "baseline": fit.baseline.select_dtypes("number"),
        "curve": fit.predict_survival(new, [0.5, 2]),
        "standardized": fit.standardize("x5", 1.5).select_dtypes("number"),
        "proportionality": fit.test_proportionality(),
        "scalars": [fit.llf, fit.aic, fit.bic, fit.concordance()],
    }


@pytest.mark.parametrize("baseline", ["npmle", "spline", "weibull", "piecewise"])
@pytest.mark.parametrize("setting", SETTINGS)
def test_every_figure_is_the_ordinary_one(baseline, setting):
    formula, beside, start = SETTINGS[setting]
    data, row = workloads.interval_sample(120, "partly_exact"), np.arange(120)
    data = data.assign(g=row % 2, c=row // 2, entry=np.where(row % 3, 0, data.left / 2))
    data = data.assign(time=np.where(data.right < np.inf, data.right, data.left), x5=row % 5 < 2)
    whole = Cox.from_formula(formula, data, baseline=baseline).fit()
    rows = in_two(data, start)
    parts = Cox.from_formula(f"{beside or formula} + {EPISODES}", rows, baseline=baseline).fit()

    expected = figures(whole, data[:2], baseline != "npmle")
    for new in (data[:2], in_two(data[:2], "zero")):
        for name, found in figures(parts, new, baseline != "npmle").items():
            assert_allclose(found, expected[name], rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("kept", [False, True])
def test_the_two_routes_that_disagreed_on_cosmesis(cosmesis, kept, request):
    if kept:
        request.getfixturevalue("keep_episodes")
    formula, new = f"{TIMES} ~ treatment", {"treatment": ["Rad"]}
    rows = in_two(cosmesis, "zero")
    whole = Cox.from_formula(formula, cosmesis, baseline="weibull").fit()
    parts = Cox.from_formula(f"{formula} + {EPISODES}", rows, baseline="weibull").fit()
    assert_allclose(*(fit.get_prediction(new, 0.05, "quantile") for fit in (parts, whole)), 1e-6)

    ends = [
        Cox.from_formula(*given).fit().residuals("cox-snell")["right"]
        for given in [(formula, cosmesis), (f"{formula} + {EPISODES}", rows)]
    ]
    assert_allclose(*ends, rtol=1e-5)


def test_a_subjects_limits_do_not_depend_on_who_else_is_predicted():
    rows = workloads.episode_sample(200)
    fit = Cox.from_formula(f"{TIMES} ~ treated + {EPISODES}", rows, baseline="weibull").fit()
    columns = {"id": [0, 1, 1], "start": [0, 0, 1], "stop": [np.inf, 1, np.inf]}
    new = pd.DataFrame(columns).assign(treated=[0, 0, 1])
    for what in ("survival", "hazard", "quantile", "restricted-mean"):
        together = fit.get_prediction(new, 0.4, what)
        assert_allclose(together[:1], fit.get_prediction(new[:1], 0.4, what), rtol=1e-6)


@pytest.mark.parametrize("baseline", ["npmle", "spline"])
@pytest.mark.parametrize("response", [TIMES, "Surv(left, right < Inf)"])
def test_the_only_covariate_that_changes_can_be_tested(response, baseline):
    data = workloads.episode_sample(150).query("left > 0")
    full, small = (
        Cox.from_formula(f"{response} ~ {terms} + {EPISODES}", data, baseline=baseline).fit()
        for terms in ("x + treated", "x")
    )
    statistic, _, df = full.compare_lr_test(small)
    assert (statistic, df) == (pytest.approx(2 * (full.llf - small.llf), abs=1e-5), 1)
    with pytest.raises(ValueError, match="not nested"):
        small.compare_lr_test(full)


@pytest.mark.parametrize("baseline", ["npmle", "weibull"])
@pytest.mark.parametrize("closed", ["left", "both"])
def test_an_interval_may_hold_time_zero(cosmesis, closed, baseline):
    formula = f"Interval(left, right, closed={closed!r}) ~ treatment"
    plain = Cox.from_formula(formula, cosmesis, baseline=baseline).fit()
    parts = Cox.from_formula(f"{formula} + {EPISODES}", in_two(cosmesis, "zero"), baseline=baseline)
    assert_allclose(parts.fit().summary_frame(), plain.summary_frame(), rtol=1e-8)
