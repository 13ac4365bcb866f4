"""What all plots share."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

GUIDE: dict[str, Any] = {"color": "0.45", "linestyle": "--", "linewidth": 1}


def axes(ax: Axes | None) -> Axes:
    return ax if ax is not None else plt.subplots(layout="constrained")[1]


def text(label: Any) -> str:
    """A user's label, safe from matplotlib's mathtext and from its hiding of "_" in legends."""
    plain = str(label).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain
