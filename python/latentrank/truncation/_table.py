"""Pearson's chi-squared for the table of x by y, some of whose cells the windows rule out.

Under quasi-independence a row takes each value that it allows with a chance proportional to that
value's own weight. The counts that this model expects depend only on the margins and the windows,
which no allowed permutation changes. So they are fitted once, and serve every draw.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from .._base.aliases import Array
from .._base.warnings import DataWarning, warn
from .._core import LimitError
from ..inference.nulls._forms import python_statistic
from ._measure import Measure
from ._problem import TruncationProblem

#: The most distinct values of y, and cells of x by y. Each draw passes over those cells.
_MAX_VALUES = 1_000
_MAX_CELLS = 100_000
#: The most cells that are fitted, with a line for each window within each value of x.
_MAX_FITTED_CELLS = 2_000_000
_MAX_STEPS = 200


@dataclass(frozen=True, eq=False)
class QuasiTable:
    problem: TruncationProblem
    #: By individual: its line of the table.
    lines: Array
    #: By line and value of y. It is 0 where no allowed permutation puts anyone.
    expected: Array

    @classmethod
    def of(cls, problem: TruncationProblem) -> QuasiTable:
        levels = np.zeros(len(problem.x)) if problem.levels is None else problem.levels
        lines = np.unique(np.c_[problem.x, levels], axis=0, return_inverse=True)[1].ravel()
        # Individuals of one kind share their x and their window.
        keys = np.column_stack([lines, problem.low, problem.high])
        _, members, kinds = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        values = np.arange(problem.codes.max() + 1)
        _check_size(lines.max() + 1, len(members), len(values))

        counts = np.zeros((len(members), len(values)))
        np.add.at(counts, (kinds.ravel(), problem.codes), 1)
        if problem.sets is None:
            allowed = (problem.low[members, None] <= values) & (
                values <= problem.high[members, None]
            )
        else:
            allowed = problem.sets[members]
        expected = np.zeros((lines.max() + 1, len(values)))
        np.add.at(expected, lines[members], _fitted(counts, allowed))
        return cls(problem, lines, expected)

    def measure(self) -> Measure:
        """The sum of (observed - expected)^2 / expected over the cells that can be filled."""
        width = self.expected.shape[1]
        cells = np.flatnonzero(self.expected)
        expected = self.expected.ravel()[cells]

        def chi_squared(y: Array, x: Array) -> float:
            counts = np.bincount((x * width + y).astype(int), minlength=self.expected.size)
            return np.sum((counts[cells] - expected) ** 2 / expected)

        native = python_statistic(len(self.lines), chi_squared)
        return Measure("chi-squared", native, self.problem.codes * 1.0, self.lines * 1.0)

    def facts(self) -> dict[str, str]:
        lines, values = self.expected.shape
        possible = np.count_nonzero(self.expected)
        return {"Table": f"{lines:,} by {values:,}, with {possible:,} cells that can be filled"}

    def cautions(self) -> tuple[str, ...]:
        """The statistic ignores order, so it learns nothing from a value that occurs once."""
        alone = max(np.sum(np.bincount(side) == 1) for side in (self.lines, self.problem.codes))
        if alone <= len(self.lines) / 2:
            return ()
        message = (
            "most rows share their x, or their y, with no other row, so the chi-squared test is "
            "valid but has almost no power; group the values, or leave out statistic= to use tau"
        )
        return (warn(message, DataWarning),)


def _check_size(lines: int, kinds: int, values: int) -> None:
    sizes = {
        "distinct values of y": (values, _MAX_VALUES),
        "cells": (lines * values, _MAX_CELLS),
        "cells once its lines are split by window": (kinds * values, _MAX_FITTED_CELLS),
    }
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise LimitError(
                f"the table has {size:,} {what}, past the limit of {limit:,} for chi-squared; "
                "group the values, or leave out statistic= to use tau"
            )


def _fitted(counts: Array, allowed: Array) -> Array:
    """The table with the margins of `counts` that is a product of two factors where `allowed`.

    The margins may force an allowed cell to be empty, and a factor would then be infinite. Such
    cells are those that join two blocks, so each block is fitted alone.
    """
    # A step leads from a kind to a value that it could take, or back to a kind that has the value.
    steps = sparse.bmat([[None, sparse.csr_array(allowed)], [sparse.csr_array(counts.T), None]])
    _, blocks = csgraph.connected_components(steps, connection="strong")
    kind_blocks, value_blocks = np.split(blocks, [len(counts)])
    fitted = np.zeros(counts.shape)
    for block in np.unique(value_blocks):
        cells = np.ix_(kind_blocks == block, value_blocks == block)
        fitted[cells] = _fitted_block(counts[cells], allowed[cells])
    return fitted


def _fitted_block(counts: Array, allowed: Array) -> Array:
    """By Newton's method on the log weights of the values. The first one is held fixed."""
    sizes = counts.sum(axis=1)
    totals = counts.sum(axis=0)

    def evaluate(log_weights: Array) -> tuple[float, Array]:
        """The log-likelihood, and the chance of each value for each kind."""
        log_chances = special.log_softmax(np.where(allowed, log_weights, -np.inf), axis=1)
        return counts[allowed] @ log_chances[allowed], np.exp(log_chances)

    log_weights = np.log(totals)
    llf, chances = evaluate(log_weights)
    for _ in range(_MAX_STEPS):
        fitted = sizes[:, None] * chances
        fitted_totals = fitted.sum(axis=0)
        information = np.diag(fitted_totals) - fitted.T @ chances
        gradient = totals - fitted_totals
        step = np.r_[0, np.linalg.solve(information[1:, 1:], gradient[1:])]
        if np.abs(gradient / totals).max() < 1e-9:  # One more step leaves only rounding.
            return sizes[:, None] * evaluate(log_weights + step)[1]

        # The likelihood is close to its quadratic while no chance changes by a large factor.
        moves = np.broadcast_to(step, allowed.shape)
        highest = moves.max(axis=1, where=allowed, initial=-np.inf)
        lowest = moves.min(axis=1, where=allowed, initial=np.inf)
        step /= max((highest - lowest).max() / 4, 1)
        while (trial := evaluate(log_weights + step))[0] < llf - 1e-12 * (1 + abs(llf)):
            step /= 2
        log_weights = log_weights + step
        llf, chances = trial
    raise ValueError(
        "the expected counts under quasi-independence did not converge; "
        "group the values, or leave out statistic= to use tau"
    )
