"""What the engine asks of a model: a log-likelihood, in named blocks of parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from .._base.aliases import Array

#: A step may double a parameter, and move it so many of its units besides.
_LONGEST = 5.0
#: The step of numerical derivatives, in the parameters' units.
_NUDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Block:
    """A named part of the parameters. Each option is one value, or one for each parameter."""

    name: str
    labels: Sequence[str]
    #: Whether the parameter is the log of what users read.
    is_log: Array | bool = False
    #: Whether it must stay above 0.
    is_positive: Array | bool = False
    #: A change in it that matters, such as one that multiplies a hazard by e.
    unit: Array | float = 1.0

    def __len__(self) -> int:
        return len(self.labels)

    @classmethod
    def numbered(cls, name: str, count: int, **options: Any) -> Self:
        return cls(name, [f"{name} {number + 1}" for number in range(count)], **options)

    def as_read(self, values: Array) -> Array:
        """Values of its parameters, along the last axis, on the scale that users read."""
        with np.errstate(over="ignore"):
            return np.where(self.is_log, np.exp(values), values)


def places_of(blocks: Sequence[Sized], first: int = 0) -> list[slice]:
    """By block: where its parameters lie, when they begin at number `first`."""
    bounds = first + np.cumsum([0, *map(len, blocks)])
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def by_parameter(blocks: Sequence[Block], option: str) -> Array:
    return np.concatenate([np.full(len(block), getattr(block, option)) for block in blocks])


@dataclass(frozen=True)
class Point:
    """A log-likelihood at some parameters, with its gradient."""

    theta: Array
    value: float
    gradient: Array
    #: Minus the Hessian; or, where that is costly, a function that finds it when it is wanted.
    curvature: Array | Callable[[], Array]
    #: What else the likelihood found there and will want again, such as a baseline.
    detail: Any = None

    @cached_property
    def information(self) -> Array:
        return self.curvature() if callable(self.curvature) else self.curvature

    @property
    def has_slope(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.gradient).all())

    @property
    def is_finite(self) -> bool:
        return self.has_slope and bool(np.isfinite(self.information).all())


class Likelihood(ABC):
    """A function to maximise. Only its three abstract methods must be written."""

    #: The parameters, `theta`, are those of each block in turn. Any coefficients come first.
    blocks: Sequence[Block]
    #: How much data there are. Gradients and information are judged for each unit of it.
    weight: float
    #: The error in a value, beyond rounding, as from numerical integration.
    noise = 0.0
    #: Steps by a `rough_information` go on while so many of them shorten the step fourfold.
    patience = 4
    #: After a step of this length, the rough information is guessed afresh.
    stale_after = np.inf

    @abstractmethod
    def start(self) -> Array:
        """Where the search for the maximum begins."""

    @abstractmethod
    def at(self, theta: Array) -> Point:
        """Where the likelihood cannot be computed, its value is not finite."""

    @abstractmethod
    def scores(self, point: Point) -> Any:
        """Each independent row's part of the gradient, with its weight. It may be sparse."""

    @cached_property
    def is_positive(self) -> Array:
        return by_parameter(self.blocks, "is_positive")

    @cached_property
    def _units(self) -> Array:
        return by_parameter(self.blocks, "unit")

    def units(self, theta: Array) -> Array:
        """By parameter: a change that matters there."""
        return np.where(self.is_positive, np.maximum(theta, self._units), self._units)

    def shortened(self, theta: Array, step: Array) -> Array:
        """A step, cut to the length over which a quadratic may be trusted."""
        allowed = _LONGEST * self.units(theta) + np.abs(theta)
        return step / np.abs(step / allowed).max(initial=1)

    def gap(self, point: Point, step_length: float) -> float:
        """What must fall below the tolerance, given the length of the next Newton step."""
        return step_length

    def rough_information(self, point: Point) -> Array | None:
        """Where the information is costly: a guess at it, by which the first steps are taken."""
        return None

    def differenced(self, theta: Array, gradient: Array) -> Array:
        """The information by differences from the gradient there, where it has no formula."""
        nudges = _NUDGE * self.units(theta)
        changes = [gradient - self.at(theta + step).gradient for step in np.diag(nudges)]
        information = np.array(changes) / nudges[:, None]
        return (information + information.T) / 2
