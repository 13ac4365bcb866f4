"""The plot of cumulative incidence curves."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .._base.aliases import Array
from ._style import axes, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class BoundedCurve:
    """Between edges[k] and edges[k + 1] the curve lies between the two rows of bounds[:, k]."""

    label: str
    edges: Array
    bounds: Array
    follow_up: float
    #: Times, and the lower and upper confidence limits there, in two rows.
    limits: tuple[Array, Array] | None


def incidence_curves(
    curves: list[BoundedCurve], time_label: str, legend_title: str, ax: Axes | None
) -> Axes:
    ax = axes(ax)
    for curve in curves:
        x = np.repeat(curve.edges, 2)[1:-1]
        lower, upper = np.repeat(curve.bounds, 2, axis=1)
        is_open = upper - lower > 1e-12
        (line,) = ax.plot(x, np.where(is_open, np.nan, lower), label=text(curve.label))
        color = line.get_color()
        is_late = np.repeat(curve.edges[:-1] >= curve.follow_up, 2)
        for where, opacity in ((is_open & ~is_late, 0.45), (is_open & is_late, 0.12)):
            ax.fill_between(x, lower, upper, where, color=color, alpha=opacity, linewidth=0.5)
        if curve.limits is not None:
            times, limits = curve.limits
            ax.plot(times, limits.T, ":", color=color, linewidth=1)
    span = curves[0].edges[0], curves[0].edges[-1]
    ax.set(xlabel=time_label, ylabel="cumulative incidence", xlim=span, ylim=(0, None))
    ax.legend(title=text(legend_title), frameon=False, loc="upper left")
    return ax
