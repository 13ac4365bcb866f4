"""The problem of one survival curve for each group, and its solution."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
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
from ...likelihood._maximise import Solution, Stopping
from ...likelihood.steps._cells import Cells
from ...likelihood.steps._likelihood import step_hazards
from ...order._keys import Keys
from ..shared._imputation import random_weights
from ._curve import Curve, leaves_a_window_empty
from ._estimate import CurveMethod, estimate
from ._sample import Sample

#: With fewer clusters, or fewer effective units, a sandwich is too rough for normal limits. These
#: lie below the regressions' `ENOUGH_UNITS`, which accepts 93% coverage, since a curve's limits
#: cover about that well with fewer. At the median of 20, 15, 10 and 5 clusters of ten times, whose
#: normal scores had correlation 0.5, 95% limits covered in 93.7%, 94.0%, 92.5% and 87.4% of 2,000
#: data sets (standard error 0.6 points).
_FEW_CLUSTERS, _FEW_EFFECTIVE_UNITS = 15, 10
_ROUGH = "{} rests on {}, so its sandwich errors are rough; {} allows for that by Student's law"
_PROFILE = "conf_int(method='likelihood-ratio')"


@dataclass(frozen=True, eq=False)
class CurveProblem(Stored):
    data: ModelData
    keys: Keys
    #: None for a single curve.
    groups: Groups | None

    @classmethod
    def of(cls, data: ModelData) -> Self:
        assert isinstance(data.response, Timed)
        keys = data.response.keys()
        strata = data.specials["strata"].factors if "strata" in data.specials else []
        factors = [*data.design.factors, *strata]
        groups = Groups.of(factors) if factors else None
        if groups and len(groups.labels) > MAX_GROUPS:
            raise LimitError(
                f"{groups.name!r} has {len(groups.labels):,} levels, "
                f"past the limit of {MAX_GROUPS:,} groups; for a covariate use IntervalCensoredCox"
            )
        return cls(data, keys, groups)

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

    def rows(self) -> list[Any]:
        """What picks the rows of each curve."""
        return self.groups.rows() if self.groups else [slice(None)]

    def samples(self, start: float | None = None) -> list[Sample]:
        weights, units = self.data.row_weights(), self.units()
        labels = self.groups.labels if self.groups else ["all"]
        samples = []
        for label, rows in zip(labels, self.rows(), strict=True):
            own = self.keys.take(rows), weights[rows], None if units is None else units[rows]
            sample = Sample(label, self.subject(label), *own)
            samples.append(sample if start is None else sample.given_survival_to(start))
        return samples

    def support(self, columns: dict[str, list[Array]]) -> pd.DataFrame:
        """The table of support intervals, from each curve's part of each column."""
        table = pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()})
        if self.groups:
            name = "group" if self.groups.name in table else self.groups.name
            table[name] = pd.Index(self.groups.labels).repeat(list(map(len, columns["mass"])))
        return table

    def draw_times(self, rng: np.random.Generator) -> Array:
        """Each row's time within its interval, from its group's curve under random weights."""
        everyone = np.arange(len(self.data))
        weights = random_weights(self.data.row_weights(), self.units(), everyone, rng)
        times = np.empty(len(everyone))
        for rows in self.rows():
            cells = Cells.of(self.keys.take(rows))
            curve = estimate(cells, weights[rows], Work.fixed(progress=False))
            count = len(cells.first)
            hazards = step_hazards(curve.likelihood, curve.solution, np.zeros(count))
            times[rows] = hazards.draw(np.arange(count), rng)
        return times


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
    for sample in samples:
        curve = estimate(Cells.of(sample.keys), sample.weights, work, method, stopping)
        if flaw := _empty_risk_set(sample, curve):
            curve = replace(curve, flaw=flaw)
        notes += _remarks(curve, sample.subject, stopping.tolerance)
        if start is not None:
            notes += _start_remarks(curve, sample.subject, sample.start)
            curve = curve.after(sample.start)
        curves[sample.label] = curve
    if problem.clustered:
        notes += few_clusters(samples)
    return CurveFit(
        data=problem.data,
        notes=tuple(notes),
        problem=problem,
        curves=curves,
        tolerance=stopping.tolerance,
        start=start,
    )


def describe_worst(solutions: list[Solution], identified: bool, tolerance: float) -> str:
    """How the fit of the worst group ended."""
    if not identified:
        return "NOT identified"
    worst = max(solutions, key=lambda solution: solution.kkt_gap)
    if worst.kkt_gap <= tolerance and not any(solution.iterations for solution in solutions):
        return f"exact, Kuhn-Tucker gap {worst.kkt_gap:.1e}"
    return worst.describe(tolerance)


def _empty_risk_set(sample: Sample, curve: Curve) -> str:
    """The flaw of a curve under one-sided truncation, if at some time nobody is at risk."""
    stretches = sample.empty_stretches()
    if not stretches:
        return ""
    ranges = [f"from {a:g} to {b:g}" if a < b else f"beside {a:g}" for a, b in stretches[:3]]
    more = f", and in {len(stretches) - 3:,} more ranges" if len(stretches) > 3 else ""
    opening = f"does not exist or is not unique: nobody is at risk {' or '.join(ranges)}{more}."
    if leaves_a_window_empty(curve.likelihood.cells, curve.solution.baseline):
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


def few_clusters(samples: list[Sample], remedy: str = _PROFILE) -> list[str]:
    """Warns of the curve that has the fewest, if they are too few, and refuses a single one."""
    sample = min(samples, key=lambda sample: sample.unit_count)
    if sample.unit_count == 1:
        raise ValueError(
            f"cluster() gives {sample.subject} a single cluster, and sandwich errors need several; "
            "remove cluster(), or merge the groups"
        )
    if sample.unit_count >= _FEW_CLUSTERS:
        return []
    message = _ROUGH.format(sample.subject, f"only {sample.unit_count} clusters", remedy)
    return [warn(message, ApproximationWarning)]


def unequal_units(samples: list[Sample], clustered: bool) -> list[str]:
    """Why normal limits are doubtful, for the first curve that a few units dominate."""
    units = "clusters" if clustered else "weighted rows"
    for sample in samples:
        if sample.units is None or (clustered and sample.unit_count < _FEW_CLUSTERS):
            continue  # There is no sandwich, or the fit has warned of it.
        if sample.effective_units < _FEW_EFFECTIVE_UNITS:
            worth = f"{units} worth {sample.effective_units:.1f} equal ones"
            return [_ROUGH.format(sample.subject, worth, _PROFILE)]
    return []
