"""The smooth curves of populations, each the mean of its rows' curves."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeAlias

import numpy as np

from ...._base.aliases import Array
from ....likelihood._curves import CurveModel, Figure
from ....likelihood._laws import Law
from ....likelihood.smooth._curves import Shape
from ._populations import Population

#: From a stratum's shape and its shifts, to the times and weights of a sum of survival.
_Rule: TypeAlias = Callable[[Shape, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class MeanCurves(CurveModel):
    """After the parameters, a gradient has the loadings on the sampling of the rows."""

    populations: list[Population]
    #: By stratum.
    shapes: dict[int, Shape]
    law: Law
    follow_up: Array

    def __len__(self) -> int:
        return len(self.populations)

    def take(self, curves: Array) -> Self:
        return replace(self, populations=[self.populations[curve] for curve in curves])

    def link(self, t: Array) -> Figure:
        asked = list(zip(self.populations, t[:, None], strict=True))
        links = self.law.link(np.clip([self.mean_survival(*each)[0] for each in asked], 0, 1))

        def gradient() -> Array:
            falls = np.where(np.isfinite(links), self.law.density(links), np.inf)
            sums = [self._sum(own, partial(_at_one_time, time))[1] for own, time in asked]
            return -np.array(sums) / falls[:, None]

        return Figure(links, gradient)

    def mean_survival(self, population: Population, t: Array) -> Array:
        by_stratum = [
            part.shares @ self.law.survival(part.eta[:, None] + self.shapes[code].at(t).value)
            for code, part in population.parts.items()
        ]
        return np.sum(by_stratum, axis=0)

    def area(self, tau: float) -> Figure:
        rule = partial(Shape.quadrature, tau=tau)
        return Figure.stacked([self._sum(population, rule) for population in self.populations])

    def log_hazard(self, t: Array) -> Figure:
        asked = zip(self.populations, t[:, None], strict=True)
        return Figure.stacked([self._log_hazard(*each) for each in asked])

    def _sum(self, population: Population, rule: _Rule) -> tuple[float, Array]:
        """The mean of a sum of survival, and its gradient."""
        figures, gradients = {}, []
        for code, part in population.parts.items():
            shape = self.shapes[code]
            figures[code], by_shape, by_shift = shape.sums(part.eta, *rule(shape, part.eta))
            gradients.append(part.shares @ by_shape + by_shift @ part.totals)
        gradient = np.r_[np.sum(gradients, axis=0), population.sampling_loadings(figures)]
        return population.mean(figures), gradient

    def _log_hazard(self, population: Population, t: Array) -> tuple[float, Array]:
        """That of the mean curve: the mean density over the mean survival."""
        law, parts = self.law, population.parts
        shapes = {code: self.shapes[code].at(t) for code in parts}
        links = {
            code: (part.eta + shapes[code].value).clip(max=700) for code, part in parts.items()
        }
        least = min(law.cumulative_hazard(u).min() for u in links.values())  # Against underflow.
        survival, density, of_survival, of_density = {}, {}, [], []
        for code, part in parts.items():
            log_slope = self.shapes[code].row.log_slope(t)
            log_rate, rate_slope = law.log_hazard(links[code])
            survival[code] = np.exp(least - law.cumulative_hazard(links[code]))
            falls = survival[code] * np.exp(log_rate)
            density[code] = falls * np.exp(log_slope.value)
            by_link = part.totals + part.shares[:, None] * shapes[code].gradient()
            of_survival.append(-falls @ by_link)
            of_density.append((density[code] * (rate_slope - np.exp(log_rate))) @ by_link)
            of_density.append((part.shares @ density[code]) * log_slope.gradient()[0])
        alive, falling = population.mean(survival), max(population.mean(density), 1e-300)
        gradient = np.sum(of_density, axis=0) / falling - np.sum(of_survival, axis=0) / alive
        by_row = {code: density[code] / falling - survival[code] / alive for code in parts}
        return np.log(falling / alive), np.r_[gradient, population.sampling_loadings(by_row)]


def _at_one_time(time: Array, shape: Shape, eta: Array) -> tuple[Array, Array]:
    return time, np.ones(1)
