"""Warns if covariates change between the times at which a step baseline can jump.

A jump stands for the whole stretch since the place before, but meets only the covariates at its
end. That is an error in the covariate, and so pulls its coefficient towards 0.
"""

import numpy as np
from scipy import linalg

from ...._base.warnings import ApproximationWarning, warn
from ....likelihood._maximum import Maximum
from ....likelihood.steps._episodes import SpellSteps
from ..problem._problem import SurvivalProblem

#: A bias of so many standard errors earns a warning. It is low, since the measure is rough.
_GRAVE_BIAS = 0.4


def unread_changes(problem: SurvivalProblem, steps: SpellSteps, found: Maximum) -> list[str]:
    keys, basis = steps.keys, problem.whitened.basis
    later = np.flatnonzero(np.diff(keys.subject) == 0) + 1
    if not (len(later) and len(basis) and found.converged):
        return []
    x = problem.whitened.z @ linalg.solve_triangular(basis, np.eye(len(basis)))
    earliest = keys.times[1]
    start = keys.left(keys.first).clip(min=earliest)
    place_before = keys.right(steps.key[steps.spells.enter[later] - 1]).clip(min=earliest)
    # A change is taken to have come this much sooner than it did.
    early = problem.weights[later] * (start[later] - place_before)
    durations = problem.weights * (keys.right(keys.last).clip(min=earliest) - start)
    whole = np.maximum(durations @ x**2, np.finfo(float).tiny)
    shares = early @ (x[later] - x[later - 1]) ** 2 / whole / 2

    errors = np.sqrt(np.sum(basis @ found.covariance * basis, axis=1))
    in_errors = shares * np.maximum(np.abs(basis @ found.solution.beta) / errors, 1)
    worst = int(np.argmax(in_errors))
    if not in_errors[worst] >= _GRAVE_BIAS:
        return []
    message = (
        f"{problem.whitened.names[worst]!r} changes between the times at which anyone is "
        "inspected, and a step baseline reads it only at those, which biases its coefficient "
        "towards 0; make the model with baseline='spline', which reads the whole path"
    )
    return [warn(message, ApproximationWarning)]
