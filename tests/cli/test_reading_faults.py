"""What the reader does with faults: whom it blames, and what it hands on to later stages."""

import csv
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from boxjax._base.errors import UsageError
from boxjax._data.panel import UNREAD_TIMES
from boxjax._files import reading
from boxjax._files.options import FileOptions
from boxjax._files.reading import NO_ID, Source

SALES = "unique_id,ds,y\na,2021-01-01,1\na,2021-01-02,2\n"
# One step that runs while a file is opened, and one that runs while its rows are read.
STEPS = ["recognise", "to_long_rows"]


def csv_file(folder, text, name="sales.csv"):
    (folder / name).write_text(text, encoding="utf-8")
    return str(folder / name)


def parquet_file(folder, columns, name="sales.parquet", **options):
    pq.write_table(pa.table(columns), folder / name, **options)
    return str(folder / name)


def source_of(*paths, **options):
    return Source(paths, FileOptions(**options), lambda _: None)


def break_step(monkeypatch, step, error):
    def broken(*_):
        raise error

    monkeypatch.setattr(reading, step, broken)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("error", "message"),
    [
        (UsageError("it is odd"), "Cannot read 'sales.csv': it is odd."),
        (UnicodeDecodeError("utf-8", b"\xff", 0, 1, "bad byte"), "Set --encoding"),
        (OSError("the disk is gone"), "the disk is gone. Check that the file is whole"),
        (csv.Error("a stray quote"), "a stray quote. Check that the file is whole"),
        (pa.ArrowInvalid("a bad page"), "a bad page. Check that the file is whole"),
    ],
)
def test_errors_about_the_input_are_explained_and_keep_their_cause(
    tmp_path, monkeypatch, step, error, message
):
    break_step(monkeypatch, step, error)
    with pytest.raises(UsageError, match=message) as caught:
        source_of(csv_file(tmp_path, SALES)).read()
    assert caught.value.__cause__ is error


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("error", [ValueError("shapes differ"), KeyError(3), TypeError("no len")])
def test_internal_faults_pass_through_unchanged(tmp_path, monkeypatch, step, error):
    break_step(monkeypatch, step, error)
    with pytest.raises(type(error)) as caught:
        source_of(csv_file(tmp_path, SALES)).read()
    assert caught.value is error


def test_a_declared_separator_that_arrow_refuses_is_no_fault(tmp_path):
    path = csv_file(tmp_path, "sep=§\n" + SALES.replace(",", "§"))
    assert source_of(path).read()["y"].to_pylist() == [1, 2]


def test_a_parquet_date_beyond_python_is_blamed_on_the_file(tmp_path):
    path = parquet_file(tmp_path, {"ds": pa.array([0, 10**7], pa.date32()), "y": [1, 2]})
    with pytest.raises(UsageError, match="Correct that value"):
        source_of(path)


def with_times(cells):
    return "unique_id,ds,y\n" + "".join(f"a,{cell},{row}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("pattern", "impossible"),
    [
        ("%Y-%m-%d", "2021-02-30"),
        ("%d.%m.%Y", "30.02.2021"),
        ("%Y-%m-%d", "soon"),
        ("%Y%m%d", "20210230"),
        ("%Y%m%d", "20211301"),
        ("%Y%m%d", "20210245"),
        ("%Y%m%d", "99999999"),
    ],
)
def test_an_unreadable_timestamp_keeps_its_row_and_its_text(tmp_path, pattern, impossible):
    days = [date(2021, 2, day) for day in (26, 27, 28)]
    cells = [day.strftime(pattern) for day in days]
    path = csv_file(tmp_path, with_times([impossible, *cells]))
    messages = []
    table = Source([path], FileOptions(), messages.append).read()
    assert table.to_pydict() == {
        "unique_id": ["a"] * 4,
        "ds": [None, *days],
        "y": [0, 1, 2, 3],
        UNREAD_TIMES: [impossible, None, None, None],
    }
    assert table[UNREAD_TIMES].type == pa.string()
    assert messages == [f"Cannot read 1 of the timestamps, such as {impossible!r}."]


def test_a_missing_timestamp_is_not_an_unread_one(tmp_path):
    cells = ["2021-02-27", "2021-02-28", "", "NA"]
    table = source_of(csv_file(tmp_path, with_times(cells))).read()
    assert table.column_names == ["unique_id", "ds", "y"]
    assert table["ds"].null_count == 2

    table = source_of(csv_file(tmp_path, with_times([*cells, "2021-02-30"]))).read()
    assert table[UNREAD_TIMES].to_pylist() == [None, None, None, None, "2021-02-30"]


@pytest.mark.parametrize(
    "numbers", [range(20210101, 20210201), range(202101, 202161)], ids=["days", "weeks"]
)
def test_numbers_that_only_begin_like_dates_stay_numbers(tmp_path, numbers):
    table = source_of(csv_file(tmp_path, with_times(numbers))).read()
    assert table["ds"].to_pylist() == list(numbers)


def test_an_unreadable_timestamp_in_a_wide_table_stops_the_reading(tmp_path):
    path = csv_file(tmp_path, "ds,a,b\n2021-02-27,1,2\n2021-02-28,3,4\n2021-02-30,5,6\n")
    with pytest.raises(UsageError, match="Cannot read the timestamp '2021-02-30'"):
        source_of(path).read()


def with_ids(ids):
    return {"unique_id": ids, "ds": list(range(len(ids))), "y": [1.0] * len(ids)}


@pytest.mark.parametrize("rows_in_group", [2, 100])
def test_integer_ids_with_a_null_stay_integers(tmp_path, rows_in_group):
    ids = pa.array([7, 7, None, 8], pa.int32())
    path = parquet_file(tmp_path, with_ids(ids), row_group_size=rows_in_group)
    assert source_of(path).read()["unique_id"].combine_chunks().equals(ids)


def test_a_null_integer_id_among_text_ids_is_marked_like_theirs(tmp_path):
    texts = parquet_file(tmp_path, with_ids(["a", "a"]), "first.parquet")
    integers = parquet_file(tmp_path, with_ids([7, None]), "second.parquet")
    assert source_of(texts, integers).read()["unique_id"].to_pylist() == ["a", "a", "7", NO_ID]


def test_a_single_row_without_an_id_is_not_many(tmp_path):
    table = source_of(csv_file(tmp_path, SALES + ",2021-01-03,3\n")).read()
    assert table["unique_id"].to_pylist() == ["a", "a", NO_ID]


@pytest.mark.parametrize("ids", [["a", None, None, "b"], [7, None, None, 8]])
def test_many_rows_without_an_id_are_refused(tmp_path, ids):
    with pytest.raises(UsageError, match="many rows have no 'unique_id'"):
        source_of(parquet_file(tmp_path, with_ids(ids))).read()


# Each role could go to either of two columns.
ORDERS = (
    "Shop,Shelf,Ordered,Shipped,Units,Revenue\n"
    "north,top,2021-01-01,2021-01-05,1,10\n"
    "south,low,2021-01-01,2021-01-06,2,20\n"
)
PREFERRED = {"id_col": "Shop", "time_col": "Ordered", "value_col": "Units"}


def preferring(path, preferred, needs_values=True, **options):
    return Source([path], FileOptions(**options), lambda _: None, needs_values, preferred=preferred)


def test_preferred_columns_settle_what_is_ambiguous(tmp_path):
    path = csv_file(tmp_path, ORDERS)
    with pytest.raises(UsageError, match="more than one column could be meant"):
        source_of(path)
    source = preferring(path, PREFERRED)
    assert source.columns == PREFERRED
    assert source.read().to_pylist()[0] == {"unique_id": "north", "ds": date(2021, 1, 1), "y": 1}


def test_a_preferred_column_wins_over_a_usual_name_and_matches_in_any_case(tmp_path):
    path = csv_file(tmp_path, "unique_id,ds,y,Net Sales\na,1,2,3\n")
    source = preferring(path, {"value_col": "net_sales"})
    assert source.columns == {"id_col": "unique_id", "time_col": "ds", "value_col": "Net Sales"}


@pytest.mark.parametrize(
    ("options", "value_col"),
    [({"value_col": "Revenue"}, "Revenue"), ({"exog": ("Units",)}, "Revenue"), ({}, "Units")],
)
def test_what_the_user_stated_wins_over_a_preference(tmp_path, options, value_col):
    source = preferring(csv_file(tmp_path, ORDERS), PREFERRED, id_col="Shelf", **options)
    assert source.columns == {"id_col": "Shelf", "time_col": "Ordered", "value_col": value_col}


def test_preferred_columns_that_the_file_lacks_are_passed_over(tmp_path):
    source = preferring(csv_file(tmp_path, SALES), PREFERRED)
    assert source.columns == {"id_col": "unique_id", "time_col": "ds", "value_col": "y"}


def test_a_preference_takes_no_series_from_a_table_stated_to_be_wide(tmp_path):
    path = csv_file(tmp_path, "ds,x,y\n1,2,3\n")
    source = preferring(path, {"value_col": "y"}, layout="wide")
    assert source.read()["unique_id"].to_pylist() == ["x", "y"]


def test_future_regressors_have_no_column_of_values(tmp_path):
    path = csv_file(tmp_path, ORDERS)
    source = preferring(path, PREFERRED, needs_values=False, exog=("Revenue",))
    assert source.columns == {"id_col": "Shop", "time_col": "Ordered"}


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Month,north,south\n2021-01,1,2\n2021-02,3,4\n", {"time_col": "Month"}),
        ("Shop,2021-01,2021-02,2021-03\nnorth,1,2,3\n", {"id_col": "Shop"}),
        (",Units\n2021-01,1\n2021-02,2\n", {"value_col": "Units"}),
    ],
)
def test_columns_holds_only_the_roles_that_one_named_column_has(tmp_path, text, columns):
    assert source_of(csv_file(tmp_path, text)).columns == columns
