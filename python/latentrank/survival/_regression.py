"""Semiparametric regression for censored times."""

from __future__ import annotations

from functools import partial
from typing import ClassVar

import numpy as np

from .._model import Model
from .._options import choice, whole_number
from .._regression import Whitened
from .._typing import Array, Seed
from .._warnings import ApproximationWarning, DataWarning, SamplingWarning, warn
from .._work import Work
from ..formula._design import Groups
from ..formula._keys import Keys, keys_of
from ..formula._terms import Interval, Observed
from ..formula._truncated import Truncated
from ._cells import Cells
from ._results import SurvivalRegressionResults
from ._solver import (
    MAX_ITERATIONS,
    TOLERANCE,
    Transformation,
    check_convergence_options,
    finite_maximum,
    fit_regression,
)


class SurvivalRegression(Model):
    _extras = ("strata", "cluster", "offset", "weights")
    _dummies = True
    _law: ClassVar[str]
    _title: ClassVar[str]
    _ratio: ClassVar[str]

    def _prepare(self) -> None:
        data = self._data
        if isinstance(data.response, Truncated) and np.isfinite(data.response._upper).any():
            raise ValueError(
                f"{type(self).__name__} honours delayed entry, but not the upper limit of "
                f"{data.response._name}"
            )
        self._keys = keys_of(data.response, regression=True)
        if len(data) == 1 and data.design.terms:
            raise ValueError("there is only one row, so the coefficients cannot be estimated")
        self._design = Whitened.of(
            data.design.matrix(), data.design.column_names, data.strata.codes, data.weights
        )
        offset = data.offset()
        self._offset_mean = float(np.mean(offset))
        self._offset = offset - self._offset_mean
        self._clusters = (
            Groups.of(data.specials["cluster"].factors).codes
            if "cluster" in data.specials
            else None
        )
        if self._clusters is not None and self._clusters.max() < max(len(self._design.names), 1):
            raise ValueError(
                f"cluster() gives {self._clusters.max() + 1} clusters; sandwich errors need more "
                "clusters than coefficients"
            )
        self._rows = Transformation(
            Cells.of(self._keys, data.strata.codes), data.weights, self._law
        )

    def fit(
        self,
        *,
        cov_type: str = "profile",
        draws: int = 200,
        tol: float = TOLERANCE,
        maxiter: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SurvivalRegressionResults:
        """Maximise the full likelihood over the coefficients and the baseline.

        Parameters
        ----------
        cov_type : {"profile", "bootstrap"}
            Standard errors from the curvature of the profile likelihood, with no resampling, or
            from the bootstrap. With ``cluster()`` they are a sandwich, or resample clusters.
        draws : int
            The number of bootstrap samples.
        tol : float
            The largest Kuhn-Tucker gap that counts as converged.
        maxiter : int, optional
            The most iterations, by default 300.
        rng, n_jobs, progress
            The bootstrap's seed and joblib workers, and whether to show progress.

        Returns
        -------
        SurvivalRegressionResults
            The coefficients and the baseline.
        """
        bootstrap = choice("cov_type", cov_type, ("profile", "bootstrap")) == "bootstrap"
        draws, work = whole_number("draws", draws, 2), Work.of(rng, n_jobs, progress)
        limits = check_convergence_options(tol, maxiter, MAX_ITERATIONS)
        fit = fit_regression(self._rows, self._design, self._offset, work, *limits, self._clusters)
        covariance, notes = fit.covariance, fit.notes + self._cautions()
        errors = (
            "profile likelihood"
            if self._clusters is None
            else f"sandwich, {self._clusters.max() + 1:,} clusters"
        )
        estimates = None
        if bootstrap and self._design.names:
            estimates = self._bootstrap(draws, work)
            if len(estimates) < draws:
                message = (
                    f"{draws - len(estimates)} of {draws} bootstrap samples had no finite maximum "
                    "and were left out"
                )
                notes.append(warn(f"{message}, so the errors may be too small", SamplingWarning))
            covariance = (
                np.atleast_2d(np.cov(estimates.T)) if len(estimates) > 1 else covariance * np.nan
            )
            errors = (
                f"bootstrap, {len(estimates):,} samples, good to about "
                f"{(2 * max(len(estimates), 1)) ** -0.5:.0%}"
            )
        return SurvivalRegressionResults(self, fit, covariance, errors, tol, notes, estimates)

    def _is_current_status(self) -> bool:
        """Whether every row is open at one end, among more than a few inspection times."""
        rows = self._rows
        open_ended = np.isin(rows.low, rows.starts) | np.isin(rows.high + 1, rows.starts)
        return bool(open_ended.all()) and len(rows.cells) > 5 * len(self._data.strata.labels)

    def _cautions(self) -> list[str]:
        notes, strata = [], len(self._data.strata.labels)
        if strata > 1 and self._rows.weights.sum() < 10 * strata and self._design.names:
            message = (
                "the strata average fewer than 10 rows; a baseline for each biases the "
                "coefficients away from 0"
            )
            notes.append(
                warn(
                    f"{message}. Merge strata, or use IntervalLogrank or fuzzy_test()",
                    ApproximationWarning,
                )
            )
        if self._design.names and self._is_current_status() and len(self._data) < 2_000:
            notes.append(
                "With one inspection for each of so few rows, estimates are biased away from 0 and "
                "Wald intervals are a little short. For better ones, fit with cov_type='bootstrap' "
                "and "
                "call conf_int(method='bias-corrected')."
            )
        if self._clusters is not None and self._clusters.max() < 19:
            notes.append(
                warn(
                    "with fewer than 20 clusters, sandwich errors are too small",
                    ApproximationWarning,
                )
            )
        if len(self._rows.starts) - 1 > strata:
            cells, node = self._rows.cells, self._rows.node
            time = cells.right[:-1][(np.diff(node) > 1) & (np.diff(cells.stratum) == 0)][0]
            message = (
                f"nobody at risk is known to survive time {time:g}, though others enter later, so "
                "the baseline falls to 0 there"
            )
            notes.append(
                warn(
                    f"{message}. The coefficients hold; for curves, start follow-up later",
                    DataWarning,
                )
            )
        return notes

    def _bootstrap(self, draws: int, work: Work) -> Array:
        z, strata, keys = self._design.z, self._data.strata.codes, self._keys
        order = np.lexsort(
            (*z.T.round(6), keys.high, keys.low, strata)
        )  # So that row order cannot matter.
        if self._clusters is None:
            self._data.repeats()  # Individuals are resampled, so the weights must count them.
        resample = partial(
            _resample,
            keys.take(order),
            strata[order],
            z[order],
            np.broadcast_to(self._offset, len(z))[order],
            self._rows.weights[order],
            None if self._clusters is None else self._clusters[order],
            self._law,
        )
        return np.array(
            [beta for beta in work.replicate("bootstrap", resample, draws) if beta is not None]
        )


def _resample(
    keys: Keys,
    strata: Array,
    z: Array,
    offset: Array,
    weights: Array,
    clusters: Array | None,
    law: str,
    rng: np.random.Generator,
) -> Array | None:
    if clusters is None:
        counts = rng.multinomial(round(weights.sum()), weights / weights.sum()).astype(float)
    else:
        k = clusters.max() + 1
        counts = weights * np.bincount(rng.integers(k, size=k), minlength=k)[clusters]
    rows = np.flatnonzero(counts)
    model = Transformation(Cells.of(keys.take(rows), strata[rows]), counts[rows], law)
    solution = finite_maximum(model, z[rows], offset[rows], Work.of(0, progress=False))
    return solution.beta if solution else None


class IntervalCensoredCox(SurvivalRegression):
    """Proportional hazards for any mix of exact and censored times, with a nonparametric baseline.

    The formula is ``Interval(left, right) ~ x + strata(g)``, with any patsy terms, ``offset()`` and
    ``cluster()``. Delayed entry is ``Surv(entry, time, event)`` or ``Truncated(y, lower=entry)``. A
    positive coefficient means earlier events.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> cox = lr.IntervalCensoredCox.from_formula("Interval(left, right) ~ treatment", df).fit()
    >>> cox.params.round(3).to_dict()
    {'treatment[T.RadChem]': 0.792}
    """

    _responses = (Observed, Interval, Truncated)
    _law, _title, _ratio = "extreme", "Proportional hazards", "hazard ratio"


class IntervalCensoredOdds(SurvivalRegression):
    """Proportional odds for any mix of exact and censored times, with a nonparametric baseline.

    The formula is as for :class:`IntervalCensoredCox`, without delayed entry. A coefficient is the
    log odds ratio of having had the event by any time, so a positive one means earlier events.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> odds = lr.IntervalCensoredOdds.from_formula("Interval(left, right) ~ treatment", df).fit()
    >>> odds.params.round(3).to_dict()
    {'treatment[T.RadChem]': 0.891}
    """

    _responses = (Observed, Interval)
    _law, _title, _ratio = "logistic", "Proportional odds", "odds ratio"
