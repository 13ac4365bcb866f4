"""The distribution of a latent p-value."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from .._base.aliases import Alternative, Array, PValuePlot, Seed
from .._base.options import choice, fraction, generator
from .._base.storage import Savable, Stored
from ..order._draws import Layout
from ..plotting import _tests as plots
from ..plotting._style import Axes
from .nulls._null import Null

#: The conventional level, at which verdicts are worded and compared.
USUAL_LEVEL = 0.05
#: The levels and the quartiles that summaries show.
LEVELS = (0.01, 0.05, 0.10)
QUARTILES = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
#: The number of bins over which the density spreads point masses.
_BINS = 200


@dataclass(frozen=True)
class Origin(Stored):
    """How draws gave the components of a fuzzy p-value: what its Monte Carlo error needs.

    Each distinct statistic has two components, one for each tail.
    """

    #: By draw: which distinct statistic it had.
    which: Array
    #: By tail and distinct statistic: the share of that tail's component.
    split: Array
    layout: Layout
    #: The number of random draws behind the null; 0 if it is not simulated.
    null_draws: int
    sides: int


class FuzzyPValue(Savable):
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
        given = (lower, upper, 1.0 if weights is None else weights)
        low, high, share = np.broadcast_arrays(*(np.array(v, float, ndmin=1) for v in given))
        if low.ndim != 1 or not ((low >= 0) & (low <= high) & (high <= 1)).all():
            raise ValueError("the components need 0 <= lower <= upper <= 1")
        if not (np.isfinite(share).all() and (share >= 0).all() and share.sum() > 0):
            raise ValueError("the weights must be finite, not negative, and not all 0")
        self._lower = low
        self._upper = high
        self._mass = share / share.sum()
        self._origin: Origin | None = None

    def __repr__(self) -> str:
        quartiles = ", ".join(f"{self.ppf(share):.3g}" for share in QUARTILES.values())
        return f"<FuzzyPValue: quartiles {quartiles}; P(p <= 0.05) = {self.cdf(0.05):.3f}>"

    @cached_property
    def _table(self) -> tuple[Array, Array, Array]:
        """The CDF's corners, before and after its jump at each knot; and the slopes between."""
        used = self._mass > 0
        low, high, mass = self._lower[used], self._upper[used], self._mass[used]
        knots = np.unique(np.r_[low, high])
        start = np.searchsorted(knots, low)
        spans = np.searchsorted(knots, high) - start
        atoms = np.bincount(start, mass * (spans == 0), len(knots))

        # Spreading each component over its segments needs no subtraction, so tails stay accurate.
        owner = np.repeat(np.arange(len(low)), spans)
        segment = np.arange(len(owner)) + np.repeat(start - np.cumsum(spans) + spans, spans)
        gaps = np.r_[np.diff(knots), 1.0]
        share = gaps[segment] / (high - low)[owner]
        spread = np.bincount(segment, mass[owner] * share, len(knots))

        steps = np.cumsum(np.column_stack([atoms, spread]))
        with np.errstate(over="ignore"):
            density = spread / gaps
        return np.repeat(knots, 2), np.r_[0, steps[:-1]] / steps[-1], density

    def cdf(self, alpha: Any) -> Any:
        """The chance that the p-value is at most `alpha`.

        Parameters
        ----------
        alpha : float or array_like
            The levels.

        Returns
        -------
        float or ndarray
            The chance of rejecting at each level.
        """
        levels, chances, _ = self._table
        return _along(levels, chances, np.asarray(alpha, float), "right")[()]

    def sf(self, alpha: Any) -> Any:
        """The chance that the p-value is above `alpha`.

        Parameters
        ----------
        alpha : float or array_like
            The levels.

        Returns
        -------
        float or ndarray
            One less :meth:`cdf`.
        """
        return 1 - self.cdf(alpha)

    def pdf(self, alpha: Any) -> Any:
        """The density. Point masses, from a continuous null, are spread over bins of 0.005.

        Parameters
        ----------
        alpha : float or array_like
            The levels.

        Returns
        -------
        float or ndarray
            The density at each level.
        """
        levels, chances, density = self._table
        alpha = np.asarray(alpha, float)
        k = np.searchsorted(levels[::2], alpha, "right") - 1
        from_uniforms = np.where(k < 0, 0, density[k])

        atoms, _ = np.histogram(levels[::2], _BINS, (0, 1), weights=np.diff(chances)[::2])
        bins = np.nan_to_num(alpha * _BINS).clip(0, _BINS - 1).astype(int)
        from_atoms = atoms[bins] * _BINS

        inside = np.where((alpha >= 0) & (alpha <= 1), from_uniforms + from_atoms, 0.0)
        return np.where(np.isnan(alpha), np.nan, inside)[()]

    def ppf(self, q: Any) -> Any:
        """The quantile function.

        Parameters
        ----------
        q : float or array_like
            The shares.

        Returns
        -------
        float or ndarray
            The p-value below which each share of the distribution lies.
        """
        levels, chances, _ = self._table
        q = np.asarray(q, float)
        value = _along(chances, levels, q, "left")
        return np.where((q >= 0) & (q <= 1), value, np.nan)[()]

    def mean(self) -> float:
        """The mean, which is the mid-p-value averaged over the latent data."""
        return float(self._mass @ (self._lower + self._upper) / 2)

    def median(self) -> float:
        """The median."""
        return float(self.ppf(0.5))

    def var(self) -> float:
        """The variance."""
        centre = (self._lower + self._upper) / 2
        width = self._upper - self._lower
        return float(self._mass @ ((centre - self.mean()) ** 2 + width**2 / 12))

    def std(self) -> float:
        """The standard deviation."""
        return self.var() ** 0.5

    def support(self) -> tuple[float, float]:
        """The smallest and largest values."""
        levels, *_ = self._table
        return float(levels[0]), float(levels[-1])

    def interval(self, confidence: float) -> tuple[float, float]:
        """A central interval of the distribution.

        Parameters
        ----------
        confidence : float
            The share that it holds.

        Returns
        -------
        tuple of float
            Its ends.
        """
        half = fraction("confidence", confidence) / 2
        return float(self.ppf(0.5 - half)), float(self.ppf(0.5 + half))

    def rvs(self, size: Any = None, random_state: Seed = None, *, rng: Seed = None) -> Any:
        """Random values, each of which is a randomised p-value.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result. By default one value.
        random_state, rng : int or Generator, optional
            The seed, under scipy's name or this package's.

        Returns
        -------
        float or ndarray
            The values.
        """
        seed = random_state if rng is None else rng
        return self.ppf(generator(seed).random(size))

    def mcse(self, alpha: Any) -> Any:
        """The Monte Carlo error of :meth:`cdf`, from the draws and any simulated null.

        Parameters
        ----------
        alpha : float or array_like
            The levels.

        Returns
        -------
        float or ndarray
            The standard error at each level.
        """
        return np.vectorize(self._mcse, otypes=[float])(alpha)[()]

    def _mcse(self, alpha: float) -> float:
        origin = self._origin
        if origin is None:
            return 0.0
        width = self._upper - self._lower
        length_below = np.clip(alpha - self._lower, 0, width)
        atom_below = (self._lower <= alpha) * 1.0
        share_below = np.divide(length_below, width, out=atom_below, where=width > 0)
        decisions = (share_below.reshape(2, -1) * origin.split).sum(axis=0)
        from_draws = origin.layout.error(decisions[origin.which])
        if not origin.null_draws or not 0 < alpha < 1:
            return from_draws

        # A simulated null misplaces the level by about this much.
        shift = np.sqrt(alpha * (origin.sides - alpha) / origin.null_draws)
        from_null = (self.cdf(alpha + shift) - self.cdf(alpha - shift)) / 2
        return float(np.hypot(from_draws, from_null))

    def plot(self, *, kind: PValuePlot = "cdf", ax: Axes | None = None) -> Axes:
        """Plot the distribution.

        Parameters
        ----------
        kind : {"cdf", "pdf"}
            The distribution function or the density.
        ax : Axes, optional
            The axes to draw on.

        Returns
        -------
        Axes
            The axes.
        """
        end = min(1.0, max(1.25 * float(self.ppf(0.99)), 0.06))
        if choice("kind", kind, PValuePlot) == "cdf":
            quantiles = self.ppf(np.linspace(0, 0.99, 200))
            levels = np.unique(np.r_[np.linspace(0, end, 400), quantiles])
            return plots.pvalue_cdf(levels, self.cdf(levels), self.cdf(0.05), end, ax)
        edges = np.unique(self._table[0])
        has_atoms = (self._lower == self._upper)[self._mass > 0].any()
        if has_atoms or len(edges) > 60:
            edges = np.linspace(0, end, 61)
        return plots.pvalue_density(edges, np.diff(self.cdf(edges)) / np.diff(edges), end, ax)


def _along(xs: Array, ys: Array, x: Array, side: Literal["left", "right"]) -> Array:
    """The height of a rising graph of straight pieces, continuous from `side` where it jumps."""
    k = np.searchsorted(xs, x, side).clip(1, len(xs) - 1)
    run = xs[k] - xs[k - 1]
    is_past = np.array(np.heaviside(x - xs[k], 1))
    share = np.divide((x - xs[k - 1]).clip(0, run), run, out=is_past, where=run > 0)
    return ys[k - 1] + share * (ys[k] - ys[k - 1])


def latent_pvalue(statistics: Array, null: Null, tail: Alternative, layout: Layout) -> FuzzyPValue:
    """Each statistic t gives a uniform on [P(T > t), P(T >= t)], folded if two-sided."""
    values, which = np.unique(statistics, return_inverse=True)
    above, at_or_above, below, at_or_below = null.tails(values)
    lower = np.stack([above, below])
    upper = np.stack([at_or_above, at_or_below])
    if tail == "two-sided":
        # The part of each uniform that lies below one half counts for the upper tail.
        width = at_or_above - above
        reach = (0.5 - above).clip(0, width)
        below_half = np.divide(reach, width, out=(above <= 0.5) * 1.0, where=width > 0)
        upper_share = np.where(at_or_below <= 0.5, 0.0, below_half)
        lower = np.minimum(2 * lower, 1)
        upper = np.minimum(2 * upper, 1)
    else:
        upper_share = np.full(len(values), float(tail == "greater"))
    split = np.stack([upper_share, 1 - upper_share])
    mass = split * np.bincount(which, layout.weights)

    pvalue = FuzzyPValue(lower.ravel(), upper.ravel(), mass.ravel())
    pvalue._origin = Origin(which, split, layout, null.draws, 2 if tail == "two-sided" else 1)
    return pvalue
