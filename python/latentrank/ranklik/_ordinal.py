"""The chance of each level of an ordinal response."""

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.aliases import Array
from .._base.numbers import numbers
from .._base.options import check_cells
from .._base.warnings import ApproximationWarning, warn
from .._base.work import Work
from ..formula._new_rows import NewRows
from ..formula.terms._variables import Exact
from ..likelihood._solver import TOLERANCE
from ..likelihood.steps._likelihood import newton
from ._fit import RankLikelihoodFit
from ._problem import Errors

_DISTRIBUTIONS: dict[Errors, stats.rv_continuous] = {
    "normal": stats.norm,
    "logistic": stats.logistic,
    "extreme-value": stats.gumbel_l,
    "double-exponential": stats.laplace,
}
#: A stratum's cutpoints are only a rough guide if it has fewer rows than this.
_ENOUGH_ROWS = 20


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
    likelihood = problem.likelihood
    solution = newton(likelihood.native(None, centres[strata] - eta), Work.fixed())
    if solution.kkt_gap > 100 * TOLERANCE:
        warn(f"the fit of the cutpoints is {solution.describe()}", ConvergenceWarning)

    # A level that a stratum lacks has the cutpoint of the one below it, and so no chance.
    new_strata = new.strata()
    wanted, place = np.unique(new_strata, return_inverse=True)
    rows = np.flatnonzero(np.isin(strata, wanted))
    cuts = np.full((len(wanted), len(labels) + 1), -np.inf)
    at = np.searchsorted(wanted, strata[rows]), level_of_row[rows] + 1
    cuts[at] = solution.baseline[likelihood.high[rows]]
    cuts = np.maximum.accumulate(cuts, axis=1)
    if (
        problem.is_stratified
        and (np.bincount(strata, problem.weights)[wanted] < _ENOUGH_ROWS).any()
    ):
        message = (
            f"a stratum with fewer than {_ENOUGH_ROWS} rows cannot place its own cutpoints, so its "
            "chances are only a rough guide; use predict_order(), or fit without strata()"
        )
        warn(message, ApproximationWarning)

    limits = cuts[place] - (_predictor(fit, new) - centres[new_strata])[:, None]
    law = _DISTRIBUTIONS[problem.errors]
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
