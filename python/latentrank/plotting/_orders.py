"""Hasse diagrams and plots of chains."""

from collections.abc import Hashable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .._core import LimitError
from .._typing import Array
from ..order._structure import Structure
from ._style import axes, text

_MAX_BOXES = 300


def hasse(order: Structure, elements: Sequence[Hashable], ax: Axes | None) -> Axes:
    _, leaders, sizes = np.unique(order.classes, return_index=True, return_counts=True)
    if len(leaders) > _MAX_BOXES:
        raise LimitError(
            f"a Hasse diagram is limited to {_MAX_BOXES} distinct elements, not {len(leaders):,}"
        )
    edges = order.take(leaders).native.covers()
    level = np.zeros(len(leaders), int)
    for lower, upper in edges[np.argsort(edges[:, 1])]:
        level[upper] = max(level[upper], level[lower] + 1)
    linked = np.zeros((len(leaders),) * 2)
    linked[edges[:, 0], edges[:, 1]] = linked[edges[:, 1], edges[:, 0]] = 1
    across = np.linspace(0, 1, len(leaders))
    for sweep in range(12):  # Sorting each level by its neighbours' mean place removes crossings.
        for height in range(level.max() + 1)[:: -1 if sweep % 2 else 1]:
            row = np.flatnonzero(level == height)
            pull = (linked[row] @ across + 0.01 * across[row]) / (linked[row].sum(axis=1) + 0.01)
            across[row[np.argsort(pull)]] = (np.arange(len(row)) + 0.5) / len(row)

    ax = axes(ax)
    points = np.c_[across, level]
    # An edge that skips levels is bowed, so that it does not seem to touch the boxes between.
    t = np.linspace(0, 1, 21)[:, None]
    bow = np.c_[0.16 * t * (1 - t), 0 * t]
    curves = [
        (1 - t) * points[a] + t * points[b] + bow * min(level[b] - level[a] - 1, 2)
        for a, b in edges
    ]
    ax.add_collection(LineCollection(curves, colors="0.55", linewidths=1))
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "C0"}
    for c, (point, size) in enumerate(zip(points, sizes, strict=True)):
        names = [str(elements[i]) for i in np.flatnonzero(order.classes == c)[:3]]
        label = ", ".join(names) + (f" +{size - 3}" if size > 3 else "")
        ax.text(point[0], point[1], text(label), ha="center", va="center", bbox=box)
    ax.set(xlim=(0, 1), ylim=(-0.4, level.max() + 0.4))
    ax.set_axis_off()
    return ax


def trace(chains: Array, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.plot(chains[:4].T, linewidth=0.6)
    ax.set(xlabel="draw within the chain", ylabel="statistic")
    return ax


def autocorrelation(values: Array, ax: Axes | None) -> Axes:
    ax = axes(ax)
    ax.bar(np.arange(len(values)), values, width=0.5)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set(xlabel="lag", ylabel="autocorrelation")
    return ax
