"""The engine's seams, on likelihoods that have closed forms or that statsmodels fits."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
import workloads
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import latentrank as lr
from latentrank.likelihood._covariance import inverse_information, sandwich
from latentrank.likelihood._laws import Law
from latentrank.likelihood._likelihood import Block, Likelihood, Point
from latentrank.likelihood._maximise import Stopping, maximise
from latentrank.likelihood._profile import ProfileSearch
from latentrank.likelihood._wrappers import Penalised, Restricted, normal_prior
from latentrank.likelihood.smooth import _regression

TIMES = "Interval(left, right)"


class Poisson(Likelihood):
    """With `lazy`, it has no formula for its information."""

    def __init__(self, x, y, lazy=False, positive=False):
        self.x, self.y, self.lazy = x, y, lazy
        self.blocks = [Block.numbered("coefficient", x.shape[1], is_positive=positive)]
        self.weight = len(y)

    def start(self):
        return np.full(self.x.shape[1], 0.1)

    def gradient(self, theta):
        return (self.y - np.exp(self.x @ theta)) @ self.x

    def at(self, theta):
        mean = np.exp(self.x @ theta)
        information = (self.x.T * mean) @ self.x
        if self.lazy:
            information = partial(self.differenced, theta, self.gradient(theta))
        return Point(theta, self.y @ np.log(mean) - mean.sum(), self.gradient(theta), information)

    def scores(self, point):
        return (self.y - np.exp(self.x @ point.theta))[:, None] * self.x

    def rough_information(self, point):
        return self.weight * np.eye(len(point.theta)) if self.lazy else None


@pytest.fixture
def counts(rng):
    x = np.c_[np.ones(200), rng.normal(size=(200, 2))]
    return x, rng.poisson(np.exp(x @ [1, 0.5, -0.4]))


@pytest.mark.parametrize("lazy", [False, True])
def test_the_maximum_and_both_covariances_are_statsmodels(counts, lazy):
    likelihood, families = Poisson(*counts, lazy), np.arange(200) // 4
    found = maximise(likelihood)
    model = sm.Poisson(counts[1], counts[0])
    plain = model.fit(disp=0)
    options = {"groups": families, "use_correction": False}
    robust = model.fit(disp=0, cov_type="cluster", cov_kwds=options)

    assert found.gap <= 1e-8
    assert_allclose(found.point.theta, plain.params, atol=1e-7)
    covariance = inverse_information(likelihood, found.point)
    assert_allclose(covariance, plain.cov_params(), rtol=1e-4)
    scores = likelihood.scores(found.point)
    assert_allclose(sandwich(covariance, scores, families), robust.cov_params(), rtol=1e-4)


def test_a_parameter_stops_at_its_bound(counts):
    x, y = counts
    found = maximise(Poisson(x, y, positive=True))
    without = sm.Poisson(y, x[:, :2]).fit(disp=0)
    assert_allclose(found.point.theta, [*without.params, 0], atol=1e-7)


def test_a_search_that_is_cut_short_says_so(counts):
    found = maximise(Poisson(*counts), Stopping(iterations=1))
    assert found.iterations == 1
    assert found.gap > 1e-3


@pytest.mark.parametrize("lazy", [False, True])
def test_a_penalty_wraps_a_likelihood(counts, lazy):
    likelihood, mean = Poisson(*counts, lazy), np.array([0, 1, 0])
    found = maximise(Penalised(likelihood, normal_prior(50 * np.eye(3), mean)))
    expected = optimize.root(lambda theta: likelihood.gradient(theta) - 50 * (theta - mean), mean)
    assert_allclose(found.point.theta, expected.x, atol=1e-7)


def test_a_restriction_is_an_offset(counts):
    x, y = counts
    restricted = Restricted(Poisson(x, y), np.eye(3)[:, :2], np.array([0, 0, 0.3]))
    found = maximise(restricted).point
    expected = sm.Poisson(y, x[:, :2], offset=0.3 * x[:, 2]).fit(disp=0)
    assert_allclose(restricted.whole(found.theta), [*expected.params, 0.3], atol=1e-7)
    assert_allclose(restricted.scores(found), expected.model.score_obs(expected.params), atol=1e-5)


@given(st.floats(-20, 20), st.floats(0.1, 10), st.sampled_from([np.sinh, np.tanh, np.cbrt]))
def test_the_profile_search_finds_a_root(root, steepness, shape):
    search = ProfileSearch(0.0, slope=1.0, longest=3.0)
    for place in search:
        search.report(shape(steepness * (place - root) / 10))
    assert search.guess == pytest.approx(root, abs=1e-6)


@pytest.mark.parametrize("name", ["extreme", "logistic", "normal"])
def test_a_law_is_scipys(name):
    law, u = Law(name), np.linspace(-4, 2.5, 14)
    expected = {"extreme": stats.gumbel_l, "logistic": stats.logistic, "normal": stats.norm}[name]
    assert_allclose([law.survival(u), law.density(u)], [expected.sf(u), expected.pdf(u)])
    assert_allclose([law.link(expected.sf(u)), law.link_at(-expected.logsf(u))], [u, u], atol=1e-9)
    low, high = np.r_[-np.inf, u], np.r_[u, np.inf]
    terms, chances = law.between(low, high), np.diff(np.r_[0, expected.cdf(u), 1])
    assert_allclose(np.exp(terms.log_chance), chances, rtol=1e-8)
    densities = np.r_[0, expected.pdf(u), 0]
    assert_allclose(terms.slopes() * chances, [-densities[:-1], densities[1:]], atol=1e-12)


@pytest.mark.parametrize("formula", [TIMES, f"Truncated({TIMES}, 1)"])
def test_the_step_solver_finds_the_top_of_its_profile_likelihood(cosmesis, formula):
    late = cosmesis[cosmesis.left > 1]
    fit = lr.IntervalCensoredCox.from_formula(f"{formula} ~ treatment", late).fit()._fit
    plain = Restricted(fit.likelihood, np.eye(1), np.zeros(1))  # It hides the solver of its own.
    assert_allclose(maximise(plain, Stopping(1e-6)).point.theta, fit.beta, atol=1e-5)


@pytest.mark.parametrize("design", ["visits", "current_status"])
def test_a_pilot_fit_changes_only_the_way_to_the_maximum(design, monkeypatch):
    data = workloads.interval_sample(3_000, design).assign(rare=np.arange(3_000) % 65 == 1)
    for terms in ("x1 + x5", "x1 + rare"):  # The pilot's rows never have the second.
        formula = f"Interval(left, right) ~ {terms}"
        model = lr.IntervalCensoredCox.from_formula(formula, data, baseline="weibull")
        expected = model.fit().summary_frame()
        with monkeypatch.context() as patch:
            patch.setattr(_regression, "_MANY_ROWS", 1_000)
            assert_allclose(model.fit().summary_frame(), expected, rtol=1e-5)
