"""The shape of a regression with smooth baselines: what its parameters mean.

The chance of an event by time t is G(link). The link comes from the linear predictor and from the
stratum's *curve*, a sum of basis functions at t's *place* on an axis, which is time or its log.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from ..._base.aliases import Array
from ..._base.storage import Stored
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
    bases: list[Basis]

    @property
    def is_piecewise(self) -> bool:
        """If so the axis is time, and the parameters are the logs of the curve's factors."""
        return self.kind == CurveKind.HAZARD

    @property
    def is_accelerated(self) -> bool:
        return self.kind == CurveKind.LOG_DISPERSION

    @cached_property
    def rising(self) -> Array:
        """For each of the baselines' parameters, whether it must be positive."""
        return np.concatenate([basis.rising for basis in self.bases])

    def __len__(self) -> int:
        return len(self.rising)

    def owned(self, first: int = 0) -> list[slice]:
        """By stratum: its parameters, when the baselines' begin at number `first`."""
        bounds = first + np.cumsum([0, *map(len, self.bases)])
        return [slice(start, stop) for start, stop in pairwise(bounds)]

    def places(self, times: Array) -> Array:
        """Times that are not positive lie at minus infinity."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(times > 0, times if self.is_piecewise else np.log(times), -np.inf)

    def times(self, places: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.maximum(places, 0) if self.is_piecewise else np.exp(places)

    def holds(self, other: SmoothForm) -> bool:
        """Whether its baselines include those of another form of the same model."""
        if self.is_accelerated:
            return len(other) <= len(self)
        if self.is_piecewise and other.is_exponential:
            return True
        pairs = zip(self.bases, other.bases, strict=True)
        return self.kind == other.kind and all(own.spans(theirs) for own, theirs in pairs)

    @property
    def is_exponential(self) -> bool:
        """Whether the baseline hazard is constant because the slope of its log is fixed."""
        return self.bases[0].fixed_slope == 1
