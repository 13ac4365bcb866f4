"""The statistics of a test on truncated data: tau, chi-squared or the user's own."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from .. import _core
from .._base.aliases import Array
from .._base.warnings import DataWarning, warn
from .._base.work import Work
from ..inference.nulls._permutation import python_statistic
from ..likelihood._likelihood import Block, Likelihood, Point
from ..likelihood._maximise import TOLERANCE, Stopping, maximise
from ..order._draws import Draws, Scores, run
from ..order._samplers import Source
from ._problem import TruncationProblem

#: The most distinct values of y, and cells of x by y. Each draw passes over those cells.
_MAX_VALUES = 1_000
_MAX_CELLS = 100_000
#: The most cells that are fitted, with a line for each window within each value of x.
_MAX_FITTED_CELLS = 2_000_000
_STOPPING = Stopping(tolerance=1e-11)
#: Past this share, most rows have a value of their own, which tells chi-squared nothing.
_MOST_ALONE = 0.5
_REMEDY = "group the values, or leave out statistic= to use tau"


@dataclass
class Measure:
    """A statistic, the values by individual that it reads, and the sign to give its result."""

    problem: TruncationProblem
    label: str
    native: _core.Statistic
    y: Array
    x: Array
    sign: int = 1
    #: What a summary says of it.
    facts: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @cached_property
    def observed(self) -> Array:
        return _core.evaluate(self.native, self.y, self.x)

    @property
    def value(self) -> float:
        return float(self.sign * self.observed[0])

    def sides(self, source: Source) -> tuple[Scores, Scores]:
        """The sorted y, which `source` deals out, and x."""
        return Scores(self.y[self.problem.by_value], source), Scores(self.x)

    def draw(self, source: Source, draws: int, work: Work) -> Draws:
        """Its value on each of so many permutations."""
        drawn = run(*self.sides(source), self.native, draws, work)
        return replace(drawn, values=self.sign * drawn.values[:, 0])


def conditional_tau(problem: TruncationProblem) -> Measure:
    """Its values are tau, concordant less discordant pairs, comparable pairs and any variance."""
    if problem.unordered:
        raise ValueError(f"{problem.unordered}; or for labels, use statistic='chi-squared'")
    codes = problem.codes
    x = np.unique(problem.x, return_inverse=True)[1].astype(float)
    if problem.side == "upper":  # Upper limits are read in a mirror.
        native = _core.one_sided_kendall(codes.max() - problem.high)
        codes = codes.max() - codes
    elif problem.side == "lower":
        native = _core.one_sided_kendall(problem.low)
    elif problem.sets is None:
        native = _core.window_kendall(problem.low, problem.high)
    else:
        native = _core.set_kendall(problem.sets.view(np.uint8))
    tau = Measure(problem, "tau", native, codes, x, sign=-1 if problem.side == "upper" else 1)
    tau.facts["Comparable pairs"] = pairs = int(tau.observed[2])
    if pairs == 0:
        raise ValueError(
            "no two rows lie in each other's windows, so there are no comparable pairs to test"
        )
    return tau


def given_measure(problem: TruncationProblem, function: Callable[[Array, Array], float]) -> Measure:
    """The user's function sees the individuals in the order of the data's rows."""
    facts = conditional_tau(problem).facts
    by_row = np.argsort(problem.individuals, kind="stable")
    native = python_statistic(len(by_row), lambda y, x: function(y[by_row], x[by_row]))
    return Measure(problem, "statistic", native, problem.y, problem.x, facts=facts)


def chi_squared(problem: TruncationProblem) -> Measure:
    """Pearson's statistic for the table of x by y, over the cells that can be filled.

    Under quasi-independence a row takes each value that it allows with a chance proportional to
    that value's own weight. The counts that this model expects depend only on the margins and the
    windows, which no allowed permutation changes. So they are fitted once, and serve every draw.
    """
    levels = np.zeros(len(problem.x)) if problem.levels is None else problem.levels
    lines = np.unique(np.c_[problem.x, levels], axis=0, return_inverse=True)[1].ravel()
    table = _expected_counts(problem, lines)
    height, width = table.shape
    cells = np.flatnonzero(table)
    expected = table.ravel()[cells]

    def pearson(y: Array, x: Array) -> float:
        counts = np.bincount((x * width + y).astype(int), minlength=table.size)
        return np.sum((counts[cells] - expected) ** 2 / expected)

    native = python_statistic(len(lines), pearson)
    facts = {"Table": f"{height:,} by {width:,}, with {len(cells):,} cells that can be filled"}
    measure = Measure(problem, "chi-squared", native, problem.codes * 1.0, lines * 1.0, facts=facts)
    # The statistic ignores order, so it learns nothing from a value that occurs once.
    alone = max(np.sum(np.bincount(side) == 1) for side in (lines, problem.codes))
    if alone > _MOST_ALONE * len(lines):
        message = (
            "most rows share their x, or their y, with no other row, so the chi-squared test is "
            f"valid but has almost no power; {_REMEDY}"
        )
        measure.notes = (warn(message, DataWarning),)
    return measure


def _expected_counts(problem: TruncationProblem, lines: Array) -> Array:
    """By line and value of y, given each individual's line. It is 0 where no one can be put.

    The margins may force an allowed cell to be empty, and a weight would then be infinite. Such
    cells are those that join two blocks, so each block is fitted alone.
    """
    # Individuals of one kind share their x and their window.
    keys = np.column_stack([lines, problem.low, problem.high])
    _, members, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    values = np.arange(problem.codes.max() + 1)
    _check_size(lines.max() + 1, len(members), len(values))
    counts = np.zeros((len(members), len(values)))
    np.add.at(counts, (kinds.ravel(), problem.codes), 1)
    allowed = problem.allows(members, values)

    # A step leads from a kind to a value that it could take, or back to a kind that has the value.
    steps = sparse.bmat([[None, sparse.csr_array(allowed)], [sparse.csr_array(counts.T), None]])
    _, blocks = csgraph.connected_components(steps, connection="strong")
    kind_blocks, value_blocks = np.split(blocks, [len(counts)])
    fitted = np.zeros(counts.shape)
    for block in np.unique(value_blocks):
        cells = np.ix_(kind_blocks == block, value_blocks == block)
        maximum = maximise(QuasiIndependence(counts[cells], allowed[cells]), _STOPPING)
        if maximum.gap > TOLERANCE:
            raise ValueError(
                f"the expected counts under quasi-independence did not converge; {_REMEDY}"
            )
        fitted[cells] = maximum.point.detail
    expected = np.zeros((lines.max() + 1, len(values)))
    np.add.at(expected, lines[members], fitted)
    return expected


def _check_size(lines: int, kinds: int, values: int) -> None:
    sizes = {
        "distinct values of y": (values, _MAX_VALUES),
        "cells": (lines * values, _MAX_CELLS),
        "cells once its lines are split by window": (kinds * values, _MAX_FITTED_CELLS),
    }
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise _core.LimitError(
                f"the table has {size:,} {what}, past the limit of {limit:,} for chi-squared; "
                + _REMEDY
            )


class QuasiIndependence(Likelihood):
    """That of a table whose means are a product of two factors where `allowed`, and otherwise 0.

    The parameters are the log weights of the values. A point's detail is the fitted table.
    """

    def __init__(self, counts: Array, allowed: Array) -> None:
        self._counts = counts
        self._allowed = allowed
        self.blocks = [Block.numbered("log weight", counts.shape[1])]
        self.weight = counts.sum()

    def start(self) -> Array:
        return np.log(self._counts.sum(axis=0))

    def at(self, theta: Array) -> Point:
        counts, allowed = self._counts, self._allowed
        log_chances = special.log_softmax(np.where(allowed, theta, -np.inf), axis=1)
        chances = np.exp(log_chances)
        fitted = counts.sum(axis=1, keepdims=True) * chances
        llf = counts[allowed] @ log_chances[allowed]
        information = np.diag(fitted.sum(axis=0)) - fitted.T @ chances
        return Point(theta, llf, (counts - fitted).sum(axis=0), information, fitted)

    def scores(self, point: Point) -> Array:
        return self._counts - point.detail
