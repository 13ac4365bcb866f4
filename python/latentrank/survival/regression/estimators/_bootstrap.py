"""Refits a regression to resampled or reweighted individuals, rows, clusters or strata."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.thresholds import ENOUGH_UNITS, SMALL_STRATUM
from ...._base.work import Work
from ....likelihood._regression import finite_maximum
from ...shared._imputation import random_weights
from ..problem._problem import Cohort, SurvivalProblem
from ._estimator import Estimator

#: An imputation tries so many sets of weights for one that has a finite maximum.
_ATTEMPTS = 20


def bootstrap(problem: SurvivalProblem, estimator: Estimator, draws: int, work: Work) -> Array:
    """The estimator's parameters for each resample that has a finite maximum."""
    cohort = replace(problem.cohort, z=problem.whitened.z)
    keys, z = cohort.keys, problem.whitened.z.round(6)
    entry = keys.window[0] if keys.window else keys.low
    # Sorted, so that row order cannot matter.
    least_first = cohort.weights, cohort.offset, entry, *z.T, keys.high, keys.low, cohort.strata
    order = np.lexsort(least_first)
    subjects, clusters = pd.factorize(problem.subjects[order])[0], _units(problem, estimator, order)
    refit = partial(_refit, estimator, cohort.take(order), subjects, clusters)
    estimates = work.replicate("bootstrap", refit, draws)
    return np.array([theta for theta in estimates if theta is not None])


def resamples_strata(problem: SurvivalProblem, estimator: Estimator) -> bool:
    """Whether the strata are matched sets, which drawing individuals would break up."""
    strata = len(problem.data.strata.labels)
    are_small = problem.subject_weights.sum() < SMALL_STRATUM * strata
    are_matched_sets = strata >= ENOUGH_UNITS and are_small
    return bool(estimator.is_partial and problem.clusters is None and are_matched_sets)


def _units(problem: SurvivalProblem, estimator: Estimator, order: Array) -> Array | None:
    """For the rows in `order`, the numbers of the units that are drawn whole, if any are."""
    if problem.clusters is not None:
        return problem.clusters[order]
    if resamples_strata(problem, estimator):
        return problem.data.strata.codes[order]
    if problem.has_sampling_weights:
        return pd.factorize(problem.subjects[order])[0]
    problem.data.repeats()  # It refuses more individuals than can be drawn.
    return None


def _refit(
    estimator: Estimator,
    cohort: Cohort,
    subjects: Array,
    clusters: Array | None,
    rng: np.random.Generator,
) -> Array | None:
    if clusters is None:
        frequencies = np.bincount(subjects, cohort.weights) / np.bincount(subjects)
        total = frequencies.sum()
        weights = rng.multinomial(round(total), frequencies / total).astype(float)[subjects]
    else:
        count = clusters.max() + 1
        times_drawn = np.bincount(rng.integers(count, size=count), minlength=count)
        weights = cohort.weights * times_drawn[clusters]
    drawn = replace(cohort, weights=weights).take(np.flatnonzero(weights))
    likelihood = estimator.likelihood(drawn)
    solution = finite_maximum(likelihood, Work.fixed(progress=False))
    return None if solution is None else likelihood.parameters(solution)


def imputed_times(
    problem: SurvivalProblem, estimator: Estimator, rng: np.random.Generator
) -> Array:
    """Each subject's time within its interval, drawn under a refit with random weights."""
    for _ in range(_ATTEMPTS):
        weights = random_weights(problem.weights, problem.sandwich_units, problem.subjects, rng)
        likelihood = estimator.likelihood(replace(problem.cohort, weights=weights))
        solution = finite_maximum(likelihood, Work.fixed(progress=False))
        if solution is not None:
            return likelihood.hazards(solution).draw(problem.subjects, rng)
    raise ValueError(
        "the refits behind the imputations have no finite maximum; "
        "simplify the model, or fit a smooth baseline with bias_reduction=True"
    )
