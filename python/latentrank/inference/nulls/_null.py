"""Null distributions, the errors of their tails, and the one rule that chooses among them.

An error is stated as a standard error is, whether it comes from draws or from an approximation:
the truth is within three of them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ..._base.aliases import Alternative, Array
from ..._base.summary import number, pvalue_text

Tails = tuple[Array, Array, Array, Array]
#: From a tail, as a normal deviate, to the error of its logarithm.
ErrorModel = Callable[[float], float]

#: The relative error at which a tail is within 10%.
TOLERANCE = 1 / 30
#: The p-value down to which no effort is spared to meet that.
PROMISED = 1e-12


class PValue(NamedTuple):
    value: float
    #: NaN if an approximation's error is not known.
    error: float
    #: NaN if the value is within 10%. Otherwise the truth is below this.
    bound: float = np.nan
    #: Whether some of the error is an approximation's.
    is_approximate: bool = False

    def text(self) -> str:
        """As a summary prints it."""
        text = pvalue_text(self.value)
        if self.value <= 1e-300:
            return text
        # A value from hardly any draws says no more than its bound does.
        is_unseen = not self.is_approximate and self.error > self.value / 3
        if self.bound <= self.value or (self.bound < 1 and is_unseen):
            return bound_text(self.bound)
        if self.error > 0:
            kind = "error about" if self.is_approximate else "Monte Carlo error"
            text += f" ({kind} {number(self.error)})"
        return f"{text}; {bound_text(self.bound)}" if self.bound < 1 else text


def bound_text(bound: float) -> str:
    return f"< {bound:.2g}"


def _rounded_up(bound: float) -> float:
    """To two digits."""
    unit = 10.0 ** (np.floor(np.log10(bound)) - 1)
    return min(float(f"{np.ceil(bound / unit) * unit:.2g}"), 1.0)


class Null(ABC):
    description: str
    #: The number of random draws behind it; 0 if it is not simulated.
    draws: int = 0
    #: Whether a p-value that is not within 10% is replaced by its bound.
    gives_bounds: bool = False

    @abstractmethod
    def tails(self, t: Array) -> Tails:
        """P(T > t), P(T >= t), P(T < t) and P(T <= t), each accurate when small."""

    @abstractmethod
    def relative_error(self, tail: float) -> float:
        """That of a tail which it gives: 0 only if it is exact, and NaN if it is not known."""

    def is_exact_at(self, t: float) -> bool:
        """Whether the tail beyond `t` is exact, though the law as a whole is not."""
        return False

    def tail(self, t: float, side: Alternative = "two-sided") -> float:
        """P(T >= t) for "greater", P(T <= t) for "less", and otherwise the smaller of them."""
        _, (upper,), _, (lower,) = self.tails(np.array([t]))
        return float({"greater": upper, "less": lower}.get(side, min(upper, lower)))

    def holds_at(self, t: float, side: Alternative = "two-sided") -> bool:
        """Whether that tail is within 10%."""
        return self.is_exact_at(t) or self.relative_error(self.tail(t, side)) <= TOLERANCE

    def bound(self, tail: float) -> float:
        """What the truth is below, where it gives this tail. A nearer tail may bound it better."""
        tail = max(tail, 1e-300)
        error = self.relative_error(tail)
        if error <= 0.3:
            return min(tail * float(np.exp(3 * error)), 1.0)
        nearer = special.ndtr(np.linspace(special.ndtri(min(tail, 0.5)), 0, 40))
        errors = np.array([self.relative_error(each) for each in nearer])
        known = errors <= 1
        return float(np.min(nearer[known] * np.exp(3 * errors[known]), initial=1.0))

    def bound_if_rough(self, tail: float, sides: int) -> float:
        """That of a p-value, as it is printed; NaN if the tail is within 10%."""
        if not self.relative_error(tail) > TOLERANCE:
            return np.nan
        return _rounded_up(sides * self.bound(tail))

    def judge(self, t: float, alternative: Alternative) -> PValue:
        """The conventional p-value, doubling the smaller tail, and how well it is known."""
        tail = self.tail(t, alternative)
        sides = 2 if alternative == "two-sided" else 1
        value = min(1.0, sides * tail)
        if self.is_exact_at(t):
            return PValue(value, 0.0)

        relative = self.relative_error(tail)
        is_approximate = relative != 0 and not self.draws
        if is_approximate:
            relative = np.expm1(np.minimum(relative, 700))
        error = float(np.minimum(sides * tail * relative, 1))
        bound = self.bound_if_rough(tail, sides)
        if self.gives_bounds and not np.isnan(bound):
            value = bound
            error = max(error, (bound - sides * tail) / 3)
        return PValue(value, error, bound, is_approximate)


#: Offers laws from the cheapest on, and None for one that does not apply. It is given the list
#: of those that have failed, which grows as it goes.
Ladder = Callable[[list[Null]], Iterable[Null | None]]


def choose(ladder: Ladder, observed: float, side: Alternative = "two-sided") -> Null:
    """The first law that is within 10% at the observed value, by its own account of its error.

    If none is, the law with the least upper bound. Its p-value is then that bound.
    """
    tried: list[Null] = []
    for null in ladder(tried):
        if null is None:
            continue
        if null.holds_at(observed, side):
            break
        tried.append(null)
    else:
        null = min(tried, key=lambda law: law.bound(law.tail(observed, side)))
    null.gives_bounds = True
    return null


def least_bound(tried: list[Null], observed: float, side: Alternative = "two-sided") -> float:
    """What the tail is known to be below."""
    return min((law.bound(law.tail(observed, side)) for law in tried), default=1.0)


def is_past_promise(bound: float) -> bool:
    """Whether a tail is so small, even if doubled, that a bound is answer enough."""
    return 2 * bound <= PROMISED


class Discrete(Null):
    """A law on listed values. If they were simulated, the observation counts as one more."""

    def __init__(
        self, values: Array, chances: Array | None, description: str, draws: int = 0
    ) -> None:
        order = np.argsort(values)
        mass = np.ones(len(values)) if chances is None else chances[order]
        self.description = description
        self.draws = draws
        self._values = values[order]
        # The observation's own share, which keeps a simulated p-value valid.
        self._own = 1 / (draws + 1) if draws else 0.0
        mass = mass * ((1 - self._own) / mass.sum())
        # Each tail is summed from its own end, so that it is accurate when small.
        self._below = np.r_[0, np.cumsum(mass)]
        self._above = np.r_[np.cumsum(mass[::-1])[::-1], 0]
        # Values that differ only by rounding count as equal.
        finite = self._values[np.isfinite(self._values)]
        self._tolerance = 0.0
        if len(finite):
            self._tolerance = 1e-10 * np.ptp(finite) + 1e-13 * np.abs(finite).max()

    def tails(self, t: Array) -> Tails:
        start = np.searchsorted(self._values, t - self._tolerance)
        stop = np.searchsorted(self._values, t + self._tolerance, "right")
        above = np.minimum(self._above[stop], 1)
        at_least = np.minimum(self._above[start] + self._own, 1)
        below = np.minimum(self._below[start], 1)
        at_most = np.minimum(self._below[stop] + self._own, 1)
        return above, at_least, below, at_most

    def relative_error(self, tail: float) -> float:
        if not self.draws:
            return 0.0
        tail = max(tail, self._own)
        return float(np.sqrt(max(1 - tail, self._own) / (tail * self.draws)))

    def bound(self, tail: float) -> float:
        """If simulated, Clopper and Pearson's upper limit at three standard errors."""
        as_extreme = max(round(tail * (self.draws + 1)) - 1, 0)
        if as_extreme >= self.draws:
            return tail
        return float(special.betaincinv(as_extreme + 1, self.draws - as_extreme, special.ndtr(3)))


@dataclass
class Continuous(Null):
    """A scipy law. For a statistic on a lattice, each value stands for a cell of width `step`."""

    law: Any
    description: str
    step: float = 0.0
    #: No value is less likely than this, whatever the curve says.
    floor: float = 0.0
    error: ErrorModel | None = None

    def relative_error(self, tail: float) -> float:
        if self.error is None:
            return np.nan
        z = -special.ndtri(np.clip(tail, 1e-300, 0.5))
        return max(float(self.error(z)), 1e-4)

    def tails(self, t: Array) -> Tails:
        low = t - self.step / 2
        high = t + self.step / 2
        floor = max(self.floor, 1e-300)
        at_least = np.maximum(self.law.sf(low), floor)
        at_most = np.maximum(self.law.cdf(high), floor)
        if not self.step:
            return at_least, at_least, at_most, at_most
        above = np.minimum(self.law.sf(high), at_least)
        below = np.minimum(self.law.cdf(low), at_most)
        return above, at_least, below, at_most


@dataclass
class Bounded(Null):
    """A curve, held to what is known exactly of the least and the greatest value."""

    curve: Null
    #: Those two values, and their chances.
    ends: tuple[float, float]
    chances: tuple[float, float]
    #: The value that is to be judged.
    observed: float

    def __post_init__(self) -> None:
        self.description = self.curve.description
        if self.is_exact_at(self.observed):
            self.description = f"exact at its extreme, and elsewhere {self.description}"

    def is_exact_at(self, t: float) -> bool:
        least, greatest = self.ends
        return min(t - least, greatest - t) <= 1e-13 * max(abs(least), abs(greatest))

    def relative_error(self, tail: float) -> float:
        """Near an end few arrangements make up the tail, and a curve cannot count them."""
        chance = self.chances[int(self.observed > sum(self.ends) / 2)]
        from_end = 0.3 * np.sqrt(min(chance / max(tail, 1e-300), 1))
        return float(np.hypot(self.curve.relative_error(tail), from_end))

    def tails(self, t: Array) -> Tails:
        above, at_least, below, at_most = self.curve.tails(t)
        least, greatest = self.ends
        slack = 1e-13 * max(abs(least), abs(greatest))
        at_bottom, at_top = t <= least + slack, t >= greatest - slack
        of_least, of_greatest = np.maximum(self.chances, 1e-300)
        return (
            np.where(at_top, 0, np.maximum(above, of_greatest)),
            np.where(at_top, of_greatest, np.maximum(at_least, of_greatest)),
            np.where(at_bottom, 0, np.maximum(below, of_least)),
            np.where(at_bottom, of_least, np.maximum(at_most, of_least)),
        )


def counting_null(law: Array, step: float = 1.0) -> Null:
    """The exact null that has chance law[k] at k steps."""
    return Discrete(step * np.arange(len(law)), law, "exact")


def fair_coins(n: int) -> Array:
    """The law of the number of heads."""
    return stats.binom.pmf(np.arange(n + 1), n, 0.5)


class NullShape(NamedTuple):
    """How far a statistic is from normal, which sets the error of any curve through its law."""

    skew: float
    #: The size of the standardised fourth cumulant, before its terms cancel. It is about one
    #: over the number of rows that carry the information.
    kurtosis: float
    #: In standard deviations: the distance between lumps, less any lattice that is allowed for.
    lump: float
    #: In standard deviations: the largest jump that one row can cause.
    jump: float = 0.0

    def lump_error(self, z: float) -> float:
        """Half a lump either way moves a tail by twice this."""
        return (z + 0.8) * self.lump / 4

    def normal_error(self, z: float) -> float:
        """From the first terms of Edgeworth's series."""
        terms = abs(self.skew) * (z**3 + 1) / 6 + self.kurtosis * (z**4 + 1) / 24
        return terms / 2 + self.lump_error(z)

    def curve_error(self, z: float) -> float:
        """From the terms in the fifth and sixth cumulants, at the size that the others suggest."""
        fifth = 2 * abs(self.skew) * self.kurtosis
        sixth = 4 * self.kurtosis**2 + self.jump**6 / 4
        terms = fifth * (z**5 + 10) / 120 + sixth * (z**6 + 50) / 720
        return terms / 2 + self.lump_error(z)


def typical_gap(rising: Array, strata: Array) -> float:
    """The gap between neighbouring values in a stratum, weighted by its share of their spread.

    It is wide if the values fall in a few clusters, but not for a few outlying ones.
    """
    sizes = np.bincount(strata)
    below = np.arange(1, len(strata) + 1) - (np.cumsum(sizes) - sizes)[strata]
    pairs_across = (below * (1 - below / sizes[strata]))[:-1]
    gaps = np.diff(rising)
    spread = pairs_across @ gaps
    return float(pairs_across @ gaps**2 / spread) if spread > 0 else 0.0


def chi_squared(df: int, error: ErrorModel | None = None) -> Null:
    return Continuous(stats.chi2(df), f"asymptotic, chi-squared with {df} df", error=error)


def normal(mean: float = 0.0, variance: float = 1.0, shape: NullShape | None = None) -> Null:
    if variance <= 0:
        return Discrete(np.array([mean]), None, "exact")
    error = None if shape is None else shape.normal_error
    return Continuous(stats.norm(mean, np.sqrt(variance)), "asymptotic, normal", error=error)


def pearson_curve(cumulants: Array, shape: NullShape, step: float, floor: float) -> Null | None:
    """The beta or gamma law with these four cumulants; None unless it is near enough to normal."""
    mean, variance, third, fourth = cumulants
    variance -= step**2 / 12  # Sheppard's correction, since each value stands for a cell.
    if variance <= 0:
        return None
    skew = third / variance**1.5
    excess = fourth / variance**2
    # How much lighter the tails are than those of the gamma law with this skewness.
    lightness = 1.5 * skew**2 - excess
    if abs(skew) > 0.2 or abs(excess) > 0.25 or lightness < -0.02:
        return None
    if lightness < 1e-7:
        law = stats.pearson3(skew, mean, np.sqrt(variance))
    else:
        # The method of moments for a beta law, whose shapes are a and total - a.
        total = 3 * (excess - skew**2 + 2) / lightness
        root = np.sqrt(skew**2 * (total + 2) ** 2 + 16 * (total + 1))
        a = total / 2 * (1 - (total + 2) * skew / root)
        span = np.sqrt(variance) * root / 2
        start = mean - span * a / total
        law = stats.beta(a, total - a, loc=start, scale=span)

    def error(z: float) -> float:
        unmatched = max(-lightness, 0)  # No curve here has heavier tails than the gamma law.
        return shape.curve_error(z) + unmatched * (z**4 + 1) / 48

    description = "Pearson curve with the exact first four moments"
    return Continuous(law, description, step, floor, error)
