"""Likelihoods made from others: by adding a penalty, and by restricting the coefficients."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg

from .._base.aliases import Array
from ._likelihood import Block, Likelihood, Point

#: From the parameters to what is added to the log-likelihood there, such as the log of a prior.
Penalty: TypeAlias = Callable[[Array], Point]


def normal_prior(precision: Array, mean: Array | float = 0.0) -> Penalty:
    def penalty(theta: Array) -> Point:
        pull = precision @ (mean - theta)
        return Point(theta, float(pull @ (theta - mean) / 2), pull, precision)

    return penalty


class Penalised(Likelihood):
    """Its scores are the data's alone."""

    def __init__(self, likelihood: Likelihood, penalty: Penalty) -> None:
        self._inner, self._penalty = likelihood, penalty
        self.blocks, self.weight = likelihood.blocks, likelihood.weight
        self.noise, self.patience = likelihood.noise, likelihood.patience
        self.stale_after = likelihood.stale_after

    def start(self) -> Array:
        return self._inner.start()

    def at(self, theta: Array) -> Point:
        point, added = self._inner.at(theta), self._penalty(theta)
        return replace(
            point,
            value=point.value + added.value,
            gradient=point.gradient + added.gradient,
            curvature=lambda: point.information + added.information,
        )

    def scores(self, point: Point) -> Any:
        return self._inner.scores(point)

    def units(self, theta: Array) -> Array:
        return self._inner.units(theta)

    def shortened(self, theta: Array, step: Array) -> Array:
        return self._inner.shortened(theta, step)

    def rough_information(self, point: Point) -> Array | None:
        guess = self._inner.rough_information(point)
        return None if guess is None else guess + self._penalty(point.theta).information


class Restricted(Likelihood):
    """The coefficients are ``shift + span @ free``, and all other blocks stay free.

    The columns of `span` are orthonormal.
    """

    def __init__(self, likelihood: Likelihood, span: Array, shift: Array) -> None:
        others = likelihood.blocks[1:]
        count = sum(map(len, others))
        self.blocks = [Block.numbered("coefficient", span.shape[1]), *others]
        self.weight, self.noise = likelihood.weight, likelihood.noise
        self._inner = likelihood
        self._span = linalg.block_diag(span, np.eye(count))
        self._shift = np.r_[shift, np.zeros(count)]

    def whole(self, theta: Array) -> Array:
        return self._shift + self._span @ theta

    def nearest(self, whole: Array) -> Array:
        """To some parameters of the unrestricted likelihood."""
        return (whole - self._shift) @ self._span

    def start(self) -> Array:
        return self.nearest(self._inner.start())

    def at(self, theta: Array) -> Point:
        point, span = self._inner.at(self.whole(theta)), self._span
        return replace(
            point,
            theta=theta,
            gradient=point.gradient @ span,
            curvature=lambda: span.T @ point.information @ span,
        )

    def scores(self, point: Point) -> Any:
        return self._inner.scores(replace(point, theta=self.whole(point.theta))) @ self._span

    def units(self, theta: Array) -> Array:
        return self._inner.units(self.whole(theta)) @ self._span**2

    def shortened(self, theta: Array, step: Array) -> Array:
        return self._inner.shortened(self.whole(theta), self._span @ step) @ self._span
