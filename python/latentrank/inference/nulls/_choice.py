"""The one rule by which every test chooses its null."""

from collections.abc import Callable, Iterable

from ._null import PROMISED, Null

#: Offers laws from the cheapest on, and None for one that does not apply. It is given the list
#: of those that have failed, which grows as it goes.
Ladder = Callable[[list[Null]], Iterable[Null | None]]


def choose(ladder: Ladder, observed: float, *, upper_tail: bool = False) -> Null:
    """The first law that is within 10% at the observed value, by its own account of its error.

    If none is, the law with the least upper bound. Its p-value is then that bound.
    """
    tried: list[Null] = []
    for null in ladder(tried):
        if null is None:
            continue
        if null.holds_at(observed, upper_tail):
            break
        tried.append(null)
    else:
        null = min(tried, key=lambda law: law.bound(law.tail(observed, upper_tail)))
    null.gives_bounds = True
    return null


def least_bound(tried: list[Null], observed: float, upper_tail: bool) -> float:
    """What the tail is known to be below."""
    return min((law.bound(law.tail(observed, upper_tail)) for law in tried), default=1.0)


def is_past_promise(bound: float) -> bool:
    """Whether a tail is so small, even if doubled, that a bound is answer enough."""
    return 2 * bound <= PROMISED
