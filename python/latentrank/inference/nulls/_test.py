"""A statistic of y and x, and the one way in which it finds its permutation null."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from ... import _core
from ..._base.aliases import Alternative
from ._null import TOLERANCE, Discrete, Null, choose, is_past_promise, least_bound
from ._permutation import Permutations
from ._walk import Swaps, walked_null

#: How many times the usual number of permutations are drawn if nothing else gives the tail.
_MOST_REDRAWN = 10
#: The most rows that those may shuffle in all.
_MOST_REDRAWN_ROWS = 1e9


class PermutationTest(Permutations, ABC):
    """A family of statistics. It need only give its kernel, and overrides what it can do faster."""

    #: Whether it reads scores as ranks, so that averaged scores must be ranked again.
    on_ranks: ClassVar[bool] = False
    #: It is "greater" if only large values speak against the null.
    side: ClassVar[Alternative] = "two-sided"
    #: That of the statistic, relative to a linear one.
    cost: ClassVar[float] = 1.0

    @classmethod
    def of(cls, permutations: Permutations, **changes: Any) -> Self:
        given = {field.name: getattr(permutations, field.name) for field in fields(cls)}
        return cls(**given | changes)

    @abstractmethod
    def native(self) -> _core.Statistic:
        """The kernel that evaluates the statistic."""

    @cached_property
    def observed(self) -> float:
        return float(_core.evaluate(self.native(), self.y, self.x)[0])

    def centre(self) -> float:
        """The value that is no evidence at all; NaN if that is not known."""
        return np.nan

    def is_constant(self) -> bool:
        return False

    def asymptotic(self) -> Null:
        raise ValueError("this statistic has no asymptotic null; use null='auto'")

    def exact(self) -> Null | None:
        """None if it is past the budget."""
        return self.enumerated(self.native(), self.cost)

    def drawn(self) -> Null:
        """From plain draws, in the quickest way."""
        return self.simulated(self.native(), self.cost)

    def laws(self, observed: float) -> Iterator[Null | None]:
        """Those that "auto" tries first, from the cheapest on."""
        yield self.exact() or self.drawn()

    def swaps(self) -> Swaps | None:
        """The statistic as a tilted walk follows it, if one can."""
        return None

    def null(self, observed: float) -> Null:
        """Chooses the null by which to judge a value, as the method says."""

        def ladder(tried: list[Null]) -> Iterator[Null | None]:
            yield from self.laws(observed)
            yield from self.drawn_laws(observed, tried)

        if self.is_constant():
            return Discrete(np.array([self.centre()]), None, "exact")
        if self.method == "auto":
            return choose(ladder, observed, self.side)
        if self.method == "asymptotic":
            return self.asymptotic()
        exact = self.exact() if self.method == "exact" else None
        return exact or self.simulated(self.native(), self.cost)

    def drawn_laws(self, observed: float, tried: list[Null]) -> Iterator[Null | None]:
        """Plain draws, tilted draws, then more plain ones: each if it may do what `tried` can't."""
        draws = self.draws or self.affordable_draws(self.cost)
        bound = least_bound(tried, observed, self.side)
        if not any(law.draws for law in tried) and bound * max(draws, 100_000) > 10:
            yield self.drawn()

        swaps = self.swaps()
        if swaps is not None and not is_past_promise(bound):
            _, at_least, _, at_most = tried[-1].tails(np.array([observed]))
            sign = 1 if self.side == "greater" or at_least[0] <= at_most[0] else -1
            yield walked_null(self, self.native(), swaps, observed, sign)

        needed = 1.3 / (TOLERANCE**2 * tried[-1].tail(observed, self.side))
        most = min(_MOST_REDRAWN * draws, _MOST_REDRAWN_ROWS / len(self.y))
        if self.draws is None and needed <= most:
            more = replace(self, draws=int(round(needed + 500, -3)))
            yield more.simulated(self.native(), self.cost)
