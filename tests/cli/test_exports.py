"""Ids and times in several columns, folders of parts, and tables as agencies publish them."""

import re
from datetime import date, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from boxjax._base.errors import UsageError
from boxjax._files import writing
from boxjax._files.options import FileOptions
from boxjax._files.reading import NO_ID, Source

DAYS = [date(2024, 1, 1) + timedelta(day) for day in range(210)]


@pytest.fixture
def notes():
    return []


@pytest.fixture
def source(tmp_path, notes):
    """Opens lines of CSV, or without any the folder that the test has filled."""

    def opened(*lines, preferred=None, **options):
        path = tmp_path / "data.csv" if lines else tmp_path
        if lines:
            path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return Source([str(path)], FileOptions(**options), notes.append, preferred=preferred)

    return opened


def rows_of(source):
    return [tuple(row.values()) for row in source.read().to_pylist()]


def ids_of(source):
    ids = source.read()["unique_id"].to_pylist()
    return {tuple(key.values()) if isinstance(key, dict) else key for key in ids}


@pytest.mark.parametrize("names", [("Store", "item"), "store, item"])
def test_several_id_columns_make_a_struct(source, names):
    opened = source("Store,item,ds,y", " 007 ,a,1,2", "007,,1,3", id_col=names)
    assert opened.columns["id_col"] == ("Store", "item")
    assert rows_of(opened) == [
        ({"Store": "007", "item": "a"}, 1, 2),
        ({"Store": "007", "item": NO_ID}, 1, 3),
    ]


@pytest.mark.parametrize("names", ["last,first", ("last", "first")])
def test_a_heading_may_hold_a_comma(source, names):
    assert ids_of(source('"last,first",shop,ds,y', "a,b,1,2", id_col=names)) == {"a"}


def test_several_columns_may_be_preferred(source):
    preferred = {"id_col": ("a", "b"), "time_col": ("year", "month"), "value_col": "n"}
    assert source("a,b,year,month,n", "x,1,2024,3,5", preferred=preferred).columns == preferred


PANELS = {
    "by its name": ("warehouse", [(day, "ew"[day.day % 2], 5) for day in DAYS[:20]]),
    "by its levels": ("via", [(day, "ew"[day.day % 2], 100 ** (day.day % 2)) for day in DAYS[:20]]),
    "by repeated days": ("via", [(day, side, 5) for day in DAYS[:9] for side in "ew"]),
    "after the first rows": ("via", [(day, side, 5) for side in "ew" for day in DAYS]),
}


@pytest.mark.parametrize("kind", PANELS)
def test_a_column_that_tells_series_apart_is_asked_about(source, kind):
    heading, rows = PANELS[kind]
    lines = [f"date,sku,{heading},qty", *(f"{day},A,{side},{qty}" for day, side, qty in rows)]
    with pytest.raises(UsageError, match=f"--id-col sku,{heading} "):
        source(*lines).read()
    assert ids_of(source(*lines, id_col=("sku", heading))) == {("A", "e"), ("A", "w")}
    assert ids_of(source(*lines, id_col="sku")) == {"A"}


def test_the_advised_id_leaves_out_what_describes_it(source):
    items = ("milk,dairy", "bread,bakery")
    lines = [f"{day},{store},{item},1" for day in DAYS[:3] for store in "ab" for item in items]
    with pytest.raises(UsageError, match="--id-col store,item "):
        source("date,store,item,category,units", *lines)


def test_descriptions_and_states_are_no_keys(source, notes):
    items = ("milk,dairy", "cream,dairy", "bread,bakery")
    lines = [f"{day},{item},{['no', 'yes'][day.day % 2]},1" for day in DAYS[:6] for item in items]
    assert ids_of(source("date,what,group,promo,units", *lines)) == {"milk", "cream", "bread"}
    assert not notes


@pytest.mark.parametrize("shop", ["7", "north"])
def test_a_constant_shop_is_the_id(source, shop):
    assert ids_of(source("date,shop,sales", *(f"{day},{shop},1" for day in DAYS[:4]))) == {shop}


@pytest.mark.parametrize(
    ("lines", "first"),
    [
        (["store,year,month,sales", "a,2023,12,1", "a,2024,1,2"], date(2023, 12, 1)),
        (["Month,Year,sales", "December,2023,1", "January,2024,2"], date(2023, 12, 1)),
        (["year,week,sales", "2020,53,1", "2021,1,2"], date(2020, 12, 28)),
        (["year,quarter,sales", "2023,Q4,1", "2024,Q1,2"], date(2023, 10, 1)),
        (["year,quarter,month,day,sales", "2023,4,12,30,1", "2023,4,12,31,2"], date(2023, 12, 30)),
        (["date,hour,load", "2024-03-01,5,1", "2024-03-01,6,2"], datetime(2024, 3, 1, 5)),
        (["Date,Time,load", "13/3/24,5:30,1", "13/3/24,6:00,2"], datetime(2024, 3, 13, 5, 30)),
        (["date,year,month,sales", "2024-03-05,2024,3,1"], date(2024, 3, 5)),
    ],
)
def test_a_time_in_several_columns_is_recognised(source, lines, first):
    opened = source(*lines)
    assert rows_of(opened)[0][1:] == (first, 1)
    assert len(ids_of(opened)) == 1


def test_the_date_format_applies_to_a_date_beside_an_hour(source):
    lines = "date,hour,load", "01/02/2024,0,1", "01/02/2024,1,2"
    with pytest.raises(UsageError, match="--date-format day-first"):
        source(*lines).read()
    assert rows_of(source(*lines, date_format="%m/%d/%Y"))[1][1] == datetime(2024, 1, 2, 1)


@pytest.mark.parametrize("part", ["year", "month"])
def test_a_part_of_the_time_is_completed_with_a_note(source, notes, part):
    opened = source("year,month,sales", "2023,1,1", "2024,1,2", time_col=part)
    assert rows_of(opened) == [("sales", date(2023, 1, 1), 1), ("sales", date(2024, 1, 1), 2)]
    assert "'year', 'month' together" in notes[0]


def test_a_year_never_becomes_a_series(source):
    lines = [f"{year},{period},5" for year in (2023, 2024) for period in range(1, 13)]
    with pytest.raises(UsageError, match="--time-col year,period"):
        source("year,period,sales", *lines, time_col="period")
    opened = source("year,period,sales", *lines, time_col=("year", "period"))
    assert rows_of(opened)[-1] == ("sales", date(2024, 12, 1), 5)


@pytest.mark.parametrize(
    ("header", "pattern", "message"),
    [
        ("fiscal year,month,sales", "202{},{},5", "could be the id or a part of the time"),
        ("year,p,sales", "202{},{},5", "--time-col year,p "),
        ("year,week,month,sales", "2020,{},{},5", "starts again in each month"),
    ],
)
def test_doubtful_parts_of_a_time_are_asked_about(source, header, pattern, message):
    lines = [pattern.format(outer, inner) for outer in (1, 2, 3) for inner in range(1, 13)]
    with pytest.raises(UsageError, match=message):
        source(header, *lines)


@pytest.mark.parametrize("cells", [["yes", "no"], ["none", "10%", "2 for 1"], ["none", "none"]])
def test_text_regressors_stay_as_they_are(source, cells):
    lines = [f"{row},1, {cell} " for row, cell in enumerate(cells)]
    assert source("ds,y,promo", *lines, exog=("promo",)).read()["promo"].to_pylist() == cells


def write_part(folder, name, columns):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), folder / name)


def test_the_keys_of_folders_are_columns(source, tmp_path):
    for store in "a%20b", "c":
        for year in 2023, 2024:
            name = f"store={store}/item=7/year={year}/part-0.parquet"
            write_part(tmp_path, name, {"month": [1, 2], "sales": [1, 2]})
    write_part(tmp_path, "store=a/item=7/year=2023/part-0.parquet", {"month": [], "sales": []})
    (tmp_path / "store=a/part-1.parquet").touch()
    rows = rows_of(source())
    assert len(rows) == 8
    assert rows[3] == ({"store": "a b", "item": "7"}, date(2024, 2, 1), 2)


def test_a_folder_for_each_day_is_no_series(source, tmp_path):
    for day in DAYS[:3]:
        write_part(tmp_path, f"date={day}/0.parquet", {"sku": ["a", "b"], "qty": [1, day.day]})
    assert rows_of(source())[-2:] == [("a", DAYS[2], 1), ("b", DAYS[2], 3)]


@pytest.mark.parametrize(
    ("names", "second_start", "expected", "note"),
    [
        (("part-0", "part-1"), 3, {"y"}, "--files series"),
        (("sales Jan", "sales Feb"), 3, {"y"}, "--files series"),
        (("north", "south"), 3, {"north", "south"}, "--files parts"),
        (("shop1", "shop2"), 1, {"shop1", "shop2"}, ""),
    ],
)
def test_files_without_an_id(source, tmp_path, notes, names, second_start, expected, note):
    for name, start in zip(names, (0, second_start), strict=True):
        write_part(tmp_path, f"{name}.parquet", {"ds": DAYS[start : start + 3], "y": [1, 2, 3]})
    assert ids_of(source()) == expected
    assert note in "".join(notes)
    assert ids_of(source(files="series")) == set(names)
    assert ids_of(source(files="parts")) == {"y"}


def test_parts_with_the_same_times_are_asked_about(source, tmp_path):
    for name in "part-0", "part-1":
        write_part(tmp_path, f"{name}.parquet", {"ds": DAYS[:3], "y": [1, 2, 3]})
    with pytest.raises(UsageError, match="--files parts or --files series"):
        source().read()


@pytest.mark.parametrize("years", ["2020,2021,2022", "2020 [YR2020],2021 [YR2021],2022 [YR2022]"])
def test_years_across_the_columns(source, years):
    lines = "Chad,TCD,1,2,3", "Mali,MLI,4,5,6", "Total,,5,7,9"
    rows = rows_of(source("Source,a census", "", f"Land,Code,{years}", *lines))
    found = [(name, str(year)[:4], value) for name, year, value in rows]
    assert len(found) == 6
    assert found[-2:] == [("Chad", "2022", 3), ("Mali", "2022", 6)]


def test_years_may_come_before_the_id(source):
    assert ids_of(source("2022,2021,2020,Land", "1,2,3,Chad", "4,5,6,Mali")) == {"Chad", "Mali"}


def test_rows_across_years_take_as_many_keys_as_they_need(source):
    lines = [f"{land},{land[0]},{what},1,2,3" for land in ("Chad", "Mali") for what in "xy"]
    opened = source("Land,Code,Measure,2020,2021,2022", *lines)
    assert opened.columns == {"id_col": ("Land", "Measure")}


def test_a_row_for_each_year_and_a_column_for_each_month(source):
    rows = rows_of(source("Year,Jan,Feb,Mar,Total", "2023,1,2,3,6", "2024,4,,,4"))
    assert sorted(row[1:] for row in rows) == [
        *((date(2023, month, 1), month) for month in (1, 2, 3)),
        (date(2024, 1, 1), 4),
    ]


@pytest.mark.parametrize("total", [",6", "Total 2024,6", "Grand Total,6"])
def test_a_row_of_totals_is_passed_over(source, total):
    rows = rows_of(source("Day,Views", *(f"{day},2" for day in DAYS[:3]), total))
    assert rows == [("Views", day, 2) for day in DAYS[:3]]


def test_metadata_above_a_header_of_the_same_width(source):
    lines = [f"{day},2" for day in DAYS[:3]]
    opened = source("Title,Rainfall", "Unit,mm", "Released,2024-05-01", "Date,Rain", *lines)
    assert rows_of(opened) == [("Rain", day, 2) for day in DAYS[:3]]


def test_metadata_below_the_header_tells_equal_headings_apart(source):
    metadata = "Unit,t,t", "Type,Original,Trend", "Start,2024-01-01,2024-01-01", "No. Obs,3,3"
    rows = rows_of(source(",Ore,Ore", *metadata, *(f"{day},1,2" for day in DAYS[:3])))
    assert rows[2:4] == [("Ore Original", DAYS[2], 1), ("Ore Trend", DAYS[0], 2)]


def test_of_years_quarters_and_months_the_months_are_kept(source, notes):
    longer = "2021,9", "2022,9", "2023,9", "2023 Q4,9"
    opened = source("Title,Rate", "Unit,%", "Notes,", *longer, "2023 NOV,1", "2023 DEC,2")
    assert rows_of(opened) == [("Rate", date(2023, 11, 1), 1), ("Rate", date(2023, 12, 1), 2)]
    assert "left out its years and quarters" in notes[0]


def test_a_header_in_comments_above_an_unnamed_year_and_month(source):
    lines = [f"{2020 + row // 12};{row % 12 + 1};{row}.5;-1" for row in range(30)]
    lines = ["# A station;;;", "#;;;", "#;;monthly;days", "#;;mean;counted", *lines]
    with pytest.raises(UsageError, match=re.escape("'days counted'. Name one with --value-col")):
        source(*lines)
    opened = source(*lines, value_col="monthly mean")
    assert rows_of(opened)[-1] == ("monthly mean", date(2022, 6, 1), 29.5)


def test_headings_are_escaped_and_quoted(tmp_path):
    writing.write([pa.table({"=1+1": [1], 'a,"b"': [2]})], str(tmp_path / "out.csv"))
    assert (tmp_path / "out.csv").read_text() == '\'=1+1,"a,""b"""\n1,2\n'
