"""One-sample and paired tests in which ties and zeros are unknown order."""

from __future__ import annotations

from .._base.aliases import Alternative, Seed
from .._base.work import Work
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference._fuzzy_interval import FuzzyConfidenceInterval
from ..inference._fuzzy_test import FuzzyTestResults, interval_of
from ..inference._model import Model
from ..order._samplers import SamplerOption
from ._contrasts import Signs, WalshAverages
from ._inversion import inverted
from ._paired import PairedProblem, sign_test, signed_rank_test


class PairedTest(Model[PairedProblem]):
    _responses = (Exact,)

    def _pose(self, data: ModelData) -> PairedProblem:
        return PairedProblem.of(data, type(self).__name__)


class FuzzySignTest(PairedTest):
    r"""The sign test, in which each zero is a sign that was not seen (Geyer and Meeden 2005).

    The formula is ``difference ~ 1``, or ``after ~ before`` for pairs. The fuzzy p-value is exact.
    The crisp one is that of the usual sign test, which leaves the zeros out. The results'
    ``fuzzy_conf_int()`` is an interval for the median.

    Parameters
    ----------
    endog : array_like
        The differences, or the second value of each pair.
    exog : array_like, optional
        The first value of each pair.
    weights : array_like, optional
        Frequency weights.
    strata, cluster, offset : None
        Not honoured, and so refused.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    FuzzySignedRankTest : More powerful, if the differences are symmetric.

    Notes
    -----
    With differences :math:`D_i`, of which :math:`z` equal :math:`\mu`, the latent statistic is

    .. math:: S = \#\{i : D_i > \mu\} + \operatorname{Binomial}(z, 1/2),

    and its null is binomial. The test assumes that pairs are independent, and that a zero is a
    small difference whose sign was lost to rounding.

    References
    ----------
    - Geyer and Meeden (2005), Fuzzy and randomized confidence intervals and P-values.
    - Thompson and Geyer (2007), Fuzzy p-values in latent variable problems.

    Examples
    --------
    >>> test = lr.FuzzySignTest([-1] * 2 + [0] * 4 + [1] * 14).fit(alternative="greater")
    >>> [round(end, 5) for end in test.fuzzy_pvalue.support()]
    [2e-05, 0.05766]
    """

    def fit(self, *, mu: float = 0.0, alternative: Alternative = "two-sided") -> FuzzyTestResults:
        """Run the test.

        Parameters
        ----------
        mu : float
            The median under the null.
        alternative : {"two-sided", "greater", "less"}
            "greater" means that the median is above `mu`.

        Returns
        -------
        FuzzyTestResults
            ``statistics`` lists the possible numbers of positive signs, with their ``weights``.
        """
        return FuzzyTestResults(self, sign_test(self._problem, mu, alternative))


class FuzzySignedRankTest(PairedTest):
    r"""Wilcoxon's signed-rank test, in which ties are unknown order and zeros unknown signs.

    The formula is as for :class:`FuzzySignTest`. The crisp p-value uses average ranks and Pratt's
    treatment of zeros, which are the scores averaged over what was not seen. The results'
    ``fuzzy_conf_int()`` is an interval for the centre of symmetry.

    Parameters
    ----------
    endog : array_like
        The differences, or the second value of each pair.
    exog : array_like, optional
        The first value of each pair.
    weights : array_like, optional
        Frequency weights.
    strata, cluster, offset : None
        Not honoured, and so refused.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    FuzzySignTest : Needs no symmetry.

    Notes
    -----
    With :math:`R_i` the rank of :math:`|D_i - \mu|` in a complete ordering, the statistic is

    .. math:: W = \sum_{i : D_i > \mu} R_i.

    The test assumes that pairs are independent, that under the null the differences are symmetric
    about :math:`\mu`, and that ties and zeros come from rounding.

    References
    ----------
    - Wilcoxon (1945), Individual comparisons by ranking methods.
    - Pratt (1959), Remarks on zeros and ties in the Wilcoxon signed rank procedures.
    - Thompson and Geyer (2007), Fuzzy p-values in latent variable problems.

    Examples
    --------
    >>> test = lr.FuzzySignedRankTest([0, 1, 1, -1, 2, 3, 3, 5]).fit(alternative="greater")
    >>> round(test.statistic, 1), round(test.pvalue, 4)
    (32.5, 0.0312)
    """

    def fit(
        self,
        *,
        mu: float = 0.0,
        alternative: Alternative = "two-sided",
        draws: int = 10_000,
        sampler: SamplerOption = "auto",
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> FuzzyTestResults:
        """Run the test.

        Parameters
        ----------
        mu : float
            The centre of symmetry under the null.
        alternative, draws, sampler, rng, n_jobs, progress
            As for :meth:`PosetWilcoxon.fit`. With "auto" and at most 200 pairs, the fuzzy p-value
            is exact and nothing is drawn.

        Returns
        -------
        FuzzyTestResults
            The statistic is the sum of the ranks of the positive differences.
        """
        work = Work.of(rng, n_jobs, progress)
        fit = signed_rank_test(self._problem, mu, alternative, draws, sampler, work)
        return FuzzyTestResults(self, fit)


@interval_of.register(FuzzySignTest)
def _for_the_median(
    _: FuzzySignTest, data: ModelData, tail: Alternative, alpha: float
) -> FuzzyConfidenceInterval:
    return inverted(Signs(data), data, tail, alpha)


@interval_of.register(FuzzySignedRankTest)
def _for_the_centre(
    _: FuzzySignedRankTest, data: ModelData, tail: Alternative, alpha: float
) -> FuzzyConfidenceInterval:
    return inverted(WalshAverages(data), data, tail, alpha)
