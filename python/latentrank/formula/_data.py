"""A model's data: the response and the right-hand side, on the rows that are complete."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._base.aliases import Array
from .._base.numbers import finite_numbers
from .._base.rows import refuse_rows
from .._base.storage import Stored
from ._design import Design
from ._factor import Factor
from ._groups import Groups
from .terms._variables import Exact, Variable


@dataclass(frozen=True, eq=False)
class Varying(Stored):
    """A call of tvc(): as it was written, the name of its covariate, and its options."""

    name: str
    covariate: str
    df: Any = None
    breaks: Any = None


@dataclass(frozen=True, eq=False)
class ModelData(Stored):
    formula: str
    response: Variable
    #: A partly ordered right-hand side.
    predictor: Variable | None
    design: Design
    #: The arguments of strata(), cluster(), offset(), episodes() and tvc().
    specials: dict[str, Design]
    weights: Array | None
    #: How many rows were left out, by reason.
    dropped: dict[str, int] = field(default_factory=dict)
    varying: tuple[Varying, ...] = ()
    #: The cause of each row's event. A row that lacks one is still complete.
    cause: pd.Series | None = None

    def __len__(self) -> int:
        return len(self.response)

    @cached_property
    def has_sampling_weights(self) -> bool:
        """Weights that are not all whole numbers cannot be frequencies."""
        return self.weights is not None and bool((self.weights % 1 != 0).any())

    @property
    def size(self) -> float:
        """The number of individuals: the sum of whole-number weights, and otherwise the rows."""
        if self.weights is None or self.has_sampling_weights:
            return len(self)
        return float(self.weights.sum())

    @cached_property
    def strata(self) -> Groups:
        """A single stratum if the formula has none."""
        if "strata" in self.specials:
            return Groups.of(self.specials["strata"].factors)
        return Groups("", np.zeros(len(self), np.int32), [None])

    def row_weights(self) -> Array:
        """The weights, or ones if none were given."""
        return np.ones(len(self)) if self.weights is None else self.weights

    def frequencies(self) -> Array:
        """The individuals in each row. A sampling weight adds none."""
        return np.ones(len(self)) if self.has_sampling_weights else self.row_weights()

    def offset(self) -> Array | float:
        return summed(self.specials["offset"].factors) if "offset" in self.specials else 0.0

    def repeats(self) -> Array:
        """Each row's number as often as its weight, for methods that rank individuals."""
        if self.weights is None:
            return np.arange(len(self))
        problem = "the weights are not whole numbers"
        remedy = "ranks and permutations need frequency weights that count individuals"
        refuse_rows(self.response.index, self.weights % 1 != 0, problem, remedy)
        if self.weights.sum() > 1e7:
            raise ValueError("the weights add up to more than the limit of 10,000,000 individuals")
        return np.repeat(np.arange(len(self)), self.weights.astype(int))

    def facts(self) -> dict[str, Any]:
        """The opening lines of every summary."""
        counts = [f"{count:,} {reason}" for reason, count in self.dropped.items() if count]
        reasons = ", ".join(counts)
        facts = {"Formula": self.formula, "Rows used": len(self), "Rows dropped": reasons or "0"}
        if self.weights is not None:
            facts["Sum of weights"] = f"{self.weights.sum():,.6g}"
        if "strata" in self.specials:
            facts["Strata"] = len(self.strata.labels)
        return facts

    def rounding_facts(self) -> dict[str, str]:
        """For a test of ranks: a line on the response's values that were tied to others."""
        merged = self.response.keys().merged if isinstance(self.response, Exact) else 0
        return {"Values merged": f"{merged:,} that differed only by rounding"} if merged else {}


def summed(offsets: list[Factor]) -> Array:
    """The sum of the arguments of offset()."""
    for factor in offsets:
        if factor.is_block:
            raise ValueError(f"offset() takes single columns, unlike {factor.name}")
    return sum((finite_numbers(factor.values) for factor in offsets), start=np.zeros(1))
