"""Drawn tests on few enough rows that every ordering can be listed, and tested by SciPy."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import all_ranks, interval_precedence
from scipy import stats

import latentrank as lr

VISITS = pd.DataFrame(
    {
        "left": [0, 0, 1, 2, 3, 4, 4, 6],
        "right": [2, 4, 3, 5, 6, 7, np.inf, np.inf],
        "treated": [1, 1, 1, 0, 1, 0, 0, 0],
    }
)
VISIT_RANKS = all_ranks(interval_precedence(VISITS.left, VISITS.right))


def test_wilcoxons_decision_on_intervals():
    assert lr.Poset.from_intervals(VISITS.left, VISITS.right).count_extensions() == len(VISIT_RANKS)
    u = VISIT_RANKS @ VISITS.treated.to_numpy() - 10
    # Of the 70 choices of four rows, U is 0 in one, 1 in one, and 2 in two. So the 5% test, which
    # may reject 3.5 of them, rejects 2 three times in four.
    expected = np.mean((u <= 1) + 0.75 * (u == 2))
    model = lr.PosetWilcoxon.from_formula("Interval(left, right) ~ treated", VISITS)
    fit = model.fit(alternative="less", draws=40_000, rng=0)
    assert 0.2 < expected < 0.8
    assert fit.decision() == pytest.approx(expected, abs=0.007)


# Two graded exposures, whose labels are not in alphabetical order.

WORKERS = pd.DataFrame(
    {
        "dose": pd.Categorical.from_codes([0, 0, 1, 1, 1, 2, 2], ["low", "medium", "high"], True),
        "care": pd.Categorical.from_codes([0, 2, 0, 1, 1, 0, 2], ["good", "fair", "poor"], True),
        "level": [11, 25, 14, 31, 19, 16, 28],
    }
)
GRADES = np.c_[WORKERS.dose.cat.codes, WORKERS.care.cat.codes]
GAPS = GRADES - GRADES[:, None]
WORKER_RANKS = all_ranks((GAPS >= 0).all(axis=2) & (GAPS > 0).any(axis=2))
FORMULA = "level ~ Dominance(dose, care)"


def test_ordered_categories_give_the_order_of_their_levels():
    poset = lr.Poset.from_dominance(WORKERS[["dose", "care"]])
    assert poset.count_extensions() == len(WORKER_RANKS)


@pytest.mark.parametrize(
    "sampler",
    [
        "exact",
        "perfect",
        "gibbs",
        "huber",
        "karzanov-khachiyan",
        "rank-gibbs",
        lr.Sampler("importance", lookahead=1, resample=True),
    ],
    ids=str,
)
def test_every_sampler_gives_the_law_of_spearmans_rho(sampler):
    listed = np.array([stats.spearmanr(ranks, WORKERS.level).statistic for ranks in WORKER_RANKS])
    model = lr.PosetSpearman.from_formula(FORMULA, WORKERS)
    fit = model.fit(alternative="greater", sampler=sampler, draws=4000, null="asymptotic", rng=0)
    steps = np.unique(listed.round(9)) + 1e-6
    found, expected = (stats.ecdf(rho).cdf.evaluate(steps) for rho in (fit.statistics, listed))
    # Kolmogorov's 0.1% point.
    assert_allclose(found, expected, rtol=0, atol=1.95 / np.sqrt(min(fit.diagnostics.ess, 4000)))


def test_rosenbaums_test_under_each_null():
    scores = stats.rankdata(GRADES, axis=0).sum(axis=1)
    ranks = stats.rankdata(WORKERS.level)
    permuted = np.array(list(permutations(ranks))) @ scores
    exact = np.mean(permuted >= ranks @ scores)
    normal = stats.norm.sf(ranks @ scores, permuted.mean(), permuted.std())

    model = lr.PosetRosenbaum.from_formula(FORMULA, WORKERS)
    assert model.fit(alternative="greater").pvalue == pytest.approx(exact)
    assert model.fit(alternative="greater", null="asymptotic").pvalue == pytest.approx(normal)
    drawn = model.fit(alternative="greater", null="permutation", draws=50_000, rng=0)
    assert drawn.pvalue == pytest.approx(exact, abs=3 * drawn.mcse)
