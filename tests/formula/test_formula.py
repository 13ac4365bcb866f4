import datetime
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from oracles import COSMESIS, censored_sample

import latentrank as lr

Cox = lr.IntervalCensoredCox
FORMULA = "Interval(left, right) ~ x + group"


@pytest.fixture
def frame(rng):
    frame = censored_sample(80, rng).round(3)
    frame.loc[[3, 9], "x"] = np.nan
    frame.loc[11, "group"] = None
    frame.loc[20, ["left", "right"]] = np.nan
    return frame.replace(np.inf, np.nan)


def as_text(column, blank):
    return column.map(lambda v: blank if np.isnan(v) else f" {v} ")


def in_days(frame, origin):
    return frame.assign(
        **{c: origin + pd.to_timedelta(frame[c], unit="D") for c in ("left", "right")}
    )


FORMS = {
    "nullable": lambda f: f.convert_dtypes(),
    "arrow dtypes": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "arrow table": pa.Table.from_pandas,
    "polars": pl.from_pandas,
    "polars enum": lambda f: pl.from_pandas(f).with_columns(
        pl.col("group").cast(pl.Enum(["a", "b"]))
    ),
    "dict": lambda f: f.to_dict("list"),
    "objects": lambda f: f.astype(object).where(f.notna(), pd.NA),
    "unused level": lambda f: f.assign(group=pd.Categorical(f.group, ["z", "a", "b"])),
    "repeated index": lambda f: f.set_axis(["same"] * len(f)),
    "multi-index": lambda f: f.set_index([f.index % 3, f.index]),
    "blank text": lambda f: f.assign(
        left=as_text(f.left, " "), right=as_text(f.right, ""), group=f.group.fillna("")
    ),
    "Inf text": lambda f: f.assign(right=as_text(f.right, "Inf").where(f.left.notna(), "NA")),
    "durations": lambda f: in_days(f, pd.Timedelta(0)),
    "dates": lambda f: in_days(f, pd.Timestamp("2020-01-01")),
    "zoned dates": lambda f: in_days(f, pd.Timestamp("2020-01-01", tz="UTC")),
    "arrow dates": lambda f: in_days(f, pd.Timestamp("2020-01-01")).convert_dtypes(
        dtype_backend="pyarrow"
    ),
    "single precision": lambda f: f.astype({"left": "float32"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_frames_as_they_arrive(frame, form):
    expected = Cox.from_formula(FORMULA, frame.drop([3, 9, 11, 20])).fit()
    fit = Cox.from_formula(FORMULA, FORMS[form](frame)).fit()
    assert fit.nobs == 76
    assert list(fit.params.index) == list(expected.params.index)
    assert_allclose(fit.params, expected.params, atol=1e-7)


def test_odd_names_and_the_callers_variables(frame):
    expected = Cox.from_formula(FORMULA, frame).fit().params.to_numpy()
    odd = frame.rename(columns={"left": "last ok", "right": "class", "x": "dose (mg)"})
    fit = Cox.from_formula("Interval(Q('last ok'), Q('class')) ~ Q('dose (mg)') + group", odd).fit()
    assert_allclose(fit.params, expected)
    outside, scale = frame.x[::-1], 2  # noqa: F841
    fit = Cox.from_formula(
        "lr.Interval(left, right) ~ I(outside * scale) + group", frame.drop(columns="x")
    ).fit()
    assert_allclose(fit.params * [1, 2], expected)


def test_arrays_give_the_same_fit(frame):
    expected = Cox.from_formula(FORMULA, frame).fit()
    term = lr.Interval(frame.left, frame.right)
    assert_allclose(Cox(term, frame[["x", "group"]]).fit().params, expected.params)
    matrix = np.c_[frame.group.map({"a": 0, "b": 1}), frame.x]
    fit = Cox(term, matrix).fit()
    assert_allclose(fit.params, expected.params)
    assert_allclose(
        fit.predict_survival(matrix[:2], [1, 2]), expected.predict_survival(frame[:2], [1, 2])
    )


def test_misaligned_arrays_are_refused(frame):
    for y, x in ((frame.time, frame.x[::-1]), (frame.time[::-1], frame.x)):
        with pytest.raises(ValueError, match="different orders"):
            lr.RankLikelihoodLM(y, x)


def test_missing_rows_and_subsets(frame):
    with pytest.raises(ValueError, match=r"Interval\(left, right\) is missing in row 20"):
        Cox.from_formula(FORMULA, frame, missing="raise")
    by_mask, by_label = (
        Cox.from_formula(FORMULA, frame, s).fit() for s in (frame.index >= 10, range(10, 80))
    )
    assert by_mask.nobs == by_label.nobs == 68
    assert "10 outside the subset, 2 missing" in str(by_mask.summary())
    assert (
        Cox.from_formula("Interval(left, right) ~ np.log(x)", frame).fit().nobs
        == (frame.x.drop(20) > 0).sum()
    )
    assert Cox.from_formula("Interval(left, right) ~ x.fillna(0)", frame).fit().nobs == 79
    assert Cox.from_formula("Interval(left, right) ~ I(x > 0) + center(x)", frame).fit().nobs == 77


@pytest.mark.parametrize(
    "event",
    [
        [1, 0, 1],
        [2, 1, 2],
        [True, False, True],
        ["TRUE", "false", "True"],
        pd.array([True, False, True]),
    ],
)
def test_event_codes(event):
    support = lr.NPMLE(lr.Surv([1, 2, 3], event)).fit().support
    assert_allclose(support.to_numpy(), [[1, 1, 1 / 3], [3, 3, 2 / 3]])


def test_other_spellings_of_surv(cosmesis):
    fit = lr.NPMLE.from_formula("Surv(left, right, type='interval2') ~ 1", cosmesis).fit()
    assert fit.llf == lr.NPMLE(lr.Interval(cosmesis.left, cosmesis.right)).fit().llf
    left = lr.NPMLE(lr.Surv([1, 2, 3], [1, 0, 1], type="left")).fit()
    assert_allclose(left.support.mass, [2 / 3, 1 / 3])


def test_dates_as_python_objects():
    days = [datetime.date(2021, 1, d) for d in (1, 5, 9)]
    fit = lr.NPMLE(lr.Interval(days, [days[1], days[2], None])).fit()
    assert_allclose(
        fit.survival_function([datetime.date(2021, 1, 5), pd.Timestamp("2021-01-09")]),
        [2 / 3, 1 / 3],
    )


def test_dominance_reads_and_reverses_ordered_categories():
    grade = pd.Categorical(["low", "high", "mid", "mid"], ["low", "mid", "high"], ordered=True)
    frame = pd.DataFrame({"y": [4, 1, 2, 3], "grade": grade, "n": np.array([0, 3, 2, 1], np.uint8)})
    assert lr.PosetSpearman.from_formula(
        "y ~ Dominance(-grade, -n)", frame
    ).fit().statistics.tolist() == [1]


def test_order_term_ties_equal_labels():
    doses = lr.Poset.from_relations([("none", "a"), ("none", "b"), ("a", "both"), ("b", "both")])  # noqa: F841
    frame = pd.DataFrame({"y": range(6), "dose": ["none", "none", "a", "b", "b", "both"]})
    assert (
        len(
            lr.PosetKendall.from_formula("y ~ Order(dose, doses)", frame)
            .fit(draws="all")
            .statistics
        )
        == 2 * 6
    )


BAD = pd.DataFrame(
    {
        "a": [1.0, 5.0, 2.0, 7.0],
        "b": [2.0, 4.0, 3.0, 6.0],
        "g": list("uvuv"),
        "comma": ["1,5", "2", "3,25", "9"],
        "code": [0, 1, 3, 1],
        "day": ["2020-01-02"] * 4,
        "when": pd.date_range("2020", periods=4),
        "big": [1, np.inf, 2, 3],
    },
    index=list("pqrs"),
)
CHAIN = lr.Poset.from_relations([("u", "w")])


@pytest.mark.parametrize(
    ("model", "formula", "message"),
    [
        (lr.NPMLE, "Interval(a, b) ~ 1", "'a' is greater than 'b' in rows 'q', 's'; swap"),
        (
            lr.NPMLE,
            "Interval(a, comma) ~ 1",
            "'comma' has decimal commas .* rows 'p', 'r'; .*decimal=','",
        ),
        (lr.NPMLE, "Interval(day, when) ~ 1", "convert"),
        (lr.NPMLE, "day ~ 1", "dates as text.*to_datetime"),
        (lr.NPMLE, "Interval(a, when) ~ 1", "'a' holds numbers and 'when' holds dates"),
        (lr.NPMLE, "Interval(big, None) ~ 1", "row 'q'"),
        (lr.NPMLE, "Interval(a, a, closed='open') ~ 1", "'right', 'left', 'both', 'neither'"),
        (
            lr.NPMLE,
            "Surv(a, code) ~ 1",
            "'code' .* row 'r'; events must be coded 0/1, 1/2 or boolean",
        ),
        (lr.NPMLE, "Surv(a, g) ~ 1", "'g' .* events must be coded"),
        (lr.NPMLE, "Surv(a, b, code > 0) ~ 1", "entry 'a' is after 'b' in rows 'q', 's'"),
        (lr.NPMLE, "Truncated(a, upper=b) ~ 1", "a lies outside its own window in rows 'q', 's'"),
        (lr.NPMLE, "Dominance(a, b) ~ 1", r"NPMLE cannot honour Dominance\(a, b\)"),
        (lr.NPMLE, "a ~ offset(b)", r"NPMLE cannot honour offset\(\)"),
        (lr.NPMLE, "~ a", "exactly one response"),
        (lr.NPMLE, "A ~ 1", "no column 'A'.*For 'a'"),
        (lr.NPMLE, "a ~ dose mg", r"Q\('name'\)"),
        (
            lr.PosetSpearman,
            "a ~ Dominance(b, g)",
            "'g' .* rows 'p', 'q', 'r', 's'; unordered text.*ordered=True",
        ),
        (
            lr.PosetSpearman,
            "a ~ Order(g, CHAIN)",
            r"'g' has labels not in the poset \('v'\) in rows 'q', 's'",
        ),
        (lr.PosetSpearman, "a ~ Dominance(a, b) + code", "only predictor"),
        (lr.PosetSpearman, "a ~ b + code", "exactly one predictor"),
        (lr.PosetWilcoxon, "a ~ g + offset(b)", r"cannot honour offset\(\)"),
        (lr.PosetWilcoxon, "Truncated(a, 0) ~ g", r"cannot honour Truncated\(a, 0\)"),
        (lr.PosetWilcoxon, "Surv(0 * a, a, code > 0) ~ g", "cannot honour the delayed entry"),
        (lr.IntervalCensoredOdds, "Truncated(a, 0) ~ g", "cannot honour Truncated"),
        (Cox, "Truncated(a, upper=9) ~ g", "not the upper limit"),
        (Cox, "a ~ Dominance(a, b)", "cannot honour Dominance"),
        (Cox, "a ~ b:cluster(g)", "interaction"),
        (lr.IntervalLogrank, "a ~ b:strata(g)", "interaction"),
        (Cox, "a ~ big", "'big' is infinite in row 'q'"),
        (Cox, "a ~ comma", "decimal commas"),
        (lr.RankLikelihoodLM, "a ~ tvc(b)", r"cannot honour tvc\(\)"),
        (lr.TruncatedKendall, "a ~ b", r"takes Truncated\(\)"),
    ],
)
def test_refusals_name_the_cause(model, formula, message):
    with pytest.raises(ValueError, match=message):
        model.from_formula(formula, BAD)


def test_bad_weights_and_empty_data():
    with pytest.raises(ValueError, match="negative in row 'q'"):
        lr.NPMLE.from_formula("a ~ 1", BAD, weights=[1, -1, 1, 1])
    with pytest.raises(ValueError, match="no rows"):
        Cox.from_formula("Interval(a, a) ~ b + g", BAD[:0])
    with pytest.raises(ValueError, match="no rows are left"):
        Cox.from_formula("a ~ b", BAD.assign(b=np.nan))


def test_warnings_about_labels(cosmesis):
    untidy = cosmesis.assign(treatment=cosmesis.treatment.mask(cosmesis.index == 3, "rad "))
    with pytest.warns(lr.DataWarning, match="differ only in case or spaces") as caught:
        lr.NPMLE.from_formula(COSMESIS, untidy)
    assert caught[0].filename == __file__
    text = cosmesis.assign(dose=(cosmesis.index % 3).astype(str))
    with pytest.warns(lr.DataWarning, match="looks numeric"):
        Cox.from_formula("Interval(left, right) ~ dose", text)
    assert Cox.from_formula("Interval(left, right) ~ C(dose)", text).fit().df_model == 2


GAPPED = {"y": np.arange(12.0), "g": list("abc") * 4, "x": [1, np.nan, -1, 2] * 3}


@pytest.mark.parametrize("term", ["C(g, 3)", "C(g, [1, 2])", "C(g, 'a')"])
def test_what_is_no_contrast_is_refused_by_name(term):
    with pytest.raises(ValueError, match=rf"{re.escape(term)}: C\(\) takes a contrast such as Sum"):
        lr.RankLikelihoodLM.from_formula(f"y ~ x + {term}", GAPPED)


@pytest.mark.parametrize("term", ["np.where(x > 0)", "np.where(y > 3)"])
@pytest.mark.parametrize(
    "formula", ["y ~ {}", "y ~ I({})", "y ~ g + strata({})", "Surv(y, {}) ~ g"]
)
def test_where_without_its_choices_is_refused_by_name(term, formula):
    with pytest.raises(
        ValueError, match=rf"{re.escape(term)}.*; write np.where\(condition, a, b\)"
    ):
        lr.IntervalCensoredCox.from_formula(formula.format(term), GAPPED)


@pytest.mark.parametrize("term", ["poly(x, 51)", "ns(x, df=1001)", "tvc(x, df=11)"])
def test_a_term_past_its_limit_raises_limit_error(term):
    data = pd.DataFrame({"t": np.arange(1.0, 31), "event": 1, "x": np.cos(np.arange(30))})
    with pytest.raises(lr.LimitError, match="past the limit"):
        lr.IntervalCensoredCox.from_formula(f"Surv(t, event) ~ {term}", data).fit()


def test_weights_past_their_limit_raise_limit_error():
    data = pd.DataFrame({"y": [1, 2, 3, 4], "group": list("abab"), "w": 3_000_000})
    with pytest.raises(lr.LimitError, match="use a regression"):
        lr.PosetWilcoxon.from_formula("y ~ group", data, weights="w").fit()
