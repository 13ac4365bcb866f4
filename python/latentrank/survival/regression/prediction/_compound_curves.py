"""Smooth curves that are made from those of rows: along a subject's episodes, and as means."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeAlias

import numpy as np

from ...._base.aliases import Array
from ...._base.options import check_cells
from ....likelihood._curves import CurveModel, Figure
from ....likelihood._laws import Law
from ....likelihood.smooth._curves import Shape, SmoothCurves
from ._populations import Population
from ._subjects import NewSubjects

#: From a stratum's shape and its shifts, to the times and weights of a sum of survival.
_Rule: TypeAlias = Callable[[Shape, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False)
class EpisodeCurves(CurveModel):
    """Of subjects who start late or change. Each one's hazard is summed over its episodes."""

    #: By episode: the curve of a row with its covariates.
    by_episode: SmoothCurves
    subjects: NewSubjects
    #: By curve: its subject.
    which: Array

    law = Law("extreme")

    @property
    def follow_up(self) -> Array:  # type: ignore[override]
        return self.by_episode.follow_up

    def __len__(self) -> int:
        return len(self.which)

    def take(self, curves: Array) -> Self:
        return replace(self, which=self.which[curves])

    def is_steady(self) -> Array:
        return self.subjects.is_steady[self.which]

    def bends(self) -> Array:
        episodes, _ = self.subjects.episodes(np.unique(self.which))
        return np.union1d(self.by_episode.take(episodes).bends(), self.subjects.start[episodes])

    def _begun(self, t: Array) -> tuple[Array, Array]:
        """The episodes that begin before each time, and the curve of each."""
        episodes, owner = self.subjects.episodes(self.which)
        cells = len(episodes) * len(self.by_episode.parameters)
        check_cells("the episodes", cells, "use fewer subjects or times")
        begun = self.subjects.start[episodes] < t[owner]
        return episodes[begun], owner[begun]

    @np.errstate(all="ignore")
    def link(self, t: Array) -> Figure:
        episodes, owner = self._begun(t)
        curves, subjects = self.by_episode.take(episodes), self.subjects
        at_start = curves.link(subjects.start[episodes])
        at_stop = curves.link(np.minimum(subjects.stop[episodes], t[owner]))
        before, after = np.exp(at_start.value), np.exp(at_stop.value)
        hazard = np.bincount(owner, after - before, len(self))

        @np.errstate(all="ignore")
        def gradient() -> Array:
            shares = np.nan_to_num([after, before] / hazard[owner], posinf=0)[..., None]
            total = np.zeros((len(self), len(curves.parameters)))
            parts = shares[0] * at_stop.gradient() - shares[1] * at_start.gradient()
            np.add.at(total, owner, parts)
            return total

        return Figure(np.log(hazard), gradient)

    def log_hazard(self, t: Array) -> Figure:
        begun = np.bincount(self._begun(t)[1], minlength=len(self))
        current = self.subjects.firsts[self.which] + np.maximum(begun - 1, 0)
        found = self.by_episode.take(current).log_hazard(t)
        return Figure(np.where(begun > 0, found.value, -np.inf), found.gradient)

    @np.errstate(over="ignore")
    def time_at(self, links: Array) -> Array:
        episodes, owner = self.subjects.episodes(self.which)
        curves, hazard = self.by_episode.take(episodes), np.exp(links)
        start, stop = self.subjects.start[episodes], self.subjects.stop[episodes]
        at_start = np.exp(curves.link(start).value)
        whole = np.exp(curves.link(np.where(stop < np.inf, stop, start)).value) - at_start
        firsts = np.searchsorted(owner, np.arange(len(self)))
        before = np.cumsum(whole) - whole
        before -= before[firsts][owner]
        last = firsts + np.bincount(owner, before < hazard[owner], len(self)).astype(int) - 1
        return curves.take(last).time_at(np.log(at_start[last] + (hazard - before[last])))


@dataclass(frozen=True, eq=False)
class MeanCurves(CurveModel):
    """Of populations. After the parameters, a gradient has loadings on the sampling of rows."""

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
