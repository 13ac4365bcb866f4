"""Pettitt's (1982) expansion of a ranking's likelihood, from the moments of order statistics.

The log rank likelihood is about t'a - t'(B - A)t / 2, for the linear predictor t in rank order:
a is the mean of the scores, A their covariance, and B the diagonal of their mean slopes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse, special, stats

from .._base.aliases import Array
from .._base.storage import Stored
from .._core import LimitError
from ._problem import Errors

#: The largest sample for which the exact moments of normal order statistics are integrated.
MAX_EXACT = 200
#: Rows are taken this many at a time, so that they stay in the cache.
_BLOCK = 4_096


@dataclass(frozen=True)
class Quadratic(Stored):
    """The function b's - b'Ib / 2."""

    score: Array
    information: Array

    def first(self, count: int) -> "Quadratic":
        """In the first coefficients, when any other is an offset's and so 1."""
        shift = self.information[:count, count:].sum(axis=1)
        return Quadratic(self.score[:count] - shift, self.information[:count, :count])

    def maximiser(self) -> Array:
        return np.linalg.lstsq(self.information, self.score, rcond=1e-12)[0]

    def gain(self) -> float:
        """Q(0): twice the maximum."""
        return float(self.score @ self.maximiser())

    def along(self, columns: Array) -> "Quadratic":
        return Quadratic(self.score @ columns, columns.T @ self.information @ columns)


@dataclass(frozen=True)
class Moments(Stored):
    scores: Array
    slopes: Array
    #: A[i, j] = lower[i] * upper[j] for i <= j, unless A is given whole as `dense`.
    lower: Array
    upper: Array
    dense: Array | sparse.csr_array | None = None
    #: If the ranks are those of several strata in turn: by rank, the first rank of its stratum.
    #: A is 0 between strata.
    origins: Array | None = None

    def curvature(self, x: Array) -> Array:
        """x'(B - A)x, in O(N) for each pair of columns."""
        if self.dense is not None:
            return (x.T * self.slopes) @ x - (x.T @ self.dense) @ x
        half = np.zeros((x.shape[1], x.shape[1]))
        carried = np.zeros(x.shape[1])
        for start in range(0, len(x), _BLOCK):
            rows = slice(start, start + _BLOCK)
            block, lower, upper = x[rows], self.lower[rows], self.upper[rows]
            running = block * lower[:, None]
            running[0] += carried
            np.cumsum(running, axis=0, out=running)
            if self.origins is not None:  # The sums start afresh in each stratum.
                origins = self.origins[rows] - start
                running -= np.vstack([carried, running])[origins.clip(0)] * (origins >= 0)[:, None]
            carried = running[-1].copy()
            # Twice this is B plus A's diagonal, less twice A's lower triangle.
            running *= -upper[:, None]
            running += block * ((self.slopes[rows] + lower * upper) / 2)[:, None]
            half += block.T @ running
        return half + half.T

    def quadratic(self, x: Array) -> Quadratic:
        """Of a complete ranking, for a design whose rows are in rank order."""
        return Quadratic(self.scores @ x, self.curvature(x))

    def tied(self, sizes: Array) -> Callable[[Array], Quadratic]:
        """The same for ranks in tied blocks of these sizes, by the paper's rule (section 4.2)."""
        if len(sizes) == len(self.scores):
            return self.quadratic
        starts = np.cumsum(sizes) - sizes

        def total(values: Array) -> Array:
            return np.add.reduceat(values, starts)

        # For each block of A: the sum of its diagonal, and of its other entries.
        if self.dense is not None:
            trace = total(self.dense.diagonal())
            ranks = np.arange(len(self.scores))
            blocks = sparse.csr_array((np.ones(len(ranks)), ranks, np.r_[starts, len(ranks)]))
            block_sums = blocks @ self.dense @ blocks.T
            between = block_sums.diagonal() - trace
        else:
            trace = total(self.lower * self.upper)
            # The sum of `lower` over the earlier ranks of the same block.
            before = np.cumsum(self.lower) - self.lower
            before -= np.repeat(before[starts], sizes)
            between = 2 * total(self.upper * before)
        scores = np.repeat(total(self.scores) / sizes, sizes)
        others = np.maximum(sizes - 1, 1)
        mean_curvature = (total(self.slopes) - trace + between / others) / sizes
        # Not knowing the order within a block loses the variance of its scores.
        lost = total((self.scores - scores) ** 2) / others
        of_contrasts = np.repeat(mean_curvature - lost, sizes)

        def quadratic(x: Array) -> Quadratic:
            # The design is split into the means of the blocks and the deviations from them.
            means = np.repeat(total(x) / sizes[:, None], sizes, axis=0)
            within = x - means
            return Quadratic(scores @ x, self.curvature(means) + (within.T * of_contrasts) @ within)

        return quadratic


def moments(errors: Errors, n: int, exact: bool) -> Moments:
    """The paper's moments. Only the normal law's are approximate, so only they heed `exact`."""
    r = np.arange(1.0, n + 1)
    if errors == "logistic":
        u = r / (n + 1)
        return Moments(
            scores=2 * u - 1,
            slopes=2 * u * (1 - u) * (n + 1) / (n + 2),
            lower=4 * u / (n + 2),
            upper=1 - u,
        )
    if errors == "extreme-value":
        # Exponential order statistics are sums of independent spacings.
        hazard = np.cumsum(1 / r[::-1])
        variance = np.cumsum(1 / r[::-1] ** 2)
        return Moments(scores=hazard - 1, slopes=hazard, lower=variance, upper=np.ones(n))
    if errors == "double-exponential":
        negative = stats.binom.sf(r - 1, n, 0.5)  # The chance that the r-th is below 0.
        return Moments(
            scores=1 - 2 * negative,
            slopes=2 * r * stats.binom.pmf(r, n, 0.5),
            lower=4 * negative[::-1],
            upper=negative,
        )
    return _exact_normal(n) if exact else _approximate_normal(n)


def stacked_moments(errors: Errors, sizes: Array, exact: bool) -> Moments:
    """Those of independent strata of these sizes, in turn."""
    by_size = {size: moments(errors, size, exact) for size in np.unique(sizes).tolist()}
    parts = [by_size[size] for size in sizes.tolist()]
    if len(parts) == 1:
        return parts[0]
    blocks = [part.dense for part in parts if part.dense is not None]
    return Moments(
        scores=np.concatenate([part.scores for part in parts]),
        slopes=np.concatenate([part.slopes for part in parts]),
        lower=np.concatenate([part.lower for part in parts]),
        upper=np.concatenate([part.upper for part in parts]),
        dense=sparse.csr_array(sparse.block_diag(blocks)) if blocks else None,
        origins=np.repeat(np.cumsum(sizes) - sizes, sizes),
    )


def _approximate_normal(n: int) -> Moments:
    """Blom's scores, and the first Taylor term of the covariance scaled to unit row sums."""
    r = np.arange(1.0, n + 1)
    u = r / (n + 1)
    lower = u * np.exp(special.ndtri(u) ** 2 / 2) * np.sqrt(2 * np.pi / (n + 2))
    # By symmetry the upper factor is the lower one reversed, and so are the row sums.
    half = (n + 1) // 2
    below = np.empty(n)
    for _ in range(100):
        upper = lower[::-1]
        np.cumsum(lower, out=below)
        below *= upper
        sums = below[:half] + below[::-1][:half] - lower[:half] * upper[:half]
        if max(sums.max() - 1, 1 - sums.min()) < 1e-10 + 1e-14 * n:
            break
        np.sqrt(sums, out=sums)
        lower[:half] /= sums
        lower[half:] /= sums[: n - half][::-1]
    scores = special.ndtri((r - 0.375) / (n + 0.25))
    return Moments(scores=scores, slopes=np.ones(n), lower=lower, upper=lower[::-1])


@lru_cache(maxsize=4)
def _exact_normal(n: int) -> Moments:
    """By quadrature: U(j) is beta, and given it U(i) / U(j) is an independent beta."""
    if n > MAX_EXACT:
        raise LimitError(
            f"moments='exact' is limited to {MAX_EXACT} rows; beyond that the paper's are as good"
        )
    nodes, weights = special.roots_hermitenorm(32)
    keep = np.abs(nodes) < 7.5
    levels = special.ndtr(nodes[keep])
    weights = weights[keep] / weights[keep].sum()
    r = np.arange(1, n + 1)[:, None]
    uniform = special.betaincinv(r, n + 1 - r, levels).clip(1e-300, 1 - 1e-16)
    values = special.ndtri(uniform)
    means = values @ weights
    centred = values - means[:, None]
    covariance = np.diag(centred**2 @ weights)
    for j in range(1, n):
        ratios = special.betaincinv(r[:j], j + 1 - r[:j], levels)
        earlier = weights @ special.ndtri(ratios[:, :, None] * uniform[j])
        covariance[j, :j] = covariance[:j, j] = earlier @ (weights * centred[j])
    return Moments(
        scores=means, slopes=np.ones(n), lower=np.empty(0), upper=np.empty(0), dense=covariance
    )
