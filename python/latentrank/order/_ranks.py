"""Summaries over all linear extensions: exact where the parts' tables allow, or else drawn."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .. import _core
from .._base.aliases import Array
from .._base.options import whole_number
from .._base.work import Work
from ._counting import MAX_UPSETS
from ._diagnostics import Diagnostics, diagnose
from ._draws import Draws, Scores, run
from ._samplers import SamplerOption, prepare, settings_of
from ._shares import Shares, mean_ranks, whole_shares
from ._split import Split
from ._structure import Order, Structure, as_structure

#: The most elements for a table with a row and a column for each.
MAX_TABULATED = 5_000
#: The same where every pair of elements is compared in every draw, or at every rank.
MAX_COMPARED = 2_000


def draw_ranks(
    order: Order, draws: int, sampler: SamplerOption, work: Work
) -> tuple[Draws, Diagnostics]:
    """Draws with their ranks.

    Chains are monitored by the rank of their slowest element, and other draws by the sum of ranks
    times a rough expected rank.
    """
    source = prepare(order, sampler, draws, work)
    n = len(order)
    if isinstance(order, Structure):
        below, above = order.below_and_above()
        guide = below - above + np.linspace(0, 1, n)
    else:
        guide = order.places
    ranks = Scores(np.arange(1.0, n + 1), source)
    drawn = run(ranks, Scores(guide), _core.linear_statistic(n), draws, work, keep_ranks=True)
    monitored = drawn.values[:, 0]
    if drawn.mixing:
        monitored = drawn.ranks[:, drawn.mixing[0].slowest].astype(float)
    return drawn, diagnose(drawn, monitored).diagnostics


class Average(NamedTuple):
    """Means over the linear extensions."""

    values: Array
    #: The effective number of draws behind them; infinite if they are exact.
    ess: float
    #: Their Monte Carlo errors. Those of shares follow from the values, and are left out.
    errors: Array | None = None

    def attrs(self) -> dict[str, Any]:
        """How they were got, and their largest error."""
        if self.errors is None:
            variance = np.max(self.values * (1 - self.values), initial=0)
            mcse = float(np.sqrt(variance / self.ess))
        else:
            mcse = float(self.errors.max())
        method = "exact" if self.ess == np.inf else f"Monte Carlo, error up to {mcse:.2g}"
        return {"method": method, "mcse": mcse, "ess": self.ess}


class Averager:
    """Finds an average within each part of an order, and puts the parts together."""

    def __init__(self, draws: int, sampler: SamplerOption, work: Work) -> None:
        self._draws = whole_number("draws", draws)
        self._sampler = sampler
        self._name = settings_of(sampler).name
        self._work = work

    def rank_probabilities(self, order: Order) -> Average:
        _check_size(order, MAX_TABULATED, "this table")
        split = self._split(order)
        ranks = [self._part_ranks(shape) for shape in split.shapes]
        shares = [Shares(each.values) for each in ranks]
        return Average(whole_shares(split, shares, False, self._work), _least_ess(ranks))

    def precedence_proportions(self, order: Order) -> Average:
        _check_size(order, MAX_TABULATED, "this table")
        split = self._split(order)
        within = [self._part_precedence(shape) for shape in split.shapes]
        if split.is_whole:
            return within[0]
        ranks = [self._part_ranks(shape) for shape in split.shapes]
        shares = [Shares(a.values, b.values) for a, b in zip(ranks, within, strict=True)]
        return Average(whole_shares(split, shares, True, self._work), _least_ess(ranks + within))

    def expected_ranks(self, order: Order) -> Average:
        split = self._split(order)
        parts = [self._part_means(shape) for shape in split.shapes]
        within = [np.array([part.values, part.errors]) for part in parts]
        means, errors = mean_ranks(split, within)
        return Average(means, _least_ess(parts), errors)

    def crf_ranks(self, order: Structure) -> tuple[Array, bool]:
        """Ranks by Patil and Taillie's (2004) operator, and whether every step was exact.

        One element goes below another if its rank is stochastically smaller. That extends the
        order, and is repeated until only ties are left.
        """
        exact = True
        while not order.is_weak:
            _check_size(order, MAX_COMPARED, "ranking by cumulative rank frequency")
            found = self.rank_probabilities(order)
            exact &= found.ess == np.inf
            survival = 1 - found.values.cumsum(axis=1)
            no_higher = np.array([(row <= survival + 1e-12).all(axis=1) for row in survival])
            known = order.precedes()
            closure = (no_higher & ~no_higher.T) | known
            if np.array_equal(closure, known):  # A fixed point: settle the rest by expected rank.
                expected = survival.sum(axis=1).round(9)
                return stats.rankdata(expected), exact
            order = Structure.from_closure(np.arange(len(order)), closure)
        return stats.rankdata(order.first), exact

    def _split(self, order: Order) -> Split:
        """The split, unless a sampler is named that is to run on the whole order."""
        if self._name in ("auto", "exact"):
            return Split.of(order)
        return Split.whole(as_structure(order))

    def _exact_table(self, part: Structure, kernel: Callable[..., Array]) -> Average | None:
        """The kernel's table for one part, or None if draws are to be used."""
        limit = min(MAX_UPSETS, 1e8 / len(part))
        if self._name == "exact":
            _check_size(part, MAX_TABULATED, "the exact table of a part that does not split")
        elif self._name == "auto" and len(part) <= MAX_TABULATED:
            limit /= 2
        else:
            return None
        with suppress(_core.LimitError), self._work.bar("counting") as progress:
            return Average(kernel(part.native, limit, progress), np.inf)
        if self._name == "auto":
            return None
        raise _core.LimitError(
            f"the exact table is past the limit of {limit:,.0f} states; use sampler='auto'"
        )

    def _drawn(self, part: Structure) -> tuple[Array, Array, float]:
        """A row of ranks for each element, the weight of each draw, and their effective size."""
        drawn, diagnostics = draw_ranks(part, self._draws, self._sampler, self._work)
        return drawn.ranks.T, drawn.layout.shares(self._draws), diagnostics.ess

    def _part_ranks(self, part: Structure) -> Average:
        if exact := self._exact_table(part, _core.rank_probabilities):
            return exact
        ranks, weights, ess = self._drawn(part)
        tallies = np.array([np.bincount(own - 1, weights, len(part)) for own in ranks])
        # Interchangeable elements have the same law, so their estimates are pooled.
        return Average(np.apply_along_axis(part.average_over_classes, 0, tallies), ess)

    def _part_precedence(self, part: Structure) -> Average:
        _check_size(part, MAX_COMPARED, "comparing all pairs in an order that is not split")
        if exact := self._exact_table(part, _core.precedence_proportions):
            return exact
        ranks, weights, ess = self._drawn(part)
        tallies = [weights @ (own[:, None] < ranks.T) for own in ranks]
        return Average(np.array(tallies), ess)

    def _part_means(self, part: Structure) -> Average:
        if exact := self._exact_table(part, _core.rank_probabilities):
            means = exact.values @ np.arange(1.0, len(part) + 1)
            return Average(means, np.inf, np.zeros(len(part)))
        ranks, weights, ess = self._drawn(part)
        means = part.average_over_classes(np.array([weights @ own for own in ranks]))
        variances = [weights @ (own - mean) ** 2 for own, mean in zip(ranks, means, strict=True)]
        return Average(means, ess, np.sqrt(np.array(variances) / ess))


def _check_size(order: Order, limit: int, what: str) -> None:
    if len(order) > limit:
        raise _core.LimitError(
            f"{what} is limited to {limit:,} elements; use expected_ranks() or sample()"
        )


def _least_ess(found: list[Average]) -> float:
    return min((each.ess for each in found), default=np.inf)
