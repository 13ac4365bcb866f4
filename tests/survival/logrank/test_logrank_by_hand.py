"""The permutation test of intervals, from a curve and scores that share no code with it."""

import numpy as np
import pytest
from oracles import censored_sample, membership
from scipy import special, stats

import latentrank as lr

VISITS = np.arange(1.0, 6)


def pooled_survival(data):
    """At 0, at each visit and at infinity, by Turnbull's self-consistency."""
    inside = membership(data.left, data.right, np.r_[VISITS, np.inf])
    mass = np.full(inside.shape[1], 1 / inside.shape[1])
    for _ in range(2000):
        mass *= (inside / (inside @ mass)[:, None]).mean(axis=0)
    return np.r_[mass[::-1].cumsum()[::-1], 0]


@pytest.mark.parametrize("scores", ["sun", "finkelstein", "wilcoxon"])
def test_the_normal_p_value_from_its_definition(scores, rng):
    data = censored_sample(80, rng)
    data["left"] = np.floor(data.left).clip(upper=VISITS[-1])
    data["right"] = np.ceil(data.right).where(data.right <= VISITS[-1], np.inf)
    survival = pooled_survival(data)
    hazards = 1 - survival[1:] / survival[:-1]
    g = {
        "sun": survival * np.r_[0, hazards.cumsum()],
        "finkelstein": special.entr(survival),
        "wilcoxon": survival * (1 - survival),
    }[scores]
    left, right = data[["left", "right"]].clip(upper=VISITS[-1] + 1).to_numpy(int).T
    row_scores = (g[left] - g[right]) / (survival[left] - survival[right])
    # Over permutations, a correlation has mean 0 and variance 1 / (n - 1).
    z = np.corrcoef(row_scores, data.group == "b")[0, 1] * np.sqrt(len(data) - 1)

    model = lr.IntervalLogrank.from_formula("Interval(left, right) ~ group", data)
    fit = model.fit(scores=scores, null="asymptotic")
    assert fit.pvalue == pytest.approx(2 * stats.norm.sf(abs(z)), abs=1e-7)
