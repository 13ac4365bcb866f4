"""Time and peak memory of regressions with 300 columns, from the formula to the summary."""

from functools import partial

import common
import numpy as np
import pandas as pd
from workloads import interval_sample

import latentrank as lr

INTERVAL = "Interval(left, right)"
#: By title: the model, the design of the sample, the response and the options of the fit.
CASES = {
    "Cox, visits": ("IntervalCensoredCox", "visits", INTERVAL, {}),
    "Odds, visits": ("IntervalCensoredOdds", "visits", INTERVAL, {}),
    "Ranks, visits": ("RankLikelihoodLM", "visits", INTERVAL, {"method": "npmle"}),
    "Cox, partly exact": ("IntervalCensoredCox", "partly_exact", INTERVAL, {}),
    "Cox, right-censored": ("IntervalCensoredCox", "partly_exact", "Surv(time, event)", {}),
}


def wide_sample(n: int, design: str, columns: int, *, dense: bool) -> tuple[pd.DataFrame, str]:
    """The sample and its terms: x1, with a factor or normal covariates that have no effect."""
    rng = np.random.default_rng(1)
    frame = interval_sample(n, design)
    event = np.isfinite(frame.right)
    frame = frame.assign(time=frame.right.where(event, frame.left), event=event)
    if not dense:
        return frame.assign(g=rng.integers(columns, size=n)), "x1 + C(g)"
    names = [f"w{j}" for j in range(columns - 1)]
    noise = pd.DataFrame(rng.standard_normal((n, len(names))), columns=names, copy=False)
    return pd.concat([frame, noise], axis=1), " + ".join(["x1", *names])


def fit_seconds(title: str, n: int, columns: int, clock: common.Clock, *, dense: bool) -> float:
    model, design, response, options = CASES[title]
    frame, terms = wide_sample(n, design, columns, dense=dense)

    def fit() -> None:
        getattr(lr, model).from_formula(f"{response} ~ {terms}", frame).fit(**options).summary()

    return common.seconds(fit, 1, clock)


def measure(title: str, n: int, columns: int, clock: common.Clock, *, dense: bool) -> common.Row:
    call = partial(fit_seconds, title, n, columns, clock, dense=dense)
    seconds, megabytes = common.with_peak_memory(call)
    kind = "dense" if dense else "a factor"
    return {"model": title, "columns": kind, "seconds": seconds, "peak MB": round(megabytes, 0)}


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    arguments = parser.parse_args()
    n, columns = (3_000, 40) if arguments.quick else (100_000, 300)
    titles = list(CASES)[:1] if arguments.quick else list(CASES)
    clock = arguments.clock
    rows = [measure(title, n, columns, clock, dense=False) for title in titles]
    rows += [measure(title, n, columns, clock, dense=True) for title in titles[::4]]
    common.show(f"{n:,} rows and {columns} columns", rows)

    x = np.random.default_rng(0).standard_normal((n, columns))
    print(f"\nX'X of the dense design: {common.seconds(lambda: x.T @ x, 3, clock):.2f} s")


if __name__ == "__main__":
    main()
