"""Solves a regression for censored times."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ...._base.aliases import Array
from ...._base.warnings import SamplingWarning, warn
from ...._base.work import Work
from ....inference._outliers import naming_outliers
from ....inference._regression import RegressionFit
from ....likelihood._likelihood import places_of
from ....likelihood._maximise import Solution, Stopping
from ....likelihood._profile import ProfileSearch
from ....likelihood._regression import RegressionLikelihood, fit_regression
from ....likelihood.steps._baseline import StepBaseline
from ....likelihood.steps._regression import StepsLikelihood
from ..problem._changing import EpisodeProblem
from ..problem._problem import SurvivalProblem
from ._bootstrap import bootstrap, resamples_strata
from ._cautions import cautions, sandwich_cautions
from ._estimator import Estimator


@dataclass(frozen=True, eq=False, kw_only=True)
class SurvivalFit(RegressionFit):
    problem: SurvivalProblem
    estimator: Estimator
    solution: Solution
    #: How the fit ended, and how its covariance was found, as a summary prints them.
    state: str
    covariance_method: str
    #: The whitened coefficients of each bootstrap sample, if there were any.
    resampled: Array | None
    #: Under smooth baselines: the covariance of the coefficients and then of their parameters.
    joint_covariance: Array | None = None

    @cached_property
    def _unused_likelihood(self) -> RegressionLikelihood:
        return self.estimator.likelihood(self.problem.cohort)

    @property
    def likelihood(self) -> RegressionLikelihood:
        """A new one each time, so that a fit holds no kernel's copy of the rows."""
        return self._unused_likelihood.under(self.whitened.matrix, self.problem.offset)

    @property
    def predictor(self) -> Array:
        """By row, less that at its stratum's mean covariates."""
        return self.whitened.matrix @ self.beta + self.problem.offset

    @property
    def parameter_count(self) -> int:
        return len(self.beta) + len(self.problem.form or ())

    def baseline_params(self, alpha: float) -> pd.DataFrame:
        """A smooth baseline's parameters as users read them, with Wald limits.

        The errors are on the scale that is fitted, which may be the log.
        """
        form, covariance = self.problem.form, self.joint_covariance
        assert form is not None and covariance is not None
        errors = np.sqrt(covariance.diagonal()[len(self.beta) :])
        figures = self.solution.baseline + np.outer([0, -1, 1], stats.norm.isf(alpha / 2) * errors)
        parts = zip(form.blocks, places_of(form.blocks), strict=True)
        estimate, lower, upper = np.hstack([block.as_read(figures[:, own]) for block, own in parts])
        columns = {"estimate": estimate, "std err": errors, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, [label for block in form.blocks for label in block.labels])

    @property
    def steps(self) -> StepsLikelihood:
        """The likelihood, which is known to have step baselines."""
        assert isinstance(self._unused_likelihood, StepsLikelihood)
        return self._unused_likelihood

    @cached_property
    def baselines(self) -> list[StepBaseline]:
        """The steps of each stratum, at its mean covariates."""
        return self.steps.baselines(self.solution)

    def warn_unless_converged(self, what: str) -> None:
        if not self.converged:
            message = f"the fit is {self.state}, so {what} may mean nothing"
            warn(f"{message}; the warnings in its summary() name a remedy", ConvergenceWarning)

    def require_likelihood_ratios(self) -> None:
        """Refuses them where they do not follow the chi-squared law."""
        if self.problem.clusters is not None:
            raise ValueError(
                "likelihood ratios assume independent rows; "
                "with cluster() use Wald tests and intervals"
            )
        self.refuse_sampling_weights()

    def refuse_sampling_weights(self) -> None:
        if self.problem.has_sampling_weights:
            raise ValueError(
                "comparing likelihoods is not valid under sampling weights, and these weights "
                "are not whole numbers; use wald_test_terms(), wald_test() or conf_int()"
            )

    def reduced_llf(self, span: Array) -> float:
        likelihood = self.likelihood
        llf = likelihood.restricted(self.solution, span, np.zeros(len(span))).refitted_llf()
        return likelihood.rescaled(llf, self.problem.weight_scale or 1)

    def gain(self, columns: Array) -> float:
        self.require_likelihood_ratios()
        return super().gain(columns)

    def profile_limit(self, j: int, side: int, critical: float) -> float:
        """Where coefficient j's root likelihood ratio reaches `critical`, on side -1 or 1."""
        problem, whitened, likelihood = self.problem, self.whitened, self.likelihood
        self.require_likelihood_ratios()
        others = whitened.span(np.delete(np.eye(len(self.beta)), j, axis=1))
        direction = np.linalg.inv(whitened.basis)[:, j]
        # Without what the other columns explain, each refit starts near its answer.
        direction -= others @ (direction @ others)

        estimate = self.params[j]
        error = np.sqrt(abs(self.cov_params[j, j]))
        # How far a unit of the coefficient spreads the rows' links.
        column = whitened.matrix @ direction
        spread = np.abs(column).max() if j < whitened.intercepts else np.ptp(column)
        if problem.is_accelerated and len(self.solution.baseline):
            spread /= np.exp(self.solution.baseline.max())
        if self.converged and error * spread > 5:  # An outlier spreads them, and need not matter.
            spread = 5 / error
        is_finite = self.converged and likelihood.is_concave
        if not is_finite and error * spread > 300 and side * estimate > 0:
            return side * np.inf  # It has run off this way.

        # Unless the limit is known to be finite, go gently, and only until the predictor spans
        # too much to matter.
        farthest, longest = (np.inf, np.inf) if is_finite else (200 / spread, 5 / spread)
        first = np.fmin(critical * error or np.inf, 2 / spread)

        def excess(distance: float) -> float:
            shift = (estimate + side * distance) * direction
            llf = likelihood.restricted(self.solution, others, shift).refitted_llf()
            return np.sqrt(max(2 * (self.llf - llf), 0)) - critical

        def crossing(inside: float, shortfall: float) -> float:
            """The next distance, beyond one inside the limits, at which the cutoff is reached."""
            search = ProfileSearch(inside, critical / first, longest)
            search.report(shortfall)
            for distance in search:
                search.report(excess(distance))
                if abs(search.guess - distance) < 1e-6 * first:
                    return search.guess
                if search.guess > farthest:
                    break
            return np.inf

        reach = crossing(0.0, -critical)
        if not self.converged and reach < 0.01 * first:  # Refits near an infinite estimate fail.
            return side * np.inf
        # A truncated smooth likelihood may rise again, and the limits must hold that part too.
        may_rise = problem.keys.window is not None and problem.form is not None
        while may_rise and 2 * reach < farthest and (beyond := excess(2 * reach)) < 0:
            reach = crossing(2 * reach, beyond)
        return float(estimate + side * reach)

    def footing(self) -> tuple[Any, ...]:
        return *self.likelihood.footing(), self.problem.offset

    def on_rows_of(self, full: RegressionFit) -> RegressionFit:
        """Without the covariates that change, a subject's episodes have been joined in one row."""
        assert isinstance(full, SurvivalFit)
        problem, has_episodes = self.problem, full.problem.changes
        if not isinstance(problem, EpisodeProblem) or problem.changes == has_episodes:
            return self
        problem = problem.of_changes(problem.given, problem.family, keeps_episodes=has_episodes)
        if problem.changes != has_episodes:
            raise ValueError("the restricted model is not nested within this one")
        return replace(self, problem=problem, data=problem.data, whitened=problem.whitened)

    def ratio_against(self, small: RegressionFit) -> tuple[float, int]:
        assert isinstance(small, SurvivalFit)
        form, inner = self.problem.form, small.problem.form
        if form is None or inner is None:
            return super().ratio_against(small)
        self.require_likelihood_ratios()
        same_strata = np.array_equal(self.data.strata.codes, small.data.strata.codes)
        if not (same_strata or (form.is_accelerated and not small.data.strata.name)):
            raise ValueError("the two fits must share their strata; rank them by aic")
        if not form.holds(inner):
            raise ValueError(
                "the restricted model's baseline is not nested within this one's; "
                "rank them by aic, or give both the same knots="
            )
        self.columns_spanning(small)
        if len(form) == len(inner):
            return super().ratio_against(small)
        if self.estimator.reduces_bias:
            raise ValueError("to test between baselines, fit both without bias_reduction")
        return max(2 * (self.llf - small.llf), 0.0), self.parameter_count - small.parameter_count


def fit_survival(
    problem: SurvivalProblem,
    estimator: Estimator,
    stopping: Stopping,
    resamples: int | None,
    work: Work,
) -> SurvivalFit:
    """With `resamples`, the covariance is the bootstrap's."""
    whitened, units = problem.whitened, problem.sandwich_units
    likelihood = estimator.likelihood(problem.cohort)
    with naming_outliers(problem.data.design):
        found = fit_regression(likelihood, whitened, work, stopping, units, problem.where)
    notes = [*found.notes, *cautions(problem, likelihood, found)]
    notes += sandwich_cautions(problem, estimator.is_partial and resamples is None)
    if isinstance(likelihood, StepsLikelihood):
        notes += likelihood.gaps().notes(problem.data.strata)

    covariance, covariance_method = found.covariance, likelihood.errors
    if problem.clusters is not None:
        covariance_method = f"sandwich, {problem.cluster_count:,} clusters"
    elif problem.has_sampling_weights:
        covariance_method = "sandwich, for sampling weights"
    resampled = None
    if resamples is not None and len(covariance):
        resampled = bootstrap(problem, estimator, resamples, work)
        kept = len(resampled)
        if kept < resamples:
            message = (
                f"{resamples - kept} of {resamples} bootstrap samples had no finite maximum "
                "and were left out, so the errors may be too small"
            )
            notes.append(warn(message, SamplingWarning))
        covariance = np.atleast_2d(np.cov(resampled.T)) if kept > 1 else covariance * np.nan
        precision = (2 * max(kept, 1)) ** -0.5
        of_what = " of whole strata" if resamples_strata(problem, estimator) else ""
        covariance_method = f"bootstrap{of_what}, {kept:,} samples, good to about {precision:.0%}"

    count = len(whitened.names)
    if resampled is not None and len(resampled):
        resampled = resampled[:, :count]
    fit = SurvivalFit(
        data=problem.data,
        notes=tuple(notes),
        whitened=whitened,
        beta=found.solution.beta,
        covariance=covariance[:count, :count],
        llf=likelihood.rescaled(found.solution.llf, problem.weight_scale or 1),
        converged=found.converged,
        problem=problem,
        estimator=estimator,
        solution=found.solution,
        state=found.state,
        covariance_method=covariance_method,
        resampled=resampled,
        joint_covariance=None if problem.form is None else covariance,
    )
    vars(fit)["_unused_likelihood"] = likelihood.under(whitened.matrix, problem.offset)
    return fit
