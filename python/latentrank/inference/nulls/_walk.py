"""The far tail of a permutation law, from walks that are tilted towards it.

A walk swaps two rows' partners at a time. It weighs a permutation by about one over the tail of its
statistic, so it goes back and forth between the middle of the law and the far tail, however lumpy
the law is: it is multicanonical sampling. Short rounds learn the weights. A long
one is weighted back to the permutation law, and independent chains give its error.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

import numpy as np

from ... import _core
from ..._base.aliases import Array
from ._null import PROMISED, Discrete, Null
from ._permutation import Permutations

_CHAINS = 32
_KNOTS = 1_024
#: The values kept of each chain, in a round that learns and in the last.
_LEARNING_SAMPLES = 256
_MOST_SAMPLES = 4_096
#: The most proposals of all rounds, for a linear statistic. They take several seconds.
_BUDGET = 1.5e8
#: A sweep renews the statistic about once. With fewer than these a walk is not begun.
_LEAST_SWEEPS = 25_000
_MAX_ROWS = 200_000
#: The relative error aimed at, and that which is enough for a bound.
_AIM = 0.024
_ROUGH_AIM = 0.2
#: The smallest tail that is followed. A rough bound on it is still below the promised one.
_DEEPEST = PROMISED / 20


class SwapRule(IntEnum):
    LINEAR = 0
    GROUPS = 1
    KENDALL = 2


@dataclass(frozen=True)
class Swaps:
    """A statistic as the kernel follows it. Its y and x may be coded anew, in the same order."""

    rule: SwapRule
    y: Array
    x: Array
    #: By row, for each side: how much its value can move the statistic.
    y_leverage: Array
    x_leverage: Array
    #: The matrix of a quadratic form.
    weight: Array = field(default_factory=lambda: np.zeros((1, 1)))
    #: That of a proposal, relative to one for a linear statistic.
    cost: float = 1.0


class WalkedNull(Null):
    """The law of weighted values from independent chains, followed into one tail."""

    def __init__(self, values: Array, log_weights: Array, sign: int) -> None:
        """Arrays are chains by samples. The walk went upwards if `sign` is 1."""
        weights = np.exp(log_weights.min() - log_weights)
        self.description = f"Monte Carlo, from {values.size:,} tilted permutations"
        self._law = Discrete(values.ravel(), weights.ravel(), self.description)

        # The tail and its error at levels that split the samples evenly, from the far end.
        outwards = sign * values
        levels = np.quantile(outwards, np.linspace(1, 0, 129), method="nearest")
        levels = levels - 1e-10 * np.ptp(outwards)
        passed = np.searchsorted(-levels, -outwards)
        cells = np.arange(len(values))[:, None] * len(levels) + passed
        by_chain = np.bincount(cells.ravel(), weights.ravel(), len(values) * len(levels))
        beyond = np.cumsum(by_chain.reshape(len(values), -1), axis=1)
        shares = beyond / beyond.sum(axis=0)
        self._tails = beyond.sum(axis=0) / weights.sum()
        errors = np.linalg.norm(shares - shares[:, -1:], axis=0)
        self._errors = errors * np.sqrt(len(values) / (len(values) - 1))
        #: As many plain draws would place the 5% level as closely.
        self.draws = round(19 / max(self.relative_error(0.05), 1e-3) ** 2)

    def tails(self, t: Array) -> tuple[Array, Array, Array, Array]:
        above, at_least, below, at_most = self._law.tails(t)
        least = self._tails[0]  # Nothing is known of what lies beyond the farthest value.
        return above, np.maximum(at_least, least), below, np.maximum(at_most, least)

    def relative_error(self, tail: float) -> float:
        errors = np.r_[max(self._errors[0], 0.5), self._errors[1:]]
        # The levels at the far end coincide if it is an atom that was often visited.
        return float(np.interp(np.log(tail * (1 + 1e-9)), np.log(self._tails), errors))


def walked_null(
    permutations: Permutations, statistic: _core.Statistic, swaps: Swaps, observed: float, sign: int
) -> Null | None:
    """The law out to the observed value, or well past the promised tail. None if too costly."""
    if len(swaps.y) > _MAX_ROWS:
        return None
    walk = _Walk(permutations, statistic, swaps)
    if walk.sweep * _LEAST_SWEEPS > walk.budget:
        return None

    steps = 64 * walk.sweep + 1_000
    tilt = _Tilt(np.array([0.0, 1.0]), np.zeros(2), sign)
    values, log_weights = walk.advance(tilt, steps)
    # Learn until the weights reach the target, and a whole round has run under such weights.
    arrivals = 0
    while arrivals < 2 and walk.budget > 4 * _CHAINS * steps:
        reached = tilt.log_weights[-1]
        tilt = _Tilt.learnt(values, log_weights, sign, observed)
        if tilt.has_arrived:
            arrivals += 1
        elif tilt.log_weights[-1] < reached + 2:
            steps *= 2
        values, log_weights = walk.advance(tilt, steps)

    # Each round sets the length of the next, and only the last is used.
    while True:
        null = WalkedNull(values, log_weights, sign)
        is_at_observed = tilt.knots[-1] >= sign * observed
        tail = null.tail(sign * tilt.knots[-1], "greater" if sign > 0 else "less")
        error = null.relative_error(tail)
        aim = _AIM if is_at_observed else _ROUGH_AIM
        longer = int(min(steps * min((error / aim) ** 2, 100), walk.budget / _CHAINS))
        is_hopeless = error <= _ROUGH_AIM and steps * (error / aim) ** 2 > 3 * walk.budget / _CHAINS
        if error <= 1.3 * aim or longer < 1.5 * steps or is_hopeless:
            return null
        steps = longer
        tilt = _Tilt.learnt(values, log_weights, sign, observed)
        values, log_weights = walk.advance(tilt, steps, _MOST_SAMPLES)


@dataclass(frozen=True)
class _Tilt:
    """The log weight at even knots of `sign` times the statistic."""

    knots: Array
    log_weights: Array
    sign: int
    #: Whether the samples that it was learnt from came as far as is needed.
    has_arrived: bool = False

    @classmethod
    def learnt(cls, values: Array, log_weights: Array, sign: int, observed: float) -> Self:
        order = np.argsort(sign * values, axis=None)
        rising = sign * values.ravel()[order]
        weights = np.exp(log_weights.min() - log_weights.ravel()[order])
        depth = np.log(weights.sum()) - np.log(np.cumsum(weights[::-1])[::-1])

        # The depth, which is minus the log of the tail, at each distinct value seen often enough.
        is_new = np.r_[True, np.diff(rising) > 1e-10 * np.ptp(rising)]
        is_new[-len(rising) // 100 :] = False
        places, depth = rising[is_new], depth[is_new]
        target, limit = sign * observed, -np.log(_DEEPEST)
        slack = 1e-10 * np.ptp(rising)
        has_arrived = places[-1] >= target - slack or depth[-1] >= limit
        if not has_arrived:
            # Go on at the last slope, for a factor of about 400.
            back = max(int(np.searchsorted(depth, depth[-1] - 2)) - 1, 0)
            stretch = places[-1] - places[back]
            run = 6 * stretch / (depth[-1] - depth[back]) if stretch else target - places[-1]
            places, depth = np.r_[places, places[-1] + run], np.r_[depth, depth[-1] + 6]

        high = min(target, np.interp(limit, depth, places) + slack)
        low = min(places[0], high - max(slack, 1e-12 * abs(high), 1e-100))
        knots = np.linspace(low, high, _KNOTS)
        depth = np.interp(knots, places, depth)
        # Less the root, a walk spends about as long at each normal deviate.
        return cls(knots, depth - np.log1p(depth) / 2, sign, bool(has_arrived))


class _Walk:
    """The chains, which keep their places from round to round."""

    def __init__(
        self, permutations: Permutations, statistic: _core.Statistic, swaps: Swaps
    ) -> None:
        self._permutations = permutations
        self._statistic = statistic
        self._swaps = swaps
        self.budget = _BUDGET / swaps.cost

        # The side with fewer values stays, unless the other's leverage lies in far fewer rows.
        # Rows are swapped as often as they have leverage.
        of_y = swaps.y_leverage * self._spread(swaps.x_leverage)
        of_x = swaps.x_leverage * self._spread(swaps.y_leverage)
        preference = 2 if len(np.unique(swaps.y)) < len(np.unique(swaps.x)) else 0.5
        self._fixed_is_y = _effective_rows(of_y) <= preference * _effective_rows(of_x)
        shares = of_y if self._fixed_is_y else of_x
        self.sweep = int(np.ceil(_effective_rows(shares)))
        self._movers = _spaced_draws(shares, 4 * len(shares))

        self._fixed, other = (swaps.y, swaps.x) if self._fixed_is_y else (swaps.x, swaps.y)
        self._rising = np.lexsort((other, permutations.strata))
        self._moving = other[self._rising]
        is_ordered = not (swaps.rule is SwapRule.GROUPS and self._fixed_is_y)
        self._partners = _partners(self._moving, permutations, is_ordered)
        #: Chains by rows: the place in `_moving` of each row's value.
        self._slots: Array | None = None

    def _spread(self, leverages: Array) -> Array:
        """By row: the root mean square in its stratum."""
        strata, sizes = self._permutations.strata, self._permutations.sizes
        return np.sqrt(np.bincount(strata, leverages**2) / sizes)[strata]

    def advance(
        self, tilt: _Tilt, steps: int, samples: int = _LEARNING_SAMPLES
    ) -> tuple[Array, Array]:
        """Chains by samples: the values in about `steps` proposals each, and their log weights."""
        swaps, work = self._swaps, self._permutations.work
        y, x, strata = self._permutations.y, self._permutations.x, self._permutations.strata
        slots = self._slots
        if slots is None:
            slots = np.argsort(strata + work.rng.random((_CHAINS, len(strata))) / 2, axis=1)
        orders = self._rising[slots]
        pairings = [(y, x[rows]) if self._fixed_is_y else (y[rows], x) for rows in orders]
        starts = np.array([_core.evaluate(self._statistic, *pairing)[0] for pairing in pairings])

        gap = -(-steps // samples)
        low, high = np.sort(tilt.sign * tilt.knots[[0, -1]])
        plan = int(swaps.rule), swaps.weight, self._permutations.blocks, self._fixed, self._moving
        proposals = self._fixed_is_y, self._movers, self._partners
        weighting = tilt.log_weights[:: tilt.sign].copy(), float(low), float(high)
        with work.bar("tilted permutations", _CHAINS * samples) as progress:
            options = slots, starts, samples, gap, work.seed(), work.threads, progress
            arguments = (*plan, *proposals, *weighting, *options)
            found = _core.tilted_walk(*arguments)
        self._slots = found["slots"]
        self.budget -= _CHAINS * samples * gap
        return found["values"], np.interp(tilt.sign * found["values"], tilt.knots, tilt.log_weights)


def _effective_rows(shares: Array) -> float:
    return float(shares.sum() ** 2 / (shares @ shares))


def _spaced_draws(shares: Array, count: int) -> Array:
    """Places, each about as often as its share."""
    return np.searchsorted(np.cumsum(shares) / shares.sum(), (np.arange(count) + 0.5) / count)


def _partners(rising: Array, permutations: Permutations, is_ordered: bool) -> Array:
    """Four entries for each slot of a stratum. They favour extreme values, or small groups."""
    strata, blocks = permutations.strata, permutations.blocks
    slots = np.arange(len(rising))
    ties = np.cumsum(np.r_[0, (np.diff(rising) != 0) | (np.diff(strata) != 0)])
    appeal = 1 / np.bincount(ties)[ties]
    if is_ordered:
        from_end = np.minimum(slots - blocks[strata] + 1, blocks[strata + 1] - slots)
        appeal *= np.bincount(ties, 1 / (from_end + 3))[ties]
    appeal *= (permutations.sizes / np.bincount(strata, appeal))[strata]
    return np.sort(np.r_[slots, _spaced_draws(appeal, 3 * len(slots))])
