"""Stress cells for curves, survival regressions and the log-rank test."""

from functools import partial
from itertools import product

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning
from workloads import bracket

import latentrank as lr

from .cells import COVERAGE, P_VALUE, SIZE, Cell, Excuse

SEEN = ("right-censored", "four visits", "one visit")
#: For cheap cells whose limits rest on a normal law and few events. It tells 93% from 95%.
CLOSE_COVERAGE = COVERAGE.times(5_000)

STEP_BIAS = Excuse(lr.ApproximationWarning, "little information for a step baseline")
SEPARATION = Excuse(PerfectSeparationWarning, "Its estimate and Wald test mean nothing")
FEW_CLUSTERS = Excuse(lr.ApproximationWarning, "sandwich errors are then often far too small")
HEAVY_ROWS = Excuse(lr.ApproximationWarning, "its sandwich errors are rough")
EMPTY_RISK_SET = Excuse(lr.DataWarning, "does not exist or is not unique: nobody is at risk")


def observed(times: np.ndarray, seen: str, end: float, rng: np.random.Generator) -> lr.Interval:
    """The times as a study that lasts until `end` would record them."""
    if seen == "right-censored":
        stop = end * rng.uniform(0.5, 1, len(times))
        return lr.Interval(np.minimum(times, stop), np.where(times <= stop, times, np.inf))
    if seen == "yearly":
        visits = np.tile(end * np.array([0.5, 1]), (len(times), 1))
    else:
        visits = np.sort(rng.uniform(0, end, (len(times), 4 if seen == "four visits" else 1)))
    return lr.Interval(*bracket(times, visits))


def holds(limits: object, truth: float) -> bool:
    lower, upper = np.asarray(limits)[0]
    return lower <= truth <= upper


def curve(rng: np.random.Generator, n: int, seen: str, end: float, at: float) -> bool:
    fit = lr.NPMLE(observed(rng.exponential(size=n), seen, end, rng)).fit()
    return holds(fit.conf_int([at]), np.exp(-at))


def mean(rng: np.random.Generator, n: int, early: float) -> bool:
    """A share of the events come at once, and the rest close to the horizon."""
    times = np.where(rng.random(n) < early, rng.uniform(0, 1, n), rng.uniform(9, 11, n))
    truth = early * 0.5 + (1 - early) * 9.75
    return holds(lr.NPMLE(times).fit().restricted_mean_conf_int(10), truth)


def mean_difference(rng: np.random.Generator, few: int) -> bool:
    fit = lr.NPMLE(rng.exponential(size=200 + few), np.arange(200 + few) < few).fit()
    return holds(fit.compare("restricted-mean", 3)[["lower", "upper"]], 0)


def delayed_mean(rng: np.random.Generator) -> bool:
    times, entry = rng.exponential(size=400), rng.uniform(0, 2, 400)
    kept = times > entry
    fit = lr.NPMLE(lr.Surv(entry[kept], times[kept], np.ones(kept.sum()))).fit()
    return holds(fit.restricted_mean_conf_int(2), 1 - np.exp(-2))


def weighted_curve(rng: np.random.Generator, rare: float) -> bool:
    """Those at high risk are sampled at the rate `rare`, and the others at 10%."""
    is_frail = rng.random(3_000) < 0.3
    times = rng.exponential(np.where(is_frail, 1, 10))
    chance = np.where(is_frail, rare, 0.1) * 0.999
    kept = rng.random(3_000) < chance
    fit = lr.NPMLE(times[kept], weights=1 / chance[kept]).fit()
    return holds(fit.conf_int([1]), 0.3 * np.exp(-1) + 0.7 * np.exp(-0.1))


def coefficient(
    rng: np.random.Generator,
    model: type,
    n: int,
    share: float,
    beta: float,
    seen: str,
    end: float,
    cluster_size: int = 0,
) -> bool:
    x = 1.0 * (np.arange(n) < share * n)
    draws = rng.exponential(size=n) if model is lr.IntervalCensoredCox else rng.pareto(1, n)
    times = observed(draws / np.exp(beta * x), seen, end, rng)
    cluster = np.arange(n) // cluster_size if cluster_size else None
    return holds(model(times, x, cluster=cluster).fit().conf_int(), beta)


def logrank_size(rng: np.random.Generator, n: int, share: float, seen: str, end: float) -> bool:
    times = observed(rng.exponential(size=n), seen, end, rng)
    return lr.IntervalLogrank(times, np.arange(n) < share * n).fit(draws=999).pvalue > 0.05


def logrank_tail(rng: np.random.Generator, n: int, few: int, events: int, hits: int) -> bool:
    """With one visit for all, the log-rank test is Fisher's exact test."""
    row = np.arange(n)
    had_event = (row < hits) | (row >= n - (events - hits))
    times = lr.Interval(1.0 * ~had_event, np.where(had_event, 1, np.inf))
    found = lr.IntervalLogrank(times, row < few).fit(alternative="less").pvalue
    return abs(found / stats.hypergeom.sf(hits - 1, n, events, few) - 1) < 0.1


def curve_cells() -> list[Cell]:
    cells = []
    places = [(20, 3, 0.05), (20, 3, 1.4), (200, 3, 0.7), (2_000, 0.005, 0.002)]
    for seen, (n, end, at) in product(SEEN, places):
        trial = partial(curve, n=n, seen=seen, end=end, at=at)
        target = CLOSE_COVERAGE if seen == "right-censored" else COVERAGE
        cells.append(Cell(f"curve at {at}, {n} rows, {seen}", trial, target, ordinary=True))
    for n, early in product([40, 200], [0.01, 0.04, 0.3]):
        trial = partial(mean, n=n, early=early)
        name = f"mean, {n} rows, {early:.0%} early"
        cells.append(Cell(name, trial, CLOSE_COVERAGE, ordinary=True))
    for few in (5, 20):
        trial = partial(mean_difference, few=few)
        cells.append(Cell(f"means, {few} against 200", trial, COVERAGE, ordinary=True))
    cells.append(Cell("mean, delayed entry", delayed_mean, COVERAGE, (EMPTY_RISK_SET,)))
    for rare in (0.005, 0.05):
        trial = partial(weighted_curve, rare=rare)
        name = f"curve, frail sampled at {rare}"
        cells.append(Cell(name, trial, COVERAGE, (HEAVY_ROWS,), ordinary=rare > 0.01))
    return cells


def regression_cells() -> list[Cell]:
    cells = []
    #: By setting: the rows, the group's share, its effect, and the end of follow-up.
    settings = {
        "balanced": (300, 0.5, 0.7, 2),
        "strong effect": (300, 0.5, 3, 1),
        "5% group": (400, 0.05, 1, 2),
        "0.5% group": (1_000, 0.005, -1, 2),
        "rare events": (2_000, 0.2, 1, 0.01),
    }
    models = {"Cox": lr.IntervalCensoredCox, "odds": lr.IntervalCensoredOdds}
    for model, setting, seen in product(models, settings, [*SEEN, "yearly"]):
        n, share, beta, end = settings[setting]
        trial = partial(
            coefficient, model=models[model], n=n, share=share, beta=beta, seen=seen, end=end
        )
        ordinary = setting in ("balanced", "5% group") and seen != "one visit"
        name = f"{model}, {setting}, {seen}"
        cells.append(Cell(name, trial, COVERAGE, (STEP_BIAS, SEPARATION), ordinary))
    for treated in (2, 5, 10, 20):
        design = {"n": 400, "share": treated / 40, "beta": 0, "seen": SEEN[0], "end": 2}
        trial = partial(coefficient, model=models["Cox"], cluster_size=10, **design)
        name = f"Cox, {treated} of 40 clusters treated"
        cells.append(Cell(name, trial, COVERAGE, (FEW_CLUSTERS,), ordinary=treated >= 10))
    return cells


def logrank_cells() -> list[Cell]:
    cells = []
    designs = [(100, 0.5, 2), (1_000, 0.005, 2), (1_000, 0.1, 0.02)]
    for seen, (n, share, end) in product(["right-censored", "four visits", "yearly"], designs):
        trial = partial(logrank_size, n=n, share=share, seen=seen, end=end)
        name = f"log-rank, {share:.1%} of {n}, to {end}, {seen}"
        cells.append(Cell(name, trial, SIZE, ordinary=True))
    for n, few, events, hits in [(5_000, 25, 10, 1), (5_000, 25, 10, 5), (400, 200, 40, 39)]:
        trial = partial(logrank_tail, n=n, few=few, events=events, hits=hits)
        name = f"log-rank, {hits} of {events} events among {few} of {n}"
        cells.append(Cell(name, trial, P_VALUE, ordinary=True, quick=1))
    return cells


def cells() -> list[Cell]:
    return curve_cells() + regression_cells() + logrank_cells()
