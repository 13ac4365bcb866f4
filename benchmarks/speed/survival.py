"""The NPMLE, Cox and log-rank models, beside R's survival, icenReg and interval if installed.

Our times run from the formula to the result; R's leave out reading the data.
"""

from functools import partial
from typing import NamedTuple

import common
import numpy as np
import pandas as pd
import workloads

import latentrank as lr

#: The start of each formula for the partial likelihood. R reads the same text.
RIGHT_CENSORED = {
    "distinct times": "Surv(time, event) ~",
    "tied by day": "Surv(day, event) ~",
    "half enter late": "Surv(entry, time, event) ~",
    "strata of two": "Surv(time, event) ~ strata(pair) +",
}


class Times(NamedTuple):
    """Our seconds on one data set."""

    npmle: float
    cox: float
    logrank: float


def npmle(data: pd.DataFrame) -> object:
    return lr.NPMLE.from_formula("Interval(left, right) ~ 1", data).fit()


def cox(data: pd.DataFrame) -> pd.Series:
    formula = f"Interval(left, right) ~ {workloads.COVARIATES}"
    return lr.IntervalCensoredCox.from_formula(formula, data).fit().bse


def logrank(data: pd.DataFrame, null: str = "auto") -> object:
    return lr.IntervalLogrank.from_formula("Interval(left, right) ~ x5", data).fit(null=null)


def our_times(design: str, n: int, repeats: int, clock: common.Clock) -> Times:
    data = workloads.interval_sample(n, design)
    return Times(
        npmle=common.seconds(partial(npmle, data), repeats, clock),
        cox=common.seconds(partial(cox, data), repeats, clock),
        logrank=common.seconds(partial(logrank, data), repeats, clock),
    )


def beside_icenreg(design: str, n: int, ours: Times, clock: common.Clock) -> common.Row:
    data = workloads.interval_sample(n, design)
    icenreg = partial(common.r_seconds, "icenReg", data=data, clock=clock)
    ic_np = icenreg("ic_np(y)", setup="y <- cbind(d$left, d$right)")
    regression = f"ic_sp(cbind(left, right) ~ {workloads.COVARIATES}, data=d, bs_samples=0)"
    ic_sp = icenreg(regression, repeats=1)
    return {
        "design": design,
        "NPMLE (s)": ours.npmle,
        "ic_np (s)": ic_np,
        "NPMLE ratio": ic_np / ours.npmle,
        "Cox with errors (s)": ours.cox,
        "ic_sp without (s)": ic_sp,
        "Cox ratio": ic_sp / ours.cox,
        "log-rank (s)": ours.logrank,
    }


def growth(design: str, n: int, smaller: Times, clock: common.Clock) -> common.Row:
    """The times on `n` rows, also as multiples of those on a smaller sample."""
    larger, peak = common.with_peak_memory(partial(our_times, design, n, 2, clock))
    return {
        "design": design,
        "NPMLE (s)": larger.npmle,
        "NPMLE growth": larger.npmle / smaller.npmle,
        "Cox (s)": larger.cox,
        "Cox growth": larger.cox / smaller.cox,
        "peak (MB)": peak,
    }


def beside_ictest(n: int, clock: common.Clock) -> common.Row:
    data = workloads.interval_sample(n)
    # ictest is asymptotic at this size too.
    ours = common.seconds(partial(logrank, data, "asymptotic"), 3, clock)
    test = "ictest(d$left, d$right, d$x5)"
    theirs = common.r_seconds("interval", test, data, repeats=1, clock=clock)
    return {"latentrank (s)": ours, "ictest (s)": theirs, "ratio": theirs / ours}


def right_censored(n: int) -> pd.DataFrame:
    """The covariates of the designs, with exponential times of which a third are censored."""
    data = workloads.interval_sample(n).drop(columns=["left", "right"])
    rng = np.random.default_rng(1)
    times = rng.exponential(size=n) / np.exp(data.to_numpy() @ workloads.BETA)
    censoring = rng.exponential(2, n)
    seen = np.minimum(times, censoring)
    return data.assign(
        time=seen,
        event=(times < censoring).astype(int),
        day=np.ceil(365 * seen),
        entry=seen * rng.random(n) * (np.arange(n) % 2),
        pair=np.arange(n) // 2,
    )


def beside_coxph(name: str, data: pd.DataFrame, clock: common.Clock) -> common.Row:
    formula = f"{RIGHT_CENSORED[name]} {workloads.COVARIATES}"
    ours = common.seconds(
        lambda: lr.IntervalCensoredCox.from_formula(formula, data).fit(), 5, clock
    )
    theirs = common.r_seconds("survival", f"coxph({formula}, d)", data, clock=clock)
    return {"data": name, "latentrank (s)": ours, "coxph (s)": theirs, "ratio": theirs / ours}


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    parser.add_argument("--partial", action="store_true", help="time only the partial likelihood")
    arguments = parser.parse_args()
    quick, clock = arguments.quick, arguments.clock
    designs = ["visits"] if quick else workloads.DESIGNS
    n = 300 if quick else 100_000
    logrank_rows = 40 if quick else 1_000

    data = right_censored(n)
    rows = [beside_coxph(name, data, clock) for name in RIGHT_CENSORED]
    common.show(f"The partial likelihood on {n:,} rows", rows)
    if arguments.partial:
        return

    beside = []
    grown = []
    for design in designs:
        ours = our_times(design, n, 5, clock)
        beside.append(beside_icenreg(design, n, ours, clock))
        grown.append(growth(design, 10 * n, ours, clock))
    common.show(f"{n:,} rows", beside)
    common.show(f"{10 * n:,} rows; growth is from {n:,}", grown)
    common.show(f"Log-rank on {logrank_rows:,} rows", [beside_ictest(logrank_rows, clock)])


if __name__ == "__main__":
    main()
