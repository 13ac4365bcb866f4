from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import from_r

import latentrank as lr


def autoregression(n, rho, drift=0.0):
    """Driven by Park and Miller's generator, so that it is the same everywhere."""
    state, x, values = 12345, 0.0, []
    for i in range(n):
        state = state * 16807 % 2147483647
        x = rho * x + state / 2147483647 - 0.5
        values.append(5 + x + drift * (i < n // 6))
    return np.array([values])


@pytest.fixture(scope="module")
def diagnostics():
    return lr.Poset.from_relations([(0, 1), (2, 3)], range(6)).sample(800, "gibbs", 0).diagnostics


@pytest.mark.parametrize("name", ["slow", "drifting", "independent"])
def test_against_coda(diagnostics, name):
    coda = from_r("coda")[name]
    found = replace(diagnostics, trace=autoregression(*coda["chain"]))
    assert found.raftery_lewis().iloc[0, :3].tolist() == coda["run length"]
    table = found.heidelberger_welch()
    assert table.start.tolist() == [coda["start"] - 1]  # R counts from 1.
    assert_allclose(table[["pvalue", "mean", "halfwidth"]].iloc[0], coda["stationarity"], rtol=1e-5)
    assert table.stationary.all()


def test_a_drifting_chain_fails(diagnostics):
    trace = autoregression(2000, 0.0) - 10 * np.exp(-np.arange(2000) / 400)
    table = replace(diagnostics, trace=trace).heidelberger_welch()
    assert table.stationary.tolist() == [False]


def test_short_chains_are_refused(diagnostics):
    with pytest.raises(ValueError, match="3,746 draws"):
        diagnostics.raftery_lewis()


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz")
def test_export_to_arviz():
    arviz = pytest.importorskip("arviz")
    poset = lr.Poset.from_relations([(0, 1), (2, 3)], range(6))
    slow = lr.Sampler("karzanov-khachiyan", steps=10)
    diagnostics = poset.sample(8000, slow, 0).diagnostics
    data = diagnostics.to_arviz()
    assert_array_equal(data.posterior["statistic"], diagnostics.trace)
    assert diagnostics.trace.size == 8000
    assert diagnostics.ess < 4000  # At its cap, the number of draws, it would show nothing.
    assert diagnostics.ess == pytest.approx(float(arviz.ess(data, method="mean")["statistic"]))
