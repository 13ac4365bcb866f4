"""The linear model for ranks by the true rank likelihood."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.aliases import Array, DrawCount
from .._base.options import whole_number
from .._base.warnings import warn
from .._base.work import Work
from .._core import LimitError
from ..likelihood._covariance import FLAT, inverse_information
from ._cautions import extremeness, interval_notes, refuse_unconnected, tie_notes, weight_notes
from ._clusters import robust_covariance
from ._fit import RankLikelihoodFit
from ._likelihood import MAX_ROWS, Mode, RankLikelihood, is_accurate
from ._posterior import Prior, log_prior
from ._problem import RankLikelihoodProblem
from ._rankings import UNSEEN
from ._simulated import CHAINS, Noise, SimulatedPart, Simulation

#: The most individuals in all simulated rankings.
_MAX_SIMULATED = 100_000
#: Up to so many rows, a likelihood without a maximum is sought before the fit and not only after.
_CHECKED_FIRST = 5_000
#: A larger error in the null's log-likelihood would show in the third decimal of `llr`.
_NULL_TOLERANCE = 1e-3
#: A whitened coefficient's variance times the weight is usually near 1. Past this, the design is
#: searched for a part that no ranking sees, to which errors of integration can lend information.
_LARGE_VARIANCE = 1e3


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactFit(RankLikelihoodFit):
    simulated: SimulatedPart | None = None

    @cached_property
    def _likelihood(self) -> RankLikelihood:
        return RankLikelihood(self.problem)

    @cached_property
    def llnull(self) -> float:
        value, error = self._likelihood.refined_value(np.zeros(len(self.beta)))
        if not error < _NULL_TOLERANCE:
            message = "the offset fits so badly that the null's likelihood cannot be integrated"
            warn(f"{message}; use wald_test() in place of llr", ConvergenceWarning)
        return value + (self.simulated.at_null.value if self.simulated else 0.0)

    def footing(self) -> tuple[Any, ...]:
        return "exact", *super().footing()[1:]

    def reduced_llf(self, span: Array) -> float:
        likelihood, flat = self._likelihood, log_prior(None, self.whitened)
        start = likelihood.start() @ span @ span.T
        if self.simulated is None:
            return likelihood.mode(flat, start, Work.fixed(), span).exact_llf
        simulation, draws = Simulation(likelihood, Work.fixed()), self.simulated.draws
        mode, _ = simulation.mode(flat, start, draws, span)
        # The path from this fit is shorter than that from the null, and so the more precise.
        change = simulation.rise(np.r_[mode.beta, 1], np.r_[self.beta, 1], draws)
        return mode.exact_llf + self.simulated.at_fit.value + change.value


def fit_exact(
    problem: RankLikelihoodProblem, prior: Prior, draws: DrawCount, work: Work
) -> ExactFit:
    whitened = problem.whitened
    penalty = log_prior(prior, whitened)
    count = 0 if draws == "all" else whole_number("draws", draws, 100)
    likelihood = RankLikelihood(problem, work.threads)
    simulated_sizes = problem.rankings.sizes[likelihood.simulated]
    is_simulated = len(simulated_sizes) > 0
    if simulated_sizes.max(initial=0) > MAX_ROWS or simulated_sizes.sum() > _MAX_SIMULATED:
        raise LimitError(
            f"method='exact' is limited to {MAX_ROWS:,} rows in a ranking that has no closed "
            f"form, and to {_MAX_SIMULATED:,} in all that it must simulate; use method='npmle'"
        )
    if is_simulated and not count:
        raise LimitError("the extensions are too many for draws='all'; give a number of draws")
    is_checked = is_simulated or len(problem.data) <= _CHECKED_FIRST
    if prior is None and is_checked:
        _refuse_without_maximum(problem)

    if is_simulated:
        if prior is None:
            _refuse_unseen(problem)
        simulation = Simulation(likelihood, work)
        mode, noise = simulation.precise_mode(penalty, count)
    else:
        mode = likelihood.mode(penalty, likelihood.start(), work)
    covariance = inverse_information(likelihood, mode.point)
    variance = covariance.trace() * likelihood.weight
    is_settled = mode.is_settled and variance < 1 / FLAT
    if prior is None and not is_checked and not is_settled:
        _refuse_without_maximum(problem)
    if prior is None and variance > _LARGE_VARIANCE:
        _refuse_unseen(problem)

    state, faults = _verdict(mode, is_settled)
    robust, cautions = robust_covariance(problem, mode.beta, covariance, penalty, mode.point.detail)
    biases = tie_notes(problem, mode.beta, robust)
    if prior is None and not faults:
        biases += interval_notes(problem, robust)
    facts = {"Method": "exact rank likelihood", "Fit": state}
    if problem.is_stratified or is_simulated:
        facts["Rankings"] = _tally(likelihood)
    if prior is not None:
        facts["Prior"] = "normal; the coefficients are the posterior mode"
    part, noisy = None, []
    if is_simulated:
        part = simulation.heights(mode.beta, count)
        noisy = noise.notes()
        facts |= _simulation_facts(noise, part)
    return ExactFit(
        data=problem.data,
        notes=(*faults, *cautions, *biases, *weight_notes(problem), *noisy),
        whitened=whitened,
        beta=mode.beta,
        covariance=robust,
        llf=mode.exact_llf + (part.at_fit.value if part else 0.0),
        converged=not (faults or noisy),
        problem=problem,
        facts=facts,
        has_prior=prior is not None,
        params_mcse=noise.params if part else 0.0,
        llf_mcse=part.at_fit.error if part else 0.0,
        simulated=part,
    )


def _refuse_without_maximum(problem: RankLikelihoodProblem) -> None:
    refuse_unconnected(problem)
    if reason := extremeness(problem):
        raise ValueError(f"{reason}; remove those rows or terms, or give a normal prior=")


def _refuse_unseen(problem: RankLikelihoodProblem) -> None:
    spreads, directions = np.linalg.eigh(problem.seen_products)
    if spreads[0] < UNSEEN**2:
        _refuse_without_maximum(problem)  # Its reasons are the more telling.
        raise ValueError(
            f"the data say nothing about {problem.whitened.involved(directions[:, 0])}: it does "
            "not vary among rows whose order is known; remove it from the formula, or give a prior="
        )


def _verdict(mode: Mode, is_settled: bool) -> tuple[str, tuple[str, ...]]:
    """How the fit ended, as a summary prints it, and its warning if it ended badly."""
    is_good = is_settled and is_accurate(mode.exact_llf, mode.integration_error)
    state = f"{'converged' if is_good else 'NOT converged'} after {mode.iterations:,} iterations"
    if mode.integration_error:
        state += f", integration error {mode.integration_error:.0e}"
    if is_good:
        return state, ()
    message = (
        f"the fit is {state}; a covariate or the offset may have extreme outliers, "
        "or the data may say next to nothing about a term. Correct them, or use method='npmle'"
    )
    return state, (warn(message, ConvergenceWarning),)


def _tally(likelihood: RankLikelihood) -> str:
    simulated = len(likelihood.simulated)
    counts = {"summed exactly": len(likelihood.rankings) - simulated, "simulated": simulated}
    return ", ".join(f"{count:,} {how}" for how, count in counts.items() if count)


def _simulation_facts(noise: Noise, part: SimulatedPart) -> dict[str, str]:
    of_ratio = 2 * np.sqrt(max(part.at_fit.error**2 - part.at_null.error**2, 0))
    return {
        "Method": "rank likelihood by Monte Carlo, with Louis's information",
        "Draws": f"{noise.draws:,} in {CHAINS} chains",
        "Monte Carlo error of std err": f"up to {noise.stretch:.1%}",
        "Monte Carlo error of log-likelihood": f"{part.at_fit.error:.2g}",
        "Monte Carlo error of likelihood ratio": f"{of_ratio:.2g}",
    }
