"""The problem that a test of independence under truncation poses."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from .._base.aliases import Array
from .._base.storage import Stored
from ..formula import _predictor
from ..formula._data import ModelData
from ..formula._groups import Groups
from ..formula.terms._truncated import check_restricted
from ..formula.terms._variables import Exact, Windowed


@dataclass(frozen=True, eq=False)
class TruncationProblem(Stored):
    """The individuals in a canonical order, so that row order cannot matter."""

    data: ModelData
    #: By individual: its row in the data, its two values, and the place of y among the distinct.
    individuals: Array
    x: Array
    y: Array
    codes: Array
    #: Individual i allows the codes low[i] to high[i], or else those marked in sets[i].
    low: Array
    high: Array
    sets: Array | None
    #: The side on which windows are limited, if it is only one.
    side: Literal["lower", "upper"] | None
    #: If x only numbers some labels: the refusal of any statistic that needs their order.
    unordered: str = ""
    #: By individual, if x is a factor: its level. Labels such as "1" and "01" differ only here.
    levels: Array | None = None

    @classmethod
    def of(cls, data: ModelData) -> Self:
        response = data.response
        assert isinstance(response, Windowed)
        if not isinstance(response.inner, Exact):
            raise ValueError(
                "TruncatedKendall needs fully observed values; "
                f"it cannot honour {response.inner.name}"
            )
        x, unordered = _read_predictor(data)
        keys = response.keys() if response.allowed is None else response.inner.keys()
        levels, codes = np.unique(keys.low, return_inverse=True)

        sets = None
        side: Literal["lower", "upper"] | None = None
        if keys.window:
            low = np.searchsorted(levels, keys.window[0])
            high = np.searchsorted(levels, keys.window[1], "right") - 1
            if (high == len(levels) - 1).all():
                side = "lower"
            elif not low.any():
                side = "upper"
        else:
            assert response.allowed is not None
            sets = _allowed_codes(response.allowed, codes)
            # Here the limits only put equal sets together in the canonical order.
            low = np.unique(sets, axis=0, return_inverse=True)[1].ravel()
            high = np.zeros(len(codes), int)

        (factor,) = data.design.factors
        level_of_x = Groups.of([factor]).codes if factor.categorical else None
        rows = data.repeats()
        sort_keys = [key[rows] for key in (level_of_x, high, low, codes, x) if key is not None]
        rows = rows[np.lexsort(sort_keys)]
        if side is None:
            check_restricted(len(rows))
        return cls(
            data=data,
            individuals=rows,
            x=x[rows],
            y=response.inner.values[rows],
            codes=codes[rows],
            low=low[rows],
            high=high[rows],
            sets=None if sets is None else sets[rows],
            side=side,
            unordered=unordered,
            levels=None if level_of_x is None else level_of_x[rows],
        )

    @property
    def by_value(self) -> Array:
        """The individuals in the order of y."""
        return np.argsort(self.codes, kind="stable")

    def spans(self) -> tuple[Array, Array]:
        """For windows: the first and last of the sorted values that each individual allows."""
        values = np.sort(self.codes)
        return np.searchsorted(values, self.low), np.searchsorted(values, self.high, "right") - 1

    def allows(self, individuals: Array | slice, codes: Array) -> Array:
        """Which of these codes each of these individuals allows."""
        if self.sets is not None:
            return self.sets[individuals][:, codes]
        return (self.low[individuals, None] <= codes) & (codes <= self.high[individuals, None])

    def matrix(self) -> Array:
        """Which of the sorted values each individual allows."""
        check_restricted(len(self.codes))
        return self.allows(slice(None), np.sort(self.codes))


def _read_predictor(data: ModelData) -> tuple[Array, str]:
    """Its values. For labels without an order, their codes and why they cannot be ranked."""
    factor = _predictor.single_column(data, "TruncatedKendall")
    try:
        return _predictor.covariate(data, "TruncatedKendall"), ""
    except ValueError as refusal:
        if not factor.categorical or factor.is_ordered:
            raise
        if len(factor.levels) < 2:
            raise ValueError(f"{factor.name!r} is constant, so there is nothing to test") from None
        return Groups.of([factor]).codes * 1.0, str(refusal)


def _allowed_codes(allowed: Array, codes: Array) -> Array:
    """From a column for each row to a column for each distinct value."""
    _, first_with_code = np.unique(codes, return_index=True)
    sets = allowed[:, first_with_code]
    if not np.array_equal(sets[:, codes], allowed):
        raise ValueError(
            "allowed= treats equal values of y differently; a value is either in a row's set or not"
        )
    return sets
