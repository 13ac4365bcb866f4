"""Reads new rows as paths of covariates through time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.precision import ROUNDING, without_noise
from ...._base.rows import listing
from ...._base.warnings import DataWarning, warn
from ....formula._new_rows import NewRows
from ....formula._subjects import Subjects
from ....likelihood._episodes import split
from ....likelihood.smooth._curves import Subjects as Covariates
from ..estimators._fit import SurvivalFit
from ..problem._changing import SpellProblem, all_cuts, spell_matrix
from ..problem._episodes import in_sequence, read_bounds


@dataclass(frozen=True)
class Paths:
    """A path is known to be event-free when it starts. Its last spell runs on for ever."""

    index: pd.Index
    #: By path, and one more: the number of its first spell.
    firsts: Array
    #: By path: when the episodes that were given stop.
    ends: Array
    #: By spell, in order of path and time.
    start: Array
    stop: Array
    covariates: Covariates

    @classmethod
    def of(cls, fit: SurvivalFit, newdata: Any) -> Paths:
        problem = fit.problem
        assert isinstance(problem, SpellProblem)
        new = NewRows.of(problem.given, newdata)
        index, rows, path, start, stop = _episodes(new, problem)
        is_last = np.diff(path, append=len(index)) > 0
        ends, stop = stop[is_last], np.where(is_last, np.inf, stop)
        source, start, stop = split(start, stop, all_cuts(problem.effects))
        rows = rows[source]
        x = spell_matrix(new, problem.effects, rows, stop)
        offset = np.broadcast_to(new.offset(), len(new.index))[rows]
        firsts = np.searchsorted(path[source], np.arange(len(index) + 1))
        return cls(index, firsts, ends, start, stop, fit.subjects(x, offset, new.strata()[rows]))

    @property
    def strata(self) -> Array:
        return self.covariates.strata[self.firsts[:-1]]

    def spells(self, paths: Array) -> tuple[Array, Array]:
        """All the spells of each of these paths, and for each its place among `paths`."""
        counts = np.diff(self.firsts)[paths]
        owner = np.repeat(np.arange(len(paths)), counts)
        number = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        return self.firsts[paths][owner] + number, owner

    def flag_carrying(self, times: Array) -> None:
        """Warns if an answer, by path, depends on a time after its episodes stop."""
        ends = self.ends[:, None]
        carried = (np.isfinite(times) & (times > ends + ROUNDING * np.abs(ends))).any(axis=1)
        if carried.any():
            warn(
                f"the episodes of {listing(list(self.index[carried]))} stop before the times in "
                "question, so their last values were carried forward; "
                "if that is meant, make the last stop infinite",
                DataWarning,
            )


def _episodes(new: NewRows, problem: SpellProblem) -> tuple[pd.Index, Array, Array, Array, Array]:
    """The labels of the paths, and by episode in order: its row, its path, its start and stop."""
    count = len(new.index)
    factors = problem.given.specials["episodes"].factors if problem.has_episodes else []
    ids, starts, stops = [new.values(factor) for factor in factors] or [None] * 3
    if starts is None and stops is None:
        rows = np.arange(count)
        return new.index, rows, rows, np.full(count, -np.inf), np.full(count, np.inf)
    if starts is None or stops is None:
        raise ValueError(
            f"a path needs both {factors[1].name!r} and {factors[2].name!r}; "
            "give both, or neither for covariates that stay as they are"
        )
    subjects = Subjects(pd.Series(0, new.index, name="path") if ids is None else ids)
    bounds = np.r_[read_bounds(starts, problem.keys.unit), read_bounds(stops, problem.keys.unit)]
    start, stop = np.split(without_noise(bounds), 2)
    subjects.refuse(subjects.varying(new.strata()), "strata() changes", "give each path one level")
    rows = in_sequence(subjects, start, stop)
    index = subjects.labels.rename(None if ids is None else ids.name)
    return index, rows, subjects.codes[rows], start[rows], stop[rows]
