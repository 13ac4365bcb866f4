"""The nonparametric maximum likelihood estimate of the joint distribution of two times."""

from ..._base.work import Work
from ...formula._data import ModelData
from ...formula.terms._variables import Censored, Exact
from ...inference._model import Model
from ...likelihood._maximise import TOLERANCE, Stopping
from ._fit import PairProblem, fit_pairs
from ._results import BivariateResults


class BivariateNPMLE(Model[PairProblem]):
    r"""The joint distribution of two censored times, without assumptions on its shape.

    The formula is ``Interval(a, b) ~ Interval(c, d)``. Either side may instead be a ``Surv()`` or
    a column of exact times. Neither time is a predictor: the left one is only called the first.

    Parameters
    ----------
    endog, exog : array_like, Interval or Surv
        The first time and the second.
    weights : array_like, optional
        The weight of each pair.
    strata, cluster, offset : None
        Not honoured, and so refused.
    missing : {"drop", "raise"}
        What to do with rows that lack either time. To keep one, give it the interval from 0 to
        infinity.

    See Also
    --------
    NPMLE : The distribution of one time.
    PosetKendall : A test of association.
    CumulativeIncidence : Two kinds of event, of which only the first can be seen.

    Notes
    -----
    Pair :math:`i` is known to lie in the box :math:`A_i \times B_i`. The estimate is the
    distribution :math:`P` that maximises

    .. math:: \sum_i w_i \log P(A_i \times B_i).

    All its mass lies in the maximal intersections of the boxes. The likelihood does not say where
    within one, and often not how a few of them share their mass. The summary says so, and the fit
    warns if the choice matters beside the sampling error.

    It assumes that pairs are independent, and that the times of inspection are independent of both
    event times. Where one time of a pair is exact and the other censored, as is usual in
    right-censored pairs, the estimate is inconsistent unless many rows share each exact time. The
    fit warns, and the remedy is to widen the exact times to intervals on a coarse grid.

    References
    ----------
    - Betensky and Finkelstein (1999), A non-parametric maximum likelihood estimator for bivariate
      interval censored data.
    - Maathuis (2005), Reduction algorithm for the NPMLE for the distribution function of bivariate
      interval-censored data.
    - van der Laan (1996), Efficient estimation in the bivariate censoring model and repairing
      NPMLE.

    Examples
    --------
    >>> first = lr.Interval([0, 1, 3], [2, 4, 5])
    >>> second = lr.Interval([0, 1, 4], [2, 3, None])
    >>> lr.BivariateNPMLE(first, second).fit().support.round(2)
       left1  right1  left2  right2  mass
    0    1.0     2.0    1.0     2.0  0.67
    1    3.0     5.0    4.0     inf  0.33
    """

    _responses = (Exact, Censored)
    _predictors = (Exact, Censored)

    def _pose(self, data: ModelData) -> PairProblem:
        return PairProblem.of(data)

    def fit(
        self, *, tol: float = TOLERANCE, maxiter: int | None = None, progress: bool | None = None
    ) -> BivariateResults:
        """Maximise the likelihood.

        Parameters
        ----------
        maxiter : int, optional
            The most Newton steps, by default 300.
        tol, progress
            As for :meth:`NPMLE.fit`.

        Returns
        -------
        BivariateResults
            The joint distribution.
        """
        fit = fit_pairs(self._problem, Stopping.of(tol, maxiter), Work.fixed(progress))
        return BivariateResults(self, fit)
