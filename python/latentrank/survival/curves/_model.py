"""The nonparametric maximum likelihood estimate of a survival curve."""

from typing import Any

import numpy as np

from ..._base.options import choice
from ..._base.work import Work
from ...formula._data import ModelData
from ...formula.terms._variables import Censored, Exact, Windowed
from ...inference._model import Model
from ...likelihood._maximise import MAX_ITERATIONS, TOLERANCE, Stopping
from ..shared._times import read_times
from ._estimate import CLASSICAL, CurveMethod
from ._fit import CurveProblem, fit_curves
from ._results import NPMLEResults


class NPMLE(Model[CurveProblem]):
    r"""The survival curve of censored or truncated times, without assumptions on its shape.

    The formula is ``Interval(left, right) ~ 1``, or ``~ group`` for a curve each. This covers the
    estimators of Kaplan and Meier, Turnbull, Lynden-Bell, and Efron and Petrosian.

    Parameters
    ----------
    endog : array_like, Interval, Surv or Truncated
        The times.
    exog : array_like, optional
        The labels of groups.
    weights : array_like, optional
        Whole numbers are frequencies. If any is fractional they are sampling weights, and errors
        are a sandwich.
    strata : array_like, optional
        Labels of strata, as for :func:`strata`.
    cluster : array_like, optional
        Labels of clusters, as for :func:`cluster`. Errors are then a sandwich.
    offset : None
        Not honoured, and so refused.
    missing : {"drop", "raise"}
        What to do with incomplete rows.

    See Also
    --------
    IntervalLogrank : Tests whether curves differ.
    IntervalCensoredCox : Curves that depend on covariates.

    Notes
    -----
    Row :math:`i` is known to lie in the set :math:`A_i`, and was seen only because it lay in the
    window :math:`B_i`, which without truncation is the whole line. The estimate is the
    distribution :math:`P` that maximises

    .. math:: \sum_i w_i \log \frac{P(A_i)}{P(B_i)}.

    It assumes that rows or clusters are independent, and that within a group the times of
    inspection and the windows are independent of the event time.

    References
    ----------
    - Kaplan and Meier (1958), Nonparametric estimation from incomplete observations.
    - Turnbull (1976), The empirical distribution function with arbitrarily grouped, censored and
      truncated data.
    - Efron and Petrosian (1999), Nonparametric methods for doubly truncated data.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> fit = lr.NPMLE.from_formula("Interval(left, right) ~ treatment", df).fit()
    >>> fit.survival_function([12, 24]).round(2).to_numpy().tolist()
    [[0.76, 0.84], [0.76, 0.44]]
    """

    _responses = (Exact, Censored, Windowed)

    def _pose(self, data: ModelData) -> CurveProblem:
        return CurveProblem.of(data)

    def fit(
        self,
        *,
        method: CurveMethod = "auto",
        start: Any = None,
        tol: float = TOLERANCE,
        maxiter: int | None = None,
        progress: bool | None = None,
    ) -> NPMLEResults:
        """Maximise the likelihood.

        Parameters
        ----------
        method : {"auto", "newton", "em", "icm", "emicm"}
            "auto" takes a closed form where there is one, and otherwise "newton", the fastest.
        start : float, optional
            Estimate the curve of those who survive beyond this time. Under delayed entry it leaves
            out the early times at which few are at risk.
        tol : float
            The largest Kuhn-Tucker gap that counts as converged.
        maxiter : int, optional
            By default 300 for Newton's method and 100,000 for the others.
        progress : bool, optional
            Whether to show progress. By default it appears after two seconds.

        Returns
        -------
        NPMLEResults
            The curves.
        """
        choice("method", method, CurveMethod)
        stopping = Stopping.of(tol, maxiter, 100_000 if method in CLASSICAL else MAX_ITERATIONS)
        if start is not None:
            times, _ = read_times(start, self._problem.keys.unit)
            if len(times) != 1 or not np.isfinite(times[0]):
                raise ValueError(f"start must be one finite time, not {start!r}")
            start = float(times[0])
        fit = fit_curves(self._problem, method, stopping, start, Work.fixed(progress))
        return NPMLEResults(self, fit)
