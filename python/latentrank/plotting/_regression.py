"""Plots of a regression: its coefficients, and the curves that it predicts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array
from ._style import GUIDE, Axes, axes, text

#: A forest plot shows no ratio farther from 1 than this power of e.
_FARTHEST = np.log(1e4)
_FITTED = "fitted curve"


@dataclass(frozen=True)
class FittedCurve:
    label: Any
    times: Array
    survival: Array
    #: Times, and the lower and upper confidence limits there, in two rows.
    band: tuple[Array, Array] | None
    #: The curve is dashed after this time.
    follow_up: float
    is_step: bool


def forest(names: list[str], logs: Array, limits: Array, ratio: str, ax: Axes | None) -> Axes:
    """Ratios with their intervals, from their logs. `limits` has a row for each."""
    from matplotlib import ticker

    is_new = ax is None
    ax = axes(ax)
    if is_new:
        ax.figure.set_figheight(min(1.3 + 0.32 * len(names), 40))  # type: ignore[union-attr]
    figures = np.c_[logs, limits]
    shown = np.r_[0, figures[np.abs(figures) < _FARTHEST]]
    margin = 0.08 * np.ptp(shown) or 1.0
    low, high = shown.min() - margin, shown.max() + margin
    ratios, lower, upper = np.exp(figures.clip(low, high)).T
    rows = np.arange(len(names))

    inside = (logs > low) & (logs < high)
    (points,) = ax.plot(ratios[inside], rows[inside], "s", markersize=5)
    color = points.get_color()
    ax.hlines(rows, lower, upper, color=color)
    for ends, cut, arrow in ((lower, limits[:, 0] < low, "<"), (upper, limits[:, 1] > high, ">")):
        if cut.any():
            ax.plot(ends[cut], rows[cut], arrow, color=color, clip_on=False)
    ax.axvline(1, **GUIDE)
    ax.set(xscale="log", xlabel=ratio, xlim=np.exp([low, high]), ylim=(len(names) - 0.5, -0.5))
    ax.set_yticks(rows, [text(name) for name in names])
    if high - low < 2:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    elif high - low < 6:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())

    with np.errstate(over="ignore"):
        printed = ["{:.3g} ({:.3g}, {:.3g})".format(*row) for row in np.exp(figures)]
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(rows, printed)
    beside.tick_params(length=0)
    return ax


def fitted_curves(
    curves: list[FittedCurve],
    span: tuple[float, float],
    time_label: str,
    legend_title: str | None,
    ax: Axes | None,
) -> Axes:
    """Over other curves, such as an NPMLE's, each takes the colour of the one with its label."""
    ax = axes(ax, xlabel=time_label, ylabel="survival", xlim=span, ylim=(0, 1.02))
    colors = {line.get_label(): line.get_color() for line in ax.lines}
    if any(line.get_gid() == _FITTED for line in ax.lines):
        colors = {}  # Two fits must differ.
    for curve in curves:
        label = text(curve.label)
        style: dict[str, Any] = {"drawstyle": "steps-post" if curve.is_step else "default"}
        own = {"color": colors[label]} if label in colors else {"label": label}
        seen = np.searchsorted(curve.times, curve.follow_up, "right")
        (line,) = ax.plot(curve.times[:seen], curve.survival[:seen], gid=_FITTED, **own, **style)
        style["color"] = line.get_color()
        if seen < len(curve.times) and not curve.is_step:
            later = slice(max(seen - 1, 0), None)
            ax.plot(curve.times[later], curve.survival[later], "--", **style)
        if curve.band is not None:
            times, (lower, upper) = curve.band
            ax.fill_between(times, lower, upper, color=line.get_color(), alpha=0.18, linewidth=0)
    if legend_title is not None and not ({text(curve.label) for curve in curves} <= colors.keys()):
        ax.legend(title=text(legend_title) or None, frameon=False)
    return ax
