"""Runs a rank statistic over the linear extensions of one or both sides."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._options import whole_number
from .._typing import Array
from .._work import Work
from ..order._counting import counting_table, scientific
from ..order._draws import Draws, run
from ..order._samplers import Sampler, Source, as_sampler, prepare
from ..order._structure import Structure

#: The most extensions that draws="all" lists.
MAX_ENUMERATED = 10_000_000


@dataclass(frozen=True)
class Side:
    """Scores by rank if there is an order, and otherwise by row."""

    scores: Array
    order: Structure | None = None

    def settled(self) -> Side:
        """Without its order, if that leaves nothing to draw."""
        if self.order is not None and self.order.is_total:
            return Side(self.scores[self.order.first])
        return self


def latent_draws(
    y: Side,
    x: Side,
    statistic: _core.Statistic,
    draws: int | str,
    sampler: str | Sampler,
    work: Work,
) -> Draws:
    """The statistic on draws or on all extensions. Interchangeable rows share a mean score."""
    sampler = as_sampler(sampler)
    sides = y.settled(), x.settled()
    sources: list[Source | None] = [None, None]
    if isinstance(draws, str) and draws == "all":
        count = 1
        for i, side in enumerate(sides):
            if side.order is not None:
                native = _core.enumerator(side.order.native, count)
                sources[i] = Source(native, "enumeration", "every extension once", complete=True)
                count = _listed(side.order, count, work)
    else:
        count = whole_number("draws", draws)
        sources = [
            None if s.order is None else prepare(s.order, sampler, count, work) for s in sides
        ]
    result = run(
        (sources[0], sides[0].scores),
        (sources[1], sides[1].scores),
        statistic,
        count if any(sources) else 1,
        work,
    )
    mean_y, mean_x = (
        mean if side.order is None else side.order.average_over_classes(mean)
        for side, mean in zip(sides, (result.mean_y, result.mean_x), strict=True)
    )
    return replace(result, mean_y=mean_y, mean_x=mean_x)


def _listed(order: Structure, times: int, work: Work) -> int:
    try:
        log_count = counting_table(order, work, 0.1).log_count() + np.log(times)
    except _core.LimitError:
        log_count = np.inf
    if log_count > np.log(MAX_ENUMERATED):
        size = scientific(log_count) if log_count < np.inf else "too many"
        raise _core.LimitError(
            f"draws='all' would list {size} extensions, past the limit of {MAX_ENUMERATED:,}; give "
            "a number of draws"
        )
    return round(np.exp(log_count))
