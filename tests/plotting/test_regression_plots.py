"""The forest plot and the predicted curves show the figures that the results give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import COSMESIS
from workloads import COVARIATES, interval_sample

import latentrank as lr

ARMS = pd.DataFrame({"treatment": ["Rad", "RadChem"]})
FORMULA = f"Interval(left, right) ~ {COVARIATES}"


def legend(ax):
    return [entry.get_text() for entry in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("model", "ratio"),
    [(lr.IntervalCensoredOdds, "odds ratio"), (lr.IntervalCensoredAFT, "time ratio")],
)
def test_the_forest_shows_ratios_and_intervals(model, ratio):
    fit = model.from_formula(FORMULA, interval_sample(300)).fit()
    ax = fit.plot(alpha=0.1)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert names == COVARIATES.split(" + ")
    assert ax.get_xlabel() == f"{ratio}, with 90% interval"
    assert_allclose(ax.lines[0].get_xdata(), np.exp(fit.params[names]))
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    assert_allclose(ends, np.exp(fit.conf_int(0.1).loc[names]))


@pytest.mark.filterwarnings("ignore:separation")
def test_an_infinite_coefficient_runs_off_the_forest():
    data = pd.DataFrame({"t": np.arange(1.0, 21), "x": np.arange(20) < 10})
    ax = lr.IntervalCensoredCox.from_formula("t ~ x", data).fit().plot()
    ax.figure.canvas.draw()
    assert {"<", ">"} <= {line.get_marker() for line in ax.lines}


@pytest.mark.parametrize("baseline", ["npmle", "spline"])
def test_curves_and_bands_are_the_predictions(baseline, cosmesis):
    fit = lr.IntervalCensoredCox.from_formula(COSMESIS, cosmesis, baseline=baseline).fit()
    ax = fit.plot_survival(ARMS[1:].set_axis(["both"]), alpha=0.2)
    assert legend(ax) == ["both"]
    times, survival = ax.lines[0].get_data()
    assert times.max() == 60
    assert_allclose(survival, fit.predict_survival(ARMS[1:], times).iloc[0])
    x, y = ax.collections[0].get_paths()[0].vertices.T
    expected = fit.get_prediction(ARMS[1:], x[20], alpha=0.2)[["lower", "upper"]]
    assert_allclose(np.unique(y[x == x[20]]), expected.iloc[0])


def test_a_fit_takes_the_colours_of_the_npmle_under_it(cosmesis):
    ax = lr.NPMLE.from_formula(COSMESIS, cosmesis).fit().plot()
    colours = [line.get_color() for line in ax.lines]
    fit = lr.IntervalCensoredCox.from_formula(COSMESIS, cosmesis, baseline="weibull").fit()
    fit.plot_survival(ci=False, ax=ax)
    added = ax.lines[len(colours) :]
    assert [line.get_color() for line in added[::2]] == colours
    assert [line.get_linestyle() for line in added] == ["-", "--"] * 2
    assert legend(ax) == ["Rad", "RadChem"]


def test_many_kinds_of_row_get_their_mean_curve():
    data = interval_sample(200)
    fit = lr.IntervalCensoredCox.from_formula(FORMULA, data, baseline="weibull").fit()
    times, survival = fit.plot_survival().lines[0].get_data()
    assert_allclose(survival, fit.predict_survival(data, times).mean(), atol=1e-7)
    with pytest.raises(lr.LimitError, match="from 1 to 20 curves"):
        fit.plot_survival(data)


def test_a_model_without_covariates_has_a_curve_but_no_forest():
    fit = lr.IntervalCensoredCox.from_formula("Surv(age, death) ~ 1", lr.datasets.load_channing())
    assert fit.fit().plot_survival().get_legend() is None
    with pytest.raises(ValueError, match="no coefficients to plot"):
        fit.fit().plot()
