"""The full likelihood of a regression with step baselines, which are maximised out."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ... import _core
from ..._base.aliases import Array
from ..._base.work import Progress
from ...inference._wide import Matrix, dense
from ...order._structure import Structure
from .._covariance import Expansion, Spectrum, by_row
from .._laws import Law
from .._likelihood import Block, Point
from .._maximise import TOLERANCE, USUAL_STOPPING, Maximum, SelfMaximising, Solution, Stopping
from .._regression import RegressionLikelihood, refuse_unordered
from .._row_hazards import RowHazards
from .._separation import FADED, extreme_direction, is_moving, may_be_infinite
from . import _nearly_tridiagonal
from ._baseline import StepBaseline
from ._bias import FittedEnds
from ._cells import coverage
from ._gaps import Gaps
from ._likelihood import StepLikelihood, step_hazards


class StepsLikelihood(RegressionLikelihood):
    """One whose parameters are the coefficients alone, and whose baselines are steps."""

    @cached_property
    def blocks(self) -> Sequence[Block]:  # type: ignore[override]
        return [Block.numbered("coefficient", self.count)]

    def start(self) -> Array:
        return np.zeros(self.count)

    @abstractmethod
    def baselines(self, solution: Solution) -> list[StepBaseline]:
        """By stratum, at its mean covariates."""

    @abstractmethod
    def gaps(self) -> Gaps:
        """Where the baselines cross times at which nobody is at risk."""


class ProfiledLikelihood(StepsLikelihood, SelfMaximising):
    """A profile likelihood of the coefficients. The `detail` of a point is its `Solution`."""

    errors = "profile likelihood"

    @abstractmethod
    def solved(self, stopping: Stopping, progress: Progress | None) -> Solution:
        """The coefficients and the baselines together."""

    @abstractmethod
    def expansion(self, solution: Solution, with_scores: bool) -> Expansion:
        """In the coefficients, with the baselines allowed for."""

    @abstractmethod
    def ends(self, solution: Solution) -> FittedEnds:
        """For the estimate of the bias that steps cause."""

    @abstractmethod
    def emptied(self) -> tuple[int, float] | None:
        """The first stratum and time at which a curve falls to 0, though others enter later."""

    def solve(self, stopping: Stopping, progress: Progress | None) -> Maximum:
        found = self.solved(stopping, progress)
        return Maximum(self.point(found), found.kkt_gap, found.iterations, found.drift)

    def at(self, theta: Array) -> Point:
        held = self.under(np.empty((len(self.z), 0)), self.predictor(theta))
        point = self.point(replace(held.solved(USUAL_STOPPING, None), beta=theta))
        return replace(point, gradient=self.scores(point).sum(axis=0))

    def point(self, solution: Solution) -> Point:
        """At a maximum, where the gradient is taken as 0."""
        gradient = np.zeros(self.count)
        found: list[Expansion] = []  # One pass gives the scores and the information too.

        def expansion(with_scores: bool) -> Expansion:
            if with_scores or not found:
                found.append(self.expansion(solution, with_scores))
            return found[-1]

        def information() -> Array:
            matrix = expansion(False).information
            return (matrix + matrix.T) / 2

        return Point(solution.beta, solution.llf, gradient, information, (solution, expansion))

    def solution(self, found: Maximum) -> Solution:
        return found.point.detail[0]

    def scores(self, point: Point) -> Array:
        return point.detail[1](True).scores


@dataclass(eq=False)
class StepRegression(ProfiledLikelihood):
    rows: StepLikelihood
    z: Matrix
    offset: Array | float
    #: If not, a curve falls to 0 at a gap in the risk set, as it does in fits of format 1.
    crosses_gaps: bool = True

    def __post_init__(self) -> None:
        self.weight = float(self.rows.weights.sum())

    @cached_property
    def _native(self) -> _core.Problem:
        return self.rows.native(self.z, self.offset)

    def refuse_hopeless(self, where: list[str]) -> None:
        if self.count and len(self.rows.cells) == self.rows.blocks:
            no_events = np.isinf(self.rows.cells.right).all()
            refuse_unordered("there are no events" if no_events else "all intervals overlap")

    def solved(self, stopping: Stopping, progress: Progress | None) -> Solution:
        return Solution(*self._native.newton(stopping.tolerance, stopping.iterations, progress))

    def expansion(self, solution: Solution, with_scores: bool) -> Expansion:
        information, scores = self._native.profile(solution.baseline, solution.beta, with_scores)
        if with_scores:
            scores = by_row(scores, self.rows.chances.rows, len(self.z))
        return Expansion(scores, information)

    def runaway(self, found: Maximum, spectrum: Spectrum) -> Array | None:
        """Where there are signs of it, a linear program decides.

        Delayed entry takes rows out of risk sets, which can separate what the program cannot.
        There a likelihood that has levelled off decides too.
        """
        if not may_be_infinite(self.z, found, spectrum):
            return None
        cells = self.rows.cells
        order = Structure.from_keys(cells.first, cells.last)
        direction = extreme_direction(order, self.z, cells.stratum[cells.first])
        if direction is not None:
            return direction
        if not (cells.window and found.gap <= TOLERANCE and found.iterations):
            return None
        if is_moving(self.z, found):
            return found.step
        return spectrum.weakest if spectrum.least < FADED else None

    def footing(self) -> tuple[Any, ...]:
        chances = self.rows.chances
        return self.rows.law, chances.low, chances.high, chances.power

    def baselines(self, solution: Solution) -> list[StepBaseline]:
        return StepBaseline.by_stratum(self.rows, solution.baseline, self._gap_cells())

    def gaps(self) -> Gaps:
        cells, gaps = self.rows.cells, self._gap_cells()
        return Gaps(cells.stratum[gaps], cells.left[gaps], cells.right[gaps])

    def emptied(self) -> tuple[int, float] | None:
        cells, found = self.rows.cells, np.setdiff1d(self._unsurvived_cells(), self._gap_cells())
        return (cells.stratum[found[0]], cells.right[found[0]]) if len(found) else None

    def ends(self, solution: Solution) -> FittedEnds:
        cells = self.rows.cells
        return FittedEnds.of(self.rows, cells.stratum[cells.first], self.z, self.offset, solution)

    def hazard_bounds(self, solution: Solution) -> tuple[Array, Array]:
        """Under proportional hazards: the cumulative baseline hazard at each row's two ends."""
        hazard = np.exp(solution.baseline)
        return hazard[self.rows.low], hazard[self.rows.high]

    def hazards(self, solution: Solution) -> RowHazards:
        return step_hazards(self.rows, solution, self.predictor(solution.beta))

    def drift(self, solution: Solution, intercepts: int) -> Expansion:
        """A row's link at time t gains z'c g(t), with g the chance of an event at the means."""
        likelihood, z = self.rows, dense(self.z)
        assert likelihood.law is not None
        law, count = Law(likelihood.law), len(z)
        rows, powers = np.arange(count), likelihood.weights
        nodes = np.array([likelihood.low, likelihood.high])
        values = solution.baseline
        if likelihood.scale == "hazard":
            assert likelihood.cells.window is not None
            with np.errstate(divide="ignore"):
                values = np.r_[np.log(values), np.inf]
            entries = likelihood.node[likelihood.cells.window[0]]
            nodes = np.c_[nodes, [entries, np.full(count, len(values) - 1)]]
            rows, powers = np.tile(rows, 2), np.r_[powers, -powers]
        eta, z = self.predictor(solution.beta)[rows], z[rows]
        chances = law.between(*(values[nodes] + eta))
        low, high, edge = powers * np.array(chances.curvature)
        slopes = powers * chances.slopes()
        trend = -np.expm1(-law.cumulative_hazard(values))[nodes]

        # Nodes with no mass between them share one free value. Infinite ones are set aside as 0.
        is_free = np.isfinite(values)
        is_new = is_free & np.r_[True, values[1:] != values[:-1]]
        free = np.where(is_free, np.cumsum(is_new), 0)[nodes]
        size = int(is_new.sum()) + 1
        entries = np.r_[low + edge, high + edge, -edge, -edge]
        places = np.tile(free.ravel(), 2), np.r_[free.ravel(), free[::-1].ravel()]
        of_values = sparse.csr_array((entries, places), shape=(size, size))[1:, 1:]

        shapes = [np.ones_like(trend), trend]
        pushes = [powers * chances.pushed(shape) for shape in shapes]
        sums = [np.bincount(free.ravel(), (push * x).ravel(), size) for push in pushes for x in z.T]
        crossed = np.column_stack(sums)[1:]
        explained = _nearly_tridiagonal.solve(of_values, crossed)
        blocks = [[(z.T * (shape * push).sum(axis=0)) @ z for shape in shapes] for push in pushes]
        scores = np.hstack([(slopes * shape).sum(axis=0)[:, None] * z for shape in shapes])
        padded = np.vstack([np.zeros(explained.shape[1]), explained])
        for at_end, own in zip(slopes, free, strict=True):
            scores -= at_end[:, None] * padded[own]
        both = Expansion(by_row(scores, rows, count), np.block(blocks) - crossed.T @ explained)
        return both.after(z.shape[1])

    def _unsurvived_cells(self) -> Array:
        """The cells, short of the last of a stratum, that nobody at risk is known to survive."""
        ends_block = np.diff(self.rows.node) > 1
        within_stratum = np.diff(self.rows.cells.stratum) == 0
        return np.flatnonzero(ends_block & within_stratum)

    def _gap_cells(self) -> Array:
        """Those of them that only right-censored rows cover. Any hazard there fits as well."""
        cells, unsurvived = self.rows.cells, self._unsurvived_cells()
        if not self.crosses_gaps or not len(unsurvived):
            return unsurvived[:0]
        ends_stratum = np.r_[np.diff(cells.stratum) != 0, True]
        bounded = ~ends_stratum[cells.last]
        covering = coverage(cells.first[bounded], cells.last[bounded], len(cells))
        return unsurvived[covering[unsurvived] == 0]
