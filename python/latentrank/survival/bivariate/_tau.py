"""Kendall's tau of a distribution whose mass is known only to lie in regions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.work import Work
from ..boxes._boxes import sums_inside
from ..boxes._mixture import Mixture
from ..boxes._spans import Spans


@dataclass(frozen=True)
class Comparisons:
    """By region: the mass that surely agrees with it in order, surely disagrees, or is tied."""

    agreeing: Array
    disagreeing: Array
    tied: Array
    total: float

    @classmethod
    def of(cls, x: Spans, y: Spans, mass: Array) -> Comparisons:
        x_back, y_back = _reversed(x), _reversed(y)
        agreeing = _mass_beyond(x, y, mass) + _mass_beyond(x_back, y_back, mass)
        disagreeing = _mass_beyond(x, y_back, mass) + _mass_beyond(x_back, y, mass)
        tied = _mass_tied(x, mass) + _mass_tied(y, mass) - mass * (x.is_exact & y.is_exact)
        return cls(agreeing, disagreeing, tied, float(mass.sum()))

    @property
    def signs(self) -> Array:
        """The sum of signs if every open comparison disagrees, and if every one agrees."""
        undecided = self.total - self.agreeing - self.disagreeing - self.tied
        decided = self.agreeing - self.disagreeing
        return np.array([decided - undecided, decided + undecided])


def kendall_tau(x: Spans, y: Spans, mixture: Mixture, work: Work) -> tuple[float, float, float]:
    """The estimate and its bounds. The spans are the support's, and then those of other maxima."""
    others = mixture.others
    mass = np.r_[mixture.mass, np.zeros(len(x.low) - len(mixture.mass))]
    untied = np.array([1 - mass @ _mass_tied(spans, mass) for spans in (x, y)])
    if untied.min() < 1e-12:
        return np.nan, np.nan, np.nan
    scales = np.sqrt([untied.prod()])
    signs = Comparisons.of(x, y, mass).signs @ mass
    estimate = signs.mean() / scales[0]
    if others is not None:
        signs = _signs_over_maxima(x, y, mixture, work)
        untied = 1 - np.array([_ties_over_maxima(spans, mixture, work) for spans in (x, y)])
        scales = np.sqrt(untied.clip(min=1e-12).prod(axis=0))
    lower, upper = (signs[0] / scales).min(), (signs[1] / scales).max()
    return tuple(np.clip([estimate, lower, upper], -1, 1).tolist())


def _signs_over_maxima(x: Spans, y: Spans, mixture: Mixture, work: Work) -> Array:
    """Bounds on the mean sign. Two draws that both fall on movable mass count as open."""
    others = mixture.others
    assert others is not None
    count = len(mixture.mass)
    moving = {region.tobytes() for region in others.regions}
    is_fixed = [region.tobytes() not in moving for region in mixture.regions]
    fixed = np.r_[mixture.mass * is_fixed, np.zeros(len(others.mass))]
    signs = Comparisons.of(x, y, fixed).signs
    against_fixed = signs[:, count:]
    outward = np.array([-1, 1])
    changes = -outward * others.least_changes(-outward[:, None] * against_fixed, work)
    mixed = against_fixed @ others.mass + changes
    return signs @ fixed + 2 * mixed + outward * others.mass.sum() ** 2


def _ties_over_maxima(spans: Spans, mixture: Mixture, work: Work) -> Array:
    """The least and the most chance that two draws are tied on this axis."""
    others = mixture.others
    assert others is not None
    count = len(mixture.mass)
    atom = np.where(spans.is_exact, spans.low, -1)
    mass = np.bincount(atom[:count] + 1, mixture.mass, atom.max() + 2)[1:]
    least, most = mass.copy(), mass.copy()
    moving = np.setdiff1d(atom[count:], -1)
    if others.moves is None:
        # Any of the movable mass may join any atom. It does most by joining the heaviest.
        gain = others.mass.sum() if len(moving) else 0.0
        least[moving] = 0
        return np.array([least @ least, mass @ mass + gain * (2 * mass.max(initial=0) + gain)])
    shares = (moving[:, None] == atom[count:]).astype(float)
    least[moving] += others.least_changes(shares, work)
    most[moving] -= others.least_changes(-shares, work)
    return np.array([least @ least, most @ most])


def _reversed(spans: Spans) -> Spans:
    """With the order of the keys turned round. Only that order has a meaning."""
    top = spans.high.max()
    return Spans(spans.keys, top - spans.high, top - spans.low)


def _mass_beyond(x: Spans, y: Spans, mass: Array) -> Array:
    """By region: the mass that lies wholly after it on both axes."""
    top = np.full(len(mass), max(x.high.max(), y.high.max()) + 1)
    return sums_inside(np.c_[x.high + 1, top, y.high + 1, top], x.low, y.low, mass)


def _mass_tied(spans: Spans, mass: Array) -> Array:
    """By region: the mass at the same single time."""
    return np.bincount(spans.low, mass * spans.is_exact)[spans.low] * spans.is_exact
