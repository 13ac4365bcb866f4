"""Cao's (2009, chapter 5) designs: two groups, each ranked, compared only in pairs."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._base.aliases import Alternative, DrawCount, Seed
from .._base.options import check_cells, choice, whole_number
from .._base.summary import pvalue_text
from .._base.work import Work
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference._alternatives import directed
from ..inference._fuzzy_test import Crisp, Display, FuzzyTestResults, far_quartile, fuzzy_test
from ..inference._latent import Side, latent_draws
from ..inference._model import Model
from ..inference.nulls._linear import LinearTest
from ..inference.nulls._null import counting_null
from ..order._poset import Poset, structure_of
from ..order._samplers import SamplerOption
from ._matched_problem import MatchedProblem, SignTest
from ._matchings import Matching, design_null, mean_rank_sum, wins_law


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
        choice("alternative", alternative, Alternative)
        wins = int(self._problem.wins.sum())
        null = counting_null(wins_law(self._matching, len(self._problem.wins)))
        test = Crisp(wins, null, alternative)
        return SignTest(wins, test.pvalue.value, test.randomised())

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
        problem = self._problem
        n = len(problem.wins)
        hypothesis = directed(
            alternative,
            differs="y differs from x",
            greater="y is stronger than x",
            less="y is weaker than x",
        )
        simulations = whole_number("simulations", simulations)
        check_cells("the simulations", simulations * n, "use fewer")

        ranks = np.arange(1.0, 2 * n + 1)
        in_y = np.repeat([0.0, 1.0], n)
        sides = Side(ranks, structure_of(problem.poset)), Side(in_y)
        drawn = latent_draws(*sides, _core.linear_statistic(2 * n), draws, sampler, work)
        test = LinearTest(ranks, in_y, np.zeros(2 * n, int), "auto", work)
        null = test.null(far_quartile(drawn, n * (2 * n + 1) / 2))
        mean = float(mean_rank_sum(problem.against[None], problem.wins[None])[0])
        crisp = Crisp(mean, design_null(self._matching, n, simulations, work.seed()), alternative)
        title = f"Fuzzy Wilcoxon test under {self._matching} matching"
        display = Display(title, "U", centre=n * (n + 1) / 2)
        fit = fuzzy_test(self._data, display, hypothesis, drawn, null, crisp)

        signs = self.sign_test(alternative=alternative)
        line = f"y won {signs.statistic} of {n}, exact p-value {pvalue_text(signs.pvalue)}"
        return FuzzyTestResults(self, replace(fit, facts=fit.facts | {"Sign test": line}))
