"""Chances for new rows: of coming out in a given order, and of each level of a response."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.aliases import Array, Seed
from .._base.numbers import numbers
from .._base.options import check_cells, generator, whole_number
from .._base.thresholds import SMALL_STRATUM
from .._base.warnings import ApproximationWarning, warn
from ..formula._new_rows import NewRows
from ..formula.terms._variables import Exact
from ..likelihood._laws import ErrorLaw
from ..likelihood._maximise import TOLERANCE
from ._fit import RankLikelihoodFit
from ._likelihood import log_chances

_DISTRIBUTIONS: dict[ErrorLaw, stats.rv_continuous] = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "extreme": stats.gumbel_l,
    "laplace": stats.laplace,
}


def order_chance(
    fit: RankLikelihoodFit, new: NewRows, alpha: float, draws: int, rng: Seed
) -> pd.Series:
    """For new rows of one stratum, smallest first."""
    x = new.matrix()
    if not 2 <= len(x) <= 100:
        raise ValueError(f"predict_order needs from 2 to 100 rows, not {len(x):,}")
    law = fit.problem.law
    z = (x - x[0]) @ fit.whitened.basis
    centre = z @ fit.beta + new.offset()
    root = z @ np.linalg.cholesky(fit.covariance)
    tails = np.array([alpha / 2, 1 - alpha / 2])

    if len(x) == 2:  # The chance rises with one contrast, whose posterior is normal.
        step = np.array([0, np.linalg.norm(root[1])])
        grid = np.linspace(-8, 8, 321)
        on_grid = _chances(centre + grid[:, None] * step, law)
        mean = np.average(on_grid, weights=stats.norm.pdf(grid))
        lower, upper = _chances(centre + stats.norm.ppf(tails)[:, None] * step, law)
        mcse = 0.0
    else:
        shape = whole_number("draws", draws, 2), len(fit.beta)
        drawn = _chances(centre + generator(rng).standard_normal(shape) @ root.T, law)
        mean = drawn.mean()
        lower, upper = np.quantile(drawn, tails)
        mcse = stats.sem(drawn)

    (at_mode,) = _chances(centre[None], law)
    figures = {"probability": at_mode, "mean": mean, "lower": lower, "upper": upper, "mcse": mcse}
    return pd.Series(figures)


def _chances(predictors: Array, law: ErrorLaw) -> Array:
    """The chance of a rising order under each row of `predictors`."""
    # A gap of 200 is as certain as any larger one, and far cheaper to integrate over.
    widest = 200 if predictors.shape[1] < 40 else 50
    gaps = np.diff(predictors, prepend=0).clip(-200, widest)
    return np.minimum(np.exp(log_chances(gaps.cumsum(axis=1), law)), 1)


def level_chances(fit: RankLikelihoodFit, new: NewRows) -> pd.DataFrame:
    """The cutpoints of each stratum are those that are most likely, given the coefficients."""
    problem, response = fit.problem, fit.data.response
    if not isinstance(response, Exact):
        raise ValueError(
            f"predict_proba needs a response with levels, which {response.name} has not; "
            "use predict_order(), or for times IntervalCensoredCox(...).fit().predict_survival()"
        )
    level_of_row, labels = _levels(response)
    check_cells("the chances", len(new.index) * len(labels), "predict for fewer rows")
    fitted = NewRows.of(fit.data, None)
    eta, strata = _predictor(fit, fitted), fitted.strata()
    centres = np.bincount(strata, eta) / np.bincount(strata)
    solution = problem.transformation(centres[strata] - eta)
    if solution.kkt_gap > 100 * TOLERANCE:
        warn(f"the fit of the cutpoints is {solution.describe()}", ConvergenceWarning)

    # A level that a stratum lacks has the cutpoint of the one below it, and so no chance.
    new_strata = new.strata()
    wanted, place = np.unique(new_strata, return_inverse=True)
    rows = np.flatnonzero(np.isin(strata, wanted))
    cuts = np.full((len(wanted), len(labels) + 1), -np.inf)
    at = np.searchsorted(wanted, strata[rows]), level_of_row[rows] + 1
    cuts[at] = solution.baseline[problem.likelihood.high[rows]]
    cuts = np.maximum.accumulate(cuts, axis=1)
    sizes = np.bincount(strata, problem.weights)[wanted]
    if problem.is_stratified and (sizes < SMALL_STRATUM).any():
        message = (
            f"a stratum with fewer than {SMALL_STRATUM} rows cannot place its own cutpoints, so "
            "its chances are only a rough guide; use predict_order(), or fit without strata()"
        )
        warn(message, ApproximationWarning)

    limits = cuts[place] - (_predictor(fit, new) - centres[new_strata])[:, None]
    law = _DISTRIBUTIONS[problem.law]
    with np.errstate(over="ignore"):
        from_below, from_above = np.diff(law.cdf(limits)), -np.diff(law.sf(limits))
    chances = np.where(limits[:, :-1] > 0, from_above, from_below)  # The more accurate of the two.
    return pd.DataFrame(chances + 0.0, new.index, pd.Index(labels, name=response.name))


def _predictor(fit: RankLikelihoodFit, rows: NewRows) -> Array:
    return rows.matrix() @ fit.params + rows.offset()


def _levels(response: Exact) -> tuple[Array, pd.Index]:
    """Each row's level, and the labels of the levels: all the categories, or the values seen."""
    if response.labels is not None:
        labels = pd.Index(response.labels, tupleize_cols=False)
        values = np.arange(len(labels)) if response.ordinal else numbers(labels.to_series())
        return np.searchsorted(values, response.values), labels
    _, first_rows, levels = np.unique(response.keys().low, return_index=True, return_inverse=True)
    values = response.values[first_rows]
    are_whole = (np.abs(values) < 2**53).all() and (values % 1 == 0).all()
    return levels, pd.Index(values.astype(np.int64) if are_whole else values)
