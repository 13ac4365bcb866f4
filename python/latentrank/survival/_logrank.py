"""Weighted log-rank tests for interval-censored times (Fay 1999; Fay and Shaw 2010)."""

from __future__ import annotations

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._model import Model
from .._options import choice
from .._typing import Array, Seed
from .._warnings import warn
from .._work import Work
from ..formula import _predictor
from ..formula._keys import keys_of
from ..formula._terms import Interval, Observed
from ..fuzzy._score_test import ScoreTestResults
from ._cells import Cells
from ._solver import TOLERANCE, Transformation

_SCORES = {
    "sun": "Sun's log-rank",
    "finkelstein": "Finkelstein's log-rank",
    "wilcoxon": "Wilcoxon-type",
}


class IntervalLogrank(Model):
    """Compares censored times between groups, by scores from the pooled NPMLE.

    The formula is ``Interval(left, right) ~ group``, with any ``strata()``. Numbers or ordered
    categories on the right give a test for trend; ``C(x)`` makes them groups.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> test = lr.IntervalLogrank.from_formula("Interval(left, right) ~ treatment", df).fit()
    >>> round(test.pvalue, 4)
    0.0075
    """

    _responses = (Observed, Interval)
    _extras = ("strata", "weights")
    _dummies = True

    def _prepare(self) -> None:
        data, name = self._data, "IntervalLogrank"
        self._x = (
            _predictor.grouping(data, name)
            if _predictor.is_grouping(data, name)
            else _predictor.covariate(data, name)
        )
        self._keys = keys_of(data.response)

    def fit(
        self,
        *,
        scores: str = "sun",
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
        scores : {"sun", "finkelstein", "wilcoxon"}
            Sun's scores are the usual log-rank ones on right-censored data, Finkelstein's are
            those of proportional hazards, and the Wilcoxon type those of proportional odds.
        alternative : {"two-sided", "greater", "less"}
            "greater" means that the second level, or a larger covariate, has later events.
        null : {"asymptotic", "exact", "permutation", "auto"}
            A normal or chi-squared law with the permutation variance; all permutations; `draws`
            random ones; or the best of these that is cheap.
        draws : int
            The number of random permutations.
        rng, n_jobs, progress
            The seed, the number of threads, and whether to show progress.

        Returns
        -------
        ScoreTestResults
            The statistic and its p-value.
        """
        label, work = _SCORES[choice("scores", scores, _SCORES)], Work.of(rng, n_jobs, progress)
        model = Transformation(
            Cells.of(self._keys, self._data.strata.codes), self._data.weights, "uniform"
        )
        solution = model.solve(model.problem(), work, TOLERANCE if null == "asymptotic" else 1e-12)
        notes = []
        if solution.kkt_gap > TOLERANCE:
            notes.append(
                warn(f"the pooled NPMLE is {solution.describe(TOLERANCE)}", ConvergenceWarning)
            )
        return ScoreTestResults(
            self,
            "Log-rank test for interval-censored times",
            _scores(model, 1 - solution.baseline, scores),
            self._x,
            alternative=alternative,
            null=null,
            draws=draws,
            work=work,
            facts=self._keys.facts()
            | {"Scores": label, "Pooled NPMLE": solution.describe(TOLERANCE)},
            notes=[
                "Scores rise with time, so a group below its expected score has earlier events.",
                *notes,
            ],
        )


def _scores(model: Transformation, survival: Array, kind: str) -> Array:
    before, after = survival[model.low], survival[model.high]
    if kind == "wilcoxon":
        return 1 - before - after
    if kind == "finkelstein":
        weighted = special.entr(survival)
    else:
        # The sum of the discrete hazards, in place of minus the log of survival.
        hazard = np.zeros(len(survival))
        hazard[model.node + 1] = 1 - survival[model.node + 1] / survival[model.node]
        total = np.cumsum(hazard)
        weighted = survival * (total - np.repeat(total[model.starts[:-1]], np.diff(model.starts)))
    return (weighted[model.low] - weighted[model.high]) / (before - after)
