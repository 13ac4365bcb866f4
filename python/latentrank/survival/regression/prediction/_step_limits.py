"""Limits under a step baseline: for subjects, for mean curves, and for their differences."""

from bisect import bisect_left
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from ...._base.aliases import Array, Convention
from ....likelihood._covariance import covariance_root
from ....likelihood._curves import CELLS_AT_ONCE
from ....likelihood._forecast import Predicted
from ....likelihood._laws import Law
from ....likelihood.steps._steps import Steps
from ...curves._limits import FEW_EVENTS, UNSEEN_STEPS, skewed_limits, unseen_mean, widened_mean
from ...shared._combined_limits import difference_limits
from ..estimators._fit import SurvivalFit
from ._forecaster import pairs
from ._full_errors import FullErrors
from ._partial_errors import Jumps, PartialErrors
from ._populations import Error, Part, Population, Shifts
from ._step_errors import ENDS, SIDES, Edge, StratumErrors, Stretches, widened

#: Populations with their signs: one alone, or the two of a difference.
Terms: TypeAlias = list[tuple[int, Population]]

#: Into how many steps a horizon is cut, where each takes limits of survival.
_AREA_STEPS = 20
#: Where each time costs a refit or a pass, a quantile's limits are sought among so many at most.
MOST_STRETCHES = 1_024


class _Push(NamedTuple):
    """How far one stratum's baseline can move a sum of mean curves, in one direction."""

    #: The stratum's part of the sum: the estimate's bound, and its limit.
    bound: float
    limit: float
    #: The link at which slopes are taken, and the centre of the covariates there.
    pivot: float
    centre: Array


class StepLimits:
    """Each figure comes as the two bounds of the estimate, and then the two confidence limits."""

    def __init__(self, fit: SurvivalFit, alpha: float) -> None:
        self._fit = fit
        self._law = Law(fit.problem.law)
        self._alpha = alpha
        self._critical = float(special.ndtri(1 - alpha / 2))
        self._eta, self._rows = fit.predictor, fit.data.strata.rows()
        self._jumps = Jumps(fit, self._eta) if fit.estimator.is_partial else None
        self._root = covariance_root(fit.covariance)
        #: Whether each time costs a refit, or a pass over a stratum.
        self.is_costly = not fit.estimator.is_partial or fit.problem.sandwich_units is not None
        self._most_stretches = MOST_STRETCHES if self.is_costly else None
        self._strata: dict[int, StratumErrors] = {}

    def stratum(self, code: int) -> StratumErrors:
        if code not in self._strata:
            rows = self._rows[code]
            given = self._fit, code, rows, self._eta[rows], self._alpha
            found = PartialErrors(*given, self._jumps) if self._jumps else FullErrors(*given)
            self._strata[code] = found
        return self._strata[code]

    def of_subjects(self, shifts: Shifts, what: Predicted, at: float) -> Array:
        """By figure, and by subject of one stratum."""
        code = int(shifts.strata[0])
        if what == "restricted-mean":
            _, first, same = np.unique(
                np.c_[shifts.eta, shifts.z], axis=0, return_index=True, return_inverse=True
            )
            parts = (Part(shifts.eta[[row]], np.ones(1), shifts.z[[row]]) for row in first)
            found = [self._restricted_mean([(1, Population({code: part}))], at) for part in parts]
            return np.transpose(found)[:, same.ravel()]
        errors = self.stratum(code)

        def limit(rows: Array, t: Array, side: int) -> Array:
            """One limit of survival, for each of some subjects at its own time."""
            times, which = np.unique(t, return_inverse=True)
            edges = [errors.edge(time, side) for time in times.tolist()]
            ends, limits, centres = (np.array(field)[which] for field in zip(*edges, strict=True))
            reach = self._critical * np.linalg.norm((shifts.z[rows] - centres) @ self._root, axis=1)
            return self._law.survival(widened(ends, limits, reach, side) + shifts.eta[rows])

        read = errors.baseline.survival if what == "survival" else errors.baseline.quantile
        bounds = [read(shifts.eta, np.array([at]), end)[:, 0] for end in ENDS]
        if what == "quantile":
            stretches = Stretches([errors], self._most_stretches)
            return np.array([*bounds, *stretches.quantile_limits(limit, at, *bounds)])
        everyone, t = np.arange(len(shifts.eta)), np.full(len(shifts.eta), at)
        return np.array([*bounds, limit(everyone, t, 1), limit(everyone, t, -1)])

    def compare(self, groups: list[Population], what: Predicted, at: float) -> tuple[Array, Array]:
        """The four figures of each population, and the three of each difference."""
        first, second = pairs(len(groups))
        if what == "quantile":
            figures = np.transpose([self._quantile(population, at) for population in groups])
            # Correlations come from each mean curve's error at its quantile, taken as normal.
            errors = [
                self._over_levels(population, partial(_at_time, t=t))[1]
                for population, t in zip(groups, figures[1], strict=True)
            ]
            shared = [errors[a].correlation(errors[b]) for a, b in zip(first, second, strict=True)]
            bounds, limits = figures[:2].T, figures[2:].T
            return figures, difference_limits(bounds, limits, first, second, np.array(shared))
        figures_of = self._survival if what == "survival" else self._restricted_mean
        figures = np.transpose([figures_of([(1, population)], at) for population in groups])
        differences = []
        for a, b in zip(first, second, strict=True):
            terms: Terms = [(1, groups[a]), (-1, groups[b])]
            differences.append([figures[1, a] - figures[1, b], *figures_of(terms, at)[2:]])
        return figures, np.reshape(differences, (-1, 3)).T

    def _survival(self, terms: Terms, t: float) -> Array:
        (least, lower), (most, upper) = (self._survival_side(terms, t, up) for up in (-1, 1))
        return np.array([least, most, lower, upper])

    def _survival_side(self, terms: Terms, t: float, up: int) -> tuple[float, float]:
        """The bound and the limit below the sum, or if `up` is 1 above it."""
        strata = sorted({code for _, population in terms for code in population.parts})
        pushes = {code: self._push(terms, code, t, up) for code in strata}
        bound = sum(push.bound for push in pushes.values())
        reach = self._baselines_reach(terms, t, pushes)

        error, at_pivots = Error(), 0.0
        for sign, population in terms:
            figures, slope = {}, np.zeros(len(self._root))
            for code, part in population.parts.items():
                push = pushes[code]
                figures[code] = self._law.survival(push.pivot + part.eta)
                falls = self._fall(figures[code])
                slope -= falls @ part.totals - (falls @ part.shares) * push.centre
            error += self._shared_error(population, figures, slope) * sign
            at_pivots += population.mean(figures)
        rest = self._critical * error.size
        if len(terms) > 1:
            return bound, float(np.clip(bound + up * np.hypot(reach, rest), -1, 1))

        # One curve's limits are combined on the scale of the link, which keeps them inside (0, 1).
        end, limit, pivot = np.clip([bound, bound + up * reach, at_pivots], 0, 1)
        on_link = rest / np.maximum(self._fall(pivot), 1e-300)
        linked = widened(self._law.link(end), self._law.link(limit), on_link, -up)
        return end, float(self._law.survival(linked))

    def _push(self, terms: Terms, code: int, t: float, up: int) -> _Push:
        def value(linked: float) -> float:
            parts = [(sign, p.parts[code]) for sign, p in terms if code in p.parts]
            return sum(sign * self._mean(part, linked) for sign, part in parts)

        def farthest(edge: Edge) -> float:
            return up * value(edge.limit)

        errors = self.stratum(code)
        sides = SIDES if len(terms) > 1 else (-up,)
        edges = sorted((errors.edge(t, side) for side in sides), key=farthest, reverse=True)
        bound = max(up * value(edge.end) for edge in edges)
        edge = next((edge for edge in edges if np.isfinite(edge.limit)), edges[0])
        pivot = edge.end if np.isfinite(edge.end) else edge.limit
        return _Push(up * bound, up * max(bound, farthest(edges[0])), pivot, edge.centre)

    def _baselines_reach(self, terms: Terms, t: float, pushes: dict[int, _Push]) -> float:
        """Of all strata together. Their errors are independent unless they share clusters."""
        total = Error()
        for code, push in pushes.items():
            direction = Error()
            if self._fit.problem.clusters is not None and len(pushes) > 1:
                errors = self.stratum(code)
                parts = [(sign, p.parts[code]) for sign, p in terms if code in p.parts]
                durations = _at_time(errors.baseline.steps, t)
                slope = sum(sign * self._sums(errors, part, durations)[1] for sign, part in parts)
                direction = errors.linear(np.asarray(slope))[0]
            if not direction.size > 0:
                direction = Error({code: np.ones(1)})
            total += direction * (abs(push.limit - push.bound) / direction.size)
        return total.size

    def _quantile(self, population: Population, q: float) -> Array:
        stretches = Stretches(list(map(self.stratum, population.parts)), self._most_stretches)
        bounds = np.array([[self._first_time(population, q, end)] for end in ENDS])

        def limit(_: Array, t: Array, side: int) -> Array:
            return np.array([self._survival_side([(1, population)], float(t[0]), -side)[1]])

        return np.r_[bounds, stretches.quantile_limits(limit, q, *bounds)][:, 0]

    def _first_time(self, population: Population, q: float, end: Convention) -> float:
        """When the mean curve falls to 1 - q, if all mass lies at that end of its interval."""
        baselines = {code: self._fit.baselines[code] for code in population.parts}
        falls = {code: baseline.steps.falls(end) for code, baseline in baselines.items()}
        times = np.unique(np.concatenate(list(falls.values())))

        def has_passed(t: float) -> bool:
            links = {c: baselines[c].levels[np.searchsorted(falls[c], t, "right")] for c in falls}
            mean = sum(self._mean(part, links[code]) for code, part in population.parts.items())
            return mean <= 1 - q + 1e-9

        return times[bisect_left(times, True, key=has_passed)]

    def _restricted_mean(self, terms: Terms, tau: float) -> Array:
        """As for the curves of :class:`NPMLE`: a normal interval, widened where that is unsafe."""
        bounds, normal = self._normal_mean(terms, tau)
        area = partial(self._area_under_limits, terms, bounds, tau)
        if normal is None:
            return np.r_[bounds, area()]
        unseen = bounds if len(terms) > 1 else self._unseen_mean(terms[0][1], bounds, tau)
        return np.r_[bounds, widened_mean(normal, unseen, area)]

    def _unseen_mean(self, population: Population, bounds: Array, tau: float) -> Array:
        strata = [self.stratum(code) for code in population.parts]
        middles = tau * (np.arange(UNSEEN_STEPS) + 0.5) / UNSEEN_STEPS
        middles = middles[middles > min(errors.origin for errors in strata)]
        areas = population.survival(self._fit.baselines, middles, "left") * tau / UNSEEN_STEPS
        at_risk = np.sum([errors.at_risk(middles) for errors in strata], axis=0)
        size = sum(errors.weights.sum() for errors in strata)
        return unseen_mean(bounds, tau, areas, at_risk, size, self._alpha)

    def _normal_mean(self, terms: Terms, tau: float) -> tuple[Array, Array | None]:
        """The bounds, and a normal interval around each unless the events are too few."""
        values, errors = np.zeros((2, len(terms))), [Error(), Error()]
        is_partial = self._fit.estimator.is_partial
        for number, end in enumerate(ENDS):
            durations = partial(Steps.durations, tau=tau, end=end)
            for term, (sign, population) in enumerate(terms):
                values[number, term], error = self._over_levels(population, durations)
                errors[number] += error * sign

        strata = [[self.stratum(code) for code in population.parts] for _, population in terms]
        sums = values @ [sign for sign, _ in terms]
        if len(terms) > 1 and not terms[0][1].parts.keys() & terms[1][1].parts.keys():
            sums = values[:, 0] - values[::-1, 1]  # Each baseline may have its mass at either end.
        order = np.argsort(sums)
        bounds, sizes = sums[order], np.array([error.size for error in errors])[order]
        events = min(sum(stratum.events_before(tau) for stratum in own) for own in strata)
        if events < FEW_EVENTS or not (sizes > 0).all():
            return bounds, None

        # A fitted support leaves the variance in doubt, with a degree of freedom for each interval.
        intervals = min(sum(len(stratum.baseline.steps.left) for stratum in own) for own in strata)
        critical = self._critical if is_partial else special.stdtrit(intervals, 1 - self._alpha / 2)
        reach = np.array([-1, 1]) * critical * sizes
        if len(terms) > 1:
            return bounds, (bounds + reach).clip(-tau, tau)
        share = (bounds / tau).clip(1e-15, 1 - 1e-15)
        return bounds, tau * skewed_limits(share, reach / tau, hold_plain=not is_partial)

    def _area_under_limits(self, terms: Terms, bounds: Array, tau: float) -> Array:
        """The areas under the limits of survival, each taken on the safe side of a grid."""
        grid = np.linspace(0, tau, _AREA_STEPS + 1)
        lower, upper = np.transpose([self._survival(terms, t)[2:] for t in grid.tolist()])
        least, most = np.minimum(lower[1:], lower[:-1]), np.maximum(upper[1:], upper[:-1])
        return np.array([min(tau * least.mean(), bounds[0]), max(tau * most.mean(), bounds[1])])

    def _over_levels(
        self, population: Population, durations: Callable[[Steps], Array]
    ) -> tuple[float, Error]:
        """The mean of a sum of survival over each stratum's levels, and its error."""
        figures, error, slope = {}, Error(), np.zeros(len(self._root))
        for code, part in population.parts.items():
            errors = self.stratum(code)
            lengths = durations(errors.baseline.steps)
            figures[code], by_level, by_value = self._sums(errors, part, lengths)
            own_error, own_slope = errors.linear(by_level)
            error += own_error
            slope += own_slope + by_value @ part.totals
        error += self._shared_error(population, figures, slope)
        return population.mean(figures), error

    def _sums(
        self, errors: StratumErrors, part: Part, durations: Array
    ) -> tuple[Array, Array, Array]:
        """Such a sum by value; its mean's slope by each level; and its slope by each value."""
        sums, by_value = np.zeros((2, len(part.eta)))
        by_level = np.zeros(len(durations))
        used = np.flatnonzero(durations)
        for levels in np.array_split(used, len(used) * len(part.eta) // CELLS_AT_ONCE + 1):
            survival = errors.baseline.at_levels(part.eta, levels)
            falls = self._fall(survival)
            sums += survival @ durations[levels]
            by_value -= falls @ durations[levels]
            by_level[levels] = -(part.shares @ falls) * durations[levels]
        return sums, by_level, by_value

    def _mean(self, part: Part, linked: float) -> float:
        return float(part.shares @ self._law.survival(linked + part.eta))

    def _fall(self, survival: Array) -> Array:
        """How fast survival falls as its link rises."""
        return survival * (1 - survival) if self._law.name == "logistic" else special.entr(survival)

    def _shared_error(
        self, population: Population, figures: dict[int, Array], slope: Array
    ) -> Error:
        """That of a mean of figures, from the coefficients and from the rows' being a sample."""
        covariates = population.sampling_loadings(figures)
        return Error(coefficients=slope @ self._root, covariates=covariates)


def _at_time(steps: Steps, t: float) -> Array:
    """The durations under which a sum over the levels is survival at a time."""
    return steps.only(steps.levels(np.array([t]))[0])
