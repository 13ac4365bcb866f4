"""The posterior of the chance that new observations come out in a given order."""

import numpy as np
import pandas as pd
from scipy import stats

from .._base.aliases import Array, Seed
from .._base.options import generator, whole_number
from ..formula._new_rows import NewRows
from ..likelihood._laws import ErrorLaw
from ._fit import RankLikelihoodFit
from ._likelihood import log_chances


def order_chance(
    fit: RankLikelihoodFit, new: NewRows, alpha: float, draws: int, rng: Seed
) -> pd.Series:
    """For new rows of one stratum, smallest first."""
    x = new.matrix()
    if not 2 <= len(x) <= 100:
        raise ValueError(f"predict_order needs from 2 to 100 rows, not {len(x):,}")
    law = fit.problem.law
    z = (x - x[0]) @ fit.whitened.basis
    centre = z @ fit.beta + new.offset()
    root = z @ np.linalg.cholesky(fit.covariance)
    tails = np.array([alpha / 2, 1 - alpha / 2])

    if len(x) == 2:  # The chance rises with one contrast, whose posterior is normal.
        step = np.array([0, np.linalg.norm(root[1])])
        grid = np.linspace(-8, 8, 321)
        on_grid = _chances(centre + grid[:, None] * step, law)
        mean = np.average(on_grid, weights=stats.norm.pdf(grid))
        lower, upper = _chances(centre + stats.norm.ppf(tails)[:, None] * step, law)
        mcse = 0.0
    else:
        shape = whole_number("draws", draws, 2), len(fit.beta)
        drawn = _chances(centre + generator(rng).standard_normal(shape) @ root.T, law)
        mean = drawn.mean()
        lower, upper = np.quantile(drawn, tails)
        mcse = stats.sem(drawn)

    (at_mode,) = _chances(centre[None], law)
    figures = {"probability": at_mode, "mean": mean, "lower": lower, "upper": upper, "mcse": mcse}
    return pd.Series(figures)


def _chances(predictors: Array, law: ErrorLaw) -> Array:
    """The chance of a rising order under each row of `predictors`."""
    # A gap of 200 is as certain as any larger one, and far cheaper to integrate over.
    widest = 200 if predictors.shape[1] < 40 else 50
    gaps = np.diff(predictors, prepend=0).clip(-200, widest)
    return np.minimum(np.exp(log_chances(gaps.cumsum(axis=1), law)), 1)
