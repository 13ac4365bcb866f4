"""The linear model for ranks by the true rank likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.aliases import Array, DrawCount
from .._base.options import whole_number
from .._base.storage import Stored
from .._base.warnings import warn
from .._base.work import Work
from .._core import LimitError
from ._cautions import interval_notes, tie_notes, weight_notes
from ._climb import Climb, Peak, refined_value
from ._clusters import robust_covariance
from ._fit import RankLikelihoodFit
from ._likelihood import CHAINS, Chains, Method, RankLikelihood
from ._no_maximum import extremeness, refuse_unconnected
from ._pettitt import Quadratic
from ._prior import Prior, log_prior
from ._problem import RankLikelihoodProblem
from ._simulated import Measured, Noise, height_without_effects, rise, simulated_peak

#: Information below this share of the largest is lost to rounding.
_NO_INFORMATION = 1e-13
#: Up to so many rows, a likelihood without a maximum is sought before the fit and not only after.
_CHECKED_FIRST = 5_000


@dataclass(frozen=True)
class SimulatedPart(Stored):
    """The log-likelihood of the simulated rankings, and the draws that each estimate takes."""

    at_fit: Measured
    at_null: Measured
    draws: int


@dataclass(frozen=True, eq=False, kw_only=True)
class ExactFit(RankLikelihoodFit):
    simulated: SimulatedPart | None = None

    @cached_property
    def _likelihood(self) -> RankLikelihood:
        return RankLikelihood(self.problem)

    @cached_property
    def llnull(self) -> float:
        value, error = refined_value(self._likelihood, np.zeros(len(self.beta)))
        if not error < 1e-3:
            message = "the offset fits so badly that the null's likelihood cannot be integrated"
            warn(f"{message}; use wald_test() in place of llr", ConvergenceWarning)
        return value + (self.simulated.at_null.value if self.simulated else 0.0)

    def footing(self) -> tuple[Any, ...]:
        return "exact", *super().footing()[1:]

    @property
    def highest_llf(self) -> float:
        """Tests are of the data alone, so they do not use the prior's mode."""
        return self.reduced_llf(np.eye(len(self.beta))) if self.has_prior else self.llf

    def reduced_llf(self, span: Array) -> float:
        likelihood, work = self._likelihood, Work.fixed()
        climb = Climb(likelihood, Quadratic.flat(len(self.beta)), work, span)
        if self.simulated is None:
            peak = climb.exactly(climb.start())
            return peak.exact_llf
        chains, draws = Chains(likelihood, work), self.simulated.draws
        peak = climb.by_simulation(climb.start(), chains, draws)
        # The path from this fit is shorter than that from the null, and so the more precise.
        change = rise(likelihood, chains, np.r_[peak.beta, 1], np.r_[self.beta, 1], draws)
        return peak.exact_llf + self.simulated.at_fit.value + change.value


def fit_exact(
    problem: RankLikelihoodProblem, prior: Prior, draws: DrawCount, work: Work
) -> ExactFit:
    whitened = problem.whitened
    belief = log_prior(prior, whitened.basis, whitened.names)
    count = 0 if draws == "all" else whole_number("draws", draws, 100)
    likelihood = RankLikelihood(problem)
    likelihood.refuse_if_large()
    is_simulated = likelihood.uses(Method.SIMULATION)
    if is_simulated and not count:
        raise LimitError("the extensions are too many for draws='all'; give a number of draws")
    is_checked = is_simulated or len(problem.data) <= _CHECKED_FIRST
    if prior is None and is_checked:
        _refuse_without_maximum(problem)

    climb = Climb(likelihood, belief, work)
    if is_simulated:
        chains = Chains(likelihood, work)
        peak, noise = simulated_peak(likelihood, climb, chains, count)
    else:
        peak = climb.exactly(climb.start())
    values, vectors = np.linalg.eigh(peak.information)
    is_flat = values[0] <= _NO_INFORMATION * max(values[-1], 1)
    is_blind = prior is None and likelihood.is_blind_to(vectors[:, 0])
    if prior is None and not is_checked and (is_flat or is_blind or not peak.is_settled):
        _refuse_without_maximum(problem)
    if is_blind:
        raise ValueError(
            f"the data say nothing about {whitened.involved(vectors[:, 0])}: it does not vary "
            "among rows whose order is known; remove it from the formula, or give a prior="
        )

    peak = replace(peak, is_settled=peak.is_settled and not is_flat)
    covariance = (vectors / np.maximum(values, _NO_INFORMATION)) @ vectors.T
    state, faults = _verdict(peak)
    robust, cautions = robust_covariance(problem, peak.beta, covariance, belief, peak.unit_scores)
    biases = tie_notes(problem, peak.beta, robust)
    if prior is None and not faults:
        biases += interval_notes(problem, robust)
    facts = {"Method": "exact rank likelihood", "Fit": state}
    if problem.is_stratified or is_simulated:
        facts["Rankings"] = _tally(likelihood)
    if prior is not None:
        facts["Prior"] = "normal; the coefficients are the posterior mode"
    fit = ExactFit(
        data=problem.data,
        notes=(*faults, *cautions, *biases, *weight_notes(problem)),
        whitened=whitened,
        beta=peak.beta,
        covariance=robust,
        llf=peak.exact_llf,
        converged=not faults,
        problem=problem,
        facts=facts,
        has_prior=prior is not None,
    )
    if not is_simulated:
        return fit
    return _with_simulation(fit, noise, _heights(likelihood, chains, peak.beta, count, work))


def _refuse_without_maximum(problem: RankLikelihoodProblem) -> None:
    refuse_unconnected(problem)
    if reason := extremeness(problem):
        raise ValueError(f"{reason}; remove those rows or terms, or give a normal prior=")


def _verdict(peak: Peak) -> tuple[str, tuple[str, ...]]:
    """How the fit ended, as a summary prints it, and its warning if it ended badly."""
    is_good = peak.is_settled and peak.is_accurate
    state = f"{'converged' if is_good else 'NOT converged'} after {peak.iterations:,} iterations"
    if peak.integration_error:
        state += f", integration error {peak.integration_error:.0e}"
    if is_good:
        return state, ()
    message = (
        f"the fit is {state}; a covariate or the offset may have extreme outliers, "
        "or the data may say next to nothing about a term. Correct them, or use method='npmle'"
    )
    return state, (warn(message, ConvergenceWarning),)


def _tally(likelihood: RankLikelihood) -> str:
    simulated = len(likelihood.simulated_sizes)
    counts = {"summed exactly": len(likelihood.rankings) - simulated, "simulated": simulated}
    return ", ".join(f"{count:,} {how}" for how, count in counts.items() if count)


def _heights(
    likelihood: RankLikelihood, chains: Chains, beta: Array, draws: int, work: Work
) -> SimulatedPart:
    """Down from the fit to the offset alone, and from there to no effects at all."""
    fitted, null, nothing = np.r_[beta, 1], np.r_[0 * beta, 1], np.r_[0 * beta, 0]
    of_coefficients = rise(likelihood, chains, fitted, null, draws)
    of_offset = rise(likelihood, chains, null, nothing, draws)
    at_null = height_without_effects(likelihood, draws, work.progress) + of_offset
    return SimulatedPart(at_null + of_coefficients, at_null, draws)


def _with_simulation(fit: ExactFit, noise: Noise, part: SimulatedPart) -> ExactFit:
    of_ratio = 2 * np.sqrt(max(part.at_fit.error**2 - part.at_null.error**2, 0))
    notes = noise.notes()
    facts = {
        "Method": "rank likelihood by Monte Carlo, with Louis's information",
        "Draws": f"{noise.draws:,} in {CHAINS} chains",
        "Monte Carlo error of std err": f"up to {noise.stretch:.1%}",
        "Monte Carlo error of log-likelihood": f"{part.at_fit.error:.2g}",
        "Monte Carlo error of likelihood ratio": f"{of_ratio:.2g}",
    }
    return replace(
        fit,
        notes=(*fit.notes, *notes),
        llf=fit.llf + part.at_fit.value,
        converged=fit.converged and not notes,
        facts=fit.facts | facts,
        params_mcse=noise.params,
        llf_mcse=part.at_fit.error,
        simulated=part,
    )
