"""The plot of a joint distribution whose mass lies in regions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.aliases import Array
from ._style import axes, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: In square points: the disc that all the mass would make, and the largest that is drawn.
_WHOLE_AREA = 4000
_LARGEST_AREA = 300


@dataclass(frozen=True)
class TimeAxis:
    label: str
    span: tuple[float, float]
    #: By region: its ends on this axis.
    left: Array
    right: Array


def support_regions(x: TimeAxis, y: TimeAxis, mass: Array, ax: Axes | None) -> Axes:
    from matplotlib.collections import PolyCollection

    ax = axes(ax)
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
    ax.set(xlabel=text(x.label), ylabel=text(y.label), xlim=x.span, ylim=y.span)
    return ax
