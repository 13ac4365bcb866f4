"""The data that are fitted are the data that were meant: one test for each way of going wrong."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from oracles import censored_sample
from scipy import stats

import latentrank as lr

Cox = lr.IntervalCensoredCox
Y = "Interval(left, right)"


@pytest.fixture
def data(rng):
    frame = censored_sample(120, rng).round(3)
    return frame.assign(age=rng.integers(20, 90, 120), site=np.arange(120) % 3)


def coefficients(formula, data, **options):
    return Cox.from_formula(formula, data, **options).fit().params.to_numpy()


# The response is an expression.


@pytest.mark.parametrize(
    ("response", "median"),
    [
        ("exit - entry", 2),
        ("(exit - entry) / 2", 1),
        ("exit + entry", 142),
        ("2 * entry", 140),
        ("-entry", -70),
        ("entry^2", 4900),
    ],
)
def test_operators_in_the_response_are_arithmetic(response, median):
    frame = {"exit": [61, 72, 83], "entry": [60, 70, 80]}
    assert lr.NPMLE.from_formula(f"{response} ~ 1", frame).fit().quantile(0.5) == median


def test_operators_that_do_nothing_on_the_right_are_reported(data):
    with pytest.raises(ValueError, match=r"write I\(age\^2\)"):
        Cox.from_formula(f"{Y} ~ age + age^2", data)
    with pytest.warns(lr.DataWarning, match=r"write I\(age\^2\)"):
        Cox.from_formula(f"{Y} ~ age + age**2", data)
    with pytest.warns(lr.DataWarning, match="'- x' removes a term"):
        lr.PosetSpearman.from_formula("time ~ age - x", data)
    assert len(coefficients(f"{Y} ~ (age + x) * group - age:group - 1", data)) == 4


# Missing in is missing out.

STATUS = {
    "floats": [2, 2, 2, np.nan, np.nan, np.nan],
    "nullable": pd.array([2, 2, 2, None, None, None], "Int8"),
    "text": ["2", "2", "2", "", "NA", None],
    "categories": pd.Categorical([2, 2, 2, None, None, None]),
}


@pytest.mark.parametrize("dtype", STATUS)
@pytest.mark.parametrize(
    "condition",
    [
        "status == 2",
        "~(status != 2)",
        "1 * (status > 1)",
        "np.where(status == 2, 1, 0)",
        "(status == 2) & (t > 0)",
        "status == 2 & t > 0",
        "!(status == 1)",
        "log(status) > 0",
    ],
)
def test_a_condition_on_a_missing_value_is_missing(dtype, condition):
    frame = pd.DataFrame({"t": range(1, 7), "status": STATUS[dtype]})
    formula = f"Surv(t, {condition}) ~ 1"
    fit = lr.NPMLE.from_formula(formula, frame).fit()
    assert (fit.nobs, fit.quantile(0.5)) == (3, 2)
    with pytest.raises(ValueError, match="missing in rows 3, 4, 5"):
        lr.NPMLE.from_formula(formula, frame, missing="raise")


@pytest.mark.parametrize(
    "term",
    [
        "I(x > 0)",
        "C(x > 0)",
        "np.where(x > 0, 1, 0)",
        "x.gt(0)",
        "x.isin([1])",
        "is_high(x)",
        "x.map(lambda v: v > 0)",
        "I(np.sqrt(x + 9) > 3)",
        "I(age.fillna(0) * (x > 0))",
        "pd.cut(x, [-9, 0, 9])",
        "x + strata(x > 0)",
    ],
)
def test_missing_covariates_are_dropped_and_never_predicted(data, term):
    def is_high(values):
        return 1.0 * (values > 0)

    data.loc[:9, "x"] = 1.0
    data.loc[[20, 21], "x"] = np.nan
    fit = Cox.from_formula(f"{Y} ~ {term}", data).fit()
    assert fit.nobs == 118
    with pytest.raises(ValueError, match="missing in row 20"):
        fit.predict_survival(data[19:21], [1])


def test_a_value_made_missing_inside_a_condition(data):
    assert Cox.from_formula(f"{Y} ~ I(np.log(x) > 0)", data).fit().nobs == (data.x >= 0).sum()


def test_what_is_known_despite_a_gap_is_kept():
    frame = pd.DataFrame({"t": [1, 2, 3, 4], "a": [1, 0, 0, np.nan], "b": [np.nan, np.nan, 0, 1]})
    assert lr.NPMLE.from_formula("Surv(t, a == 1 | b == 1) ~ 1", frame).fit().nobs == 3
    assert lr.NPMLE.from_formula("Surv(t, (a == 1) & (b == 1)) ~ 1", frame).fit().nobs == 2
    assert lr.NPMLE.from_formula("np.where(a == 1, t, b) ~ 1", frame).fit().nobs == 2


def test_an_undecided_end_is_not_an_open_one():
    frame = pd.DataFrame({"t": [1.0, 2, 3, 4], "status": [1, 0, np.nan, 1]})
    frame["right"] = [1, np.nan, 3, 4]

    def open_end(right):
        return right.fillna(np.inf)

    rows_used = {
        "np.where(status == 1, t, np.inf)": 3,
        "t.where(status == 1)": 3,
        "np.where(right > 0, right, np.inf)": 4,
        "open_end(right)": 4,
        "right + 0": 4,
    }
    for right, rows in rows_used.items():
        assert lr.NPMLE.from_formula(f"Interval(t, {right}) ~ 1", frame).fit().nobs == rows


# Codings are settled on the whole column, and remembered.


def test_a_subset_does_not_change_the_coding_of_events():
    frame = pd.DataFrame({"t": range(1, 7), "s": [2, 2, 2, 1, 1, 1]})
    for response in (
        "Surv(t, s)",
        "Surv(t, event=s)",
        "Surv(0 * t, t, s)",
        "Truncated(Surv(t, s), 0)",
    ):
        fit = lr.NPMLE.from_formula(f"{response} ~ 1", frame, subset=frame.t > 3).fit()
        assert fit.support.right.tolist() == [np.inf]
    frame["s"] = [0, 9, 2, 1, 1, 0]
    assert lr.NPMLE.from_formula("Surv(t, s) ~ 1", frame, subset=frame.s < 2).fit().nobs == 4
    with pytest.raises(ValueError, match="event codes"):
        lr.NPMLE.from_formula("Surv(t, s) ~ 1", frame, subset=frame.s.isin([1, 2]))


def test_a_subset_may_leave_out_what_cannot_be_read(data):
    spoilt = data.astype({"age": object, "left": object})
    spoilt.loc[0, ["age", "left"]] = "ca. 40"
    for term in ("age", "log(age)", "ns(age, df=2)"):
        found = coefficients(f"{Y} ~ {term}", spoilt, subset=spoilt.index > 0)
        assert_allclose(found, coefficients(f"{Y} ~ {term}", data[1:]))


def test_a_subset_keeps_the_meaning_of_allowed_columns():
    frame = pd.DataFrame({"y": [1, 2, 3, 2, 3, 3], "x": range(6)})
    table = np.array([[1, 0, 0], [0, 1, 1], [0, 1, 1], [1, 1, 1], [0, 1, 1], [0, 0, 1]])
    model = lr.TruncatedKendall.from_formula("Truncated(y, allowed=table) ~ x", frame, frame.y > 1)
    direct = lr.TruncatedKendall(lr.Truncated(frame.y[1:], allowed=table[1:, 1:]), frame.x[1:])
    assert model.fit(rng=0).pvalue == direct.fit(rng=0).pvalue


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I(x > np.median(x))",
        "pd.qcut(x, 3)",
        "pd.cut(x, 2)",
        "pd.cut(x, 2, labels=['low', 'high'])",
        "pd.qcut(x, 3, labels=False)",
        "standardize(x)",
        "relevel(factor(site), ref=2)",
        "poly(x, 2)",
        "group.map(x.groupby(group).mean())",
    ],
)
def test_what_was_learnt_is_remembered(data, term):
    fit = Cox.from_formula(f"{Y} ~ {term}", data).fit()
    for row in (0, 7, 50):
        assert fit.predict(data.loc[[row]])[row] == pytest.approx(fit.predict()[row])
    assert np.isfinite(fit.predict(data[:2].assign(x=[0.0123, -0.0456]))).all()


@pytest.mark.parametrize(
    "term",
    ["x.rank()", "stats.zscore(x)", "x.cumsum()", "I(x - x.groupby(group).transform('mean'))"],
)
def test_a_function_of_the_whole_column_predicts_only_what_it_saw(data, term):
    assert stats.zscore
    fit = Cox.from_formula(f"{Y} ~ {term}", data).fit()
    assert_allclose(fit.predict(data[5:8]), fit.predict()[5:8])
    with pytest.raises(ValueError, match="depends on the whole column"):
        fit.predict(data[:2].assign(x=0.0123))


def test_new_rows_take_the_fitted_order_of_labels(data):
    grades = pd.Categorical.from_codes(data.site, ["low", "mid", "high"], ordered=True)
    fit = Cox.from_formula(
        f"{Y} ~ I(grade > 'low') + grade.cat.codes", data.assign(grade=grades)
    ).fit()
    assert_allclose(fit.predict({"grade": ["high", "low"]}), fit.predict()[[2, 0]])


def test_later_changes_to_the_callers_variables_do_not_reach_a_fit(data):
    cuts = [-9, 0, 9]
    fit = Cox.from_formula(f"{Y} ~ np.digitize(x, cuts)", data).fit()
    cuts[1] = 1
    assert_allclose(fit.predict(data), fit.predict())


# A dtype never changes a value.


def test_ordered_categories_of_numbers_are_those_numbers():
    values = pd.Categorical([1, 2, 3, 4, 5] * 2, ordered=True)
    assert lr.FuzzySignTest.from_formula("a ~ b", {"a": values, "b": values}).fit().pvalue == 1
    assert lr.NPMLE(pd.Categorical([10, 20, 40], ordered=True)).fit().quantile(0.5) == 20
    term = lr.Truncated(pd.Categorical([10, 20, 40], ordered=True), lower=[5, 5, 15])
    assert lr.NPMLE(term).fit().quantile(0.5) == 10


def test_ordered_labels_have_signs_but_no_sizes():
    def grades(codes):
        return pd.Categorical.from_codes(codes, ["low", "mid", "high"], ordered=True)

    frame = {"a": grades([2, 2, 1, 2, 1, 1]), "b": grades([0, 1, 0, 1, 0, 1])}
    assert lr.FuzzySignTest.from_formula("a ~ b", frame).fit().pvalue == pytest.approx(2 / 2**5)
    with pytest.raises(ValueError, match="no size"):
        lr.FuzzySignedRankTest.from_formula("a ~ b", frame).fit()
    with pytest.raises(ValueError, match="no size"):
        lr.FuzzySignTest.from_formula("a ~ 1", frame).fit()
    with pytest.warns(lr.DataWarning, match="ordered as text"):
        lr.NPMLE(pd.Categorical(["1", "2", "10"], ordered=True))


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "Int8", "int8[pyarrow]", "float16", "float32", str, "category"]
)
@pytest.mark.parametrize(
    ("term", "power"),
    [
        ("I(age**2)", 2),
        ("I(age^2)", 2),
        ("np.square(age)", 2),
        ("I(age * age)", 2),
        ("I(age**-1)", -1),
        ("I(age^11 / 1e20)", 11),
    ],
)
def test_powers_do_not_overflow(data, dtype, term, power):
    expected = coefficients(
        f"{Y} ~ z", data.assign(z=(1.0 * data.age) ** power / (1e20 if power > 9 else 1))
    )
    assert_allclose(coefficients(f"{Y} ~ {term}", data.astype({"age": dtype})), expected, rtol=1e-7)


def test_the_caret_binds_as_a_power_but_between_conditions(data):
    assert_allclose(
        coefficients(f"{Y} ~ I(x + 2 * age^2)", data),
        coefficients(f"{Y} ~ I(x + 2 * age**2)", data),
    )
    assert_allclose(
        coefficients(f"{Y} ~ I((x > 0) ^ (age > 50))", data),
        coefficients(f"{Y} ~ I((x > 0) != (age > 50))", data),
    )


def test_booleans_add_as_numbers(data):
    flags = data.assign(a=data.x > 0, b=data.age > 50)
    assert_allclose(
        coefficients(f"{Y} ~ I(a + b)", flags), coefficients(f"{Y} ~ I(1.0 * a + 1.0 * b)", flags)
    )


@pytest.mark.parametrize(
    "censored", [[False, True, False], [0, 1, 0], [0.0, 1.0, 0.0], ["FALSE", "TRUE", "FALSE"]]
)
def test_negation_in_any_dtype(censored):
    fit = lr.NPMLE.from_formula(
        "Surv(t, ~censored) ~ 1", {"t": [1, 2, 3], "censored": censored}
    ).fit()
    assert_allclose(fit.support.mass, [1 / 3, 2 / 3])


def test_single_precision_stands_for_its_decimal():
    tenths = np.array([0.1, 0.2, 0.3, 0.7])
    frame = {"a": tenths.astype(np.float32), "b": tenths}
    assert lr.FuzzySignTest.from_formula("a ~ b", frame).fit().statistic == 2
    assert lr.NPMLE(frame["a"]).fit().survival_function([0.1]).tolist() == [0.75]
    assert lr.NPMLE(lr.Surv(np.float32([12_345_678, 1234.5625]))).fit().support.left.tolist() == [
        1234.5625,
        12_345_678,
    ]


def test_huge_whole_numbers_stay_distinct():
    huge = pd.array([2**60, 2**60 + 1, None, 2**60 + 2], "Int64")
    for column in (huge, pl.Series(list(huge.to_numpy(object, na_value=None))), pa.array(huge)):
        assert len(lr.NPMLE([1, 2, 3, 4], column).fit().quantile(0.5)) == 3
        assert len(lr.NPMLE(column).fit().support) == 3


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("code == '2'", "leave out the quotes"),
        ("word == 2", "never equals a number"),
        ("~code", "not 0 or 1"),
        ("digits + digits > 2", "join and not add"),
    ],
)
def test_comparisons_that_cannot_be_meant(condition, message):
    frame = {"t": [1, 2], "code": [1, 2], "word": ["alive", "dead"], "digits": ["1", "2"]}
    with pytest.raises(ValueError, match=message):
        lr.NPMLE.from_formula(f"Surv(t, {condition}) ~ 1", frame)


def test_a_label_that_nearly_matches_is_reported():
    with pytest.warns(lr.DataWarning, match="'Dead '"):
        lr.NPMLE.from_formula("Surv(t, s == 'dead') ~ 1", {"t": [1, 2], "s": ["dead", "Dead "]})


ZONED = {
    "pandas": lambda frame: frame,
    "arrow dtypes": lambda frame: frame.astype({"at": "timestamp[us, tz=Asia/Tokyo][pyarrow]"}),
    "objects": lambda frame: frame.astype({"at": object}),
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
}


@pytest.mark.parametrize("form", ZONED)
def test_a_time_zone_reaches_the_formula(data, form):
    at = pd.Series(pd.date_range("2024-01-01", periods=120, freq="5h", tz="Asia/Tokyo"))
    expected = Cox.from_formula(f"{Y} ~ night", data.assign(night=at.dt.hour < 6)).fit()
    fit = Cox.from_formula(f"{Y} ~ I(at.dt.hour < 6)", ZONED[form](data.assign(at=at))).fit()
    assert_allclose(fit.params, expected.params)
    assert_allclose(fit.predict({"at": at.dt.tz_convert("UTC")}), expected.predict())
    with pytest.raises(ValueError, match="time zone"):
        fit.predict({"at": at.dt.tz_localize(None)})


@pytest.mark.parametrize(
    "formula",
    [
        "aware - naive ~ 1",
        "Interval(naive, aware) ~ 1",
        "Surv(naive, aware, t > 0) ~ 1",
        "Truncated(aware, naive) ~ 1",
        "Surv(t, aware == naive) ~ 1",
    ],
)
def test_dates_with_and_without_a_zone_do_not_mix(formula):
    naive = pd.date_range("2024-01-01", periods=3)
    frame = {"t": [1, 2, 3], "naive": naive, "aware": naive.tz_localize("America/Lima")}
    with pytest.raises(ValueError, match="time zone"):
        lr.NPMLE.from_formula(formula, frame)


def test_other_mixtures_of_zones_are_refused():
    naive = pd.date_range("2024-01-01", periods=3)
    aware = naive.tz_localize("America/Lima")
    with pytest.raises(ValueError, match="time zone"):
        lr.FuzzySignTest(aware, naive)
    with pytest.raises(ValueError, match="time zone"):
        lr.NPMLE(aware).fit().survival_function(naive)
    with pytest.raises(ValueError, match="time zone"):
        lr.NPMLE([aware[0], naive[1]])
    offsets = [datetime.datetime.fromisoformat(f"2024-01-01T05:00+0{hours}:00") for hours in (1, 2)]
    with pytest.raises(ValueError, match="several offsets"):
        lr.NPMLE.from_formula("at.dt.hour ~ 1", {"at": offsets})


@pytest.mark.parametrize(
    "term",
    [
        "center(z)",
        "bs(z, df=4)",
        "ns(z, df=2)",
        "poly(z, 2)",
        "log(z)",
        "np.sqrt(z)",
        "I(z > 50)",
        "I(z**2)",
    ],
)
@pytest.mark.parametrize("origin", [pd.Timedelta(0), pd.Timestamp("1970-01-01")])
def test_dates_and_durations_are_days_in_functions_of_numbers(data, term, origin):
    timed = data.assign(z=origin + pd.to_timedelta(data.age, unit="D"))
    fit = Cox.from_formula(f"{Y} ~ {term}", timed).fit()
    assert_allclose(fit.params, coefficients(f"{Y} ~ {term}", data.assign(z=data.age)), rtol=1e-7)
    assert_allclose(fit.predict(timed[:3]), fit.predict()[:3])


# Labelled data are matched by label, or refused.


def test_series_in_a_dict_are_matched_by_label(data):
    columns = {"left": data.left, "right": data.right, "x": data.x.sort_values()}
    assert_allclose(coefficients(f"{Y} ~ x", columns), coefficients(f"{Y} ~ x", data))
    with pytest.raises(ValueError, match="without labels"):
        Cox.from_formula(f"{Y} ~ x + age", columns | {"age": data.age.to_numpy()})
    with pytest.raises(ValueError, match="row labels"):
        Cox.from_formula(f"{Y} ~ x", columns | {"x": data.x.set_axis(data.index + 1)})


def test_values_beside_the_data_are_matched_by_label(data):
    part = data[data.age > 40].sort_values("x")
    expected = coefficients(f"{Y} ~ x", part[part.site > 0], weights="age")
    outside, response = data.x, lr.Interval(data.left, data.right)  # noqa: F841
    for formula in (f"{Y} ~ outside", f"{Y} ~ data.x", "response ~ x", f"{Y} ~ data[['x']]"):
        found = Cox.from_formula(formula, part, data.site > 0, weights=data.age).fit()
        assert_allclose(found.params, expected)


def test_labels_that_cannot_be_matched_are_refused(data):
    repeated = data.set_axis(data.index // 2)
    moved = repeated.sort_values("x")
    for options in (
        {"subset": repeated.age > 50},
        {"weights": repeated.age},
        {"weights": data.age},
    ):
        with pytest.raises(ValueError, match="cannot be matched"):
            Cox.from_formula(f"{Y} ~ x", moved, **options)
    with pytest.raises(ValueError, match="cannot be matched"):
        Cox.from_formula(f"{Y} ~ x", pl.from_pandas(data), weights=data.age.sort_values())
    with pytest.raises(ValueError, match="another order"):
        Cox.from_formula(f"{Y} ~ x.sort_values()", data)
    with pytest.raises(ValueError, match="row labels"):
        Cox(data.time[1:], data.x[1:].reset_index(drop=True))
    with pytest.raises(ValueError, match="row labels"):
        Cox(data.time.to_numpy(), data.x, weights=data.age.sort_values())


def test_repeated_labels_in_a_subset_repeat_rows(data, rng):
    labels = rng.integers(0, 120, 120)
    fit = Cox.from_formula(f"{Y} ~ x", data, subset=labels).fit()
    assert fit.nobs == 120
    assert_allclose(fit.params, coefficients(f"{Y} ~ x", data.loc[labels]))
    assert f"{120 - len(set(labels))} outside the subset" in str(fit.summary())
    with pytest.raises(ValueError, match="subset == 1"):
        Cox.from_formula(f"{Y} ~ x", data, subset=1 * (data.age > 50))
    twice = data.set_axis(data.index // 2)
    with pytest.raises(ValueError, match="boolean mask"):
        Cox.from_formula(f"{Y} ~ x", twice, subset=twice.index[twice.age > 50])


def test_coefficients_are_matched_by_name(data):
    fit = lr.RankLikelihoodLM.from_formula("age ~ x + site", data).fit()
    assert fit.t_test(pd.Series({"site": 1, "x": 0})).effect == pytest.approx(fit.params["site"])
    by_name = fit.model.fit(
        prior=(pd.Series({"site": 1, "x": 0}), pd.Series({"site": 1e-4, "x": 9}))
    )
    assert_allclose(by_name.params, fit.model.fit(prior=([0, 1], [9, 1e-4])).params)


# Nothing absent is guessed.


@pytest.mark.filterwarnings("ignore:these data hold little information")
def test_prediction_invents_no_input(data):
    term = lr.Interval(data.left, data.right)
    for special in (
        {"offset": data.age.to_numpy() / 50},
        {"offset": 0.5 * data.x},
        {"strata": data.site},
    ):
        fit = Cox(term, data.x, **special).fit()
        for new in (np.array([[1]]), {"x": [1]}):
            with pytest.raises(ValueError, match="no column"):
                fit.predict_survival(new, [3])
    fit = Cox(term, data.x, offset=0.5 * data.x).fit()
    assert fit.predict({"x": [1], "offset": [2]})[0] == pytest.approx(fit.params["x"] + 2)

    outside = {"z": data.x.to_numpy()}  # noqa: F841
    with pytest.raises(ValueError, match="outside the data"):
        Cox.from_formula(f"{Y} ~ outside['z']", data).fit().predict(data)


def test_a_series_is_a_row_read_by_label(data):
    for model in (Cox(data.time, data[["site", "x"]]), Cox.from_formula("time ~ site + x", data)):
        fit = model.fit()
        assert fit.predict(pd.Series({"x": 2, "site": 0})).tolist() == [2 * fit.params["x"]]
        assert fit.predict(data.loc[5])[5] == pytest.approx(fit.predict()[5])
        with pytest.raises(ValueError, match="no column 'site'"):
            fit.predict(pd.Series({"x": 2, "z": 0}))


def test_strata_are_found_by_value(data):
    data["s"] = pd.array(data.site, "Int64")
    data.loc[0, "s"] = pd.NA
    fit = Cox.from_formula("time ~ x + strata(s, group)", data).fit()
    expected = fit.predict_survival(data[1:], [0.5])
    for dtype in ("int8", float, "category"):
        assert_allclose(fit.predict_survival(data[1:].astype({"s": dtype}), [0.5]), expected)


# Rounding noise is not ranked.


@pytest.mark.parametrize("start", [0, 170, 2020])
def test_rounding_noise_is_not_ranked(start):
    p = start + np.array([4, 4.2, 4.3, 4.4, 4.5, 4.1, 4.6, 5.1, 5.6, 6.1])
    change = (p + 0.3).round(1) - p
    assert np.ptp(change) > 0
    fit = lr.PosetWilcoxon(change, list("aaaaabbbbb")).fit(rng=0)
    assert fit.pvalue == 1
    assert "differed only by rounding" in str(fit.summary())
    assert lr.PosetSpearman(p, lr.Dominance(change, change)).fit(rng=0).pvalue == 1
    with pytest.raises(ValueError, match="constant"):
        lr.IntervalLogrank(p, change)


def test_noise_around_zero_is_zero():
    change = np.array([0.3 - 0.2 - 0.1, 0.1 + 0.2 - 0.3, 0, 1, 2, 3])
    assert len(lr.NPMLE(change).fit().support) == 4
    assert lr.FuzzySignTest(change).fit().pvalue == pytest.approx(2 / 2**3)


@pytest.mark.parametrize(
    "values",
    [
        [1e-30, 1e-20, 0.5],
        1.7e9 + np.array([0.001, 0.002, 0.003]),
        1e15 + np.arange(3),
        2.0 ** -np.arange(60),
    ],
)
def test_small_real_differences_are_kept(values):
    assert len(lr.NPMLE(values).fit().support) == len(values)


# The test that runs is the one that the summary names.

ARMS = {
    "stata": lambda arm: pd.Categorical(arm, ordered=True),
    "polars": lambda arm: pl.Series(arm, dtype=pl.Enum(["a", "b", "c"])),
}


@pytest.mark.parametrize("reader", ARMS)
@pytest.mark.parametrize("model", [lr.IntervalLogrank, lr.PosetRankTest, lr.PosetRosenbaum])
def test_a_trend_says_so_and_warns_if_the_groups_disagree(rng, reader, model):
    arm = list("abc") * 40
    time = rng.exponential(np.tile([1, 4, 1], 40))
    with pytest.warns(lr.DataWarning, match=r"trend.*C\(arm\)"):
        fit = model.from_formula("t ~ arm", {"t": time, "arm": ARMS[reader](arm)}).fit(rng=0)
    text = " ".join(str(fit.summary()).split())
    assert "for trend in arm" in text
    assert "Trend scores: a = " in text
    assert float(text.split("As 3 groups: p-value ")[1].split()[0]) < 1e-3 < 0.05 < fit.pvalue


def test_a_real_trend_is_not_warned_of_and_keeps_its_doses(rng):
    dose = np.tile([0, 10, 100], 40)
    time = rng.exponential(1 + dose / 20)
    fit = lr.IntervalLogrank(time, pd.Categorical(dose, ordered=True)).fit()
    assert "0 = 0, 10 = 10, 100 = 100" in str(fit.summary())
    assert fit.pvalue == lr.IntervalLogrank(time, dose).fit().pvalue
    as_groups = lr.IntervalLogrank(time, dose.astype(str).astype(object) + "mg").fit(
        null="asymptotic"
    )
    assert f"{as_groups.pvalue:.2e}" in str(fit.model.fit(null="asymptotic").summary())


# Limits of detection.

BELOW_ONE = {
    "Surv": lambda **closed: lr.Surv([1] * 8 + [2, 5], [0] * 7 + [1] * 3, type="left", **closed),
    "Interval": lambda **closed: lr.Interval([None] * 7 + [1, 2, 5], [1] * 8 + [2, 5], **closed),
    "from zero": lambda **closed: lr.Interval([0] * 7 + [1, 2, 5], [1] * 8 + [2, 5], **closed),
    "coded": lambda **closed: lr.Surv(
        [1] * 8 + [2, 5], np.nan, [2] * 7 + [1] * 3, type="interval", **closed
    ),
}


@pytest.mark.parametrize("form", BELOW_ONE)
def test_below_a_limit_that_is_also_a_value(form):
    with pytest.warns(lr.DataWarning, match="closed="):
        unsaid = lr.NPMLE(BELOW_ONE[form]()).fit()
    at_or_below = lr.NPMLE(BELOW_ONE[form](closed="right")).fit()
    below = lr.NPMLE(BELOW_ONE[form](closed="neither")).fit()
    assert unsaid.llf == at_or_below.llf
    assert at_or_below.survival_function([0.99], convention="left").tolist() == [1]
    assert below.survival_function([0.99], convention="left").tolist() == pytest.approx([0.3])


def test_at_least_a_limit():
    after = lr.NPMLE(lr.Surv([1, 2, 2], [1, 1, 0])).fit()
    at_or_after = lr.NPMLE(lr.Surv([1, 2, 2], [1, 1, 0], closed="left")).fit()
    assert_allclose(after.support.mass, [1 / 3] * 3)
    assert_allclose(at_or_after.support.mass, [1 / 3, 2 / 3])


# Cells and names that are nearly right.


@pytest.mark.parametrize("cell", ["#DIV/0!", "ca. 40", ".", "<5"])
@pytest.mark.parametrize("column", ["age", "site"])
@pytest.mark.parametrize("as_text", [False, True])
def test_one_bad_cell_is_refused(data, cell, column, as_text):
    data[column] = data[column].astype(str if as_text else object)
    data.loc[7, column] = cell
    with pytest.raises(ValueError, match=rf"{cell}.* in row 7; .*C\({column}\)"):
        Cox.from_formula(f"{Y} ~ {column}", data)
    with pytest.raises(ValueError, match="row 7"):
        lr.IntervalLogrank(data.time, data[column])


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("t ~ age", "Age "),
        ("t ~ log(age)", "AGE"),
        ("t ~ dose_mg", "Dose mg"),
        ("t ~ dose mg", "dose mg"),
        ("t ~ ph.ecog", "PH.ECOG"),
        ("t ~ scale", "Scale"),
        ("t ~ log(datetime)", "Datetime"),
        ("Surv(t, id) ~ 1", "ID"),
        ("t ~ strata(type)", "Type"),
    ],
)
def test_a_column_absent_but_for_case_or_spaces_is_named(formula, column):
    with pytest.raises(ValueError, match=rf"Q\('{column}'\)"):
        Cox.from_formula(formula, {"t": [1, 2, 3], column: [1, 0, 1]})


def test_a_stale_variable_beside_such_a_column_is_reported(data):
    age = data.x  # noqa: F841
    with pytest.warns(lr.DataWarning, match="'Age'"):
        Cox.from_formula(f"{Y} ~ age", data.rename(columns={"age": "Age"}))


# Ordinary input that must work.


@pytest.mark.parametrize(
    ("term", "same_span"),
    [("cr(x, df=3)", "ns(x, knots=(x.min() + x.max()) / 2)"), ("pd.get_dummies(site)", "C(site)")],
)
def test_a_basis_that_sums_to_one_loses_a_column(data, term, same_span):
    data["x"] = data.x.rank(method="first")
    for pattern in ("{}", "{} * group"):
        fit, other = (
            Cox.from_formula(f"{Y} ~ {pattern.format(t)}", data).fit() for t in (term, same_span)
        )
        assert fit.df_model == other.df_model
        assert fit.llf == pytest.approx(other.llf)


def test_a_transform_passes_over_undefined_rows(data):
    fit = Cox.from_formula(f"{Y} ~ center(np.log(x + 1))", data).fit()
    assert fit.nobs == (data.x > -1).sum() < 120
    with pytest.raises(ValueError, match="infinite in row 3"):
        Cox.from_formula(
            f"{Y} ~ center(np.log(age))", data.assign(age=data.age.mask(data.index == 3, 0))
        )


def test_dominance_of_any_table(data):
    columns = data[["x", "age"]][:8]
    expected = lr.Poset.from_dominance(columns).count_extensions()
    for table in (pa.Table.from_pandas(columns), pl.from_pandas(columns), columns.to_numpy()):
        assert lr.Poset.from_dominance(table).count_extensions() == expected
        assert len(lr.Dominance(table)) == 8


def test_no_warning_leaks_from_pandas(data):
    data["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(data.site, unit="D")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = Cox.from_formula(
            f"{Y} ~ pd.cut(age, 3) + C(day) + C(x > 0, levels=[True, False])", data
        ).fit()
        assert_allclose(fit.predict(data), fit.predict())


def test_a_function_cannot_change_the_data(data):
    def spoil(column):
        column[:] = column.to_numpy()[::-1]
        return column

    original = data.copy()
    Cox.from_formula(f"{Y} ~ spoil(x) + x", data)
    pd.testing.assert_frame_equal(data, original)


@pytest.mark.parametrize(
    "response",
    [
        "Surv(np.where(z > 365, 365, z), z <= 365)",
        "Surv(np.minimum(z, 365), z <= 365)",
        "Surv(z, z != 100)",
        "z // 30",
        "round(z / 30)",
        "z % 7",
        "z.clip(upper=250)",
        "z.fillna(0)",
        "Surv(z, z.between(150, 450))",
        "pd.cut(z, [0, 250, 900], labels=False)",
    ],
)
def test_a_plain_number_beside_a_duration_is_in_days(response):
    days = pd.Series([100, 200, 300, 400, 500, 600, np.nan])
    timed, plain = (
        lr.NPMLE.from_formula(f"{response} ~ 1", {"z": z}).fit()
        for z in (pd.to_timedelta(days, unit="D"), days)
    )
    assert_allclose(timed.support, plain.support)


@pytest.mark.parametrize("response", ["Surv(t, a < b)", "Surv(t, a == a.max())", "a.rank() + t"])
def test_numbers_as_text_are_not_ordered_by_the_alphabet(response):
    frame = pd.DataFrame({"t": [1, 2, 3], "a": [9, 20, 9], "b": 10})
    text, plain = (
        lr.NPMLE.from_formula(f"{response} ~ 1", f).fit() for f in (frame.astype(str), frame)
    )
    assert_allclose(text.support, plain.support)


@pytest.mark.parametrize(
    "term",
    [
        "x.fillna(x.groupby(group).transform('mean'))",
        "np.select([x.isna(), x > 0], [0, 1], 2)",
        "x.groupby(group).transform(lambda v: v.fillna(v.mean()))",
        "np.sign(x).fillna(3).clip(0, 2)",
        "np.nanmean(np.column_stack([x, age]), axis=1)",
    ],
)
def test_an_expression_that_fills_gaps_keeps_their_rows(data, term):
    data.loc[:9, "x"] = np.nan
    beforehand = data.assign(z=eval(term, {"np": np}, dict(data)))
    assert_allclose(coefficients(f"{Y} ~ {term}", data), coefficients(f"{Y} ~ z", beforehand))


def test_a_number_beside_a_condition_is_true_unless_0(data):
    assert_allclose(
        coefficients(f"{Y} ~ I(site & (x > 0))", data),
        coefficients(f"{Y} ~ I((site != 0) & (x > 0))", data),
    )
    assert_allclose(
        coefficients(f"{Y} ~ I(age & 4)", data),
        coefficients(f"{Y} ~ z", data.assign(z=data.age & 4)),
    )
    with pytest.raises(ValueError, match="write comparisons"):
        Cox.from_formula(f"{Y} ~ I(age & site)", data)


def test_the_dtype_of_new_rows_does_not_matter(data):
    data = data.assign(text=data.site.astype(str), kind=data.group.astype("category"))
    fit = Cox.from_formula(
        f"{Y} ~ text.isin(['1']) + I(site.astype(str) == '2') + kind.cat.codes", data
    ).fit()
    new = data[:6].assign(text=data.site[:6], site=1.0 * data.site[:6], kind=data.group[:6])
    assert_allclose(fit.predict(new), fit.predict()[:6])
    with pytest.raises(ValueError, match="unknown levels"):
        fit.predict(new.assign(kind="0"))


def test_a_constraint_may_be_spaced_as_the_formula_was(data):
    fit = Cox.from_formula(f"{Y} ~ x + I(x^2)", data).fit()
    assert fit.t_test("I(x^2)=0").pvalue == pytest.approx(fit.pvalues.iloc[1])


def test_series_beside_unlabelled_data_must_agree():
    frame = {"t": [1, 2, 3]}
    g, weights = pd.Series([1, 1, 2], [7, 8, 9]), pd.Series([1, 2, 1], [9, 8, 7])
    assert lr.NPMLE.from_formula("t ~ g", frame, weights=weights.set_axis(g.index)).fit().nobs
    with pytest.raises(ValueError, match="align them first"):
        lr.NPMLE.from_formula("t ~ g", frame, weights=weights)


def test_the_dot_takes_a_column_named_with_an_operator_of_r(data):
    frame = data[["left", "right"]].assign(**{"cost in $": data.x})
    assert_allclose(coefficients(f"{Y} ~ .", frame), coefficients(f"{Y} ~ x", data))
