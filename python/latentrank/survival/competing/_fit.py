"""The problem of the cumulative incidence of each cause in each group, and its solution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.labels import categories, check_labels, check_numbered_labels
from ..._base.rows import listing, refuse_rows
from ..._base.storage import Stored
from ..._base.warnings import DataWarning, warn
from ..._base.work import Work
from ..._core import LimitError
from ...formula._data import ModelData
from ...inference._results import Fit
from ...likelihood._maximise import Stopping
from ...likelihood.steps._cells import coverage
from ..boxes._boxes import X_HIGH, Y_LOW, BoxSample, refuse_infinite, sums_inside
from ..boxes._mixture import fit_mixture, mixture_remarks
from ..curves._fit import CurveProblem, few_clusters
from ..curves._sample import Sample
from ._aalen_johansen import AalenJohansen
from ._curves import IncidenceCurves

MAX_CAUSES = 100
_SPELLING = (
    "write 'Interval(left, right) ~ 1' with cause='column', or for R's Surv(time, status) with 0 "
    "for censored, 'Surv(time, status != 0) ~ 1' with cause='status'"
)
#: A region's cause is a guess if events of unknown cause outweigh the known ones in it so many
#: times more than is usual. The fit warns if this share of the events lie in such regions.
#: A quarter of the known events doubles the error of a cause's share, and 0.03 is the standard
#: error of an incidence of a half among 300 rows.
_THIN_SUPPORT, _MANY_GUESSES = 4, 0.03


@dataclass(frozen=True, eq=False)
class Causes(Stored):
    name: str
    labels: list[Any]
    #: By row: the place of its cause among the labels, or -1 if it is unknown or there is no event.
    codes: Array
    #: The label that right-censored rows carry, in a list of one, if they carry any.
    no_event: list[Any]

    @classmethod
    def of(cls, column: pd.Series, has_event: Array) -> Self:
        name = str(column.name)
        labels, codes = _labelled(column)
        is_cause = np.isin(np.arange(len(labels)), codes[has_event])
        causes = [label for label, seen in zip(labels, is_cause, strict=True) if seen]
        no_event = [label for label, seen in zip(labels, is_cause, strict=True) if not seen]

        labelled = ~has_event & (codes >= 0)
        remedy = (
            "a row with no event has no cause, so leave it missing there or use one code such as "
            f"0, and count an event of any cause as an event: {_SPELLING}"
        )
        misplaced = labelled & np.r_[is_cause, False][codes]
        refuse_rows(column.index, misplaced, f"{name!r} gives right-censored rows a cause", remedy)
        # Surv() reads a column of 1s and 2s as censored and dead, where two causes may be meant.
        if len(no_event) > 1 or (no_event == [1] and causes == [2]):
            problem = f"{name!r} gives right-censored rows the codes {listing(no_event)}"
            refuse_rows(column.index, labelled, problem, remedy)
        if not causes:
            raise ValueError(
                f"no event has a known cause in {name!r}; use NPMLE for the time alone"
            )
        if len(causes) > MAX_CAUSES:
            raise LimitError(
                f"{name!r} has {len(causes):,} causes, past the limit of {MAX_CAUSES}; "
                "merge the rare ones"
            )
        place = np.where(is_cause, np.cumsum(is_cause) - 1, -1)
        return cls(name, causes, np.r_[place, -1][codes], no_event)


def _labelled(column: pd.Series) -> tuple[list[Any], Array]:
    """The labels that occur, in an order and a form that rows and dtype do not change."""
    found = categories(column)
    if found.categories.inferred_type.startswith("mixed") and column.dtype == object:
        found = found.reorder_categories(sorted(found.categories, key=str))
    labels = found.categories.tolist()
    check_labels(str(column.name), labels)
    if found.categories.dtype.kind == "f":
        check_numbered_labels(str(column.name), np.sort(labels))
        if all(label.is_integer() for label in labels):  # Missing values make floats of integers.
            labels = [int(label) for label in labels]
    return labels, found.codes.astype(int)


@dataclass(frozen=True, eq=False)
class CauseSample:
    """The rows of one group."""

    times: Sample
    #: By row: its cause, or -1.
    codes: Array
    causes: int

    @property
    def unknown(self) -> Array:
        """By row: whether it has an event that may be of any of several causes."""
        return (self.codes < 0) & ~self.times.keys.is_open

    @property
    def has_closed_form(self) -> bool:
        return self.times.right_censored and not self.unknown.any()

    @cached_property
    def closed_form(self) -> AalenJohansen:
        return AalenJohansen(self.times, self.codes, self.causes)

    @cached_property
    def boxes(self) -> BoxSample:
        """With the causes along the second axis. A row without a known cause spans them all."""
        keys = self.times.keys
        last = np.where(self.codes < 0, self.causes - 1, self.codes)
        boxes = np.c_[keys.low, keys.high, self.codes.clip(min=0), last]
        return BoxSample.of(boxes, self.times.weights)


@dataclass(frozen=True, eq=False)
class IncidenceProblem(Stored):
    #: The times and the groups, without the causes.
    curves: CurveProblem
    causes: Causes

    @classmethod
    def of(cls, data: ModelData) -> Self:
        if data.cause is None:
            raise ValueError(f"CumulativeIncidence needs cause=; {_SPELLING}")
        if any(factor.name == data.cause.name for factor in data.design.factors):
            raise ValueError(
                f"{data.cause.name!r} is the cause, so it cannot also make the groups; write '~ 1'"
            )
        curves = CurveProblem.of(data)
        refuse_infinite(data.response, curves.keys)
        problem = cls(curves, Causes.of(data.cause, ~curves.keys.is_open))
        if problem.needs_closed_form:
            _refuse_without_closed_form(problem)
        return problem

    @property
    def needs_closed_form(self) -> bool:
        """Whether it has delayed entry or clusters, which only the closed form honours."""
        return self.curves.keys.window is not None or self.curves.clustered

    def samples(self) -> list[CauseSample]:
        codes, count = self.causes.codes, len(self.causes.labels)
        groups = zip(self.curves.samples(), self.curves.rows(), strict=True)
        return [CauseSample(times, codes[rows], count) for times, rows in groups]


def _refuse_without_closed_form(problem: IncidenceProblem) -> None:
    curves, keys = problem.curves, problem.curves.keys
    index = curves.data.response.index
    if keys.window is not None:
        limited = np.isfinite(keys.right(keys.window[1]))
        refusal = "CumulativeIncidence cannot honour the upper limit of truncation"
        refuse_rows(index, limited, refusal, "use NPMLE for the time alone")
    term = "cluster()" if curves.clustered else "delayed entry"
    remedy = f"CumulativeIncidence honours {term} only for right-censored times with known causes"
    refuse_rows(index, ~keys.is_open & ~keys.is_exact, "the time is an interval", remedy)
    unknown = ~keys.is_open & (problem.causes.codes < 0)
    refuse_rows(index, unknown, f"{problem.causes.name!r} is missing for an event", remedy)


@dataclass(frozen=True, eq=False, kw_only=True)
class IncidenceFit(Fit):
    problem: IncidenceProblem
    #: By the label of the group.
    curves: dict[Any, IncidenceCurves]
    tolerance: float
    #: False if under delayed entry there is a time at which nobody is at risk.
    identified: bool


def fit_incidence(problem: IncidenceProblem, stopping: Stopping, work: Work) -> IncidenceFit:
    curves, flaws, notes = {}, [], []
    samples = problem.samples()
    if problem.curves.clustered:
        notes += few_clusters([sample.times for sample in samples], "conf_int()")
    notes += _zero_as_a_cause(problem)
    for sample in samples:
        label, subject = sample.times.label, sample.times.subject
        if sample.has_closed_form:
            mixture = sample.closed_form.mixture()
        else:
            # With every cause known, each mass follows from its own rows and the masses before it.
            is_known = not sample.unknown.any()
            mixture = fit_mixture(sample.boxes, stopping, work, surely_unique=is_known)
        curves[label] = IncidenceCurves(problem.curves.keys, mixture, sample.causes)
        flaws += _empty_risk_set(sample.times)
        remedy = "incidence_bounds() and conf_int()"
        notes += mixture_remarks(mixture, subject, sample.times.size, stopping.tolerance, remedy)
        notes += _guessed_causes(sample, curves[label], subject)
        if share := curves[label].unassigned(np.array([np.inf]))[0]:
            notes.append(f"In {subject}, {share:.2g} of the mass has events that no cause claims.")
    return IncidenceFit(
        data=problem.curves.data,
        notes=(*flaws, *notes),
        problem=problem,
        curves=curves,
        tolerance=stopping.tolerance,
        identified=not flaws,
    )


def _guessed_causes(sample: CauseSample, curves: IncidenceCurves, subject: str) -> list[str]:
    """Warns if a few wide intervals of known cause decide that of many precisely timed events."""
    if not sample.unknown.any():
        return []
    unknown, known = _claims(sample, curves)
    usual_odds = max(unknown.sum() / max(known.sum(), 1e-300), 1)
    is_guess = (curves.cause_codes >= 0) & (unknown > _THIN_SUPPORT * usual_odds * known)
    guessed = unknown[is_guess].sum()
    if guessed <= _MANY_GUESSES * (unknown.sum() + known.sum()):
        return []
    message = (
        f"in {subject}, {guessed / sample.times.weights.sum():.2g} of the mass has events of "
        "unknown cause that only a few wide intervals of known cause overlap. Those few decide "
        "their cause, so an incidence may be out by that much, which conf_int() allows for and "
        "incidence_bounds() does not; widen the precise times to intervals on a grid, so that all "
        "the known causes share those events"
    )
    return [warn(message, DataWarning)]


def _claims(sample: CauseSample, curves: IncidenceCurves) -> tuple[Array, Array]:
    """By region: the weight that it gets from events of unknown cause, and from those of known."""
    rows, regions, mass = sample.boxes, curves.mixture.regions, curves.mixture.mass
    at, cause = regions[:, X_HIGH], regions[:, Y_LOW]
    pulls = rows.weights / sums_inside(rows.boxes, at, cause, mass).clip(min=1e-300)
    low, high, first, last = rows.boxes.T
    top = curves.keys.top

    def claimed(chosen: Array) -> Array:
        events = chosen & (high < top)
        return mass * coverage(low[events], high[events], top + 1, pulls[events])[at]

    known = np.zeros(len(mass))
    for own in range(sample.causes):
        known += (cause == own) * claimed((first == own) & (last == own))
    return claimed(first != last), known


def _zero_as_a_cause(problem: IncidenceProblem) -> list[str]:
    """Times given without Surv() are all events, though R's status 0 means that there was none."""
    causes = problem.causes
    if "0" not in map(str, causes.labels) or not problem.curves.keys.is_exact.all():
        return []
    message = (
        f"no time is censored, and 0 in {causes.name!r} is taken as a cause; if it means censored, "
        "write Surv(time, status != 0) for the times, and otherwise give that cause another label"
    )
    return [warn(message, DataWarning)]


def _empty_risk_set(sample: Sample) -> list[str]:
    stretches = sample.empty_stretches()
    if not stretches:
        return []
    start, end = stretches[-1]
    where = f"from {start:g} to {end:g}" if start < end else f"beside {end:g}"
    message = (
        f"{sample.subject} does not exist or is not unique: nobody is at risk {where}, so the data "
        "cannot join the times before and after; for those who live so long, keep the rows that "
        f"leave after {end:.12g} and raise earlier entries to that time"
    )
    return [warn(message, DataWarning)]
