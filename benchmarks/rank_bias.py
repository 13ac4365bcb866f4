"""The rank likelihood beside the full likelihood: bias and coverage of the coefficients."""

import warnings
from collections.abc import Callable
from functools import partial

import common
import numpy as np
import pandas as pd
import workloads
from rank_oracles import ERRORS

import latentrank as lr

#: From a seed: a model, and its true coefficients.
Design = Callable[[int], tuple[lr.RankLikelihoodLM, np.ndarray]]
DRAWS = 1_000


def intervals(design: str, n: int, seed: int) -> tuple[lr.RankLikelihoodLM, np.ndarray]:
    data = workloads.interval_sample(n, design, seed)
    formula = f"Interval(left, right) ~ {workloads.COVARIATES}"
    model = lr.RankLikelihoodLM.from_formula(formula, data, errors="extreme-value")
    return model, -np.array(workloads.BETA)


def unlike_visits(n: int, seed: int) -> tuple[lr.RankLikelihoodLM, np.ndarray]:
    """One arm is seen twice, and the other eight times."""
    rng = np.random.default_rng(seed)
    arm = np.arange(n) % 2
    times = rng.exponential(np.exp(0.7 * arm))
    rare = workloads.bracket(times, rng.uniform(0.2, 2.2, (n, 2)).cumsum(axis=1))
    frequent = workloads.bracket(times, rng.uniform(0.05, 0.55, (n, 8)).cumsum(axis=1))
    response = lr.Interval(*np.where(arm, rare, frequent))
    return lr.RankLikelihoodLM(response, arm, errors="extreme-value"), np.array([0.7])


def rankings(
    errors: str, judges: int, length: int, levels: int | None, seed: int
) -> tuple[lr.RankLikelihoodLM, np.ndarray]:
    """Each judge ranks some items, or grades them on so many levels."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=judges * length)
    y = x + ERRORS[errors].rvs(size=len(x), random_state=rng)
    if levels:
        y = pd.qcut(y, levels, labels=False)
    model = lr.RankLikelihoodLM(y, x, strata=np.arange(len(x)) // length, errors=errors)
    return model, np.ones(1)


def trial(design: Design, method: str, seed: int) -> tuple[float, float, bool]:
    """The estimate's part along the truth, as a share of it; the coverage; whether it warned."""
    model, truth = design(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = model.fit(method=method, draws=DRAWS, rng=seed)
        except ValueError:  # There is no finite maximum.
            return np.nan, np.nan, True
    lower, upper = fit.conf_int().to_numpy().T
    covered = np.mean((lower <= truth) & (truth <= upper))
    return fit.params @ truth / (truth @ truth), covered, bool(caught)


def row(label: str, design: Design, count: int) -> common.Row:
    found: common.Row = {"data": label}
    for method in ("exact", "npmle"):
        ratios, covered, warned = np.array([trial(design, method, s) for s in range(count)]).T
        error = np.nanstd(ratios) / np.sqrt(count)
        found[f"{method}: bias (%)"] = f"{100 * (np.nanmean(ratios) - 1):+.0f} ± {100 * error:.0f}"
        found[f"{method}: coverage"] = f"{np.nanmean(covered):.0%}"
        found[f"{method}: warned"] = f"{warned.mean():.0%}"
    return found


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_count(parser, default=200)
    arguments = parser.parse_args()
    count = 2 if arguments.quick else arguments.count
    designs: dict[str, Design] = {
        f"{design}, 100 rows": partial(intervals, design, 100) for design in workloads.DESIGNS
    }
    designs |= {
        "current_status, 300 rows": partial(intervals, "current_status", 300),
        "2 visits against 8, 100 rows": partial(unlike_visits, 100),
        "5 levels, 50 rows, normal": partial(rankings, "normal", 1, 50, 5),
        "200 pairs, logistic": partial(rankings, "logistic", 200, 2, None),
        "50 rankings of 5, normal": partial(rankings, "normal", 50, 5, None),
        "20 rankings of 20, extreme-value": partial(rankings, "extreme-value", 20, 20, None),
        "4 rankings of 100, normal": partial(rankings, "normal", 4, 100, None),
        "400 pairs on 3 levels, normal": partial(rankings, "normal", 400, 2, 3),
        "30 judges grade 8 on 3 levels, logistic": partial(rankings, "logistic", 30, 8, 3),
    }
    rows = [row(label, design, count) for label, design in designs.items()]
    common.show(f"From {count:,} data sets each", rows)


if __name__ == "__main__":
    main()
