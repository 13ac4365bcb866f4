"""Slow and plain answers for mass on boxes in the plane. They share no code with the package."""

import itertools

import numpy as np
from scipy import optimize


def holds(left, right, points, closed="right"):
    """By row and point: whether the interval holds it. Equal ends are an exact value."""
    left, right = np.asarray(left, float)[:, None], np.asarray(right, float)[:, None]
    after = points >= left if closed in ("left", "both") else points > left
    before = points <= right if closed in ("right", "both") else points < right
    return np.where(left == right, points == left, after & before)


def pair_grid(data, closed="right"):
    """For ends that are whole numbers from 0 to 9: every half-step point, and who holds it."""
    x, y = np.array(list(itertools.product(np.arange(-0.5, 10, 0.5), repeat=2))).T
    inside = holds(data.left1, data.right1, x, closed) & holds(data.left2, data.right2, y, closed)
    return x, y, inside


def cause_grid(data, causes, points=None):
    """Every time with every cause, and who holds it. A missing cause holds them all."""
    points = np.arange(-0.5, 10, 0.5) if points is None else points
    time, cause = np.array(list(itertools.product(points, causes))).T
    own = data.cause.to_numpy(float)[:, None]
    return time, cause, holds(data.left, data.right, time) & (np.isnan(own) | (own == cause))


def maximal_sets(inside):
    """The sets of rows that share a point, and to which no row can be added."""
    sets = {frozenset(np.flatnonzero(column)) for column in inside.T}
    return {rows for rows in sets if not any(rows < other for other in sets)}


def plain_maximum(inside, weights=None, held=None, share=None):
    """The greatest log-likelihood, by a general optimiser; perhaps with `share` on `held`."""
    weights = np.ones(len(inside)) if weights is None else np.asarray(weights, float)
    marks = np.zeros(inside.shape[1]) if held is None else held
    distinct = np.unique(np.vstack([inside, marks]), axis=1).astype(float)
    inside, marks = distinct[:-1], distinct[-1]
    sums = np.array([np.ones(len(marks))] + ([] if held is None else [marks]))
    totals = [1] + ([] if held is None else [share])

    def loss(mass):
        chance = (inside @ mass).clip(min=1e-300)
        return -weights @ np.log(chance), -(weights / chance) @ inside

    found = optimize.minimize(
        loss,
        np.full(len(marks), 1 / len(marks)),
        jac=True,
        method="SLSQP",
        bounds=[(1e-13, 1)] * len(marks),
        constraints=optimize.LinearConstraint(sums, totals, totals),
        options={"ftol": 1e-13, "maxiter": 1000},
    )
    return -found.fun


def range_over_maxima(inside, chance, counted):
    """The least and most mass on `counted`, over all distributions that give rows these chances."""
    sums = np.vstack([inside, np.ones(inside.shape[1])])
    found = [
        optimize.linprog(sign * counted, A_eq=sums, b_eq=np.r_[chance, 1]).fun for sign in (1, -1)
    ]
    return found[0], -found[1]


def whole_intervals(n, rng, exact=0.15):
    """Ends from 0 to 9, with exact, left-censored and right-censored rows among them."""
    left = rng.integers(0, 6, n).astype(float)
    right = left + rng.integers(1, 5, n) * (rng.random(n) > exact)
    kind = rng.random(n)
    return np.where(kind < 0.1, -np.inf, left), np.where(kind > 0.8, np.inf, right)
