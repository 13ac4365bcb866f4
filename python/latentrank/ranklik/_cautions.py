"""What in the data leaves a fit of ranks without a maximum, biases it, or may not be meant."""

import numpy as np

from .._base.aliases import Array
from .._base.thresholds import GRAVE_BIAS, NOTABLE_BIAS
from .._base.warnings import ApproximationWarning, DataWarning, warn
from .._base.work import Work
from ..formula.terms._variables import Timed
from ..likelihood._covariance import standard_errors
from ..likelihood._maximise import Solution
from ..likelihood._regression import finite_maximum
from ..likelihood._separation import extreme_direction, rising_along_pairs
from ..likelihood.steps._bias import AMPLE_INFORMATION, FittedEnds, StepBias
from ..likelihood.steps._partial import is_bracketed
from ..likelihood.steps._regression import StepRegression
from ._problem import RankLikelihoodProblem
from ._rankings import Items

#: So many rows are tried first: if a ranking is extreme, so is any part in which all columns vary.
_PART = 2_000
_SMOOTHER = (
    "For positive values, IntervalCensoredCox or IntervalCensoredOdds with baseline='spline' and "
    "fit(bias_reduction=True) has next to no such bias"
)


def refuse_unconnected(problem: RankLikelihoodProblem) -> None:
    for items in Items.each_of(problem.data.design, problem.rankings):
        if reason := items.unconnected():
            raise ValueError(
                f"{reason}; fit them apart or remove them, "
                "or use method='exact' with a normal prior="
            )


def one_sided_items(problem: RankLikelihoodProblem) -> str | None:
    factors = Items.each_of(problem.data.design, problem.rankings)
    return "; ".join(filter(None, (items.one_sided() for items in factors))) or None


def extremeness(problem: RankLikelihoodProblem) -> str | None:
    """A sentence that names what orders the rows without error, if anything does."""
    cause = one_sided_items(problem) if problem.is_stratified else None
    if cause is None:
        direction = _direction(problem)
        if direction is None:
            return None
        involved = problem.whitened.involved(direction)
        cause = one_sided_items(problem) or f"{involved} orders the rows without error"
    return f"the ranking is extreme: {cause}, so the rank likelihood has no finite maximum"


def _direction(problem: RankLikelihoodProblem) -> Array | None:
    order, z = problem.order, problem.whitened.matrix
    if order.closure is not None:
        rankings = problem.rankings
        pairs = np.vstack([rankings.covers(number) for number in range(len(rankings))])
        return rising_along_pairs(z, *rankings.rows[pairs].T)
    if problem.is_stratified:
        strata = problem.data.strata.codes
        return extreme_direction(order.take(np.arange(len(z)), strata), z, strata)
    rows = np.arange(0, len(z), len(z) // _PART + 1)
    if len(rows) < len(z) / 4 and order.is_weak:
        part, design = order.take(rows), z[rows] - z[rows].mean(axis=0)
        varies = part.first.any() and np.linalg.matrix_rank(design, tol=1e-3) == z.shape[1]
        if varies and extreme_direction(part, design) is None:
            return None
    return extreme_direction(order, z)


def weight_notes(problem: RankLikelihoodProblem) -> list[str]:
    """Warns of weights that look as if they were meant to count whole rankings."""
    weights, strata = problem.weights, problem.data.strata
    if not problem.is_stratified or (weights == 1).all():
        return []
    one_of_each = np.zeros(len(strata.labels))
    one_of_each[strata.codes] = weights
    if (weights != one_of_each[strata.codes]).any():
        return []
    message = (
        "the weights are constant within strata, but they repeat each row within its own "
        "ranking, as a tie. To count a whole ranking several times, repeat its rows "
        f"under new levels of {strata.name}"
    )
    return [warn(message, DataWarning)]


def step_notes(problem: RankLikelihoodProblem, solution: Solution, covariance: Array) -> list[str]:
    """Warns if estimating the transformation, in each stratum, inflates the coefficients."""
    if not problem.is_stratified and covariance.trace() < AMPLE_INFORMATION:
        return []
    whitened, strata = problem.whitened, problem.data.strata.codes
    rows = strata, whitened.matrix, problem.solver_offset
    ends = FittedEnds.of(problem.likelihood, *rows, solution)
    bias = StepBias.of(whitened, ends, solution.beta, covariance, problem.clusters is not None)
    if problem.is_stratified and bias.spoils_coverage:
        return bias.small_strata("Use method='exact'")
    return bias.little_information(_SMOOTHER if _overlaps(problem) else "Use method='exact'")


def interval_notes(problem: RankLikelihoodProblem, covariance: Array) -> list[str]:
    """In one sample of intervals the rank likelihood has nearly the bias of the full one."""
    if problem.is_stratified or not _overlaps(problem) or covariance.trace() < AMPLE_INFORMATION:
        return []
    z, offset = problem.whitened.matrix, problem.solver_offset
    solution = finite_maximum(StepRegression(problem.likelihood, z, offset), Work.fixed())
    return [] if solution is None else step_notes(problem, solution, covariance)


def _overlaps(problem: RankLikelihoodProblem) -> bool:
    """Whether the response holds intervals that are more than ties or right-censored values."""
    response = problem.data.response
    if not isinstance(response, Timed) or problem.order.is_weak:
        return False
    return bool(is_bracketed(response.keys()).any())


def tie_notes(problem: RankLikelihoodProblem, beta: Array, covariance: Array) -> list[str]:
    """Warns if rows of small strata may be unordered because their values are close.

    The rows that are ordered then lie farther apart than the rank likelihood expects. For grades
    with logistic errors and a small effect, a share a of tied pairs in strata of m rows inflates
    the estimate by about min(1, 3a / (1 + a)) / m. benchmarks/rank_bias.py measures the outcome.
    """
    if not problem.is_stratified or problem.rankings.antichains == problem.weights.sum():
        return []
    sizes, pairs, unordered = _pairs(problem)
    if not unordered.any() or _is_by_design(sizes, unordered):
        return []
    share = np.sum(unordered / (sizes - 1)) / np.sum(pairs / (sizes - 1))
    inflation = min(1, 3 * share / (1 + share)) / sizes.mean()

    if problem.offset is not None:  # The whole predictor is inflated, offset and all.
        beta = beta + problem.weights * problem.offset @ problem.whitened.matrix / sizes.sum()
    basis = problem.whitened.basis
    errors = standard_errors(basis, covariance)
    bias = inflation / (1 + inflation) * np.abs(basis @ beta / errors).max()
    message = (
        f"about {share:.0%} of the comparisons within strata are tied or unknown. If the values "
        "caused that, as with draws, grades or censoring, the coefficients are too large, perhaps "
        f"by {inflation:.0%} or {bias:.1f} standard errors, however many strata there are. Their "
        "signs and the test of no effect hold, and ties fixed beforehand, as in top-k lists, do no "
        "harm. If the strata share one scale, use cluster() for strata(), with method='npmle'"
    )
    if bias >= GRAVE_BIAS:
        return [warn(message, ApproximationWarning)]
    return [f"Note: {message}."] if inflation >= NOTABLE_BIAS else []


def _pairs(problem: RankLikelihoodProblem) -> Array:
    """For each stratum of several rows: its size, the pairs that count, and those unordered."""
    rankings, strata = problem.rankings, problem.data.strata.codes
    is_ranked = rankings.unit_of_row >= 0
    units = rankings.unit_of_row[is_ranked]
    below = np.zeros(len(strata))
    below[is_ranked] = rankings.copies_below[units]
    # Cox's likelihood is exact whatever rows are known only to come late.
    is_late = np.zeros(len(strata), bool)
    if problem.law == "extreme" and problem.order.closure is None:
        is_late = problem.order.last == problem.order.last.max()
        is_late[is_ranked] = rankings.is_highest[units]

    sizes = np.bincount(strata, problem.weights)
    late = np.bincount(strata, problem.weights * is_late)
    pairs = (sizes * (sizes - 1) - late * (late - 1)) / 2
    ordered = np.bincount(strata, problem.weights * ~is_late * below)
    unordered = (sizes - late) * (sizes - late - 1) / 2 - ordered
    return np.array([sizes, pairs, unordered])[:, sizes > 1]


def _is_by_design(sizes: Array, unordered: Array) -> bool:
    """Whether strata of one size, which recur, always leave as many pairs unordered."""
    kinds = len(np.unique(sizes))
    return 2 * kinds <= len(sizes) and len(np.unique(sizes + 1j * unordered)) == kinds
