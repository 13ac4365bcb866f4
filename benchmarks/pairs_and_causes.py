"""Coverage of the cumulative incidence's 95% intervals, and what a bivariate fit warns of."""

import warnings

import common
import numpy as np
import pandas as pd
import workloads
from scipy import integrate
from statsmodels.tools.sm_exceptions import ModelWarning

import latentrank as lr

#: By these times 7%, 52% and 91% have had an event. Follow-up ends near 5.
TIMES = {"early": 0.25, "middle": 1.5, "late": 3.75}
#: The first cause is Weibull. The others are exponential, and the last takes 3% of the events.
RATES = (0.2, 0.0175)
DESIGNS = (
    "current status",
    "visits",
    "visits, 30% of causes unknown",
    "visits, 30% exact, 30% of causes unknown",
    "visits, sampling weights",
    "right-censored",
    "right-censored, delayed entry",
    "right-censored, clusters of 2",
    "right-censored, clusters of 5 alike",
)
PAIRS = "Interval(left1, right1) ~ Interval(left2, right2)"
#: The true F(1, 1) of the pairs.
BOTH_BY_ONE = 1 - 2 * 4 / 9 + 1 / 4


def true_incidence(time: float) -> np.ndarray:
    def densities(t: float) -> np.ndarray:
        survival = np.exp(-((t / 2.7) ** 1.5) - sum(RATES) * t)
        return survival * np.array([1.5 / 2.7 * (t / 2.7) ** 0.5, *RATES])

    return integrate.quad_vec(densities, 0, time)[0]


def causes_model(design: str, n: int, rng: np.random.Generator) -> lr.CumulativeIncidence:
    latent = np.c_[2.7 * rng.weibull(1.5, n), rng.exponential(1 / np.array(RATES), (n, 2))]
    cluster = np.arange(n) // (5 if "alike" in design else 2)
    if "alike" in design:
        latent = latent[cluster]
    elif "clusters" in design:  # Half the clusters are twins, with one time and one cause.
        latent[1 : n // 2 : 2] = latent[0 : n // 2 - 1 : 2]
    time, cause = latent.min(axis=1), latent.argmin(axis=1) + 1.0
    if design.startswith("right-censored"):
        entry = rng.uniform(-1, 1, n).clip(min=0) * ("entry" in design)
        end = entry + rng.uniform(0, 6, n)
        data = pd.DataFrame({"time": np.minimum(time, end), "status": cause * (time < end)})
        data = data.assign(entry=entry, id=cluster)[time > entry]
        response = f"Surv({'entry, ' if 'entry' in design else ''}time, status != 0)"
        formula = f"{response} ~ {'cluster(id)' if 'clusters' in design else 1}"
        return lr.CumulativeIncidence.from_formula(formula, data, cause="status")

    visits = rng.uniform(0.1, 2, (n, 4)).cumsum(axis=1)
    if design == "current status":
        visits = rng.uniform(0, 5, (n, 1))
    left, right = workloads.bracket(time, visits)
    exact = np.isfinite(right) & (rng.random(n) < 0.3 * ("exact" in design))
    left, right = np.where(exact, time, left), np.where(exact, time, right)
    cause[np.isinf(right) | (rng.random(n) < 0.3 * ("unknown" in design))] = np.nan
    weights = rng.lognormal(0, 0.7, n) if "weights" in design else None
    return lr.CumulativeIncidence(lr.Interval(left, right), cause=cause, weights=weights)


def coverage_row(design: str, n: int, count: int) -> common.Row:
    """A cause that a sample never shows has no interval, so that sample does not count for it."""
    truth = np.transpose([true_incidence(time) for time in TIMES.values()])
    covered = np.full((count, *truth.shape), np.nan)
    for seed in range(count):
        fit = causes_model(design, n, np.random.default_rng([n, seed])).fit()
        limits = fit.conf_int(list(TIMES.values())).to_numpy().reshape(-1, len(TIMES), 2)
        seen = np.array(fit.causes) - 1
        covered[seed, seen] = (limits[..., 0] <= truth[seen]) & (truth[seen] <= limits[..., 1])
    row: common.Row = {"design": design, "n": n}
    for name, rates in zip(("Weibull", "exponential", "rare"), np.nanmean(covered, 0), strict=True):
        row[name] = ", ".join(f"{100 * rate:.1f}" for rate in rates)
    return row


def pair_row(n: int, count: int) -> common.Row:
    figures = []
    for seed in range(count):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = lr.BivariateNPMLE.from_formula(PAIRS, workloads.pair_sample(n, seed)).fit()
        error = fit.cdf(1, 1, convention="right") - BOTH_BY_ONE
        figures.append([not fit.unique, bool(caught), error**2, *fit.kendall_tau()])
    not_unique, warned, squared, *tau = np.nanmean(figures, axis=0)
    return {
        "n": n,
        "not unique": f"{not_unique:.0%}",
        "warned": f"{warned:.0%}",
        "error of F(1, 1)": float(np.sqrt(squared)),
        "mean tau and bounds": "{:.2f} ({:.2f} to {:.2f})".format(*tau),
    }


def line_row(n: int, count: int) -> common.Row:
    """Right-censored pairs as they are, and with their exact times widened to quarters."""
    errors = np.empty((count, 2))
    for seed in range(count):
        data = workloads.right_censored_pairs(n, seed)
        widened = data.copy()
        for k in "12":
            widened[f"right{k}"] = np.ceil(4 * data[f"right{k}"]) / 4
            is_event = np.isfinite(data[f"right{k}"])
            widened.loc[is_event, f"left{k}"] = widened[f"right{k}"] - 0.25
        for column, frame in enumerate((data, widened)):
            fit = lr.BivariateNPMLE.from_formula(PAIRS, frame).fit()
            errors[seed, column] = fit.cdf(1, 1, convention="right") - BOTH_BY_ONE
    bias = map(common.with_error, errors.mean(0), errors.std(0, ddof=1) / np.sqrt(count))
    return {"n": n, **dict(zip(("exact times", "widened"), bias, strict=True))}


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_count(parser, 2000)
    arguments = parser.parse_args()
    count, sizes = (10, [100]) if arguments.quick else (arguments.count, [50, 400])
    warnings.simplefilter("ignore", ModelWarning)
    rows = [coverage_row(design, n, count) for design in DESIGNS for n in sizes]
    common.show(f"Coverage (%) at {', '.join(TIMES)} times, from {count:,} data sets", rows)
    sizes = [20, 100] if arguments.quick else [20, 100, 1000, 5000]
    rows = [pair_row(n, max(count // (5 if n <= 1000 else 40), 2)) for n in sizes]
    common.show("Pairs seen at visits, whose true tau is 0.2", rows)
    rows = [line_row(n, max(count // 100, 2)) for n in ([100] if arguments.quick else [400, 1600])]
    common.show(f"Bias of F(1, 1), truly {BOTH_BY_ONE:.3f}, in right-censored pairs", rows)


if __name__ == "__main__":
    main()
