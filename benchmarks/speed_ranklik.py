"""RankLikelihoodLM beside statsmodels."""

import warnings

from common import np, pd, seconds, show
from statsmodels.formula.api import ols
from statsmodels.miscmodels.ordinal_model import OrderedModel

import latentrank as lr


def sample(n, p, levels=None):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, p)), columns=[f"x{j}" for j in range(p)])
    formula = "y ~ " + " + ".join(data)
    data["y"] = 0.2 * data.sum(axis=1) + rng.normal(size=n)
    return formula, data.assign(y=pd.qcut(data.y, levels, labels=False)) if levels else data


def fit(formula, data, method):
    return lr.RankLikelihoodLM.from_formula(formula, data).fit(method=method)


def ordered(data):
    return OrderedModel(data.y, data.drop(columns="y"), distr="probit").fit(
        method="bfgs", maxiter=2000, disp=False
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", RuntimeWarning)
    formula, data = sample(1_000_000, 10)
    ours, theirs = (
        seconds(fit, formula, data, "pettitt"),
        seconds(lambda: ols(formula, data).fit().bse),
    )
    rows = [
        {
            "fit": '"pettitt", 1,000,000 rows, 10 covariates',
            "latentrank (s)": ours,
            "peer": "OLS",
            "peer (s)": theirs,
            "ratio": theirs / ours,
        }
    ]
    formula, data = sample(2_000, 5, 200)
    ours, theirs = seconds(fit, formula, data, "npmle"), seconds(ordered, data, repeats=1)
    rows.append(
        {
            "fit": '"npmle", 2,000 rows, 200 values, 5 covariates',
            "latentrank (s)": ours,
            "peer": "OrderedModel",
            "peer (s)": theirs,
            "ratio": theirs / ours,
        }
    )
    show("Against statsmodels", rows)
    sizes = [
        ("npmle", 1_000),
        ("npmle", 10_000),
        ("npmle", 100_000),
        ("exact", 100),
        ("exact", 1_000),
        ("exact", 5_000),
    ]
    show(
        "All values distinct, 5 covariates",
        [
            {
                "method": m,
                "rows": f"{n:,}",
                "seconds": seconds(fit, *sample(n, 5), m, repeats=1 if m == "exact" else 3),
            }
            for m, n in sizes
        ],
    )
