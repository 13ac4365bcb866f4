"""What all plots share."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any  # So that annotations need no matplotlib.

GUIDE: dict[str, Any] = {"color": "0.45", "linestyle": "--", "linewidth": 1}


def axes(ax: Axes | None, **settings: Any) -> Axes:
    """The given axes, or those of a new figure, with settings such as labels and limits."""
    import matplotlib.pyplot as plt

    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    ax.set(**settings)
    return ax


def text(label: Any) -> str:
    """A user's label, safe from matplotlib's mathtext and from its hiding of "_" in legends."""
    plain = str(label).replace("$", r"\$")
    return f" {plain}" if plain.startswith("_") else plain
