"""The alternative hypothesis, in words and as a tail of the statistic."""

from dataclasses import dataclass

from .._base.aliases import Alternative
from .._base.options import choice
from ..formula._groups import Groups


@dataclass(frozen=True)
class Hypothesis:
    words: str
    tail: Alternative


def directed(alternative: Alternative, *, differs: str, greater: str, less: str) -> Hypothesis:
    """The chosen one of three wordings, after the alternative's name."""
    choice("alternative", alternative, Alternative)
    words = {"two-sided": differs, "greater": greater, "less": less}[alternative]
    return Hypothesis(f"{alternative}: {words}", alternative)


def undirected(alternative: Alternative, words: str) -> Hypothesis:
    """For a statistic of which only large values speak against the null."""
    if choice("alternative", alternative, Alternative) != "two-sided":
        raise ValueError(
            "a test of several groups or terms has no direction; leave alternative='two-sided'"
        )
    return Hypothesis(words, "greater")


def association(alternative: Alternative, predictor: object = None) -> Hypothesis:
    """For a statistic that rises with the association, or that compares a predictor's groups."""
    if not isinstance(predictor, Groups):
        return directed(
            alternative,
            differs="any association",
            greater="a positive association",
            less="a negative association",
        )
    if len(predictor.labels) > 2:
        return undirected(alternative, "the groups differ")
    first, second = predictor.labels
    return directed(
        alternative,
        differs=f"{second} differs from {first}",
        greater=f"{second} is larger than {first}",
        less=f"{second} is smaller than {first}",
    )
