"""Several columns give one time together."""

from datetime import date, datetime, time

import pyarrow as pa
import pytest

from boxjax._base.errors import UsageError
from boxjax._data.date_formats import DateFormat
from boxjax._data.time_parts import joined, month_named


def texts(columns):
    return joined({heading: pa.array(cells) for heading, cells in columns.items()}).to_pylist()


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"year": [2023, 2024], "month": [12, 1]}, ["2023-12-01", "2024-01-01"]),
        ({"Monat": ["Mär", "Januar"], "Jahr": [2023.0, 2024.0]}, ["2023-03-01", "2024-01-01"]),
        ({"year": ["2.024e+03"], "month": ["1.2e+01"]}, ["2024-12-01"]),
        ({"Year": ["2024"], "Period": ["M02"]}, ["2024-02-01"]),
        ({"year": [2024, 2024], "qtr": ["Q2", "4"]}, ["2024-04-01", "2024-10-01"]),
        ({"year": [2020, 2025], "ISO Week": [53, 1]}, ["2020-12-28", "2024-12-30"]),
        ({"year": [2024], "month": ["02"], "day": [29]}, ["2024-02-29"]),
        ({"date": [date(2024, 3, 1)], "hour": [24]}, ["2024-03-02 00:00:00"]),
        ({"day": [datetime(2024, 3, 1)], "at": [time(9, 30)]}, ["2024-03-01 09:30:00"]),
        ({"date": ["31/01/2024"], "time": ["12:15 AM"]}, ["2024-01-31 00:15:00"]),
        ({"date": [20240131], "hour": [7], "minute": [5]}, ["2024-01-31 07:05:00"]),
        ({"year": [2024, None, 2024], "month": [1.0, 2, float("nan")]}, ["2024-01-01", None, None]),
    ],
)
def test_parts_are_joined(columns, expected):
    assert texts(columns) == expected


@pytest.mark.parametrize(
    "columns",
    [
        {"year": [2024], "month": [13]},
        {"year": [2024], "month": [1.5]},
        {"year": [2023], "week": [53]},
        {"year": [2023], "month": [2], "day": [29]},
        {"date": ["2024-01-01"], "hour": [25]},
    ],
)
def test_an_impossible_time_quotes_its_cells_and_cannot_be_read(columns):
    (text,) = texts(columns)
    assert all(str(cells[0]) in text for cells in columns.values())
    assert DateFormat("text").read(text) is None


@pytest.mark.parametrize(
    "columns",
    [
        {"month": [1], "day": [2]},
        {"year": [2024], "shop": ["north"]},
        {"year": [2024] * 13, "period": list(range(1, 14))},
    ],
)
def test_parts_that_make_no_time_are_refused(columns):
    with pytest.raises(UsageError, match="do not make a time"):
        texts(columns)


@pytest.mark.parametrize("word", ["Monday", "Thu", "total", "at", "UTC", "EST", "h", "EUR"])
def test_other_words_are_no_months(word):
    assert month_named(word) is None
