"""Ctrl-C stops long work.

The work runs in another process, so that work which cannot be stopped fails its test and does not
hang the suite. A profile function sees each call into the native core begin and end.
"""

import _thread
import multiprocessing
import signal
import sys
import threading

import numpy as np
import pytest
import workloads
from oracles import censored_sample, doubly_truncated

import latentrank as lr

#: Seconds before a case counts as hung. One that passes needs a fraction of a second.
PATIENCE = 30
MANY = {"draws": 5_000_000, "rng": 0}
#: With a single draw, only the sampler's own loop can notice the signal.
ONE = {"draws": 1, "rng": 0}
GROUPS = "Interval(left, right) ~ group"
TIMES = "time ~ Interval(left, right)"


def model(kind, formula=GROUPS, n=3000):
    return kind.from_formula(formula, censored_sample(n, np.random.default_rng(20)))


def dominance(n):
    return lr.Poset.from_dominance(np.random.default_rng(0).random((n, 3)))


def windows(n, width):
    left = np.random.default_rng(0).random(n)
    return lr.Poset.from_intervals(left, left + width)


def band(n, width):
    near = np.abs(np.arange(n)[:, None] - np.arange(n)) <= width
    return near & (np.random.default_rng(0).random((n, n)) < 0.15) | np.eye(n, dtype=bool)


def simulated_ranks(n_jobs):
    return model(lr.RankLikelihoodLM, n=5000).fit(method="exact", n_jobs=n_jobs)


def truncated():
    data = doubly_truncated(600, np.random.default_rng(0))
    return lr.TruncatedKendall(lr.Truncated(data.y, data.lower, data.upper), data.lower)


def pairs(n):
    data = workloads.pair_sample(n)
    first, second = lr.Interval(data.left1, data.right1), lr.Interval(data.left2, data.right2)
    return lr.BivariateNPMLE(first, second)


def causes():
    data = workloads.competing_sample(5000)
    return lr.CumulativeIncidence(lr.Interval(data.left, data.right), cause=data.cause)


def narrow_causes(n=200_000):
    rng = np.random.default_rng(0)
    left = rng.random(n)
    times = lr.Interval(left, left + 0.003 * rng.random(n))
    return lr.CumulativeIncidence(times, cause=rng.integers(0, 2, n))


#: A native function, and work whose first call of it is long. Kernels look for a signal twenty
#: times a second; the shortest of these calls would look about ten times.
KERNELS = {
    "wilcoxon": ("run_draws", lambda: model(lr.PosetWilcoxon).fit(**MANY)),
    "kruskal on two threads": ("run_draws", lambda: model(lr.PosetKruskal).fit(n_jobs=2, **MANY)),
    "spearman": ("run_draws", lambda: model(lr.PosetSpearman, TIMES).fit(**MANY)),
    "kendall": (
        "run_draws",
        lambda: model(lr.PosetKendall, TIMES, 500).fit(sampler="rank-gibbs", **MANY),
    ),
    "rosenbaum": ("run_draws", lambda: model(lr.PosetRosenbaum).fit(null="permutation", **MANY)),
    "logrank": ("run_draws", lambda: model(lr.IntervalLogrank).fit(null="permutation", **MANY)),
    "signed rank": (
        "run_draws",
        lambda: model(lr.FuzzySignedRankTest, "np.round(x, 1) ~ 1").fit(**MANY),
    ),
    "latent cox": ("run_draws", lambda: model(lr.IntervalCensoredCox).fit().fuzzy_test(**MANY)),
    "truncated": (
        "run_draws",
        lambda: truncated().fit(sampler="sis1", by="rows", ordering="static", **MANY),
    ),
    "swap chain": ("run_draws", lambda: truncated().fit(sampler="swap", **MANY)),
    "permanent": (
        "run_draws",
        lambda: lr.permanent(
            np.ones((200, 200)), proposal="sis2", by="rows", ordering="dynamic", **MANY
        ),
    ),
    "populations": (
        "population_estimates",
        lambda: lr.permanent(band(1000, 25), draws=200_000, rng=0),
    ),
    "perfect draws": ("run_draws", lambda: dominance(200).sample(100_000, "perfect", rng=0)),
    "huber": ("run_draws", lambda: dominance(900).sample(sampler="huber", **ONE)),
    "look-ahead": (
        "run_draws",
        lambda: dominance(200).sample(sampler=lr.Sampler("importance", lookahead=8), **ONE),
    ),
    "coupling": ("perfect_sampler", lambda: dominance(5000).sample(sampler="perfect", **ONE)),
    "estimating": ("count_factors", lambda: dominance(500).estimate_count(**MANY)),
    "counting": ("upset_table", lambda: dominance(45).count_extensions()),
    "counting intervals": ("interval_table", lambda: windows(110, 0.2).count_extensions()),
    "em": (
        "classical",
        lambda: model(lr.NPMLE).fit(method="em", tol=1e-300, maxiter=50_000_000),
    ),
    "maximal intersections": ("box_mixture", lambda: pairs(30_000).fit()),
    "masses": ("maximise", lambda: narrow_causes().fit()),
    "exact ranks": (
        "exact",
        lambda: model(lr.RankLikelihoodLM, "time ~ x", 5000).fit(method="exact"),
    ),
    "simulated ranks": ("run", lambda: simulated_ranks(n_jobs=1)),
    "simulated ranks on two threads": ("run", lambda: simulated_ranks(n_jobs=2)),
}
#: Work that spends its time in Python, which must let the interrupt through: a native function
#: that marks the start of the loop, and the work.
PYTHON_LOOPS = {
    "own statistic on two threads": (
        "run_draws",
        lambda: model(lr.PosetRankTest, n=100).fit(statistic=np.dot, n_jobs=2, **MANY),
    ),
    "pettitt": ("run_draws", lambda: model(lr.RankLikelihoodLM, n=100).fit(**MANY)),
    "curve limits": ("limit", lambda: [model(lr.NPMLE).fit().conf_int() for _ in range(10**6)]),
    "incidence limits": ("pull", lambda: causes().fit().conf_int(np.linspace(0, 4, 2000))),
    "smooth bootstrap": (
        "evaluate",
        lambda: model(lr.IntervalCensoredAFT, n=100).fit(cov_type="bootstrap", **MANY),
    ),
    "bootstrap": (
        "newton",
        lambda: model(lr.IntervalCensoredOdds, n=100).fit(cov_type="bootstrap", **MANY),
    ),
}


def is_kernel(function, name):
    module = getattr(function, "__module__", None) or ""
    return module.startswith("latentrank") and function.__name__ == name


def interrupt_kernel(case):
    """Press Ctrl-C during the first call of the case's kernel, and say what that call did."""
    kernel, work = KERNELS[case]
    entered = threading.Event()
    events = []

    def watch(frame, event, function):
        if event.startswith("c_") and is_kernel(function, kernel):
            events.append(event)
            entered.set()

    def press():
        entered.wait()
        _thread.interrupt_main()

    # Threads now switch only where the GIL is given up. So the signal is sent once the kernel has
    # released it, and not before; a kernel that keeps the GIL gets no signal until it is over.
    sys.setswitchinterval(10 * PATIENCE)
    threading.Thread(target=press, daemon=True).start()
    sys.setprofile(watch)
    try:
        work()
    except KeyboardInterrupt:
        return events
    finally:
        sys.setprofile(None)
        sys.setswitchinterval(0.005)
    return [*events, "not interrupted"]


def interrupt_python(case):
    """Press Ctrl-C a little after the case's loop begins, and say whether it stopped."""
    kernel, work = PYTHON_LOOPS[case]

    def watch(frame, event, function):
        if event == "c_call" and is_kernel(function, kernel):
            sys.setprofile(None)
            threading.Timer(0.2, _thread.interrupt_main).start()

    sys.setprofile(watch)
    try:
        work()
    except KeyboardInterrupt:
        return "interrupted"
    return "not interrupted"


def listen():
    """A process started in the background inherits an order to ignore Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


class Worker:
    """A process that serves case after case, since imports are slow, until one of them fails."""

    pool = None

    def expect(self, expected, function, case):
        if self.pool is None:
            self.pool = multiprocessing.get_context("spawn").Pool(1)
            self.pool.apply_async(listen).get(10 * PATIENCE)
        try:
            assert self.pool.apply_async(function, [case]).get(PATIENCE) == expected
        except BaseException:
            self.close()
            raise

    def close(self):
        if self.pool is not None:
            self.pool.terminate()
            self.pool = None


@pytest.fixture(scope="module")
def worker():
    worker = Worker()
    yield worker
    worker.close()


@pytest.mark.parametrize("case", KERNELS)
def test_ctrl_c(worker, case):
    """The kernel is called once, and that call itself raises the interrupt."""
    worker.expect(["c_call", "c_exception"], interrupt_kernel, case)


@pytest.mark.parametrize("case", PYTHON_LOOPS)
def test_ctrl_c_in_python_loops(worker, case):
    worker.expect("interrupted", interrupt_python, case)
