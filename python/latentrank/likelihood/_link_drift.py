"""The score test of effects that drift with time, for a full likelihood with fixed covariates.

A row's link at time t gains z'c g(t), where g is the fitted chance of an event by t at the mean
covariates. The likelihood is a product of powers of chances that lie between two links.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.aliases import Array
from ..order._keys import Keys
from ._expansion import Expansion
from ._laws import Law
from ._solver import Solution
from .smooth._curves import SmoothCurves, Subjects
from .steps import _nearly_tridiagonal
from .steps._likelihood import StepLikelihood

#: An exact time under a smooth baseline is taken as an interval of twice this relative width.
_HALF_WIDTH = 1e-4


@dataclass(frozen=True)
class _Chances:
    """The derivatives of powers of chances, by the links at their two ends."""

    #: By end and chance: the gradient, and minus the second derivative.
    slopes: Array
    own: Array
    #: By chance: minus the mixed derivative.
    mixed: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, law: Law, links: Array, powers: Array) -> _Chances:
        is_finite = np.isfinite(links)
        before, after = np.where(is_finite, law.log_survival(links), -links.clip(min=0))
        log_chance = before + np.log(-np.expm1(after - before))
        ratios = np.where(is_finite, np.exp(law.log_density(links) - log_chance), 0)
        ratios[0] *= -1
        own = ratios * (ratios - np.where(ratios != 0, law.log_density_slope(links), 0))
        return cls(powers * ratios, powers * own, powers * ratios[0] * ratios[1])

    def pushed(self, changes: Array) -> Array:
        """The information times changes to the links, both by end and chance."""
        return self.own * changes + self.mixed * changes[::-1]


def _by_row(scores: Array, rows: Array, count: int) -> Array:
    """The first `count` chances are the rows' own, and any others belong to their windows."""
    total = scores[:count]
    total[rows[count:]] += scores[count:]
    return total


def step_drift(
    likelihood: StepLikelihood, solution: Solution, z: Array, offset: Array | float
) -> Expansion:
    assert likelihood.law is not None
    law, count = Law(likelihood.law), len(z)
    rows, powers = np.arange(count), likelihood.weights
    nodes = np.array([likelihood.low, likelihood.high])
    values = solution.baseline
    if likelihood.scale == "hazard":
        assert likelihood.cells.window is not None
        with np.errstate(divide="ignore"):
            values = np.r_[np.log(values), np.inf]
        entries = likelihood.node[likelihood.cells.window[0]]
        nodes = np.c_[nodes, [entries, np.full(count, len(values) - 1)]]
        rows, powers = np.tile(rows, 2), np.r_[powers, -powers]
    eta, z = (z @ solution.beta + offset)[rows], z[rows]
    chances = _Chances.of(law, values[nodes] + eta, powers)
    trend = -np.expm1(law.log_survival(values))[nodes]

    # Nodes with no mass between them share one free value. The infinite ones are set aside as 0.
    is_free = np.isfinite(values)
    is_new = is_free & np.r_[True, values[1:] != values[:-1]]
    free = np.where(is_free, np.cumsum(is_new), 0)[nodes]
    size = int(is_new.sum()) + 1
    entries = np.r_[chances.own.ravel(), chances.mixed, chances.mixed]
    places = np.tile(free.ravel(), 2), np.r_[free.ravel(), free[::-1].ravel()]
    of_values = sparse.csr_array((entries, places), shape=(size, size))[1:, 1:]

    shapes = [np.ones_like(trend), trend]
    pushes = [chances.pushed(shape) for shape in shapes]
    sums = [np.bincount(free.ravel(), (push * x).ravel(), size) for push in pushes for x in z.T]
    crossed = np.column_stack(sums)[1:]
    explained = _nearly_tridiagonal.solve(of_values, crossed)
    blocks = [[(z.T * (shape * push).sum(axis=0)) @ z for shape in shapes] for push in pushes]
    scores = np.hstack([(chances.slopes * shape).sum(axis=0)[:, None] * z for shape in shapes])
    padded = np.vstack([np.zeros(explained.shape[1]), explained])
    for slopes, own in zip(chances.slopes, free, strict=True):
        scores -= slopes[:, None] * padded[own]
    both = Expansion(_by_row(scores, rows, count), np.block(blocks) - crossed.T @ explained)
    return both.after(z.shape[1])


def smooth_drift(
    curves: SmoothCurves, subjects: Subjects, keys: Keys, weights: Array, intercepts: int
) -> tuple[Expansion, Array]:
    """The expansion with the fit's parameters held, and the information between those and it."""
    law, count = Law(curves.law), len(subjects)
    left, right = keys.left(keys.low), keys.right(keys.high)
    is_narrow = right < left * (1 + 2 * _HALF_WIDTH)
    times = np.array([left, right])
    times[:, is_narrow] = np.outer([1 - _HALF_WIDTH, 1 + _HALF_WIDTH], right[is_narrow])
    rows, powers = np.arange(count), weights
    if keys.window:
        times = np.c_[times, [keys.left(keys.window[0]), keys.right(keys.window[1])]]
        rows, powers = np.tile(rows, 2), np.r_[powers, -powers]
        subjects = subjects.take(rows)
    links = np.array([curves.link(subjects, t) for t in times])
    chances = _Chances.of(law, links, powers)
    trend = -np.expm1(law.log_survival(links - curves.shifts(subjects, intercepts)))

    z = subjects.z[:, intercepts:]
    pushes = chances.pushed(trend)
    crossed = sum(
        curves.link_gradient(subjects, t).T @ (push[:, None] * z)
        for t, push in zip(times, pushes, strict=True)
    )
    scores = (chances.slopes * trend).sum(axis=0)[:, None] * z
    information = (z.T * (pushes * trend).sum(axis=0)) @ z
    return Expansion(_by_row(scores, rows, count), information), np.asarray(crossed)
