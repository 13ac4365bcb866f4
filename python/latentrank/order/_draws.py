"""Runs samplers, and gives the Monte Carlo error of any mean over their draws."""

from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from scipy import special

from .. import _core
from .._base.aliases import Array
from .._base.options import check_cells
from .._base.storage import Stored
from .._base.work import Work
from ._chains import Mixing, effective_size, worst_mixing
from ._samplers import Source


@dataclass(frozen=True)
class Layout(Stored):
    """How draws depend on one another: enough to give the error of any mean over them."""

    #: Normalised, or None if equal.
    weights: Array | None = None
    #: Draw d belongs to chain d % chains; 0 for independent draws.
    chains: int = 0
    #: Whether the draws list every possibility.
    complete: bool = False
    #: The effective size of the weighted draws from which these were resampled.
    source_size: float = np.inf

    def shares(self, draws: int) -> Array:
        """The weight of each draw, equal or not."""
        return np.full(draws, 1 / draws) if self.weights is None else self.weights

    def mean(self, values: Array) -> float:
        return float(values.mean() if self.weights is None else values @ self.weights)

    def by_chain(self, values: Array) -> Array:
        """One row a chain. A last, incomplete round is left out."""
        chains = min(max(self.chains, 1), len(values))
        rounds = len(values) // chains
        return values[: rounds * chains].reshape(rounds, chains).T

    def effective_size(self, values: Array) -> float:
        if self.complete:
            return np.inf
        if self.weights is not None:
            return float(1 / (self.weights @ self.weights))
        if self.chains:
            return effective_size(self.by_chain(values))
        if self.source_size < np.inf:
            return 1 / (1 / len(values) + 1 / self.source_size)
        return float(len(values))

    def error(self, values: Array) -> float:
        """The Monte Carlo standard error of the mean of `values`."""
        if self.complete:
            return 0.0
        if len(values) < 2:
            return np.nan
        if self.weights is not None:
            return float(np.linalg.norm(self.weights * (values - self.mean(values))))
        return float(values.std(ddof=1) / np.sqrt(self.effective_size(values)))


@dataclass(frozen=True)
class Draws:
    """What a run of samplers gave. Arrays by draw have one row a draw."""

    #: By draw: the statistic.
    values: Array
    layout: Layout
    #: The name and the description of each sampler.
    sources: tuple[tuple[str, str], ...]
    #: By draw: the ranks, from 1, if they were asked for.
    ranks: Array = field(default_factory=lambda: np.empty(0))
    log_weights: Array | None = None
    #: By row of the data: the scores of each side, averaged over the draws.
    mean_y: Array = field(default_factory=lambda: np.empty(0))
    mean_x: Array = field(default_factory=lambda: np.empty(0))
    burn_in: Literal["none", "bracketed", "coupled", "failed"] = "none"
    burn_in_sweeps: int = 0
    #: For each side that chains drew, y first: how its worst element mixed.
    mixing: tuple[Mixing, ...] = ()
    #: A sampler's own reason to distrust its draws.
    doubt: str = ""

    @classmethod
    def listing(cls, values: Array, chances: Array) -> Self:
        """Every possible value of a statistic, with its exact chance."""
        layout = Layout(chances / chances.sum(), complete=True)
        return cls(values[:, None], layout, (("enumeration", "the exact law"),))


class Scores(NamedTuple):
    """One side of a statistic: scores by rank if a source draws the ranks, otherwise by row."""

    values: Array
    source: Source | None = None


def raw_draws(
    y: Scores,
    x: Scores,
    statistic: _core.Statistic | None,
    draws: int,
    work: Work,
    label: str = "",
    keep_ranks: bool = False,
) -> dict[str, Any]:
    """The core's own output, even if every draw is a dead end. A `label` shows progress."""
    y_sampler, x_sampler = (side.source.native if side.source else None for side in (y, x))
    sides = y_sampler, y.values, x_sampler, x.values
    seed, threads = work.seed(), work.threads
    with work.bar(label, draws) if label else nullcontext() as progress:
        return _core.run_draws(*sides, statistic, keep_ranks, draws, seed, threads, progress)


def run(
    y: Scores,
    x: Scores,
    statistic: _core.Statistic | None,
    draws: int,
    work: Work,
    *,
    keep_ranks: bool = False,
    label: str = "draws",
) -> Draws:
    """Evaluates `statistic` on each draw of the two sides."""
    sources = [side.source for side in (y, x) if side.source is not None]
    if keep_ranks:
        check_cells("the ranks", draws * len(y.values), "take fewer draws")
    raw = raw_draws(y, x, statistic, draws, work, label, keep_ranks)

    kept: Array | slice = slice(None)
    if raw["chains"]:  # Each stream's draws come together. Let all their chains take turns.
        by_stream = np.arange(len(raw["values"])).reshape(raw["streams"], -1, raw["chains"])
        kept = by_stream.transpose(1, 0, 2).ravel()[:draws]
    complete = all(source.complete for source in sources)
    chains = raw["chains"] * raw["streams"]
    layout = Layout(chains=chains, complete=complete)

    log_weights = None
    if any(source.weighted for source in sources):
        log_weights = raw["log_weights"][kept]
        if np.isinf(log_weights).all():
            raise ValueError(
                f"all {len(log_weights):,} draws were dead ends; "
                "take more draws or leave the choice to 'auto'"
            )
        weights = special.softmax(log_weights)
        layout = Layout(weights)
        if any(source.resample for source in sources):
            kept = work.rng.choice(draws, draws, p=weights)
            log_weights = None
            layout = Layout(source_size=layout.effective_size(weights))

    rounds = len(raw["values"]) // max(chains, 1)
    by_side = [worst_mixing(raw[side], chains, rounds) for side in ("mixing_y", "mixing_x")]
    described = tuple(dict.fromkeys((source.name, source.description) for source in sources))
    return Draws(
        values=raw["values"][kept],
        ranks=raw["ranks"][kept],
        log_weights=log_weights,
        mean_y=raw["mean_y"],
        mean_x=raw["mean_x"],
        layout=layout,
        sources=described or (("enumeration", "the order is fully known"),),
        burn_in=raw["burn_in"],
        burn_in_sweeps=raw["burn_in_sweeps"],
        mixing=tuple(found for found in by_side if found),
        doubt=max((source.doubt for source in sources), default=""),
    )
