"""The joint distribution function of two times, and its bounds."""

from __future__ import annotations

import numpy as np

from ..._base.aliases import Array, Convention
from ..._base.options import check_cells
from ..._base.work import Work
from ..boxes._other_maxima import blocks
from ._fit import PairFit


def joint_cdf(fit: PairFit, s: Array, t: Array, convention: Convention) -> Array:
    """By first time and second: the mass at or before both."""
    check_cells("the distribution function", len(s) * len(t), "ask for fewer times")
    if convention == "undefined":
        lower, upper = joint_cdf(fit, s, t, "right"), joint_cdf(fit, s, t, "left")
        return np.where(upper - lower < 1e-14, lower, np.nan)
    mixture = fit.mixture
    values = np.zeros((len(s), len(t)))
    for part in blocks(len(mixture.mass), len(s) + len(t)):
        x, y = fit.problem.spans(mixture.regions[part])
        values += (x.shares(s, convention) * mixture.mass[part]) @ y.shares(t, convention).T
    return values.clip(max=1)


def joint_bounds(fit: PairFit, s: Array, t: Array, work: Work) -> Array:
    """In two rows: the least and the most of that, over all maxima and places of their mass."""
    bounds = np.array([joint_cdf(fit, s, t, "right").ravel(), joint_cdf(fit, s, t, "left").ravel()])
    others = fit.mixture.others
    if others is not None:
        x, y = fit.problem.spans(others.regions)
        first, second = np.repeat(s, len(t)), np.tile(t, len(s))

        def shares(part: slice, convention: Convention) -> Array:
            return x.shares(first[part], convention) * y.shares(second[part], convention)

        others.widen(bounds, shares, work)
    return bounds.clip(0, 1)
