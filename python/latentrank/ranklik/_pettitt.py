"""Pettitt's quadratic approximation to the log rank likelihood, b's - b'Ib / 2."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .. import _core
from .._base.aliases import Array, DrawCount
from .._base.options import check_cells, whole_number
from .._base.storage import Stored
from .._base.work import Work
from ..inference._latent import Side, latent_draws
from ..order._draws import Draws, Layout
from ..order._samplers import SamplerOption
from ..order._structure import Structure
from ._moments import Moments


@dataclass(frozen=True)
class Quadratic(Stored):
    score: Array
    information: Array

    @classmethod
    def flat(cls, size: int) -> Quadratic:
        return cls(np.zeros(size), np.zeros((size, size)))

    def at(self, beta: Array) -> float:
        return float(beta @ (self.score - self.information @ beta / 2))

    def about(self, beta: Array) -> Quadratic:
        """The same function, of the distance from `beta`."""
        return Quadratic(self.score - self.information @ beta, self.information)

    def first(self, count: int) -> Quadratic:
        """In the first coefficients, when any other is an offset's and so 1."""
        shifted = self.about(1.0 * (np.arange(len(self.score)) >= count))
        return Quadratic(shifted.score[:count], self.information[:count, :count])

    def __add__(self, other: Quadratic) -> Quadratic:
        return Quadratic(self.score + other.score, self.information + other.information)

    def maximiser(self) -> Array:
        return np.linalg.lstsq(self.information, self.score, rcond=1e-12)[0]

    def gain(self) -> float:
        """Q(0): twice the maximum."""
        return float(self.score @ self.maximiser())

    def along(self, columns: Array) -> Quadratic:
        return Quadratic(self.score @ columns, columns.T @ self.information @ columns)


def floored(information: Array, guide: Array, share: float) -> Array:
    """The information, raised in any direction in which it is below a share of the guide."""
    values, vectors = linalg.eigh((information + information.T) / 2, guide)
    loadings = guide @ vectors
    return (loadings * np.maximum(values, share)) @ loadings.T


class Ranking:
    """A complete ranking, or one with ties, which get the paper's rule (section 4.2)."""

    def __init__(self, moments: Moments, sizes: Array) -> None:
        self._moments = moments
        self._sizes = sizes
        self._starts = np.cumsum(sizes) - sizes
        has_ties = len(sizes) < sizes.sum()
        self._ties = moments.within_ties(self._starts) if has_ties else None

    def quadratic(self, x: Array) -> Quadratic:
        """For a design whose rows are in rank order."""
        if self._ties is None:
            return Quadratic(self._moments.scores @ x, self._moments.curvature(x))
        scores, contrast = (np.repeat(values, self._sizes) for values in self._ties)
        # The design is split into the means of the tied blocks and the deviations from them.
        means = np.add.reduceat(x, self._starts) / self._sizes[:, None]
        means = np.repeat(means, self._sizes, axis=0)
        within = x - means
        information = self._moments.curvature(means) + (within.T * contrast) @ within
        return Quadratic(scores @ x, information)


def latent_statistic(moments: Moments, x: Array, *, with_parts: bool) -> _core.Statistic:
    """Q(0) when row rows[i] of x has rank ranks[i], and if asked its score and information."""
    n, p = x.shape
    complete = Ranking(moments, np.ones(n, int))

    def evaluate(ranks: Array, rows: Array) -> Array:
        order = np.empty(n, int)
        order[ranks.astype(int)] = rows
        found = complete.quadratic(x[order])
        parts = (found.score, found.information.ravel()) if with_parts else ()
        return np.concatenate([[found.gain()], *parts])

    width = 1 + p + p * p if with_parts else 1
    return _core.python_statistic(n, width, evaluate)


def draw_quadratics(
    order: Structure,
    moments: Moments,
    x: Array,
    draws: DrawCount,
    sampler: SamplerOption,
    work: Work,
    *,
    with_parts: bool,
) -> Draws:
    places = np.arange(float(len(x)))
    if with_parts and draws != "all":
        count = whole_number("draws", draws, 100)
        check_cells("the draws", count * x.shape[1] ** 2, "take fewer draws")
    statistic = latent_statistic(moments, x, with_parts=with_parts)
    return latent_draws(Side(places, order), Side(places), statistic, draws, sampler, work)


def average(draws: Draws, columns: int, p: int) -> tuple[Quadratic, Array]:
    """The rule for ties made general, and each draw's influence on the maximiser.

    Over the extensions, the score is averaged, and its variance is information lost. A column after
    the first `p` is an offset.
    """
    scores = draws.values[:, 1 : 1 + columns]
    informations = draws.values[:, 1 + columns :].reshape(-1, columns, columns)
    weights = draws.layout.shares(len(scores))
    mean_score = weights @ scores
    deviations = scores - mean_score
    lost = (deviations.T * weights) @ deviations
    mean = Quadratic(mean_score, np.tensordot(weights, informations, 1) - lost)

    # The Monte Carlo errors follow by the delta method, from each draw's term in s - Ib = 0.
    beta = np.r_[mean.first(p).maximiser(), np.ones(columns - p)]
    residuals = scores - informations @ beta + deviations * (deviations @ beta)[:, None]
    return mean, residuals[:, :p] @ np.linalg.pinv(mean.first(p).information)


def averaged_moments(moments: Moments, ranks: Array, layout: Layout) -> tuple[Array, Array]:
    """Each row's score, and the whole matrix B - A, averaged over drawn ranks (from 0)."""
    weights = layout.shares(len(ranks))
    by_rank = moments.curvature(np.eye(ranks.shape[1]))
    curvature = sum(
        weight * by_rank[drawn][:, drawn] for weight, drawn in zip(weights, ranks, strict=True)
    )
    scores = moments.scores[ranks]
    mean_scores = weights @ scores
    deviations = scores - mean_scores
    return mean_scores, curvature - (deviations.T * weights) @ deviations
