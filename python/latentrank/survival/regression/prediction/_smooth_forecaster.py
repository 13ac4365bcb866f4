"""Predictions with confidence limits, from a smooth baseline, by the delta method.

Limits are symmetric on the scale of the link for survival, of the log for a hazard, and of the
logit for a restricted mean as a share of its horizon. A difference takes no other scale.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from ...._base.aliases import Array
from ...._base.options import check_cells
from ...._base.precision import ROUNDING
from ...._base.warnings import DataWarning, warn
from ...._base.work import Work
from ....formula._new_rows import NewRows
from ....likelihood._laws import Law
from ....likelihood.smooth._curves import Subjects
from ....likelihood.steps._baseline import inverse_link, link
from ...curves._likelihood_ratio import cutoff_roots
from ...shared._combined_limits import difference_limits
from ..estimators._fit import SurvivalFit
from ..estimators._smooth import SmoothEstimator
from ._forecaster import Forecast, Forecaster, Predicted, pairs
from ._inversion import nearest_roots
from ._populations import Error, Population, Shifts, covariance_root
from ._smooth_links import Shape, shifts_of
from ._smooth_prediction import unseen_share

#: For some of the curves, each at its own time: the link and its standard error.
Linked: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

#: The most values of survival, by row and time, that are held at once.
_CELLS_AT_ONCE = 2_000_000
#: A quantile's limit that lies farther than this from follow-up, in log time, is 0 or infinite.
_FARTHEST = 50.0


class SmoothForecaster(Forecaster):
    def __init__(self, fit: SurvivalFit, params: Array, alpha: float, work: Work) -> None:
        assert fit.curves is not None
        super().__init__(fit, work)
        self._curves = fit.curves.with_coefficients(fit.whitened.whiten(params))
        self._law = Law(self._curves.law)
        self._root = covariance_root(self._curves.covariance)
        self._alpha = alpha
        self._critical = float(special.ndtri(1 - alpha / 2))
        self._shapes: dict[int, Shape] = {}

    def _subjects(self, new: NewRows) -> Subjects:
        check_cells("the gradients", len(new.index) * len(self._root), "use fewer rows or strata")
        return self._fit.subjects(new.matrix(), new.offset(), new.strata())

    def _warn_of_unseen_mass(self, strata: Array, what: Predicted) -> None:
        """A hazard does not depend on what truncation hides."""
        if what != "hazard" and (message := unseen_share(self._fit, np.unique(strata))):
            warn(message, DataWarning)

    def _shape(self, code: int) -> Shape:
        if code not in self._shapes:
            at_means = np.arange(len(self._fit.beta)) < self._fit.whitened.intercepts
            centre = Subjects(1.0 * at_means[None], np.zeros(1), np.array([code]))
            self._shapes[code] = Shape.of(self._curves, centre)
        return self._shapes[code]

    def _shifts(self, new: NewRows) -> Shifts:
        return shifts_of(self._curves, self._subjects(new))

    def _shifted(self, stratum: int, eta: Array, t: Array) -> Array:
        return inverse_link(self._curves.law, eta[:, None] + self._shape(stratum).at(t)[0])

    def of_rows(self, new: NewRows, what: Predicted, at: Array) -> Forecast:
        rows = self._subjects(new)
        self._warn_of_unseen_mass(rows.strata, what)
        figures = self.row_figures(rows, what, at)
        return smooth_forecast(figures, self._curves.follow_up[rows.strata, 1], what, at)

    def row_figures(self, rows: Subjects, what: Predicted, at: Array) -> Array:
        """The estimates and the two limits, each by row and place."""
        figures_of = {
            "survival": self._survival,
            "hazard": self._hazard,
            "quantile": self._quantile,
            "restricted-mean": self._restricted_mean,
        }[what]
        figures = np.empty((3, len(rows) * len(at)))
        count = figures.shape[1]
        at_once = max(_CELLS_AT_ONCE // max(len(self._root), 10), 1)
        with self._work.bar("limits", count) as progress:
            for first in range(0, count, at_once):
                cells = np.arange(first, min(first + at_once, count))
                figures[:, cells] = figures_of(rows.take(cells // len(at)), at[cells % len(at)])
                if progress:
                    progress(cells[-1] + 1)
        return figures.reshape(3, len(rows), len(at))

    def _errors(self, gradients: Array) -> Array:
        return np.linalg.norm(gradients @ self._root, axis=-1)

    def _around(self, value: Array | float, error: Array | float) -> Array:
        """The value and its two limits."""
        reach = self._critical * error
        return np.array([value, value - reach, value + reach])

    def _link_reach(self, error: Array | float, side: Array | int) -> Array:
        """How far a limit of the link lies from its estimate, on side -1 or 1.

        Bias reduction raises small chances, which shrinks their errors on this scale. So below them
        the critical value is raised as for the NPMLE, where an error is that of few events.
        """
        estimator = self._fit.estimator
        if not (isinstance(estimator, SmoothEstimator) and estimator.reduces_bias):
            return self._critical * np.asarray(error)
        events = 1 / np.clip(error, 1e-100, 1e100) ** 2
        raised = cutoff_roots(events, self._critical, self._alpha)
        return np.where(np.less(side, 0), raised, self._critical) * error

    def _survival_from(self, linked: Array | float, error: Array | float) -> Array:
        """Survival and its two limits, from the link and its standard error."""
        limits = [linked + side * self._link_reach(error, side) for side in (1, -1)]
        return inverse_link(self._curves.law, np.array([linked, *limits]))

    def _linked(self, rows: Subjects, t: Array) -> tuple[Array, Array]:
        return self._curves.link(rows, t), self._errors(self._curves.link_gradient(rows, t))

    def _survival(self, rows: Subjects, t: Array) -> Array:
        return self._survival_from(*self._linked(rows, t))

    def _hazard(self, rows: Subjects, t: Array) -> Array:
        errors = self._errors(self._curves.log_hazard_gradient(rows, t))
        with np.errstate(over="ignore"):
            return np.exp(self._around(self._curves.log_hazard(rows, t), errors))

    def _quantile(self, rows: Subjects, q: Array) -> Array:
        targets = link(self._curves.law, 1 - q)
        estimates = self._curves.time_at(rows, targets)
        return self._quantile_limits(lambda i, t: self._linked(rows.take(i), t), targets, estimates)

    @property
    def _log_span(self) -> tuple[float, float]:
        """The log times between which quantiles and their limits are sought."""
        follow_up = np.log(self._curves.follow_up)
        return follow_up.min() - _FARTHEST, follow_up.max() + _FARTHEST

    def _quantile_limits(self, linked: Linked, targets: Array, estimates: Array) -> Array:
        """The estimates, and the nearest times at which the limits of the link reach its targets.

        A parametric baseline takes normal limits for log time instead, as R's survreg does.
        """
        with np.errstate(divide="ignore"):
            starts = np.log(estimates).clip(*self._log_span)
        curves = np.arange(len(starts))
        assert self._fit.problem.family is not None
        if not self._fit.problem.family.is_flexible:
            (value, error), (later, _) = (linked(curves, np.exp(starts + h)) for h in (0, 1e-6))
            with np.errstate(over="ignore", divide="ignore"):
                slope = (later - value) / 1e-6
                lower = np.exp(starts - self._link_reach(error, 1) / slope)
                upper = np.exp(starts + self._link_reach(error, -1) / slope)
        else:
            curves, sides = np.tile(curves, 2), np.repeat([-1, 1], len(starts))

            def excess(log_time: Array, which: Array) -> Array:
                value, error = linked(curves[which], np.exp(log_time))
                reach = self._link_reach(error, -sides[which])
                return sides[which] * (value - targets[curves[which]]) - reach

            roots = nearest_roots(excess, starts[curves], sides, self._log_span)
            lower, upper = np.exp(roots).reshape(2, -1)
        return np.array([estimates, np.minimum(lower, estimates), np.maximum(upper, estimates)])

    def _restricted_mean(self, rows: Subjects, horizons: Array) -> Array:
        shifts = shifts_of(self._curves, rows)
        means, errors = np.empty((2, len(rows)))
        for code, in_stratum in shifts.by_stratum().items():
            for tau in np.unique(horizons[in_stratum]):
                own = in_stratum[horizons[in_stratum] == tau]
                times, weights = self._shape(code).quadrature(shifts.eta[own], tau)
                means[own], by_shape, by_shift = self._sums(code, shifts.eta[own], times, weights)
                errors[own] = self._errors(by_shape + by_shift[:, None] * shifts.z[own])
        return self._within_horizon(means, errors, horizons)

    def _within_horizon(
        self, mean: Array | float, error: Array | float, tau: Array | float
    ) -> Array:
        share = np.clip(mean / tau, 1e-300, 1 - 1e-15)
        logits = self._around(special.logit(share), error / tau / (share * (1 - share)))
        return tau * special.expit(logits)

    def _sums(
        self, code: int, eta: Array, times: Array, weights: Array
    ) -> tuple[Array, Array, Array]:
        """By shift: a sum of survival over times, and its derivatives by shape and by shift."""
        shape, gradient = self._shape(code).at(times)
        sums, by_shift = np.empty((2, len(eta)))
        by_shape = np.empty((len(eta), len(self._root)))
        for some in np.array_split(
            np.arange(len(eta)), len(eta) * len(times) // _CELLS_AT_ONCE + 1
        ):
            linked = eta[some, None] + shape
            falls = self._law.density(linked) * weights
            sums[some] = inverse_link(self._curves.law, linked) @ weights
            by_shape[some] = -falls @ gradient
            by_shift[some] = -falls.sum(axis=1)
        return sums, by_shape, by_shift

    def of_levels(
        self, levels: list[NewRows], what: Predicted, at: Array
    ) -> tuple[Forecast, Array]:
        self._warn_of_unseen_mass(self._fit.data.strata.codes, "survival")
        figures, differences = np.split(self.level_figures(levels, what, at), [len(levels)], axis=1)
        ends = [self._curves.follow_up[new.strata(), 1].min() for new in levels]
        return smooth_forecast(figures, np.array(ends), what, at), differences

    def level_figures(self, levels: list[NewRows], what: Predicted, at: Array) -> Array:
        """The same by level and then by pair."""
        populations = [self._population(new) for new in levels]
        figures_of = {
            "survival": self._mean_survival,
            "hazard": self._mean_hazard,
            "quantile": self._mean_quantile,
            "restricted-mean": self._mean_restricted_mean,
        }[what]
        figures = np.empty((3, len(levels), len(at)))
        differences = np.empty((3, len(pairs(len(levels))[0]), len(at)))
        with self._work.bar("limits", len(at)) as progress:
            for column, place in enumerate(at):
                found = [figures_of(population, place) for population in populations]
                figures[..., column] = np.transpose([own for own, _ in found])
                errors = [error for _, error in found]
                differences[..., column] = self._differences(figures[..., column], errors, what)
                if progress:
                    progress(column + 1)
        return np.concatenate([figures, differences], axis=1)

    def _differences(self, figures: Array, errors: list[Error], what: Predicted) -> Array:
        first, second = pairs(len(errors))
        couples = [(errors[a], errors[b]) for a, b in zip(first, second, strict=True)]
        if what != "quantile":
            sizes = np.array([(a - b).size for a, b in couples])
            return self._around(figures[0, first] - figures[0, second], sizes)
        correlation = np.array([a.correlation(b) for a, b in couples])
        return difference_limits(figures[[0, 0]].T, figures[1:].T, first, second, correlation)

    def _mean(
        self, population: Population, rule: Callable[[int, Array], tuple[Array, Array]]
    ) -> tuple[float, Error]:
        """Of a sum of survival over the times and weights that `rule` gives a stratum's shifts."""
        figures, gradient = {}, np.zeros(len(self._root))
        for code, part in population.parts.items():
            figures[code], by_shape, by_shift = self._sums(code, part.eta, *rule(code, part.eta))
            gradient += part.shares @ by_shape + by_shift @ part.totals
        error = Error({"parameters": gradient @ self._root}) + population.sampling_error(figures)
        return population.mean(figures), error

    def _mean_link(self, population: Population, t: float) -> tuple[float, float, Error]:
        """The link of the mean curve, its standard error, and the error of the curve itself."""
        mean, error = self._mean(population, lambda *_: (np.array([t]), np.ones(1)))
        linked = link(self._curves.law, np.clip(mean, 0, 1))
        size = error.size / self._law.density(linked) if np.isfinite(linked) else 0.0
        return float(linked), float(size), error

    def _mean_survival(self, population: Population, t: float) -> tuple[Array, Error]:
        linked, size, error = self._mean_link(population, t)
        return self._survival_from(linked, size), error

    def _mean_restricted_mean(self, population: Population, tau: float) -> tuple[Array, Error]:
        mean, error = self._mean(population, lambda s, eta: self._shape(s).quadrature(eta, tau))
        return self._within_horizon(mean, error.size, tau), error

    def _mean_quantile(self, population: Population, q: float) -> tuple[Array, Error]:
        target = link(self._curves.law, np.array([1 - q]))

        def linked(_: Array, t: Array) -> tuple[Array, Array]:
            found = np.reshape([self._mean_link(population, time)[:2] for time in t], (-1, 2))
            return found[:, 0].clip(-1e3, 1e3), found[:, 1]

        def excess(log_time: Array, _: Array) -> Array:
            parts, t = population.parts.items(), np.exp(log_time)
            survival = [part.shares @ self._shifted(code, part.eta, t) for code, part in parts]
            return 1 - q - np.sum(survival, axis=0)

        # The mean curve passes no earlier than its first row does.
        earliest = min(
            self._shape(code).time_at(target - part.eta.max())[0]
            for code, part in population.parts.items()
        )
        with np.errstate(divide="ignore"):
            start = np.log([earliest]).clip(*self._log_span)
        estimate = np.exp(nearest_roots(excess, start, np.ones(1), self._log_span))
        error = self._mean_link(population, estimate[0])[2]
        return self._quantile_limits(linked, target, estimate)[:, 0], error

    def _mean_hazard(self, population: Population, t: float) -> tuple[Array, Error]:
        """That of the mean curve: the mean density over the mean survival."""
        law, parts = self._law, population.parts
        shapes = {code: self._shape(code).at(np.array([t])) for code in parts}
        links = {code: part.eta + shapes[code][0] for code, part in parts.items()}
        scale = max(law.log_survival(u).max() for u in links.values())  # Against underflow.
        survival, density = {}, {}
        of_survival, of_density = np.zeros((2, len(self._root)))
        for code, part in parts.items():
            log_slope, slope_gradient = self._shape(code).log_slope(t)
            falls = np.exp(law.log_density(links[code]) - scale)
            survival[code] = np.exp(law.log_survival(links[code]) - scale)
            density[code] = falls * np.exp(log_slope)
            by_link = part.totals + part.shares[:, None] * shapes[code][1]
            of_survival -= falls @ by_link
            of_density += (density[code] * law.log_density_slope(links[code])) @ by_link
            of_density += (part.shares @ density[code]) * slope_gradient

        alive = population.mean(survival)
        hazard = max(population.mean(density) / alive, 1e-300)
        gradient = (of_density - hazard * of_survival) / alive
        by_row = {code: (density[code] - hazard * survival[code]) / alive for code in parts}
        error = Error({"parameters": gradient @ self._root}) + population.sampling_error(by_row)
        with np.errstate(over="ignore"):
            return np.exp(self._around(np.log(hazard), error.size / hazard)), error


def smooth_forecast(figures: Array, follow_up: Array, what: Predicted, at: Array) -> Forecast:
    """From the estimates and the limits, and each curve's end of follow-up."""
    reached = figures[0] if what == "quantile" else np.where(np.isfinite(at), at, 0)
    beyond = reached > follow_up[:, None] * (1 + ROUNDING)
    return Forecast(figures[0], figures[1:], np.where(beyond, follow_up[:, None], np.nan))
