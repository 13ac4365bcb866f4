"""Tests of Pettitt's Q(0): by permutation, and over the complete rankings that fit the data."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from .. import _core
from .._base.aliases import Array, DrawCount
from .._base.options import choice, whole_number
from .._base.work import Work
from ..inference._fuzzy_test import Display, FuzzyTestFit, fuzzy_test
from ..inference._hypothesis import Hypothesis
from ..inference._latent import Side, latent_draws
from ..inference.nulls._null import chi_squared
from ..inference.nulls._permutation import PYTHON_COST, Permutations
from ..order._ranks import draw_ranks
from ..order._samplers import SamplerOption
from ._moments import Quadratic
from ._no_effect import DesignShape
from ._pettitt_fit import PettittFit, inspection_notes, latent_statistic

LatentNull: TypeAlias = Literal["auto", "asymptotic", "permutation"]

#: The most rows for the permutation null of Q(0) under a partial order.
_MAX_AVERAGED = 500


def permuted_q(fit: PettittFit, draws: int, work: Work) -> pd.Series:
    _, z, strata, _ = fit.problem.individuals
    quadratic = _quadratic_of_design(fit, work)

    def q(_: Array, rows: Array) -> Array:
        return np.array([quadratic(z[rows.astype(int)]).gain()])

    statistic = _core.python_statistic(len(z), 1, q)
    permutations = Permutations.of_rows(strata, work, whole_number("draws", draws))
    null = permutations.general(statistic, PYTHON_COST)
    observed = quadratic(z).gain()
    pvalue = null.judge(observed, "greater")
    inspection_notes(fit.problem)
    return pd.Series({"statistic": observed, "pvalue": pvalue.value, "mcse": pvalue.error})


def _quadratic_of_design(fit: PettittFit, work: Work) -> Callable[[Array], Quadratic]:
    """The approximate log-likelihood of the observed order, for any design."""
    order, z, _, _ = fit.problem.individuals
    if order.is_weak:
        return fit.moments.tied(np.bincount(order.first))
    if len(z) > _MAX_AVERAGED:
        raise _core.LimitError(
            f"under a partial order this is limited to {_MAX_AVERAGED} rows; "
            "use fuzzy_test(null='permutation')"
        )
    drawn, _ = draw_ranks(order, 4_000, "auto", work)
    ranks, weights = drawn.ranks - 1, drawn.layout.shares(len(drawn.ranks))
    # Each row's score, and the whole matrix B - A, are averaged over the drawn ranks.
    by_rank = fit.moments.curvature(np.eye(len(z)))
    curvature = sum(
        weight * by_rank[each][:, each] for weight, each in zip(weights, ranks, strict=True)
    )
    scores = fit.moments.scores[ranks]
    mean_scores = weights @ scores
    curvature -= np.cov(scores.T, aweights=weights, ddof=0)
    return lambda x: Quadratic(mean_scores @ x, x.T @ curvature @ x)


def latent_q(
    fit: PettittFit,
    draws: DrawCount,
    work: Work,
    *,
    sampler: SamplerOption = "auto",
    null: LatentNull = "auto",
) -> FuzzyTestFit:
    choice("null", null, LatentNull)
    order, z, strata, _ = fit.problem.individuals
    statistic = latent_statistic(fit.moments, z, with_parts=False)
    places = np.arange(float(len(z)))
    drawn = latent_draws(Side(places, order), Side(places), statistic, draws, sampler, work)
    law = chi_squared(z.shape[1])
    if null == "permutation" or (null == "auto" and not is_near_chi_squared(fit)):
        count = 10_000 if draws == "all" or null == "permutation" else max(int(draws), 2_000)
        law = Permutations.of_rows(strata, work, min(count, 10_000)).general(statistic, PYTHON_COST)
    display = Display("Latent Q(0) test", "Q(0)")
    hypothesis = Hypothesis("some coefficient is not 0", "greater")
    notes = inspection_notes(fit.problem)
    return fuzzy_test(fit.data, display, hypothesis, drawn, law, fit.no_effect, notes)


def is_near_chi_squared(fit: PettittFit) -> bool:
    """Whether that law gives the Q(0) of a complete ranking a size within a tenth of 5%."""
    shape = DesignShape(fit.moments.scores, fit.problem.individuals.z)
    return shape.terms(stats.norm.isf(0.05)) <= 0.1
