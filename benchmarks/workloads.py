"""The seeded data on which the benchmarks run.

The figures in docs/performance.md and docs/validation.md hold for exactly these random streams, so
a change to a generator calls for new measurements.
"""

import numpy as np
import pandas as pd

Seed = int | np.random.Generator

#: The true coefficients of `interval_sample`, and the right side of the formula that fits them.
BETA = np.array([0.5, -0.5, 0.25, 0.0, 1.0])
COVARIATES = "x1 + x2 + x3 + x4 + x5"
#: The Weibull baseline of `interval_sample`.
SHAPE = 1.5
SCALE = 3.0
EPISODE_BETA = {"x": 0.5, "treated": np.log(0.5)}
DESIGNS = ("visits", "current_status", "grid", "partly_exact")


def interval_sample(
    n: int, design: str = "visits", seed: Seed = 0, *, two_waves: bool = False
) -> pd.DataFrame:
    """Weibull proportional-hazards times, seen only through inspections.

    x1 to x4 are standard normal and x5 is binary. "visits" has six irregular inspections and
    "current_status" one. "grid" rounds the visits up to months, and "partly_exact" sees 30% of the
    events exactly. With `two_waves` the baseline is far from any Weibull.
    """
    if design not in DESIGNS:
        raise ValueError(f"The design must be one of {DESIGNS}, not {design!r}.")
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.standard_normal((n, 4)), rng.integers(0, 2, n)])
    baseline_hazard = rng.exponential(size=n) / np.exp(x @ BETA)
    times = _two_waves(baseline_hazard) if two_waves else SCALE * baseline_hazard ** (1 / SHAPE)

    if design == "current_status":
        visits = rng.uniform(0, 5, (n, 1))
    else:
        visits = rng.uniform(0.1, 1.5, (n, 6)).cumsum(axis=1)
    if design == "grid":
        visits = np.ceil(visits * 12) / 12
    left, right = bracket(times, visits)

    if design == "partly_exact":
        exact = (rng.random(n) < 0.3) & np.isfinite(right)
        left = np.where(exact, times, left)
        right = np.where(exact, times, right)
    frame = pd.DataFrame(x, columns=["x1", "x2", "x3", "x4", "x5"])
    return frame.assign(left=left, right=right)


def true_hazard(times: np.ndarray, two_waves: bool) -> np.ndarray:
    """The cumulative baseline hazard. In two waves, 35% fail near time 1 and the rest near 4."""
    if two_waves:
        return -np.logaddexp(np.log(0.35) - times**3, np.log(0.65) - (times / 4) ** 4)
    return (times / SCALE) ** SHAPE


def _two_waves(hazard: np.ndarray) -> np.ndarray:
    grid = np.geomspace(1e-4, 100, 4000)
    return np.interp(hazard, true_hazard(grid, two_waves=True), grid)


def bracket(times: np.ndarray, visits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last visit before each time (or 0), and the first one after it (or infinity)."""
    n = len(times)
    edges = np.column_stack([np.zeros(n), visits, np.full(n, np.inf)])
    passed = (visits < times[:, None]).sum(axis=1)
    rows = np.arange(n)
    return edges[rows, passed], edges[rows, passed + 1]


def episode_sample(n: int, seed: Seed = 0) -> pd.DataFrame:
    """One row an episode, for subjects who start a treatment at a random time and have six visits.

    The coefficients are `EPISODE_BETA`, and the baseline is that of `interval_sample`.
    """
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(n)
    switch = rng.uniform(0, 6, n)
    untreated = rng.exponential(size=n) / np.exp(EPISODE_BETA["x"] * x)
    # The baseline hazard that is still needed at the switch takes longer to meet.
    remaining = np.maximum(untreated - true_hazard(switch, False), 0)
    needed = untreated + remaining * np.expm1(-EPISODE_BETA["treated"])
    visits = rng.uniform(0.1, 1.5, (n, 6)).cumsum(axis=1)
    left, right = bracket(SCALE * needed ** (1 / SHAPE), visits)

    last = np.where(right < np.inf, right, left)
    people = pd.DataFrame({"id": np.arange(n), "x": x, "left": left, "right": right})
    before = people.assign(start=0.0, stop=np.minimum(switch, last), treated=0)
    after = people.assign(start=switch, stop=last, treated=1)[switch < last]
    return pd.concat([before, after]).sort_values(["id", "start"], ignore_index=True)


def pair_sample(n: int, seed: Seed = 0) -> pd.DataFrame:
    """Two dependent times for each row, each seen at its own three visits."""
    rng = np.random.default_rng(seed)
    frailty = rng.gamma(2, 0.5, n)
    columns = {}
    for k in "12":
        visits = rng.uniform(0.1, 1.2, (n, 3)).cumsum(axis=1)
        columns[f"left{k}"], columns[f"right{k}"] = bracket(rng.exponential(1 / frailty), visits)
    return pd.DataFrame(columns)


def right_censored_pairs(n: int, seed: Seed = 0) -> pd.DataFrame:
    """Times with the law of `pair_sample`, each exact unless its own follow-up ends first."""
    rng = np.random.default_rng(seed)
    times = rng.exponential(1 / rng.gamma(2, 0.5, n), (2, n))
    ends = rng.uniform(0, 4, (2, n))
    left, right = np.minimum(times, ends), np.where(times < ends, times, np.inf)
    columns = {"left1": left[0], "right1": right[0], "left2": left[1], "right2": right[1]}
    return pd.DataFrame(columns)


def competing_sample(n: int, seed: Seed = 0) -> pd.DataFrame:
    """The first of two causes, seen at four visits. `cause` is missing if neither was seen."""
    rng = np.random.default_rng(seed)
    times = np.c_[3 * rng.weibull(1.5, n), rng.exponential(5, n)]
    left, right = bracket(times.min(axis=1), rng.uniform(0.1, 1.5, (n, 4)).cumsum(axis=1))
    cause = np.where(np.isfinite(right), times.argmin(axis=1) + 1, np.nan)
    return pd.DataFrame({"left": left, "right": right, "cause": cause})


def dominance_points(n: int, seed: Seed = 0) -> np.ndarray:
    """Uniform points in the unit cube, to be ordered coordinate by coordinate."""
    return np.random.default_rng(seed).random((n, 3))


def graded_points(n: int, seed: Seed = 0) -> np.ndarray:
    """Two grades from 0 to 2 for each row. The top grade is common, so most rows are tied."""
    return np.random.default_rng(seed).choice(3, size=(n, 2), p=[0.2, 0.2, 0.6])


def linear_sample(n: int, covariates: int, seed: Seed = 0) -> pd.DataFrame:
    """A normal linear model for y, in which each of x0, x1, ... has the coefficient 0.2."""
    rng = np.random.default_rng(seed)
    names = [f"x{j}" for j in range(covariates)]
    frame = pd.DataFrame(rng.normal(size=(n, covariates)), columns=names)
    return frame.assign(y=0.2 * frame.sum(axis=1) + rng.normal(size=n))


def ranking_sample(
    judges: int, seed: Seed = 0, *, items: int = 200, length: int = 10, spread: float = 1.0
) -> pd.DataFrame:
    """Plackett-Luce rankings, each of some items drawn at random. `effect` is the true one."""
    rng = np.random.default_rng(seed)
    effects = rng.normal(0, spread, items)
    shown = np.array([rng.choice(items, length, replace=False) for _ in range(judges)])
    values = effects[shown] + np.log(rng.exponential(size=shown.shape))
    ranked = np.take_along_axis(shown, values.argsort(axis=1), axis=1).ravel()
    columns = {
        "judge": np.repeat(np.arange(judges), length),
        "place": np.tile(np.arange(1, length + 1), judges),
        "item": ranked,
        "effect": effects[ranked],
    }
    return pd.DataFrame(columns)


def doubly_truncated(n: int, seed: Seed = 0, *, candidates: int = 4) -> pd.DataFrame:
    """Uniform values, each seen only inside an independent window half as wide as their range.

    A third of all values are seen. `candidates` of them are drawn for each row that is wanted.
    """
    rng = np.random.default_rng(seed)
    y = rng.random(candidates * n)
    lower = rng.uniform(-0.5, 1, candidates * n)
    frame = pd.DataFrame({"y": y, "lower": lower, "upper": lower + 0.5})
    return frame.query("lower <= y <= upper").head(n)


def survey_matrix(n: int, seed: Seed = 0) -> np.ndarray:
    """Entry (i, j) says whether row i's window holds row j's value, in a mock sky survey.

    The values are log luminosities. Each window is 2.5 wide and lies higher for a more distant
    source. Faint sources are the most common, so values crowd the foot of their windows.
    """
    width = 2.5
    rng = np.random.default_rng(seed)
    lower = -rng.exponential(0.8, n)
    # The remainder of an exponential variable is that variable truncated to the window.
    values = lower + rng.exponential(0.5, n) % width
    upper = lower + width
    return (lower[:, None] <= values) & (values <= upper[:, None])


def random_matrix(n: int, density: float, seed: Seed = 0) -> np.ndarray:
    """A square matrix of independent entries, each true with chance `density`."""
    return np.random.default_rng(seed).random((n, n)) < density
