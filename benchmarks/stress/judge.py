"""Runs a cell's replicates, and says whether it fails.

All the replicates are judged first, whatever they warned of. A warning depends on the data, so
those that lack it are a selected sample, in which even an exact interval may cover too little.
Only a cell that misses as a whole needs an excuse. Its unexcused replicates must then meet the
target among themselves. If their misses were counted against all the replicates instead, a warning
raised at random half of the time would pass 90% coverage.
"""

import math
import time
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import ModelWarning

from .cells import Cell

#: The most chance that any cell of the grid is said to miss, if every one meets its target.
FALSE_ALARM = 0.05
#: The share of ordinary data sets that may warn in vain. It is a choice: a reader is then alarmed
#: no more often than by a test at 5%.
NEEDLESS_RATE = 0.05


def allowed(replicates: int, rate: float, grid_size: int) -> int:
    """The greatest count that Monte Carlo error explains, by Bonferroni's bound over the cells."""
    if replicates == 0 or rate == 0:
        return 0
    return int(stats.binom.isf(FALSE_ALARM / grid_size, replicates, rate))


@dataclass(frozen=True)
class Verdict:
    cell: Cell
    grid_size: int
    replicates: int
    misses: int
    #: The replicates that raised none of the cell's excuses, and the misses among them.
    unexcused: int
    unexcused_misses: int
    #: The replicates that raised any of the package's warnings, or were refused.
    warned: int
    #: The opening words of the warnings and refusals that are no excuse, with their counts.
    unrelated: Counter[str]

    def allowed_misses(self, replicates: int) -> int:
        return allowed(replicates, self.cell.target.miss_rate, self.grid_size)

    @property
    def is_complete(self) -> bool:
        return self.replicates == self.cell.target.replicates

    @property
    def is_calibrated(self) -> bool:
        """Whether it meets the target without any excuse."""
        return self.misses <= self.allowed_misses(self.replicates)

    @property
    def is_miss(self) -> bool:
        if self.is_calibrated:
            return False
        # So few slip past the warning that the target would hold even if all of them missed.
        if self.unexcused <= self.cell.target.miss_rate * self.replicates:
            return False
        return self.unexcused_misses > self.allowed_misses(self.unexcused)

    @property
    def needless(self) -> int:
        """A cell that was cut short may only seem calibrated, so its warnings are not counted."""
        return self.warned if self.is_calibrated and self.is_complete else 0

    @property
    def is_noisy(self) -> bool:
        """Whether ordinary data warn too often in vain."""
        by_chance = allowed(self.replicates, NEEDLESS_RATE, self.grid_size)
        # Without the second limit, a cell of a few replicates could warn in all of them.
        return self.cell.ordinary and self.needless > min(by_chance, self.replicates // 2)

    @property
    def fails(self) -> bool:
        return self.is_miss or self.is_noisy

    @property
    def outcome(self) -> str:
        if self.is_miss:
            return "MISS"
        if self.is_noisy:
            return "NOISY"
        if not self.is_complete:
            return "undecided"
        return "calibrated" if self.is_calibrated else "excused"


def _replicate(cell: Cell, seed: int) -> tuple[bool, list[Exception]]:
    """Whether the answer missed, and the package's warnings. A refusal is a miss and a warning."""
    refusals = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            missed = not cell.trial(np.random.default_rng(seed))
        except ValueError as refusal:
            missed = True
            refusals.append(refusal)
    raised = [each.message for each in caught if isinstance(each.message, ModelWarning)]
    return missed, raised + refusals


def judge(cell: Cell, grid_size: int, seconds: float = math.inf) -> Verdict:
    """Runs the replicates with the seeds 0, 1, and so on, for at most so much processor time."""
    deadline = time.process_time() + seconds
    replicates = misses = unexcused = unexcused_misses = warned = 0
    unrelated: Counter[str] = Counter()
    for seed in range(cell.target.replicates):
        missed, raised = _replicate(cell, seed)
        others = [each for each in raised if not any(e.matches(each) for e in cell.excuses)]
        replicates += 1
        misses += missed
        warned += bool(raised)
        if len(others) == len(raised):
            unexcused += 1
            unexcused_misses += missed
        unrelated.update(f"{type(each).__name__}: {str(each)[:50]}" for each in others)
        if time.process_time() > deadline:
            break
    return Verdict(
        cell, grid_size, replicates, misses, unexcused, unexcused_misses, warned, unrelated
    )
