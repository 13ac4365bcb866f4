"""Inverts a fuzzy test of a shift into a fuzzy confidence interval (Geyer and Meeden 2005).

The randomised test rejects if fewer than c contrasts lie on one side of the shift, and with some
chance if exactly c do. So its decision changes only at the c-th and the next contrast from that
end. Between those knots nothing ties. At a knot the decision is averaged over the ties' orders.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import partial

import numpy as np

from .._base.aliases import Alternative
from .._base.warnings import DataWarning, warn
from .._core import LimitError
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference._fuzzy_interval import FuzzyConfidenceInterval, Membership
from ..inference.nulls._null import TOLERANCE, Null, counting_null
from ._contrasts import Contrasts

#: Chances that differ by less than this share are equal but for rounding.
_SLACK = 1e-12
_NO_TIES = counting_null(np.ones(1))


class _Rule:
    """On each tested side, it rejects fewer than `count` contrasts, and that many with `chance`."""

    def __init__(self, null: Null, total: int, level: float, tail: Alternative) -> None:
        at_most = partial(null.tail, side="less")
        self.total = total
        self.tail = tail
        self.count = bisect_right(range(total), level * (1 + _SLACK), key=at_most)
        fewer = at_most(self.count - 1) if self.count else 0.0
        left = level - fewer
        self.chance = min(left / (at_most(self.count) - fewer), 1) if left > _SLACK * level else 0

    def ranks(self) -> list[int]:
        """Those of the contrasts at which the decision may change."""
        ranks = set()
        if self.tail != "less":
            ranks |= {self.count, self.count + 1}
        if self.tail != "greater":
            ranks |= {self.total - self.count, self.total - self.count + 1}
        return sorted(rank for rank in ranks if 1 <= rank <= self.total)

    def membership(self, above: int, tied: int = 0, ties: Null = _NO_TIES) -> float:
        """That of a shift with so many contrasts above it, and so many tied with it.

        By symmetry, the number of ties that fall on either side has the law `ties`.
        """
        below = self.total - above - tied
        # Few contrasts below a shift speak for a greater one, and few above for a lesser.
        sides = {"greater": [below], "less": [above], "two-sided": [below, above]}
        _, _, fewer, at_most = ties.tails(self.count - np.array(sides[self.tail]))
        return 1 - np.sum(fewer + self.chance * (at_most - fewer))


def inverted(
    read: Callable[[ModelData], Contrasts], data: ModelData, tail: Alternative, alpha: float
) -> FuzzyConfidenceInterval:
    """Gives each shift one less the chance that the test of it rejects at level `alpha`."""
    contrasts = read(data)
    null = contrasts.null.law()
    level = alpha / 2 if tail == "two-sided" else alpha
    error = null.relative_error(min(level, 1 - level))
    if error > TOLERANCE:
        raise LimitError(
            f"these data are past the limit of the exact null, and at alpha={alpha:g} no curve "
            "gives the level to within 10%; use a less extreme alpha"
        )
    rule = _Rule(null, contrasts.null.greatest, level, tail)
    membership, tie_laws = _membership(contrasts, rule)

    rough = [law.description for law in tie_laws if law.relative_error(0.5)]
    facts = {"Null": null.description, "Ties at the knots": rough[0] if rough else "exact"}
    if error:
        facts["Null"] += f" (error of alpha about {error * min(alpha, 1 - alpha):.1g})"
    if rough:
        worst = max(law.relative_error(0.5) for law in tie_laws)
        facts["Ties at the knots"] += f" (error of a membership about {worst:.1g})"
    assert isinstance(data.response, Exact)
    return FuzzyConfidenceInterval(
        membership,
        parameter=contrasts.parameter,
        in_days=data.response.unit != "numbers",
        alternative=tail,
        alpha=alpha,
        is_exact=not error and not rough,
        facts=facts | _doubt_of_scale(data.response),
    )


def _doubt_of_scale(response: Exact) -> dict[str, str]:
    """Warns if stored values may be only the places of categories."""
    values = response.values
    may_be_places = response.unit == "numbers" and ((values >= 0) & (values % 1 == 0)).all()
    if response.ordinal is not None or not may_be_places:
        return {}
    message = (
        f"the release that stored {response.name!r} did not record whether it held numbers or "
        "ordered categories; if categories, this interval is only in their places, "
        "so make the model again from the data"
    )
    return {"Caution": warn(message, DataWarning)}


def _membership(contrasts: Contrasts, rule: _Rule) -> tuple[Membership, list[Null]]:
    """The step function, and the law of the ties at each knot."""
    knots: list[float] = []
    reaches: list[float] = []
    at_knots: list[float] = []
    tie_laws: list[Null] = []
    between = [rule.membership(rule.total)]
    for rank in rule.ranks():
        contrast = contrasts.ranked(rank)
        if knots and contrast - knots[-1] <= reaches[-1]:
            between[-1] = rule.membership(rule.total - rank)
            continue
        standing = contrasts.about(contrast)
        knot = _shortest(contrast, standing.reach)
        if knot != contrast:
            standing = contrasts.about(knot)
        tie_laws.append(standing.tied.law())
        knots.append(knot)
        reaches.append(standing.reach)
        at_knots.append(rule.membership(standing.above, standing.tied.greatest, tie_laws[-1]))
        between.append(rule.membership(rule.total - rank))

    # Rounding must not leave a trace of membership where there is none.
    heights = [np.where(np.array(each) > 1e-15, each, 0.0) for each in (at_knots, between)]
    return Membership(np.array(knots), np.array(reaches), *heights).simplified(), tie_laws


def _shortest(contrast: float, reach: float) -> float:
    """The short decimal that a contrast stands for, if any: 0.2 for 0.3 - 0.1."""
    if not reach:
        return contrast
    digits = math.floor(-math.log10(reach)) - 3
    decimal = round(contrast, digits) + 0.0
    return decimal if abs(decimal - contrast) <= reach / 2 else contrast
