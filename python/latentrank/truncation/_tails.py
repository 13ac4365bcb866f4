"""The null laws of a statistic under truncation, each with its error."""

from functools import partial

import numpy as np
from scipy import special

from .._base.aliases import Array
from .._base.work import Work
from ..inference.nulls._null import (
    Discrete,
    Null,
    NullShape,
    Tails,
    is_past_promise,
    normal,
    typical_gap,
)
from ..order._draws import Layout, raw_draws
from ._measure import Measure
from ._problem import TruncationProblem
from ._proposals import MAX_CV2, sequential, sinkhorn, usable, weigh

#: The most values of y at which the shape of the risk set is measured.
_RISK_SETS = 64
#: Tilting multiplies matrices, at a cost in the cube of the rows.
_MAX_TILTED_ROWS = 2_500
_PILOT_DRAWS = 100
_PILOT_ROUNDS = 5
#: The tilt stops growing at about minus the log of this tail, which is past any that is promised.
_DEEPEST = 36.0
#: The effective number of draws beyond a value from which their spread gives the error.
_LEAST_HITS = 40
_AIM = 0.025


def alive(values: Array, layout: Layout) -> tuple[Array, Array | None]:
    """The values and any weights of the draws that were not dead ends."""
    if layout.weights is None:
        return values, None
    return values[layout.weights > 0], layout.weights[layout.weights > 0]


def drawn_null(values: Array, layout: Layout, observed: float) -> Null:
    """Weighted or dependent draws, counted as the independent ones that they are worth."""
    worth = layout.effective_size(values)
    if layout.weights is not None or layout.chains:
        beyond = min(1.0 * (values >= observed), 1.0 * (values <= observed), key=layout.mean)
        share = layout.mean(beyond)
        if 0 < share < 1 - 1e-9:
            worth = min(worth, share * (1 - share) / layout.error(beyond) ** 2)
    description = f"Monte Carlo, from {len(values):,} permutations"
    # Ties are judged against the range of the values, which one wild draw must not widen.
    far = 1e3 * max(abs(observed), 1)
    kept, weights = alive(values, layout)
    return Discrete(kept.clip(-far, far), weights, description, max(round(worth), 1))


def tsai_null(tau: Measure) -> Null:
    _, _, pairs, variance = tau.observed
    # Tsai's variance is 0 if x is constant in every risk set, and so is every permuted tau.
    shape = _risk_set_shape(tau, variance) if variance > 0 else None
    return normal(0.0, variance / pairs**2, shape)


def _risk_set_shape(tau: Measure, variance: float) -> NullShape:
    """How far concordant less discordant pairs are from normal, under one-sided truncation.

    The rows at each value of y are a random sample of those at risk, so their cumulants add up.
    """
    problem, codes, x = tau.problem, tau.y, tau.x.astype(int)
    entries = problem.low if problem.side == "lower" else problem.codes.max() - problem.high
    events = np.bincount(codes)
    at_risk = np.cumsum(np.bincount(entries, minlength=len(events)) - events) + events
    samples = events * (1 - events / at_risk)

    # If the values are many, a few stand for them all, spaced by their shares of the variance.
    times = np.flatnonzero(samples)
    stands_for = np.ones(len(times))
    if len(times) > _RISK_SETS:
        shares = samples * at_risk**2.0
        shares /= shares.sum()
        times = np.searchsorted(np.cumsum(shares), (np.arange(_RISK_SETS) + 0.5) / _RISK_SETS)
        stands_for = 1 / (_RISK_SETS * shares[times])

    moments = np.zeros(3)
    lump = 2.0
    for time, count in zip(times, stands_for, strict=True):
        ties = np.bincount(x[(entries <= time) & (time <= codes)])
        ties = ties[ties > 0]
        scores = np.repeat(2.0 * np.cumsum(ties) - ties - at_risk[time], ties)
        squares = scores**2
        own = samples[time] * np.array([squares.sum(), squares @ scores, squares @ squares])
        own /= at_risk[time]
        moments += count * np.abs(own)
        gap = typical_gap(scores, np.zeros(len(scores), int))
        lump = max(lump, gap * np.sqrt(own[0] / variance))

    second, third, fourth = moments
    if second == 0:  # All the variance lies in a few risk sets.
        return NullShape(skew=1.0, kurtosis=1.0, lump=1.0)
    deviation = np.sqrt(variance)
    # Each sample changes the later risk sets, which can add as much skewness again.
    return NullShape(2 * third / second / deviation, fourth / second / variance, lump / deviation)


class TiltedNull(Null):
    """One far tail, from draws that favour it. The upper tail if `sign` is 1."""

    def __init__(self, values: Array, chances: Array, sign: int, total_error: float) -> None:
        """`chances` are the draws' shares of the law, over a total with that relative error."""
        self.draws = len(values)
        self.description = f"Monte Carlo, from {len(values):,} tilted permutations"
        self._sign = sign
        inwards = np.argsort(-sign * values)
        inwards = inwards[chances[inwards] > 0]
        depths = -sign * values[inwards]
        ends_a_tie = np.r_[np.diff(depths) > 1e-10 * np.ptp(depths) + 1e-13, True]
        self._depths = depths[ends_a_tie]
        self._tails = np.cumsum(chances[inwards])[ends_a_tie]
        squares = np.maximum(np.cumsum(chances[inwards] ** 2), 1e-300)[ends_a_tie]
        hits = self._tails**2 / squares
        errors = np.sqrt(np.maximum(1 / np.maximum(hits, 1) - 1 / len(values), 0) + total_error**2)
        # Nearer tails rest on ever fewer, heavier draws. One that was missed would go unnoticed.
        is_past_best = np.arange(len(hits)) > hits.argmax()
        is_nearer = np.cumsum(is_past_best & (hits < hits.max() / 4)) > 0
        self._errors = np.where((hits < _LEAST_HITS) | is_nearer, np.inf, np.maximum(errors, 1e-4))

    def tails(self, t: Array) -> Tails:
        slack = 1e-10 * np.ptp(self._depths) + 1e-13
        shares = np.minimum(np.r_[0, self._tails], 1)
        past = shares[np.searchsorted(self._depths, -self._sign * t - slack)]
        reached = shares[np.searchsorted(self._depths, -self._sign * t + slack)]
        reached = np.maximum(reached, shares[1])
        if self._sign > 0:
            return past, reached, 1 - reached, 1 - past
        return 1 - reached, 1 - past, past, reached

    def relative_error(self, tail: float) -> float:
        place = np.searchsorted(self._tails, tail * (1 - 1e-12))
        return min(float(self._errors[place]), 1.0) if place < len(self._errors) else 1.0

    def bound(self, tail: float) -> float:
        nearer = self._tails >= tail * (1 - 1e-12)
        return float(np.min(self._tails[nearer] * np.exp(3 * self._errors[nearer]), initial=1.0))


def tilted_null(tau: Measure, plain: Array, most: int, work: Work) -> Null | None:
    """The tail in which tau lies, from at most `most` draws. None if they cannot be weighted.

    A row takes a value with a chance that grows exponentially in what that adds to tau. `plain`
    holds untilted values of tau, which suggest how fast.
    """
    n = len(tau.y)
    if n > _MAX_TILTED_ROWS or np.ptp(plain) == 0:
        return None
    allowed = usable(tau.problem.matrix())
    chances = sinkhorn(allowed)
    # Its draws follow any doubly stochastic chances, and are weighted to be uniform where allowed.
    following = partial(sequential, "sinkhorn", "columns", "static", allowed)
    even = following(chances)
    total = weigh(even, n, 2 * _PILOT_DRAWS, work)
    if total.cv2 > MAX_CV2:
        return None
    if total.relative_error > _AIM / 2.5:
        total = weigh(even, n, min(int(total.cv2 * (2.5 / _AIM) ** 2), most), work)

    observed = tau.value
    sign = 1 if observed >= plain.mean() else -1
    gains = sign * _gains(tau.problem, allowed, chances, observed) / tau.observed[2]

    def draw(strength: float, draws: int) -> tuple[Array, Array]:
        """Tau, and the log of each draw's chance under the null over that of drawing it."""
        powers = np.where(allowed, strength * gains, -np.inf)
        powers -= special.logsumexp(powers, axis=1, keepdims=True)
        powers -= special.logsumexp(powers, axis=0)
        tilted = np.exp(np.maximum(powers, -60)) * allowed
        source = following(sinkhorn(tilted, tolerance=0.01))
        found = raw_draws(*tau.sides(source), tau.native, draws, work, "tilted permutations")
        return tau.sign * found["values"][:, 0], found["log_weights"] - total.log_mean

    # Were tau normal, a tilt would move its mean by the tilt times its variance.
    distance = sign * (observed - plain.mean())
    strength = min(distance / plain.std(), 6) / plain.std()
    for _ in range(_PILOT_ROUNDS):
        values, log_chances = draw(strength, _PILOT_DRAWS)
        is_alive = np.isfinite(log_chances)
        if not is_alive.any():
            return None
        reached = np.mean(sign * (values[is_alive] - observed) >= -1e-12)
        depth = max(-np.median(log_chances[is_alive]), 0.1)
        if 0.3 <= reached <= 0.75 or (reached < 0.3 and depth > 0.85 * _DEEPEST):
            break
        moved = max(sign * (values[is_alive].mean() - plain.mean()), distance / 2)
        factor = max(distance / moved, 1.25) if reached < 0.3 else min(distance / moved, 0.85)
        strength *= min(factor, np.sqrt(_DEEPEST / depth))

    draws = min(20 * _PILOT_DRAWS, most)
    while True:
        values, log_chances = draw(strength, draws)
        shares = np.exp(np.clip(log_chances - np.log(draws), None, 0))
        if not shares.any():
            return None
        null = TiltedNull(values, shares, sign, total.relative_error)
        tail = null.tail(observed)
        # A new run, whose length cannot depend on its own draws.
        needed = min(draws * min((null.relative_error(tail) / _AIM) ** 2, 50), most)
        if null.holds_at(observed) or needed < 1.5 * draws or is_past_promise(null.bound(tail)):
            return null
        draws = int(needed)


def _gains(problem: TruncationProblem, allowed: Array, chances: Array, tau: float) -> Array:
    """What row i adds on average by taking value j, to the net pairs less `tau` times all pairs.

    The other rows take values independently, by `chances`. Allowed sets are treated as the windows
    that span them, which costs only efficiency.
    """
    values = np.sort(problem.codes)
    below = np.c_[np.zeros(len(values)), np.cumsum(chances, axis=1)]
    first = allowed.argmax(axis=1)
    stop = len(values) - allowed[:, ::-1].argmax(axis=1)
    # By other row: twice the chance of lying below value j, with half of that of a tie.
    twice_below = below[:, np.searchsorted(values, values)]
    twice_below += below[:, np.searchsorted(values, values, "right")]
    # By row and other row: the chance of lying below each end of the row's window.
    below_first, below_stop = below[:, first].T, below[:, stop].T

    signs = np.sign(np.subtract.outer(problem.x, problem.x))
    constant = signs * (below_first + below_stop) + tau * (below_stop - below_first)
    np.fill_diagonal(constant, 0)
    return signs @ (allowed * twice_below) - constant @ allowed
