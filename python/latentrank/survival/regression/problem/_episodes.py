"""Reads the rows of episodes(id, start, stop) as episodes, and refuses those that do not add up."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ...._base.aliases import Array, TimeUnit
from ....formula._data import ModelData
from ....formula._factor import Factor
from ....formula._groups import Groups
from ....formula._subjects import Subjects
from ....likelihood._episodes import EpisodeKeys, last_needed
from ....order._keys import Keys
from ...shared._times import read_times

_Keys = TypeVar("_Keys", bound=Keys)


def read_bounds(column: pd.Series, unit: TimeUnit) -> Array:
    """The starts or the stops of episodes, on the model's scale of time."""
    try:
        return read_times(column, unit)[0]
    except ValueError as error:
        raise ValueError(f"in episodes(), {column.name!r} cannot be read: {error}") from None


def in_sequence(subjects: Subjects, start: Array, stop: Array) -> Array:
    """The rows by subject and time, once each episode is known to begin as the last one ends."""
    subjects.refuse(start > stop, "an episode starts after it stops", "correct its times")
    order = np.lexsort((stop, start, subjects.codes))
    follows = subjects.codes[order[1:]] == subjects.codes[order[:-1]]
    for compare, fault in ((np.greater, "leave a gap"), (np.less, "overlap")):
        marked = np.zeros(len(order), bool)
        marked[order[1:]] = follows & compare(start[order[1:]], stop[order[:-1]])
        subjects.refuse(marked, f"the episodes {fault}", "each must start as the one before stops")
    return order


def with_times(keys: _Keys, more: Array) -> tuple[_Keys, Array]:
    """The same rows on a scale that has more times, and the keys of those."""
    every = Keys.of(np.r_[keys.times, more], keys.unit)
    moved, added = np.split(every.low, [len(keys.times)])

    def rekeyed(low: Array, high: Array) -> tuple[Array, Array]:
        return moved[low // 2] + low % 2, moved[(high + 1) // 2] - high % 2

    low, high = rekeyed(keys.low, keys.high)
    window = keys.window and rekeyed(*keys.window)
    return replace(keys, times=every.times, low=low, high=high, window=window), added


def with_entries(keys: Keys, episodes: EpisodeKeys) -> Keys:
    """The subjects' own keys, with delayed entry unless all their episodes begin by time 0."""
    whole = episodes.subjects
    assert whole.window is not None
    starts, lefts = whole.left(whole.window[0]), keys.left(keys.low)
    if keys.window is None and starts.max() <= lefts.min(where=lefts > -np.inf, initial=0):
        return keys
    return whole


def whole_lives(keys: Keys) -> tuple[Array, EpisodeKeys]:
    """Without episodes, each row is a subject with one episode."""
    rows = np.arange(len(keys.low))
    first = keys.window[0] if keys.window else np.ones_like(keys.low)
    return rows, EpisodeKeys.between(keys, first, last_needed(keys), keys.low, rows, keys.is_exact)


def read_episodes(data: ModelData, keys: Keys) -> tuple[Array, EpisodeKeys, pd.Index]:
    """By episode its row of the data, the episodes, and the labels of the subjects."""
    ids, starts, stops = data.specials["episodes"].factors
    subjects = Subjects(ids.values)
    bounds = [read_bounds(factor.values, keys.unit) for factor in (starts, stops)]
    keys, bound_keys = with_times(keys, np.concatenate(bounds))
    start, stop = np.split(bound_keys, 2)
    _refuse_changes(data, keys, subjects)
    order = in_sequence(subjects, start, stop)

    is_first = np.r_[True, np.diff(subjects.codes[order]) > 0]
    begins = start[order[is_first]][subjects.codes] + 1
    ends = stop[order[np.r_[is_first[1:], True]]][subjects.codes]
    needed = last_needed(keys)
    # An interval that is open to the left, or that holds time 0, is taken to begin just after it.
    is_first_interval = (keys.low == 1) | (keys.left(keys.low) == 0)
    from_zero = is_first_interval & (keys.left(begins) <= 0) & (begins <= keys.high)
    subjects.refuse(
        (begins > keys.low) & ~from_zero,
        "the episodes start after the last time known to be free of the event",
        f"add an episode before them, or make {starts.name!r} no later than that time",
    )
    subjects.refuse(
        ends < needed,
        "the episodes stop short of the event's interval, or of the time of censoring,",
        f"add an episode after them, or extend {stops.name!r} to carry the last values forward",
    )

    first = np.maximum(start + 1, keys.window[0]) if keys.window else start + 1
    last = np.minimum(stop, needed)
    is_used = first <= last
    # A subject that is never at risk keeps one empty episode, so that it is still counted.
    is_idle = (np.bincount(subjects.codes, is_used) == 0)[subjects.codes]
    first = np.where(is_idle, last + 1, first)
    rows = order[is_used[order] | (is_idle[order] & is_first)]
    of_subject = keys.low[rows], subjects.codes[rows], keys.is_exact[rows]
    episodes = EpisodeKeys.between(keys, first[rows], last[rows], *of_subject)
    return rows, episodes, subjects.labels.rename(ids.name)


def _refuse_changes(data: ModelData, keys: Keys, subjects: Subjects) -> None:
    differs = subjects.varying(keys.low) | subjects.varying(keys.high)
    if keys.window:
        differs |= subjects.varying(keys.window[0])
    subjects.refuse(
        differs,
        f"the response {data.response.name} differs between the rows",
        "repeat the subject's own on each of them",
    )
    for kind in ("strata", "cluster"):
        factors: list[Factor] = data.specials[kind].factors if kind in data.specials else []
        if factors:
            changes = subjects.varying(Groups.of(factors).codes)
            subjects.refuse(changes, f"{kind}() changes", "give each subject one level")
