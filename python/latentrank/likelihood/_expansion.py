"""A log-likelihood near a point, with its nuisance parameters maximised out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.aliases import Array


@dataclass(frozen=True)
class Expansion:
    #: By row: its part of the gradient, with its weight.
    scores: Array
    information: Array

    @cached_property
    def gradient(self) -> Array:
        return self.scores.sum(axis=0)

    def beside(self, nuisance_scores: Array, crossed: Array, covariance: Array) -> Expansion:
        """Allowing for other parameters, given their information with these and their inverse."""
        explained = covariance @ crossed
        scores = self.scores - nuisance_scores @ explained
        return Expansion(scores, self.information - crossed.T @ explained)

    def after(self, count: int) -> Expansion:
        """That of the later parameters, allowing for the first `count`."""
        first, rest = slice(count), slice(count, None)
        later = Expansion(self.scores[:, rest], self.information[rest, rest])
        covariance = np.linalg.pinv(self.information[first, first], hermitian=True)
        return later.beside(self.scores[:, first], self.information[first, rest], covariance)


def by_row(scores: Array, rows: Array | slice, count: int) -> Array:
    """From scores by chance. The first `count` are the rows' own; any others, their windows'."""
    total = scores[:count]
    if not isinstance(rows, slice):
        total[rows[count:]] += scores[count:]
    return total
