"""Races among some of the drivers each, against Hunter's (2004) MM algorithm."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import latentrank as lr

DRIVERS = 8


def hunters_fit(races):
    """The log-likelihood and the log worths. A race lists its drivers from first to last."""
    choices = [race[place:] for race in races for place in range(len(race) - 1)]
    winners = np.array([field[0] for field in choices])
    is_running = np.array([np.isin(range(DRIVERS), field) for field in choices])
    worths = np.ones(DRIVERS)
    for _ in range(500):
        worths = np.bincount(winners) / (is_running.T @ (1 / (is_running @ worths)))
    return np.log(worths[winners] / (is_running @ worths)).sum(), np.log(worths / worths[0])


def test_races_of_unequal_fields(rng):
    fields = [rng.choice(DRIVERS, size, replace=False) for size in [4, 5, 6, 7] * 5]
    races = [field[np.argsort(field / 5 - rng.gumbel(size=len(field)))] for field in fields]
    rows = [(k, place, driver) for k, race in enumerate(races) for place, driver in enumerate(race)]
    data = pd.DataFrame(rows, columns=["race", "place", "driver"])
    formula = "place ~ C(driver) + strata(race)"
    fit = lr.RankLikelihoodLM.from_formula(formula, data, errors="extreme-value").fit()
    llf, log_worths = hunters_fit(races)
    # A greater worth means an earlier place.
    assert_allclose([fit.llf, *fit.params], [llf, *-log_worths[1:]], rtol=0, atol=1e-6)
