"""The smooth curves of subjects who start late, or whose covariates change."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._base.aliases import Array
from ...._base.options import check_cells
from ....likelihood._curves import CurveModel, Figure
from ....likelihood._laws import Law
from ....likelihood.smooth._curves import SmoothCurves
from ._subjects import NewSubjects


@dataclass(frozen=True, eq=False)
class EpisodeCurves(CurveModel):
    """A subject's cumulative hazard is the sum of those of its episodes."""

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
            np.add.at(
                total, owner, shares[0] * at_stop.gradient() - shares[1] * at_start.gradient()
            )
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
