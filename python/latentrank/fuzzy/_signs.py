"""One-sample and paired tests in which ties and zeros are unknown order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from .. import _core
from .._model import Model
from .._options import ALTERNATIVES, choice
from .._typing import Array, Seed
from .._work import Work
from ..formula import _predictor
from ..formula._columns import finite_numbers, refuse_rows
from ..formula._terms import ROUNDING, Observed
from ..order._draws import Draws
from ..order._samplers import Sampler, as_sampler
from ..order._structure import Structure
from ._latent import Side, latent_draws
from ._nulls import Discrete, Null, normal, pearson_curve
from ._permutation import integer_null
from ._results import Crisp, FuzzyTestResults

#: The most pairs for which the signed-rank distributions are found exactly.
_EXACT_PAIRS = 200


class _Paired(Model):
    _responses = (Observed,)

    def _differences(self, mu: float) -> Array:
        """The response less any paired column and `mu`. Sizes equal but for rounding tie."""
        data = self._data
        assert isinstance(data.response, Observed)
        if not np.isfinite(mu):
            raise ValueError(f"mu must be a finite number, not {mu!r}")
        y, paired = data.response._values, np.zeros(len(data))
        refuse_rows(
            data.response._index,
            np.isinf(y),
            f"{data.response._name!r} is infinite",
            "correct or remove them",
        )
        if data.design.terms:
            paired = finite_numbers(_predictor.single_column(data, type(self).__name__).values)
        differences = y - paired - mu
        order = np.argsort(np.abs(differences))
        sizes = np.r_[0, np.abs(differences[order])]
        noise = ROUNDING * np.maximum(np.abs(y), np.abs(paired))[order]
        new = np.r_[True, np.diff(sizes) > np.maximum(noise, np.r_[0, noise[:-1]])]
        differences[order] = np.sign(differences[order]) * sizes[new][np.cumsum(new) - 1][1:]
        return np.sort(differences[data.repeats()])

    def _results(
        self,
        title: str,
        label: str,
        alternative: str,
        mu: float,
        draws: Draws,
        null: Null,
        crisp: Crisp,
    ) -> FuzzyTestResults:
        relation = {"two-sided": "is not", "greater": "is above", "less": "is below"}
        hypothesis = (
            f"{alternative}: the centre "
            f"{relation[choice('alternative', alternative, ALTERNATIVES)]} {mu:g}"
        )
        return FuzzyTestResults(
            self,
            title=title,
            label=label,
            hypothesis=hypothesis,
            alternative=alternative,
            draws=draws,
            null=null,
            crisp=crisp,
        )


def fair_coins(n: int) -> Array:
    return stats.binom.pmf(np.arange(n + 1), n, 0.5)


def counting_null(law: Array, step: float = 1.0) -> Null:
    return Discrete(step * np.arange(len(law)), law, "exact")


class FuzzySignTest(_Paired):
    """The sign test, in which each zero is a sign that was not seen (Geyer and Meeden 2005).

    The formula is ``difference ~ 1``, or ``after ~ before`` for pairs. The fuzzy p-value is exact.
    The crisp one is that of the usual sign test, which leaves the zeros out.

    Examples
    --------
    >>> test = lr.FuzzySignTest([-1] * 2 + [0] * 4 + [1] * 14).fit(alternative="greater")
    >>> [round(end, 5) for end in test.fuzzy_pvalue.support()]
    [2e-05, 0.05766]
    """

    def fit(self, *, mu: float = 0.0, alternative: str = "two-sided") -> FuzzyTestResults:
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
        differences = self._differences(mu)
        n, positive, zeros = len(differences), (differences > 0).sum(), (differences == 0).sum()
        draws = Draws.listing(positive + np.arange(zeros + 1.0), fair_coins(zeros))
        crisp = Crisp(positive, counting_null(fair_coins(n - zeros)))
        return self._results(
            "Fuzzy sign test",
            "positive signs",
            alternative,
            mu,
            draws,
            counting_null(fair_coins(n)),
            crisp,
        )


def _random_signs(scores: Array) -> Array:
    """The law of the sum of the integer scores that draw a plus sign."""
    law = np.ones(1)
    for score in scores.astype(int):
        law = (np.r_[law, np.zeros(score)] + np.r_[np.zeros(score), law]) / 2
    return law


def _signed_rank_null(ranks: Array) -> Null:
    step = 1.0 if (ranks % 1 == 0).all() else 0.5
    if len(ranks) <= _EXACT_PAIRS:
        return counting_null(_random_signs(ranks / step), step)
    if np.ptp(ranks) == 0:
        return counting_null(fair_coins(len(ranks)), ranks[0])
    cumulants = np.array([ranks.sum() / 2, (ranks**2).sum() / 4, 0, -(ranks**4).sum() / 8])
    return pearson_curve(cumulants, step, 0.5 ** len(ranks)) or normal(*cumulants[:2])


class FuzzySignedRankTest(_Paired):
    """Wilcoxon's signed-rank test, in which ties are unknown order and zeros unknown signs.

    The formula is as for :class:`FuzzySignTest`. The crisp p-value uses average ranks and Pratt's
    treatment of zeros, which are the scores averaged over what was not seen.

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
        alternative: str = "two-sided",
        draws: int = 10_000,
        sampler: str | Sampler = "auto",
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
        differences, work = self._differences(mu), Work.of(rng, n_jobs, progress)
        n, zeros, positive = len(differences), int((differences == 0).sum()), differences > 0
        order = Structure.of(Observed(np.abs(differences)))
        midranks = stats.rankdata(order.first)
        if as_sampler(sampler)._name == "auto" and n <= _EXACT_PAIRS:
            law = _random_signs(np.arange(1, zeros + 1))
            for tie in np.unique(order.first[positive]):
                signs = positive[order.first == tie].astype(int)
                part = (
                    integer_null(np.arange(len(signs)), signs, np.inf)[0]
                    if not signs.all()
                    else None
                )
                law = law if part is None else np.convolve(law, np.trim_zeros(part))
            places = np.arange(len(law))
            mean = midranks[positive].sum() + zeros * (zeros + 1) / 4
            latent = Draws.listing(np.round(mean + places - places @ law), law)
        else:
            ranks = Side(np.arange(1.0, n + 1), order)
            latent = latent_draws(
                ranks, Side(positive * 1.0), _core.linear_statistic(n), draws, sampler, work
            )
            unseen = [
                work.rng.integers(0, 2, zeros) @ np.arange(1, zeros + 1) for _ in latent.values
            ]
            if (
                zeros and latent.layout.complete
            ):  # Nothing was drawn, so weigh the zeros' signs exactly.
                law = _random_signs(np.arange(1, zeros + 1))
                latent = Draws.listing(
                    (latent.values + np.arange(len(law))).ravel(), np.tile(law, len(latent.values))
                )
            else:
                latent = replace(latent, values=latent.values + np.c_[unseen])
        crisp = Crisp(midranks[positive].sum(), _signed_rank_null(midranks[differences != 0]))
        null = _signed_rank_null(np.arange(1.0, n + 1))
        return self._results(
            "Fuzzy signed-rank test", "positive rank sum", alternative, mu, latent, null, crisp
        )
