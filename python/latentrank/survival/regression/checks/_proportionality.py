"""Whether each effect is constant in time: a score test, and curves that should be parallel."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from ...._base.aliases import Array
from ...._base.options import choice
from ...._base.rows import listing
from ...._base.warnings import ApproximationWarning, warn
from ...._base.work import Work
from ....inference._wide import group_sums
from ....likelihood._covariance import Expansion, inverse_information, score_spread
from ....likelihood._episodes import EpisodeKeys, last_needed
from ....likelihood._laws import Law
from ....likelihood._likelihood import Point
from ....likelihood.steps._cells import Cells
from ...curves._estimate import estimate
from ..estimators._fit import SurvivalFit
from ..problem._effects import event_quantiles

#: A trend has no information of its own if it keeps less than this share of a coefficient's.
_NO_INFORMATION = 1e-9
#: The slices of time over which a drifting effect is held level, when the rows are episodes.
_SLICES = 5


def drift_test(fit: SurvivalFit, terms: dict[str, list[int]]) -> pd.DataFrame:
    """`terms` has the columns of the design that each test lets drift."""
    if not terms:
        raise ValueError("the model has no constant coefficient to test")
    problem, first = fit.problem, fit.whitened.intercepts
    with np.errstate(all="ignore"):
        is_sliced = problem.changes and not fit.estimator.is_partial
        near = _sliced_drift(fit) if is_sliced else fit.likelihood.drift(fit.solution, first)
    variances = _variances(fit, near)
    basis = fit.whitened.basis[first:, first:]
    unwhitening = linalg.solve_triangular(basis, np.eye(len(basis)))
    least = _NO_INFORMATION * problem.subject_weights.sum()

    tested = terms | {"global": sorted({column for own in terms.values() for column in own})}
    statistics = []
    for columns in tested.values():
        own = unwhitening[:, columns]
        statistics.append(np.min([_statistic(near.gradient, v, own, least) for v in variances]))
    df = [len(columns) for columns in tested.values()]
    table = {"statistic": statistics, "df": df, "pvalue": stats.chi2.sf(statistics, df)}
    frame = pd.DataFrame(table, list(tested))
    failed = frame.index[frame["statistic"].isna()]
    if len(failed):
        warn(
            f"the data say too little about a change with time for {listing(list(failed))}, as "
            "when events are few or end at few times; those rows of the table are NaN",
            ApproximationWarning,
        )
    return frame


def _sliced_drift(fit: SurvivalFit) -> Expansion:
    """Episodes are cut into slices, and the design gains itself times the slice's number."""
    problem, whole, count = fit.problem, fit.problem.keys, len(fit.beta)
    assert isinstance(whole, EpisodeKeys)
    cuts = event_quantiles(whole.subjects, problem.subject_weights, _SLICES)
    rows, keys = whole.cut_at(cuts)
    pieces, z = problem.cohort.take(rows), problem.whitened.z[rows]
    trend = np.searchsorted(cuts, last_needed(keys)) / _SLICES
    wider = fit.estimator.likelihood(replace(pieces, keys=keys, z=np.c_[z, z * trend[:, None]]))
    point = wider.point(replace(fit.solution, beta=np.pad(fit.beta, (0, count))))
    scores, information = group_sums(wider.scores(point), rows), point.information

    new = np.arange(count, 2 * count)
    old = np.setdiff1d(np.arange(len(point.theta)), new)
    fitted = Point(point.theta[old], point.value, point.gradient[old], information[old][:, old])
    covariance = inverse_information(fit.likelihood, fitted)
    held = Expansion(scores @ np.eye(len(information))[:, new], information[new][:, new])
    return held.beside(scores[:, old], information[old][:, new], covariance)


def _variances(fit: SurvivalFit, near: Expansion) -> list[Array]:
    """Estimates of the gradient's variance. A test takes the one that gives it least evidence.

    A fitted baseline follows some of the noise, which in small samples leaves both the information
    and the scores' spread too small, though seldom by much at once.
    """
    problem = fit.problem
    is_independent = problem.sandwich_units is None
    if is_independent and fit.estimator.is_partial:
        return [near.information]
    units = problem.subjects if problem.sandwich_units is None else problem.sandwich_units
    # A row with a frequency is that many independent ones.
    scores = near.scores / np.sqrt(problem.weights)[:, None] if is_independent else near.scores
    spread, weights = score_spread(scores, units), problem.subject_weights
    # The scores are residuals, from which each coefficient has taken a degree of freedom.
    events = weights @ ~problem.subject_keys.is_open
    inflation = events / max(events - len(fit.beta), 1)
    variances = [spread, near.information] if is_independent else [spread]
    return [inflation * each for each in variances]


def _statistic(gradient: Array, variance: Array, directions: Array, least: float) -> float:
    span = np.linalg.qr(directions)[0]
    own = span.T @ variance @ span
    if not np.isfinite(own).all() or np.linalg.eigvalsh(own)[0] <= least:
        return np.nan
    return float(gradient @ span @ np.linalg.solve(own, gradient @ span))


def grouping_column(fit: SurvivalFit, by: str | None) -> pd.Series:
    """The variable called `by`; by default the only one, or else the linear predictor."""
    factors = fit.data.design.factors
    columns = {factor.values.name: factor.values for factor in factors if factor.values.ndim == 1}
    if by is None and len(factors) == len(columns) == 1:
        (by,) = columns
    predictor = (fit.whitened.matrix @ fit.beta).round(9)
    columns["linear predictor"] = pd.Series(predictor, name="linear predictor")
    return columns[choice("by", by or "linear predictor", columns)]


def linked_curves(fit: SurvivalFit, column: pd.Series) -> dict[Any, tuple[Array, Array]]:
    """By level of `column`, or by third if it has many: times, and the link of survival there."""
    problem = fit.problem
    if column.dtype.kind in "iufmM" and column.nunique() > 5:
        column = pd.qcut(column, 3, duplicates="drop", precision=2)
    groups = pd.Categorical(column).remove_unused_categories()
    curves = {}
    for code, label in enumerate(groups.categories):
        rows = np.flatnonzero(groups.codes == code)
        cells = Cells.of(problem.keys.take(rows))
        curve = estimate(cells, problem.weights[rows], Work.fixed())
        curves[label] = curve.steps.right, Law(problem.law).link(curve.survival[1:])
    return curves
