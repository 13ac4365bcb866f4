"""The problem of the joint distribution of two times, and its solution."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._base.aliases import Array, Convention
from ..._base.options import check_cells
from ..._base.storage import Stored
from ..._base.warnings import DataWarning, warn
from ..._base.work import Work
from ..._core import LimitError
from ...formula._data import ModelData
from ...formula.terms._variables import Exact, Timed
from ...inference._results import Fit
from ...likelihood._maximise import Stopping
from ...order._keys import Keys
from ..boxes._boxes import BoxSample, Spans, refuse_infinite
from ..boxes._mixture import Mixture, fit_mixture, mixture_remarks
from ..boxes._other_maxima import blocks

#: Finding the maximal intersections takes time in proportion to the square of this.
MAX_PAIRS = 50_000
#: A side is thin if fewer ends of rows lie on it: for an exact time, and for an interval, which on
#: a grid counts its neighbours' ends too. A box is a line if its other side has so many times more.
#: Ten rows give a share along their line a standard error of 0.16, and a strip twenty ends.
_FEW_ON_A_LINE, _FEW_ON_A_STRIP, _ELONGATION = 10, 20, 20
#: The share of rows on such lines from which the fit warns. They can misplace that much mass,
#: about the bias of 0.04 to 0.07 that benchmarks/pairs_and_causes.py finds in right-censored pairs.
_MANY_LINES = 0.05


@dataclass(frozen=True, eq=False)
class PairProblem(Stored):
    data: ModelData
    #: For the first time, which is the response, and for the second.
    names: tuple[str, str]
    keys: tuple[Keys, Keys]
    sample: BoxSample

    @classmethod
    def of(cls, data: ModelData) -> Self:
        first, second = data.response, _second_time(data)
        assert isinstance(first, Timed)
        if isinstance(first, Exact) and first.ordinal:
            raise _not_a_time(first.name)
        x, y = first.keys(), second.keys()
        refuse_infinite(first, x)
        refuse_infinite(second, y)
        sample = BoxSample.of(np.c_[x.low, x.high, y.low, y.high], data.row_weights())
        if (count := len(sample.boxes)) > MAX_PAIRS:
            raise LimitError(
                f"the data have {count:,} distinct pairs, past the limit of {MAX_PAIRS:,}; "
                "round the left ends down and the right ends up to a coarser grid"
            )
        return cls(data, (first.name, second.name), (x, y), sample)

    def spans(self, regions: Array) -> tuple[Spans, Spans]:
        """The regions as each axis sees them."""
        return Spans.along(self.keys[0], regions, 0), Spans.along(self.keys[1], regions, 1)


def _second_time(data: ModelData) -> Timed:
    if isinstance(data.predictor, Timed):
        return data.predictor
    factors = data.design.factors
    if len(factors) != 1 or factors[0].is_block:
        raise ValueError(
            "BivariateNPMLE needs one time on each side, as in 'Interval(a, b) ~ Interval(c, d)'; "
            "fit groups one by one with subset="
        )
    if factors[0].categorical:
        raise _not_a_time(factors[0].name)
    return Exact.of(factors[0].values)


def _not_a_time(name: str) -> ValueError:
    return ValueError(
        f"{name!r} holds labels, but BivariateNPMLE needs two times; convert it to numbers or "
        "dates, or use NPMLE for a curve in each group"
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class PairFit(Fit):
    problem: PairProblem
    mixture: Mixture
    tolerance: float

    def cdf(self, s: Array, t: Array, convention: Convention) -> Array:
        """By first time and second: the mass at or before both."""
        check_cells("the distribution function", len(s) * len(t), "ask for fewer times")
        if convention == "undefined":
            lower, upper = self.cdf(s, t, "right"), self.cdf(s, t, "left")
            return np.where(upper - lower < 1e-14, lower, np.nan)
        regions, mass = self.mixture.regions, self.mixture.mass
        values = np.zeros((len(s), len(t)))
        for part in blocks(len(mass), len(s) + len(t)):
            x, y = self.problem.spans(regions[part])
            values += (x.shares(s, convention) * mass[part]) @ y.shares(t, convention).T
        return values.clip(max=1)

    def bounds(self, s: Array, t: Array, work: Work) -> Array:
        """In two rows: the least and the most of that, over all maxima and places of their mass."""
        bounds = np.array([self.cdf(s, t, "right").ravel(), self.cdf(s, t, "left").ravel()])

        def shares(regions: Array, part: slice, convention: Convention) -> Array:
            x, y = self.problem.spans(regions)
            first, second = np.divmod(np.arange(*part.indices(len(s) * len(t))), len(t))
            return x.shares(s[first], convention) * y.shares(t[second], convention)

        return self.mixture.widened(bounds, shares, work)


def fit_pairs(problem: PairProblem, stopping: Stopping, work: Work) -> PairFit:
    mixture = fit_mixture(problem.sample, stopping, work)
    notes = _line_remarks(problem)
    remedy = "cdf_bounds(), marginals() and kendall_tau()"
    notes += mixture_remarks(mixture, "the estimate", problem.data.size, stopping.tolerance, remedy)
    if len(mixture.mass) == 1:
        notes.append("All the mass lies in one region, since all rows overlap.")
    return PairFit(
        data=problem.data,
        notes=tuple(notes),
        problem=problem,
        mixture=mixture,
        tolerance=stopping.tolerance,
    )


def _line_remarks(problem: PairProblem) -> list[str]:
    """A row with one exact or nearly exact time is a line. Only rows on it can place its mass."""
    counts = problem.data.frequencies()
    sides = [(keys, _ends_within(keys, counts)) for keys in problem.keys]
    lonely = np.zeros(len(counts), bool)
    for (own, across), (other, along) in (sides, sides[::-1]):
        lonely |= own.is_exact & ~other.is_exact & (across < _FEW_ON_A_LINE)
        is_thin = ~own.is_exact & ~own.is_open & (across < _FEW_ON_A_STRIP)
        lonely |= is_thin & ~other.is_exact & (along > _ELONGATION * across)
    if not lonely.any():
        return []
    share = counts[lonely].sum() / counts.sum()
    opening = f"{share:.1%} of the pairs have a censored time beside a precise one that few share"
    if share < _MANY_LINES:
        return [f"{opening}. The estimate may misplace that much of the mass."]
    message = (
        f"{opening}. The NPMLE is then inconsistent, or nearly so: its bias can pass its sampling "
        "error, and its bounds do not allow for that; widen the precise times to a grid whose "
        "step h holds a few dozen events, as Interval(h * np.ceil(t / h) - h, h * np.ceil(t / h))"
    )
    return [warn(message, DataWarning)]


def _ends_within(keys: Keys, counts: Array) -> Array:
    """By row: the ends of rows that lie in its range or at its ends. On a grid they are many."""
    left, right = keys.low // 2, (keys.high + 1) // 2
    has_right = ~keys.is_exact & ~keys.is_open
    totals = np.r_[0, np.cumsum(np.bincount(np.r_[left, right], np.r_[counts, counts * has_right]))]
    return totals[right + 1] - totals[left]
