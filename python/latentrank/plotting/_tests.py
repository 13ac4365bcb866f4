"""Plots of p-values, statistics and truncated data."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._typing import Array
from ._style import GUIDE, axes, text


def fuzzy_pvalue(pvalue: Any, kind: str, ax: Axes | None) -> Axes:
    ax = axes(ax)
    end = min(1.0, max(1.25 * float(pvalue.ppf(0.99)), 0.06))
    if kind == "cdf":
        grid = np.unique(np.r_[np.linspace(0, end, 400), pvalue.ppf(np.linspace(0, 0.99, 200))])
        share = pvalue.cdf(0.05)
        ax.plot(grid, pvalue.cdf(grid))
        ax.plot([0.05, 0.05, 0], [0, share, share], **GUIDE, label=f"P(p ≤ 0.05) = {share:.2f}")
        ax.set(
            xlabel="level \N{GREEK SMALL LETTER ALPHA}",
            ylabel="P(p ≤ \N{GREEK SMALL LETTER ALPHA})",
            ylim=(0, 1.02),
        )
    else:
        knots = pvalue._table.knots
        few = len(knots) <= 60 and (pvalue._lower < pvalue._upper)[pvalue._mass > 0].all()
        edges = knots if few else np.linspace(0, end, 61)
        ax.stairs(np.diff(pvalue.cdf(edges)) / np.diff(edges), edges, fill=True, alpha=0.7)
        ax.axvline(0.05, **GUIDE, label="0.05")
        ax.set(xlabel="latent p-value", ylabel="density")
    ax.set_xlim(0, end)
    ax.legend(frameon=False)
    return ax


def histogram(
    values: Array, weights: Array | None, label: str, mark: tuple[str, float], ax: Axes | None
) -> Axes:
    ax = axes(ax)
    distinct = np.unique(values.round(10))
    step = np.diff(distinct).min() if len(distinct) > 1 else 1.0
    # Bins are whole multiples of the lattice's step, or the bars would alternate in height.
    width = step * max(1, np.ceil(np.ptp(distinct) / step / 40))
    edges = np.arange(distinct[0] - step / 2, distinct[-1] + width, width)
    ax.stairs(
        np.histogram(values, edges, weights=weights, density=True)[0], edges, fill=True, alpha=0.7
    )
    ax.axvline(mark[1], **GUIDE, label=f"{mark[0]} {mark[1]:.4g}")
    ax.set(xlabel=text(label), ylabel="density")
    ax.legend(frameon=False)
    return ax


def windows(
    x: Array, y: Array, spans: tuple[Array, Array, Array], names: tuple[str, str], ax: Axes | None
) -> Axes:
    """Points, and behind them the allowed ranges (at, lower, upper)."""
    ax = axes(ax)
    at, lower, upper = spans
    finite = np.r_[y, lower, upper]
    finite = finite[np.isfinite(finite)]
    margin = 0.04 * (np.ptp(finite) or 1)
    bottom, top = finite.min() - margin, finite.max() + margin
    single = lower == upper
    if single.any():
        ax.plot(at[single], lower[single], "s", color="0.85", markersize=12, label="allowed")
    if not single.all():
        ax.vlines(
            at,
            lower.clip(bottom),
            upper.clip(max=top),
            color="0.8",
            linewidth=1,
            label="window",
            zorder=1,
        )
    points, counts = np.unique(np.c_[x, y], axis=0, return_counts=True)
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=10 * counts * min(1, 12 / counts.max()),
        label="observed",
        zorder=3,
    )
    ax.set(xlabel=text(names[0]), ylabel=text(names[1]), ylim=(bottom, top))
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False)
    return ax
