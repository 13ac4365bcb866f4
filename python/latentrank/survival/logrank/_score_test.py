"""The log-rank test with the score variance, which refers to a normal or chi-squared law."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.aliases import Array
from ..._base.options import check_cells
from ..._base.summary import number, pvalue_text
from ..._base.warnings import ApproximationWarning, warn
from ...formula._groups import Groups
from ...formula._predictor import trend_groups
from ...inference._pvalue import USUAL_LEVEL
from ...inference._score_test import NothingToTestError, Scored, ScoreTestFit, as_numbers
from ...inference.nulls._groups import generalised_inverse
from ...inference.nulls._null import Null, NullShape, PValue, chi_squared, normal
from ._pooled import Departure, Pooled
from ._score_variance import ScoreMoments

#: With fewer effective events than this, the normal curve is poor even at the usual levels. A
#: Poisson count of 10 has skewness 0.32, which by Cramer's expansion about doubles a tail of 1%.
_FEW_EVENTS = 10
#: A p-value below this is under 0.001 even if it is a hundredfold out, so skewness is no matter.
_SETTLED_PVALUE = 1e-5
#: The most rows times squared groups for which survdiff's figure is added to another test's.
_MAX_BESIDE = 2e9
_WHY_THEY_DIFFER = (
    "The two p-values disagree. The chi-squared one is often far too small where a group expects "
    "few events. The permutation one holds under like follow-up, but can miss a strong effect in "
    "a small group, above all with gamma > 0."
)


class _Standardised(ScoreMoments):
    """The statistic of one predictor: z, or for more than two groups chi-squared."""

    def __init__(
        self, pooled: Pooled, departure: Departure, predictor: Groups | Array, *, sampled: bool
    ) -> None:
        self.several = isinstance(predictor, Groups) and len(predictor.labels) > 2
        x = as_numbers(predictor)[:, None]
        if self.several:
            check_cells("the groups' indicators", len(x) * (x.max() + 1), "merge some groups")
            x = 1.0 * (x == np.arange(x.max() + 1))
        super().__init__(pooled, departure, x, sampled=sampled)
        inverse, self.df = generalised_inverse(self.covariance, self.scale)
        self.squared = float(self.sums @ inverse @ self.sums)
        self.value = self.squared if self.several else float(self.sums[0] * np.sqrt(inverse[0, 0]))
        self.two_sided = chi_squared(self.df).tail(self.squared, "greater") if self.df else 1.0
        #: The columns that vary.
        self.compared = np.flatnonzero(np.diag(self.covariance) > 1e-10 * self.scale)

    def law(self) -> Null:
        """The curve's error is that of the group with the least information."""
        skew = np.abs(self.skewness[self.compared]).max(initial=0)
        shape = NullShape(skew, 1 / max(self.events[self.compared].min(initial=np.inf), 1e-9), 0.0)
        return chi_squared(self.df, shape.normal_error) if self.several else normal(shape=shape)

    def cautions(self, predictor: Groups | Array) -> tuple[str, ...]:
        """Warns if the statistic rests on few events, or lies where its skewness tells."""
        compared = self.compared
        if len(compared) == 0:
            return ()
        events = self.events[compared]
        z = self.sums[compared] / np.sqrt(np.diag(self.covariance)[compared])
        # By Cramer's expansion, skewness multiplies a tail by exp(skewness * z ** 3 / 6).
        is_halved = np.abs(self.skewness[compared] * z**3 / 6).max() > np.log(2)
        if events.min() >= _FEW_EVENTS and not (is_halved and self.two_sided > _SETTLED_PVALUE):
            return ()
        whose = "the statistic"
        if isinstance(predictor, Groups) and self.several:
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


def score_logrank(scored: Scored, pooled: Pooled, departure: Departure) -> ScoreTestFit:
    sampled = scored.data.has_sampling_weights
    statistic = _Standardised(pooled, departure, scored.predictor, sampled=sampled)
    if statistic.df == 0:
        raise NothingToTestError

    def test_groups(groups: Groups) -> PValue:
        by_group = _Standardised(pooled, departure, groups, sampled=sampled)
        return by_group.law().judge(by_group.value, "greater") if by_group.df else PValue(1.0, 0.0)

    law = statistic.law()
    how = {"Variance": f"score: {statistic.description}", "Null": law.description}
    judge = partial(law.judge, statistic.value)
    fit = scored.fit(statistic.value, statistic.df, judge, test_groups, how)
    return replace(fit, notes=fit.notes + statistic.notes + statistic.cautions(scored.predictor))


def with_classical(
    fit: ScoreTestFit, name: str, scored: Scored, pooled: Pooled, departure: Departure
) -> ScoreTestFit:
    """Adds the classical figure for right-censored times, in which a few levels are groups."""
    predictor = scored.predictor
    if not isinstance(predictor, Groups):
        predictor = trend_groups(scored.data) or predictor
    columns = len(predictor.labels) if isinstance(predictor, Groups) else 1
    if len(scored.scores) * columns * max(columns, 40) > _MAX_BESIDE:
        text = "left out for so many groups; use variance='score'"
        return replace(fit, facts=fit.facts | {name: text})
    statistic = _Standardised(pooled, departure, predictor, sampled=False)
    text = (
        f"chi-squared {number(statistic.squared)} on {statistic.df} df, "
        f"p-value {pvalue_text(statistic.two_sided)}"
    )
    if not isinstance(predictor, Groups) and len(np.unique(predictor)) > 2:
        text += ", for trend"
    notes = fit.notes
    is_two_sided = scored.hypothesis.tail == "two-sided" or statistic.several
    is_same_question = is_two_sided and predictor is scored.predictor
    if is_same_question and statistic.two_sided < 0.01 and fit.pvalue > USUAL_LEVEL:
        notes += (_WHY_THEY_DIFFER,)
    return replace(fit, facts=fit.facts | {name: text}, notes=notes)
