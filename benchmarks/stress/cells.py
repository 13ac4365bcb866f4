"""A cell: one method on one kind of data, what it promises, and what may excuse a miss."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Target:
    """What a method promises."""

    claim: str
    #: The nominal share of misses. It is 0 for a stated accuracy, which every answer must have.
    miss_rate: float = 0.0
    #: With a nominal share, enough that a method which misses one time in ten fails. The tests
    #: check that.
    replicates: int = 1

    def times(self, replicates: int) -> "Target":
        return replace(self, replicates=replicates)


COVERAGE = Target("95% coverage", 0.05, 1_000)
SIZE = Target("size 5%", 0.05, 1_000)
#: The promise of docs/methods.md, "Choosing a null", and docs/limits.md, "Numerical limits".
P_VALUE = Target("p-value within 10%, or a bound")
#: To rounding, or to the tolerance of the optimiser that finds the truth.
EXACT = Target("exact")
#: A normal estimate is so far out with chance 2 Phi(-4).
FOUR_ERRORS = Target("within 4 stated errors", 6.3e-5, 50)


@dataclass(frozen=True)
class Excuse:
    """A warning or a refusal that speaks of a cell's kind of miss."""

    category: type[Exception]
    words: str

    def matches(self, raised: Exception) -> bool:
        return isinstance(raised, self.category) and self.words in str(raised)


@dataclass(frozen=True)
class Cell:
    name: str
    #: Makes data, calls the method, and says whether the answer meets the target.
    #: It finds the truth without the package, so that every warning is the method's own.
    trial: Callable[[np.random.Generator], bool]
    target: Target
    #: No other warning or refusal excuses anything.
    excuses: tuple[Excuse, ...] = ()
    #: Whether the data are of a kind on which a user would not expect a warning.
    ordinary: bool = False
    #: Its replicates in the slice that the tests run, if it is there. They take under a second.
    quick: int = 0

    def shortened(self) -> "Cell":
        """As the quick slice runs it. A lone replicate may not miss, or the cell could not fail."""
        miss_rate = self.target.miss_rate if self.quick > 1 else 0.0
        return replace(self, target=Target(self.target.claim, miss_rate, self.quick))
