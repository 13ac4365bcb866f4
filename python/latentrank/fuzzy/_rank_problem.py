"""The problem that a fuzzy rank test poses, and its solution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._base.aliases import Alternative, Array, DrawCount, NullMethod
from .._base.options import choice
from .._base.work import Work
from ..formula import _predictor
from ..formula._data import ModelData
from ..formula._groups import Groups
from ..formula.terms._variables import Censored, Exact, Variable
from ..inference._alternatives import association, undirected
from ..inference._fuzzy_test import Crisp, Display, FuzzyTestFit, far_quartile, fuzzy_test
from ..inference._inspection import COX_TEST, check_inspection
from ..inference._latent import Side, latent_draws
from ..inference._trend import TrendRemarks, trend_remarks
from ..inference.nulls._forms import KENDALL, LINEAR, QUADRATIC, Form
from ..inference.nulls._linear import linear_cumulants
from ..inference.nulls._null import Null
from ..inference.nulls._permutation import Permutations
from ..order._draws import Draws
from ..order._samplers import SamplerOption
from ..order._structure import Structure

#: The second variable of a test: groups, a covariate, or an order.
Predictor: TypeAlias = Groups | Array | Structure
#: How many times the mean ranks are moved to find the error of a statistic of them.
_JITTERS = 64


@dataclass(frozen=True, eq=False)
class RankProblem:
    """The individuals in a canonical order, by stratum, so that row order cannot matter."""

    data: ModelData
    #: By individual: its row in the data, and its stratum.
    individuals: Array
    strata: Array
    y: Structure
    x: Predictor

    @classmethod
    def of(cls, data: ModelData, x: Predictor, model: str) -> RankProblem:
        y = data.response.order()
        rows = data.repeats()
        if len(rows) < 2:
            raise ValueError(f"{model} needs at least two rows")
        keys = _sort_key(x)[rows], y.classes[rows], data.strata.codes[rows]
        individuals = rows[np.lexsort(keys)]
        strata = data.strata.codes[individuals]
        if np.bincount(strata).max() < 2:
            raise ValueError("every stratum has a single row, so there is nothing to compare")
        y = y.take(individuals, strata)
        x = x.take(individuals, strata) if isinstance(x, Structure) else x.take(individuals)
        return cls(data, individuals, strata, y, x)

    @property
    def sizes(self) -> Array:
        """By stratum."""
        return np.bincount(self.strata)

    @property
    def places(self) -> Array:
        """0, 1, 2, ... by individual."""
        return np.arange(float(len(self.individuals)))

    @property
    def group_codes(self) -> Array:
        assert isinstance(self.x, Groups)
        return self.x.codes.astype(float)


def _sort_key(x: Predictor) -> Array:
    if isinstance(x, Structure):
        return x.classes
    return x.codes if isinstance(x, Groups) else x


def predictor_order(data: ModelData, model: str) -> Structure:
    """The order of a partly ordered predictor, or of a plain one."""
    if data.predictor is not None:
        return data.predictor.order()
    return Exact.of(_predictor.single_column(data, model).values).order()


@dataclass(frozen=True)
class Plan:
    """One test: its statistic, and the scores of each side, by rank if that side is an order."""

    display: Display
    form: Form
    y: Array
    x: Array


def rank_test(
    problem: RankProblem,
    plan: Plan,
    alternative: Alternative,
    draws: DrawCount,
    sampler: SamplerOption,
    null: NullMethod,
    work: Work,
) -> FuzzyTestFit:
    if plan.form.upper_tail:
        hypothesis = undirected(alternative, "the groups differ")
    else:
        hypothesis = association(alternative, problem.x if isinstance(problem.x, Groups) else None)
    latent = Permutations(plan.y, plan.x, problem.strata, choice("null", null, NullMethod), work)
    y = Side(plan.y, problem.y)
    x = Side(plan.x, problem.x if isinstance(problem.x, Structure) else None)
    drawn = latent_draws(y, x, plan.form.statistic(latent), draws, sampler, work)
    latent_null = plan.form.null_at(latent, far_quartile(drawn, _centre(plan, latent, drawn)))
    drawn, are_exact = _with_exact_means(drawn, y, x)
    crisp = _crisp_test(plan.form, latent, latent_null, drawn, (y, x), are_exact)
    fit = fuzzy_test(problem.data, plan.display, hypothesis, drawn, latent_null, crisp)

    trend = TrendRemarks({})
    if plan.form is LINEAR and isinstance(problem.x, np.ndarray):
        covariate = np.empty(len(problem.data))
        covariate[problem.individuals] = problem.x
        averaged = replace(latent, y=drawn.mean_y)
        two_sided, _ = crisp.pvalue("two-sided")
        trend = trend_remarks(problem.data, covariate, problem.individuals, averaged, two_sided)
    facts = problem.data.rounding_facts() | trend.facts | fit.facts
    return replace(fit, facts=facts, notes=fit.notes + trend.notes + _inspection_notes(problem))


def _centre(plan: Plan, latent: Permutations, drawn: Draws) -> float:
    """A value from which the latent statistics' distance measures their evidence."""
    if plan.form is LINEAR:
        return float(linear_cumulants(latent)[0])
    if plan.form.upper_tail or plan.form is KENDALL:
        return plan.display.centre
    return float(drawn.values.min())  # The null's centre is not known, so take the upper quartile.


def _inspection_notes(problem: RankProblem) -> tuple[str, ...]:
    data, x = problem.data, problem.x
    if not isinstance(data.response, Censored):
        return ()
    individual = np.empty(len(data), int)  # One of those that each row stands for.
    individual[problem.individuals] = np.arange(len(problem.individuals))
    if data.predictor is not None:
        return check_inspection(data, net_scores(data.predictor), COX_TEST)
    if isinstance(x, Structure):
        column = _predictor.single_column(data, "a rank test")
        return check_inspection(data, Exact.of(column.values).values)
    return check_inspection(data, x.take(individual))


def net_scores(variable: Variable, strata: Array | None = None) -> Array:
    """By row: the rows of its stratum that are certainly below it, less those certainly above."""
    order = variable.order()
    if strata is None or not strata.any():
        below, above = order.below_and_above()
        return (below - above).astype(float)
    if order.closure is not None:  # Layers of all strata at once would multiply its classes.
        scores = np.zeros(len(order))
        for rows in np.split(np.argsort(strata), np.cumsum(np.bincount(strata))[:-1]):
            if len(rows) > 1:
                below, above = order.take(rows).below_and_above()
                scores[rows] = below - above
        return scores
    below, above = order.take(np.arange(len(order)), strata).below_and_above()
    sizes = np.bincount(strata)
    earlier = np.cumsum(sizes) - sizes
    later = len(order) - np.cumsum(sizes)
    return (below - above - (earlier - later)[strata]).astype(float)


def _with_exact_means(drawn: Draws, y: Side, x: Side) -> tuple[Draws, bool]:
    """The draws, and whether their mean scores are now exact.

    Few rows or few classes make a lumpy null, and the least noise would break its ties.
    """
    means = {}
    for name, side in {"mean_y": y, "mean_x": x}.items():
        if side.order is not None and not side.order.is_weak:  # Averages over ties are exact.
            means[name] = side.exact_means()
    known: dict[str, Any] = {name: found for name, found in means.items() if found is not None}
    return replace(drawn, **known), len(known) == len(means)


def _crisp_test(
    form: Form,
    latent: Permutations,
    latent_null: Null,
    drawn: Draws,
    sides: tuple[Side, Side],
    means_are_exact: bool,
) -> Crisp:
    """The permutation test of the scores averaged over the extensions."""
    orders = [side.order for side in sides if side.order is not None]
    y, x = drawn.mean_y, drawn.mean_x
    if form.on_ranks:
        y, x = _dense_ranks(y), _dense_ranks(x)
    # Averaged scores lie on no lattice, so an exact null may be out of reach for them alone.
    method = "auto" if latent.method == "exact" else latent.method
    averaged = replace(latent, y=y, x=x, method=method)
    statistic = float(_core.evaluate(form.statistic(averaged), y, x)[0])
    if all(order.is_total for order in orders):
        return Crisp(statistic, latent_null)
    if means_are_exact:
        return Crisp(statistic, form.null_at(averaged, statistic))
    error = float(np.nan_to_num(drawn.layout.error(drawn.values[:, 0])))
    if form is QUADRATIC:  # It is standardised by the averaged scores, which vary less.
        spread, left = (np.sum(each.centred(each.y)[0] ** 2) for each in (latent, averaged))
        error *= spread / left if left else 1.0
    null = form.null_at(averaged, statistic)
    if form not in (LINEAR, QUADRATIC) and not drawn.layout.complete:
        error = max(error, _jitter(form, averaged, drawn, sides, statistic))
    return Crisp(statistic, null, error)


def _jitter(
    form: Form, averaged: Permutations, drawn: Draws, sides: tuple[Side, Side], observed: float
) -> float:
    """How much a statistic moves if the mean ranks move by their own Monte Carlo errors.

    It need not be smooth in them: tau jumps whenever two nearly equal means change places.
    """
    rng = np.random.default_rng(0)
    size = drawn.layout.effective_size(drawn.values[:, 0])
    size = size if size > 0 else len(drawn.values)
    errors = [_rank_spread(side, averaged) / np.sqrt(size) for side in sides]
    statistic = form.statistic(averaged)
    values = []
    for _ in range(_JITTERS):
        moved = []
        for side, means, error in zip(sides, (drawn.mean_y, drawn.mean_x), errors, strict=True):
            # Both the means at hand and those of another run are out by that error.
            means = means + side.pooled(np.sqrt(2) * error * rng.normal(size=len(means)))
            moved.append(_dense_ranks(means) if form.on_ranks else means)
        values.append(_core.evaluate(statistic, *moved)[0])
    return float(np.sqrt(np.mean((np.array(values) - observed) ** 2)))


def _rank_spread(side: Side, permutations: Permutations) -> Array | float:
    """By row: the standard deviation of its rank, if that were uniform on those it can have."""
    if side.order is None or side.order.is_weak:
        return 0.0
    below, above = side.order.below_and_above()
    possible = len(permutations.y) - below - above
    return np.sqrt((possible**2 - 1) / 12)


def _dense_ranks(means: Array) -> Array:
    _, ranks = np.unique(means.round(7), return_inverse=True)
    return ranks.astype(float)
