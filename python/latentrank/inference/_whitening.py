"""A well-conditioned design, and the refusal of columns that are constant or collinear."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, sparse

from .._base.aliases import Array
from .._base.rows import listing
from .._base.storage import Stored
from ..formula._data import ModelData
from ._outliers import naming_outliers
from ._wide import Factored, Matrix, cross_products, dense, is_wide, less_group_means, members

#: With a greater share of entries that are not 0, BLAS on the dense design is the faster.
_SPARSE_SHARE = 1 / 6
#: Whitening the cross-products, and not the rows, magnifies their rounding by the square of the
#: largest loading on a column of unit size. Past this one the rows are whitened.
_LARGEST_LOADING = 1e3
#: About so many strata, of a great number, serve to find the basis.
_ENOUGH_STRATA = 10_000


@dataclass(frozen=True)
class Whitened(Stored):
    """A design centred within strata and made orthonormal, so that scale cannot matter.

    ``z = (x - means[strata]) @ basis``, and `basis` is upper triangular. So coefficients `beta`
    of z are ``basis @ beta`` for x.
    """

    #: z as it is held: an array, or two factors if the design is wide and sparse.
    matrix: Matrix
    means: Array
    basis: Array
    names: list[str]
    #: How many columns come before those of the user's design: 1 if there is an intercept.
    intercepts: int = 0

    @property
    def z(self) -> Array:
        """As an array, which for a sparse design is formed anew. Products need only `matrix`."""
        return dense(self.matrix)

    @classmethod
    def from_data(cls, data: ModelData) -> Self:
        design, names = data.design, data.design.column_names
        if is_wide((len(data), len(names))) and design.nonzero_share() <= _SPARSE_SHARE:
            with suppress(ValueError), np.errstate(all="ignore"):
                return cls._of_sparse(data)
        with naming_outliers(design):
            return cls.of(design.matrix(), names, data.strata.codes, data.weights)

    @classmethod
    def up_to_shifts(cls, data: ModelData, strata: Array) -> Self:
        """For a likelihood that a shift within a stratum does not change.

        Columns that are mostly 0 are then not centred, and so stay sparse in any number of strata.
        """
        names, x = data.design.column_names, data.design.sparse_matrix()
        weights = data.row_weights()
        with naming_outliers(data.design):
            if x.nnz > len(data) * len(names) / 2:
                return cls.of(x.toarray(), names, strata, data.weights)
            x, means = _with_full_columns_centred(x, strata, weights)
            basis = _basis_within(x, strata, weights, means, names)
        return cls(Factored(x, basis), np.zeros((1, len(names))), basis, names)

    @classmethod
    def with_intercept(cls, data: ModelData) -> Self:
        """A first column of ones, which does the centring, and that over all the strata."""
        names = data.design.column_names
        if "Intercept" in names:
            raise ValueError("the model has an intercept of its own; remove or rename 'Intercept'")
        with naming_outliers(data.design):
            plain = cls.of(data.design.matrix(), names, np.zeros(len(data), int), data.weights)
        basis = linalg.block_diag(1.0, plain.basis)
        basis[0, 1:] = -plain.means[0] @ plain.basis
        means = np.zeros((len(data.strata.labels), len(basis)))
        return cls(np.c_[np.ones(len(data)), plain.z], means, basis, ["Intercept", *names], 1)

    @classmethod
    def of(cls, x: Array, names: list[str], strata: Array, weights: Array | None = None) -> Self:
        means = _means_by_stratum(x, strata, np.ones(len(x)) if weights is None else weights)
        x = x - (means if len(means) == 1 else means.T.take(strata, axis=1).T)
        if weights is None:
            covariance = x.T @ x / len(x)
        elif is_wide(x.shape):
            covariance = cross_products(x, weights) / weights.sum()
        else:
            covariance = (x.T * weights) @ x / weights.sum()
        basis = _basis(covariance, means, names)
        return cls(x @ basis, means, basis, names)

    @classmethod
    def _of_sparse(cls, data: ModelData) -> Self:
        """It fails unless the design is so far from any fault that rounding is harmless.

        The faults are thus always judged on the dense design. A column that is mostly 0 stays so,
        and loses its means through the indicators of the strata.
        """
        names, strata, weights = data.design.column_names, data.strata.codes, data.row_weights()
        x = data.design.sparse_matrix()
        within = weights / np.bincount(strata, weights)[strata]
        means = (members(strata, within) @ x).toarray()
        x, _ = _with_full_columns_centred(x, strata, weights)
        basis = _basis(_within_strata(x, strata, weights), means, names)
        sizes = np.sqrt(weights @ x.power(2) / weights.sum())
        if not np.abs(sizes[:, None] * basis).max() <= _LARGEST_LOADING:
            raise ValueError("the design is too nearly collinear to be held in two factors")
        return cls(less_group_means(Factored(x, basis), strata, within), means, basis, names)

    def completed(self, x: Array) -> Array:
        """Rows of the user's design, with the intercept's column if there is one."""
        return np.c_[np.ones(len(x)), x] if self.intercepts else x

    def whiten(self, params: Array) -> Array:
        """The coefficients of z, from those of the design as the user wrote it."""
        return linalg.solve_triangular(self.basis, params, check_finite=False)

    def span(self, columns: Array) -> Array:
        """Orthonormal whitened directions that span the original design times `columns`."""
        return np.linalg.qr(linalg.solve_triangular(self.basis, columns))[0]

    def involved(self, direction: Array) -> str:
        """The columns that take part in a direction among the whitened coefficients."""
        spread = np.linalg.norm(np.linalg.inv(self.basis), axis=0)
        loadings = self.basis @ direction * spread
        return _involved(self.names[self.intercepts :], loadings[self.intercepts :])


def _with_full_columns_centred(
    x: sparse.csr_array, strata: Array, weights: Array
) -> tuple[sparse.csr_array, Array]:
    """Those columns may lie far from 0. With the design comes the largest mean taken from each."""
    largest = np.zeros(x.shape[1])
    full = np.flatnonzero(np.bincount(x.indices, minlength=x.shape[1]) > len(strata) / 2)
    if not len(full):
        return x, largest
    means = _means_by_stratum(x[:, full].toarray(), strata, weights)
    largest[full] = np.abs(means).max(axis=0)
    columns = sparse.eye_array(x.shape[1], format="csr")[full]
    return x - (sparse.csr_array(means) @ columns)[strata], largest


def _basis_within(
    x: sparse.csr_array, strata: Array, weights: Array, means: Array, names: list[str]
) -> Array:
    """A part of very many strata whitens well enough. Only the whole can show a fault."""
    means = np.tile(means, (2 if strata.any() else 1, 1))  # Faults are then named as within strata.
    stride = strata.max() // max(_ENOUGH_STRATA, 20 * len(names))
    if stride > 1:
        rows = np.flatnonzero(strata % stride == 0)
        with suppress(ValueError):
            part = _within_strata(x[rows], strata[rows] // stride, weights[rows])
            return _basis(part, means, names)
    return _basis(_within_strata(x, strata, weights), means, names)


def _within_strata(x: sparse.csr_array, strata: Array, weights: Array) -> Array:
    """The covariance about each stratum's own means."""
    totals = np.bincount(strata, weights)
    sums = members(strata, weights) @ x
    identity = np.eye(x.shape[1])
    about_zero = cross_products(Factored(x, identity), weights)
    covariance = about_zero - cross_products(Factored(sums, identity), 1 / totals)
    is_rounding = covariance.diagonal() < 1e-11 * about_zero.diagonal()
    covariance[is_rounding] = covariance[:, is_rounding] = 0
    return covariance / totals.sum()


def _basis(covariance: Array, means: Array, names: list[str]) -> Array:
    """The triangular matrix that whitens. Columns that are constant or collinear are refused."""
    if not np.isfinite(covariance).all():
        huge = _involved(names, ~np.isfinite(covariance.diagonal()))
        raise ValueError(f"{huge} is too large; rescale it")

    spread = np.sqrt(covariance.diagonal())
    constant = spread <= 1e-12 * np.abs(means).max(axis=0)
    if constant.any():
        fault = "is constant within strata" if len(means) > 1 else "is constant"
        raise ValueError(f"{_involved(names, constant)} {fault}; remove it from the formula")
    correlation = covariance / np.outer(spread, spread)
    factor, failed_at = linalg.lapack.dpotrf(correlation) if names else (correlation, 0)
    # A squared pivot is the share of a column's variance that those before it leave unexplained.
    collinear = (factor.diagonal() ** 2 < 1e-11) | (np.arange(len(names)) == failed_at - 1)
    if collinear.any():
        j = collinear.argmax()
        others = _involved(names, np.linalg.solve(correlation[:j, :j], correlation[:j, j]))
        raise ValueError(f"{names[j]!r} is collinear with {others}; remove one of them")
    return np.linalg.inv(factor) / spread[:, None]


def _means_by_stratum(x: Array, strata: Array, weights: Array) -> Array:
    if not strata.any():
        return (weights @ x)[None] / weights.sum()
    totals = np.bincount(strata, weights)
    by_column = [np.bincount(strata, weights * column) / totals for column in x.T]
    return np.array(by_column).reshape(-1, len(totals)).T


def _involved(names: list[str], loadings: Array) -> str:
    """The names whose loadings are not negligible beside the largest."""
    size = np.abs(loadings.astype(float))
    return listing([names[j] for j in np.flatnonzero(size > 0.02 * size.max())])
