"""What a fit says of its own rows: the hazard that each has met, and when it would reach more."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.aliases import Array
from ..order._keys import Keys
from ._laws import Law
from ._solver import Solution
from .smooth._curves import SmoothCurves, Subjects
from .steps._likelihood import StepLikelihood
from .steps._steps import Steps

#: From each row's further hazard past its left end, and uniform numbers, to a time.
Clock = Callable[[Array, Array], Array]


class Exposure(NamedTuple):
    """By subject: the hazard that it is known to have survived, and that across its interval."""

    survived: Array
    within: Array


@dataclass(frozen=True)
class RowHazards:
    #: By row: the hazard from its entry to its left end.
    survived: Array
    #: That across its interval: infinite if it is right-censored, and 0 if it has a density.
    within: Array
    clock: Clock

    def by_subject(self, subjects: Array) -> Exposure:
        """The rows of a subject are its spells, in order of time."""
        if len(subjects) == subjects[-1] + 1:
            return Exposure(self.survived, self.within)
        is_inside = self.within < np.inf
        within = np.bincount(subjects, np.where(is_inside, self.within, 0))
        within[np.bincount(subjects, is_inside) == 0] = np.inf
        return Exposure(np.bincount(subjects, self.survived), within)

    def draw(self, subjects: Array, rng: np.random.Generator) -> Array:
        """A time for each subject, given its interval."""
        total = self.by_subject(subjects).within
        further = -np.log1p((1 - rng.random(len(total))) * np.expm1(-total) * (1 - 1e-12))
        uniforms = rng.random(len(total))[subjects]
        if len(total) == len(subjects):
            return self.clock(further, uniforms)
        # The event lies in the last spell that begins with less hazard behind it than was drawn.
        own = np.where(self.within < np.inf, self.within.clip(max=further.max()), 0)
        behind = np.cumsum(own) - own
        behind -= behind[np.searchsorted(subjects, subjects)]
        left_over = further[subjects] - behind
        is_reached = (self.within < np.inf) & ((left_over > 0) | (total == 0)[subjects])
        spell = np.zeros(len(total), int)
        np.maximum.at(spell, subjects[is_reached], np.flatnonzero(is_reached))
        times = self.clock(np.clip(left_over, 0, own), uniforms)
        return np.where(total < np.inf, times[spell], np.inf)

    @classmethod
    @np.errstate(all="ignore")
    def on_curves(cls, curves: SmoothCurves, rows: Subjects, keys: Keys) -> RowHazards:
        law = Law(curves.law)

        def hazard(t: Array) -> Array:
            linked = curves.link(rows, t)
            return np.where(np.isinf(linked), linked.clip(min=0), -law.log_survival(linked))

        left, right = keys.left(keys.low), keys.right(keys.high)
        low, high = hazard(left), hazard(right)

        def clock(further: Array, _: Array) -> Array:
            return curves.time_at(rows, law.link_at(low + further)).clip(left, right)

        if keys.window is None:
            return cls(low, high - low, clock)
        entry, limit = hazard(keys.left(keys.window[0])), hazard(keys.right(keys.window[1]))

        def given_window(at: Array) -> Array:
            kept = np.where(limit < np.inf, np.expm1(at - limit) / np.expm1(entry - limit), 1)
            return at - entry - np.log(kept)

        survived = given_window(low)
        return cls(survived, given_window(high) - survived, clock)

    @classmethod
    @np.errstate(all="ignore")
    def on_steps(cls, likelihood: StepLikelihood, solution: Solution, eta: Array) -> RowHazards:
        """Without a law, only the clock allows for truncation."""
        values, cells = solution.baseline, likelihood.cells

        def hazard(nodes: Array) -> Array:
            if likelihood.law is None:
                return -np.log1p(-values[nodes].clip(max=1))
            if likelihood.scale == "hazard":
                return values[nodes] * np.exp(eta)
            linked = values[nodes] + eta
            return np.exp(linked) if likelihood.law == "extreme" else np.logaddexp(0, linked)

        low, high = hazard(likelihood.low), hazard(likelihood.high)
        entry = np.zeros(len(low))
        if likelihood.scale == "hazard":
            assert cells.window is not None
            entry = hazard(likelihood.node[cells.window[0]])
        cell = np.searchsorted(likelihood.node, np.arange(len(values))).clip(max=len(cells) - 1)
        clock = step_clock(hazard, likelihood.low, likelihood.high, Steps.of(cells, cell))
        return cls(low - entry, high - low, clock)


def step_clock(hazard: Callable[[Array], Array], low: Array, high: Array, steps: Steps) -> Clock:
    """`hazard` is each row's at a node, and `steps` has the interval after each node.

    A time is spread evenly over its interval. It is infinite if the hazard is never reached.
    """

    @np.errstate(all="ignore")
    def clock(further: Array, uniforms: Array) -> Array:
        wanted = hazard(low) + further
        below, above = low, high
        while (above - below > 1).any():
            middle = (below + above + 1) // 2
            is_reached = hazard(middle) >= wanted
            below = np.where(is_reached | (middle == above), below, middle)
            above = np.where(is_reached, middle, above)
        below = below.clip(max=len(steps.right) - 1)
        start, right = steps.start[below], steps.right[below]
        times = np.where(np.isfinite(right - start), right - uniforms * (right - start), right)
        return np.where(hazard(high) * (1 + 1e-9) < wanted, np.inf, times)

    return clock
