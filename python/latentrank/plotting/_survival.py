"""Plots of estimated distributions: survival, cumulative incidence and pairs of times."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.aliases import Array
from ._style import Axes, axes, text

#: In square points: the disc that all the mass would make, and the largest that is drawn.
_WHOLE_AREA = 4000
_LARGEST_AREA = 300


@dataclass(frozen=True)
class StepCurve:
    """A curve that falls from survival[k] to survival[k + 1] between left[k] and right[k]."""

    label: Any
    left: Array
    right: Array
    survival: Array
    #: Times, and the lower and upper confidence limits there, in two rows.
    limits: tuple[Array, Array] | None


def time_range(times: Array, start: float | None = None) -> tuple[float, float]:
    """The ends of an axis that shows `times`, or those from `start` on."""
    seen = times[np.isfinite(times)]
    if start is not None:
        return start, seen.max() + 0.04 * (seen.max() - start or 1.0)
    if not len(seen):
        seen = np.array([0.0, 1.0])
    margin = 0.04 * (np.ptp(seen) or 1.0)
    # Start at 0 unless that would leave most of the plot empty.
    start = 0.0 if 0 <= seen.min() <= np.ptp(seen) else seen.min() - margin
    return start, seen.max() + margin


def band_times(span: tuple[float, float], left: Array, right: Array) -> Array:
    """The times at which to draw confidence limits. They stop where follow-up does."""
    times = np.linspace(*span, 200)
    if len(left) <= 200:  # Few enough steps to show each where it is.
        times = np.union1d(times, np.r_[left, right].clip(*span))
    return times[(times <= left[-1]) | np.isfinite(right[-1])]


def ticks(ax: Axes) -> Array:
    """The times that are marked on the axis."""
    start, end = ax.get_xlim()
    times = np.asarray(ax.get_xticks())
    return times[(times >= start) & (times <= end)]


def risk_table(curves: list[StepCurve], times: Array, counts: list[Array], ax: Axes) -> None:
    """Writes a row of `counts` for each curve below the axis, in the curve's colour."""
    from matplotlib import rcParams

    size = rcParams["font.size"]
    colors = {line.get_label(): line.get_color() for line in ax.lines}

    def write(words: str, x: float, row: int, shift: float = 0, **style: Any) -> None:
        # It hangs from the axis's label, wherever the layout puts that.
        across = "data" if style["ha"] == "center" else "axes fraction"
        ax.annotate(
            words,
            (x, 0),
            (shift, -size * (0.3 + 1.3 * row)),
            xycoords=(across, ax.xaxis.label),
            textcoords="offset points",
            va="top",
            annotation_clip=False,
            **style,
        )

    write("number at risk", 0, 0, ha="left", style="italic")
    start, end = ax.get_xlim()
    widest = max(len(f"{numbers.max():,.0f}") for numbers in counts)
    for row, (curve, numbers) in enumerate(zip(curves, counts, strict=True), start=1):
        color = colors[text(curve.label)]
        if len(curves) > 1:
            shift = -size * (1 + 0.3 * widest)
            write(text(curve.label), 0, row, shift, ha="right", color=color, weight="bold")
        for time, number in zip(times, numbers, strict=True):
            if start <= time <= end:
                write(f"{number:,.0f}", time, row, ha="center", color=color)


def step_curves(
    curves: list[StepCurve],
    span: tuple[float, float],
    time_label: str,
    legend_title: str | None,
    ax: Axes | None,
) -> Axes:
    ax = axes(ax, xlabel=time_label, ylabel="survival", xlim=span, ylim=(0, 1.02))
    for curve in curves:
        _draw_curve(curve, *span, ax)
    if legend_title:
        ax.legend(title=text(legend_title), frameon=False)
    return ax


def _draw_curve(curve: StepCurve, start: float, end: float, ax: Axes) -> None:
    from matplotlib.collections import PolyCollection

    left = curve.left.clip(start, end)
    right = curve.right.clip(start, end)
    high = curve.survival[:-1]
    low = curve.survival[1:]

    # The line is broken inside each box, where the curve is undefined.
    gap = np.where(left < right, np.nan, low)
    x = np.r_[start, np.c_[left, left, right].ravel(), end]
    y = np.r_[1, np.c_[high, gap, low].ravel(), 0]
    stop = -2 if np.isinf(curve.right[-1]) else None
    (line,) = ax.plot(x[:stop], y[:stop], label=text(curve.label))
    color = line.get_color()

    corners = np.stack([np.c_[left, left, right, right], np.c_[low, high, high, low]], axis=-1)
    for bounded, opacity in ((True, 0.45), (False, 0.12)):
        boxes = corners[(left < right) & (np.isfinite(curve.right) == bounded)]
        ax.add_collection(PolyCollection(list(boxes), color=color, alpha=opacity, linewidth=0.5))

    if curve.limits is not None:
        times, limits = curve.limits
        ax.plot(times, limits.T, ":", color=color, linewidth=1, drawstyle="steps-post")


def transformed_curves(
    lines: dict[Any, tuple[Array, Array]], legend_title: str, scale: str, ax: Axes | None
) -> Axes:
    """Steps through each group's times and values, on a scale where they should be parallel."""
    ax = axes(ax)
    for label, (times, values) in lines.items():
        finite = np.isfinite(times) & np.isfinite(values)
        marker = "." if finite.sum() < 60 else None
        ax.step(times[finite], values[finite], where="post", marker=marker, label=text(label))
    ax.set(xlabel="time", ylabel=scale, title="The model fits if the curves keep their distance")
    ax.legend(title=text(legend_title), frameon=False)
    return ax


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


@dataclass(frozen=True)
class TimeAxis:
    label: str
    span: tuple[float, float]
    #: By region: its ends on this axis.
    left: Array
    right: Array


def support_regions(x: TimeAxis, y: TimeAxis, mass: Array, ax: Axes | None) -> Axes:
    from matplotlib.collections import PolyCollection

    ax = axes(ax, xlabel=text(x.label), ylabel=text(y.label), xlim=x.span, ylim=y.span)
    left, right = x.left.clip(*x.span), x.right.clip(*x.span)
    bottom, top = y.left.clip(*y.span), y.right.clip(*y.span)
    scale = min(_WHOLE_AREA, _LARGEST_AREA / mass.max())
    centres = (left + right) / 2, (bottom + top) / 2
    discs = ax.scatter(*centres, scale * mass, alpha=0.7, linewidth=0, clip_on=False)
    color = tuple(np.ravel(discs.get_facecolor())[:3])

    corners = np.stack([np.c_[left, left, right, right], np.c_[bottom, top, top, bottom]], axis=-1)
    extended = corners[(left < right) | (bottom < top)]
    colors: dict[str, Any] = {"facecolor": (*color, 0.15), "edgecolor": (*color, 0.6)}
    ax.add_collection(PolyCollection(list(extended), linewidth=0.6, **colors))

    largest = float(f"{mass.max():.1g}")
    keys = [
        ax.scatter([], [], scale * share, color=color, alpha=0.7, linewidth=0, label=f"{share:g}")
        for share in (largest, largest / 10)
    ]
    ax.legend(handles=keys, title="mass", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax
