"""What a regression's predictions with limits cost, beside the fit itself."""

import warnings
from functools import partial

import common
import matplotlib.pyplot as plt
from workloads import COVARIATES, interval_sample

import latentrank as lr


def costs(baseline: str, n: int, clock: common.Clock) -> common.Row:
    data = interval_sample(n)
    formula = f"Interval(left, right) ~ {COVARIATES}"
    model = lr.IntervalCensoredCox.from_formula(formula, data, baseline=baseline)
    fitting, fit = common.timed(model.fit, 1, clock)
    calls = {
        "survival, 1,000 rows at 3 times": partial(fit.get_prediction, data[:1000], [1, 2, 3]),
        "one median": partial(fit.get_prediction, data[:1], 0.5, "quantile"),
        "standardize at one time": partial(fit.standardize, "x5", 2),
        "plot of 3 rows": partial(fit.plot_survival, data[:3]),
    }
    ratios = {name: common.seconds(call, 1, clock) / fitting for name, call in calls.items()}
    plt.close("all")
    return {"baseline": baseline, "fit (s)": fitting, **ratios}


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    n = 1_000 if options.quick else 100_000
    rows = [costs(baseline, n, options.clock) for baseline in ("npmle", "spline", "weibull")]
    common.show(f"{n:,} rows with six visits: each call's time, in fits", rows)


if __name__ == "__main__":
    main()
