"""Predictions along paths of covariates, from a smooth baseline, with the delta method's limits.

They take the scales of predictions for fixed covariates. Each method takes the numbers of some
paths, which may repeat, and a time or a share for each.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ...._base.aliases import Array
from ...._base.options import check_cells
from ....likelihood.smooth._curves import SmoothCurves
from ..estimators._fit import SurvivalFit
from ._forecaster import Predicted
from ._inversion import nearest_roots
from ._paths import Paths

#: A limit that lies farther than this from follow-up, in log time, is 0 or infinite.
_FARTHEST = 50.0
#: An area is summed over panels that end where the cumulative hazard has these values.
_PANEL_HAZARDS = np.geomspace(1e-7, 20, 24)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


class PathCurves:
    def __init__(self, fit: SurvivalFit, params: Array, paths: Paths) -> None:
        assert fit.curves is not None
        self._curves: SmoothCurves = fit.curves.with_coefficients(fit.whitened.whiten(params))
        self._paths = paths

    def _spell_hazards(self, spells: Array, t: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(self._curves.link(self._paths.covariates.take(spells), t))

    def _met(self, which: Array, t: Array) -> tuple[Array, Array, Array, Array]:
        """The spells that begin before each time, their places among `which`, and their ends."""
        paths = self._paths
        spells, owner = paths.spells(which)
        check_cells("the paths", len(spells) * len(self._curves.parameters), "use fewer paths")
        begun = paths.start[spells] < t[owner]
        spells, owner = spells[begun], owner[begun]
        return spells, owner, paths.start[spells], np.minimum(paths.stop[spells], t[owner])

    def hazard_by(self, which: Array, t: Array) -> Array:
        """The cumulative hazard."""
        spells, owner, start, stop = self._met(which, t)
        parts = self._spell_hazards(spells, stop) - self._spell_hazards(spells, start)
        return np.bincount(owner, parts, len(which))

    def _gradient(self, which: Array, t: Array) -> Array:
        spells, owner, start, stop = self._met(which, t)
        rows = self._paths.covariates.take(spells)
        at_stop, at_start = (
            np.nan_to_num(self._spell_hazards(spells, end), posinf=0)[:, None]
            * self._curves.link_gradient(rows, end)
            for end in (stop, start)
        )
        places = owner, np.arange(len(owner))
        adder = sparse.csr_array((np.ones(len(owner)), places), shape=(len(which), len(owner)))
        return adder @ (at_stop - at_start)

    def _error(self, gradients: Array) -> Array:
        return np.sqrt(np.sum(gradients @ self._curves.covariance * gradients, axis=1).clip(min=0))

    def time_at(self, which: Array, hazard: Array) -> Array:
        """When the cumulative hazard reaches each value."""
        paths = self._paths
        spells, owner = paths.spells(which)
        at_start = self._spell_hazards(spells, paths.start[spells])
        stop = np.where(np.isfinite(paths.stop[spells]), paths.stop[spells], paths.start[spells])
        whole = self._spell_hazards(spells, stop) - at_start
        firsts = np.searchsorted(owner, np.arange(len(which)))
        before = np.cumsum(whole) - whole
        before -= before[firsts][owner]
        last = firsts + np.bincount(owner, before < hazard[owner], len(which)).astype(int) - 1
        wanted = np.log(at_start[last] + hazard - before[last])
        return self._curves.time_at(paths.covariates.take(spells[last]), wanted)

    def figures(self, what: Predicted, which: Array, at: Array, critical: float) -> Array:
        """The estimates, the lower limits and the upper limits."""
        method = {
            "survival": self._survival,
            "hazard": self._hazard,
            "quantile": self._quantile,
            "restricted-mean": self._restricted_mean,
        }[what]
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return method(which, at, critical * np.array([[0], [-1], [1]]))

    def _linked(self, which: Array, t: Array) -> tuple[Array, Array]:
        """The log of the cumulative hazard, and its standard error."""
        hazard = self.hazard_by(which, t)
        return np.log(hazard), np.nan_to_num(self._error(self._gradient(which, t)) / hazard)

    def _survival(self, which: Array, t: Array, sides: Array) -> Array:
        linked, error = self._linked(which, t)
        return np.exp(-np.exp(linked - sides * error))

    def _hazard(self, which: Array, t: Array, sides: Array) -> Array:
        paths = self._paths
        _, owner, _, _ = self._met(which, t)
        begun = np.bincount(owner, minlength=len(which))
        rows = paths.covariates.take(paths.firsts[which] + np.maximum(begun - 1, 0))
        error = self._error(self._curves.log_hazard_gradient(rows, t))
        return np.exp(self._curves.log_hazard(rows, t) + sides * error) * (begun > 0)

    def _quantile(self, which: Array, q: Array, sides: Array) -> Array:
        hazards = -np.log1p(-q)
        estimates = self.time_at(which, hazards)
        follow_up = np.log(self._curves.follow_up)
        span = follow_up.min() - _FARTHEST, follow_up.max() + _FARTHEST
        asked = np.tile(np.arange(len(which)), 2)
        side = np.repeat([-1, 1], len(which))

        def excess(log_time: Array, some: Array) -> Array:
            linked, error = self._linked(which[asked[some]], np.exp(log_time))
            distance = side[some] * (linked.clip(-1e3, 1e3) - np.log(hazards[asked[some]]))
            return distance - sides[2] * error

        roots = nearest_roots(excess, np.log(estimates).clip(*span)[asked], side, span)
        lower, upper = np.exp(roots).reshape(2, -1)
        return np.array([estimates, np.minimum(lower, estimates), np.maximum(upper, estimates)])

    def _restricted_mean(self, which: Array, horizons: Array, sides: Array) -> Array:
        paths, means, errors = self._paths, *np.empty((2, len(which)))
        for place, (path, tau) in enumerate(zip(which, horizons, strict=True)):
            falls = self.time_at(np.full(len(_PANEL_HAZARDS), path), _PANEL_HAZARDS)
            changes = paths.start[paths.firsts[path] : paths.firsts[path + 1]]
            knots = self._curves.knots(paths.strata[path])
            edges = np.unique(np.r_[0, falls, changes, knots, tau].clip(0, tau))
            halves = np.diff(edges)[:, None] / 2
            t, same = (
                (edges[:-1, None] + halves * (1 + _NODES)).ravel(),
                np.full(halves.size * 5, path),
            )
            areas = (halves * _WEIGHTS).ravel() * np.exp(-self.hazard_by(same, t))
            means[place] = areas.sum()
            errors[place] = self._error((areas @ self._gradient(same, t))[None])[0]
        share = np.clip(means / horizons, 1e-300, 1 - 1e-15)
        logits = special.logit(share) + sides * errors / horizons / (share * (1 - share))
        return horizons * special.expit(logits)
