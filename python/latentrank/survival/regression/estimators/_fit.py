"""Solves a regression for censored times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...._base.aliases import Array
from ...._base.warnings import SamplingWarning, warn
from ...._base.work import Work
from ....inference._outliers import naming_outliers
from ....inference._regression import RegressionFit
from ....likelihood._solver import Solution, Stopping
from ....likelihood.smooth._curves import SmoothCurves, Subjects
from ....likelihood.steps._baseline import StepBaseline
from ..problem._baselines import follow_up
from ..problem._gaps import Gaps
from ..problem._problem import SurvivalProblem
from ._bootstrap import bootstrap, resamples_strata
from ._estimator import Estimator
from ._sandwich_cautions import sandwich_cautions, split_strata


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
    def curves(self) -> SmoothCurves | None:
        """None under step baselines."""
        problem = self.problem
        if problem.form is None or self.joint_covariance is None:
            return None
        parameters = self.estimator.parameters(self.solution)
        seen = follow_up(problem.keys, self.data.strata.codes)
        return SmoothCurves(problem.form, parameters, self.joint_covariance, seen)

    def subjects(self, x: Array, offset: Array | float, strata: Array) -> Subjects:
        """Rows of the user's design, with their offsets and strata, as the curves take them."""
        whitened = self.whitened
        z = (whitened.completed(x) - whitened.means[strata]) @ whitened.basis
        return Subjects(z, np.broadcast_to(offset - self.problem.offset_mean, len(x)), strata)

    @property
    def parameter_count(self) -> int:
        return len(self.estimator.parameters(self.solution))

    @cached_property
    def baselines(self) -> list[StepBaseline]:
        """The steps of each stratum, at its mean covariates."""
        return self.estimator.baselines(self.problem, self.solution)

    @cached_property
    def gaps(self) -> Gaps:
        return self.estimator.gaps(self.problem)

    @cached_property
    def llnull(self) -> float:
        return self.reduced_llf(np.eye(len(self.beta), self.whitened.intercepts))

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
        llf = self.estimator.restriction(self.problem, self.solution, span)(np.zeros(len(span)))
        return self.estimator.rescaled(llf, self.problem.weight_scale or 1)

    def gain(self, columns: Array) -> float:
        self.require_likelihood_ratios()
        return super().gain(columns)

    def footing(self) -> tuple[Any, ...]:
        problem, keys = self.problem, self.problem.keys
        shared = *self.estimator.footing(), problem.offset
        if problem.form is None:
            return shared
        # Under a smooth baseline the times themselves matter, and not only their order.
        return *shared, keys.times, keys.low, keys.high, keys.window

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
    whitened = problem.whitened
    with naming_outliers(problem.data.design):
        found = estimator.maximise(problem, work, stopping)
    notes = [*found.notes, *estimator.cautions(problem, found), *sandwich_cautions(problem)]
    if estimator.is_conditional and resamples is None:
        notes += split_strata(problem)
    notes += estimator.gaps(problem).notes(problem.data.strata)
    covariance = found.covariance
    covariance_method = _covariance_method(problem, estimator)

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
    return SurvivalFit(
        data=problem.data,
        notes=tuple(notes),
        whitened=whitened,
        beta=found.solution.beta,
        covariance=covariance[:count, :count],
        llf=estimator.rescaled(found.solution.llf, problem.weight_scale or 1),
        converged=found.converged,
        problem=problem,
        estimator=estimator,
        solution=found.solution,
        state=found.state,
        covariance_method=covariance_method,
        resampled=resampled,
        joint_covariance=None if problem.form is None else covariance,
    )


def _covariance_method(problem: SurvivalProblem, estimator: Estimator) -> str:
    if problem.clusters is not None:
        return f"sandwich, {problem.cluster_count:,} clusters"
    if problem.has_sampling_weights:
        return "sandwich, for sampling weights"
    return estimator.errors
