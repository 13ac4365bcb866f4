"""Draws each subject's time within its interval.

Every draw first refits under random weights, which is Rubin's (1981) Bayesian bootstrap. No weight
is 0, so each interval keeps some mass.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._base.aliases import Array
from ..._base.options import check_cells, whole_number
from ..._base.work import Work


def imputations(
    draw: Callable[[np.random.Generator], Array], index: pd.Index, draws: int, work: Work
) -> pd.DataFrame:
    draws = whole_number("draws", draws)
    check_cells("the imputations", len(index) * draws, "take fewer draws")
    times = np.column_stack(work.replicate("imputations", draw, draws))
    return pd.DataFrame(times, index, pd.RangeIndex(draws, name="draw"))


def random_weights(
    weights: Array, units: Array | None, subjects: Array, rng: np.random.Generator
) -> Array:
    """Each independent unit gets a factor. A subject with a frequency is that many units."""
    if units is not None:
        return weights * rng.exponential(size=units.max() + 1).clip(min=1e-6)[units]
    frequencies = np.empty(subjects.max() + 1)
    frequencies[subjects] = weights
    return rng.gamma(frequencies).clip(min=1e-6)[subjects]
