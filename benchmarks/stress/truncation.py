"""Permanents, truncated tests and the truncated NPMLE on awkward data."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from numpy.random import Generator
from scipy import optimize, special, stats

import latentrank as lr

from .cells import EXACT, FOUR_ERRORS, P_VALUE, Cell, Excuse

#: A matrix, and the log of its permanent.
Known = tuple[np.ndarray, float]
#: A response and a covariate; the chances of a tau as small and as large; and their draws, if any.
Sample = tuple[lr.Truncated, np.ndarray, tuple[float, float], float]

UNEVEN_WEIGHTS = Excuse(lr.SamplingWarning, "cannot be trusted")
POOR_NORMAL_LAW = Excuse(lr.ApproximationWarning, "the p-value may be much too small")
NO_MAXIMUM = Excuse(lr.DataWarning, "does not exist or is not unique")


def shuffled(matrix: np.ndarray, rng: Generator) -> np.ndarray:
    return matrix[rng.permutation(len(matrix))][:, rng.permutation(len(matrix))]


def band(n: int, width: int, density: float, rng: Generator) -> np.ndarray:
    distances = np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    return (distances == 0) | ((distances <= width) & (rng.random((n, n)) < density))


def count_in_band(matrix: np.ndarray, width: int) -> int:
    """By the set of columns taken near the diagonal."""
    ways = {2**width - 1: 1}
    for i, row in enumerate(matrix):
        bits = [1 << int(j - i + width) for j in np.flatnonzero(row)]
        after: dict[int, int] = defaultdict(int)
        for (taken, count), bit in product(ways.items(), bits):
            if not taken & bit and (taken | bit) & 1:
                after[(taken | bit) >> 1] += count
        ways = after
    return sum(ways.values())


def narrow(n: int, width: int, density: float, rng: Generator) -> Known:
    matrix = band(n, width, density, rng)
    return matrix, math.log(count_in_band(matrix, width))


def grid(height: int, length: int, spread: float, rng: Generator) -> Known:
    """Dominoes with random weights. Kasteleyn's signs turn the permanent into a determinant."""
    down, across = np.divmod(np.arange(height * length), length)
    black = (down + across) % 2 == 0
    vertical = np.abs(np.subtract.outer(down[black], down[~black]))
    horizontal = np.abs(np.subtract.outer(across[black], across[~black]))
    matrix = (vertical + horizontal == 1) * np.exp(spread * rng.normal(size=vertical.shape))
    signs = np.where((vertical == 1) & (across[black, None] % 2 == 1), -1, 1)
    return matrix, np.linalg.slogdet(matrix * signs)[1]


def wide(groups: int, size: int, rng: Generator) -> Known:
    """Each group of rows allows its own columns and its neighbours'. As many go up as down."""
    matrix = np.kron(band(groups, 1, 1, rng), np.ones((size, size), bool))
    up, down = np.indices((size + 1, size + 1))
    arrangements = special.gammaln([up + 1, down + 1, np.maximum(size - up - down + 1, 0)])
    step = 2 * math.lgamma(size + 1) - arrangements.sum(axis=0)
    ways = np.r_[0, np.full(size, -np.inf)]
    for _ in range(groups):
        ways = special.logsumexp(ways[:, None] + step, axis=0)
    return matrix, ways[0]


def blocks(count: int, size: int, rng: Generator) -> Known:
    """Derangements down the diagonal, and above them entries that no permutation can use."""
    block = np.arange(count * size) // size
    matrix = (block[:, None] < block) & (rng.random((len(block), len(block))) < 0.01)
    matrix |= (block[:, None] == block) & ~np.eye(len(block), dtype=bool)
    scales = rng.uniform(0.5, 2, len(block))
    derangements = sum((-1) ** k * math.perm(size, size - k) for k in range(size + 1))
    return matrix * scales, count * math.log(derangements) + np.log(scales).sum()


def no_matching(n: int, rng: Generator) -> Known:
    matrix = band(n, 6, 0.7, rng)
    matrix[: n // 2, n // 2 - 1 :] = False
    return matrix, -np.inf


def permanent_holds(make: Callable[[Generator], Known], rng: Generator, **options: str) -> bool:
    matrix, truth = make(rng)
    found = lr.permanent(shuffled(matrix, rng), rng=rng, **options)
    return math.isclose(found.log_estimate, truth, abs_tol=4 * found.relative_error + 1e-8)


def transpose_agrees(n: int, extra: float, rng: Generator) -> bool:
    """A random sparse matrix has no known permanent, so two independent fillings are compared."""
    matrix = np.eye(n, dtype=bool) | (rng.random((n, n)) < extra / n)
    one, other = (lr.permanent(shuffled(m, rng), rng=rng) for m in (matrix, matrix.T))
    error = np.hypot(one.relative_error, other.relative_error)
    return abs(one.log_estimate - other.log_estimate) <= 4 * error + 1e-8


def permanent_cells() -> list[Cell]:
    def cell(name: str, trial: partial, ordinary: bool, quick: int = 0) -> Cell:
        return Cell(f"permanent: {name}", trial, FOUR_ERRORS, (UNEVEN_WEIGHTS,), ordinary, quick)

    matrices = {
        "band of 600, 70% within 6": partial(narrow, 600, 6, 0.7),
        "band of 5,000, 70% within 4": partial(narrow, 5_000, 4, 0.7),
        "band of 150, 35% within 8": partial(narrow, 150, 8, 0.35),
        "band of 2,000 with no matching": partial(no_matching, 2_000),
        "wide band, 100 groups of 8": partial(wide, 100, 8),
        "wide band, 500 groups of 10": partial(wide, 500, 10),
        "wide band, 10 groups of 50": partial(wide, 10, 50),
        "dominoes, 10 by 200": partial(grid, 10, 200, 0),
        "dominoes, 30 by 30": partial(grid, 30, 30, 0),
        "dominoes, 30 by 30, uneven weights": partial(grid, 30, 30, 2),
        "20 blocks of 30": partial(blocks, 20, 30),
    }
    cells = []
    for name, make in matrices.items():
        quick = int(name.startswith(("band of 600", "dominoes, 10")))
        cells.append(cell(name, partial(permanent_holds, make), ordinary=True, quick=quick))
    for extra in (2, 5):
        trial = partial(transpose_agrees, 400, extra)
        cells.append(cell(f"random 400, {extra + 1} a row", trial, ordinary=True))
    for proposal, n in product(("sinkhorn", "sis1", "kuznetsov"), (30, 80)):
        make = partial(narrow, n, 3, 0.8)
        trial = partial(permanent_holds, make, proposal=proposal, by="rows", ordering="dynamic")
        cells.append(cell(f"{proposal} on a band of {n}", trial, ordinary=False))
    return cells


def net_pairs(y: np.ndarray, x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> int:
    allowed = (lower[:, None] <= y) & (y <= upper[:, None])
    signs = np.sign(np.subtract.outer(y, y)) * np.sign(np.subtract.outer(x, x))
    return int(signs[allowed & allowed.T].sum()) // 2


def uniform_tails(at_risk: np.ndarray, net: int) -> tuple[float, float]:
    """Without ties, the row with each value has a uniform rank in its risk set."""
    pairs = int((at_risk - 1).sum())
    discordant = (pairs - abs(net)) // 2
    law = np.r_[1.0, np.zeros(discordant)]
    for size in at_risk:
        sums = np.cumsum(law)
        sums[size:] -= sums[: max(len(law) - size, 0)].copy()
        law = sums / size
    far, near = law.sum(), 1 - law[:-1].sum()
    return (near, far) if net > 0 else (far, near)


def delayed(n: int, reach: float, z: float, rng: Generator) -> Sample:
    """Lower limits up to `reach` of the range below each value, and an effect of about z."""
    y = np.arange(n)
    lower = y - rng.integers(0, reach * n + 1, n)
    x = rng.normal(size=n) + z * y / n / np.sqrt(n) * 3.5 / min(reach, 1) * 1.5
    at_risk = np.searchsorted(np.sort(lower), y, "right") - y
    net = net_pairs(y, x, lower, np.full(n, n))
    return lr.Truncated(y, lower), x, uniform_tails(at_risk, net), np.inf


def separate(n: int, size: int, z: float, rng: Generator) -> Sample:
    """Two-sided windows that hold `size` values each, and do not overlap."""
    y = np.arange(n)
    lower = y // size * size
    x = rng.normal(size=n) + z * (y - lower) / size / np.sqrt(n) * 3.7
    net = net_pairs(y, x, lower, lower + size - 1)
    return lr.Truncated(y, lower, lower + size - 1), x, uniform_tails(y - lower + 1, net), np.inf


def rare(n: int, group: int, events: int, shared: int, sides: int, rng: Generator) -> Sample:
    """Both variables take two values, so this is Fisher's test. One row has a window of its own."""
    x = np.r_[np.arange(n) < group, 0]
    y = np.r_[np.isin(np.arange(n), np.r_[:shared, group : group + events - shared]), 2]
    lower = np.where(y == 2, 2, 0)
    upper = np.where((y < 2) & (sides == 2), 1, 2)
    law = stats.hypergeom(n, group, events)
    return lr.Truncated(y, lower, upper), 1 * x, (law.cdf(shared), law.sf(shared - 1)), np.inf


def two_groups(n: int, share: float, levels: int, z: float, rng: Generator) -> Sample:
    """Ties and delayed entry. Each value's rows are a hypergeometric draw from those at risk."""
    x = 1 * (np.arange(n) < share * n)
    shift = z / np.sqrt(n * share * (1 - share))
    y = np.floor(levels * stats.norm.cdf(rng.normal(size=n) + shift * x))
    lower = np.minimum(y, rng.integers(-levels, levels // 2, n)).clip(0)
    draws = 200_000
    ones, net = np.zeros((2, draws), int)
    for level in range(levels):
        ones += x[lower == level].sum()
        at_risk, leaving = ((lower <= level) & (level <= y)).sum(), (y == level).sum()
        gone = rng.hypergeometric(ones, at_risk - ones, leaving)
        net += leaving * ones - gone * at_risk
        ones -= gone
    observed = net_pairs(y, x, lower, np.full(n, levels))
    return lr.Truncated(y, lower), x, ((net <= observed).mean(), (net >= observed).mean()), draws


def overlapping(n: int, width: int, density: float, rng: Generator) -> Sample:
    """A band of allowed values, against the ends of many independent chains of swaps."""
    allowed = band(n, width, density, rng)
    x = rng.normal(size=n)
    draws = 1_000
    taken = np.tile(np.arange(n)[:, None], draws + 1)  # The last column stays as observed.
    for gap in rng.integers(1, width + 1, 1_000):
        places = np.arange(n - gap)
        i = places[(places + rng.integers(2 * gap)) // gap % 2 == 0]
        mine, theirs = taken[i], taken[i + gap]
        swaps = allowed[i[:, None], theirs] & allowed[i[:, None] + gap, mine]
        swaps &= rng.random(swaps.shape, np.float32) < 0.8
        swaps[:, -1] = False
        taken[i], taken[i + gap] = np.where(swaps, theirs, mine), np.where(swaps, mine, theirs)
    net, pairs = np.zeros((2, draws + 1))
    for gap in range(1, 2 * width + 1):
        i = np.arange(n - gap)[:, None]
        comparable = allowed[i, taken[gap:]] & allowed[i + gap, taken[:-gap]]
        signs = np.sign((taken[gap:] - taken[:-gap]) * (x[i + gap] - x[i]))
        net += (comparable * signs).sum(axis=0)
        pairs += comparable.sum(axis=0)
    tau = net / pairs
    tails = (tau[:-1] <= tau[-1]).mean(), (tau[:-1] >= tau[-1]).mean()
    return lr.Truncated(np.arange(n), allowed=allowed), x, tails, draws


def pvalue_holds(make: Callable[[Generator], Sample], rng: Generator, **options: str) -> bool:
    """A bound must hold. Any other p-value must be within 10%, and within its stated error."""
    response, x, tails, draws = make(rng)
    fit = lr.TruncatedKendall(response, x).fit(rng=rng, **options)
    truth = min(2 * min(tails), 1)
    noise = 4 * 2 * np.sqrt((min(tails) + 1 / draws) / draws)
    if not np.isnan(fit.pvalue_bound):
        return truth - noise <= fit.pvalue_bound
    return abs(fit.pvalue - truth) <= min(0.1 * truth, 4 * fit.mcse) + noise


def samples() -> dict[str, Callable[[Generator], Sample]]:
    found: dict[str, Callable[[Generator], Sample]] = {}
    for n, reach, z in [(30, 1, 3), (30, 2, 9), (200, 0.05, 4), (200, 1, 2), (200, 1, 7)]:
        found[f"delayed entry, n = {n}, reach {reach}, z = {z}"] = partial(delayed, n, reach, z)
    found["delayed entry, n = 5,000, narrow, z = 5"] = partial(delayed, 5_000, 0.004, 5)
    for n, size, z in [(100, 5, 2), (100, 5, 6), (120, 40, 3), (120, 40, 7), (600, 20, 5)]:
        found[f"windows of {size}, n = {n}, z = {z}"] = partial(separate, n, size, z)
    for sizes in [(5_000, 25, 10, 1, 1), (400, 20, 10, 4, 1), (200, 100, 30, 29, 2)]:
        name = "rare events, n = {}, group {}, events {}, shared {}, sides {}".format(*sizes)
        found[name] = partial(rare, *sizes)
    for n, share, levels, z in [(1_000, 0.005, 20, 2.5), (300, 0.05, 4, 3), (100, 0.5, 10, 3)]:
        name = f"two groups, n = {n}, share {share}, {levels} values"
        found[name] = partial(two_groups, n, share, levels, z)
    found["overlapping sets, n = 500"] = partial(overlapping, 500, 14, 0.5)
    found["overlapping windows, n = 200"] = partial(overlapping, 200, 4, 1)
    return found


def kendall_cells() -> list[Cell]:
    cells = []
    for name, make in samples().items():
        quick = int(name == "windows of 5, n = 100, z = 6")
        trial = partial(pvalue_holds, make)
        cells.append(Cell(f"tau: {name}", trial, P_VALUE, ordinary=True, quick=quick))
        if name.startswith(("delayed", "two groups")) or name.endswith("sides 1"):
            trial = partial(pvalue_holds, make, null="asymptotic")
            target, ordinary = P_VALUE.times(2), name.startswith("delayed")
            cells.append(Cell(f"Tsai: {name}", trial, target, (POOR_NORMAL_LAW,), ordinary))
    return cells


def npmle_holds(n: int, levels: int, width: float, decay: float, rng: Generator) -> bool:
    """Against a general optimiser. The log-likelihood is concave in the logs of the masses."""
    y = np.floor(levels * rng.random(n) ** decay)
    lower = y - np.floor(rng.random(n) * width * levels)
    upper = lower + np.ceil(width * levels)
    values, counts = np.unique(y, return_counts=True)
    windows, rows = np.unique(np.c_[lower, upper], axis=0, return_counts=True)
    allowed = 1.0 * ((windows[:, :1] <= values) & (values <= windows[:, 1:]))

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        seen = allowed @ np.exp(logs)
        return rows @ np.log(seen) - counts @ logs, np.exp(logs) * (rows / seen @ allowed) - counts

    limits = {"ftol": 0, "gtol": 1e-8, "maxcor": 30}
    best = optimize.minimize(loss, np.log(counts), jac=True, method="L-BFGS-B", options=limits)
    truth = 1 - np.cumsum(special.softmax(best.x))
    fit = lr.NPMLE(lr.Truncated(y, lower, upper)).fit()
    return np.abs(np.ravel(fit.survival_function(values)) - truth).max() < 1e-3


def npmle_cells() -> list[Cell]:
    designs = product([(100, 5), (100, 200), (5_000, 10), (5_000, 300)], [0.03, 0.5], [1, 6])
    return [
        Cell(
            f"NPMLE: n = {n}, {levels} values, width {width}, decay {decay}",
            partial(npmle_holds, n, levels, width, decay),
            EXACT.times(2),
            (NO_MAXIMUM,),
            ordinary=width == 0.5 and decay == 1,
            quick=2 if (n, levels, width, decay) == (100, 5, 0.5, 1) else 0,
        )
        for (n, levels), width, decay in designs
    ]


def cells() -> list[Cell]:
    return permanent_cells() + kendall_cells() + npmle_cells()
