"""The NPMLE, Cox and log-rank models, beside R's icenReg and interval if they are installed.

Our times run from the formula to the result; R's leave out reading the data.
"""

from common import COVARIATES, DESIGNS, interval_sample, r_seconds, seconds, show, with_peak_memory

import latentrank as lr


def npmle(data):
    return lr.NPMLE.from_formula("Interval(left, right) ~ 1", data).fit()


def cox(data):
    return (
        lr.IntervalCensoredCox.from_formula(f"Interval(left, right) ~ {COVARIATES}", data).fit().bse
    )


def logrank(data):
    return lr.IntervalLogrank.from_formula("Interval(left, right) ~ x5", data).fit()


def at_size(n, design):
    data = interval_sample(n, design)
    return [seconds(fit, data, repeats=5 if n < 10**6 else 2) for fit in (npmle, cox, logrank)]


if __name__ == "__main__":
    beside, large = [], []
    for design in DESIGNS:
        data, ours = interval_sample(100_000, design), at_size(100_000, design)
        ic_np = r_seconds("icenReg", "y <- cbind(d$left, d$right)", "ic_np(y)", data)
        ic_sp = r_seconds(
            "icenReg",
            "0",
            f"ic_sp(cbind(left, right) ~ {COVARIATES}, data=d, bs_samples=0)",
            data,
            1,
        )
        beside.append(
            {
                "design": design,
                "NPMLE (s)": ours[0],
                "ic_np (s)": ic_np,
                "NPMLE ratio": ic_np / ours[0],
            }
            | {
                "Cox with errors (s)": ours[1],
                "ic_sp without (s)": ic_sp,
                "Cox ratio": ic_sp / ours[1],
                "log-rank (s)": ours[2],
            }
        )
        million, peak = with_peak_memory(at_size, 1_000_000, design)
        large.append(
            {"design": design, "NPMLE (s)": million[0], "NPMLE growth": million[0] / ours[0]}
            | {"Cox (s)": million[1], "Cox growth": million[1] / ours[1], "peak (MB)": peak}
        )
    show("100,000 rows", beside)
    show("1,000,000 rows; growth is from 100,000", large)
    data = interval_sample(1000)
    ours, theirs = (
        seconds(logrank, data),
        r_seconds("interval", "0", "ictest(d$left, d$right, d$x5)", data, 1),
    )
    show(
        "Log-rank on 1,000 rows",
        [{"latentrank (s)": ours, "ictest (s)": theirs, "ratio": theirs / ours}],
    )
