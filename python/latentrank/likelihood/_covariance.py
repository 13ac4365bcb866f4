"""The information at a point, and the covariances and score tests that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._base.aliases import Array
from ..inference._wide import group_sums
from ._likelihood import Likelihood, Point

#: A parameter that must be positive is held here, and not at 0, so that every hazard has a log.
LEAST_POSITIVE = 1e-8
#: Information below this, for each unit of weight and of the parameters, counts as none.
FLAT = 1e-11


def at_bound(likelihood: Likelihood, theta: Array) -> Array:
    return likelihood.is_positive & (theta < 2 * LEAST_POSITIVE)


def pressure(likelihood: Likelihood, point: Point) -> Array:
    """The gradient of each parameter that it presses against its bound, and otherwise 0."""
    return np.where(at_bound(likelihood, point.theta), np.minimum(point.gradient, 0), 0)


class Spectrum:
    """The information about the free parameters, in their own units and for a unit of weight."""

    def __init__(self, likelihood: Likelihood, point: Point, held: Array | None = None) -> None:
        self.free = free = np.ones(len(point.theta), bool) if held is None else ~held
        information = np.nan_to_num(point.information[free][:, free]) / likelihood.weight
        # No parameter's information may swamp the others in rounding.
        size = np.sqrt(np.abs(information.diagonal()))
        self.units = 1 / np.maximum(1 / likelihood.units(point.theta)[free], size)
        #: The eigenvalues, rising, and their vectors. Entries that are not numbers count as 0.
        self.values, self.vectors = np.linalg.eigh(information * np.outer(self.units, self.units))

    @property
    def least(self) -> float:
        """The information in the weakest direction."""
        return float(self.values.min(initial=np.inf))

    @property
    def weakest(self) -> Array:
        return self.units * self.vectors[:, 0]

    @property
    def level(self) -> Array:
        """The directions without information, as columns."""
        return self.vectors[:, np.abs(self.values) < 10 * FLAT]


def inverse_information(likelihood: Likelihood, point: Point) -> Array:
    """The covariance. Directions without information get a huge variance.

    A parameter that the gradient g presses against its bound can stray only about 1 / g from it,
    so g squared adds to its information. If that leaves curvature of the wrong sign, as truncation
    can, the parameter is taken as fixed.
    """
    stiffened = point.information + np.diag(pressure(likelihood, point) ** 2)
    spectrum = Spectrum(likelihood, replace(point, curvature=stiffened))
    if spectrum.least < -FLAT:
        spectrum = Spectrum(likelihood, point, at_bound(likelihood, point.theta))
    loadings = spectrum.units[:, None] * spectrum.vectors
    variances = 1 / (np.maximum(np.abs(spectrum.values), 1e-14) * likelihood.weight)
    covariance = np.zeros_like(stiffened)
    covariance[np.ix_(spectrum.free, spectrum.free)] = (loadings * variances) @ loadings.T
    return covariance


def score_spread(scores: Any, units: Array) -> Array:
    """The variance of a gradient, if the rows of `scores` depend on one another within units."""
    totals = group_sums(scores, units)
    return totals.T @ totals


def sandwich(covariance: Array, scores: Any, units: Array, prior: Array | float = 0.0) -> Array:
    """The covariance that allows for that dependence. `prior` is the precision of any prior."""
    spread = score_spread(scores, units)
    return covariance @ (spread + prior) @ covariance


def standard_errors(loadings: Array, covariance: Array) -> Array:
    """Of each linear combination that is a row of `loadings`. None is quite 0."""
    variances = np.sum(loadings @ covariance * loadings, axis=-1)
    return np.sqrt(np.maximum(variances, np.finfo(float).tiny))


def covariance_root(covariance: Array) -> Array:
    """A matrix R with R R' the covariance, so that a slope times R gives loadings."""
    # One parameter's variance may dwarf the rest, so rounding is kept to the correlations.
    errors = np.sqrt(np.nan_to_num(covariance.diagonal()).clip(min=1e-300))
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance) / np.outer(errors, errors))
    return errors[:, None] * vectors * np.sqrt(values.clip(min=0))


@dataclass(frozen=True)
class Expansion:
    #: By row: its part of the gradient, with its weight.
    scores: Array
    information: Array

    @cached_property
    def gradient(self) -> Array:
        return self.scores.sum(axis=0)

    def beside(self, nuisance_scores: Array, crossed: Array, covariance: Array) -> Self:
        """Allowing for other parameters, given their information with these and their inverse."""
        explained = covariance @ crossed
        scores = self.scores - nuisance_scores @ explained
        return type(self)(scores, self.information - crossed.T @ explained)

    def after(self, count: int) -> Self:
        """That of the later parameters, allowing for the first `count`."""
        first, rest = slice(count), slice(count, None)
        later = type(self)(self.scores[:, rest], self.information[rest, rest])
        covariance = np.linalg.pinv(self.information[first, first], hermitian=True)
        return later.beside(self.scores[:, first], self.information[first, rest], covariance)


def by_row(scores: Array, rows: Array | slice, count: int) -> Array:
    """From scores by chance. The first `count` are the rows' own; any others, their windows'."""
    total = scores[:count]
    if not isinstance(rows, slice):
        total[rows[count:]] += scores[count:]
    return total
