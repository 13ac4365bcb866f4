"""Tests of independence under truncation: by restricted permutations, or Tsai's (1990)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.aliases import Alternative, Array
from .._base.warnings import ApproximationWarning, warn
from .._base.work import Work
from ..inference._alternatives import Hypothesis
from ..inference._results import Fit
from ..inference.nulls._null import TOLERANCE, Null, PValue, choose, is_past_promise, least_bound
from ..order._diagnostics import Diagnostics, diagnose
from ..order._draws import Draws
from ..order._samplers import Source
from ._measure import Measure
from ._problem import TruncationProblem
from ._tails import alive, drawn_null, tilted_null, tsai_null

#: Unasked, a tail may take up to this many further draws, and this many draws times rows squared.
_MOST_DRAWS = 100_000
_BUDGET = 4e10
#: Tsai's test warns past this error of the log p-value, three of which make a factor of e, if the
#: truth may then lie on the other side of one of the customary levels.
_POOR_ERROR = 10 * TOLERANCE
_LEVELS = (0.01, 0.05)
_TABLE_TITLE = "Chi-squared permutation test of quasi-independence"


@dataclass(frozen=True, eq=False, kw_only=True)
class TruncationFit(Fit):
    problem: TruncationProblem
    label: str
    statistic: float
    pvalue: float
    mcse: float
    facts: dict[str, Any]
    diagnostics: Diagnostics | None = None
    #: The statistic on each permutation that was not a dead end, and any weights.
    permuted: tuple[Array, Array | None] | None = None
    #: What the p-value is below, if it may be out by over 10%.
    pvalue_bound: float = np.nan
    is_approximate: bool = False
    title: str = "Test of independence under truncation"


def _fit(
    measure: Measure, hypothesis: Hypothesis, found: PValue, facts: dict[str, Any], notes: list[str]
) -> TruncationFit:
    return TruncationFit(
        data=measure.problem.data,
        notes=(*measure.notes, *notes),
        problem=measure.problem,
        label=measure.label,
        statistic=measure.value,
        pvalue=found.value,
        mcse=found.error,
        pvalue_bound=found.bound,
        is_approximate=found.is_approximate,
        facts={"Alternative": hypothesis.words} | measure.facts | facts,
        title=_TABLE_TITLE if measure.label == "chi-squared" else TruncationFit.title,
    )


def tsai_test(tau: Measure, hypothesis: Hypothesis) -> TruncationFit:
    _, balance, _, variance = tau.observed
    null = tsai_null(tau)
    found = null.judge(tau.value, hypothesis.tail)
    notes = []
    is_poor = null.relative_error(null.tail(tau.value)) > _POOR_ERROR
    if is_poor and any(found.value <= level < found.bound for level in _LEVELS):
        message = (
            "too few rows carry the information for the normal law, so the p-value may be much "
            "too small; use null='permutation'"
        )
        notes.append(warn(message, ApproximationWarning))
    z = tau.sign * balance / np.sqrt(variance or np.inf)
    return _fit(tau, hypothesis, found, {"Null": "asymptotic, normal (Tsai 1990)", "z": z}, notes)


def permutation_test(
    measure: Measure, source: Source, drawn: Draws, hypothesis: Hypothesis, refine: bool, work: Work
) -> TruncationFit:
    """With `refine`, further laws are tried if the draws do not give the p-value within 10%."""
    diagnosis = diagnose(drawn, drawn.values)
    null = drawn_null(drawn.values, drawn.layout, measure.value)
    is_rough = not np.isnan(null.judge(measure.value, hypothesis.tail).bound)
    if refine and is_rough and diagnosis.diagnostics.converged:
        null = _refined(measure, source, drawn, null, work)
    found = null.judge(measure.value, hypothesis.tail)

    notes = list(diagnosis.notes)
    if found.text().startswith("<") and not is_past_promise(found.bound / 2):
        remedy = "take more draws"
        if not refine and measure.label != "statistic":
            remedy += ", or leave out draws= and sampler="
        reason = "Too few draws were as extreme as the data"
        notes.append(f"{reason}, so the p-value is an upper bound. To refine it, {remedy}.")
    facts = diagnosis.facts | {"Null": null.description}
    fit = _fit(measure, hypothesis, found, facts, notes)
    permuted = alive(drawn.values, drawn.layout)
    return replace(fit, diagnostics=diagnosis.diagnostics, permuted=permuted)


def _refined(measure: Measure, source: Source, drawn: Draws, plain: Null, work: Work) -> Null:
    """For tau the normal law or tilted draws, then more plain ones: the first within 10%."""
    problem = measure.problem
    observed = measure.value
    is_tau = measure.label == "tau"
    side: Alternative = "two-sided" if is_tau else "greater"
    n = len(problem.codes)
    most = int(min(_MOST_DRAWS, _BUDGET / n**2))

    def ladder(tried: list[Null]) -> Iterator[Null | None]:
        yield plain
        if is_tau:
            if problem.side is not None:
                yield tsai_null(measure)
            if is_past_promise(least_bound(tried, observed)):
                return
            values, _ = alive(drawn.values, drawn.layout)
            yield tilted_null(measure, values, most, work)

        # Under one-sided truncation a plain draw costs only n log n.
        affordable = most if problem.side is None else min(_MOST_DRAWS, 2e8 / n)
        excess = (plain.relative_error(plain.tail(observed, side)) / TOLERANCE) ** 2
        needed = 1.3 * excess * len(drawn.values)
        if needed <= affordable:
            more = measure.draw(source, int(needed), work)
            yield drawn_null(more.values, more.layout, observed)

    return choose(ladder, observed, side)
