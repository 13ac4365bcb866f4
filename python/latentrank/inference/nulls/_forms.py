"""The families of statistics that tests build from scores, each with its permutation null."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ... import _core
from ..._base.aliases import Array
from ._groups import GroupTest
from ._kendall import KendallTest
from ._linear import LinearTest
from ._permutation import PYTHON_COST
from ._test import PermutationTest

Form: TypeAlias = type[PermutationTest]
LINEAR: Form = LinearTest
QUADRATIC: Form = GroupTest


class IncreasingTest(PermutationTest):
    """The length of the longest increasing subsequence."""

    on_ranks = True
    cost = KendallTest.cost

    def native(self) -> _core.Statistic:
        return _core.increasing_subsequence_statistic(len(self.y))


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

    class UserTest(PermutationTest):
        cost = PYTHON_COST

        def native(self) -> _core.Statistic:
            return python_statistic(len(self.y), function)

    return UserTest
