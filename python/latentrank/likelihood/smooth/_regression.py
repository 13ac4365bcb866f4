"""The likelihood of a regression with smooth baselines."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse, special

from ..._base.aliases import Array
from ...formula._groups import Groups
from ...inference._wide import Matrix, dense
from .._covariance import Expansion, Spectrum, at_bound, by_row, inverse_information
from .._curves import Covariates
from .._likelihood import Block, Likelihood, Point, by_parameter
from .._maximise import Maximum, Solution, Stopping, maximise, moved
from .._regression import RegressionLikelihood
from .._row_hazards import RowHazards
from .._wrappers import Restricted
from ._basis import Basis
from ._curves import SmoothCurves
from ._episodes import EpisodeKernel, EpisodeRows
from ._judgement import SmoothJudgement
from ._kernels import CubicKernel, CurveKernel, Kernel
from ._rows import SmoothRows, common_time

#: For the test of drift, an exact time is taken as an interval of twice this relative width.
_HALF_WIDTH = 1e-4
#: From so many rows on, one in so many leads the way.
_MANY_ROWS, _STRIDE = 20_000, 13
_PILOT_STOPPING = Stopping(tolerance=1e-2, iterations=12)
#: No row's link starts farther than this from the mean.
_REACH = 6.0


@dataclass(eq=False)
class SmoothRegression(RegressionLikelihood):
    rows: SmoothRows
    z: Matrix
    offset: Array | float

    def __post_init__(self) -> None:
        form = self.rows.form
        self.weight = self.rows.weight
        self.blocks = [Block.numbered("coefficient", self.count), *form.blocks]
        #: By parameter: whether it is the log of what the kernel takes.
        self.logged = by_parameter(self.blocks, "is_log") & form.is_piecewise

    @cached_property
    def covariates(self) -> Covariates:
        offset = np.broadcast_to(self.offset, len(self.z))
        return Covariates(dense(self.z), offset, self.rows.strata)

    @cached_property
    def kernel(self) -> Kernel:
        z, offset = self.covariates.z, self.covariates.offset
        if isinstance(self.rows, EpisodeRows):
            return EpisodeKernel(self.rows, z, offset)
        return (CubicKernel if self.rows.form.cubics else CurveKernel)(self.rows, z, offset)

    @cached_property
    def _start(self) -> Array:
        """With many rows it is the estimate from a part of them, if that is well determined."""
        rows, z, offset = self.rows, self.covariates.z, self.covariates.offset
        if len(z) < _MANY_ROWS or rows.is_truncated:
            return _starting_values(rows, z, offset)
        some = slice(None, None, _STRIDE)
        pilot = SmoothRegression(rows.take(some), z[some], offset[some])
        if pilot.can_be_fitted():
            found = maximise(pilot, _PILOT_STOPPING)
            is_found = found.gap <= _PILOT_STOPPING.tolerance
            is_inside = is_found and not at_bound(pilot, found.point.theta).any()
            if is_inside and Spectrum(pilot, found.point).least * pilot.weight > 1:
                return moved(pilot, found.point.theta, found.step)
        return _starting_values(rows, z, offset)

    def start(self) -> Array:
        return self._start

    def at(self, theta: Array, own: float = 1.0) -> Point:
        """See `Kernel` for `own`."""
        factors, stretch = self.factors(theta)
        value, gradient, information = self.kernel.evaluate(factors, own)
        value += self.rows.constant
        if information is None:
            return Point(theta, value, gradient, partial(self.differenced, theta, gradient))
        if self.rows.form.is_piecewise:
            with np.errstate(all="ignore"):
                gradient *= stretch
                information *= np.outer(stretch, stretch)
                information -= np.diag(gradient * self.logged)
        return Point(theta, value, gradient, information)

    def scores(self, point: Point) -> Any:
        factors, stretch = self.factors(point.theta)
        weighted = sparse.diags_array(self.rows.weights) @ self.kernel.scores(factors)
        return weighted @ sparse.diags_array(stretch) if self.logged.any() else weighted

    def factors(self, theta: Array) -> tuple[Array, Array]:
        """The parameters as the kernel takes them, and their derivatives by `theta`."""
        with np.errstate(over="ignore"):
            stretch = np.exp(theta * self.logged)
        return np.where(self.logged, stretch, theta), stretch

    def units(self, theta: Array) -> Array:
        units = super().units(theta)
        if self.rows.form.is_accelerated and len(theta) > self.count:
            units[: self.count] = np.exp(theta[self.count :].mean())
        return units

    def refuse_hopeless(self, where: list[str]) -> None:
        self._refuse_one_time()
        cause = common_time(self.rows, where)
        if cause is not None:
            raise ValueError(
                f"the likelihood has no maximum, since {cause}; use baseline='exponential', "
                "or for the coefficients alone fit(bias_reduction=True)"
            )

    def _refuse_one_time(self) -> None:
        """One time fixes a chance for each row, but not how widely the times spread around it."""
        form, places = self.rows.form, self.rows.places
        if not (form.is_accelerated and len(form)):
            return
        seen = places[np.isfinite(places)]
        if np.ptp(seen) == 0 and np.ptp(self.offset) == 0:
            raise ValueError(
                f"every row was inspected at {form.times(seen[0]):g} alone, which does not "
                "determine the scale; use distribution='exponential', or IntervalCensoredCox"
            )

    def can_be_fitted(self) -> bool:
        """Whether every stratum has a row whose time is bounded above, and one bounded below."""
        rows, count = self.rows, len(self.rows.form.bases)
        bounded = np.isfinite(rows.places[:, :2]).T
        return all(np.bincount(rows.strata[own], minlength=count).all() for own in bounded)

    def judge(self, found: Maximum, tolerance: float) -> SmoothJudgement:
        return SmoothJudgement(self, found, tolerance, self.rows)

    def restricted(self, solution: Solution, span: Array, shift: Array) -> Maximum:
        """From the better of two starts: next to the whole model's estimate, and the usual one."""
        theta = self.parameters(solution)
        restricted = Restricted(self.peaking_at(theta), span, shift)
        with np.errstate(all="ignore"):
            points = [restricted.at(restricted.nearest(theta)), restricted.at(restricted.start())]
        best = max(points, key=lambda point: point.value if point.has_slope else -np.inf)
        return maximise(restricted, first=best)

    def peaking_at(self, estimate: Array) -> Likelihood:
        """The function whose top is the estimate, from which likelihood ratios are taken."""
        return self

    def footing(self) -> tuple[Any, ...]:
        """The times themselves matter, and not only their order."""
        form, keys = self.rows.form, self.rows.keys
        times = keys.times, keys.low, keys.high, keys.window
        return self.name, form.law, form.is_accelerated, self.rows.weights, *times

    def curves(self, solution: Solution, rows: Covariates) -> SmoothCurves:
        theta = self.parameters(solution)
        return SmoothCurves(self.rows.form, theta, rows, self.rows.follow_up)

    def hazards(self, solution: Solution) -> RowHazards:
        return RowHazards.on_curves(self.curves(solution, self.covariates), self.rows.keys)

    def drift(self, solution: Solution, intercepts: int) -> Expansion:
        """A row's link gains z'c g(t), where g is the chance of an event at the mean covariates."""
        times, rows, powers = _chances(self.rows)
        own = self.covariates.take(rows)
        curves = self.curves(solution, own)
        links = [curves.link(t) for t in times]
        chances = curves.law.between(links[0].value, links[1].value)

        middle = (own.offset.min() + own.offset.max()) / 2 if intercepts else 0.0
        means = own.z * (np.arange(self.count) < intercepts)
        at_means = self.curves(solution, Covariates(means, np.full(len(own), middle), own.strata))
        trend = 1 - np.array([at_means.survival(t) for t in times])

        z, pushes = own.z[:, intercepts:], powers * chances.pushed(trend)
        ends = zip(links, pushes, strict=True)
        crossed = np.sum([link.gradient().T @ (push[:, None] * z) for link, push in ends], axis=0)
        scores = (powers * chances.slopes() * trend).sum(axis=0)[:, None] * z
        information = (z.T * (pushes * trend).sum(axis=0)) @ z
        held = Expansion(by_row(scores, rows, len(self.z)), information)
        point = self.point(solution)
        return held.beside(self.scores(point), crossed, inverse_information(self, point))


def _chances(rows: SmoothRows) -> tuple[Array, Array, Array]:
    """The likelihood as powers of chances: their two times, their rows and those powers."""
    keys, numbers = rows.keys, np.arange(len(rows.weights))
    left, right = keys.left(keys.low), keys.right(keys.high)
    is_narrow = right < left * (1 + 2 * _HALF_WIDTH)
    times = np.array([left, right])
    times[:, is_narrow] = np.outer([1 - _HALF_WIDTH, 1 + _HALF_WIDTH], right[is_narrow])
    if not keys.window:
        return times, numbers, rows.weights
    windows = [keys.left(keys.window[0]), keys.right(keys.window[1])]
    return np.c_[times, windows], np.tile(numbers, 2), np.r_[rows.weights, -rows.weights]


def _starting_values(rows: SmoothRows, z: Array, offset: Array) -> Array:
    """Each row gets one rough place, and the baseline is laid through them.

    That is done so gently that no row is far out in a tail, and whatever the unit of time.
    """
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
