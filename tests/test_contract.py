"""What every model promises, tested on every model."""

import html
import io
import pickle
import subprocess
import sys
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import censored_sample
from statsmodels.iolib.summary import Summary

import latentrank as lr

DRAWN = {"draws": 900, "rng": 3}


@dataclass
class Case:
    model: type
    formula: str
    options: dict = field(default_factory=dict)
    model_options: dict = field(default_factory=dict)

    def build(self, data, **more):
        return self.model.from_formula(self.formula, data, **self.model_options, **more)

    def fit(self, data, **options):
        return self.build(data).fit(**self.options | options)


CASES = {
    "spearman": Case(lr.PosetSpearman, "y ~ Dominance(x, z)", DRAWN),
    "kendall": Case(lr.PosetKendall, "Interval(left, right) ~ x", DRAWN),
    "wilcoxon": Case(lr.PosetWilcoxon, "Interval(left, right) ~ group + strata(x > 0)", DRAWN),
    "kruskal": Case(lr.PosetKruskal, "Interval(left, right) ~ group:I(x > 0)", DRAWN),
    "rank test": Case(lr.PosetRankTest, "Interval(left, right) ~ x", DRAWN | {"scores": "normal"}),
    "rosenbaum": Case(
        lr.PosetRosenbaum, "Dominance(x, z) ~ group", DRAWN | {"null": "permutation"}
    ),
    "sign": Case(lr.FuzzySignTest, "x ~ z"),
    "signed rank": Case(lr.FuzzySignedRankTest, "x ~ z", DRAWN | {"sampler": "exact"}),
    "matched": Case(
        lr.MatchedComparison,
        "I(y > x) ~ x + y",
        DRAWN | {"simulations": 300},
        {"matching": "random"},
    ),
    "npmle": Case(lr.NPMLE, "Interval(left, right) ~ group + I(x > -9)"),
    "clustered npmle": Case(lr.NPMLE, "Interval(left, right) ~ group + cluster(x)"),
    "truncated npmle": Case(lr.NPMLE, "Truncated(x, y - 5, y + 5) ~ group"),
    "pairs": Case(lr.BivariateNPMLE, "Interval(left, right) ~ Interval(x, x + 1)"),
    "causes": Case(
        lr.CumulativeIncidence, "Interval(left, right) ~ group + I(x > -9)", {}, {"cause": "cause"}
    ),
    "clustered causes": Case(
        lr.CumulativeIncidence,
        "Surv(left + 1, cause > 0) ~ group + cluster(x)",
        {},
        {"cause": "cause"},
    ),
    "cox": Case(lr.IntervalCensoredCox, "Interval(left, right) ~ x + group"),
    "partial cox": Case(lr.IntervalCensoredCox, "Surv(left + 1, z >= 0) ~ x + group"),
    "resampled partial cox": Case(
        lr.IntervalCensoredCox,
        "Surv(left + 1, z >= 0) ~ x + group",
        {"ties": "breslow", "cov_type": "bootstrap", "draws": 8, "rng": 3},
    ),
    "odds": Case(
        lr.IntervalCensoredOdds,
        "Interval(left, right) ~ x + group",
        {"cov_type": "bootstrap", "draws": 8, "rng": 3},
    ),
    "spline cox": Case(
        lr.IntervalCensoredCox,
        "Interval(left, right) ~ x + group",
        {"bias_reduction": True},
        {"baseline": "spline"},
    ),
    "piecewise odds": Case(
        lr.IntervalCensoredOdds,
        "Interval(left, right) ~ x + group",
        {"cov_type": "bootstrap", "draws": 8, "rng": 3},
        {"baseline": "piecewise", "df": 2},
    ),
    "episodes": Case(
        lr.IntervalCensoredCox,
        "Interval(left, right) ~ group + episodes(np.arange(len(x)), 0, I(x + 99))",
    ),
    "changing effect": Case(
        lr.IntervalCensoredCox,
        "Interval(left, right) ~ tvc(x, breaks=[1.5]) + group",
        {"cov_type": "bootstrap", "draws": 8, "rng": 3},
        {"baseline": "weibull"},
    ),
    "aft": Case(lr.IntervalCensoredAFT, "Interval(left, right) ~ x + group"),
    "logrank": Case(
        lr.IntervalLogrank,
        "Interval(left, right) ~ group + strata(x > 0)",
        DRAWN | {"null": "permutation"},
    ),
    "logrank default": Case(lr.IntervalLogrank, "Interval(left, right) ~ x", {"rho": 1}),
    "logrank score": Case(
        lr.IntervalLogrank, "Interval(left, right) ~ group + strata(x > 0)", {"variance": "score"}
    ),
    "pettitt": Case(
        lr.RankLikelihoodLM, "Interval(left, right) ~ x + group", {"draws": 200, "rng": 3}
    ),
    "exact ranks": Case(lr.RankLikelihoodLM, "y ~ x + group", {"method": "exact"}),
    "simulated ranks": Case(
        lr.RankLikelihoodLM, "Interval(left, right) ~ x + group", DRAWN | {"method": "exact"}
    ),
    "judges": Case(
        lr.RankLikelihoodLM, "y ~ x + group + strata(z) + offset(left / 9)", {"prior": 2.0}
    ),
    "npmle ranks": Case(lr.RankLikelihoodLM, "z ~ x + group", {"method": "npmle"}),
    "truncated": Case(lr.TruncatedKendall, "Truncated(y, x - 5, x + 5) ~ x", DRAWN),
    "quasi-independence": Case(
        lr.TruncatedKendall,
        "Truncated(z, np.minimum(z, np.sign(x))) ~ np.sign(x)",
        DRAWN | {"statistic": "chi-squared"},
    ),
}
every_model = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@pytest.fixture
def data():
    rng = np.random.default_rng(8)
    frame = censored_sample(40, rng, (0.3, -0.3)).round(3)
    frame["cause"] = np.isfinite(frame.right) * (1 + frame.index % 2)
    return frame.assign(y=frame.x + rng.uniform(-4.9, 4.9, 40).round(3), z=rng.integers(-1, 2, 40))


def figures(results):
    values = results.summary_frame().to_numpy(float)
    assert np.isfinite(values).mean() > 0.5
    return values


@every_model
def test_row_order_and_index_do_not_matter(case, data):
    shuffled = data.sample(frac=1, random_state=1).set_axis(list("ab") * 20)
    assert_allclose(figures(case.fit(shuffled)), figures(case.fit(data)), rtol=1e-5, atol=1e-9)


@every_model
def test_missing_rows_are_dropped_and_counted(case, data):
    gappy = pd.concat([data, data[:3].assign(x=np.nan)], ignore_index=True).astype(
        {"x": "Float64", "group": "string"}
    )
    results = case.fit(gappy)
    assert results.nobs == 40
    assert "3 missing" in str(results.summary())
    assert_allclose(figures(results), figures(case.fit(data)), rtol=1e-9)
    with pytest.raises(ValueError, match="rows 40, 41, 42"):
        case.build(gappy, missing="raise")


@every_model
def test_data_and_model_are_independent(case, data):
    original = data.copy()
    model = case.build(data)
    first = model.fit(**case.options)
    text = str(first.summary())
    pd.testing.assert_frame_equal(data, original)
    data.loc[:, ["x", "y", "left"]] = 0.0
    assert str(model.fit(**case.options).summary()) == text


@pytest.mark.parametrize(
    "case", [c for c in CASES.values() if "rng" in c.options], ids=lambda c: c.model.__name__
)
def test_a_seed_gives_one_result(case, data):
    first = figures(case.fit(data))
    assert_allclose(
        figures(case.fit(data, rng=np.random.default_rng(3), n_jobs=2)), first, rtol=1e-12
    )
    assert not np.array_equal(figures(case.fit(data, rng=4)), first)


@every_model
def test_options_are_keywords_and_checked(case, data):
    model = case.build(data)
    with pytest.raises(TypeError, match="positional"):
        model.fit("two-sided")
    for name, default in model.fit.__kwdefaults__.items():
        if isinstance(default, str):
            with pytest.raises(ValueError, match=f"{name}='nonsense'.*{default!r}"):
                model.fit(**case.options | {name: "nonsense"})


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "group" in case.formula])
def test_labels_stay_text(name, data):
    nasty = r"<script>$\frac{a$ & 50%_"
    results = CASES[name].fit(data.assign(group=data.group.replace({"a": "!", "b": nasty})))
    summary = results.summary()
    assert isinstance(summary, Summary)
    assert "<script>" not in summary._repr_html_()
    assert r"\frac" not in summary.as_latex()
    for table in summary.tables:
        assert table._repr_html_() in summary.as_html()
        assert table._repr_latex_() in summary.as_latex()
    if name != "kruskal":
        assert nasty in " ".join(str(summary).split())
        assert html.escape(nasty) in summary.as_html()
        assert r"\$\textbackslash{}frac\{a\$ \& 50\%\_" in summary.as_latex()
    if "tvc" in CASES[name].formula:
        results.plot_coefficients().figure.canvas.draw()
    elif hasattr(results, "plot_proportionality") and name != "episodes":
        results.plot_proportionality("group").figure.canvas.draw()
    if hasattr(results, "plot"):
        results.plot().figure.canvas.draw()  # Mathtext would raise on the unclosed brace.


def test_models_and_results_survive_another_process(data):
    def double(values):
        return 2 * values

    knots = [0.0]  # noqa: F841
    spline = lr.IntervalCensoredCox.from_formula(
        "Interval(left, right) ~ bs(x, knots=knots, degree=1) + double(np.abs(z)) + C(group, Sum)",
        data,
    ).fit()
    poset = lr.Poset.from_dominance(data[["x", "z"]])
    fits = [case.fit(data) for case in CASES.values()]
    expected = (
        [str(fit.summary()) for fit in fits],
        spline.predict_survival(data[:3], [1, 2]).to_dict(),
        poset.count_extensions(),
    )
    script = (
        "import pickle, sys\n"
        "fits, options, spline, new, poset = pickle.load(sys.stdin.buffer)\n"
        "texts = [str(fit.summary()) for fit in fits]\n"
        "assert texts == [str(f.model.fit(**o).summary()) for f, o in zip(fits, options)]\n"
        "found = texts, spline.predict_survival(new, [1, 2]).to_dict(), poset.count_extensions()\n"
        "pickle.dump(found, sys.stdout.buffer)"
    )
    payload = pickle.dumps(
        (fits, [case.options for case in CASES.values()], spline, data[:3], poset)
    )
    done = subprocess.run(
        [sys.executable, "-c", script], input=payload, stdout=subprocess.PIPE, check=True
    )
    assert pickle.loads(done.stdout) == expected


def saved(data):
    """Files as people save them, and the message expected if they cannot be read as they are."""
    plain = data.to_csv(index=False)
    header, *rows = plain.splitlines()
    return {
        "byte-order mark": ("\ufeff" + plain, None),
        "windows lines": (plain.replace("\n", "\r\n"), None),
        "quoted": (data.to_csv(index=False, quoting=1), None),
        "empty rows": (plain + "," * header.count(",") + "\n\n", None),
        "row numbers": (data.to_csv(), None),
        "Inf": (plain.replace("inf", "Inf"), None),
        "blank for infinite": (plain.replace("inf", ""), None),
        "semicolons": (data.to_csv(index=False, sep=";"), "sep="),
        "spaces in the header": ("\n".join([" " + header.replace(",", ", "), *rows]), r"Q\(' "),
        "title": ("Study 12" + "," * header.count(",") + "\n" + plain, "skiprows="),
        "decimal commas": (data.to_csv(index=False, decimal=","), "decimal="),
        "repeated header": (plain + header + "\n", "header"),
    }


@every_model
def test_files_as_people_save_them(case, data):
    expected = figures(case.fit(data))
    for name, (text, message) in saved(data).items():
        frame = pd.read_csv(io.BytesIO(text.encode()))
        if message is None:
            assert_allclose(figures(case.fit(frame)), expected, rtol=1e-9, err_msg=name)
        else:
            # A header among labels alone is only warned of, which the tests make an error.
            refusals = (ValueError, lr.DataWarning) if name == "repeated header" else ValueError
            with pytest.raises(refusals, match=message):
                case.fit(frame)


@pytest.mark.parametrize("model", [lr.FuzzySignTest, lr.FuzzySignedRankTest, lr.PosetWilcoxon])
def test_a_fuzzy_interval_depends_on_the_rows_alone(model, data):
    def interval(frame):
        return model.from_formula("x ~ I(1 * (z > 0))", frame).fit().fuzzy_conf_int()

    found = interval(pd.concat([data[::-1], data[:3].assign(x=np.nan)]))
    assert isinstance(found, lr.results.FuzzyConfidenceInterval)
    assert repr(pickle.loads(pickle.dumps(found))) == repr(interval(data))


def test_the_public_names():
    packages = {
        "formula",
        "fuzzy",
        "inference",
        "likelihood",
        "order",
        "plotting",
        "ranklik",
        "survival",
        "truncation",
    }
    assert {name for name in dir(lr) if not name.startswith("_")} - packages == set(lr.__all__)


def test_importing_is_light():
    script = (
        "import sys, latentrank; print({'matplotlib', 'arviz_stats', 'lifelines', 'tqdm', "
        "'networkx'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
        == "set()\n"
    )


def test_progress_shows_on_request(data, capsys):
    CASES["wilcoxon"].fit(data)
    assert not capsys.readouterr().err
    CASES["wilcoxon"].fit(data, progress=True)
    assert "draws" in capsys.readouterr().err
