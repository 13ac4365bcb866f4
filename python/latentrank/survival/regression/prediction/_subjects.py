"""Reads new rows as subjects, each of which has one episode or several."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.options import check_cells
from ...._base.precision import ROUNDING, without_noise
from ...._base.rows import listing
from ...._base.warnings import DataWarning, warn
from ....formula._new_rows import NewRows
from ....formula._subjects import Subjects
from ....likelihood._curves import Covariates
from ....likelihood._episodes import split
from ..estimators._fit import SurvivalFit
from ..problem._changing import EpisodeProblem, all_cuts, episode_matrix
from ..problem._episodes import in_sequence, read_bounds


@dataclass(frozen=True)
class NewSubjects:
    """Each is known to be event-free when it starts, and its last episode runs on for ever."""

    index: pd.Index
    #: By subject, and one more: the number of its first episode.
    firsts: Array
    #: By subject: when the episodes that were given stop.
    ends: Array
    #: By episode, in order of subject and time. Its design and offset are centred as the fit's are.
    start: Array
    stop: Array
    x: Array
    offset: Array
    episode_strata: Array

    @classmethod
    def of(cls, fit: SurvivalFit, newdata: Any, columns: int = 1) -> Self:
        """For a prediction of so many figures each."""
        problem = fit.problem
        new = NewRows.of(problem.user_data, newdata)
        if not isinstance(problem, EpisodeProblem):
            check_cells("the prediction", len(new.index) * columns, "use fewer rows or times")
            return cls.of_rows(fit, new)
        index, rows, subject, start, stop = _episodes(new, problem)
        check_cells("the prediction", len(start) * columns, "use fewer rows or times")
        is_last = np.diff(subject, append=len(index)) > 0
        ends, stop = stop[is_last], np.where(is_last, np.inf, stop)
        start = np.where(start <= min(0, problem.keys.times[1]), -np.inf, start)
        source, start, stop = split(start, stop, all_cuts(problem.effects))
        firsts = np.searchsorted(subject[source], np.arange(len(index) + 1))
        x = episode_matrix(new, problem.effects, rows[source], stop)
        return cls(index, firsts, ends, start, stop, *_centred(fit, new, x, rows[source]))

    @classmethod
    def of_rows(cls, fit: SurvivalFit, new: NewRows, rows: Array | slice = slice(None)) -> Self:
        """Some rows, whose covariates stay as they are."""
        index = new.index[rows]
        never = np.full(len(index), np.inf)
        centred = _centred(fit, new, new.matrix()[rows], rows)
        return cls(index, np.arange(len(index) + 1), never, -never, never, *centred)

    def __len__(self) -> int:
        return len(self.index)

    @property
    def strata(self) -> Array:
        return self.episode_strata[self.firsts[:-1]]

    @cached_property
    def is_steady(self) -> Array:
        """By subject: whether it is at risk from the outset, with covariates that never change."""
        leaders = self.firsts[:-1]
        if len(self.start) == len(leaders):
            return np.isneginf(self.start)
        owner = np.repeat(np.arange(len(self)), np.diff(self.firsts))
        values = np.c_[self.x, self.offset]
        changes = (values != values[leaders[owner]]).any(axis=1)
        return np.isneginf(self.start[leaders]) & (np.bincount(owner, changes) == 0)

    def covariates(self, fit: SurvivalFit) -> Covariates:
        """By episode."""
        return Covariates(self.x @ fit.whitened.basis, self.offset, self.episode_strata)

    def episodes(self, subjects: Array) -> tuple[Array, Array]:
        """All the episodes of each of these subjects, and for each its place among `subjects`."""
        counts = np.diff(self.firsts)[subjects]
        owner = np.repeat(np.arange(len(subjects)), counts)
        number = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        return self.firsts[subjects][owner] + number, owner

    def flag_carrying(self, times: Array) -> None:
        """Warns if an answer, by subject, depends on a time after its episodes stop."""
        ends = self.ends[:, None]
        carried = (np.isfinite(times) & (times > ends + ROUNDING * np.abs(ends))).any(axis=1)
        if carried.any():
            warn(
                f"the episodes of {listing(list(self.index[carried]))} stop before the times in "
                "question, so their last values were carried forward; "
                "if that is meant, make the last stop infinite",
                DataWarning,
            )


def _centred(
    fit: SurvivalFit, new: NewRows, x: Array, rows: Array | slice
) -> tuple[Array, Array, Array]:
    """The design `x` of some of the new rows, their offsets and their strata."""
    strata = new.strata()[rows]
    offset = np.broadcast_to(new.offset() - fit.problem.offset_mean, len(new.index))[rows]
    return fit.whitened.completed(x) - fit.whitened.means[strata], offset, strata


def _episodes(new: NewRows, problem: EpisodeProblem) -> tuple[pd.Index, Array, Array, Array, Array]:
    """The subjects' labels, and by episode in order: its row, its subject, its start and stop."""
    count = len(new.index)
    specials = problem.given.specials
    factors = specials["episodes"].factors if "episodes" in specials else []
    ids, starts, stops = [new.values(factor) for factor in factors] or [None] * 3
    if starts is None and stops is None:
        rows = np.arange(count)
        return new.index, rows, rows, np.full(count, -np.inf), np.full(count, np.inf)
    if starts is None or stops is None:
        raise ValueError(
            f"a subject's episodes need both {factors[1].name!r} and {factors[2].name!r}; "
            "give both, or neither for covariates that stay as they are"
        )
    subjects = Subjects(pd.Series(0, new.index, name="subject") if ids is None else ids)
    bounds = np.r_[read_bounds(starts, problem.keys.unit), read_bounds(stops, problem.keys.unit)]
    start, stop = np.split(without_noise(bounds), 2)
    changes = subjects.varying(new.strata())
    subjects.refuse(changes, "strata() changes", "give each subject one level")
    rows = in_sequence(subjects, start, stop)
    index = subjects.labels.rename(None if ids is None else ids.name)
    return index, rows, subjects.codes[rows], start[rows], stop[rows]
