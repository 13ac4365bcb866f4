"""The distribution of a latent p-value."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._options import choice, fraction, generator
from .._typing import Array, Seed
from ..order._draws import Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._nulls import Null

LEVELS = (0.01, 0.05, 0.10)


class _Table(NamedTuple):
    """The CDF jumps from before[k] to after[k] at knots[k], and is linear between knots."""

    knots: Array
    before: Array
    after: Array
    density: Array


class FuzzyPValue:
    """A p-value known only in distribution (Geyer and Meeden 2005): a mixture of uniforms.

    It behaves like a frozen scipy distribution. ``cdf(alpha)`` is the chance that the test with
    complete data would reject at level alpha.

    Parameters
    ----------
    lower, upper : array_like
        The ends of the uniform components, within [0, 1]. Equal ends give a point mass.
    weights : array_like, optional
        Their relative weights, by default equal.

    Examples
    --------
    >>> p = lr.FuzzyPValue([0.0, 0.04], [0.04, 0.08])
    >>> float(p.cdf(0.05)), float(p.ppf(0.5))
    (0.625, 0.04)
    """

    def __init__(self, lower: Any, upper: Any, weights: Any = None) -> None:
        low, high, share = np.broadcast_arrays(
            *(
                np.array(v, float, ndmin=1)
                for v in (lower, upper, 1.0 if weights is None else weights)
            )
        )
        if low.ndim != 1 or not ((low >= 0) & (low <= high) & (high <= 1)).all():
            raise ValueError("the components need 0 <= lower <= upper <= 1")
        if not (np.isfinite(share).all() and (share >= 0).all() and share.sum() > 0):
            raise ValueError("the weights must be finite, not negative, and not all 0")
        self._lower, self._upper, self._mass = low, high, share / share.sum()
        #: For draws: which pair of components each one has, and how that pair divides it.
        self._draws: tuple[Array, Array, Layout] | None = None
        self._null_draws = 0
        self._sides = 1

    @classmethod
    def _of(cls, statistics: Array, null: Null, alternative: str, layout: Layout) -> FuzzyPValue:
        """Each statistic t gives a uniform on [P(T > t), P(T >= t)], folded if two-sided."""
        values, which = np.unique(statistics, return_inverse=True)
        above, from_above, below, from_below = null.tails(values)
        lower, upper = np.stack([above, below]), np.stack([from_above, from_below])
        if alternative == "two-sided":
            width = from_above - above
            inside = np.divide(0.5 - above, width, out=(above <= 0.5) * 1.0, where=width > 0)
            first = np.where(from_below <= 0.5, 0.0, inside.clip(0, 1))
            lower, upper = np.minimum(2 * lower, 1), np.minimum(2 * upper, 1)
        else:
            first = np.full(len(values), float(alternative == "greater"))
        split = np.stack([first, 1 - first])
        result = cls(
            lower.ravel(), upper.ravel(), (split * np.bincount(which, layout.weights)).ravel()
        )
        result._draws, result._null_draws = (which, split, layout), null.draws
        result._sides = 2 if alternative == "two-sided" else 1
        return result

    def __repr__(self) -> str:
        quartiles = ", ".join(f"{q:.3g}" for q in self.ppf([0.25, 0.5, 0.75]))
        return f"<FuzzyPValue: quartiles {quartiles}; P(p <= 0.05) = {self.cdf(0.05):.3f}>"

    @cached_property
    def _table(self) -> _Table:
        used = self._mass > 0
        low, high, mass = self._lower[used], self._upper[used], self._mass[used]
        knots = np.unique(np.r_[low, high])
        start, spans = np.searchsorted(knots, low), np.searchsorted(knots, high)
        spans -= start
        atoms = np.bincount(start, mass * (spans == 0), len(knots))
        # Spreading each component over its segments needs no subtraction, so tails stay accurate.
        owner = np.repeat(np.arange(len(low)), spans)
        segment = np.arange(len(owner)) + np.repeat(start - np.cumsum(spans) + spans, spans)
        gaps = np.r_[np.diff(knots), 1.0]
        spread = np.bincount(
            segment, mass[owner] * (gaps[segment] / (high - low)[owner]), len(knots)
        )
        steps = np.cumsum(np.column_stack([atoms, spread]))
        steps = steps / steps[-1]
        with np.errstate(over="ignore"):
            return _Table(knots, np.r_[0, steps[1:-1:2]], steps[::2], spread / gaps)

    def cdf(self, alpha: Any) -> Any:
        """The chance that the p-value is at most `alpha`."""
        knots, before, after, _ = self._table
        alpha = np.asarray(alpha, float)
        k = (np.searchsorted(knots, alpha, "right") - 1).clip(0)
        following = np.minimum(k + 1, len(knots) - 1)
        gap = np.where(following > k, knots[following] - knots[k], np.inf)
        along = (alpha.clip(knots[0], knots[-1]) - knots[k]) / gap
        return np.where(alpha < knots[0], 0.0, after[k] + along * (before[following] - after[k]))[
            ()
        ]

    def sf(self, alpha: Any) -> Any:
        """The chance that the p-value is above `alpha`."""
        return 1 - self.cdf(alpha)

    def pdf(self, alpha: Any) -> Any:
        """The density. Point masses, from a continuous null, are spread over bins of 0.005."""
        knots, before, after, density = self._table
        alpha = np.asarray(alpha, float)
        k = np.searchsorted(knots, alpha, "right") - 1
        binned = np.histogram(knots, 200, (0, 1), weights=after - before)[0] * 200
        smooth = binned[np.nan_to_num(alpha * 200).clip(0, 199).astype(int)]
        inside = np.where((alpha >= 0) & (alpha <= 1), np.where(k < 0, 0, density[k]) + smooth, 0.0)
        return np.where(np.isnan(alpha), np.nan, inside)[()]

    def ppf(self, q: Any) -> Any:
        """The quantile function."""
        knots, before, after, _ = self._table
        q = np.asarray(q, float)
        k = np.searchsorted(after, q).clip(max=len(knots) - 1)
        previous = np.maximum(k - 1, 0)
        rise = before[k] - after[previous]
        along = np.divide(q - after[previous], rise, out=np.ones(q.shape), where=rise > 0).clip(
            0, 1
        )
        value = knots[previous] + along * (knots[k] - knots[previous])
        return np.where((q >= 0) & (q <= 1), value, np.nan)[()]

    def mean(self) -> float:
        """The mean, which is the mid-p-value averaged over the latent data."""
        return float(self._mass @ (self._lower + self._upper) / 2)

    def median(self) -> float:
        """The median."""
        return float(self.ppf(0.5))

    def var(self) -> float:
        """The variance."""
        centre, width = (self._lower + self._upper) / 2, self._upper - self._lower
        return float(self._mass @ ((centre - self.mean()) ** 2 + width**2 / 12))

    def std(self) -> float:
        """The standard deviation."""
        return self.var() ** 0.5

    def support(self) -> tuple[float, float]:
        """The smallest and largest values."""
        return float(self._table.knots[0]), float(self._table.knots[-1])

    def interval(self, confidence: float) -> tuple[float, float]:
        """The central interval that holds this share of the distribution."""
        low, high = self.ppf(0.5 + np.array([-0.5, 0.5]) * fraction("confidence", confidence))
        return float(low), float(high)

    def rvs(self, size: Any = None, random_state: Seed = None, *, rng: Seed = None) -> Any:
        """Random values. `random_state` is scipy's name for `rng`."""
        return self.ppf(generator(random_state if rng is None else rng).random(size))

    def mcse(self, alpha: Any) -> Any:
        """The Monte Carlo error of ``cdf(alpha)``, from the draws and any simulated null."""
        return np.vectorize(self._mcse, otypes=[float])(alpha)[()]

    def _mcse(self, alpha: float) -> float:
        if self._draws is None:
            return 0.0
        which, split, layout = self._draws
        width = self._upper - self._lower
        below = np.divide(
            np.clip(alpha - self._lower, 0, width),
            width,
            out=(self._lower <= alpha) * 1.0,
            where=width > 0,
        )
        error = layout.error((below.reshape(2, -1) * split).sum(axis=0)[which])
        if not self._null_draws or not 0 < alpha < 1:
            return error
        shift = np.sqrt(alpha * (self._sides - alpha) / self._null_draws)
        return float(np.hypot(error, (self.cdf(alpha + shift) - self.cdf(alpha - shift)) / 2))

    def plot(self, *, kind: str = "cdf", ax: Axes | None = None) -> Axes:
        """Plot the distribution function (``kind="cdf"``) or the density (``"pdf"``)."""
        from ..plotting._tests import fuzzy_pvalue

        return fuzzy_pvalue(self, choice("kind", kind, ("cdf", "pdf")), ax)

    def _frame(self) -> pd.DataFrame:
        """The table in summaries."""
        quartiles = dict(
            zip(
                ("lower quartile", "median", "upper quartile"),
                self.ppf([0.25, 0.5, 0.75]),
                strict=True,
            )
        )
        rows = {name: (max(value, 1e-300), np.nan) for name, value in quartiles.items()}
        rows |= {f"P(p <= {a:.2f})": (self.cdf(a), self._mcse(a)) for a in LEVELS}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "Monte Carlo error"])

    def _reading(self) -> str:
        return (
            f"The test rejects at the 5% level in {self.cdf(0.05):.1%} of the complete orderings "
            "that fit the data: near 100% is firm evidence, near 0% is none, and anything between "
            "means that the verdict turns on what was not observed."
        )
