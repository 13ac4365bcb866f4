"""The sign, signed-rank and rank-sum statistics, each as a count of contrasts above a shift.

The contrasts are the differences themselves, their averages two at a time (Walsh averages), or the
differences between a row of each group. A contrast that equals the shift may lie on either side.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._base.aliases import Array
from .._base.decimals import as_decimals, noise_of_terms, tied_within
from .._base.labels import level_codes
from .._base.numbers import finite_numbers, time_unit
from .._base.precision import widened
from .._base.rows import refuse_rows
from ..formula import _predictor
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference.nulls._counts import RandomCount

#: Past this, the half between two whole numbers cannot be told from rounding.
_LARGEST_AVERAGED = 1e14
#: The size of a sample of sums, and how far within it each pivot lies from the wanted place.
_SAMPLE = 40_000
_MARGIN = 300


@dataclass(frozen=True, eq=False)
class PairedProblem:
    data: ModelData
    #: By row: the response, and the column paired with it, or zeros.
    after: Array
    before: Array
    #: Whether they are only the places of ordered labels, so that differences have no size.
    ordinal: bool

    @classmethod
    def of(cls, data: ModelData, model: str) -> Self:
        response = data.response
        assert isinstance(response, Exact)
        problem = f"{response.name!r} is infinite"
        refuse_rows(response.index, np.isinf(response.values), problem, "correct or remove them")
        if not data.design.terms:
            return cls(data, response.decimals(), np.zeros(len(data)), bool(response.ordinal))
        paired = _predictor.single_column(data, model).values
        if not response.ordinal:
            if not time_unit(paired).startswith(response.unit):
                raise ValueError(
                    f"{response.name!r} holds {response.unit} "
                    f"and {paired.name!r} holds {time_unit(paired)}; "
                    "convert them to one kind"
                )
            return cls(data, response.values, finite_numbers(paired), False)
        if response.labels is None or getattr(paired.dtype, "ordered", False) is False:
            raise ValueError(
                f"{response.name!r} can be ranked but not subtracted from; "
                "give both columns as numbers of ordinary size, or as the same ordered categories"
            )
        return cls(data, response.values, level_codes(paired, response.labels) * 1.0, True)

    def deviations(self, mu: float) -> tuple[Array, Array]:
        """By individual: its difference less `mu`, and the most that rounding may have moved that.

        Sizes that are equal but for rounding tie.
        """
        deviations = self.after - self.before - mu
        response = self.data.response
        assert isinstance(response, Exact)
        own_noise = np.maximum(response.noise(self.after), response.noise(self.before))
        noise = np.maximum(own_noise, noise_of_terms(np.array(mu)))
        sizes = tied_within(np.r_[0, np.abs(deviations)], np.r_[0, noise])[1:]
        rows = self.data.repeats()
        return (np.sign(deviations) * sizes)[rows], noise[rows]

    def differences(self, mu: float, *, sizes_matter: bool) -> Array:
        """The deviations from a user's `mu`, sorted. Labels tell only which of a pair is higher."""
        if self.ordinal and (sizes_matter or mu != 0 or not self.data.design.terms):
            raise ValueError(
                f"{self.data.response.name!r} has ordered labels or huge whole numbers, whose "
                "differences have no size; give numbers of ordinary size, "
                "or compare pairs of labels by FuzzySignTest with mu=0"
            )
        if not math.isfinite(mu):
            raise ValueError(f"mu must be a finite number, not {mu!r}")
        (decimal,) = as_decimals(widened(np.array([mu])))
        deviations, _ = self.deviations(decimal)
        return np.sort(deviations)


class Standing(NamedTuple):
    """How the contrasts lie about one shift."""

    #: How many are certainly above it, and how many of those tied with it might be.
    above: int
    tied: RandomCount
    #: How far the shift could move, and those ties still be put down to rounding.
    reach: float


class Contrasts(ABC):
    #: What the shift is, in words.
    parameter: str
    #: The number above the true shift.
    null: RandomCount

    @abstractmethod
    def ranked(self, rank: int) -> float:
        """The contrast of this rank, from 1 for the least."""

    @abstractmethod
    def about(self, shift: float) -> Standing:
        """What the test of this shift sees."""


class Signs(Contrasts):
    parameter = "the median"

    def __init__(self, data: ModelData) -> None:
        self._problem, self._differences = _read_pairs(data, "FuzzySignTest")
        self.null = RandomCount(signs=len(self._differences))

    def ranked(self, rank: int) -> float:
        return float(self._differences[rank - 1])

    def about(self, shift: float) -> Standing:
        deviations, noise = self._problem.deviations(shift)
        is_zero = deviations == 0
        tied = RandomCount(signs=int(is_zero.sum()))
        return Standing(int((deviations > 0).sum()), tied, noise[is_zero].max(initial=0))


class WalshAverages(Contrasts):
    parameter = "the centre of symmetry"

    def __init__(self, data: ModelData) -> None:
        self._problem, differences = _read_pairs(data, "FuzzySignedRankTest")
        size = np.abs(differences).max()
        if size > _LARGEST_AVERAGED and 0 < np.ptp(differences) < 1e-9 * size:
            raise ValueError(
                f"{data.response.name!r} is so large that its averages would be rounded; "
                "subtract its least value first"
            )
        self._halves = differences / 2
        self.null = RandomCount(signed_ranks=len(differences))

    def ranked(self, rank: int) -> float:
        return ranked_sum(self._halves, self._halves, np.arange(len(self._halves)), rank)

    def about(self, shift: float) -> Standing:
        return self.about_zero(*self._problem.deviations(shift))

    @staticmethod
    def about_zero(deviations: Array, noise: Array) -> Standing:
        is_zero = deviations == 0
        zeros = int(is_zero.sum())
        positives = int((deviations > 0).sum())
        signed = deviations[~is_zero]
        across = _compared(np.abs(signed), signed > 0, noise[~is_zero])
        # A positive averages above the shift with itself, any positive, any zero, and any negative
        # of smaller size.
        above = positives * (positives + 1) // 2 + positives * zeros + across.above
        tied = RandomCount(signed_ranks=zeros, shuffles=across.tied.shuffles)
        # The sizes on the two sides part twice as fast as the shift moves.
        reach = noise[is_zero].max(initial=across.reach / 2)
        return Standing(above, tied, reach)


class GroupDifferences(Contrasts):
    """A value of the second group less one of the first."""

    def __init__(self, data: ModelData) -> None:
        response = _plain_response(data)
        values = response.decimals()
        noise = response.noise(values)
        groups = _predictor.grouping(data, "PosetWilcoxon")
        rows = data.repeats()
        self._values = values[rows]
        self._noise = noise[rows]
        self._in_second = groups.codes[rows] == 1

        terms = np.sort(-self._values[~self._in_second]), np.sort(self._values[self._in_second])
        self._fewer, self._more = sorted(terms, key=len)
        self.null = RandomCount(shuffles=np.array([[len(self._fewer), len(self._more)]]))
        first, second = groups.labels
        self.parameter = f"the shift of {second} from {first}"

    def ranked(self, rank: int) -> float:
        return ranked_sum(self._fewer, self._more, np.zeros(len(self._fewer), int), rank)

    def about(self, shift: float) -> Standing:
        shifted = self._values - shift * self._in_second
        noise = np.maximum(self._noise, noise_of_terms(np.array(shift)))
        return _compared(tied_within(shifted, noise), self._in_second, noise)


def _compared(values: Array, in_second: Array, noise: Array) -> Standing:
    """Of the pairs of a row from each side, those in which the second is larger, and the ties."""
    distinct, which = np.unique(values, return_inverse=True)
    firsts = np.bincount(which[~in_second], minlength=len(distinct))
    seconds = np.bincount(which[in_second], minlength=len(distinct))
    firsts_below = np.cumsum(firsts) - firsts
    is_shared = (firsts > 0) & (seconds > 0)
    tied = RandomCount(shuffles=np.column_stack([firsts, seconds])[is_shared])
    return Standing(int(seconds @ firsts_below), tied, noise[is_shared[which]].max(initial=0))


def _read_pairs(data: ModelData, model: str) -> tuple[PairedProblem, Array]:
    """The problem, and each individual's difference, sorted."""
    _plain_response(data)
    problem = PairedProblem.of(data, model)
    return problem, np.sort((problem.after - problem.before)[data.repeats()])


def _plain_response(data: ModelData) -> Exact:
    """The response, if a shift of it has a meaning."""
    response = data.response
    if not isinstance(response, Exact):
        raise ValueError(
            f"fuzzy_conf_int() needs a plain column, since {response.name} is only partly ordered; "
            "for the size of an effect use RankLikelihoodLM, "
            "or on censored times IntervalCensoredAFT"
        )
    if response.ordinal:
        raise ValueError(
            f"{response.name!r} can be ranked but not shifted, so it has no fuzzy_conf_int(); "
            "give it as numbers of ordinary size"
        )
    if len(data.strata.labels) > 1:
        raise ValueError(
            "fuzzy_conf_int() cannot honour strata(); fit each stratum with subset=, "
            "or remove the term"
        )
    refuse_rows(
        response.index,
        np.abs(response.values) > 1e300,
        f"{response.name!r} is infinite, or too large to shift,",
        "put a number beyond all the others in its place",
    )
    return response


def ranked_sum(rows: Array, columns: Array, first: Array, rank: int) -> float:
    """The `rank`-th least, from 1, of ``rows[i] + columns[j]`` over all j from ``first[i]`` on.

    The sums are never listed, so the memory is linear in the rows. Both arrays are sorted, so the
    candidates in a row are always one run of columns. Two pivots from a sample of the candidates
    bracket the wanted one, and each round leaves a few hundredths of them.
    """
    start = first
    stop = np.full(len(rows), len(columns))
    floor, ceiling = -np.inf, np.inf  # The wanted sum is above the one, and at most the other.
    while np.nextafter(floor, np.inf) < ceiling:
        candidates = int((stop - start).sum())
        sample = _sample(rows, columns, start, stop)
        if len(sample) == candidates:
            return float(sample[rank - 1])

        place = rank * len(sample) // candidates
        low = sample[max(place - _MARGIN, 0)]
        high = sample[min(place + _MARGIN, len(sample) - 1)]
        # Cutting just below the high pivot drops it with all its ties, so the search ends.
        for pivot in (low, np.nextafter(high, -np.inf)):
            edge = _first_above(rows, columns, start, stop, pivot)
            up_to_pivot = int((edge - start).sum())
            if rank <= up_to_pivot:
                stop, ceiling = edge, min(ceiling, pivot)
            else:
                start, floor = edge, max(floor, pivot)
                rank -= up_to_pivot
    return float(ceiling)


def _sample(rows: Array, columns: Array, start: Array, stop: Array) -> Array:
    """Some candidates, or all if they are few, sorted. The choice affects only the time taken."""
    ends = np.cumsum(stop - start)
    if ends[-1] <= _SAMPLE:
        places = np.arange(ends[-1])
    else:
        places = np.sort(np.random.default_rng(0).integers(ends[-1], size=_SAMPLE))
    row = np.searchsorted(ends, places, "right")
    column = stop[row] - (ends[row] - places)
    return np.sort(rows[row] + columns[column])


def _first_above(rows: Array, columns: Array, start: Array, stop: Array, pivot: float) -> Array:
    """By row: the first candidate column whose sum is above `pivot`, or else `stop`.

    It bisects on the sums themselves, since ``pivot - rows`` may round the other way.
    """
    low, high = start.copy(), stop.copy()
    open_rows = np.flatnonzero(low < high)
    while len(open_rows):
        middle = (low[open_rows] + high[open_rows]) // 2
        is_above = rows[open_rows] + columns[middle] > pivot
        high[open_rows[is_above]] = middle[is_above]
        low[open_rows[~is_above]] = middle[~is_above] + 1
        open_rows = open_rows[low[open_rows] < high[open_rows]]
    return low
