"""Plots of p-values, fuzzy intervals, statistics and truncated data."""

import numpy as np

from .._base.aliases import Array
from ._style import GUIDE, Axes, axes, text

_ALPHA = "\N{GREEK SMALL LETTER ALPHA}"


def pvalue_cdf(levels: Array, chances: Array, at_five: float, end: float, ax: Axes | None) -> Axes:
    """A p-value's distribution function up to `end`, with its value at 0.05 marked."""
    ax = axes(ax)
    ax.plot(levels, chances)
    ax.plot([0.05, 0.05, 0], [0, at_five, at_five], **GUIDE, label=f"P(p ≤ 0.05) = {at_five:.2f}")
    ax.set(xlabel=f"level {_ALPHA}", ylabel=f"P(p ≤ {_ALPHA})", xlim=(0, end), ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax


def pvalue_density(edges: Array, density: Array, end: float, ax: Axes | None) -> Axes:
    ax = axes(ax, xlabel="latent p-value", ylabel="density", xlim=(0, end))
    ax.stairs(density, edges, fill=True, alpha=0.7)
    ax.axvline(0.05, **GUIDE, label="0.05")
    ax.legend(frameon=False)
    return ax


def membership(knots: Array, at_knots: Array, between: Array, label: str, ax: Axes | None) -> Axes:
    """A step function, with a height before the first knot and after each, and a dot at each."""
    first, last = (knots[0], knots[-1]) if len(knots) else (0.0, 0.0)
    margin = 0.15 * (last - first or abs(first) or 1)
    edges = np.r_[first - margin, knots, last + margin]
    ax = axes(ax, xlabel=text(label), ylabel="membership", xlim=edges[[0, -1]], ylim=(-0.04, 1.04))
    (dots,) = ax.plot(knots, at_knots, "o")
    ax.hlines(between, edges[:-1], edges[1:], color=dots.get_color())
    ax.stairs(between, edges, fill=True, alpha=0.15, color=dots.get_color())
    return ax


def histogram(
    values: Array, weights: Array | None, label: str, mark: tuple[str, float], ax: Axes | None
) -> Axes:
    """The density of `values`, with a line at the named value `mark`."""
    ax = axes(ax, xlabel=text(label), ylabel="density")
    distinct = np.unique(values.round(10))
    step = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    # Bins are whole multiples of the lattice's step, or the bars would alternate in height.
    width = step * max(1, np.ceil(np.ptp(distinct) / step / 40))
    edges = np.arange(distinct[0] - step / 2, distinct[-1] + width, width)
    density, _ = np.histogram(values, edges, weights=weights, density=True)
    ax.stairs(density, edges, fill=True, alpha=0.7)

    mark_name, mark_value = mark
    ax.axvline(mark_value, **GUIDE, label=f"{mark_name} {mark_value:.4g}")
    ax.legend(frameon=False)
    return ax


def windows(
    x: Array, y: Array, spans: tuple[Array, Array, Array], names: tuple[str, str], ax: Axes | None
) -> Axes:
    """Points, and behind them the allowed ranges (at, lower, upper)."""
    at, lower, upper = spans
    shown = np.r_[y, lower, upper]
    shown = shown[np.isfinite(shown)]
    margin = 0.04 * (np.ptp(shown) or 1)
    bottom = shown.min() - margin
    top = shown.max() + margin

    ax = axes(ax, xlabel=text(names[0]), ylabel=text(names[1]), ylim=(bottom, top))
    single = lower == upper
    if single.any():
        ax.plot(at[single], lower[single], "s", color="0.85", markersize=12, label="allowed")
    if not single.all():
        ends = lower.clip(bottom), upper.clip(max=top)
        ax.vlines(at, *ends, color="0.8", linewidth=1, label="window", zorder=1)

    points, counts = np.unique(np.c_[x, y], axis=0, return_counts=True)
    sizes = 10 * counts * min(1, 12 / counts.max())
    ax.scatter(points[:, 0], points[:, 1], s=sizes, label="observed", zorder=3)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax
