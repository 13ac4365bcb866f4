"""RankLikelihoodLM beside statsmodels and choix."""

import importlib.util
import math
import warnings
from functools import partial

import common
import pandas as pd
import workloads
from statsmodels.formula.api import ols
from statsmodels.miscmodels.ordinal_model import OrderedModel

import latentrank as lr


def formula_of(data: pd.DataFrame) -> str:
    covariates = data.columns.drop("y")
    return "y ~ " + " + ".join(covariates)


def rank_fit(data: pd.DataFrame, method: str) -> object:
    return lr.RankLikelihoodLM.from_formula(formula_of(data), data).fit(method=method)


def least_squares(data: pd.DataFrame) -> pd.Series:
    return ols(formula_of(data), data).fit().bse


def ordered_probit(data: pd.DataFrame) -> object:
    model = OrderedModel(data["y"], data.drop(columns="y"), distr="probit")
    return model.fit(method="bfgs", maxiter=2_000, disp=False)


def comparison(label: str, ours: float, peer: str, theirs: float) -> common.Row:
    return {
        "fit": label,
        "latentrank (s)": ours,
        "statsmodels": peer,
        "peer (s)": theirs,
        "ratio": theirs / ours,
    }


def beside_least_squares(n: int, clock: common.Clock) -> common.Row:
    data = workloads.linear_sample(n, covariates=10)
    ours = common.seconds(partial(rank_fit, data, "pettitt"), 3, clock)
    theirs = common.seconds(partial(least_squares, data), 3, clock)
    return comparison(f'"pettitt", {n:,} rows, 10 covariates', ours, "OLS", theirs)


def beside_ordered_probit(n: int, values: int, clock: common.Clock) -> common.Row:
    data = workloads.linear_sample(n, covariates=5)
    data["y"] = pd.qcut(data["y"], values, labels=False)
    ours = common.seconds(partial(rank_fit, data, "npmle"), 3, clock)
    theirs = common.seconds(partial(ordered_probit, data), 1, clock)
    label = f'"npmle", {n:,} rows, {values} values, 5 covariates'
    return comparison(label, ours, "OrderedModel", theirs)


def distinct_values(method: str, n: int, repeats: int, clock: common.Clock) -> common.Row:
    data = workloads.linear_sample(n, covariates=5)
    spent = common.seconds(partial(rank_fit, data, method), repeats, clock)
    return {"method": method, "rows": n, "seconds": spent}


def fit_rankings(data: pd.DataFrame, errors: str) -> pd.Series:
    formula = "place ~ C(item) + strata(judge)"
    return lr.RankLikelihoodLM.from_formula(formula, data, errors=errors).fit().bse


def beside_choix(judges: int, items: int, clock: common.Clock) -> common.Row:
    """Ours is from the frame to the standard errors. choix gets lists, and gives no errors."""
    data = workloads.ranking_sample(judges, items=items)
    ours = common.seconds(partial(fit_rankings, data, "extreme-value"), 3, clock)
    theirs = math.nan
    if importlib.util.find_spec("choix"):
        lists = data["item"].to_numpy().reshape(judges, -1).tolist()
        call = partial(importlib.import_module("choix").ilsr_rankings, items, lists)
        theirs = common.seconds(call, 3, clock)
    return {"rankings": judges, "latentrank (s)": ours, "choix (s)": theirs, "ratio": theirs / ours}


def without_a_closed_form(judges: int, rows: int, clock: common.Clock) -> list[common.Row]:
    rankings = workloads.ranking_sample(judges, items=min(200, judges // 2))
    formula = f"Interval(left, right) ~ {workloads.COVARIATES}"
    visits = workloads.interval_sample(rows)
    model = lr.RankLikelihoodLM.from_formula(formula, visits, errors="extreme-value")
    calls = {
        f"{judges:,} rankings, normal errors": partial(fit_rankings, rankings, "normal"),
        f"{rows:,} rows of `visits`, simulated": partial(model.fit, method="exact", rng=0),
    }
    return [
        {"fit": name, "seconds": common.seconds(call, 1, clock)} for name, call in calls.items()
    ]


def main() -> None:
    parser = common.command_line(__doc__)
    common.add_clock(parser)
    arguments = parser.parse_args()
    quick, clock = arguments.quick, arguments.clock
    warnings.simplefilter("ignore", RuntimeWarning)
    warnings.simplefilter("ignore", lr.ApproximationWarning)

    linear = beside_least_squares(1_000 if quick else 1_000_000, clock)
    ordinal = beside_ordered_probit(*((200, 5) if quick else (2_000, 200)), clock)
    common.show("Beside statsmodels", [linear, ordinal])

    npmle_sizes = [200] if quick else [1_000, 10_000, 100_000]
    exact_sizes = [40] if quick else [100, 1_000, 5_000]
    rows = [distinct_values("npmle", n, 3, clock) for n in npmle_sizes]
    rows += [distinct_values("exact", n, 1, clock) for n in exact_sizes]
    common.show("All values distinct, 5 covariates", rows)

    luce = beside_choix(200, 20, clock) if quick else beside_choix(100_000, 200, clock)
    common.show("Plackett-Luce rankings of 10 items", [luce])
    sizes = (40, 50) if quick else (10_000, 1_000)
    common.show("Without a closed form", without_a_closed_form(*sizes, clock))


if __name__ == "__main__":
    main()
