"""The shape of a regression with smooth baselines: what its parameters mean.

The chance of an event by time t is G(link). The link comes from the linear predictor and from the
stratum's *curve*, a function of t's *place* on an axis, which is time or its log.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Literal, Self, TypeAlias

import numpy as np

from ..._base.aliases import Array
from ..._base.storage import Stored
from .._laws import Law
from .._likelihood import Block
from ._baseline import Baseline
from ._basis import Basis

SmoothLaw: TypeAlias = Literal["extreme", "logistic", "normal"]


class CurveKind(IntEnum):
    """What the curve is, numbered as in the core."""

    #: The link at a predictor of 0.
    LINK = 0
    #: There, the log of the cumulative hazard, the log odds of an event, or the cumulative hazard.
    LOG_HAZARD = 1
    LOG_ODDS = 2
    HAZARD = 3
    #: The log of s, where the link is (log time - predictor) / s.
    LOG_DISPERSION = 4

    def __reduce_ex__(self, _: object) -> tuple[type, tuple[int]]:
        """It is stored as its number."""
        return int, (self.value,)


@dataclass(frozen=True, eq=False)
class SmoothForm(Stored):
    law: SmoothLaw
    kind: CurveKind
    #: By stratum.
    bases: list[Baseline]

    @property
    def is_piecewise(self) -> bool:
        """If so the axis is time, and the parameters are the logs of the curve's factors."""
        return self.kind == CurveKind.HAZARD

    @property
    def is_accelerated(self) -> bool:
        return self.kind == CurveKind.LOG_DISPERSION

    @cached_property
    def blocks(self) -> list[Block]:
        """By stratum."""
        if self.is_accelerated:
            return [Block("baseline", ["scale"] * len(own), is_log=True) for own in self.bases]
        if self.is_piecewise:
            return [replace(basis.block, is_log=True) for basis in self.bases]
        return [basis.block for basis in self.bases]

    def __len__(self) -> int:
        return sum(map(len, self.bases))

    @property
    def cubics(self) -> list[Basis]:
        """The baselines, if they are piecewise cubics, as the core takes them; or else none."""
        return [basis for basis in self.bases if isinstance(basis, Basis)]

    def places(self, times: Array) -> Array:
        """Times that are not positive lie at minus infinity."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(times > 0, times if self.is_piecewise else np.log(times), -np.inf)

    def times(self, places: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.maximum(places, 0) if self.is_piecewise else np.exp(places)

    def holds(self, other: Self) -> bool:
        """Whether its baselines include those of another form of the same model."""
        if self.is_accelerated:
            return len(other) <= len(self)
        is_exponential = any(basis.fixed_slope == 1 for basis in other.cubics)
        if self.is_piecewise and is_exponential:
            return True
        pairs = zip(self.bases, other.bases, strict=True)
        return self.kind == other.kind and all(own.spans(theirs) for own, theirs in pairs)

    @property
    def curve_law(self) -> Law:
        """That of which the curve is the link, where it is not the model's own."""
        return Law("logistic" if self.kind == CurveKind.LOG_ODDS else "extreme")

    def hazard_at(self, curve: Array) -> tuple[Array, Array, Array]:
        """By that law: the cumulative hazard, the log of its slope, and that log's slope."""
        if self.is_piecewise:
            return curve, np.zeros_like(curve), np.zeros_like(curve)
        return self.curve_law.cumulative_hazard(curve), *self.curve_law.log_hazard(curve)
