"""The passes over the rows of a smooth likelihood: in the core, and for any other baseline."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from ... import _core
from ..._base.aliases import Array
from .._curves import Covariates, CurveModel
from .._likelihood import places_of
from ._curves import SmoothCurves
from ._rows import SmoothRows

#: The step of the bias adjustment's numerical derivatives, in standard errors.
_NUDGE = 0.01


class Kernel(ABC):
    """It takes the coefficients, and then the factors of the curves.

    Where each row was inspected once, `own` may be below 1. The outcome that was seen then keeps
    that share of the row's weight, and the rest goes by chance. Only the core's kernel heeds it.
    """

    def __init__(self, rows: SmoothRows, z: Array, offset: Array) -> None:
        self.rows, self.z, self.offset = rows, z, offset

    @abstractmethod
    def evaluate(self, theta: Array, own: float) -> tuple[float, Array, Array | None]:
        """The value, the gradient and, if it has a formula, the information."""

    @abstractmethod
    def scores(self, theta: Array) -> Any:
        """Each row's part of the gradient, without its weight."""

    def by_subject(self, theta: Array) -> tuple[Any, Array]:
        """The scores and the weights of the independent subjects."""
        return self.scores(theta), self.rows.weights

    def adjustment(self, theta: Array, covariance: Array, own: float) -> Array:
        """The sum over subjects of -(H V g + T:V / 2), by differences of their gradients g."""
        (here, weights), total = self.by_subject(theta), np.zeros(len(theta))
        values, vectors = np.linalg.eigh(covariance)
        for direction in (vectors * np.sqrt(values.clip(min=0))).T:
            ahead, behind = (self.by_subject(theta + h * direction)[0] for h in (_NUDGE, -_NUDGE))
            total += (weights * (here @ direction)) @ (ahead - behind) / (2 * _NUDGE)
            total += weights @ (ahead - 2 * here + behind) / (2 * _NUDGE**2)
        return -total

    def widened(self, scores: Array) -> Any:
        """From scores by the coefficients and a row's own stratum's parameters, to those by all."""
        bases, count = self.rows.form.bases, self.z.shape[1]
        if len(bases) == 1:
            return scores
        (n, width), size = scores.shape, count + len(self.rows.form)
        # Past its stratum's last parameter a row has zeros, which may go anywhere.
        shifts = np.array([part.start for part in places_of(bases)], np.int32)
        columns = np.tile(np.arange(width, dtype=np.int32), (n, 1))
        columns[:, count:] += shifts[self.rows.strata, None]
        columns.clip(max=size - 1, out=columns)
        entries = scores.ravel(), columns.ravel(), np.arange(n + 1) * width
        return sparse.csr_array(entries, shape=(n, size))


class CubicKernel(Kernel):
    """cpp/survival/smooth.hpp describes its passes."""

    def __init__(self, rows: SmoothRows, z: Array, offset: Array) -> None:
        super().__init__(rows, z, offset)
        form = rows.form
        bases = [(own.breaks, np.concatenate(own.powers), own.fixed_slope) for own in form.cubics]
        law = getattr(_core.Law, form.law)
        self._native = _core.SmoothLikelihood(
            law, form.kind, bases, rows.places, rows.strata, rows.weights, offset, z
        )

    def evaluate(self, theta: Array, own: float) -> tuple[float, Array, Array]:
        return self._native.evaluate(theta, own)

    def scores(self, theta: Array) -> Any:
        return self.widened(self._native.by_row(theta)[:, 1:])

    def adjustment(self, theta: Array, covariance: Array, own: float) -> Array:
        return self._native.adjustment(theta, covariance, own)


class CurveKernel(Kernel):
    """For any baseline, from its curves alone."""

    def evaluate(self, theta: Array, own: float) -> tuple[float, Array, None]:
        logs, scores = self._by_row(theta)
        return float(self.rows.weights @ logs), self.rows.weights @ scores, None

    def scores(self, theta: Array) -> Array:
        return self._by_row(theta)[1]

    @np.errstate(all="ignore")
    def _by_row(self, theta: Array) -> tuple[Array, Array]:
        """The log-likelihood and its gradient."""
        rows = self.rows
        covariates = Covariates(self.z, self.offset, rows.strata)
        curves = SmoothCurves(rows.form, theta, covariates, rows.follow_up)
        times = rows.form.times(rows.places).T
        logs, scores = _log_chances(curves, *times[:2])

        exact = np.flatnonzero(times[0] == times[1])
        t, timed = times[0, exact], curves.take(exact)
        link, log_hazard = timed.link(t), timed.log_hazard(t)
        logs[exact] = log_hazard.value + np.log(t) - curves.law.cumulative_hazard(link.value)
        rates = np.exp(curves.law.log_hazard(link.value)[0])
        scores[exact] = log_hazard.gradient() - rates[:, None] * link.gradient()

        if not rows.is_truncated:
            return logs, scores
        of_windows, window_scores = _log_chances(curves, *times[2:])
        return logs - of_windows, scores - window_scores


def _log_chances(curves: CurveModel, left: Array, right: Array) -> tuple[Array, Array]:
    """Of an event between two times, with their gradients."""
    low, high = curves.link(left), curves.link(right)
    terms = curves.law.between(low.value, high.value)
    by_high = terms.high_ratio[:, None] * high.gradient()
    return terms.log_chance, by_high - terms.low_ratio[:, None] * low.gradient()
