"""Each spelling of dates and numbers is read alike by the library and by the command line."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from boxjax._base.errors import UsageError
from boxjax._data.date_formats import looks_dated
from boxjax._data.inputs import to_panel
from boxjax._data.number_cells import holds_labels
from boxjax._data.number_text import is_missing, looks_numeric
from boxjax._data.timestamps import read_timestamps
from boxjax._files.options import FileOptions
from boxjax._files.reading import Source

DAYS = pd.date_range("2023-12-20", periods=30)
WEEKS = pd.date_range("2020-09-07", periods=30, freq="W-MON")  # 2020 has a week 53
MONTHS = pd.date_range("2022-07-01", periods=20, freq="MS")
QUARTERS = pd.date_range("2021-04-01", periods=9, freq="QS")
YEARS = pd.date_range("2009-01-01", periods=5, freq="YS")


def clean_rows(folder, columns, **options):
    """What the command line makes of these columns, and what it tells the user."""
    table = pd.DataFrame(columns)
    is_typed = any(dtype.kind in "if" for dtype in table.dtypes)
    path = folder / ("data.parquet" if is_typed else "data.csv")
    table.to_parquet(path) if is_typed else table.to_csv(path, index=False, sep="\t")
    told = []
    return Source([str(path)], FileOptions(**options), told.append).read(), " ".join(told)


def file_stamps(folder, cells, name="ds", **options):
    rows, told = clean_rows(folder, {name: cells, "y": "1"}, time_col=name, **options)
    return read_timestamps(rows["ds"].combine_chunks(), name, is_settled=True), told


def library_stamps(_, cells, name="ds"):
    stamps = read_timestamps(pa.array(cells), name)
    return stamps, stamps.note


@pytest.fixture(params=[library_stamps, file_stamps])
def stamps_of(request, tmp_path):
    return lambda *arguments: request.param(tmp_path, *arguments)


def library_panel(_, columns):
    return to_panel(pd.DataFrame(columns))


def file_panel(folder, columns):
    return to_panel(clean_rows(folder, columns)[0])


@pytest.fixture(params=[library_panel, file_panel])
def panel_of(request, tmp_path):
    def read(**series):
        rows = [(key, str(t), x) for key, cells in series.items() for t, x in enumerate(cells)]
        return request.param(tmp_path, pd.DataFrame(rows, columns=["unique_id", "ds", "y"]))

    return read


def microseconds(dates):
    return pd.DatetimeIndex(dates).as_unit("us").asi8


def spelled(dates, pattern):
    return [pattern.format(x, q=x.quarter, m=x.month, last=x.year - 1) for x in dates]


@pytest.mark.parametrize(
    ("dates", "pattern", "kind"),
    [
        *[(DAYS, x, str) for x in ("{:%Y-%m-%d}", "{:%d.%m.%Y}", "{:%m/%d/%y}", "{:%Y%m%d}.0")],
        *[(DAYS, "{:%Y%m%d}", kind) for kind in (str, int, float)],
        *[(MONTHS, "{:%Y%m}", kind) for kind in (str, int, float)],
        *[(MONTHS, "{:%Y.%m}", kind) for kind in (str, float, np.float32)],
        *[(MONTHS, x, str) for x in ("{:%Y-%m}", "{:%YM%m}", "{:%Y %^b}", "{:%Y}.{m}")],
        (MONTHS, "{:%d/%m/%Y}", str),
        (MONTHS[::3], "{:%Y%m}", int),
        *[(WEEKS, "{:%G%V}", kind) for kind in (str, int)],
        *[(WEEKS, "{:%G.%V}", kind) for kind in (str, float)],
        *[(WEEKS, x, str) for x in ("{:%G-%V}", "{:%G/%V}", "{:%G-W%V}", "{:%GW%V}")],
        (WEEKS, "{:Week %-V, %G}", str),
        *[(QUARTERS, x, str) for x in ("{:%Y}Q{q}", "{q}Q{:%y}", "FY{:%y} Q{q}", "Q{q} FY{:%Y}")],
        (QUARTERS, "FY{last}/{:%y} Q{q}", str),
        (QUARTERS, "{:%Y}.{q}", float),
        *[(YEARS, x, str) for x in ("FY{:%y}", "FY{last}/{:%y}", "{last}-{:%y}")],
    ],
    ids=lambda x: x if isinstance(x, str) else getattr(x, "__name__", ""),
)
def test_spellings_of_dates(stamps_of, dates, pattern, kind):
    stamps, _ = stamps_of([kind(cell) for cell in spelled(dates, pattern)])
    assert stamps.time_type == "date"
    assert_array_equal(stamps.wall, microseconds(dates))


@pytest.mark.parametrize(
    "numbers",
    [
        range(300),
        range(0, 400_000, 1000),
        range(200_000, 200_030),
        range(202_401, 202_490),
        range(20_240_101, 20_240_140),
        range(1990, 2021),
        1949 + np.arange(30) / 4,
        np.round(1949 + np.arange(30) / 12, 2),
        np.round(1949 + np.arange(30) / 12, 3),
        np.round(1949 + np.arange(30) / 10, 1),
        [1949.08],
        [1949.08, 1949.17, 1949.25],
    ],
)
@pytest.mark.parametrize("as_text", [False, True])
def test_counters_years_and_decimal_years_stay_numbers(stamps_of, numbers, as_text):
    stamps, note = stamps_of([str(x) if as_text else x for x in numbers])
    assert (stamps.time_type, note) == ("number", "")
    assert_array_equal(stamps.wall, numbers)


def test_day_numbers_are_guessed_in_text_alone_and_not_silently(stamps_of):
    stamps, note = stamps_of(["45292", "45293"])
    assert_array_equal(stamps.wall, microseconds(["2024-01-01", "2024-01-02"]))
    assert "a spreadsheet's day numbers" in note
    assert list(stamps_of([45292, 45293])[0].wall) == [45292, 45293]


@pytest.mark.parametrize("cells", [[202403, 202404], ["202403", "202404"], ["2024-03", "2024-04"]])
@pytest.mark.parametrize(("name", "first"), [("YearMonth", "2024-03-01"), ("week", "2024-01-15")])
def test_the_heading_settles_what_the_cells_leave_open(stamps_of, cells, name, first):
    assert stamps_of(cells, name)[0].wall[0] == microseconds([first])[0]


@pytest.mark.parametrize("kind", [str, int])
@pytest.mark.parametrize(("flag", "first"), [("%Y%m", "2024-03-01"), ("%G%V", "2024-01-15")])
def test_months_or_weeks_are_asked_about_and_the_advice_works(tmp_path, kind, flag, first):
    cells = [kind(202403), kind(202404)]
    with pytest.raises(UsageError, match=f"--date-format {flag}"):
        file_stamps(tmp_path, cells)
    assert file_stamps(tmp_path, cells, date_format=flag)[0].wall[0] == microseconds([first])[0]
    assert list(file_stamps(tmp_path, cells, date_format="number")[0].wall) == [202403, 202404]


@pytest.mark.parametrize(
    ("times", "values", "remedy"),
    [
        ([202403, 202404], [1, 2], "format='%G%V%u'"),
        (["01/02/2024", "01/03/2024"], [1, 2], "dayfirst=True"),
        (["soon", "later"], [1, 2], "pd.to_datetime"),
        ([1, 2], ["1,234", "987"], "str.replace"),
    ],
)
def test_the_library_asks_without_flags(times, values, remedy):
    with pytest.raises(UsageError, match=remedy) as caught:
        to_panel(pd.DataFrame({"ds": times, "y": values}))
    assert "--" not in str(caught.value)


@pytest.mark.parametrize("pattern", ["{:%Y%m}", "{:%Y-%m}", "{:%Y.%m}"])
def test_one_month_13_does_not_make_weeks(stamps_of, pattern):
    cells = spelled(MONTHS, pattern)
    stamps, _ = stamps_of([*cells, cells[0][:-2] + "13"])
    assert list(stamps.is_valid) == [True] * len(MONTHS) + [False]
    assert_array_equal(stamps.wall[:-1], microseconds(MONTHS))


def test_thirteen_periods_in_a_year_are_refused(stamps_of):
    with pytest.raises(UsageError, match="Number the periods"):
        stamps_of([100 * year + part for year in (2022, 2023) for part in range(1, 14)])


def test_a_note_says_which_dates_stand_for_fiscal_quarters(stamps_of):
    assert "2024-01-01 stands for 'FY24 Q1'" in stamps_of(["FY24 Q1", "FY24 Q2"])[1]
    assert stamps_of(["2024Q1", "2024Q2"])[1] == ""


def test_only_unmistakable_cells_look_dated():
    assert all(map(looks_dated, ["FY24 Q1", "FY2023/24", "2024-36", "2024W05", "2025 JUL"]))
    assert not any(map(looks_dated, ["202405", "2024.01", "1990", "Q1", "FY2023/27", "2024-77"]))


def in_berlin(start, count, step):
    return pd.date_range(start, periods=count, freq=step, tz="Europe/Berlin")


@pytest.mark.parametrize("start", ["2024-01-10", "2024-03-29", "2024-10-25", "2024-03-29 09:00"])
@pytest.mark.parametrize("pattern", ["%Y-%m-%dT%H:%M%z", "%d %b %Y %H:%M %z"])
def test_days_with_offsets_keep_their_local_dates(stamps_of, start, pattern):
    days = in_berlin(start, 5, "D")
    stamps, _ = stamps_of(list(days.strftime(pattern)))
    assert_array_equal(stamps.wall, microseconds(days.tz_localize(None)))


def test_one_stray_hour_leaves_the_other_days_on_their_dates(stamps_of):
    days = in_berlin("2024-03-29", 5, "D")
    stamps, _ = stamps_of([*map(str, days), "2024-04-03 01:00:00+02:00"])
    assert_array_equal(stamps.wall[:-1], microseconds(days.tz_localize(None)))


@pytest.mark.parametrize("start", ["2024-01-10", "2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("count", [5, 24, 60])
def test_hours_with_offsets_stay_evenly_spaced(stamps_of, start, count):
    hours = in_berlin(start, count, "h")
    assert_array_equal(stamps_of([x.isoformat() for x in hours])[0].absolute, microseconds(hours))


@pytest.mark.parametrize(("zone", "wall"), [("", "2024-04-01"), ("+01:00", "2024-03-31 23:00")])
def test_offsets_are_read_in_the_zone_of_what_they_continue(zone, wall):
    stamps = read_timestamps(pa.array(["2024-04-01T00:00+02:00"]), "ds", zone=zone)
    assert (stamps.zone, stamps.wall[0]) == (zone, microseconds([wall])[0])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1,234.5", "$7", "(2)", "n/a", "8"], [1234.5, 7, -2, np.nan, 8]),
        (["1.234,5", "1.234", "0,5 e"], [1234.5, 1234, 0.5]),
        (
            ["100 e", ": @C", ":", ".. ", ": u", "12.5 p", "-3 b", "4*"],
            [100, *[np.nan] * 4, 12.5, -3, 4],
        ),
        (["TRUE", "false", "True"], [1, 0, 1]),
    ],
)
def test_spellings_of_numbers(panel_of, cells, numbers):
    panel = panel_of(a=cells)
    assert list(panel.problems) == [""]
    assert_array_equal(panel.values.values, numbers)


@pytest.mark.parametrize("cell", ["5 k", "3 m", "2 bn", "2 B", "4 cr", "1,5", "1,5 e", "true"])
def test_units_and_slips_fail_their_series_alone(panel_of, cell):
    panel = panel_of(good=["1.5", "2.5"], bad=["3.5", cell])
    assert panel.problems[0] == ""
    assert cell in panel.problems[1]


def test_a_comma_in_a_partition_cannot_change_the_decimal_mark(tmp_path):
    rows, _ = clean_rows(tmp_path, {"ds": list("1234"), "y": ["1.5", "2.5", "3", "1,5"]})
    assert "1,5" in to_panel(rows[2:]).problems[0]


def test_b_is_no_flag_beside_millions(panel_of):
    assert all(panel_of(a=["1", "900 m"], b=["1", "2 b"]).problems)


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#VALUE!", "#REF!", "#NUM!", "#NAME?"])
def test_spreadsheet_errors_are_gaps_with_a_reason(panel_of, error):
    panel = panel_of(a=["1", "2", "3"], b=["4", error, "6"])
    assert_array_equal(panel.values.values, [1, 2, 3, 4, np.nan, 6])
    assert list(panel.problems) == ["", ""]
    assert panel.notes[0] == ""
    assert repr(error) in panel.notes[1]


def test_flagged_cells_are_numbers_or_missing_when_roles_are_sought():
    assert all(map(looks_numeric, ["100 e", "12.5 p"]))
    assert all(map(is_missing, [": @C", ": u", "#REF!"]))
    assert not any(map(looks_numeric, ["5 k", "2 bn", "12 A"]))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["yes", "no", "no", ""], True),
        (["none", "none", "none", "bogo"], True),
        (["north", "south", "10%"], True),
        (["0"] * 9 + ["a", "b"] * 2, True),
        (["1.5", "2", "ask", "n/a"], False),
        (["5 k", "3 m", "7"], False),
        (["#N/A", "#N/A", "1 e"], False),
        (["true", "false"], False),
        (["", "NA"], False),
    ],
)
def test_labels_are_told_from_numbers_and_keep_their_text(tmp_path, cells, expected):
    assert holds_labels(pa.array(cells)) == expected
    columns = {"ds": list(map(str, range(len(cells)))), "y": "1", "x": cells}
    cleaned = clean_rows(tmp_path, columns, exog=("x",))[0]["x"].combine_chunks()
    assert holds_labels(cleaned) == expected
    assert not expected or cleaned.to_pylist() == cells
