import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from datasets import long_table

import boxjax as bj

DRIFT = bj.ARIMA((0, 1, 0), constant=True)
A, B = np.array([1.0, 3, 2, 5, 4, 8, 6, 9]), np.array([5.0, 4, 6, 2, 3, 1, 2, 0])
TABLE = long_table({"b": A, "007": B})


def drifted(y):
    return y[-1] + (y[-1] - y[0]) / (len(y) - 1)


@pytest.mark.parametrize(
    ("data", "ids"),
    [
        (TABLE, ["b", "007"]),
        (TABLE.sort_values("ds", ascending=False, kind="stable"), ["b", "007"]),
        (TABLE.set_index(["unique_id", "ds"]), ["b", "007"]),
        (TABLE.astype({"unique_id": "category", "ds": str, "y": "Int64"}), ["b", "007"]),
        (TABLE.assign(ds=TABLE.ds.dt.to_period("M")), ["b", "007"]),
        (TABLE.drop(columns="ds"), ["b", "007"]),
        (pl.from_pandas(TABLE).cast({"unique_id": pl.Categorical, "ds": pl.Date}), ["b", "007"]),
        (pl.from_pandas(TABLE).lazy(), ["b", "007"]),
        (pa.table(TABLE), ["b", "007"]),
        ({("x", 1): list(A), 7: pd.Series(B)}, [("x", 1), 7]),
        (
            {name: part.set_index("ds").y for name, part in TABLE.groupby("unique_id", sort=False)},
            ["b", "007"],
        ),
        ([A, np.r_[np.nan, B]], [0, 1]),
        (np.array([A, B], np.float32), [0, 1]),
        (A, [0]),
        ([1, 3, None, 5, 4, 8, 6, 9], [0]),
        (np.ma.masked_equal(A, 2), [0]),
        (pd.Series(A, name="sales"), [0]),
        (TABLE[:8].set_index("ds").y, [0]),
        (TABLE[:8][["ds", "y"]], [0]),
    ],
)
def test_every_kind_of_input(data, ids):
    fit = bj.fit(data, DRIFT)
    assert list(fit.ids) == ids
    np.testing.assert_allclose(fit.forecast(1).mean[:, 0], [drifted(A), drifted(B)][: len(ids)])
    assert len(fit.forecast(2).to_frame()) == 2 * len(ids)
    assert fit[ids[0]].status == "ok"


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.table])
def test_tables_come_back_in_their_library_with_their_column_names(convert):
    data = convert(TABLE.set_axis(["shop", "month", "sold"], axis=1))
    fit = bj.fit(data, DRIFT, id_col="shop", time_col="month", value_col="sold")
    frame = fit.forecast(2, (95, 80)).to_frame()
    assert type(frame) is type(fit.coefficients()) is type(fit.to_frame()) is type(data)
    table = pa.table(frame)
    assert table.column_names == [
        "shop",
        "month",
        "mean",
        "lo-80",
        "hi-80",
        "lo-95",
        "hi-95",
        "status",
    ]
    assert table["month"].type == pa.table(data)["month"].type
    assert table["month"][1].as_py() == datetime.datetime(2000, 10, 1)


@pytest.mark.parametrize(
    ("freq", "zone", "period"),
    [
        *[("min", None, 60), ("15min", None, 96), ("h", None, 24), ("D", None, 7), ("B", None, 5)],
        *[("W-TUE", None, 52), ("4W", None, 13), ("MS", None, 12), ("ME", None, 12)],
        *[("BME", None, 12), ("BMS", None, 12), ("QE", None, 4), ("YS", None, 1)],
        *[("h", "Europe/Berlin", 24), ("D", "Europe/Berlin", 7), ("MS", "America/New_York", 12)],
    ],
)
@pytest.mark.parametrize("start", ["2024-03-01", "2024-03-30 06:00", "2024-10-26"])
def test_the_calendar_is_inferred_and_continued_across_gaps_and_daylight_saving(
    freq, zone, period, start
):
    stamps = pd.date_range(start, periods=70, freq=freq, tz=zone)
    table = (
        pd.DataFrame({"ds": stamps[:30], "y": np.arange(30.0)})
        .drop([3, 4, 17])
        .sample(frac=1, random_state=0)
    )
    fit = bj.fit(table, DRIFT)
    frame = fit.forecast(40).to_frame()
    assert list(frame.ds) == list(stamps[30:])
    np.testing.assert_allclose(frame["mean"], np.arange(30, 70))
    assert fit.period[0] == period


@pytest.mark.parametrize(
    ("stamps", "following"),
    [
        ([10, 15, 25, 30], 35),
        (np.round(1949 + np.arange(4) / 12, 6), 1949 + 4 / 12),
        (
            [datetime.date(2023, m, d) for m, d in [(11, 30), (12, 30)]]
            + [datetime.date(2024, 1, 30)],
            datetime.date(2024, 2, 29),
        ),
    ],
)
def test_other_timestamps(stamps, following):
    frame = (
        bj.fit(pd.DataFrame({"ds": stamps, "y": A[: len(stamps)]}), DRIFT).forecast(1).to_frame()
    )
    assert frame.ds[0] == (
        following if isinstance(following, datetime.date) else pytest.approx(following)
    )


def test_each_series_has_its_own_calendar_and_a_lone_point_takes_the_panels():
    table = pd.concat(
        [long_table({"a": A, "b": A, "lone": A[:1]}, freq="QS"), long_table({"day": A}, freq="D")]
    )
    stamps = bj.fit(table, DRIFT).forecast(1).to_frame().ds
    assert list(stamps.astype(str)) == ["2002-01-01", "2002-01-01", "2000-04-01", "2000-01-09"]


def test_absent_rows_as_zeros_and_a_stated_step():
    table = pd.DataFrame(
        {"ds": pd.to_datetime(["2024-01-01", "2024-01-03", "2024-01-07"]), "y": 6.0}
    )
    assert bj.fit(table, bj.ARIMA(), absent="zero")[0].coef["mean"] == pytest.approx(18 / 4)
    assert bj.fit(table, bj.ARIMA(), absent="zero", freq="D")[0].coef["mean"] == pytest.approx(
        18 / 7
    )


def test_bad_rows_fail_their_own_series_only():
    jitter = long_table({"jitter": A}, freq="h")
    jitter.ds += pd.to_timedelta([0, 2501, 3, 1700, 9002, 1, 3100, 20005], "s")
    table = pd.concat(
        [long_table(dict.fromkeys(["good", "twice", "undated", "text"], A)), jitter],
        ignore_index=True,
    )
    table = table.astype({"y": object})
    table.loc[9, "ds"], table.loc[17, "ds"], table.loc[25, "y"] = table.ds[8], pd.NaT, "many"
    fit = bj.fit(table, DRIFT)
    assert list(fit.status) == ["ok"] + ["failed"] * 4
    for reason, expected in zip(
        fit.reason[1:], ["2000-01-01", "timestamp", "'many'", "irregular"], strict=True
    ):
        assert expected in reason
    summed = bj.fit(table, DRIFT, duplicates="sum")["twice"]
    assert summed.coef["drift"] == pytest.approx((9 - 4) / 7)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TABLE.rename(columns={"y": "sold"}), {}, "value_col"),
        (TABLE.rename(columns={"unique_id": "shop"}), {}, "'shop'.*id_col"),
        (TABLE.rename(columns={"ds": "month"}), {}, "'month'.*time_col"),
        (TABLE.assign(ds="1/2/2024"), {}, "2024-01-31.*dayfirst=True"),
        (TABLE.assign(y="a"), {}, "holds text"),
        (TABLE, {"exog": ["price"]}, "no column 'price'"),
        (TABLE.assign(mean=1), {"exog": ["mean"]}, "name of a coefficient"),
        (TABLE, {"freq": "fortnight"}, "'15min'"),
        (TABLE[:0], {}, "no series"),
        (np.zeros((2, 2, 2)), {}, "2-D"),
        ("sales.csv", {}, "a long table"),
        (A, {"exog": ["price"]}, "only if data is a table"),
        (A, {"exog": np.zeros((5, 1))}, "5 rows for 8"),
    ],
)
def test_unusable_input_raises_and_names_the_remedy(data, options, message):
    with pytest.raises(ValueError, match=message):
        bj.fit(data, DRIFT, **options)


def test_a_series_beyond_the_length_limit_fails_alone():
    fit = bj.fit([A, np.zeros(2_000_001)], DRIFT)
    assert list(fit.status) == ["ok", "failed"]
    assert "2,000,000" in fit.reason[1]


def test_the_progress_bar_goes_to_standard_error(capsys):
    bj.fit(TABLE, DRIFT)
    assert capsys.readouterr() == ("", "")
    bj.fit(TABLE, DRIFT, progress=True)
    out, err = capsys.readouterr()
    assert out == ""
    assert "2/2" in err
