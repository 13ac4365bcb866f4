"""Measures the error of Pettitt's approximation on the data at hand, and warns if it matters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.aliases import Array
from .._base.warnings import ApproximationWarning, warn
from .._base.work import Work
from .._core import LimitError
from ..formula.terms._variables import Timed
from ._better import Estimate, by_full_likelihood, by_rank_likelihood
from ._likelihood import MAX_ROWS
from ._no_maximum import extremeness
from ._pettitt import Quadratic
from ._problem import RankLikelihoodProblem

#: The error allowed in a coefficient, in standard errors. A 95% interval then still covers 92%.
_SHIFT = 0.5
#: The factors by which a standard error may be too small, and too large.
_NARROW, _WIDE = 4 / 3, 3 / 2
#: The most rows for which the full likelihood's verdict is checked by simulation.
_MAX_TIED, _MAX_CENSORED = 2_000, 200


@dataclass(frozen=True)
class Verdict:
    """What the check found. `better` is kept only if the approximation is poor."""

    notes: tuple[str, ...] = ()
    better: Estimate | None = None
    #: The summary's line on the check.
    finding: str = "not measured"


@dataclass(frozen=True)
class _Gap:
    """How far the approximation is from a better estimate, in its own standard errors."""

    #: By coefficient: the distance, and the better standard error over the approximate one.
    shifts: Array
    ratios: Array
    #: The greatest distance of any combination of coefficients.
    joint: float

    @classmethod
    def of(cls, approximate: Estimate, better: Estimate, basis: Array) -> _Gap:
        def errors(estimate: Estimate) -> Array:
            return np.linalg.norm(basis @ np.linalg.cholesky(estimate.covariance), axis=1)

        gap = better.beta - approximate.beta
        shifts = np.abs(basis @ gap) / errors(approximate)
        joint = np.sqrt(gap @ approximate.information @ gap)
        return cls(shifts, errors(better) / errors(approximate), float(joint))

    @property
    def _of_errors(self) -> Array:
        logs = np.log(self.ratios)
        return np.maximum(logs / np.log(_NARROW), -logs / np.log(_WIDE))

    @property
    def excess(self) -> float:
        """The worst fault, as a multiple of what is allowed."""
        # A region of more dimensions bears a longer shift before its coverage falls.
        allowed_jointly = np.sqrt(0.5 * np.sqrt(len(self.shifts)))
        faults = self.shifts.max() / _SHIFT, self._of_errors.max(), self.joint / allowed_jointly
        return float(max(faults))

    def describe(self, names: list[str]) -> str:
        if self.shifts.max() > _SHIFT:
            name = names[self.shifts.argmax()]
            return f"the coefficient of {name!r} is out by {self.shifts.max():.3g} standard errors"
        worst = self._of_errors.argmax()
        if self._of_errors[worst] > 1:
            ratio = self.ratios[worst]
            return f"the standard error of {names[worst]!r} should be {ratio:.2f} times as large"
        return f"a combination of the coefficients is out by {self.joint:.2f} standard errors"


def check_approximation(
    problem: RankLikelihoodProblem, approximate: Estimate, belief: Quadratic, progress: bool | None
) -> Verdict:
    """The check has a seed of its own, so that it takes no draws from the user's generator."""
    has_prior = bool(belief.information.any())
    if not has_prior and (reason := extremeness(problem)):
        message = (
            f"{reason}. "
            "The approximation's finite estimate is then only a lower bound in size, "
            "and its intervals and Wald tests mean nothing; "
            "give a normal prior="
        )
        return Verdict((warn(message, ApproximationWarning),), finding="no finite maximum")
    try:
        better = _better_estimate(problem, approximate, belief, Work.fixed(progress))
    except LimitError as limit:
        message = (
            f"the error of Pettitt's approximation could not be measured, since {limit}; "
            "check the coefficients by fitting a random part of the rows"
        )
        return Verdict((warn(message, ApproximationWarning),))

    gap = _Gap.of(approximate, better, problem.whitened.basis)
    finding = f"up to {round(gap.shifts.max(), 2):.3g} standard errors, by {better.source}"
    if gap.excess <= 1:
        return Verdict(finding=finding)
    exception = ", though llr_pvalue holds" if problem.is_permutable else ""
    message = (
        f"Pettitt's approximation is poor on these data: by {better.source}, "
        f"{gap.describe(problem.whitened.names)}. "
        "Its intervals, posterior, predictions and tests of terms are unreliable too"
        f"{exception}; {_remedy(problem, has_prior)}"
    )
    return Verdict((warn(message, ApproximationWarning),), better, finding)


def _better_estimate(
    problem: RankLikelihoodProblem, approximate: Estimate, belief: Quadratic, work: Work
) -> Estimate:
    """By the full likelihood, which is cheap, unless its own bias could turn the verdict."""
    order, z, _, _ = problem.individuals
    if order.closure is not None or problem.is_stratified:
        return by_rank_likelihood(problem, belief, approximate, work)
    full = by_full_likelihood(problem, belief, approximate, work)
    excess = _Gap.of(approximate, full, problem.whitened.basis).excess
    n, p = z.shape
    # A generous measure of that bias, on the scale of `excess`. Ties leave fewer steps to estimate.
    bias = 0.3 + 6 * (p + 2) / np.sqrt(n)
    if order.is_weak:
        bias *= np.sqrt((order.last.max() + 1) / n)
    # Under a kinked law the full likelihood is so rough that even a close match proves little.
    least = 0.0 if problem.law == "laplace" else 0.5
    could_turn = bias > 0.2 and max(1 - bias, least) <= excess < 1 + bias
    most = MAX_ROWS if order.is_total else _MAX_TIED if order.is_weak else _MAX_CENSORED
    return by_rank_likelihood(problem, belief, full, work) if could_turn and n <= most else full


def _remedy(problem: RankLikelihoodProblem, has_prior: bool) -> str:
    methods = ["'exact'"] if problem.rankings.sizes.max() <= MAX_ROWS else []
    is_timed = isinstance(problem.data.response, Timed)
    if is_timed and not has_prior and not (methods and problem.is_stratified):
        methods.append("'npmle'")
    shown = "summary() shows a better estimate"
    return f"{shown}; use method={' or '.join(methods)}" if methods else shown
