"""Tests of independence under truncation: by restricted permutations, or Tsai's (1990)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.aliases import Array
from .._base.warnings import ApproximationWarning, warn
from .._base.work import Work
from ..inference._alternatives import Hypothesis
from ..inference._results import Fit
from ..inference.nulls._choice import choose, is_past_promise, least_bound
from ..inference.nulls._null import TOLERANCE, Null, normal
from ..order._diagnostics import Diagnostics, diagnose
from ._measure import Measure
from ._problem import TruncationProblem
from ._sampling import Permuted
from ._table import QuasiTable
from ._tails import drawn_null, risk_set_shape, tilted_null

#: Unasked, a tail may take up to this many further draws, and this many draws times rows squared.
_MOST_DRAWS = 100_000
_BUDGET = 4e10
_LEVELS = (0.01, 0.05)


@dataclass(frozen=True, eq=False, kw_only=True)
class TruncationFit(Fit):
    problem: TruncationProblem
    label: str
    statistic: float
    pvalue: float
    mcse: float
    facts: dict[str, Any]
    diagnostics: Diagnostics | None
    #: The statistic on each permutation that was not a dead end, and any weights.
    permuted: tuple[Array, Array | None] | None
    #: What the p-value is below, if it may be out by over 10%.
    pvalue_bound: float = np.nan
    is_approximate: bool = False
    title: str = "Test of independence under truncation"


def opening_facts(tau: Measure, hypothesis: Hypothesis) -> dict[str, Any]:
    pairs = int(tau.observed()[2])
    if pairs == 0:
        raise ValueError(
            "no two rows lie in each other's windows, so there are no comparable pairs to test"
        )
    return {"Alternative": hypothesis.words, "Comparable pairs": pairs}


def _tsai_null(problem: TruncationProblem, tau: Measure) -> Null:
    _, _, pairs, variance = tau.observed()
    # Tsai's variance is 0 if x is constant in every risk set, and so is every permuted tau.
    shape = risk_set_shape(problem, variance) if variance > 0 else None
    return normal(0.0, variance / pairs**2, shape)


def tsai_test(
    problem: TruncationProblem, tau: Measure, hypothesis: Hypothesis, facts: dict[str, Any]
) -> TruncationFit:
    _, balance, _, variance = tau.observed()
    null = _tsai_null(problem, tau)
    found = null.judge(tau.value(), hypothesis.tail)
    notes = []
    is_poor = null.relative_error(null.tail(tau.value())) > 10 * TOLERANCE
    if is_poor and any(found.value <= level < found.bound for level in _LEVELS):
        message = (
            "too few rows carry the information for the normal law, so the p-value may be much "
            "too small; use null='permutation'"
        )
        notes.append(warn(message, ApproximationWarning))
    z = tau.sign * balance / np.sqrt(variance or np.inf)
    return TruncationFit(
        data=problem.data,
        notes=tuple(notes),
        problem=problem,
        label=tau.label,
        statistic=tau.value(),
        pvalue=found.value,
        mcse=found.error,
        pvalue_bound=found.bound,
        is_approximate=found.is_approximate,
        facts=facts | {"Null": "asymptotic, normal (Tsai 1990)", "z": z},
        diagnostics=None,
        permuted=None,
    )


def permutation_test(
    permuted: Permuted, hypothesis: Hypothesis, facts: dict[str, Any], refine: bool, work: Work
) -> TruncationFit:
    """With `refine`, further laws are tried if the draws do not give the p-value within 10%."""
    problem, measure = permuted.problem, permuted.measure
    observed = measure.value()
    layout = permuted.drawn.layout
    diagnosis = diagnose(permuted.drawn, permuted.values)
    null = drawn_null(permuted.values, layout, observed)
    is_rough = not np.isnan(null.judge(observed, hypothesis.tail).bound)
    if refine and is_rough and diagnosis.diagnostics.converged:
        null = _refined(permuted, null, work)
    found = null.judge(observed, hypothesis.tail)

    notes = list(diagnosis.notes)
    if found.text().startswith("<") and not is_past_promise(found.bound / 2):
        remedy = "take more draws"
        if not refine and measure.label != "statistic":
            remedy += ", or leave out draws= and sampler="
        reason = "Too few draws were as extreme as the data"
        notes.append(f"{reason}, so the p-value is an upper bound. To refine it, {remedy}.")
    alive = layout.shares(len(permuted.values)) > 0
    return TruncationFit(
        data=problem.data,
        notes=tuple(notes),
        problem=problem,
        label=measure.label,
        statistic=observed,
        pvalue=found.value,
        mcse=found.error,
        pvalue_bound=found.bound,
        is_approximate=found.is_approximate,
        facts=facts | diagnosis.facts | {"Null": null.description},
        diagnostics=diagnosis.diagnostics,
        permuted=(
            permuted.values[alive],
            None if layout.weights is None else layout.weights[alive],
        ),
    )


def chi_squared_test(
    table: QuasiTable, permuted: Permuted, refine: bool, work: Work
) -> TruncationFit:
    hypothesis = Hypothesis("any departure from quasi-independence", "greater")
    facts = {"Alternative": hypothesis.words} | table.facts()
    fit = permutation_test(permuted, hypothesis, facts, refine, work)
    title = "Chi-squared permutation test of quasi-independence"
    return replace(fit, title=title, notes=table.cautions() + fit.notes)


def _refined(permuted: Permuted, plain: Null, work: Work) -> Null:
    """For tau the normal law or tilted draws, then more plain ones: the first within 10%."""
    problem, measure = permuted.problem, permuted.measure
    observed = measure.value()
    is_tau = measure.label == "tau"
    upper_tail = not is_tau
    n = len(problem.codes)
    most = int(min(_MOST_DRAWS, _BUDGET / n**2))

    def ladder(tried: list[Null]) -> Iterator[Null | None]:
        yield plain
        if is_tau:
            if problem.side is not None:
                yield _tsai_null(problem, measure)
            if is_past_promise(least_bound(tried, observed, False)):
                return
            alive = permuted.drawn.layout.shares(len(permuted.values)) > 0
            yield tilted_null(problem, measure, permuted.values[alive], most, work)

        # Under one-sided truncation a plain draw costs only n log n.
        affordable = most if problem.side is None else min(_MOST_DRAWS, 2e8 / n)
        excess = (plain.relative_error(plain.tail(observed, upper_tail)) / TOLERANCE) ** 2
        needed = 1.3 * excess * len(permuted.values)
        if needed <= affordable:
            more = permuted.again(int(needed), work)
            yield drawn_null(more.values, more.drawn.layout, observed)

    return choose(ladder, observed, upper_tail=upper_tail)
