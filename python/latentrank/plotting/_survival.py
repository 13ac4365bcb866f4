"""Plots of survival curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from .._typing import Array
from .._work import Work
from ..formula._keys import Keys
from ..survival._sample import Estimate
from ._style import axes, text


def curves(
    estimates: dict[Any, Estimate],
    keys: Keys,
    grouping: str | None,
    alpha: float | None,
    ax: Axes | None,
) -> Axes:
    ax = axes(ax)
    seen = np.r_[keys.left(keys.low), keys.right(keys.high)]
    seen = seen[np.isfinite(seen)] if np.isfinite(seen).any() else np.array([0.0, 1.0])
    margin = 0.04 * (np.ptp(seen) or 1.0)
    # Start at 0 unless that would leave most of the plot empty.
    start = 0.0 if 0 <= seen.min() <= np.ptp(seen) else seen.min() - margin
    end = seen.max() + margin
    for label, found in estimates.items():
        left, right = found.steps.left.clip(start, end), found.steps.right.clip(start, end)
        high, low = found.survival[:-1], found.survival[1:]
        # The line is broken inside each box, where the curve is undefined.
        gap = np.where(left < right, np.nan, low)
        x = np.r_[start, np.c_[left, left, right].ravel(), end]
        y = np.r_[1, np.c_[high, gap, low].ravel(), 0]
        stop = -2 if np.isinf(found.steps.right[-1]) else None
        (line,) = ax.plot(x[:stop], y[:stop], label=text(label))
        corners = np.stack([np.c_[left, left, right, right], np.c_[low, high, high, low]], axis=-1)
        for finite, opacity in ((True, 0.45), (False, 0.12)):
            boxes = corners[(left < right) & (np.isfinite(found.steps.right) == finite)]
            ax.add_collection(
                PolyCollection(list(boxes), color=line.get_color(), alpha=opacity, linewidth=0.5)
            )
        if alpha is not None:
            grid = np.linspace(start, end, 200)
            grid = grid[(grid <= found.steps.left[-1]) | np.isfinite(found.steps.right[-1])]
            limits = found.limits(grid, alpha, Work.of(0))
            ax.plot(
                grid, limits.T, ":", color=line.get_color(), linewidth=1, drawstyle="steps-post"
            )
    ax.set(
        xlabel="time" if keys.unit == "numbers" else "days",
        ylabel="survival",
        xlim=(start, end),
        ylim=(0, 1.02),
    )
    if grouping:
        ax.legend(title=text(grouping), frameon=False)
    return ax


def transformed_curves(
    lines: dict[Any, tuple[Array, Array]], name: str, scale: str, ax: Axes | None
) -> Axes:
    ax = axes(ax)
    for label, (times, values) in lines.items():
        finite = np.isfinite(times) & np.isfinite(values)
        marker = "." if finite.sum() < 60 else None
        ax.plot(
            times[finite], values[finite], drawstyle="steps-post", marker=marker, label=text(label)
        )
    ax.set(xlabel="time", ylabel=scale, title="The model fits if the curves keep their distance")
    ax.legend(title=text(name), frameon=False)
    return ax
