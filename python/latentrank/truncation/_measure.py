"""The statistics of a test on truncated data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._base.aliases import Array
from ..inference.nulls._forms import python_statistic
from ._problem import TruncationProblem


@dataclass(frozen=True)
class Measure:
    """A statistic, the values by individual that it reads, and the sign to give its result."""

    label: str
    native: _core.Statistic
    y: Array
    x: Array
    sign: int = 1

    def observed(self) -> Array:
        return _core.evaluate(self.native, self.y, self.x)

    def value(self) -> float:
        return float(self.sign * self.observed()[0])


def conditional_tau(problem: TruncationProblem) -> Measure:
    """Its values are tau, concordant less discordant pairs, comparable pairs and any variance."""
    codes = problem.codes
    x = np.unique(problem.x, return_inverse=True)[1].astype(float)
    if problem.side == "upper":  # Upper limits are read in a mirror.
        top = codes.max()
        return Measure("tau", _core.one_sided_kendall(top - problem.high), top - codes, x, sign=-1)
    if problem.side == "lower":
        return Measure("tau", _core.one_sided_kendall(problem.low), codes, x)
    if problem.sets is None:
        return Measure("tau", _core.window_kendall(problem.low, problem.high), codes, x)
    return Measure("tau", _core.set_kendall(problem.sets.view(np.uint8)), codes, x)


def given_measure(problem: TruncationProblem, function: Callable[[Array, Array], float]) -> Measure:
    """The user's function sees the individuals in the order of the data's rows."""
    by_row = np.argsort(problem.individuals, kind="stable")
    native = python_statistic(len(by_row), lambda y, x: function(y[by_row], x[by_row]))
    return Measure("statistic", native, problem.y, problem.x)
