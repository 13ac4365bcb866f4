"""Predictions along paths of covariates, from a step baseline."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...._base.aliases import Array
from ...._base.options import check_cells
from ....likelihood.steps._baseline import StepBaseline
from ..estimators._fit import SurvivalFit
from ._answers import Answer, warn_of_follow_up
from ._paths import Paths


def along_steps(
    fit: SurvivalFit, params: Array, paths: Paths, figures: Callable[[StepBaseline, Array], Answer]
) -> Array:
    """``figures(baseline, eta)`` for each path, from steps of its own. One row a path."""
    longest = max(len(baseline.levels) for baseline in fit.baselines)
    check_cells("the paths' curves", len(paths.index) * longest, "use fewer paths")
    eta = paths.covariates.z @ fit.whitened.whiten(params) + paths.covariates.offset
    log_jumps = {code: _log_jumps(fit.baselines[code]) for code in np.unique(paths.strata)}
    values: list[Array] = []
    answers: dict[int, Answer] = {}
    for path, stratum in enumerate(paths.strata.tolist()):
        baseline, own = fit.baselines[stratum], slice(*paths.firsts[path : path + 2])
        times = baseline.steps.right
        logs = log_jumps[stratum] + eta[own][np.searchsorted(paths.stop[own], times)]
        logs[:-1][times[:-1] <= paths.start[own][0]] = -np.inf
        levels = np.r_[-np.inf, np.logaddexp.accumulate(logs)]
        answer = figures(replace(baseline, levels=levels), np.zeros(1))
        values.append(answer.values[0])
        if stratum not in answers or (answer.allowed and not answers[stratum].allowed):
            answers[stratum] = answer
    warn_of_follow_up(fit, answers)
    return np.array(values)


def _log_jumps(baseline: StepBaseline) -> Array:
    before, after = baseline.levels[:-1], baseline.levels[1:]
    with np.errstate(divide="ignore"):
        return after + np.log(-np.expm1(before - after))
