"""What makes a survival regression's sandwich errors doubtful, whatever the likelihood."""

import numpy as np

from ....likelihood._units import Units
from ..problem._problem import SurvivalProblem


def sandwich_cautions(problem: SurvivalProblem) -> list[str]:
    """Notes for the summary. The graver ones are raised as warnings too."""
    if problem.sandwich_units is None:
        return []
    notes = []
    if problem.has_sampling_weights:
        notes.append(
            "The weights are not whole numbers, so they are read as sampling weights: "
            "their scale does not matter, and there are no likelihood-ratio tests."
        )
    whitened, keys = problem.whitened, problem.keys
    parts = (problem.weights * (whitened.matrix @ loadings) for loadings in whitened.basis)
    rate = min(np.mean(~keys.is_open), np.mean(keys.low > keys.low.min()))
    units = Units(problem.sandwich_units, problem.clusters is not None)
    return notes + units.too_few(whitened.names, parts, float(rate))


def split_strata(problem: SurvivalProblem) -> list[str]:
    if problem.sandwich_units is None or not problem.whitened.names:
        return []
    units = Units(problem.sandwich_units, problem.clusters is not None)
    return units.split_strata(problem.data.strata)
