"""The manual's new baseline gets all that it says, and an optimiser confirms its figures."""

import pickle
import re
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import latentrank as lr

PAGE = (Path(__file__).parents[2] / "docs" / "adding-a-model.md").read_text(encoding="utf-8")
CODE = re.search(r"^```python\n(.*?)^```$", PAGE, re.DOTALL | re.MULTILINE)[1]
FORMULA = "Truncated(Interval(left, right), entry) ~ x"


@pytest.fixture
def model(monkeypatch):
    module = types.ModuleType("new_baseline")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(CODE, vars(module))
    return module.GompertzCox


@pytest.fixture
def data(rng):
    """Exact, censored and late rows."""
    x, row = rng.normal(size=300), np.arange(300)
    time = np.log1p(0.4 * rng.exponential(size=300) / (0.1 * np.exp(0.5 * x))) / 0.4
    left = np.where(row % 3, np.floor(time), time).clip(max=6)
    right = np.where(left < 6, np.where(row % 3, left + 1, time), np.inf)
    columns = {"x": x, "left": left, "right": right, "entry": (row % 2) * (left >= 1) * 0.5}
    return pd.DataFrame(columns).assign(family=row // 3)


def survival(v, x, t):
    return np.exp(-np.exp(v[0] * x + v[1]) * np.expm1(v[2] * np.minimum(t, 500)) / v[2])


def logs(v, d):
    density = survival(v, d.x, d.left) * np.exp(v[0] * d.x + v[1] + v[2] * d.left)
    chance = survival(v, d.x, d.left) - survival(v, d.x, d.right)
    return np.log(np.where(d.left == d.right, density, chance) / survival(v, d.x, d.entry))


def best(loss, start):
    return optimize.minimize(loss, start, method="Nelder-Mead", tol=1e-10)


def test_it_is_under_a_hundred_lines():
    assert CODE.count("\n") < 100


def test_estimates_errors_clusters_and_profile_limits(model, data):
    top = best(lambda v: -logs(v, data).sum(), [0, -2, 0.3])
    covariance = np.linalg.inv(approx_hess(top.x, lambda v: -logs(v, data).sum()))
    fit = model.from_formula(FORMULA, data).fit()
    assert_allclose([fit.llf, *fit.params], [-top.fun, top.x[0]], atol=1e-6)
    assert_allclose(fit.bse**2, covariance[0, 0], rtol=1e-4)

    scores = approx_fprime(top.x, lambda v: logs(v, data).to_numpy(), centered=True)
    influence = pd.DataFrame(scores @ covariance).groupby(data.family).sum()[0]
    clustered = model.from_formula(f"{FORMULA} + cluster(family)", data).fit()
    assert_allclose(clustered.bse**2, influence @ influence, rtol=1e-4)

    for limit in fit.conf_int(method="profile").loc["x"]:
        held = best(lambda v, limit=limit: -logs([limit, *v], data).sum(), top.x[1:])
        assert 2 * (held.fun - top.fun) == pytest.approx(3.841459, abs=1e-4)

    def link(v):
        return np.log(-np.log(survival(v, 1.0, np.array([3.0]))))

    slope = approx_fprime(top.x, link, centered=True).ravel()
    reach = 1.959964 * np.sqrt(slope @ covariance @ slope) * np.array([0, 1, -1])
    found = fit.get_prediction({"x": [1.0]}, 3).iloc[0, 2:].astype(float)
    assert_allclose(found, np.exp(-np.exp(link(top.x) + reach)), rtol=1e-4)
    median = fit.predict_quantile({"x": [1.0]}).iloc[0, 0]
    assert survival(top.x, 1.0, median) == pytest.approx(0.5, abs=1e-6)
    area = integrate.quad(lambda t: survival(top.x, 1.0, t), 0, 5)[0]
    assert_allclose(fit.get_prediction({"x": [1.0]}, 5, "restricted-mean").estimate, area, 1e-6)
    assert f"shape {top.x[2]:.4f}" in " ".join(str(fit.summary()).split())


def test_the_rest_comes_with_no_more_code(model, data, tmp_path):
    data = data.assign(g=data.family % 2, left=1e4 * data.left, right=1e4 * data.right)
    formula = "Interval(left, right) ~ x + strata(g)"
    fit = model.from_formula(formula, data).fit()
    assert fit.converged
    assert abs(fit.residuals().sum()) < 1e-5
    assert fit.test_proportionality().pvalue["global"] > 0.01
    level = lr.IntervalCensoredCox.from_formula(formula, data, baseline="exponential").fit()
    assert fit.aic < level.aic
    assert fit.standardize("g", 0.5, "quantile").estimate[:2].between(2e4, 5e4).all()
    assert 0.9 < fit.model.fit(bias_reduction=True).params["x"] / fit.params["x"] < 1
    assert_allclose(fit.model.fit(cov_type="bootstrap", draws=20, rng=0).bse, fit.bse, rtol=0.5)

    fit.save(tmp_path / "fit")
    assert str(lr.load(tmp_path / "fit").summary()) == str(fit.summary())
    assert pickle.loads(pickle.dumps(fit.model)).fit().llf == fit.llf


def test_the_far_end_of_a_hazard_that_grows(model, data):
    fit = model.from_formula(FORMULA, data).fit()
    with pytest.warns(lr.DataWarning, match="extrapolates"):
        survival = fit.get_prediction({"x": [0.0]}, [1e6, np.inf]).estimate
        means = fit.get_prediction({"x": [0.0]}, [100, 1e6], "restricted-mean").estimate
    assert survival.tolist() == [0, 0]
    assert means.iloc[1] == pytest.approx(means.iloc[0], rel=1e-4)


def test_a_curve_that_levels_off(model, rng):
    share = rng.uniform(size=400)  # A hazard of exp(-t) leaves exp(-1) for ever without the event.
    time = np.minimum(-np.log((1 + np.log(share)).clip(min=1e-9)), 8)
    fit = model.from_formula("Surv(time, time < 8) ~ 1", pd.DataFrame({"time": time})).fit()
    new = pd.DataFrame(index=[0])
    with pytest.warns(lr.DataWarning, match="extrapolates"):
        level = fit.get_prediction(new, [1e3, np.inf]).iloc[:, -3:]
        never = fit.get_prediction(new, 0.9, "quantile").iloc[0, -3:]
    assert_allclose(level.iloc[1], level.iloc[0], rtol=1e-6)
    assert level.lower.iloc[1] < np.exp(-1) < level.upper.iloc[1]
    assert never.tolist() == [np.inf] * 3
