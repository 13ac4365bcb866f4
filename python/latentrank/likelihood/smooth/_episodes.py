"""The likelihood of spells under smooth baselines.

Node 0 is time 0. The other nodes hold the cumulative baseline hazard at each end of a spell, and
the hazard itself at each exact time. The chain rule leads from them to the baselines' parameters.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from ..._base.aliases import Array
from ...formula._groups import Groups
from .._episodes import SpellKeys, Spells, SpellTerms
from ._form import CurveKind, SmoothForm
from ._likelihood import Kernel, SmoothLikelihood, SmoothRows

#: The step of numerical derivatives, in standard errors.
_NUDGE = 0.01


@dataclass(frozen=True, eq=False)
class SpellRows(SmoothRows):
    keys: SpellKeys

    @classmethod
    def of_spells(
        cls, keys: SpellKeys, strata: Array, weights: Array, form: SmoothForm
    ) -> SpellRows:
        ends = [keys.left(keys.low), keys.right(keys.high), keys.left(keys.first)]
        places = form.places(np.column_stack([*ends, np.full(len(strata), np.inf)]))
        exact = keys.is_timed & ~keys.is_open
        constant = 0.0 if form.is_piecewise else -weights[exact] @ places[exact, 0]
        return cls(form, places, strata, weights, float(constant), keys)


class SpellLikelihood(SmoothLikelihood):
    def _kernel(self) -> Kernel:
        assert isinstance(self.rows, SpellRows)
        self.weight = float(self.rows.weights[self.rows.keys.leaders].sum())
        return _SpellKernel(self.rows, self.z, self.offset)


def _hazard_derivatives(kind: CurveKind, curve: Array) -> tuple[Array, Array, Array, Array]:
    """The cumulative hazard at a value of the curve, and its first three derivatives."""
    if kind == CurveKind.HAZARD:
        return curve, np.ones_like(curve), np.zeros_like(curve), np.zeros_like(curve)
    if kind == CurveKind.LOG_ODDS:
        share = special.expit(curve)
        spread = share * (1 - share)
        return np.logaddexp(0, curve), share, spread, spread * (1 - 2 * share)
    hazard = np.exp(curve)
    return hazard, hazard, hazard, hazard


@dataclass(frozen=True)
class _Nodes:
    """The nodes' values at some parameters."""

    values: Array
    #: By node and parameter of its own stratum.
    gradients: Array
    #: A node's second derivative is bend b b' + twist (b s' + s b'), for basis b and its slopes s.
    bend: Array
    twist: Array


class _SpellKernel:
    """It has the methods of the core's kernel, and takes the same parameters."""

    def __init__(self, rows: SpellRows, z: Array, offset: Array) -> None:
        keys, form = rows.keys, rows.form
        self._rows, self._z, self._offset = rows, z, offset
        inside = np.flatnonzero(~keys.is_open)
        is_exact = keys.is_timed[inside]
        ends = np.r_[keys.first // 2, keys.low // 2, (keys.high[inside] + 1) // 2]
        strata = np.r_[rows.strata, rows.strata, rows.strata[inside]].astype(np.int64)
        is_rate = np.r_[np.zeros(2 * len(z), bool), is_exact]
        count = len(keys.times)
        codes = np.where(keys.times[ends] > 0, 2 * (strata * count + ends) + is_rate, -1)
        distinct, node = np.unique(np.r_[-1, codes], return_inverse=True)
        enter, leave, high = np.split(node[1:], [len(z), 2 * len(z)])
        within = np.where(is_exact, 0, leave[inside]), high
        self._spells = Spells.of(
            len(distinct), (enter, leave), inside, within, keys.subject, rows.weights, keys.is_timed
        )

        self._is_rate = distinct % 2 == 1
        self._places = form.places(keys.times[distinct // 2 % count])
        bounds = np.searchsorted(distinct // 2 // count, np.arange(len(form.bases) + 1))
        self._own_nodes = list(map(slice, bounds[:-1], bounds[1:]))
        event_strata = np.empty(len(self._spells.event_weights), int)
        event_strata[self._spells.event] = rows.strata[inside]
        self._own_events = Groups("", event_strata, form.bases).rows()
        self._basis, self._slopes = np.zeros((2, len(distinct), max(map(len, form.bases))))
        for basis, own in zip(form.bases, self._own_nodes, strict=True):
            self._basis[own, : len(basis)] = basis.values(self._places[own])
            self._slopes[own, : len(basis)] = basis.slopes(self._places[own])

    def _nodes(self, factors: Array) -> _Nodes:
        form = self._rows.form
        curve, slope = np.zeros((2, len(self._places)))
        for basis, own, part in zip(form.bases, self._own_nodes, form.owned(), strict=True):
            curve[own] = self._basis[own, : len(basis)] @ factors[part]
            curve[own] += basis.fixed_slope * self._places[own]
            slope[own] = self._slopes[own, : len(basis)] @ factors[part] + basis.fixed_slope
        hazard, first, second, third = _hazard_derivatives(form.kind, curve)
        is_rate = self._is_rate
        gradients = np.where(is_rate, second * slope, first)[:, None] * self._basis
        gradients[is_rate] += first[is_rate, None] * self._slopes[is_rate]
        values = np.where(is_rate, first * slope, hazard)
        values[0] = 0
        return _Nodes(values, gradients, np.where(is_rate, third * slope, second), is_rate * second)

    def _terms(self, theta: Array) -> tuple[SpellTerms, _Nodes]:
        beta, factors = np.split(theta, [self._z.shape[1]])
        nodes = self._nodes(factors)
        return SpellTerms(self._spells, nodes.values, self._z @ beta + self._offset), nodes

    @np.errstate(all="ignore")
    def evaluate(self, theta: Array, /) -> tuple[float, Array, Array]:
        z, count = self._z, self._z.shape[1]
        terms, nodes = self._terms(theta)
        by_node = terms.by_node()
        by_event = terms.loadings @ nodes.gradients
        gradient, information = np.empty(len(theta)), np.zeros((len(theta), len(theta)))
        gradient[:count] = terms.by_eta @ z
        information[:count, :count], crossed = terms.about_coefficients(z)
        parts = zip(self._rows.form.owned(count), self._own_nodes, self._own_events, strict=True)
        for part, own, events in parts:
            used = slice(part.stop - part.start)
            basis, gradients = self._basis[own, used], nodes.gradients[own, used]
            loadings = by_event[events, used]
            bent = (basis.T * (by_node * nodes.bend)[own]) @ basis
            twisted = (basis.T * (by_node * nodes.twist)[own]) @ self._slopes[own, used]
            gradient[part] = by_node[own] @ gradients
            information[part, part] = (loadings.T * terms.curvature[events]) @ loadings
            information[part, part] -= bent + twisted + twisted.T
            information[part, :count] = gradients.T @ crossed[own]
            information[:count, part] = information[part, :count].T
        return terms.value, gradient, information

    @np.errstate(all="ignore")
    def by_row(self, theta: Array, /) -> Array:
        """A spell has a part of the gradient, but no chance of its own."""
        terms, nodes = self._terms(theta)
        no_chance = np.full(len(self._z), np.nan)
        parts = np.c_[no_chance, terms.by_eta[:, None] * self._z, terms.along(nodes.gradients)]
        return parts / self._rows.weights[:, None]

    def adjustment(self, theta: Array, covariance: Array, /) -> Array:
        """The sum over subjects of -(H V g + T:V / 2), by differences of their gradients g."""
        rows, count = self._rows, self._z.shape[1]
        subject, leaders = rows.keys.subject, rows.keys.leaders
        adder = sparse.csr_array((np.ones(len(subject)), (subject, np.arange(len(subject)))))
        width = count + self._basis.shape[1]
        # By subject: the parameter behind each column of its gradient.
        columns = np.tile(np.arange(width), (len(leaders), 1))
        firsts = np.array([part.start for part in rows.form.owned()])
        columns[:, count:] += firsts[rows.strata[leaders], None]
        columns = columns.clip(max=len(theta) - 1)

        def gradients(at: Array) -> Array:
            return adder @ self.by_row(at)[:, 1:]

        here, total = gradients(theta), np.zeros(columns.shape)
        values, vectors = np.linalg.eigh(covariance)
        for direction in (vectors * np.sqrt(values.clip(min=0))).T:
            ahead, behind = (gradients(theta + sign * _NUDGE * direction) for sign in (1, -1))
            along = np.sum(here * direction[columns], axis=1, keepdims=True)
            total += along * (ahead - behind) / (2 * _NUDGE)
            total += (ahead - 2 * here + behind) / (2 * _NUDGE**2)
        total *= rows.weights[leaders, None]
        return -np.bincount(columns.ravel(), total.ravel(), len(theta))
