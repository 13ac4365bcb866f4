"""The samplers of linear extensions, by name, and the choice that "auto" makes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from .. import _core
from .._options import choice, whole_number
from .._work import Work
from ._counting import counting_table
from ._structure import Structure

_OPTIONS: dict[str, tuple[str, ...]] = {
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


class Sampler:
    """A sampler of linear extensions with options, for any ``sampler=``.

    A name alone, such as ``sampler="gibbs"``, stands for ``Sampler("gibbs")``.

    Parameters
    ----------
    name : str
        ``"auto"``
            "exact" if its table is small, otherwise "gibbs", or "perfect" for few draws.
        ``"exact"``
            Independent draws from the counting table.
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

    def __init__(self, name: str, **options: Any) -> None:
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
            choice("sweep", options["sweep"], ("systematic", "random", "permutation"))
        self._options = options

    def __repr__(self) -> str:
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"Sampler({self._name!r}{options})"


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


def as_sampler(sampler: str | Sampler) -> Sampler:
    return sampler if isinstance(sampler, Sampler) else Sampler(sampler)


def prepare(order: Structure, sampler: str | Sampler, draws: int, work: Work) -> Source:
    sampler = as_sampler(sampler)
    name, options = sampler._name, sampler._options
    resample = bool(options.get("resample"))
    if name == "auto":
        return _automatic(order, draws, work)
    if name == "exact":
        return _exact(order, work, 1.0)
    if name == "perfect":
        return _perfect(order, work, _MAX_PERFECT_WORK)
    if name == "huber":
        native = _core.bounding_chain_sampler(order.native)
        return Source(native, name, "independent draws by Huber's bounding chain")
    if name == "importance":
        steps = options.get("lookahead", 0)
        native = _core.importance_sampler(order.native, steps)
        return Source(native, name, f"topological sorts, looking {steps} ahead", True, resample)
    if name == "marked":
        native = _core.marked_configuration_sampler(order.native, options.get("decay", 0.7))
        return Source(native, name, "Vandal's marked configurations", True, resample)
    if name == "gibbs" and "sweep" not in options and not options.get("exchangeable"):
        return _gibbs(order, options.get("steps", 4))
    return _walk(order, name, options, work)


def _exact(order: Structure, work: Work, share: float) -> Source:
    return Source(counting_table(order, work, share), "exact", "independent uniform draws")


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


def _automatic(order: Structure, draws: int, work: Work) -> Source:
    try:  # A table is worth about as much time as the draws themselves would take.
        return _exact(order, work, min(0.1, 0.02 + draws * len(order) / 5e7))
    except _core.LimitError:
        pass
    if draws < _FEWEST_CHAIN_DRAWS:
        try:
            return _perfect(order, work, 1e9 / (draws + 16))
        except _core.LimitError:
            pass
    return _gibbs(order, 4)


def _walk(order: Structure, name: str, options: dict[str, Any], work: Work) -> Source:
    n, exchangeable = len(order), bool(options.get("exchangeable"))
    if name == "karzanov-khachiyan":
        walk, unit = _core.Walk.adjacent_swaps, "swaps"
        mixing = math.ceil(4 * n**3 * math.log(n + 1) / math.pi**2) + 16  # Wilson (2004)
        steps = mixing if exchangeable else min(n**3 // 20 + 4 * n, 1_000_000)
    else:
        sweep = "ranks" if name == "rank-gibbs" else options.get("sweep", "permutation")
        walk, unit = getattr(_core.Walk, sweep), f"{'rank' if sweep == 'ranks' else sweep} sweeps"
        steps = 100 + 4 * order.native.height() ** 2 if exchangeable else 4
    steps = options.get("steps", steps)
    start = _automatic(order, 4, work)
    if exchangeable and start.name == "gibbs":
        start = _perfect(order, work, _MAX_PERFECT_WORK)
    native = _core.walk_sampler(
        order.native, start.native, walk, steps, work.seed() if exchangeable else 0
    )
    kind = "exchangeable runs of" if exchangeable else "chains with draws every"
    return Source(native, name, f"{kind} {steps:,} {unit}")
