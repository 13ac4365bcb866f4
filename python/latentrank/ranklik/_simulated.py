"""The height of a simulated rank likelihood, and the Monte Carlo errors of its maximum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._base.aliases import Array
from .._base.storage import Stored
from .._base.warnings import SamplingWarning, warn
from .._base.work import Work
from ..order._chains import rhat
from ..order._counting import log_count
from ..order._draws import Layout
from ._climb import Climb, Peak
from ._likelihood import CHAINS, Chains, Method, RankLikelihood, Run

_LAYOUT = Layout(chains=CHAINS)
#: The Monte Carlo errors that pass without a warning: of a coefficient and of its standard error,
#: both as shares of that standard error.
_MAX_SHIFT, _MAX_STRETCH = 0.15, 0.08
_MAX_RHAT = 1.1
#: The most latent values drawn in a run that was not asked for.
_MOST_VALUES = 5e7
#: What an estimated count may cost, as its draws times the square of its rows.
_COUNTING_STEPS = 4e8


@dataclass(frozen=True)
class Measured(Stored):
    value: float = 0.0
    error: float = 0.0

    def __add__(self, other: Measured) -> Measured:
        return Measured(self.value + other.value, float(np.hypot(self.error, other.error)))


def rise(
    likelihood: RankLikelihood, chains: Chains, to: Array, base: Array, draws: int
) -> Measured:
    """How much higher the simulated part is at `to` than at `base`: the integral of its slope.

    Both are whitened coefficients, followed by the multiple of the offset. The path is walked down
    from `to`, where the chains should stand (Gelman and Meng 1998).
    """
    change = to - base
    reach = likelihood.reach(change[:-1], change[-1])
    if reach == 0:
        return Measured()
    count = int(min(2 + np.sqrt(4 * reach), 16))
    nodes, weights = special.roots_sh_legendre(count)
    total = Measured()
    for node, weight in zip(nodes[::-1], weights[::-1], strict=True):
        point = base + node * change
        run = chains.run(point[:-1], max(int(weight * draws), 100), point[-1])
        slopes = weight * run.slopes @ change
        total += Measured(float(slopes.mean()), _LAYOUT.error(slopes))
    return total


def height_without_effects(
    likelihood: RankLikelihood, draws: int, progress: bool | None
) -> Measured:
    """With all predictors equal, an order's chance is its share of all permutations.

    The count has a seed of its own, so that its error cancels between models of the same rows.
    """
    work = Work.fixed(progress)
    affordable = int(_COUNTING_STEPS / (likelihood.simulated_sizes**2).sum())
    rankings = likelihood.rankings
    total = Measured()
    for number in np.flatnonzero(likelihood.methods == Method.SIMULATION):
        order = rankings.individuals(int(number))
        if order.is_weak:
            total += Measured(special.gammaln(np.bincount(order.first) + 1).sum())
        else:
            total += Measured(*log_count(order, min(max(affordable, 128), draws), work))
        total += Measured(-special.gammaln(len(order) + 1))
    return total


@dataclass(frozen=True)
class Noise:
    """The Monte Carlo errors of a maximum."""

    draws: int
    #: Those of the user's coefficients.
    params: Array
    #: The largest of a coefficient, and of a standard error, as shares of that standard error.
    shift: float
    stretch: float
    chains_disagree: bool

    @classmethod
    def of(cls, run: Run, information: Array, basis: Array) -> Noise:
        influence = basis @ np.linalg.inv(information)  # Of the score on the user's coefficients.
        variances = np.einsum("ij,ij->i", influence, basis)
        traces = influence @ (run.slopes - run.slopes.mean(axis=0))[:, :-1].T
        errors = np.array([_LAYOUT.error(trace) for trace in traces])
        shifts = errors / np.sqrt(variances)

        # Louis's information takes off the scores' variance, which is itself estimated. The
        # chains' own estimates show any other noise.
        of_lost = np.array([_LAYOUT.error(trace**2) for trace in traces])
        by_chain = np.einsum("cij,ij->ci", influence @ run.informations, influence)
        of_chains = by_chain.std(axis=0, ddof=1) / np.sqrt(CHAINS)
        stretches = np.maximum(of_lost, of_chains) / variances / 2

        # Chains that differ by a trifle of a standard error may differ as they please.
        doubtful = traces[shifts > _MAX_SHIFT / 5]
        disagree = any(rhat(_LAYOUT.by_chain(trace)) > _MAX_RHAT for trace in doubtful)
        return cls(len(run.slopes), errors, shifts.max(), stretches.max(), disagree)

    @property
    def excess(self) -> float:
        """The worst error, as a multiple of what passes without a warning."""
        return max(self.shift / _MAX_SHIFT, self.stretch / _MAX_STRETCH, 1.1 * self.chains_disagree)

    @property
    def enough_draws(self) -> int:
        """For a third of that."""
        return self.draws * int(np.ceil(9 * self.excess**2))

    def notes(self) -> tuple[str, ...]:
        if self.excess <= 1:
            return ()
        message = (
            f"the simulation is too noisy{', and its chains disagree' * self.chains_disagree}: "
            f"coefficients may be out by {self.shift:.0%} of a standard error, "
            f"and standard errors by {self.stretch:.0%}; use draws={self.enough_draws:_}"
        )
        return (warn(message, SamplingWarning),)


def simulated_peak(
    likelihood: RankLikelihood, climb: Climb, chains: Chains, draws: int
) -> tuple[Peak, Noise]:
    """With more draws than were asked for, if those are too noisy and more are cheap."""
    basis = likelihood.problem.whitened.basis
    peak = climb.by_simulation(climb.start(), chains, draws)
    assert peak.run is not None
    noise = Noise.of(peak.run, peak.information, basis)
    affordable = int(_MOST_VALUES / likelihood.simulated_sizes.sum())
    more = min(noise.enough_draws, 25 * draws, affordable)
    if noise.excess < 0.5 or more < 2 * draws:
        return peak, noise
    peak = climb.by_simulation(peak.beta, chains, more, peak.information)
    assert peak.run is not None
    return peak, Noise.of(peak.run, peak.information, basis)
