"""Weighted log-rank tests for interval-censored times (Fay 1999; Fay and Shaw 2010)."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, TypeAlias

import numpy as np

from ..._base.aliases import Alternative, NullMethod, Seed
from ..._base.options import choice, whole_number
from ..._base.storage import Stored
from ..._base.warnings import DataWarning, warn
from ..._base.work import Work
from ...formula import _predictor
from ...formula._data import ModelData
from ...formula._groups import Groups
from ...formula.terms._variables import Censored, Exact, Timed, Windowed
from ...inference._hypothesis import association
from ...inference._inspection import check_inspection
from ...inference._model import Model
from ...inference._score_test import Scored, ScoreTestFit, ScoreTestResults
from ...likelihood._maximise import TOLERANCE, Stopping
from ...likelihood.steps._cells import Cells
from ._pooled import LogrankScores, Pooled, Weighting
from ._score_test import score_logrank, with_classical

Variance: TypeAlias = Literal["permutation", "score"]

#: Up to this many rows, ties among sums of different scores can matter to a count of permutations.
_FEW_ROWS = 5_000


class LogrankProblem:
    def __init__(self, data: ModelData) -> None:
        response = data.response
        assert isinstance(response, Timed)
        if isinstance(response, Windowed):
            if np.isfinite(response.upper).any():
                raise ValueError(
                    f"IntervalLogrank honours delayed entry, but not the upper limit of "
                    f"{response.name}; use TruncatedKendall"
                )
            response = response.as_delayed_entry()
        keys = response.keys()
        if keys.window and keys.window[0].max() <= keys.low.min():
            keys = replace(keys, window=None)  # Everyone entered before anything happened.
        self.data = data
        self.keys = keys
        self.predictor = _predictor.groups_or_covariate(data, "IntervalLogrank")


class IntervalLogrank(Model[LogrankProblem]):
    r"""Compares censored times between groups, by scores from the pooled NPMLE.

    The formula is ``Interval(left, right) ~ group``, with any ``strata()``. Numbers or ordered
    categories on the right give a test for trend; ``C(x)`` makes them groups.

    Parameters
    ----------
    endog : array_like, Interval, Surv or Truncated
        The times. ``Surv(entry, time, event)`` and ``Truncated(y, lower=)`` give delayed entry.
    exog : array_like
        The labels of groups, or a covariate.
    weights : array_like, optional
        Frequency weights or, if any is fractional, sampling weights.
    strata, cluster, offset, missing
        As for :class:`PosetSpearman`.

    See Also
    --------
    IntervalCensoredCox : Estimates the effect, beside other covariates.
    PosetWilcoxon : Says how much the verdict turns on the unseen order.

    Notes
    -----
    With :math:`S` the pooled NPMLE of its stratum, a row in :math:`(L, R]` has the score

    .. math:: c = \frac{g(L) - g(R)}{S(L) - S(R)},

    where :math:`g` is :math:`S \Lambda` for Sun's scores, with :math:`\Lambda` the sum of the
    discrete hazards; :math:`-S \log S` for Finkelstein's; and :math:`S (1 - S)` for the Wilcoxon
    type. Weights multiply each step of the hazard. The statistic is :math:`\sum_i c_i x_i`, and
    rows must be independent.

    Its law over permutations of :math:`x` within strata holds in samples of any size, but assumes
    that the groups were followed and inspected alike; a warning says when they plainly were not.
    The score variance needs no such likeness, but rests on a normal curve; a warning says when the
    events are too few for that.

    References
    ----------
    - Sun (1996), A non-parametric test for interval-censored failure time data with application
      to AIDS studies.
    - Fay (1999), Comparing several score tests for interval censored data.
    - Harrington and Fleming (1982), A class of rank test procedures for censored survival data.
    - Skovgaard (1987), Saddlepoint expansions for conditional distributions.

    Examples
    --------
    >>> df = lr.datasets.load_cosmesis()
    >>> test = lr.IntervalLogrank.from_formula("Interval(left, right) ~ treatment", df).fit()
    >>> round(test.pvalue, 4)
    0.0072
    """

    _responses = (Exact, Censored, Windowed)
    _dummies = True

    def _pose(self, data: ModelData) -> LogrankProblem:
        return LogrankProblem(data)

    def fit(
        self,
        *,
        scores: LogrankScores = "sun",
        rho: float = 0.0,
        gamma: float = 0.0,
        variance: Variance | None = None,
        alternative: Alternative = "two-sided",
        null: NullMethod = "auto",
        draws: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ScoreTestResults:
        """Run the test.

        Parameters
        ----------
        scores : {"sun", "finkelstein", "wilcoxon"}
            Sun's scores are the usual log-rank ones on right-censored data, Finkelstein's are
            those of proportional hazards, and the Wilcoxon type those of proportional odds.
        rho, gamma : float
            Fleming and Harrington's weights, ``S ** rho * (1 - S) ** gamma``, where S is the
            pooled survival just before. `rho` stresses early differences and `gamma` late ones.
            The Wilcoxon type is ``rho=1``.
        variance : {"permutation", "score"}, optional
            "permutation" assumes like follow-up and inspection. "score" does not, and on
            right-censored data it is R's ``survdiff``. The default is "permutation", unless
            delayed entry or sampling weights rule it out.
        alternative : {"two-sided", "greater", "less"}
            "greater" means that the second level, or a larger covariate, has later events. A
            two-sided p-value doubles the smaller tail.
        null : {"auto", "asymptotic", "exact", "permutation"}
            "auto" is the exact law if that is cheap, the double saddlepoint if the law is smooth,
            and otherwise random permutations. The others are a normal or chi-squared law, all
            permutations, and random ones. The score variance has only the asymptotic law.
        draws : int, optional
            The number of random permutations: 100,000, or under "auto" fewer on many rows.
        rng, n_jobs, progress
            The seed, the number of threads, and whether to show progress. Under "auto" the seed
            is fixed unless one is given, so that the same data give the same p-value.

        Returns
        -------
        ScoreTestResults
            The statistic and its p-value.
        """
        problem = self._problem
        choice("null", null, NullMethod)
        if draws is not None or null != "auto":
            draws = whole_number("draws", 100_000 if draws is None else draws)
        test = LogrankTest(
            _weighting(scores, rho, gamma), _variance(problem, variance, null), null, draws
        )
        work = Work.of(0 if rng is None and null == "auto" else rng, n_jobs, progress)
        fit = test.run(problem, alternative, work)
        unlike: tuple[str, ...] = ()
        if test.variance == "permutation":
            unlike = check_inspection(problem.data, problem.predictor)
        pair_test = replace(test, checks_pairs=bool(unlike))
        return ScoreTestResults(self, replace(fit, notes=fit.notes + unlike, pair_test=pair_test))


def _weighting(scores: LogrankScores, rho: float, gamma: float) -> Weighting:
    choice("scores", scores, LogrankScores)
    for name, power in {"rho": rho, "gamma": gamma}.items():
        if not isinstance(power, Real) or not 0 <= float(power) < np.inf:
            raise ValueError(f"{name} must be a finite number of at least 0, not {power!r}")
    if scores == "wilcoxon" and (rho or gamma):
        raise ValueError(
            "scores='wilcoxon' is the weight rho=1 already; give rho and gamma with scores='sun'"
        )
    return Weighting(scores, float(rho), float(gamma))


def _variance(problem: LogrankProblem, variance: Variance | None, null: NullMethod) -> Variance:
    """The variance asked for, or the default; refused if the data or the null rule it out."""
    obstacle = None
    if problem.keys.window:
        obstacle = "under delayed entry the rows cannot be exchanged"
    elif problem.data.has_sampling_weights:
        obstacle = "the weights are not whole numbers, so they do not count individuals"
    permutes = null in ("exact", "permutation")
    if variance is None:
        variance = "score" if obstacle and not permutes else "permutation"
    if choice("variance", variance, Variance) == "permutation" and obstacle:
        raise ValueError(
            f"{obstacle}, and permutations are not valid; use variance='score' with null='auto'"
        )
    if variance == "score" and permutes:
        raise ValueError(
            f"variance='score' has only an asymptotic null, not null={null!r}; "
            "leave null='auto', or use variance='permutation'"
        )
    return variance


@dataclass(frozen=True)
class LogrankTest(Stored):
    """The options of a test, which its results keep for pairwise comparisons."""

    weighting: Weighting
    variance: Variance
    null: NullMethod
    draws: int | None
    #: Whether the groups were inspected unlike, so that each pair is to be checked.
    checks_pairs: bool = False

    def __call__(self, pair: ModelData) -> tuple[float, float, float]:
        problem = LogrankProblem(pair)
        fit = self.run(problem, "two-sided", Work.fixed(progress=False))
        groups = problem.predictor
        if self.checks_pairs and isinstance(groups, Groups):
            check_inspection(pair, groups, where="between {!r} and {!r}".format(*groups.labels))
        return fit.statistic, fit.pvalue, fit.mcse

    def run(self, problem: LogrankProblem, alternative: Alternative, work: Work) -> ScoreTestFit:
        data = problem.data
        cells = Cells.of(problem.keys, data.strata.codes)
        pooled = Pooled(cells, data.weights, self._stopping(len(data)), work)
        weighting = self.weighting
        classical = weighting
        if weighting.scores == "finkelstein":
            classical = replace(weighting, scores="sun")
        if self.variance == "score" and pooled.has_risk_sets:
            weighting = classical  # The hypergeometric variance is that of Sun's scores.
        departure = weighting.departure(pooled)

        reading = "Scores rise with time, so a group below its expected score has earlier events."
        facts = {"Scores": weighting.describe(), "Pooled NPMLE": pooled.description}
        scored = Scored(
            data=data,
            scores=pooled.scores(departure.steps),
            predictor=problem.predictor,
            hypothesis=association(alternative, problem.predictor),
            title="Log-rank test for interval-censored times",
            facts=problem.keys.facts() | facts,
            notes=(reading, *pooled.notes, *_emptied_curve(pooled, weighting)),
        )
        if self.variance == "score":
            fit = score_logrank(scored, pooled, departure)
        else:
            fit = scored.permutation_test(self.null, self.draws, work)
        if problem.keys.is_right_censored and not data.has_sampling_weights:
            is_in_r = not (classical.gamma or problem.keys.window)
            name = "As R's survdiff" if is_in_r else "With the hypergeometric variance"
            fit = with_classical(fit, name, scored, pooled, classical.departure(pooled))
        return fit

    def _stopping(self, rows: int) -> Stopping:
        """Counting permutations turns on ties among sums of scores, so it needs more digits."""
        may_count = self.null != "asymptotic" and (self.null != "auto" or rows <= _FEW_ROWS)
        return Stopping(1e-12 if may_count and self.variance == "permutation" else TOLERANCE)


def _emptied_curve(pooled: Pooled, weighting: Weighting) -> tuple[str, ...]:
    """Under delayed entry the pooled curve can reach 0 before the last event."""
    is_weighted = weighting.scores == "wilcoxon" or weighting.rho or weighting.gamma
    if not is_weighted or (pooled.survival[pooled.is_free] > 0).all():
        return ()
    message = (
        "everyone at risk had an event before others entered, so the pooled curve falls to 0 and "
        "the weights of later events mean nothing; use scores='sun' with rho=0 and gamma=0, "
        "or let the rows enter no earlier than a time when many are at risk"
    )
    return (warn(message, DataWarning),)
