"""Bias and coverage of 95% intervals."""

import sys
import warnings

from common import BETA, COVARIATES, DESIGNS, interval_sample, np, show
from joblib import Parallel, delayed
from statsmodels.tools.sm_exceptions import ModelWarning

import latentrank as lr

TIMES = np.array([1.0, 2.0, 3.0])


def cox(design, n, corrected, seed):
    model = lr.IntervalCensoredCox.from_formula(
        f"Interval(left, right) ~ {COVARIATES}", interval_sample(n, design, seed)
    )
    fit = model.fit(cov_type="bootstrap", draws=100, rng=seed) if corrected else model.fit()
    limits = fit.conf_int(method="bias-corrected" if corrected else "wald")
    return np.r_[(limits[0] <= BETA) & (limits[1] >= BETA), fit.params["x5"]]


def true_survival():
    """The designs' marginal survival, by quadrature over their normal and binary covariates."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    eta = np.linalg.norm(BETA[:4]) * nodes + BETA[4] * np.array([[0], [1]])
    return [
        np.exp(-((t / 3) ** 1.5) * np.exp(eta)).mean(axis=0) @ weights / weights.sum()
        for t in TIMES
    ]


def npmle(design, n, seed):
    data = interval_sample(n, design, seed)
    limits = lr.NPMLE(lr.Interval(data.left, data.right)).fit().conf_int(TIMES)
    return (limits.lower <= true_survival()) & (limits.upper >= true_survival())


def ranks(method, errors, beta, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=200)
    noise = rng.normal(size=200) if errors == "normal" else rng.laplace(size=200)
    fit = lr.RankLikelihoodLM(beta * x + noise, x, errors=errors).fit(method=method)
    lower, upper = fit.conf_int().iloc[0]
    return fit.params.iloc[0], lower <= beta <= upper


def quietly(function, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        return np.asarray(function(*arguments), float)


def mean(count, function, *arguments):
    return np.mean(
        Parallel(-1)(delayed(quietly)(function, *arguments, seed) for seed in range(count)), axis=0
    )


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2_000
    rows = []
    for n in (500, 100):
        for design in DESIGNS:
            *shares, estimate = mean(count, cox, design, n, False)
            rows.append(
                {"design": design, "n": n}
                | {f"x{j + 1}": f"{s:.1%}" for j, s in enumerate(shares)}
                | {"mean estimate of 1": f"{estimate:.3f}"}
            )
    show(f"Cox, from {count:,} data sets each", rows)
    shares = mean(count // 5, cox, "current_status", 500, True)[:-1]
    show(
        f"Bias-corrected, current_status, n = 500, from {count // 5:,} data sets",
        [{f"x{j + 1}": f"{s:.1%}" for j, s in enumerate(shares)}],
    )
    rows = [
        {"design": design, "n": n}
        | {
            f"S({t:g})": f"{s:.1%}"
            for t, s in zip(TIMES, mean(count, npmle, design, n), strict=True)
        }
        for design in DESIGNS
        for n in (100, 500, 5000)
    ]
    show(f"NPMLE, from {count:,} data sets each", rows)
    rows = []
    for method, errors in [
        *((m, "normal") for m in ("pettitt", "exact", "npmle")),
        ("npmle", "double-exponential"),
    ]:
        results = {beta: mean(count // 5, ranks, method, errors, beta) for beta in (0.5, 1, 2)}
        rows.append(
            {"method": method, "errors": errors}
            | {f"β = {b}": f"{e - b:+.3f}, {c:.1%}" for b, (e, c) in results.items()}
        )
    show(
        f"RankLikelihoodLM with 200 rows: bias and coverage, from {count // 5:,} data sets each",
        rows,
    )
