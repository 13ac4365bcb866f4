"""Power and size by simulation."""

from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._base.aliases import Array, Seed
from .._base.options import fraction, whole_number
from .._base.warnings import SamplingWarning, warn
from .._base.work import Work
from ..inference._pvalue import FuzzyPValue

#: The share of decisions that may turn on a test's own draws, and the chance of a needless warning
#: at that share. Of p-values that are uniform, with m draws each, about 0.9 / sqrt(m) lie within
#: two errors of 5%, so a third is passed only if they crowd about the level.
_MOST_IN_DOUBT = 1 / 3
_NEEDLESS = 0.01


def simulate_power(
    design: Callable[[np.random.Generator], Any],
    test: Callable[[Any, np.random.Generator], Any],
    *,
    replications: int = 1_000,
    alpha: float | list[float] = 0.05,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Estimate how often a test rejects: its power, or under a null design its size.

    The replications run through joblib, so inside ``joblib.parallel_config(backend="dask")`` the
    same call runs on a Dask cluster, and gives the same result.

    Parameters
    ----------
    design : callable
        ``design(rng)`` returns one data set.
    test : callable
        ``test(data, rng)`` returns a results object, a p-value, a :class:`FuzzyPValue`, or a dict
        of these to compare several tests. A fuzzy p-value rejects with chance ``cdf(alpha)``.
    replications : int
        The number of data sets.
    alpha : float or list of float
        The levels.
    rng, n_jobs, progress
        The seed, the number of joblib workers, and whether to show progress.

    Returns
    -------
    DataFrame
        ``power`` and its Monte Carlo error ``mcse``, by test and level.

    Warns
    -----
    SamplingWarning
        If a test has too few draws or simulations for a level: over a third of its crisp p-values
        lie within two of their own errors of it. Only results objects carry those errors.

    Examples
    --------
    >>> table = lr.simulate_power(
    ...     lambda rng: rng.normal(1, size=15).round(),
    ...     lambda data, rng: lr.FuzzySignTest(data).fit(),
    ...     replications=50,
    ...     rng=1,
    ... )
    >>> table.index.tolist(), list(table.columns)
    ([('fuzzy', 0.05), ('crisp', 0.05)], ['power', 'mcse'])
    """
    levels = [fraction("alpha", level) for level in np.atleast_1d(alpha)]
    count = whole_number("replications", replications, 2)
    work = Work.of(rng, n_jobs, progress)
    replicate_once = partial(_replication, design, test, levels)
    rows = work.replicate("replications", replicate_once, count)
    if any(row.keys() != rows[0].keys() for row in rows):
        raise ValueError("test() must return the same tests in every replication")
    outcomes = np.array([[row[key] for key in rows[0]] for row in rows])
    decisions, in_doubt = outcomes[..., 0], outcomes[..., 1]
    _warn_of_doubt(list(rows[0]), in_doubt)
    power = decisions.mean(axis=0)
    mcse = decisions.std(axis=0, ddof=1) / np.sqrt(count)
    index = pd.MultiIndex.from_tuples(rows[0], names=["test", "alpha"])
    return pd.DataFrame({"power": power, "mcse": mcse}, index=index)


def _warn_of_doubt(keys: list[tuple[str, float]], in_doubt: Array) -> None:
    """`in_doubt` has a row for each replication, and a column for each test and level."""
    worst = int(in_doubt.sum(axis=0).argmax())
    if in_doubt[:, worst].sum() <= stats.binom.isf(_NEEDLESS, len(in_doubt), _MOST_IN_DOUBT):
        return
    name, level = keys[worst]
    warn(
        f"in {in_doubt[:, worst].mean():.0%} of the replications the p-value of {name!r} was "
        f"within two of its errors of {level:g}, so its power depends on how that was computed; "
        "give the test's fit() more simulations= or draws=",
        SamplingWarning,
    )


def _replication(
    design: Callable[[np.random.Generator], Any],
    test: Callable[[Any, np.random.Generator], Any],
    levels: list[float],
    rng: np.random.Generator,
) -> dict[tuple[str, float], tuple[float, bool]]:
    """For one data set, by test and level: the chance of rejecting, and whether it is in doubt."""
    data = design(rng)
    outcome = test(data, rng)
    found = {}
    for name, (pvalue, error) in _pvalues(outcome, "").items():
        for level in levels:
            if isinstance(pvalue, FuzzyPValue):
                found[name, level] = float(pvalue.cdf(level)), False
            else:
                found[name, level] = float(pvalue <= level), abs(pvalue - level) < 2 * error
    return found


def _pvalues(outcome: Any, name: str, error: float = 0.0) -> dict[str, tuple[Any, float]]:
    """The p-values in what a test returned, and their errors, named by the keys to them."""
    if isinstance(outcome, Mapping):
        found: dict[str, tuple[Any, float]] = {}
        for key, part in outcome.items():
            part_name = f"{name} {key}".strip()
            found |= _pvalues(part, part_name, error)
        return found
    if isinstance(outcome, FuzzyPValue):
        return {name or "fuzzy": (outcome, 0.0)}
    if isinstance(outcome, Real) and not isinstance(outcome, bool) and 0 <= float(outcome) <= 1:
        return {name or "crisp": (outcome, error)}
    error = getattr(outcome, "mcse", 0.0)
    if hasattr(outcome, "fuzzy_pvalue"):
        crisp = {} if np.isnan(outcome.pvalue) else {"crisp": outcome.pvalue}
        return _pvalues({"fuzzy": outcome.fuzzy_pvalue, **crisp}, name, error)
    if hasattr(outcome, "pvalue"):
        return _pvalues(float(outcome.pvalue), name, error)
    raise ValueError(
        f"test() must return a p-value, a FuzzyPValue or a results object, not {outcome!r}"
    )
