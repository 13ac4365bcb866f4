"""Changes to the rows that must leave an answer as it is."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import latentrank as lr


@pytest.fixture
def visits():
    rng = np.random.default_rng(0)
    x, shift = rng.normal(size=(2, 120))
    left = np.floor(5 * rng.weibull(1.4, 120) * np.exp(-0.7 * x - 0.5 * shift))
    return pd.DataFrame({"left": left, "right": left + 1, "x": x, "shift": shift})


@pytest.mark.parametrize(
    ("model", "options"),
    [(lr.IntervalCensoredCox, {"baseline": "weibull"}), (lr.IntervalCensoredAFT, {})],
)
def test_the_quartiles_at_the_mean_offset_count_frequencies(visits, model, options):
    formula = "Interval(left, right) ~ x + offset(shift)"
    visits["count"] = np.where(visits["shift"] > 0, 5, 1)
    weighted = model.from_formula(formula, visits, weights="count", **options)
    repeated = model.from_formula(
        formula, visits.loc[visits.index.repeat(visits["count"])], **options
    )

    def quartiles(model):
        lines = str(model.fit().summary()).splitlines()
        return [line for line in lines if line.startswith("all")][-1].split()

    assert quartiles(weighted) == quartiles(repeated)


@pytest.mark.filterwarnings("ignore:these data hold little information")
@pytest.mark.parametrize("baseline", ["npmle", "weibull"])
def test_a_survivor_with_no_hazard_leaves_profile_limits_as_they_were(visits, baseline):
    outlier = pd.DataFrame({"left": [3.0], "right": [np.inf], "x": [-1000.0]})

    def limits(data):
        formula = "Interval(left, right) ~ x"
        fit = lr.IntervalCensoredCox.from_formula(formula, data, baseline=baseline).fit()
        return fit.conf_int(method="profile")

    assert_allclose(limits(pd.concat([visits, outlier])), limits(visits), atol=1e-5)
