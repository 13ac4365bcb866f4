"""The problem of one survival curve for each group, and its solution."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ..._base.aliases import Array
from ..._base.storage import Stored
from ..._base.warnings import ApproximationWarning, DataWarning, warn
from ..._base.work import Work
from ..._core import LimitError
from ...formula._data import ModelData
from ...formula._groups import Groups
from ...formula._predictor import MAX_GROUPS
from ...formula.terms._variables import Timed
from ...inference._results import Fit
from ...likelihood._solver import Stopping
from ...likelihood.steps._cells import Cells
from ...order._keys import Keys
from ._curve import Curve, least_window
from ._estimate import CurveMethod, estimate
from ._sample import Sample

#: With fewer clusters, or fewer effective units, a sandwich is too rough for normal limits.
FEW_CLUSTERS = 15
_FEW_EFFECTIVE_UNITS = 10


@dataclass(frozen=True, eq=False)
class CurveProblem(Stored):
    data: ModelData
    keys: Keys
    #: None for a single curve.
    groups: Groups | None

    @classmethod
    def of(cls, data: ModelData) -> CurveProblem:
        assert isinstance(data.response, Timed)
        keys = data.response.keys()
        designs = [data.design]
        if "strata" in data.specials:
            designs.append(data.specials["strata"])
        factors = [factor for design in designs for factor in design.factors]
        groups = Groups.of(factors) if factors else None
        if groups and len(groups.labels) > MAX_GROUPS:
            raise LimitError(
                f"{groups.name!r} has {len(groups.labels):,} levels, "
                f"past the limit of {MAX_GROUPS:,} groups; for a covariate use IntervalCensoredCox"
            )
        return cls(data, keys, groups)

    @property
    def labels(self) -> list[Any]:
        return self.groups.labels if self.groups else ["all"]

    @property
    def clustered(self) -> bool:
        return "cluster" in self.data.specials

    def units(self) -> Array | None:
        """By row: its independent unit, if errors are a sandwich."""
        if self.clustered:
            return Groups.of(self.data.specials["cluster"].factors).codes
        return np.arange(len(self.data)) if self.data.has_sampling_weights else None

    def subject(self, label: Any) -> str:
        """A curve's name in a message."""
        return f"the estimate for {label!r}" if self.groups else "the estimate"

    def samples(self, start: float | None) -> dict[Any, Sample]:
        """The rows of each curve, by the label of its group."""
        weights = self.data.row_weights()
        units = self.units()
        parts: list[Any] = self.groups.rows() if self.groups else [slice(None)]
        samples = {}
        for label, rows in zip(self.labels, parts, strict=True):
            own_units = None if units is None else units[rows]
            sample = Sample(self.keys.take(rows), weights[rows], own_units)
            if start is not None:
                sample = sample.given_survival_to(start, self.subject(label))
            samples[label] = sample
        return samples


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveFit(Fit):
    problem: CurveProblem
    #: By the label of the group.
    curves: dict[Any, Curve]
    tolerance: float
    #: The curves are given survival beyond this time.
    start: float | None = None


def fit_curves(
    problem: CurveProblem, method: CurveMethod, stopping: Stopping, start: float | None, work: Work
) -> CurveFit:
    curves, notes = {}, []
    samples = problem.samples(start)
    for label, sample in samples.items():
        curve = estimate(Cells.of(sample.keys), sample.weights, work, method, stopping)
        subject = problem.subject(label)
        if flaw := _empty_risk_set(sample, curve):
            curve = replace(curve, flaw=flaw)
        notes += _remarks(curve, subject, stopping.tolerance)
        if start is not None:
            notes += _start_remarks(curve, subject, sample.start)
            curve = curve.after(sample.start)
        curves[label] = curve
    if problem.clustered:
        notes += _cluster_remarks(problem, samples)
    return CurveFit(
        data=problem.data,
        notes=tuple(notes),
        problem=problem,
        curves=curves,
        tolerance=stopping.tolerance,
        start=start,
    )


def _empty_risk_set(sample: Sample, curve: Curve) -> str:
    """The flaw of a curve under one-sided truncation, if at some time nobody is at risk."""
    stretches = sample.empty_stretches()
    if not stretches:
        return ""
    ranges = [f"from {a:g} to {b:g}" if a < b else f"beside {a:g}" for a, b in stretches[:3]]
    more = f", and in {len(stretches) - 3:,} more ranges" if len(stretches) > 3 else ""
    opening = f"does not exist or is not unique: nobody is at risk {' or '.join(ranges)}{more}."
    if least_window(curve.likelihood.cells, curve.solution.baseline) < 1e-6:
        side = "beyond" if sample.open_above else "before"
        result = f"The curve leaves no mass for the rows {side}"
    else:
        result = "The curve takes that time to have no events, which the data cannot show"
    start = stretches[-1][1]
    return f"{opening} {result}; fit(start={start:.12g}) gives the curve of those who live so long"


def _remarks(curve: Curve, subject: str, tolerance: float) -> list[str]:
    if curve.flaw:
        return [warn(f"{subject} {curve.flaw}", DataWarning)]
    if curve.solution.kkt_gap > tolerance:
        state = curve.solution.describe(tolerance)
        return [
            warn(f"{subject} is {state}; raise maxiter or use method='auto'", ConvergenceWarning)
        ]
    notes = []
    if len(curve.mass) == 1:
        cause = "there are no events" if np.isinf(curve.steps.right[0]) else "all rows overlap"
        notes.append(f"All the mass of {subject} lies in one interval, since {cause}.")
    if curve.maxima:
        notes.append(_local_maximum(curve, subject))
    return notes


def _local_maximum(curve: Curve, subject: str) -> str:
    opening = (
        "With censored values inside two-sided windows the likelihood may have several maxima, so "
        f"{subject} is only known to be a local maximum."
    )
    if len(curve.maxima) == 1:
        return f"{opening} It comes from one start; method='auto' tries several."
    reached = np.isclose(curve.maxima, curve.solution.llf, rtol=1e-7, atol=1e-6).sum()
    return (
        f"{opening} It is the best from {len(curve.maxima)} starts, {reached} of which reached it."
    )


def _start_remarks(curve: Curve, subject: str, start: float) -> list[str]:
    (ended,), (begun,) = curve.steps.levels(np.array([start]))
    if curve.survival[ended] <= 0:
        raise ValueError(
            f"{subject} falls to 0 by start={start:g}, and intervals that hold the start tie it to "
            "those earlier times; choose a later start"
        )
    if ended == begun:
        return []
    left, right = curve.steps.start[ended], curve.steps.right[ended]
    message = (
        f"start={start:g} lies inside a support interval of {subject}, from {left:g} to {right:g}. "
        "All its mass is taken to follow the start, so later survival may be too low; the "
        f"confidence limits allow for that, and fit(start={right:.12g}) avoids it"
    )
    return [warn(message, DataWarning)]


def _cluster_remarks(problem: CurveProblem, samples: dict[Any, Sample]) -> list[str]:
    label = min(samples, key=lambda label: samples[label].unit_count)
    count, subject = samples[label].unit_count, problem.subject(label)
    if count == 1:
        raise ValueError(
            f"cluster() gives {subject} a single cluster, and sandwich errors need several; "
            "remove cluster(), or merge the groups"
        )
    if count >= FEW_CLUSTERS:
        return []
    return [warn(_rough_sandwich(subject, f"only {count} clusters"), ApproximationWarning)]


def unequal_units(problem: CurveProblem, label: Any, sample: Sample) -> str:
    """Why normal limits are doubtful, if a few units outweigh the rest. The fit has not said so."""
    if sample.units is None or sample.effective_units >= _FEW_EFFECTIVE_UNITS:
        return ""
    if problem.clustered and sample.unit_count < FEW_CLUSTERS:
        return ""
    units = "clusters" if problem.clustered else "weighted rows"
    worth = f"{units} worth {sample.effective_units:.1f} equal ones"
    return _rough_sandwich(problem.subject(label), worth)


def _rough_sandwich(subject: str, units: str) -> str:
    return (
        f"{subject} rests on {units}, so its sandwich errors are rough; "
        "conf_int(method='likelihood-ratio') allows for that by Student's law"
    )
