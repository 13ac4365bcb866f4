"""Where the search for a smooth likelihood's maximum begins.

Each row gets one rough place, and the baseline is laid through them so gently that no row is far
out in a tail. The result does not depend on the unit of time.
"""

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ...formula._groups import Groups
from ._basis import Basis
from ._rows import SmoothRows

#: No row's link starts farther than this from the mean.
_REACH = 6.0


def starting_values(rows: SmoothRows, z: Array, offset: Array) -> Array:
    form = rows.form
    low, high = rows.places[:, 0], rows.places[:, 1]
    is_event = high < np.inf
    if form.is_piecewise:
        low = np.maximum(low, 0)
    # The middle of the ends that are finite.
    with np.errstate(invalid="ignore"):
        place = (np.where(low > -np.inf, low, high) + np.where(is_event, high, low)) / 2
    # A row that is open at both ends says nothing.
    weights = rows.weights * np.isfinite(place)
    place[weights == 0] = place[np.argmax(weights)]

    if form.is_accelerated:
        return _accelerated(rows, z, place - offset, weights)
    parts = [np.zeros(z.shape[1])]
    for basis, own in zip(form.bases, Groups("", rows.strata, form.bases).rows(), strict=True):
        events = weights[own] * is_event[own]
        if isinstance(basis, Basis):
            lay = _piecewise if form.is_piecewise else _line
            parts.append(lay(basis, place[own], weights[own], events, offset[own]))
        else:
            log_exposure = special.logsumexp(place[own] + offset[own], b=weights[own])
            parts.append(basis.start(np.log(events.sum()) - log_exposure))
    return np.concatenate(parts)


def _spread(deviations: Array, weights: Array) -> float:
    typical = np.sqrt(np.average(deviations**2, weights=weights))
    return max(typical, np.abs(deviations).max() / _REACH)


def _accelerated(rows: SmoothRows, z: Array, response: Array, weights: Array) -> Array:
    """Least squares. The design is orthonormal, and its first column is the intercept."""
    mean = np.average(response, weights=weights)
    beta = (weights * (response - mean)) @ z / rows.weight
    beta[0] += mean
    # Not less than a tenth of the whole, since rough places can be fitted too well.
    spread = max(_spread(response - z @ beta, weights), _spread(response - mean, weights) / 10)
    return np.r_[beta, np.full(len(rows.form), np.log(spread or 1))]


def _line(basis: Basis, place: Array, weights: Array, events: Array, offset: Array) -> Array:
    """A straight curve, under which the cumulative hazards add up to the events."""
    centre = np.average(place, weights=weights)
    spread = max(_spread(place - centre, weights), np.ptp(basis.breaks) / (4 * _REACH))
    slope = basis.fixed_slope or 1 / spread
    links = slope * (place - centre) + offset
    level = np.log(events.sum() / (weights @ np.exp(links - links.max()))) - links.max()
    line = level + slope * (basis.breaks - centre) - basis.fixed_slope * basis.breaks
    return np.linalg.lstsq(basis.values(basis.breaks), line)[0]


def _piecewise(basis: Basis, place: Array, weights: Array, events: Array, offset: Array) -> Array:
    """The log of events over exposure in each piece, with a little added to each."""
    piece = basis.piece(place)
    risk = weights * np.exp(offset - offset.max())
    share = (place - basis.breaks[piece]) / np.diff(basis.breaks)[piece]
    ending = np.bincount(piece, risk, len(basis))
    exposure = ending[::-1].cumsum()[::-1] - ending + np.bincount(piece, risk * share, len(basis))
    counts = np.bincount(piece, events, len(basis)) + weights.mean() / 2
    return np.log(counts / (exposure + risk.mean() / 2)) - offset.max()
