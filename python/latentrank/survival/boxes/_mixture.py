"""The distribution on the maximal intersections of boxes that has the greatest likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ... import _core
from ..._base.aliases import Array, Convention
from ..._base.storage import Stored
from ..._base.thresholds import GRAVE_BIAS
from ..._base.warnings import DataWarning, warn
from ..._base.work import Work
from ..._core import LimitError
from ...likelihood._maximise import Solution, Stopping
from ._boxes import BoxSample
from ._other_maxima import MAX_CHECKED, OtherMaxima, blocks, find_other_maxima

#: The solver holds about 30 bytes for each.
MAX_CANDIDATES = 40_000_000


class MixtureMaximum(NamedTuple):
    """What the kernel returns. Points are the numbers of maximal intersections."""

    points: Array
    mass: Array
    llf: float
    kkt_gap: float
    iterations: int
    #: The mass in the row that was added to pull the estimate, if one was.
    pulled: float
    #: The points at which the likelihood has no slope.
    level: Array


@dataclass(frozen=True, eq=False)
class Mixture(Stored):
    #: The maximal intersections that have mass, in order of their high end of x.
    regions: Array
    mass: Array
    solution: Solution
    #: None if no other masses have the same likelihood.
    others: OtherMaxima | None = None

    def widened(
        self, bounds: Array, shares: Callable[[Array, slice, Convention], Array], work: Work
    ) -> Array:
        """Lower and upper bounds, in two rows, moved as far apart as other maxima can.

        `shares` gives, for regions and some of the answers, the share of each mass that counts.
        """
        if others := self.others:
            for part in blocks(bounds.shape[1], len(others.mass)):
                least = shares(others.regions, part, "right")
                bounds[:, part] += others.changes(least, shares(others.regions, part, "left"), work)
        return bounds.clip(0, 1)


def solution_of(mass: Array, llf: float, kkt_gap: float, iterations: int) -> Solution:
    """How a fit ended, in the form that summaries describe."""
    return Solution(mass, np.empty(0), llf, kkt_gap, iterations, np.empty(0))


def native_mixture(sample: BoxSample) -> _core.BoxMixture:
    try:
        return _core.box_mixture(sample.boxes, sample.weights, MAX_CANDIDATES)
    except LimitError:
        raise LimitError(
            f"the rows have more than the limit of {MAX_CANDIDATES:,} maximal intersections; "
            "round the left ends down and the right ends up to a coarser grid"
        ) from None


def fit_mixture(
    sample: BoxSample, stopping: Stopping, work: Work, *, surely_unique: bool = False
) -> Mixture:
    native = native_mixture(sample)
    with work.bar("iterations") as progress:
        best = MixtureMaximum(*native.maximise(stopping.tolerance, stopping.iterations, progress))
    solution = solution_of(best.mass, best.llf, best.kkt_gap, best.iterations)
    if surely_unique or best.kkt_gap > stopping.tolerance:
        return Mixture(native.regions(best.points), best.mass, solution)

    regions = native.regions(best.level)
    used = np.searchsorted(best.level, best.points)
    mass = np.zeros(len(regions))
    mass[used] = best.mass
    return Mixture(regions[used], best.mass, solution, find_other_maxima(sample, regions, mass))


def mixture_remarks(
    mixture: Mixture, subject: str, size: float, tolerance: float, remedy: str
) -> list[str]:
    """On a maximum that was not reached or is not the only one. `remedy` names the bounds."""
    if mixture.solution.kkt_gap > tolerance:
        state = mixture.solution.describe(tolerance)
        return [warn(f"{subject} is {state}; raise maxiter or tol", ConvergenceWarning)]
    others = mixture.others
    if others is None:
        return []
    where = f"{len(others.mass):,} regions that hold {others.mass.sum():.2g} of the mass"
    if others.moves is None:
        message = (
            f"the masses of {subject} may not be unique: {where} are more than the {MAX_CHECKED:,} "
            f"that can be checked; {remedy} let that mass lie in any of them"
        )
        return [warn(message, DataWarning)]
    spread = others.spread()
    finding = (
        f"masses of {subject} are not unique: {where} can share it in other ways with the same "
        f"likelihood, which differ by {spread:.2g} or more"
    )
    # Nearly every large sample of pairs has other maxima, far closer than its sampling error. That
    # shrinks as the cube root of the size, so only a difference of that order is worth a warning.
    if spread < GRAVE_BIAS * size ** (-1 / 3):
        return [f"The {finding}. That is small beside the sampling error; {remedy} allow for it."]
    return [warn(f"the {finding}; {remedy} allow for them all", DataWarning)]
