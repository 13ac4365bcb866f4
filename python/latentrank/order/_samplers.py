"""The samplers of linear extensions, by name, and the choice that "auto" makes."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import special

from .. import _core
from .._base.options import choice, whole_number
from .._base.storage import Stored
from .._base.work import Work
from ._counting import counting_table, is_tall, state_limit
from ._split import Split
from ._structure import Order, Structure, as_structure

SamplerName: TypeAlias = Literal[
    "auto",
    "exact",
    "perfect",
    "gibbs",
    "importance",
    "karzanov-khachiyan",
    "rank-gibbs",
    "huber",
    "marked",
]
Sweep: TypeAlias = Literal["systematic", "random", "permutation"]

_OPTIONS: dict[SamplerName, tuple[str, ...]] = {
    "auto": (),
    "exact": (),
    "perfect": (),
    "gibbs": ("steps", "sweep", "exchangeable"),
    "importance": ("lookahead", "resample"),
    "karzanov-khachiyan": ("steps", "exchangeable"),
    "rank-gibbs": ("steps", "exchangeable"),
    "huber": (),
    "marked": ("decay", "resample"),
}
#: The most elementary steps in one block of coupling from the past: a few seconds.
_MAX_PERFECT_WORK = 2e9
#: With fewer draws than this, chains are too short to check, so "auto" avoids them.
_FEWEST_CHAIN_DRAWS = 800
#: The chance of a needless doubt on each side of a pilot run, shared among the elements.
_FALSE_ALARM = 1e-4


@dataclass(frozen=True)
class Settings:
    """A sampler's name and checked options. None leaves the choice to the sampler."""

    name: SamplerName
    steps: int | None = None
    sweep: Sweep | None = None
    exchangeable: bool = False
    lookahead: int = 0
    resample: bool = False
    decay: float = 0.7


class Sampler(Stored):
    """A sampler of linear extensions with options, for any ``sampler=``.

    A name alone, such as ``sampler="gibbs"``, stands for ``Sampler("gibbs")``.

    Parameters
    ----------
    name : str
        ``"auto"``
            Splits the order into parallel and series parts. Chains, ties and parts with a small
            table are drawn exactly, and the rest by "gibbs", or by "perfect" for few draws.
        ``"exact"``
            Independent draws from the counting table of each part.
        ``"perfect"``
            Independent draws by coupling from the past on the Gibbs chain (Huber 2014).
        ``"gibbs"``
            Gibbs chains on the order polytope, with a checked burn-in.
        ``"importance"``
            Weighted draws by randomised topological sort (Mondal and Hinrichs 2016).
        ``"karzanov-khachiyan"``
            The walk by adjacent swaps (Karzanov and Khachiyan 1991).
        ``"rank-gibbs"``
            Gibbs on the ranks (Mondal and Hinrichs 2016).
        ``"huber"``
            Independent draws by the bounding chain of Huber (2006).
        ``"marked"``
            Weighted draws of an interval order by marked configurations (Vandal 1998).
    **options
        ``steps``
            For a chain: swaps or sweeps between draws.
        ``sweep``
            For "gibbs": Cao's (2009) "systematic", "random" or "permutation" order of updates.
        ``exchangeable``
            For a chain: run back from an exact draw, then forward once for each draw
            (Besag and Clifford 1989).
        ``lookahead``
            For "importance": the number of steps to look ahead, by default 0.
        ``resample``
            For a weighted sampler: resample the draws by weight, and so drop the weights.
        ``decay``
            For "marked": each antichain added to a minimal cover scales its chance by this.

    Examples
    --------
    >>> poset = lr.Poset.from_relations([("a", "b")], elements="abc")
    >>> sample = poset.sample(500, sampler=lr.Sampler("importance", lookahead=2), rng=1)
    >>> sample.ranks.shape, sample.log_weights.shape
    ((500, 3), (500,))
    """

    def __init__(self, name: SamplerName, **options: Any) -> None:
        self._name = choice("sampler", name, _OPTIONS)
        for option in options:
            if option not in _OPTIONS[name]:
                valid = ", ".join(_OPTIONS[name]) or "no options"
                raise ValueError(f"sampler {name!r} has no option {option!r}; it takes {valid}")
        if "steps" in options:
            options["steps"] = whole_number("steps", options["steps"], most=2_000_000_000)
        if "lookahead" in options:
            options["lookahead"] = whole_number("lookahead", options["lookahead"], 0, 8)
        if "sweep" in options:
            choice("sweep", options["sweep"], Sweep)
        self._options = options

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"Sampler({self._name!r}{options})"

    def _settings(self) -> Settings:
        return Settings(self._name, **self._options)


#: What any ``sampler=`` takes.
SamplerOption: TypeAlias = SamplerName | Sampler


def settings_of(sampler: SamplerOption) -> Settings:
    chosen = sampler if isinstance(sampler, Sampler) else Sampler(sampler)
    return chosen._settings()


@dataclass(frozen=True)
class Source:
    """A sampler made ready for one order."""

    native: _core.Sampler
    name: str
    description: str
    weighted: bool = False
    resample: bool = False
    #: Whether its draws list every possibility once.
    complete: bool = False
    #: A reason to distrust its draws that they cannot show themselves.
    doubt: str = ""


def prepare(order: Order, sampler: SamplerOption, draws: int, work: Work) -> Source:
    """The sampler asked for, made ready for `draws` draws of this order."""
    settings = settings_of(sampler)
    name = settings.name
    if name in ("auto", "exact", "perfect"):
        return _part_by_part(order, name, draws, work)
    order = as_structure(order)
    if name == "huber":
        native = _core.bounding_chain_sampler(order.native)
        return Source(native, name, "independent draws by Huber's bounding chain")
    if name == "importance":
        native = _core.importance_sampler(order.native, settings.lookahead)
        description = f"topological sorts, looking {settings.lookahead} ahead"
        return Source(native, name, description, weighted=True, resample=settings.resample)
    if name == "marked":
        native = _core.marked_configuration_sampler(order.native, settings.decay)
        description = "Vandal's marked configurations"
        return Source(native, name, description, weighted=True, resample=settings.resample)
    if name == "gibbs" and settings.sweep is None and not settings.exchangeable:
        return _gibbs(order, settings.steps or 4)
    return _walk(order, settings, work)


def _part_by_part(order: Order, name: SamplerName, draws: int, work: Work) -> Source:
    """Splits the order, and finds a sampler only for the parts that remain."""
    if name != "perfect" and isinstance(order, Structure) and order.closure is None:
        with suppress(_core.LimitError):  # Ties and one-sided censoring need next to no table.
            return exact_source(counting_table(order, work, 0.0))
    split = Split.of(order)
    if name == "perfect":
        sources = [_perfect(shape, work, _MAX_PERFECT_WORK) for shape in split.shapes]
    else:
        sources = _tables_first(split.shapes, name == "exact", draws, work)
    if split.is_whole:
        return sources[0]

    parts = [sources[shape].native for shape in split.shape_at.values()]
    native = _core.split_sampler(split.rows, split.pieces, parts)
    for weakest in ("gibbs", "perfect"):
        shapes = [i for i, source in enumerate(sources) if source.name == weakest]
        if shapes:
            covered = split.copies[shapes] @ [len(split.shapes[i]) for i in shapes]
            method = sources[shapes[0]].description
            return Source(native, weakest, f"{method}, for {covered:,} of {len(order):,} elements")
    return replace(exact_source(native), name="perfect" if name == "perfect" else "exact")


def _tables_first(parts: list[Structure], insist: bool, draws: int, work: Work) -> list[Source]:
    """A table for each part if we `insist`, and otherwise wherever it is worth its time."""
    total = sum(map(len, parts))
    room = 1.0  # The tables are held together, so they share the limit on states.
    sources = []
    for part in parts:
        share = room if insist else min(room, _worthwhile_share(part, len(part) / total, draws))
        try:
            table = counting_table(part, work, share)
        except _core.LimitError:
            if insist:
                raise
            sources.append(_without_table(part, draws, work))
        else:
            room -= table.states() / state_limit(part)
            sources.append(exact_source(table))
    return sources


def _worthwhile_share(part: Structure, weight: float, draws: int) -> float:
    """Of the limit on states: a table is worth about as much time as chains would take."""
    if is_tall(part):
        return max(weight, 0.1)
    return min(0.1, max(0.02 * weight, 0.001) + draws * len(part) / 5e7)


def exact_source(native: _core.Sampler) -> Source:
    return Source(native, "exact", "independent uniform draws")


def _gibbs(order: Structure, sweeps: int) -> Source:
    native = _core.gibbs_sampler(order.native, sweeps)
    return Source(native, "gibbs", "Gibbs chains on the order polytope")


def _perfect(order: Structure, work: Work, limit: float) -> Source:
    try:
        with work.bar("coupling") as progress:
            native = _core.perfect_sampler(order.native, limit, progress)
    except _core.LimitError:
        raise _core.LimitError(
            f"a perfect draw of this order is past the limit of {limit:,.0f} steps; use "
            "sampler='gibbs'"
        ) from None
    return Source(native, "perfect", "independent draws by coupling from the past")


def _without_table(order: Structure, draws: int, work: Work) -> Source:
    if draws < _FEWEST_CHAIN_DRAWS:
        with suppress(_core.LimitError):
            return _perfect(order, work, 1e9 / (draws + 16))
    return _gibbs(order, 4)


def _walk(order: Structure, settings: Settings, work: Work) -> Source:
    """One of the published single-site chains."""
    n = len(order)
    usual_steps = 100 + 4 * order.native.height() ** 2 if settings.exchangeable else 4
    if settings.name == "gibbs":
        sweep = settings.sweep or "permutation"
        walk, unit = getattr(_core.Walk, sweep), f"{sweep} sweeps"
    elif settings.name == "rank-gibbs":
        walk, unit = _core.Walk.ranks, "rank sweeps"
    else:
        walk, unit = _core.Walk.adjacent_swaps, "swaps"
        usual_steps = min(n**3 // 20 + 4 * n, 1_000_000)
        if settings.exchangeable:
            usual_steps = math.ceil(4 * n**3 * math.log(n + 1) / math.pi**2) + 16  # Wilson (2004)
    steps = settings.steps or usual_steps

    start = _part_by_part(order, "auto", 4, work)
    if not settings.exchangeable:
        native = _core.walk_sampler(order.native, start.native, walk, steps, 0)
        return Source(native, settings.name, f"chains with draws every {steps:,} {unit}")

    if start.name == "gibbs":
        start = _part_by_part(order, "perfect", 4, work)
    native = _core.walk_sampler(order.native, start.native, walk, steps, work.seed())
    doubt = ""
    if steps < usual_steps:
        # What a third of the run leaves just too small to see, the whole run makes negligible.
        # A start may happen to be typical, so several are tried.
        shorter = -(-steps // 3)
        seeds = [work.seed() for _ in range(4)]
        pilots = (_core.walk_sampler(order.native, start.native, walk, shorter, s) for s in seeds)
        if any(_mean_ranks_differ(pilot, start.native, n, work) for pilot in pilots):
            doubt = f"runs of {steps:,} {unit} may be too short to forget their common start"
    return Source(native, settings.name, f"exchangeable runs of {steps:,} {unit}", doubt=doubt)


def _mean_ranks_differ(one: _core.Sampler, other: _core.Sampler, n: int, work: Work) -> bool:
    """Whether a pilot run of each sampler tells them apart, by the worst element."""
    draws = int(np.clip(2e6 / n, 100, 1_000))
    scores = np.zeros(n)
    means = []
    variance = 1 / draws
    for sampler in (one, other):
        sides = sampler, scores, None, scores
        ranks = _core.run_draws(*sides, None, True, draws, work.seed(), work.threads, None)["ranks"]
        means.append(ranks.mean(axis=0))
        variance += ranks.var(axis=0)
    z = np.abs(means[0] - means[1]) / np.sqrt(variance / draws)
    return bool(z.max() > -special.ndtri(_FALSE_ALARM / n))
