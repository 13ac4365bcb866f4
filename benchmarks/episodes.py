"""Covariates that change: coverage on `episode_sample`, and the cost beside a fixed covariate."""

import warnings
from functools import partial
from itertools import product

import common
import numpy as np
import pandas as pd
import workloads

import latentrank as lr

FORMULA = "Interval(left, right) ~ x + treated + episodes(id, start, stop)"
FIXED = f"Interval(left, right) ~ {workloads.COVARIATES}"
TRUTH = pd.Series(workloads.EPISODE_BETA)
#: Treatment begins at time 1.5, and survival is predicted at time 3.
PATH = pd.DataFrame({"start": [0, 1.5], "stop": [1.5, np.inf], "treated": [0, 1], "x": 0})
PATH_SURVIVAL = np.exp(-workloads.true_hazard(np.array([1.5, 3]), False).mean())


def fit(formula: str, data: pd.DataFrame, baseline: str) -> lr.results.SurvivalRegressionResults:
    return lr.IntervalCensoredCox.from_formula(formula, data, baseline=baseline).fit()


def coverage(baseline: str, count: int) -> common.Row:
    estimates, covered, on_curve, rejected, warned = [], [], [], [], []
    for seed in range(count):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = fit(FORMULA, workloads.episode_sample(500, seed), baseline)
        lower, upper = found.conf_int().to_numpy().T
        estimates.append(found.params)
        covered.append(TRUTH.between(lower, upper))
        rejected.append(found.test_proportionality().pvalue["global"] < 0.05)
        warned.append(bool(caught))
        if baseline != "npmle":
            limits = found.get_prediction(PATH, 3).iloc[0]
            on_curve.append(limits["lower"] <= PATH_SURVIVAL <= limits["upper"])
    rates, means = np.mean(covered, axis=0), np.mean(estimates, axis=0) / TRUTH
    return {
        "baseline": baseline,
        **{f"{name} covered": f"{rate:.1%}" for name, rate in zip(TRUTH.index, rates, strict=True)},
        "mean over truth": ", ".join(f"{mean:.2f}" for mean in means),
        "curve covered": f"{np.mean(on_curve):.1%}" if on_curve else "-",
        "test rejects": f"{np.mean(rejected):.1%}",
        "warned": f"{np.mean(warned):.1%}",
    }


def seconds(baseline: str, n: int, clock: common.Clock) -> float:
    return common.seconds(partial(fit, FORMULA, workloads.episode_sample(n), baseline), 2, clock)


def speed(baseline: str, n: int, clock: common.Clock) -> common.Row:
    ours, peak = common.with_peak_memory(partial(seconds, baseline, n, clock))
    fixed = common.seconds(partial(fit, FIXED, workloads.interval_sample(n), baseline), 2, clock)
    return {
        "baseline": baseline,
        "episodes (s)": ours,
        "fixed covariates (s)": fixed,
        "ratio": ours / fixed,
        "growth from a tenth": ours / seconds(baseline, n // 10, clock),
        "peak (MB)": peak,
    }


def checks(design: str, baseline: str, n: int, clock: common.Clock) -> common.Row:
    if design == "episodes":
        data, formula = workloads.episode_sample(n), FORMULA
    elif design == "right-censored":
        data = workloads.interval_sample(n).eval("event = right < 1e9\ntime = left + 0.05")
        formula = f"Surv(time, event) ~ {workloads.COVARIATES}"
    else:
        data, formula = workloads.interval_sample(n, design), FIXED
    fitting, found = common.timed(partial(fit, formula, data, baseline), 2, clock)
    calls = {
        "martingale": found.residuals,
        "dfbeta": partial(found.residuals, "dfbeta"),
        "test": found.test_proportionality,
        "concordance": found.concordance,
    }
    shares = {name: common.seconds(call, 2, clock) / fitting for name, call in calls.items()}
    return {"data": design, "baseline": baseline, "fit (s)": fitting, **shares}


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_count(parser, 1_000)
    common.add_clock(parser)
    parser.add_argument("--only", choices=["coverage", "speed"], help="run one part")
    options = parser.parse_args()
    count, n = (2, 2_000) if options.quick else (options.count, 100_000)
    baselines = ["npmle", "spline"]
    if options.only != "speed":
        rows = [coverage(baseline, count) for baseline in baselines]
        common.show(f"500 subjects, from {count:,} data sets", rows)
    if options.only != "coverage":
        common.show(f"{n:,} subjects", [speed(each, n, options.clock) for each in baselines])
        cases = [*product(["visits", "partly_exact", "episodes"], baselines)]
        cases += [("right-censored", "npmle"), ("visits", "weibull")]
        rows = [checks(*case, n, options.clock) for case in cases]
        common.show("The time of each check, as a share of the fit's", rows)


if __name__ == "__main__":
    main()
