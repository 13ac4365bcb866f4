"""The cumulative incidence of competing causes."""

from typing import Any

from ..._base.aliases import Column, Missing
from ..._base.work import Work
from ...formula._data import ModelData
from ...formula._from_arrays import from_arrays
from ...formula.terms._variables import Censored, Exact, Windowed
from ...inference._model import Model
from ...likelihood._maximise import TOLERANCE, Stopping
from ._fit import IncidenceProblem, fit_incidence
from ._results import IncidenceResults


class CumulativeIncidence(Model[IncidenceProblem]):
    r"""The chance of an event of each of several competing causes by a time, under any censoring.

    The formula is ``Interval(left, right) ~ 1``, or ``~ group`` for each group's curves, with
    ``cause=``. For right-censored times and a status that is 0 where they are censored, write
    ``Surv(time, status != 0) ~ 1`` with ``cause="status"``; the estimate is then Aalen and
    Johansen's.

    Parameters
    ----------
    endog : array_like, Interval or Surv
        The time of the first event, whatever its cause. Delayed entry needs right-censored times
        with known causes.
    cause : array_like or str
        The label of each event's cause, or in ``from_formula`` the name of their column. It is
        missing where the cause is unknown. On right-censored rows it is missing too, or else one
        code, such as 0, that no event has. No row is dropped for lack of it.
    weights : array_like, optional
        Whole numbers are frequencies. If any is fractional they are sampling weights.
    strata : array_like, optional
        Labels of strata, which are further groups.
    cluster : array_like, optional
        Labels of clusters, as for :func:`cluster`. They need right-censored times with known
        causes.
    exog, offset, missing
        As for :class:`NPMLE`.

    See Also
    --------
    NPMLE : The time to an event of any cause.
    BivariateNPMLE : Two events that can both be seen.

    Notes
    -----
    The cumulative incidence of cause :math:`k` is :math:`F_k(t) = P(T \le t, K = k)`. Row
    :math:`i` has its time in the set :math:`A_i` and its cause in :math:`C_i`, which holds every
    cause if none was seen. The estimate maximises

    .. math:: \sum_i w_i \log P(T \in A_i, K \in C_i).

    It assumes that rows or clusters are independent, that the times of inspection and entry are
    independent of the time and the cause, and that whether a cause is recorded does not depend on
    which it is. It does not assume that the causes act independently.

    References
    ----------
    - Aalen and Johansen (1978), An empirical transition matrix for non-homogeneous Markov chains
      based on censored observations.
    - Hudgens, Satten and Longini (2001), Nonparametric maximum likelihood estimation for competing
      risks survival data subject to interval censoring and truncation.

    Examples
    --------
    >>> data = {"time": [1, 2, 3, 4, 5], "status": [1, 0, 2, 1, 0]}
    >>> formula = "Surv(time, status != 0) ~ 1"
    >>> fit = lr.CumulativeIncidence.from_formula(formula, data, cause="status").fit()
    >>> fit.incidence([3, 4]).round(3).to_numpy().tolist()
    [[0.2, 0.267], [0.467, 0.267]]
    """

    _responses = (Exact, Censored, Windowed)

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        cause: Column = None,
        weights: Column = None,
        strata: Column = None,
        cluster: Column = None,
        offset: Column = None,
        missing: Missing = "drop",
    ) -> None:
        if not isinstance(endog, ModelData):
            specials = {"strata": strata, "cluster": cluster, "offset": offset}
            endog = from_arrays(endog, exog, missing, weights, specials, cause)
        super().__init__(endog)

    def _pose(self, data: ModelData) -> IncidenceProblem:
        return IncidenceProblem.of(data)

    def fit(
        self, *, tol: float = TOLERANCE, maxiter: int | None = None, progress: bool | None = None
    ) -> IncidenceResults:
        """Maximise the likelihood, in closed form where there is one.

        Parameters
        ----------
        maxiter : int, optional
            The most Newton steps for a group, by default 300.
        tol, progress
            As for :meth:`NPMLE.fit`.

        Returns
        -------
        IncidenceResults
            The curves.
        """
        fit = fit_incidence(self._problem, Stopping.of(tol, maxiter), Work.fixed(progress))
        return IncidenceResults(self, fit)
