"""The information about the coefficients, and the covariances that follow from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._base.aliases import Array
from ..inference._wide import group_sums


@dataclass(frozen=True)
class Information:
    """The information about whitened coefficients, as rising eigenvalues and their vectors."""

    values: Array
    vectors: Array
    #: False if the matrix had entries that were not numbers. They count as 0.
    finite: bool
    #: The total weight of the rows, against which the eigenvalues are judged.
    weight: float

    @classmethod
    def of(cls, matrix: Array, weight: float) -> Information:
        symmetric = np.nan_to_num((matrix + matrix.T) / 2)
        values, vectors = np.linalg.eigh(symmetric)
        return cls(values, vectors, bool(np.isfinite(matrix).all()), weight)

    @property
    def least(self) -> float:
        """The information in the weakest direction, for each unit of weight."""
        return float(self.values[0] / self.weight) if len(self.values) else np.inf

    @property
    def weakest(self) -> Array:
        return self.vectors[:, 0]

    def inverse(self) -> Array:
        """The covariance. Directions without information get a huge variance."""
        return (self.vectors / np.maximum(self.values, 1e-14 * self.weight)) @ self.vectors.T


def sandwich(covariance: Array, scores: Array | sparse.csr_array, clusters: Array) -> Array:
    """The covariance that allows for dependence among the `scores` of each cluster."""
    totals = group_sums(scores, clusters)
    return covariance @ (totals.T @ totals) @ covariance
