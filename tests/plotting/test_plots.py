from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import COSMESIS, doubly_truncated
from scipy import signal

import latentrank as lr


def bars(ax):
    """The area of each bar of a histogram, and the edges."""
    heights, edges, _ = ax.patches[0].get_data()
    return heights * np.diff(edges), edges


def test_fuzzy_plots_show_the_distribution(cosmesis):
    fit = lr.PosetWilcoxon.from_formula(COSMESIS, cosmesis).fit(draws=2000, rng=0)
    given = plt.subplots()[1]
    assert fit.plot(ax=given) is given
    levels, shares = given.lines[0].get_data()
    assert_allclose(shares, fit.fuzzy_pvalue.cdf(levels))
    assert shares.min() == 0
    assert shares.max() >= 0.99

    areas, edges = bars(fit.plot(kind="pdf"))
    assert_allclose(areas.cumsum(), fit.fuzzy_pvalue.cdf(edges[1:]))
    assert areas.sum() >= 0.99

    areas, edges = bars(fit.plot_statistic())
    assert_allclose(areas, np.histogram(fit.statistics, edges)[0] / 2000)
    assert areas.sum() == pytest.approx(1)


def test_a_few_components_are_drawn_exactly():
    """Two wins, a loss and two ties make 2, 3 or 4 wins of 5, with chances 1/4, 1/2 and 1/4."""
    fit = lr.FuzzySignTest([1, 0, 0, 2, -1]).fit(alternative="greater")
    areas, edges = bars(fit.plot(kind="pdf"))
    assert_allclose(edges, np.array([1, 6, 16, 26]) / 32)
    assert_allclose(areas, [0.25, 0.5, 0.25])


def test_chain_plots(cosmesis, rng):
    found = (
        lr.PosetWilcoxon.from_formula(COSMESIS, cosmesis).fit(sampler="gibbs", rng=0).diagnostics
    )
    assert_allclose(found.plot_trace().lines[1].get_ydata(), found.trace[1])
    autoregression = signal.lfilter([1], [1, -0.7], rng.normal(size=(4, 5000)))
    ax = replace(found, trace=autoregression).plot_autocorrelation(lags=5)
    assert_allclose([bar.get_height() for bar in ax.patches], 0.7 ** np.arange(6), atol=0.04)


def test_hasse_diagram_has_a_box_a_class_and_a_line_a_cover():
    poset = lr.Poset.from_relations(
        [("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("a", "d"), ("e", "$d{$")]
    )
    ax = poset.plot()
    ax.figure.canvas.draw()
    levels = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert levels == {"a": 0, "b, c": 1, "d": 2, "e": 0, r"\$d{\$": 1}
    names = {text.get_position(): text.get_text() for text in ax.texts}
    lines = ax.collections[0].get_segments()
    joined = sorted((names[tuple(line[0])], names[tuple(line[-1])]) for line in lines)
    assert joined == [("a", "b, c"), ("b, c", "d"), ("e", r"\$d{\$")]


def test_survival_plot_boxes_the_undefined_parts():
    fit = lr.NPMLE(lr.Interval([0, 4, 6, 8], [2, 4, 8, np.inf])).fit()
    ax = fit.plot(ci=True)
    boxes = [path.get_extents().extents for path in ax.collections[0].get_paths()]
    assert_allclose(boxes, [[0, 0.75, 2, 1], [6, 0.25, 8, 0.5]])
    curve, lower, upper = ax.lines
    corners = {(x, round(y, 9)) for x, y in curve.get_xydata() if not np.isnan(y)}
    assert corners == {(0, 1), (2, 0.75), (4, 0.75), (4, 0.5), (6, 0.5), (8, 0.25)}
    assert_allclose(np.c_[lower.get_ydata(), upper.get_ydata()], fit.conf_int(lower.get_xdata()))


def test_survival_plot_counts_those_at_risk():
    response = lr.Surv([0, 0, 2, 0, 0, 3], [4, 2, 6, 1, 5, 6], [1, 0, 1, 1, 0, 1])
    fit = lr.NPMLE(response, list("aaabbb"), weights=[1, 1, 3, 1, 2, 1]).fit()
    ax = fit.plot(at_risk=[0, 2, 4, 5.5])
    assert [text.get_text() for text in ax.texts] == ["number at risk", *"a2243", *"b3231"]
    ax.figure.canvas.draw()
    assert all(ax.figure.bbox.contains(*text.get_window_extent().min) for text in ax.texts)

    ax = lr.NPMLE(lr.Interval([0, 4, 6, 8], [2, 4, 8, np.inf])).fit().plot(at_risk=True)
    shown = {text.xy[0]: text.get_text() for text in ax.texts[1:]}
    assert [shown[time] for time in (0, 1, 4, 5, 7, 8)] == list("433211")


def test_proportionality_plot_shows_the_log_hazard_ratio(rng):
    group = np.arange(4000) % 2
    time = np.ceil(5 * rng.exponential(size=4000) / np.exp(group))
    ax = lr.IntervalCensoredCox(time, group).fit().plot_proportionality()
    assert_allclose(ax.lines[1].get_ydata()[:4] - ax.lines[0].get_ydata()[:4], 1, atol=0.15)


def test_truncation_plots(rng):
    data = doubly_truncated(50, rng)
    model = lr.TruncatedKendall.from_formula("Truncated(y, lower, upper) ~ lower", data)
    fit = model.fit(alternative="greater", rng=0)
    windows, points = fit.plot().collections
    spans = np.array(windows.get_segments())[:, :, 1]
    assert_allclose(spans, data.sort_values("lower")[["lower", "upper"]])
    assert_allclose(points.get_offsets(), data.sort_values("lower")[["lower", "y"]])

    ax = fit.plot_null()
    assert ax.lines[0].get_xdata()[0] == fit.statistic
    areas, edges = bars(ax)
    above = 1 - np.interp(fit.statistic, edges[1:], areas.cumsum())
    assert above == pytest.approx(fit.pvalue, abs=0.02)
