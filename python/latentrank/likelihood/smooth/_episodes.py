"""The likelihood of episodes under smooth baselines.

Node 0 is time 0. The other nodes hold the cumulative baseline hazard at each end of an episode, and
the hazard itself at each exact time. The chain rule leads from them to the baselines' parameters.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._base.aliases import Array
from ...formula._groups import Groups
from ...inference._wide import group_sums
from ...order._keys import Keys
from .._episodes import EpisodeKeys, Episodes, EpisodeTerms
from .._likelihood import places_of
from ._form import SmoothForm
from ._kernels import Kernel
from ._rows import SmoothRows


@dataclass(frozen=True, eq=False)
class EpisodeRows(SmoothRows):
    keys: EpisodeKeys

    @classmethod
    def of(cls, keys: Keys, strata: Array, weights: Array, form: SmoothForm) -> Self:
        assert isinstance(keys, EpisodeKeys)
        ends = [keys.left(keys.low), keys.right(keys.high), keys.left(keys.first)]
        places = form.places(np.column_stack([*ends, np.full(len(strata), np.inf)]))
        exact = keys.is_timed & ~keys.is_open
        constant = 0.0 if form.is_piecewise else -weights[exact] @ places[exact, 0]
        return cls(form, keys, places, strata, weights, float(constant))

    @property
    def weight(self) -> float:
        return float(self.weights[self.keys.leaders].sum())


class EpisodeKernel(Kernel):
    rows: EpisodeRows

    def __init__(self, rows: EpisodeRows, z: Array, offset: Array) -> None:
        keys, form = rows.keys, rows.form
        super().__init__(rows, z, offset)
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
        self._episodes = Episodes(
            len(distinct), (enter, leave), inside, within, keys.subject, rows.weights, keys.is_timed
        )

        self._is_rate = distinct % 2 == 1
        self._places = form.places(keys.times[distinct // 2 % count])
        bounds = np.searchsorted(distinct // 2 // count, np.arange(len(form.bases) + 1))
        self._own_nodes = list(map(slice, bounds[:-1], bounds[1:]))
        event_strata = np.empty(len(self._episodes.event_weights), int)
        event_strata[self._episodes.event] = rows.strata[inside]
        self._own_events = Groups("", event_strata, form.bases).rows()
        self._basis, self._slopes = np.zeros((2, len(distinct), max(map(len, form.bases))))
        for basis, own in zip(form.cubics, self._own_nodes, strict=True):
            self._basis[own, : len(basis)] = basis.values(self._places[own])
            self._slopes[own, : len(basis)] = basis.slopes(self._places[own])

    def _terms(self, theta: Array) -> tuple[EpisodeTerms, Array, Array, Array]:
        """And the nodes' gradients in their own stratum's parameters, their bends and their twists.

        A node's second derivative is bend b b' + twist (b s' + s b'), for basis b and its slopes s.
        """
        form, (beta, factors) = self.rows.form, np.split(theta, [self.z.shape[1]])
        curve, slope = np.zeros((2, len(self._places)))
        parts = places_of(form.bases)
        for basis, own, part in zip(form.cubics, self._own_nodes, parts, strict=True):
            curve[own] = self._basis[own, : len(basis)] @ factors[part]
            curve[own] += basis.fixed_slope * self._places[own]
            slope[own] = self._slopes[own, : len(basis)] @ factors[part] + basis.fixed_slope
        hazard, log_first, log_slope = form.hazard_at(curve)
        first = np.exp(log_first)
        second = first * log_slope
        third = second * (2 * log_slope - 1)  # It holds for the extreme and the logistic law.
        is_rate = self._is_rate
        gradients = np.where(is_rate, second * slope, first)[:, None] * self._basis
        gradients[is_rate] += first[is_rate, None] * self._slopes[is_rate]
        values = np.where(is_rate, first * slope, hazard)
        values[0] = 0
        terms = EpisodeTerms(self._episodes, values, self.z @ beta + self.offset)
        return terms, gradients, np.where(is_rate, third * slope, second), is_rate * second

    @np.errstate(all="ignore")
    def evaluate(self, theta: Array, own: float) -> tuple[float, Array, Array]:
        z, count = self.z, self.z.shape[1]
        terms, of_nodes, bend, twist = self._terms(theta)
        by_node = terms.by_node()
        by_event = terms.loadings @ of_nodes
        gradient, information = np.empty(len(theta)), np.zeros((len(theta), len(theta)))
        gradient[:count] = terms.by_eta @ z
        information[:count, :count], crossed = terms.about_coefficients(z)
        places = places_of(self.rows.form.bases, count)
        for part, here, events in zip(places, self._own_nodes, self._own_events, strict=True):
            used = slice(part.stop - part.start)
            basis, gradients = self._basis[here, used], of_nodes[here, used]
            loadings = by_event[events, used]
            bent = (basis.T * (by_node * bend)[here]) @ basis
            twisted = (basis.T * (by_node * twist)[here]) @ self._slopes[here, used]
            gradient[part] = by_node[here] @ gradients
            information[part, part] = (loadings.T * terms.curvature[events]) @ loadings
            information[part, part] -= bent + twisted + twisted.T
            information[part, :count] = gradients.T @ crossed[here]
            information[:count, part] = information[part, :count].T
        return terms.value, gradient, information

    @np.errstate(all="ignore")
    def scores(self, theta: Array) -> Any:
        terms, of_nodes, _, _ = self._terms(theta)
        parts = np.c_[terms.by_eta[:, None] * self.z, terms.along(of_nodes)]
        return self.widened(parts / self.rows.weights[:, None])

    def by_subject(self, theta: Array) -> tuple[Any, Array]:
        keys = self.rows.keys
        return group_sums(self.scores(theta), keys.subject), self.rows.weights[keys.leaders]
