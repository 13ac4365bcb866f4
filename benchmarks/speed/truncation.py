"""Permanents, the permutation test and the NPMLE under truncation."""

import warnings
from dataclasses import dataclass
from functools import partial
from itertools import product

import common
import numpy as np
import pandas as pd
import workloads

import latentrank as lr

RESPONSE = "Truncated(y, lower, upper)"


@dataclass(frozen=True)
class Goal:
    """A relative error for a permanent, and what may be spent on reaching it."""

    error: float
    #: The number of draws from which the number needed is predicted.
    pilot: int
    #: A run that would take more seconds than this is extrapolated from the pilot.
    patience: float


def time_to_error(
    matrix: np.ndarray, goal: Goal, clock: common.Clock, **options: str
) -> tuple[float, common.Row]:
    """The seconds that `permanent` needs with these options, and a row that describes the run."""
    estimate = partial(lr.permanent, matrix, **options)
    pilot_time, found = common.timed(partial(estimate, draws=goal.pilot, rng=0), 1, clock)
    draws = max(int(found.cv2 / goal.error**2), 100)
    spent = pilot_time * draws / goal.pilot
    how = "extrapolated"
    if spent < goal.patience:
        spent, found = common.timed(partial(estimate, draws=draws, rng=1), 1, clock)
        how = "run"
    return spent, {
        "proposal": ", ".join(options.values()) or f"default ({found.method})",
        "cv2": found.cv2,
        "dead ends": f"{found.dead_ends:.3f}",
        "draws": float(draws),
        "seconds": spent,
        "how": how,
    }


def proposals(matrix: np.ndarray, goal: Goal, clock: common.Clock) -> list[common.Row]:
    """The default proposal, and then each form of Chen and Liu's (2007) SIS-1."""
    default_time, row = time_to_error(matrix, goal, clock)
    rows = [row | {"over default": 1}]
    for by, ordering in product(("columns", "rows"), ("static", "dynamic")):
        spent, row = time_to_error(matrix, goal, clock, proposal="sis1", by=by, ordering=ordering)
        rows.append(row | {"over default": spent / default_time})
    return rows


def kendall(data: pd.DataFrame, draws: int) -> object:
    model = lr.TruncatedKendall.from_formula(f"{RESPONSE} ~ lower", data)
    return model.fit(draws=draws, rng=0)


def npmle(data: pd.DataFrame) -> object:
    return lr.NPMLE.from_formula(f"{RESPONSE} ~ 1", data).fit()


def kendall_time(n: int, draws: int, clock: common.Clock) -> common.Row:
    data = workloads.doubly_truncated(n)
    spent = common.seconds(partial(kendall, data, draws), 2, clock)
    return {"fit": f"TruncatedKendall, {draws:,} draws", "rows": n, "seconds": spent}


def npmle_time(n: int, clock: common.Clock) -> common.Row:
    data = workloads.doubly_truncated(n)
    spent = common.seconds(partial(npmle, data), 3, clock)
    return {"fit": "NPMLE", "rows": n, "seconds": spent}


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    arguments = parser.parse_args()
    quick = arguments.quick
    clock = arguments.clock
    warnings.simplefilter("ignore", lr.SamplingWarning)

    n = 60 if quick else 210
    goal = Goal(0.02, pilot=500, patience=0.2) if quick else Goal(0.001, pilot=4_000, patience=120)
    rows = proposals(workloads.survey_matrix(n), goal, clock)
    common.show(f"A survey's {n} by {n} matrix, to a relative error of {goal.error:.1%}", rows)

    n = 100 if quick else 1_000
    goal = Goal(0.05, pilot=500, patience=0.2) if quick else Goal(0.01, pilot=2_000, patience=60)
    _, row = time_to_error(workloads.random_matrix(n, density=0.1), goal, clock)
    common.show(f"A random {n:,} by {n:,} matrix of density 0.1, to {goal.error:.0%}", [row])

    n = 100 if quick else 2_000
    rows = [kendall_time(n, 2_000, clock)]
    sizes = [1_000] if quick else [10_000, 100_000, 1_000_000]
    rows += [npmle_time(size, clock) for size in sizes]
    common.show("Double truncation, with windows half as wide as the range", rows)


if __name__ == "__main__":
    main()
