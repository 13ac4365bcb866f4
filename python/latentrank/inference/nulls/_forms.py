"""The families of statistics that tests build from scores, each with its permutation null."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ... import _core
from ..._base.aliases import Array
from ._choice import choose, is_past_promise, least_bound
from ._groups import group_laws, group_null, group_statistic, group_swaps, group_tables
from ._kendall import KENDALL_COST, kendall_laws, kendall_null, kendall_swaps
from ._linear import linear_laws, linear_null, linear_swaps, linear_tables
from ._null import TOLERANCE, Null
from ._permutation import PYTHON_COST, Permutations
from ._walk import Swaps, walked_null

#: How many times the usual number of permutations are drawn if nothing else gives the tail.
_MOST_REDRAWN = 10
#: The most rows that those may shuffle in all.
_MOST_REDRAWN_ROWS = 1e9


@dataclass(frozen=True)
class Form:
    """A family of statistics of y and x scores, with their permutation nulls."""

    statistic: Callable[[Permutations], _core.Statistic]
    #: The null of a method that was named. If there are no `laws`, that of "auto" too.
    null: Callable[[Permutations], Null]
    #: Whether it reads scores as ranks, so that averaged scores must be ranked again.
    on_ranks: bool = False
    #: Whether only large values speak against the null.
    upper_tail: bool = False
    #: The laws that need no draws, from the cheapest on, for an observed value.
    laws: Callable[[Permutations, float], Iterator[Null | None]] | None = None
    #: The law from random tables, where those are quicker than permutations.
    tables: Callable[[Permutations], Null | None] | None = None
    #: The statistic as a tilted walk follows it, if one can.
    swaps: Callable[[Permutations], Swaps | None] | None = None
    #: That of the statistic, relative to a linear one.
    cost: float = 1.0

    def null_at(
        self, permutations: Permutations, observed: float, usual: Null | None = None
    ) -> Null:
        """Chooses the null by which to judge a value. Every test of a form chooses here.

        A law that the caller has already is tried first.
        """
        if permutations.method != "auto":
            return usual or self.null(permutations)

        def ladder(tried: list[Null]) -> Iterator[Null | None]:
            yield usual
            if self.laws is not None:
                yield from self.laws(permutations, observed)
            elif usual is None:
                yield self.null(permutations)
            yield from self.drawn_laws(permutations, observed, tried)

        return choose(ladder, observed, upper_tail=self.upper_tail)

    def drawn_laws(
        self, permutations: Permutations, observed: float, tried: list[Null]
    ) -> Iterator[Null | None]:
        """Plain draws, tilted draws, then more plain ones: each if it may do what `tried` can't."""
        plain = replace(permutations, method="permutation")
        draws = permutations.draws or permutations.affordable_draws(self.cost)
        bound = least_bound(tried, observed, self.upper_tail)
        if not any(law.draws for law in tried) and bound * max(draws, 100_000) > 10:
            tables = self.tables and self.tables(permutations)
            yield tables or self.null(plain)

        swaps = self.swaps and self.swaps(permutations)
        if swaps is not None and not is_past_promise(bound):
            _, at_least, _, at_most = tried[-1].tails(np.array([observed]))
            sign = 1 if self.upper_tail or at_least[0] <= at_most[0] else -1
            yield walked_null(permutations, self.statistic(permutations), swaps, observed, sign)

        needed = 1.3 / (TOLERANCE**2 * tried[-1].tail(observed, self.upper_tail))
        most = min(_MOST_REDRAWN * draws, _MOST_REDRAWN_ROWS / len(permutations.y))
        if permutations.draws is None and needed <= most:
            yield self.null(replace(plain, draws=int(round(needed + 500, -3))))


def _linear(permutations: Permutations) -> _core.Statistic:
    return _core.linear_statistic(len(permutations.y))


def _quadratic(permutations: Permutations) -> _core.Statistic:
    statistic, _ = group_statistic(permutations)
    return statistic


def _kendall(permutations: Permutations) -> _core.Statistic:
    return _core.kendall_statistic(len(permutations.y))


def _increasing(permutations: Permutations) -> _core.Statistic:
    return _core.increasing_subsequence_statistic(len(permutations.y))


def _increasing_null(permutations: Permutations) -> Null:
    return permutations.general(_increasing(permutations), KENDALL_COST)


LINEAR = Form(_linear, linear_null, laws=linear_laws, tables=linear_tables, swaps=linear_swaps)
QUADRATIC = Form(
    _quadratic, group_null, upper_tail=True, laws=group_laws, tables=group_tables, swaps=group_swaps
)
KENDALL = Form(
    _kendall, kendall_null, on_ranks=True, laws=kendall_laws, swaps=kendall_swaps, cost=KENDALL_COST
)
INCREASING = Form(_increasing, _increasing_null, on_ranks=True, cost=KENDALL_COST)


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


def user_form(function: Callable[[Array, Array], Any]) -> Form:
    """The form of a user's function, about whose null nothing is known."""

    def statistic(permutations: Permutations) -> _core.Statistic:
        return python_statistic(len(permutations.y), function)

    def null(permutations: Permutations) -> Null:
        return permutations.general(statistic(permutations), PYTHON_COST)

    return Form(statistic, null, cost=PYTHON_COST)
