"""A fuzzy confidence interval, as users read it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._base.aliases import Alternative, Array
from .._base.decimals import as_decimals
from .._base.numbers import numbers
from .._base.precision import widened
from .._base.storage import Savable, Stored
from .._base.summary import Report
from ..plotting import _tests as plots
from ..plotting._style import Axes


class _Piece(NamedTuple):
    """A knot, or the open stretch between two."""

    low: float
    high: float
    height: float


@dataclass(frozen=True, eq=False)
class Membership(Stored):
    """A step function that has values of its own at its knots."""

    knots: Array
    #: By knot: how far from it a value may lie by rounding alone, and the height there.
    reaches: Array
    at_knots: Array
    #: The height before the first knot, and after each.
    between: Array

    def __call__(self, values: Array) -> Array:
        heights = self.between[np.searchsorted(self.knots, values)]
        for knot, reach, height in zip(self.knots, self.reaches, self.at_knots, strict=True):
            heights[np.abs(values - knot) <= reach] = height
        return np.where(np.isnan(values), np.nan, heights)

    def simplified(self) -> Self:
        """Without the knots at which nothing changes."""
        kept = (self.at_knots != self.between[:-1]) | (self.at_knots != self.between[1:])
        between = self.between[np.r_[True, kept]]
        return type(self)(self.knots[kept], self.reaches[kept], self.at_knots[kept], between)

    def pieces(self) -> list[_Piece]:
        """From left to right."""
        ends = np.r_[-np.inf, np.repeat(self.knots, 2), np.inf]
        heights = np.empty(len(ends) - 1)
        heights[::2] = self.between
        heights[1::2] = self.at_knots
        return [_Piece(*row) for row in np.column_stack([ends[:-1], ends[1:], heights]).tolist()]

    def core_and_support(self) -> tuple[list[_Piece], list[_Piece]]:
        support = [piece for piece in self.pieces() if piece.height > 0]
        return [piece for piece in support if piece.height == 1], support


class FuzzyConfidenceInterval(Savable):
    """A confidence interval to which each value belongs in some degree (Geyer and Meeden 2005).

    A value's *membership* is the chance that the randomised test of it does not reject. Over
    repeated samples the mean membership of the true value is ``1 - alpha``, with or without ties.
    It is a step function, with values of its own at the *knots* where it steps. Print the interval
    to see them all.

    Attributes
    ----------
    core : tuple of float or None
        The ends of the values whose membership is 1, or None if there are none.
    support : tuple of float or None
        The ends of those whose membership is above 0. With its ends it is an ordinary interval,
        which covers at least ``1 - alpha``. An end is infinite if the test is one-sided, or the
        sample too small for the level.
    knots : ndarray
        The values at which the membership changes, in rising order. There are at most four.
    alpha : float
        One less the coverage.
    alternative : str
        That of the test. "greater" gives a lower limit, and "less" an upper one.
    is_exact : bool
        False if a curve stood for the null or for the order of many ties. The printed interval
        then names it and its error. Nothing is ever simulated.
    """

    def __init__(
        self,
        membership: Membership,
        *,
        parameter: str,
        in_days: bool,
        alternative: Alternative,
        alpha: float,
        is_exact: bool,
        facts: dict[str, str],
    ) -> None:
        self._membership = membership
        self._parameter = f"{parameter}, in days" if in_days else parameter
        self._in_days = in_days
        self._facts = facts
        self.alpha = alpha
        self.alternative = alternative
        self.is_exact = is_exact
        self.knots = membership.knots.copy()
        self.core, self.support = (_ends(pieces) for pieces in membership.core_and_support())

    def membership(self, values: Any) -> Any:
        """The degree to which each value belongs to the interval.

        Parameters
        ----------
        values : float or array_like
            Values of the centre or the shift. If the data are dates or durations, these may be so
            too, or else days. One that differs from a knot only by rounding counts as that knot.

        Returns
        -------
        float or ndarray
            From 0 to 1: one less the chance that the test of each value rejects.
        """
        given = np.asarray(values)
        if given.dtype.kind == "f":
            given = widened(given.ravel()).reshape(given.shape)
        column = pd.Series(given.ravel(), name="values").infer_objects()
        if column.dtype.kind in "mM" and not self._in_days:
            raise ValueError("values must be numbers, as the data are")
        heights = self._membership(as_decimals(numbers(column)))
        return heights.reshape(given.shape)[()]

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Plot the membership: lines between the knots, and a dot at each.

        Parameters
        ----------
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        steps = self._membership
        return plots.membership(steps.knots, steps.at_knots, steps.between, self._parameter, ax)

    def __repr__(self) -> str:
        title = f"Fuzzy {100 * (1 - self.alpha):.12g}% confidence interval"
        core, support = self._membership.core_and_support()
        facts = {
            "For": self._parameter,
            "Alternative": self.alternative,
            "Core": self._written(core),
            "Support": self._written(support),
        }
        report = Report(title, facts | self._facts)
        pieces = self._membership.pieces()
        labels = [self._written([piece]) for piece in pieces]
        heights = pd.DataFrame({"membership": [piece.height for piece in pieces]}, labels)
        report.add_frame("At the knots and between them", heights)
        below, above = pieces[0].height > 0, pieces[-1].height > 0
        if (below and self.alternative != "less") or (above and self.alternative != "greater"):
            report.add_notes(["The sample is too small to rule out any value for certain."])
        return report.as_text()

    def _written(self, pieces: list[_Piece]) -> str:
        """Neighbouring pieces as one range, with a square bracket at an end that belongs to it."""
        if not pieces:
            return "empty"
        first, last = pieces[0], pieces[-1]
        low, high = self._number(first.low), self._number(last.high)
        if first.low == last.high:
            return low
        opening = "[" if first.low == first.high else "("
        closing = "]" if last.low == last.high else ")"
        return f"{opening}{low}, {high}{closing}"

    def _number(self, value: float) -> str:
        """With enough digits to tell the knots apart."""
        for digits in range(7, 18):
            if len({f"{knot:.{digits}g}" for knot in self.knots}) == len(self.knots):
                break
        return f"{value:.{digits}g}"


def _ends(pieces: list[_Piece]) -> tuple[float, float] | None:
    return (pieces[0].low, pieces[-1].high) if pieces else None
