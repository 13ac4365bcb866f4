"""How well a regression ranks and predicts the rows to which it was fitted."""

import numpy as np

from .... import _core
from ...._base.aliases import Array
from ...._base.precision import ROUNDING
from ....order._keys import Keys
from ..estimators._fit import SurvivalFit
from ._residuals import exposure


def concordance(fit: SurvivalFit) -> float:
    """Each event is compared with those known to be event-free when its interval ends.

    A sweep through time holds the risks of the latter in a Fenwick (1994) tree.
    """
    problem, keys = fit.problem, fit.problem.keys
    eta = fit.predictor
    if not problem.is_accelerated:  # The design is centred within strata, which no pair crosses.
        eta = -eta
    ranks = np.unique(eta.round(10), return_inverse=True)[1]
    origin = problem.data.strata.codes.astype(np.int64) * 2 * len(keys.times)
    first = keys.window[0] if keys.window else 0

    last_key = np.zeros(len(problem.subject_labels), keys.high.dtype)
    np.maximum.at(last_key, problem.subjects, np.where(keys.is_open, 0, keys.high))
    events = np.flatnonzero(~keys.is_open & (keys.high == last_key[problem.subjects]))
    when = np.r_[origin + first, origin + keys.low, (origin + keys.high)[events]]
    changes = np.r_[problem.weights, -problem.weights, np.zeros(len(events))]
    order = np.argsort(when, kind="stable")
    changes = changes[order]
    balances = _core.running_balances(np.r_[ranks, ranks, ranks[events]][order], changes)

    asked = changes == 0
    weights = problem.weights[events[order[asked] - 2 * len(ranks)]]
    pairs = weights @ np.cumsum(changes)[asked]
    if pairs <= 1e-9 * weights.sum():
        raise ValueError("no row is known to come before another, so there are no pairs to count")
    return float((1 - weights @ balances[asked] / pairs) / 2)


def brier_scores(fit: SurvivalFit, t: Array, survival: Array) -> Array:
    """Given each subject's predicted survival at each time. Nobody may enter late."""
    problem = fit.problem
    keys, weights = problem.subject_keys, problem.subject_weights
    # The key of each time, or of the gap that holds it.
    place = np.searchsorted(keys.times, t + ROUNDING * np.abs(t), "right") - 1
    now = 2 * place + (keys.times[place] < t - ROUNDING * np.abs(t))
    has_failed = keys.high[:, None] <= now
    survives = keys.low[:, None] > now
    if_failed, if_alive = survival**2, (1 - survival) ** 2
    if keys.is_right_censored:
        seen = _still_seen(keys, weights)
        with np.errstate(divide="ignore", invalid="ignore"):
            losses = np.where(has_failed, if_failed / seen[keys.low, None], 0)
            losses += np.where(survives, if_alive / seen[now], 0)
        return np.where(seen[now] > 0, weights @ losses / weights.sum(), np.nan)

    met = exposure(fit)
    at_left, at_right = np.exp(-met.survived), np.exp(-met.survived - met.within)
    chance = np.maximum(at_left - at_right, 1e-300)
    alive = ((survival - at_right[:, None]) / chance[:, None]).clip(0, 1)
    alive = np.where(has_failed, 0, np.where(survives, 1, alive))
    return weights @ (alive * if_alive + (1 - alive) * if_failed) / weights.sum()


def _still_seen(keys: Keys, weights: Array) -> Array:
    """By key: Kaplan and Meier's chance of not having been censored before it has passed."""
    count = 2 * len(keys.times)
    at_risk = np.cumsum(np.bincount(keys.low, weights, count)[::-1])[::-1]
    lost = np.bincount(keys.low[keys.is_open], weights[keys.is_open], count)
    return np.cumprod(1 - lost / np.where(lost > 0, at_risk, 1))
