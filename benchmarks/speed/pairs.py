"""The bivariate NPMLE and the cumulative incidence, beside R's MLEcens."""

import math
import warnings
from collections.abc import Callable
from functools import partial

import common
import numpy as np
import pandas as pd
import workloads

import latentrank as lr

PAIRS = "Interval(left1, right1) ~ Interval(left2, right2)"
#: MLEcens wants finite boxes, and takes the cause as a second axis.
R_PAIRS = "r <- pmin(as.matrix(d), 1e6)"
R_CAUSES = (
    "k <- d$cause; r <- cbind(d$left, pmin(d$right, 1e6), "
    "ifelse(is.na(k), 0.5, k - 0.25), ifelse(is.na(k), 2.5, k + 0.25))"
)


def exact_causes(share: float, n: int) -> pd.DataFrame:
    """`competing_sample`, with a share of its events at exact times inside their intervals."""
    data = workloads.competing_sample(n)
    rng = np.random.default_rng(1)
    exact = np.isfinite(data.right) & (rng.random(n) < share)
    time = data.left + rng.random(n) * (data.right - data.left)
    return data.assign(left=data.left.mask(exact, time), right=data.right.mask(exact, time))


WORKLOADS: dict[str, Callable[[int], pd.DataFrame]] = {
    "pairs at visits": workloads.pair_sample,
    "right-censored pairs": workloads.right_censored_pairs,
    "causes at visits": workloads.competing_sample,
    "causes, 1% exact": partial(exact_causes, 0.01),
    "causes, 30% exact": partial(exact_causes, 0.3),
    "causes, right-censored": partial(exact_causes, 1.0),
}
#: The workload, its rows, and whether MLEcens is timed too.
CASES = [
    ("pairs at visits", 1_000, True),
    ("pairs at visits", 10_000, False),
    ("pairs at visits", 50_000, False),
    ("right-censored pairs", 1_000, False),
    ("right-censored pairs", 10_000, False),
    ("causes at visits", 10_000, True),
    ("causes at visits", 1_000_000, False),
    ("causes, 1% exact", 1_000_000, False),
    ("causes, 30% exact", 1_000_000, False),
    ("causes, right-censored", 1_000_000, False),
]


def fit(data: pd.DataFrame) -> lr.results.BivariateResults | lr.results.IncidenceResults:
    if "cause" not in data:
        return lr.BivariateNPMLE.from_formula(PAIRS, data).fit()
    formula = "Interval(left, right) ~ 1"
    return lr.CumulativeIncidence.from_formula(formula, data, cause="cause").fit()


def measure(name: str, n: int, clock: common.Clock) -> tuple[float, int]:
    warnings.simplefilter("ignore", lr.DataWarning)
    data = WORKLOADS[name](n)
    seconds, results = common.timed(partial(fit, data), 3 if n <= 1_000 else 1, clock)
    assert results.converged
    return seconds, len(results.support)


def fit_row(name: str, n: int, with_peer: bool, clock: common.Clock) -> common.Row:
    (seconds, regions), megabytes = common.with_peak_memory(partial(measure, name, n, clock))
    peer = math.nan
    if with_peer:
        peer = common.r_seconds(
            "MLEcens",
            "computeMLE(r, B = c(0, 1), max.inner = 100, max.outer = 10000)",
            WORKLOADS[name](n),
            setup=R_PAIRS if "pairs" in name else R_CAUSES,
            repeats=1,
            clock=clock,
        )
    row: common.Row = {"workload": name, "rows": n, "regions": regions, "fit (s)": seconds}
    return row | {"peak MB": megabytes, "MLEcens (s)": peer, "ratio": peer / seconds}


def limits_row(name: str, n: int, clock: common.Clock) -> common.Row:
    results = fit(WORKLOADS[name](n))
    assert isinstance(results, lr.results.IncidenceResults)
    seconds = common.seconds(partial(results.conf_int, [1, 2, 3]), 1, clock)
    return {"workload": name, "rows": n, "conf_int (s)": seconds}


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    arguments = parser.parse_args()
    cases = [(name, 200, True) for name in WORKLOADS if "visits" in name]
    rows = [fit_row(*case, arguments.clock) for case in (cases if arguments.quick else CASES)]
    common.show("Reading the data and fitting, to a Kuhn-Tucker gap of 1e-8", rows)
    sizes = [200] if arguments.quick else [1_000, 10_000, 100_000]
    names = ["causes at visits", "causes, right-censored"]
    rows = [limits_row(name, n, arguments.clock) for name in names for n in sizes]
    common.show("Intervals for two causes at three times", rows)


if __name__ == "__main__":
    main()
