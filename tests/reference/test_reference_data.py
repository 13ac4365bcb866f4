"""Checks on data that the project does not distribute. They skip where it is absent.

Each has a sibling on a small input of our own, in the folder of the code that it tests.
"""

import json
import runpy
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import COSMESIS, from_r

import latentrank as lr


def test_bcos(reference):
    data = pd.read_csv(reference / "data/bcos.csv")
    poset = lr.Poset.from_intervals(data.left, data.right)
    assert poset.count_extensions() == int(
        "13601711637532510586641766775997928244978630282015279897461754422808949642356340763887298150400"
    )
    order = poset.interval_order()
    assert (len(order.maximal_antichains()), order.count_minimal_covers()) == (31, 3672)
    options = {"draws": 40_000, "rng": 0}
    assert lr.PosetWilcoxon.from_formula(COSMESIS, data).fit(
        alternative="less", **options
    ).decision() == pytest.approx(0.881, abs=0.006)
    latent = (
        lr.IntervalCensoredCox.from_formula(COSMESIS, data)
        .fit()
        .fuzzy_test(alternative="greater", **options)
    )
    assert_allclose(
        np.quantile(latent.statistics, [0.25, 0.5, 0.75]), [1.75, 2.22, 2.69], atol=0.02
    )
    assert latent.decision() == pytest.approx(0.797, abs=0.007)


def test_nascar(reference):
    """Hunter's (2004) fit of the Plackett-Luce model."""
    data = pd.read_csv(reference / "data/nascar.csv")
    formula = "place ~ C(driver) + strata(race)"
    fit = lr.RankLikelihoodLM.from_formula(formula, data, errors="extreme-value").fit()
    found = fit.llf, fit.params["C(driver)[T.58]"], fit.params["C(driver)[T.51]"]
    assert_allclose(found, [-4191.097285, -4.147661, -2.076255], rtol=0, atol=1e-6)


def test_lead(reference):
    data = pd.read_csv(reference / "data/lead.csv")
    data["exposure"] = pd.Categorical(data.exposure, ["low", "medium", "high"], ordered=True)
    data["hygiene"] = pd.Categorical(data.hygiene, ["good", "mod", "poor"], ordered=True)
    assert (
        lr.Poset.from_dominance(data[["exposure", "hygiene"]]).count_extensions()
        == 10451159515186790400000
    )
    formula = "lead ~ Dominance(exposure, hygiene)"
    model = lr.PosetSpearman.from_formula(formula, data)
    for sampler in (
        "exact",
        "perfect",
        "gibbs",
        "huber",
        "karzanov-khachiyan",
        "rank-gibbs",
        lr.Sampler("importance", lookahead=1, resample=True),
    ):
        fit = model.fit(
            alternative="greater",
            sampler=sampler,
            draws=10_000
            if isinstance(sampler, lr.Sampler)
            else 500
            if sampler == "huber"
            else 2_500,
            null="asymptotic",
            rng=0,
        )
        assert_allclose(
            np.quantile(fit.statistics, [0.25, 0.5, 0.75]),
            [0.550, 0.582, 0.613],
            atol=0.3 / np.sqrt(min(fit.diagnostics.ess, 2_500)),
        )
    test = partial(lr.PosetRosenbaum.from_formula(formula, data).fit, alternative="greater")
    assert test(null="asymptotic").pvalue == pytest.approx(0.0007, abs=1e-4)
    drawn = test(null="permutation", draws=2_000_000, rng=0)
    assert test().pvalue == pytest.approx(drawn.pvalue, abs=3 * drawn.mcse)


@pytest.mark.parametrize(
    "name",
    ["bcos", "diabetes", "visits_1000", "current_status_1000", "grid_1000", "partly_exact_1000"],
)
@pytest.mark.filterwarnings("ignore:these data hold little information")  # Current status.
def test_icenreg_and_interval(reference, name):
    expected = json.loads((reference / "interval_fits.json").read_text())[name]
    if name == "bcos":
        data, terms = pd.read_csv(reference / "data/bcos.csv"), "treatment"
    elif name == "diabetes":
        data, terms = pytest.importorskip("lifelines.datasets").load_diabetes(), "gender"
    else:
        sample = runpy.run_path(reference / "workloads.py")["interval_sample"]
        data, terms = sample(1000, name.removesuffix("_1000")), "x1 + x2 + x3 + x4 + x5"
    formula = f"Interval(left, right) ~ {terms}"
    assert lr.NPMLE(lr.Interval(data.left, data.right)).fit().llf == pytest.approx(
        expected["npmle_loglik"], abs=1e-6
    )
    for key, model in (("cox", lr.IntervalCensoredCox), ("odds", lr.IntervalCensoredOdds)):
        fit = model.from_formula(formula, data).fit()
        assert fit.llf == pytest.approx(expected[key]["loglik"], abs=1e-6)
        assert_allclose(fit.params, list(expected[key]["params"].values()), atol=1e-5)
        assert_allclose(fit.bse, list(expected[key]["bootstrap_se"].values()), rtol=0.2)


@pytest.mark.parametrize("scores", ["sun", "finkelstein", "wilcoxon"])
def test_logrank_on_bcos(reference, scores):
    expected = json.loads((reference / "interval_fits.json").read_text())["bcos"]
    model = lr.IntervalLogrank.from_formula(COSMESIS, pd.read_csv(reference / "data/bcos.csv"))
    fit = model.fit(scores=scores, null="asymptotic")
    assert fit.pvalue == pytest.approx(expected["logrank_pvalue"][scores], abs=1e-7)


def test_quasars(reference):
    y, lower, upper = pd.read_csv(reference / "data/quasars.csv").to_numpy().T
    matrix = (lower[:, None] <= y) & (y <= upper[:, None])
    found = lr.permanent(matrix, draws=10_000, rng=0)
    assert found.cv2 <= 0.01
    assert found.log_estimate == pytest.approx(
        np.log(7.237) + 328 * np.log(10), abs=4 * np.hypot(found.relative_error, 2e-4)
    )
    assert lr.permanent(
        matrix, proposal="sis1", by="columns", ordering="static", draws=10_000, rng=0
    ).cv2 == pytest.approx(1.66, rel=0.2)


def test_doubly_truncated_aids(reference):
    """efron.petrosian of R's DTDA agrees to the five decimals to which it rounds."""
    data = pd.read_csv(reference / "data/aids_doubly_truncated.csv")
    fit = lr.NPMLE.from_formula("Truncated(incubation, lower, upper) ~ 1", data).fit()
    assert_allclose(
        1 - fit.survival_function([12.2, 36.2, 60.2]), [0.031771, 0.192498, 0.443902], atol=1e-6
    )


def test_actg181(reference):
    data = pd.read_csv(reference / "data/actg181.csv")
    formula = "Interval(left1, right1, closed='both') ~ Interval(left2, right2, closed='both')"
    fit = lr.BivariateNPMLE.from_formula(formula, data).fit()
    expected = from_r("reference_data")["actg181"]
    assert fit.llf == pytest.approx(expected["llf"], abs=1e-5)
    assert len(fit.support) == expected["regions"]
    assert fit.unique


def test_menopause(reference):
    data = pd.read_csv(reference / "data/menopause.csv")
    model = lr.CumulativeIncidence.from_formula("Interval(left, right) ~ 1", data, cause="cause")
    expected = from_r("reference_data")["menopause"]
    assert model.fit().llf == pytest.approx(expected["llf"], abs=1e-5)
