"""PosetWilcoxon from the formula to the summary, on one thread and on two."""

from functools import partial

import common
import pandas as pd
import workloads

import latentrank as lr


def summarise(formula: str, data: pd.DataFrame, draws: int, n_jobs: int) -> str:
    model = lr.PosetWilcoxon.from_formula(formula, data)
    fit = model.fit(draws=draws, rng=0, n_jobs=n_jobs, progress=False)
    return str(fit.summary())


def best_time(name: str, n: int, draws: int, n_jobs: int) -> float:
    """The time on the cosmesis data, or on `n` rows of the design of that name."""
    if name == "cosmesis":
        data = lr.datasets.load_cosmesis()
        formula = "Interval(left, right) ~ treatment"
    else:
        data = workloads.interval_sample(n, name)
        formula = "Interval(left, right) ~ x5"
    return common.seconds(partial(summarise, formula, data, draws, n_jobs), repeats=2)


def threads(name: str, n: int, draws: int) -> common.Row:
    one, peak = common.with_peak_memory(partial(best_time, name, n, draws, n_jobs=1))
    two, _ = common.with_peak_memory(partial(best_time, name, n, draws, n_jobs=2))
    return {
        "data": name,
        "one thread (s)": one,
        "peak (MB)": peak,
        "two threads (s)": two,
        "speed-up": one / two,
    }


def main() -> None:
    quick = common.command_line(__doc__).parse_args().quick
    names = ["visits"] if quick else ["cosmesis", *workloads.DESIGNS]
    n = 100 if quick else 10_000
    draws = 1_000 if quick else 10_000
    rows = [threads(name, n, draws) for name in names]
    common.show(f"PosetWilcoxon with {draws:,} draws; the designs have {n:,} rows", rows)


if __name__ == "__main__":
    main()
