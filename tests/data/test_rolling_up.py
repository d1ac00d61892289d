"""Receipts into periods, and zeros to the end. The oracle is pandas' own resampling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from processes import boxjax

import boxjax as bj
from boxjax._api import prepare
from boxjax._data.result_tables import time_column

MEAN = bj.ARIMA()
WALK = bj.ARIMA((0, 1, 0))


def as_read(data, exog=None, row=0, **options):
    """One series as it will be fitted, and its notes."""
    panel = prepare.read(data, exog, options)
    assert panel.problems[row] == ""
    steps = np.arange(panel.lengths[row])
    dates = time_column(panel.calendar, np.full(len(steps), row), steps, panel.style)
    return pd.Series(panel.values[row], pd.DatetimeIndex(dates.to_pandas())), panel.notes[row]


def regular(start, end, step="D", zone=None):
    dates = pd.date_range(start, end, freq=step, tz=zone)
    return pd.Series(np.random.default_rng(0).uniform(1, 9, len(dates)), dates)


def assert_same(ours, expected):
    assert list(ours.index) == list(expected.index)
    assert_allclose(ours, expected, equal_nan=False)


@pytest.mark.parametrize("how", ["sum", "mean", "last"])
@pytest.mark.parametrize(
    "freq", ["W", "W-MON", "W-SAT", "ME", "MS", "QE", "QS-FEB", "YE-JUN", "YS"]
)
def test_days_roll_up_as_in_pandas_without_the_partial_periods(freq, how):
    daily = regular("2019-03-06", "2024-08-14")
    ours, note = as_read(daily.sample(frac=1, random_state=0), freq=freq, duplicates=how)
    expected = daily.resample(freq).agg(how)
    assert_same(ours, expected[1:-1])
    assert all(f"dated {date:%F} was left out" in note for date in expected.index[[0, -1]])


@pytest.mark.parametrize("zone", [None, "Europe/Berlin", "Asia/Kolkata"])
@pytest.mark.parametrize("freq", ["h", "D", "1h30min"])
def test_readings_roll_up_across_daylight_saving(freq, zone):
    readings = regular("2024-03-28", "2024-04-03 08:10", "10min", zone)
    ours, _ = as_read(readings, freq=freq, duplicates="sum")
    assert_same(ours, readings.resample(freq).sum()[:-1])


@pytest.mark.parametrize(
    ("rows", "freq"),
    [
        (regular("2024-01-01", "2024-03-31"), "W"),
        (regular("2024-01-01", "2024-03-30", pd.offsets.CDay(weekmask="1111110")), "W"),
        (regular("2023-04-03", "2024-03-29", "B"), "MS"),
        (regular("2020-01-01", "2023-12-01", "MS"), "QS"),
        (regular("2024-01-05", "2024-06-28", "W-FRI"), "ME"),
    ],
    ids=["days", "closed on Sundays", "working days", "months", "weeks"],
)
def test_a_period_that_lacks_only_closed_days_is_whole(rows, freq):
    ours, note = as_read(rows, freq=freq, duplicates="sum")
    assert_same(ours, rows.resample(freq).sum())
    assert note == ""
    assert len(as_read(rows[:-1], freq=freq, duplicates="sum")[0]) == len(ours) - 1


def receipts(days, per_day=60):
    """From 9 to 20 o'clock, at any second."""
    rng = np.random.default_rng(1)
    seconds = 86400 * rng.integers(0, days, days * per_day) + rng.integers(
        9 * 3600, 20 * 3600, days * per_day
    )
    return pd.Series(1.0, pd.Timestamp("2024-01-01") + pd.to_timedelta(np.sort(seconds), "s"))


def test_receipts_make_whole_days_unless_the_export_was_taken_at_noon():
    rows = receipts(30)
    assert_same(as_read(rows, freq="D", duplicates="sum")[0], rows.resample("D").sum())
    ours, note = as_read(rows[:"2024-01-30 12:00"], freq="D", duplicates="sum")
    assert_same(ours, rows.resample("D").sum()[:-1])
    assert "2024-01-30 was left out" in note


def test_rows_that_are_on_the_grid_keep_their_dates():
    fridays = regular("2024-01-05", "2024-03-01", "W-FRI")
    twice = pd.concat([fridays, fridays])
    assert_same(as_read(twice, freq="W", duplicates="sum")[0], 2 * fridays)
    assert_same(as_read(twice, duplicates="mean")[0], fridays)


def test_a_series_that_stops_within_a_period_loses_it_unless_the_rest_is_zero():
    data = {
        "short": regular("2024-01-01", "2024-02-13"),
        "long": regular("2024-01-01", "2024-02-25"),
    }
    totals = data["short"].resample("W").sum()
    assert_same(as_read(data, freq="W", duplicates="sum")[0], totals[:-1])
    totals[pd.Timestamp("2024-02-25")] = 0
    assert_same(as_read(data, freq="W", duplicates="sum", absent="zero")[0], totals)


@pytest.mark.parametrize(
    ("freq", "step"), [("200ms", "200ms"), ("MS", "MS"), ("1.5h", "90min"), ("5us", "5us")]
)
def test_freq_means_what_it_does_in_pandas(freq, step):
    series = pd.Series([1.0, 2, 4], pd.date_range("2024-01-01", periods=3, freq=step))
    assert_same(as_read(series, freq=freq)[0], series)
    assert_same(as_read(series, freq=series.index.freq)[0], series)


def two_products():
    days = pd.date_range("2024-01-01", periods=70)
    live = pd.DataFrame({"unique_id": "live", "ds": days, "y": 5.0 + np.arange(70) % 3})
    return pd.concat([live, live[:20].assign(unique_id="stopped")], ignore_index=True)


def test_zeros_run_to_the_end_of_the_input_or_to_a_stated_one():
    table = two_products()
    forecast = bj.fit(table, WALK, absent="zero").forecast(1)
    assert list(forecast.to_frame().ds.astype(str)) == ["2024-03-11"] * 2
    assert list(forecast.mean[:, 0]) == [5, 0]
    assert "zero through 2024-03-10" in forecast.reason[1]

    fit = bj.fit(table, WALK, absent="zero", end="2024-03-15")
    assert list(fit.forecast(1).to_frame().ds.astype(str)) == ["2024-03-16"] * 2
    assert bj.fit(table, start=fit).nobs[0] == 69  # the end was that input's alone
    with pytest.raises(ValueError, match="end must be a date"):
        bj.fit(table, WALK, absent="zero", end="soon")


def test_a_stated_end_completes_the_last_period():
    rows = regular("2024-01-01", "2024-02-21")
    ours, note = as_read(rows, freq="W", duplicates="sum", absent="zero", end="2024-02-25")
    assert_same(ours, rows.resample("W").sum())
    assert note == ""


@pytest.mark.parametrize("options", [{}, {"freq": "W", "duplicates": "sum"}])
def test_updates_and_one_fit_see_the_same_series(options, tmp_path):
    table = two_products()
    bj.fit(table[table.ds < "2024-01-31"], WALK, absent="zero", **options).save(
        tmp_path / "m.parquet"
    )
    newer = bj.load(tmp_path / "m.parquet").update(table[table.ds >= "2024-01-29"])
    whole = bj.fit(table, WALK, absent="zero", **options)
    pd.testing.assert_frame_equal(
        *(x.forecast(2).to_frame()[["ds", "mean"]] for x in (newer, whole))
    )


def test_an_update_with_part_of_a_period_makes_no_total_of_it():
    table = two_products()
    fit = bj.fit(table[table.ds < "2024-01-31"], WALK, absent="zero", freq="W", duplicates="sum")
    midweek = fit.update(table[(table.ds >= "2024-01-29") & (table.ds < "2024-02-02")])
    assert len(midweek["live"].residuals) == 0
    assert "2024-02-04 was left out" in midweek["live"].reason
    late = fit.update(table[table.ds >= "2024-01-31"])
    assert list(np.isnan(late["live"].residuals)) == [True] + [False] * 5


def test_regressors_roll_up_as_means_in_the_past_and_the_future():
    price = regular("2024-01-01", "2024-04-28").rename("price")
    table = price.rename_axis("ds").reset_index().assign(y=lambda x: 100 - 3 * x.price)
    fit = bj.fit(table[:105], MEAN, exog="price", freq="W", duplicates="sum")
    assert fit[0].coef["price"] == pytest.approx(-21)
    assert_allclose(
        fit.forecast(2, exog=price).mean[0], table.y[105:].to_numpy().reshape(2, 7).sum(1)
    )


def test_a_regressor_never_turns_zeros_into_gaps():
    table = two_products()[:70:2].assign(price=lambda x: 2.0 + x.index % 4)
    fit = bj.fit(table, MEAN, exog="price", absent="zero", freq="D")
    assert fit.nobs[0] == 69
    assert "'price' kept its last value" in fit.reason[0]


def test_a_partitioned_job_knows_the_ends_and_the_labels_of_the_whole_input(tmp_path):
    rng = np.random.default_rng(0)
    table = two_products().rename(columns={"unique_id": "item", "y": "units"})
    table = pd.concat([table.assign(store=store) for store in "AB"], ignore_index=True)
    table["units"] += rng.integers(0, 5, len(table))
    table["promo"] = np.where(
        (table["item"] == "live") & (rng.random(len(table)) < 0.3), "yes", "no"
    )
    table[table.ds < "2024-03-07"].to_csv(tmp_path / "in.csv", index=False)
    options = {"freq": "W", "duplicates": "sum", "absent": "zero"}
    flags = [f"--{name}={value}" for name, value in options.items()]
    flags += ["--id-col", "store,item", "--value-col", "units", "--exog", "promo"]
    boxjax(
        "fit",
        "in.csv",
        "--order",
        "0,1,0",
        *flags,
        "--partitions",
        16,
        "-o",
        "m.parquet",
        cwd=tmp_path,
    )
    table[["item", "ds", "promo"]].assign(promo="no").drop_duplicates().pipe(
        lambda x: pd.concat(
            [x[x["item"] == "live"].assign(item=item) for item in ("live", "stopped")]
        )
    ).to_csv(tmp_path / "future.csv", index=False)
    boxjax(
        "forecast",
        "--models",
        "m.parquet",
        "--future",
        "future.csv",
        "--horizon",
        1,
        "-o",
        "out.csv",
        cwd=tmp_path,
    )

    whole = bj.fit(
        table[table.ds < "2024-03-07"],
        WALK,
        id_col=["store", "item"],
        value_col="units",
        exog="promo",
        **options,
    )
    expected = whole.forecast(1, exog=pd.read_csv(tmp_path / "future.csv")).to_frame()
    written = pd.read_csv(tmp_path / "out.csv", parse_dates=["ds"]).sort_values(["store", "item"])
    assert list(written.ds) == [pd.Timestamp("2024-03-10")] * 4
    assert_allclose(written["mean"], expected["mean"], equal_nan=False)
    assert list(written["mean"][written["item"] == "stopped"]) == [0, 0]
