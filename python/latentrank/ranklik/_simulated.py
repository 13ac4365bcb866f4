"""The rank likelihood of the rankings that no table holds, by Markov chains on latent values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg, special

from .. import _core
from .._base.aliases import Array
from .._base.options import check_cells
from .._base.storage import Stored
from .._base.warnings import SamplingWarning, warn
from .._base.work import Work
from ..likelihood._covariance import standard_errors
from ..likelihood._likelihood import Point
from ..likelihood._wrappers import Penalised, Penalty
from ..order._chains import rhat
from ..order._counting import log_count
from ..order._draws import Layout
from ._likelihood import MAX_ROWS, Mode, RankLikelihood
from ._problem import RankLikelihoodProblem

CHAINS = 4
_LAYOUT = Layout(chains=CHAINS)
_PILOT_DRAWS = 200
#: Where a rough likelihood will do: the size of its tables, and its draws.
QUICK_MOVES, QUICK_DRAWS = 0, 400
#: The Monte Carlo errors that pass without a warning: of a coefficient and of its standard error,
#: both as shares of that standard error. Three times the first is just short of `GRAVE_BIAS`, and
#: a standard error that is too small by the second leaves a 95% interval covering 93%.
_MAX_SHIFT, _MAX_STRETCH = 0.15, 0.08
#: The usual limit (Gelman and others 2013, Bayesian Data Analysis).
_MAX_RHAT = 1.1
#: The most latent values drawn in a run that was not asked for.
_MOST_VALUES = 5e7
#: What an estimated count may cost, as its draws times the square of its rows.
_COUNTING_STEPS = 4e8


@dataclass(frozen=True)
class Measured(Stored):
    value: float = 0.0
    error: float = 0.0

    def __add__(self, other: Self) -> "Measured":
        return Measured(self.value + other.value, float(np.hypot(self.error, other.error)))


@dataclass(frozen=True)
class SimulatedPart(Stored):
    """The log-likelihood of the simulated rankings, and the draws that each estimate takes."""

    at_fit: Measured
    at_null: Measured
    draws: int


@dataclass(frozen=True)
class Run:
    #: By draw: the slope in each whitened coefficient, and last in the offset's.
    slopes: Array
    #: By unit: the mean slope in its linear predictor.
    unit_slopes: Array
    #: Each chain's own estimate of the information.
    informations: Array


class Noise:
    """The Monte Carlo errors of a mode, from its last run."""

    def __init__(self, run: Run, information: Array, basis: Array) -> None:
        self.draws = len(run.slopes)
        influence = basis @ np.linalg.inv(information)  # Of the score on the user's coefficients.
        variances = np.einsum("ij,ij->i", influence, basis)
        traces = influence @ (run.slopes - run.slopes.mean(axis=0))[:, :-1].T
        self.params = np.array([_LAYOUT.error(trace) for trace in traces])
        shifts = self.params / np.sqrt(variances)

        # Louis's information takes off the scores' variance, which is itself estimated. The
        # chains' own estimates show any other noise.
        of_lost = np.array([_LAYOUT.error(trace**2) for trace in traces])
        by_chain = np.einsum("cij,ij->ci", influence @ run.informations, influence)
        of_chains = by_chain.std(axis=0, ddof=1) / np.sqrt(CHAINS)
        stretches = np.maximum(of_lost, of_chains) / variances / 2
        #: The largest of a coefficient, and of a standard error, as shares of that standard error.
        self.shift, self.stretch = shifts.max(), stretches.max()

        # Chains that differ by a trifle of a standard error may differ as they please.
        doubtful = traces[shifts > _MAX_SHIFT / 5]
        self.chains_disagree = any(rhat(_LAYOUT.by_chain(trace)) > _MAX_RHAT for trace in doubtful)
        faults = self.shift / _MAX_SHIFT, self.stretch / _MAX_STRETCH, 1.1 * self.chains_disagree
        #: The worst error, as a multiple of what passes, and the draws for a third of what passes.
        self.excess = max(faults)
        self.enough_draws = self.draws * int(np.ceil(9 * self.excess**2))

    def notes(self) -> list[str]:
        if self.excess <= 1:
            return []
        message = (
            f"the simulation is too noisy{', and its chains disagree' * self.chains_disagree}: "
            f"coefficients may be out by {self.shift:.0%} of a standard error, "
            f"and standard errors by {self.stretch:.0%}; use draws={self.enough_draws:_}"
        )
        return [warn(message, SamplingWarning)]


class Simulation:
    """Each run goes on from where the chains stand."""

    def __init__(self, likelihood: RankLikelihood, work: Work) -> None:
        self._likelihood, self._work = likelihood, work
        self._sizes = likelihood.rankings.sizes[likelihood.simulated]
        self._native = _core.Simulation(likelihood.native, CHAINS, work.seed())
        self._burn_in = 10 + int(np.sqrt(min(self._sizes.max(), MAX_ROWS)))

    def run(self, beta: Array, draws: int, offset: float = 1.0) -> Run:
        """Once the chains have settled at these coefficients, and this multiple of the offset."""
        likelihood = self._likelihood
        columns = likelihood.columns(beta, offset)
        sweeps = -(-draws // CHAINS)
        check_cells("the draws", draws * len(columns), "take fewer draws")
        total = CHAINS * (self._burn_in + sweeps) * int(self._sizes.sum())
        with self._work.bar("latent values", total) as progress:
            slopes, unit_slopes, informations = self._native.run(
                columns, self._burn_in, sweeps, self._work.threads, progress
            )
        informations = likelihood.whitened(informations.reshape(CHAINS, len(columns), -1))
        return Run(slopes @ likelihood.loadings, unit_slopes, informations)

    def mode(
        self, prior: Penalty, start: Array | Mode, draws: int, span: Array | None = None
    ) -> tuple[Mode, Run]:
        """Among the coefficients ``span @ u``, with the last run.

        Short runs lead the way, unless the start is a mode, and all the draws make the last step.
        """
        likelihood = self._likelihood
        basis = likelihood.problem.whitened.basis
        span = np.eye(len(basis)) if span is None else span
        if isinstance(start, Mode):
            beta, guide, iterations = start.beta, start.point.information, start.iterations
        else:
            beta, guide, iterations = start, likelihood.weight * np.eye(span.shape[1]), 0
        count = draws if isinstance(start, Mode) else min(_PILOT_DRAWS, draws)
        is_settled, long_runs = False, 0
        while not is_settled and long_runs < 6 and iterations < 40:
            iterations += 1
            exact, run = Penalised(likelihood, prior).at(beta), self.run(beta, count)
            slopes = run.slopes[:, :-1] @ span
            score = exact.gradient @ span + slopes.mean(axis=0)
            information = span.T @ (exact.information + run.informations.mean(axis=0)) @ span
            # Noise must not make the information vanish, so it may fall only so fast.
            guide = floored(information, guide, 0.25)
            is_floored = np.trace(np.linalg.solve(guide, guide - information)) > 1e-6
            point = Point(beta @ span, np.nan, score, guide, exact.detail + run.unit_slopes)
            step = np.linalg.solve(guide, score)
            reach = likelihood.reach(span @ step)
            beta = beta + span @ step * min(1, (2 + iterations) / (reach or 1))

            is_near = reach < 0.01 or _is_within_noise(step, guide, slopes, basis @ span)
            is_settled = is_near and count == draws and not is_floored
            long_runs += count == draws and draws > _PILOT_DRAWS
            size = np.sqrt(step @ score / len(step))  # In standard errors.
            if size < 1.5 and not is_floored:
                count = draws
        return Mode(beta, point, *likelihood.refined_value(beta), iterations, bool(is_settled)), run

    def precise_mode(self, prior: Penalty, draws: int) -> tuple[Mode, Noise]:
        """With more draws than were asked for, if those are too noisy and more are cheap."""
        basis = self._likelihood.problem.whitened.basis
        mode, run = self.mode(prior, self._likelihood.start(), draws)
        noise = Noise(run, mode.point.information, basis)
        more = min(noise.enough_draws, 25 * draws, int(_MOST_VALUES / self._sizes.sum()))
        if noise.excess < 0.5 or more < 2 * draws:
            return mode, noise
        mode, run = self.mode(prior, mode, more)
        return mode, Noise(run, mode.point.information, basis)

    def heights(self, beta: Array, draws: int) -> SimulatedPart:
        """Down from the fit to the offset alone, and from there to no effects at all."""
        fitted, null, nothing = np.r_[beta, 1], np.r_[0 * beta, 1], np.r_[0 * beta, 0]
        of_coefficients = self.rise(fitted, null, draws)
        at_null = self.rise(null, nothing, draws) + self._height_without_effects(draws)
        return SimulatedPart(at_null + of_coefficients, at_null, draws)

    def rise(self, to: Array, base: Array, draws: int) -> Measured:
        """How much higher the log-likelihood is at `to` than at `base`: the integral of its slope.

        Both are whitened coefficients, followed by the multiple of the offset. The path is walked
        down from `to`, where the chains should stand (Gelman and Meng 1998).
        """
        change = to - base
        reach = self._likelihood.reach(change[:-1], change[-1])
        if reach == 0:
            return Measured()
        count = int(min(2 + np.sqrt(4 * reach), 16))
        nodes, weights = special.roots_sh_legendre(count)
        total = Measured()
        for node, weight in zip(nodes[::-1], weights[::-1], strict=True):
            point = base + node * change
            run = self.run(point[:-1], max(int(weight * draws), 100), point[-1])
            slopes = weight * run.slopes @ change
            total += Measured(float(slopes.mean()), _LAYOUT.error(slopes))
        return total

    def _height_without_effects(self, draws: int) -> Measured:
        """With all predictors equal, an order's chance is its share of all permutations.

        The count has a seed of its own, so that its error cancels between models of the same rows.
        """
        work = Work.fixed(self._work.progress)
        affordable = int(_COUNTING_STEPS / (self._sizes**2).sum())
        total = Measured(-special.gammaln(self._sizes + 1).sum())
        for number in self._likelihood.simulated:
            order = self._likelihood.rankings.individuals(int(number))
            total += Measured(*log_count(order, min(max(affordable, 128), draws), work))
        return total


def rough_slopes(problem: RankLikelihoodProblem, beta: Array) -> Array:
    """By unit: the slope of the whole log-likelihood in its predictor."""
    likelihood = RankLikelihood(problem, shared_moves=QUICK_MOVES)
    slopes = likelihood.at(beta).detail
    if len(likelihood.simulated):
        slopes += Simulation(likelihood, Work.fixed()).run(beta, QUICK_DRAWS).unit_slopes
    return slopes


def floored(information: Array, guide: Array, share: float) -> Array:
    """The information, raised in any direction in which it is below a share of the guide."""
    values, vectors = linalg.eigh((information + information.T) / 2, guide)
    loadings = guide @ vectors
    return (loadings * np.maximum(values, share)) @ loadings.T


def _is_within_noise(step: Array, information: Array, slopes: Array, loadings: Array) -> bool:
    """Whether a step moves each of the user's coefficients too little to leave an error."""
    covariance = np.linalg.inv(information)
    draws = slopes @ covariance @ loadings.T
    noise = draws.std(axis=0) / np.sqrt(len(draws))  # As if they were independent.
    allowed = 0.03 * standard_errors(loadings, covariance) + 8 * noise
    return bool((np.abs(loadings @ step) <= allowed).all())
