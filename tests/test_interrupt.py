"""Ctrl-C stops long work. The signal comes from a Python thread, so the GIL must be free too."""

import _thread
import threading

import numpy as np
import pytest
from oracles import censored_sample, doubly_truncated

import latentrank as lr

FOREVER = {"draws": 5_000_000}
INTERVALS = "Interval(left, right) ~ group"


def ranks(model, formula=INTERVALS, **options):
    return lambda data: lambda: model.from_formula(formula, data).fit(**options)


def poset(n, method, **options):
    points = np.random.default_rng(0).random((n, 3))
    return lambda data: lambda: getattr(lr.Poset.from_dominance(points), method)(**options)


def again(make):
    """Work that would end by itself is repeated until the signal arrives."""
    return lambda data: lambda: [make(data)() for _ in range(10_000)]


def truncated(**options):
    data = doubly_truncated(600, np.random.default_rng(0))
    return lambda _: (
        lambda: lr.TruncatedKendall.from_formula("Truncated(y, lower, upper) ~ lower", data).fit(
            **options
        )
    )


# Left alone, each of these would run for minutes or hours.
WORK = {
    "wilcoxon": ranks(lr.PosetWilcoxon, **FOREVER),
    "kruskal on two threads": ranks(lr.PosetKruskal, n_jobs=2, **FOREVER),
    "spearman": ranks(lr.PosetSpearman, "time ~ Interval(left, right)", **FOREVER),
    "kendall": ranks(
        lr.PosetKendall, "time ~ Interval(left, right)", sampler="rank-gibbs", **FOREVER
    ),
    "own statistic": ranks(lr.PosetRankTest, statistic=np.dot, n_jobs=2, **FOREVER),
    "rosenbaum": ranks(lr.PosetRosenbaum, null="permutation", **FOREVER),
    "signed rank": ranks(lr.FuzzySignedRankTest, "np.round(x, 1) ~ 1", **FOREVER),
    "em": ranks(lr.NPMLE, method="em", tol=1e-300, maxiter=50_000_000),
    "bootstrap": ranks(lr.IntervalCensoredOdds, cov_type="bootstrap", draws=100_000),
    "latent cox": lambda data: lambda: ranks(lr.IntervalCensoredCox)(data)().fuzzy_test(**FOREVER),
    "logrank": ranks(lr.IntervalLogrank, null="permutation", **FOREVER),
    "pettitt": ranks(lr.RankLikelihoodLM, **FOREVER),
    "exact ranks": again(ranks(lr.RankLikelihoodLM, "time ~ x", method="exact")),
    "truncated": truncated(**FOREVER),
    "swap chain": truncated(sampler="swap", **FOREVER),
    "permanent": lambda _: lambda: lr.permanent(np.ones((500, 500)), proposal="sis2", **FOREVER),
    "counting": again(poset(45, "count_extensions")),
    "estimating": poset(500, "estimate_count", **FOREVER),
    "perfect": poset(500, "sample", sampler="perfect", draws=100_000),
    "huber": poset(900, "sample", sampler="huber", draws=100),
    "look-ahead": poset(200, "sample", sampler=lr.Sampler("importance", lookahead=8), draws=100),
}


@pytest.mark.parametrize("name", WORK)
def test_ctrl_c(name, rng):
    work = WORK[name](censored_sample(3000, rng))
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
    finally:
        timer.cancel()
