"""The log-rank test with the score variance, which holds however follow-up and inspection differ.

The statistic is the score for an effect b in a model whose other parameters are the pooled hazards.
Its variance is the information about b that is left once those are profiled out.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ..._base.aliases import Array
from ..._base.options import check_cells
from ..._base.summary import number, pvalue_text
from ..._base.warnings import ApproximationWarning, warn
from ...formula._groups import Groups
from ...formula._predictor import trend_groups
from ...inference._pvalue import USUAL_LEVEL
from ...inference._score_test import NothingToTestError, Scored, ScoreTestFit, as_numbers
from ...inference.nulls._groups import generalised_inverse
from ...inference.nulls._null import Null, NullShape, PValue, chi_squared, normal
from ...likelihood.steps._cells import coverage
from ...likelihood.steps._nearly_tridiagonal import solve_by_gradients
from ._pooled import Departure, Pooled, running

#: With fewer effective events than this, the normal curve is poor even at the usual levels. A
#: Poisson count of 10 has skewness 0.32, which by Cramer's expansion about doubles a tail of 1%.
_FEW_EVENTS = 10
#: A p-value below this is under 0.001 even if it is a hundredfold out, so skewness is no matter.
_SETTLED_PVALUE = 1e-5
#: The most rows times squared groups for which survdiff's figure is added to another test's.
_MAX_BESIDE = 2e9
_WHY_THEY_DIFFER = (
    "The two p-values disagree. The chi-squared one is often far too small where a group expects "
    "few events. The permutation one holds under like follow-up, but can miss a strong effect in "
    "a small group, above all with gamma > 0."
)


class _Standardised:
    """The statistic of one predictor: z, or for more than two groups chi-squared."""

    def __init__(
        self, pooled: Pooled, departure: Departure, predictor: Groups | Array, *, sampled: bool
    ) -> None:
        """If the weights are `sampled`, they do not count individuals."""
        self.several = isinstance(predictor, Groups) and len(predictor.labels) > 2
        x = as_numbers(predictor)[:, None]
        if self.several:
            check_cells("the groups' indicators", len(x) * (x.max() + 1), "merge some groups")
            x = 1.0 * (x == np.arange(x.max() + 1))
        weights = pooled.weights
        strata = pooled.stratum[pooled.first]
        totals = np.bincount(strata, weights)
        means = np.column_stack([np.bincount(strata, weights * column) / totals for column in x.T])
        x = x - means[strata]
        x[np.abs(x) < 1e-13] = 0
        scores = pooled.scores(departure.steps)
        information = _row_information(pooled, departure)

        self.notes: tuple[str, ...] = ()
        if pooled.has_risk_sets and not sampled:
            covariance = _hypergeometric(pooled, departure, x)
            self.description = "hypergeometric, from the risk sets"
        else:
            # As in a sample variance, a stratum of n has n - 1 degrees of freedom. The sandwich
            # of sampling weights is by convention left without that factor.
            factor = 1.0 if sampled else np.sqrt(totals / np.maximum(totals - 1, 1))[strata, None]
            stretched = x * factor
            cross = _cross_information(pooled, departure, stretched)
            shifts, self.notes = _solve_hazards(pooled, cross)
            covariance = (stretched.T * (weights * information)) @ stretched - cross.T @ shifts
            self.description = "profile information"
            eigenvalues = np.linalg.eigvalsh(covariance)
            if sampled or eigenvalues[0] < -1e-8 * abs(eigenvalues[-1]):
                explained = np.column_stack([pooled.scores(shift) for shift in shifts.T])
                efficient = stretched * scores[:, None] - explained
                covariance = (efficient.T * weights ** (1 + sampled)) @ efficient
                self.description = "sandwich of the efficient scores"
                self.description += ", for sampling weights" if sampled else ""

        # Each event moves a sum by about x, times the weights of its time and of a sampled row.
        jumps = x * weights[:, None] if sampled else x
        rates = np.maximum(information, 0) * (1 if sampled else weights)
        self.sums = (weights * scores) @ x
        self.variances = np.diag(covariance)
        # The largest variance had the hazards been known, beside which rounding is judged.
        scale = float((rates @ jumps**2).max())
        #: The number of equal, independent events that would make a sum as near to normal.
        self.events, self.skewness = _normality(pooled, departure, jumps, rates, covariance)

        inverse, self.df = generalised_inverse(covariance, scale)
        self.squared = float(self.sums @ inverse @ self.sums)
        self.value = self.squared if self.several else float(self.sums[0] * np.sqrt(inverse[0, 0]))
        self.two_sided = chi_squared(self.df).tail(self.squared, "greater") if self.df else 1.0
        #: The columns that vary.
        self.compared = np.flatnonzero(self.variances > 1e-10 * scale)

    def law(self) -> Null:
        """The curve's error is that of the group with the least information."""
        skew = np.abs(self.skewness[self.compared]).max(initial=0)
        shape = NullShape(skew, 1 / max(self.events[self.compared].min(initial=np.inf), 1e-9), 0.0)
        return chi_squared(self.df, shape.normal_error) if self.several else normal(shape=shape)

    def cautions(self, predictor: Groups | Array) -> tuple[str, ...]:
        """Warns if the statistic rests on few events, or lies where its skewness tells."""
        compared = self.compared
        if len(compared) == 0:
            return ()
        events = self.events[compared]
        z = self.sums[compared] / np.sqrt(self.variances[compared])
        # By Cramer's expansion, skewness multiplies a tail by exp(skewness * z ** 3 / 6).
        is_halved = np.abs(self.skewness[compared] * z**3 / 6).max() > np.log(2)
        if events.min() >= _FEW_EVENTS and not (is_halved and self.two_sided > _SETTLED_PVALUE):
            return ()
        whose = "the statistic"
        if isinstance(predictor, Groups) and self.several:
            whose = f"the score of group {predictor.labels[compared[events.argmin()]]!r}"
        elif isinstance(predictor, Groups):
            whose = "the comparison of {!r} with {!r}".format(*predictor.labels)
        message = (
            f"{whose} has the information of only about {events.min():.2g} events, so the normal "
            "curve of variance='score' is poor here, and the p-value may be far too small. If "
            "follow-up is alike, with no delayed entry or sampling weights, variance='permutation' "
            "has accurate tails; otherwise merge small groups, or take the p-value as a rough guide"
        )
        return (warn(message, ApproximationWarning),)


def score_logrank(scored: Scored, pooled: Pooled, departure: Departure) -> ScoreTestFit:
    sampled = scored.data.has_sampling_weights
    statistic = _Standardised(pooled, departure, scored.predictor, sampled=sampled)
    if statistic.df == 0:
        raise NothingToTestError

    def test_groups(groups: Groups) -> PValue:
        by_group = _Standardised(pooled, departure, groups, sampled=sampled)
        return by_group.law().judge(by_group.value, "greater") if by_group.df else PValue(1.0, 0.0)

    law = statistic.law()
    how = {"Variance": f"score: {statistic.description}", "Null": law.description}
    judge = partial(law.judge, statistic.value)
    fit = scored.fit(statistic.value, statistic.df, judge, test_groups, how)
    return replace(fit, notes=fit.notes + statistic.notes + statistic.cautions(scored.predictor))


def with_classical(
    fit: ScoreTestFit, name: str, scored: Scored, pooled: Pooled, departure: Departure
) -> ScoreTestFit:
    """Adds the classical figure for right-censored times, in which a few levels are groups."""
    predictor = scored.predictor
    if not isinstance(predictor, Groups):
        predictor = trend_groups(scored.data) or predictor
    columns = len(predictor.labels) if isinstance(predictor, Groups) else 1
    if len(scored.scores) * columns * max(columns, 40) > _MAX_BESIDE:
        text = "left out for so many groups; use variance='score'"
        return replace(fit, facts=fit.facts | {name: text})
    statistic = _Standardised(pooled, departure, predictor, sampled=False)
    text = (
        f"chi-squared {number(statistic.squared)} on {statistic.df} df, "
        f"p-value {pvalue_text(statistic.two_sided)}"
    )
    if not isinstance(predictor, Groups) and len(np.unique(predictor)) > 2:
        text += ", for trend"
    notes = fit.notes
    is_two_sided = scored.hypothesis.tail == "two-sided" or statistic.several
    is_same_question = is_two_sided and predictor is scored.predictor
    if is_same_question and statistic.two_sided < 0.01 and fit.pvalue > USUAL_LEVEL:
        notes += (_WHY_THEY_DIFFER,)
    return replace(fit, facts=fit.facts | {name: text}, notes=notes)


def _hypergeometric(pooled: Pooled, departure: Departure, x: Array) -> Array:
    """The sum over cells of the covariance of x among those at risk, as in R's survdiff."""
    free, cells = pooled.is_free, len(pooled.chance)
    # A censored row leaves before its first cell, and a row with an event after it.
    last = pooled.first - (pooled.odds == 0)
    at_risk = coverage(pooled.entry, last, cells, pooled.weights)[free]
    totals = [coverage(pooled.entry, last, cells, pooled.weights * column)[free] for column in x.T]
    risk_sums = np.column_stack(totals)
    chance = pooled.chance[free]
    factors = np.zeros(cells)
    factors[free] = departure.weight[free] ** 2 * chance * (1 - chance) * at_risk / (at_risk - 1)
    summed = running(factors)
    exposure = pooled.weights * (summed[last + 1] - summed[pooled.entry])
    return (x.T * exposure) @ x - (risk_sums.T * (factors[free] / at_risk)) @ risk_sums


def _row_information(pooled: Pooled, departure: Departure) -> Array:
    """By row: minus the second derivative of its log-likelihood in the effect, at x = 1."""
    curvature = pooled.odds * (1 + pooled.odds)
    from_steps = pooled.scores(departure.steps * departure.slopes)
    return from_steps + curvature * pooled.inside(departure.steps) ** 2


def _cross_information(pooled: Pooled, departure: Departure, x: Array) -> Array:
    """Cells by columns: minus the derivative of the log-likelihood in a hazard and an effect."""
    cells, last = len(pooled.chance), pooled.stop - 1
    bend = pooled.odds * (1 + pooled.odds) * pooled.inside(departure.steps)
    columns = []
    for weighted in x.T * pooled.weights:
        survived = coverage(pooled.entry, pooled.first - 1, cells, weighted)
        ended = coverage(pooled.first, last, cells, weighted * pooled.odds)
        bent = coverage(pooled.first, last, cells, weighted * bend)
        columns.append((departure.slopes * (survived - ended) + bent) * pooled.is_free)
    return np.column_stack(columns)


def _solve_hazards(pooled: Pooled, cross: Array) -> tuple[Array, tuple[str, ...]]:
    """The inverse of the information about the hazards, times `cross`; and any warning.

    In terms of the cumulative hazard, each row ties only its two ends together, so the matrix is
    sparse.
    """
    shifts = np.zeros(cross.shape)
    size = int(pooled.is_free.sum())
    if size == 0:
        return shifts, ()
    node = running(pooled.is_free)
    bounded = pooled.odds > 0
    low, high = node[pooled.first[bounded]], node[pooled.stop[bounded]]
    curvature = (pooled.weights * pooled.odds * (1 + pooled.odds))[bounded]
    ties = sparse.csr_array((curvature, (low, high)), shape=(size + 1, size + 1))
    ties = ties + ties.T
    matrix = (sparse.diags_array(ties.sum(axis=1)) - ties).tocsr()[1:, 1:]  # It starts from 0.
    by_node = -np.diff(cross[pooled.is_free], axis=0, append=0)
    failure = "the score variance did not converge; use the tests of IntervalCensoredCox"
    solutions, notes = solve_by_gradients(matrix, by_node, failure)
    shifts[pooled.is_free] = np.diff(solutions, axis=0, prepend=0)
    return shifts, notes


def _normality(
    pooled: Pooled, departure: Departure, jumps: Array, rates: Array, covariance: Array
) -> tuple[Array, Array]:
    """The effective events and the skewness of each sum, taken as a compound Poisson one."""
    exposed = coverage(pooled.entry, pooled.first, len(pooled.chance), pooled.weights)
    by_cell = exposed * pooled.chance * departure.weight**2
    typical_square = by_cell @ departure.weight**2 / max(by_cell.sum(), 1e-300)
    squares = jumps * jumps
    second = np.maximum(rates @ squares, 1e-300)
    third = rates @ (squares * jumps) / second * np.sqrt(typical_square)
    fourth = rates @ (squares * squares) / second * typical_square
    variances = np.maximum(np.diag(covariance), 1e-300)
    return variances / np.maximum(fourth, 1e-300), third / np.sqrt(variances)
