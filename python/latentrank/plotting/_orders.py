"""Hasse diagrams and plots of chains."""

import numpy as np

from .._base.aliases import Array
from ._style import Axes, axes, text


def hasse(labels: list[str], edges: Array, ax: Axes | None) -> Axes:
    """A box for each label and a line for each edge (lower, upper). Numbers rise along edges."""
    from matplotlib.collections import LineCollection

    level = _levels(len(labels), edges)
    points = np.c_[_places_across(level, edges), level]
    ax = axes(ax, xlim=(0, 1), ylim=(-0.4, level.max() + 0.4))

    # An edge that skips levels is bowed, so that it does not seem to touch the boxes between.
    along = np.linspace(0, 1, 21)[:, None]
    bow = np.c_[0.16 * along * (1 - along), 0 * along]
    lines = []
    for lower, upper in edges:
        straight = (1 - along) * points[lower] + along * points[upper]
        skipped = level[upper] - level[lower] - 1
        lines.append(straight + bow * min(skipped, 2))
    ax.add_collection(LineCollection(lines, colors="0.55", linewidths=1))

    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "C0"}
    for label, (x, y) in zip(labels, points, strict=True):
        ax.text(x, y, text(label), ha="center", va="center", bbox=box)
    ax.set_axis_off()
    return ax


def _levels(boxes: int, edges: Array) -> Array:
    """The length of the longest path up to each box."""
    level = np.zeros(boxes, int)
    for lower, upper in edges[np.argsort(edges[:, 1])]:
        level[upper] = max(level[upper], level[lower] + 1)
    return level


def _places_across(level: Array, edges: Array) -> Array:
    """Sorting each level by its neighbours' mean place, up and down in turn, removes crossings."""
    linked = np.zeros((len(level), len(level)))
    linked[edges[:, 0], edges[:, 1]] = 1
    linked[edges[:, 1], edges[:, 0]] = 1
    across = np.linspace(0, 1, len(level))
    heights = list(range(level.max() + 1))
    for _ in range(6):
        for height in heights + heights[::-1]:
            row = np.flatnonzero(level == height)
            pull = (linked[row] @ across + 0.01 * across[row]) / (linked[row].sum(axis=1) + 0.01)
            across[row[np.argsort(pull)]] = (np.arange(len(row)) + 0.5) / len(row)
    return across


def trace(chains: Array, ax: Axes | None) -> Axes:
    ax = axes(ax, xlabel="draw within the chain", ylabel="statistic")
    ax.plot(chains[:4].T, linewidth=0.6)
    return ax


def autocorrelation(values: Array, ax: Axes | None) -> Axes:
    ax = axes(ax, xlabel="lag", ylabel="autocorrelation")
    ax.bar(np.arange(len(values)), values, width=0.5)
    ax.axhline(0, color="0.3", linewidth=0.8)
    return ax
