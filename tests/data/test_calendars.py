"""Grids that would be mostly gaps, closed times, half months and local midnights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import boxjax as bj
from boxjax._api.fit import state_of
from boxjax._base.columnar import places_in_runs
from boxjax._base.errors import Objections
from boxjax._data.calendars import DAY, Unit
from boxjax._data.continuation import SeriesEnds, future_regressors, new_observations
from boxjax._data.inputs import to_panel
from boxjax._data.table_options import TableOptions
from boxjax._model.terms import Window
from boxjax._model.validation import check_calendar
from boxjax._wire.models import encode_models
from boxjax._wire.series import decode_calendar, encode_calendar

DAYS = pd.date_range("2023-01-02", periods=140)
HOURS = pd.date_range("2024-03-11", periods=24 * 35, freq="h")
LOCAL_HOURS = pd.date_range("2024-03-11", periods=24 * 35, freq="h", tz="Europe/Berlin")
QUARTER_HOURS = pd.date_range("2024-03-11", periods=96 * 10, freq="15min")


def dates(freq, count=40, start="2021-01-01", **more):
    return pd.date_range(start, periods=count, freq=freq, **more)


def table_of(*all_stamps):
    lengths = np.array([len(stamps) for stamps in all_stamps])
    return pd.DataFrame(
        {
            "unique_id": np.repeat(np.arange(len(lengths)), lengths),
            "ds": all_stamps[0].append(list(all_stamps[1:])),
            "y": places_in_runs(lengths).astype(float),
        }
    )


def read(*all_stamps, **options):
    return to_panel(table_of(*all_stamps), options=TableOptions(**options))


def following(panel, count, series=0):
    stamps = panel.future_calendar.timestamps(np.full(count, series), np.arange(count))
    return list(pd.DatetimeIndex(stamps.astype("M8[us]")))


def updated(panel, stamps):
    return new_observations(SeriesEnds.of(panel), table_of(stamps), None, panel.style.options)


def moved(stamps, row, by):
    return stamps.delete(row).append(stamps[[row]] + pd.Timedelta(by)).sort_values()


def assert_without_gaps(panel, count):
    assert panel.problems[0] == ""
    np.testing.assert_array_equal(panel.values[0], np.arange(count))


@pytest.mark.parametrize(("row", "absent"), [(0, "gap"), (12, "zero"), (35, "gap")])
@pytest.mark.parametrize(
    ("freq", "by"),
    [
        *[("ME", "-16D"), ("MS", "-1D"), ("MS", "14D"), ("QS", "-1D"), ("BME", "-12D")],
        *[("W-FRI", "-1D"), ("2W", "3D"), ("30s", "1s"), ("h", "20min"), ("D", "9h"), ("B", "1h")],
    ],
)
def test_a_stray_is_snapped_and_named(freq, by, row, absent):
    plain = dates(freq)
    panel = read(moved(plain[:36], row, by), absent=absent)
    assert_without_gaps(panel, 36)
    assert following(panel, 4) == list(plain[36:])
    assert str(plain[row] + pd.Timedelta(by)).removesuffix(" 00:00:00") in panel.notes[0]


@pytest.mark.parametrize("freq", ["MS", "W-MON", "D"])
def test_a_stray_whose_place_is_taken_fails_its_series(freq):
    panel = read(dates(freq).append(pd.DatetimeIndex(["2021-02-02 07:00"])), dates(freq))
    assert "2021-02-02" in panel.problems[0]
    assert panel.problems[1] == ""


@pytest.mark.parametrize("is_stated", [False, True])
@pytest.mark.parametrize(
    ("freq", "low", "high"), [("h", -200, 200), ("h", 0, 300), ("D", -600, 600), ("30s", -2, 3)]
)
def test_jitter_is_snapped_in_the_fit_and_in_updates(freq, low, high, is_stated):
    plain = dates(freq, 60)
    stamps = plain + pd.to_timedelta(np.random.default_rng(0).integers(low, high, 60), "s")
    panel = read(stamps[:50], freq=freq if is_stated else None)
    assert_without_gaps(panel, 50)
    assert following(panel, 10) == list(plain[50:])
    assert "moved" in panel.notes[0]
    assert_without_gaps(updated(panel, stamps[50:]), 10)


@pytest.mark.parametrize(("low", "high"), [(6, 22), (0, 24), (7, 10)])
def test_readings_once_a_day_keep_their_dates(low, high):
    minutes = np.random.default_rng(1).integers(60 * low, 60 * high, len(DAYS))
    stamps = DAYS + pd.to_timedelta(minutes, "min")
    panel = read(stamps[:120])
    assert_without_gaps(panel, 120)
    assert [stamp.normalize() for stamp in following(panel, 20)] == list(DAYS[120:])
    assert_without_gaps(updated(panel, stamps[120:]), 20)


@pytest.mark.parametrize("absent", ["gap", "zero"])
@pytest.mark.parametrize(
    "stamps",
    [
        pd.Timestamp("2019-02-02") + pd.to_timedelta(7 * np.cumsum([4, 4, 5] * 8), "D"),
        dates("16D", 23).append(dates("16D", 21, "2022-01-01")),
        dates("16D", 23).append(dates("16D", 2, "2022-01-01")),
        dates("8D", 46).append(dates("8D", 46, "2022-01-01")),
    ],
)
def test_unknown_calendars_fail_and_say_how_to_number_the_rows(stamps, absent):
    problem = read(stamps, absent=absent).problems[0]
    assert "uneven" in problem
    assert "time_col=None" in problem
    assert_without_gaps(read(stamps, time_col=None), len(stamps))


def test_sparse_series_keep_a_daily_grid_and_are_not_silent():
    rng = np.random.default_rng(2)
    year = dates("D", 365)
    sparse = [year[rng.random(365) < share] for share in np.linspace(0.03, 0.3, 100)]
    sparse += [year[[3, 17]], year[[3, 17, 31]], year[[4, 35]], year[[2, 8, 40, 44, 90]]]
    for options in {"absent": "zero"}, {"freq": "D"}:
        panel = read(*sparse, **options)
        assert (panel.calendar.step == DAY).all()
        assert set(panel.problems) == {""}
    assert all(note == "" or note.startswith("it has no rows lately") for note in panel.notes)
    panel = read(*sparse)
    assert all("freq" in said and "absent" in said for said in panel.notes + panel.problems)


@pytest.mark.parametrize("freq", ["h", "D", "B", "W-SUN", "MS", "QE"])
def test_ordinary_gaps_keep_their_grid_without_a_note(freq):
    rng = np.random.default_rng(3)
    plain = dates(freq, 121)
    kept = [rng.random(120) >= share for share in np.linspace(0, 0.5, 60)]
    kept.append((np.arange(120) < 15) | (np.arange(120) > 100))
    panel = read(*[plain[:120][mask | (np.arange(120) == 119)] for mask in kept])
    assert set(panel.problems) == {""}
    assert all(note == "" or note.startswith("it has no rows lately") for note in panel.notes)
    assert {following(panel, 1, series)[0] for series in range(len(kept))} == {plain[120]}


def test_a_mistyped_year_is_named():
    assert "2032-01-01" in read(dates("MS", 24).append(dates("MS", 1, "2032-01-01"))).notes[0]


def between(stamps, first, last):
    return (stamps.hour >= first) & (stamps.hour <= last)


@pytest.mark.parametrize(
    ("stamps", "period"),
    [
        (DAYS[DAYS.day_of_week < 6], 6),
        (DAYS[DAYS.day_of_week.isin([6, 0, 1, 2, 3])], 5),
        (DAYS[DAYS.day_of_week.isin([0, 2, 4])], 3),
        (DAYS[DAYS.day_of_week > 4], 2),
        (HOURS[between(HOURS, 9, 17)], 9),
        (HOURS[between(HOURS, 9, 17) & (HOURS.day_of_week < 5)], 9),
        (HOURS[HOURS.day_of_week < 5], 24),
        (HOURS[between(HOURS, 9, 12) | between(HOURS, 15, 18)], 8),
        (HOURS[~between(HOURS, 3, 17)], 9),
        (LOCAL_HOURS[between(LOCAL_HOURS, 8, 19) & (LOCAL_HOURS.day_of_week < 6)], 12),
        (QUARTER_HOURS[between(QUARTER_HOURS, 9, 16)], 32),
        (dates("SMS"), 24),
        (dates("SME"), 24),
    ],
)
def test_closed_times_leave_the_calendar(stamps, period):
    past, future = stamps[:-14], stamps[-14:]
    panel = read(past)
    assert_without_gaps(panel, len(past))
    assert panel.notes[0] == ""
    assert panel.calendar.periods()[0] == period
    assert following(panel, 14) == list(future.tz_localize(None))
    assert_without_gaps(updated(panel, future), 14)

    calendar = decode_calendar(encode_calendar(panel.calendar), 1)
    window = Window(np.arange(1), np.zeros(1, int), calendar, np.zeros((1, len(stamps), 0)))
    np.testing.assert_array_equal(window.dates()[0], stamps.tz_localize(None))


def test_any_open_days_and_hours_are_found_among_gaps_in_any_order():
    rng = np.random.default_rng(4)
    hours = dates("h", 24 * 7 * 13, "1969-11-03")
    weeks = []
    for _ in range(40):
        opening = rng.integers(0, 12)
        is_open_day = hours.day_of_week.isin(rng.permutation(7)[: rng.integers(2, 8)])
        weeks.append(hours[is_open_day & between(hours, opening, opening + rng.choice([0, 4, 9]))])
    is_kept = [np.r_[rng.random(len(stamps) - 5) > 0.03, True] for stamps in weeks]
    table = table_of(*[stamps[:-4][kept] for stamps, kept in zip(weeks, is_kept, strict=True)])
    panel = to_panel(table.sample(frac=1, random_state=0))
    for series, number in enumerate(panel.ids):
        assert following(panel, 4, series) == list(weeks[number][-4:])
        assert np.isfinite(panel.values[series]).sum() == is_kept[number].sum()


def test_closed_days_take_evidence_and_yield_to_the_options():
    six_days = DAYS[DAYS.day_of_week < 6]
    for panel in read(six_days[:12]), read(six_days, absent="zero"), read(six_days, freq="D"):
        assert panel.calendar.periods()[0] == 7
    assert "2023-01-15" in read(six_days.append(DAYS[[13]])).notes[0]


def test_an_update_on_a_closed_day_is_reported():
    panel = read(DAYS[:70][DAYS[:70].day_of_week < 6])
    assert "2023-03-12" in updated(panel, DAYS[69:72]).problems[0]
    assert "2023-03-19" in updated(panel, DAYS[70:80]).problems[0]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/New_York"])
@pytest.mark.parametrize(
    ("freq", "count", "period"), [("D", 200, 7), ("W-MON", 80, 52), ("MS", 30, 12), ("MS", 36, 12)]
)
def test_local_midnights_in_utc(zone, freq, count, period):
    stamps = dates(freq, 2 * count, tz=zone).tz_convert("UTC")
    for given in stamps, stamps.tz_localize(None):
        panel = read(given[:count])
        assert_without_gaps(panel, count)
        assert panel.calendar.periods()[0] == period
        assert following(panel, 1)[0] == stamps[count].tz_localize(None)
        assert_without_gaps(updated(panel, given[count:]), count)


def test_a_model_of_open_days_is_stored_and_updated(tmp_path):
    stamps = DAYS[DAYS.day_of_week < 6]
    table = table_of(stamps).assign(y=np.sin(np.arange(120)))
    fit = bj.fit(table[:100], bj.ARIMA((0, 1, 0)))
    assert encode_models(state_of(fit).models).format_version == 2
    fit.save(tmp_path / "models.parquet")
    frame = bj.load(tmp_path / "models.parquet").update(table[100:110]).forecast(10).to_frame()
    assert list(frame.ds) == list(stamps[110:])
    np.testing.assert_allclose(frame["mean"], np.sin(109))


@pytest.mark.parametrize("stamps", [DAYS[DAYS.day_of_week < 6], HOURS[between(HOURS, 9, 17)]])
def test_future_regressors_for_closed_times_are_passed_over(stamps):
    ends = replace(SeriesEnds.of(read(stamps[:90])), regressor_names=("y",))
    every_step = DAYS if stamps[0] in DAYS else HOURS
    future = future_regressors(ends, table_of(every_step), 20, Objections())
    np.testing.assert_array_equal(future.values[0, :, 0], every_step.get_indexer(stamps[90:110]))


def test_a_last_date_in_the_usual_week_does_not_move_the_day_of_the_month():
    plain = dates("ME")
    assert following(read(moved(plain[:36], 35, "-3D")), 4) == list(plain[36:])


def test_a_stray_in_a_series_too_short_to_snap_is_named():
    assert "2021-08-01" in read(moved(dates("QS", 5), 2, "31D")).notes[0]
    assert "2021-01-30" in read(moved(dates("B"), 20, "1D")).notes[0]


def test_a_stated_step_is_not_snapped_to_a_coarser_one():
    seconds = np.random.default_rng(6).integers(1, 80_000, len(DAYS))
    assert "2023-01-03" in read(DAYS + pd.to_timedelta(seconds, "s"), freq="h").problems[0]


def test_local_midnights_with_a_stated_step():
    for freq, count in ("MS", 30), ("D", 200):
        stamps = dates(freq, count, tz="Europe/London").tz_convert("UTC")
        assert_without_gaps(read(stamps, freq=freq), count)


@pytest.mark.parametrize("unit", [Unit.OPEN_TIME, Unit.HALF_MONTH])
@pytest.mark.parametrize("rule", [0, -1, 1, 2**62])
def test_impossible_rules_are_refused(unit, rule):
    calendar = replace(read(DAYS).calendar, unit=np.array([unit]), day=np.array([rule]))
    with pytest.raises(ValueError, match="calendar"):
        check_calendar(calendar)
