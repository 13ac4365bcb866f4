"""The statistic and the scores of each rank test."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.work import Work
from ..formula._groups import Groups
from ..inference._fuzzy_test import Display
from ..inference.nulls._forms import INCREASING, KENDALL, LINEAR, QUADRATIC, user_form
from ..inference.nulls._linear import linear_cumulants
from ..inference.nulls._permutation import Permutations
from ..order._structure import Structure
from ._rank_problem import Plan, RankProblem
from ._scores import RankScores, ranks_within, scores_by_rank


def spearman(problem: RankProblem) -> Plan:
    ranks = ranks_within(problem.sizes)
    n = problem.sizes.astype(float)
    expected = n @ (n + 1) ** 2 / 4
    largest_excess = n @ (n**2 - 1) / 12
    return Plan(
        Display("Fuzzy Spearman test", "rho", expected, largest_excess), LINEAR, ranks, ranks
    )


def kendall(problem: RankProblem) -> Plan:
    n = problem.sizes.astype(float)
    pairs_across = (n.sum() ** 2 - n @ n) / 2
    pairs_within = n @ (n - 1) / 2
    display = Display("Fuzzy Kendall test", "tau", pairs_across, pairs_within)
    return Plan(display, KENDALL, problem.places, problem.places)


def wilcoxon(problem: RankProblem) -> Plan:
    in_second = problem.group_codes
    if len(problem.sizes) > 1:
        scores = scores_by_rank("wilcoxon", problem.sizes)
        return _standardised("Fuzzy van Elteren test", scores, in_second, problem.strata)
    least_rank_sum = in_second.sum() * (in_second.sum() + 1) / 2
    display = Display("Fuzzy Wilcoxon rank-sum test", "U", least_rank_sum)
    return Plan(display, LINEAR, ranks_within(problem.sizes), in_second)


def kruskal(problem: RankProblem) -> Plan:
    scores = scores_by_rank("wilcoxon", problem.sizes)
    return Plan(Display("Fuzzy Kruskal-Wallis test", "H"), QUADRATIC, scores, problem.group_codes)


def longest_increasing(problem: RankProblem) -> Plan:
    display = Display("Fuzzy longest increasing subsequence test", "length")
    return Plan(display, INCREASING, problem.places, problem.places)


def with_scores(problem: RankProblem, scores: RankScores) -> Plan:
    y, x = scores_by_rank(scores, problem.sizes), problem.x
    title = f"Fuzzy rank test with {scores if isinstance(scores, str) else 'given'} scores"
    if isinstance(x, Structure):
        return _standardised(title, y, y, problem.strata)
    if not isinstance(x, Groups):
        return _standardised(title, y, (x - x.min()) / np.ptp(x), problem.strata)
    if len(x.labels) == 2:
        return _standardised(title, y, problem.group_codes, problem.strata)
    return Plan(Display(title, "chi-squared"), QUADRATIC, y, problem.group_codes)


def with_statistic(problem: RankProblem, function: Callable[[Array, Array], Any]) -> Plan:
    """The user's function sees the individuals in the order of the data's rows."""
    display = Display("Fuzzy rank test with a given statistic", "statistic")
    ranks = ranks_within(problem.sizes)
    by_row = np.argsort(problem.individuals, kind="stable")
    if isinstance(problem.x, Structure):
        return Plan(display, user_form(lambda y, x: function(y[by_row], x[by_row])), ranks, ranks)

    values = problem.x.codes if isinstance(problem.x, Groups) else problem.x
    values = values[by_row]
    values.flags.writeable = False

    def statistic(y: Array, places: Array) -> Any:
        # The kernel permutes places, so that it is the ranks that move in the user's eyes.
        return function(y[np.argsort(places)][by_row], values)

    return Plan(display, user_form(statistic), ranks, problem.places)


def _standardised(title: str, y: Array, x: Array, strata: Array) -> Plan:
    """A linear statistic, shown as z."""
    permutations = Permutations(y, x, strata, "auto", Work.fixed())
    mean, variance, *_ = linear_cumulants(permutations)
    if variance == 0:
        raise ValueError(
            "the scores or the predictor are constant within strata, so there is nothing to test"
        )
    return Plan(Display(title, "z", mean, np.sqrt(variance)), LINEAR, y, x)
