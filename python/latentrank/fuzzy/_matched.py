"""Cao's (2009, chapter 5) designs: two groups, each ranked, compared only in pairs."""

from __future__ import annotations

from typing import Any

from .._base.aliases import Alternative, DrawCount, Seed
from .._base.options import choice
from .._base.work import Work
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference._fuzzy_test import FuzzyTestResults
from ..inference._model import Model
from ..order._poset import Poset
from ..order._samplers import SamplerOption
from ._matched_problem import MatchedProblem, SignTest, matched_sign_test, matched_wilcoxon
from ._matchings import Matching


class MatchedComparison(Model[MatchedProblem]):
    r"""Compares two groups when each is ranked within itself and only pairs meet (Cao 2009).

    The formula is ``y_wins ~ x_rank + y_rank``, with one row a pair: whether y's member won, and
    each member's rank or score within its own group.

    Parameters
    ----------
    endog, exog : array_like
        The outcomes, and the two columns of ranks.
    matching : {"random", "ordered", "reverse"}
        How the pairs were formed. The null distributions depend on it.
    **options
        ``missing``.

    See Also
    --------
    match_groups : Makes such data from two samples.
    PosetWilcoxon : For an order that does not depend on the groups.

    Notes
    -----
    The two rankings and the winners give a partial order on all :math:`2n` members. In each
    complete ordering that fits it the statistic is

    .. math:: U = \#\{(i, j) : x_i < y_j\}.

    The tests assume that under the null all members are independent draws from one continuous
    law, that the stronger member of a pair always wins, and that `matching` is how the pairs were
    formed.

    References
    ----------
    - Cao (2009), A Random-Linear-Extension Test Based on Classic Nonparametric Procedures,
      chapter 5.

    Examples
    --------
    >>> pairs = lr.match_groups([1, 2, 4, 6, 8], [3, 5, 7, 9, 10], matching="ordered")
    >>> formula = "y_wins ~ x_rank + y_rank"
    >>> model = lr.MatchedComparison.from_formula(formula, pairs, matching="ordered")
    >>> round(model.sign_test(alternative="greater").pvalue, 4)
    0.1667
    """

    _responses = (Exact,)

    def __init__(self, endog: Any, exog: Any = None, *, matching: Matching, **options: Any) -> None:
        self._matching = choice("matching", matching, Matching)
        super().__init__(endog, exog, **options)

    def _pose(self, data: ModelData) -> MatchedProblem:
        return MatchedProblem.of(data, self._matching)

    @property
    def poset(self) -> Poset:
        """The known order, in which ``"x1"`` is the weakest member of x."""
        return self._problem.poset

    def sign_test(self, *, alternative: Alternative = "two-sided") -> SignTest:
        """The sign test, whose null is binomial, uniform or hypergeometric by the matching.

        Parameters
        ----------
        alternative : {"two-sided", "greater", "less"}
            "greater" means that y is stronger.

        Returns
        -------
        SignTest
            The number of wins and its p-values.
        """
        return matched_sign_test(self._problem, alternative)

    def fit(
        self,
        *,
        alternative: Alternative = "two-sided",
        draws: DrawCount = 10_000,
        sampler: SamplerOption = "auto",
        simulations: int = 10_000,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FuzzyTestResults:
        """Run the Wilcoxon test over the complete orderings that fit the results.

        The known order depends on the group, so labels cannot be permuted. The crisp p-value
        compares the mean U with its values in simulations of the design.

        Parameters
        ----------
        alternative, draws, sampler, rng, n_jobs, progress
            As for :meth:`PosetWilcoxon.fit`. "greater" means that y is stronger.
        simulations : int
            The number of simulations of the design.

        Returns
        -------
        FuzzyTestResults
            The statistic is the Mann-Whitney U of y.
        """
        work = Work.of(rng, n_jobs, progress)
        fit = matched_wilcoxon(self._problem, alternative, draws, sampler, simulations, work)
        return FuzzyTestResults(self, fit)
