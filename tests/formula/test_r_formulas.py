"""R's survival formulas work as typed."""

import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import censored_sample, from_r

import latentrank as lr

Cox = lr.IntervalCensoredCox
LUNG = "Surv(time, status)"
#: Each is given to R's coxph and to us, letter for letter.
TYPED = [
    ("lung", f"{LUNG} ~ age + sex + ph.ecog"),
    ("lung", "Surv(time, status == 2) ~ log(meal.cal) + sqrt(age) + abs(wt.loss)"),
    ("lung", f"{LUNG} ~ log2(age) + log10(ph.karno) + exp(sex) + log(pat.karno, 3)"),
    ("lung", f"{LUNG} ~ factor(ph.ecog)"),
    ("lung", f"{LUNG} ~ relevel(factor(ph.ecog), ref='1')"),
    ("lung", f"{LUNG} ~ relevel(as.factor(ph.ecog), ref=3)"),
    ("lung", f"{LUNG} ~ factor(sex, levels=c(2, 1), labels=c('f', 'm'))"),
    ("lung", f"{LUNG} ~ ns(age, df=3) + wt.loss"),
    ("lung", f"{LUNG} ~ ns(wt.loss, knots=c(0, 10), Boundary.knots=c(-10, 30))"),
    ("lung", f"{LUNG} ~ poly(age, 3) + meal.cal"),
    ("lung", f"{LUNG} ~ poly(age, degree=2, raw=TRUE)"),
    ("lung", f"{LUNG} ~ age + I(age^2)"),
    ("lung", f"{LUNG} ~ (age + sex + ph.ecog)^2"),
    ("lung", f"{LUNG} ~ ."),
    ("lung", f"{LUNG} ~ . - inst - meal.cal"),
    ("lung", f"{LUNG} ~ age * strata(sex)"),
    ("lung", f"{LUNG} ~ age:strata(sex) + offset(ph.ecog / 3)"),
    ("lung", "Surv(time / 365.25, status == 2 & ph.ecog < 2) ~ I(!(age > 60))"),
    ("lung", "Surv(time %/% 30 + 1L, status) ~ I(ph.ecog & age > 60) + I(age %% 7)"),
    ("lung", "Surv(time) ~ `ph.karno`"),
    ("veteran", f"{LUNG} ~ factor(prior) * strata(trt) + karno"),
    ("veteran", f"{LUNG} ~ relevel(factor(prior), ref='10') + log(diagtime) + strata(celltype)"),
    ("heart", "Surv(start, stop, event) ~ (age + surgery) * transplant"),
    ("pbc", "Surv(time, status == 2) ~ log(bili) + ns(protime, 2) + factor(edema) + alk.phos"),
    ("ovarian", "Surv(futime, fustat) ~ resid.ds * age + ecog.ps"),
]


@pytest.fixture(scope="module")
def coxph_figures(r_data):
    """For each formula: R's rows used, coefficients, errors and first linear predictors."""
    lines = ["library(survival); library(splines)"]
    for name, formula in TYPED:
        lines.append(
            f"fit <- coxph({formula}, {name}); "
            "lp <- head(fit$linear.predictors - fit$linear.predictors[1]); "
            "figures <- c(fit$n, sort(coef(fit)), sort(sqrt(diag(vcov(fit)))), lp); "
            "cat('[', paste(sprintf('%.15g', figures), collapse=','), ']\\n')"
        )
    done = subprocess.run(
        ["Rscript", "-"], input="\n".join(lines), capture_output=True, text=True, check=True
    )
    return dict(zip(TYPED, map(json.loads, done.stdout.splitlines()), strict=True))


@pytest.mark.parametrize(("name", "formula"), TYPED)
def test_a_formula_gives_the_fit_of_coxph(name, formula, r_data, coxph_figures):
    fit = Cox.from_formula(formula, r_data(name)).fit()
    predictor = fit.predict().to_numpy()
    figures = np.r_[fit.nobs, np.sort(fit.params), np.sort(fit.bse), predictor[:6] - predictor[0]]
    assert_allclose(figures, coxph_figures[name, formula], rtol=1e-5, atol=1e-8)


@pytest.fixture
def data(rng):
    return censored_sample(100, rng, exact=0.2).assign(site=np.arange(100) % 2)


def design_of(term, fitted, new):
    """The columns of a term, read off the linear predictor with unit coefficients."""
    frame = pd.DataFrame({"x": fitted, "y": [1, 4, 2, 5, 3, 0]})
    fit = lr.RankLikelihoodLM.from_formula(f"y ~ {term}", frame).fit(prior=0.1)
    columns = []
    for unit in np.eye(fit.df_model):
        fit.params[:] = unit
        columns.append(fit.predict({"x": new}))
    return np.column_stack(columns)


def test_the_bases_are_those_of_r():
    x = [1, 2, 4, 7, 11, 16]
    bases = from_r("formula_bases")
    assert_allclose(design_of("ns(x, df=3)", x, [7, -2, 20]), bases["ns"], atol=1e-11)
    assert_allclose(design_of("poly(x, 3)", x, [7]), bases["poly"], atol=1e-11)


def test_other_spellings_of_an_interval(data):
    expected = Cox.from_formula("Interval(left, right) ~ x", data).fit()
    code = np.select([np.isinf(data.right), data.left == data.right, data.left == 0], [0, 1, 2], 3)
    coded = data.assign(
        code=code, first=data.left.where(code != 2, data.right), second=data.right.where(code == 3)
    )
    assert set(code) == {0, 1, 2, 3}
    for response in (
        "cbind(left, right)",
        "Surv(first, second, code, type='interval')",
        "Surv(time=first, time2=second, event=code, type='interval')",
    ):
        assert Cox.from_formula(f"{response} ~ x", coded).fit().llf == pytest.approx(expected.llf)
    with pytest.raises(ValueError, match="other codes in row"):
        Cox.from_formula("Surv(first, second, code + 1, type='interval') ~ x", coded)


def test_a_users_own_name_wins(data):
    def log(values):
        return 2 * values

    def cbind(left, right):
        return left

    poly, I = 3, np.inf  # noqa: E741, F841
    plain = Cox.from_formula("left ~ x", data).fit().params["x"]
    assert Cox.from_formula(
        "cbind(left, right) ~ log(x)", data
    ).fit().params.tolist() == pytest.approx([plain / 2])
    assert Cox.from_formula("left ~ I(x * poly)", data).fit().params.tolist() == pytest.approx(
        [plain / 3]
    )
    assert Cox.from_formula("left ~ poly(x, 2)", data).fit().df_model == 2
    for name in ("exp", "factor", "TRUE", "x.mean", "x.1", "class", "is.na", "lambda"):
        fit = Cox.from_formula(f"left ~ {name}", data.assign(**{name: data.x})).fit()
        assert fit.params.to_dict() == pytest.approx({name: plain})


def test_the_dot_leaves_out_what_has_another_part(data):
    frame = data.drop(columns="time").assign(
        n=2, **{"dose (mg)": data.x**2, "ph.ecog": data.index % 5}
    )
    fit = Cox.from_formula("Interval(left, right) ~ . + strata(site)", frame, weights="n").fit()
    assert list(fit.params.index) == ["group[T.b]", "x", "Q('dose (mg)')", "ph.ecog"]
    assert_allclose(fit.predict(frame), fit.predict())


def test_an_effect_for_each_stratum(data):
    fit = Cox.from_formula("Interval(left, right) ~ (x + group) * strata(site)", data).fit()
    parts = [
        Cox.from_formula("Interval(left, right) ~ x + group", part).fit()
        for _, part in data.groupby("site")
    ]
    assert fit.llf == pytest.approx(parts[0].llf + parts[1].llf)
    assert fit.params["x:strata(site)[T.1]"] == pytest.approx(
        parts[1].params["x"] - parts[0].params["x"], abs=1e-6
    )
    assert_allclose(
        fit.predict_survival(data[1:2], [1]), parts[1].predict_survival(data[1:2], [1]), atol=1e-6
    )


@pytest.mark.parametrize(
    ("term", "spelling"),
    [
        ("pspline(x)", r"ns\(x, df=4\)"),
        ("x + frailty(site)", r"cluster\(g\)"),
        ("ifelse(x > 0, 1, 0)", r"np\.where"),
        ("cut(x, 3)", r"pd\.cut"),
        ("is.na(x)", r"isna\(\)"),
        ("as.numeric(site)", "astype"),
        ("I(site %in% c(1, 2))", "isin"),
        ("data$x", "name alone"),
        ("scale(x, 2, 3)", r"center\(x\)"),
        ("I(site == T)", "write True"),
        ("tt(x)", "strata"),
        ("factor(site, levels=0:1)", r"c\(1, 2, 3\)"),
        ("x / 10", r"inside I\(\)"),
        ("relevel(group, ref='z')", "the levels are 'a', 'b'"),
    ],
)
def test_a_word_that_is_not_honoured_gets_our_spelling(data, term, spelling):
    with pytest.raises(ValueError, match=spelling):
        Cox.from_formula(f"Interval(left, right) ~ {term}", data)
