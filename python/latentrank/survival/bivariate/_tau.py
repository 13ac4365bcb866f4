"""Kendall's tau of a distribution whose mass is known only to lie in regions."""

from dataclasses import replace

import numpy as np

from ..._base.aliases import Array
from ..._base.work import Work
from ..boxes._boxes import Spans, sums_inside
from ..boxes._mixture import Mixture
from ..boxes._other_maxima import OtherMaxima
from ._fit import PairFit


def kendall_tau(fit: PairFit) -> Array:
    """The estimate and its bounds."""
    mixture, others = fit.mixture, fit.mixture.others
    # The spans are the support's, and then those of other maxima.
    x, y = fit.problem.spans(np.r_[mixture.regions, others.regions] if others else mixture.regions)
    mass = np.r_[mixture.mass, np.zeros(len(x.low) - len(mixture.mass))]
    untied = np.array([1 - mass @ _mass_tied(spans, mass) for spans in (x, y)])
    if untied.min() < 1e-12:
        return np.full(3, np.nan)
    scales = np.sqrt([untied.prod()])
    signs = _signs(x, y, mass) @ mass
    estimate = signs.mean() / scales[0]
    if others is not None:
        signs = _signs_over_maxima(x, y, mixture, others)
        untied = 1 - np.array([_ties_over_maxima(spans, mixture, others) for spans in (x, y)])
        scales = np.sqrt(untied.clip(min=1e-12).prod(axis=0))
    lower, upper = (signs[0] / scales).min(), (signs[1] / scales).max()
    return np.clip([estimate, lower, upper], -1, 1)


def _signs(x: Spans, y: Spans, mass: Array) -> Array:
    """By region: the sum of signs if every open comparison disagrees, and if every one agrees."""
    x_back, y_back = _reversed(x), _reversed(y)
    agreeing = _mass_beyond(x, y, mass) + _mass_beyond(x_back, y_back, mass)
    disagreeing = _mass_beyond(x, y_back, mass) + _mass_beyond(x_back, y, mass)
    tied = _mass_tied(x, mass) + _mass_tied(y, mass) - mass * (x.is_exact & y.is_exact)
    undecided = mass.sum() - agreeing - disagreeing - tied
    return agreeing - disagreeing + np.array([-undecided, undecided])


def _signs_over_maxima(x: Spans, y: Spans, mixture: Mixture, others: OtherMaxima) -> Array:
    """Bounds on the mean sign. Two draws that both fall on movable mass count as open."""
    count = len(mixture.mass)
    moving = {region.tobytes() for region in others.regions}
    is_fixed = [region.tobytes() not in moving for region in mixture.regions]
    fixed = np.r_[mixture.mass * is_fixed, np.zeros(len(others.mass))]
    signs = _signs(x, y, fixed)
    least, most = against_fixed = signs[:, count:]
    changes = others.changes(least[None], most[None], Work.fixed()).ravel()
    mixed = against_fixed @ others.mass + changes
    return signs @ fixed + 2 * mixed + np.array([-1, 1]) * others.mass.sum() ** 2


def _ties_over_maxima(spans: Spans, mixture: Mixture, others: OtherMaxima) -> Array:
    """The least and the most chance that two draws are tied on this axis."""
    count = len(mixture.mass)
    atom = np.where(spans.is_exact, spans.low, -1)
    mass = np.bincount(atom[:count] + 1, mixture.mass, atom.max() + 2)[1:]
    moving = np.setdiff1d(atom[count:], -1)
    ends = np.array([mass, mass])
    if others.moves is None:
        # Any of the movable mass may join any atom. It does most by joining the heaviest.
        ends[0, moving] = 0
        gain = others.mass.sum() if len(moving) else 0.0
        return np.array([ends[0] @ ends[0], mass @ mass + gain * (2 * mass.max(initial=0) + gain)])
    shares = (moving[:, None] == atom[count:]).astype(float)
    ends[:, moving] += others.changes(shares, shares, Work.fixed())
    return (ends**2).sum(axis=1)


def _reversed(spans: Spans) -> Spans:
    """With the order of the keys turned round. Only that order has a meaning."""
    top = spans.high.max()
    return replace(spans, low=top - spans.high, high=top - spans.low)


def _mass_beyond(x: Spans, y: Spans, mass: Array) -> Array:
    """By region: the mass that lies wholly after it on both axes."""
    top = np.full(len(mass), max(x.high.max(), y.high.max()) + 1)
    return sums_inside(np.c_[x.high + 1, top, y.high + 1, top], x.low, y.low, mass)


def _mass_tied(spans: Spans, mass: Array) -> Array:
    """By region: the mass at the same single time."""
    return np.bincount(spans.low, mass * spans.is_exact)[spans.low] * spans.is_exact
