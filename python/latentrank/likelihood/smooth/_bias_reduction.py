"""Estimates without the leading term of their bias, as roots of an adjusted gradient.

Firth's (1993) adjustment is a sum of expected products of each row's derivatives. To take those
expectations one must know every inspection that a row would have had, so each row's own products
stand in, which changes only terms of the next order. The adjustment includes the gradient of half
the log determinant of the information, and that keeps the root finite under separation.

Rows inspected once say so little that the next order shows, but their expectations are known. In
small samples their own products correct too little and the expected ones too much, so they get the
mean of the two.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product

import numpy as np

from ..._base.aliases import Array
from ..._base.work import Progress
from .._covariance import Spectrum, at_bound, inverse_information, pressure
from .._likelihood import Likelihood, Point
from .._maximise import Maximum, Stopping, maximise, moved, newton_step
from .._wrappers import Penalised
from ._judgement import SmoothJudgement
from ._regression import SmoothRegression

#: The longest step, in standard errors, and the range of the multiples of Newton's that are taken.
_LONGEST_STEP = 2.0
_MULTIPLES = (0.05, 2.0)
#: One step may divide the information in the weakest direction by no more than this.
_STEEPEST_LOSS = 10
#: The iterations given to one way of finding the root, before the next is tried.
_EARLY_TRY = 80


@dataclass(eq=False)
class BiasReduced(SmoothRegression):
    name = "full likelihood, with bias reduction"

    def refuse_hopeless(self, where: list[str]) -> None:
        self._refuse_one_time()

    @np.errstate(all="ignore")
    def search(self, stopping: Stopping, progress: Progress | None) -> Maximum:
        """The root next to the maximum, or if that is infinite or too far out, the one on the way.

        A baseline that the data barely determine can drift under its own adjustment without end.
        It is then left at its maximum given the coefficients, which alone are adjusted. Truncation
        hides the level of a spline, so there that is done at once.
        """
        first = self.at(self.start())
        top = maximise(self, stopping, progress, first)
        if not top.point.is_finite:
            return top
        rows = self.rows
        is_spline = any(np.sum(block.is_positive) > 1 for block in rows.form.blocks)
        hides_level = rows.is_truncated and is_spline
        is_finite = top.gap <= stopping.tolerance and not self._has_levelled(top.point)

        short_of_top = cache(partial(_short_of_maximum, self, first, stopping))
        starts: list[Callable[[], Maximum]] = [lambda: top] if is_finite else []
        starts.append(short_of_top)
        scopes = [False] if hides_level else [True] if rows.form.is_accelerated else [True, False]
        attempts = list(product(scopes, starts))
        for number, (whole, start) in enumerate(attempts, 1):
            begin = start()
            limit = begin.iterations + _EARLY_TRY if number < len(attempts) else stopping.iterations
            own_stopping = replace(stopping, iterations=min(limit, stopping.iterations))
            root = self._root(begin, whole, own_stopping, progress)
            if root.gap <= stopping.tolerance and not (whole and self._has_levelled(root.point)):
                break
        return root

    def _root(
        self, start: Maximum, whole: bool, stopping: Stopping, progress: Progress | None
    ) -> Maximum:
        """By Newton steps that leave out the adjustment's own derivative, and so are rescaled."""
        error = self.weight**-0.5
        point, iteration, multiple = start.point, start.iterations, 1.0
        step, gap = _adjusted_step(self, point, whole)
        while stopping.tolerance < gap < np.inf and iteration < stopping.iterations:
            move = step * min(multiple, _LONGEST_STEP * error / gap)
            for trial in _trials(self, point, move):
                next_step, next_gap = _adjusted_step(self, trial, whole)
                if next_gap < 3 * gap + stopping.tolerance:
                    break
            else:
                break
            multiple = _secant_multiple(trial, trial.theta - point.theta, step - next_step)
            point, step, gap = trial, next_step, next_gap
            iteration += 1
            if progress:
                progress(iteration)
        return Maximum(point, gap, iteration, step)

    def _has_levelled(self, point: Point) -> bool:
        return bool(Spectrum(self, point, at_bound(self, point.theta)).level.size)

    def judge(self, found: Maximum, tolerance: float) -> SmoothJudgement:
        return SmoothJudgement(self, found, tolerance, self.rows, reduces_bias=True)

    def covariance(self, point: Point) -> Array:
        """From the expected information, where that is known."""
        expected = self.at(point.theta, own=0.0) if self.rows.is_current_status else point
        return inverse_information(self, expected)

    def peaking_at(self, estimate: Array) -> Likelihood:
        """It gains the adjustment of the gradient there, times the distance from there.

        That leaves the curvature as it is, and makes a likelihood that has levelled off fall again.
        """
        point = self.at(estimate)
        slope = pressure(self, point) - point.gradient

        def tilt(theta: Array) -> Point:
            rise, first, second = slope @ (theta - estimate), 1.0, 0.0
            if rise > 0:
                # Bounded above, it cannot lead a refit off to where the likelihood is level.
                most = len(slope) + 2
                share = np.tanh(rise / most)
                rise, first = most * share, 1 - share**2
                second = -2 * share * first / most
            return Point(theta, rise, first * slope, -second * np.outer(slope, slope))

        return Penalised(self, tilt)


def _adjustment(likelihood: SmoothRegression, point: Point) -> Array:
    """What added to the gradient removes the leading term of the bias of its root."""
    own = 0.5 if likelihood.rows.is_current_status else 1.0
    if own < 1:
        point = likelihood.at(point.theta, own)
    if not point.is_finite:
        return np.full(len(point.theta), np.nan)
    covariance = inverse_information(likelihood, point)
    factors, stretch = likelihood.factors(point.theta)
    in_factors = likelihood.kernel.adjustment(factors, covariance * np.outer(stretch, stretch), own)
    # The log of an unbiased factor is too low by half its variance.
    shortfall = likelihood.logged * covariance.diagonal() / 2
    return stretch * in_factors + point.information @ shortfall


def leading_bias(likelihood: SmoothRegression, theta: Array) -> Array:
    """That of the maximum `theta` (Cox and Snell 1968)."""
    point = likelihood.at(theta)
    return -inverse_information(likelihood, point) @ _adjustment(likelihood, point)


def _least_information(likelihood: SmoothRegression, point: Point) -> float:
    if not point.is_finite:
        return -np.inf
    return float(np.abs(Spectrum(likelihood, point).values).min())


def _trials(likelihood: SmoothRegression, point: Point, step: Array) -> Iterator[Point]:
    """Ever shorter steps, but none that leaps to where there is no information to adjust by."""
    least = _least_information(likelihood, point) / _STEEPEST_LOSS
    for halvings in range(12):
        trial = likelihood.at(moved(likelihood, point.theta, step / 2**halvings))
        if _least_information(likelihood, trial) >= least:
            yield trial


def _short_of_maximum(likelihood: SmoothRegression, point: Point, stopping: Stopping) -> Maximum:
    """Newton's steps to within a standard error of the maximum, which is finite if that is not."""
    for iteration in range(stopping.iterations + 1):
        step, gap = newton_step(likelihood, point)
        if gap < likelihood.weight**-0.5 or iteration == stopping.iterations:
            break
        for trial in _trials(likelihood, point, step):
            if trial.value > point.value:
                point = trial
                break
        else:
            break
    return Maximum(point, gap, iteration, step)


def _adjusted_step(likelihood: SmoothRegression, point: Point, whole: bool) -> tuple[Array, float]:
    """Unless the adjustment is `whole`, it moves the coefficients as far, and them alone."""
    adjustment = _adjustment(likelihood, point)
    if not np.isfinite(adjustment).all():
        return adjustment, np.inf
    if not whole:
        count = likelihood.count
        covariance = inverse_information(likelihood, point)[:count]
        own = np.linalg.lstsq(covariance[:, :count], covariance @ adjustment)[0]
        adjustment = np.pad(own, (0, len(adjustment) - count))
    return newton_step(likelihood, replace(point, gradient=point.gradient + adjustment))


def _secant_multiple(point: Point, move: Array, shortening: Array) -> float:
    """How far the last move went, over how much that shortened the step (Barzilai and Borwein)."""
    pull = point.information @ move
    gone, gained = pull @ move, pull @ shortening
    return float(np.clip(gone / gained, *_MULTIPLES)) if gone > 0 and gained > 0 else 1.0
