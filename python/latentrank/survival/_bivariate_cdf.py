"""The joint distribution function of two times, and its bounds."""

from __future__ import annotations

import numpy as np

from .._base.aliases import Array, Convention
from .._base.options import check_cells
from .._base.work import Work
from ._bivariate_fit import PairFit

#: About how many numbers are held at once.
_BLOCK = 2_000_000


def joint_cdf(fit: PairFit, s: Array, t: Array, convention: Convention) -> Array:
    """By first time and second: the mass at or before both."""
    check_cells("the distribution function", len(s) * len(t), "ask for fewer times")
    if convention == "undefined":
        lower, upper = joint_cdf(fit, s, t, "right"), joint_cdf(fit, s, t, "left")
        return np.where(upper - lower < 1e-14, lower, np.nan)
    mixture = fit.mixture
    values = np.zeros((len(s), len(t)))
    for part in _blocks(len(mixture.mass), len(s) + len(t)):
        x, y = fit.problem.spans(mixture.regions[part])
        values += (x.shares(s, convention) * mixture.mass[part]) @ y.shares(t, convention).T
    return values.clip(max=1)


def joint_bounds(fit: PairFit, s: Array, t: Array, work: Work) -> Array:
    """The least and the most of that, over all maxima and all places of their mass."""
    lower, upper = joint_cdf(fit, s, t, "right"), joint_cdf(fit, s, t, "left")
    if fit.mixture.others is not None:
        lower += _least_changes(fit, s, t, "right", 1, work)
        upper -= _least_changes(fit, s, t, "left", -1, work)
    return np.array([lower, upper]).clip(0, 1)


def _least_changes(
    fit: PairFit, s: Array, t: Array, convention: Convention, sign: int, work: Work
) -> Array:
    """How far other maxima can lower the distribution function times `sign`."""
    others = fit.mixture.others
    assert others is not None
    x, y = fit.problem.spans(others.regions)
    first, second = np.divmod(np.arange(len(s) * len(t)), max(len(t), 1))
    changes = np.empty(len(first))
    for part in _blocks(len(first), len(others.mass)):
        shares = x.shares(s[first[part]], convention) * y.shares(t[second[part]], convention)
        changes[part] = others.least_changes(sign * shares, work)
    return changes.reshape(len(s), len(t))


def _blocks(count: int, width: int) -> list[slice]:
    size = max(_BLOCK // max(width, 1), 1)
    return [slice(start, start + size) for start in range(0, count, size)]
