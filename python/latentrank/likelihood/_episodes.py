"""Proportional hazards when a subject's covariates change.

An *episode* is a stretch of one subject's time in which they are constant. If A is the hazard
summed over the episodes that the subject is known to survive, and B that over its interval, its
chance is exp(-A) (1 - exp(-B)). Both are linear in the cumulative baseline hazard at their ends.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from .._base.aliases import Array
from ..order._keys import Keys


def split(start: Array, stop: Array, cuts: Array) -> tuple[Array, Array, Array]:
    """Cuts the ranges (start, stop]. By piece: the range that it came from, and its two ends."""
    first = np.searchsorted(cuts, start, "right")
    counts = np.maximum(np.searchsorted(cuts, stop) - first, 0) + 1
    source = np.repeat(np.arange(len(start)), counts)
    number = np.arange(len(source)) - (np.cumsum(counts) - counts)[source]
    is_first = number == 0
    is_last = number == counts[source] - 1
    edges = np.r_[cuts, cuts[-1:]] if len(cuts) else np.zeros(1, start.dtype)
    after = first[source] + number
    own_start = np.where(is_first, start[source], edges[after - 1])
    own_stop = np.where(is_last, stop[source], edges[after])
    return source, own_start, own_stop


def last_needed(keys: Keys) -> Array:
    """By row: the last key at which its covariates matter."""
    return np.where(keys.is_open, keys.low - 1, keys.high)


@dataclass(frozen=True)
class EpisodeKeys(Keys):
    """Episodes as rows that enter late. One that meets its subject's interval is censored to it."""

    #: By episode: the number of its subject, and whether that subject's time is exact.
    subject: Array
    is_timed: Array

    @classmethod
    def between(
        cls, keys: Keys, first: Array, last: Array, low: Array, subject: Array, is_timed: Array
    ) -> Self:
        """Each covers the keys `first` to `last`, and its subject's interval begins at `low`."""
        return cls(
            times=keys.times,
            low=np.minimum(np.maximum(first, low), last + 1),
            high=np.where(last >= low, last, keys.top),
            window=(first, np.full(len(first), keys.top)),
            unit=keys.unit,
            merged=keys.merged,
            subject=subject,
            is_timed=is_timed,
        )

    @property
    def first(self) -> Array:
        assert self.window is not None
        return self.window[0]

    def take(self, rows: Array | slice) -> Self:
        subject = np.unique(self.subject[rows], return_inverse=True)[1]
        return replace(super().take(rows), subject=subject, is_timed=self.is_timed[rows])

    def cut_at(self, cuts: Array) -> tuple[Array, Self]:
        """The episodes split after these keys, and the episode that each piece came from."""
        source, before, last = split(self.first - 1, last_needed(self), cuts)
        of_subject = self.low[source], self.subject[source], self.is_timed[source]
        return source, self.between(self, before + 1, last, *of_subject)

    @cached_property
    def leaders(self) -> Array:
        """By subject: its first episode in the order of the rows."""
        return np.unique(self.subject, return_index=True)[1]

    @cached_property
    def subjects(self) -> Keys:
        """Each subject's own interval and entry."""
        count, top = len(self.leaders), self.top
        entry, low = np.full((2, count), top, self.low.dtype)
        last = np.zeros(count, self.low.dtype)
        np.minimum.at(entry, self.subject, self.first.astype(low.dtype))
        np.minimum.at(low, self.subject[~self.is_open], self.low[~self.is_open])
        np.maximum.at(last, self.subject, last_needed(self).astype(low.dtype))
        has_event = low <= last
        low, high = np.where(has_event, low, last + 1), np.where(has_event, last, top)
        return Keys(self.times, low, high, (entry, np.full(count, top)), self.unit, self.merged)

    def facts(self) -> dict[str, str]:
        return self.subjects.facts()


class Episodes:
    """Episodes as ranges of *nodes*, at each of which the baseline has a value."""

    def __init__(
        self,
        nodes: int,
        survived: tuple[Array, Array],
        inside: Array,
        within: tuple[Array, Array],
        subject: Array,
        weights: Array,
        is_density: Array,
    ) -> None:
        """`subject`, `weights` and `is_density` are by episode."""
        self.nodes = nodes
        #: By episode: it is survived from one node to the other, and has its subject's weight.
        self.enter, self.leave = survived
        self.weights = weights
        #: The episodes that meet their subjects' intervals, and the nodes between which they do.
        self.inside = inside
        self.low, self.high = within
        #: For each of those: the number of its subject among the subjects that have an event.
        _, examples, self.event = np.unique(subject[inside], return_index=True, return_inverse=True)
        #: By event: its weight, and whether B is the hazard at an exact time, and so a density.
        self.event_weights = weights[inside[examples]]
        self.is_density = is_density[inside[examples]]

    def merged(self, node: Array) -> Self:
        """With each node renumbered, so that those with no hazard between them become one."""
        merged = copy(self)
        merged.nodes = int(node[-1]) + 1
        merged.enter, merged.leave = node[self.enter], node[self.leave]
        merged.low, merged.high = node[self.low], node[self.high]
        return merged


class EpisodeTerms:
    """The log-likelihood and its derivatives, given the nodes' values and the linear predictor."""

    def __init__(self, episodes: Episodes, values: Array, eta: Array) -> None:
        self.episodes = episodes
        self.risk = np.exp(eta)
        self.survived = self.risk * (values[episodes.leave] - values[episodes.enter])
        self.within = self.risk[episodes.inside] * (values[episodes.high] - values[episodes.low])
        total = np.bincount(episodes.event, self.within, len(episodes.event_weights))
        chance = np.where(episodes.is_density, total, -np.expm1(-total))
        self.value = episodes.event_weights @ np.log(chance) - episodes.weights @ self.survived
        # By event: the first derivative by B, and minus the second.
        ratio = np.where(episodes.is_density, 1, 1 - chance) / chance
        self.pull = episodes.event_weights * ratio
        self.curvature = self.pull * (ratio + ~episodes.is_density)

    @cached_property
    def by_eta(self) -> Array:
        """By episode."""
        slopes = -self.episodes.weights * self.survived
        slopes[self.episodes.inside] += self.pull[self.episodes.event] * self.within
        return slopes

    def _at_ends(self, of_survived: Array, of_within: Array) -> Array:
        """By node: amounts by episode, added at each range's end and subtracted at its start."""
        episodes, nodes = self.episodes, self.episodes.nodes
        added = np.bincount(episodes.leave, of_survived, nodes)
        added -= np.bincount(episodes.enter, of_survived, nodes)
        added += np.bincount(episodes.high, of_within, nodes)
        return added - np.bincount(episodes.low, of_within, nodes)

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """The derivatives by the baseline hazard of each survived range, and each one within."""
        episodes = self.episodes
        return -episodes.weights * self.risk, self.pull[episodes.event] * self.risk[episodes.inside]

    def by_node(self) -> Array:
        return self._at_ends(*self._slopes)

    def at_risk(self) -> Array:
        """By gap between nodes: the weighted risk of the episodes that survive it."""
        return np.cumsum(self._at_ends(self._slopes[0], np.zeros(len(self.within))))[:-1]

    @cached_property
    def loadings(self) -> sparse.csr_array:
        """The derivatives of B, by event and node."""
        episodes = self.episodes
        risk = self.risk[episodes.inside]
        places = np.tile(episodes.event, 2), np.r_[episodes.high, episodes.low]
        shape = len(episodes.event_weights), episodes.nodes
        return sparse.csr_array((np.r_[risk, -risk], places), shape=shape)

    def about_coefficients(self, z: Array) -> tuple[Array, Array]:
        """The information about the coefficients, and that between the nodes and them."""
        episodes, (of_survived, of_within) = self.episodes, self._slopes
        inside = z[episodes.inside]
        own = np.empty((len(self.pull), z.shape[1]))
        crossed = np.empty((episodes.nodes, z.shape[1]))
        for j, (column, within) in enumerate(zip(z.T, inside.T, strict=True)):
            own[:, j] = np.bincount(episodes.event, self.within * within, len(own))
            held_back = (self.curvature * own[:, j])[episodes.event] * self.risk[episodes.inside]
            crossed[:, j] = self._at_ends(-of_survived * column, held_back - of_within * within)
        information = (own.T * self.curvature) @ own - (z.T * self.by_eta) @ z
        return information, crossed

    def along(self, changes: Array) -> Array:
        """By episode: its part of the derivative along each column of changes to the nodes."""
        episodes, (of_survived, of_within) = self.episodes, self._slopes
        parts = of_survived[:, None] * (changes[episodes.leave] - changes[episodes.enter])
        across = changes[episodes.high] - changes[episodes.low]
        parts[episodes.inside] += of_within[:, None] * across
        return parts
