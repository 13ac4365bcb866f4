"""The coefficients of tvc(), which change with time.

Time is cut into slices, within each of which a coefficient is a fixed combination of parameters.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import interpolate

from ...._base.aliases import Array
from ...._base.options import whole_number
from ...._base.storage import Stored
from ....formula._data import ModelData, Varying
from ....order._keys import Keys
from ...shared._times import read_times

#: The most slices over which a spline is held level, and the most breaks.
_SLICES = 32
_USUAL_DF, _MOST_DF = 2, 10


@dataclass(frozen=True, eq=False)
class Effect(Stored):
    """One call of tvc(). Its parameters are the coefficient in each period, or at each knot."""

    name: str
    #: Its covariate's columns, in the design of all that tvc() names.
    columns: list[int]
    #: The times after which a new slice begins, and by slice the weights of the parameters.
    cuts: Array
    weights: Array
    labels: list[str]
    #: Whether the covariate is a term too. The parameters are then changes from the first.
    is_change: bool

    @classmethod
    def of(cls, call: Varying, data: ModelData, subjects: Keys, weights: Array) -> Self:
        columns = data.specials["tvc"].term_columns[call.covariate]
        is_change = (call.covariate,) in data.design.terms
        if call.breaks is not None:
            cuts = _read_breaks(call, subjects)
            by_slice, labels = np.eye(len(cuts) + 1), _period_labels(cuts)
        else:
            cuts, middles = _slices(subjects, weights)
            knots = _knots(call, middles)
            by_slice = _cardinal_splines(knots, middles)
            labels = [f"t={text}" for text in _texts(knots)]
        kept = slice(int(is_change), None)
        return cls(call.name, columns, cuts, by_slice[:, kept], labels[kept], is_change)

    def in_slices(self, t: Array) -> Array:
        """The weights of the parameters in the slice that holds each time."""
        return self.weights[np.searchsorted(self.cuts, t)]

    def matrix(self, covariates: Array, t: Array) -> Array:
        """Its columns of the design, for rows that each lie in the slice of a time."""
        products = covariates[:, self.columns, None] * self.in_slices(t)[:, None, :]
        return products.reshape(len(t), -1)

    def column_names(self, covariates: list[str]) -> list[str]:
        return [f"{covariates[j]}:{label}" for j in self.columns for label in self.labels]


def event_quantiles(subjects: Keys, weights: Array, parts: int) -> Array:
    """Keys that cut the right ends of the events into at most so many parts of like weight."""
    has_event = ~subjects.is_open
    ends, which = np.unique(subjects.high[has_event], return_inverse=True)
    if len(ends) <= parts:
        return ends[:-1]
    totals = np.cumsum(np.bincount(which, weights[has_event]))
    places = np.searchsorted(totals, totals[-1] * (np.arange(1, parts) / parts - 1e-9))
    return np.setdiff1d(ends[places], ends[-1])


def _slices(subjects: Keys, weights: Array) -> tuple[Array, Array]:
    """The cuts, and the time that stands for each slice."""
    cuts = np.unique(subjects.right(event_quantiles(subjects, weights, _SLICES)))
    has_event = ~subjects.is_open
    if not has_event.any():
        return cuts, cuts
    left, right = subjects.left(subjects.low[has_event]), subjects.right(subjects.high[has_event])
    if subjects.is_right_censored:
        which, own = np.searchsorted(cuts, right), weights[has_event]
        return cuts, np.bincount(which, own * right) / np.bincount(which, own)
    earliest = np.where(np.isfinite(left), left, right).min()
    edges = np.r_[earliest, cuts, right.max()]
    return cuts, (edges[:-1] + edges[1:]) / 2


def _knots(call: Varying, middles: Array) -> Array:
    df = _USUAL_DF if call.df is None else whole_number("df", call.df, 1, _MOST_DF)
    if len(middles) <= df:
        raise ValueError(
            f"{call.name} needs events that end at {df + 1} or more distinct times, "
            f"and has {len(middles)}; lower df, or remove tvc()"
        )
    spare = min(len(middles) // 20, (len(middles) - 1 - df) // 2)
    return middles[np.linspace(spare, len(middles) - 1 - spare, df + 1).round().astype(int)]


def _cardinal_splines(knots: Array, t: Array) -> Array:
    """Natural cubic splines that are 1 at one knot and 0 at the others, and go on as lines."""
    splines = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    inside = t.clip(knots[0], knots[-1])
    return splines(inside) + splines(inside, 1) * (t - inside)[:, None]


def _read_breaks(call: Varying, subjects: Keys) -> Array:
    try:
        breaks = np.sort(read_times(call.breaks, subjects.unit)[0])
    except ValueError as error:
        raise ValueError(f"in {call.name}, breaks= must be a list of times: {error}") from None
    if not 0 < len(breaks) <= _SLICES or (np.diff(breaks) == 0).any():
        raise ValueError(f"in {call.name}, breaks= must be from 1 to {_SLICES} distinct times")
    ends = subjects.right(subjects.high[~subjects.is_open])
    is_empty = np.bincount(np.searchsorted(breaks, ends), minlength=len(breaks) + 1) == 0
    if is_empty.any():
        period = _period_labels(breaks)[np.argmax(is_empty)]
        raise ValueError(f"in {call.name}, no event ends in the period {period}; remove a break")
    return breaks


def _period_labels(cuts: Array) -> list[str]:
    texts = _texts(cuts)
    inner = [f"{start}<t<={stop}" for start, stop in pairwise(texts)]
    return [f"t<={texts[0]}", *inner, f"t>{texts[-1]}"]


def _texts(times: Array) -> list[str]:
    """With digits enough to tell them apart."""
    for digits in range(6, 18):
        texts = [f"{time:.{digits}g}" for time in times]
        if len(set(texts)) == len(texts):
            break
    return texts
