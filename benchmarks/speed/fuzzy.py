"""PosetWilcoxon from the formula to the summary, on one thread and on two.

The speed-up always compares elapsed times, so it needs two idle cores.
"""

import time
from functools import partial

import common
import pandas as pd
import workloads

import latentrank as lr


def summarise(formula: str, data: pd.DataFrame, draws: int, n_jobs: int) -> str:
    model = lr.PosetWilcoxon.from_formula(formula, data)
    fit = model.fit(draws=draws, rng=0, n_jobs=n_jobs, progress=False)
    return str(fit.summary())


def best_time(name: str, n: int, draws: int, n_jobs: int, clock: common.Clock) -> float:
    """The time on the cosmesis data, or on `n` rows of the design of that name."""
    if name == "cosmesis":
        data = lr.datasets.load_cosmesis()
        formula = "Interval(left, right) ~ treatment"
    else:
        data = workloads.interval_sample(n, name)
        formula = "Interval(left, right) ~ x5"
    return common.seconds(partial(summarise, formula, data, draws, n_jobs), 2, clock)


def one_thread(name: str, n: int, draws: int, clock: common.Clock) -> common.Row:
    seconds, peak = common.with_peak_memory(partial(best_time, name, n, draws, 1, clock))
    return {"data": name, "time (s)": seconds, "peak (MB)": peak}


def speed_up(name: str, n: int, draws: int) -> common.Row:
    one = best_time(name, n, draws, 1, time.perf_counter)
    two = best_time(name, n, draws, 2, time.perf_counter)
    return {"data": name, "one thread (s)": one, "two threads (s)": two, "speed-up": one / two}


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    arguments = parser.parse_args()
    quick = arguments.quick
    names = ["visits"] if quick else ["cosmesis", *workloads.DESIGNS]
    n = 100 if quick else 10_000
    draws = 1_000 if quick else 10_000
    rows = [one_thread(name, n, draws, arguments.clock) for name in names]
    common.show(f"PosetWilcoxon with {draws:,} draws; the designs have {n:,} rows", rows)
    common.show("Elapsed times", [speed_up("visits", n, draws)])


if __name__ == "__main__":
    main()
