"""The stretches between a subject's visits, over which each visit's values are carried forward."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._base.aliases import Array
from .._base.warnings import DataWarning, warn
from ._subjects import Subjects


@dataclass(frozen=True)
class VisitStretches:
    subjects: Subjects
    #: The visits that have a time, by subject and time.
    visits: Array
    #: By stretch: its subject, its two ends, and the place in `visits` of the one that opens it.
    subject: Array
    start: Array
    stop: Array
    opener: Array

    @classmethod
    def of(
        cls, subjects: Subjects, at: Array, entry: Array, left: Array, right: Array
    ) -> VisitStretches:
        """`at` is by visit, and the rest by subject. A subject that never enters gets one blank."""
        visits = np.lexsort((at, subjects.codes))
        visits = visits[~np.isnan(at[visits])]
        code, time = subjects.codes[visits], at[visits]
        following = np.where(np.diff(code, append=-1) == 0, np.r_[time[1:], np.inf], np.inf)
        end = np.where(np.isfinite(right), right, left)
        enters = entry <= left
        start, stop = np.maximum(time, entry[code]), np.minimum(following, end[code])
        # One who is censored on entering keeps a stretch of no length.
        is_only = (start == stop) & (entry == end)[code] & (following > stop)
        opener = np.flatnonzero(enters[code] & ((start < stop) | is_only))

        absent = np.flatnonzero(~enters)
        unplaced = ~enters & np.isfinite(right)
        if unplaced.any():
            warn(
                f"no values are known from before the event for {subjects.named(unplaced)}, whom "
                "models will drop; give each subject a visit at the origin, with its first values",
                DataWarning,
            )
        blank = np.full(len(absent), np.nan)
        subject = np.r_[code[opener], absent]
        order = np.argsort(subject, kind="stable")
        ends = np.r_[start[opener], blank][order], np.r_[stop[opener], blank][order]
        return cls(subjects, visits, subject[order], *ends, np.r_[opener, absent * 0 - 1][order])

    def carried(self, column: pd.Series) -> pd.Series:
        """By stretch: the subject's latest value so far, or of a constant column its only one."""
        codes, visits = self.subjects.codes, self.visits
        places = np.arange(len(visits))
        latest = np.maximum.accumulate(np.where(column.notna().to_numpy()[visits], places, -1))
        source = np.where(self.opener < 0, -1, np.r_[latest, -1][self.opener])
        is_own = (source >= 0) & (np.r_[codes[visits], -1][source] == self.subject)
        rows = np.where(is_own, np.r_[visits, -1][source], -1)
        if self.subjects.is_constant(column):
            rows = self.subjects.first_rows(column)[self.subject]
        return pd.Series(column.array.take(rows, allow_fill=True), name=column.name)
