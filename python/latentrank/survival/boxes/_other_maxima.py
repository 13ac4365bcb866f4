"""Whether other masses have the same likelihood, and how far they can move an answer.

Every maximum gives each row the same chance, and has its mass where the likelihood has no slope.
So the maxima are the solutions of linear equations that are not negative, and the range of an
answer over them is a pair of linear programs (Gentleman and Vandal 2002).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse, stats

from ... import _core
from ..._base.aliases import Array
from ..._base.storage import Stored
from ..._base.work import Work
from ._boxes import X_HIGH, X_LOW, Y_HIGH, Y_LOW, BoxSample, sums_inside

#: The most regions for which a matrix of every two is formed.
MAX_CHECKED = 4_000
#: The entries of a move are ratios of small whole numbers, so less than this is rounding.
_NO_MOVE = 1e-7
#: About how many numbers are held at once.
_BLOCK = 2_000_000


@dataclass(frozen=True, eq=False)
class OtherMaxima(Stored):
    #: The regions whose mass can change, and their mass in the estimate, which may be 0.
    regions: Array
    mass: Array
    #: In columns: a basis of the changes that keep every row's chance. None if too large to find.
    moves: Array | None
    #: The sums of masses that cannot change, as a sparse matrix of 0s and 1s.
    kept: Any

    def changes(self, least: Array, most: Array, work: Work) -> Array:
        """In two rows: how far each row of `least` times the mass can fall, and of `most` rise."""
        return np.array([self._falls(least, work), -self._falls(-most, work)])

    def _falls(self, shares: Array, work: Work) -> Array:
        total = self.mass.sum()
        if self.moves is None:
            return total * shares.min(axis=1) - shares @ self.mass
        changes = np.zeros(len(shares))
        moving = np.flatnonzero((np.abs(shares @ self.moves) > _NO_MOVE).any(axis=1))
        distinct, which = np.unique(shares[moving], axis=0, return_inverse=True)
        least = np.empty(len(distinct))
        for number, row in enumerate(work.each("bounds", distinct)):
            mass = self._cheapest(row)
            least[number] = total * row.min() if mass is None else row @ mass
        changes[moving] = (least - distinct @ self.mass)[which.ravel()]
        return changes.clip(max=0)

    def spread(self) -> float:
        """How far two maxima differ, in one region's mass or in the distribution function.

        They are those in which the two axes agree least and most, so others may differ more.
        """
        x, y = self.regions[:, X_HIGH], self.regions[:, Y_HIGH]
        agreement = np.sqrt(stats.rankdata(x) * stats.rankdata(y))
        first, second = self._cheapest(agreement), self._cheapest(-agreement)
        if first is None or second is None:
            return float(self.mass.sum())
        change = first - second
        origin = np.zeros_like(x)
        below = sums_inside(np.c_[origin, x, origin, y], x, y, change)
        return float(np.abs(np.r_[change, below]).max())

    def _cheapest(self, costs: Array) -> Array | None:
        """The maximum whose masses cost least. None if the linear program fails."""
        # The program's tolerances are absolute, so it is given masses of about 1.
        unit = self.mass.mean()
        found = optimize.linprog(costs, A_eq=self.kept, b_eq=self.kept @ (self.mass / unit))
        return unit * found.x if found.success else None


def blocks(count: int, width: int) -> list[slice]:
    """Runs of so many rows of this width as can be held at once."""
    size = max(_BLOCK // max(width, 1), 1)
    return [slice(start, start + size) for start in range(0, count, size)]


def find_other_maxima(sample: BoxSample, regions: Array, mass: Array) -> OtherMaxima | None:
    """`regions` are all those without a slope, in order of x, and `mass` is one maximum on them."""
    # A last box holds everything, since the total is fixed too.
    top = sample.boxes.max(axis=0)
    boxes = np.r_[sample.boxes, [[0, top[X_HIGH], 0, top[Y_HIGH]]]]
    free = _not_alone(boxes, regions)
    if len(free) > MAX_CHECKED:
        return OtherMaxima(regions[free], mass[free], None, None)

    free = free[_moves(boxes, regions[free]).any(axis=1)]
    if not len(free):
        return None
    # No row has less chance than its share of the weight, so far less than that is no mass.
    is_empty = mass[free] < 1e-6 * sample.weights.min() / sample.weights.sum()
    free = free[_may_have_mass(_holding(boxes, regions[free]), is_empty)]
    moves = _moves(boxes, regions[free])
    moving = moves.any(axis=1)
    if not moving.any():
        return None
    free = free[moving]
    return OtherMaxima(regions[free], mass[free], moves[moving], _holding(boxes, regions[free]))


def _not_alone(boxes: Array, regions: Array) -> Array:
    """The regions that remain, once each that is alone in a box has been set aside as fixed."""
    free = np.arange(len(regions))
    while len(free):
        x, y = regions[free, X_HIGH], regions[free, Y_LOW]
        counts = sums_inside(boxes, x, y, np.ones(len(free)))
        alone = sums_inside(boxes[counts == 1], x, y, free.astype(float))
        before = len(free)
        free = np.setdiff1d(free, alone.astype(int))
        if len(free) > 0.98 * before:
            break
    return free


def _moves(boxes: Array, regions: Array) -> Array:
    """In columns: a basis of the changes of mass that no box can see."""
    count = len(regions)
    if not count:
        return np.empty((0, 0))
    shared = _core.shared_boxes(boxes, regions[:, X_HIGH], regions[:, Y_LOW])
    rounding = 1e-14 * count * shared.max()
    factor, pivots, rank, _ = linalg.lapack.dpstrf(shared, tol=max(rounding, 1e-9))
    moves = np.empty((count, count - rank))
    moves[pivots[:rank] - 1] = -linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    moves[pivots[rank:] - 1] = np.eye(count - rank)
    moves[np.abs(moves) < _NO_MOVE] = 0
    return moves


def _holding(boxes: Array, regions: Array) -> Any:
    """A sparse matrix with a row for each distinct set of the regions that some box holds."""
    x, y = regions[:, X_HIGH], regions[:, Y_LOW]
    patterns: set[bytes] = set()
    for part in np.array_split(boxes, 1 + len(boxes) * len(regions) // 10_000_000):
        across = (part[:, [X_LOW]] <= x) & (x <= part[:, [X_HIGH]])
        along = (part[:, [Y_LOW]] <= y) & (y <= part[:, [Y_HIGH]])
        patterns |= {row.tobytes() for row in np.packbits(across & along, axis=1) if row.any()}
    distinct = np.array([np.frombuffer(row, np.uint8) for row in sorted(patterns)])
    return sparse.csr_array(np.unpackbits(distinct, axis=1, count=len(regions))).astype(float)


def _may_have_mass(kept: Any, is_empty: Array) -> Array:
    """Which regions have mass in some maximum.

    Moves can be added and scaled, so one move raises every empty region that any move can. It is
    written as two parts, of which the first counts those regions, up to 1 for each.
    """
    empty = np.flatnonzero(is_empty)
    if not len(empty):
        return ~is_empty
    found = optimize.linprog(
        np.r_[-np.ones(len(empty)), np.zeros(len(is_empty))],
        A_eq=sparse.hstack([kept[:, empty], kept]),
        b_eq=np.zeros(kept.shape[0]),
        bounds=[(0, 1)] * len(empty) + [(0 if none else None, None) for none in is_empty],
    )
    possible = np.ones(len(is_empty), bool)
    if found.success:
        possible[empty] = found.x[: len(empty)] > 0.5
    return possible
