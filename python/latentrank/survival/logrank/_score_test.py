"""The log-rank test with the score variance, which refers to a normal or chi-squared law."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._base.aliases import Alternative, Array
from ..._base.options import check_cells
from ..._base.summary import number, pvalue_text
from ..._base.warnings import ApproximationWarning, warn
from ...formula._groups import Groups
from ...formula._predictor import trend_groups
from ...inference._pairwise import NothingToTestError
from ...inference._score_test import Scored, ScoreTestFit, as_numbers, hypothesis_of
from ...inference._trend import TrendRemarks, compare_with_groups
from ...inference.nulls._groups import generalised_inverse
from ...inference.nulls._null import Null, NullShape, PValue, chi_squared, normal
from ._pooled import Departure, Pooled
from ._score_variance import ScoreMoments, score_moments

#: With fewer effective events than this, the normal curve is poor even at the usual levels.
_FEW_EVENTS = 10
#: The most rows times squared groups for which survdiff's figure is added to another test's.
_MAX_BESIDE = 2e9
_WHY_THEY_DIFFER = (
    "The two p-values disagree. The chi-squared one is often far too small where a group expects "
    "few events. The permutation one holds under like follow-up, but can miss a strong effect in "
    "a small group, above all with gamma > 0."
)


@dataclass(frozen=True)
class _Standardised:
    """The statistic of one predictor: z, or for more than two groups chi-squared."""

    moments: ScoreMoments
    label: str
    value: float
    df: int

    @classmethod
    def of(
        cls, pooled: Pooled, departure: Departure, predictor: Groups | Array, *, sampled: bool
    ) -> _Standardised:
        several = isinstance(predictor, Groups) and len(predictor.labels) > 2
        x = as_numbers(predictor)[:, None]
        if several:
            check_cells("the groups' indicators", len(x) * (x.max() + 1), "merge some groups")
            x = 1.0 * (x == np.arange(x.max() + 1))
        moments = score_moments(pooled, departure, x, sampled=sampled)
        inverse, df = generalised_inverse(moments.covariance, moments.scale)
        if several:
            return cls(moments, "chi-squared", float(moments.sums @ inverse @ moments.sums), df)
        return cls(moments, "z", float(moments.sums[0] * np.sqrt(inverse[0, 0])), df)

    @property
    def law(self) -> Null:
        if self.df == 0:
            raise NothingToTestError
        # The curve's error is that of the group with the least information.
        moments = self.moments
        compared = np.diag(moments.covariance) > 1e-10 * moments.scale
        skew = np.abs(moments.skewness[compared]).max(initial=0)
        shape = NullShape(skew, 1 / max(moments.events[compared].min(initial=np.inf), 1e-9), 0.0)
        if self.label == "z":
            return normal(shape=shape)
        return chi_squared(self.df, shape.normal_error)

    @property
    def squared(self) -> float:
        return self.value**2 if self.label == "z" else self.value

    @property
    def two_sided(self) -> float:
        return chi_squared(self.df).pvalue(self.squared, "greater")[0] if self.df else 1.0


def score_logrank(
    scored: Scored, pooled: Pooled, departure: Departure, alternative: Alternative, *, sampled: bool
) -> ScoreTestFit:
    data, predictor = scored.data, scored.predictor
    hypothesis = hypothesis_of(predictor, alternative)
    statistic = _Standardised.of(pooled, departure, predictor, sampled=sampled)
    pvalue = statistic.law.judge(statistic.value, hypothesis.tail)

    def test_groups(groups: Groups) -> PValue:
        by_group = _Standardised.of(pooled, departure, groups, sampled=sampled)
        if by_group.df == 0:
            return PValue(1.0, 0.0)
        return by_group.law.judge(by_group.value, hypothesis_of(groups, "two-sided").tail)

    by_group = None
    trend = TrendRemarks({})
    if isinstance(predictor, Groups):
        columns = {
            "n": np.bincount(predictor.codes, data.weights),
            "score less expected": np.bincount(predictor.codes, pooled.weights * scored.scores),
        }
        by_group = pd.DataFrame(columns, index=predictor.labels)
    else:
        trend = compare_with_groups(data, predictor, statistic.two_sided, test_groups)
    facts = {
        **scored.facts,
        **trend.facts,
        "Alternative": hypothesis.words,
        "Variance": f"score: {statistic.moments.description}",
        "Null": statistic.law.description,
        statistic.label: statistic.value,
        "p-value": pvalue.text(),
    }
    cautions = statistic.moments.notes + _poor_tail(statistic, predictor)
    return ScoreTestFit(
        data=data,
        notes=scored.notes + trend.notes + cautions,
        title=scored.title,
        label=statistic.label,
        statistic=statistic.value,
        df=statistic.df,
        pvalue=pvalue.value,
        mcse=pvalue.error,
        pvalue_bound=pvalue.bound,
        scores=scored.scores,
        by_group=by_group,
        facts=facts,
    )


def _poor_tail(statistic: _Standardised, predictor: Groups | Array) -> tuple[str, ...]:
    """Warns if the statistic rests on few events, or lies where its skewness tells."""
    moments = statistic.moments
    variances = np.diag(moments.covariance)
    compared = np.flatnonzero(variances > 1e-10 * moments.scale)
    if len(compared) == 0:
        return ()
    events = moments.events[compared]
    z = moments.sums[compared] / np.sqrt(variances[compared])
    # By Cramer's expansion, skewness multiplies a tail by exp(skewness * z ** 3 / 6).
    is_halved = np.abs(moments.skewness[compared] * z**3 / 6).max() > np.log(2)
    if events.min() >= _FEW_EVENTS and not (is_halved and statistic.two_sided > 1e-5):
        return ()
    whose = "the statistic"
    if isinstance(predictor, Groups) and len(predictor.labels) > 2:
        whose = f"the score of group {predictor.labels[compared[events.argmin()]]!r}"
    elif isinstance(predictor, Groups):
        whose = "the comparison of {!r} with {!r}".format(*predictor.labels)
    message = (
        f"{whose} has the information of only about {events.min():.2g} events, so the normal "
        "curve of variance='score' is poor here, and the p-value may be far too small. If "
        "follow-up is alike, with no delayed entry or sampling weights, variance='permutation' "
        "has accurate tails; otherwise merge small groups, or take the p-value as a rough guide"
    )
    return (warn(message, ApproximationWarning),)


def with_classical(
    fit: ScoreTestFit,
    name: str,
    scored: Scored,
    pooled: Pooled,
    departure: Departure,
    alternative: Alternative,
) -> ScoreTestFit:
    """Adds the classical figure for right-censored times, in which a few levels are groups."""
    predictor = scored.predictor
    if not isinstance(predictor, Groups):
        predictor = trend_groups(scored.data) or predictor
    columns = len(predictor.labels) if isinstance(predictor, Groups) else 1
    if len(scored.scores) * columns * max(columns, 40) > _MAX_BESIDE:
        text = "left out for so many groups; use variance='score'"
        return replace(fit, facts=fit.facts | {name: text})
    statistic = _Standardised.of(pooled, departure, predictor, sampled=False)
    text = (
        f"chi-squared {number(statistic.squared)} on {statistic.df} df, "
        f"p-value {pvalue_text(statistic.two_sided)}"
    )
    if not isinstance(predictor, Groups) and len(np.unique(predictor)) > 2:
        text += ", for trend"
    notes = fit.notes
    is_same_question = alternative == "two-sided" and predictor is scored.predictor
    if is_same_question and statistic.two_sided < 0.01 and fit.pvalue > 0.05:
        notes += (_WHY_THEY_DIFFER,)
    return replace(fit, facts=fit.facts | {name: text}, notes=notes)
