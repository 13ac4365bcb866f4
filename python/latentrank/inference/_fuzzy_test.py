"""A fuzzy test: from latent statistics and their null to a fit, and its results."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.tools.sm_exceptions import ModelWarning

from .._base.aliases import Alternative, Array, PValuePlot
from .._base.options import fraction
from .._base.summary import Report, number, pvalue_text, with_error
from .._base.work import Work
from ..formula._data import ModelData
from ..order._diagnostics import Diagnostics, diagnose
from ..order._draws import Draws, Layout
from ..plotting import _tests as plots
from ..plotting._style import Axes
from ._fuzzy_interval import FuzzyConfidenceInterval
from ._hypothesis import Hypothesis, HypothesisFit, HypothesisResults
from ._model import Model
from ._pvalue import LEVELS, QUARTILES, USUAL_LEVEL, FuzzyPValue, latent_pvalue
from .nulls._null import Null, PValue, bound_text

#: The most rows of a partly ordered response for which a summary draws orderings.
MAX_SUMMARY_ROWS = 5_000
#: The share of rejections from which a fuzzy test reads as firm evidence.
_FIRM = 0.95


@dataclass(frozen=True)
class Crisp:
    """A conventional test of a statistic of the averaged scores."""

    statistic: float
    law: Null
    tail: Alternative
    #: The statistic's own Monte Carlo error.
    error: float = 0.0

    @property
    def null(self) -> str:
        """In words."""
        return self.law.description

    @cached_property
    def pvalue(self) -> PValue:
        """With its error from the null and the statistic together."""
        judge = partial(self.law.judge, alternative=self.tail)
        value, error, bound, is_approximate = judge(self.statistic)
        if not self.error:
            return PValue(value, error, bound, is_approximate)
        moves = self.error * np.array([-1, 1])
        from_statistic = max(abs(judge(t).value - value) for t in self.statistic + moves)
        from_null = np.nan_to_num(error)
        error = float(np.hypot(from_null, from_statistic)) or error
        if not np.isnan(bound):
            bound = float(np.nanmax([bound, *(judge(t).bound for t in self.statistic + 3 * moves)]))
            value = bound if self.law.gives_bounds else value
        return PValue(value, error, bound, is_approximate and from_null > from_statistic)

    def randomised(self) -> FuzzyPValue:
        """The fuzzy p-value of the statistic, taken as fully observed."""
        return latent_pvalue(np.array([self.statistic]), self.law, self.tail, Layout(complete=True))


@dataclass(frozen=True)
class Display:
    """How a test is shown. The statistic is shown less `centre`, over `scale`."""

    title: str
    label: str
    centre: float = 0.0
    scale: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class FuzzyTestFit(HypothesisFit):
    #: The latent statistic as it is shown, one a draw, with any weights. Their mean is `statistic`.
    statistics: Array
    weights: Array | None
    fuzzy_pvalue: FuzzyPValue
    #: The randomised form of the crisp test, if there is one.
    randomised: FuzzyPValue | None
    diagnostics: Diagnostics
    #: What each quartile is below; NaN for one that is within 10%.
    quartile_bounds: tuple[float, ...] = (np.nan,) * len(QUARTILES)

    def pvalue_table(self) -> pd.DataFrame:
        """The table of a fuzzy p-value in summaries."""
        pvalue = self.fuzzy_pvalue
        rows: dict[str, tuple[float | str, float]] = {}
        for (name, share), bound in zip(QUARTILES.items(), self.quartile_bounds, strict=True):
            quartile = max(float(pvalue.ppf(share)), 1e-300)
            rows[name] = bound_text(bound) if bound < 1 else quartile, np.nan
        for level in LEVELS:
            rows[f"P(p <= {level:.2f})"] = pvalue.cdf(level), pvalue.mcse(level)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "Monte Carlo error"])

    def pvalue_reading(self) -> str:
        """How to read that table."""
        return (
            f"The test rejects at the 5% level in {self.fuzzy_pvalue.cdf(USUAL_LEVEL):.1%} "
            "of the complete orderings that fit the data: "
            "near 100% is firm evidence, near 0% is none, "
            "and anything between means that the verdict turns on what was not observed."
        )


def fuzzy_test(
    data: ModelData,
    display: Display,
    hypothesis: Hypothesis,
    draws: Draws,
    null: Null,
    crisp: Crisp | None,
    notes: tuple[str, ...] = (),
) -> FuzzyTestFit:
    """Refers the first value of each draw to `null`. Poor draws raise a warning."""
    layout = draws.layout
    latent = draws.values[:, 0]
    statistics = (latent - display.centre) / display.scale
    mean = layout.mean(statistics)
    diagnosis = diagnose(draws, statistics)
    facts = {
        "Alternative": hypothesis.words,
        **diagnosis.facts,
        "Latent null": null.description,
        f"Mean {display.label}": with_error(number(mean), layout.error(statistics)),
    }

    pvalue = PValue(np.nan, np.nan)
    if crisp is not None:
        pvalue = crisp.pvalue
        facts["Crisp p-value"] = pvalue.text()
        facts["Crisp null"] = crisp.null

    fuzzy_pvalue = latent_pvalue(latent, null, hypothesis.tail, layout)
    return FuzzyTestFit(
        data=data,
        notes=(*notes, *diagnosis.notes),
        title=display.title,
        label=display.label,
        statistics=statistics,
        weights=layout.weights,
        statistic=mean,
        fuzzy_pvalue=fuzzy_pvalue,
        pvalue=pvalue.value,
        mcse=pvalue.error,
        randomised=None if crisp is None else crisp.randomised(),
        diagnostics=diagnosis.diagnostics,
        facts=facts,
        pvalue_bound=pvalue.bound,
        quartile_bounds=_quartile_bounds(fuzzy_pvalue, latent, null, hypothesis.tail),
    )


def far_quartile(draws: Draws, centre: float) -> float:
    """The quartile of the latent statistic that is farther from the null's centre.

    A null that holds there holds for every quartile of the fuzzy p-value. If the centre is NaN,
    it is the upper quartile.
    """
    latent = draws.values[:, 0]
    order = np.argsort(latent)
    shares = np.cumsum(draws.layout.shares(len(latent))[order])
    lower, upper = latent[order[np.searchsorted(shares, [0.25, 0.75])]]
    return float(lower if abs(lower - centre) >= abs(upper - centre) else upper)


def _quartile_bounds(
    pvalue: FuzzyPValue, latent: Array, null: Null, tail: Alternative
) -> tuple[float, ...]:
    """Only a null that "auto" chose turns quartiles into bounds."""
    if not null.gives_bounds or (np.ptp(latent) == 0 and null.is_exact_at(latent[0])):
        return (np.nan,) * len(QUARTILES)
    sides = 2 if tail == "two-sided" else 1
    quartiles = pvalue.ppf(list(QUARTILES.values()))
    return tuple(null.bound_if_rough(max(each, 1e-300) / sides, sides) for each in quartiles)


class FuzzyTestResults(HypothesisResults[FuzzyTestFit]):
    """The results of a fuzzy test.

    Attributes
    ----------
    fuzzy_pvalue : FuzzyPValue
        The distribution of the p-value over the complete orderings that fit the data.
    statistics : ndarray
        The latent statistic, one a draw.
    weights : ndarray or None
        The draws' weights, summing to 1, if they are not equal.
    statistic : float
        Their mean.
    pvalue, mcse : float
        One crisp p-value to report, from the scores averaged over orderings, and its error
        from draws and from any approximation, which errs on the high side and is 0 only for an
        exact p-value. They are NaN for the latent Wald test.
    pvalue_bound : float
        NaN if the null gives `pvalue` to within 10%. Otherwise the true p-value is below this,
        and under ``null="auto"`` `pvalue` is this bound.
    diagnostics : Diagnostics
        The sampler that ran, and how far its draws can be trusted.
    nobs : int
        The number of rows used.
    """

    def __init__(self, model: Model[Any], fit: FuzzyTestFit) -> None:
        super().__init__(model, fit)
        self.fuzzy_pvalue = fit.fuzzy_pvalue
        self.statistics = fit.statistics
        self.weights = fit.weights
        self.diagnostics = fit.diagnostics

    def decision(self, alpha: float = 0.05) -> float:
        """Cao's (2009) averaged randomised decision.

        Parameters
        ----------
        alpha : float
            The level of the test.

        Returns
        -------
        float
            The chance of rejecting.
        """
        return float(self.fuzzy_pvalue.cdf(fraction("alpha", alpha)))

    def empirical_decision(self, alpha: float = 0.05) -> float:
        """Cao's (2009) empirical test: the randomised decision on the averaged statistic.

        Parameters
        ----------
        alpha : float
            The level of the test.

        Returns
        -------
        float
            The chance of rejecting.
        """
        if self._fit.randomised is None:
            raise ValueError("this test has no crisp version; use decision()")
        return float(self._fit.randomised.cdf(fraction("alpha", alpha)))

    def fuzzy_conf_int(self, alpha: float = 0.05) -> FuzzyConfidenceInterval:
        r"""The fuzzy confidence interval of a sign, signed-rank or rank-sum test.

        It is for the median or the centre of the differences, whatever `mu` was tested. For
        :class:`PosetWilcoxon` it is for the shift of the second level from the first. It is
        one-sided if the test was.

        Parameters
        ----------
        alpha : float
            One less the coverage.

        Returns
        -------
        FuzzyConfidenceInterval
            It has ``membership(values)``, ``core``, ``support`` and ``plot()``.

        Raises
        ------
        ValueError
            For any other test, a response that is not a plain column of numbers, dates or
            durations, and strata.

        Notes
        -----
        If the randomised test of a value :math:`\theta` rejects with chance
        :math:`\phi(\theta)`, averaged over the order of ties and the signs of zeros, then the
        membership of :math:`\theta` is :math:`1 - \phi(\theta)`. Coverage rests on the test's own
        assumptions at the true value. For two groups, their laws must differ by a shift alone.

        The interval draws nothing, and ignores the test's `draws`, `sampler` and `null`. So at the
        value that was tested it is one less :meth:`decision`, up to the error of that.

        References
        ----------
        - Geyer and Meeden (2005), Fuzzy and randomized confidence intervals and P-values.

        Examples
        --------
        >>> changes = [-1.2, -0.7, 0, 0, 0.4, 0.9, 1.1, 1.1, 1.8, 2.5, 3.1, 4.4]
        >>> interval = lr.FuzzySignTest(changes).fit().fuzzy_conf_int(0.05)
        >>> interval.core, interval.support
        ((0.0, 1.8), (0.0, 2.5))
        >>> interval.membership([0, 1, 2, 3]).round(4).tolist()
        [0.6968, 1.0, 0.8936, 0.0]
        """
        alpha = fraction("alpha", alpha)
        # Every release has stored the alternative as the start of a fact.
        tail, _, _ = self._fit.facts["Alternative"].partition(":")
        interval = getattr(self.model, "_fuzzy_interval", None)
        if interval is None:
            raise ValueError(
                f"this test by {type(self.model).__name__} has no shift that fuzzy_conf_int() can "
                "give; use FuzzySignTest, FuzzySignedRankTest or PosetWilcoxon, "
                "or a regression's conf_int()"
            )
        return interval(self._fit.data, tail, alpha)

    def summary_frame(self) -> pd.DataFrame:
        """The main figures, in one row."""
        row = {}
        for share in QUARTILES.values():
            row[f"fuzzy_q{100 * share:.0f}"] = self.fuzzy_pvalue.ppf(share)
        for level in LEVELS:
            row[f"cdf_{level:.2f}"] = self.fuzzy_pvalue.cdf(level)
            row[f"mcse_{level:.2f}"] = self.fuzzy_pvalue.mcse(level)
        return super().summary_frame().assign(**row)

    def summary(self) -> Summary:
        """The test, how it was computed, and how to read it."""
        fit = self._fit
        notes = [fit.pvalue_reading()]
        if fit.randomised is not None:
            notes.append(
                "The crisp p-value is the one to report: "
                "it tests the scores averaged over those orderings."
            )
        report = replace(fit, notes=(*notes, *fit.notes)).report()
        report.add_frame("Fuzzy p-value", fit.pvalue_table())
        return report

    def plot(self, *, kind: PValuePlot = "cdf", ax: Axes | None = None) -> Axes:
        """Plot the fuzzy p-value.

        Parameters
        ----------
        kind, ax
            As for :meth:`FuzzyPValue.plot`.

        Returns
        -------
        Axes
            The axes.
        """
        return self.fuzzy_pvalue.plot(kind=kind, ax=ax)

    def plot_statistic(self, *, ax: Axes | None = None) -> Axes:
        """Plot the distribution of the latent statistic.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        label = f"latent {self._fit.label}"
        return plots.histogram(self.statistics, self.weights, label, ("mean", self.statistic), ax)


@dataclass(frozen=True)
class BriefTest:
    """What a regression's summary prints of a fuzzy test. Only notes, if none was run."""

    notes: tuple[str, ...]
    title: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    #: The share of the orderings in which it rejects at the 5% level.
    rejections: float = np.nan

    @classmethod
    def run(
        cls, test: Callable[[int, Work], FuzzyTestFit], seconds: float, *, affordable: bool
    ) -> Self:
        """Runs ``test(draws, work)`` with the draws that fit in about a second.

        `seconds` is a rough cost of one draw, from the data's size alone. With that and a fixed
        seed, every call gives the same figures.
        """
        hundreds = int(1 / seconds) // 100
        draws = min(100 * hundreds, 4_000)
        if not affordable or draws < 200:
            note = "The fuzzy p-value takes a while on so many rows; call fuzzy_test() for it."
            return cls((note,))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ModelWarning)  # The notes repeat them.
                fit = test(draws, Work.fixed(progress=False))
        except ValueError as reason:
            return cls((f"There is no fuzzy p-value: {reason}.",))
        notes = (fit.pvalue_reading(), *fit.notes)
        rejections = float(fit.fuzzy_pvalue.cdf(USUAL_LEVEL))
        return cls(notes, fit.title, fit.facts, fit.pvalue_table(), rejections)

    def add_to(self, report: Report, wald_pvalue: float = np.nan) -> None:
        """With the p-value of the model's own Wald test, it explains any gap between the two."""
        if self.table is not None:
            report.add_facts(self.title, self.facts)
            report.add_frame("Fuzzy p-value", self.table)
        report.add_notes(self.notes[:1])
        if wald_pvalue <= USUAL_LEVEL and self.rejections < _FIRM:
            gap = (
                f"The Wald p-value of {pvalue_text(wald_pvalue)} is firmer, and is the one to "
                "report, because the fuzzy test fills in the unseen order as if there were no "
                "effect, which dilutes any effect that there is."
            )
            report.add_notes([gap])
        report.add_notes(self.notes[1:])
