"""Counting and sampling linear extensions, beside whichever peers are installed.

``lecount`` on the PATH is the exact counter of Kangas and others (2016). ``linext-gibbs FILE
DRAWS`` is any driver of Talvitie's exact Gibbs sampler that reads an adjacency matrix and first
prints its seconds a draw. netrankr is an R package.
"""

import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

from common import dominance_points, np, pd, r_seconds, read, seconds, show

import latentrank as lr

bcos, cosmesis = read("bcos"), lr.datasets.load_cosmesis()
MAKE = {
    "bcos": lambda: lr.Poset.from_intervals(bcos.left, bcos.right),
    "cosmesis": lambda: lr.Poset.from_intervals(cosmesis.left, cosmesis.right),
    "flies": lambda: lr.Poset.from_dominance(lr.datasets.load_flies().filter(regex=r"^a\d")),
    "lead": lambda: lr.Poset.from_dominance(read("lead")[["exposure", "hygiene"]]),
} | {
    f"dominance {n}": lambda n=n: lr.Poset.from_dominance(dominance_points(n))
    for n in (30, 40, 100, 500)
}


def peer(program, name, argument):
    """The wall time and the output of a peer on an order, or None if it is not installed."""
    if not shutil.which(program):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "order.txt"), MAKE[name]().closure(), fmt="%d")
        runs = []
        time = seconds(
            lambda: runs.append(
                subprocess.run([program, path, argument], capture_output=True, check=True)
            )
        )
    return time, [run.stdout.split() for run in runs]


def against(name, ours, theirs):
    return {"order": name, "latentrank (s)": ours, "peer (s)": theirs, "ratio": theirs / ours}


def counting():
    for name in ("bcos", "dominance 30", "dominance 40"):
        found = peer("lecount", name, "--algorithm=dp")
        yield against(
            name,
            seconds(lambda name=name: MAKE[name]().count_extensions()),
            found[0] if found else np.nan,
        )


def drawing():
    for name, sampler, draws, peer_draws in (
        ("bcos", "exact", 50_000, 100),
        ("dominance 100", "perfect", 2048, 200),
        ("dominance 500", "perfect", 512, 10),
    ):
        found = peer("linext-gibbs", name, str(peer_draws))
        theirs = min(float(words[0]) for words in found[1]) if found else np.nan
        yield against(
            f"{name}, {sampler}", seconds(MAKE[name]().sample, draws, sampler, 0) / draws, theirs
        )


def effective_draws():
    names = [
        "exact",
        "perfect",
        "gibbs",
        "karzanov-khachiyan",
        "rank-gibbs",
        "huber",
        "importance",
        "marked",
    ]
    samplers = {name: name for name in names} | {
        f"gibbs, {sweep} sweep": lr.Sampler("gibbs", sweep=sweep)
        for sweep in ("systematic", "random", "permutation")
    }
    samplers |= {
        "importance, 1 ahead": lr.Sampler("importance", lookahead=1),
        "exchangeable gibbs": lr.Sampler("gibbs", exchangeable=True),
    }
    posets = {name: MAKE[name]() for name in ("flies", "lead", "cosmesis", "dominance 100")}
    for label, sampler in samplers.items():
        row = {"sampler": label}
        for name, poset in posets.items():
            draws = {"huber": 24 if len(poset) > 50 else 300, "exchangeable gibbs": 200}.get(
                label, 10_000
            )
            runs = []
            try:
                time = seconds(lambda: runs.append(poset.sample(draws, sampler, 0)), repeats=2)  # noqa: B023
            except ValueError:
                row[name] = "does not apply"
                continue
            found = runs[0].diagnostics
            row[name] = found.ess / time if found.converged else "collapses"
        yield row
    yield {"sampler": '"auto" picks'} | {
        name: poset.sample(10_000, rng=0).diagnostics.sampler for name, poset in posets.items()
    }


def rank_probabilities():
    closure = pd.DataFrame(MAKE["dominance 30"]().closure().astype(int))
    theirs = r_seconds(
        "netrankr", "P <- unname(as.matrix(d))", "exact_rank_prob(P, force=TRUE)", closure, 1
    )
    yield against(
        "dominance 30",
        seconds(lambda: MAKE["dominance 30"]().rank_probabilities(sampler="exact")),
        theirs,
    )


def estimates():
    for name, draws in (
        ("bcos", 10_000),
        ("dominance 40", 10_000),
        ("dominance 500", 10_000),
        ("dominance 500", 160_000),
    ):
        poset, runs = MAKE[name](), []
        time = seconds(lambda: runs.append(poset.estimate_count(draws=draws, rng=0)), repeats=1)  # noqa: B023
        exact = f"{np.log(float(poset.count_extensions())):.3f}" if len(poset) < 100 else "-"
        yield {
            "order": name,
            "draws": f"{draws:,}",
            "log count": f"{runs[0].log_estimate:.3f}",
            "error": runs[0].relative_error,
            "exact": exact,
            "seconds": time,
        }


if __name__ == "__main__":
    warnings.simplefilter("ignore", lr.SamplingWarning)
    show("Exact counts, against LEcount", list(counting()))
    show("One independent draw, set-up included, against Talvitie's sampler", list(drawing()))
    show("Exact rank probabilities, against netrankr", list(rank_probabilities()))
    show("Effective draws a second, set-up included", list(effective_draws()))
    show("Estimated counts", list(estimates()))
