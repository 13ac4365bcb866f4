"""Spline and Weibull baselines, beside our step baseline, and survreg and ic_par if installed.

Our times run from the formula to the standard errors; R's leave out reading the data.
"""

from functools import partial

import common
import pandas as pd
import workloads

import latentrank as lr

#: The baseline, and whether the bias is reduced.
FITS = {
    "steps": ("npmle", False),
    "Weibull": ("weibull", False),
    "spline": ("spline", False),
    "spline, bias reduced": ("spline", True),
}
#: Calls of a fraction of a second feel the machine's other work most, so each side gets this many.
SHORT_REPEATS = 15


def cox(data: pd.DataFrame, name: str) -> pd.Series:
    baseline, reduced = FITS[name]
    formula = f"Interval(left, right) ~ {workloads.COVARIATES}"
    model = lr.IntervalCensoredCox.from_formula(formula, data, baseline=baseline)
    return model.fit(bias_reduction=reduced).bse


def beside_steps(design: str, n: int, clock: common.Clock) -> common.Row:
    data = workloads.interval_sample(n, design)
    times = {name: common.seconds(partial(cox, data, name), 2, clock) for name in FITS}
    return {
        "design": design,
        **{f"{name} (s)": seconds for name, seconds in times.items()},
        "spline over steps": times["spline"] / times["steps"],
        "bias reduced over steps": times["spline, bias reduced"] / times["steps"],
    }


def beside_r(n: int, clock: common.Clock) -> list[common.Row]:
    data = workloads.interval_sample(n)
    ours = common.seconds(partial(cox, data, "Weibull"), SHORT_REPEATS, clock)
    right = workloads.COVARIATES
    open_ends = "d$l <- ifelse(d$left > 0, d$left, NA); d$r <- ifelse(d$right < Inf, d$right, NA)"
    timed = partial(common.r_seconds, data=data, clock=clock)
    peers = {
        "survreg": timed(
            "survival",
            f"survreg(Surv(l, r, type='interval2') ~ {right}, d)",
            setup=open_ends,
            repeats=SHORT_REPEATS,
        ),
        "ic_par": timed("icenReg", f"ic_par(cbind(left, right) ~ {right}, d)", repeats=1),
    }
    return [
        {"peer": name, "latentrank (s)": ours, "peer (s)": theirs, "ratio": theirs / ours}
        for name, theirs in peers.items()
    ]


def once(design: str, n: int, name: str, clock: common.Clock) -> float:
    return common.seconds(partial(cox, workloads.interval_sample(n, design), name), 1, clock)


def at_scale(design: str, n: int, name: str, clock: common.Clock) -> common.Row:
    seconds, peak = common.with_peak_memory(partial(once, design, n, name, clock))
    return {"design": design, "baseline": name, "time (s)": seconds, "peak (MB)": peak}


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    arguments = parser.parse_args()
    n, clock = 1000 if arguments.quick else 100_000, arguments.clock
    common.show(f"{n:,} rows", [beside_steps(design, n, clock) for design in workloads.DESIGNS])
    large = [("visits", "spline"), ("current_status", "spline, bias reduced")]
    common.show(
        f"{10 * n:,} rows", [at_scale(design, 10 * n, name, clock) for design, name in large]
    )
    common.show(f"The Weibull baseline on {n:,} rows of visits", beside_r(n, clock))


if __name__ == "__main__":
    main()
