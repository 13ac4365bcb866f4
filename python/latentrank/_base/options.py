"""Checks on the options that every model shares."""

from numbers import Integral, Real
from typing import Any, TypeVar, get_args

import numpy as np

from .._core import LimitError
from .aliases import Seed

#: The most numbers that one result may hold: 2 GB of doubles.
MAX_CELLS = 250_000_000

Text = TypeVar("Text", bound=str)


def choice(name: str, value: Text, valid: Any) -> Text:
    """`value`, if it is among `valid`: a ``Literal`` type or a collection of strings."""
    choices = get_args(valid) or valid
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not valid; choose from {listed}")
    return value


def whole_number(name: str, value: Any, least: int = 1, most: int = 50_000_000) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if value > most:
        raise LimitError(f"{name}={int(value):,} is past the limit of {most:,}")
    return int(value)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return float(value)


def check_cells(what: str, cells: float, remedy: str) -> None:
    if cells > MAX_CELLS:
        raise LimitError(
            f"{what} would hold {cells:,.0f} numbers, past the limit of {MAX_CELLS:,}; {remedy}"
        )


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a non-negative integer, a numpy Generator or None, not {rng!r}"
        ) from None


def native_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(1, 2**63))
