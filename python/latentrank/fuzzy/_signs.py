"""One-sample and paired tests in which ties and zeros are unknown order."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

from .. import _core
from .._base.aliases import Alternative, Array, DrawCount, Seed
from .._base.work import Work
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference._fuzzy_test import Crisp, Display, FuzzyTestResults, far_quartile, fuzzy_test
from ..inference._hypothesis import Hypothesis, directed
from ..inference._latent import Side, latent_draws
from ..inference._model import Model
from ..inference.nulls._counts import random_signs, sign_null_at
from ..inference.nulls._null import counting_null, fair_coins
from ..order._draws import Draws
from ..order._samplers import SamplerOption, settings_of
from ..order._structure import Structure
from ._contrasts import PairedProblem, Signs, WalshAverages
from ._inversion import inverted

#: The most pairs for which the law of the latent rank sum is found exactly.
_EXACT_PAIRS = 200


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

    _fuzzy_interval = staticmethod(partial(inverted, Signs))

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
        differences = self._problem.differences(mu, sizes_matter=False)
        n = len(differences)
        positive = (differences > 0).sum()
        zeros = (differences == 0).sum()
        fit = fuzzy_test(
            self._data,
            Display("Fuzzy sign test", "positive signs"),
            _about_centre(alternative, mu),
            draws=Draws.listing(positive + np.arange(zeros + 1.0), fair_coins(zeros)),
            null=counting_null(fair_coins(n)),
            crisp=Crisp(positive, counting_null(fair_coins(n - zeros)), alternative),
        )
        return FuzzyTestResults(self, fit)


class FuzzySignedRankTest(PairedTest):
    r"""Wilcoxon's signed-rank test, in which ties are unknown order and zeros unknown signs.

    The formula is as for :class:`FuzzySignTest`. The crisp p-value uses average ranks and Pratt's
    treatment of zeros, which are the scores averaged over what was not seen. The results'
    ``fuzzy_conf_int()`` is an interval for the centre of symmetry.

    Parameters
    ----------
    endog, exog, weights, strata, cluster, offset, missing
        As for :class:`FuzzySignTest`.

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

    _fuzzy_interval = staticmethod(partial(inverted, WalshAverages))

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
        differences = self._problem.differences(mu, sizes_matter=True)
        hypothesis = _about_centre(alternative, mu)
        n = len(differences)
        order = Exact.of(np.abs(differences)).order()
        midranks = stats.rankdata(order.first)
        observed = midranks[differences > 0].sum()
        if settings_of(sampler).name == "auto" and n <= _EXACT_PAIRS:
            standing = WalshAverages.about_zero(np.sign(differences) * midranks, np.zeros(n))
            law = standing.tied.chances()
            latent = Draws.listing(standing.above + np.arange(len(law), dtype=float), law)
        else:
            latent = _drawn_sums(differences, order, draws, sampler, work)
        fit = fuzzy_test(
            self._data,
            Display("Fuzzy signed-rank test", "positive rank sum"),
            hypothesis,
            draws=latent,
            null=sign_null_at(np.arange(1.0, n + 1), far_quartile(latent, n * (n + 1) / 4), work),
            crisp=Crisp(
                observed, sign_null_at(midranks[differences != 0], observed, work), alternative
            ),
        )
        return FuzzyTestResults(self, fit)


def _about_centre(alternative: Alternative, mu: float) -> Hypothesis:
    return directed(
        alternative,
        differs=f"the centre is not {mu:g}",
        greater=f"the centre is above {mu:g}",
        less=f"the centre is below {mu:g}",
    )


def _drawn_sums(
    differences: Array, order: Structure, draws: DrawCount, sampler: SamplerOption, work: Work
) -> Draws:
    """Latent rank sums, with the order within ties and the signs of the zeros drawn."""
    n = len(differences)
    zeros = int((differences == 0).sum())
    sides = Side(np.arange(1.0, n + 1), order), Side(1.0 * (differences > 0))
    drawn = latent_draws(*sides, _core.linear_statistic(n), draws, sampler, work)
    zero_ranks = np.arange(1, zeros + 1)
    from_zeros = [work.rng.integers(0, 2, zeros) @ zero_ranks for _ in drawn.values]
    if not zeros or not drawn.layout.complete:
        return replace(drawn, values=drawn.values + np.c_[from_zeros])
    # The orders were listed and not drawn, so weigh the zeros' signs exactly too.
    law = random_signs(zero_ranks)
    sums = drawn.values + np.arange(len(law))
    return Draws.listing(sums.ravel(), np.tile(law, len(drawn.values)))
