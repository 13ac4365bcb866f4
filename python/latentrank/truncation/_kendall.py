"""The test of independence for truncated data."""

from collections.abc import Callable
from typing import Literal, TypeAlias

from .._base.aliases import Alternative, Array, PlainNull, Seed
from .._base.options import choice, whole_number
from .._base.work import Work
from ..formula._data import ModelData
from ..formula.terms._variables import Windowed
from ..inference._hypothesis import Hypothesis, association
from ..inference._model import Model
from ._measure import chi_squared, conditional_tau, given_measure
from ._problem import TruncationProblem
from ._proposals import FilledBy, Filling, Ordering
from ._sampling import RestrictedSampler, permute
from ._truncated_test import TruncatedTestResults, permutation_test, tsai_test

StatisticName: TypeAlias = Literal["tau", "chi-squared"]

_DRAWS = 10_000


class TruncatedKendall(Model[TruncationProblem]):
    r"""Tests whether a truncated variable is independent of another (Chen and Liu 2007).

    The formula is ``Truncated(y, lower, upper) ~ x`` or ``Truncated(y, allowed=sets) ~ x``. The
    statistic is Kendall's tau over the pairs that could have had each other's values, and its null
    is uniform over the permutations of `y` that leave every row in its own window. For a table
    with structural zeros, ``fit(statistic="chi-squared")`` is the test of quasi-independence.

    Parameters
    ----------
    endog : Truncated
        The fully observed values, with their windows or allowed sets.
    exog : array_like
        Numbers or ordered categories. For chi-squared, any labels.
    weights : array_like, optional
        Frequency weights.
    strata, cluster, offset : None
        Not honoured, and so refused.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    NPMLE : The distribution of a truncated variable, which assumes this independence.
    permanent : The number of allowed permutations.

    Notes
    -----
    Let :math:`C` be the pairs in which each row's value lies in the other's window. Then

    .. math:: \tau = \frac{1}{|C|} \sum_{(i, j) \in C}
              \operatorname{sign}\{(x_i - x_j)(y_i - y_j)\}.

    Chi-squared ignores order. With :math:`O` the table of the distinct values of x by those of y,

    .. math:: X^2 = \sum_{a, b} \frac{(O_{ab} - E_{ab})^2}{E_{ab}}.

    :math:`E` is fitted by maximum likelihood under quasi-independence: each row takes a value in
    its window with a chance proportional to that value's own weight. The sum leaves out the cells
    that no allowed permutation fills. Its null is over the same permutations as tau's, so small
    expected counts do no harm.

    The test assumes that rows are independent, and that a row's window is all that decided whether
    it was seen.

    References
    ----------
    - Tsai (1990), Testing the independence of truncation time and failure time.
    - Efron and Petrosian (1999), Nonparametric methods for doubly truncated data.
    - Chen and Liu (2007), Sequential Monte Carlo methods for permutation tests on truncated data.

    Examples
    --------
    >>> jurors = lr.datasets.load_jurors()
    >>> formula = "Truncated(verdict, allowed=allowed) ~ condition"
    >>> model = lr.TruncatedKendall.from_formula(formula, jurors)
    >>> test = model.fit(alternative="greater", rng=1)
    >>> round(test.statistic, 4), round(test.pvalue, 1)
    (0.0433, 0.1)
    >>> table = model.fit(statistic="chi-squared", draws=2000, rng=1)
    >>> round(table.statistic, 2)
    16.47
    """

    _responses = (Windowed,)

    def _pose(self, data: ModelData) -> TruncationProblem:
        return TruncationProblem.of(data)

    def fit(
        self,
        *,
        alternative: Alternative = "two-sided",
        draws: int | None = None,
        sampler: RestrictedSampler = "auto",
        by: FilledBy = "auto",
        ordering: Ordering = "auto",
        null: PlainNull = "permutation",
        statistic: StatisticName | Callable[[Array, Array], float] | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TruncatedTestResults:
        """Run the test.

        Parameters
        ----------
        alternative : {"two-sided", "greater", "less"}
            "greater" means a positive association. Chi-squared has no direction.
        draws : int, optional
            The number of permutations. By default 10,000 are drawn, and if they do not give a named
            statistic's p-value to within 10%, it is taken from a law that does, or else given as a
            bound.
        sampler : {"auto", "exact", "sinkhorn", "sis1", "sis2", "kuznetsov", "swap"}
            "auto" draws exactly under one-sided truncation and for narrow windows. Otherwise it
            picks a proposal by a pilot run, or a Markov chain if every proposal's weights are
            uneven. "swap" is Efron and Petrosian's (1999) chain, for interval windows.
        by, ordering : str
            How a proposal fills the matrix, as for :func:`permanent`.
        null : {"permutation", "asymptotic"}
            "asymptotic" is Tsai's (1990) test of tau, for one-sided truncation. It draws nothing,
            and states the error of its normal law.
        statistic : {"tau", "chi-squared"} or callable, optional
            By default tau. "chi-squared" is Pearson's statistic for quasi-independence, which sees
            any pattern in a table. A function ``statistic(y, x)`` gets both in the order of the
            rows used.
        rng, n_jobs, progress
            The seed, the number of threads, and whether to show progress.

        Returns
        -------
        TruncatedTestResults
            The statistic and its p-value.
        """
        problem = self._problem
        hypothesis = association(alternative)
        choice("sampler", sampler, RestrictedSampler)
        filling = Filling(by, ordering)
        count = _DRAWS if draws is None else whole_number("draws", draws, 2)
        work = Work.of(rng, n_jobs, progress)
        statistic = "tau" if statistic is None else statistic
        if not callable(statistic):
            choice("statistic", statistic, StatisticName)
        if choice("null", null, PlainNull) == "asymptotic":
            if problem.side is None or statistic != "tau":
                raise ValueError(
                    "Tsai's asymptotic test is for tau under one-sided truncation; "
                    "use null='permutation'"
                )
            return TruncatedTestResults(self, tsai_test(conditional_tau(problem), hypothesis))

        if callable(statistic):
            measure = given_measure(problem, statistic)
        elif statistic == "tau":
            measure = conditional_tau(problem)
        elif alternative == "two-sided":
            measure = chi_squared(problem)
            hypothesis = Hypothesis("any departure from quasi-independence", "greater")
        else:
            raise ValueError(
                "chi-squared has no direction; leave alternative='two-sided', or use tau"
            )
        source, drawn = permute(measure, sampler, filling, count, work)
        refine = draws is None and sampler == "auto" and not callable(statistic)
        fit = permutation_test(measure, source, drawn, hypothesis, refine, work)
        return TruncatedTestResults(self, fit)
