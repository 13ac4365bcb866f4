"""Rosenbaum's (1991) statistic for the agreement of two partial orders."""

from dataclasses import replace
from typing import Literal, TypeAlias

import pandas as pd

from .._base.aliases import Alternative, Array, NullMethod, Seed
from .._base.options import choice
from .._base.work import Work
from ..formula import _predictor
from ..formula._data import ModelData
from ..formula._groups import Groups
from ..formula.terms._variables import ORDERED, Exact, Indicators, Variable
from ..inference._hypothesis import association
from ..inference._inspection import COX_TEST, SCORE_TEST, check_inspection
from ..inference._model import Model
from ..inference._score_test import Scored, ScoreTestResults
from ._rank_problem import net_scores

PosetScores: TypeAlias = Literal["columns", "net"]


class PosetRosenbaum(Model[Groups | Variable]):
    r"""Rosenbaum's (1991) test: a linear rank statistic of scores that respect each partial order.

    It draws no orderings. The formula is as for :class:`PosetSpearman`, or has groups on the right.

    Parameters
    ----------
    endog, exog : array_like, Interval, Surv, Dominance or Order
        The two variables. `exog` may also be the labels of groups.
    strata, missing
        As for :class:`PosetSpearman`.
    weights, cluster, offset : None
        Not honoured, and so refused.

    See Also
    --------
    PosetSpearman : Says how much the verdict turns on the unknown order.

    Notes
    -----
    Each variable gives every row a score that never falls along its partial order, from the rows
    of its own stratum. With scores :math:`a` and :math:`b` the statistic is

    .. math:: T = \sum_i a_i b_i,

    referred to its law over permutations within strata. The test assumes that under the null the
    rows of one variable are exchangeable within strata.

    References
    ----------
    - Rosenbaum (1991), Some poset statistics.

    Examples
    --------
    >>> flies = lr.datasets.load_flies()
    >>> formula = "preference ~ Dominance(a1, a2, a3, a4, a5, a6, a7, a8)"
    >>> test = lr.PosetRosenbaum.from_formula(formula, flies).fit(alternative="greater")
    >>> bool(test.pvalue < 0.05)
    True
    """

    _responses = _predictors = ORDERED
    _dummies = True

    def _pose(self, data: ModelData) -> Groups | Variable:
        """The predictor."""
        if data.predictor is not None:
            return data.predictor
        plain = _predictor.groups_or_covariate(data, "PosetRosenbaum")
        return plain if isinstance(plain, Groups) else Exact.of(plain)

    def fit(
        self,
        *,
        scores: PosetScores = "columns",
        alternative: Alternative = "two-sided",
        null: NullMethod = "auto",
        draws: int | None = None,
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
        choice("scores", scores, PosetScores)
        data, predictor = self._data, self._problem
        strata = data.strata.codes
        x = predictor if isinstance(predictor, Groups) else _scores(predictor, scores, strata)
        scored = Scored(
            data=data,
            scores=_scores(data.response, scores, strata),
            predictor=x,
            hypothesis=association(alternative, x),
            title="Rosenbaum's poset test",
            facts=data.rounding_facts() | {"Scores": scores},
        )
        work = Work.of(0 if rng is None and null == "auto" else rng, n_jobs, progress)
        fit = scored.permutation_test(null, draws, work)
        if strata.any():  # A level's score then depends on its stratum.
            facts = {name: fact for name, fact in fit.facts.items() if name != "Trend scores"}
            fit = replace(fit, facts=facts)
        remedy = SCORE_TEST if data.predictor is None else COX_TEST
        notes = check_inspection(data, scored.predictor, remedy)
        return ScoreTestResults(self, replace(fit, notes=fit.notes + notes))


def _scores(variable: Variable, kind: PosetScores, strata: Array) -> Array:
    if kind == "columns" and isinstance(variable, Indicators):
        return pd.DataFrame(variable.values).groupby(strata).rank().to_numpy().sum(axis=1)
    return net_scores(variable, strata)
