"""The score test that each term's effect is constant in time."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

from ...._base.aliases import Array
from ...._base.rows import listing
from ...._base.warnings import ApproximationWarning, warn
from ....inference._wide import group_sums
from ....likelihood._expansion import Expansion
from ..estimators._fit import SurvivalFit

#: A trend has no information of its own if it keeps less than this share of a coefficient's.
_NO_INFORMATION = 1e-9


def drift_test(fit: SurvivalFit, terms: dict[str, list[int]]) -> pd.DataFrame:
    """`terms` has the columns of the design that each test lets drift."""
    if not terms:
        raise ValueError("the model has no constant coefficient to test")
    problem, first = fit.problem, fit.whitened.intercepts
    with np.errstate(all="ignore"):
        near = fit.estimator.drift(problem, fit.solution)
    variances = _variances(fit, near)
    basis = fit.whitened.basis[first:, first:]
    unwhitening = linalg.solve_triangular(basis, np.eye(len(basis)))
    least = _NO_INFORMATION * problem.subject_weights.sum()

    tested = terms | {"global": sorted({column for own in terms.values() for column in own})}
    statistics = [
        np.min(
            [_statistic(near.gradient, each, unwhitening[:, columns], least) for each in variances]
        )
        for columns in tested.values()
    ]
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


def _variances(fit: SurvivalFit, near: Expansion) -> list[Array]:
    """Estimates of the gradient's variance. A test takes the one that gives it least evidence.

    A fitted baseline follows some of the noise, which in small samples leaves both the information
    and the scores' spread too small, though seldom by much at once.
    """
    problem = fit.problem
    is_independent = problem.sandwich_units is None
    if is_independent and fit.estimator.is_conditional:
        return [near.information]
    units = problem.subjects if problem.sandwich_units is None else problem.sandwich_units
    totals = group_sums(near.scores, units)
    weights = problem.subject_weights
    spread = (totals.T / weights if is_independent else totals.T) @ totals
    # The scores are residuals, from which each coefficient has taken a degree of freedom.
    events = weights @ ~problem.subject_keys.is_open
    inflation = events / max(events - len(fit.beta), 1)
    return [
        inflation * each for each in ([spread, near.information] if is_independent else [spread])
    ]


def _statistic(gradient: Array, variance: Array, directions: Array, least: float) -> float:
    span = np.linalg.qr(directions)[0]
    own = span.T @ variance @ span
    if not np.isfinite(own).all() or np.linalg.eigvalsh(own)[0] <= least:
        return np.nan
    return float(gradient @ span @ np.linalg.solve(own, gradient @ span))
