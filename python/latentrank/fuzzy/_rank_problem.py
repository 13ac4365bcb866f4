"""The problem that a fuzzy rank test poses, and its solution."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import stats

from .._base.aliases import Alternative, Array, DrawCount, NullMethod
from .._base.options import choice
from .._base.work import Work
from ..formula import _predictor
from ..formula._data import ModelData
from ..formula._groups import Groups
from ..formula.terms._variables import Censored, Exact, Variable
from ..inference._fuzzy_test import Crisp, Display, FuzzyTestFit, far_quartile, fuzzy_test
from ..inference._hypothesis import association, undirected
from ..inference._inspection import COX_TEST, check_inspection
from ..inference._latent import Side, latent_draws
from ..inference._score_test import as_numbers, permuted_groups, trend_remarks
from ..inference.nulls._groups import GroupTest
from ..inference.nulls._linear import LinearTest
from ..inference.nulls._null import Null
from ..inference.nulls._test import PermutationTest
from ..order._draws import Draws
from ..order._samplers import SamplerOption
from ..order._structure import Structure

#: The second variable of a test: groups, a covariate, or an order.
Predictor: TypeAlias = Groups | Array | Structure
#: Those of y and of x.
Sides: TypeAlias = tuple[Side, Side]
#: How many times the mean ranks are moved to find the error of a statistic of them.
_JITTERS = 64


class RankProblem:
    """The individuals in a canonical order, by stratum, so that row order cannot matter."""

    def __init__(self, data: ModelData, x: Predictor, model: str) -> None:
        y = data.response.order()
        rows = data.repeats()
        if len(rows) < 2:
            raise ValueError(f"{model} needs at least two rows")
        keys = _sort_key(x)[rows], y.classes[rows], data.strata.codes[rows]
        rows = rows[np.lexsort(keys)]
        self.data = data
        #: By individual: its row in the data, its stratum, and its place: 0, 1, 2, ...
        self.individuals = rows
        self.strata = data.strata.codes[rows]
        self.places = np.arange(float(len(rows)))
        #: By stratum.
        self.sizes = np.bincount(self.strata)
        if self.sizes.max() < 2:
            raise ValueError("every stratum has a single row, so there is nothing to compare")
        #: By row: one of the individuals that it stands for.
        self.by_row = np.empty(len(data), int)
        self.by_row[rows] = np.arange(len(rows))
        self.y = y.take(rows, self.strata)
        self.x: Predictor = x.take(rows, self.strata) if isinstance(x, Structure) else x.take(rows)

    @property
    def x_values(self) -> Array:
        """The codes of groups, or a covariate in [0, 1]."""
        assert not isinstance(self.x, Structure)
        return as_numbers(self.x)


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
    form: type[PermutationTest]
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
    if plan.form.side == "greater":
        hypothesis = undirected(alternative, "the groups differ")
    else:  # A user's statistic has a direction, however many the groups.
        is_pair = isinstance(problem.x, Groups) and len(problem.x.labels) == 2
        hypothesis = association(alternative, problem.x if is_pair else None)
    latent = plan.form(plan.y, plan.x, problem.strata, choice("null", null, NullMethod), work)
    y = Side(plan.y, problem.y)
    x = Side(plan.x, problem.x if isinstance(problem.x, Structure) else None)
    drawn = latent_draws(y, x, latent.native(), draws, sampler, work)
    latent_null = latent.null(far_quartile(drawn, latent.centre()))
    averaged, crisp = _crisp_test(latent, latent_null, drawn, (y, x), hypothesis.tail)
    fit = fuzzy_test(problem.data, plan.display, hypothesis, drawn, latent_null, crisp)

    facts, notes = problem.data.rounding_facts(), fit.notes
    if plan.form is LinearTest and isinstance(problem.x, np.ndarray):
        two_sided = replace(crisp, tail="two-sided").pvalue.value
        covariate = problem.x[problem.by_row]
        as_groups = partial(permuted_groups, averaged, problem.individuals)
        trend_facts, trend_notes = trend_remarks(problem.data, covariate, two_sided, as_groups)
        facts, notes = facts | trend_facts, notes + trend_notes
    return replace(fit, facts=facts | fit.facts, notes=notes + _inspection_notes(problem))


def _inspection_notes(problem: RankProblem) -> tuple[str, ...]:
    data, x = problem.data, problem.x
    if not isinstance(data.response, Censored):
        return ()
    if data.predictor is not None:
        return check_inspection(data, net_scores(data.predictor), COX_TEST)
    if isinstance(x, Structure):
        column = _predictor.single_column(data, "a rank test")
        return check_inspection(data, Exact.of(column.values).values)
    return check_inspection(data, x.take(problem.by_row))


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


def _crisp_test(
    latent: PermutationTest, latent_null: Null, drawn: Draws, sides: Sides, tail: Alternative
) -> tuple[PermutationTest, Crisp]:
    """The permutation test of the scores averaged over the extensions."""
    means = [drawn.mean_y, drawn.mean_x]
    are_exact = True
    for place, side in enumerate(sides):
        # Averages over ties are exact already. Others are made so where possible, since few rows
        # or few classes make a lumpy null, and the least noise would break its ties.
        if side.order is not None and not side.order.is_weak:
            exact = side.exact_means()
            means[place] = means[place] if exact is None else exact
            are_exact &= exact is not None
    averaged = _of_means(latent, means)
    statistic = averaged.observed
    if all(side.order is None or side.order.is_total for side in sides):
        return averaged, Crisp(statistic, latent_null, tail)

    error = 0.0
    if not are_exact:
        error = float(np.nan_to_num(drawn.layout.error(drawn.values[:, 0])))
        if isinstance(latent, GroupTest):  # The averaged scores, which vary less, standardise it.
            spread, left = (np.sum(each.centred(each.y)[0] ** 2) for each in (latent, averaged))
            error *= spread / left if left else 1.0
        elif not isinstance(latent, LinearTest) and not drawn.layout.complete:
            error = max(error, _jitter(averaged, means, drawn, sides))
    return averaged, Crisp(statistic, averaged.null(statistic), tail, error)


def _of_means(test: PermutationTest, means: list[Array]) -> PermutationTest:
    """The same statistic, of the mean scores of y and of x."""
    y, x = means
    if test.on_ranks:
        y, x = (stats.rankdata(side.round(7), "dense") - 1.0 for side in means)
    # Averaged scores lie on no lattice, so an exact null may be out of reach for them alone.
    return replace(test, y=y, x=x, method="auto" if test.method == "exact" else test.method)


def _jitter(averaged: PermutationTest, means: list[Array], drawn: Draws, sides: Sides) -> float:
    """How much a statistic moves if the mean ranks move by their own Monte Carlo errors.

    It need not be smooth in them: tau jumps whenever two nearly equal means change places.
    """
    rng = np.random.default_rng(0)
    size = drawn.layout.effective_size(drawn.values[:, 0])
    size = size if size > 0 else len(drawn.values)
    errors = [_rank_spread(side) / np.sqrt(size) for side in sides]
    values = []
    for _ in range(_JITTERS):
        moved = []
        for side, own, error in zip(sides, means, errors, strict=True):
            # Both the means at hand and those of another run are out by that error.
            moved.append(own + side.pooled(np.sqrt(2) * error * rng.normal(size=len(own))))
        values.append(_of_means(averaged, moved).observed)
    return float(np.sqrt(np.mean((np.array(values) - averaged.observed) ** 2)))


def _rank_spread(side: Side) -> Array | float:
    """By row: the standard deviation of its rank, if that were uniform on those it can have."""
    if side.order is None or side.order.is_weak:
        return 0.0
    below, above = side.order.below_and_above()
    possible = len(side.order) - below - above
    return np.sqrt((possible**2 - 1) / 12)
