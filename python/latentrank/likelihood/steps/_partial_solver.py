"""Newton's method for the partial likelihood, which is concave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.aliases import Array
from ..._base.work import Progress, Work
from ...inference._wide import Matrix
from .._covariance import Information
from .._solver import USUAL_STOPPING, Solution, Stopping
from ._partial import Evaluation, PartialLikelihood

#: In a design with more entries than this, the information is costly. The first steps then go by
#: an estimate of it, and Newton's method only confirms the result.
_COSTLY = 100_000


@dataclass(frozen=True)
class _Point:
    beta: Array
    #: The linear predictor, without the offset.
    eta: Array
    evaluation: Evaluation
    gradient: Array
    #: The largest score, for each unit of the events' weight.
    gap: float


@dataclass(frozen=True)
class _Objective:
    likelihood: PartialLikelihood
    z: Matrix
    offset: Array | float
    #: The weight of the events, or 1 if there are none.
    weight: float

    def at(self, beta: Array) -> _Point:
        eta = self.z @ beta
        evaluation = self.likelihood.at(eta + self.offset)
        gradient = evaluation.gradient(self.z)
        gap = np.abs(gradient).max(initial=0) / self.weight
        return _Point(beta, eta, evaluation, gradient, float(gap))

    def advance(self, point: _Point, step: Array) -> _Point | None:
        """The first point that is no worse, as the step is halved; None if there is none."""
        # Where the likelihood is nearly straight, Newton's step is far too long.
        reach = 20 + 2 * np.ptp(point.eta)
        step = step * reach / max(np.ptp(self.z @ step), reach)
        llf = point.evaluation.llf
        rounding = 1e-12 * (abs(llf) + self.weight)
        for _ in range(50):
            trial = self.at(point.beta + step)
            if trial.evaluation.llf >= llf - rounding:
                return trial
            step = step / 2
        return None


def partial_newton(
    likelihood: PartialLikelihood,
    z: Matrix,
    offset: Array | float,
    work: Work,
    stopping: Stopping = USUAL_STOPPING,
) -> tuple[Solution, Information]:
    """The maximum and the information there. The baseline is the log hazard at each event time."""
    objective = _Objective(likelihood, z, offset, likelihood.event_weight or 1.0)
    point = objective.at(np.zeros(z.shape[1]))
    iterations = 0
    with work.bar("iterations") as progress:
        if z.size > _COSTLY:
            point, iterations = _approach(objective, point, stopping, progress)
        previous_gap = np.inf
        while True:
            information = Information.of(point.evaluation.information(z), objective.weight)
            step = information.inverse() @ point.gradient
            # A small score can hide a long way to go, so one more step follows unless it is tiny.
            is_tiny = np.abs(step).max(initial=0) <= stopping.tolerance / 10
            is_settled = is_tiny or previous_gap <= stopping.tolerance
            if (
                point.gap <= stopping.tolerance and is_settled
            ) or iterations == stopping.iterations:
                break
            following = objective.advance(point, step)
            if following is None:
                break
            previous_gap, point = point.gap, following
            iterations += 1
            if progress:
                progress(iterations)

    solution = Solution(
        baseline=point.evaluation.log_hazard,
        beta=point.beta,
        llf=point.evaluation.llf,
        kkt_gap=point.gap,
        iterations=iterations,
        drift=step,
    )
    return solution, information


def _approach(
    objective: _Objective, point: _Point, stopping: Stopping, progress: Progress | None
) -> tuple[_Point, int]:
    """Quasi-Newton steps, which need only gradients, while they gain; and how many were taken."""
    # In a whitened design, each event brings about one unit of information.
    matrix = objective.weight * np.eye(len(point.beta))
    gaps = [point.gap]
    while len(gaps) <= stopping.iterations // 2 and point.gap > stopping.tolerance / 100:
        if len(gaps) > 4 and point.gap > gaps[-5] / 4:
            break
        step = Information.of(matrix, objective.weight).inverse() @ point.gradient
        following = objective.advance(point, step)
        if following is None:
            break
        matrix = _secant_update(matrix, point, following)
        point = following
        gaps.append(point.gap)
        if progress:
            progress(len(gaps) - 1)
    return point, len(gaps) - 1


def _secant_update(matrix: Array, before: _Point, after: _Point) -> Array:
    """The BFGS update: the information along the last step becomes what the gradients showed."""
    step = after.beta - before.beta
    seen = before.gradient - after.gradient
    predicted = matrix @ step
    if seen @ step <= 0 or predicted @ step <= 0:  # The step was lost in rounding.
        return matrix
    added = np.outer(seen, seen) / (seen @ step)
    removed = np.outer(predicted, predicted) / (predicted @ step)
    return matrix + added - removed
