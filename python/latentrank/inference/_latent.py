"""Runs a rank statistic over the linear extensions of one or both sides."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import _core
from .._base.aliases import Array, DrawCount
from .._base.options import whole_number
from .._base.summary import scientific
from .._base.work import Work
from ..order._counting import counting_table
from ..order._draws import Draws, Scores, run
from ..order._samplers import SamplerOption, Source, prepare, settings_of
from ..order._structure import Structure

#: The most extensions that draws="all" lists.
MAX_ENUMERATED = 10_000_000
#: Up to these sizes, exact mean scores take a few milliseconds.
_MAX_AVERAGED_ROWS = 200
_MAX_AVERAGED_STATES = 20_000


@dataclass(frozen=True)
class Side:
    """Scores by rank if there is an order, and otherwise by row."""

    scores: Array
    order: Structure | None = None

    def settled(self) -> Self:
        """Without its order, if that leaves nothing to draw."""
        if self.order is not None and self.order.is_total:
            return type(self)(self.scores[self.order.first])
        return self

    def exact_means(self) -> Array | None:
        """Each row's score averaged over all the extensions, if their table is tiny."""
        assert self.order is not None
        if len(self.order) > _MAX_AVERAGED_ROWS:
            return None
        try:
            chances = _core.rank_probabilities(self.order.native, _MAX_AVERAGED_STATES, None)
        except _core.LimitError:
            return None
        return self.pooled(chances @ self.scores)

    def pooled(self, means: Array) -> Array:
        """Mean scores by row, made equal among interchangeable rows."""
        return means if self.order is None else self.order.average_over_classes(means)


def latent_draws(
    y: Side,
    x: Side,
    statistic: _core.Statistic,
    draws: DrawCount,
    sampler: SamplerOption,
    work: Work,
) -> Draws:
    """The statistic on draws, or on all extensions."""
    settings_of(sampler)  # A wrong name is refused even if nothing is drawn.
    y, x = y.settled(), x.settled()
    if isinstance(draws, str) and draws == "all":
        y_source, count = _enumerator(y.order, 1, work)
        x_source, count = _enumerator(x.order, count, work)
    else:
        count = whole_number("draws", draws)
        y_source = None if y.order is None else prepare(y.order, sampler, count, work)
        x_source = None if x.order is None else prepare(x.order, sampler, count, work)
    if y_source is None and x_source is None:
        count = 1
    drawn = run(Scores(y.scores, y_source), Scores(x.scores, x_source), statistic, count, work)
    return replace(drawn, mean_y=y.pooled(drawn.mean_y), mean_x=x.pooled(drawn.mean_x))


def _enumerator(order: Structure | None, repeats: int, work: Work) -> tuple[Source | None, int]:
    """A source that gives each extension `repeats` times, and the draws that this takes."""
    if order is None:
        return None, repeats
    try:
        log_count = counting_table(order, work, 0.1).log_count() + np.log(repeats)
    except _core.LimitError:
        log_count = np.inf
    if log_count > np.log(MAX_ENUMERATED):
        size = scientific(log_count) if log_count < np.inf else "too many"
        raise _core.LimitError(
            f"draws='all' would list {size} extensions, past the limit of {MAX_ENUMERATED:,}; "
            "give a number of draws"
        )
    native = _core.enumerator(order.native, repeats)
    source = Source(native, "enumeration", "every extension once", complete=True)
    return source, round(np.exp(log_count))
