"""Newton's method on the true rank likelihood times a prior. Its log is concave for every law."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._base.work import Work
from ._likelihood import Chains, ExactTerms, Method, RankLikelihood, Run
from ._pettitt import Quadratic, floored

#: The error allowed in the log-likelihood: this, and a thousandth of it for each unit of its size.
TOLERANCE = 1e-7
_FINEST = 4.0
#: The most that a first step may change the range of the predictor.
_LONGEST_STEP = 8.0
_MOST_STEPS = 100
#: From so many rankings, and so many for each coefficient, a part of them leads the way.
_MANY_RANKINGS, _MANY_FOR_EACH, _STRIDE = 2_000, 50, 11
_PILOT_DRAWS = 200


@dataclass(frozen=True)
class Peak:
    """The posterior mode, for the whitened coefficients."""

    beta: Array
    #: Of the posterior, along the span that was searched.
    information: Array
    #: By unit: the slope of the log-likelihood in its predictor.
    unit_scores: Array
    #: The log-likelihood of the rankings that are not simulated, and its change when the
    #: integration is made twice as fine.
    exact_llf: float
    integration_error: float
    iterations: int
    #: Whether the steps came to rest. They do not if a coefficient is infinite.
    is_settled: bool
    #: The last simulation, if there was any.
    run: Run | None = None

    @property
    def is_accurate(self) -> bool:
        return _is_accurate(self.exact_llf, self.integration_error)


def _is_accurate(llf: float, error: float) -> bool:
    return error <= TOLERANCE * (1 + abs(llf) / 1_000)


def _coarsest(likelihood: RankLikelihood) -> float:
    """Short rankings have smooth integrands, and wide panels serve them."""
    return 0.5 if likelihood.rankings.sizes.max() <= 100 else 1.0


def refined_value(likelihood: RankLikelihood, beta: Array, threads: int = 1) -> tuple[float, float]:
    """The log-likelihood of the rankings that are not simulated, and its error."""
    fineness = _coarsest(likelihood)
    value = likelihood.exact_value(beta, fineness, threads)
    error = np.inf if likelihood.uses(Method.QUADRATURE) else 0.0
    while not _is_accurate(value, error) and fineness <= _FINEST:
        fineness *= 2
        rough, value = value, likelihood.exact_value(beta, fineness, threads)
        error = abs(value - rough)
    return value, error


class Climb:
    """A search among the whitened coefficients ``span @ u``."""

    def __init__(
        self, likelihood: RankLikelihood, belief: Quadratic, work: Work, span: Array | None = None
    ) -> None:
        self._likelihood = likelihood
        self._belief = belief
        self._work = work
        self._span = np.eye(len(belief.score)) if span is None else span
        self._fineness = _coarsest(likelihood)
        self._iterations = 0

    def start(self) -> Array:
        """The coefficients that come nearest to undoing the offset."""
        problem = self._likelihood.problem
        if problem.offset is None:
            return np.zeros(len(self._span))
        shares = problem.weights / problem.weights.sum()
        return -self._span @ (((shares * problem.offset) @ problem.whitened.matrix) @ self._span)

    def _posterior(self, at: Quadratic, beta: Array) -> Quadratic:
        return (at + self._belief.about(beta)).along(self._span)

    def _exact(self, beta: Array, stride: int = 1) -> tuple[float, ExactTerms]:
        return self._likelihood.exact(beta, self._fineness, self._work.threads, stride)

    def exactly(self, beta: Array, rest: float = 1e-6) -> Peak:
        """It ends at a step that changes the predictor by less than `rest`."""
        likelihood = self._likelihood
        if len(likelihood.rankings) >= max(_MANY_RANKINGS, _MANY_FOR_EACH * len(beta)):
            near, *_, is_settled = self._newton(beta, 0.2, _STRIDE)
            beta, self._iterations = near if is_settled else beta, 0
            rest = max(rest, 1e-4)  # What is left after the last step is about its square.
        while True:
            beta, llf, at, information, is_settled = self._newton(beta, rest)
            error = 0.0
            if likelihood.uses(Method.QUADRATURE):
                finer = likelihood.exact_value(beta, 2 * self._fineness, self._work.threads)
                llf, error = finer, max(abs(finer - llf), 1e-15 * abs(llf))
            is_fine = _is_accurate(llf, error) or error < rest**2
            if is_fine or self._fineness >= _FINEST:
                scores = at.unit_scores
                return Peak(beta, information, scores, llf, error, self._iterations, is_settled)
            self._fineness *= 2

    def _newton(
        self, beta: Array, rest: float, stride: int = 1
    ) -> tuple[Array, float, ExactTerms, Array, bool]:
        """A step is trusted only as far as the last ones have shown the quadratic to hold."""
        llf, at = self._exact(beta, stride)
        longest = _LONGEST_STEP
        with self._work.bar("iterations") as progress:
            for _ in range(_MOST_STEPS if stride == 1 else 8):
                posterior = self._posterior(at.quadratic, beta)
                direction, reach, is_damped = self._within(posterior, longest)
                step, promised = self._span @ direction, posterior.at(direction)
                if not is_damped and (reach < rest or promised < 1e-12):
                    llf += at.quadratic.at(step)
                    return beta + step, llf, at, posterior.information, reach < 0.01 + rest
                if not reach > 1e-9:
                    break
                value, there = self._exact(beta + step, stride)
                gained = value - llf + self._belief.about(beta).at(step)
                gained += 1e-6 + 1e-11 * abs(llf)  # Integration is not exact.
                if gained > 0 and np.isfinite(there.quadratic.information).all():
                    beta, llf, at = beta + step, value, there
                    self._iterations += 1
                else:
                    gained = 0
                longest = (1 + is_damped) * longest if gained > promised / 4 else reach / 4
                if progress:
                    progress(self._iterations)
        return beta, llf, at, posterior.information, False

    def _within(self, posterior: Quadratic, longest: float) -> tuple[Array, float, bool]:
        """Newton's step, its reach, and whether it had to be damped to reach no farther.

        Damping shortens the directions of little curvature, and leaves the others as they are.
        """
        values, vectors = np.linalg.eigh(posterior.information)
        slopes = posterior.score @ vectors
        damping = least = 1e-14 * max(values[-1], 1e-3)
        while True:
            direction = vectors @ (slopes / (values.clip(0) + damping))
            reach = self._likelihood.reach(self._span @ direction)
            if not reach > longest:
                return direction, reach, damping > least
            damping = max(damping, values[0] / 2) * max(np.sqrt(reach / longest), 2)

    def by_simulation(
        self, beta: Array, chains: Chains, draws: int, near: Array | None = None
    ) -> Peak:
        """Short runs lead the way, and a run of all the draws makes the last step.

        If `beta` is near the peak already, `near` is the information there.
        """
        likelihood = self._likelihood
        dimensions = self._span.shape[1]
        guide = likelihood.rankings.sizes.sum() * np.eye(dimensions) if near is None else near
        count = min(_PILOT_DRAWS, draws) if near is None else draws
        is_settled, long_runs = False, 0
        while not is_settled and long_runs < 6 and self._iterations < 40:
            self._iterations += 1
            _, exact = self._exact(beta)
            run = chains.run(beta, count)
            posterior = self._posterior(exact.quadratic + run.quadratic, beta)
            # Noise must not make the information vanish, so it may fall only so fast.
            guide = floored(posterior.information, guide, 0.25)
            is_floored = np.trace(np.linalg.solve(guide, guide - posterior.information)) > 1e-6
            direction = np.linalg.solve(guide, posterior.score)
            step = self._span @ direction
            reach = likelihood.reach(step)
            beta = beta + step * min(1, (2 + self._iterations) / (reach or 1))

            size = np.sqrt(direction @ posterior.score / dimensions)  # In standard errors.
            is_near = reach < 0.01 or self._is_within_noise(direction, guide, run)
            is_settled = is_near and count == draws and not is_floored
            long_runs += count == draws and draws > _PILOT_DRAWS
            if size < 1.5 and not is_floored:
                count = draws
        llf, error = refined_value(likelihood, beta, self._work.threads)
        scores = exact.unit_scores + run.unit_scores
        return Peak(beta, guide, scores, llf, error, self._iterations, bool(is_settled), run)

    def _is_within_noise(self, direction: Array, information: Array, run: Run) -> bool:
        """Whether a step moves each of the user's coefficients too little to leave an error."""
        loadings = self._likelihood.problem.whitened.basis @ self._span
        influence = np.linalg.solve(information, loadings.T).T
        errors = np.sqrt(np.einsum("ij,ij->i", influence, loadings))
        draws = run.slopes[:, :-1] @ self._span @ influence.T
        noise = draws.std(axis=0) / np.sqrt(len(draws))  # As if they were independent.
        return bool((np.abs(loadings @ direction) <= 0.03 * errors + 8 * noise).all())
