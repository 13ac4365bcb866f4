"""Tests of independence under truncation: by restricted permutations, or Tsai's (1990)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary

from .._base.aliases import Alternative, Array
from .._base.warnings import ApproximationWarning, warn
from .._base.work import Work
from ..formula.terms._variables import Windowed
from ..inference._hypothesis import Hypothesis, HypothesisFit, HypothesisResults
from ..inference._model import Model
from ..inference.nulls._null import TOLERANCE, Null, PValue, choose, is_past_promise, least_bound
from ..order._diagnostics import Diagnostics, diagnose
from ..order._draws import Draws
from ..order._samplers import Source
from ..plotting import _tests as plots
from ..plotting._style import Axes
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
class TruncationFit(HypothesisFit):
    problem: TruncationProblem
    diagnostics: Diagnostics | None = None
    #: The statistic on each permutation that was not a dead end, and any weights.
    permuted: tuple[Array, Array | None] | None = None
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


class TruncatedTestResults(HypothesisResults[TruncationFit]):
    """The results of a test on truncated data.

    Attributes
    ----------
    statistic : float
        Tau over the comparable pairs, chi-squared, or the given statistic.
    pvalue, mcse : float
        The p-value and its error, from draws or from an approximation. It is never 0.
    pvalue_bound : float
        NaN if `pvalue` is within 10%. Otherwise the true p-value is below this, and with the
        default options `pvalue` is this bound.
    cv2 : float
        The squared coefficient of variation of the importance weights.
    diagnostics : Diagnostics or None
        The sampler that ran, and how far its draws can be trusted.
    nobs : int
        The number of rows used.
    """

    _figures = ("statistic", "pvalue", "mcse", "cv2")

    def __init__(self, model: Model[Any], fit: TruncationFit) -> None:
        super().__init__(model, fit)
        self.diagnostics = fit.diagnostics
        self.cv2 = 0.0 if fit.diagnostics is None else fit.diagnostics.cv2

    def summary(self) -> Summary:
        """The test and how it was computed."""
        fit = self._fit
        pvalue = PValue(fit.pvalue, fit.mcse, fit.pvalue_bound, fit.is_approximate)
        figures = {fit.label: fit.statistic, "p-value": pvalue.text()}
        return replace(fit, facts=fit.facts | figures).report()

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the data, each point in front of its window or its allowed values.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        problem, data = self._fit.problem, self._fit.data
        response = data.response
        assert isinstance(response, Windowed)
        if problem.sets is None:
            rows = problem.individuals
            spans = problem.x, response.lower[rows], response.upper[rows]
        else:
            individuals, codes = np.nonzero(problem.sets)
            allowed = np.c_[problem.x[individuals], np.unique(problem.y)[codes]]
            at, value = np.unique(allowed, axis=0).T
            spans = at, value, value
        names = data.design.factors[0].values.name, response.inner.name
        return plots.windows(problem.x, problem.y, spans, names, ax)

    def plot_null(self, *, ax: Axes | None = None) -> Axes:
        """Plot the permutation distribution of the statistic, and its observed value.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        fit = self._fit
        if fit.permuted is None:
            raise ValueError(
                "the asymptotic test drew no permutations; fit with null='permutation'"
            )
        label = f"{fit.label} under independence"
        return plots.histogram(*fit.permuted, label, ("observed", fit.statistic), ax)
