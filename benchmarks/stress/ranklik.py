"""RankLikelihoodLM: its estimates, intervals and tests, on ordinary and awkward data."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import rank_oracles as oracles
from rank_oracles import ERRORS
from scipy import stats
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import latentrank as lr

from .cells import COVERAGE, P_VALUE, SIZE, Cell, Excuse, Target

Rng = np.random.Generator
SKEWED = "extreme-value"
#: The warning is due at half a standard error. Where draws measure that, they may be a tenth out.
SHIFT, SHIFT_BY_DRAWS = 0.5, 0.6
#: The promise of docs/methods.md, "Regression on ranks".
NEAR = Target("within half a standard error of the maximum")
AT_THE_MAXIMUM = Target("at the maximum, to its stated error")

#: By method, what says that its estimates are off.
EXCUSES = {
    "pettitt": (
        Excuse(lr.ApproximationWarning, "Pettitt's approximation is poor on these data"),
        Excuse(lr.ApproximationWarning, "the rank likelihood has no finite maximum"),
    ),
    "npmle": (
        Excuse(lr.ApproximationWarning, "biases the coefficients away from 0"),
        Excuse(PerfectSeparationWarning, "Its estimate and Wald test mean nothing"),
    ),
    "exact": (
        Excuse(lr.SamplingWarning, "the simulation is too noisy"),
        Excuse(ValueError, "the rank likelihood has no finite maximum"),
    ),
}


@dataclass(frozen=True)
class Design:
    """A model whose first covariate has the effect `beta`, and any others none."""

    errors: str
    n: int
    beta: float
    #: The share of rows in a group; without it the covariate is standard normal.
    share: float | None = None
    seen_as: str = "values"
    covariates: int = 1

    def __str__(self) -> str:
        first = f"group of {self.share:.1%}" if self.share else "normal x"
        others = f" and {self.covariates - 1} more" if self.covariates > 1 else ""
        return f"{self.errors}, {self.n} {self.seen_as}, {first}{others}, effect {self.beta:g}"

    @property
    def is_ordinary(self) -> bool:
        """A modest effect, in enough rows on each side."""
        if self.seen_as == "rare events" or self.n < 30:
            return False
        if self.share is None:
            return abs(self.beta) <= 0.3
        return self.share >= 0.2 and abs(self.beta) <= 0.5

    def sample(self, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
        x = rng.normal(size=(self.n, self.covariates))
        if self.share:
            x[:, 0] = np.arange(self.n) < round(self.share * self.n)
        return self.beta * x[:, 0] + ERRORS[self.errors].ppf(rng.random(self.n)), x

    def model(self, rng: Rng) -> lr.RankLikelihoodLM:
        y, x = self.sample(rng)
        quantile = ERRORS[self.errors].ppf
        response: Any = y
        if self.seen_as == "ties":
            response = np.digitize(y, quantile([0.5, 0.8]))
        elif self.seen_as == "rare events":
            response = y >= np.quantile(y, 0.98)
        elif self.seen_as == "intervals":
            visits = np.sort(quantile(rng.random((self.n, 3))), axis=1)
            ends = np.pad(np.exp(visits), [(0, 0), (1, 1)], constant_values=(0, np.inf))
            passed, rows = (visits < y[:, None]).sum(axis=1), np.arange(self.n)
            response = lr.Interval(ends[rows, passed], ends[rows, passed + 1])
        return lr.RankLikelihoodLM(response, x, errors=self.errors)


def is_near(fit: Any, exact: np.ndarray, shift: float = SHIFT_BY_DRAWS) -> bool:
    return bool((np.abs(fit.params - exact) <= shift * fit.bse).all())


def near_the_maximum(design: Design, rng: Rng, method: str = "pettitt", **options: Any) -> bool:
    y, x = design.sample(rng)
    fit = lr.RankLikelihoodLM(y, x, errors=design.errors).fit(method=method, **options)
    is_cox = design.errors == SKEWED
    likelihood = oracles.partial_likelihood(y) if is_cox else oracles.on_a_grid(y, design.errors)
    exact = oracles.maximiser(likelihood, x, options.get("prior"))
    return is_near(fit, exact, 0.02 if method == "exact" else SHIFT)


def near_when_censored(design: Design, rng: Rng) -> bool:
    y, x = design.sample(rng)
    end = np.log(rng.exponential(2, len(y)))
    time, seen = np.exp(np.minimum(y, end)), y <= end
    fit = lr.RankLikelihoodLM(lr.Surv(time, seen), x, errors=SKEWED).fit(draws=400, rng=rng)
    return is_near(fit, oracles.maximiser(oracles.partial_likelihood(time, seen), x))


def near_in_a_small_order(design: Design, rng: Rng) -> bool:
    """With a prior, since so few rows are often extreme."""
    y, x = design.sample(rng)
    points = y[:, None] + rng.normal(scale=0.5, size=(len(y), 2))
    weights = np.ones(len(y), int)
    if design.seen_as == "ties":
        points = np.c_[y, y].round()
    elif design.seen_as == "weighted values":
        points, weights = np.c_[y, y], 1 + np.arange(len(y)) % 2
    model = lr.RankLikelihoodLM(lr.Dominance(points), x, errors=design.errors, weights=weights)
    fit = model.fit(prior=2.0, draws=1_000, rng=rng)
    points, x = points.repeat(weights, axis=0), x.repeat(weights, axis=0)
    precedes = (points[:, None] < points).all(axis=2)
    return is_near(fit, oracles.maximiser(oracles.over_down_sets(precedes, design.errors), x, 2.0))


def near_in_parallel_chains(design: Design, rng: Rng) -> bool:
    """Rows are compared only within four sets, so the likelihood is Cox's with strata."""
    y, x = design.sample(rng)
    part = np.arange(len(y)) % 4
    points = np.c_[y + 100 * part, y - 100 * part]
    fit = lr.RankLikelihoodLM(lr.Dominance(points), x, errors=SKEWED).fit(draws=400, rng=rng)
    parts = [oracles.partial_likelihood(y[k::4]) for k in range(4)]
    exact = oracles.maximiser(lambda eta: sum(at(eta[k::4]) for k, at in enumerate(parts)), x)
    return is_near(fit, exact)


def near_when_simulated(design: Design, rng: Rng) -> bool:
    y, x = design.sample(rng)
    cuts = [0.98] if design.seen_as == "rare events" else [0.2, 0.5, 0.8]
    y = np.digitize(y, np.quantile(y, cuts))
    fit = lr.RankLikelihoodLM(y, x, errors=SKEWED).fit(method="exact", prior=3.0, rng=rng)
    exact = oracles.maximiser(oracles.with_ties(y), x, 3.0)
    return bool((np.abs(fit.params - exact) <= 4 * fit.params_mcse + 0.01 * fit.bse).all())


def near_in_strata(design: Design, rng: Rng, method: str, length: int) -> bool:
    y, x = design.sample(rng)
    strata = np.arange(len(y)) // length
    fit = lr.RankLikelihoodLM(y, x, strata=strata, errors=SKEWED).fit(method=method)
    falling = np.argsort(-y.reshape(-1, length))

    def likelihood(eta: np.ndarray) -> float:
        log_risks = -np.take_along_axis(eta.reshape(-1, length), falling, axis=1)
        return float((log_risks - np.logaddexp.accumulate(log_risks, axis=1)).sum())

    return is_near(fit, oracles.maximiser(likelihood, x), 0.02 if method == "exact" else SHIFT)


def fitted(design: Design, method: str, rng: Rng) -> Any:
    options = {"draws": 200, "rng": rng} if method == "pettitt" else {}
    return design.model(rng).fit(method=method, **options)


def covers(design: Design, method: str, reading: str, rng: Rng) -> bool:
    """Whether a 95% statement holds."""
    fit = fitted(design, method, rng)
    truth = np.r_[design.beta, np.zeros(design.covariates - 1)]
    if reading == "credible_region":
        return truth in fit.credible_region()
    if reading == "predict_order":
        rows = np.zeros((2, design.covariates))
        rows[1, 0] = 1
        chance = fit.predict_order(pd.DataFrame(rows, columns=fit.params.index))
        law = ERRORS[design.errors]
        true_chance = law.sf(law.ppf(np.arange(0.5, 4_000) / 4_000) - design.beta).mean()
        return chance.lower <= true_chance <= chance.upper
    if reading == "anova":  # The last term has no effect.
        return fit.anova().pvalue.iloc[-1] > 0.05
    if reading == "llr_pvalue":
        return fit.llr_pvalue > 0.05
    lower, upper = fit.conf_int().iloc[0]
    return lower <= design.beta <= upper


def quiet_fit(model: lr.RankLikelihoodLM, rng: Rng) -> Any:
    """The tests of no effect must hold whether or not the fit warns."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.ApproximationWarning)
        return model.fit(prior=0.01, draws=200, rng=rng)


def accepts(design: Design, test: str, rng: Rng) -> bool:
    fit = quiet_fit(design.model(rng), rng)
    if test == "permutation_test":
        return fit.permutation_test(draws=99, rng=rng).pvalue > 0.05
    if test == "fuzzy_test":
        return rng.random() > fit.fuzzy_test(draws=100, rng=rng).decision(0.05)
    return fit.llr_pvalue > 0.05


def is_right_or_bounded(fit: Any, truth: float) -> bool:
    if "P-value of its scores: <" in " ".join(str(fit.summary()).split()):
        return fit.llr_pvalue >= 0.9 * truth
    return abs(fit.llr_pvalue / truth - 1) <= 0.1


def rank_sum_tail(design: Design, rng: Rng) -> bool:
    """Logistic scores are Wilcoxon's."""
    y, x = design.sample(rng)
    fit = quiet_fit(lr.RankLikelihoodLM(y, x, errors="logistic"), rng)
    group = x[:, 0] == 1
    return is_right_or_bounded(fit, stats.mannwhitneyu(y[group], y[~group], method="exact").pvalue)


def table_tail(n: int, size: int, events: int, shared: int, rng: Rng) -> bool:
    """With a binary response and two groups the law is hypergeometric."""
    rows = np.arange(n)
    y = (rows < shared) | (rows >= n - events + shared)
    fit = quiet_fit(lr.RankLikelihoodLM(y, rows < size, errors=SKEWED), rng)
    return is_right_or_bounded(fit, 2 * stats.hypergeom.sf(shared - 1, n, events, size))


def estimate_cells() -> Iterator[Cell]:
    def cell(design: Design, label: str, trial: Any, replicates: int, **options: Any) -> Cell:
        call = partial(trial, design, **options)
        method = "exact" if trial is near_when_simulated else options.get("method", "pettitt")
        target = (AT_THE_MAXIMUM if method == "exact" else NEAR).times(replicates)
        quick = design == Design(SKEWED, 1_000, 2, 0.05) and trial is near_the_maximum
        name = f"ranks, {label}: {design}"
        return Cell(name, call, target, EXCUSES[method], design.is_ordinary, replicates * quick)

    shares = [(200, 0.025), (200, 0.5), (1_000, 0.005), (1_000, 0.05), (1_000, 0.2), (5_000, 0.005)]
    for (n, share), beta in product([*shares, (5_000, 0.5)], (-2, -1, -0.3, 0, 0.3, 1, 2)):
        yield cell(
            Design(SKEWED, n, beta, share), "estimate", near_the_maximum, 2 if n > 1e3 else 5
        )
    for errors, n, beta, share in product(ERRORS, (15, 60), (-2, 0.3, 1), (None, 0.15, 0.5)):
        yield cell(Design(errors, n, beta, share), "estimate", near_the_maximum, 4)
    for errors in ERRORS:
        yield cell(Design(errors, 40, 2, 0.1), "exact", near_the_maximum, 2, method="exact")
        for seen_as, beta in product(("ties", "dominance", "weighted values"), (0.3, -2)):
            design = Design(errors, 7 if "weighted" in seen_as else 10, beta, seen_as=seen_as)
            yield cell(design, "posterior mode", near_in_a_small_order, 2)
    for beta, share in product((-2, 0.3, 2), (0.05, 0.5)):
        design = Design(SKEWED, 200, beta, share)
        yield cell(replace(design, covariates=8), "estimate", near_the_maximum, 5)
        yield cell(design, "posterior mode", near_the_maximum, 5, prior=0.5)
        yield cell(design, "npmle", near_the_maximum, 5, method="npmle")
        yield cell(replace(design, seen_as="censored times"), "estimate", near_when_censored, 3)
        yield cell(
            replace(design, n=80, seen_as="in chains"), "estimate", near_in_parallel_chains, 2
        )
    for seen_as, beta, share in product(("ties", "rare events"), (-2, 0.3), (None, 0.02, 0.5)):
        design = Design(SKEWED, 1_000, beta, share, seen_as, covariates=2)
        yield cell(design, "simulated", near_when_simulated, 1)
    for method, length, beta in product(("exact", "pettitt", "npmle"), (2, 10, 200), (0.3, -2)):
        design = Design(SKEWED, 2_000, beta, seen_as=f"values in strata of {length}")
        yield cell(design, f"{method} with strata", near_in_strata, 3, method=method, length=length)


def coverage_cells() -> Iterator[Cell]:
    def cell(design: Design, method: str, reading: str = "conf_int") -> Cell:
        trial = partial(covers, design, method, reading)
        name = f"ranks, {method} {reading}: {design}"
        target = SIZE if reading in ("anova", "llr_pvalue") else COVERAGE
        return Cell(name, trial, target, EXCUSES[method], design.is_ordinary)

    for errors in ERRORS:
        for design in (
            Design(errors, 200, 0.3),
            Design(errors, 200, 0.5, 0.5, "ties"),
            Design(errors, 1_000, 3, 0.02),
            Design(errors, 1_000, -2, 0.05, "ties"),
            Design(errors, 1_000, 1.5, 0.1, "rare events"),
        ):
            yield cell(design, "pettitt")
            yield cell(design, "npmle")
        yield cell(Design(errors, 5_000, -2, 0.005, "ties"), "pettitt")
        yield cell(Design(errors, 100, 0.3, seen_as="intervals"), "pettitt")
        yield cell(Design(errors, 300, -2, 0.1, "intervals"), "pettitt")
        yield cell(Design(errors, 300, -2, 0.1, "intervals"), "npmle")
        yield cell(Design(errors, 30, 1, 0.2), "exact")
        yield cell(Design(errors, 200, 0, 0.025), "npmle", "llr_pvalue")
    for reading, beta in product(("credible_region", "predict_order", "anova"), (0.3, -2)):
        design = Design(SKEWED, 300, beta, 0.5 if beta > 0 else 0.05, covariates=3)
        yield cell(design, "pettitt", reading)
    yield cell(Design(SKEWED, 200, 0, 0.025), "pettitt")


def test_cells() -> Iterator[Cell]:
    small_group = Design(SKEWED, 200, 0, 0.025)
    sizes = [
        (small_group, "llr_pvalue"),
        (small_group, "permutation_test"),
        (small_group, "fuzzy_test"),
        (replace(small_group, covariates=2), "llr_pvalue"),
        (Design(SKEWED, 2_000, 0, covariates=3), "llr_pvalue"),
        (Design(SKEWED, 60, 0, 0.05, "intervals"), "llr_pvalue"),
    ]
    for errors, seen_as in product(ERRORS, ("ties", "rare events")):
        sizes.append((Design(errors, 1_000, 0, 0.005, seen_as), "llr_pvalue"))
    for design, test in sizes:
        yield Cell(f"ranks, size of {test}: {design}", partial(accepts, design, test), SIZE)
    for n, share, beta in ((100, 0.5, 3), (200, 0.025, -5), (400, 0.05, 3), (1_000, 0.005, 6)):
        design = Design("logistic", n, beta, share)
        yield Cell(f"ranks, far tail: {design}", partial(rank_sum_tail, design), P_VALUE.times(2))
    for table in ((4_200, 200, 1, 1), (5_000, 25, 50, 8), (200, 100, 60, 52)):
        name = "ranks, far tail: {} rows, group of {}, {} events, {} in it".format(*table)
        yield Cell(name, partial(table_tail, *table), P_VALUE, quick=int(table[0] == 200))


def cells() -> list[Cell]:
    return [*estimate_cells(), *coverage_cells(), *test_cells()]
