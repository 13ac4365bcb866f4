"""Counting and sampling linear extensions, beside whichever peers are installed.

``lecount`` on the PATH is the exact counter of Kangas and others (2016). ``linext-gibbs FILE
DRAWS`` is any driver of the exact Gibbs sampler of Talvitie and others (2018) that reads an
adjacency matrix and first prints its seconds a draw. netrankr is an R package.
"""

import math
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import common
import numpy as np
import pandas as pd
import workloads

import latentrank as lr

COSMESIS = lr.datasets.load_cosmesis()
SAMPLERS: dict[str, str | lr.Sampler] = {
    "exact": "exact",
    "perfect": "perfect",
    "gibbs": "gibbs",
    "karzanov-khachiyan": "karzanov-khachiyan",
    "rank-gibbs": "rank-gibbs",
    "huber": "huber",
    "importance": "importance",
    "marked": "marked",
    "gibbs, systematic sweep": lr.Sampler("gibbs", sweep="systematic"),
    "gibbs, random sweep": lr.Sampler("gibbs", sweep="random"),
    "gibbs, permutation sweep": lr.Sampler("gibbs", sweep="permutation"),
    "importance, 1 ahead": lr.Sampler("importance", lookahead=1),
    "exchangeable gibbs": lr.Sampler("gibbs", exchangeable=True),
}


def make(order: str) -> lr.Poset:
    """A new poset, with nothing cached: "cosmesis", "flies", "grades N" or "dominance N"."""
    match order.split():
        case ["cosmesis"]:
            return lr.Poset.from_intervals(COSMESIS["left"], COSMESIS["right"])
        case ["flies"]:
            manipulations = lr.datasets.load_flies().filter(regex=r"^a\d")
            return lr.Poset.from_dominance(manipulations)
        case ["grades", n]:
            return lr.Poset.from_dominance(workloads.graded_points(int(n)))
        case ["dominance", n]:
            return lr.Poset.from_dominance(workloads.dominance_points(int(n)))
    raise ValueError(f"There is no order called {order!r}.")


@contextmanager
def adjacency_file(order: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "order.txt")
        np.savetxt(path, make(order).closure(), fmt="%d")
        yield path


def output_of(*command: str | Path) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def lecount_seconds(order: str, clock: common.Clock) -> float:
    """LEcount's time, with that of starting it; NaN if it is not installed."""
    if not shutil.which("lecount"):
        return math.nan
    with adjacency_file(order) as path:
        count = partial(output_of, "lecount", path, "--algorithm=dp")
        return common.seconds(count, 3, clock)


def linext_seconds(order: str, draws: int) -> float:
    """The seconds a draw that the peer's sampler reports; NaN if it is not installed."""
    if not shutil.which("linext-gibbs"):
        return math.nan
    with adjacency_file(order) as path:
        outputs = [output_of("linext-gibbs", path, str(draws)) for _ in range(3)]
    return min(float(output.split()[0]) for output in outputs)


def comparison(label: str, ours: float, theirs: float) -> common.Row:
    return {"order": label, "latentrank (s)": ours, "peer (s)": theirs, "ratio": theirs / ours}


def counting(order: str, clock: common.Clock) -> common.Row:
    ours = common.seconds(lambda: make(order).count_extensions(), 3, clock)
    return comparison(order, ours, lecount_seconds(order, clock))


def drawing(
    order: str, sampler: str, draws: int, peer_draws: int, clock: common.Clock
) -> common.Row:
    sample = partial(make(order).sample, draws, sampler, rng=0)
    ours = common.seconds(sample, 3, clock) / draws
    return comparison(f"{order}, {sampler}", ours, linext_seconds(order, peer_draws))


def split_order(draws: int, clock: common.Clock) -> common.Row:
    """Chains of 1,000 and 60 and 1,000 free elements, beside NumPy's permutations of as many."""
    pairs = [(i, i + 1) for i in range(1059) if i != 999]
    poset = lr.Poset.from_relations(pairs, range(2060))
    ours = common.seconds(partial(poset.sample, draws, rng=0), 3, clock)
    ranks = np.broadcast_to(np.arange(2060, dtype=np.int32), (draws, 2060))
    permute = partial(np.random.default_rng(0).permuted, ranks, axis=1)
    theirs = common.seconds(partial(permute, out=np.empty(ranks.shape, np.int32)), 3, clock)
    return comparison(f"two chains and 1,000 free, {draws:,} draws", ours, theirs)


def rank_probabilities(order: str, clock: common.Clock) -> common.Row:
    ours = common.seconds(lambda: make(order).rank_probabilities(sampler="exact"), 3, clock)
    theirs = common.r_seconds(
        "netrankr",
        "exact_rank_prob(P, force=TRUE)",
        pd.DataFrame(make(order).closure().astype(int)),
        setup="P <- unname(as.matrix(d))",
        repeats=1,
        clock=clock,
    )
    return comparison(order, ours, theirs)


def affordable_draws(label: str, poset: lr.Poset, draws: int) -> int:
    """Two samplers are too slow to make as many draws as the others."""
    if label == "huber":
        return 24 if len(poset) > 50 else 300
    if label == "exchangeable gibbs":
        return 200
    return draws


def effective_rate(label: str, poset: lr.Poset, draws: int, clock: common.Clock) -> float | str:
    """Effective draws a second, or the reason that there is no such figure."""
    draws = affordable_draws(label, poset, draws)
    sample = partial(poset.sample, draws, SAMPLERS[label], rng=0)
    try:
        spent, found = common.timed(sample, 2, clock)
    except ValueError:
        return "does not apply"
    if not found.diagnostics.converged:
        return "collapses"
    return found.diagnostics.ess / spent


def effective_draws(orders: list[str], draws: int, clock: common.Clock) -> Iterator[common.Row]:
    posets = {order: make(order) for order in orders}
    for label in SAMPLERS:
        rates: common.Row = {"sampler": label}
        for order, poset in posets.items():
            rates[order] = effective_rate(label, poset, draws, clock)
        yield rates
    choices: common.Row = {"sampler": '"auto" picks'}
    for order, poset in posets.items():
        choices[order] = poset.sample(draws, rng=0).diagnostics.sampler
    yield choices


def estimate(order: str, draws: int, clock: common.Clock) -> common.Row:
    poset = make(order)
    spent, found = common.timed(partial(poset.estimate_count, draws=draws, rng=0), 1, clock)
    exact = "-"
    if len(poset) < 100:
        exact = f"{math.log(poset.count_extensions()):.2f}"
    return {
        "order": order,
        "draws": draws,
        "log count": f"{found.log_estimate:.2f}",
        "error": f"{found.relative_error:.2f}",
        "exact": exact,
        "seconds": spent,
    }


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    arguments = parser.parse_args()
    clock = arguments.clock
    warnings.simplefilter("ignore", lr.SamplingWarning)

    if arguments.quick:
        counted = ["dominance 20"]
        drawn = [("cosmesis", "exact", 500, 2), ("dominance 20", "perfect", 100, 10)]
        ranked = "dominance 10"
        sampled = ["flies", "grades 12"]
        sample_size = 2_000
        estimated = [("dominance 20", 1_000)]
    else:
        counted = ["cosmesis", "dominance 30", "dominance 40"]
        # The order, our sampler, our number of draws, and the peer's.
        drawn = [
            ("cosmesis", "exact", 50_000, 100),
            ("dominance 100", "perfect", 2_048, 200),
            ("dominance 500", "perfect", 512, 10),
        ]
        ranked = "dominance 30"
        sampled = ["flies", "grades 33", "cosmesis", "dominance 100"]
        sample_size = 10_000
        estimated = [
            ("cosmesis", 10_000),
            ("dominance 40", 10_000),
            ("dominance 500", 10_000),
            ("dominance 500", 160_000),
        ]

    rows = [counting(order, clock) for order in counted]
    common.show("Exact counts, beside LEcount", rows)
    rows = [drawing(*case, clock) for case in drawn]
    common.show("One independent draw, set-up included, beside Talvitie's sampler", rows)
    rows = [split_order(sample_size, clock)]
    common.show("Independent draws of a split order, beside plain permutations", rows)
    rows = [rank_probabilities(ranked, clock)]
    common.show("Exact rank probabilities, beside netrankr", rows)
    rows = list(effective_draws(sampled, sample_size, clock))
    common.show("Effective draws a second, set-up included", rows)
    rows = [estimate(order, draws, clock) for order, draws in estimated]
    common.show("Estimated counts", rows)


if __name__ == "__main__":
    main()
