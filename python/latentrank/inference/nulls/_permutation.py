"""Rearrangements of x within strata, which are consecutive blocks of rows.

Any statistic gets its null by listing them or by drawing them. The linear, group and Kendall
statistics have quicker ways, each in its own module.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from ... import _core
from ..._base.aliases import Array, NullMethod
from ..._base.work import Work
from ...order._draws import Scores, run
from ...order._samplers import prepare
from ...order._structure import Structure
from ._null import Discrete, Null

#: The cost of a statistic written in Python, relative to a linear one in C++.
PYTHON_COST = 200


@dataclass(frozen=True)
class Permutations:
    """The rearrangements of x against y, and how to find a statistic's law over them."""

    y: Array
    x: Array
    #: Each row's stratum, in rising order.
    strata: Array
    method: NullMethod
    work: Work
    #: The number of random permutations; by default as many as a second or two allows.
    draws: int | None = None
    #: Whether "auto" tries tables before any curve: for fixed scores, with nothing else to draw.
    avoid_draws: bool = False

    @classmethod
    def of_rows(cls, strata: Array, work: Work, draws: int | None = None) -> Self:
        """For a statistic that looks up its own values by row number."""
        places = np.arange(float(len(strata)))
        return cls(places, places, strata, "auto", work, draws)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.strata)

    @cached_property
    def blocks(self) -> Array:
        """The row at which each stratum starts, and then the number of rows."""
        return np.r_[0, np.cumsum(self.sizes)]

    def ties(self, values: Array) -> tuple[Array, Array]:
        """The sizes of the groups of equal values within strata, and their strata."""
        codes = np.unique(values, return_inverse=True)[1]
        cell_of_row = self.strata.astype(np.int64) * len(codes) + codes
        cells, counts = np.unique(cell_of_row, return_counts=True)
        return counts, cells // len(codes)

    @cached_property
    def log_count(self) -> float:
        """The log of the number of distinct rearrangements: a product of multinomials."""
        tie_sizes, _ = self.ties(self.x)
        log_orders = special.gammaln(self.sizes + 1).sum()
        log_repeats = special.gammaln(tie_sizes + 1).sum()
        return float(log_orders - log_repeats)

    def centred(self, values: Array) -> tuple[Array, Array]:
        """Deviations from the strata's means, with rounding noise removed, and those means."""
        means = np.bincount(self.strata, values) / self.sizes
        deviations = values - means[self.strata]
        noise = 1e-13 * np.abs(values).max()
        return np.where(np.abs(deviations) > noise, deviations, 0.0), means

    def sorted_within(self, values: Array) -> Array:
        """In rising order within each stratum."""
        return values[np.lexsort((values, self.strata))] if self.strata[-1] else np.sort(values)

    def leverage(self, values: Array) -> Array:
        """Each value's distance from the lower median of its stratum."""
        medians = self.sorted_within(values)[self.blocks[:-1] + (self.sizes - 1) // 2]
        return np.abs(values - medians[self.strata])

    @property
    def budget(self) -> float:
        """The most elementary steps to spend on an exact null."""
        return {"auto": 2e8, "exact": 2e10}.get(self.method, 0)

    def enumerated(self, statistic: _core.Statistic, cost: float = 1.0) -> Null | None:
        """The exact law from every rearrangement, if those are few. `cost` is relative to C++."""
        most = min(self.budget / (20 * cost * len(self.y)), 2e7)
        if most < 1 or self.log_count > math.log(most):
            return None
        count = round(math.exp(self.log_count))
        with self.work.bar("permutations", count) as progress:
            values = _core.all_permutations(statistic, self.y, self.x, self.blocks, count, progress)
        return Discrete(values, None, f"exact, from all {count:,} permutations")

    def affordable_draws(self, cost: float = 1.0) -> int:
        return int(np.clip(2e8 / (cost * len(self.y)), 2_000, 100_000))

    def simulated(self, statistic: _core.Statistic, cost: float = 1.0) -> Null:
        if self.method == "exact":
            raise _core.LimitError(
                f"the exact null is past the limit of {self.budget:,.0f} steps; "
                "use null='permutation' or null='auto'"
            )
        draws = self.draws or self.affordable_draws(cost)
        ties_within_strata = Structure(self.strata, self.strata)
        source = prepare(ties_within_strata, "exact", draws, self.work)
        fixed = Scores(self.y)
        shuffled = Scores(self.x, source)
        drawn = run(fixed, shuffled, statistic, draws, self.work, label="permutations")
        description = f"Monte Carlo, from {draws:,} random permutations"
        return Discrete(drawn.values[:, 0], None, description, draws)

    def general(self, statistic: _core.Statistic, cost: float = 1.0) -> Null:
        """For a statistic about which nothing is known."""
        return self.enumerated(statistic, cost) or self.simulated(statistic, cost)


def python_statistic(n: int, function: Callable[[Array, Array], Any]) -> _core.Statistic:
    """Wraps a user's function, which must give one finite number."""

    def checked(y: Array, x: Array) -> Array:
        value = function(y, x)
        # A tuple, such as a statistic with its p-value, is never one number.
        number = np.empty(0) if isinstance(value, tuple) else np.asarray(value)
        is_one_number = number.size == 1 and number.dtype.kind in "iufb"
        if not is_one_number or not np.isfinite(number).all():
            raise ValueError(f"statistic= must return one finite number, not {value!r}")
        return number.astype(float).ravel()

    return _core.python_statistic(n, 1, checked)
