import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import COSMESIS, doubly_truncated

import latentrank as lr


def area(ax):
    heights, edges, _ = ax.patches[0].get_data()
    return heights @ np.diff(edges)


def test_fuzzy_plots_show_the_distribution(cosmesis):
    fit = lr.PosetWilcoxon.from_formula(COSMESIS, cosmesis).fit(draws=2000, rng=0)
    given = plt.subplots()[1]
    assert fit.plot(ax=given) is given
    levels, shares = given.lines[0].get_data()
    assert_allclose(shares, fit.fuzzy_pvalue.cdf(levels))
    assert 0.99 <= area(fit.plot(kind="pdf")) <= 1 + 1e-9
    assert area(fit.plot_statistic()) == pytest.approx(1)
    assert area(lr.FuzzySignTest([1, 0, 0, 2, -1]).fit().plot(kind="pdf")) == pytest.approx(1)


def test_chain_plots(cosmesis):
    found = (
        lr.PosetWilcoxon.from_formula(COSMESIS, cosmesis).fit(sampler="gibbs", rng=0).diagnostics
    )
    assert_allclose(found.plot_trace().lines[1].get_ydata(), found.trace[1])
    heights = [bar.get_height() for bar in found.plot_autocorrelation(lags=5).patches]
    assert heights[0] == 1
    assert np.abs(heights[2:]).max() < 0.1


def test_hasse_diagram_has_a_box_a_class_and_a_line_a_cover():
    poset = lr.Poset.from_relations(
        [("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("a", "d"), ("e", "$d{$")]
    )
    ax = poset.plot()
    ax.figure.canvas.draw()
    levels = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert levels == {"a": 0, "b, c": 1, "d": 2, "e": 0, r"\$d{\$": 1}
    assert len(ax.collections[0].get_segments()) == 3


def test_survival_plot_boxes_the_undefined_parts():
    ax = lr.NPMLE(lr.Interval([0, 4, 6, 8], [2, 4, 8, np.inf])).fit().plot(ci=True)
    boxes = [path.get_extents().extents for path in ax.collections[0].get_paths()]
    assert_allclose(boxes, [[0, 0.75, 2, 1], [6, 0.25, 8, 0.5]])


def test_proportionality_plot_shows_the_log_hazard_ratio(rng):
    group = np.arange(4000) % 2
    time = np.ceil(5 * rng.exponential(size=4000) / np.exp(group))
    ax = lr.IntervalCensoredCox(time, group).fit().plot_proportionality()
    assert_allclose(ax.lines[1].get_ydata()[:4] - ax.lines[0].get_ydata()[:4], 1, atol=0.15)


def test_truncation_plots(rng):
    data = doubly_truncated(50, rng)
    fit = lr.TruncatedKendall.from_formula("Truncated(y, lower, upper) ~ lower", data).fit(rng=0)
    spans = np.array(fit.plot().collections[0].get_segments())[:, :, 1]
    assert_allclose(spans, data.sort_values("lower")[["lower", "upper"]])
    assert fit.plot_null().lines[0].get_xdata()[0] == fit.statistic
