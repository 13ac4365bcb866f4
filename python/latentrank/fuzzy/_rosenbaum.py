"""Rosenbaum's (1991) statistic for the agreement of two partial orders."""

from __future__ import annotations

import numpy as np
from scipy import stats

from .._model import ORDERED_TERMS, Model
from .._options import choice
from .._typing import Array, Seed
from .._work import Work
from ..formula import _predictor
from ..formula._design import Groups
from ..formula._terms import Dominance, Observed, Term
from ..order._structure import Structure
from ._score_test import ScoreTestResults


class PosetRosenbaum(Model):
    """Rosenbaum's (1991) test: a linear rank statistic of scores that respect each partial order.

    It draws no orderings. The formula is as for :class:`PosetSpearman`, or has groups on the right.

    Examples
    --------
    >>> flies = lr.datasets.load_flies()
    >>> formula = "preference ~ Dominance(a1, a2, a3, a4, a5, a6, a7, a8)"
    >>> test = lr.PosetRosenbaum.from_formula(formula, flies).fit(alternative="greater")
    >>> bool(test.pvalue < 0.05)
    True
    """

    _responses = _predictors = ORDERED_TERMS
    _extras = ("strata",)
    _dummies = True

    def fit(
        self,
        *,
        scores: str = "columns",
        alternative: str = "two-sided",
        null: str = "asymptotic",
        draws: int = 100_000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ScoreTestResults:
        """Run the test.

        Parameters
        ----------
        scores : {"columns", "net"}
            "net" scores a row by the rows certainly below it less those certainly above. "columns"
            does so too, but scores a ``Dominance`` by the sum of its columns' average ranks.
        alternative, null, draws, rng, n_jobs, progress
            As for :meth:`IntervalLogrank.fit`.

        Returns
        -------
        ScoreTestResults
            The statistic and its p-value.
        """
        data, by_column = self._data, choice("scores", scores, ("columns", "net")) == "columns"

        def score(term: Term) -> Array:
            if by_column and isinstance(term, Dominance):
                return stats.rankdata(term._values, axis=0).sum(axis=1)
            return np.subtract(*Structure.of(term).below_and_above()).astype(float)

        x: Groups | Array
        if data.predictor is not None:
            x = score(data.predictor)
        elif _predictor.is_grouping(data, "PosetRosenbaum"):
            x = _predictor.grouping(data, "PosetRosenbaum")
        else:
            x = score(Observed(_predictor.covariate(data, "PosetRosenbaum")))
        return ScoreTestResults(
            self,
            "Rosenbaum's poset test",
            score(data.response),
            x,
            alternative=alternative,
            null=null,
            draws=draws,
            work=Work.of(rng, n_jobs, progress),
            facts={"Scores": scores},
            notes=[],
        )
