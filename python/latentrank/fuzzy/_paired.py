"""The problem of paired differences, and the sign and signed-rank tests of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from .. import _core
from .._base.aliases import Alternative, Array, DrawCount
from .._base.decimals import as_decimals, noise_of_terms, tied_within
from .._base.labels import level_codes
from .._base.numbers import finite_numbers, time_unit
from .._base.precision import widened
from .._base.rows import refuse_rows
from .._base.work import Work
from ..formula import _predictor
from ..formula._data import ModelData
from ..formula.terms._variables import Exact
from ..inference._alternatives import Hypothesis, directed
from ..inference._fuzzy_test import Crisp, Display, FuzzyTestFit, far_quartile, fuzzy_test
from ..inference._latent import Side, latent_draws
from ..inference.nulls._linear import integer_null
from ..inference.nulls._null import counting_null, fair_coins
from ..inference.nulls._signs import random_signs, sign_null_at
from ..order._draws import Draws
from ..order._samplers import SamplerOption, settings_of
from ..order._structure import Structure

#: The most pairs for which the law of the latent rank sum is found exactly.
_EXACT_PAIRS = 200


@dataclass(frozen=True, eq=False)
class PairedProblem:
    data: ModelData
    #: By row: the response, and the column paired with it, or zeros.
    after: Array
    before: Array
    #: Whether they are only the places of ordered labels, so that differences have no size.
    ordinal: bool

    @classmethod
    def of(cls, data: ModelData, model: str) -> PairedProblem:
        response = data.response
        assert isinstance(response, Exact)
        problem = f"{response.name!r} is infinite"
        refuse_rows(response.index, np.isinf(response.values), problem, "correct or remove them")
        if not data.design.terms:
            return cls(data, response.decimals(), np.zeros(len(data)), bool(response.ordinal))
        paired = _predictor.single_column(data, model).values
        if not response.ordinal:
            if not time_unit(paired).startswith(response.unit):
                raise ValueError(
                    f"{response.name!r} holds {response.unit} "
                    f"and {paired.name!r} holds {time_unit(paired)}; "
                    "convert them to one kind"
                )
            return cls(data, response.values, finite_numbers(paired), False)
        if response.labels is None or getattr(paired.dtype, "ordered", False) is False:
            raise ValueError(
                f"{response.name!r} can be ranked but not subtracted from; "
                "give both columns as numbers of ordinary size, or as the same ordered categories"
            )
        return cls(data, response.values, level_codes(paired, response.labels) * 1.0, True)

    def refuse_ordinal(self, mu: float, *, sizes_matter: bool) -> None:
        """Labels tell only which of a pair is higher."""
        if self.ordinal and (sizes_matter or mu != 0 or not self.data.design.terms):
            raise ValueError(
                f"{self.data.response.name!r} has ordered labels or huge whole numbers, whose "
                "differences have no size; give numbers of ordinary size, "
                "or compare pairs of labels by FuzzySignTest with mu=0"
            )

    def deviations(self, mu: float) -> tuple[Array, Array]:
        """By individual: its difference less `mu`, and the most that rounding may have moved that.

        Sizes that are equal but for rounding tie.
        """
        deviations = self.after - self.before - mu
        response = self.data.response
        assert isinstance(response, Exact)
        own_noise = np.maximum(response.noise(self.after), response.noise(self.before))
        noise = np.maximum(own_noise, noise_of_terms(np.array(mu)))
        sizes = tied_within(np.r_[0, np.abs(deviations)], np.r_[0, noise])[1:]
        rows = self.data.repeats()
        return (np.sign(deviations) * sizes)[rows], noise[rows]

    def differences(self, mu: float) -> Array:
        """The deviations from a user's `mu`, sorted."""
        if not math.isfinite(mu):
            raise ValueError(f"mu must be a finite number, not {mu!r}")
        (decimal,) = as_decimals(widened(np.array([mu])))
        deviations, _ = self.deviations(decimal)
        return np.sort(deviations)


def _about_centre(alternative: Alternative, mu: float) -> Hypothesis:
    return directed(
        alternative,
        differs=f"the centre is not {mu:g}",
        greater=f"the centre is above {mu:g}",
        less=f"the centre is below {mu:g}",
    )


def sign_test(problem: PairedProblem, mu: float, alternative: Alternative) -> FuzzyTestFit:
    problem.refuse_ordinal(mu, sizes_matter=False)
    differences = problem.differences(mu)
    n = len(differences)
    positive = (differences > 0).sum()
    zeros = (differences == 0).sum()
    return fuzzy_test(
        problem.data,
        Display("Fuzzy sign test", "positive signs"),
        _about_centre(alternative, mu),
        draws=Draws.listing(positive + np.arange(zeros + 1.0), fair_coins(zeros)),
        null=counting_null(fair_coins(n)),
        crisp=Crisp(positive, counting_null(fair_coins(n - zeros))),
    )


def signed_rank_test(
    problem: PairedProblem,
    mu: float,
    alternative: Alternative,
    draws: DrawCount,
    sampler: SamplerOption,
    work: Work,
) -> FuzzyTestFit:
    problem.refuse_ordinal(mu, sizes_matter=True)
    differences = problem.differences(mu)
    hypothesis = _about_centre(alternative, mu)
    n = len(differences)
    zeros = int((differences == 0).sum())
    positive = differences > 0
    order = Exact.of(np.abs(differences)).order()
    midranks = stats.rankdata(order.first)
    if settings_of(sampler).name == "auto" and n <= _EXACT_PAIRS:
        mean = midranks[positive].sum() + zeros * (zeros + 1) / 4
        latent = _listed_sums(order, positive, zeros, mean)
    else:
        latent = _drawn_sums(order, positive, zeros, draws, sampler, work)
    observed = midranks[positive].sum()
    return fuzzy_test(
        problem.data,
        Display("Fuzzy signed-rank test", "positive rank sum"),
        hypothesis,
        draws=latent,
        null=sign_null_at(np.arange(1.0, n + 1), far_quartile(latent, n * (n + 1) / 4), work),
        crisp=Crisp(observed, sign_null_at(midranks[differences != 0], observed, work)),
    )


def _listed_sums(order: Structure, positive: Array, zeros: int, mean: float) -> Draws:
    """The exact law of the latent rank sum: the zeros' part, and that of each tie of both signs."""
    law = random_signs(np.arange(1, zeros + 1))
    for tie in np.unique(order.first[positive]):
        signs = positive[order.first == tie].astype(int)
        if not signs.all():
            part, _ = integer_null(np.arange(len(signs)), signs, np.inf)
            law = law if part is None else np.convolve(law, np.trim_zeros(part))
    places = np.arange(len(law))
    return Draws.listing(np.round(mean + places - places @ law), law)


def _drawn_sums(
    order: Structure,
    positive: Array,
    zeros: int,
    draws: DrawCount,
    sampler: SamplerOption,
    work: Work,
) -> Draws:
    """Latent rank sums, with the order within ties and the signs of the zeros drawn."""
    n = len(positive)
    ranks = Side(np.arange(1.0, n + 1), order)
    drawn = latent_draws(
        ranks, Side(positive * 1.0), _core.linear_statistic(n), draws, sampler, work
    )
    zero_ranks = np.arange(1, zeros + 1)
    from_zeros = [work.rng.integers(0, 2, zeros) @ zero_ranks for _ in drawn.values]
    if not zeros or not drawn.layout.complete:
        return replace(drawn, values=drawn.values + np.c_[from_zeros])
    # The orders were listed and not drawn, so weigh the zeros' signs exactly too.
    law = random_signs(zero_ranks)
    sums = drawn.values + np.arange(len(law))
    return Draws.listing(sums.ravel(), np.tile(law, len(drawn.values)))
