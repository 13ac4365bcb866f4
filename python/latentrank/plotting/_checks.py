"""Plots that check a regression: its residuals, and coefficients that change with time."""

import numpy as np

from .._base.aliases import Array
from ._style import GUIDE, Axes, axes, text

#: With more points a plot holds them as an image, so that its file stays small.
_MANY = 5_000


def residuals(
    x: Array, series: dict[str, Array], labels: tuple[str, str], trend: bool, ax: Axes | None
) -> Axes:
    """Points, and with `trend` the means of up to ten bins along x."""
    ax = axes(ax, xlabel=text(labels[0]), ylabel=labels[1])
    bins = np.unique(x, return_inverse=True)[1]
    if bins.max(initial=0) >= 10:
        bins = np.searchsorted(np.quantile(x, np.arange(1, 10) / 10), x)
        bins = np.unique(bins, return_inverse=True)[1]
    counts = np.bincount(bins)
    style = {"markersize": 4, "alpha": 0.5 if len(x) < _MANY else 0.1, "rasterized": len(x) > _MANY}
    for name, values in series.items():
        (points,) = ax.plot(x, values, ".", label=text(name), **style)  # type: ignore[arg-type]
        if trend:
            means = [np.bincount(bins, each) / counts for each in (x, values)]
            ax.plot(*means, "o-", color="black" if len(series) == 1 else points.get_color())
    ax.axhline(0, **GUIDE)
    if len(series) > 1:
        ax.legend(frameon=False)
    return ax


def cox_snell(values: Array, hazards: Array, ax: Axes | None) -> Axes:
    """The residuals' own cumulative hazard, beside the line that it should follow."""
    ax = axes(ax, xlabel="Cox-Snell residual", ylabel="its cumulative hazard")
    shown = np.isfinite(values) & np.isfinite(hazards)
    ax.plot(np.r_[0, values[shown]], np.r_[0, hazards[shown]], drawstyle="steps-post")
    ax.axline((0, 0), slope=1, **GUIDE)
    ax.set_title("The model fits if the steps follow the line")
    return ax


def coefficients(
    times: Array, curves: dict[str, Array], time_label: str, level: float, ax: Axes | None
) -> Axes:
    """Each curve has three rows: the estimates, and the lower and upper limits."""
    ax = axes(ax, xlabel=time_label, ylabel=f"log hazard ratio, with {100 * level:g}% band")
    for name, (estimate, lower, upper) in curves.items():
        (line,) = ax.plot(times, estimate, label=text(name))
        ax.fill_between(times, lower, upper, color=line.get_color(), alpha=0.18, linewidth=0)
    ax.axhline(0, **GUIDE)
    ax.legend(frameon=False)
    return ax
