"""The one forecaster of smooth curves: any quantity with its limits, by the delta method.

Limits are symmetric on the scale of the link for survival, of the log for a hazard, and of the
logit for a restricted mean as a share of its horizon.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .._base.aliases import Array
from ._curves import CurveModel, Figure, nearest_roots

Predicted: TypeAlias = Literal["survival", "hazard", "quantile", "restricted-mean"]
_SIDES = np.array([[0], [-1], [1]])


class Limits(NamedTuple):
    #: The estimates, the lower limits and the upper limits, each by curve.
    figures: Array
    #: By curve: its estimate's error, as loadings on independent errors of variance 1. For a
    #: quantile they are those of its link, and give only correlations.
    loadings: Array


@dataclass(frozen=True)
class DeltaMethod:
    #: A matrix R such that R R' is the covariance of the parameters.
    root: Array
    critical: float
    #: Whether the law has so few parameters that the log of a quantile is nearly normal.
    is_parametric: bool
    #: From the errors of links to the critical values below them, if those are not the usual one.
    raised: Callable[[Array], Array] | None = None

    def limits(self, curves: CurveModel, what: Predicted, at: Array) -> Limits:
        """`at` has a time, a share or a horizon for each curve."""
        quantities = {
            "survival": self._survival,
            "hazard": self._hazard,
            "quantile": self._quantile,
            "restricted-mean": self._restricted_mean,
        }
        with np.errstate(over="ignore", divide="ignore"):
            return quantities[what](curves, at)

    def _loadings(self, figure: Figure) -> tuple[Array, Array]:
        """And the standard errors."""
        gradient, further = np.split(figure.gradient(), [len(self.root)], axis=1)
        loadings = np.hstack([gradient @ self.root, further])
        return loadings, np.linalg.norm(loadings, axis=1)

    def _reach(self, errors: Array, side: Array | int) -> Array:
        """How far a limit of the link lies from its estimate, on side -1 or 1."""
        if self.raised is None:
            return self.critical * errors
        return np.where(np.less(side, 0), self.raised(errors), self.critical) * errors

    def _survival(self, curves: CurveModel, t: Array) -> Limits:
        link = curves.link(t)
        loadings, errors = self._loadings(link)
        links = [link.value + side * self._reach(errors, side) for side in (0, 1, -1)]
        falls = curves.law.density(link.value)
        return Limits(curves.law.survival(np.array(links)), -falls[:, None] * loadings)

    def _hazard(self, curves: CurveModel, t: Array) -> Limits:
        log_hazard = curves.log_hazard(t)
        loadings, errors = self._loadings(log_hazard)
        figures = np.exp(log_hazard.value + _SIDES * self.critical * errors)
        return Limits(figures, np.nan_to_num(figures[0, :, None]) * loadings)

    def _restricted_mean(self, curves: CurveModel, horizons: Array) -> Limits:
        distinct, which = np.unique(horizons, return_inverse=True)
        areas = [curves.take(np.flatnonzero(horizons == tau)).area(tau) for tau in distinct]
        back = np.argsort(np.argsort(which, kind="stable"))
        means = np.concatenate([area.value for area in areas])[back]
        gradient = np.vstack([area.gradient() for area in areas])[back]
        loadings, errors = self._loadings(Figure(means, lambda: gradient))
        share = np.clip(means / horizons, 1e-300, 1 - 1e-15)
        reach = self.critical * errors / horizons / (share * (1 - share))
        return Limits(horizons * special.expit(special.logit(share) + _SIDES * reach), loadings)

    def _quantile(self, curves: CurveModel, q: Array) -> Limits:
        """Normal limits for log time, as R's survreg has, or else the link's own turned round."""
        targets = curves.law.link(1 - q)
        estimates = curves.time_at(targets)
        starts = np.log(estimates).clip(*curves.log_span)
        link = curves.link(np.exp(starts))
        loadings, errors = self._loadings(link)

        logs = np.empty((2, len(q)))
        is_normal = self.is_parametric & curves.is_steady() & (estimates < np.inf)
        if is_normal.any():
            slopes = (curves.link(np.exp(starts + 1e-6)).value - link.value) / 1e-6
            logs[:] = [starts + side * self._reach(errors, -side) / slopes for side in (-1, 1)]
        rest = np.flatnonzero(~is_normal)
        if len(rest):
            logs[:, rest] = self._inverted(curves.take(rest), targets[rest], starts[rest])
        logs[(logs == starts) & (estimates == np.inf)] = np.inf  # Not even a limit reaches it.
        lower, upper = np.exp(logs)
        figures = [estimates, np.minimum(lower, estimates), np.maximum(upper, estimates)]
        return Limits(np.array(figures), loadings)

    def _inverted(self, curves: CurveModel, targets: Array, starts: Array) -> Array:
        """The log times, nearest to `starts`, at which the link's two limits reach the targets."""
        asked = np.tile(np.arange(len(curves)), 2)
        sides = np.repeat([-1, 1], len(curves))

        def excess(log_time: Array, some: Array) -> Array:
            link = curves.take(asked[some]).link(np.exp(log_time))
            distance = sides[some] * (link.value.clip(-1e3, 1e3) - targets[asked[some]])
            return distance - self._reach(self._loadings(link)[1], -sides[some])

        return nearest_roots(excess, starts[asked], sides, curves.log_span).reshape(2, -1)
