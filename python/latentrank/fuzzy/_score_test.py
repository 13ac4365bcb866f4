"""Permutation tests of fixed scores, which have one crisp p-value."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _core
from .._model import Model, Results
from .._options import ALTERNATIVES, choice, whole_number
from .._summary import Report, pvalue_text
from .._typing import Array
from .._work import Work
from ..formula._design import Groups
from ._permutation import NULLS, Permutations
from ._rank_tests import describe_alternative
from ._scores import LINEAR, QUADRATIC

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class ScoreTestResults(Results):
    """The results of a permutation test of fixed scores.

    Attributes
    ----------
    statistic : float
        For two groups or a trend, z: positive if the second level, or a larger covariate, goes
        with larger values or later events. For more groups, chi-squared.
    df : int
        Its degrees of freedom.
    pvalue, mcse : float
        The p-value, and its Monte Carlo error, which is 0 unless the null was simulated.
    scores : Series
        The score of each row.
    nobs : int
        The number of rows used.
    """

    def __init__(
        self,
        model: Model,
        title: str,
        scores: Array,
        predictor: Groups | Array,
        *,
        alternative: str,
        null: str,
        draws: int,
        work: Work,
        facts: dict[str, Any],
        notes: list[str],
    ) -> None:
        super().__init__(model)
        data = model._data
        groups = predictor if isinstance(predictor, Groups) else None
        several = groups is not None and len(groups.labels) > 2
        hypothesis, tail = describe_alternative(
            groups, choice("alternative", alternative, ALTERNATIVES), several
        )
        if isinstance(predictor, Groups):
            x = predictor.codes.astype(float)
        else:
            x = (predictor - predictor.min()) / (np.ptp(predictor) or 1.0)
        rows, strata = data.repeats(), data.strata.codes
        if choice("null", null, NULLS) != "asymptotic":  # So that a seed ignores the order of rows.
            rows = rows[np.lexsort((x[rows], scores[rows].round(9), strata[rows]))]
        elif len(data.strata.labels) > 1:
            rows = rows[np.argsort(strata[rows], kind="stable")]
        permutations = Permutations(
            scores[rows], x[rows], strata[rows], null, work, whole_number("draws", draws)
        )
        form = QUADRATIC if several else LINEAR
        value = float(
            _core.evaluate(form.statistic(permutations), permutations.y, permutations.x)[0]
        )
        mean, variance = (0.0, 1.0) if several else permutations.linear_cumulants()[:2]
        self.df = permutations.groups()[1] if several else int(variance > 0)
        if self.df == 0:
            raise ValueError(
                "there is nothing to test: within each stratum the predictor is constant, or no "
                "row is "
                "known to come before another (there are no events, or all intervals overlap)"
            )
        law = form.null(permutations)
        self.statistic = float((value - mean) / np.sqrt(variance))
        self.pvalue, self.mcse = law.pvalue(value, tail)
        self.scores = pd.Series(scores, data.response._index, name="score")
        self._title, self._notes, self._label = title, notes, "chi-squared" if several else "z"
        self._facts = facts | {
            "Alternative": hypothesis,
            "Null": law.description
            + (", with the permutation variance" if null == "asymptotic" else ""),
            self._label: self.statistic,
            "p-value": pvalue_text(self.pvalue, self.mcse),
        }
        self._groups = None
        if groups is not None:
            codes, centred = groups.codes[rows], permutations.centred(permutations.y)[0]
            columns = {"n": np.bincount(codes), "score less expected": np.bincount(codes, centred)}
            self._groups = pd.DataFrame(columns, index=groups.labels)

    def summary_frame(self) -> pd.DataFrame:
        """The main figures, in one row."""
        names = ("statistic", "df", "pvalue", "mcse")
        return pd.DataFrame({name: getattr(self, name) for name in names}, index=[self._label])

    def summary(self) -> Summary:
        """The test and how it was computed."""
        report = Report(self._title, self.model._data.facts() | self._facts)
        if self._groups is not None:
            report.add_frame("Groups", self._groups)
        report.add_notes(self._notes)
        return report
