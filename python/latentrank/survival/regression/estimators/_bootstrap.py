"""Refits a regression to resampled individuals, rows, clusters or strata."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._base.aliases import Array
from ...._base.thresholds import ENOUGH_UNITS, SMALL_STRATUM
from ...._base.work import Work
from ....order._keys import Keys
from ..problem._problem import SurvivalProblem
from ._estimator import Estimator, Recipe


def bootstrap(problem: SurvivalProblem, estimator: Estimator, draws: int, work: Work) -> Array:
    """The estimator's parameters for each resample that has a finite maximum."""
    keys, z, strata = problem.keys, problem.whitened.z, problem.data.strata.codes
    offset, weights = problem.offset_by_row, problem.weights
    entry = keys.window[0] if keys.window else keys.low
    # Sorted, so that row order cannot matter.
    order = np.lexsort((weights, offset, entry, *z.T.round(6), keys.high, keys.low, strata))
    sample = _Sample(
        keys=keys.take(order),
        strata=strata[order],
        z=z[order],
        offset=offset[order],
        weights=weights[order],
        subjects=pd.factorize(problem.subjects[order])[0],
        clusters=_units(problem, estimator, order),
        recipe=estimator.recipe,
    )
    estimates = work.replicate("bootstrap", sample.refit, draws)
    return np.array([theta for theta in estimates if theta is not None])


def resamples_strata(problem: SurvivalProblem, estimator: Estimator) -> bool:
    """Whether the strata are matched sets, which drawing individuals would break up."""
    strata = len(problem.data.strata.labels)
    are_matched_sets = (
        strata >= ENOUGH_UNITS and problem.subject_weights.sum() < SMALL_STRATUM * strata
    )
    return bool(estimator.is_conditional and problem.clusters is None and are_matched_sets)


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


@dataclass(frozen=True)
class _Sample:
    """All that a worker needs."""

    keys: Keys
    strata: Array
    z: Array
    offset: Array
    weights: Array
    subjects: Array
    clusters: Array | None
    recipe: Recipe

    def refit(self, rng: np.random.Generator) -> Array | None:
        counts = self._resample(rng)
        rows = np.flatnonzero(counts)
        estimator = self.recipe(self.keys.take(rows), self.strata[rows], counts[rows])
        quiet = Work.fixed(progress=False)
        solution = estimator.finite_maximum(self.z[rows], self.offset[rows], quiet)
        return None if solution is None else estimator.parameters(solution)

    def _resample(self, rng: np.random.Generator) -> Array:
        """The new weight of each row."""
        if self.clusters is None:
            frequencies = np.bincount(self.subjects, self.weights) / np.bincount(self.subjects)
            total = frequencies.sum()
            return rng.multinomial(round(total), frequencies / total).astype(float)[self.subjects]
        count = self.clusters.max() + 1
        times_drawn = np.bincount(rng.integers(count, size=count), minlength=count)
        return self.weights * times_drawn[self.clusters]
