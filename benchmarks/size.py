"""Rejection rates under the null, and Mondal and Hinrichs' (2016, section 4.1) experiment."""

import sys
import warnings
from functools import partial

from common import COVARIATES, DESIGNS, interval_sample, np, pd, show

import latentrank as lr

LEVELS = [0.01, 0.05]
INTERVAL = "Interval(left, right)"


def censored(design, n, rng):
    """x4, `group`, `trio` and `z` have no effect on the times; `z` is correlated with x1."""
    data = interval_sample(n, design, rng)
    return data.assign(
        group=rng.integers(0, 2, n), trio=rng.choice(list("abc"), n), z=data.x1 + rng.normal(size=n)
    )


def rank_tests(data, rng):
    options = {"draws": 200, "rng": rng}
    return {
        "Wilcoxon": lr.PosetWilcoxon.from_formula(f"{INTERVAL} ~ group", data).fit(**options),
        "Kruskal": lr.PosetKruskal.from_formula(f"{INTERVAL} ~ trio", data).fit(**options),
        "Spearman": lr.PosetSpearman.from_formula(f"{INTERVAL} ~ x4", data).fit(**options),
    }


def survival_tests(data, rng):
    cox = lr.IntervalCensoredCox.from_formula(f"{INTERVAL} ~ {COVARIATES} + z", data).fit()
    return {
        "log-rank": lr.IntervalLogrank.from_formula(f"{INTERVAL} ~ group", data).fit(),
        "latent Wald, one term": cox.fuzzy_test("z", draws=30, rng=rng),
    }


def truncated(n, rng):
    y, lower = rng.random(8 * n), rng.uniform(-0.5, 1, 8 * n)
    return pd.DataFrame({"y": y, "lower": lower, "upper": lower + 0.5}).query(
        "lower <= y <= upper"
    )[:n]


def truncation_test(data, rng):
    return {
        "TruncatedKendall": lr.TruncatedKendall.from_formula(
            "Truncated(y, lower, upper) ~ lower", data
        ).fit(draws=1000, rng=rng)
    }


def intervals(strength, rng):
    ends = rng.random((2, 20))
    y = strength * (ends.sum(axis=0) - 1) * np.sqrt(3) + np.sqrt(1 - strength**2) * rng.normal(
        size=20
    )
    return y, lr.Interval(*np.sort(ends, axis=0))


def spearman(data, rng):
    return lr.PosetSpearman(*data).fit(draws=1000, rng=rng)


def mostly_below(data, rng):
    """A "p-value" of 0 if at least 85% of the fuzzy p-value lies below 0.05."""
    return float(spearman(data, rng).decision(0.05) < 0.85)


def quietly(test, data, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.SamplingWarning)
        return test(data, rng)


def rates(label, design, test, count, levels=LEVELS):
    table = lr.simulate_power(
        design, partial(quietly, test), replications=count, alpha=levels, rng=1, n_jobs=-1
    )
    for name, part in table.groupby("test", sort=False):
        cells = {f"at {a}": f"{row.power:.4f} ± {row.mcse:.4f}" for (_, a), row in part.iterrows()}
        yield {"data": label, "test": name} | cells


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 1_000
    rows = list(rates("visits, n = 40", partial(censored, "visits", 40), rank_tests, count))
    for design in DESIGNS:
        rows += rates(f"{design}, n = 200", partial(censored, design, 200), survival_tests, count)
    rows += rates("doubly truncated, n = 60", partial(truncated, 60), truncation_test, count)
    show(f"Size, from {count:,} data sets each", rows)
    show(
        "Section 4.1, under the null",
        list(
            rates(
                "20 intervals",
                partial(intervals, 0),
                spearman,
                count // 2,
                [0.01, 0.05, 0.25, 0.5, 0.75],
            )
        ),
    )
    show(
        "Section 4.1, alternative: share with 85% below 0.05",
        list(rates("20 intervals", partial(intervals, 0.75), mostly_below, count // 4, [0.5])),
    )
