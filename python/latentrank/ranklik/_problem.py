"""The problem that the linear model for ranks poses."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from .._base.aliases import Array
from .._base.storage import Stored
from .._base.work import Work
from ..formula._data import ModelData
from ..formula.terms._variables import Timed
from ..inference._whitening import Whitened
from ..inference._wide import combine_rows, cross_products, dense, less_group_means
from ..likelihood._laws import ErrorLaw
from ..likelihood._maximise import Solution
from ..likelihood._units import read_clusters
from ..likelihood.steps._cells import Cells
from ..likelihood.steps._likelihood import StepLikelihood, newton
from ..order._structure import Structure
from ._rankings import Items, Rankings

Errors: TypeAlias = Literal["normal", "logistic", "extreme-value", "double-exponential"]

LAWS: dict[Errors, ErrorLaw] = {
    "normal": "normal",
    "logistic": "logistic",
    "extreme-value": "extreme",
    "double-exponential": "laplace",
}


class Individuals(NamedTuple):
    """The order and the whitened design, with each row repeated as often as its weight.

    The order stacks the strata, each wholly below the next.
    """

    order: Structure
    z: Array
    #: By individual. The offset is None if there is none.
    strata: Array
    offset: Array | None


@dataclass(frozen=True, eq=False)
class RankLikelihoodProblem(Stored):
    data: ModelData
    errors: Errors
    #: Among the rows, whatever their strata.
    order: Structure
    #: With strata it may be shifted within each, which changes no rank.
    whitened: Whitened
    #: Each row's cluster, numbered from 0.
    clusters: Array | None = None

    @classmethod
    def of(cls, data: ModelData, errors: Errors) -> Self:
        if not data.design.terms:
            raise ValueError(
                "RankLikelihoodLM needs a covariate: ranks say nothing about an intercept"
            )
        order = data.response.order()
        if not order.first.any():
            raise ValueError(
                f"no row of {data.response.name} is known to be below another, "
                "so there is nothing to fit"
            )
        whitened = _whitened(data, order)
        return cls(data, errors, order, whitened, read_clusters(data, len(whitened.names)))

    @property
    def law(self) -> ErrorLaw:
        return LAWS[self.errors]

    @property
    def is_stratified(self) -> bool:
        return len(self.data.strata.labels) > 1

    @property
    def is_permutable(self) -> bool:
        """Whether, under no effect, the rows of a stratum are exchangeable."""
        return self.offset is None and self.clusters is None

    @cached_property
    def weights(self) -> Array:
        return self.data.row_weights()

    @property
    def shares(self) -> Array:
        """Each row's share of the weight of its stratum."""
        strata = self.data.strata.codes
        return self.weights / np.bincount(strata, self.weights)[strata]

    def centred(self, values: Array) -> Array:
        """Values by row, or a matrix of them, less their means within strata."""
        return np.asarray(less_group_means(values, self.data.strata.codes, self.shares))

    @cached_property
    def offset(self) -> Array | None:
        """Centred within strata. None if it is constant in each, and so changes no rank."""
        if "offset" not in self.data.specials:
            return None
        given = np.broadcast_to(self.data.offset(), len(self.data))
        offset = self.centred(given)
        return offset if np.abs(offset).max() > 1e-13 * np.abs(given).max() else None

    @cached_property
    def rankings(self) -> Rankings:
        return Rankings.of(self.data, self.order)

    @cached_property
    def seen_products(self) -> Array:
        """The mean cross-products of the design within rankings."""
        rankings = self.rankings
        # The rows that are in no ranking make a group of their own, without weight.
        groups = np.r_[rankings.ranking_of_unit + 1, 0][rankings.unit_of_row]
        shares = 1 / np.bincount(groups)[groups]
        centred = less_group_means(self.whitened.matrix, groups, shares)
        return cross_products(centred, (groups > 0) / len(groups))

    def summed_scores(self, slopes: Array, groups: Array) -> Array:
        """By group of whole strata, from the log-likelihood's slope in each unit's predictor."""
        rows = self.rankings.rows
        shape = int(groups.max()) + 1, len(groups)
        weights = sparse.csr_array((slopes, (groups[rows], rows)), shape=shape)
        return dense(combine_rows(weights, self.whitened.matrix))

    @cached_property
    def individuals(self) -> Individuals:
        """Sorted along the order, and within ties so that row order cannot matter."""
        rows, z, strata = self.data.repeats(), self.whitened.z, self.data.strata.codes
        if self.is_stratified:
            z = self.centred(z)
        if self.order.is_total and len(rows) == len(z) and not self.is_stratified:
            order, rows = Structure(rows, rows), np.empty_like(rows)
            rows[self.order.first] = order.first
        else:
            # Irrational weights make it unlikely that different rows share this mixture.
            mixture = z @ np.sqrt(np.arange(2, z.shape[1] + 2))
            if self.offset is not None:
                mixture += np.pi * self.offset
            keys = [mixture.round(9)[rows], self.order.classes[rows]]
            rows = rows[np.lexsort([*keys, strata[rows]] if self.is_stratified else keys)]
            order = self.order.take(rows, strata[rows])
            if self.is_stratified:  # A stratum's own order may have fewer classes.
                along = np.lexsort((mixture.round(9)[rows], order.classes))
                rows = rows[along]
                order = Structure(order.first[along], order.last[along], order.closure)
        offset = None if self.offset is None else self.offset[rows]
        return Individuals(order, z[rows], strata[rows], offset)

    @cached_property
    def likelihood(self) -> StepLikelihood:
        """The full likelihood, in which the transformation is a step function in each stratum."""
        response = self.data.response
        if not isinstance(response, Timed):
            raise ValueError(f"method='npmle' cannot honour {response.name}; use method='exact'")
        cells = Cells.of(response.keys(), self.data.strata.codes)
        return StepLikelihood.of(cells, self.data.weights, self.law)

    def transformation(self, offset: Array) -> Solution:
        """The maximum of that likelihood when the whole predictor is given, as an offset."""
        return newton(self.likelihood.native(None, offset), Work.fixed())

    @property
    def solver_offset(self) -> Array | float:
        """The offset as that likelihood takes it: it raises the chance of small values."""
        return 0.0 if self.offset is None else -self.offset


def _whitened(data: ModelData, order: Structure) -> Whitened:
    if len(data.strata.labels) == 1:
        return Whitened.from_data(data)
    try:
        return Whitened.up_to_shifts(data, data.strata.codes)
    except ValueError:
        # Items that no ranking connects are collinear within strata, yet a prior can compare them.
        factors = Items.each_of(data.design, Rankings.of(data, order))
        unconnected = [items.are_compared for items in factors if items.unconnected()]
        if not (unconnected and all(unconnected)):
            raise
    return Whitened.up_to_shifts(data, np.zeros(len(data), int))
