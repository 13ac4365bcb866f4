"""What a forecast asks of a model: some survival curves, and their gradients in its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import elementwise

from .._base.aliases import Array
from ._laws import Law

#: Outside this range of the link, survival is within 1e-8 of 1 or of 0 under every law.
LEAST_LINK, MOST_LINK = -19, 19
#: A time that lies farther than this from follow-up, in its log, is 0 or infinite.
_FARTHEST = 50.0
#: The most values of survival, by row and time, that are held at once.
CELLS_AT_ONCE = 2_000_000
_MOST_PANELS = 1_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


@dataclass(frozen=True)
class Covariates:
    """By row: its whitened covariates, its centred offset and its stratum."""

    z: Array
    offset: Array
    strata: Array

    def __len__(self) -> int:
        return len(self.z)

    def take(self, rows: Array | slice) -> Self:
        return type(self)(self.z[rows], self.offset[rows], self.strata[rows])


class Figure(NamedTuple):
    """By curve: a value, and a function that gives its gradient, which is not always wanted.

    The gradient has a column for each parameter. Any further columns are loadings on independent
    errors of variance 1, such as those of sampling a population.
    """

    value: Array
    gradient: Callable[[], Array]

    @classmethod
    def stacked(cls, found: list[tuple[float, Array]]) -> Self:
        """From the value and the gradient of each curve."""
        values, gradients = zip(*found, strict=True)
        return cls(np.array(values), lambda: np.array(gradients))


class CurveModel(ABC):
    """Some curves. Each method takes one time or link for each of them."""

    law: Law
    #: By stratum: the first and the last time seen that is finite and positive.
    follow_up: Array

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, curves: Array) -> Self:
        """Those with these numbers, which may repeat."""

    @abstractmethod
    def link(self, t: Array) -> Figure:
        """The chance of an event by `t` is G(link)."""

    @abstractmethod
    def log_hazard(self, t: Array) -> Figure: ...

    def bends(self) -> Array:
        """The times at which any of the hazards bends or jumps."""
        return np.empty(0)

    def is_steady(self) -> Array:
        """By curve: whether it runs from time 0 with no change of covariates."""
        return np.ones(len(self), bool)

    @property
    def log_span(self) -> tuple[float, float]:
        """The log times between which quantiles and their limits are sought."""
        logs = np.log(self.follow_up)
        return logs.min() - _FARTHEST, logs.max() + _FARTHEST

    def survival(self, t: Array) -> Array:
        return self.law.survival(self.link(t).value)

    def time_at(self, links: Array) -> Array:
        """When each curve reaches its link."""
        last = np.full(len(self), self.follow_up.max())
        sides = np.where(self.link(last).value < links, 1, -1)

        def excess(log_time: Array, some: Array) -> Array:
            reached = self.take(some).link(np.exp(log_time)).value
            return sides[some] * (reached.clip(-1e3, 1e3) - links[some])

        return np.exp(nearest_roots(excess, np.log(last), sides, self.log_span))

    def area(self, tau: float) -> Figure:
        """Under each curve, from time 0 to `tau`."""
        found = []
        for curve in map(self.take, np.arange(len(self))[:, None]):
            times, weights = curve.quadrature(LEAST_LINK, MOST_LINK, tau)
            link = curve.repeated(len(times)).link(times)
            falls = weights * self.law.density(link.value)
            area = float(weights @ self.law.survival(link.value))
            found.append((area, -falls @ link.gradient()))
        return Figure.stacked(found)

    def repeated(self, count: int) -> Self:
        """The first curve, so many times."""
        return self.take(np.zeros(count, int))

    def quadrature(self, least: float, most: float, tau: float) -> tuple[Array, Array]:
        """Times and weights that integrate up to `tau`, for a range of the first curve's link.

        It is Gauss's rule in log time. Across a panel the link and log time rise by at most 1.
        """
        count = int(min(most - least + 2, _MOST_PANELS))
        edges = self.repeated(count).time_at(np.linspace(least, most, count))
        first = np.clip(edges[0], 1e-100 * tau, tau)
        edges = np.r_[edges, self.bends()].clip(first, tau)
        logs = np.union1d(np.log(edges), np.arange(np.log(tau), np.log(first), -1))
        halves = np.diff(logs)[:, None] / 2
        times = np.exp(logs[:-1, None] + halves * (1 + _NODES))
        return np.r_[first / 2, times.ravel()], np.r_[first, (halves * _WEIGHTS * times).ravel()]


def rows_by_stratum(strata: Array) -> dict[int, Array]:
    """The row numbers of each stratum that has any."""
    order = np.argsort(strata, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(strata[order])) + 1)
    return {int(strata[rows[0]]): rows for rows in groups if len(rows)}


def nearest_roots(
    excess: Callable[[Array, Array], Array], starts: Array, sides: Array, span: tuple[float, float]
) -> Array:
    """Where each of several smooth functions first turns positive, from its start towards its side.

    `excess` takes places and the numbers of the functions. A root beyond `span` is infinite.
    """
    inner, outer = starts.copy(), starts.copy()
    stops = np.where(sides > 0, span[1], span[0])
    is_bracketed = np.zeros(len(starts), bool)
    pending, step = np.arange(len(starts)), 0.0
    while len(pending):
        inner[pending] = outer[pending]
        outer[pending] = np.clip(outer[pending] + sides[pending] * step, *span)
        is_bracketed[pending] = excess(outer[pending], pending) >= 0
        pending = pending[~is_bracketed[pending] & (outer[pending] != stops[pending])]
        step = max(2 * step, 0.2)
    roots = np.where(is_bracketed, outer, sides * np.inf)
    which = np.flatnonzero(is_bracketed & (inner != outer))
    if len(which):
        bracket = np.sort([inner[which], outer[which]], axis=0)
        found = elementwise.find_root(excess, bracket, args=(which,), tolerances={"xatol": 1e-8})
        roots[which] = found.x
    return roots
