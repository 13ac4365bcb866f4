"""Errors that rest on a few clusters, heavy rows or close events are widened, or warned of."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import latentrank as lr

TIMES = np.arange(1.0, 101)
ROW = np.arange(100)
FEW = {
    "one exposed row": (TIMES > 0, TIMES == 50, {"weights": np.full(100, 1.0001)}),
    "one event": (TIMES == 3, np.sin(TIMES), {"cluster": ROW}),
    "two treated clusters": (TIMES > 0, ROW % 50 < 2, {"cluster": ROW % 50}),
    "one large cluster": (TIMES > 0, np.sin(TIMES), {"cluster": ROW * (ROW % 4 == 0)}),
}


@pytest.mark.parametrize("model", [lr.IntervalCensoredCox, lr.IntervalCensoredOdds])
@pytest.mark.parametrize("case", FEW)
def test_a_sandwich_of_few_effective_units_warns(model, case):
    event, x, options = FEW[case]
    with pytest.warns(lr.ApproximationWarning, match="carry the information"):
        model(lr.Surv(TIMES, event), 1.0 * x, **options).fit()


def test_an_ordinary_sandwich_does_not(rng):
    x = np.c_[rng.normal(size=100), ROW % 2]
    times = lr.Surv(TIMES, rng.random(100) < 0.6)
    fit = lr.IntervalCensoredCox(times, x, cluster=ROW // 2, weights=rng.uniform(1, 3, 100)).fit()
    assert "carry" not in str(fit.summary())


@pytest.mark.parametrize(
    "options", [{"cluster": ROW * (ROW % 4 == 0)}, {"weights": np.where(ROW % 30, 1.5, 40)}]
)
def test_a_curve_of_few_effective_units_warns_and_has_a_remedy(options):
    fit = lr.NPMLE(lr.Surv(TIMES, TIMES > 0), **options).fit()
    with pytest.warns(lr.ApproximationWarning, match="equal ones"):
        usual = np.diff(fit.conf_int([50]))
    assert "equal ones" in " ".join(str(fit.summary()).split())
    assert np.diff(fit.conf_int([50], method="likelihood-ratio")) > 1.2 * usual


def test_periods_of_one_subject_count_once():
    rows = [(i, start, start + 1, 0) for i in range(50) for start in range(10)]
    data = pd.DataFrame(rows, columns=["i", "start", "stop", "event"])
    fit = lr.NPMLE.from_formula("Surv(start, stop, event) ~ cluster(i)", data).fit()
    assert_allclose(fit.conf_int([1, 10])["lower"], 0.025 ** (1 / 50))


def test_a_restricted_mean_allows_for_events_that_the_sample_missed():
    times = np.r_[9.91, 9.92, 9.93, 9.94, 9.95, [10] * 15]
    lower, upper = lr.NPMLE(lr.Surv(times, times < 10)).fit().restricted_mean_conf_int(10).iloc[0]
    assert lower == pytest.approx(10 * 0.025 ** (1 / 20), abs=0.05)
    assert upper < 10


@pytest.mark.parametrize("options", [{"weights": np.full(100, 100.5)}, {"cluster": ROW // 2}])
def test_lifelines_may_not_count_dependent_rows(options):
    pytest.importorskip("lifelines")
    fitter = lr.NPMLE(lr.Surv(TIMES, TIMES > 0), **options).fit().to_lifelines()
    assert fitter.predict(50) == pytest.approx(0.5)
    with pytest.warns(lr.DataWarning, match="independent people"):
        assert len(fitter.durations) == 100


def test_the_table_at_risk_counts_rows_under_sampling_weights():
    fit = lr.NPMLE(lr.Surv(TIMES, TIMES > 0), weights=np.full(100, 0.01)).fit()
    ax = fit.plot(at_risk=[75])
    assert "26" in [text.get_text() for text in ax.figure.findobj(lambda a: hasattr(a, "get_text"))]


def test_dates_do_not_begin_in_1970():
    dates = pd.Series(pd.date_range("2020-01-01", periods=5))
    assert lr.NPMLE(lr.Surv(dates, [1] * 5)).fit().quantile_conf_int()["lower"].item() == -np.inf


def test_a_gap_under_right_truncation_names_the_side_without_mass():
    with pytest.warns(lr.DataWarning, match="no mass for the rows before"):
        lr.NPMLE(lr.Truncated([1, 2, 3, 7, 8, 9], upper=[3, 4, 4, 9, 10, 10])).fit()
