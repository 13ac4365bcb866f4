"""The times at which nobody is at risk, though some were before and others are after."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._base.aliases import Array
from ..._base.thresholds import FEW_STRATA
from ..._base.warnings import DataWarning, warn
from ...formula._groups import Groups
from ...order._keys import Keys
from .._units import in_stratum


@dataclass(frozen=True)
class Gaps:
    """By gap, in order of stratum and time."""

    stratum: Array
    start: Array
    end: Array

    def __len__(self) -> int:
        return len(self.stratum)

    @classmethod
    def between_rows(cls, keys: Keys, strata: Array, died: Array) -> Self:
        """For rows that are exact or right-censored."""
        if not keys.window:
            return cls(np.empty(0, int), np.empty(0), np.empty(0))
        # A row is at risk from the key `entry`, up to but not at the key `leaving`.
        span = 2 * len(keys.times)
        origin = strata.astype(np.int64) * span
        entry = origin + keys.window[0]
        leaving = origin + keys.low + died
        followed = np.flatnonzero(entry < leaving)
        order = followed[np.argsort(entry[followed])]

        all_gone = np.maximum.accumulate(leaving[order])[:-1]
        next_entry = entry[order][1:]
        is_gap = (all_gone < next_entry) & (all_gone // span == next_entry // span)
        first, last = all_gone[is_gap], next_entry[is_gap] - 1
        return cls(first // span, keys.left(first % span), keys.right(last % span))

    def before(self, times: Array) -> Self:
        """Those that begin before a time, of which each stratum has one."""
        kept = self.start < times[self.stratum]
        return type(self)(self.stratum[kept], self.start[kept], self.end[kept])

    def message(self, strata: Groups) -> str:
        shown = zip(self.stratum[:3], self.start, self.end, strict=False)
        places = [f"from {a:g} to {b:g}{in_stratum(strata, code)}" for code, a, b in shown]
        if len(self) > len(places):
            places.append(f"in {len(self) - len(places):,} more gaps")
        return (
            f"there is nobody at risk {' and '.join(places)}. "
            "Curves take the hazard there to be 0, so after a gap they may be too high. "
            "The coefficients hold, and so does survival given the end of a gap: "
            "divide predict_survival() by its value at that time"
        )

    def notes(self, strata: Groups) -> list[str]:
        """For a fit's summary. It warns too, unless that is left to the predictions."""
        if not len(self):
            return []
        if len(strata.labels) > FEW_STRATA:
            return [f"Note: {self.message(strata)}."]
        return [warn(self.message(strata), DataWarning)]
