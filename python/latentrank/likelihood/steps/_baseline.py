"""The fitted baseline of one stratum, and the curves that it gives for any linear predictor."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from ..._base.aliases import Array, Convention
from .._laws import ErrorLaw, Law
from ._likelihood import StepLikelihood
from ._steps import Steps


@dataclass(frozen=True)
class StepBaseline:
    steps: Steps
    #: The link of survival at each level, from -inf to inf.
    levels: Array
    law: ErrorLaw

    @classmethod
    def by_stratum(cls, likelihood: StepLikelihood, baseline: Array, gaps: Array) -> list[Self]:
        """From the solver's value at each node. The cells `gaps` end blocks, but get no hazard."""
        assert likelihood.law is not None
        before = baseline[likelihood.node]
        after = baseline[likelihood.node + 1]
        after[gaps] = before[gaps]
        support = np.flatnonzero(after > before)
        if likelihood.scale == "hazard":
            with np.errstate(divide="ignore"):
                after = np.log(after + _carried_over(likelihood, after, gaps))
        new_stratum = np.flatnonzero(np.diff(likelihood.cells.stratum[support])) + 1

        baselines = []
        for used in np.split(support, new_stratum):
            first_emptied = np.argmax(after[used] == np.inf)
            used = used[: first_emptied + 1]
            steps = Steps.of(likelihood.cells, used)
            baselines.append(cls(steps, np.r_[-np.inf, after[used]], likelihood.law))
        return baselines

    @classmethod
    def from_jumps(cls, times: Array, log_jumps: Array, end: float, closed: bool) -> Self:
        """From the jumps of a cumulative hazard. The mass left lies after `end`, or from it on."""
        steps = Steps(
            left=np.append(times, end),
            right=np.append(times, np.inf),
            closed=np.append(np.ones(len(times), bool), closed),
        )
        levels = np.concatenate([[-np.inf], np.logaddexp.accumulate(log_jumps), [np.inf]])
        return cls(steps, levels, "extreme")

    @cached_property
    def log_jumps(self) -> Array:
        """Those of the cumulative hazard, under proportional hazards."""
        before, after = self.levels[:-1], self.levels[1:]
        with np.errstate(divide="ignore"):
            return after + np.log(-np.expm1(before - after))

    def at_levels(self, eta: Array, levels: Array | slice = slice(None)) -> Array:
        """Survival at those levels, in a row for each of `eta`."""
        return Law(self.law).survival(self.levels[levels] + eta[:, None])

    def survival(self, eta: Array, t: Array, convention: Convention) -> Array:
        """One row for each of `eta`, and one column for each of `t`."""
        return self.steps.survival(partial(self.at_levels, eta), t, convention)

    def quantile(self, eta: Array, q: Array, convention: Convention) -> Array:
        """One row for each of `eta`, and one column for each of `q`."""
        target = Law(self.law).link(1 - q) - eta[:, None]
        interval = np.searchsorted(self.levels[1:], target - 1e-9)
        before, after = self.at_levels(eta, interval), self.at_levels(eta, interval + 1)
        return self.steps.time(interval, (before - 1 + q) / (before - after), convention)


def _carried_over(likelihood: StepLikelihood, hazard: Array, gaps: Array) -> Array:
    """By cell: the cumulative hazard that its block takes over from across the gaps before it."""
    block = likelihood.node - np.arange(len(likelihood.node))
    carried = np.zeros(likelihood.blocks)
    for gap in gaps:
        carried[block[gap] + 1] = carried[block[gap]] + hazard[gap]
    return carried[block]
