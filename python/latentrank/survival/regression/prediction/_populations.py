"""Rows over which a prediction is averaged, and the errors of such averages."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from ...._base.aliases import Array, Convention
from ....likelihood._curves import rows_by_stratum
from ....likelihood.steps._baseline import StepBaseline
from ..problem._problem import SurvivalProblem

#: Cubics through predictors so far apart give any survival curve to within 1e-8.
_SPACING = 0.02


class Error(dict[Hashable, Array]):
    """An estimate's error, as its loadings on independent shocks of variance 1.

    The shocks come in named blocks, and a block that is absent has loadings of 0.
    """

    def __add__(self, other: "Error") -> "Error":
        return Error(self | {key: self.get(key, 0) + block for key, block in other.items()})

    def __mul__(self, factor: float) -> "Error":
        return Error({key: factor * block for key, block in self.items()})

    @property
    def size(self) -> float:
        """The standard error."""
        return float(np.sqrt(sum(block @ block for block in self.values())))

    def correlation(self, other: "Error") -> float:
        covariance = sum(block @ other[key] for key, block in self.items() if key in other)
        return float(covariance) / max(self.size * other.size, 1e-300)


def by_unit(problem: SurvivalProblem, rows: Array, influence: Array) -> Array:
    """Loadings on the independent units, from the influence of a unit of each row's weight."""
    units, weights = problem.sandwich_units, problem.weights[rows]
    if units is None:
        return np.sqrt(weights) * influence
    return np.bincount(units[rows], weights * influence, problem.cluster_count or len(units))


@dataclass(frozen=True)
class Shifts:
    """By row: how far it shifts its stratum's link, the gradient of that shift, and the stratum."""

    eta: Array
    z: Array
    strata: Array

    def take(self, rows: Array) -> Self:
        return type(self)(self.eta[rows], self.z[rows], self.strata[rows])


@dataclass(frozen=True)
class Part:
    """A population's rows in one stratum, gathered at a few values of the predictor."""

    #: By value: the predictor, its share of the whole population, and that times its covariates.
    eta: Array
    shares: Array
    totals: Array
    #: The fitted rows behind it, and the matrix that turns a figure by value into one by row.
    sample: tuple[Array, sparse.csr_array] | None = None


@dataclass(frozen=True)
class Population:
    #: By stratum.
    parts: dict[int, Part]
    #: None if it is one given subject, and so no sample.
    problem: SurvivalProblem | None = None

    @classmethod
    def of(cls, shifts: Shifts, problem: SurvivalProblem) -> Self:
        """From the fitted rows."""
        shares = problem.weights / problem.weights.sum()
        parts = {}
        for stratum, rows in rows_by_stratum(shifts.strata).items():
            eta, spread = _gathered(shifts.eta[rows])
            totals = spread.T @ (shares[rows, None] * shifts.z[rows])
            parts[stratum] = Part(eta, shares[rows] @ spread, totals, (rows, spread))
        return cls(parts, problem)

    def mean(self, figures: dict[int, Array]) -> float:
        """Of a figure given by stratum and value."""
        return float(sum(part.shares @ figures[code] for code, part in self.parts.items()))

    def survival(self, baselines: list[StepBaseline], t: Array, end: Convention) -> Array:
        """The mean curve under step baselines, by time."""
        parts = self.parts.items()
        curves = [part.shares @ baselines[code].survival(part.eta, t, end) for code, part in parts]
        return np.sum(curves, axis=0)

    def sampling_loadings(self, figures: dict[int, Array]) -> Array:
        """The part of a mean's error which comes from the rows' being a sample."""
        problem = self.problem
        if problem is None:
            return np.empty(0)
        by_row = np.empty(len(problem.weights))
        for code, part in self.parts.items():
            assert part.sample
            rows, spread = part.sample
            by_row[rows] = spread @ figures[code]
        influence = (by_row - self.mean(figures)) / problem.weights.sum()
        return by_unit(problem, np.arange(len(by_row)), influence)


def _gathered(eta: Array) -> tuple[Array, sparse.csr_array]:
    """Values of the predictor, and each row's weights on them.

    They are the rows' own values, or if that is fewer a grid with cubic interpolation.
    """
    distinct, place = np.unique(eta, return_inverse=True)
    rows = np.arange(len(eta))
    below, along = np.divmod(eta / _SPACING, 1)
    around = below[:, None] + [-1, 0, 1, 2]
    grid = np.unique(np.unique(below)[:, None] + [-1, 0, 1, 2])
    if len(distinct) <= len(grid):
        return distinct, sparse.csr_array((np.ones(len(eta)), (rows, place)))
    a, b, c, d = along + 1, along, along - 1, along - 2
    weights = np.column_stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6])
    columns = np.searchsorted(grid, around.ravel())
    return grid * _SPACING, sparse.csr_array((weights.ravel(), (rows.repeat(4), columns)))
