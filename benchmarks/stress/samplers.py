"""Every sampler and counter, on orders with long chains, bottlenecks and free elements."""

import math
from collections.abc import Callable
from functools import cache, partial

import known_orders as known
import numpy as np
from scipy import stats

import latentrank as lr

from .cells import COVERAGE, EXACT, Cell, Excuse, Target


def random_tree(n: int) -> known.Known:
    return known.forest([-1, *np.random.default_rng(0).integers(np.arange(1, n))])


def caterpillar(legs: int) -> known.Known:
    """A chain with a chain of two above each element: a tree that is as deep as it is large."""
    spine = list(range(-1, legs - 1))
    return known.forest(spine + list(range(legs)) + list(range(legs, 2 * legs)))


def crossed(*lengths: int) -> known.Known:
    """Each chain is linked to the next, in two places where the link often matters."""
    links = []
    for a in range(len(lengths) - 1):
        own, other = lengths[a], lengths[a + 1]
        links += [(a, own // 3, a + 1, other // 3), (a + 1, 2 * other // 3, a, 2 * own // 3)]
    return known.linked_chains(lengths, links)


ORDERS: dict[str, Callable[[], known.Known]] = {
    "chain 12 and 1 free": lambda: known.beside(known.chain(12), known.free(1)),
    "chain 30 and 3 free": lambda: known.beside(known.chain(30), known.free(3)),
    "crossed 8, 6, 4": lambda: crossed(8, 6, 4),
    "bottleneck 4 x 6": lambda: known.bottleneck(4, 6),
    "windows 12, 4, 4": lambda: known.windows(12, 4, 4),
    "windows 60, 30, 30": lambda: known.windows(60, 30, 30),
    "bottleneck 4 x 24": lambda: known.bottleneck(4, 24),
    "crossed 40, 40": lambda: crossed(40, 40),
    "crossed 22, 22, 22, 22": lambda: crossed(22, 22, 22, 22),
    "grid 12 x 12": lambda: known.grid(12, 12),
    "grid 20 x 20": lambda: known.grid(20, 20),
    "grid 8 x 50": lambda: known.grid(8, 50),
    "chains 200, 200": lambda: known.beside(known.chain(200), known.chain(200)),
    "crossed 200, 200": lambda: crossed(200, 200),
    "crossed 120, 120, 120": lambda: crossed(120, 120, 120),
    "crossed 1000, 60": lambda: crossed(1000, 60),
    "crossed 2000, 1500": lambda: crossed(2000, 1500),
    "windows 30, 1500, 40": lambda: known.windows(30, 1500, 40),
    "windows 2000, 30, 30": lambda: known.windows(2000, 30, 30),
    "chains 1000, 60 and 1000 free": lambda: known.beside(
        known.chain(1000), known.chain(60), known.free(1000)
    ),
    "grid 12 x 12, chain 2000 and 2856 free": lambda: known.beside(
        known.grid(12, 12), known.chain(2000), known.free(2856)
    ),
    "tree 5000": lambda: random_tree(5000),
    "caterpillar 4998": lambda: caterpillar(1666),
}
SMALL = list(ORDERS)[:5]
MIDDLING = ["bottleneck 4 x 24", "crossed 40, 40", "windows 60, 30, 30", "grid 12 x 12"]
LARGE = list(ORDERS)[10:]

WALKS = [
    lr.Sampler("karzanov-khachiyan"),
    lr.Sampler("rank-gibbs"),
    lr.Sampler("gibbs", sweep="systematic"),
    lr.Sampler("gibbs", sweep="random"),
    lr.Sampler("gibbs", sweep="permutation"),
]
WEIGHTED = [
    lr.Sampler("importance"),
    lr.Sampler("importance", lookahead=1),
    lr.Sampler("importance", resample=True),
]
#: Too few steps between draws, on purpose.
HASTY = [
    lr.Sampler("karzanov-khachiyan", steps=50),
    lr.Sampler("gibbs", steps=1),
    lr.Sampler("gibbs", exchangeable=True, steps=6),
    lr.Sampler("karzanov-khachiyan", exchangeable=True, steps=300),
]
#: Limits for all the elements at once, by Bonferroni's bound.
MEAN_RANKS = Target("99.5% joint coverage", 0.005, 120)

POOR_DRAWS = Excuse(lr.SamplingWarning, "the estimates and their errors cannot be trusted")
SLOW_CHAINS = Excuse(lr.SamplingWarning, "the estimate and its error cannot be trusted")
TOO_MANY_STATES = Excuse(lr.LimitError, "exact counting is out of reach")
TOO_MANY_DIGITS = Excuse(lr.LimitError, "finding all its digits is past the limit")


@cache
def truth_and_poset(order: str) -> tuple[known.Known, lr.Poset]:
    truth = ORDERS[order]()
    return truth, lr.Poset.from_relations(truth.pairs, range(len(truth)))


def are_within(means: np.ndarray, errors: np.ndarray, truth: known.Known) -> bool:
    allowed = stats.norm.isf(MEAN_RANKS.miss_rate / 2 / len(truth)) * np.hypot(errors, truth.errors)
    return bool((np.abs(means - truth.mean_ranks) <= allowed + 1e-6).all())


def sample(order: str, sampler: str | lr.Sampler, draws: int, rng: np.random.Generator) -> bool:
    """Every element's mean rank is right, within the error that the effective size implies."""
    truth, poset = truth_and_poset(order)
    found = poset.sample(draws, sampler, rng)
    weights = None
    if found.log_weights is not None:
        weights = np.exp(found.log_weights - found.log_weights.max())
    means = np.average(found.ranks, axis=0, weights=weights)
    variances = np.average((found.ranks - means) ** 2, axis=0, weights=weights)
    ess = found.diagnostics.ess
    unseen = 4 / ess  # An element that moves this rarely may not have been seen to move.
    return are_within(means, np.sqrt((variances + unseen) / ess), truth)


def expected_ranks(order: str, rng: np.random.Generator) -> bool:
    truth, poset = truth_and_poset(order)
    found = poset.expected_ranks(draws=2_000, rng=rng)
    return are_within(found.to_numpy(), found.attrs["mcse"], truth)


def rank_probabilities(order: str, rng: np.random.Generator) -> bool:
    truth, poset = truth_and_poset(order)
    found = poset.rank_probabilities(draws=2_000, rng=rng)
    ranks = np.arange(1.0, len(truth) + 1)
    means = found.to_numpy() @ ranks
    variances = np.abs(found.to_numpy() @ ranks**2 - means**2)
    return are_within(means, np.sqrt(variances / found.attrs["ess"]), truth)


def precedence(order: str, rng: np.random.Generator) -> bool:
    """An element's rank is one more than the number below it, so the errors at most add up."""
    truth, poset = truth_and_poset(order)
    found = poset.precedence_proportions(draws=2_000, rng=rng)
    shares = found.to_numpy()
    errors = np.sqrt(np.abs(shares * (1 - shares)) / found.attrs["ess"]).sum(axis=0)
    return are_within(1 + shares.sum(axis=0), errors, truth)


def count(order: str, _: np.random.Generator) -> bool:
    truth, poset = truth_and_poset(order)
    return math.isclose(math.log(poset.count_extensions()), truth.log_count, rel_tol=1e-10)


def estimate(order: str, draws: int, rng: np.random.Generator) -> bool:
    """The 95% interval covers."""
    truth, poset = truth_and_poset(order)
    found = poset.estimate_count(draws=draws, rng=rng)
    return abs(found.log_estimate - truth.log_count) <= 1.96 * found.relative_error + 1e-7


def sampling_cells() -> list[Cell]:
    def cell(
        order: str, sampler: str | lr.Sampler, ordinary: bool = False, quick: bool = False
    ) -> Cell:
        draws = 300 if sampler in ("huber", "perfect") else 2_000
        trial = partial(sample, order, sampler, draws)
        name = f"sample, {sampler}: {order}"
        return Cell(name, trial, MEAN_RANKS, (POOR_DRAWS,), ordinary, int(quick))

    slow_minority = "chains 1000, 60 and 1000 free"
    found = []
    for order in SMALL:
        for name in ("auto", "perfect", "gibbs", "huber"):
            found.append(cell(order, name, ordinary=True))
        found += [cell(order, walk, ordinary=order in SMALL[2:]) for walk in WALKS]
        found += [cell(order, lr.Sampler("gibbs", exchangeable=True), ordinary=True)]
        found += [cell(order, sampler) for sampler in WEIGHTED + HASTY]
    found += [cell(order, "marked") for order in (SMALL[0], SMALL[1], SMALL[4])]
    for order in MIDDLING:
        found += [cell(order, name, ordinary=True) for name in ("auto", "gibbs", "perfect")]
        found += [cell(order, sampler) for sampler in WALKS + WEIGHTED + HASTY]
    for order in LARGE:
        found += [cell(order, "auto", ordinary=True, quick=order == slow_minority)]
        found += [cell(order, "gibbs", quick=order == "crossed 200, 200")]
    for order in ("crossed 200, 200", slow_minority):
        found += [cell(order, sampler) for sampler in (WALKS[2], WEIGHTED[0], HASTY[0])]
    return found


def summary_cells() -> list[Cell]:
    def cell(table: Callable[[str, np.random.Generator], bool], order: str) -> Cell:
        name = f"{table.__name__.replace('_', ' ')}: {order}"
        return Cell(name, partial(table, order), MEAN_RANKS, (POOR_DRAWS,), ordinary=True)

    found = []
    refusals = TOO_MANY_STATES, TOO_MANY_DIGITS
    for order in ORDERS:
        found.append(cell(expected_ranks, order))
        quick = int(order == SMALL[3])
        found.append(Cell(f"count: {order}", partial(count, order), EXACT, refusals, quick=quick))
    for order in [*SMALL, *MIDDLING, "chains 200, 200", "chains 1000, 60 and 1000 free"]:
        found += [cell(rank_probabilities, order), cell(precedence, order)]
    return found


def estimating_cells() -> list[Cell]:
    """The fewest draws allowed are the hardest case, since the chains lag most."""
    quick = {"chains 200, 200": 1, "bottleneck 4 x 6": 100}
    return [
        Cell(
            f"estimate: {order}",
            partial(estimate, order, 1_000),
            COVERAGE,
            (SLOW_CHAINS,),
            ordinary=order in SMALL + MIDDLING,
            quick=quick.get(order, 0),
        )
        for order in ORDERS
        if order != "crossed 2000, 1500"  # One replicate would take minutes.
    ]


def cells() -> list[Cell]:
    return sampling_cells() + summary_cells() + estimating_cells()
