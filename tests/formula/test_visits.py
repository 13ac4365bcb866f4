import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import latentrank as lr

COLUMNS = {"id": "who", "time": "day", "status": "ill"}
INF, NAN = np.inf, np.nan


@pytest.fixture
def visits():
    rows = [
        ("d", 9, NAN, "x", 50),
        ("b", 8, 1, "y", NAN),
        ("a", 6, NAN, "x", 61),
        ("c", 2, 1, "y", 45),
        ("a", 9, 1, "x", NAN),
        ("b", 4, 0, "y", 70),
        ("a", 3, 0, "x", NAN),
        ("e", 5, 0, "x", 33),
        ("b", 12, 1, "y", 70),
        ("e", 7, NAN, "x", 33),
    ]
    frame = pd.DataFrame(rows, columns=["who", "day", "ill", "arm", "age"], index=[0] * 10)
    return frame.assign(weight=np.arange(10))


def test_one_row_a_subject(visits):
    original = visits.copy()
    found = lr.intervals_from_visits(visits, **COLUMNS)
    assert list(found) == ["who", "left", "right", "arm", "age"]
    assert found.who.tolist() == list("abcde")
    assert_array_equal(found.left, [3, 4, -INF, NAN, 5])
    assert_array_equal(found.right, [9, 8, 2, NAN, INF])
    assert found.age.tolist() == [61, 70, 45, 50, 33]
    assert "1 missing" in str(
        lr.NPMLE.from_formula("Interval(left, right) ~ 1", found).fit().summary()
    )
    pd.testing.assert_frame_equal(visits, original)
    pd.testing.assert_frame_equal(
        lr.intervals_from_visits(pl.from_pandas(visits), **COLUMNS), found
    )


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_dates_with_and_without_an_origin(visits, zone):
    first = pd.Timestamp("2024-01-01", tz=zone)
    start = first + pd.to_timedelta(visits.who.map(ord).to_numpy() - 97, unit="D")
    dated = visits.assign(start=start, day=start + pd.to_timedelta(visits.day.to_numpy(), unit="D"))
    found = lr.intervals_from_visits(dated, **COLUMNS, origin="start")
    assert_array_equal(found.left, [3, 4, 0, NAN, 5])
    assert_array_equal(found.right, [9, 8, 2, NAN, INF])
    assert_array_equal(
        lr.intervals_from_visits(dated, **COLUMNS, origin=first).right, [9, 9, 4, NAN, INF]
    )
    as_dates = lr.intervals_from_visits(dated, **COLUMNS)
    assert_array_equal((as_dates.left - as_dates.start).dt.days, [3, 4, NAN, NAN, 5])
    assert_array_equal((as_dates.right - as_dates.start).dt.days, [9, 8, 2, NAN, NAN])


def test_positive_at_the_origin_is_not_an_exact_time():
    with pytest.warns(lr.DataWarning, match="before the origin for subject 1"):
        found = lr.intervals_from_visits(
            {"who": [1], "day": [0], "ill": [True]}, **COLUMNS, origin=0
        )
    assert (found.left[0], found.right[0]) == (-INF, 0)


records = st.lists(
    st.tuples(st.integers(0, 2), st.integers(1, 6), st.sampled_from([0, 1, NAN])),
    min_size=1,
    max_size=12,
)


@given(records, st.sampled_from([None, "positive", "negative"]))
def test_against_a_plain_loop(rows, believe):
    frame = pd.DataFrame(rows, columns=list(COLUMNS.values()))
    expected, conflicts = [], []
    for who, own in frame.groupby("who"):
        negatives, positives = list(own.day[own.ill == 0]), list(own.day[own.ill == 1])
        if max(negatives, default=-INF) >= min(positives, default=INF):
            conflicts.append(who)
        if believe == "positive":
            negatives = [day for day in negatives if day < min(positives, default=INF)]
        if believe == "negative":
            positives = [day for day in positives if day > max(negatives, default=-INF)]
        ends = max(negatives, default=-INF), min(positives, default=INF)
        expected.append(ends if negatives or positives else (NAN, NAN))
    if conflicts and believe is None:
        with pytest.raises(ValueError, match=f"subjects? [0-9, ]*{conflicts[-1]}; .*believe="):
            lr.intervals_from_visits(frame, **COLUMNS)
    else:
        found = lr.intervals_from_visits(frame, **COLUMNS, believe=believe)
        assert_array_equal(found[["left", "right"]], expected)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda d: d.assign(ill=d.ill.mask(d.day == 12, 0)),
            {},
            "negative result follows a positive one for subject 'b'",
        ),
        (lambda d: d.assign(day=d.day.replace(4, 8)), {}, "share one time for subject 'b'"),
        (
            lambda d: d.assign(day=d.day.replace(8, NAN)),
            {},
            "'day' is missing beside a result for subject 'b'",
        ),
        (lambda d: d.assign(who=d.who.replace("c", None)), {}, "'who' is missing"),
        (lambda d: d.assign(ill=d.ill.map({0: "neg", 1: "pos"})), {}, "coded 0/1"),
        (lambda d: d.assign(left=1), {}, "column 'left'"),
        (lambda d: d.rename(columns={"day": "Day "}), {}, "'Day '"),
        (lambda d: d, {"origin": "weight"}, "changes between visits for subjects 'a', 'b', 'e'"),
        (lambda d: d, {"origin": pd.Timestamp("2024-01-01")}, "holds dates"),
        (lambda d: d, {"believe": "first"}, "'positive', 'negative'"),
    ],
)
def test_refusals_name_the_cause(visits, change, options, message):
    with pytest.raises(ValueError, match=message):
        lr.intervals_from_visits(change(visits), **COLUMNS, **options)
