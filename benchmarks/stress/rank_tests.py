"""The rank tests on unbalanced, tied and stratified data, from mild effects to far tails.

An answer is right if it is within 10% of the truth and within four of its stated errors, or if it
is a bound that the truth is below. Above 1e-12, most cells take a bound as wrong.
The truths are closed forms, recursions and simulations that are written out here.
No warning excuses a miss: where a test cannot give a p-value, it must give a bound.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import latentrank as lr

from .cells import P_VALUE, Cell, Target

#: Rows, and the share of them in the smaller group.
SHAPES = [(40, 0.5), (200, 0.05), (200, 0.5), (1_000, 0.005), (1_000, 0.1), (5_000, 0.005)]
#: The normal deviates that the effects aim at.
MILD, STRONG, EXTREME = 2.0, 4.5, 6.5
EFFECTS = MILD, STRONG, EXTREME
ONE_SIDED = {"alternative": "greater", "rng": 1}
#: The spread of 20 normal draws is over 1.5 times their standard deviation once in 1,000 times.
STATED_ERROR = Target("spread of 20 seeds within 1.5 stated errors")


def agrees(fit, truth: float, noise: float = 0.0, *, may_bound: bool = False) -> bool:
    """`noise` is the truth's own relative error."""
    if not np.isnan(fit.pvalue_bound):
        is_printed = f"< {fit.pvalue_bound:.2g}" in str(fit.summary())
        is_true = truth * (1 - 4 * noise) <= fit.pvalue_bound
        return is_printed and is_true and (may_bound or truth < 1e-12)
    gap = abs(fit.pvalue - truth) / truth
    stated = np.hypot(fit.mcse / truth, noise)
    return gap <= 0.1 + 3 * noise and gap <= 4 * stated + 1e-6


def shifted(rng, n: int, share: float, z: float) -> tuple[np.ndarray, np.ndarray]:
    """Normal values, and a group whose mean is higher by about z standard errors."""
    group = np.arange(n) < round(n * share)
    shift = z / np.sqrt(n * share * (1 - share))
    return rng.normal(size=n) + shift * (1 + z * shift / 12) * group, group


def inversion_tail(sizes: list[int], most: int) -> float:
    """The chance of at most so many inversions, in a random word with these counts of letters."""
    law = np.r_[1.0, np.zeros(most)]
    total = 0
    for size in sizes:
        for k in range(1, size + 1 if total else 0):
            # Multiply by (1 - q^(total + k)) / (1 - q^k), and keep the whole at 1.
            padded = np.r_[law, np.zeros(-len(law) % k)]
            sums = padded.reshape(-1, k).cumsum(axis=0).ravel()[: len(law)]
            law = (sums - np.r_[np.zeros(total + k), sums][: len(law)]) * k / (total + k)
        total += size
    return law.sum()


def table_law(counts: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Every way to take `size` rows from classes with these counts, and its chance."""
    order = np.argsort(counts)
    grids = np.meshgrid(*(np.arange(min(count, size) + 1) for count in counts[order[:-1]]))
    taken = np.zeros((grids[0].size, len(counts)), int)
    taken[:, order[:-1]] = np.column_stack([grid.ravel() for grid in grids])
    taken[:, order[-1]] = size - taken.sum(axis=1)
    taken = taken[((taken >= 0) & (taken <= counts)).all(axis=1)]
    log_ways = -special.gammaln(taken + 1) - special.gammaln(counts - taken + 1)
    return taken, special.softmax(log_ways.sum(axis=1))


def wilcoxon(n, share, z, rng) -> bool:
    y, group = shifted(rng, n, share, z)
    inversions = int((y[group][:, None] < y[~group]).sum())
    truth = inversion_tail([(~group).sum(), group.sum()], inversions)
    return agrees(lr.PosetWilcoxon(y, group).fit(**ONE_SIDED), truth)


def tied(model, cuts, n, share, z, rng) -> bool:
    """With two groups, each of these tests orders the tables by the sum of midranks."""
    y, group = shifted(rng, n, share, z)
    _, y, counts = np.unique(np.digitize(y, cuts), return_inverse=True, return_counts=True)
    midranks = np.cumsum(counts) - (counts - 1) / 2
    taken, chances = table_law(counts, group.sum())
    truth = chances[taken @ midranks >= midranks[y[group]].sum() - 1e-6].sum()
    options = {} if model is lr.PosetRosenbaum else {"draws": 100}
    return agrees(model(y, 1 * group).fit(**ONE_SIDED, **options), truth)


def tilted_truth(scores: np.ndarray, chosen: np.ndarray, rng) -> tuple[float, float]:
    """The tail and its relative error, from independent tilted choices of as many rows."""
    scores = stats.zscore(scores)
    count, observed = chosen.sum(), scores[chosen].sum()
    design = np.column_stack([np.ones(len(scores)), scores])
    tilt = np.array([special.logit(chosen.mean()), 0])
    aim = 0.99 * chosen + 0.01 * chosen.mean()  # Complete separation has no finite tilt.
    tilt = optimize.minimize(
        lambda tilt: np.logaddexp(0, design @ tilt).sum() - aim @ design @ tilt, tilt
    ).x
    # By row and count: the total weight of the choices among the earlier rows.
    odds = np.exp(design @ tilt)
    ways = np.zeros((len(scores) + 1, count + 1))
    ways[:, 0] = 1
    for row, each in enumerate(odds):
        ways[row + 1, 1:] = ways[row, 1:] + each * ways[row, :-1]
    left, sums = np.full(20_000, count), np.zeros(20_000)
    for row in reversed(range(len(scores))):
        is_taken = rng.random(len(left)) * ways[row + 1, left] >= ways[row, left]
        left -= is_taken
        sums += scores[row] * is_taken
    scale = np.log(ways[-1, count] / special.comb(len(scores), count))
    weights = np.exp(scale - tilt[0] * count - tilt[1] * sums) * (sums >= observed - 1e-9)
    return weights.mean(), stats.sem(weights) / weights.mean()


def scored(name, n, share, z, rng) -> bool:
    y, group = shifted(rng, n, share, z)
    ranks = stats.rankdata(y).astype(int)
    by_rank = {
        "normal": special.ndtri(np.arange(1, n + 1) / (n + 1)),
        "logrank": np.cumsum(1 / np.arange(n, 0, -1)),
    }[name]
    fit = lr.PosetRankTest(y, group).fit(scores=name, **ONE_SIDED)
    return agrees(fit, *tilted_truth(by_rank[ranks - 1], group, rng))


def rare_events(n, share, z, rng) -> bool:
    """Staggered censoring makes a lumpy law. The scores are Gehan's."""
    group = np.arange(n) < round(n * share)
    expected = 12 * share
    events = round(expected + z * np.sqrt(expected) + z**2 / 12)
    is_event = (np.arange(n) < min(events, group.sum())) | (np.arange(n) >= n - 12)
    time = np.where(is_event, rng.uniform(0, 1, n), rng.uniform(0.7, 2, n))
    before = (time[:, None] < time) & is_event[:, None]
    scores = 1.0 * before.sum(axis=1) - before.sum(axis=0)
    fit = lr.PosetRosenbaum(lr.Surv(time, is_event), group).fit(alternative="less")
    return agrees(fit, *tilted_truth(scores, group, rng))


def kruskal(sizes, events, z, rng) -> bool:
    """A two-valued response, whose groups' counts are hypergeometric."""
    sizes = np.array(sizes)
    expected = events * sizes / sizes.sum()
    taken, chances = table_law(sizes, events)
    values = ((taken - expected) ** 2 / expected).sum(axis=1)
    order = np.argsort(-values)
    pick = order[np.searchsorted(np.cumsum(chances[order]), special.ndtr(-z))]
    y = np.concatenate([np.arange(n) < k for n, k in zip(sizes, taken[pick], strict=True)])
    group = pd.Categorical(np.repeat(range(len(sizes)), sizes))
    fit = lr.PosetKruskal(1 * y, group).fit(draws=100, rng=1)
    return agrees(fit, chances[values >= values[pick] - 1e-9].sum())


def many_groups(groups, size, events, z, rng) -> bool:
    """Equal groups and a two-valued response: a recursion on the sum of squared counts."""
    most = min(events * size, 2 * events**2 // groups + 40 * events)
    ways = np.zeros((events + 1, most + 1))
    ways[0, 0] = 1
    own = stats.binom.pmf(np.arange(size + 1), size, events / (groups * size))
    for _ in range(groups):
        before, ways = ways, np.zeros_like(ways)
        for k in range(min(size, events, int(np.sqrt(most))) + 1):
            ways[k:, k * k :] += own[k] * before[: events + 1 - k, : most + 1 - k * k]
    tails = np.cumsum(ways[events, ::-1])[::-1] / ways[events].sum()
    counts = np.bincount(np.arange(events) % groups)
    counts = np.r_[counts, np.zeros(groups - len(counts), int)]
    while tails[counts @ counts] > special.ndtr(-z):
        counts = np.sort(counts)
        giver = np.flatnonzero(counts)[0]
        takers = np.flatnonzero((counts < size) & (np.arange(groups) > giver))
        counts[[giver, rng.choice(takers[-2:])]] += -1, 1
    y = (np.arange(size) < counts[:, None]).ravel()
    fit = lr.PosetKruskal(1 * y, pd.Categorical(np.repeat(range(groups), size)))
    return agrees(fit.fit(draws=100, rng=1), tails[counts @ counts])


def kendall(n, levels, z, rng) -> bool:
    x = np.arange(n) * levels // n
    y = rng.normal(size=n) + 1.1 * z / np.sqrt(n) * (1 + z**2 / n) * stats.zscore(x)
    inversions = int(((x[:, None] < x) & (y[:, None] > y)).sum())
    truth = inversion_tail(list(np.bincount(x)), inversions)
    return agrees(lr.PosetKendall(y, x).fit(draws=100, **ONE_SIDED), truth)


def kendall_table(rows, columns, z, rng) -> bool:
    """Three levels on each side, against every table."""
    rows, columns = np.array(rows), np.array(columns)
    tables, chances = [], []
    for second, chance in zip(*table_law(columns, rows[1]), strict=True):
        thirds, given = table_law(columns - second, rows[2])
        seconds = np.broadcast_to(second, thirds.shape)
        tables.append(np.stack([columns - seconds - thirds, seconds, thirds], axis=1))
        chances.append(chance * given)
    tables, chances = np.concatenate(tables), np.concatenate(chances)
    signs = np.sign(np.arange(3)[:, None] - np.arange(3))
    values = np.einsum("tij,ik,jl,tkl->t", tables, signs, signs, tables, optimize=True)
    order = np.argsort(-values)
    pick = order[np.searchsorted(np.cumsum(chances[order]), special.ndtr(-z))]
    y, x = np.divmod(np.repeat(range(9), tables[pick].ravel()), 3)
    fit = lr.PosetKendall(y, x).fit(draws=100, **ONE_SIDED)
    return agrees(fit, chances[values >= values[pick]].sum())


def spearman(n, z, rng) -> bool:
    """Against a recursion over the sets of ranks that have been used."""
    laws = {0: np.r_[1.0, np.zeros(n**3 // 3)]}
    for row in range(n):
        earlier, laws = laws, {}
        for (used, law), rank in product(earlier.items(), range(n)):
            if not used >> rank & 1:
                grown = laws.setdefault(used | 1 << rank, np.zeros(len(law)))
                grown[row * rank :] += law[: len(law) - row * rank] / (n - row)
    (law,) = laws.values()
    x = np.arange(n)
    y = stats.rankdata(x + rng.normal(size=n) * n / z**1.5).astype(int) - 1
    return agrees(lr.PosetSpearman(y, x).fit(**ONE_SIDED), law[x @ y :].sum())


def strata(model, size, informative, idle, z, rng) -> bool:
    """One treated row a stratum. In the idle strata all rows tie, or none is treated."""
    count = informative + idle
    stratum, treated = np.repeat(range(count), size), np.tile(np.arange(size) == 0, count)
    y = rng.normal(size=len(stratum)) + 1.5 * z / np.sqrt(informative) * treated + 3.0 * stratum
    is_idle = stratum >= informative
    y[is_idle & (stratum % 2 == 0)] = 0
    treated[is_idle & (stratum % 2 == 1)] = False
    kept = y[~is_idle].reshape(-1, size)
    law = np.ones(1)
    for _ in range(informative):
        law = np.convolve(law, np.full(size, 1 / size))
    truth = law[(kept < kept[:, :1]).sum() :].sum()
    options = {} if model is lr.PosetRosenbaum else {"draws": 100}
    return agrees(model(y, 1 * treated, strata=stratum).fit(**ONE_SIDED, **options), truth)


def paired(n, digits, z, rng) -> tuple[np.ndarray, np.ndarray]:
    differences = np.round(rng.normal(1.1 * z / np.sqrt(n), size=n), digits)
    return differences, np.round(2 * stats.rankdata(np.abs(differences))).astype(int)


def signed_rank(n, digits, z, rng) -> bool:
    differences, ranks = paired(n, digits, z, rng)
    law = np.r_[1.0, np.zeros(ranks[differences < 0].sum())]
    for rank in ranks[differences != 0]:
        law[rank:] += law[: max(len(law) - rank, 0)].copy()
        law /= 2
    return agrees(lr.FuzzySignedRankTest(differences).fit(draws=100, **ONE_SIDED), law.sum())


def two_sizes(n, z, rng) -> bool:
    """Differences of 1 or 2, whose signed ranks make a lumpy law."""
    sizes = 1 + (np.arange(n) < n // 2)
    differences = sizes * np.where(rng.random(n) < 0.5 + z / np.sqrt(4 * n), 1, -1)
    ranks = stats.rankdata(sizes)
    heads = np.arange(n // 2 + 1)
    needed = np.ceil((ranks[differences > 0].sum() - ranks.max() * heads) / ranks.min() - 1e-9)
    truth = stats.binom.pmf(heads, n // 2, 0.5) @ stats.binom.sf(needed - 1, n - n // 2, 0.5)
    return agrees(lr.FuzzySignedRankTest(differences).fit(draws=100, **ONE_SIDED), truth)


def sign(n, z, rng) -> bool:
    differences, _ = paired(n, 0, z, rng)
    truth = stats.binom.sf((differences > 0).sum() - 1, (differences != 0).sum(), 0.5)
    return agrees(lr.FuzzySignTest(differences).fit(alternative="greater"), truth)


def own_statistic(n, share, z, rng) -> bool:
    y, group = shifted(rng, n, share, z)
    inversions = int((y[group][:, None] < y[~group]).sum())
    truth = inversion_tail([(~group).sum(), group.sum()], inversions)
    fit = lr.PosetRankTest(y, group).fit(statistic=np.dot, **ONE_SIDED)
    return agrees(fit, truth, may_bound=truth < 0.02)


def longest_increasing(n, rng) -> bool:
    """Only the last two are out of order. Only (n - 1)^2 + 1 orders have so long a subsequence."""
    y = np.r_[np.arange(n - 2), n, n - 1]
    fit = lr.PosetRankTest(y, np.arange(n)).fit(statistic="longest-increasing", **ONE_SIDED)
    return agrees(fit, ((n - 1) ** 2 + 1) / special.factorial(n), may_bound=True)


def matched(n, rng) -> bool:
    """Under ordered matching, y wins every pair with chance 1 / (n + 1)."""
    pairs = lr.match_groups(np.arange(n), np.arange(n) + 0.5, matching="ordered")
    model = lr.MatchedComparison.from_formula("y_wins ~ x_rank + y_rank", pairs, matching="ordered")
    return agrees(model.fit(draws=100, **ONE_SIDED), 1 / (n + 1), may_bound=n > 5)


def partial_order(n, share, z, rng) -> bool:
    """A chain, and as many free rows. Their mean ranks are known, so the crisp test's truth is."""
    y, group = shifted(rng, n, share, 1.4 * z)
    is_free = np.arange(n) % 2 == 1
    ends = np.where(is_free, -np.inf, y), np.where(is_free, np.inf, y)
    means = np.full(n, 0.5)
    means[~is_free] = stats.rankdata(y[~is_free]) / (n // 2 + 1)
    fit = lr.PosetWilcoxon(lr.Interval(*ends), group).fit(**ONE_SIDED)
    return agrees(fit, *tilted_truth(means, group, rng))


def latent_quartiles(n, share, z, rng) -> bool:
    """The quartiles of the fuzzy p-value, against the exact tails at those of the statistic."""
    y, group = shifted(rng, n, share, z)
    fit = lr.PosetWilcoxon(np.round(y), group).fit(draws=401, **ONE_SIDED)
    sizes = [(~group).sum(), group.sum()]
    inversions = np.sort(np.prod(sizes) - fit.statistics).round().astype(int)
    return all(
        0.9 * inversion_tail(sizes, inversions[place] - 1)
        <= fit.fuzzy_pvalue.ppf((place + 0.5) / 401)
        <= 1.1 * inversion_tail(sizes, inversions[place])
        for place in (100, 200, 300)
    )


def stated_error(model, options, rng) -> bool:
    """On an order too wide for exact mean ranks, the stated error against the spread by seed."""
    y = rng.normal(size=75)
    built = model(y, lr.Dominance(rng.normal(size=(75, 3)) + 0.2 * y[:, None]))
    fits = [built.fit(draws=2_000, rng=seed, **options) for seed in range(20)]
    return np.std([fit.pvalue for fit in fits]) <= 1.5 * np.mean([fit.mcse for fit in fits])


def _cell(trial: Callable[..., bool], *arguments, z: float | None = None) -> Cell:
    words = [getattr(each, "__name__", None) or str(each) for each in (trial, *arguments)]
    name = " ".join(words) + ("" if z is None else f" z={z}")
    effect = () if z is None else (z,)
    target = STATED_ERROR if trial is stated_error else P_VALUE
    call = partial(trial, *arguments, *effect)
    return Cell(name, call, target, ordinary=z == MILD, quick=int(name in QUICK))


QUICK = {
    "wilcoxon 5000 0.005 z=6.5",
    "tied PosetKendall (2.0,) 1000 0.005 z=4.5",
    "scored logrank 200 0.05 z=2.0",
    "rare_events 200 0.5 z=4.5",
    "kendall 600 600 z=6.5",
    "strata PosetRosenbaum 2 30 500 z=4.5",
    "signed_rank 400 1 z=6.5",
}


def cells() -> list[Cell]:
    two_sample = lr.PosetWilcoxon, lr.PosetSpearman, lr.PosetKendall, lr.PosetRosenbaum
    designs: list[tuple] = [(wilcoxon, *shape) for shape in SHAPES]
    for place, shape in enumerate([*SHAPES, (5_000, 0.5)]):
        designs.append((tied, two_sample[(place + 3) % 4], (2.0,), *shape))
        designs.append((tied, two_sample[place % 4], (0.5, 1.5), *shape))
    designs += [(scored, "logrank", *shape) for shape in SHAPES[:5]]
    designs += [(scored, "normal", *shape) for shape in SHAPES[1::4]]
    designs += [(rare_events, 1_000, 0.1), (rare_events, 2_000, 0.005), (rare_events, 200, 0.5)]
    designs += [
        (kruskal, (200, 2_000, 2_000), 12),
        (kruskal, (25, 2_475, 2_500), 1_500),
        (kruskal, (5, 15, 80, 200, 300, 400), 12),
        (kruskal, (60, 100, 140, 200), 120),
        (many_groups, 12, 100, 14),
        (many_groups, 10, 20, 50),
    ]
    designs += [(kendall, *shape) for shape in [(40, 40), (600, 600), (150, 3), (400, 10)]]
    designs += [
        (kendall_table, (30, 20, 10), (25, 20, 15)),
        (kendall_table, (2_975, 15, 10), (2_700, 200, 100)),
        (spearman, 13),
    ]
    designs += [(strata, model, 2, 30, 500) for model in two_sample[::3]]
    designs += [(strata, lr.PosetWilcoxon, 10, 40, 400), (strata, lr.PosetKendall, 5, 60, 20)]
    designs += [(signed_rank, *shape) for shape in [(50, 0), (400, 1), (1_000, 0), (1_000, 9)]]
    designs += [(two_sizes, 300), (two_sizes, 5_000), (sign, 60), (sign, 5_000)]
    designs += [(own_statistic, 60, 0.5), (partial_order, 200, 0.5), (partial_order, 400, 0.05)]
    designs += [(latent_quartiles, 300, 0.5), (latent_quartiles, 1_000, 0.02)]
    return [
        *(_cell(*design, z=z) for design in designs for z in EFFECTS),
        *(_cell(longest_increasing, n) for n in (7, 11, 40)),
        *(_cell(matched, n) for n in (5, 20, 60)),
        _cell(stated_error, lr.PosetKendall, {"null": "asymptotic"}),
        _cell(stated_error, lr.PosetSpearman, {"null": "asymptotic"}),
    ]
