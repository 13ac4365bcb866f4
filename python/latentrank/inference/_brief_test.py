"""The fuzzy test that a regression's summary runs, in about a second."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ModelWarning

from .._base.summary import Report, pvalue_text
from .._base.work import Work
from ._fuzzy_test import FuzzyTestFit
from ._pvalue import USUAL_LEVEL

#: The most rows of a partly ordered response for which a summary draws orderings.
MAX_SUMMARY_ROWS = 5_000
#: The share of rejections from which a fuzzy test reads as firm evidence.
_FIRM = 0.95


@dataclass(frozen=True)
class BriefTest:
    """What a summary prints of a fuzzy test, without the draws. Only notes, if none was run."""

    notes: tuple[str, ...]
    title: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    #: The share of the orderings in which it rejects at the 5% level.
    rejections: float = np.nan

    @classmethod
    def run(
        cls, test: Callable[[int, Work], FuzzyTestFit], seconds: float, *, affordable: bool
    ) -> Self:
        """Runs ``test(draws, work)`` with the draws that fit in about a second.

        `seconds` is a rough cost of one draw, from the data's size alone. With that and a fixed
        seed, every call gives the same figures.
        """
        hundreds = int(1 / seconds) // 100
        draws = min(100 * hundreds, 4_000)
        if not affordable or draws < 200:
            note = "The fuzzy p-value takes a while on so many rows; call fuzzy_test() for it."
            return cls((note,))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ModelWarning)  # The notes repeat them.
                fit = test(draws, Work.fixed(progress=False))
        except ValueError as reason:
            return cls((f"There is no fuzzy p-value: {reason}.",))
        notes = (fit.pvalue_reading(), *fit.notes)
        rejections = float(fit.fuzzy_pvalue.cdf(USUAL_LEVEL))
        return cls(notes, fit.title, fit.facts, fit.pvalue_table(), rejections)

    def add_to(self, report: Report, wald_pvalue: float = np.nan) -> None:
        """With the p-value of the model's own Wald test, it explains any gap between the two."""
        if self.table is not None:
            report.add_facts(self.title, self.facts)
            report.add_frame("Fuzzy p-value", self.table)
        report.add_notes((*self.notes[:1], *self._gap(wald_pvalue), *self.notes[1:]))

    def _gap(self, wald_pvalue: float) -> tuple[str, ...]:
        if not (wald_pvalue <= USUAL_LEVEL and self.rejections < _FIRM):
            return ()
        return (
            f"The Wald p-value of {pvalue_text(wald_pvalue)} is firmer, and is the one to report, "
            "because the fuzzy test fills in the unseen order as if there were no effect, "
            "which dilutes any effect that there is.",
        )
