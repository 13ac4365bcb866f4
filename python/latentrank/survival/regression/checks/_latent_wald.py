"""The latent Wald test of Mondal and Hinrichs (2016, section 2.2)."""

import numpy as np

from .... import _core
from ...._base.aliases import Alternative, Array, DrawCount, PlainNull
from ...._base.options import choice, whole_number
from ...._base.warnings import ApproximationWarning, warn
from ...._base.work import Work
from ....inference._fuzzy_test import Display, FuzzyTestFit, fuzzy_test
from ....inference._hypothesis import Hypothesis, undirected
from ....inference._inspection import COX_TEST, check_inspection
from ....inference._latent import Side, latent_draws
from ....inference._whitening import Whitened
from ....inference.nulls._null import chi_squared, normal
from ....inference.nulls._permutation import Permutations
from ....likelihood._regression import finite_maximum
from ....likelihood.steps._partial_regression import PartialRegression
from ....likelihood.steps._regression import StepRegression
from ....order._draws import Draws, Scores, run
from ....order._samplers import SamplerOption, Source, settings_of
from ....order._structure import Structure
from ..estimators._fit import SurvivalFit
from ..problem._problem import SurvivalProblem

#: Infinite fits in this share of the rankings move the chance of rejecting by no more than it.
_MOST_INFINITE = 0.01


def latent_wald(
    fit: SurvivalFit,
    draws: DrawCount,
    work: Work,
    *,
    term: str | None = None,
    alternative: Alternative = "two-sided",
    sampler: SamplerOption = "auto",
    null: PlainNull = "asymptotic",
) -> FuzzyTestFit:
    problem = fit.problem
    data, names = problem.data, problem.whitened.names
    tested = _tested_columns(problem, term)
    hypothesis = _hypothesis([names[j] for j in tested], term, alternative)
    permute = choice("null", null, PlainNull) == "permutation"

    # The tested columns go last, where whitening leaves their test as it was.
    kept = [j for j in range(len(names)) if j not in tested]
    x = data.design.matrix()[:, kept + tested]
    strata, offset = data.strata.codes, problem.offset_by_row
    z = Whitened.of(x, [names[j] for j in kept + tested], strata, data.weights).z

    order = Structure.from_keys(problem.keys.low, problem.keys.high)
    rows = data.repeats()
    individuals = rows[np.lexsort((*x[rows].T, offset[rows], order.classes[rows], strata[rows]))]
    permutations = Permutations.of_rows(strata[individuals], work)
    places, blocks = permutations.x, permutations.blocks
    statistic = _core.cox_statistic(z[individuals], offset[individuals], blocks, len(tested))

    title = "Latent Cox Wald test"
    notes = []
    if kept or offset.any():
        if problem.law != "extreme" or permute or settings_of(sampler).name != "auto":
            raise ValueError(
                "beside other terms or an offset, "
                "rankings are drawn from the fitted reduced model; "
                "that needs IntervalCensoredCox, sampler='auto' and null='asymptotic'"
            )
        source = _reduced_model(fit, z[:, : len(kept)], individuals, blocks, work)
        count = whole_number("draws", draws)
        drawn = run(Scores(places, source), Scores(places), statistic, count, work)
        title += " (approximate)"
        notes.append("This fuzzy test is approximate: its rankings come from a fitted model.")
    else:
        ranks = Side(places, order.take(individuals, strata[individuals]))
        drawn = latent_draws(ranks, Side(places), statistic, draws, sampler, work)
    notes += _infinite_fits(drawn)
    notes += check_inspection(data, x[:, len(kept) :], COX_TEST)

    if permute:
        law = permutations.general(statistic, cost=30 + 2 * len(names) ** 2)
    else:
        law = normal() if len(tested) == 1 else chi_squared(len(tested))
    display = Display(title, "z" if len(tested) == 1 else "chi-squared")
    return fuzzy_test(data, display, hypothesis, drawn, law, crisp=None, notes=tuple(notes))


def _tested_columns(problem: SurvivalProblem, term: str | None) -> list[int]:
    names = problem.whitened.names
    if not names:
        raise ValueError("the model has no coefficients to test")
    if problem.keys.window or problem.clusters is not None:
        raise ValueError(
            "the latent test needs independent rows at risk from the start, "
            "so it cannot honour cluster() or delayed entry"
        )
    if term is None:
        return list(range(len(names)))
    columns = {name: [j] for j, name in enumerate(names)} | problem.data.design.term_columns
    return columns[choice("term", term, columns)]


def _hypothesis(tested: list[str], term: str | None, alternative: Alternative) -> Hypothesis:
    if len(tested) > 1:
        words = "some coefficient is not 0" if term is None else f"{term} has an effect"
        return undirected(alternative, words)
    choice("alternative", alternative, Alternative)
    relations = {"two-sided": "is not 0", "greater": "is positive", "less": "is negative"}
    return Hypothesis(f"{tested[0]} {relations[alternative]}", alternative)


def _reduced_model(
    fit: SurvivalFit, z: Array, individuals: Array, blocks: Array, work: Work
) -> Source:
    """Rankings of the individuals under the fit of the design `z`."""
    offset = fit.problem.offset_by_row
    likelihood = fit.likelihood.under(z, offset)
    assert isinstance(likelihood, StepRegression | PartialRegression)
    solution = finite_maximum(likelihood, work)
    if solution is None:
        raise ValueError("the model without the tested term has no finite maximum")
    low, high = likelihood.hazard_bounds(solution)
    with np.errstate(over="ignore"):  # The sampler refuses what is not finite.
        risk = np.exp(z @ solution.beta + offset)
    native = _core.hazard_rank_sampler(
        low[individuals], high[individuals], risk[individuals], blocks
    )
    return Source(
        native, "reduced model", "independent draws under the fit without the tested term"
    )


def _infinite_fits(drawn: Draws) -> list[str]:
    """Each draw's second value says whether its Cox fit was finite."""
    share = 1 - drawn.layout.mean(drawn.values[:, 1])
    if share <= _MOST_INFINITE:
        return []
    message = (
        f"in {share:.0%} of the rankings a coefficient is infinite, "
        "which makes the Wald statistic near 0; use PosetRankTest with scores='logrank'"
    )
    return [warn(message, ApproximationWarning)]
