"""How much step baselines, one for each stratum, spoil the coefficients and their intervals.

Fitted baselines absorb some of the rows' noise, as group means do in a linear model. If that takes
a share r of the information, estimates lie too far from 0 by about r times themselves, and their
variance is about 1 / (1 - r) times what is reported. For matched pairs r is about a half.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from ..._base.aliases import Array
from ..._base.thresholds import GRAVE_BIAS, INFLATION_IN_Z, NOTABLE_BIAS
from ..._base.warnings import ApproximationWarning, warn
from ...inference._whitening import Whitened
from ...inference._wide import Matrix, cross_products, less_group_means
from .._covariance import standard_errors
from .._laws import ErrorLaw, Law
from .._maximise import Solution
from ._likelihood import StepLikelihood

#: With so little summed variance one baseline's bias is small, whatever the inspections.
AMPLE_INFORMATION = 1e-3
#: The other symmetric laws are taken as logistic, with their links stretched by these factors.
_STRETCH = {"normal": 1.7, "laplace": 1.3}
#: A baseline's noise is taken as that of each value alone plus that of its stratum's level. These
#: weights match the bias in simulations; benchmarks/small_strata.py measures the outcome.
_VALUE_WEIGHT = 1.15
_LEVEL_WEIGHT = {"extreme": 0.15, "logistic": 0.5}
#: Exact times leave few rows in the tails, which adds up as the log of the number of values.
_TAIL_WEIGHT = {"extreme": 0.6, "logistic": 0.35, "normal": 0.45, "laplace": 0.55}
#: No stratum does worse than a matched pair.
_GREATEST_SHARE = 0.55
#: The least estimated coverage that passes. It is above 90% because the estimate has its own error.
_LEAST_COVERAGE = 0.915
#: The share of an estimate that is bias is about the first of these times the share of the
#: information that the baseline absorbs, plus the second times the whitened coefficients' summed
#: variances. They match simulations; benchmarks/smooth_bias.py measures the outcome.
_BASELINE_WEIGHT = 1.15
_COEFFICIENT_WEIGHT = {"extreme": 0.35, "logistic": 0.2, "normal": 0.58, "laplace": 0.34}
#: The baseline's part of the bias makes the errors too small as well, and so costs the coverage
#: that this multiple of it would. At 0.42 errors, current-status intervals covered 93%.
_BASELINE_HARM = 1.2


@dataclass(frozen=True)
class FittedEnds:
    """The subjects, as the fitted baselines see them."""

    law: ErrorLaw
    strata: Array
    z: Matrix
    offset: Array | float
    weights: Array
    #: By end and subject: its link, and the number of the baseline's free value there.
    links: Array
    values: Array

    @classmethod
    def of(
        cls,
        likelihood: StepLikelihood,
        strata: Array,
        z: Matrix,
        offset: Array | float,
        solution: Solution,
    ) -> Self:
        assert likelihood.law is not None
        baseline = solution.baseline
        with np.errstate(divide="ignore"):
            links = np.log(baseline) if likelihood.scale == "hazard" else baseline
        # Nodes with no mass between them share one free value.
        value = np.cumsum(np.r_[False, links[1:] != links[:-1]])
        nodes = np.array([likelihood.low, likelihood.high])
        at_ends = links[nodes] + z @ solution.beta + offset
        return cls(likelihood.law, strata, z, offset, likelihood.weights, at_ends, value[nodes])


@dataclass(frozen=True)
class StepBias:
    """Estimates, for each coefficient of the design as the user wrote it."""

    names: list[str]
    #: In standard errors: the size of the estimate, and those of the bias that the baselines cause
    #: and that the number of coefficients does.
    sizes: Array
    from_baseline: Array
    from_coefficients: Array
    #: The coverage of the 95% Wald interval.
    coverage: Array

    @classmethod
    def of(
        cls, whitened: Whitened, ends: FittedEnds, beta: Array, covariance: Array, clustered: bool
    ) -> Self:
        basis = whitened.basis
        odds, from_offset = _absorbed_odds(ends, clustered)
        bias = basis @ np.linalg.lstsq(np.eye(len(odds)) + odds, odds @ beta + from_offset)[0]

        variance = standard_errors(basis, covariance) ** 2
        excess = np.sum(basis @ odds @ covariance * basis, axis=1)
        sizes, in_errors = np.abs([basis @ beta, bias]) / np.sqrt(variance)
        spread = np.sqrt(1 + np.abs(excess) / variance)
        above, below = (1.96 - in_errors) / spread, (-1.96 - in_errors) / spread
        coverage = special.ndtr(above) - special.ndtr(below)
        from_coefficients = _COEFFICIENT_WEIGHT[ends.law] * covariance.trace() * sizes
        return cls(list(whitened.names), sizes, in_errors, from_coefficients, coverage)

    @property
    def spoils_coverage(self) -> bool:
        return not self.coverage.min() >= _LEAST_COVERAGE

    def small_strata(self, remedy: str) -> list[str]:
        """The warning for strata that spoil the coverage."""
        worst = int(np.argmin(self.coverage))
        message = (
            "the strata are too small for a baseline each, which biases the coefficients away from "
            f"0 and makes their errors too small; for {self.names[worst]!r} the bias is roughly "
            f"{self.from_baseline[worst]:.1f} standard errors. {remedy}"
        )
        return [warn(message, ApproximationWarning)]

    def little_information(self, remedy: str) -> list[str]:
        """Many steps and coefficients fit the noise of rows that say little, such as one visit."""
        worst = int(np.argmax(self.sizes))
        size = self.sizes[worst]
        from_baseline = _BASELINE_WEIGHT * self.from_baseline[worst]
        in_errors = min(from_baseline + self.from_coefficients[worst], size / 2)
        if not in_errors > NOTABLE_BIAS * size:
            return []
        message = (
            "these data hold little information for a step baseline, which biases the coefficients "
            f"away from 0; for {self.names[worst]!r} by roughly "
            f"{in_errors / (size - in_errors):.0%}, or {in_errors:.1f} standard errors. {remedy}"
        )
        if max(INFLATION_IN_Z * in_errors, _BASELINE_HARM * from_baseline) >= GRAVE_BIAS:
            return [warn(message, ApproximationWarning)]
        return [f"Note: {message}."]


def _absorbed_odds(ends: FittedEnds, clustered: bool) -> tuple[Array, Array]:
    """The matrix r / (1 - r): the mean of the strata's own, weighted by their information.

    With it comes its like for the offset, which is inflated too, at the coefficients' expense.
    """
    strata = ends.strata
    information, absorbed = _information_by_row(ends, clustered)
    totals = _pooled(strata, information)
    share = np.maximum(_pooled(strata, absorbed) / totals, _share_in_tails(ends))
    share = np.minimum(share, _GREATEST_SHARE)
    excess = information * share / (1 - share)

    centred = less_group_means(ends.z, strata, information / totals)
    whole = cross_products(centred, information)
    odds = np.linalg.lstsq(whole, cross_products(centred, excess))[0]
    return odds, np.linalg.lstsq(whole, (excess * ends.offset) @ centred)[0]


def _information_by_row(ends: FittedEnds, clustered: bool) -> tuple[Array, Array]:
    """The information about each row's predictor, and the part that the baseline absorbs."""
    weights = ends.weights
    law: ErrorLaw = "extreme" if ends.law == "extreme" else "logistic"
    terms = Law(law).between(*ends.links * _STRETCH.get(ends.law, 1))
    own_low, own_high, edge = np.maximum(terms.curvature, 0)
    own = np.r_[own_low, own_high]
    by_end = own**2 / _pooled(ends.values.ravel(), np.tile(weights, 2) * (own + np.tile(edge, 2)))
    by_value = by_end.reshape(2, -1).sum(axis=0)

    whole = own_low + own_high
    by_level = whole**2 / _pooled(ends.strata, weights * whole)
    absorbed = weights * (_VALUE_WEIGHT * by_value + _LEVEL_WEIGHT[law] * by_level)
    if clustered or (weights % 1).any():
        absorbed *= weights  # The copies of a row are not independent.
    return weights * whole, absorbed


def _share_in_tails(ends: FittedEnds) -> Array:
    """By row: the least share that the baseline of its stratum absorbs."""
    _, rows = np.unique(ends.values[1], return_index=True)
    values = np.bincount(ends.strata[rows], minlength=ends.strata.max() + 1)[ends.strata]
    sizes = _pooled(ends.strata, ends.weights.clip(min=1))
    return _TAIL_WEIGHT[ends.law] * np.log(values.clip(min=1)) / sizes


def _pooled(groups: Array, values: Array) -> Array:
    """For each member, the total of its group, kept off 0."""
    return np.bincount(groups, values)[groups] + 1e-100
