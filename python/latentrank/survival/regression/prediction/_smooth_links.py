"""A smooth fit's link, as a shape in time for each stratum and a shift for each row."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._base.aliases import Array
from ....likelihood._laws import Law
from ....likelihood.smooth._curves import SmoothCurves, Subjects
from ._populations import Shifts

#: Outside this range of the link, survival is within 1e-8 of 1 or of 0 under every law.
_LEAST_LINK, _MOST_LINK = -19, 19
_MOST_PANELS = 1_000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


def shifts_of(curves: SmoothCurves, rows: Subjects) -> Shifts:
    """Each row's link at the end of its stratum's follow-up, where the shape is 0."""
    anchors = curves.follow_up[rows.strata, 1]
    return Shifts(curves.link(rows, anchors), curves.link_gradient(rows, anchors), rows.strata)


@dataclass(frozen=True)
class Shape:
    """How the link of every row in one stratum changes with time."""

    curves: SmoothCurves
    stratum: int
    #: Any one row of the stratum, and its shift.
    row: Subjects
    shift: Shifts

    @classmethod
    def of(cls, curves: SmoothCurves, row: Subjects) -> Shape:
        return cls(curves, int(row.strata[0]), row, shifts_of(curves, row))

    def _repeated(self, count: int) -> Subjects:
        return self.row.take(np.zeros(count, int))

    def at(self, t: Array) -> tuple[Array, Array]:
        """By time: the shape and its gradient."""
        curves, rows = self.curves, self._repeated(len(t))
        return curves.link(rows, t) - self.shift.eta, curves.link_gradient(rows, t) - self.shift.z

    def log_slope(self, t: float) -> tuple[float, Array]:
        """The log of its derivative by time, and the gradient of that."""
        curves, row, law = self.curves, self.row, Law(self.curves.law)
        u = curves.link(row, t)
        # The hazard is the slope times the law's own hazard at the link.
        by_link = law.log_density_slope(u) + np.exp(law.log_density(u) - law.log_survival(u))
        gradient = curves.log_hazard_gradient(row, t) - by_link * curves.link_gradient(row, t)
        return float(curves.log_slope(row, t)[0]), gradient[0]

    def time_at(self, values: Array) -> Array:
        return self.curves.time_at(self._repeated(len(values)), values + self.shift.eta)

    def quadrature(self, eta: Array, tau: float) -> tuple[Array, Array]:
        """Times and weights that integrate survival from 0 to `tau`, under each of some shifts.

        It is Gauss's rule in log time. Across a panel the link and log time rise by at most 1.
        """
        least, most = _LEAST_LINK - eta.max(), _MOST_LINK - eta.min()
        count = int(min(most - least + 2, _MOST_PANELS))
        edges = self.time_at(np.linspace(least, most, count))
        first = np.clip(edges[0], 1e-100 * tau, tau)
        edges = np.r_[edges, self.curves.knots(self.stratum)].clip(first, tau)
        logs = np.union1d(np.log(edges), np.arange(np.log(tau), np.log(first), -1))
        halves = np.diff(logs)[:, None] / 2
        times = np.exp(logs[:-1, None] + halves * (1 + _NODES))
        return np.r_[first / 2, times.ravel()], np.r_[first, (halves * _WEIGHTS * times).ravel()]
