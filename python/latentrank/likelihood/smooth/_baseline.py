"""What a smooth baseline is to the engine: a rising curve on an axis, with a few parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from ..._base.aliases import Array
from ..._base.storage import Stored
from .._likelihood import Block, by_parameter

#: The step of central differences, in the parameters' units.
_NUDGE = 1e-4


class Baseline(Stored, ABC):
    """One stratum's curve. A new one is the log of the cumulative hazard, against log time.

    Its gradients are found by differences, unless it has formulas for them.
    """

    @property
    @abstractmethod
    def block(self) -> Block:
        """Its parameters."""

    @abstractmethod
    def curve(self, parameters: Array, places: Array) -> Array: ...

    @abstractmethod
    def slope(self, parameters: Array, places: Array) -> Array:
        """The derivative of the curve by its place."""

    def start(self, log_rate: float) -> Array:
        """Parameters that give about this constant hazard."""
        return np.zeros(len(self))

    def __len__(self) -> int:
        return len(self.block)

    @property
    def knots(self) -> Array:
        """The places at which the hazard bends or jumps."""
        return np.empty(0)

    def curve_gradient(self, parameters: Array, places: Array) -> Array:
        """One row a place, and one column a parameter."""
        return self._differenced(self.curve, parameters, places)

    def slope_gradient(self, parameters: Array, places: Array) -> Array:
        return self._differenced(self.slope, parameters, places)

    def spans(self, other: "Baseline") -> bool:
        """Whether its curves include all the other's."""
        return type(other) is type(self)

    def _differenced(
        self, function: Callable[[Array, Array], Array], parameters: Array, places: Array
    ) -> Array:
        nudges = _NUDGE * by_parameter([self.block], "unit")
        steps = np.diag(nudges)
        changes = [
            function(parameters + h, places) - function(parameters - h, places) for h in steps
        ]
        return np.transpose(changes) / (2 * nudges)
