"""Tests of independence for truncated data."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _core
from .._model import Model, Results
from .._options import ALTERNATIVES, choice, whole_number
from .._summary import Report, number, pvalue_text
from .._typing import Array, Seed
from .._work import Work
from ..formula import _predictor
from ..formula._keys import keys_of
from ..formula._terms import Observed
from ..formula._truncated import Truncated, check_restricted
from ..fuzzy._nulls import normal
from ..fuzzy._rank_tests import describe_alternative
from ..fuzzy._scores import python_statistic
from ..order._draws import Diagnostics, Draws, run
from ..order._samplers import Source
from ._proposals import PROPOSALS, check_options, choose, nested_counts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class TruncatedKendall(Model):
    """Tests whether a truncated variable is independent of another (Chen and Liu 2007).

    The formula is ``Truncated(y, lower, upper) ~ x`` or ``Truncated(y, allowed=sets) ~ x``. The
    statistic is Kendall's tau over the pairs that could have had each other's values, and its null
    is uniform over the permutations of `y` that leave every row in its own window.

    Examples
    --------
    >>> jurors = lr.datasets.load_jurors()
    >>> formula = "Truncated(verdict, allowed=allowed) ~ condition"
    >>> model = lr.TruncatedKendall.from_formula(formula, jurors)
    >>> test = model.fit(alternative="greater", rng=1)
    >>> round(test.statistic, 4), round(test.pvalue, 1)
    (0.0433, 0.1)
    """

    _responses = (Truncated,)

    def _prepare(self) -> None:
        term = self._data.response
        assert isinstance(term, Truncated)
        if not isinstance(term._y, Observed):
            raise ValueError(
                f"TruncatedKendall needs fully observed values; it cannot honour {term._y._name}"
            )
        x, rows = _predictor.covariate(self._data, "TruncatedKendall"), self._data.repeats()
        keys = keys_of(term if term._allowed is None else term._y)
        levels, codes = np.unique(keys.low, return_inverse=True)
        # Row i allows the codes low[i] to high[i], or those marked in row i of `sets`.
        low = high = np.zeros(len(codes), int)
        sets = None
        if keys.window:
            low, high = (
                np.searchsorted(levels, keys.window[0]),
                np.searchsorted(levels, keys.window[1], "right") - 1,
            )
        elif term._allowed is not None:
            sets = term._allowed[:, np.unique(codes, return_index=True)[1]]
            if not np.array_equal(sets[:, codes], term._allowed):
                raise ValueError(
                    "allowed= treats equal values of y differently; a value is either in a row's "
                    "set or not"
                )
            low = np.unique(sets, axis=0, return_inverse=True)[1].ravel()
        self._rows = rows = rows[np.lexsort((high[rows], low[rows], codes[rows], x[rows]))]
        self._x, self._y, self._codes = x[rows], term._y._values[rows], codes[rows]
        self._x_codes = np.unique(self._x, return_inverse=True)[1].astype(float)
        self._low, self._high, self._sets = (
            low[rows],
            high[rows],
            None if sets is None else sets[rows],
        )
        self._by_value = np.argsort(self._codes, kind="stable")
        top = len(levels) - 1
        #: 1 for lower limits alone, -1 for upper limits alone, and 0 otherwise.
        self._side = (
            0 if sets is not None else 1 if (high == top).all() else -1 if not low.any() else 0
        )
        if not self._side:
            check_restricted(len(rows))

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """For windows: the first and last of the sorted values that each row allows."""
        values = self._codes[self._by_value]
        return np.searchsorted(values, self._low), np.searchsorted(values, self._high, "right") - 1

    def _matrix(self) -> Array:
        """Which of the sorted values each row allows."""
        check_restricted(len(self._rows))
        values = self._codes[self._by_value]
        if self._sets is not None:
            return self._sets[:, values]
        return (self._low[:, None] <= values) & (values <= self._high[:, None])

    def _tau(self) -> tuple[_core.Statistic, Array]:
        """The statistic, and the scores of y that it reads. Upper limits are read in a mirror."""
        if self._side == -1:
            top = self._codes.max()
            return _core.one_sided_kendall(top - self._high), top - self._codes
        if self._side == 1:
            return _core.one_sided_kendall(self._low), self._codes
        if self._sets is None:
            return _core.window_kendall(self._low, self._high), self._codes
        return _core.set_kendall(self._sets.view(np.uint8)), self._codes

    def _source(self, sampler: str, by: str, ordering: str, work: Work) -> Source:
        n = len(self._rows)
        if sampler == "swap":
            if self._sets is not None:
                raise ValueError(
                    "sampler='swap' may not reach every permutation unless the windows are "
                    "intervals; use sampler='auto'"
                )
            steps = 20 * n
            native = _core.swap_sampler(
                *self._spans, np.argsort(self._by_value), steps, 500 * steps
            )
            return Source(
                native, "swap", f"Efron and Petrosian's chain, {steps:,} proposals a draw"
            )
        nested = None
        if sampler in ("auto", "exact") and self._side:
            first, last = self._spans
            nested = (
                (n - first, np.arange(n)[::-1]) if self._side == 1 else (last + 1, np.arange(n))
            )
        elif sampler in ("auto", "exact"):
            nested = nested_counts(self._matrix())
        if nested:
            return Source(_core.nested_sampler(*nested), "exact", "independent uniform draws")
        if sampler == "exact":
            raise ValueError(
                "sampler='exact' needs one-sided or nested windows; use sampler='auto'"
            )
        return choose(self._matrix(), sampler, by, ordering, work)

    def fit(
        self,
        *,
        alternative: str = "two-sided",
        draws: int = 10_000,
        sampler: str = "auto",
        by: str = "auto",
        ordering: str = "auto",
        null: str = "permutation",
        statistic: Callable[[Array, Array], float] | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> TruncatedTestResults:
        """Run the test.

        Parameters
        ----------
        alternative : {"two-sided", "greater", "less"}
            "greater" means a positive association.
        draws : int
            The number of permutations.
        sampler : {"auto", "exact", "sinkhorn", "sis1", "sis2", "kuznetsov", "swap"}
            "auto" draws exactly under one-sided truncation, and otherwise picks a proposal by a
            pilot run. "swap" is Efron and Petrosian's (1999) chain, for interval windows.
        by, ordering : str
            How a proposal fills the matrix, as for :func:`permanent`.
        null : {"permutation", "asymptotic"}
            "asymptotic" is Tsai's (1990) test, for one-sided truncation. It draws nothing.
        statistic : callable, optional
            ``statistic(y, x)`` in place of tau. Both are in the order of the rows used.
        rng, n_jobs, progress
            The seed, the number of threads, and whether to show progress.

        Returns
        -------
        TruncatedTestResults
            The statistic and its p-value.
        """
        hypothesis, _ = describe_alternative(
            None, choice("alternative", alternative, ALTERNATIVES), False
        )
        choice("sampler", sampler, ("auto", "exact", *PROPOSALS, "swap"))
        check_options(by, ordering)
        draws, work = whole_number("draws", draws, 2), Work.of(rng, n_jobs, progress)
        native, scores = self._tau()
        x, sign = self._x_codes, self._side or 1
        _, balance, pairs, *variance = _core.evaluate(native, scores, x)
        if pairs == 0:
            raise ValueError(
                "no two rows lie in each other's windows, so there are no comparable pairs to test"
            )
        facts: dict[str, Any] = {"Alternative": hypothesis, "Comparable pairs": int(pairs)}
        if choice("null", null, ("permutation", "asymptotic")) == "asymptotic":
            if not variance or statistic is not None:
                raise ValueError(
                    "Tsai's asymptotic test is for tau under one-sided truncation; use "
                    "null='permutation'"
                )
            pvalue = normal(0.0, variance[0]).pvalue(sign * balance, alternative)[0]
            facts |= {
                "Null": "asymptotic, normal (Tsai 1990)",
                "z": sign * balance / np.sqrt(variance[0] or np.inf),
            }
            return TruncatedTestResults(self, "tau", sign * balance / pairs, facts, pvalue)
        if statistic is not None:
            if not callable(statistic):
                raise ValueError("statistic must be a function of (y, x)")
            back = np.argsort(self._rows, kind="stable")
            native = python_statistic(len(x), lambda y, x: statistic(y[back], x[back]))
            scores, x, sign = self._y, self._x, 1
        observed = sign * _core.evaluate(native, scores, x)[0]
        result = run(
            (self._source(sampler, by, ordering, work), scores[self._by_value]),
            (None, x),
            native,
            draws,
            work,
        )
        label = "tau" if statistic is None else "statistic"
        return TruncatedTestResults._from_draws(
            self, label, observed, facts, result, sign * result.values[:, 0], alternative
        )


class TruncatedTestResults(Results):
    """The results of a test on truncated data.

    Attributes
    ----------
    statistic : float
        Tau over the comparable pairs, or the given statistic.
    pvalue, mcse : float
        The p-value and its Monte Carlo error. The data count as one draw, so it is never 0.
    cv2 : float
        The squared coefficient of variation of the importance weights.
    diagnostics : Diagnostics or None
        The sampler that ran, and how far its draws can be trusted.
    nobs : int
        The number of rows used.
    """

    def __init__(
        self,
        model: TruncatedKendall,
        label: str,
        statistic: float,
        facts: dict[str, Any],
        pvalue: float,
    ) -> None:
        super().__init__(model)
        self.statistic, self.pvalue, self.mcse, self.cv2 = float(statistic), float(pvalue), 0.0, 0.0
        self.diagnostics: Diagnostics | None = None
        self._label, self._facts = label, facts
        self._notes: list[str] = []
        self._null: tuple[Array, Array | None] | None = None

    @classmethod
    def _from_draws(
        cls,
        model: TruncatedKendall,
        label: str,
        observed: float,
        facts: dict[str, Any],
        draws: Draws,
        values: Array,
        alternative: str,
    ) -> TruncatedTestResults:
        layout = draws.layout
        diagnostics, sampling, notes = draws.diagnose(values)
        alive = slice(None) if layout.weights is None else layout.weights > 0
        slack = 1e-10 * np.ptp(values[alive]) + 1e-13 * abs(observed)
        tails = {
            "greater": 1.0 * (values >= observed - slack),
            "less": 1.0 * (values <= observed + slack),
        }
        beyond = (
            tails[alternative] if alternative in tails else min(tails.values(), key=layout.mean)
        )
        size, sides = diagnostics.ess, 1 if alternative in tails else 2
        tail = (size * layout.mean(beyond) + 1) / (size + 1)
        results = cls(model, label, observed, facts | sampling, min(sides * tail, 1.0))
        results.mcse = sides * max(layout.error(beyond), 1 / (size + 1) if tail < 0.5 else 0.0)
        if layout.mean(beyond) == 0:
            notes.append(
                "No draw was as extreme as the data, so the p-value is an upper bound; take more "
                "draws to refine it."
            )
        results.cv2, results.diagnostics, results._notes = diagnostics.cv2, diagnostics, notes
        results._null = values[alive], None if layout.weights is None else layout.weights[alive]
        return results

    def summary_frame(self) -> pd.DataFrame:
        """The main figures, in one row."""
        names = ("statistic", "pvalue", "mcse", "cv2")
        return pd.DataFrame({name: getattr(self, name) for name in names}, index=[self._label])

    def summary(self) -> Summary:
        """The test and how it was computed."""
        figures = {
            self._label: number(self.statistic),
            "p-value": pvalue_text(self.pvalue, self.mcse),
        }
        report = Report(
            "Test of independence under truncation",
            self.model._data.facts() | self._facts | figures,
        )
        report.add_notes(self._notes)
        return report

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the data, each point in front of its window or its allowed values."""
        from ..plotting._tests import windows

        model, term = self.model, self.model._data.response
        if model._sets is None:
            spans = model._x, term._lower[model._rows], term._upper[model._rows]
        else:
            rows, codes = np.nonzero(model._sets)
            at, value = np.unique(np.c_[model._x[rows], np.unique(model._y)[codes]], axis=0).T
            spans = at, value, value
        return windows(
            model._x,
            model._y,
            spans,
            (model._data.design.factors[0].values.name, term._y._name),
            ax,
        )

    def plot_null(self, *, ax: Axes | None = None) -> Axes:
        """Plot the permutation distribution of the statistic, and its observed value."""
        from ..plotting._tests import histogram

        if self._null is None:
            raise ValueError(
                "the asymptotic test drew no permutations; fit with null='permutation'"
            )
        return histogram(
            *self._null, f"{self._label} under independence", ("observed", self.statistic), ax
        )
